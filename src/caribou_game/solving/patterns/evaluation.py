"""Turn a pattern into a whole plan, and bound what any plan with that pattern could reach."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.harvest.subproblem import HarvestSolution, HarvestSubproblem
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.problem import ALLOWANCE, PatternProblem

#: Whether rows outside the matrix allow a pattern, and the revenues if given. None if time ran out.
ModelCheck = Callable[[np.ndarray, np.ndarray | None, Clock], bool | None]
#: Lowering one FMU's revenue to equal the losses can force another's down. This many such steps are taken.
MOST_STEPS_DOWN = 40


@dataclass(frozen=True)
class Evaluation:
    """A pattern's best known plan, a bound on all its plans (-inf: there are none), and each FMU's best harvest."""

    incumbent: Plan | None = None
    bound: float = -math.inf
    harvests: Sequence[HarvestSolution] = field(default_factory=list)


class PatternEvaluator:
    """Appraises the patterns of one problem. With ``withhold``, a company may be made to earn less than it could."""

    def __init__(
        self,
        problem: PatternProblem,
        subproblems: Sequence[HarvestSubproblem],
        withhold: bool = True,
        model_check: ModelCheck | None = None,
    ) -> None:
        self.problem, self.subproblems, self.withhold, self.model_check = problem, subproblems, withhold, model_check
        self.fmus = problem.landscape.fmus

    def evaluate(self, protected: np.ndarray, clock: Clock, gap: float, effort: int) -> Evaluation:
        """The verdict on a pattern after ``effort`` attempts to bring each schedule within ``gap``."""
        problem = self.problem
        if (
            self._breaks_ties(protected)
            or (problem.excess(problem.features(protected))[~problem.has_revenue] > 0).any()
        ):
            return Evaluation()
        if self.model_check and self.model_check(protected, None, clock) is False:
            return Evaluation()
        own = [protected[problem.fmu == d] for d in range(len(self.subproblems))]
        needed = problem.needed(problem.features(protected))
        best = [subproblem.earn(needed[d], own[d], clock, gap, effort) for d, subproblem in enumerate(self.subproblems)]
        if any(harvest.bound == -math.inf for harvest in best):
            return Evaluation(harvests=best)

        bound = self._bound(protected, best)
        harvests, forced = list(best), True
        for _ in range(MOST_STEPS_DOWN):
            if any(harvest.choice is None for harvest in harvests):
                break
            features = problem.features(protected, [harvest.revenue for harvest in harvests])
            if (problem.excess(features) <= 0).all():
                if self.model_check and not self.model_check(protected, features[problem.revenue], clock):
                    break
                choices = {f: h.choice for f, h in zip(self.fmus, harvests, strict=False) if h.choice is not None}
                plan = Plan(protected, problem.value(features), problem.connectivity.extra_pieces(protected), choices)
                return Evaluation(plan, max(bound, plan.value), best)
            ceilings = problem.capped(features)[problem.revenue]
            lowered = np.flatnonzero(ceilings < features[problem.revenue])
            if not self.withhold or not len(lowered):
                break
            # A step down is forced on every plan only while all schedules so far are proved best.
            forced = forced and all(harvest.within(0) for harvest in harvests)
            for d in lowered.tolist():
                harvests[d] = self.subproblems[d].harvest(own[d], clock, gap, effort, ceilings[d])
            if forced:
                possible = all(harvest.bound > -math.inf for harvest in harvests)
                bound = min(bound, self._bound(protected, harvests)) if possible else -math.inf
        return Evaluation(None, bound, best)

    def admit(self, plan: Plan, clock: Clock) -> Plan | None:
        """Another problem's plan, schedules and all, valued by this goal. None if it breaks a row."""
        problem, protected = self.problem, plan.protected
        revenue = [
            f.prescriptions.earns(plan.choices[fmu]) for f, fmu in zip(self.subproblems, self.fmus, strict=False)
        ]
        features = problem.features(protected, revenue)
        if not self.withhold or self._breaks_ties(protected) or (problem.excess(features) > 0).any():
            return None
        if self.model_check and not self.model_check(protected, features[problem.revenue], clock):
            return None
        return Plan(protected, problem.value(features), plan.extra_pieces, plan.choices)

    def _breaks_ties(self, protected: np.ndarray) -> bool:
        connectivity = self.problem.connectivity
        return bool(np.where(protected, connectivity.must_open, connectivity.must_protect).any())

    def _bound(self, protected: np.ndarray, harvests: Sequence[HarvestSolution]) -> float:
        """The most that the goal can be when each FMU's revenue is at most its harvest's bound."""
        problem = self.problem
        high = problem.capped(problem.features(protected, [harvest.bound for harvest in harvests]))
        floors = problem.lowest[problem.revenue]
        if harvests and not self.withhold:
            floors = np.maximum(floors, [harvest.revenue for harvest in harvests])
        low = problem.features(protected, floors)
        too_low = high < low - 10 * ALLOWANCE * (problem.highest - problem.lowest)
        if (
            too_low.any()
            or (np.minimum(problem.rows * low, problem.rows * high).sum(axis=1) > problem.limits + ALLOWANCE).any()
        ):
            return -math.inf
        return problem.constant + float(np.maximum(problem.goal * low, problem.goal * high).sum())
