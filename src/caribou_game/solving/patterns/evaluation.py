"""Evaluate a master problem's solution by solving its integer subproblems.

In goes a pattern, and each FMU gets a harvest schedule on the patches left open. Out come a plan, if one was found, and
an upper bound on every plan with that pattern.

The subproblems are independent unless a constraint caps revenue, as does the rule that all companies lose an equal
share of it. An FMU that earns too much is then solved again under a ceiling, so that it *withholds* timber, until all
the constraints hold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.harvest.subproblem import HarvestSolution, HarvestSubproblem
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE, PatternProblem

#: Checks a pattern, and the revenues if given, against the model's constraints on variables other than the features.
#: It returns whether they can be met, or None if time ran out.
ModelCheck = Callable[[np.ndarray, np.ndarray | None, Clock], bool | None]
#: Lowering one FMU's revenue to make the losses equal can force another's down. At most this many such steps are taken.
MOST_STEPS_DOWN = 40


@dataclass(frozen=True)
class Evaluation:
    """What is known about one pattern. The defaults say that it is infeasible."""

    #: The best plan found with the pattern.
    incumbent: Plan | None = None
    #: An upper bound on all plans with the pattern.
    bound: float = -math.inf
    #: By FMU, its best harvest without any ceiling. It is empty if no subproblem was solved.
    harvests: Sequence[HarvestSolution] = field(default_factory=list)


class PatternEvaluator:
    """Evaluates the patterns of one problem. With ``withhold``, a company may be made to earn less than it could."""

    def __init__(
        self,
        problem: PatternProblem,
        subproblems: Sequence[HarvestSubproblem],
        withhold: bool = True,
        model_check: ModelCheck | None = None,
    ) -> None:
        self.problem = problem
        self.subproblems = subproblems
        self.withhold = withhold
        self.model_check = model_check
        self.fmus = problem.landscape.fmus
        #: Of the plans evaluated, the one with the fewest extra pieces, and then the highest bound on its pattern.
        self.most_promising: Plan | None = None
        self._its_rank = (-math.inf, -math.inf)

    def evaluate(self, protected: np.ndarray, clock: Clock, gap: float, attempts: int) -> Evaluation:
        """Evaluate a pattern, with up to ``attempts`` to bring each FMU's schedule within ``gap``."""
        problem = self.problem
        if self._is_infeasible_whatever_is_earned(protected, clock):
            return Evaluation()
        fmu_patterns = [protected[problem.fmu == d] for d in range(len(self.subproblems))]
        revenue_floors = problem.needed(problem.features(protected))
        best_harvests = [
            subproblem.earn(revenue_floors[d], fmu_patterns[d], clock, gap, attempts)
            for d, subproblem in enumerate(self.subproblems)
        ]
        if any(harvest.bound == -math.inf for harvest in best_harvests):
            return Evaluation(harvests=best_harvests)

        bound = self._bound(protected, best_harvests)
        harvests = list(best_harvests)
        ceilings_are_valid = True
        for _ in range(MOST_STEPS_DOWN):
            if any(harvest.choice is None for harvest in harvests):
                break
            features = problem.features(protected, [harvest.revenue for harvest in harvests])
            if (problem.excess(features) <= 0).all():
                is_allowed = self.model_check is None or self.model_check(protected, features[problem.revenue], clock)
                if is_allowed is False and not self.withhold and all(harvest.within(0) for harvest in harvests):
                    return Evaluation(harvests=best_harvests)  # these are the only revenues that the pattern can have
                if not is_allowed:
                    break
                choices = {f: h.choice for f, h in zip(self.fmus, harvests, strict=False) if h.choice is not None}
                plan = Plan(protected, problem.value(features), problem.connectivity.extra_pieces(protected), choices)
                bound = max(bound, plan.value)
                if (rank := (-plan.extra_pieces, bound)) > self._its_rank:
                    self.most_promising, self._its_rank = plan, rank
                return Evaluation(plan, bound, best_harvests)

            ceilings = problem.capped(features)[problem.revenue]
            earning_too_much = np.flatnonzero(ceilings < features[problem.revenue])
            if not self.withhold or not len(earning_too_much):
                break
            # The ceilings hold for every plan, and so give a bound, only while all schedules so far are optimal.
            ceilings_are_valid = ceilings_are_valid and all(harvest.within(0) for harvest in harvests)
            for d in earning_too_much.tolist():
                harvests[d] = self.subproblems[d].harvest(fmu_patterns[d], clock, gap, attempts, ceilings[d])
            if ceilings_are_valid:
                may_be_feasible = all(harvest.bound > -math.inf for harvest in harvests)
                bound = min(bound, self._bound(protected, harvests)) if may_be_feasible else -math.inf
        return Evaluation(None, bound, best_harvests)

    def admit(self, plan: Plan, clock: Clock) -> Plan | None:
        """Value another problem's plan by this problem's objective. Return None if it is infeasible here."""
        problem, protected = self.problem, plan.protected
        if not self.withhold:  # its schedules are not known to earn all that they could
            return None
        revenues = [
            subproblem.prescriptions.earns(plan.choices[fmu])
            for subproblem, fmu in zip(self.subproblems, self.fmus, strict=False)
        ]
        features = problem.features(protected, revenues)
        if self._changes_a_fixed_patch(protected) or (problem.excess(features) > 0).any():
            return None
        if self.model_check and not self.model_check(protected, features[problem.revenue], clock):
            return None
        return replace(plan, value=problem.value(features), revenue_bound=math.inf)

    def _is_infeasible_whatever_is_earned(self, protected: np.ndarray, clock: Clock) -> bool:
        problem = self.problem
        if self._changes_a_fixed_patch(protected):
            return True
        if (problem.excess(problem.features(protected))[~problem.has_revenue] > 0).any():
            return True
        return self.model_check is not None and self.model_check(protected, None, clock) is False

    def _changes_a_fixed_patch(self, protected: np.ndarray) -> bool:
        connectivity = self.problem.connectivity
        return bool(np.where(protected, connectivity.must_open, connectivity.must_protect).any())

    def _bound(self, protected: np.ndarray, harvests: Sequence[HarvestSolution]) -> float:
        """Bound the objective by interval arithmetic, with each FMU's revenue at most its harvest's bound.

        The result is -inf if no revenues within those intervals meet the constraints.
        """
        problem = self.problem
        least_revenues = problem.lowest[problem.revenue]
        if harvests and not self.withhold:
            least_revenues = np.maximum(least_revenues, [harvest.revenue for harvest in harvests])
        low = problem.features(protected, least_revenues)
        high = problem.capped(problem.features(protected, [harvest.bound for harvest in harvests]))

        interval_is_empty = high < low - 10 * FEASIBILITY_TOLERANCE * (problem.highest - problem.lowest)
        least_activity = np.minimum(problem.rows * low, problem.rows * high).sum(axis=1)
        if interval_is_empty.any() or (least_activity > problem.limits + FEASIBILITY_TOLERANCE).any():
            return -math.inf
        return problem.constant + float(np.maximum(problem.goal * low, problem.goal * high).sum())
