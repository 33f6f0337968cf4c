"""``min_undisturbed`` as a lazy constraint on the leader's choice in the Stackelberg games, problems 2, 4 and 6.

The rule does not change the responses. It only rules out some *choices*, each of one level for every FMU.

A choice disturbs the sum of what its responses disturb alone, less the overlap of their buffers along the borders. A
knapsack row for each period that allows for the largest possible overlap is therefore a relaxation, and one that allows
for none is a restriction. The choices in between are measured one by one, and excluded by no-good cuts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.footprint.limits import Footprint, FootprintLimit
from caribou_game.model.base import dot, goal_range
from caribou_game.results.grid import Response
from caribou_game.solving.game.responses import Level
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.undisturbed.indirect.cutting_planes import solve_with_cuts

#: One pair of an FMU and a level for each FMU, in sorted order.
LevelChoice = tuple[Level, ...]
#: Each no-good cut costs a MIP, which grows with the patches. So the cuts times the patches are limited to this.
CUTS_TIMES_PATCHES = 50_000
#: The limit on the cuts stays between these two, whatever the number of patches.
FEWEST_CUTS, MOST_CUTS = 20, 500
#: Buffers are measured on scan lines, so their areas may fail to add up by this share of the range.
SAMPLING_ERROR = 5e-4


class ResponseFootprints:
    """What the companies' responses disturb, by period and as shares of the range. Nothing is measured twice."""

    def __init__(self, footprint: Footprint) -> None:
        self.footprint = footprint
        self._responses: dict[Level, Response] = {}
        self._added: dict[LevelChoice, np.ndarray] = {}
        self._overlaps: dict[LevelChoice, np.ndarray] = {}

    def include(self, responses: Iterable[Response]) -> None:
        """Make these responses known. Measurements are dropped if a longer search has changed a known harvest."""
        for response in responses:
            earlier = self._responses.get((response.fmu, response.level), response)
            if not (np.array_equal(earlier.cuts, response.cuts) and np.array_equal(earlier.splits, response.splits)):
                self._added.clear()
                self._overlaps.clear()
            self._responses[response.fmu, response.level] = response

    def added(self, choice: LevelChoice) -> np.ndarray:
        """What the responses to the levels of some or all FMUs disturb together."""
        if choice not in self._added:
            self._added[choice] = self.footprint.measure.added_by(self._recently_cut(choice))
        return self._added[choice]

    def largest_overlap(self, levels: LevelChoice) -> np.ndarray:
        """The most by which a choice among ``levels`` can disturb less than its responses do apart.

        Overlap grows with the harvests, so it is largest if each FMU makes the cuts of all its responses at once.
        """
        if levels not in self._overlaps:
            measure = self.footprint.measure
            widest = [
                np.max([self._recently_cut([level]) for level in levels if level[0] == fmu], axis=0)
                for fmu in self.footprint.fmus
            ]
            overlap = sum(map(measure.added_by, widest)) - measure.added_by(np.sum(widest, axis=0))
            has_buffers = measure.layout.shapes is not None
            self._overlaps[levels] = np.maximum(overlap, 0) + SAMPLING_ERROR * has_buffers
        return self._overlaps[levels]

    def _recently_cut(self, levels: Iterable[Level]) -> np.ndarray:
        responses = [self._responses[level] for level in levels]
        harvests = {r.fmu: self.footprint.prescriptions[r.fmu].unpack(r.cuts, r.splits) for r in responses}
        return self.footprint.recently_cut(harvests)


class UndisturbedConstraint:
    """The lazy constraint for ``limit``. Its cuts, and the limit on their number, span all the models it serves."""

    def __init__(self, limit: FootprintLimit, footprints: ResponseFootprints) -> None:
        self.limit, self.footprints = limit, footprints
        #: The choices that were found to break the rule, in the order found.
        self.excluded: list[LevelChoice] = []
        patches = len(limit.footprint.measure.patch_ha)
        self.most_cuts = min(max(CUTS_TIMES_PATCHES // patches, FEWEST_CUTS), MOST_CUTS)

    def allows(self, choice: LevelChoice) -> bool:
        """Whether a choice keeps the rule."""
        return self.limit.fits(self.footprints.added(choice))

    def enforce(
        self, model: Any, responses: Sequence[Response], solve: Callable[[], SearchResult], any_plan: bool
    ) -> SearchResult:
        """What ``solve`` finds among the choices that keep the rule. The model's variables are left at that plan."""
        self.footprints.include(responses)
        self.excluded = [choice for choice in self.excluded if not self.allows(choice)]
        problem = _LeaderProblem(self, model, solve)
        found = solve_with_cuts(problem, problem.solve_relaxation(), gap=0.0, any_plan=any_plan)
        problem.restore(found.incumbent)
        return found


class _LeaderProblem:
    """One of the leader's models as a :class:`CuttingPlaneProblem`. ``solve`` solves it as it stands."""

    def __init__(self, constraint: UndisturbedConstraint, model: Any, solve: Callable[[], SearchResult]) -> None:
        self.constraint, self.model, self.solve = constraint, model, solve
        #: Each plan found, with the values that the model's variables had for it.
        self._solutions: list[tuple[Plan, list[tuple[Any, float | None]]]] = []

    @property
    def may_go_on(self) -> bool:
        return len(self.constraint.excluded) <= self.constraint.most_cuts  # ``solve`` itself obeys a time limit

    def solve_relaxation(self) -> SearchResult:
        return self._solve_with_rows(allow_overlap=True)

    def cut_off(self, plan: Plan) -> bool:
        choice = tuple(sorted(level for level, chosen in self.model.choose.items() if chosen.value > 0.5))
        if self.constraint.allows(choice):
            return False
        self.constraint.excluded.append(choice)
        return True

    def solve_restriction(self, violating: Plan) -> Plan | None:
        plan = self._solve_with_rows(allow_overlap=False).incumbent
        return None if plan is None or self.cut_off(plan) else plan

    def trivial_bound(self) -> float:
        return goal_range(self.model)[1]

    def restore(self, plan: Plan | None) -> None:
        """Put back the values that gave ``plan``."""
        for variable, value in next((values for found, values in self._solutions if found is plan), []):
            variable.set_value(value, skip_validation=True)

    def _solve_with_rows(self, allow_overlap: bool) -> SearchResult:
        model = self.model
        model.undisturbed = pyo.ConstraintList()
        if self.constraint.excluded:  # until a choice has broken the rule, the responses need not be measured
            self._add_knapsack_rows(allow_overlap)
            for choice in self.constraint.excluded:
                if all(level in model.choose for level in choice):
                    model.undisturbed.add(sum(model.choose[level] for level in choice) <= len(choice) - 1)
        try:
            found = self.solve()
        finally:
            model.del_component("undisturbed")
        if found.incumbent is not None:
            values = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
            self._solutions.append((found.incumbent, values))
        return found

    def _add_knapsack_rows(self, allow_overlap: bool) -> None:
        """For each period, limit the sum of what the chosen responses disturb alone. The rows are in percent."""
        model, footprints, allowance = self.model, self.constraint.footprints, self.constraint.limit.allowance
        levels = tuple(model.choose)
        alone = np.array([footprints.added((level,)) for level in levels])
        if allow_overlap:
            allowance = allowance + footprints.largest_overlap(levels)
        for period in np.flatnonzero(np.isfinite(allowance)):
            model.undisturbed.add(dot(100 * alone[:, period], model.choose.values()) <= 100 * allowance[period] + 1e-6)
