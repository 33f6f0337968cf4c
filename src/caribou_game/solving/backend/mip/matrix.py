"""A mixed-integer linear programme as NumPy arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Matrix:
    """Maximise ``cost @ x + offset`` for ``row_lower <= A x <= row_upper`` and ``lower <= x <= upper``.

    The sparse matrix A is in coordinate form, sorted by row: ``A[row[k], column[k]] = value[k]``. ``integer`` says
    which variables must be integers.
    """

    cost: np.ndarray
    offset: float
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    #: By row, the constant that was moved from its body to its limits.
    moved: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        """Where each row's entries start, and where the last one's end."""
        return np.searchsorted(self.row, np.arange(len(self.row_lower) + 1))

    def row_sums(self, by_entry: np.ndarray) -> np.ndarray:
        """Sum ``by_entry``, which has a number for each stored entry of A, over each row."""
        return np.bincount(self.row, by_entry, len(self.row_lower))
