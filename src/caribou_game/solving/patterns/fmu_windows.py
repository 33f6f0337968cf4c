"""A large-neighbourhood search that re-optimises one or two FMUs at a time.

In goes a plan, and out comes one that is at least as good. This is a heuristic, and gives no bound.

The pattern is fixed outside a *window*, and a decision diagram finds the best way to fill the window. A whole FMU is a
natural window, because its revenue and any area rule of its own depend on no other patch. Its diagram is small even
where that of the range is far too large. A pair of FMUs can trade area as well.

The diagram takes revenue from the Benders cuts, that is, from the LP. An FMU *falls short* if its schedule of whole
sites earns much less than that, as when too few sites are open for an even flow. For such an FMU two remedies are
tried. Its revenue is written off, so that less of it is opened, and it is given a rising floor on its LP revenue, so
that more is. A plan that falls short may be worse than the incumbent and yet lead to a better one, so the plan with the
highest LP value is a second start.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import USUAL, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import QUICK
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.affine import AffineFunctions, affine_functions_of
from caribou_game.solving.patterns.evaluation import PatternEvaluator
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.problem import PatternProblem
from caribou_game.solving.patterns.scoreboard import SILENT, Scoreboard
from caribou_game.solving.patterns.search.annealing import Annealer
from caribou_game.solving.patterns.search.windows import reoptimise_window
from caribou_game.solving.patterns.solver import PatternSolver

#: The most sweeps over the FMUs. The first takes each alone, and each later one pairs it with another.
MOST_SWEEPS = 6
#: An FMU falls short if its schedule loses more than this share of the gap.
SHORTFALL_SHARE = 0.15
#: The floors that are tried in turn for such an FMU, as multiples of its LP revenue.
FLOOR_FACTORS = (1.4, 1.9, 2.6, 3.5)
#: The most other FMUs that are tried as the one that protects more in return.
MOST_PARTNERS = 8
#: When its revenue is written off, the starting temperatures of the annealing runs, and the sweeps of each.
TEMPERATURES, SWEEPS = (0.1, 0.3, 0.6) * 2, 1500


def improve_by_fmu(
    result: SearchResult,
    second_start: Plan | None,
    evaluator: PatternEvaluator,
    options: Options,
    clock: Clock,
    scoreboard: Scoreboard = SILENT,
) -> SearchResult:
    """The result with the best plan that the windows find from its incumbent, and then from ``second_start``."""
    starts = [result.incumbent] if second_start is result.incumbent else [result.incumbent, second_start]
    for start in starts:
        if start is not None and not result.is_proved(options.gap):
            windows = FmuWindows(evaluator, options, clock).posting_to(scoreboard)
            found = windows.run(SearchResult(start, result.bound), USUAL)
            result = result.merge(SearchResult(found.incumbent, method="decomposed"))
    return result


class FmuWindows(PatternSolver):
    """Improves the incumbent of a problem that affine functions can express."""

    def __init__(self, evaluator: PatternEvaluator, options: Options, clock: Clock) -> None:
        super().__init__(evaluator, options, clock, clock)
        self._bound = math.inf
        #: The FMUs that are known to fall short if they are changed. Later moves leave them as they are.
        self._frozen: set[int] = set()

    def run(self, known: SearchResult, effort: Effort) -> SearchResult:
        """Improve the incumbent until it is within the gap of the ``known`` bound, or the sweeps are done."""
        self.effort = effort
        self.keep(known.incumbent)
        self._bound = known.bound
        for subproblem in self.subproblems:
            if not subproblem.lp.optimality_cuts:
                subproblem.relax(np.zeros(subproblem.lp.patches, dtype=bool))
        fmus = range(len(self.problem.landscape.fmus))
        for distance in fmus[:MOST_SWEEPS]:
            self._sweep([(d, (d + distance) % len(fmus)) for d in fmus])
            if distance == 1:
                for fmu in self._falling_short(self._plan):
                    self._write_off(fmu)
                    if fmu in self._falling_short(self._plan):
                        self._open_more_of(fmu)
        return known.merge(SearchResult(self.incumbent, method="decomposed"))

    @property
    def _plan(self) -> Plan:
        assert self.incumbent is not None
        return self.incumbent

    @property
    def _must_stop(self) -> bool:
        return self._bound <= self.cutoff(self._plan.extra_pieces) or self.clock.expired

    def _sweep(self, pairs: Sequence[tuple[int, int]]) -> None:
        """Re-optimise each pair of FMUs in turn, and evaluate the result. If that freezes an FMU, start again."""
        while not self._must_stop:
            start = self._plan
            functions = affine_functions_of(self.problem, self.subproblems, self._shortfalls(start))
            protected = start.protected
            for pair in pairs:
                protected = self._reoptimise(functions, protected, pair)
            plan = self.consider(protected, QUICK).incumbent if (protected != start.protected).any() else None
            if plan is None or self.incumbent is not start:
                return
            changed = set(self.problem.fmu[protected != start.protected].tolist())
            if not (to_freeze := changed.intersection(self._falling_short(plan))):
                return
            self._frozen |= to_freeze

    def _write_off(self, fmu: int) -> None:
        """Anneal as if an FMU earned nothing, so that it is left open only where connectivity needs it to be.

        That is beyond a window, because an open corridor in one FMU may allow a separate open piece in any other.
        """
        if self._must_stop:
            return
        start, problem, connectivity = self._plan, self.problem, self.connectivity
        is_held = np.isin(problem.fmu, [d for d in (*self._frozen, *self._falling_short(start)) if d != fmu])
        held = dataclasses.replace(
            connectivity,
            must_open=connectivity.must_open | (is_held & ~start.protected),
            must_protect=connectivity.must_protect | (is_held & start.protected),
        )
        goal = problem.goal.copy()
        goal[problem.patches + fmu] = 0.0
        written_off = _variant(problem, held, goal)
        annealer = Annealer(written_off, self.subproblems, np.random.default_rng(self.options.seed))
        found = [annealer.anneal(start.protected, start.extra_pieces, each, SWEEPS, True) for each in TEMPERATURES]
        patterns = np.array([start.protected, *(pattern for pattern in found if pattern is not None)])
        functions = affine_functions_of(written_off, self.subproblems)
        if best := functions.objectives(functions.values(patterns)).argmax():
            self.consider(patterns[best], QUICK)
            if self.incumbent is not start and fmu not in self._falling_short(self._plan):
                self._frozen.add(fmu)

    def _open_more_of(self, fmu: int) -> None:
        """Raise a floor on an FMU's LP revenue until the plan improves, while one other FMU protects more."""
        start = self._plan
        open_patches = np.bincount(self.problem.fmu, ~start.protected)
        partners = np.argsort(-open_patches, kind="stable")[:MOST_PARTNERS].tolist()
        self._frozen.discard(fmu)
        held = set(self._falling_short(start)) - {fmu}
        partners = [fmu, *(other for other in partners if other not in held)]
        for factor in FLOOR_FACTORS:
            if self._must_stop or self.incumbent is not start:
                break
            floored = _with_revenue_floor(self.problem, fmu, factor * self._lp_revenue(start, fmu))
            functions = affine_functions_of(floored, self.subproblems)
            patterns = np.array([self._reoptimise(functions, start.protected, (fmu, other)) for other in partners])
            values = functions.objectives(functions.values(patterns))
            if values.max() <= start.value:
                break
            self.consider(patterns[values.argmax()], QUICK)
        self._frozen.add(fmu)

    def _reoptimise(self, functions: AffineFunctions, protected: np.ndarray, fmus: Sequence[int]) -> np.ndarray:
        window = np.isin(self.problem.fmu, [fmu for fmu in fmus if fmu not in self._frozen])
        return reoptimise_window(self.connectivity, functions, protected, window, self.clock, halvings=0)

    def _lp_revenue(self, plan: Plan, fmu: int) -> float:
        return self.subproblems[fmu].lp.bound(plan.protected[self.problem.fmu == fmu])

    def _shortfalls(self, plan: Plan) -> np.ndarray:
        """By FMU, how far a plan's revenue lies below its Benders cuts."""
        fmus = self.problem.landscape.fmus
        shortfalls = np.zeros(len(fmus))
        for d, subproblem in enumerate(self.subproblems):
            shortfalls[d] = self._lp_revenue(plan, d) - subproblem.prescriptions.earns(plan.choices[fmus[d]])
        return shortfalls.clip(0)

    def _falling_short(self, plan: Plan) -> list[int]:
        """The FMUs that fall short in a plan, the worst first."""
        losses = self._shortfalls(plan) * self.problem.goal[self.problem.revenue]
        least = SHORTFALL_SHARE * self.options.gap * abs(plan.value)
        return [d for d in np.argsort(-losses, kind="stable").tolist() if losses[d] > least]


def _with_revenue_floor(problem: PatternProblem, fmu: int, floor: float) -> PatternProblem:
    row = np.zeros(len(problem.goal))
    row[problem.patches + fmu] = -1.0
    return _variant(problem, problem.connectivity, problem.goal, (row, -floor))


def _variant(
    problem: PatternProblem, connectivity: ConnectivityConstraints, goal: np.ndarray, *more: tuple[np.ndarray, float]
) -> PatternProblem:
    """A problem with harvests under other connectivity constraints and another goal, and with ``more`` rows."""
    rows = [*zip(problem.rows, problem.limits, strict=True), *more]
    return PatternProblem(problem.landscape, connectivity, goal, rows, has_harvest=True, constant=problem.constant)
