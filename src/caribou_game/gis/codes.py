"""Read the values of attribute tables as text or numbers, and match them against codes and patterns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, suggestion
from caribou_game.gis.recipe.spec import Scalar, Where
from caribou_game.tables.columns import MISSING

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?\d+,(\d{1,2}|\d{4,})", re.IGNORECASE)
#: A candidate NoData code counts as one only if this share of it still lies outside the range of the other values.
NODATA_MARGIN = 0.9
#: From this size on, a float32 holds only whole numbers.
_FLOAT32_WHOLE = 2**23


def as_typed(number: float) -> float:
    """Undo the error of single precision, in which 35.3 is stored as 35.29999923706055.

    A long fraction that a float32 holds exactly becomes the shortest decimal that gives that float32. Any other number
    is returned unchanged.
    """
    if not abs(number) < _FLOAT32_WHOLE or float(f"{number:.10g}") == number:
        return number
    single = np.float32(number)
    return float(str(single)) if float(single) == number else number


def as_text(value: object) -> str:
    """Return an attribute value as trimmed text. Whole numbers have no decimals, and a null is an empty string."""
    if pd.isna(value) is True:  # a cell may hold a list
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return f"{as_typed(float(value)):.15g}" if isinstance(value, float | np.floating) else str(value).strip()


def as_number(text: str) -> float:
    """The number that ``text`` spells, or NaN."""
    return as_typed(float(text.replace(",", "."))) if _NUMBER.fullmatch(text) else math.nan


def is_missing(text: str) -> bool:
    """Whether ``text`` is how R, a database or ArcGIS writes a blank."""
    return text.casefold() in MISSING


def _normalised(code: str) -> str | float:
    number = as_number(code)
    return "_".join(re.split(r"[\s_]+", code.casefold())) if math.isnan(number) else number


def match_spelling(codes: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Map each of ``codes`` to its spelling in ``known``. Codes without a unique match are left out.

    An exact match is preferred. Otherwise case, spaces versus underscores, and number format (7, 7.0, 007) are ignored.
    """
    exact = set(known)
    alike: dict[str | float, list[str]] = {}
    for name in exact:
        alike.setdefault(_normalised(name), []).append(name)
    found = {code: [code] if code in exact else alike.get(_normalised(code), []) for code in codes}
    return {code: names[0] for code, names in found.items() if len(names) == 1}


def range_ends(pattern: str) -> tuple[float, float] | None:
    """The ends of a pattern "low..high", of which one left out is infinite. None if it is no range."""
    low, dots, high = (part.strip() for part in pattern.partition(".."))
    ends = as_number(low) if low else -math.inf, as_number(high) if high else math.inf
    return ends if dots and not any(map(math.isnan, ends)) else None


def matches(code: str, pattern: Scalar) -> bool:
    """Return whether a code matches a pattern, which is a code, text with wildcards * and ?, or a range "low..high"."""
    wanted = as_text(pattern)
    if not code or not wanted:
        return code == wanted
    if ends := range_ends(wanted):
        return ends[0] <= as_number(code) < ends[1]
    return _normalised(code) == _normalised(wanted) or fnmatchcase(
        code.casefold(), wanted.casefold().replace("[", "[[]")
    )


def column_names(table: pd.DataFrame) -> list[str]:
    """List the attribute columns that came from the file. Columns that the import adds start with #."""
    return [str(name) for name in table.columns if name != "geometry" and not str(name).startswith("#")]


def find_column(table: pd.DataFrame, *names: str) -> str | None:
    """The first of ``names`` that is a column of ``table``, as the table spells it."""
    return next(iter(match_spelling(names, column_names(table)).values()), None)


def column_text(table: pd.DataFrame, names: Sequence[str], source: str) -> pd.Series:
    """Return the values of the named columns as text, joined by spaces. A row is blank if any of its values is."""
    found = match_spelling(names, known := column_names(table))
    if missing := [name for name in names if name not in found]:
        raise InputError(Fault(source, f"there is no column '{name}'", _column_remedy(name, known)) for name in missing)
    parts = [table[found[name]].astype(object).map(as_text).astype(object) for name in names]
    if len(parts) == 1:
        return parts[0]
    joined = [" ".join(row) if all(row) else "" for row in zip(*parts, strict=True)]
    return pd.Series(joined, index=table.index, dtype=object)


def _column_remedy(name: str, known: list[str]) -> str:
    if not known:
        return "The layer has no columns at all; keep a Shapefile's .dbf file beside it"
    return suggestion(name.upper() if known[0].isupper() else name, known)


def select(table: pd.DataFrame, where: Where, source: str) -> np.ndarray:
    """Return a mask of the rows in which every column of ``where`` matches one of its patterns."""
    chosen = np.ones(len(table), dtype=bool)
    for name, patterns in where.items():
        codes = column_text(table, [name], source)
        matching = [code for code in codes.unique() if any(matches(code, pattern) for pattern in patterns)]
        chosen &= codes.isin(matching).to_numpy()
    return chosen


def likely_nodata_codes(values: np.ndarray, codes: Iterable[int], known_codes: Iterable[str] = ()) -> list[int]:
    """Return those of ``codes`` that occur in ``values`` as outliers, and so probably mean NoData.

    A code that the user names in ``known_codes`` is always a real value.
    """
    named = {as_number(word) for word in known_codes}
    low, high = values.min(initial=0), values.max(initial=0)
    present = [code for code in sorted(codes) if low <= code <= high and code not in named and (values == code).any()]
    rest = values[~np.isin(values, present)]
    low, high = rest.min(initial=0), rest.max(initial=0)
    # A mask of 0 and 255 is a common way to write yes and no.
    return [code for code in present if not low <= NODATA_MARGIN * code <= high and (code != 255 or high > 0)]
