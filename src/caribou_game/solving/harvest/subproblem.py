"""The Benders subproblem: the harvest schedule that earns one FMU most under a fixed pattern.

A pattern goes in. An incumbent schedule and an upper bound on revenue come out. The LP relaxation gives the bound and
the Benders cuts (see ``column_generation``). Numbered *attempts* of growing cost then look for a schedule, until the
gap is closed or the caller's effort limit is reached:

- With whole sites, the first attempts are runs of simulated annealing. Later ones solve a MIP with ever more nodes
  and prescriptions, and tighten the bound if that MIP holds all the prescriptions.
- Where sites may be split among prescriptions, the first attempt takes the LP's solution. Later ones call the solver.

Effort is counted in attempts, so a result depends on the clock only if that has a deadline or is interrupted.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from caribou_game.landscape.prescriptions import Choice, Prescriptions, Split, parts_of
from caribou_game.landscape.prescriptions.outputs import REVENUE
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.sizes import FULL_HARVEST_MIP, QUICK_HARVEST_MIP
from caribou_game.solving.harvest.annealing import RUNS, AnnealingInput, anneal
from caribou_game.solving.harvest.column_generation import Combination, HarvestLp, LpSolution
from caribou_game.solving.harvest.shortlist import count_choices, shortlist
from caribou_game.solving.harvest.splitting import with_few_splits

#: This many attempts take only milliseconds. Unless they need the MIP solver, they are made even after the deadline.
ATTEMPTS_AFTER_DEADLINE = 2
#: The effort limit for any promising pattern.
QUICK = 3
#: The effort limits that allow every run of annealing, and then one MIP as well.
HEURISTIC, THOROUGH = len(RUNS), len(RUNS) + 1
#: Attempts beyond ``QUICK`` are slow, and are made only while the gap is over this multiple of the one asked for.
SLOW_ATTEMPT_GAP_FACTOR = 4

#: The prescriptions in the first MIP of a subproblem too large to list them all. They grow fourfold with each stage.
FIRST_SHORTLIST = 300
#: Ordinary effort on such a subproblem aims at no smaller gap than this, as whole sites seldom come closer to the LP.
MIN_GAP_IF_LARGE = 4e-4

#: The LP is solved to this fraction of the gap in the options.
LP_SHARE_OF_GAP = 1 / 20
#: The limits on that tolerance. A tighter one is lost in rounding, and a looser one saves little time.
MIN_LP_TOLERANCE, MAX_LP_TOLERANCE = 1e-8, 5e-4
#: The lower limit with whole sites, whose integrality gap is larger than this in any case.
MIN_LP_TOLERANCE_WHOLE_SITES = 1e-6


@dataclass(frozen=True)
class HarvestSolution:
    """The incumbent schedule of a pattern, if any, its revenue, and an upper bound on revenue. Money is in millions."""

    #: The schedule: the prescription that each site follows.
    choice: Choice | None = None
    revenue: float = -math.inf
    #: It is minus infinity if the pattern is proved to have no feasible schedule.
    bound: float = math.inf
    #: The number of attempts made so far.
    attempts: int = 0

    def within(self, gap: float) -> bool:
        """Whether the incumbent is proved to be within the relative ``gap`` of optimal, or infeasibility is proved."""
        if self.choice is None:
            return self.bound == -math.inf
        return self.bound - self.revenue <= (gap + 10 * MIN_LP_TOLERANCE) * abs(self.revenue)


class HarvestSubproblem:
    """The subproblem of one FMU. It remembers the LP solution and the incumbent of every pattern that it has seen."""

    def __init__(self, prescriptions: Prescriptions, options: Options) -> None:
        self.prescriptions, self.options = prescriptions, options
        #: The LP relaxation, which holds the Benders cuts.
        self.lp = HarvestLp(prescriptions)
        tightest = MIN_LP_TOLERANCE if prescriptions.settings.split_sites else MIN_LP_TOLERANCE_WHOLE_SITES
        #: The relative tolerance to which the LP is solved.
        self.tolerance = min(max(LP_SHARE_OF_GAP * options.gap, tightest), MAX_LP_TOLERANCE)
        #: How far the revenue of the latest schedule lay below its optimality cuts. It estimates the integrality gap.
        self.shortfall = 0.0
        #: Over all patterns, how many attempts were the last of the ``QUICK`` ones or later. Callers limit this count.
        self.costly_attempts = 0
        self._lp_solutions: dict[bytes, LpSolution | None] = {}
        self._incumbents: dict[tuple[bytes, float], HarvestSolution] = {}

    def relax(self, protected: np.ndarray) -> LpSolution | None:
        """The LP solution for a boolean pattern, or None if the LP is infeasible. Each pattern is solved only once."""
        key = protected.tobytes()
        if key not in self._lp_solutions:
            self._lp_solutions[key] = self.lp.relax(protected, self.tolerance)
        return self._lp_solutions[key]

    def harvest(
        self, protected: np.ndarray, clock: Clock, gap: float, effort: int, ceiling: float = math.inf
    ) -> HarvestSolution:
        """Maximise revenue, up to ``ceiling``, until the relative ``gap`` is met or ``effort`` attempts are made.

        A later call with the same pattern and ceiling resumes the search, and the earlier attempts count.
        """
        pattern = protected.tobytes()
        known = self._incumbents.get((pattern, ceiling))
        relaxed = self.relax(protected)
        if relaxed is not None and known is None and self._needs_exact_lp(protected):
            relaxed = self._lp_solutions[pattern] = self.lp.relax(protected, MIN_LP_TOLERANCE)
        if relaxed is None:
            return HarvestSolution(bound=-math.inf)
        search = _ScheduleSearch(self, protected, relaxed, ceiling, known)
        search.run(clock, gap, effort)
        best = self._incumbents[pattern, ceiling] = search.best
        if best.choice is not None and ceiling == math.inf:
            self.shortfall = self.lp.bound(protected) - best.revenue
        return best

    def earn(self, needed: float, protected: np.ndarray, clock: Clock, gap: float, effort: int) -> HarvestSolution:
        """Call :meth:`harvest`, and search on if the revenue ``needed`` lies between the incumbent and the bound."""
        best = self.harvest(protected, clock, gap, effort)
        relaxed = self.relax(protected)
        if relaxed is None or not needed or not best.revenue < needed <= best.bound:
            return best
        if best.bound - needed <= self.tolerance * abs(needed):  # a tighter LP may prove ``needed`` unattainable
            relaxed = self.lp.relax(protected, MIN_LP_TOLERANCE_WHOLE_SITES) or relaxed
            best = replace(best, bound=max(min(best.bound, relaxed.bound), best.revenue))
        search = _ScheduleSearch(self, protected, relaxed, math.inf, best)
        if needed <= best.bound:
            effort_limit = effort if search.size <= FULL_HARVEST_MIP else min(effort, HEURISTIC)
            search.run(clock, min(gap, (best.bound - needed) / abs(needed)), effort_limit, exact_gap=True)
        self._incumbents[protected.tobytes(), math.inf] = search.best
        return search.best

    def utmost(self, protected: np.ndarray, clock: Clock) -> HarvestSolution:
        """The best schedule after as many attempts as there are runs of annealing, however small the gap already is."""
        bound = self.harvest(protected, clock, gap=0.0, effort=1).bound
        return self.earn(bound, protected, clock, gap=0.0, effort=HEURISTIC)

    def _needs_exact_lp(self, protected: np.ndarray) -> bool:
        """Whether to solve the LP exactly, whatever the gap.

        With split sites the LP is the whole subproblem. It is solved exactly where that is cheap, and where nothing is
        protected, since users compare that revenue with the one from their own timber supply model.
        """
        small = count_choices(self.prescriptions, protected) <= FULL_HARVEST_MIP
        return self.prescriptions.settings.split_sites and (small or not protected.any())


class _ScheduleSearch:
    """The attempts to find a schedule for one pattern. ``best`` holds the incumbent and the bound."""

    def __init__(
        self,
        subproblem: HarvestSubproblem,
        protected: np.ndarray,
        relaxed: LpSolution,
        ceiling: float,
        known: HarvestSolution | None,
    ) -> None:
        self.subproblem = subproblem
        self.prescriptions = subproblem.prescriptions
        self.protected = protected
        self.relaxed = relaxed
        self.ceiling = ceiling
        self.size = count_choices(self.prescriptions, protected)
        self.best = known or HarvestSolution(bound=min(relaxed.bound, ceiling))
        self.no_harvest_is_feasible = self.prescriptions.rules.hold(self.prescriptions.uncut)
        if known is None and self.no_harvest_is_feasible and ceiling >= -relaxed.revenue_tolerance:
            self.best = replace(self.best, choice=self.prescriptions.untouched, revenue=0.0)
            self._update_bound()
        if not self.size:
            self._update_bound(self.best.revenue)

    def run(self, clock: Clock, gap: float, effort: int, exact_gap: bool = False) -> None:
        """Make attempts. Without ``exact_gap``, stop short of ``gap`` where more attempts are unlikely to pay."""
        split_sites = self.prescriptions.settings.split_sites
        if split_sites:
            gap = max(gap, 2 * self.subproblem.tolerance)
        elif self.size > FULL_HARVEST_MIP and effort <= THOROUGH and not exact_gap:
            gap = max(gap, MIN_GAP_IF_LARGE)
        lp_shares = None
        while not self.best.within(gap) and (attempt := self.best.attempts) < effort:
            stage = self._mip_stage(attempt)
            if clock.expired and (attempt >= ATTEMPTS_AFTER_DEADLINE or stage is not None):
                break
            slow = attempt >= QUICK and self.size > QUICK_HARVEST_MIP
            if slow and not exact_gap and self.best.within(SLOW_ATTEMPT_GAP_FACTOR * gap):
                break
            lp_shares = lp_shares or self._lp_shares()
            if lp_shares is None:
                self._update_bound(-math.inf)
            elif stage is not None:
                self._solve_mip(lp_shares, stage, clock, gap)
            elif split_sites:
                self._update_incumbent(with_few_splits(self.prescriptions, lp_shares))
            else:
                self._anneal(lp_shares, attempt, gap)
            self.best = replace(self.best, attempts=attempt + 1)
            self.subproblem.costly_attempts += attempt >= QUICK - 1

    def _mip_stage(self, attempt: int) -> int | None:
        """How many MIPs come before this attempt's own, or None if the attempt solves none."""
        if self.prescriptions.settings.split_sites:
            return attempt - 1 if attempt else None
        tiny = self.size <= QUICK_HARVEST_MIP  # then the second attempt is already a MIP
        if attempt >= len(RUNS):
            return attempt - len(RUNS) + tiny
        return 0 if attempt == 1 and tiny else None

    def _lp_shares(self) -> Split | None:
        """The LP's solution by site, or None if no solution of the LP keeps to the ceiling on revenue.

        A solution above the ceiling is replaced by the convex combination with one of low revenue that just meets it.
        """
        lp = self.subproblem.lp
        optimal = lp.site_shares(self.relaxed.combination, self.protected)
        if self.ceiling >= self.relaxed.bound or (most := self.prescriptions.earns(optimal)) <= self.ceiling:
            return optimal
        low: Combination = [(1.0, np.zeros_like(self.relaxed.prices))]  # the column that harvests nothing
        if self.ceiling < 0 or not self.no_harvest_is_feasible:
            minimal = lp.minimise_revenue(self.protected, self.subproblem.tolerance)
            if minimal is None or -minimal.bound > self.ceiling + self.relaxed.revenue_tolerance:
                return None
            low = minimal.combination
        least = self.prescriptions.earns(lp.site_shares(low, self.protected))
        share = (self.ceiling - least) / (most - least) if least < self.ceiling else 0.0
        blend = [(share * weight, prices) for weight, prices in self.relaxed.combination]
        blend += [((1 - share) * weight, prices) for weight, prices in low]
        return lp.site_shares([(weight, prices) for weight, prices in blend if weight > 0], self.protected)

    def _anneal(self, lp_shares: Split, attempt: int, gap: float) -> None:
        """Make one run of annealing, which stops once the gap is met. The first run is so short that it never stops."""
        relaxed, bound = self.relaxed, self.best.bound
        target = bound - gap / (1 + gap) * abs(bound) if attempt else math.inf
        ceiling = self.ceiling if self.ceiling < relaxed.bound else math.inf
        given = AnnealingInput(self.protected, lp_shares, relaxed.duals, relaxed.prices, target, ceiling)
        self._update_incumbent(anneal(self.prescriptions, given, attempt, self.subproblem.options.seed))

    def _solve_mip(self, lp_shares: Split, stage: int, clock: Clock, gap: float) -> None:
        """Solve the MIP over a shortlist of prescriptions. Its bound is used only if the shortlist holds them all."""
        from caribou_game.solving.harvest.schedule_mip import schedule_model, solve_schedule_model  # it loads Pyomo

        prescriptions, start = self.prescriptions, self.best.choice
        count = self.size if self.size <= FULL_HARVEST_MIP else FIRST_SHORTLIST * 4**stage
        in_start = parts_of(prescriptions.untouched if start is None else start).followed
        required = np.append(lp_shares.followed, in_start)
        listed = shortlist(prescriptions, self.protected, self.relaxed.prices, count, required)
        model = schedule_model(prescriptions, listed, self.ceiling)
        found, bound = solve_schedule_model(model, start, stage, self.subproblem.options, clock, gap)
        self._update_incumbent(found)
        if count >= self.size:
            self._update_bound(bound)

    def _update_incumbent(self, choice: Choice | None) -> None:
        """Make ``choice`` the incumbent if it is feasible and earns more."""
        if choice is None or not self.prescriptions.rules.hold(totals := self.prescriptions.totals(choice)):
            return
        if self.best.revenue < totals[REVENUE] <= self.ceiling + self.relaxed.revenue_tolerance:
            self.best = replace(self.best, choice=choice, revenue=float(totals[REVENUE]))
            self._update_bound()

    def _update_bound(self, proved: float = math.inf) -> None:
        """Lower the bound to ``proved``. A bound within rounding error of the incumbent is set equal to it."""
        bound, revenue = min(self.best.bound, proved), self.best.revenue
        self.best = replace(self.best, bound=bound if bound > revenue + self.relaxed.revenue_tolerance else revenue)


def count_cuts(subproblems: Iterable[HarvestSubproblem]) -> int:
    """The total number of Benders optimality and feasibility cuts that the subproblems hold."""
    return sum(len(subproblem.lp.optimality_cuts) + len(subproblem.lp.feasibility_cuts) for subproblem in subproblems)
