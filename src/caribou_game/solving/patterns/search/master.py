"""The Benders master problem, a Pyomo model with a binary per patch and a revenue per FMU.

It takes the ``decomposed`` formulation of a problem and the FMUs' harvest subproblems. Solved as an LP or a MIP, it
gives an upper bound on the objective and a pattern to try next.

Three families of cuts tighten the master:

* Benders optimality and feasibility cuts from the subproblems' LP relaxations (``generate_benders_cuts``).
* Vertex-separator inequalities, which enforce connectivity (``separate``).
* No-good cuts and logic-based Benders cuts for patterns whose integer harvest has been evaluated (``exclude``).
"""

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
from caribou_game.solving.patterns.search.annealing import marginal_effects
from caribou_game.solving.patterns.search.separators import Separation, Separator

#: A new master starts with each FMU's first optimality cut and this many of its latest. The others wait in a pool.
INITIAL_CUTS = 12
#: At a fractional pattern, a subproblem is solved to a tolerance this many times looser than at an integer one.
FRACTIONAL_TOLERANCE_FACTOR = 4
#: In the mean protection over a patch and its neighbours, the patch itself counts as this many neighbours.
CENTRE_WEIGHT = 3


class MasterProblem:
    """The master problem and its solver session. Every cut is valid for all solutions whose pattern is not excluded.

    ``inherited`` holds the vertex separators from earlier solves on the same graph. ``save_separators`` updates it in
    place.
    """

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
        self.patches_of_fmu = [np.flatnonzero(problem.fmu == d) for d in range(len(subproblems))]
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
        # The ids of the cuts not to be added: those already in the master, and those that wait in the pool.
        self._added_or_pooled = {
            id(cut) for subproblem in subproblems for cut in subproblem.lp.optimality_cuts[1:-INITIAL_CUTS]
        }
        self._cut_pool = set(self._added_or_pooled)
        #: The value of each patch's protection variable in the latest solution.
        self.point = np.zeros(len(self.protected))

    def solve(
        self, clock: Clock, pieces: int, above: float = -math.inf, gap: float = 0.0, nodes: int | None = None
    ) -> Outcome:
        """Maximise the objective and store the solution in ``point``.

        ``pieces`` limits the extra pieces. ``above`` is an objective cutoff, ``gap`` the relative MIP gap and ``nodes``
        a limit on branch-and-bound nodes.
        """
        low, high = self.problem.goal_range
        if above > high:
            return Outcome(bound=-math.inf)
        self._add_benders_cuts()
        self.model.connectivity.extra_pieces.setub(pieces)
        self.block.goal.setlb(max(above, low))
        outcome = self.session.solve(clock, gap, nodes=nodes)
        if outcome.value is not None:
            values = [v.lb if v.value is None else v.value for v in self.protected]
            self.point = np.array(values, dtype=float).clip(0, 1)
        return outcome

    def round(self) -> np.ndarray:
        """Return the latest solution as a Boolean pattern. That solution must come from the MIP and not the LP."""
        self.point = self.point.round()
        return self.point > 0.5

    def _add_benders_cuts(self) -> None:
        """Add the subproblems' optimality and feasibility cuts that are neither in the master nor in the pool."""
        for fmu, inside, subproblem in zip(self.model.fmus, self.patches_of_fmu, self.subproblems, strict=False):
            for cuts, left in (
                (subproblem.lp.optimality_cuts, self.model.revenue[fmu]),
                (subproblem.lp.feasibility_cuts, 0),
            ):
                for cut in cuts:
                    if id(cut) not in self._added_or_pooled:
                        self._added_or_pooled.add(id(cut))
                        right = cut.constant + dot(cut.slope, [self.protected[j] for j in inside])
                        self.model.harvest[fmu].cuts.add(left <= right)

    def generate_benders_cuts(self) -> bool:
        """Generate Benders cuts at the latest solution, and return whether the next solve will have a new one.

        If an FMU's tightest known cut is in the pool, that cut is used and its subproblem is not solved.
        """
        cuts_before = count_cuts(self.subproblems)
        taken_from_pool = False
        for fmu, inside, subproblem in zip(self.model.fmus, self.patches_of_fmu, self.subproblems, strict=False):
            point = self.point[inside]
            tightest = id(min(subproblem.lp.optimality_cuts, key=lambda cut, at=point: cut.at(at), default=None))  # type: ignore[misc]
            if tightest in self._cut_pool:
                self._cut_pool.remove(tightest)
                self._added_or_pooled.remove(tightest)
                taken_from_pool = True
            elif np.abs(point - point.round()).max() < 1e-6:
                subproblem.relax(point > 0.5)
            elif self.model.revenue[fmu].value is not None:
                subproblem.lp.relax(point, FRACTIONAL_TOLERANCE_FACTOR * subproblem.tolerance)
        return taken_from_pool or count_cuts(self.subproblems) > cuts_before

    def separate(self) -> int:
        """Add the vertex-separator inequalities that the latest solution violates, and return their number."""
        if not self.separators:
            self.separators = self._new_separators()
        return self.separators[0].separate(1 - self.point) + self.separators[1].separate(self.point)

    def _new_separators(self) -> list[Separator]:
        """Create the separation routines of the open and the protected patches.

        Each needs an order of the patches, and its cuts are strongest if the first patches do end up on its side. So
        patches fixed to the side come first, then those whose neighbourhood is mostly on it in the latest solution.
        Ties are broken by what the objective gains per hectare.
        """
        landscape, block, connectivity = self.model.landscape, self.model.connectivity, self.problem.connectivity
        gain_per_hectare = marginal_effects(self.problem, self.subproblems, self.point > 0.5)[0] / landscape.area
        weighted_protection = landscape.graph.matrix @ self.point + CENTRE_WEIGHT * self.point
        local_protection = (weighted_protection / (landscape.graph.matrix.sum(axis=1) + CENTRE_WEIGHT)).round(1)
        # Road entries come before all else, so that an open component that holds an entry has an entry as its root.
        open_order = np.lexsort(
            (gain_per_hectare, local_protection, ~connectivity.must_open, ~landscape.patches["road_entry"].to_numpy())
        )
        protected_order = np.lexsort((-gain_per_hectare, -local_protection, ~connectivity.must_protect))
        return [
            Separator(block.open, self.protected, landscape.graph, open_order, self.inherited),
            Separator(block.protected, self.protected, landscape.graph, protected_order, self.inherited),
        ]

    def save_separators(self) -> None:
        """Store the vertex separators in ``inherited``, for the next solve on this graph to reuse."""
        if self.separators:
            self.inherited[:] = [cut for separator in self.separators for cut in separator.worth_keeping()]

    def exclude(self, protected: np.ndarray, harvests: Sequence[HarvestSolution]) -> None:
        """Add a no-good cut that forbids one pattern. Later bounds omit that pattern, so the caller must bound it.

        ``harvests`` holds each FMU's integer solution at the pattern. Where its bound is below that of the optimality
        cuts, a logic-based Benders cut is added too.
        """
        self.block.excluded.add(dot(np.where(protected, -1, 1), self.protected) >= 1 - protected.sum())
        for d, (subproblem, harvest) in enumerate(zip(self.subproblems, harvests, strict=False)):
            low, high = subproblem.prescriptions.revenue_range()
            if harvest.bound < subproblem.lp.bound(protected[self.patches_of_fmu[d]]) - 1e-8 * (high - low):
                self._add_integer_cut(d, protected, harvest.bound)

    def _add_integer_cut(self, d: int, protected: np.ndarray, bound: float) -> None:
        """Limit FMU ``d`` to a revenue of ``bound`` unless it opens a patch that ``protected`` protects.

        This is valid because protecting more never raises revenue. A ``bound`` of -inf means that there is no feasible
        schedule, so one of those patches must be opened.
        """
        closed = [self.protected[j] for j in self.patches_of_fmu[d] if protected[j]]
        revenue = list(self.model.revenue.values())[d]
        opened = len(closed) - pyo.quicksum(closed) + 0 * revenue  # an expression even if none is closed
        self.block.excluded.add(opened >= 1 if bound == -math.inf else revenue <= bound + (revenue.ub - bound) * opened)
