"""Scale the columns, rows and objective of a MIP to the magnitudes that solvers' absolute tolerances are made for.

Bound propagation estimates the magnitude of each variable. Continuous columns and rows are then equilibrated, so that
the result does not depend on the user's units. Every factor is a power of two, so scaling causes no rounding error.
A matrix goes in. The scaled matrix comes out, with the factors that convert its solution back.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.mip.matrix import Matrix

#: Continuous variables, and each row's largest term, are scaled to about this size.
#: A tolerance of 1e-6 is then 1e-8 of them.
SIZE = 128.0
#: The objective is scaled so that its positive terms can add up to about this.
OBJECTIVE_SIZE = 1024.0
#: The largest ratio of a big M to the size of its row. Beyond it, solvers lose digits.
BIG_M = 2.0**16
#: The largest ratio of a cost, such as a penalty, to ``OBJECTIVE_SIZE``, for the same reason.
PENALTY = 2.0**30
#: In scaled units, a term of a row below this is one that solvers drop or mishandle.
NEGLIGIBLE = 2e-7
#: A term of the objective below this may be lost in a solver's optimality tolerance.
SMALL_OBJECTIVE_TERM = 1e-5
#: A variable's value below this is rounding error.
NOISE = 1e-9
#: A bound implied by a row is widened by this share of the row, so that cancellation cannot make a column look tiny.
_BOUND_SLACK = 1e-4
#: The rounds of bound propagation. Sizes need only be roughly right, and the chains in these models are short.
_ROUNDS = 6
#: A limit beyond this is as good as infinite, and solvers refuse one that is infinite on the wrong side.
_INFINITE = 1e15


@dataclass(frozen=True)
class Scaled:
    """A scaled matrix, with the factors that convert its solution back."""

    matrix: Matrix
    #: By column, the original variable's value when the scaled one is 1.
    units: np.ndarray
    #: The original objective's value when the scaled one is 1.
    objective_unit: float
    #: By column, the largest magnitude that it can have or, without bounds, is likely to have.
    sizes: np.ndarray
    #: Whether the objective is known to have a limit.
    bounded: bool

    @property
    def terms(self) -> np.ndarray:
        """The sizes of the objective's terms."""
        return (np.abs(self.matrix.cost) * self.sizes)[self.matrix.cost != 0]

    @property
    def bound_allowance(self) -> float:
        """The most that the objective's smallest terms can add up to. A solver's bound may be too low by this."""
        return float(self.terms[self.terms < SMALL_OBJECTIVE_TERM].sum())

    def magnified(self, factor: float) -> Scaled:
        """With the objective about ``factor`` times as large, as far as its largest cost allows."""
        matrix = self.matrix
        if not matrix.cost.any():
            return self
        largest_cost = np.abs(matrix.cost).max(initial=abs(matrix.offset))
        factor = float(power_of_two(min(factor, OBJECTIVE_SIZE * PENALTY / largest_cost)))
        matrix = dataclasses.replace(matrix, cost=factor * matrix.cost, offset=factor * matrix.offset)
        return dataclasses.replace(self, matrix=matrix, objective_unit=self.objective_unit / factor)

    def rescaled_for(self, value: float) -> Scaled | None:
        """A copy with a magnified objective if the optimum ``value`` is too small to be resolved, or else None."""
        magnitude = max(abs(value), self.bound_allowance)
        if not 0 < magnitude < 1 or self.terms.min(initial=1) >= 1:
            return None
        larger = self.magnified(OBJECTIVE_SIZE / magnitude)
        return larger if larger.objective_unit < self.objective_unit else None


def power_of_two(sizes: np.ndarray | float) -> np.ndarray:
    """The powers of two just above ``sizes``; 1 for 0."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def scale(matrix: Matrix) -> Scaled:
    """Scale the continuous columns, then the rows, then the objective."""
    lower, upper = _implied_bounds(matrix)
    max_abs = np.maximum(np.abs(lower), np.abs(upper))
    sizes = _sizes(matrix, max_abs)
    units = np.where(matrix.integer, 1.0, power_of_two(sizes) / SIZE)
    row_factors = _row_factors(matrix, sizes)
    value = matrix.value * row_factors[matrix.row] * units[matrix.column]

    # Negligible terms are dropped and their rows are relaxed by as much, so that the solver's bound stays valid.
    with np.errstate(invalid="ignore"):
        term_sizes = np.abs(value) * (np.maximum(max_abs, sizes) / units)[matrix.column]
    kept = (term_sizes >= NEGLIGIBLE) & (value != 0)
    relaxation = matrix.row_sums(np.where(kept | (value == 0), 0.0, term_sizes))
    relaxation[relaxation < NEGLIGIBLE] = 0

    fixed = matrix.lower == matrix.upper
    cost = np.where(fixed, 0.0, matrix.cost * units)
    rising, falling = cost > 0, cost < 0
    scaled = Scaled(
        Matrix(
            cost,
            matrix.offset + float(matrix.cost[fixed] @ matrix.lower[fixed]),
            *_limits(matrix.lower / units, matrix.upper / units),
            matrix.integer,
            matrix.row[kept],
            matrix.column[kept],
            value[kept],
            *_limits(matrix.row_lower * row_factors - relaxation, matrix.row_upper * row_factors + relaxation),
            matrix.moved * row_factors,
        ),
        units,
        1.0,
        sizes / units,
        bool(np.isfinite(upper[rising]).all() and np.isfinite(lower[falling]).all()),
    )
    if not cost.any():
        return scaled
    # Terms that can only be negative are penalties. They are left out here, or a large one would dwarf the rest.
    gain = (np.abs(cost) * scaled.sizes)[(rising & (upper > 0)) | (falling & (lower < 0))].sum()
    return scaled.magnified(OBJECTIVE_SIZE / (gain or np.median(scaled.terms) * len(scaled.terms)))


def _limits(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits, with huge ones made infinite where that relaxes them, and capped where it would not."""
    return (
        np.where(lower < -_INFINITE, -math.inf, np.minimum(lower, _INFINITE)),
        np.where(upper > _INFINITE, math.inf, np.maximum(upper, -_INFINITE)),
    )


def _implied_bounds(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The variables' bounds, with those of continuous ones tightened by propagation through the rows.

    A missing or very loose bound would say nothing about a variable's magnitude.
    """
    lower, upper = matrix.lower.copy(), matrix.upper.copy()
    continuous = ~matrix.integer[matrix.column] & (matrix.value != 0)
    touched = (matrix.row_sums(continuous) > 0)[matrix.row] & (matrix.value != 0)
    row, column, value, continuous = (each[touched] for each in (matrix.row, matrix.column, matrix.value, continuous))
    # Each row is read as two of the form sum <= limit.
    limit = np.concatenate([matrix.row_upper, -matrix.row_lower])
    row = np.concatenate([row, row + len(matrix.row_lower)])
    column, value, continuous = np.tile(column, 2), np.concatenate([value, -value]), np.tile(continuous, 2)
    limited = np.isfinite(limit)[row]
    row, column, value, continuous = (each[limited] for each in (row, column, value, continuous))
    target = np.flatnonzero(continuous)  # the entries whose variables get tighter bounds
    target_row, target_column, target_value = row[target], column[target], value[target]
    rising = target_value > 0
    for _ in range(_ROUNDS):
        before = np.maximum(np.abs(lower), np.abs(upper))
        least = value * np.where(value > 0, lower[column], upper[column])
        infinite = np.isinf(least)
        least[infinite] = 0
        least -= _BOUND_SLACK * np.abs(least)
        # A row bounds a variable by its limit less the least that its other terms can be, if that is finite.
        others = np.bincount(row, least, len(limit))[target_row] - least[target]
        implied = (limit[target_row] + _BOUND_SLACK * np.abs(limit[target_row]) - others) / target_value
        is_finite = np.bincount(row, infinite, len(limit))[target_row] == infinite[target]
        new_upper, new_lower = upper.copy(), lower.copy()
        np.minimum.at(new_upper, target_column[is_finite & rising], implied[is_finite & rising])
        np.maximum.at(new_lower, target_column[is_finite & ~rising], implied[is_finite & ~rising])
        possible = new_lower <= new_upper  # it is for the solver to find that there is no solution
        lower[possible], upper[possible] = new_lower[possible], new_upper[possible]
        if (np.maximum(np.abs(lower), np.abs(upper)) >= before / 2).all():
            break
    return lower, upper


def _sizes(matrix: Matrix, max_abs: np.ndarray) -> np.ndarray:
    """By column, its likely magnitude: 1 for an integer variable, and otherwise the largest that its bounds allow.

    An unbounded variable, or one held at zero, takes the least size at which its term equals the rest of a row.
    """
    sizes = np.where(matrix.integer, 1.0, np.where(np.isfinite(max_abs), max_abs, 0.0))
    magnitude = np.abs(matrix.value)
    for _ in range(_ROUNDS):
        if sizes.all():
            break
        rest = matrix.row_sums(magnitude * sizes[matrix.column])
        rest = np.where(rest > 0, rest, _limit_sizes(matrix))[matrix.row]
        informative = (sizes[matrix.column] == 0) & (rest > 0) & (magnitude > 0)
        if not informative.any():
            break
        balance = np.full(len(sizes), math.inf)
        np.minimum.at(balance, matrix.column[informative], rest[informative] / magnitude[informative])
        sizes = np.where(np.isfinite(balance), balance, sizes)
    return np.where(sizes > 0, sizes, 1.0)


def _limit_sizes(matrix: Matrix) -> np.ndarray:
    """By row, the largest magnitude among its finite limits and its constant."""
    limits = np.abs([matrix.row_lower, matrix.row_upper, matrix.moved])
    return np.where(np.isfinite(limits), limits, 0.0).max(axis=0)


def _row_factors(matrix: Matrix, sizes: np.ndarray) -> np.ndarray:
    """By row, the factor that scales it, given the ``sizes`` of the variables."""
    terms = np.abs(matrix.value) * sizes[matrix.column]
    largest = np.zeros(len(matrix.row_lower))
    np.maximum.at(largest, matrix.row, terms)
    # A term that outweighs all the others together is a big M. The row is then scaled by the other terms.
    others = matrix.row_sums(terms) - largest
    size = np.where(others > 0, np.clip(others, largest / BIG_M, largest), largest)
    size = np.where(size > 0, size, _limit_sizes(matrix))
    # A row of integer variables with small integer coefficients is left unscaled, so that solvers see its structure.
    combinatorial = matrix.row_sums(~matrix.integer[matrix.column] | (matrix.value != matrix.value.round())) == 0
    return np.where(combinatorial & (largest > 0) & (largest <= SIZE), 1.0, SIZE / power_of_two(size))
