"""The optimistic and the pessimistic response of a follower who is content with nearly the best revenue.

This is the epsilon-constraint method. The input is the best response of the follower. Revenue may fall short of that
response's by the fraction ``revenue_slack``, a setting. Protected habitat is then maximised if the follower's ``kind``
is ``most``, and minimised if it is ``least``. The output is a verified response and a bound on its habitat.

The method ``diagram`` solves the Benders master problem on a decision diagram of the patterns, instead of as a MIP.
"""

from __future__ import annotations

import dataclasses

from caribou_game.results.grid import Response
from caribou_game.solving.backend.effort import FIRST_PLAN, Effort
from caribou_game.solving.followers.follower import REVENUE_ROUNDING, Follower
from caribou_game.solving.followers.problem import Goal
from caribou_game.solving.patterns.plan import Plan, SearchResult

#: If the first solve for habitat leaves its gap open, revenue is maximised again to this fraction of the user's gap.
CLOSER_GAP_SHARE = 0.1
#: A MIP master problem seldom closes the gap on habitat however many rounds it gets, so it gets only one.
EFFORT_WITHOUT_DIAGRAM = Effort(1)


def extreme_response(follower: Follower, best_response: Response) -> Response:
    """The response with the most or the least habitat, of those within the revenue slack of ``best_response``."""
    gap = follower.options.gap
    sign = 1 if follower.kind == "most" else -1
    effort = follower.effort if best_response.algorithm == "diagram" else EFFORT_WITHOUT_DIAGRAM
    revenue_result = follower.result_of(best_response)
    assert revenue_result.incumbent is not None

    trivial_bound = SearchResult(bound=max(sign * follower.unit.habitat.sum(), 0.0))
    habitat_result = _solve_within_slack(follower, revenue_result.incumbent, sign, trivial_bound, effort)
    if not habitat_result.is_proved(gap) and habitat_result.method == "diagram" and not effort.stops_at_first_plan:
        # If a pattern's LP bound on revenue only just reaches the floor, the bound cannot rule the pattern out,
        # and yet no schedule may be found that earns enough.
        # A plan that earns more raises the floor, which may rule it out.
        habitat_result = _solve_within_slack(
            follower, _richer_plan(follower, revenue_result), sign, habitat_result, effort
        )

    assert habitat_result.incumbent is not None
    plan = follower.valued_by_revenue(habitat_result.incumbent)
    response = follower.response_of(dataclasses.replace(revenue_result, incumbent=plan, method=habitat_result.method))
    status = "optimal" if habitat_result.is_proved(gap) else "feasible"
    cut_short = follower.soft_clock.expired or follower.was_cut_short(habitat_result)
    habitat_bound = float(sign * habitat_result.bound)
    return dataclasses.replace(response, habitat_bound=habitat_bound, status=status, cut_short=cut_short)


def _solve_within_slack(follower: Follower, best: Plan, sign: int, known: SearchResult, effort: Effort) -> SearchResult:
    """Maximise habitat times ``sign`` among the plans whose revenue is within the slack of that of ``best``.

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


def _richer_plan(follower: Follower, revenue_result: SearchResult) -> Plan:
    """Maximise revenue again to a smaller gap, and give that pattern the best schedule that annealing finds."""
    closer_gap = CLOSER_GAP_SHARE * follower.options.gap
    plan = follower.solve(Goal(), revenue_result, FIRST_PLAN, closer_gap).incumbent or revenue_result.incumbent
    assert plan is not None
    harvest = follower.portfolio.subproblem(follower.prescriptions).utmost(plan.protected, follower.soft_clock)
    return follower.with_harvest(SearchResult(plan), harvest).incumbent or plan
