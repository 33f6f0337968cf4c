"""Bring a matrix to the sizes that solvers' absolute tolerances are made for, whatever its units.

Every factor is a power of two, so scaling rounds nothing.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.mip.matrix import Matrix

#: A continuous column, and a row's largest term, reach about this. A tolerance of 1e-6 is then 1e-8 of them.
SIZE = 128.0
#: The most that the objective can gain comes to about this.
GAIN = 1024.0
#: How far a big M may stand above the size of its row, and a penalty above the gain, before solvers lose digits.
BIG_M, PENALTY = 2.0**16, 2.0**30
#: In scaled units: a row's term that solvers drop or stumble on, an objective's term that they may overlook,
#: and a value that is only the noise of their arithmetic.
NEGLIGIBLE, FAINT, NOISE = 2e-7, 1e-5, 1e-9
#: A bound implied by a row is widened by this share of the row, so that cancellation cannot make a column look tiny.
_BLUR = 1e-4
#: Passes of bounds through the rows. Sizes need only be roughly right, and the chains in these models are short.
_PASSES = 6
#: A limit beyond this is as good as infinite, and solvers refuse one that is infinite on the wrong side.
_VAST = 1e15


@dataclass(frozen=True)
class Scaled:
    """A scaled matrix. The model's values are ``units`` times its own, and its objective ``objective_unit`` times."""

    matrix: Matrix
    units: np.ndarray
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
    def overlooked(self) -> float:
        """The most that the objective's faint terms can add up to. A solver's bound may be short by this."""
        return float(self.terms[self.terms < FAINT].sum())

    def magnified(self, factor: float) -> Scaled:
        """With the objective about ``factor`` times as large, as far as its largest cost allows."""
        matrix = self.matrix
        if not matrix.cost.any():
            return self
        factor = float(power_of_two(min(factor, GAIN * PENALTY / np.abs(matrix.cost).max(initial=abs(matrix.offset)))))
        matrix = dataclasses.replace(matrix, cost=factor * matrix.cost, offset=factor * matrix.offset)
        return dataclasses.replace(self, matrix=matrix, objective_unit=self.objective_unit / factor)

    def sharper(self, value: float) -> Scaled | None:
        """A larger objective, if the optimum ``value`` is made of terms too small for the solver to tell apart."""
        seen = max(abs(value), self.overlooked)
        if not 0 < seen < 1 or self.terms.min(initial=1) >= 1:
            return None
        larger = self.magnified(GAIN / seen)
        return larger if larger.objective_unit < self.objective_unit else None


def power_of_two(sizes: np.ndarray | float) -> np.ndarray:
    """The powers of two just above ``sizes``; 1 for 0."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def scale(matrix: Matrix) -> Scaled:
    """Scale the continuous columns, then the rows, then the objective."""
    lower, upper = _implied_bounds(matrix)
    reach = np.maximum(np.abs(lower), np.abs(upper))
    sizes = _sizes(matrix, reach)
    units = np.where(matrix.integer, 1.0, power_of_two(sizes) / SIZE)
    rows = _row_factors(matrix, sizes)
    value = matrix.value * rows[matrix.row] * units[matrix.column]

    # Negligible terms go, and their rows are widened by as much, so that a bound stays a bound.
    with np.errstate(invalid="ignore"):
        extent = np.abs(value) * (np.maximum(reach, sizes) / units)[matrix.column]
    kept = (extent >= NEGLIGIBLE) & (value != 0)
    room = matrix.row_sums(np.where(kept | (value == 0), 0.0, extent))
    room[room < NEGLIGIBLE] = 0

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
            *_limits(matrix.row_lower * rows - room, matrix.row_upper * rows + room),
            matrix.moved * rows,
        ),
        units,
        1.0,
        sizes / units,
        bool(np.isfinite(upper[rising]).all() and np.isfinite(lower[falling]).all()),
    )
    if not cost.any():
        return scaled
    # Penalties can only lose, so they do not drown what is to be gained.
    gain = (np.abs(cost) * scaled.sizes)[(rising & (upper > 0)) | (falling & (lower < 0))].sum()
    return scaled.magnified(GAIN / (gain or np.median(scaled.terms) * len(scaled.terms)))


def _limits(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (
        np.where(lower < -_VAST, -math.inf, np.minimum(lower, _VAST)),
        np.where(upper > _VAST, math.inf, np.maximum(upper, -_VAST)),
    )


def _implied_bounds(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, those of continuous columns narrowed by the rows: a missing or a lavish bound tells no size."""
    lower, upper = matrix.lower.copy(), matrix.upper.copy()
    wanted = ~matrix.integer[matrix.column] & (matrix.value != 0)
    touched = (matrix.row_sums(wanted) > 0)[matrix.row] & (matrix.value != 0)
    row, column, value, wanted = (each[touched] for each in (matrix.row, matrix.column, matrix.value, wanted))
    # Each row is read as two of the form sum <= limit.
    limit = np.concatenate([matrix.row_upper, -matrix.row_lower])
    row = np.concatenate([row, row + len(matrix.row_lower)])
    column, value, wanted = np.tile(column, 2), np.concatenate([value, -value]), np.tile(wanted, 2)
    limited = np.isfinite(limit)[row]
    row, column, value, wanted = (each[limited] for each in (row, column, value, wanted))
    own = np.flatnonzero(wanted)
    own_row, own_column, own_value = row[own], column[own], value[own]
    rising = own_value > 0
    for _ in range(_PASSES):
        before = np.maximum(np.abs(lower), np.abs(upper))
        least = value * np.where(value > 0, lower[column], upper[column])
        endless = np.isinf(least)
        least[endless] = 0
        least -= _BLUR * np.abs(least)
        others = np.bincount(row, least, len(limit))[own_row] - least[own]
        implied = (limit[own_row] + _BLUR * np.abs(limit[own_row]) - others) / own_value
        known = np.bincount(row, endless, len(limit))[own_row] == endless[own]
        tops, floors = upper.copy(), lower.copy()
        np.minimum.at(tops, own_column[known & rising], implied[known & rising])
        np.maximum.at(floors, own_column[known & ~rising], implied[known & ~rising])
        possible = floors <= tops  # it is for the solver to find that there is no solution
        lower[possible], upper[possible] = floors[possible], tops[possible]
        if (np.maximum(np.abs(lower), np.abs(upper)) >= before / 2).all():
            break
    return lower, upper


def _sizes(matrix: Matrix, reach: np.ndarray) -> np.ndarray:
    """By column, its size. One with no bound, or held at zero, takes the size at which it balances its rows."""
    sizes = np.where(matrix.integer, 1.0, np.where(np.isfinite(reach), reach, 0.0))
    magnitude = np.abs(matrix.value)
    for _ in range(_PASSES):
        if sizes.all():
            break
        rest = matrix.row_sums(magnitude * sizes[matrix.column])
        rest = np.where(rest > 0, rest, _limit_sizes(matrix))[matrix.row]
        telling = (sizes[matrix.column] == 0) & (rest > 0) & (magnitude > 0)
        if not telling.any():
            break
        balance = np.full(len(sizes), math.inf)
        np.minimum.at(balance, matrix.column[telling], rest[telling] / magnitude[telling])
        sizes = np.where(np.isfinite(balance), balance, sizes)
    return np.where(sizes > 0, sizes, 1.0)


def _limit_sizes(matrix: Matrix) -> np.ndarray:
    limits = np.abs([matrix.row_lower, matrix.row_upper, matrix.moved])
    return np.where(np.isfinite(limits), limits, 0.0).max(axis=0)


def _row_factors(matrix: Matrix, sizes: np.ndarray) -> np.ndarray:
    terms = np.abs(matrix.value) * sizes[matrix.column]
    largest = np.zeros(len(matrix.row_lower))
    np.maximum.at(largest, matrix.row, terms)
    # A term that outweighs all the others together is a big M, and it is they that must be told apart.
    others = matrix.row_sums(terms) - largest
    size = np.where(others > 0, np.clip(others, largest / BIG_M, largest), largest)
    size = np.where(size > 0, size, _limit_sizes(matrix))
    # Rows that count have no unit, and solvers recognise them best as they are.
    counting = matrix.row_sums(~matrix.integer[matrix.column] | (matrix.value != matrix.value.round())) == 0
    return np.where(counting & (largest > 0) & (largest <= SIZE), 1.0, SIZE / power_of_two(size))
