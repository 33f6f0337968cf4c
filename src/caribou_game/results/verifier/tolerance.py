"""Compare a stated figure with a recomputed one. No tolerance has a unit, so any currency or area unit will do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from caribou_game.errors import listing

#: The relative tolerance, which is about that to which solvers satisfy their constraints.
TOLERANCE = 1e-6
#: The rounding error of a sum whose terms cancel, relative to the size of those terms.
NOISE = 1e-9
#: Pass this as ``size`` for an absolute tolerance of ``TOLERANCE``, as suits shares, losses and gaps.
WHOLE = TOLERANCE / NOISE


def is_wrong(stated: ArrayLike, true: ArrayLike, size: ArrayLike = 0.0) -> np.ndarray:
    """Mark the figures that differ beyond the tolerance. If ``true`` is a sum, ``size`` is the size of its terms."""
    said = np.asarray(stated, dtype=float)
    right = np.asarray(true, dtype=float)
    with np.errstate(invalid="ignore"):
        near = np.abs(said - right) <= TOLERANCE * np.abs(right) + NOISE * np.asarray(size)
    return ~((near & np.isfinite(right)) | (said == right) | (np.isnan(said) & np.isnan(right)))


def exceeds(amount: float, limit: float, size: float = 0.0) -> bool:
    """Whether an amount is above a limit by more than rounding, or is no number."""
    return not (amount <= limit or amount <= limit + TOLERANCE * abs(limit) + NOISE * size)


def differs(name: str, stated: float | None, true: float, size: float = 0.0) -> Iterator[str]:
    """The fault of one figure, if it has one."""
    said = np.nan if stated is None else stated
    if is_wrong(said, true, size):
        yield f"The {name} is stated as {said:,.10g}, but is {true:,.10g}."


def column_faults(
    name: str,
    table: pd.DataFrame,
    labels: ArrayLike,
    true: Mapping[str, ArrayLike],
    sizes: Mapping[str, ArrayLike] | None = None,
) -> Iterator[str]:
    """The faults of a table's columns. ``labels`` names its rows, and ``true`` follows their order."""
    for column, values in true.items():
        if column not in table:
            yield f"The {name} has no column {column}."
            continue
        if np.asarray(values).dtype.kind in "OU":
            wrong = table[column].to_numpy(object) != values
        else:
            stated = pd.to_numeric(table[column], errors="coerce").to_numpy(float)
            wrong = is_wrong(stated, values, (sizes or {}).get(column, 0.0))
        if wrong.any():
            yield f"The {name} states a wrong {column} for {listing(dict.fromkeys(np.asarray(labels)[wrong]))}."
