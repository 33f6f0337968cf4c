"""The decomposed method's Pyomo model: one binary per patch, tightened by cuts. All bounds come from here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from caribou_game.model.base import dot
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome, Session
from caribou_game.solving.harvest.scheduling import Forest, count_cuts
from caribou_game.solving.patterns.search.local_search import LocalSearch
from caribou_game.solving.patterns.search.rule_matrix import LinearRules
from caribou_game.solving.patterns.search.separators import Separator


class Relaxation:
    """A ``decomposed`` model and its solver. Every row added holds for all plans not yet excluded."""

    def __init__(self, model: Any, rules: LinearRules, forests: Sequence[Forest], options: Options) -> None:
        self.model, self.forests = model, forests
        self.protected = list(model.protected.values())
        self.inside = [np.flatnonzero(model.landscape.in_fmu(fmu)) for fmu in model.fmus]
        model.objective.deactivate()
        search = self.block = model.search = pyo.Block()
        search.goal = pyo.Var()
        search.is_goal = pyo.Constraint(expr=search.goal == model.goal.expr)
        search.objective = pyo.Objective(expr=search.goal, sense=pyo.maximize)
        search.counts = pyo.ConstraintList()
        for signs, limit in rules.counts():
            search.counts.add(dot(signs, self.protected) <= limit)
        search.excluded = pyo.ConstraintList()
        self.session = Session(model, options, proving=True)
        self.separators: list[Separator] = []
        self._added: set[int] = set()
        #: By patch, its value in the latest solution.
        self.point = np.zeros(len(self.protected))

    def solve(
        self, clock: Clock, pieces: int, above: float = -math.inf, gap: float = 0.0, nodes: int | None = None
    ) -> Outcome:
        """Maximise the goal over plans with at most ``pieces`` extra pieces and a goal of ``above`` or more."""
        self._add_revenue_cuts()
        self.model.connectivity.extra_pieces.setub(pieces)
        self.block.goal.setlb(above if above > -math.inf else None)
        outcome = self.session.solve(clock, gap, nodes=nodes)
        if outcome.value is not None:
            self.point = np.array([v.lb if v.value is None else v.value for v in self.protected], dtype=float).clip(
                0, 1
            )
        return outcome

    def _add_revenue_cuts(self) -> None:
        for fmu, inside, forest in zip(self.model.fmus, self.inside, self.forests, strict=False):
            for cuts, left in ((forest.pricer.cuts, self.model.revenue[fmu]), (forest.pricer.supply_cuts, 0)):
                for cut in cuts:
                    if id(cut) not in self._added:
                        self._added.add(id(cut))
                        right = cut.constant + dot(cut.slope, [self.protected[j] for j in inside])
                        self.model.harvest[fmu].cuts.add(left <= right)

    def price(self) -> bool:
        """Price the harvest where the latest solution overrates it. True if that gave a cut."""
        before = count_cuts(self.forests)
        for fmu, inside, forest in zip(self.model.fmus, self.inside, self.forests, strict=False):
            point = self.point[inside]
            if np.abs(point - point.round()).max() < 1e-6:
                forest.relax(point > 0.5)
            elif self.model.revenue[fmu].value is not None:
                forest.pricer.relax(point, 4 * forest.tolerance)
        return count_cuts(self.forests) > before

    def separate(self, local: LocalSearch) -> int:
        """Add the connectivity rows that the latest solution breaks. Returns how many."""
        if not self.separators:
            landscape, block = self.model.landscape, self.model.connectivity
            appeal = local.slopes(self.point > 0.5)[0] / landscape.area
            around = landscape.graph.matrix @ self.point + 3 * self.point
            share = around / (landscape.graph.matrix.sum(axis=1) + 3)
            # Road access needs the entries first: then a piece that holds one is rooted at one.
            open_order = np.lexsort((appeal, share.round(1), ~local.held[0], ~local.entry))
            protected_order = np.lexsort((-appeal, -share.round(1), ~local.held[1]))
            self.separators = [
                Separator(block.open, [1 - p for p in self.protected], landscape.graph, open_order),
                Separator(block.protected, self.protected, landscape.graph, protected_order),
            ]
        return self.separators[0].separate(1 - self.point) + self.separators[1].separate(self.point)

    def exclude(self, protected: np.ndarray) -> None:
        """Forbid one pattern. The caller answers for what it is worth."""
        self.block.excluded.add(dot(np.where(protected, -1, 1), self.protected) >= 1 - protected.sum())

    def limit_revenue(self, d: int, protected: np.ndarray, bound: float) -> None:
        """FMU ``d`` earns at most ``bound`` (-inf: it has no schedule) while it protects these patches or more."""
        closed = [self.protected[j] for j in self.inside[d] if protected[j]]
        revenue = list(self.model.revenue.values())[d]
        opened = len(closed) - pyo.quicksum(closed) + 0 * revenue
        self.block.excluded.add(opened >= 1 if bound == -math.inf else revenue <= bound + (revenue.ub - bound) * opened)
