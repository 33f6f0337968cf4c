"""Codes in attribute tables: as text, as numbers and as patterns."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.recipe.spec import Lookup, Scalar, Where
from caribou_game.tables.columns import Column
from caribou_game.tables.reading import read_table

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?\d+,(\d{1,2}|\d{4,})", re.IGNORECASE)
#: Columns that a GIS adds to the attribute table of a raster.
_BOOKKEEPING = ("oid", "oid_", "objectid", "rowid", "fid", "count", "unnamed")


def as_text(value: object) -> str:
    """A cell as trimmed text. Whole numbers have no decimals, and no data is blank."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return f"{value:.15g}" if isinstance(value, float | np.floating) else str(value).strip()


def as_number(text: str) -> float:
    """The number that ``text`` spells, or NaN."""
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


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


def read_lookup(lookup: Lookup, wanted: Collection[str]) -> dict[str, str]:
    """A look-up table's values by code. By default its codes are the column with most of those ``wanted``."""
    named = [Column(name, "text", "a look-up column") for name in (lookup.code, lookup.value) if name]
    table, source = read_table(lookup.path, named, sheet=lookup.sheet), lookup.path.name
    spare = [name for name in column_names(table) if name not in (lookup.code, lookup.value)]
    if len(table.columns) > 2:
        spare = [name for name in spare if name.casefold() not in _BOOKKEEPING]
    held = {name: len(respell(wanted, table[name])) for name in spare}
    code = lookup.code or max(held, key=held.__getitem__, default=None)
    others = [lookup.value] if lookup.value else [name for name in spare if name != code]
    if code is None or len(others) != 1 or table.empty:
        problem = f"it does not hold just codes and values (its columns are {listing(table.columns)})"
        raise InputError(Fault(source, problem, "Give two filled columns, or name the lookup's code and value"))
    codes, values = cells(table, [code], source), cells(table, others, source)
    pairs = pd.DataFrame({"code": codes, "value": values})[codes != ""].drop_duplicates()
    if (twice := pairs["code"].duplicated()).any():
        raise InputError(
            Fault(source, f"code '{code}' has a second value", "Keep one row for each code", row)
            for row, code in zip(pairs.index[twice], pairs["code"][twice], strict=True)
        )
    return dict(zip(pairs["code"], pairs["value"], strict=True))
