"""Run the search on each case of the disjunction on whole parts, and take the highest of their bounds.

In goes a :class:`SearchResult` that has an incumbent, and out comes one that is at least as good. A *case* fixes some
parts as wholly open or wholly protected. Which cases there are depends on the limit on extra pieces. So the limits are
taken in turn, from the fewest pieces that are possible up to those of the incumbent.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN, Effort
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.affine import affine_functions_of, can_express
from caribou_game.solving.patterns.diagram.best_paths import PathFinder
from caribou_game.solving.patterns.diagram.paths import every_pattern
from caribou_game.solving.patterns.parts.disjunction import cases_by_whole_parts
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.problem import PatternProblem
from caribou_game.solving.patterns.scoreboard import SILENT, Scoreboard

if TYPE_CHECKING:
    from caribou_game.model.base import Model
    from caribou_game.solving.harvest.subproblem import HarvestSubproblem

#: The cases are searched one by one only if each fixes at least this share of the patches.
WORTH_FIXING = 0.03
#: The effort of the bound that ignores connectivity, in labels.
QUICK_BOUND_LABELS = 200

#: Improves on what is known, within an effort limit, by searching a ``decomposed`` model until a clock expires.
SearchModel = Callable[[SearchResult, Effort, "Model", Clock], SearchResult]


def has_separate_parts(connectivity: ConnectivityConstraints) -> bool:
    """Whether enough patches lie outside the graph's largest part for a search by cases to pay."""
    outside = sum(len(part) for part, _, _ in connectivity.fewest_by_part[1:])
    return outside > WORTH_FIXING * connectivity.graph.size


@dataclasses.dataclass(frozen=True)
class CaseSearch:
    """One solve of ``problem`` by cases. ``build`` makes a new ``decomposed`` model of it, for ``search`` to solve."""

    problem: PatternProblem
    subproblems: Sequence[HarvestSubproblem]
    build: Callable[[], Model]
    search: SearchModel
    gap: float
    scoreboard: Scoreboard = SILENT

    def run(self, result: SearchResult, clock: Clock, effort: Effort) -> tuple[SearchResult, bool]:
        """The improved result, and whether the cases have taken the place of a search of the whole problem."""
        assert result.incumbent is not None
        connectivity = self.problem.connectivity
        most = result.incumbent.extra_pieces
        pieces = min(max(result.fewest_pieces, connectivity.unavoidable_pieces()), most)
        result = dataclasses.replace(result, fewest_pieces=pieces)
        while True:
            self.scoreboard.post(result)
            cases = cases_by_whole_parts(connectivity, pieces, self.problem.may_be_feasible)
            least_fixed = connectivity.fixed_count + WORTH_FIXING * self.problem.patches
            if any(case.fixed_count < least_fixed for case in cases):
                return result, False
            if pieces == most:
                return result.merge(self._search_all(cases, pieces, result, clock, effort)), True

            # Under a time limit, half of the time is kept for the objective.
            found = self._search_all(cases, pieces, SearchResult(bound=result.bound), clock.share(0.5), effort)
            if found.incumbent is not None:
                result = result.merge(found)
                most = pieces = found.incumbent.extra_pieces
                if not clock.limited:  # more time would help, but the effort is spent
                    return result, True
            elif found.infeasible:
                pieces += 1
                result = dataclasses.replace(result, fewest_pieces=pieces)
            else:  # a plan with so few pieces was neither found nor ruled out
                pieces = most

    def _search_all(
        self, cases: list[ConnectivityConstraints], pieces: int, known: SearchResult, clock: Clock, effort: Effort
    ) -> SearchResult:
        """The best plan with at most ``pieces`` extra pieces, and the highest of the cases' bounds.

        The best plan so far is the objective cutoff of each search, and the case with the highest bound goes first.
        Each case gets a first plan and bound before any gets the whole ``effort``, as those often close the gap.
        """
        incumbent = known.incumbent
        bounds = [min(known.bound, self._quick_bound(case, clock)) for case in cases]

        def so_far(k: int) -> SearchResult:
            return SearchResult(incumbent, bounds[k], pieces)

        for stage_effort in (FIRST_PLAN, effort):
            waiting = sorted(range(len(cases)), key=lambda k: -bounds[k])
            while (waiting := [k for k in waiting if not so_far(k).is_proved(self.gap)]) and not clock.expired:
                case_clock = clock.share(1 / len(waiting))
                k = waiting.pop(0)
                found = self.search(so_far(k), stage_effort, self._model_of(cases[k], pieces), case_clock)
                incumbent, bounds[k] = found.incumbent, found.bound
                if incumbent is not None:  # only the highest of the cases' bounds covers the whole problem
                    self.scoreboard.post(SearchResult(incumbent, max(bounds)))
                if case_clock.expired and stage_effort is effort:  # it gets the time that the others leave
                    waiting.append(k)
        lowest = -math.inf if incumbent is None else incumbent.value
        return SearchResult(incumbent, max([lowest, *bounds]), method="decomposed")

    def _quick_bound(self, case: ConnectivityConstraints, clock: Clock) -> float:
        """A bound on a case under the Benders cuts so far, with its fixings but without connectivity."""
        if not can_express(self.problem) or not all(each.lp.optimality_cuts for each in self.subproblems):
            return math.inf
        functions = affine_functions_of(self.problem, self.subproblems)
        paths = PathFinder([every_pattern(case)], [], QUICK_BOUND_LABELS)
        return paths.best(functions, -math.inf, self.gap / 10, clock).bound

    def _model_of(self, case: ConnectivityConstraints, pieces: int) -> Model:
        """The model with a case's patches fixed, and at most ``pieces`` extra pieces."""
        model = self.build()
        for j, variable in enumerate(model.protected.values()):
            variable.bounds = (int(case.must_protect[j]), int(not case.must_open[j]))
        model.connectivity.extra_pieces.setub(pieces)
        return model
