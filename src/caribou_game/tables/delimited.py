"""Split delimited text into cells, detecting the separator."""

from __future__ import annotations

import csv
import io
import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.tables.columns import Column
from caribou_game.tables.decoding import declared
from caribou_game.tables.headers import find_header

#: The header must be among this many rows at the top.
TOP_ROWS = 60
_SEPARATORS = (",", ";", "\t", "|")
#: A table may span more cells than this only if a tenth of them are filled: one stray cell can span billions.
MAX_SPARSE_CELLS = 2_000_000
#: A shape written as text, as QGIS exports it, can exceed the csv module's usual limit on a cell.
_LONGEST_CELL = 2**31 - 1


def find_separator(text: str, columns: Sequence[Column]) -> str:
    """Return the separator that the file declares, or else the one that finds most of ``columns`` in the header.

    Ties go to the separator that gives the most rows of equal length.
    """
    if (stated := declared(text, "sep") or "") in (*_SEPARATORS, ":"):
        return stated

    def score(separator: str) -> tuple[int, int]:
        rows = top_rows(text, separator)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return find_header(rows, columns)[1], max(widths.values(), default=0)

    return max(_SEPARATORS, key=score)


def top_rows(text: str, separator: str) -> list[list[str]]:
    """Return the first rows, which are searched for the header. They are not padded to one length."""
    reader = csv.reader(io.StringIO(text[:100_000]), delimiter=separator, skipinitialspace=True)
    return list(itertools.islice(reader, TOP_ROWS))


def split_cells(text: str, separator: str, source: str) -> np.ndarray:
    """Return all rows, including empty ones, padded to one length. An unclosed quotation mark is an error."""
    text = text.rstrip("\n") + "\n"
    if '"' not in text and text.strip():
        codes = np.frombuffer(text.encode(), dtype=np.uint8)
        before_ends = np.searchsorted(np.flatnonzero(codes == ord(separator)), np.flatnonzero(codes == ord("\n")))
        width = _checked_width((1 + np.diff(before_ends, prepend=0)).tolist(), source)
        # Several times faster than the csv module, but it cannot tell stray quotes.
        return pd.read_csv(
            io.StringIO(separator * (width - 1) + " \n" + text),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
        ).to_numpy()[1:]
    csv.field_size_limit(_LONGEST_CELL)
    for strict in (False, True):
        rows: list[list[str]] = []
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
        try:
            rows.extend(reader)
        except csv.Error:
            problem = 'a quotation mark (") opens a cell and is not closed at its end'
            raise InputError(Fault(source, problem, "Remove it or close it", len(rows) + 1)) from None
        if reader.line_num == len(rows):
            break
    _checked_width([len(row) for row in rows], source)
    return padded(rows)


def is_too_sparse(rows: int, width: int, filled: int) -> bool:
    """Return whether a table is so large and so empty that a stray cell must have stretched it."""
    return rows * width > max(MAX_SPARSE_CELLS, 10 * filled)


def _checked_width(widths: list[int], source: str) -> int:
    width = max(widths, default=0)
    if is_too_sparse(len(widths), width, sum(widths)):
        problem = f"the row has {width:,} cells, far more than the others"
        raise InputError(Fault(source, problem, "Remove those that lie outside the table", widths.index(width) + 1))
    return width


def padded(rows: Sequence[list[str]]) -> np.ndarray:
    """Rows of any lengths as an array of text."""
    width = max(map(len, rows), default=0)
    return np.array([row + [""] * (width - len(row)) for row in rows], dtype=object).reshape(len(rows), width)
