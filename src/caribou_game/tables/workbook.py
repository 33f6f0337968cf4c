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
from caribou_game.tables.delimited import padded

#: How a workbook begins: as a zip archive, or as the container of .xls and of locked workbooks.
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def sheet_names(path: Path) -> list[str]:
    """The names of the workbook's sheets."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_cells(path: Path, sheet: str) -> tuple[np.ndarray, set[str]]:
    """A sheet's rows from the first, all equally long, and the texts among them that it holds as numbers.

    A formula gives its last result. One that was never calculated gives its own text.
    """
    rows, formulas = [], []
    stored: set[str] = set()

    def text(cell: Any) -> str:
        shown = _text(cell)
        if cell.data_type == "n":
            stored.add(shown)
        return shown

    with _opened(path) as book:
        book[sheet].reset_dimensions()  # some programs state a wrong size
        for row, cells in enumerate(book[sheet].iter_rows()):
            texts = [text(cell) for cell in cells]
            while texts and not texts[-1]:  # formatting alone can stretch a row to 16,384 cells
                texts.pop()
            rows.append(texts)
            formulas += [(row, column) for column, cell in enumerate(cells) if cell.data_type == "f"]
    if formulas:
        with _opened(path, results=True) as book:
            book[sheet].reset_dimensions()
            results = list(book[sheet].iter_rows())
            for row, column in formulas:
                cell = results[row][column]
                if cell.value is not None or cell.data_type != "n":
                    rows[row][column] = text(cell)
    return padded(rows), stored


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
