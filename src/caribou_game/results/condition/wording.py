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


def percent(share: float) -> str:
    """A share to a tenth of a percent, rounded down, so that one which misses a threshold never seems to meet it."""
    return f"{math.floor(1000 * (share + ROUNDING)) / 10:.1f}%"


def stays_from(years: np.ndarray, undisturbed: np.ndarray, least: float) -> float | None:
    """The first year from which the share stays at or above ``least``, if there is one."""
    holds = np.minimum.accumulate(undisturbed[::-1])[::-1] >= least - ROUNDING
    return float(years[holds.argmax()]) if holds.any() else None


def summary(table: pd.DataFrame, notes: Mapping[str, Any]) -> str:
    """The undisturbed share now and at its lowest, when it meets the threshold, and what it leaves out."""
    years = table["year"].to_numpy()
    share = table["undisturbed"].to_numpy()
    unbuffered = notes.get("basis") == "unbuffered"
    since = stays_from(years, share, THRESHOLD)
    if since is not None:
        when = "throughout" if since == years[0] else f"from year {since:g}"
        verdict = f"{'may stay' if unbuffered else 'stays'} at or above the federal {THRESHOLD:.0%} {when}"
    elif share.max() >= THRESHOLD - ROUNDING:
        verdict = f"does not stay at the federal {THRESHOLD:.0%}, and ends below it"
    else:
        verdict = f"never reaches the federal {THRESHOLD:.0%}"
    roads = "future roads" if notes.get("footprint") else "present and future roads"
    caveat = f"An upper limit: it leaves out the 500 m buffers and {roads}" if unbuffered else f"It leaves out {roads}"
    return (
        f"Undisturbed: {'at most ' * unbuffered}{percent(share[0])} of the range now and {percent(share.min())} at its"
        f" lowest, in year {years[share.argmin()]:g}; it {verdict}. {caveat}."
    )
