"""Benders cuts on revenue, from the harvest LP solved by Dantzig-Wolfe column generation with dual smoothing.

The harvest LP of an FMU lets each unprotected site be split among its prescriptions. A few rows, such as even flow,
link the sites. Given duals for those rows, the pricing problem separates by site (see ``pricing``), and its solution is
a new column for the restricted master (see ``master``).

For any non-negative duals, the Lagrangian bound on revenue is affine in the pattern. It is therefore a Benders
optimality cut, valid for all patterns even if the duals are inexact. Column generation finds the duals that make it
tight at one pattern. If the LP is infeasible there, the duals of phase 1 give a feasibility cut in the same way.

A pattern, which may be fractional, goes in. The LP's bound, duals and solution come out, and the cut is stored.

A column is a vector of the FMU's totals, and their *prices* are their coefficients in the Lagrangian.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions, Split
from caribou_game.landscape.prescriptions.fmu_rules import ROUNDING
from caribou_game.landscape.prescriptions.outputs import REVENUE
from caribou_game.solving.harvest.master import RestrictedMaster
from caribou_game.solving.harvest.pricing import batch_sites, price_sites

#: Wentges smoothing: pricing uses this share of the duals of the best bound so far, and the rest from the master.
SMOOTHING = 0.73
#: That share is multiplied by this factor whenever a new column does not improve the master.
SMOOTHING_DECAY = 0.7
#: A pricing solution gives a column and a bound for every pattern, so the latest ones are kept in a pool of this size.
POOL_SIZE = 256
#: The master of a new pattern starts with this many columns of the pool: those that give the pattern the best bounds.
WARM_START_COLUMNS = 128
#: The iteration limit per planning period, at which the best cut so far is taken. Usually 1 to 6 iterations per period
#: are needed, and 12 at a gap of 0.
ITERATIONS_PER_PERIOD = 60
#: An optimality cut is stored only if it lowers the bound of its pattern by this fraction of the LP's tolerance.
MIN_CUT_IMPROVEMENT = 0.2
#: The relative tolerance of phase 1. A feasibility cut need not be the deepest one.
PHASE_ONE_TOLERANCE = 0.01
#: The relative rounding error of a sum over the sites.
RELATIVE_ERROR = 1e-10

#: A convex combination of columns. Each is given by its weight and by the prices at which pricing generates it.
Combination = list[tuple[float, np.ndarray]]


@dataclass(frozen=True)
class BendersCut:
    """An inequality that holds for every pattern ``protected``.

    An optimality cut is ``revenue <= constant + slope @ protected``. A feasibility cut has 0 on the left.
    """

    constant: float
    slope: np.ndarray

    def at(self, protected: np.ndarray) -> float:
        """The right-hand side for a pattern."""
        return self.constant + float((self.slope * protected).sum())


@dataclass(frozen=True)
class LpSolution:
    """The solution of the harvest LP for one pattern."""

    #: An upper bound on the objective, in millions.
    bound: float
    #: The duals of the linking rows, and the price of each total in the Lagrangian at those duals.
    duals: np.ndarray
    prices: np.ndarray
    #: The primal solution. :meth:`HarvestLp.site_shares` expands it.
    combination: Combination
    #: Revenues that differ by less than this count as equal.
    revenue_tolerance: float


class _PricingSolution(NamedTuple):
    """A solution of the pricing problem with no patch protected. In the pool, each field has one more, leading axis."""

    #: The duals of the linking rows, and the price of each total in the Lagrangian at those duals.
    duals: np.ndarray
    prices: np.ndarray
    #: By patch, what the harvests of its sites add to the totals of an unharvested FMU.
    patch_totals: np.ndarray
    #: By site, a bit mask of the periods in which it is harvested.
    harvest_masks: np.ndarray


class HarvestLp:
    """The harvest LP of one FMU, and the Benders cuts that it has given so far."""

    def __init__(self, prescriptions: Prescriptions) -> None:
        self.prescriptions = prescriptions
        self.rules = prescriptions.rules
        self.periods = prescriptions.settings.periods
        self.patches = len(prescriptions.unit.patches)
        self.optimality_cuts: list[BendersCut] = []
        self.feasibility_cuts: list[BendersCut] = []
        self._sites = batch_sites(prescriptions)
        #: The totals of the FMU if nothing is harvested.
        self._uncut = prescriptions.uncut
        self._typical_totals = _typical_totals(prescriptions)
        #: A ring buffer of pricing solutions, and how many have been written to it.
        self._pool = _PricingSolution(
            np.zeros((POOL_SIZE, len(self.rules.limits))),
            np.zeros((POOL_SIZE, len(self._uncut))),
            np.zeros((POOL_SIZE, *self._typical_totals.shape)),
            np.zeros((POOL_SIZE, len(self._sites.number)), dtype=np.min_scalar_type(2**self.periods)),
        )
        self._pricing_calls = 0
        #: The optimality cuts as rows of slope and constant, for evaluating them all at once.
        self._cut_matrix = np.zeros((0, self.patches + 1))

    def relax(self, protected: np.ndarray, tolerance: float) -> LpSolution | None:
        """Solve the LP of a pattern to a relative ``tolerance``, and store its cut. Return None if it is infeasible."""
        if (solved := self._solve(protected, tolerance, revenue_weight=1.0)) is None:
            return None
        cut, solution = solved
        stored_bound = self.bound(protected)
        min_improvement = MIN_CUT_IMPROVEMENT * tolerance * abs(solution.bound)
        if solution.bound < stored_bound - min_improvement - solution.revenue_tolerance:
            self.optimality_cuts.append(cut)
        bound = min(solution.bound, stored_bound)
        return replace(solution, bound=bound if abs(bound) > solution.revenue_tolerance else 0.0)

    def minimise_revenue(self, protected: np.ndarray, tolerance: float) -> LpSolution | None:
        """Solve the LP for the least revenue that meets the rows. The solution's bound is on minus the revenue."""
        solved = self._solve(protected, tolerance, revenue_weight=-1.0)
        return None if solved is None else solved[1]

    def bound(self, protected: np.ndarray) -> float:
        """The upper bound that the stored optimality cuts put on a pattern's revenue."""
        if new := [np.append(cut.slope, cut.constant) for cut in self.optimality_cuts[len(self._cut_matrix) :]]:
            self._cut_matrix = np.vstack([self._cut_matrix, *new])
        return float(np.einsum("kj,j->k", self._cut_matrix, np.append(protected, 1.0)).min(initial=math.inf))

    def site_shares(self, combination: Combination, protected: np.ndarray) -> Split:
        """Expand a combination of columns into the share of each site that follows each prescription.

        The pattern ``protected`` must be boolean.
        """
        weights = np.array([weight for weight, _ in combination]) / sum(weight for weight, _ in combination)
        masks = np.array([self._harvest_masks(prices) for _, prices in combination], dtype=np.int64)
        unprotected = ~protected[self._sites.patch]
        number = self._sites.number
        find = self.prescriptions.find  # from sites and their harvest masks to prescriptions

        # A site on which all the columns agree stays whole.
        columns_differ = (masks != masks[0]).any(axis=0)
        agreed = np.flatnonzero(unprotected & ~columns_differ)
        whole = self.prescriptions.untouched
        whole[number[agreed]] = find(number[agreed], masks[0, agreed])

        # Any other site gives each prescription the summed weight of the columns that choose it.
        divided = np.flatnonzero(unprotected & columns_differ)
        parts, position = np.unique(find(number[divided, None], masks[:, divided].T).ravel(), return_inverse=True)
        followed = np.append(parts, np.delete(whole, number[divided]))
        shares = np.append(np.bincount(position, np.tile(weights, len(divided))), np.ones(len(followed) - len(parts)))
        order = np.argsort(followed, kind="stable")
        return Split(followed[order], shares[order])

    def _solve(
        self, protected: np.ndarray, tolerance: float, revenue_weight: float
    ) -> tuple[BendersCut, LpSolution] | None:
        """Maximise ``revenue_weight`` times the revenue. If that is infeasible, store a feasibility cut instead."""
        unprotected = 1.0 - protected
        # The master is scaled by the totals of the unprotected land or, where those are 0, of the whole FMU.
        of_open_land = unprotected @ self._typical_totals
        of_fmu = self._typical_totals.sum(axis=0)
        typical = np.where(of_open_land > 0, of_open_land, np.where(of_fmu > 0, of_fmu, 1.0))
        capacity = WARM_START_COLUMNS + 2 * (ITERATIONS_PER_PERIOD * self.periods + 1)
        master = RestrictedMaster(self.rules, typical, self._uncut, capacity)
        column_prices, best = self._warm_start(master, unprotected, revenue_weight)

        if master.needs_phase_one:
            start = self._price(np.zeros_like(best.duals), revenue_weight=0.0)
            cut = self._cut(self._generate_columns(master, column_prices, unprotected, start, PHASE_ONE_TOLERANCE))
            if cut.at(protected) < -ROUNDING:
                self.feasibility_cuts.append(cut)
                return None

        best = self._generate_columns(master, column_prices, unprotected, best, tolerance)
        cut = self._cut(best)
        weighted = zip(master.weights().tolist(), column_prices, strict=True)
        combination = [(weight, prices) for weight, prices in weighted if weight > RELATIVE_ERROR]
        return cut, LpSolution(
            bound=cut.at(protected),
            duals=best.duals,
            prices=best.prices,
            combination=combination or [(1.0, best.prices)],
            revenue_tolerance=10 * RELATIVE_ERROR * master.revenue_scale,
        )

    def _warm_start(
        self, master: RestrictedMaster, unprotected: np.ndarray, revenue_weight: float
    ) -> tuple[list[np.ndarray], _PricingSolution]:
        """Give the master the columns of the pool whose duals bound this pattern best.

        Return the prices that generate each of the master's columns, and the pricing solution with the best bound.
        """
        if not (self._pool.prices[:, REVENUE] == revenue_weight).any():
            self._price(np.zeros_like(self.rules.limits), revenue_weight)
        pool = _PricingSolution(*(field[: self._pricing_calls] for field in self._pool))
        totals = unprotected @ pool.patch_totals + self._uncut
        bounds = (totals * pool.prices).sum(axis=1) - pool.duals @ self.rules.limits
        same_objective = pool.prices[:, REVENUE] == revenue_weight
        order = np.argsort(np.where(same_objective, bounds, np.inf), kind="stable")[:WARM_START_COLUMNS]
        master.add_columns(totals[order])
        # The master's first column harvests nothing, which is what pricing gives when all prices are 0.
        column_prices = [np.zeros_like(self._uncut), *pool.prices[order]]
        return column_prices, _PricingSolution(*(field[order[0]].copy() for field in pool))

    def _generate_columns(
        self,
        master: RestrictedMaster,
        column_prices: list[np.ndarray],
        unprotected: np.ndarray,
        best: _PricingSolution,
        tolerance: float,
    ) -> _PricingSolution:
        """Add columns until the master's value is within ``tolerance`` of the best Lagrangian bound.

        ``best`` gives the first bound and the objective. The prices of each new column are appended to
        ``column_prices``. Return the pricing solution with the best bound.
        """
        revenue_weight, limits = best.prices[REVENUE], self.rules.limits
        rounding = RELATIVE_ERROR * (master.revenue_scale if revenue_weight else 1.0)
        best_bound = (unprotected @ best.patch_totals + self._uncut) @ best.prices - best.duals @ limits
        smoothing = SMOOTHING
        previous_value = -math.inf
        value, duals = master.solve(revenue_weight)
        for _ in range(ITERATIONS_PER_PERIOD * self.periods):
            if best_bound - value <= tolerance * abs(value) + rounding:
                break
            smoothing = SMOOTHING if value > previous_value + rounding else SMOOTHING_DECAY * smoothing
            previous_value = value
            priced = self._price(smoothing * best.duals + (1 - smoothing) * duals, revenue_weight)
            totals = unprotected @ priced.patch_totals + self._uncut
            column_prices.append(priced.prices)
            master.add_columns(totals[None])
            if (bound := totals @ priced.prices - priced.duals @ limits) < best_bound:
                best_bound, best = bound, priced
            value, duals = master.solve(revenue_weight)
        return best

    def _price(self, duals: np.ndarray, revenue_weight: float) -> _PricingSolution:
        """Solve the pricing problem at ``duals``, and put the solution in the pool."""
        prices = duals @ self.rules.weights
        prices[REVENUE] = revenue_weight
        priced = _PricingSolution(duals, prices, *price_sites(self._sites, prices, self.patches))
        for field, value in zip(self._pool, priced, strict=True):
            field[self._pricing_calls % POOL_SIZE] = value
        self._pricing_calls += 1
        return priced

    def _harvest_masks(self, prices: np.ndarray) -> np.ndarray:
        """By site, the bit mask of its best harvest periods at ``prices``. It comes from the pool if it is there."""
        pooled = np.flatnonzero((self._pool.prices == prices).all(axis=1))
        return self._pool.harvest_masks[pooled[0]] if len(pooled) else price_sites(self._sites, prices, self.patches)[1]

    def _cut(self, priced: _PricingSolution) -> BendersCut:
        """The Lagrangian bound of a pricing solution, as an affine function of the pattern."""
        by_patch = priced.patch_totals @ priced.prices
        # At feasible duals, the peak volume of even flow has no positive reduced cost. Any that rounding leaves is
        # multiplied by the highest possible peak, so that the cut stays valid.
        peak_reduced_cost = max(priced.duals @ self.rules.on_peak, 0.0)
        on_peak = peak_reduced_cost * self.periods * self._typical_totals[:, 0].sum()
        constant = by_patch.sum() + self._uncut @ priced.prices - priced.duals @ self.rules.limits + on_peak
        return BendersCut(float(constant), -by_patch)


def _typical_totals(prescriptions: Prescriptions) -> np.ndarray:
    """By patch, the order of magnitude of what the harvests of its sites add to each total."""
    outputs, patches = prescriptions.outputs, len(prescriptions.unit.patches)
    by_output = np.column_stack([np.bincount(prescriptions.patch, size, patches) for size in outputs.size])
    return by_output.astype(float)[:, outputs.output_of]
