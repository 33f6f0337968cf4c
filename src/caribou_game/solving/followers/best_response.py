"""A Stackelberg follower's best response: the plan that earns a company most at the level that the leader sets.

In goes a :class:`Follower`, which is one company, one level and the kind of response sought. Out comes a verified
:class:`Response`. The follower's own methods do the solving; this module chooses the objectives.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from caribou_game.landscape.prescriptions.fmu_rules import without_instruments
from caribou_game.results.grid import Response
from caribou_game.solving.followers.follower import SECOND_OBJECTIVE_EFFORT, Follower
from caribou_game.solving.followers.problem import Goal
from caribou_game.solving.followers.revenue_slack import extreme_response
from caribou_game.solving.followers.tie_break import break_tie
from caribou_game.solving.patterns.plan import Plan, SearchResult

#: A first plan is sought to this gap, however small a gap is asked for.
FIRST_PLAN_GAP = 0.01


def respond(follower: Follower, earlier: Response | None) -> Response:
    """Solve the follower for what its ``kind`` asks.

    - ``best``: the plan with most revenue.
    - ``unprotected``: the best harvest with nothing protected.
    - ``most`` and ``least``: of the plans with nearly the best revenue, the one with most or least habitat.
    - ``habitat``: the pattern with most habitat at any cost, with its best harvest.

    ``earlier`` is a response already found, which serves as a warm start. ``most`` and ``least`` need one.
    """
    if follower.clock.expired:
        return follower.unsolved("there was no time for it")
    if follower.kind == "unprotected":
        return _harvest_with_nothing_protected(dataclasses.replace(follower, unit=without_instruments(follower.unit)))
    if follower.kind in ("most", "least") and earlier is not None:
        return extreme_response(follower, earlier)

    goal = Goal(follower.unit.habitat) if follower.kind == "habitat" else Goal()
    known = follower.result_of(earlier) if earlier is not None and earlier.has_plan else None
    if known is not None and known.is_proved(follower.options.gap):  # only its tie-break is left to do
        result = known
    else:
        result = follower.solve(goal, known, follower.effort, _gap_to_seek(follower))
    if result.infeasible:
        from caribou_game.solving.patterns.infeasibility import why_no_response

        return follower.infeasible(why_no_response(follower.unit, follower.level, follower.options))
    if result.incumbent is None:
        return follower.unsolved("no plan was found in time")
    if follower.kind == "habitat":
        return _with_best_harvest(follower, result)
    result, tie_break_cut_short = break_tie(follower, result)
    return follower.response_of(result, tie_break_cut_short)


def _gap_to_seek(follower: Follower) -> float:
    gap = follower.options.gap
    return max(gap, FIRST_PLAN_GAP) if follower.effort.stops_at_first_plan else gap


def _harvest_with_nothing_protected(follower: Follower) -> Response:
    """The baseline against which a company's loss is measured."""
    prescriptions = follower.prescriptions
    nothing_protected = np.zeros(len(follower.unit.patches), dtype=bool)
    harvest = None
    # Harvesting only makes the forest younger, so if the rule on its final age fails with no harvest, it always fails.
    if prescriptions.uncut_spare_age > -1e-7:
        portfolio = follower.portfolio.without_limits().with_gap(_gap_to_seek(follower))
        harvest = portfolio.best_harvest(prescriptions, nothing_protected, follower.soft_clock)
    if harvest is None or harvest.bound == -math.inf:
        from caribou_game.solving.patterns.infeasibility import why_no_harvest

        return follower.infeasible(why_no_harvest(prescriptions, supply=True))
    if harvest.choice is None:
        return follower.unsolved("no schedule that meets the minimum supply was found in time")
    without_schedule = SearchResult(Plan(nothing_protected, -math.inf, 0))
    return follower.response_of(follower.with_harvest(without_schedule, harvest))


def _with_best_harvest(follower: Follower, on_habitat: SearchResult) -> Response:
    """Fix the pattern with most habitat, and maximise revenue on it. The proof sought is that on habitat."""
    assert on_habitat.incumbent is not None
    plan = follower.valued_by_revenue(on_habitat.incumbent)
    harvest = follower.portfolio.best_harvest(follower.prescriptions, plan.protected, follower.soft_clock)
    if follower.problem.binds_harvest:  # the user's constraints may forbid that harvest, so use only its bound
        known = dataclasses.replace(on_habitat, incumbent=plan, bound=harvest.bound)
        on_revenue = follower.solve(Goal(pattern=plan.protected), known, SECOND_OBJECTIVE_EFFORT)
    else:
        on_revenue = follower.with_harvest(dataclasses.replace(on_habitat, incumbent=plan), harvest)
    cut_short = follower.was_cut_short(on_habitat) or follower.was_cut_short(on_revenue)
    status = "optimal" if on_habitat.is_proved(follower.options.gap) and not cut_short else "feasible"
    response = follower.response_of(on_revenue, cut_short)
    return dataclasses.replace(response, habitat_bound=on_habitat.bound, status=status)
