"""Lists of periods as people write them, such as ``1-2;9-10``."""

from __future__ import annotations

import re

import numpy as np

#: A larger number is a year, or the serial number of a date, rather than a period.
LAST_PERIOD = 50
_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?")


def parse_periods(text: str) -> list[int] | None:
    """The periods in ``text``, counted from 1, or None if it is no such list. A blank means all."""
    text = re.sub(r"\s*(?:[-–—]|\.\.|to|à)\s*", "-", text.lower()).strip(",; ")
    if text in ("", "all"):
        return list(range(1, LAST_PERIOD + 1))
    if text in ("none", "never"):
        return []
    periods: list[int] = []
    for item in re.split(r"[,;\s]+", text):
        if not (found := _RANGE.fullmatch(item)):
            return None
        first, last = int(found[1]), int(found[2] or found[1])
        if not 1 <= first <= last <= LAST_PERIOD:
            return None
        periods += range(first, last + 1)
    return periods


def period_flags(texts: list[str], periods: int) -> np.ndarray:
    """By text and period, whether the text lists the period."""
    numbers = np.arange(1, periods + 1).clip(max=LAST_PERIOD)
    rows = {text: np.isin(numbers, parse_periods(text) or []) for text in set(texts)}
    return np.array([rows[text] for text in texts]).reshape(len(texts), periods)


def safe_from_dates(text: str) -> str:
    """``text`` as it is stored: a lone range ends in a semicolon, since Excel would turn ``1-2`` into a date."""
    return text + ";" if re.fullmatch(r"\d+ *- *\d+", text) else text
