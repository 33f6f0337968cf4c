"""The harvest subproblem of an FMU that must keep its own undisturbed share (``min_fmu_undisturbed``).

A pattern goes in, and an incumbent schedule and a bound come out, as for any harvest subproblem. The schedule without
the rule is tried first. If it breaks the rule, a small FMU is solved as a MIP. Otherwise annealing gives the schedule
and Lagrangian relaxation the bound. The Benders cuts are those without the rule, which stay valid.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.landscape.prescriptions import Choice
from caribou_game.solving.backend.clock import HURRIED_SHARE, Clock
from caribou_game.solving.backend.sizes import has_small_harvest
from caribou_game.solving.harvest.subproblem import QUICK, THOROUGH, HarvestSolution, HarvestSubproblem
from caribou_game.solving.undisturbed.effort import FIRST_NODES


class LimitedSubproblem(HarvestSubproblem):
    """The subproblem under ``limit``. ``without_rule`` is the ordinary one, whose LP and cuts it shares."""

    def __init__(self, without_rule: HarvestSubproblem, limit: FootprintLimit) -> None:
        super().__init__(without_rule.prescriptions, without_rule.options)
        self.without_rule, self.limit, self.lp = without_rule, limit, without_rule.lp
        self.fmu = self.prescriptions.unit.fmus[0]
        self.is_small = has_small_harvest(self.prescriptions.unit)

    def harvest(
        self, protected: np.ndarray, clock: Clock, gap: float, effort: int, ceiling: float = math.inf
    ) -> HarvestSolution:
        """Maximise revenue under the rule, up to ``ceiling``. A later call with more ``effort`` resumes the search."""
        key = (protected.tobytes(), ceiling)
        best = self._incumbents.get(key) or self._improved(HarvestSolution(), self.prescriptions.untouched, ceiling)
        if not best.within(gap) and best.attempts < effort:
            ample_time = clock.share(HURRIED_SHARE)
            relaxed = self.without_rule.harvest(protected, clock, gap, effort, ceiling)
            best = self._improved(best, relaxed.choice, ceiling, relaxed.bound)
            if relaxed.revenue > best.revenue and not best.within(gap) and effort >= QUICK:
                best = self._search(best, protected, clock, gap, effort, ceiling)
            if not ample_time.expired:  # otherwise the clock may have cut a step short, so a later call tries again
                best = replace(best, attempts=effort)
            self._incumbents[key] = best
        if best.choice is not None and ceiling == math.inf:
            self.shortfall = self.lp.bound(protected) - best.revenue
        return best

    def earn(self, needed: float, protected: np.ndarray, clock: Clock, gap: float, effort: int) -> HarvestSolution:
        """Call :meth:`harvest`, and with no gap if the revenue ``needed`` lies between its incumbent and its bound."""
        # A floor on revenue asks for a tie with an annealed schedule, which a second run would meet only by chance.
        best = self.harvest(protected, clock, gap, effort if self.is_small or needed == -math.inf else QUICK - 1)
        if best.revenue < needed <= best.bound and self.is_small:
            best = self._incumbents[protected.tobytes(), math.inf] = self._search(best, protected, clock, 0.0, effort)
        return best

    def _search(
        self,
        best: HarvestSolution,
        protected: np.ndarray,
        clock: Clock,
        gap: float,
        effort: int,
        ceiling: float = math.inf,
    ) -> HarvestSolution:
        """Improve on ``best`` by the methods that know the rule."""
        self.costly_attempts += 1
        if self.is_small:
            from caribou_game.solving.undisturbed.harvests.mip import best_harvests

            nodes = FIRST_NODES * 10 ** min(max(effort - THOROUGH + 1, 0), 4)
            unit, options = self.prescriptions.unit, self.options.replace(gap=gap)
            choices, bound = best_harvests(unit, [self.limit], protected, options, clock, nodes, ceiling)
            best = self._improved(best, None if choices is None else choices[self.fmu], ceiling, bound)
        if best.within(gap) or best.attempts >= QUICK:  # annealing gains little from a second run
            return best
        return self._anneal(best, protected, clock, ceiling)

    def _anneal(self, best: HarvestSolution, protected: np.ndarray, clock: Clock, ceiling: float) -> HarvestSolution:
        from caribou_game.solving.undisturbed.harvests.planner import HarvestPlanner

        planner = HarvestPlanner.for_revenue(self.prescriptions.unit, [self.limit], self.options, ceiling)
        prices = planner.price(protected, clock)
        plan = planner.plan(protected, prices, clock)
        bound = (prices if prices.is_proof else planner.price(protected, clock, for_bound=True)).bound.at(protected)
        return self._improved(best, None if plan is None else plan.choices[self.fmu], ceiling, bound)

    def _improved(
        self, best: HarvestSolution, choice: Choice | None, ceiling: float, bound: float = math.inf
    ) -> HarvestSolution:
        """``best`` with a proved ``bound``, and with ``choice`` if that keeps every rule and earns more."""
        prescriptions = self.prescriptions
        low, high = prescriptions.revenue_range()
        noise = 1e-9 * (high - low)
        if choice is not None:
            revenue = prescriptions.earns(choice)
            is_better = best.revenue < revenue <= ceiling + noise
            if is_better and prescriptions.allows(choice) and self.limit.allows({self.fmu: choice}):
                best = replace(best, choice=choice, revenue=revenue)
        bound = min(best.bound, bound)
        if bound < low - noise:  # no schedule earns so little, so there is none
            bound = -math.inf
        return replace(best, bound=bound if bound > best.revenue + noise else best.revenue)
