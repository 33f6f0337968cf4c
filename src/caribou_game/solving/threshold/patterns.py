"""The rule where the regulator picks patches and each company then takes its best harvest."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping

import numpy as np
import pyomo.environ as pyo

from caribou_game.landscape.prescriptions import Choice, prescriptions_of
from caribou_game.model.base import Model, goal_range, protected_total
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN
from caribou_game.solving.backend.options import Hook
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.regulator import Regulator
from caribou_game.solving.threshold.rule import Rule

#: Up to this many patches, so many patterns may be excluded one by one, in so many seconds. Beyond, they are too many.
FEW_PATCHES, ROUNDS, PATIENCE = 20, 500, 90.0
#: Attempts at a pattern that leaves less timber open. Each aims below the allowance by this share, as its measure
#: of a patch is rough, and may take as many seconds or three times as long as the problem did without the rule.
ATTEMPTS, MARGIN, SECONDS = 4, 0.02, 10.0


class Patterns:
    """A :class:`Problem` whose plans differ in their patterns alone. ``make`` builds it with a further hook."""

    def __init__(self, rule: Rule, make: Callable[[Hook], Regulator], clock: Clock, started: float) -> None:
        self.rule, self.make, self.clock = rule, make, clock if clock.limited else clock.within(PATIENCE)
        #: Patterns that break the rule, as 1 for protected, -1 for open and 0 where it makes no difference.
        self.failed: list[np.ndarray] = []
        self.rounds = ROUNDS if len(rule.landscape.patches) <= FEW_PATCHES else 0
        self.regulator, self.seconds = make(self._differs), max(SECONDS, 3 * (time.time() - started))

    def relaxed(self) -> SearchResult:
        return with_harvests(self.regulator, self.regulator.search(self.clock), self.clock)

    def exclude(self, plan: Plan) -> bool:
        rule, sides = self.rule, np.where(plan.protected, 1, -1)
        # An FMU whose own harvest is too much condemns its own pattern, whatever the others do.
        alone = [
            f for f, each in plan.choices.items() if self.rounds and not rule.allows(rule.added(rule.cut_by({f: each})))
        ]
        if rule.admits(plan):
            return False
        self.failed += [sides * rule.landscape.in_fmu(fmu) for fmu in alone] or [sides]
        return True

    def restricted(self, broken: Plan) -> Plan | None:
        """Limit the sum, over the open patches, of what each has been seen to disturb."""
        rule, landscape = self.rule, self.rule.landscape
        unprotected = {
            fmu: prescriptions_of(landscape, fmu).unpack(response.cuts, response.splits)
            for fmu, response in self.regulator.unprotected.items()
        }
        plan, weights = broken, self._weights(unprotected)
        for attempt in range(ATTEMPTS):
            # Companies move their harvest to what is left open, so the weights are learnt and each step is longer.
            weights = np.maximum(weights, self._weights(plan.choices))
            step = (rule.fitting(rule.last_failure) * (1 - MARGIN)) ** (attempt + 1)
            limit = weights[~plan.protected].sum() * step
            if limit < self._least(weights) or self.clock.expired:
                break

            def leaves_less_open(model: Model, weights: np.ndarray = weights, limit: float = limit) -> None:
                model.undisturbed = pyo.Constraint(expr=protected_total(model, weights) >= weights.sum() - limit)

            regulator = self.make(leaves_less_open)
            found = regulator.search(self.clock.share(0.5).within(self.seconds), FIRST_PLAN)
            if (latest := with_harvests(regulator, found, self.clock).incumbent) is None:
                break
            if not self.exclude(plan := latest):
                return plan
        return None

    def ceiling(self) -> float:
        return goal_range(self.regulator.build(self.rule.landscape, "decomposed"))[1]

    def _differs(self, model: Model) -> None:
        model.undisturbed = pyo.ConstraintList()
        for sides in self.failed:
            model.undisturbed.add(protected_total(model, sides) <= int((sides > 0).sum()) - 1)

    def _weights(self, choices: Mapping[str, Choice]) -> np.ndarray:
        """By patch, the percentage of the range that a harvest disturbs in it, on average over the periods."""
        rule, landscape = self.rule, self.rule.landscape
        after, before = rule.measure.shares_with(rule.cut_by(choices)), rule.measure.without_harvest
        added = (after.patch_human + after.patch_fire - before.patch_human - before.patch_fire)[:, rule.ruled]
        return 100 * added.mean(axis=1).clip(0) * landscape.area / landscape.area.sum()

    def _least(self, weights: np.ndarray) -> float:
        """The least weight that the area rule leaves open, even if patches could be split and need not connect."""
        landscape = self.rule.landscape
        order = np.argsort(weights / landscape.area)
        opened = (1 - landscape.settings.band(self.regulator.target)[1]) * landscape.area.sum()
        return float(np.interp(opened, np.r_[0, landscape.area[order].cumsum()], np.r_[0, weights[order].cumsum()]))


def with_harvests(regulator: Regulator, found: SearchResult, clock: Clock) -> SearchResult:
    """What was found, with a schedule for every FMU."""
    return found if found.incumbent is None else regulator.complete(found, clock).found
