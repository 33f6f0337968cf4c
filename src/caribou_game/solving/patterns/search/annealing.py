"""Simulated annealing over patterns. A move flips one patch.

It takes a ``PatternProblem``, the Benders cuts found so far and a starting pattern. It returns the best pattern visited
that satisfies the problem's constraints when each FMU's revenue is estimated from its optimality cuts. The cuts may
overestimate revenue, so the caller must still evaluate that pattern.

The search oscillates about the limit of each binding constraint. Where many bind, as with an area rule for each FMU, it
seldom meets them all at once. Its last pattern then *settles*, in a short cold run under a rising exact penalty.

This module builds and scales the arrays. The compiled Metropolis loop is in ``annealing_kernel``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.solving.harvest.subproblem import HarvestSubproblem
from caribou_game.solving.patterns.problem import PatternProblem
from caribou_game.solving.patterns.search.annealing_kernel import (
    Adjacency,
    AnnealingState,
    LinearRows,
    MoveRules,
    RevenueCuts,
    SearchBuffers,
    anneal_pattern,
)

#: The temperature of the last sweep. Its unit is the mean change in the objective that one flip causes.
FINAL_TEMPERATURE = 0.002
#: A constraint that caps revenue is tightened by this share of the revenue, as no schedule can hit a limit exactly.
REVENUE_CAP_MARGIN = 3e-4
#: Where habitat gained and revenue lost nearly cancel, the objective's unit is at least this share of the revenue term.
MIN_OBJECTIVE_SCALE = 0.2
#: A run is followed by settling if it finds no feasible pattern, or ends with more binding constraints than this.
FEW_BINDING_ROWS = 10
#: The sweeps in which a pattern settles, and the first price of a violation, in the temperature's unit.
SETTLING_SWEEPS, FIRST_VIOLATION_PRICE = 200, 0.01


def marginal_effects(
    problem: PatternProblem, subproblems: Sequence[HarvestSubproblem], protected: np.ndarray
) -> np.ndarray:
    """Estimate how protecting each patch changes the objective and each constraint.

    The result has one column for each patch. Its first row is the objective and the others are the constraints. The
    effect through lost revenue is the slope of the FMU's tightest optimality cut at ``protected``.
    """
    revenue = np.zeros(problem.patches)
    for d, subproblem in enumerate(subproblems):
        fmu_pattern = protected[problem.fmu == d]
        if subproblem.lp.optimality_cuts:
            tightest = np.argmin([cut.at(fmu_pattern) for cut in subproblem.lp.optimality_cuts])
            revenue[problem.fmu == d] = subproblem.lp.optimality_cuts[tightest].slope
    functions = np.vstack([problem.goal, problem.rows])
    return functions[:, : problem.patches] + functions[:, problem.revenue][:, problem.fmu] * revenue


class Annealer:
    """Runs simulated annealing on one problem.

    ``subproblems`` holds the harvest subproblem of each FMU. It is empty if the problem has no harvest.
    """

    def __init__(
        self, problem: PatternProblem, subproblems: Sequence[HarvestSubproblem], rng: np.random.Generator
    ) -> None:
        self.problem = problem
        self.subproblems = subproblems
        self.rng = rng
        self.connectivity = problem.connectivity
        #: The pattern at which the latest run without a feasible one came to rest.
        self.near_miss: np.ndarray | None = None
        size = problem.patches
        edges = self.connectivity.graph.edges
        entries = self.connectivity.entries
        self.arcs = _adjacency(size, edges, problem.landscape.border)
        # Road access is checked on a second graph, in which an extra node that is always open joins all road entries.
        self.road_arcs = _adjacency(-1, edges[:0], np.zeros(0))
        if entries is not None:
            joined = np.vstack([edges, np.column_stack([np.flatnonzero(entries), np.full(entries.sum(), size)])])
            self.road_arcs = _adjacency(size + 1, joined, np.zeros(len(joined)))

    def anneal(
        self, start: np.ndarray, max_extra_pieces: int, temperature: float, sweeps: int, withhold: bool
    ) -> np.ndarray | None:
        """Cool from ``temperature`` over ``sweeps`` passes through the patches, beginning at the pattern ``start``.

        Returns the best feasible pattern visited, by fewest extra pieces and then by objective, or None if there was
        none. No flip raises the number of extra pieces above ``max_extra_pieces``. With ``withhold``, constraints that
        cap revenue are dropped, because a company can satisfy them by harvesting less.
        """
        connectivity = self.connectivity
        revenue_cuts = self._revenue_cuts(start)
        rows = self._rows(start, revenue_cuts, withhold)
        free = self.rng.permutation(np.flatnonzero(~connectivity.must_open & ~connectivity.must_protect))
        random = self.rng.integers(1, 2**63, 1, dtype=np.uint64)
        moves = MoveRules(self.arcs, self.road_arcs, free, np.array(connectivity.free_pieces), max_extra_pieces)

        def run(first: np.ndarray, temperatures: np.ndarray, price: float) -> tuple[np.ndarray | None, np.ndarray]:
            """The best feasible pattern and the last one. ``rows`` and ``revenue_cuts`` are left at the last."""
            state = AnnealingState(
                pattern=np.r_[first, False].astype(np.int8),
                best=first.astype(np.int8),
                pieces=np.array([len(connectivity.graph.pieces(side)) for side in (~first, first)]),
                stranded=connectivity.stranded(first),
                temperatures=temperatures,
                random=random,
                violation_price=price,
            )
            buffers = SearchBuffers(*np.zeros((len(SearchBuffers._fields), len(first) + 1), dtype=np.int64))
            is_feasible = anneal_pattern(state, moves, revenue_cuts, rows, buffers)
            return state.best.astype(bool) if is_feasible else None, state.pattern[:-1].astype(bool)

        best, last = run(start, np.geomspace(temperature, FINAL_TEMPERATURE, sweeps), 0.0)
        # Each binding constraint is violated about half of the time, so many are seldom all met at once.
        if best is not None and np.count_nonzero(rows.multiplier) <= FEW_BINDING_ROWS:
            return best
        settled, last = run(last, np.full(SETTLING_SWEEPS, FINAL_TEMPERATURE), FIRST_VIOLATION_PRICE)
        found = [pattern for pattern in (best, settled) if pattern is not None]
        if not found:
            self.near_miss = last
        return min(found, key=self._rank, default=None)

    def _rank(self, protected: np.ndarray) -> tuple[int, float]:
        """The key that sorts patterns best first, with revenue estimated from the optimality cuts."""
        features = self.problem.features(protected, self._revenue_cuts(protected).revenue)
        return self.connectivity.extra_pieces(protected), -self.problem.value(features)

    def _revenue_cuts(self, start: np.ndarray) -> RevenueCuts:
        """Pack the optimality cuts into rectangular arrays. An FMU with fewer cuts than the others repeats some."""
        problem = self.problem
        width = max([len(subproblem.lp.optimality_cuts) for subproblem in self.subproblems] + [1])
        slope = np.zeros((problem.patches, width))
        value = np.zeros((len(problem.landscape.fmus), width))
        for d, subproblem in enumerate(self.subproblems):
            inside = problem.fmu == d
            cuts = subproblem.lp.optimality_cuts
            for c in range(width if cuts else 0):
                cut = cuts[c % len(cuts)]
                slope[inside, c] = cut.slope
                value[d, c] = cut.at(start[inside]) - subproblem.shortfall
        return RevenueCuts(problem.fmu, slope, value, value.min(axis=1))

    def _rows(self, start: np.ndarray, revenue_cuts: RevenueCuts, withhold: bool) -> LinearRows:
        """Stack the objective, the constraints and the feasibility cuts, scaled and evaluated at ``start``."""
        problem, size = self.problem, self.problem.patches
        feasibility_rows, feasibility_limits = [], []
        for d, subproblem in enumerate(self.subproblems):
            for cut in subproblem.lp.feasibility_cuts:
                feasibility_rows.append(np.zeros(len(problem.goal)))
                feasibility_rows[-1][:size][problem.fmu == d] = -cut.slope
                # The cut is for the LP, and an integer schedule needs some slack. Each run draws how much to leave.
                feasibility_limits.append(cut.constant - self.rng.uniform(0, 0.5) * np.abs(cut.slope).mean())
        used = ~(problem.caps_revenue & withhold)
        margin = (
            REVENUE_CAP_MARGIN
            * problem.caps_revenue
            * np.abs(problem.rows[:, problem.revenue] * revenue_cuts.revenue).sum(axis=1)
        )
        functions = np.vstack([problem.goal, problem.rows[used], *feasibility_rows])
        value = (functions * problem.features(start, revenue_cuts.revenue)).sum(axis=1)
        value -= np.r_[0, (problem.limits - margin)[used], feasibility_limits]

        # Divide each row by the mean change that one flip causes in it, so that one temperature suits all rows.
        effect = np.vstack(
            [
                marginal_effects(problem, self.subproblems, start)[np.r_[True, used]],
                *(row[:size] for row in feasibility_rows),
            ]
        )
        unit = np.abs(effect).sum(axis=1) / np.maximum((effect != 0).sum(axis=1), 1)
        # The last column is the boundary's length. A flip is taken to change it by two borders of mean length.
        unit += np.abs(functions[:, -1]) * 2 * problem.landscape.border.sum() / max(len(problem.landscape.border), 1)
        unit[0] = max(
            unit[0],
            MIN_OBJECTIVE_SCALE * np.abs(revenue_cuts.cut_slope).mean() * np.abs(problem.goal[problem.revenue]).max(),
        )
        unit[unit == 0] = 1.0
        scaled = functions / unit[:, None]
        return LinearRows(
            value=value / unit,
            by_patch=scaled[:, :size].T.copy(),
            by_revenue=scaled[:, problem.revenue].T.copy(),
            by_boundary=scaled[:, -1].copy(),
            multiplier=np.zeros(len(value)),
            change=np.zeros(len(value)),
        )


def _adjacency(size: int, edges: np.ndarray, length: np.ndarray) -> Adjacency:
    """Store an undirected graph of ``size`` nodes as adjacency lists, with an arc each way for every edge."""
    tails, heads = np.r_[edges[:, 0], edges[:, 1]], np.r_[edges[:, 1], edges[:, 0]]
    order = np.argsort(tails, kind="stable")
    return Adjacency(
        np.searchsorted(tails[order], np.arange(size + 1)), heads[order], np.r_[length, length][order] * 1.0
    )
