"""The cells of an .xlsx workbook as text."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from caribou_game.errors import Fault, InputError
from caribou_game.tables.decoding import read_bytes
from caribou_game.tables.delimited import is_too_sparse

#: How a workbook begins: as a zip archive, or as the container of .xls and of locked workbooks.
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def sheet_names(path: Path) -> list[str]:
    """The names of the workbook's sheets."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_cells(path: Path, sheet: str) -> tuple[np.ndarray, set[str]]:
    """Return a sheet as a rectangular array of text, and the set of those texts that it stores as numbers.

    A formula gives its last calculated result, or its own text if it was never calculated.
    """
    rows: dict[int, dict[int, str]] = {}
    formulas: set[tuple[int, int]] = set()
    numeric_texts: set[str] = set()

    def text(cell: Any) -> str:
        shown = _text(cell)
        if cell.data_type == "n":
            numeric_texts.add(shown)
        return shown

    with _opened(path) as book:
        for row, cells in _filled_rows(book[sheet]):
            rows[row] = {at: shown for at, cell in cells if (shown := text(cell))}
            formulas |= {(row, at) for at, cell in cells if cell.data_type == "f"}
    if formulas:
        with _opened(path, results=True) as book:
            for row, cells in _filled_rows(book[sheet]):
                rows[row] |= {at: text(cell) for at, cell in cells if (row, at) in formulas}
    return _grid(rows, f"{path.name}, sheet {sheet}"), numeric_texts


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[tuple[int, Any]]]]:
    """Yield each non-empty row's position with its non-empty cells. Formatting alone can fill a million rows."""
    sheet.reset_dimensions()  # some programs state a wrong size
    for row, cells in enumerate(sheet.iter_rows()):
        # A formula whose result is empty text has no value, but has that type.
        if cells and (filled := [(at, c) for at, c in enumerate(cells) if c.value is not None or c.data_type == "str"]):
            yield row, filled


def _grid(rows: dict[int, dict[int, str]], source: str) -> np.ndarray:
    from openpyxl.utils import get_column_letter

    ends = {row: max(filled) for row, cells in rows.items() if (filled := [at for at in cells if cells[at]])}
    height, width = 1 + max(ends, default=-1), 1 + max(ends.values(), default=-1)
    if is_too_sparse(height, width, sum(map(len, rows.values()))):
        # The stray cell is the one that lies farthest beyond the bulk of the table, to the right or below.
        right, low = max(ends, key=ends.__getitem__), height - 1
        row = right if width / (1 + np.median(list(ends.values()))) > height / len(ends) else low
        cell = f"{get_column_letter(ends[row] + 1)}{row + 1}"
        problem = f"the cell {cell} lies far outside the table, which it stretches to {height * width:,} cells"
        raise InputError(Fault(source, problem, "Delete that cell, and any others out there"))
    grid = np.full((height, width), "", dtype=object)
    for row, last in ends.items():
        grid[row, : last + 1] = [rows[row].get(at, "") for at in range(last + 1)]
    return grid


@contextmanager
def _opened(path: Path, results: bool = False) -> Iterator[Any]:
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            with closing(openpyxl.load_workbook(data, read_only=True, data_only=results)) as book:
                yield book
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        problem = "this is not an .xlsx workbook, or it is damaged or has a password"
        raise InputError(Fault(path.name, problem, "Save it as a plain .xlsx or as CSV UTF-8")) from error


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if not float(value).is_integer():
        return str(value)
    # An id typed as 007 may be held as 7 with the format 000.
    digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
    return str(int(value)).zfill(digits)
