"""The follower's tie-break, a lexicographic second objective.

A company may have several plans that earn the same. As in an optimistic bilevel problem, it is taken to choose the one
that the leader likes best. The input is the result of maximising revenue. Revenue then becomes a constraint, and the
objective becomes the *worth* of the protected patches: their habitat plus the weighted habitat of other species. The
output is the same result with the plan so chosen.
"""

from __future__ import annotations

import dataclasses
import time

from caribou_game.solving.backend.sizes import EXACT, is_tiny
from caribou_game.solving.followers.follower import REVENUE_ROUNDING, SECOND_OBJECTIVE_EFFORT, Follower
from caribou_game.solving.followers.problem import Goal
from caribou_game.solving.patterns.plan import Plan, SearchResult

#: Plans tie if the relative difference in their revenues is less than this fraction of the optimality gap allowed.
TIE_SHARE = 0.02


def break_tie(follower: Follower, result: SearchResult) -> tuple[SearchResult, bool]:
    """The result with the equally good plan that the leader likes best, and whether that search was cut short."""
    gap = follower.options.gap
    plan = result.incumbent
    assert plan is not None
    # A solve that stopped at its first plan is continued by a later call, so it is too early to break the tie.
    will_be_resumed = follower.effort.stops_at_first_plan and not result.is_proved(gap)
    if will_be_resumed or follower.soft_clock.expired:
        return result, True
    goal = Goal(follower.unit.worth, _least_tied_revenue(plan.value, result, gap), plan.extra_pieces)
    chosen, was_hurried = _maximise_worth(follower, goal, plan, result.method)
    return dataclasses.replace(
        result, incumbent=follower.valued_by_revenue(chosen)
    ), was_hurried or follower.soft_clock.expired


def _least_tied_revenue(revenue: float, result: SearchResult, gap: float) -> float:
    """The least revenue that ties with ``revenue``. It is never so low that a closed gap would open again."""
    least = revenue - (TIE_SHARE * gap + REVENUE_ROUNDING) * abs(revenue)
    if result.is_proved(gap) and least > 0:
        least_within_gap = min(result.bound / (1 + gap), revenue * (1 - REVENUE_ROUNDING))
        return max(least, least_within_gap)
    return least


def _maximise_worth(follower: Follower, goal: Goal, plan: Plan, method: str) -> tuple[Plan, bool]:
    """Optimise the second objective from ``plan``, which ``method`` found, and say if a stage may have lacked time.

    A full solve costs as much as the first one did, so the solver that found the plan usually just *polishes* it: it
    looks for a better plan with little effort and no proof. The method ``diagram`` works on a decision diagram,
    ``decomposed`` has a MIP master problem, and ``direct`` and ``paper`` solve a single MIP.
    """
    gap = follower.options.gap
    tiny = is_tiny(follower.unit)  # few enough patches and prescriptions to solve exactly
    second_gap = 0.0 if tiny else gap
    start = dataclasses.replace(plan, value=goal.of(plan))

    wants_exact_answer = gap == 0 or (tiny and gap < EXACT)
    every_plan_may_tie = plan.value == 0  # with no revenue at stake, the second objective is the whole problem
    may_polish = not (wants_exact_answer or every_plan_may_tie)

    if (
        may_polish
        and method in ("diagram", "lagrangian")
        and (problem := follower.problem.pattern_problem(goal)) is not None
    ):
        solver = follower.portfolio.with_gap(second_gap).on_diagram(problem, follower.clock, follower.soft_clock)
        return solver.polish(start), False

    needs_single_mip = method in ("direct", "paper") or follower.problem.needs_sites
    if may_polish and not tiny and not needs_single_mip:
        model = follower.problem.model("decomposed", goal)
        return follower.portfolio.search(model, follower.clock, follower.soft_clock).polish(start), False

    known = SearchResult(start, fewest_pieces=plan.extra_pieces)
    started = time.time()
    found = follower.solve(goal, known, SECOND_OBJECTIVE_EFFORT, second_gap)
    return found.incumbent or start, not found.is_proved(second_gap) and follower.was_hurried(started)
