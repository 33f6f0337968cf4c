"""Plan the harvests of one pattern under footprint limits: anneal, finish and repair.

In go a pattern and the prices of the Lagrangian relaxation. Out comes a plan that keeps every rule, if one is found.
This is a heuristic, and gives no bound.

1. *Anneal.* That places the cuts well, but treats the rows by penalties and cuts only whole sites.
2. *Shrink.* If the schedule ends over a limit, take out the cuts that disturb most until it holds.
3. *Finish.* With the disturbed land fixed, the limits reduce to a list of the cuts that each site may make. The
   ordinary harvest subproblem then meets the timber rules exactly, and splits sites where the settings allow.
4. *Repair.* An FMU may find no schedule in that land, or a poor one. It is then solved with all its cuts allowed,
   under a linear estimate of their footprint. It is held to that harvest while the others are annealed around it, and
   steps 2 to 4 are repeated.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Choice, Prescriptions, parts_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import HEURISTIC, HarvestSubproblem
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.evaluation import ModelCheck, PatternEvaluator
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.problem import PatternProblem
from caribou_game.solving.undisturbed.effort import ITERATIONS, SWEEPS
from caribou_game.solving.undisturbed.harvests.annealing import Annealing
from caribou_game.solving.undisturbed.harvests.lagrangian import DEAR, LagrangianDual, Prices
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme, SideRows
from caribou_game.solving.undisturbed.harvests.schedule import Schedule

#: The most repairs of one schedule, and the share of the first annealing's sweeps that each has.
MOST_REPAIRS, REPAIR_SWEEPS = 3, 0.3
#: The share of the usual iterations and sweeps that a start from good harvests needs.
REPLANNING = 0.5
#: An FMU is repaired if finishing it loses more than this share of the annealed revenue of all.
NOTABLE_LOSS = 0.005
#: The shares of the others' land that are offered in turn to an FMU that has no harvest within its own.
SHARES_TAKEN = (0.0, 0.02, 0.1, 0.4, 1.0)
#: The shares of the time left that the prices and the first annealing may take.
PRICING_SHARE, ANNEALING_SHARE = 0.35, 0.7


class HarvestPlanner:
    """Plans harvests that keep ``limits`` and the rows of ``problem``, and that pass its ``model_check``."""

    def __init__(
        self,
        problem: PatternProblem,
        limits: Sequence[FootprintLimit],
        options: Options,
        model_check: ModelCheck | None = None,
    ) -> None:
        self.problem, self.limits, self.options, self.model_check = problem, limits, options, model_check
        # Rows on the boundary are left to the pattern solver, and to the final check of a plan.
        rows, sides = (table[problem.rows[:, -1] == 0] for table in (problem.rows, problem.limits))
        side_rows = SideRows(-rows[:, : problem.patches], -rows[:, problem.revenue], -sides)
        self.programme = HarvestProgramme(problem.landscape, limits, side_rows)

    @classmethod
    def for_revenue(
        cls, landscape: Landscape, limits: Sequence[FootprintLimit], options: Options, ceiling: float = math.inf
    ) -> HarvestPlanner:
        """The planner of the most revenue up to ``ceiling``, with no rule on the pattern."""
        none_fixed = np.zeros(len(landscape.area), dtype=bool)
        connectivity = ConnectivityConstraints(landscape.graph, none_fixed, none_fixed, free_pieces=(1, 1))
        revenue = np.r_[none_fixed, np.ones(len(landscape.fmus)), 0.0]
        rows = [(revenue, ceiling)] if ceiling < math.inf else []
        return cls(PatternProblem(landscape, connectivity, revenue, rows, has_harvest=True), limits, options)

    def price(self, protected: np.ndarray, clock: Clock, for_bound: bool = False) -> Prices:
        """The prices of one pattern. ``for_bound`` is as in :class:`LagrangianDual`."""
        dual = LagrangianDual(self.programme, ~protected, for_bound)
        return dual.at_pattern(protected, ITERATIONS, clock.share(PRICING_SHARE))

    def plan(
        self,
        protected: np.ndarray,
        prices: Prices,
        clock: Clock,
        repeat: int = 0,
        tell: Callable[[Plan], object] | None = None,
    ) -> Plan | None:
        """The best plan found for a pattern. Each ``repeat`` has another seed, and twice the sweeps of the last.

        ``tell`` is given the best plan so far before each round of repair.
        """
        return self._plan(protected, prices, clock, SWEEPS * 2**repeat, self.options.seed + repeat, tell)

    def replan(self, protected: np.ndarray, start: Mapping[str, Choice], clock: Clock) -> tuple[Plan | None, Prices]:
        """The best plan found, with less effort, from good harvests for nearly the same limits; and the prices."""
        programme = self.programme
        dual = LagrangianDual(programme, ~protected)
        prices = dual.at_pattern(protected, round(REPLANNING * ITERATIONS), clock.share(PRICING_SHARE))
        if prices.dearness > DEAR:
            prices = dual.at_pattern(protected, round(REPLANNING * ITERATIONS), clock.share(PRICING_SHARE))
        followed = prices.followed.copy()
        for fmu, own in programme.sites_of.items():  # a split site starts on its last part
            parts = parts_of(start[fmu]).followed
            followed[own][programme.prescriptions[fmu].site[parts]] = programme.sites.start[own.start] + parts
        prices = dataclasses.replace(prices, followed=followed)
        return self._plan(protected, prices, clock, round(REPLANNING * SWEEPS), self.options.seed), prices

    def _plan(
        self,
        protected: np.ndarray,
        prices: Prices,
        clock: Clock,
        sweeps: int,
        seed: int,
        tell: Callable[[Plan], object] | None = None,
    ) -> Plan | None:
        programme = self.programme
        schedule = Schedule(programme, protected)
        annealing = Annealing(schedule, prices, seed)
        annealing.run(sweeps, clock.share(ANNEALING_SHARE), prices.dearness)

        best = self._best_of(protected, [programme.choices(programme.sites.start[:-1])], None, clock)
        annealed = np.zeros(len(programme.prescriptions))
        for repairs in range(MOST_REPAIRS + 1):
            # An FMU that is held is still measured against what the annealing gave it.
            is_held = np.isin(programme.landscape.fmus, list(schedule.held))
            annealed = np.where(is_held, annealed, programme.revenues(schedule.choices))
            schedule.shrink()
            # A plan is finished even when time is up, as the annealing is lost without it.
            last_clock = Clock(ignores_interrupts=True) if clock.expired else clock
            finished, candidates = self._finish(schedule, last_clock)
            best = self._best_of(protected, [annealing.best_visited, *candidates], best, last_clock)
            if tell is not None and best is not None:
                tell(best)
            earned = {fmu: programme.prescriptions[fmu].earns(choice) for fmu, choice in finished.items()}
            if repairs == MOST_REPAIRS or clock.expired:
                break
            if self._tighten_to_measure(schedule, finished, best):
                continue
            least = dict(zip(programme.prescriptions, annealed - NOTABLE_LOSS * np.abs(annealed).sum(), strict=True))
            failing = [fmu for fmu in least if earned.get(fmu, -math.inf) < least[fmu]]
            if not failing:
                break
            # The poorest come first, so that land which they cannot use passes to those that can.
            for fmu in sorted(failing, key=least.__getitem__):
                self._repair(schedule, fmu, finished.get(fmu), seed + repairs, clock)
            if schedule.is_movable.any():
                annealing.run(round(REPAIR_SWEEPS * sweeps), clock.share(ANNEALING_SHARE))
        bound = prices.bound.at(protected) if prices.is_proof else math.inf
        return best and dataclasses.replace(best, seeks_revenue=True, revenue_bound=bound)

    def _finish(self, schedule: Schedule, clock: Clock) -> tuple[dict[str, Choice], list[dict[str, Choice]]]:
        """By FMU that has one, its best harvest in the schedule's land; and the sets of harvests worth checking.

        Rows that cap revenue can forbid the best harvests, so harvests that withhold timber are among the latter.
        """
        programme, allowed = self.programme, schedule.allowed_cuts()
        subproblems = {
            fmu: HarvestSubproblem(Prescriptions(own.unit, allowed[programme.sites_of[fmu]]), self.options)
            for fmu, own in programme.prescriptions.items()
        }

        def renumbered(fmu: str, choice: Choice) -> Choice:
            restricted = subproblems[fmu].prescriptions
            return programme.prescriptions[fmu].unpack(restricted.pack(choice), restricted.pack_splits(choice))

        evaluator = PatternEvaluator(self.problem, list(subproblems.values()), model_check=self.model_check)
        evaluation = evaluator.evaluate(schedule.protected, clock, self.options.gap / 8, HEURISTIC)
        annealed = schedule.choices
        best = {fmu: choice for fmu, choice in annealed.items() if programme.prescriptions[fmu].allows(choice)}
        for (fmu, own), harvest in zip(programme.prescriptions.items(), evaluation.harvests, strict=False):
            if harvest.choice is not None and (fmu not in best or harvest.revenue > own.earns(best[fmu])):
                best[fmu] = renumbered(fmu, harvest.choice)
        candidates = [annealed, annealed | best]
        if evaluation.incumbent is not None:
            candidates.append({fmu: renumbered(fmu, choice) for fmu, choice in evaluation.incumbent.choices.items()})
        return best, candidates

    def _best_of(
        self,
        protected: np.ndarray,
        candidates: Iterable[dict[str, Choice] | None],
        incumbent: Plan | None,
        clock: Clock,
    ) -> Plan | None:
        """The plan that earns most and keeps every rule, of the incumbent and the candidates."""
        problem, programme = self.problem, self.programme
        to_beat = -math.inf if incumbent is None else programme.revenues(incumbent.choices).sum()
        for choices in sorted(filter(None, candidates), key=lambda choices: -programme.revenues(choices).sum()):
            revenues = programme.revenues(choices)
            features = problem.features(protected, revenues)
            if revenues.sum() <= to_beat:
                break
            if (problem.excess(features) > 0).any() or not programme.allows(choices):
                continue
            if self.model_check is None or self.model_check(protected, revenues, clock):
                return Plan(protected, problem.value(features), problem.connectivity.extra_pieces(protected), choices)
        return incumbent

    def _tighten_to_measure(self, schedule: Schedule, finished: Mapping[str, Choice], best: Plan | None) -> bool:
        """Lower the schedule's allowance if the finished harvests break a limit, and return whether they do.

        The overlay can differ a little from the measure that results report, as where fire or sites overlap.
        """
        if best is not None and all(best.choices[fmu] is choice for fmu, choice in finished.items()):
            return False
        excess = self._measured_excess(finished)
        is_over = excess > 0
        used = schedule.totals[self.programme.footprint_totals]
        schedule.allowance[is_over] = (np.minimum(schedule.allowance, used) - 2 * excess)[is_over].clip(min=0)
        return bool(is_over.any())

    def _repair(self, schedule: Schedule, fmu: str, finished: Choice | None, seed: int, clock: Clock) -> None:
        """Hold an FMU to its best harvest under linear estimates of the limits, or to ``finished`` if that is better.

        Only if it has no harvest at all does it take land from the others.
        """
        programme, options = self.programme, self.options.replace(seed=seed)
        own = programme.prescriptions[fmu]
        pattern = schedule.protected[programme.landscape.in_fmu(fmu)]
        for taken, is_cautious in itertools.product(SHARES_TAKEN, (False, True)):
            subproblem = HarvestSubproblem(schedule.linearised(fmu, taken, is_cautious), options)
            choice = subproblem.harvest(pattern, clock, options.gap, HEURISTIC).choice
            if choice is not None and (finished is None or own.earns(choice) > own.earns(finished)):
                # The movable sites of the others can make way for it, but held ones cannot.
                if self._measured_excess(schedule.held | {fmu: choice}).max() <= 0:
                    finished = choice
                    break
            elif finished is not None:
                break
            if finished is not None and is_cautious:
                break
        if finished is not None:
            schedule.hold(fmu, finished)
            schedule.shrink()

    def _measured_excess(self, choices: Mapping[str, Choice]) -> np.ndarray:
        """By limit and period, how far the harvests of some or all FMUs are over it."""
        return np.array([limit.excess(limit.footprint.added(choices)) for limit in self.limits])
