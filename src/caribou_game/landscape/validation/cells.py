"""One table under check: its columns' names, and the type and range of each cell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, counted, listing, suggestion
from caribou_game.landscape.schema import TABLES
from caribou_game.tables.columns import FLAGS, MISSING, Column
from caribou_game.tables.decoding import tidy
from caribou_game.tables.headers import name_key, proper_names, resembles

#: Rows with the same kind of fault that are reported one by one. The rest share a line.
MOST_ROWS = 20
#: No quantity here comes near this, in any unit. Rasters mark missing data with 3.4e38.
LARGEST = 1e30
#: How people write "no limit" where a blank has that meaning.
_NEVER = ("-", "none", "never", "jamais")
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
        self._given = {name_key(header) for header in self.data.columns}
        for column in TABLES[name]:
            self.read(column)

    def _name_columns(self, columns: tuple[Column, ...]) -> None:
        """Give each column its proper name, and refuse repeats."""
        self.data.columns = names = pd.Index(proper_names(tidy(map(str, self.data.columns)), columns))
        for name in names[names.duplicated()].unique():
            problem = f"more than one column is named '{name}'"
            self.faults.append(Fault(self.source, problem, "Remove or rename all but one"))
            self.data = self.data.loc[:, ~self.data.columns.duplicated()].copy()

    def was_given(self, name: str) -> bool:
        """Whether the user's table has the column, rather than its default being filled in."""
        return name_key(name) in self._given

    def header(self, name: str) -> str | None:
        """The header that spells ``name``, in any case and spacing."""
        alike = (header for header in self.data.columns if name_key(header) == name_key(name))
        return name if self.has(name) else next(alike, None)

    def hectares(self, rows: pd.Series) -> str:
        """The area of the marked rows in brackets, if the table has areas."""
        return f" ({cell_numbers(self.data['area_ha'])[rows].sum():,.0f} ha)" if self.has("area_ha") else ""

    def warn_of(self, rows: pd.Series, problem: str, remedy: str) -> None:
        """Record one warning for all the marked rows, if there are any."""
        if rows.any():
            extent = counted(int(rows.sum()), "row") + self.hectares(rows)
            self.warnings.append(Fault(self.source, f"in {extent}, {problem}", remedy, self.rows[int(rows.argmax())]))

    def has(self, *names: str) -> bool:
        return all(name in self.data for name in names)

    def flag(self, wrong: pd.Series, problem: ByRow, remedy: str | ByRow) -> None:
        """Record a fault for each row marked in ``wrong``."""
        self.faults += self.describe(wrong, problem, remedy)

    def describe(self, wrong: pd.Series, problem: ByRow, remedy: str | ByRow) -> list[Fault]:
        """The faults of the rows marked in ``wrong``."""
        found = np.flatnonzero(np.asarray(wrong, dtype=bool))
        faults = [
            Fault(self.source, problem(at), remedy if isinstance(remedy, str) else remedy(at), self.rows[at])
            for at in found[:MOST_ROWS]
        ]
        if len(rest := found[MOST_ROWS:]):
            more = f"{len(rest)} more rows have this kind of fault (rows {listing(self.rows[rest])})"
            faults.append(Fault(self.source, more, "Correct them likewise"))
        return faults

    def read(self, column: Column) -> None:
        """Give a column its type, or its default if it is absent."""
        name = column.name
        if name not in self.data:
            self._fill_in(column)
        elif column.kind == "number":
            self._read_numbers(column)
        elif column.kind == "flag":
            text = cell_texts(self.data[name], missing=True)
            flags = text.map({cell: _flag(cell) for cell in text.unique()})
            self.flag(flags.isna(), lambda at: f"{name} is '{text[at]}'", "Use 1 or 0, or yes or no")
            self.data[name] = flags.eq(True)
        else:
            self._read_texts(column)

    def _fill_in(self, column: Column) -> None:
        name = column.name
        if column.required:
            problem = f"there is no column '{name}' among {listing(self.headers, 12)}"
            slip = next((header for header in self.data.columns if resembles(header, name)), None)
            remedy = f"Rename '{slip}' if it holds" if slip else "Add it or rename one of those, to hold"
            self.faults.append(Fault(self.source, problem, f"{remedy} {column.meaning}"))
        elif column.like is not None and self.has(column.like):
            self.data[name] = self.data[column.like]
        elif column.default is not None:
            self.data[name] = bool(column.default) if column.kind == "flag" else column.default

    def _read_texts(self, column: Column) -> None:
        name = column.name
        text = cell_texts(self.data[name], missing=column.default == "")  # elsewhere NA may be an id
        cells = text.tolist()
        gaps = "" in cells
        if gaps and not column.blank:
            self.flag(text == "", lambda _: f"{name} is missing", f"Give {column.meaning}")
        if not "".join(cells).isprintable():
            self.flag(
                text.str.contains(r"[\x00-\x1f\x7f]"),
                lambda at: f"{name} is {text[at]!r}, with a line break or other control character",
                "Remove that character",
            )
        if gaps and column.like is not None and self.has(column.like):
            text = text.mask(text == "", self.data[column.like])
        self.data[name] = text

    def _read_numbers(self, column: Column) -> None:
        name, raw = column.name, self.data[column.name]
        values = cell_numbers(raw)
        cells = values.to_numpy()
        if len(cells) and max(column.low, -LARGEST) <= cells.min() and cells.max() <= min(column.high, LARGEST):
            self.data[name] = values  # the usual case, spared the search for each kind of fault
            return
        odd = ~np.isfinite(values) & (values != column.default)
        if odd.any():
            text = cell_texts(raw)
            blank = text.str.lower().isin(("", *MISSING, *(_NEVER if column.blank else ())))
            if blank.all() and not (column.required or column.blank):
                self.warn_of(blank, f"{name} is blank, so the column is ignored", "Fill it in or remove it")
                del self.data[name]
                self._fill_in(column)
                return
            self.flag(
                odd & ~blank,
                lambda at: f"{name} is '{text[at]}', not a number",
                f"Give {column.meaning}, as a number alone",
            )
            values = self._with_blanks_filled(column, values.mask(odd), blank)
        huge = np.isfinite(values) & (values.abs() > LARGEST)
        self.flag(huge, lambda at: f"{name} is {values[at]:g}, like a code for no data", f"Give {column.meaning}")
        self.data[name] = values = values.mask(huge)
        self.flag(values < column.low, lambda at: f"{name} is negative ({values[at]:g})", "Give 0 or more")
        self.flag(
            values > column.high,
            lambda at: f"{name} is {values[at]:g}",
            "Give a share from 0 to 1, not a percentage",
        )

    def _with_blanks_filled(self, column: Column, values: pd.Series, blank: pd.Series) -> pd.Series:
        name = column.name
        if column.blank:
            return values if column.default is None else values.mask(blank, column.default)
        if column.like is not None or column.default is not None:
            taken = column.like or f"{column.default:g}"
            self.warn_of(
                blank, f"{name} is blank and is taken to be {taken}", f"Give {column.meaning}, if that is wrong"
            )
            return values.mask(blank, self.data.get(column.like, column.default))
        needless = blank & (self.data.get(column.needed_with, 1) == 0)
        self.flag(blank & ~needless, lambda _: f"{name} is missing", f"Give {column.meaning}")
        return values.mask(needless, 0.0)

    def unique(self, *names: str) -> None:
        if not self.has(*names):
            return
        keys = self.data[list(names)]
        if not (repeated := keys.duplicated()).any():
            return

        def problem(at: int) -> str:
            first = self.rows[int((keys == keys.iloc[at]).all(axis=1).argmax())]
            key = " at ".join(f"{name} '{keys[name][at]}'" for name in names)
            return f"{key} is a duplicate of row {first}"

        given = (keys.notna() & (keys != "")).all(axis=1)
        self.flag(repeated & given, problem, "Remove one of the rows or change it")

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
        if (found := ids.isin(known)).all():
            return
        self.flag(
            ~found & (ids != "") & where,
            lambda at: f"{name} '{ids[at]}' is unknown: it is not in {other.source}",
            lambda at: (
                suggestion(ids[at], known) + (", or add it there" if key != "cover" else ", or list it in habitat.csv")
            ),
        )


def cell_texts(raw: pd.Series, missing: bool = False) -> pd.Series:
    """Each cell as tidy text. A missing value is blank, and with ``missing`` so are words such as R's NA."""
    cells = raw.tolist()
    if set(map(type, cells)) != {str}:
        cells = ["" if pd.isna(c) else f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells]
    cells = tidy(cells)
    if missing and (words := {cell for cell in set(cells) if cell.lower() in MISSING}):
        cells = ["" if cell in words else cell for cell in cells]
    return pd.Series(cells, dtype=str)


def cell_numbers(raw: pd.Series) -> pd.Series:
    """Each cell as a number, or NaN."""
    try:
        return raw.astype(float)
    except (ValueError, TypeError):
        return pd.Series([_number(cell) for cell in raw.tolist()], dtype=float)


def _flag(cell: str) -> bool | None:
    """A cell as yes or no, or None. A 1 or a 0 may be in any format, such as 1.00 or 1E+00."""
    return FLAGS.get(cell.lower(), {0.0: False, 1.0: True}.get(_number(cell)))


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (ValueError, TypeError):
        return np.nan
