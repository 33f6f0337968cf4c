"""Take the sites out of the MIP: price an FMU's few linking rows and let each site choose alone.

For any prices, the sites' best priced earnings add up to a bound on revenue that is linear in the
pattern. Column generation finds the prices that make it tight at a given pattern.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import highspy
import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.solving.harvest.kernels import price_sites

#: The share of the best prices so far that is mixed into the next ones.
SMOOTHING = 0.85
KEPT_COLUMNS = 40


@dataclass(frozen=True)
class Cut:
    """revenue <= constant + slope . protected, for every pattern. For a supply cut, the left side is 0."""

    constant: float
    slope: np.ndarray

    def at(self, protected: np.ndarray) -> float:
        """The right-hand side for a pattern."""
        return self.constant + float((self.slope * protected).sum())


@dataclass(frozen=True)
class Relaxed:
    """The harvest of one pattern when sites may be split among prescriptions."""

    bound: float
    prices: np.ndarray
    #: The solution: shares, and the prices at which the sites choose each share's plan.
    mix: list[tuple[float, np.ndarray]]


class Pricer:
    """The cuts of one FMU. Vectors of prices and totals hold each period's volume, spare age and revenue."""

    def __init__(self, options: Prescriptions) -> None:
        self.options = options
        self.periods, self.patches = options.settings.periods, len(options.unit.patches)
        self.cuts: list[Cut] = []
        self.supply_cuts: list[Cut] = []
        self._closed = np.zeros((self.patches, self.periods + 2))
        self._closed[:, -2] = np.bincount(options.patch, options.spare_age[options.untouched], self.patches)
        self._arrays = (
            options.start,
            options.patch.astype(np.int64),
            options.cut_start,
            options.cut_period,
            options.cut_volume,
            options.revenue,
            options.spare_age,
        )
        self._least, most = options.volume_limits
        everything = np.maximum.reduceat(options.volume.sum(axis=1), options.start[:-1]).sum() if len(options) else 0.0
        #: No period can yield more than this.
        self._most = max(min(most, float(everything)), self._least)
        self._unit = max(float(everything) / self.periods / 100, 1.0)
        self._columns: list[tuple[np.ndarray, np.ndarray]] = []
        self._tried = [np.r_[np.zeros(self.periods + 1), 1.0]]

    def choose(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each site's best prescription at ``prices``, and their totals by patch."""
        choice, totals = np.empty(len(self.options.patch), dtype=np.int64), np.zeros_like(self._closed)
        price_sites(*self._arrays, prices, choice, totals)
        return choice, totals

    def bound(self, protected: np.ndarray) -> float:
        """The least that the known cuts allow a pattern."""
        return min((cut.at(protected) for cut in self.cuts), default=math.inf)

    def relax(self, protected: np.ndarray, tolerance: float) -> Relaxed | None:
        """Solve the harvest LP of a pattern, which may be fractional, and keep its cut. None if it is infeasible."""
        protected = protected.astype(float)
        master = _Master(self.options, self._unit, self._most)
        columns = [(np.zeros(self.periods + 2), self._closed), *self._columns[-KEPT_COLUMNS:]]
        for _, totals in columns:
            master.add(self._total(totals, protected))
        if self._least > 0:
            cut, _ = self._converge(master, columns, protected, [np.zeros(self.periods + 2)], 0.0)
            if cut.at(protected) < -1e-7:
                self.supply_cuts.append(cut)
                return None
        master.seek_revenue()
        cut, prices = self._converge(master, columns, protected, self._tried[-6:], tolerance)
        mix = [(share, columns[k][0]) for k, share in enumerate(master.shares()) if share > 1e-9]
        self._columns = columns[1:]
        bound = cut.at(protected)
        if bound < self.bound(protected) - 0.2 * tolerance * abs(bound):
            self.cuts.append(cut)
            self._tried.append(prices)
        return Relaxed(min(bound, self.bound(protected)), prices, mix or [(1.0, prices)])

    def _total(self, totals: np.ndarray, protected: np.ndarray) -> np.ndarray:
        return np.einsum("j,jt->t", 1 - protected, totals) + np.einsum("j,jt->t", protected, self._closed)

    def _converge(
        self,
        master: _Master,
        columns: list[tuple[np.ndarray, np.ndarray]],
        protected: np.ndarray,
        first: list[np.ndarray],
        tolerance: float,
    ) -> tuple[Cut, np.ndarray]:
        """Add columns until the LP meets the best bound, and return that bound's cut and prices."""
        best: tuple[float, np.ndarray, np.ndarray] = (math.inf, first[0], self._closed)

        def price(prices: np.ndarray) -> None:
            nonlocal best
            totals = self.choose(prices)[1]
            total = self._total(totals, protected)
            columns.append((prices, totals))
            master.add(total)
            bound = float((total * prices).sum()) + self._flow_term(prices)
            if bound < best[0]:
                best = (bound, prices, totals)

        for prices in first:
            price(prices)
        smoothing, before = SMOOTHING, -math.inf
        for _ in range(40 * self.periods):
            value, duals = master.solve()
            if best[0] - value <= tolerance * abs(value) + 1e-9:
                break
            smoothing = SMOOTHING if value > before + 1e-12 else 0.7 * smoothing
            before = value
            price(smoothing * best[1] + (1 - smoothing) * duals)
        else:
            master.solve()
        _, prices, totals = best
        opened, closed = np.einsum("jt,t->j", totals, prices), np.einsum("jt,t->j", self._closed, prices)
        return Cut(float(opened.sum()) + self._flow_term(prices), closed - opened), prices

    def _flow_term(self, prices: np.ndarray) -> float:
        """The most that any even flow can refund at these prices. With it, a cut is valid for any prices."""
        price, floor = prices[: self.periods], 1 - self.options.settings.flow_tolerance
        charged, paid = -price[price < 0].sum(), price[price > 0].sum()
        peaks = (self._least, min(self._least / max(floor, 1e-12), self._most), self._most)
        return float(max(charged * peak - paid * max(floor * peak, self._least) for peak in peaks))


class _Master:
    """The small LP that mixes whole-FMU plans. It first seeks to meet the minimum supply, then revenue."""

    def __init__(self, options: Prescriptions, unit: float, most: float) -> None:
        periods = self.periods = options.settings.periods
        self.unit, self.earning = unit, 0.0
        self.revenues: list[float] = []
        lp = self.lp = highspy.Highs()
        lp.silent()
        lp.setOptionValue("presolve", "off")
        lp.setOptionValue("simplex_strategy", 4)  # primal, as columns are added
        lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
        # Columns: each period's volume, its shortfall, the peak, then the plans.
        least = options.volume_limits[0] / unit
        lower = np.r_[np.full(periods, least), np.zeros(periods + 1)]
        lp.addVars(2 * periods + 1, lower, np.r_[np.full(periods, most / unit), np.full(periods + 1, math.inf)])
        self.shortfalls = np.arange(periods, 2 * periods, dtype=np.int32)
        lp.changeColsCost(periods, self.shortfalls, np.full(periods, -1.0))

        def row(low: float, high: float, terms: dict[int, float]) -> None:
            lp.addRow(low, high, len(terms), np.array(list(terms), dtype=np.int32), np.array(list(terms.values())))

        for t in range(periods):
            row(0, 0, {t: -1.0, periods + t: 1.0})
        row(0, math.inf, {})  # spare age
        row(1, 1, {})  # the plans' shares
        for t in range(periods):
            row(-math.inf, 0, {t: 1.0, 2 * periods: -1.0})
            row(0, math.inf, {t: 1.0, 2 * periods: options.settings.flow_tolerance - 1})
        self.rows = np.arange(periods + 2, dtype=np.int32)

    def add(self, total: np.ndarray) -> None:
        self.revenues.append(total[-1])
        entries = np.append(total[:-2] / self.unit, (total[-2], 1.0))
        self.lp.addCol(self.earning * total[-1], 0, math.inf, len(entries), self.rows, entries)

    def seek_revenue(self) -> None:
        self.earning, count = 1.0, len(self.revenues)
        self.lp.changeColsCost(count, np.arange(count, dtype=np.int32) + 2 * self.periods + 1, np.array(self.revenues))
        room = 1e-6 if self.lp.getNumCol() and self.lp.getCol(0)[2] > 0 else 0.0
        self.lp.changeColsBounds(self.periods, self.shortfalls, np.zeros(self.periods), np.full(self.periods, room))

    def solve(self) -> tuple[float, np.ndarray]:
        """The LP's value and prices."""
        self.lp.run()
        duals = -np.array(self.lp.getSolution().row_dual[: self.periods + 1])
        prices = np.append(duals[:-1] / self.unit, (max(duals[-1], 0.0), self.earning))
        return self.lp.getObjectiveValue(), prices

    def shares(self) -> list[float]:
        return list(self.lp.getSolution().col_value[2 * self.periods + 1 :])
