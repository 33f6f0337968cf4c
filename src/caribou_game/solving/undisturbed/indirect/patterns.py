"""``min_undisturbed`` where the regulator picks the patches and each company then takes its best harvest.

That is so in problems 1 and 3, and in problem 5 with ``no_withholding``. The regulator's only means is the pattern. On
a small landscape, no-good cuts exclude the patterns that break the rule one by one. The restriction, which serves at
any size, leaves less of the much-harvested land open.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pyomo.core as pyo

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.landscape.prescriptions import Choice
from caribou_game.model.base import Model, goal_range, protected_total
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN
from caribou_game.solving.backend.options import Hook
from caribou_game.solving.backend.sizes import TINY
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.regulator import Regulator

#: The most times that the relaxation is solved again.
MOST_ROUNDS = 500
#: The most solves of the restriction. Each aims below the allowance by a share, as its weights are estimates.
RESTRICTIONS, UNDERSHOOT = 4, 0.02


class PatternCuts:
    """A :class:`CuttingPlaneProblem` on patterns. ``make`` sets up the problem with a function that adds rows."""

    def __init__(self, limit: FootprintLimit, make: Callable[[Hook], Regulator], clock: Clock) -> None:
        self.limit, self.make, self.clock = limit, make, clock
        #: The patterns that break the rule, by patch: 1 for protected, -1 for open and 0 where it does not matter.
        self._excluded: list[np.ndarray] = []
        self._answers: list[Answer] = []
        self.regulator = make(self._add_no_good_cuts)
        self.landscape = self.regulator.landscape
        self._rounds_left = MOST_ROUNDS if len(self.landscape.patches) <= TINY.patches else 0
        #: By period, what the latest plan to be measured disturbs.
        self.latest_added = np.zeros(len(limit.allowance))

    @property
    def may_go_on(self) -> bool:
        """Whether the limits on effort and time allow another solve of the relaxation."""
        return self._rounds_left > 0 and not self.clock.expired

    def solve_relaxation(self) -> SearchResult:
        """The best pattern that is not yet excluded, with its harvests."""
        self._rounds_left -= 1
        return self._with_harvests(self.regulator, self.regulator.search(self.clock))

    def cut_off(self, plan: Plan) -> bool:
        """If the plan breaks the rule, exclude its pattern and return True."""
        self.latest_added = self.limit.footprint.added(plan.choices)
        if self.limit.fits(self.latest_added):
            return False
        if self._rounds_left:
            signs = np.where(plan.protected, 1, -1)
            # If one company's harvest breaks the rule alone, its part of the pattern fails whatever the others do.
            at_fault = [fmu for fmu, harvest in plan.choices.items() if not self.limit.allows({fmu: harvest})]
            self._excluded += [signs * self.landscape.in_fmu(fmu) for fmu in at_fault] or [signs]
        return True

    def solve_restriction(self, violating: Plan) -> Plan | None:
        """Weigh each patch by the most that it has been seen to disturb, and limit the weight that is left open."""
        prescriptions = self.limit.footprint.prescriptions
        unprotected = self.regulator.unprotected
        weights = self._weights({fmu: prescriptions[fmu].unpack(r.cuts, r.splits) for fmu, r in unprotected.items()})
        plan = violating
        for attempt in range(1, RESTRICTIONS + 1):
            # Companies move their harvest to what is left open, so each attempt takes a longer step than the last.
            weights = np.maximum(weights, self._weights(plan.choices))
            fraction = (self.limit.fitting_fraction(self.latest_added) * (1 - UNDERSHOOT)) ** attempt
            most_open = fraction * weights[~plan.protected].sum()
            if most_open < self._least_open(weights) or self.clock.expired:
                break
            if (latest := self._first_plan(weights, most_open)) is None:
                break
            plan = latest
            if not self.cut_off(plan):
                return plan
        return None

    def answer_with(self, plan: Plan) -> Answer:
        """The answer that a plan came in, which has the gaps and warnings of the very harvests that were measured."""
        return next(answer for answer in self._answers if answer.found.incumbent is plan)

    def trivial_bound(self) -> float:
        """The most that the objective's terms can add up to."""
        return goal_range(self.regulator.build(self.landscape, "decomposed"))[1]

    def _first_plan(self, weights: np.ndarray, most_open: float) -> Plan | None:
        """A plan whose open patches weigh at most ``most_open``."""

        def limit_open_weight(model: Model) -> None:
            model.undisturbed = pyo.Constraint(expr=protected_total(model, weights) >= weights.sum() - most_open)

        regulator = self.make(limit_open_weight)
        return self._with_harvests(regulator, regulator.search(self.clock.share(0.5), FIRST_PLAN)).incumbent

    def _with_harvests(self, regulator: Regulator, found: SearchResult) -> SearchResult:
        if found.incumbent is None:
            return found
        self._answers.append(regulator.complete(found, self.clock))
        return self._answers[-1].found

    def _add_no_good_cuts(self, model: Model) -> None:
        model.undisturbed = pyo.ConstraintList()
        for signs in self._excluded:
            model.undisturbed.add(protected_total(model, signs) <= int((signs > 0).sum()) - 1)

    def _weights(self, harvests: Mapping[str, Choice]) -> np.ndarray:
        """By patch, the percentage of the range that the harvests disturb in it, on average while the rule holds."""
        footprint, area = self.limit.footprint, self.landscape.area
        before = footprint.measure.without_harvest
        after = footprint.measure.shares_with(footprint.recently_cut(harvests))
        added = after.patch_human + after.patch_fire - before.patch_human - before.patch_fire
        return 100 * added[:, self.limit.ruled].mean(axis=1).clip(min=0) * area / area.sum()

    def _least_open(self, weights: np.ndarray) -> float:
        """The least weight that the target leaves open, even if patches could be split and need not connect."""
        area = self.landscape.area
        _, most_protected = self.landscape.settings.band(self.regulator.target)
        lightest_first = np.argsort(weights / area)
        areas, totals = (np.r_[0, amounts[lightest_first].cumsum()] for amounts in (area, weights))
        return float(np.interp((1 - most_protected) * area.sum(), areas, totals))
