"""The best schedule for a fixed pattern: solve the LP, make a schedule of it, and try harder while a gap remains."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from caribou_game.landscape.prescriptions import Choice, Prescriptions, Split, parts_of
from caribou_game.landscape.prescriptions.fmu_rules import REVENUE
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.annealing import ATTEMPTS, Aim, anneal
from caribou_game.solving.harvest.column_generation import HarvestLp, LpSolution, Mix
from caribou_game.solving.harvest.shortlist import count_choices, shortlist
from caribou_game.solving.harvest.splitting import with_few_splits

#: The attempts that take only milliseconds.
BRIEF = 2
#: The attempts that every promising pattern gets.
QUICK = 3
#: The attempts up to and including the solver's first.
THOROUGH = len(ATTEMPTS) + 1
#: Attempts after the quick ones are slow, and are made only for so many times the gap.
WORTH_TOIL = 4
#: With this few choices the solver sees them all, and so proves a bound.
FEW = 1500
#: With this few, it does better than annealing.
HANDFUL = 60
#: With more than a few, the solver first sees so many, and four times as many at each later stage.
SHORTLISTED = 300
#: With more than a few, ordinary effort aims no closer to the LP than this, as whole sites seldom get there.
FINEST = 4e-4
#: The LP of a pattern takes this part of the gap, within these limits. Closer ones are lost in rounding, and looser
#: ones save little time.
LP_PART, CLOSEST, LOOSEST = 1 / 20, 1e-8, 5e-4
#: Whole sites fall short of the LP by more than this in any case.
CLOSEST_FOR_WHOLE = 1e-6


@dataclass(frozen=True)
class HarvestSolution:
    """The best schedule known for a pattern, if any, and a bound on all of them. Money is in millions."""

    choice: Choice | None = None
    revenue: float = -math.inf
    bound: float = math.inf
    attempts: int = 0

    def within(self, gap: float) -> bool:
        """Whether the schedule is proved to be within ``gap`` of the best, or there is proved to be none."""
        if self.choice is None:
            return self.bound == -math.inf
        return self.bound - self.revenue <= (gap + 10 * CLOSEST) * abs(self.revenue)


class HarvestSubproblem:
    """One FMU's harvest as the fast method sees it: cuts for all patterns and schedules for some."""

    def __init__(self, prescriptions: Prescriptions, options: Options) -> None:
        self.prescriptions, self.options = prescriptions, options
        self.lp = HarvestLp(prescriptions)
        closest = CLOSEST if prescriptions.settings.split_sites else CLOSEST_FOR_WHOLE
        #: How closely the LP of a pattern is solved.
        self.tolerance = min(max(LP_PART * options.gap, closest), LOOSEST)
        #: How far the latest schedule fell short of its pattern's cuts.
        self.shortfall = 0.0
        #: How many of the slow attempts, the quick ones' last and all later, it has made.
        self.costly_attempts = 0
        self._relaxed: dict[bytes, LpSolution | None] = {}
        self._harvests: dict[tuple[bytes, float], HarvestSolution] = {}

    def relax(self, protected: np.ndarray) -> LpSolution | None:
        """The LP of a whole pattern, solved once."""
        key = protected.tobytes()
        if key not in self._relaxed:
            self._relaxed[key] = self.lp.relax(protected, self.tolerance)
        return self._relaxed[key]

    def harvest(
        self, protected: np.ndarray, clock: Clock, gap: float, effort: int, ceiling: float = math.inf
    ) -> HarvestSolution:
        """The best schedule that earns no more than ``ceiling``, to within ``gap`` or ``effort`` attempts.

        The first attempts anneal, and later ones call the solver with ever more prescriptions and nodes.
        Attempts made for earlier calls count. The first ones are made even when time is up.
        """
        relaxed, key = self.relax(protected), (protected.tobytes(), ceiling)
        if relaxed is not None and key not in self._harvests and self._deserves_exactness(protected):
            relaxed = self._relaxed[key[0]] = self.lp.relax(protected, CLOSEST)
        if relaxed is None:
            return HarvestSolution(bound=-math.inf)
        search = _Search(self, protected, relaxed, ceiling, self._harvests.get(key))
        search.run(clock, gap, effort)
        best = self._harvests[key] = search.best
        if best.choice is not None and ceiling == math.inf:
            self.shortfall = self.lp.bound(protected) - best.revenue
        return best

    def earn(self, needed: float, protected: np.ndarray, clock: Clock, gap: float, effort: int) -> HarvestSolution:
        """As :meth:`harvest`, with more work where that leaves it open whether the pattern can earn ``needed``."""
        best, relaxed = self.harvest(protected, clock, gap, effort), self.relax(protected)
        if relaxed is None or not needed or not best.revenue < needed <= best.bound:
            return best
        if best.bound - needed <= self.tolerance * abs(needed):  # a closer LP may rule it out
            relaxed = self.lp.relax(protected, CLOSEST_FOR_WHOLE) or relaxed
            best = replace(best, bound=max(min(best.bound, relaxed.bound), best.revenue))
        search = _Search(self, protected, relaxed, math.inf, best)
        if needed <= best.bound:
            most = effort if search.choices <= FEW else min(effort, len(ATTEMPTS))
            search.run(clock, min(gap, (best.bound - needed) / abs(needed)), most, insist=True)
        self._harvests[protected.tobytes(), math.inf] = search.best
        return search.best

    def utmost(self, protected: np.ndarray, clock: Clock) -> HarvestSolution:
        """The best schedule that annealing can find, however little it gains."""
        return self.earn(self.harvest(protected, clock, 0.0, 1).bound, protected, clock, 0.0, len(ATTEMPTS))

    def _deserves_exactness(self, protected: np.ndarray) -> bool:
        """Whether to solve split sites exactly at any gap: where that is cheap, or is held against other models."""
        few = count_choices(self.prescriptions, protected) <= FEW
        return self.prescriptions.settings.split_sites and (few or not protected.any())


class _Search:
    """The attempts at one pattern's schedule."""

    def __init__(
        self,
        subproblem: HarvestSubproblem,
        protected: np.ndarray,
        relaxed: LpSolution,
        ceiling: float,
        known: HarvestSolution | None,
    ) -> None:
        self.subproblem, self.prescriptions = subproblem, subproblem.prescriptions
        self.protected, self.relaxed, self.ceiling = protected, relaxed, ceiling
        self.choices = count_choices(self.prescriptions, protected)
        self.best = known or HarvestSolution(bound=min(relaxed.bound, ceiling))
        self.may_idle = self.prescriptions.rules.hold(self.prescriptions.uncut)
        if known is None and self.may_idle and ceiling >= -relaxed.noise:
            self.best = replace(self.best, choice=self.prescriptions.untouched, revenue=0.0)
            self._limit(math.inf)
        if not self.choices:
            self._limit(self.best.revenue)

    def run(self, clock: Clock, gap: float, effort: int, insist: bool = False) -> None:
        """Make attempts. Unless told to ``insist``, it stops where they are unlikely to pay."""
        split, spread = self.prescriptions.settings.split_sites, None
        if split:
            gap = max(gap, 2 * self.subproblem.tolerance)
        elif self.choices > FEW and effort <= THOROUGH and not insist:
            gap = max(gap, FINEST)
        while not self.best.within(gap) and (attempt := self.best.attempts) < effort:
            stage = self._solver_stage(attempt)
            if clock.expired and (attempt >= BRIEF or stage is not None):
                break
            if attempt >= QUICK and self.choices > HANDFUL and self.best.within(WORTH_TOIL * gap) and not insist:
                break
            if (spread := spread or self._spread()) is None:
                self._limit(-math.inf)
            elif stage is not None:
                self._branch(spread, stage, clock, gap)
            elif split:
                self._consider(with_few_splits(self.prescriptions, spread))
            else:
                self._anneal(spread, attempt, gap)
            self.best = replace(self.best, attempts=attempt + 1)
            self.subproblem.costly_attempts += attempt >= QUICK - 1

    def _solver_stage(self, attempt: int) -> int | None:
        """The solver's stage that an attempt is, or None if it needs no solver."""
        if self.prescriptions.settings.split_sites:
            return attempt - 1 if attempt else None
        if attempt >= len(ATTEMPTS):
            return attempt - len(ATTEMPTS) + (self.choices <= HANDFUL)
        return 0 if attempt == 1 and self.choices <= HANDFUL else None

    def _spread(self) -> Split | None:
        """The LP's solution, thinned evenly to the ceiling. None if even split sites must earn more than that."""
        lp, richest = self.subproblem.lp, self.subproblem.lp.spread(self.relaxed.mix, self.protected)
        if self.ceiling >= self.relaxed.bound or (most := self.prescriptions.earns(richest)) <= self.ceiling:
            return richest
        poor: Mix = [(1.0, np.zeros_like(self.relaxed.prices))]
        if self.ceiling < 0 or not self.may_idle:
            poorest = lp.poorest(self.protected, self.subproblem.tolerance)
            if poorest is None or -poorest.bound > self.ceiling + self.relaxed.noise:
                return None
            poor = poorest.mix
        least = self.prescriptions.earns(lp.spread(poor, self.protected))
        kept = (self.ceiling - least) / (most - least) if least < self.ceiling else 0.0
        mix = [(kept * share, plan) for share, plan in self.relaxed.mix] + [((1 - kept) * s, plan) for s, plan in poor]
        return lp.spread([part for part in mix if part[0] > 0], self.protected)

    def _anneal(self, spread: Split, attempt: int, gap: float) -> None:
        """Anneal until the gap is met. The first attempt is so short that it runs to its end."""
        relaxed, bound = self.relaxed, self.best.bound
        goal = bound - gap / (1 + gap) * abs(bound) if attempt else math.inf
        ceiling = self.ceiling if self.ceiling < relaxed.bound else math.inf
        aim = Aim(self.protected, spread, relaxed.duals, relaxed.prices, goal, ceiling)
        self._consider(anneal(self.prescriptions, aim, attempt, self.subproblem.options.seed))

    def _branch(self, spread: Split, stage: int, clock: Clock, gap: float) -> None:
        """Call the solver on some prescriptions. Only when it has them all is its bound a bound."""
        from caribou_game.solving.harvest.branching import branch, schedule_model

        prescriptions, start = self.prescriptions, self.best.choice
        count = self.choices if self.choices <= FEW else SHORTLISTED * 4**stage
        also = np.append(spread.followed, parts_of(prescriptions.untouched if start is None else start).followed)
        listed = shortlist(prescriptions, self.protected, self.relaxed.prices, count, also)
        model = schedule_model(prescriptions, listed, self.ceiling)
        found, bound = branch(model, start, stage, self.subproblem.options, clock, gap)
        self._consider(found)
        if count >= self.choices:
            self._limit(bound)

    def _consider(self, choice: Choice | None) -> None:
        """Keep a choice if it meets the rules and beats the best."""
        if choice is None or not self.prescriptions.rules.hold(totals := self.prescriptions.totals(choice)):
            return
        if self.best.revenue < totals[REVENUE] <= self.ceiling + self.relaxed.noise:
            self.best = replace(self.best, choice=choice, revenue=float(totals[REVENUE]))
            self._limit(math.inf)

    def _limit(self, bound: float) -> None:
        """Take in a proved bound. One that only rounding parts from the revenue is the revenue."""
        bound, revenue = min(self.best.bound, bound), self.best.revenue
        self.best = replace(self.best, bound=bound if bound > revenue + self.relaxed.noise else revenue)


def count_cuts(subproblems: Iterable[HarvestSubproblem]) -> int:
    """How many cuts, on revenue or on supply, the forests have between them."""
    return sum(len(subproblem.lp.optimality_cuts) + len(subproblem.lp.feasibility_cuts) for subproblem in subproblems)
