"""Read the year from a date, in the forms in which inventories and fire records write it."""

from __future__ import annotations

import re

from caribou_game.gis.codes import as_number

_YEAR = r"(1\d{3}|2[01]\d\d)"
_MONTH_NAME = r"(?:jan|f[eé][bv]|mar|a[pv]r|ma[iy]|ju[inl]|aug|ao[uû]|sep|oct|nov|d[eé]c)[^\W\d]*\.?"
_DAY_OR_MONTH = rf"(?:\d\d?|{_MONTH_NAME})"
_TIME = r"(?:[T ].*)?"
#: Each form captures the year. The order of day and month does not matter, so it is never guessed.
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(\d{4})[-/]\d\d[-/]\d\d.*",  # 2011-06-04, with any time
        rf"{_YEAR}(?:0\d|1[0-2])(?:[0-2]\d|3[01])(?:\d{{4}}|\d{{6}}(?:\.\d+)?Z?)?{_TIME}",  # 20110604, 20110604000000
        rf"{_YEAR}[-/. ]{_DAY_OR_MONTH}[-/. ]\d\d?{_TIME}",  # 2011.6.4, 2011-Jun-04
        rf"{_YEAR}[-/](?:0?[1-9]|1[0-2])",  # 2011-06
        rf"{_DAY_OR_MONTH}[-/. ]{_DAY_OR_MONTH},?[-/. ]{_YEAR}{_TIME}",  # 04/06/2011, 4 juin 2011, June 4, 2011
        rf"{_MONTH_NAME}[-/ ]{_YEAR}",  # June 2011
    )
]


def year_of(text: str) -> float:
    """The year of a date, or else the number that ``text`` spells, or else NaN."""
    for form in _FORMS:
        if match := form.fullmatch(text):
            return float(match[1])
    return as_number(text)
