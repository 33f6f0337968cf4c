"""Refine the grid by bisection: halve its step around the levels that the leader chose.

In go the leader's decision on the present grid, if any, and the target. Out come the pairs of FMU and level at which to
solve the followers next.
"""

from __future__ import annotations

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import exact_level
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.game.decision import Decision
from caribou_game.solving.game.responses import Level
from caribou_game.solving.leader.choosing import pick_of
from caribou_game.solving.leader.menu import Pick

#: The step that is halved if the landscape has only one level.
DEFAULT_STEP = 0.1


def finer_levels(landscape: Landscape, decision: Decision | None, target: float, done: int, clock: Clock) -> set[Level]:
    """For each FMU, a central level and two on each side of it. ``done`` counts the earlier refinements."""
    step = float(min(np.diff(landscape.settings.levels), default=DEFAULT_STEP)) / 2 ** (done + 1)
    centres = dict.fromkeys(landscape.fmus, target) if decision is None else _centres(decision, target, clock)
    levels = {(fmu, exact_level(centre + k * step)) for fmu, centre in centres.items() for k in range(-2, 3)}
    return {(fmu, level) for fmu, level in levels if 0 <= level <= 1}


def _centres(decision: Decision, target: float, clock: Clock) -> dict[str, float]:
    """By FMU, the level that the leader chose.

    If no combination of levels was feasible, take the one with the most nearly equal losses of revenue. Failing that,
    take one level for all FMUs, at or near the target.
    """
    menu = decision.leader.menu  # the companies' responses to the levels so far
    pick: Pick | None  # one response for each FMU
    if decision.has_plan:
        pick = pick_of(decision.result)
    else:
        pick, _ = decision.leader.most_equal(clock)
    if pick is not None:
        return {menu.responses[k].fmu: menu.responses[k].level for k in pick.offers}
    centre = target
    if menu.landscape.settings.quota == "habitat":  # the common level whose area is nearest to the target
        centre = float(min(menu.level, key=lambda level: abs(menu.share[menu.level == level].sum() - target)))
    return dict.fromkeys(menu.landscape.fmus, centre)
