"""Take the sites out of the MIP: price an FMU's few rules and let each site choose alone.

For any prices, the sites' best priced earnings add up to a bound on revenue that is linear in the
pattern. Column generation finds the prices that make it tight at a given pattern.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions, Split
from caribou_game.landscape.prescriptions.fmu_rules import AGE, REVENUE, ROUNDING, VOLUMES
from caribou_game.solving.harvest.master import Master
from caribou_game.solving.harvest.sites import lay_out, price_sites

#: The share of the best prices so far that is mixed into the next ones, which otherwise swing widely.
SMOOTHING = 0.73
#: That share shrinks by this factor whenever a pass does not help the LP.
RESMOOTHING = 0.7
#: Passes over the sites are remembered, as each is a plan and a bound for every pattern. So many are kept, and the
#: LP of a pattern starts with so many of them, those that bound it best.
KEPT, RECALLED = 256, 128
#: Passes for each period after which the best cut so far is taken. Usually 1 to 6 are needed, and 12 at a gap of 0.
PASSES = 60
#: A cut is kept if it lowers its pattern's bound by this part of the tolerance.
WORTHWHILE = 0.2
#: A supply cut need only be this near to the deepest one.
SUPPLY_TOLERANCE = 0.01
#: Sums over the sites are blurred by this share of their size.
NOISE = 1e-10

#: A solution of the LP: shares, and the prices at which the sites choose each share's plan.
Mix = list[tuple[float, np.ndarray]]


@dataclass(frozen=True)
class BendersCut:
    """revenue <= constant + slope . protected, for every pattern. For a supply cut, the left side is 0."""

    constant: float
    slope: np.ndarray

    def at(self, protected: np.ndarray) -> float:
        """The right-hand side for a pattern."""
        return self.constant + float((self.slope * protected).sum())


@dataclass(frozen=True)
class LpSolution:
    """The harvest of one pattern when sites may be split among prescriptions."""

    bound: float
    #: The prices of the rules, and what they make of each of the totals.
    duals: np.ndarray
    prices: np.ndarray
    mix: Mix
    #: Revenues that differ by less than this are the same.
    noise: float


class _Pass(NamedTuple):
    """One pass over the sites, or several stacked."""

    #: The rules' prices, and what they make of each of the totals.
    duals: np.ndarray
    prices: np.ndarray
    #: By patch, what the sites' choices add to the totals of an uncut forest.
    gains: np.ndarray
    #: By site, its packed cuts.
    packed: np.ndarray


class HarvestLp:
    """The cuts of one FMU. Vectors of prices and totals hold each period's volume, spare age and revenue."""

    def __init__(self, prescriptions: Prescriptions) -> None:
        self.prescriptions, self.rules = prescriptions, prescriptions.rules
        self.periods, self.patches = prescriptions.settings.periods, len(prescriptions.unit.patches)
        self.optimality_cuts: list[BendersCut] = []
        self.feasibility_cuts: list[BendersCut] = []
        #: How many passes over the sites it has made.
        self.passes = 0
        self._sites = lay_out(prescriptions)
        self._uncut = prescriptions.uncut
        self._sizes = _patch_sizes(prescriptions)
        self._kept = _Pass(
            np.zeros((KEPT, len(self.rules.limits))),
            np.zeros((KEPT, len(self._uncut))),
            np.zeros((KEPT, *self._sizes.shape)),
            np.zeros((KEPT, len(self._sites.number)), dtype=np.min_scalar_type(2**self.periods)),
        )
        self._stacked = np.zeros((0, self.patches + 1))

    def spread(self, mix: Mix, protected: np.ndarray) -> Split:
        """The shares that a mix of plans gives the prescriptions under a whole pattern."""
        shares = np.array([share for share, _ in mix]) / sum(share for share, _ in mix)
        packed = np.array([self._cuts_at(prices) for _, prices in mix], dtype=np.int64)
        opened, number, find = ~protected[self._sites.patch], self._sites.number, self.prescriptions.find
        differ = (packed != packed[0]).any(axis=0)
        agreed, divided = np.flatnonzero(opened & ~differ), np.flatnonzero(opened & differ)
        whole = self.prescriptions.untouched
        whole[number[agreed]] = find(number[agreed], packed[0, agreed])
        parts, place = np.unique(find(number[divided, None], packed[:, divided].T).ravel(), return_inverse=True)
        followed = np.append(parts, np.delete(whole, number[divided]))
        shares = np.append(np.bincount(place, np.tile(shares, len(divided))), np.ones(len(followed) - len(parts)))
        order = np.argsort(followed, kind="stable")
        return Split(followed[order], shares[order])

    def bound(self, protected: np.ndarray) -> float:
        """The least that the known cuts allow a pattern."""
        if new := [np.append(cut.slope, cut.constant) for cut in self.optimality_cuts[len(self._stacked) :]]:
            self._stacked = np.vstack([self._stacked, *new])
        return float(np.einsum("kj,j->k", self._stacked, np.append(protected, 1.0)).min(initial=math.inf))

    def relax(self, protected: np.ndarray, tolerance: float) -> LpSolution | None:
        """Solve the harvest LP of a pattern, which may be fractional, and keep its cut. None if it is infeasible."""
        if (solved := self._solve(protected, tolerance, 1.0)) is None:
            return None
        cut, relaxed = solved
        known = self.bound(protected)
        if relaxed.bound < known - WORTHWHILE * tolerance * abs(relaxed.bound) - relaxed.noise:
            self.optimality_cuts.append(cut)
        bound = min(relaxed.bound, known)
        return replace(relaxed, bound=bound if abs(bound) > relaxed.noise else 0.0)

    def poorest(self, protected: np.ndarray, tolerance: float) -> LpSolution | None:
        """As :meth:`relax`, for the least revenue that keeps the rules. Its bound is on the revenue's negative."""
        solved = self._solve(protected, tolerance, -1.0)
        return solved and solved[1]

    def _solve(self, protected: np.ndarray, tolerance: float, earning: float) -> tuple[BendersCut, LpSolution] | None:
        """Maximise ``earning`` times the revenue. If the rules cannot be met, keep a supply cut instead."""
        opened = 1.0 - protected
        own, whole = opened @ self._sizes, self._sizes.sum(axis=0)
        sizes = np.where(own > 0, own, np.where(whole > 0, whole, 1.0))
        master = Master(self.rules, sizes, self._uncut, RECALLED + 2 * (PASSES * self.periods + 1))
        plans, best = self._recall(master, opened, earning)
        if master.short:
            unpriced = self._price(np.zeros_like(best.duals), 0.0)
            cut = self._cut(self._converge(master, plans, opened, unpriced, SUPPLY_TOLERANCE))
            if cut.at(protected) < -ROUNDING:
                self.feasibility_cuts.append(cut)
                return None
        best = self._converge(master, plans, opened, best, tolerance)
        cut = self._cut(best)
        mix = [(share, plan) for share, plan in zip(master.shares().tolist(), plans, strict=True) if share > NOISE]
        return cut, LpSolution(
            cut.at(protected), best.duals, best.prices, mix or [(1.0, best.prices)], 10 * NOISE * master.money
        )

    def _recall(self, master: Master, opened: np.ndarray, earning: float) -> tuple[list[np.ndarray], _Pass]:
        """Offer the earlier passes that bound a pattern best. Return the prices of all plans offered, and the best."""
        if not (self._kept.prices[:, REVENUE] == earning).any():
            self._price(np.zeros_like(self.rules.limits), earning)
        kept = _Pass(*(stack[: self.passes] for stack in self._kept))
        totals = opened @ kept.gains + self._uncut
        bounds = (totals * kept.prices).sum(axis=1) - kept.duals @ self.rules.limits
        order = np.argsort(np.where(kept.prices[:, REVENUE] == earning, bounds, np.inf), kind="stable")[:RECALLED]
        master.add(totals[order])
        return [np.zeros_like(self._uncut), *kept.prices[order]], _Pass(*(stack[order[0]].copy() for stack in kept))

    def _price(self, duals: np.ndarray, earning: float) -> _Pass:
        """Make a pass over the sites, and remember it."""
        prices = duals @ self.rules.weights
        prices[REVENUE] = earning
        made = _Pass(duals, prices, *price_sites(self._sites, prices, self.patches))
        for stack, part in zip(self._kept, made, strict=True):
            stack[self.passes % KEPT] = part
        self.passes += 1
        return made

    def _cuts_at(self, prices: np.ndarray) -> np.ndarray:
        """By site, its packed cuts at ``prices``: from a remembered pass, if there is one."""
        known = np.flatnonzero((self._kept.prices == prices).all(axis=1))
        return self._kept.packed[known[0]] if len(known) else price_sites(self._sites, prices, self.patches)[1]

    def _converge(
        self, master: Master, plans: list[np.ndarray], opened: np.ndarray, best: _Pass, tolerance: float
    ) -> _Pass:
        """Add plans until the LP meets the best bound, and return that bound's pass."""
        earning, limits = best.prices[REVENUE], self.rules.limits
        noise = NOISE * (master.money if earning else 1.0)
        bound = (opened @ best.gains + self._uncut) @ best.prices - best.duals @ limits
        smoothing, before = SMOOTHING, -math.inf
        value, duals = master.solve(earning)
        for _ in range(PASSES * self.periods):
            if bound - value <= tolerance * abs(value) + noise:
                break
            smoothing, before = SMOOTHING if value > before + noise else RESMOOTHING * smoothing, value
            made = self._price(smoothing * best.duals + (1 - smoothing) * duals, earning)
            totals = opened @ made.gains + self._uncut
            plans.append(made.prices)
            master.add(totals[None])
            if (reached := totals @ made.prices - made.duals @ limits) < bound:
                bound, best = reached, made
            value, duals = master.solve(earning)
        return best

    def _cut(self, made: _Pass) -> BendersCut:
        """The bound that a pass gives for every pattern."""
        by_patch = made.gains @ made.prices
        # The LP's prices on the peak add up to nothing. What rounding leaves is charged at the highest peak there is.
        on_peak = max(made.duals @ self.rules.on_peak, 0.0) * self.periods * self._sizes[:, 0].sum()
        constant = by_patch.sum() + self._uncut @ made.prices - made.duals @ self.rules.limits + on_peak
        return BendersCut(float(constant), -by_patch)


def _patch_sizes(prescriptions: Prescriptions) -> np.ndarray:
    """By patch, the order of size of its totals: what cutting each site once, at its best, would add to them."""
    steps, periods = prescriptions.steps, prescriptions.settings.periods
    revenue = np.nan_to_num(steps.revenue)
    by_site = np.empty((periods + 2, len(prescriptions.patch)))
    by_site[VOLUMES] = np.where(np.isnan(steps.revenue), 0.0, steps.volume).max(axis=0, initial=0.0) / periods
    by_site[AGE] = prescriptions.area_share * periods * prescriptions.settings.period_years
    by_site[REVENUE] = (revenue if (revenue > 0).any() else -revenue).max(axis=0, initial=0.0)
    patches = len(prescriptions.unit.patches)
    return np.column_stack([np.bincount(prescriptions.patch, column, patches) for column in by_site]).astype(float)
