"""A cutting-plane method for ``min_undisturbed``, where the companies and not the regulator choose the harvests.

What a company will disturb is known only once it has been solved, so no model can state the rule in advance. Instead a
*relaxation* without the rule is solved, and its *plan* (the protected patches and the harvests) is measured. If that
breaks the rule, a *no-good cut* excludes it, and the relaxation is solved again. Since that may take very many rounds,
a *restriction*, a problem with stricter constraints, supplies an incumbent first. Only the relaxations give bounds.
"""

from __future__ import annotations

from typing import Protocol

from caribou_game.solving.patterns.plan import Plan, SearchResult, under_relaxations


class CuttingPlaneProblem(Protocol):
    """A problem as :func:`solve_with_cuts` sees it."""

    @property
    def may_go_on(self) -> bool:
        """Whether the limits on effort and time allow another solve of the relaxation."""

    def solve_relaxation(self) -> SearchResult:
        """Solve the problem under the cuts so far, which no plan that keeps the rule violates."""

    def cut_off(self, plan: Plan) -> bool:
        """If the plan that was found last breaks the rule, add a cut against it and return True."""

    def solve_restriction(self, violating: Plan) -> Plan | None:
        """Look for a plan that keeps the rule, given one that breaks it. Its value bounds nothing."""

    def trivial_bound(self) -> float:
        """A bound on the objective that needs no solve."""


def solve_with_cuts(
    problem: CuttingPlaneProblem, first: SearchResult, gap: float, any_plan: bool = False
) -> SearchResult:
    """The best plan that keeps the rule, to within ``gap``. ``first`` is the result of the first relaxation.

    With ``any_plan``, the search ends as soon as it has one.
    """
    if first.incumbent is None or not problem.cut_off(first.incumbent):
        return first
    incumbent = problem.solve_restriction(first.incumbent)
    relaxations = [first]
    trivial_bound = problem.trivial_bound()

    def known() -> SearchResult:
        if incumbent is None:
            return SearchResult(method=first.method)
        return under_relaxations(incumbent, relaxations, trivial_bound)

    while problem.may_go_on:
        if incumbent is not None and (any_plan or known().is_proved(gap)):
            break
        latest = problem.solve_relaxation()
        if latest.incumbent is None:  # the relaxation is infeasible, or its own limit ended it
            return latest if incumbent is None else known()
        relaxations.append(latest)
        if not problem.cut_off(latest.incumbent):
            if incumbent is None or not incumbent.beats(latest.incumbent):
                incumbent = latest.incumbent
            break
    return known()
