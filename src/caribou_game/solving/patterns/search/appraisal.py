"""Turn a pattern into a whole plan, and bound what any plan with that pattern could reach."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session
from caribou_game.solving.harvest.scheduling import Forest, Harvest
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.search.rule_matrix import LinearRules


@dataclass(frozen=True)
class Verdict:
    """A pattern's best known plan, a bound on all its plans (-inf: there are none), and each FMU's best harvest."""

    plan: Plan | None = None
    bound: float = -math.inf
    harvests: Sequence[Harvest] = field(default_factory=list)


class Evaluator:
    """Evaluates the patterns of one model. With ``withhold``, a company may be made to earn less than it could."""

    def __init__(
        self, model: Any, rules: LinearRules, forests: Sequence[Forest], options: Options, withhold: bool
    ) -> None:
        self.rules, self.forests, self.options, self.withhold = rules, forests, options, withhold
        self.fmus = list(model.fmus)
        self.inside = [model.landscape.in_fmu(fmu) for fmu in self.fmus]
        # Rows on the user's own variables can be checked only by the solver.
        self.judge = None if rules.complete else Session(model.clone(), options)

    def evaluate(self, protected: np.ndarray, pieces: int, clock: Clock, effort: int) -> Verdict:
        """The verdict on a pattern with ``pieces`` extra pieces, after ``effort`` attempts at each schedule."""
        rules, gap = self.rules, self.options.gap / 8
        features = rules.features(protected, np.zeros(len(self.fmus)))
        if self._breaks_bounds(protected) or (rules.excess(features)[~rules.has_revenue] > 0).any():
            return Verdict()
        if self.judge and self._ask(protected, None, clock) is False:
            return Verdict()
        own = [protected[inside] for inside in self.inside]
        best = [forest.harvest(part, clock, gap, effort) for forest, part in zip(self.forests, own, strict=False)]
        if any(harvest.bound == -math.inf for harvest in best):
            return Verdict(harvests=best)

        bound = self._bound(protected, best)
        harvests, forced = list(best), True
        for _ in range(40):
            if any(harvest.choice is None for harvest in harvests):
                break
            features = self._features(protected, [harvest.revenue for harvest in harvests])
            if (rules.excess(features) <= 0).all():
                if self.judge and not self._ask(protected, features[rules.revenue], clock):
                    break
                choices = {f: h.choice for f, h in zip(self.fmus, harvests, strict=False) if h.choice is not None}
                plan = Plan(protected, rules.value(features), pieces, choices)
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
        """Another problem's plan, schedules and all, valued by this model's goal. None if it breaks a row."""
        rules, protected = self.rules, plan.protected
        revenue = [f.prescriptions.earns(plan.choices[fmu]) for f, fmu in zip(self.forests, self.fmus, strict=False)]
        features = self._features(protected, revenue)
        if not self.withhold or self._breaks_bounds(protected) or (rules.excess(features) > 0).any():
            return None
        if self.judge and not self._ask(protected, features[rules.revenue], clock):
            return None
        return Plan(protected, rules.value(features), plan.extra_pieces, plan.choices)

    def _breaks_bounds(self, protected: np.ndarray) -> bool:
        return bool(np.where(protected, self.rules.must_open, self.rules.must_protect).any())

    def _features(self, protected: np.ndarray, revenue: Sequence[float]) -> np.ndarray:
        return self.rules.features(protected, np.array(revenue) if revenue else np.zeros(len(self.fmus)))

    def _bound(self, protected: np.ndarray, harvests: Sequence[Harvest]) -> float:
        """The most that the goal can be when each FMU's revenue is at most its harvest's bound."""
        rules = self.rules
        high = rules.capped(self._features(protected, [harvest.bound for harvest in harvests]))
        floors = [forest.prescriptions.revenue_range()[0] for forest in self.forests]
        low = self._features(
            protected,
            floors if self.withhold else [max(h.revenue, f) for h, f in zip(harvests, floors, strict=True)],
        )
        if (high < low - 1e-6).any() or (
            np.minimum(rules.rows * low, rules.rows * high).sum(axis=1) > rules.limits + 1e-6
        ).any():
            return -math.inf
        return rules.constant + float(np.maximum(rules.goal * low, rules.goal * high).sum())

    def _ask(self, protected: np.ndarray, revenue: np.ndarray | None, clock: Clock) -> bool | None:
        """Whether the model's own rows allow the pattern, and the revenues if given. None if time ran out."""
        assert self.judge is not None
        model = self.judge.model
        for variable, value in zip(model.protected.values(), protected, strict=True):
            variable.bounds = (int(value), int(value))
        for d, (fmu, forest) in enumerate(zip(self.fmus, self.forests, strict=False)):
            model.revenue[fmu].bounds = forest.prescriptions.revenue_range() if revenue is None else (revenue[d],) * 2
        outcome = self.judge.solve(clock, 1.0)
        return True if outcome.value is not None else False if outcome.infeasible else None
