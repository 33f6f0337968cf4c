"""Benders decomposition with a decision diagram as the master problem.

In go a :class:`PatternProblem` and an effort limit. Out come the incumbent and a proved bound.

The paths of a diagram are exactly the patterns with at most a given number of extra pieces. The diagrams are tried in
order of that number, and the first with a plan is the last. On each, the method has two phases:

1. The Benders loop. The master problem finds the longest path under the cuts so far. The LP relaxation of each FMU's
   harvest subproblem is solved for that pattern, and returns an optimality or a feasibility cut. The loop ends when the
   master's bound meets the best LP value.
2. The integer subproblems. The best pattern gets schedules of whole sites. If these fall so far below the LP that the
   gap stays open, the patterns above the objective cutoff are enumerated and scheduled, highest bound first.

Where a diagram is too large to build, the solver returns what it has proved so far.
"""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

import numpy as np

from caribou_game.results.gap import without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import EXHAUSTIVE, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import QUICK, THOROUGH
from caribou_game.solving.patterns.diagram.affine import AffineFunctions, affine_functions_of
from caribou_game.solving.patterns.diagram.best_paths import PathFinder
from caribou_game.solving.patterns.diagram.paths import Diagram, every_pattern
from caribou_game.solving.patterns.diagram.store import store_of
from caribou_game.solving.patterns.evaluation import Evaluation, PatternEvaluator
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.solver import SAME, PatternSolver, most_attempts

log = logging.getLogger(__name__)

#: The share of the gap to which the master problem is solved in the early iterations, and in the later ones.
EARLY_MASTER_SHARE, LATER_MASTER_SHARE = 0.15, 0.5
EARLY_ITERATIONS = 5
#: Each round of effort allows this many iterations of either phase. The Benders loop gets a few more in any case.
ITERATIONS_PER_ROUND, BASE_ITERATIONS = 5, 8
#: The labels that the longest-path search may keep in one layer of the diagram, by effort.
FIRST_PLAN_LABELS, USUAL_LABELS, EXHAUSTIVE_LABELS = 1_500, 20_000, 200_000
#: The beam width of the first enumeration of patterns. Each later one is four times as wide.
FIRST_BEAM_WIDTH = 200
#: Beyond the unavoidable extra pieces, this many more are tried.
MORE_PIECES = 4
#: Up to so many patches, any number of extra pieces is tried.
PATCHES_FOR_ANY_PIECES = 24

_INFEASIBLE = SearchResult(bound=-math.inf, method="diagram")


class _Relaxed(NamedTuple):
    """What the Benders loop finds with LP subproblems."""

    bound: float
    best_pattern: np.ndarray | None
    #: Whether the bound met the best LP value, rather than a limit ending the loop.
    converged: bool


class _Scheduled(NamedTuple):
    """A pattern whose integer subproblems have had ``attempts`` attempts."""

    protected: np.ndarray
    attempts: int
    evaluation: Evaluation


class DiagramSolver(PatternSolver):
    """One solve of one problem. ``known_paths`` are from earlier solves on the same graph, and are added to.

    ``clock`` limits the time until there is an incumbent, and ``soft_clock`` limits it from then on.
    """

    def __init__(
        self,
        evaluator: PatternEvaluator,
        options: Options,
        clock: Clock,
        soft_clock: Clock,
        known_paths: list[np.ndarray],
    ) -> None:
        super().__init__(evaluator, options, clock, soft_clock)
        self.known_paths = known_paths
        #: Whether the Benders loop converged, so that any gap left is the integrality gap of the subproblems.
        self.master_is_solved = False
        #: By their bytes, the patterns whose LP subproblems have been solved, and those that have been scheduled.
        self._with_cuts: dict[bytes, np.ndarray] = {}
        self._scheduled: dict[bytes, _Scheduled] = {}

    def run(self, known: SearchResult, effort: Effort) -> SearchResult:
        """Find the fewest extra pieces that allow a plan, and then the best plan with that many."""
        problem = self.problem
        self.effort = effort
        self.keep(known.incumbent)
        if not self._add_first_cuts():
            return _INFEASIBLE

        fewest = max(known.fewest_pieces, self.connectivity.unavoidable_pieces())
        most = problem.most_pieces
        if problem.patches > PATCHES_FOR_ANY_PIECES:
            most = min(fewest + MORE_PIECES, most)
        for pieces in range(fewest, most + 1):
            diagrams = store_of(problem.landscape).diagrams(problem, pieces, self.clock)
            if diagrams is None:  # too large, or time is up
                break
            bound = self._solve(diagrams, pieces)
            if self.incumbent is not None and self.incumbent.extra_pieces <= pieces:
                return self._result(self.incumbent, bound, fewest).merge(known)
            self.master_is_solved = False
            if bound > -math.inf:  # a plan with so few pieces was neither found nor ruled out
                break
            if self.incumbent is None and self._is_infeasible_without_connectivity():
                return _INFEASIBLE
            fewest = pieces + 1

        is_infeasible = self.incumbent is None and fewest > problem.most_pieces
        bound = -math.inf if is_infeasible else math.inf
        return known.merge(SearchResult(bound=bound, fewest_pieces=fewest, method="diagram"))

    def polish(self, start: Plan) -> Plan:
        """Improve a plan under an objective on the patches alone, with a floor on revenue.

        No pattern that could keep the schedules of the plan returned is better. Patterns that need other schedules
        are tried if their LP value is as high as that of ``start``.
        """
        problem = self.problem
        self.keep(start)
        diagrams = store_of(problem.landscape).diagrams(problem, start.extra_pieces, self.clock)
        if diagrams is not None:
            floors = problem.needed(problem.features(start.protected))
            margins = self._margins(floors + SAME * np.abs(floors))
            self._try_with_margins(diagrams, start.extra_pieces, margins, LATER_MASTER_SHARE)
            self._try_same_schedules(diagrams, self.incumbent or start)
        return self.incumbent or start

    def _solve(self, diagrams: list[Diagram], pieces: int) -> float:
        """Run both phases on the patterns with at most ``pieces`` extra pieces, and return a bound on their plans."""
        constrains_revenue = self.problem.has_revenue.any()
        if constrains_revenue and self.incumbent is not None:
            self._try_with_margins(diagrams, pieces, self._margins())

        bound, best_pattern, self.master_is_solved = self._benders_loop(diagrams, pieces)

        if best_pattern is not None and bound > self.cutoff(pieces):
            self._schedule(best_pattern, QUICK)
            if constrains_revenue and self.incumbent is None:
                self._try_with_margins(diagrams, pieces, self._margins())
        first_plan_suffices = self.effort.stops_at_first_plan and self.incumbent is not None
        if self.master_is_solved and not first_plan_suffices:
            bound = self._enumerate_and_schedule(diagrams, pieces, bound)
        return bound

    # Phase 1: the Benders loop with LP subproblems.

    def _benders_loop(
        self,
        diagrams: list[Diagram],
        pieces: int,
        margins: np.ndarray | None = None,
        early_share: float = EARLY_MASTER_SHARE,
    ) -> _Relaxed:
        """Alternate between the master problem and the LP subproblems.

        ``margins`` lower each FMU's optimality cuts. That restricts the problem, so the bound is then not valid.
        """
        master = self._master(diagrams)
        gap = self.options.gap
        bound = math.inf
        iteration = 0
        while True:
            functions = affine_functions_of(self.problem, self.subproblems, margins)
            best_pattern, best_value = self._best_with_cuts(functions)
            if self.incumbent is not None and self.incumbent.extra_pieces <= pieces:
                best_value = max(best_value, self.incumbent.value)

            tolerance = gap * (early_share if iteration < EARLY_ITERATIONS else LATER_MASTER_SHARE) + SAME
            cutoff = _raised(best_value, tolerance)
            proposal = None
            if bound > cutoff:
                paths = master.best(functions, cutoff, tolerance / 2, self.clock)
                bound = min(bound, paths.bound)
                proposal = next(iter(paths.patterns), None)
                log.debug("%d nodes: LP value %.6g, bound %.6g", sum(map(len, master.diagrams)), best_value, bound)

            if proposal is None or proposal.tobytes() in self._with_cuts or self._must_stop(iteration, best_value):
                converged = bound <= max(cutoff, master.floor, _raised(best_value, LATER_MASTER_SHARE * gap))
                return _Relaxed(bound, proposal if best_pattern is None else best_pattern, converged)
            self._add_cuts(proposal)
            iteration += 1

    def _must_stop(self, iteration: int, best_value: float) -> bool:
        """Whether a limit ends the Benders loop. It goes on for longer while no pattern is feasible in the LP."""
        if self.clock.expired:
            return True
        if best_value > -math.inf:
            return iteration >= _most_iterations(self.effort) or self.soft_clock.expired
        return not self.clock.limited and iteration >= _most_iterations(EXHAUSTIVE)

    def _master(self, diagrams: list[Diagram]) -> PathFinder:
        if self.effort.stops_at_first_plan:
            labels = FIRST_PLAN_LABELS
        else:
            labels = EXHAUSTIVE_LABELS if self.effort.is_exhaustive else USUAL_LABELS
        return PathFinder(diagrams, self.known_paths, labels)

    def _add_first_cuts(self) -> bool:
        """Give each FMU a cut from its LP with nothing protected. Return False if even that LP is infeasible."""
        for subproblem in self.subproblems:
            nothing = np.zeros(subproblem.lp.patches, dtype=bool)
            if not subproblem.lp.optimality_cuts and subproblem.relax(nothing) is None:
                return False
        return True

    def _add_cuts(self, protected: np.ndarray) -> None:
        """Solve a pattern's LP subproblems, each of which keeps the cut that it finds."""
        self._with_cuts[protected.tobytes()] = protected
        for d, subproblem in enumerate(self.subproblems):
            subproblem.relax(protected[self.problem.fmu == d])

    def _best_with_cuts(self, functions: AffineFunctions) -> tuple[np.ndarray | None, float]:
        """The best feasible pattern of those whose LP subproblems have been solved, and its objective value."""
        patterns = np.array(list(self._with_cuts.values()), dtype=bool).reshape(-1, self.problem.patches)
        values = functions.objectives(functions.values(patterns))
        if not (values > -math.inf).any():
            return None, -math.inf
        return patterns[values.argmax()], values.max()

    def _is_infeasible_without_connectivity(self) -> bool:
        """Whether no pattern meets the constraints and cuts, however many pieces it has."""
        master = PathFinder([every_pattern(self.connectivity)], [], FIRST_PLAN_LABELS)
        functions = affine_functions_of(self.problem, self.subproblems)
        return master.best(functions, -math.inf, 1.0, self.clock).bound == -math.inf

    # Phase 2: the integer subproblems.

    def _enumerate_and_schedule(self, diagrams: list[Diagram], pieces: int, bound: float) -> float:
        """Work through the patterns above the cutoff, highest bound first, and return the improved ``bound``."""
        master = self._master(diagrams)
        harvestable = self._harvestable_patches()  # patterns that agree on these have the same subproblems
        costly_attempts_before = self.costly_attempts
        most_steps = ITERATIONS_PER_ROUND * max(self.effort.rounds, 1)
        steps = 0
        beam_width = FIRST_BEAM_WIDTH
        while bound > self.cutoff(pieces) and not self.clock.expired:
            functions = affine_functions_of(self.problem, self.subproblems)
            # The listing's bound covers the patterns for which the beam had no room.
            listing = master.enumerate_paths(functions, self.cutoff(pieces), harvestable, beam_width)
            while True:
                pattern_bounds = self._pattern_bounds(listing.patterns)
                bound = min(bound, max(listing.bound, pattern_bounds.max(initial=-math.inf)))
                if self.incumbent is not None and self.incumbent.extra_pieces <= pieces:
                    self.scoreboard.post(self._result(self.incumbent, bound, pieces))
                effort_is_spent = steps > most_steps or self.subproblem_effort_is_spent(costly_attempts_before)
                if bound <= self.cutoff(pieces) or effort_is_spent or self.clock.expired:
                    return bound
                above_cutoff = np.flatnonzero(pattern_bounds > self.cutoff(pieces))
                highest_first = above_cutoff[np.argsort(-pattern_bounds[above_cutoff], kind="stable")]
                if not self._tighten_first(listing.patterns[highest_first]):
                    break
                steps += 1
            if listing.bound <= self.cutoff(pieces) or beam_width >= master.effort:
                break
            beam_width = min(4 * beam_width, master.effort)
        return bound

    def _tighten_first(self, patterns: np.ndarray) -> bool:
        """Take the next step on the first pattern that has one left, and return whether any had.

        A pattern's steps are its LP subproblems, quick attempts at its schedules, and then ever longer ones.
        """
        for protected in patterns:
            key = protected.tobytes()
            if key not in self._with_cuts:
                self._add_cuts(protected)
            elif key not in self._scheduled:
                self._schedule(protected, QUICK)
            elif (attempts := self._scheduled[key].attempts) < most_attempts(self.effort):
                self._schedule(protected, max(attempts + 1, THOROUGH))
            else:
                continue
            return True
        return False

    def _schedule(self, protected: np.ndarray, attempts: int) -> None:
        key = protected.tobytes()
        self._with_cuts[key] = protected
        self._scheduled[key] = _Scheduled(protected, attempts, self.consider(protected, attempts))

    def _pattern_bounds(self, patterns: np.ndarray) -> np.ndarray:
        """By pattern, a bound on its plans, from the Benders cuts and from the patterns already scheduled.

        Protecting more patches never raises revenue. So a scheduled pattern also bounds its supersets, unless a
        constraint has terms in both revenue and patches.
        """
        problem = self.problem
        functions = affine_functions_of(problem, self.subproblems)
        bounds = functions.objectives(functions.values(patterns))
        links_revenue_to_patches = problem.rows[problem.has_revenue, : problem.patches].any()
        for protected, _, evaluation in self._scheduled.values():
            supersets = np.flatnonzero(patterns[:, protected].all(axis=1))
            if evaluation.harvests and not links_revenue_to_patches:
                gain = (patterns[supersets] & ~protected) @ problem.goal[: problem.patches]
                bounds[supersets] = np.minimum(bounds[supersets], evaluation.bound + gain)
            else:
                same = supersets[(patterns[supersets] == protected).all(axis=1)]
                bounds[same] = np.minimum(bounds[same], evaluation.bound)
        return bounds

    def _harvestable_patches(self) -> np.ndarray:
        harvestable = np.zeros(self.problem.patches, dtype=bool)
        for d, subproblem in enumerate(self.subproblems):
            harvestable[np.flatnonzero(self.problem.fmu == d)[subproblem.prescriptions.patch]] = True
        return harvestable

    # Primal heuristics for problems with a floor on revenue.

    def _try_with_margins(
        self, diagrams: list[Diagram], pieces: int, margins: np.ndarray, early_share: float = EARLY_MASTER_SHARE
    ) -> None:
        """Schedule the best pattern whose LP revenue clears each floor by a margin.

        The master's own best pattern tends to meet the floor only just, and so to miss it with whole sites.
        """
        pattern = self._benders_loop(diagrams, pieces, margins, early_share).best_pattern
        if pattern is not None and Plan(pattern, self.estimate(pattern), pieces).beats(self.incumbent):
            self._schedule(pattern, QUICK)

    def _margins(self, revenues: np.ndarray | None = None) -> np.ndarray:
        """By FMU, how far the incumbent's LP value lies above ``revenues``, which are by default what it earns.

        Without an incumbent, it is how far the FMU's latest schedule fell short of its LP value.
        """
        margins = np.array([max(subproblem.shortfall, 0.0) for subproblem in self.subproblems])
        if (incumbent := self.incumbent) is None:
            return margins
        for d, (fmu, subproblem) in enumerate(zip(self.problem.landscape.fmus, self.subproblems, strict=True)):
            protected = incumbent.protected[self.problem.fmu == d]
            if subproblem.relax(protected) is not None:
                revenue = subproblem.prescriptions.earns(incumbent.choices[fmu]) if revenues is None else revenues[d]
                margins[d] = max(subproblem.lp.bound(protected) - revenue, 0.0)
        return margins

    def _try_same_schedules(self, diagrams: list[Diagram], plan: Plan) -> None:
        """Evaluate the best pattern that leaves open every patch that a plan harvests."""
        harvested = self.harvested_patches(plan)
        protects_all_it_can = (plan.protected | harvested | self.connectivity.must_open).all()
        if protects_all_it_can and (self.problem.goal >= 0).all():
            return
        # With a weight of -1 on each harvested patch, the paths above -0.5 are those that protect none of them.
        restricted = [diagram.longer_than(-1.0 * harvested, -0.5) for diagram in diagrams]
        master = PathFinder(restricted, self.known_paths, USUAL_LABELS)
        paths = master.best(affine_functions_of(self.problem, []), _raised(plan.value, SAME), SAME, self.clock)
        if len(paths.patterns):
            self.consider(paths.patterns[0], QUICK)

    def _result(self, incumbent: Plan, bound: float, fewest_pieces: int) -> SearchResult:
        low, high = self.problem.goal_range
        bound = without_noise(incumbent.value, min(bound, high), high - low)
        return SearchResult(incumbent, bound, min(fewest_pieces, incumbent.extra_pieces), "diagram")


def _most_iterations(effort: Effort) -> float:
    return BASE_ITERATIONS + ITERATIONS_PER_ROUND * effort.rounds


def _raised(value: float, share: float) -> float:
    """A value raised by a share of its size. Minus infinity stays as it is."""
    return value + share * abs(value) if value > -math.inf else value
