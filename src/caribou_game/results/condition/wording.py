"""The federal threshold, and a plan's condition against it in one line."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

#: The least undisturbed share of a range in Canada's recovery strategy for boreal caribou.
THRESHOLD = 0.65
#: A share meets a threshold that it misses by no more than this, which is rounding.
ROUNDING = 1e-9
#: The note by which a result, however old, tells that it expects no fire.
NO_FUTURE_FIRE = "The sites have no fire_rate, so future fire is left out."


def percent(share: float) -> str:
    """A share to a tenth of a percent, rounded down, so that one which misses a threshold never seems to meet it."""
    return f"{math.floor(1000 * (share + ROUNDING)) / 10:.1f}%"


def stays_from(years: np.ndarray, undisturbed: np.ndarray, least: float) -> float | None:
    """The first year from which the share stays at or above ``least``, if there is one."""
    holds = np.minimum.accumulate(undisturbed[::-1])[::-1] >= least - ROUNDING
    return float(years[holds.argmax()]) if holds.any() else None


def today(table: pd.DataFrame) -> float:
    """The undisturbed share before any planned cut. A plan's own share in year 0 already holds its first cuts."""
    return float(table["undisturbed_no_harvest"].iloc[0])


def years_below(years: np.ndarray, undisturbed: np.ndarray, least: float) -> str:
    """When the share is below ``least``, in words such as ``from year 0 until year 30``."""
    below = undisturbed < least - ROUNDING
    if below.all():
        return "in every year"
    changes = np.flatnonzero(np.diff(below, prepend=False, append=False))
    return " and ".join(
        f"from year {years[first]:g} " + (f"until year {years[after]:g}" if after < len(years) else "to the end")
        for first, after in changes.reshape(-1, 2)
    )


def summary(table: pd.DataFrame, notes: Mapping[str, Any]) -> str:
    """The undisturbed share today and at its lowest, when it is below the threshold, and what it leaves out."""
    years = table["year"].to_numpy()
    share = table["undisturbed"].to_numpy()
    unbuffered = notes.get("basis") == "unbuffered"
    if when := years_below(years, share, THRESHOLD):
        verdict = f"is below the federal {THRESHOLD:.0%} {when}"
    else:
        verdict = f"{'may or may not stay' if unbuffered else 'stays'} at or above the federal {THRESHOLD:.0%}"
    roads = "future roads" if notes.get("footprint") else "present and future roads"
    caveat = f"An upper limit: it leaves out the 500 m buffers and {roads}" if unbuffered else f"It leaves out {roads}"
    return (
        f"Undisturbed: {'at most ' * unbuffered}{percent(today(table))} of the range today and {percent(share.min())}"
        f" at the plan's lowest, in year {years[share.argmin()]:g}; it {verdict}. {caveat}."
    )
