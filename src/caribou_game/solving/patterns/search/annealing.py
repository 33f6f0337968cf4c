"""Anneal a pattern by single flips, under the problem's own rows and with each FMU's revenue from its cuts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.solving.harvest.subproblem import HarvestSubproblem
from caribou_game.solving.patterns.problem import PatternProblem
from caribou_game.solving.patterns.search.kernels import Arcs, Earnings, Flood, Land, Rows, Trial, anneal_pattern

#: The last temperature, in typical flips.
COLD = 0.002
#: Rows that cap revenue are kept this share of it inside their limits, as schedules cannot hit a limit exactly.
CAP_MARGIN = 3e-4
#: A flip is taken to move the goal by at least this share of what it moves revenue, where gains and losses cancel.
LEAST_EFFECT = 0.2


def slopes(problem: PatternProblem, subproblems: Sequence[HarvestSubproblem], protected: np.ndarray) -> np.ndarray:
    """By row (the goal first) and patch, roughly what protecting it adds, revenue included."""
    revenue = np.zeros(problem.patches)
    for d, subproblem in enumerate(subproblems):
        own = protected[problem.fmu == d]
        if subproblem.lp.optimality_cuts:
            revenue[problem.fmu == d] = subproblem.lp.optimality_cuts[
                np.argmin([c.at(own) for c in subproblem.lp.optimality_cuts])
            ].slope
    forms = np.vstack([problem.goal, problem.rows])
    return forms[:, : problem.patches] + forms[:, problem.revenue][:, problem.fmu] * revenue


class Annealer:
    """Anneals the patterns of one problem. ``forests`` is by FMU, or empty where the problem has no harvest."""

    def __init__(
        self, problem: PatternProblem, subproblems: Sequence[HarvestSubproblem], rng: np.random.Generator
    ) -> None:
        self.problem, self.subproblems, self.rng, self.connectivity = problem, subproblems, rng, problem.connectivity
        size, edges, entries = problem.patches, self.connectivity.graph.edges, self.connectivity.entries
        self.arcs = _arcs(size, edges, problem.landscape.border)
        # For road access, one more node, always open, joins all the entries.
        self.roads = _arcs(-1, edges[:0], np.zeros(0))
        if entries is not None:
            joined = np.vstack([edges, np.column_stack([np.flatnonzero(entries), np.full(entries.sum(), size)])])
            self.roads = _arcs(size + 1, joined, np.zeros(len(joined)))

    def anneal(self, start: np.ndarray, allowed: int, heat: float, sweeps: int, withhold: bool) -> np.ndarray | None:
        """The best pattern met that keeps the rules by the cuts' estimate, with no more pieces than it must have.

        With ``withhold``, rows that a company could meet by earning less are left out.
        """
        connectivity, graph = self.connectivity, self.connectivity.graph
        earnings = self._earnings(start)
        rows = self._rows(start, earnings, withhold)
        free = self.rng.permutation(np.flatnonzero(~connectivity.must_open & ~connectivity.must_protect))
        trial = Trial(
            pattern=np.r_[start, False].astype(np.int8),
            best=start.astype(np.int8),
            pieces=np.array([len(graph.pieces(~start)), len(graph.pieces(start))]),
            stranded=connectivity.stranded(start),
            temperatures=np.geomspace(heat, COLD, sweeps),
            random=self.rng.integers(1, 2**63, 1, dtype=np.uint64),
        )
        land = Land(self.arcs, self.roads, free, np.array(connectivity.free_pieces), allowed)
        flood = Flood(*np.zeros((len(Flood._fields), len(start) + 1), dtype=np.int64))
        return trial.best.astype(bool) if anneal_pattern(trial, land, earnings, rows, flood) else None

    def _earnings(self, start: np.ndarray) -> Earnings:
        problem, width = (
            self.problem,
            max([len(subproblem.lp.optimality_cuts) for subproblem in self.subproblems] + [1]),
        )
        slope, value = np.zeros((problem.patches, width)), np.zeros((len(problem.landscape.fmus), width))
        for d, subproblem in enumerate(self.subproblems):
            inside, cuts = problem.fmu == d, subproblem.lp.optimality_cuts
            for c in range(width if cuts else 0):
                cut = cuts[c % len(cuts)]
                slope[inside, c], value[d, c] = cut.slope, cut.at(start[inside]) - subproblem.shortfall
        return Earnings(problem.fmu, slope, value, value.min(axis=1))

    def _rows(self, start: np.ndarray, earnings: Earnings, withhold: bool) -> Rows:
        problem, size = self.problem, self.problem.patches
        supply, supply_limits = [], []
        for d, subproblem in enumerate(self.subproblems):
            for cut in subproblem.lp.feasibility_cuts:
                supply.append(np.zeros(len(problem.goal)))
                supply[-1][:size][problem.fmu == d] = -cut.slope
                # Whole sites need some room, and runs differ in how much they leave.
                supply_limits.append(cut.constant - self.rng.uniform(0, 0.5) * np.abs(cut.slope).mean())
        used = ~(problem.caps_revenue & withhold)
        margin = (
            CAP_MARGIN * problem.caps_revenue * np.abs(problem.rows[:, problem.revenue] * earnings.revenue).sum(axis=1)
        )
        forms = np.vstack([problem.goal, problem.rows[used], *supply])
        value = (forms * problem.features(start, earnings.revenue)).sum(axis=1)
        value -= np.r_[0, (problem.limits - margin)[used], supply_limits]

        # Each row is measured in typical flips, so that one temperature suits them all.
        effect = np.vstack(
            [slopes(problem, self.subproblems, start)[np.r_[True, used]], *(row[:size] for row in supply)]
        )
        unit = np.abs(effect).sum(axis=1) / np.maximum((effect != 0).sum(axis=1), 1)
        unit += np.abs(forms[:, -1]) * 2 * problem.landscape.border.sum() / max(len(problem.landscape.border), 1)
        unit[0] = max(
            unit[0], LEAST_EFFECT * np.abs(earnings.cut_slope).mean() * np.abs(problem.goal[problem.revenue]).max()
        )
        unit[unit == 0] = 1.0
        scaled = forms / unit[:, None]
        by_patch, by_revenue = scaled[:, :size].T.copy(), scaled[:, problem.revenue].T.copy()
        return Rows(value / unit, by_patch, by_revenue, scaled[:, -1].copy(), *np.zeros((2, len(value))))


def _arcs(size: int, edges: np.ndarray, length: np.ndarray) -> Arcs:
    tails, heads = np.r_[edges[:, 0], edges[:, 1]], np.r_[edges[:, 1], edges[:, 0]]
    order = np.argsort(tails, kind="stable")
    return Arcs(np.searchsorted(tails[order], np.arange(size + 1)), heads[order], np.r_[length, length][order] * 1.0)
