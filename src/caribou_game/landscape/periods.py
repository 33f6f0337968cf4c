"""Lists of periods as people write them, such as ``1-2;9-10``, and spans of years, such as ``0..30;50..``."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

#: A larger number is a year, or the serial number of a date, rather than a period.
LAST_PERIOD = 50
_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?")
_YEAR = r"(\d+(?:\.\d+)?)?"
_SPAN = re.compile(rf"{_YEAR} *\.\. *{_YEAR}")
#: The years of the plan from the first up to, but not including, the second.
Span = tuple[float, float]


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


def parse_years(text: str) -> list[Span] | None:
    """The spans of years in ``text``, or None if it is no such list. A blank means none."""
    spans = []
    for item in filter(None, map(str.strip, text.split(";"))):
        found = _SPAN.fullmatch(item)
        if not found or (first := float(found[1] or 0)) >= (end := float(found[2] or math.inf)):
            return None
        spans.append((first, end))
    return spans


def format_years(spans: Iterable[Span]) -> str:
    """Spans of years as text, in order, with those that meet joined."""
    joined: list[list[float]] = []
    for first, end in sorted(spans):
        if joined and first <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([first, end])
    return ";".join(
        "..".join(np.format_float_positional(year, trim="-") if year < math.inf else "" for year in span)
        for span in joined
    )


def year_flags(texts: list[str], years: np.ndarray) -> np.ndarray:
    """By text and year, whether the year lies in one of the text's spans."""
    spans = {text: parse_years(text) or [] for text in set(texts)}
    rows = {text: [any(first <= year < end for first, end in spans[text]) for year in years] for text in spans}
    return np.array([rows[text] for text in texts], dtype=bool).reshape(len(texts), len(years))


def safe_from_dates(text: str) -> str:
    """``text`` as it is stored: a lone range ends in a semicolon, since Excel would turn ``1-2`` into a date."""
    return text + ";" if re.fullmatch(r"\d+ *- *\d+", text) else text
