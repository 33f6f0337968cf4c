"""Turn a pattern into a whole plan, and bound what any plan with that pattern could reach."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.harvest.scheduling import Forest, Harvest
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.rule_matrix import ALLOWANCE, RuleMatrix

#: Whether rows outside the matrix allow a pattern, and the revenues if given. None if time ran out.
Judge = Callable[[np.ndarray, np.ndarray | None, Clock], bool | None]
#: The part of the gap that whole sites may take up at first.
SCHEDULE_SHARE = 1 / 8
#: Lowering one FMU's revenue to equal the losses can force another's down. This many such steps are taken.
MOST_STEPS_DOWN = 40


@dataclass(frozen=True)
class Verdict:
    """A pattern's best known plan, a bound on all its plans (-inf: there are none), and each FMU's best harvest."""

    plan: Plan | None = None
    bound: float = -math.inf
    harvests: Sequence[Harvest] = field(default_factory=list)


class Appraiser:
    """Appraises the patterns of one problem. With ``withhold``, a company may be made to earn less than it could."""

    def __init__(
        self, rules: RuleMatrix, forests: Sequence[Forest], withhold: bool = True, judge: Judge | None = None
    ) -> None:
        self.rules, self.forests, self.withhold, self.judge = rules, forests, withhold, judge
        self.fmus = rules.landscape.fmus

    def appraise(self, protected: np.ndarray, clock: Clock, gap: float, effort: int) -> Verdict:
        """The verdict on a pattern after ``effort`` attempts to bring each schedule within ``gap``."""
        rules = self.rules
        if self._breaks_ties(protected) or (rules.excess(rules.features(protected))[~rules.has_revenue] > 0).any():
            return Verdict()
        if self.judge and self.judge(protected, None, clock) is False:
            return Verdict()
        own = [protected[rules.fmu == d] for d in range(len(self.forests))]
        needed = rules.needed(rules.features(protected))
        best = [forest.earn(needed[d], own[d], clock, gap, effort) for d, forest in enumerate(self.forests)]
        if any(harvest.bound == -math.inf for harvest in best):
            return Verdict(harvests=best)

        bound = self._bound(protected, best)
        harvests, forced = list(best), True
        for _ in range(MOST_STEPS_DOWN):
            if any(harvest.choice is None for harvest in harvests):
                break
            features = rules.features(protected, [harvest.revenue for harvest in harvests])
            if (rules.excess(features) <= 0).all():
                if self.judge and not self.judge(protected, features[rules.revenue], clock):
                    break
                choices = {f: h.choice for f, h in zip(self.fmus, harvests, strict=False) if h.choice is not None}
                plan = Plan(protected, rules.value(features), rules.ground.extra_pieces(protected), choices)
                return Verdict(plan, max(bound, plan.value), best)
            ceilings = rules.capped(features)[rules.revenue]
            lowered = np.flatnonzero(ceilings < features[rules.revenue])
            if not self.withhold or not len(lowered):
                break
            # A step down is forced on every plan only while all schedules so far are proved best.
            forced = forced and all(harvest.within(0) for harvest in harvests)
            for d in lowered.tolist():
                harvests[d] = self.forests[d].harvest(own[d], clock, gap, effort, ceilings[d])
            if forced:
                possible = all(harvest.bound > -math.inf for harvest in harvests)
                bound = min(bound, self._bound(protected, harvests)) if possible else -math.inf
        return Verdict(None, bound, best)

    def admit(self, plan: Plan, clock: Clock) -> Plan | None:
        """Another problem's plan, schedules and all, valued by this goal. None if it breaks a row."""
        rules, protected = self.rules, plan.protected
        revenue = [f.prescriptions.earns(plan.choices[fmu]) for f, fmu in zip(self.forests, self.fmus, strict=False)]
        features = rules.features(protected, revenue)
        if not self.withhold or self._breaks_ties(protected) or (rules.excess(features) > 0).any():
            return None
        if self.judge and not self.judge(protected, features[rules.revenue], clock):
            return None
        return Plan(protected, rules.value(features), plan.extra_pieces, plan.choices)

    def _breaks_ties(self, protected: np.ndarray) -> bool:
        ground = self.rules.ground
        return bool(np.where(protected, ground.must_open, ground.must_protect).any())

    def _bound(self, protected: np.ndarray, harvests: Sequence[Harvest]) -> float:
        """The most that the goal can be when each FMU's revenue is at most its harvest's bound."""
        rules = self.rules
        high = rules.capped(rules.features(protected, [harvest.bound for harvest in harvests]))
        floors = rules.lowest[rules.revenue]
        if harvests and not self.withhold:
            floors = np.maximum(floors, [harvest.revenue for harvest in harvests])
        low = rules.features(protected, floors)
        too_low = high < low - 10 * ALLOWANCE * (rules.highest - rules.lowest)
        if (
            too_low.any()
            or (np.minimum(rules.rows * low, rules.rows * high).sum(axis=1) > rules.limits + ALLOWANCE).any()
        ):
            return -math.inf
        return rules.constant + float(np.maximum(rules.goal * low, rules.goal * high).sum())
