"""Solve a problem on its diagram: find the best path under the revenue cuts, price it, and repeat until they agree."""

from __future__ import annotations

import logging
import math

import numpy as np

from caribou_game.results.gap import without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import QUICK, THOROUGH
from caribou_game.solving.patterns.diagram.affine import AffineFunctions, affine_functions_of
from caribou_game.solving.patterns.diagram.best_paths import PathFinder
from caribou_game.solving.patterns.diagram.paths import Diagram, every_pattern
from caribou_game.solving.patterns.diagram.store import store_of
from caribou_game.solving.patterns.evaluation import Evaluation, PatternEvaluator
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.solver import FURTHER_ATTEMPTS, MOST_COSTLY_ATTEMPTS, SAME, PatternSolver

log = logging.getLogger(__name__)

#: The part of the gap within which the best path is sought: at first, and once that has taken some rounds.
CLOSENESS, LATER_CLOSENESS, EARLY_ROUNDS = 0.15, 0.5, 5
#: Patterns priced for each round of effort, and in any case.
PRICINGS_BY_ROUND, FEWEST_PRICINGS = 5, 8
#: The labels, as kept in one layer, that a best path may take. By rounds: a first plan needs fewer, and with no limit
#: there may be more.
USUAL_LABELS, LABELS = 20_000, {0: 1_500, None: 200_000}
#: Patterns in the first listing.
FIRST_LISTING = 200
#: Beyond the unavoidable, this many extra pieces are tried. Small graphs try any number.
MORE_PIECES, SMALL_GRAPH = 4, 24


class DiagramSolver(PatternSolver):
    """It gives up, with what it has proved, where a diagram is too large. ``memory`` holds paths met earlier."""

    def __init__(
        self, evaluator: PatternEvaluator, options: Options, clock: Clock, soft_clock: Clock, memory: list[np.ndarray]
    ) -> None:
        super().__init__(evaluator, options, clock, soft_clock)
        self.memory = memory
        #: Whether all that is left open lies in whole-site schedules, which no other solver would close.
        self.exhausted = False
        self._priced: dict[bytes, np.ndarray] = {}
        self._evaluations: dict[bytes, tuple[np.ndarray, int, Evaluation]] = {}
        self._rounds: int | None = None

    def run(self, known: SearchResult, rounds: int | None) -> SearchResult:
        """The fewest extra pieces that allow a plan, and then the best plan with that many."""
        problem, store, self._rounds = self.problem, store_of(self.problem.landscape), rounds
        self.keep(known.incumbent)
        for subproblem in self.subproblems:
            if (
                not subproblem.lp.optimality_cuts
                and subproblem.relax(np.zeros(subproblem.lp.patches, dtype=bool)) is None
            ):
                return SearchResult(bound=-math.inf, method="diagram")
        fewest = max(known.fewest_pieces, self.connectivity.unavoidable_pieces())
        last = problem.most_pieces if problem.patches <= SMALL_GRAPH else min(fewest + MORE_PIECES, problem.most_pieces)
        for extra in range(fewest, last + 1):
            if (diagrams := store.diagrams(problem, extra, self.clock)) is None:
                break
            bound = self._solve(diagrams, extra)
            if self.incumbent is not None and self.incumbent.extra_pieces <= extra:
                low, high = problem.goal_range
                bound = without_noise(self.incumbent.value, min(bound, high), high - low)
                return SearchResult(self.incumbent, bound, min(fewest, self.incumbent.extra_pieces), "diagram").merge(
                    known
                )
            self.exhausted = False
            if bound > -math.inf:
                break
            if self.incumbent is None and self._impossible():
                return SearchResult(bound=-math.inf, method="diagram")
            fewest = extra + 1
        none = self.incumbent is None and fewest > problem.most_pieces
        return known.merge(SearchResult(bound=-math.inf if none else math.inf, fewest_pieces=fewest, method="diagram"))

    def _impossible(self) -> bool:
        """Whether no pattern keeps the rules, however many pieces it has."""
        finder = PathFinder([every_pattern(self.connectivity)], [], LABELS[0])
        return (
            finder.best(affine_functions_of(self.problem, self.subproblems), -math.inf, 1.0, self.clock).bound
            == -math.inf
        )

    def polish(self, start: Plan) -> Plan:
        """For a goal on the patches alone. No pattern that could keep the schedules of the plan returned is better.

        Patterns that need other schedules are tried if, with split sites, they earn as much as that of ``start``.
        """
        self.keep(start)
        self._rounds, problem = 0, self.problem
        if (diagrams := store_of(problem.landscape).diagrams(problem, start.extra_pieces, self.clock)) is not None:
            needed = problem.needed(problem.features(start.protected))
            self._try_with_margin(diagrams, start.extra_pieces, needed + SAME * np.abs(needed), LATER_CLOSENESS)
            self._try_same_schedules(diagrams, self.incumbent or start)
        return self.incumbent or start

    def _solve(self, diagrams: list[Diagram], extra: int) -> float:
        """Look for the best plan with so many extra pieces, and return a bound on all."""
        on_revenue = self.problem.has_revenue.any()
        if on_revenue and self.incumbent is not None:
            self._try_with_margin(diagrams, extra)
        bound, lead = self._best_priced(diagrams, extra)
        if lead is not None and bound > self.cutoff(extra):
            self._evaluate(lead, QUICK)
            if on_revenue and self.incumbent is None:
                self._try_with_margin(diagrams, extra)
        if self.exhausted and (self._rounds != 0 or self.incumbent is None):
            bound = min(bound, self._examine(diagrams, extra, bound))
        return bound

    def _try_with_margin(
        self, diagrams: list[Diagram], extra: int, earned: np.ndarray | None = None, first: float = CLOSENESS
    ) -> None:
        """The best pattern only just earns enough with split sites. So look for one with room for whole sites.

        That room is what the best plan's cuts promise above what it has ``earned`` by FMU, by default its revenue.
        """
        margin, best = [max(subproblem.shortfall, 0.0) for subproblem in self.subproblems], self.incumbent
        for d, (fmu, subproblem) in enumerate(zip(self.problem.landscape.fmus, self.subproblems, strict=True)):
            if best is not None and subproblem.relax(own := best.protected[self.problem.fmu == d]) is not None:
                revenue = subproblem.prescriptions.earns(best.choices[fmu]) if earned is None else earned[d]
                margin[d] = max(subproblem.lp.bound(own) - revenue, 0.0)
        lead = self._best_priced(diagrams, extra, np.array(margin), first)[1]
        if lead is not None and Plan(lead, self.estimate(lead), extra).beats(best):
            self._evaluate(lead, QUICK)

    def _try_same_schedules(self, diagrams: list[Diagram], plan: Plan) -> None:
        """Find the best pattern that leaves open all that a plan cuts."""
        cut, functions = self.patches_cut(plan), affine_functions_of(self.problem, [])
        if (plan.protected | cut | self.connectivity.must_open).all() and (self.problem.goal >= 0).all():
            return
        finder = PathFinder([diagram.above(-1.0 * cut, -0.5) for diagram in diagrams], self.memory, USUAL_LABELS)
        for protected in finder.best(functions, plan.value + SAME * abs(plan.value), SAME, self.clock).patterns[:1]:
            self.consider(protected, QUICK)

    def _finder(self, diagrams: list[Diagram]) -> PathFinder:
        return PathFinder(diagrams, self.memory, LABELS.get(self._rounds, USUAL_LABELS))

    def _best_priced(
        self, diagrams: list[Diagram], extra: int, margin: np.ndarray | None = None, first: float = CLOSENESS
    ) -> tuple[float, np.ndarray | None]:
        """A bound on the goal, and the best pattern if sites could be split. With a ``margin`` it is no true bound.

        The first rounds seek the best path to within the share ``first`` of the gap.
        """
        finder, bound, gap = self._finder(diagrams), math.inf, self.options.gap
        pricings = math.inf if self._rounds is None else FEWEST_PRICINGS + PRICINGS_BY_ROUND * self._rounds
        done = 0
        while True:
            functions = affine_functions_of(self.problem, self.subproblems, margin)
            lead, value = self._lead(functions)
            if self.incumbent is not None and self.incumbent.extra_pieces <= extra:
                value = max(value, self.incumbent.value)
            closeness = gap * (first if done < EARLY_ROUNDS else LATER_CLOSENESS) + SAME
            floor, fresh = value + closeness * abs(value) if value > -math.inf else value, None
            if bound > floor:
                paths = finder.best(functions, floor, closeness / 2, self.clock)
                bound, fresh = min(bound, paths.bound), next(iter(paths.patterns), None)
                log.debug("%d nodes: priced %.6g, bound %.6g", sum(map(len, finder.diagrams)), value, bound)
            spent = value > -math.inf and (done >= pricings or self.soft_clock.expired)
            if fresh is None or fresh.tobytes() in self._priced or spent or self.clock.expired:
                if margin is None:
                    self.exhausted = bound <= max(
                        floor, finder.floor, value + LATER_CLOSENESS * gap * abs(value) if value > -math.inf else value
                    )
                return bound, fresh if lead is None else lead
            self._price(fresh)
            done += 1

    def _lead(self, functions: AffineFunctions) -> tuple[np.ndarray | None, float]:
        """The best of the patterns that have been priced, and its goal."""
        patterns = np.array(list(self._priced.values()), dtype=bool).reshape(-1, self.problem.patches)
        goals = functions.goals(functions.values(patterns))
        return (patterns[goals.argmax()], goals.max()) if (goals > -math.inf).any() else (None, -math.inf)

    def _price(self, protected: np.ndarray) -> None:
        self._priced[protected.tobytes()] = protected
        for d, subproblem in enumerate(self.subproblems):
            subproblem.relax(protected[self.problem.fmu == d])

    def _evaluate(self, protected: np.ndarray, effort: int) -> None:
        self._priced[protected.tobytes()] = protected
        self._evaluations[protected.tobytes()] = (protected, effort, self.consider(protected, effort))

    def _examine(self, diagrams: list[Diagram], extra: int, bound: float) -> float:
        """Whole sites leave the gap open. Go through the patterns that might close it, the most promising first."""
        finder, costly_attempts, rounds, beam = (
            self._finder(diagrams),
            self.costly_attempts,
            self._rounds,
            FIRST_LISTING,
        )
        cuttable = np.zeros(self.problem.patches, dtype=bool)
        for d, subproblem in enumerate(self.subproblems):
            cuttable[np.flatnonzero(self.problem.fmu == d)[subproblem.prescriptions.patch]] = True
        most_effort, steps = THOROUGH + (FURTHER_ATTEMPTS if rounds is None else 0), 0
        while bound > self.cutoff(extra) and not self.clock.expired:
            listed = finder.listing(
                affine_functions_of(self.problem, self.subproblems), self.cutoff(extra), cuttable, beam
            )
            while True:
                limits = self._limits(listed.patterns)
                bound = min(bound, max(listed.bound, limits.max(initial=-math.inf)))
                spent = rounds is not None and (
                    steps > PRICINGS_BY_ROUND * max(rounds, 1)
                    or self.costly_attempts - costly_attempts > MOST_COSTLY_ATTEMPTS * len(self.subproblems)
                )
                if bound <= self.cutoff(extra) or spent or self.clock.expired:
                    return bound
                promising = np.flatnonzero(limits > self.cutoff(extra))
                ranked = listed.patterns[promising[np.argsort(-limits[promising], kind="stable")]]
                if not self._work_on(ranked, most_effort):
                    break
                steps += 1
            if listed.bound <= self.cutoff(extra) or beam >= finder.effort:
                break
            beam = min(4 * beam, finder.effort)
        return bound

    def _limits(self, patterns: np.ndarray) -> np.ndarray:
        """By pattern, a bound on its plans: from the cuts, and from the harvests of patterns that protect less."""
        functions = affine_functions_of(self.problem, self.subproblems)
        limits = functions.goals(functions.values(patterns))
        for protected, _, evaluation in self._evaluations.values():
            more = np.flatnonzero(patterns[:, protected].all(axis=1))
            gained = (patterns[more] & ~protected) @ self.problem.goal[: self.problem.patches]
            if evaluation.harvests and not self.problem.rows[self.problem.has_revenue, : self.problem.patches].any():
                limits[more] = np.minimum(limits[more], evaluation.bound + gained)
            else:
                same = more[(patterns[more] == protected).all(axis=1)]
                limits[same] = np.minimum(limits[same], evaluation.bound)
        return limits

    def _work_on(self, ranked: np.ndarray, most_effort: int) -> bool:
        """Take the next step on the first pattern that has one left: price it, appraise it, or try harder."""
        for protected in ranked:
            key = protected.tobytes()
            effort = self._evaluations[key][1] if key in self._evaluations else 0
            if key not in self._priced:
                self._price(protected)
            elif effort < most_effort:
                self._evaluate(protected, QUICK if not effort else max(effort + 1, THOROUGH))
            else:
                continue
            return True
        return False
