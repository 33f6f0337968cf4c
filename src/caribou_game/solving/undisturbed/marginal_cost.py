"""What one more percentage point of undisturbed share would cost in revenue, with the protected patches unchanged.

In go a plan and the limits that its harvests keep. The harvests are planned again with each limit one point higher,
and the difference comes out, in millions. It is an estimate, as neither harvest need be the best possible. The
Lagrange multipliers would be quicker, but they understate the cost by about a third where roads are closed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from caribou_game.files import optional
from caribou_game.footprint.limits import FootprintLimit, range_limit
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION, Choice, prescriptions_of
from caribou_game.results.gap import is_far_below
from caribou_game.results.result import Result, plans_harvests
from caribou_game.results.shortfall import search_shortfall
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.sizes import has_small_harvest
from caribou_game.solving.patterns.scoreboard import Scoreboard
from caribou_game.solving.undisturbed.effort import FIRST_NODES
from caribou_game.solving.undisturbed.reachability import limits_of

#: One percentage point, as a share.
POINT = 0.01


def add_cost_of_a_point(
    result: Result, landscape: Landscape, answer: Answer, options: Options, clock: Clock, scoreboard: Scoreboard
) -> None:
    """Note the estimate in the result, where each harvest is the richest that the rules on the share allow.

    That is not so under a hook, where equal loss withholds timber, or where a cautious leader plans for a poorer one.
    """
    limits, plan = limits_of(landscape), answer.found.incumbent
    is_kept_indirectly = range_limit(landscape) and not plans_harvests(answer.problem, landscape.settings)
    is_held_down = options.hook or options.follower_hook or any(answer.columns.get("withheld", ()))
    if not limits or plan is None or result.condition is None or search_shortfall(result):
        return
    if is_kept_indirectly or is_held_down or landscape.settings.cautious_leader:
        return
    options.tell("Pricing one more point of undisturbed share")
    scoreboard.post(answer.found)
    with optional("The cost of one more point of undisturbed share is unknown", result.warnings.append):
        cost = cost_of_a_point(landscape, limits, plan.protected, plan.choices, options, clock.reserving(0.1))
        if cost is not None:
            result.condition_notes["cost_of_a_point"] = cost * MILLION


def cost_of_a_point(
    landscape: Landscape,
    limits: Sequence[FootprintLimit],
    protected: np.ndarray,
    choices: Mapping[str, Choice],
    options: Options,
    clock: Clock,
) -> float | None:
    """The estimate, or None if no harvest that keeps one more point is found in time."""
    higher = [FootprintLimit(limit.footprint, limit.least + POINT, limit.ruled) for limit in limits]
    if all(limit.allows(choices) for limit in higher):
        return 0.0
    if clock.expired or any(limit.allowance.min() < 0 for limit in higher):
        return None
    poorer = _richest(landscape, higher, protected, choices, options, clock)
    if poorer is None or clock.expired:
        return None
    lost = sum(prescriptions_of(landscape, fmu).earns(choices[fmu]) for fmu in landscape.fmus)
    lost -= sum(prescriptions_of(landscape, fmu).earns(poorer[fmu]) for fmu in landscape.fmus)
    return max(lost, 0.0)


def _richest(
    landscape: Landscape,
    limits: Sequence[FootprintLimit],
    protected: np.ndarray,
    start: Mapping[str, Choice],
    options: Options,
    clock: Clock,
) -> dict[str, Choice] | None:
    """The best harvests found under ``limits``: by a MIP on a small problem, or else by annealing from ``start``."""
    if has_small_harvest(landscape):
        from caribou_game.solving.undisturbed.harvests.mip import best_harvests

        choices, bound = best_harvests(landscape, limits, protected, options.replace(gap=0.0), clock, FIRST_NODES)
        if choices is None:
            return None
        # With few sites an unproved harvest can be far from the best, which would overstate the cost.
        revenue = sum(prescriptions_of(landscape, fmu).earns(choices[fmu]) for fmu in landscape.fmus)
        return choices if bound - revenue <= POINT * abs(revenue) + 1e-9 else None

    from caribou_game.solving.undisturbed.harvests.planner import HarvestPlanner

    plan, prices = HarvestPlanner.for_revenue(landscape, limits, options).replan(protected, start, clock)
    # A search that fell far short would overstate the cost.
    return None if plan is None or is_far_below(plan.value, prices.bound.at(protected)) else plan.choices
