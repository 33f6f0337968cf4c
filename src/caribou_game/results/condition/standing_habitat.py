"""How much habitat a plan leaves standing at its lowest, from a result's table of periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

#: The column of ``fmus.csv``, and of the tables of comparisons and sweeps. Releases before 1.3 lack it.
LOWEST = "lowest_standing_habitat"


class Lowest(NamedTuple):
    """A share at its lowest, and the first year in which it is that low."""

    share: float
    year: float


def against_no_harvest(periods: pd.DataFrame) -> Lowest | None:
    """The standing habitat of the FMUs in ``periods`` over what no harvest would leave, if they have any."""
    totals = periods.groupby("year")[["habitat", "uncut_habitat"]].sum()
    return _lowest(totals["habitat"] / totals["uncut_habitat"].where(totals["uncut_habitat"] > 0))


def against_today(periods: pd.DataFrame) -> Lowest | None:
    """The same over what stands before any planned cut."""
    totals = periods.groupby("year")[["habitat", "uncut_habitat"]].sum()
    today = totals["uncut_habitat"].iloc[0]
    return _lowest(totals["habitat"] / today) if today > 0 else None


def lowest_by_fmu(periods: pd.DataFrame) -> dict[str, float]:
    """By FMU, its share :func:`against_no_harvest`, or NaN."""
    return {str(fmu): (against_no_harvest(rows) or (np.nan,))[0] for fmu, rows in periods.groupby("fmu", sort=False)}


def lowest_of_range(fmus: pd.DataFrame, periods: pd.DataFrame) -> float:
    """The whole range's share :func:`against_no_harvest`. It is NaN for a result that did not measure it."""
    lowest = against_no_harvest(periods) if LOWEST in fmus else None
    return np.nan if lowest is None else lowest.share


def _lowest(shares: pd.Series) -> Lowest | None:
    return None if shares.isna().all() else Lowest(float(shares.min()), float(shares.round(12).idxmin()))
