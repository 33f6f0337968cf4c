"""What protection costs each company, as in the paper's Figure 7."""

from __future__ import annotations

import dataclasses
from typing import Any

import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.results.grid import FollowerGrid
from caribou_game.solving.followers.gathering import Question
from caribou_game.solving.run import running


def curves(landscape: Landscape, *, grid: FollowerGrid | None = None, **options: Any) -> pd.DataFrame:
    """Each FMU's revenue at each level, when the pattern ``maximises`` its revenue and when it maximises habitat.

    Both patterns keep the follower's rules. ``gap`` is that of the quantity maximised. A level without a plan
    has its ``status`` and ``reason``.
    """
    levels = landscape.settings.levels
    with running(landscape, options, grid) as run:
        solved = run.followers.grid(levels, run.clock.share(0.5))
        if all(response.status == "unsolved" for response in solved.responses):
            raise run.clock.failure()
        questions: list[Question] = [("habitat", fmu, level) for fmu in landscape.fmus for level in levels]
        for_habitat = run.followers.answer(questions, run.clock.reserving(0.1))
    tables = {"revenue": solved.table, "habitat": dataclasses.replace(solved, responses=for_habitat).table}
    habitat = tables["habitat"]
    bounds = pd.Series([response.habitat_bound for response in for_habitat])
    habitat["gap"] = (
        (bounds / habitat["habitat"] - 1).where(bounds > habitat["habitat"] + 1e-9, 0.0).where(bounds.notna())
    )
    table = pd.concat(tables, names=["maximises"]).reset_index(level=0).reset_index(drop=True)
    names = [
        "fmu",
        "maximises",
        "level",
        "status",
        "protected_share",
        "revenue",
        "habitat",
        "loss",
        "extra_pieces",
        "gap",
        "reason",
    ]
    return table[names].assign(synthetic=landscape.synthetic)
