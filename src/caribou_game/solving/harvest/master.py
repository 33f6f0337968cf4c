"""The restricted master LP of the Dantzig-Wolfe decomposition, solved by the revised primal simplex method.

A column is a schedule of the whole FMU, given by its totals. The LP finds the convex combination of columns that earns
most and meets the linking rows, such as even flow, which keeps each period's volume near the peak volume.

Columns go in. The objective value, the duals of the linking rows and the columns' weights come out.

The LP has a few dozen dense rows and is solved again after every new column. At that size the overhead of a call to
HiGHS exceeds the whole work of the compiled method here, so HiGHS takes over only if that method fails. No bound
depends on either: any non-negative duals give a valid Lagrangian bound, and every schedule is checked against the rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.errors import SolverError
from caribou_game.landscape.prescriptions.fmu_rules import Rows
from caribou_game.landscape.prescriptions.outputs import REVENUE
from caribou_game.solving.backend.compiling import Array, compiled

#: The smallest reduced cost and the smallest pivot that count as positive. The LP is scaled to entries of about 1.
OPTIMALITY_TOLERANCE, PIVOT_TOLERANCE = 1e-11, 1e-9
#: Each right-hand side is perturbed by a different amount of this order, which prevents cycling.
PERTURBATION = 1e-10
#: The cost of the artificial column outside phase 1. It is far above the dual that any row could have.
BIG_M = 1e6
#: The iteration limit of one solve, per row. A solve usually needs about two pivots per row.
PIVOTS_PER_ROW = 50


class Basis(NamedTuple):
    """The state of the simplex method: each row's basic column, that column's value, and the basis inverse."""

    column: Array
    value: Array
    inverse: Array


class RestrictedMaster:
    """The LP over the columns generated so far.

    ``rules`` are the linking rows, ``typical_totals`` set the scaling, and ``capacity`` is the most columns that will
    be added. The first schedule harvests nothing and has the totals ``uncut``. If it violates a row, then
    ``needs_phase_one`` is true and the basis starts from an artificial column that satisfies every row.
    """

    def __init__(self, rules: Rows, typical_totals: Array, uncut: Array, capacity: int) -> None:
        self.rules = rules
        self.revenue_scale = typical_totals[REVENUE]
        self.row_scale = np.abs(rules.weights) @ typical_totals + np.abs(rules.limits)
        self.needs_phase_one = not rules.hold(uncut)

        # The rows are the linking rows, as equations with right-hand side 0, and then the convexity row. The columns
        # are a slack for each linking row, the artificial column, the peak volume of even flow, and the schedules.
        linking = len(rules.limits)
        self._artificial, peak, self._first_schedule = range(linking, linking + 3)
        self._count = self._first_schedule
        self._columns = np.zeros((self._count + 1 + capacity, linking + 1))
        self._revenues = np.zeros(len(self._columns))
        self._columns[:linking, :linking] = np.eye(linking)
        self._columns[self._artificial] = np.append(np.full(linking, -1.0), 1.0) * self.needs_phase_one
        self._columns[peak, :linking] = -rules.on_peak * typical_totals[0] / self.row_scale
        self._right_hand_side = np.eye(linking + 1)[-1]
        self.add_columns(uncut[None])

        self._basis = self._slack_basis(self._artificial if self.needs_phase_one else self._first_schedule)
        #: The columns' values in the last solution of HiGHS. It is None until the compiled method fails.
        self._highs_values: Array | None = None

    def add_columns(self, totals: Array) -> None:
        """Add a column for each row of ``totals``."""
        new = slice(self._count, self._count + len(totals))
        self._columns[new, :-1] = (self.rules.limits - totals @ self.rules.weights.T) / self.row_scale
        self._columns[new, -1] = 1.0
        self._revenues[new] = totals[:, REVENUE] / self.revenue_scale
        self._count = new.stop

    def solve(self, revenue_weight: float) -> tuple[float, Array]:
        """Maximise ``revenue_weight`` times the revenue. Return the optimal value and the duals of the linking rows.

        A weight of 0 gives phase 1, which only minimises the artificial column.
        """
        objective = revenue_weight * self._revenues[: self._count]
        objective[self._artificial] = -BIG_M if revenue_weight else -1.0
        duals = np.empty(len(self._right_hand_side))
        pivot_limit = PIVOTS_PER_ROW * len(duals)
        # After one failure the basis is not trusted again.
        if self._highs_values is not None or not _simplex(self._columns, objective, self._basis, duals, pivot_limit):
            self._highs_values, duals = _solve_with_highs(
                self._columns[: self._count], objective, self._right_hand_side
            )
        unit = self.revenue_scale if revenue_weight else 1.0
        return unit * duals[-1], np.maximum(duals[:-1], 0.0) * (unit / self.row_scale)

    def weights(self) -> Array:
        """The weight of each schedule in the last solution, in the order in which they were added."""
        if self._highs_values is not None:
            return self._highs_values[self._first_schedule :]
        # Solve for the unperturbed right-hand side, with one step of iterative refinement.
        basic, inverse = self._basis.column, self._basis.inverse
        estimate = inverse[:, -1]
        values = np.zeros(self._count)
        values[basic] = estimate + inverse @ (self._right_hand_side - self._columns[basic].T @ estimate)
        return values[self._first_schedule :]

    def _slack_basis(self, feasible_column: int) -> Basis:
        """The perturbed basis that consists of all slacks and one column that satisfies every linking row."""
        linking = len(self.rules.limits)
        inverse = np.eye(linking + 1)
        inverse[:linking, linking] = -self._columns[feasible_column, :linking]
        perturbation = np.append(PERTURBATION * (1 + np.sin(np.arange(linking)) / 2), 0.0)
        values = np.maximum(inverse[:, linking], 0.0) + perturbation
        return Basis(np.append(np.arange(linking), feasible_column), values, inverse)


def _solve_with_highs(columns: Array, objective: Array, right_hand_side: Array) -> tuple[Array, Array]:
    """Maximise over non-negative values of the ``columns``, subject to equations. Return the values and the duals."""
    from scipy.optimize import linprog  # slow to load, and seldom needed

    tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    result = linprog(-objective, A_eq=columns.T, b_eq=right_hand_side, method="highs", options=tolerances)
    if not result.success:
        raise SolverError(
            f"The LP that bounds an FMU's revenue could not be solved: {result.message} "
            "Look for volumes or prices of extreme size in the landscape."
        )
    return result.x, -result.eqlin.marginals


def _simplex(columns: Array, objective: Array, basis: Basis, duals: Array, pivot_limit: int) -> bool:
    """Maximise ``objective`` from a feasible ``basis`` by Dantzig's rule, updating ``basis`` and ``duals`` in place.

    Return whether the optimum was reached. It is not reached at the pivot limit, or if the ratio test finds no leaving
    row, which in this bounded LP means numerical trouble.
    """
    direction = np.empty(len(duals))
    is_basic = np.zeros(len(objective), np.bool_)
    return bool(_pivot_to_optimum(columns, objective, basis, duals, pivot_limit, direction, is_basic))


@compiled
def _pivot_to_optimum(
    columns: Array, objective: Array, basis: Basis, duals: Array, pivot_limit: int, direction: Array, is_basic: Array
) -> bool:
    """The loop of :func:`_simplex`. ``direction`` (by row) and ``is_basic`` (by column, all false) are workspace."""
    rows, inverse = len(duals), basis.inverse
    for i in range(rows):
        is_basic[basis.column[i]] = True
    for _ in range(pivot_limit):
        for j in range(rows):
            duals[j] = 0.0
        for i in range(rows):
            for j in range(rows):
                duals[j] += objective[basis.column[i]] * inverse[i, j]

        # The column with the largest reduced cost enters.
        entering, largest = -1, OPTIMALITY_TOLERANCE
        for k in range(len(objective)):
            reduced_cost = objective[k]
            for j in range(rows):
                reduced_cost -= duals[j] * columns[k, j]
            if reduced_cost > largest and not is_basic[k]:
                entering, largest = k, reduced_cost
        if entering < 0:
            return True

        # The ratio test picks the row that leaves.
        leaving, step = -1, np.inf
        for i in range(rows):
            direction[i] = 0.0
            for j in range(rows):
                direction[i] += inverse[i, j] * columns[entering, j]
            if direction[i] > PIVOT_TOLERANCE and basis.value[i] < step * direction[i]:
                leaving, step = i, basis.value[i] / direction[i]
        if leaving < 0:
            return False

        # Pivot. Basic values are kept strictly positive, so that no later step is degenerate.
        for j in range(rows):
            inverse[leaving, j] /= direction[leaving]
        for i in range(rows):
            if i != leaving:
                basis.value[i] = max(basis.value[i] - step * direction[i], PERTURBATION / (rows + i))
                for j in range(rows):
                    inverse[i, j] -= direction[i] * inverse[leaving, j]
        is_basic[basis.column[leaving]] = False
        is_basic[entering] = True
        basis.column[leaving], basis.value[leaving] = entering, step
    return False
