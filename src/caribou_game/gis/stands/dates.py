"""Read dates in the forms in which inventories and fire records write them, and recognise placeholders among them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from caribou_game.gis.codes import as_number

_YEAR = r"(?P<year>1\d{3}|2[01]\d\d|0001|0100|2999|3000|4000|4712|8888|999[89])"
_MONTH_NAME = r"(?:jan|f[eé][bv]|mar|a[pv]r|ma[iy]|ju[inl]|aug|ao[uû]|sep|oct|nov|d[eé]c)[^\W\d]*\.?"
_DAY_OR_MONTH = rf"(?:\d\d?|{_MONTH_NAME})"
_TIME = r"(?:[T ].*)?"
#: Each form captures the year, and any day and month. Their order does not matter, so it is never guessed.
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4}|1(?=-01-01 00:00)|100(?=-01-01 00:00))[-/](?P<a>\d\d)[-/](?P<b>\d\d).*",  # 2011-06-04
        # 20110604, 20110604000000
        rf"{_YEAR}(?P<a>0\d|1[0-2])(?P<b>[0-2]\d|3[01])(?:\d{{4}}|\d{{6}}(?:\.\d+)?Z?)?{_TIME}",
        rf"{_YEAR}[-/. ](?P<a>{_DAY_OR_MONTH})[-/. ](?P<b>\d\d?){_TIME}",  # 2011.6.4, 2011-Jun-04
        rf"{_YEAR}[-/](?:0?[1-9]|1[0-2])",  # 2011-06
        # 04/06/2011, 4 juin 2011, June 4, 2011
        rf"(?P<a>{_DAY_OR_MONTH})[-/. ](?P<b>{_DAY_OR_MONTH}),?[-/. ]{_YEAR}{_TIME}",
        rf"{_MONTH_NAME}[-/ ]{_YEAR}",  # June 2011
    )
]
#: The months in which placeholders fall.
_MONTHS = {"jan": 1, "jun": 6, "dec": 12, "déc": 12}
#: A smaller count of milliseconds falls in early 1970, and is more likely seconds or something else.
_LEAST_MILLISECONDS = 1e10
_QUARTER_HOUR_MS = 900_000
#: Numbers that stand for no date, besides 0 and small negative ones. 10101 is 00010101 in a column of numbers.
_NO_DATE = (10101, 88888888, 99999999, -99999999, -(2**31), 2**31 - 1)
_LOWEST_CODE = -99999
_NEW_YEAR = (1, 1)
#: The empty dates of Access, ArcGIS, Excel and .NET. A time zone can shift one by a day.
_EMPTY_DAYS = {(1899, (12, 29)), (1899, (12, 30)), (1899, (12, 31)), (1900, (0, 1)), (1, (1, 1)), (100, (1, 1))}
#: The years on whose 1 January some program's calendar starts. That day may be empty, or may stand for its year.
_FIRST_YEARS = (1601, 1753, 1800, 1900, 1904, 1970)
#: What people and databases write for "never".
_NEVER_YEARS = (2999, 3000, 4000, 4712, 8888, 9998, 9999)
_NEVER_DAYS = {(2079, (6, 6)), (2099, (12, 31)), (2199, (12, 31))}
#: Years that are often what is left of a placeholder, but may be true.
_ROUND_YEARS = (1899, 1900, 2099, 2100)
#: A doubtful date with no other within this many years stands alone.
_NEAR_YEARS = 50


class Date(NamedTuple):
    """As much of a date as is needed to tell its year, and whether it is a placeholder."""

    #: NaN if the text is neither a date nor a number.
    year: float
    #: The numbers of the month and the day, the smaller first, or None for a year alone.
    day: tuple[int, ...] | None = None
    from_milliseconds: bool = False

    @property
    def is_unknown(self) -> bool:
        """Whether it is certainly a placeholder for "unknown"."""
        return _LOWEST_CODE <= self.year <= 0 or self.year in _NO_DATE or self[:2] in _EMPTY_DAYS

    @property
    def is_never(self) -> bool:
        """Whether it is a placeholder for "never"."""
        return self.year in _NEVER_YEARS or self[:2] in _NEVER_DAYS

    @property
    def starts_a_calendar(self) -> bool:
        return self.day == _NEW_YEAR and self.year in _FIRST_YEARS


def year_of(text: str) -> float:
    """The year of a date, or else the number that ``text`` spells, or else NaN."""
    return read_dates([text])[text].year


def read_dates(texts: Iterable[str]) -> dict[str, Date]:
    """Read the distinct cells of one column.

    A number of 12 digits may be a date with its hour or milliseconds since 1970, so the other cells decide.
    """
    dates = {text: _written(text) for text in texts}
    counts = {text: date for text in dates if not dates[text].is_unknown and (date := _from_milliseconds(text))}
    if any(_must_be_milliseconds(text, dates[text]) for text in counts):
        dates |= {text: date for text, date in counts.items() if dates[text].day is None or len(text) == 12}
    return dates


def likely_placeholders(dates: Collection[Date], *, of_stands: bool) -> tuple[set[Date], set[Date]]:
    """Return the dates of a column that are read as blanks, and those that are doubtful but are read as written.

    A day such as 1 January 1900 is true if the column writes other years as their 1 January too. For a disturbance
    one of those must be near it, because a false old date would count the land as recovered.
    """
    blank = {date for date in dates if date.is_unknown or date.is_never}
    firsts = {date for date in dates if date.starts_a_calendar}
    others = [date for date in dates if date not in blank | firsts and not math.isnan(date.year)]
    doubtful: set[Date] = set()
    for date in firsts:
        gaps = [abs(other.year - date.year) for other in others if other.day == _NEW_YEAR]
        if of_stands:
            is_plausible = bool(gaps) or not others or date.year == 1970
        else:
            is_plausible = min(gaps, default=math.inf) <= _NEAR_YEARS
        (doubtful if is_plausible else blank).add(date)
    if not of_stands:
        rounded = {date for date in others if date.year in _ROUND_YEARS and date.day in (None, _NEW_YEAR, (12, 31))}
        rest = [other.year for other in others if other not in rounded]
        doubtful |= {date for date in rounded if all(abs(year - date.year) > _NEAR_YEARS / 2 for year in rest)}
    return blank, doubtful


def _written(text: str) -> Date:
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = [part for name, part in match.groupdict().items() if name != "year"]
            day = sorted(int(part) if part.isdecimal() else _MONTHS.get(part[:3].lower(), -1) for part in parts)
            return Date(float(match["year"]), tuple(day) or None)
    return Date(as_number(text))


def _from_milliseconds(text: str) -> Date | None:
    """The date in UTC, if ``text`` can be a count of milliseconds since 1970."""
    if not 1e6 <= abs(count := as_number(text)) < 1e15:
        return None
    year, month, day = map(int, str(np.datetime64(int(count), "ms").astype("datetime64[D]")).rsplit("-", 2))
    date = Date(float(year), tuple(sorted((month, day))), from_milliseconds=True)
    return date if 1000 <= year < 2200 or date.is_never or date[:2] in _EMPTY_DAYS else None


def _must_be_milliseconds(text: str, written: Date) -> bool:
    count = as_number(text)
    is_round = count % _QUARTER_HOUR_MS == 0
    if written.day is not None:  # 180403200000 is midnight in 1975, whereas few records give an hour in 1804
        return len(text) == 12 and is_round and written.year < 1900 and not written.is_unknown
    if abs(count) < 10 * _LEAST_MILLISECONDS or re.fullmatch(r"(19|20)\d{10}", text):
        return is_round and abs(count) >= _LEAST_MILLISECONDS
    return True
