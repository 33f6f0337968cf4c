"""The cells of a text file, whatever separates them."""

from __future__ import annotations

import csv
import io
import itertools
from collections import Counter
from collections.abc import Sequence

from caribou_game.errors import Fault, InputError
from caribou_game.landscape.decoding import declared
from caribou_game.landscape.headers import find_header
from caribou_game.landscape.schema import Column

#: The header must be among this many rows at the top.
TOP_ROWS = 60


def find_separator(text: str, columns: Sequence[Column]) -> str:
    """The separator that the file declares, or else the one that best reveals ``columns`` and even rows."""
    if len(stated := declared(text, "sep") or "") == 1:
        return stated
    top = text[:100_000]

    def merit(separator: str) -> tuple[int, int]:
        reader = csv.reader(io.StringIO(top), delimiter=separator, skipinitialspace=True)
        rows = list(itertools.islice(reader, TOP_ROWS)) or [[]]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return find_header(rows, columns)[1], max(widths.values(), default=0)

    return max(",;\t|", key=merit)


def split_rows(text: str, separator: str, source: str) -> list[tuple[str, ...]]:
    """Every row, the empty ones too. A stray quotation mark that would swallow rows is refused."""
    for strict in (False, True):
        rows: list[tuple[str, ...]] = []
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
        try:
            rows.extend(map(tuple, reader))  # the garbage collector passes over tuples of text
        except csv.Error:
            problem = 'a quotation mark (") opens a cell and is not closed at its end'
            raise InputError(Fault(source, problem, "Remove it or close it", len(rows) + 1)) from None
        if reader.line_num == len(rows):
            break
    return rows
