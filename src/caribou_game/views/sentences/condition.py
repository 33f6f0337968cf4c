"""Sentences on the undisturbed share and the herd's growth, with the caveats that must accompany them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition import wording as shares
from caribou_game.results.condition.herd import herd as herd_rates
from caribou_game.results.result import Result
from caribou_game.views.wording import stated

DISTINCTION = f"Protected is not the same as undisturbed, which is what the federal {stated(THRESHOLD)} asks for."
NATIONAL_AVERAGE = "Growth is a national average, not a forecast for this herd."
UNRECORDED = "This result was saved without its undisturbed share: solve again to get it."


def is_upper_limit(result: Result) -> bool:
    """Whether the undisturbed share was measured without buffers."""
    return result.condition_notes.get("basis") == "unbuffered"


def undisturbed(result: Result, share: float) -> str:
    """One of a result's undisturbed shares, marked if it is an upper limit."""
    return "≤ " * is_upper_limit(result) + shares.percent(share)


def says_nothing(result: Result, share: float) -> bool:
    """Whether a share would be printed as an upper limit of 100%, which holds for any range."""
    return undisturbed(result, share) == undisturbed(result, 1.0) and is_upper_limit(result)


def lowest(result: Result) -> str:
    """The undisturbed share at its lowest, or a dash for a result that has none."""
    return "–" if result.condition is None else undisturbed(result, result.condition["undisturbed"].min())


def left_out(result: Result) -> str:
    """A sentence on the kinds of disturbance that the undisturbed share does not count."""
    roads = "future roads" if result.condition_notes.get("footprint") else "present and future roads"
    if is_upper_limit(result):
        return f"The undisturbed share is an upper limit: it leaves out the 500 m buffers and {roads}."
    return f"The undisturbed share leaves out {roads}."


def caution(results: Sequence[Result]) -> str:
    """The caveat to print beside these plans' protected shares: protected does not mean undisturbed."""
    measured = [result for result in results if result.condition is not None]
    return f"{DISTINCTION} {left_out(measured[0]) if measured else UNRECORDED}"


def herd_today(notes: Mapping[str, Any]) -> pd.Series | None:
    """The herd's rates before any planned cut, from a result's ``condition_notes``. Older results lack them."""
    if not (today := notes.get("today")):
        return None
    return pd.DataFrame(herd_rates(np.array([today["human"]]), np.array([today["fire"]]))).iloc[0]


def herd(condition: pd.DataFrame, notes: Mapping[str, Any] | None = None) -> str:
    """Yearly growth at the start and at the plan's lowest, each with its uncertainty."""

    def growth(row: pd.Series) -> str:
        return f"{row['growth']:.2f} (95% of herds: {row['growth_low']:.2f} to {row['growth_high']:.2f})"

    first, worst = condition.iloc[0], condition.iloc[condition["growth"].argmin()]
    then = f"and {growth(worst)} at its lowest, in year {worst['year']:g}"
    if (today := herd_today(notes or {})) is not None:
        start = f"{growth(today)} today, before any planned cut"
    else:
        start = f"{growth(first)} after the first period's cuts"
        if worst["year"] == first["year"]:
            then = "which is its lowest"
    return (
        f"At this disturbance the average boreal herd has a yearly growth of {start}, {then}."
        f" Below 1 a herd shrinks. {NATIONAL_AVERAGE}"
    )
