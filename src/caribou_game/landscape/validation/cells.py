"""One table under check: its columns' names, and the type and range of each cell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, listing, suggestion
from caribou_game.landscape.schema import SPECIES_PREFIX, TABLES
from caribou_game.tables.columns import FLAGS, Column
from caribou_game.tables.decoding import tidy
from caribou_game.tables.headers import proper_names, resembles

#: Rows with the same kind of fault that are reported one by one. The rest share a line.
MOST_ROWS = 20
#: How people and programs write "no number" where a blank has a meaning.
BLANKS = ("", "-", "na", "n/a", "nan", "null", "none", "never", "jamais")
#: A text about the row at a position.
ByRow = Callable[[int], str]


class CheckedTable:
    """A table under check. Its index holds the row numbers that messages quote."""

    def __init__(self, name: str, raw: pd.DataFrame, faults: list[Fault]) -> None:
        self.source = str(raw.attrs.get("source", name))
        self.rows = raw.index
        self.data = raw.reset_index(drop=True)
        self.data.attrs = {}
        self.faults = faults
        self.warnings: list[Fault] = []
        self.headers = list(raw.columns)
        self._name_columns(TABLES[name])
        for column in TABLES[name]:
            self.read(column)

    def _name_columns(self, columns: tuple[Column, ...]) -> None:
        """Give each column its proper name. Refuse repeats, and slips that would leave a default in force."""
        self.data.columns = names = pd.Index(proper_names(tidy(map(str, self.data.columns)), columns))
        for name in names[names.duplicated()].unique():
            problem = f"more than one column is named '{name}'"
            self.faults.append(Fault(self.source, problem, "Remove or rename all but one"))
        self.data = self.data.loc[:, ~names.duplicated()].copy()
        known = [column.name for column in columns]
        others = [name for name in names if name not in known]
        for column in columns:
            if column.required or column.name in names:
                continue
            for name in others:
                species = column.name == "habitat" and name.lower().startswith(SPECIES_PREFIX)
                if resembles(name, column.name) and not species:
                    problem = f"the column '{name}' would be ignored, but looks like '{column.name}'"
                    remedy = f"Name it '{column.name}' if it holds {column.meaning}, or else something less alike"
                    self.faults.append(Fault(self.source, problem, remedy))

    def has(self, *names: str) -> bool:
        return all(name in self.data for name in names)

    def flag(self, wrong: pd.Series, problem: ByRow, remedy: str | ByRow) -> None:
        """Record a fault for each row marked in ``wrong``."""
        self.faults += self.describe(wrong, problem, remedy)

    def describe(self, wrong: pd.Series, problem: ByRow, remedy: str | ByRow) -> list[Fault]:
        """The faults of the rows marked in ``wrong``."""
        found = np.flatnonzero(wrong.to_numpy(dtype=bool))
        faults = [
            Fault(self.source, problem(at), remedy if isinstance(remedy, str) else remedy(at), self.rows[at])
            for at in found[:MOST_ROWS]
        ]
        if len(rest := found[MOST_ROWS:]):
            more = f"{len(rest)} more rows have this kind of fault (rows {listing(self.rows[rest])})"
            faults.append(Fault(self.source, more, "Correct them likewise"))
        return faults

    def read(self, column: Column) -> None:
        name = column.name
        if name not in self.data:
            if column.required:
                problem = f"there is no column '{name}' among {listing(self.headers, 12)}"
                remedy = f"Add it or rename one of those, to hold {column.meaning}"
                self.faults.append(Fault(self.source, problem, remedy))
            elif column.like is not None and self.has(column.like):
                self.data[name] = self.data[column.like]
            elif column.default is not None:
                self.data[name] = bool(column.default) if column.kind == "flag" else column.default
            return
        raw = self.data[name]
        if column.kind == "number":
            self.data[name] = self._numbers(column, raw)
            return
        text = cell_texts(raw)
        if column.kind == "flag":
            flags = text.str.lower().str.replace(r"(?<=\d)\.0*$", "", regex=True).map(FLAGS)
            self.flag(flags.isna(), lambda at: f"{name} is '{text[at]}'", "Use 1 or 0, or yes or no")
            self.data[name] = flags.eq(True)
            return
        if not column.blank:
            self.flag(text == "", lambda _: f"{name} is missing", f"Give {column.meaning}")
        if not "".join(text.tolist()).isprintable():
            self.flag(
                text.str.contains(r"[\x00-\x1f\x7f]"),
                lambda at: f"{name} is {text[at]!r}, with a line break or other control character",
                "Remove that character",
            )
        if column.like is not None and self.has(column.like):
            text = text.mask(text == "", self.data[column.like])
        self.data[name] = text

    def _numbers(self, column: Column, raw: pd.Series) -> pd.Series:
        name = column.name
        values = cell_numbers(raw)
        odd = values.isna() | ((values.abs() == np.inf) & (values != column.default))
        if odd.any():
            text = cell_texts(raw)
            if not column.blank:
                self.flag(text == "", lambda _: f"{name} is missing", f"Give {column.meaning}")
            self.flag(
                odd & ~text.str.lower().isin(BLANKS if column.blank else [""]),
                lambda at: f"{name} is '{text[at]}', not a number",
                f"Give {column.meaning}, as a number alone",
            )
        values = values.mask(odd)
        self.flag(values < column.low, lambda at: f"{name} is negative ({values[at]:g})", "Give 0 or more")
        self.flag(
            values > column.high,
            lambda at: f"{name} is {values[at]:g}",
            "Give a share from 0 to 1, not a percentage",
        )
        return values

    def unique(self, *names: str) -> None:
        if not self.has(*names):
            return
        keys = self.data[list(names)]

        def problem(at: int) -> str:
            first = self.rows[int((keys == keys.iloc[at]).all(axis=1).argmax())]
            key = " at ".join(f"{name} '{keys[name][at]}'" for name in names)
            return f"{key} is a duplicate of row {first}"

        given = (keys.notna() & (keys != "")).all(axis=1)
        self.flag(keys.duplicated() & given, problem, "Remove one of the rows or change it")

    def spelt_alike(self, name: str, is_slip: Callable[[str, str], bool]) -> None:
        """Flag ids that differ from a commoner one only in case, width or a final point, if ``is_slip``."""
        ids = self.data[name]
        commonest: dict[str, str] = {}
        meant = {}
        for given in ids.value_counts(sort=False).sort_values(ascending=False, kind="stable").index:
            key = re.sub(r"\.0?$|\s", "", unicodedata.normalize("NFKC", given)).casefold()
            if commonest.setdefault(key, given) != given and is_slip(given, commonest[key]):
                meant[given] = commonest[key]
        self.flag(
            ids.isin(meant),
            lambda at: f"{name} '{ids[at]}' is almost the same as '{meant[ids[at]]}'",
            "Spell them alike if they are one, or else more differently",
        )

    def refers(self, name: str, other: CheckedTable, key: str, where: pd.Series | bool = True) -> None:
        if not (self.has(name) and other.has(key)):
            return
        ids, known = self.data[name], other.data[key].unique()
        self.flag(
            ~ids.isin(known) & (ids != "") & where,
            lambda at: f"{name} '{ids[at]}' is unknown: it is not in {other.source}",
            lambda at: (
                suggestion(ids[at], known) + (", or add it there" if key != "cover" else ", or list it in habitat.csv")
            ),
        )


def cell_texts(raw: pd.Series) -> pd.Series:
    """Each cell as tidy text. A missing value is blank."""
    cells = raw.tolist()
    if set(map(type, cells)) != {str}:
        cells = ["" if pd.isna(c) else f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells]
    return pd.Series(tidy(cells), dtype=str)


def cell_numbers(raw: pd.Series) -> pd.Series:
    """Each cell as a number, or NaN."""
    try:
        return raw.astype(float)
    except (ValueError, TypeError):
        return pd.Series([_number(cell) for cell in raw.tolist()], dtype=float)


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (ValueError, TypeError):
        return np.nan
