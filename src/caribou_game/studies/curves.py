"""What protection costs each company, as in the paper's Figure 7."""

from __future__ import annotations

import dataclasses
import logging
import math
from typing import Any

import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import Settings
from caribou_game.results.gap import relative_gap
from caribou_game.results.grid import FollowerGrid
from caribou_game.solving.followers.gathering import Question
from caribou_game.solving.run import running

#: The settings that bind or guide the regulator, and no company.
_RANGE_WIDE = (
    *("protected_pieces", "max_boundary", "boundary_cost", "min_undisturbed", "no_withholding"),
    *("habitat_slack", "fair_leader", "cautious_leader", "revenue_slack", "refine"),
)


def curves(landscape: Landscape, *, grid: FollowerGrid | None = None, **options: Any) -> pd.DataFrame:
    """Each FMU's revenue at each level, when the pattern ``maximises`` its revenue and when it maximises habitat.

    Both patterns keep the follower's rules. ``gap`` is that of the quantity maximised. A level without a plan
    has its ``status`` and ``reason``. Under a habitat quota there is only the first: the second would protect all.
    """
    with running(landscape, options, grid) as run:
        settings, both = landscape.settings, landscape.settings.quota == "area"
        if idle := [name for name in _RANGE_WIDE if getattr(settings, name) != getattr(Settings, name)]:
            warning = "Warning: A curve is for one company alone, so these settings have no effect on it: %s."
            logging.getLogger(__name__).warning(warning, ", ".join(idle))
        solved = run.followers.grid(settings.levels, run.clock.share(0.5 if both else 1))
        if all(response.status == "unsolved" for response in solved.responses):
            raise run.clock.failure()
        tables = {"revenue": solved.table}
        if both:
            questions: list[Question] = [("habitat", r.fmu, r.level) for r in solved.responses]
            for_habitat = run.followers.answer(questions, run.clock.reserving(0.1))
            gaps = [relative_gap(r.habitat, r.habitat_bound) if r.has_plan else math.nan for r in for_habitat]
            tables["habitat"] = dataclasses.replace(solved, responses=for_habitat).table.assign(gap=gaps)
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
