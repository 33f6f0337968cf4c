"""The decomposed method's Pyomo model: one binary per patch, tightened by cuts. The search's bounds come from here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.model.base import dot
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome, Session
from caribou_game.solving.harvest.subproblem import HarvestSolution, HarvestSubproblem, count_cuts
from caribou_game.solving.patterns.problem import PatternProblem
from caribou_game.solving.patterns.search.annealing import slopes
from caribou_game.solving.patterns.search.separators import Separation, Separator

#: Only an FMU's latest cuts go into a new model. Pricing brings back what else it needs.
LATEST_CUTS = 12
#: A fractional pattern is priced this many times less closely than a whole one.
ROUGHER = 4
#: In judging whether a patch lies inside a piece, its own value counts as this many neighbours'.
OWN_WEIGHT = 3


class Relaxation:
    """A ``decomposed`` model and its solver. Every row added holds for all plans not yet excluded."""

    def __init__(
        self,
        model: Any,
        problem: PatternProblem,
        subproblems: Sequence[HarvestSubproblem],
        options: Options,
        inherited: list[Separation],
    ) -> None:
        self.model, self.problem, self.subproblems, self.inherited = model, problem, subproblems, inherited
        self.protected = list(model.protected.values())
        self.inside = [np.flatnonzero(problem.fmu == d) for d in range(len(subproblems))]
        model.objective.deactivate()
        search = self.block = model.search = pyo.Block()
        search.goal = pyo.Var(bounds=problem.goal_range)
        search.is_goal = pyo.Constraint(expr=search.goal == model.goal.expr)
        search.objective = pyo.Objective(expr=search.goal, sense=pyo.maximize)
        search.counts = pyo.ConstraintList()
        for signs, limit in problem.counts:
            search.counts.add(dot(signs, self.protected) <= limit)
        search.excluded = pyo.ConstraintList()
        self.session = Session(model, options, proving=True)
        self.separators: list[Separator] = []
        self._added = {id(cut) for subproblem in subproblems for cut in subproblem.lp.optimality_cuts[1:-LATEST_CUTS]}
        self._held_back = set(self._added)
        #: By patch, its value in the latest solution.
        self.point = np.zeros(len(self.protected))

    def solve(
        self, clock: Clock, pieces: int, above: float = -math.inf, gap: float = 0.0, nodes: int | None = None
    ) -> Outcome:
        """Maximise the goal over plans with at most ``pieces`` extra pieces and a goal of ``above`` or more."""
        low, high = self.problem.goal_range
        if above > high:
            return Outcome(bound=-math.inf)
        self._add_revenue_cuts()
        self.model.connectivity.extra_pieces.setub(pieces)
        self.block.goal.setlb(max(above, low))
        outcome = self.session.solve(clock, gap, nodes=nodes)
        if outcome.value is not None:
            values = [v.lb if v.value is None else v.value for v in self.protected]
            self.point = np.array(values, dtype=float).clip(0, 1)
        return outcome

    def round(self) -> np.ndarray:
        """The pattern of the latest solution, which must be the MIP's."""
        self.point = self.point.round()
        return self.point > 0.5

    def _add_revenue_cuts(self) -> None:
        for fmu, inside, subproblem in zip(self.model.fmus, self.inside, self.subproblems, strict=False):
            for cuts, left in (
                (subproblem.lp.optimality_cuts, self.model.revenue[fmu]),
                (subproblem.lp.feasibility_cuts, 0),
            ):
                for cut in cuts:
                    if id(cut) not in self._added:
                        self._added.add(id(cut))
                        right = cut.constant + dot(cut.slope, [self.protected[j] for j in inside])
                        self.model.harvest[fmu].cuts.add(left <= right)

    def price(self) -> bool:
        """Price the harvest where the latest solution overrates it. True if that gave a cut."""
        before, recalled = count_cuts(self.subproblems), False
        for fmu, inside, subproblem in zip(self.model.fmus, self.inside, self.subproblems, strict=False):
            point = self.point[inside]
            tightest = id(min(subproblem.lp.optimality_cuts, key=lambda cut, at=point: cut.at(at), default=None))  # type: ignore[misc]
            if tightest in self._held_back:
                self._held_back.remove(tightest)
                self._added.remove(tightest)
                recalled = True
            elif np.abs(point - point.round()).max() < 1e-6:
                subproblem.relax(point > 0.5)
            elif self.model.revenue[fmu].value is not None:
                subproblem.lp.relax(point, ROUGHER * subproblem.tolerance)
        return recalled or count_cuts(self.subproblems) > before

    def separate(self) -> int:
        """Add the connectivity rows that the latest solution breaks. Returns how many."""
        if not self.separators:
            self.separators = self._new_separators()
        return self.separators[0].separate(1 - self.point) + self.separators[1].separate(self.point)

    def _new_separators(self) -> list[Separator]:
        """One for each side, whose likeliest roots are tied patches and then those deep inside a piece."""
        landscape, block, connectivity = self.model.landscape, self.model.connectivity, self.problem.connectivity
        appeal = slopes(self.problem, self.subproblems, self.point > 0.5)[0] / landscape.area
        around = landscape.graph.matrix @ self.point + OWN_WEIGHT * self.point
        depth = (around / (landscape.graph.matrix.sum(axis=1) + OWN_WEIGHT)).round(1)
        # Road access needs the entries first: then a piece that holds one is rooted at one.
        open_order = np.lexsort((appeal, depth, ~connectivity.must_open, ~landscape.patches["road_entry"].to_numpy()))
        protected_order = np.lexsort((-appeal, -depth, ~connectivity.must_protect))
        return [
            Separator(block.open, [1 - p for p in self.protected], landscape.graph, open_order, self.inherited),
            Separator(block.protected, self.protected, landscape.graph, protected_order, self.inherited),
        ]

    def hand_on(self) -> None:
        """Leave the separations made here to the next search on this graph."""
        if self.separators:
            self.inherited[:] = [made for separator in self.separators for made in separator.worth_keeping()]

    def exclude(self, protected: np.ndarray, harvests: Sequence[HarvestSolution]) -> None:
        """Forbid one pattern, for whose worth the caller answers, and learn from its ``harvests`` by FMU."""
        self.block.excluded.add(dot(np.where(protected, -1, 1), self.protected) >= 1 - protected.sum())
        for d, (subproblem, harvest) in enumerate(zip(self.subproblems, harvests, strict=False)):
            low, high = subproblem.prescriptions.revenue_range()
            if harvest.bound < subproblem.lp.bound(protected[self.inside[d]]) - 1e-8 * (high - low):
                self._limit_revenue(d, protected, harvest.bound)

    def _limit_revenue(self, d: int, protected: np.ndarray, bound: float) -> None:
        """FMU ``d`` earns at most ``bound`` (-inf: it has no schedule) while it protects these patches or more."""
        closed = [self.protected[j] for j in self.inside[d] if protected[j]]
        revenue = list(self.model.revenue.values())[d]
        opened = len(closed) - pyo.quicksum(closed) + 0 * revenue
        self.block.excluded.add(opened >= 1 if bound == -math.inf else revenue <= bound + (revenue.ub - bound) * opened)
