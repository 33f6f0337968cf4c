"""The optimistic and the pessimistic response of a follower who is content with nearly the best revenue.

This is the epsilon-constraint method. In goes the follower's best response. Revenue is constrained to lie within the
setting ``revenue_slack`` of it, and habitat is maximised (the kind ``most``) or minimised (``least``). Out comes a
verified response with a proved bound on that habitat.
"""

from __future__ import annotations

import dataclasses

from caribou_game.results.grid import Response
from caribou_game.solving.backend.effort import FIRST_PLAN, Effort
from caribou_game.solving.followers.follower import REVENUE_ROUNDING, Follower
from caribou_game.solving.followers.problem import Goal
from caribou_game.solving.patterns.plan import Plan, SearchResult

#: The share of the gap to which revenue is maximised again, if the first solve for habitat leaves its gap open.
CLOSER_GAP_SHARE = 0.1
#: A MIP master problem seldom closes these gaps, however many rounds it gets.
EFFORT_WITHOUT_DIAGRAM = Effort(1)


def extreme_response(follower: Follower, best_response: Response) -> Response:
    """The response with the most or the least habitat, of those within the revenue slack of ``best_response``."""
    gap = follower.options.gap
    sign = 1 if follower.kind == "most" else -1
    effort = follower.effort if best_response.algorithm == "diagram" else EFFORT_WITHOUT_DIAGRAM
    on_revenue = follower.result_of(best_response)
    assert on_revenue.incumbent is not None

    trivial_bound = SearchResult(bound=max(sign * follower.unit.habitat.sum(), 0.0))
    on_habitat = _solve_within_slack(follower, on_revenue.incumbent, sign, trivial_bound, effort)
    if not on_habitat.is_proved(gap) and on_habitat.method == "diagram" and not effort.stops_at_first_plan:
        # A pattern whose LP revenue only just reaches the floor may be neither scheduled nor ruled out.
        # A plan that earns more raises the floor, which may rule it out.
        on_habitat = _solve_within_slack(follower, _richer_plan(follower, on_revenue), sign, on_habitat, effort)

    assert on_habitat.incumbent is not None
    plan = follower.valued_by_revenue(on_habitat.incumbent)
    response = follower.response_of(dataclasses.replace(on_revenue, incumbent=plan, method=on_habitat.method))
    status = "optimal" if on_habitat.is_proved(gap) else "feasible"
    return dataclasses.replace(response, habitat_bound=float(sign * on_habitat.bound), status=status)


def _solve_within_slack(follower: Follower, best: Plan, sign: int, known: SearchResult, effort: Effort) -> SearchResult:
    """Maximise habitat times ``sign`` within the slack of ``best``.

    ``known`` may come from a lower floor on revenue. Its bound then still holds, but its incumbent may not.
    """
    slack = follower.unit.settings.revenue_slack or 0
    least_revenue = best.value - (slack + REVENUE_ROUNDING) * abs(best.value)
    goal = Goal(sign * follower.unit.habitat, least_revenue, best.extra_pieces)
    start = best
    if known.incumbent is not None and follower.valued_by_revenue(known.incumbent).value >= least_revenue:
        start = known.incumbent
    start = dataclasses.replace(start, value=goal.of(start))
    return follower.solve(goal, SearchResult(start, known.bound, start.extra_pieces), effort)


def _richer_plan(follower: Follower, on_revenue: SearchResult) -> Plan:
    """Maximise revenue again to a smaller gap, and give that pattern the best schedule that annealing finds."""
    closer_gap = CLOSER_GAP_SHARE * follower.options.gap
    plan = follower.solve(Goal(), on_revenue, FIRST_PLAN, closer_gap).incumbent or on_revenue.incumbent
    assert plan is not None
    harvest = follower.portfolio.subproblem(follower.prescriptions).utmost(plan.protected, follower.soft_clock)
    return follower.with_harvest(SearchResult(plan), harvest).incumbent or plan
