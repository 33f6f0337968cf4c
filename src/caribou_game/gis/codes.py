"""Codes in attribute tables: as text, as numbers and as patterns."""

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
#: A number is taken for a code only if no other comes within this share of it, as a true one would have company.
APART = 0.9


def as_text(value: object) -> str:
    """A cell as trimmed text. Whole numbers have no decimals, and no data is blank."""
    if pd.isna(value) is True:  # a cell may hold a list
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return f"{value:.15g}" if isinstance(value, float | np.floating) else str(value).strip()


def as_number(text: str) -> float:
    """The number that ``text`` spells, or NaN."""
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def is_missing(text: str) -> bool:
    """Whether ``text`` is how R, a database or ArcGIS writes a blank."""
    return text.casefold() in MISSING


def _loose(code: str) -> str | float:
    number = as_number(code)
    return "_".join(re.split(r"[\s_]+", code.casefold())) if math.isnan(number) else number


def respell(codes: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """By code, the known one that it equals, or else the only one that differs just in case or form."""
    exact = set(known)
    alike: dict[str | float, list[str]] = {}
    for name in exact:
        alike.setdefault(_loose(name), []).append(name)
    found = {code: [code] if code in exact else alike.get(_loose(code), []) for code in codes}
    return {code: names[0] for code, names in found.items() if len(names) == 1}


def matches(code: str, pattern: Scalar) -> bool:
    """Whether a code fits a pattern: itself, text with * and ?, or a range of numbers "low..high"."""
    wanted = as_text(pattern)
    if not code or not wanted:
        return code == wanted
    low, dots, high = (part.strip() for part in wanted.partition(".."))
    ends = as_number(low) if low else -math.inf, as_number(high) if high else math.inf
    if dots and not np.isnan(ends).any():
        return ends[0] <= as_number(code) < ends[1]
    return _loose(code) == _loose(wanted) or fnmatchcase(code.casefold(), wanted.casefold().replace("[", "[[]"))


def column_names(table: pd.DataFrame) -> list[str]:
    """The columns of a table that came from its file. The import's own start with #."""
    return [str(name) for name in table.columns if name != "geometry" and not str(name).startswith("#")]


def find_column(table: pd.DataFrame, *names: str) -> str | None:
    """The first of ``names`` that is a column of ``table``, as the table spells it."""
    return next(iter(respell(names, column_names(table)).values()), None)


def cells(table: pd.DataFrame, names: Sequence[str], source: str) -> pd.Series:
    """The cells of some columns as text, joined by spaces. Blank where any of them is."""
    found = respell(names, known := column_names(table))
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
    """By row, whether each column of ``where`` matches one of its patterns."""
    chosen = np.ones(len(table), dtype=bool)
    for name, patterns in where.items():
        codes = cells(table, [name], source)
        fitting = [code for code in codes.unique() if any(matches(code, pattern) for pattern in patterns)]
        chosen &= codes.isin(fitting).to_numpy()
    return chosen


def likely_codes(values: np.ndarray, codes: Iterable[int], words: Iterable[str] = ()) -> list[int]:
    """Those of ``codes`` among the values that lie well beyond all the others, and that no word names."""
    named = {as_number(word) for word in words}
    low, high = values.min(initial=0), values.max(initial=0)
    present = [code for code in sorted(codes) if low <= code <= high and code not in named and (values == code).any()]
    rest = values[~np.isin(values, present)]
    low, high = rest.min(initial=0), rest.max(initial=0)
    # A mask of 0 and 255 is a common way to write yes and no.
    return [code for code in present if not low <= APART * code <= high and (code != 255 or high > 0)]
