"""Whole-site schedules for a fixed pattern: round the LP, anneal, and call the solver if that is not enough."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.model.harvest import add_schedule
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session
from caribou_game.solving.harvest.kernels import anneal_schedule
from caribou_game.solving.harvest.pricing import Pricer, Relaxed

#: By attempt: how many alternatives of low reduced cost are offered, the moves at each temperature, and
#: the share of moves taken below which the search is reheated.
ANNEALING = (
    (600, 1500, 0.015),
    (1500, 8000, 0.03),
    (4000, 20000, 0.012),
    (4000, 30000, 0.02),
    (4000, 50000, 0.01),
)
#: The attempts that every promising pattern gets. Later ones are made only for four times the gap.
QUICK = 3
#: The attempts up to and including the solver's first.
THOROUGH = len(ANNEALING) + 1
#: With this few prescriptions the solver sees them all, and so proves a bound.
FEW = 1500
#: With this few, it does better than annealing.
HANDFUL = 60
#: With more than a few, ordinary effort aims no closer to the LP than this, as whole sites seldom get there.
FINEST = 4e-4


@dataclass(frozen=True)
class Harvest:
    """The best schedule known for a pattern, if any, and a bound on all of them. Money is in millions."""

    choice: np.ndarray | None = None
    revenue: float = -math.inf
    bound: float = math.inf
    attempts: int = 0

    def within(self, gap: float) -> bool:
        """Whether the schedule is proved to be within ``gap`` of the best, or there is proved to be none."""
        if self.choice is None:
            return self.bound == -math.inf
        return self.bound - self.revenue <= gap * abs(self.revenue) + 1e-7


class Forest:
    """One FMU's harvest as the fast method sees it: cuts for all patterns and schedules for some."""

    def __init__(self, prescriptions: Prescriptions, options: Options) -> None:
        self.prescriptions, self.options = prescriptions, options
        self.pricer = Pricer(prescriptions)
        #: How closely the LP of a pattern is solved.
        self.tolerance = min(max(options.gap / 40, 1e-6), 2.5e-4)
        #: How far the latest schedule fell short of its pattern's cuts.
        self.shortfall = 0.0
        #: How many of the slow attempts, the quick ones' last and all later, it has made.
        self.toil = 0
        self._relaxed: dict[bytes, Relaxed | None] = {}
        self._harvests: dict[tuple[bytes, float], Harvest] = {}

    def relax(self, protected: np.ndarray) -> Relaxed | None:
        """The LP of a whole pattern, solved once."""
        key = protected.tobytes()
        if key not in self._relaxed:
            self._relaxed[key] = self.pricer.relax(protected, self.tolerance)
        return self._relaxed[key]

    def harvest(
        self, protected: np.ndarray, clock: Clock, gap: float, effort: int, ceiling: float = math.inf
    ) -> Harvest:
        """The best schedule that earns no more than ``ceiling``, to within ``gap`` or ``effort`` attempts.

        The first attempts anneal, and later ones call the solver with ever more prescriptions and nodes.
        Attempts made for earlier calls count. The first is made even when time is up.
        """
        relaxed = self.relax(protected)
        if relaxed is None:
            return Harvest(bound=-math.inf)
        options, key = self.prescriptions, (protected.tobytes(), ceiling)
        best = self._harvests.get(key) or self._better(
            Harvest(bound=min(relaxed.bound, ceiling)), options.untouched, ceiling
        )
        usable = ~protected[options.patch[options.site]] | (options.sequence == 0)
        choices = int(usable.sum()) - len(options.patch)
        if choices == 0:
            return replace(best, bound=best.revenue)
        if choices > FEW and effort <= THOROUGH:
            gap = max(gap, FINEST)
        while not best.within(gap) and best.attempts < effort and not (best.attempts and clock.up):
            attempt = best.attempts
            if attempt >= QUICK and choices > HANDFUL and best.within(4 * gap):
                break
            # With a handful of choices the solver goes first, and annealing follows only if it fails.
            if attempt < len(ANNEALING) and (choices > HANDFUL or attempt > 0 or clock.up):
                found = self._anneal(usable, relaxed, attempt, best, ceiling)
                best = self._better(best, found, ceiling)
            else:
                stage = max(attempt - len(ANNEALING) + (choices <= HANDFUL), 0)
                best = self._branch(usable, relaxed, stage, best, ceiling, clock, gap)
            best = replace(best, attempts=attempt + 1)
            self.toil += attempt >= QUICK - 1
        self._harvests[key] = best
        if best.choice is not None and ceiling == math.inf:
            self.shortfall = self.pricer.bound(protected) - best.revenue
        return best

    def _better(self, best: Harvest, choice: np.ndarray | None, ceiling: float) -> Harvest:
        if choice is None or not self.prescriptions.allows(choice):
            return best
        revenue = float(self.prescriptions.revenue[choice].sum())
        if not best.revenue < revenue <= ceiling + 1e-7:
            return best
        return replace(best, choice=choice, revenue=revenue, bound=max(best.bound, revenue))

    def _plans(self, usable: np.ndarray, relaxed: Relaxed) -> np.ndarray:
        """The choices that the LP mixes, as rows."""
        plans = np.array([self.pricer.choose(prices)[0] for _, prices in relaxed.mix])
        return np.where(usable[plans], plans, self.prescriptions.untouched)

    def _offer(
        self, usable: np.ndarray, relaxed: Relaxed, count: int, also: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The prescriptions of the sites that have a choice to make, and those of the sites that are settled."""
        options, prices = self.prescriptions, relaxed.prices
        worth = options.revenue + prices[-2] * options.spare_age + options.volume @ prices[:-2]
        worth[~usable] = -math.inf
        regret = np.maximum.reduceat(worth, options.start[:-1])[options.site] - worth
        size = options.sites["area_ha"].to_numpy()[options.site]
        regret /= np.sqrt(size)  # halfway between favouring small sites and ignoring size
        rank = min(count + len(options.patch), int(usable.sum())) - 1
        offered = regret <= np.partition(regret, rank)[rank]
        offered[also.ravel()] = True
        several = (np.bincount(options.site, offered) > 1)[options.site]
        return np.flatnonzero(offered & several), np.flatnonzero(offered & ~several)

    def _anneal(
        self, usable: np.ndarray, relaxed: Relaxed, attempt: int, best: Harvest, ceiling: float
    ) -> np.ndarray | None:
        options = self.prescriptions
        rng = np.random.default_rng([self.options.seed, attempt])
        count, moves, frozen = ANNEALING[attempt]
        plans, shares = self._plans(usable, relaxed), np.array([share for share, _ in relaxed.mix])
        shares, prices = shares / shares.sum(), np.abs(relaxed.prices)
        if ceiling < relaxed.bound:  # thin the harvest evenly; its rows then have room and no price
            kept = max(ceiling / relaxed.bound, 0.0) if relaxed.bound > 0 else 0.0
            plans, shares = np.vstack([plans, options.untouched]), np.r_[kept * shares, 1 - kept]
            prices = np.zeros_like(prices)
        sites = np.arange(len(options.patch))
        choice = plans[rng.choice(len(plans), len(sites), p=shares), sites]
        offered, held = self._offer(usable, relaxed, count, plans)
        yields = np.column_stack(
            [options.volume[offered].toarray(), options.spare_age[offered], options.revenue[offered]]
        )
        cutting = options.sequence[offered] > 0
        if not cutting.any():
            return choice

        volume_unit = yields[cutting, :-2].max(axis=1).mean() or 1.0
        area = options.sites["area_ha"].to_numpy()
        age_unit = 100 * area[options.site[offered]].mean() / area.sum()
        money_unit = np.abs(yields[cutting, -1]).mean() or 1.0
        units = np.r_[np.full(options.settings.periods, volume_unit), age_unit, money_unit]
        total = np.r_[
            options.volume[choice].sum(axis=0), options.spare_age[choice].sum(), options.revenue[choice].sum()
        ]
        peak = sum(s * options.volume[plan].sum(axis=0) for s, plan in zip(shares, plans, strict=True)).max()
        least, most = options.volume_limits
        floor = 1 - options.settings.flow_tolerance
        limits = np.array([floor, least / volume_unit, most / volume_unit, ceiling / money_unit, peak / volume_unit])

        movable, site = np.unique(options.site[offered], return_inverse=True)
        current = np.searchsorted(offered, choice[movable])
        sequence = options.sequence[offered]
        by_sequence = np.argsort(sequence, kind="stable")
        sequence_start = np.searchsorted(sequence[by_sequence], np.arange(len(options.sequences) + 1))
        found = current.copy()
        if not anneal_schedule(
            current,
            found,
            site,
            sequence,
            by_sequence,
            sequence_start,
            np.ascontiguousarray(yields / units),
            total / units,
            np.empty(len(units)),
            2 * prices * units / money_unit,
            limits,
            np.geomspace(0.03, 0.0007, 100),
            max(moves, moves * len(offered) // 6000),
            frozen,
            rng.integers(1, 2**63, 1, dtype=np.uint64),
        ):
            return None
        choice[movable] = offered[found]
        return choice

    def _branch(
        self,
        usable: np.ndarray,
        relaxed: Relaxed,
        stage: int,
        best: Harvest,
        ceiling: float,
        clock: Clock,
        gap: float,
    ) -> Harvest:
        """Solve a MIP on some prescriptions. Only when it has them all is its bound a bound."""
        options = self.prescriptions
        count = len(options) if usable.sum() - len(options.patch) <= FEW else 300 * 4**stage
        known = options.untouched if best.choice is None else best.choice
        offered, held = self._offer(usable, relaxed, count, np.vstack([self._plans(usable, relaxed), known]))
        if not len(offered):
            return best
        model = pyo.ConcreteModel()
        model.revenue = pyo.Var(bounds=(None, None if ceiling == math.inf else ceiling))
        add_schedule(model, options, offered, model.revenue, held)
        model.objective = pyo.Objective(expr=model.revenue, sense=pyo.maximize)
        for variable, chosen in zip(model.follow.values(), np.isin(offered, known), strict=True):
            variable.set_value(int(chosen))
        outcome = Session(model, self.options, proving=stage < 2).solve(
            clock, gap, nodes=300 * 10 ** min(stage, 6), start=best.choice is not None
        )
        if outcome.value is not None:
            chosen = np.array([variable.value > 0.5 for variable in model.follow.values()])
            best = self._better(best, np.sort(np.r_[offered[chosen], held]), ceiling)
        if len(offered) + len(held) == usable.sum():
            best = replace(best, bound=max(min(best.bound, outcome.bound), best.revenue))
        return best


def count_cuts(forests: Iterable[Forest]) -> int:
    """How many cuts, on revenue or on supply, the forests have between them."""
    return sum(len(forest.pricer.cuts) + len(forest.pricer.supply_cuts) for forest in forests)
