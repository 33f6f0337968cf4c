"""Read a CSV file or workbook into a DataFrame of text, indexed by the row numbers of the file."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, listing
from caribou_game.files import StrPath, unescape_cell
from caribou_game.tables.columns import FLAGS, Column
from caribou_game.tables.decoding import declared, decode, read_bytes, tidy
from caribou_game.tables.delimited import TOP_ROWS, find_separator, split_cells, top_rows
from caribou_game.tables.headers import find_header, name_key, proper_names
from caribou_game.tables.numerals import DecimalHints, standardise
from caribou_game.tables.workbook import SIGNATURES, sheet_cells, sheet_names

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_TOTAL = re.compile(r"(?i)(grand )?(totals?|totaux|sum|somme)( général)? ?:?")


@dataclass
class _Grid:
    """The cells of a file or sheet, before its header is known."""

    source: str
    #: The first rows, each as long as it was written.
    head: list[list[str]]
    cells: np.ndarray
    hints: DecimalHints


def read_table(
    path: StrPath, columns: Sequence[Column], *, numeric_rest: bool = False, sheet: str | None = None
) -> pd.DataFrame:
    """The table in a text file or .xlsx workbook. Its index holds row numbers, ``attrs["source"]`` its name.

    Headers that mean one of ``columns`` get that column's name, and the others are kept. Cells are text.
    Numbers are rewritten with a plain decimal point in number columns, and with ``numeric_rest`` in every
    column that is not listed. Of several sheets, ``sheet`` is read, or else the one that best fits
    ``columns``. Missing columns and bad values are left for the caller to report.
    """
    grid = _read_grid(Path(path), columns, sheet)
    top = find_header(grid.head, columns)[0]
    if not grid.head or not any(tidy(grid.head[top])):
        names = listing(column.name for column in columns if column.required)
        remedy = "Start it with a row of column names" + (f" ({names})" if names else "")
        raise InputError(Fault(grid.source, "the table is empty", remedy))
    headers = proper_names(_clean(grid.head[top]), columns)
    known = {column.name: column for column in columns if not column.tentative}
    numeric = {name for name in headers if _holds_numbers(name, known, numeric_rest)}

    faults = _check_long_rows(grid, top) + _check_data_above_header(grid, top, [known.get(name) for name in headers])
    cells = _name_columns(grid, top, headers, numeric | set(known), faults)
    numbers = {name: column for name, column in cells.items() if name in numeric}
    shares = [column.name for column in columns if column.high == 1]
    signed = [column.name for column in columns if column.low < 0]
    if ambiguous := list(standardise(numbers, shares, grid.hints, signed)):
        faults.append(_ambiguity_fault(grid.source, cells, ambiguous, top + 2))
    if faults:
        raise InputError(faults)
    tentative = {name_key(column.name) for column in columns if column.tentative and column.kind == "number"}
    cells |= _if_numbers({name: cells[name] for name in cells if name_key(name) in tentative}, grid.hints)

    table = pd.DataFrame(cells, pd.RangeIndex(top + 2, len(grid.cells) + 1), dtype=str)
    if all("" in column for column in cells.values()):
        table = table.loc[[any(row) for row in zip(*cells.values(), strict=True)]]
    labels = [name for name, column in known.items() if column.kind == "text" and name in table]
    flags = [name for name, column in known.items() if column.kind == "flag"]
    table = _without_units_and_totals(table, labels, list(numbers), flags)
    table.attrs["source"] = grid.source
    return table


def _read_grid(path: Path, columns: Sequence[Column], sheet: str | None) -> _Grid:
    data = read_bytes(path)
    if not data.startswith(SIGNATURES):
        text = decode(data, path.name)
        separator = find_separator(text, columns)
        hints = DecimalHints(_declared_mark(text), point_usual=separator == ",")
        return _Grid(path.name, top_rows(text, separator), split_cells(text, separator, path.name), hints)
    sheets = {name: sheet_cells(path, name) for name in ([sheet] if sheet else sheet_names(path))}
    fits = {name: find_header(c[:TOP_ROWS].tolist(), columns)[1] for name, (c, _) in sheets.items() if c.size}
    best = [name for name, fit in fits.items() if fit == max(fits.values())] or list(sheets)[:1]
    if len(best) != 1:
        problem = f"the table could be on any of the sheets {listing(best)}"
        raise InputError(Fault(path.name, problem, "Save the right sheet as a file of its own"))
    cells, stored = sheets[best[0]]
    head = cells[:TOP_ROWS].tolist()
    notes = "\n".join(row[0] for row in head if row)
    return _Grid(f"{path.name}, sheet {best[0]}", head, cells, DecimalHints(_declared_mark(notes), stored=stored))


def _declared_mark(text: str) -> str | None:
    return _DECIMAL_MARKS.get((declared(text, "decimal") or "").lower())


def _holds_numbers(name: str, known: dict[str, Column], numeric_rest: bool) -> bool:
    if name in known:
        return known[name].kind != "text"
    related = any(column.family and name.lower().startswith(column.family) for column in known.values())
    return related or (numeric_rest and name != "")


def _if_numbers(columns: dict[str, list[str]], hints: DecimalHints) -> dict[str, list[str]]:
    """Return ``columns`` with standard decimal points, or nothing if they are ambiguous or mostly not numbers."""
    copies = {name: list(cells) for name, cells in columns.items()}
    if any(standardise(copies, (), hints)) or copies == columns:
        return {}
    values = pd.DataFrame(copies).apply(pd.to_numeric, errors="coerce")
    return copies if values.notna().to_numpy().mean() > 0.5 else {}


def _clean(cells: Sequence[str]) -> list[str]:
    """Tidy cells, without the ' or ="..." that keeps a spreadsheet from changing them."""
    texts = tidy(cells)
    whole = "".join(texts)
    if "'" in whole or '="' in whole:
        return [text[2:-1] if re.fullmatch('="[^"]*"', text) else unescape_cell(text) for text in texts]
    return texts


def _check_long_rows(grid: _Grid, top: int) -> list[Fault]:
    """Report rows with more cells than the header, since their values may have shifted into other columns."""
    width = len(grid.head[top])
    beyond = grid.cells[top + 1 :, width:]
    long = [top + 2 + int(at) for at in np.flatnonzero((beyond != "").any(axis=1)) if any(tidy(beyond[at]))]
    if not long:
        return []
    problem = f"the row has more cells than the {width} of the header"
    problem += f" (likewise rows {listing(long[1:])})" if long[1:] else ""
    remedy = "Name every column, and put quotation marks around a value that holds a comma or other separator"
    return [Fault(grid.source, problem, remedy, long[0])]


def _check_data_above_header(grid: _Grid, top: int, columns: list[Column | None]) -> list[Fault]:
    """Report data above the header, as when the header was sorted with the rows. It would be skipped as a title."""
    needed = {at: column for at, column in enumerate(columns) if column and column.required}
    numbers = [at for at, column in needed.items() if column.kind == "number"]
    for row in range(top if needed else 0):
        cells = tidy(grid.cells[row])
        if numbers:
            like_data = all(re.match(r"[-+$]?[.,]?\d", cells[at]) for at in numbers)
        else:
            like_data = any((grid.cells[top + 1 :] == cells[at]).any() for at in needed)
        if like_data and all(cells[at] for at in needed):
            problem = f"this looks like data, but the header is below it in row {top + 1}"
            return [Fault(grid.source, problem, "Move the header above all the data", row + 1)]
    return []


def _name_columns(
    grid: _Grid, top: int, headers: list[str], used: set[str], faults: list[Fault]
) -> dict[str, list[str]]:
    """Map each header to the cells below it. A header in ``used`` may be repeated only with identical cells."""
    cells: dict[str, list[str]] = {}
    for at, header in enumerate(headers):
        column = _clean(grid.cells[top + 1 :, at].tolist())
        if cells.get(header) == column or not (header or any(column)):
            continue
        if header in cells and header in used:
            problem = f"more than one column is named '{header}', and their values differ"
            faults.append(Fault(grid.source, problem, "Remove or rename all but one", top + 1))
        stem = header or "unnamed"
        names = itertools.chain([stem], (f"{stem} ({count})" for count in itertools.count(2)))
        cells[next(name for name in names if name not in cells)] = column
    return cells


def _ambiguity_fault(source: str, cells: dict[str, list[str]], ambiguous: list[tuple[str, int]], first: int) -> Fault:
    name, at = ambiguous[0]
    cell = cells[name][at]
    problem = (
        f"{name} is '{cell}', which is ambiguous: its {'comma' if ',' in cell else 'point'} "
        "may be a decimal mark or a thousands separator"
    )
    problem += f" (likewise {len(ambiguous) - 1} more cells)" if ambiguous[1:] else ""
    remedy = "Say which in a line above the header: 'decimal=comma' or 'decimal=point'"
    return Fault(source, problem, remedy, first + at)


def _says_yes_or_no(row: pd.Series, flags: list[str]) -> bool:
    """Whether a row holds a yes or a no. One letter counts only in the columns ``flags``, as t and y are units too."""
    return any(cell and cell.lower() in FLAGS and (name in flags or len(cell) > 1) for name, cell in row.items())


def _without_units_and_totals(
    table: pd.DataFrame, labels: list[str], numbers: list[str], flags: list[str]
) -> pd.DataFrame:
    """The table without a first row of units and a last row of totals."""
    if not (labels and numbers and len(table) > 1):
        return table

    def values(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[numbers].apply(pd.to_numeric, errors="coerce")

    has_label = any(map(name_key, table[labels].iloc[0]))
    has_number = values(table.iloc[:1]).notna().any(axis=None)
    if not (has_label or has_number or _says_yes_or_no(table.iloc[0], flags)):
        table = table.iloc[1:]
    words = [cell for cell in table[labels].iloc[-1] if cell]
    if len(table) > 2 and len(words) == 1 and _TOTAL.fullmatch(words[0]):
        found = values(table)
        pairs = zip(found.iloc[-1], found.iloc[:-1].sum(), strict=True)
        if any(stated and math.isclose(stated, total, rel_tol=1e-3) for stated, total in pairs):
            return table.iloc[:-1]
    return table
