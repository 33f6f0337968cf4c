"""The small LP that mixes whole-FMU plans, solved by a compiled simplex method.

It is solved again after every pass over the sites, and a general solver takes longer to start than this takes to
finish. No bound rests on it: any prices give a valid cut, and every schedule is checked against the rules.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions.fmu_rules import REVENUE, Rows
from caribou_game.solving.backend.compiling import Array, compiled

#: All figures in the LP are of the order of 1. Smaller gains than this are rounding, and so are smaller pivots.
LEAST_GAIN, LEAST_PIVOT = 1e-11, 1e-9
#: Each row is loosened by a different amount of this order, so that the method cannot go round in circles.
LOOSENING = 1e-10
#: The cost of the stand-in plan once revenue counts: far above any price that a rule could have.
PENALTY = 1e6
#: Pivots for each row after which a solve is given up. It needs about two.
PIVOTS = 50


class Basis(NamedTuple):
    """The simplex method's state: by row its basic column and that column's value, and the basis's inverse."""

    column: Array
    value: Array
    inverse: Array


class Master:
    """Shares of plans whose totals meet ``rules``. ``sizes`` are typical totals, by which the LP is scaled.

    Its first plan is the one that cuts nothing. If that breaks a rule, it starts from a costly stand-in that breaks
    none, and ``short`` is true.
    """

    def __init__(self, rules: Rows, sizes: Array, uncut: Array, room: int) -> None:
        self.rules, self.money = rules, sizes[REVENUE]
        self.scale = np.abs(rules.weights) @ sizes + np.abs(rules.limits)
        self.short = not rules.hold(uncut)
        # Columns: a slack for each row, the stand-in, the peak, then the plans. The last row adds up the shares.
        rows = self.rows = len(rules.limits)
        self.count = self.first_plan = rows + 2
        self.columns, self.revenues = np.zeros((self.count + 1 + room, rows + 1)), np.zeros(self.count + 1 + room)
        self.columns[:rows, :rows] = np.eye(rows)
        self.columns[rows] = np.append(np.full(rows, -1.0), 1.0) * self.short
        self.columns[rows + 1, :rows] = -rules.on_peak * sizes[0] / self.scale
        self.add(uncut[None])
        start = rows if self.short else self.first_plan
        inverse = np.eye(rows + 1)
        inverse[:rows, rows] = -self.columns[start, :rows]
        loosened = np.maximum(inverse[:, rows], 0.0) + np.append(LOOSENING * (1 + np.sin(np.arange(rows)) / 2), 0.0)
        self.basis = Basis(np.append(np.arange(rows), start), loosened, inverse)

    def add(self, totals: Array) -> None:
        """Offer more plans, with a row of totals for each."""
        new = slice(self.count, self.count + len(totals))
        self.columns[new, :-1] = (self.rules.limits - totals @ self.rules.weights.T) / self.scale
        self.columns[new, -1], self.revenues[new], self.count = 1.0, totals[:, REVENUE] / self.money, new.stop

    def solve(self, earning: float) -> tuple[float, Array]:
        """The most of ``earning`` times revenue, and the rules' prices. At 0, it seeks only to drop the stand-in."""
        gains, duals = earning * self.revenues[: self.count], np.empty(self.rows + 1)
        gains[self.rows] = -PENALTY if earning else -1.0
        _pivot(self.columns, gains, self.basis, duals)
        unit = self.money if earning else 1.0
        return unit * duals[-1], np.maximum(duals[:-1], 0.0) * (unit / self.scale)

    def shares(self) -> Array:
        """By plan, its share in the last solution, with the rows no longer loosened."""
        basic, values = self.columns[self.basis.column].T, np.zeros(self.count)
        exact = self.basis.inverse[:, -1]
        values[self.basis.column] = exact + self.basis.inverse @ (np.eye(self.rows + 1)[-1] - basic @ exact)
        return values[self.first_plan :]


@compiled
def _pivot(columns: Array, gains: Array, basis: Basis, duals: Array) -> None:
    """Maximise ``gains`` from a feasible basis, and leave the prices in ``duals``."""
    rows, inverse = len(duals), basis.inverse
    direction, basic = np.empty(rows), np.zeros(len(gains), np.bool_)
    for i in range(rows):
        basic[basis.column[i]] = True
    for _ in range(PIVOTS * rows):
        for j in range(rows):
            duals[j] = 0.0
        for i in range(rows):
            for j in range(rows):
                duals[j] += gains[basis.column[i]] * inverse[i, j]
        entering, most = -1, LEAST_GAIN
        for k in range(len(gains)):
            gain = gains[k]
            for j in range(rows):
                gain -= duals[j] * columns[k, j]
            if gain > most and not basic[k]:
                entering, most = k, gain
        if entering < 0:
            return
        leaving, step = -1, np.inf
        for i in range(rows):
            direction[i] = 0.0
            for j in range(rows):
                direction[i] += inverse[i, j] * columns[entering, j]
            if direction[i] > LEAST_PIVOT and basis.value[i] < step * direction[i]:
                leaving, step = i, basis.value[i] / direction[i]
        if leaving < 0:
            return
        for j in range(rows):
            inverse[leaving, j] /= direction[leaving]
        for i in range(rows):
            if i != leaving:
                basis.value[i] = max(basis.value[i] - step * direction[i], LOOSENING / (rows + i))
                for j in range(rows):
                    inverse[i, j] -= direction[i] * inverse[leaving, j]
        basic[basis.column[leaving]], basic[entering] = False, True
        basis.column[leaving], basis.value[leaving] = entering, step
