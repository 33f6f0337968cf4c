"""Write tables as CSV that a spreadsheet cannot mistake for formulas, and data as strict JSON."""

from __future__ import annotations

import json
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def escape_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescape_cell(text: str) -> str:
    """Undo :func:`escape_cell`."""
    return text[1:] if text[:1] == "'" and escape_cell(text[1:]) == text else text


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A table as UTF-8 CSV in which no cell is a formula and flags are 0 or 1."""
    safe = table.copy()
    for name, column in table.items():
        if column.dtype == bool:
            safe[name] = column.astype(int)
        elif column.dtype.kind == "O":
            safe[name] = column.map(lambda cell: escape_cell(cell) if isinstance(cell, str) else cell)
    safe.columns = [escape_cell(str(name)) for name in table.columns]
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 as such only after a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def json_text(data: Any) -> str:
    """Return indented JSON. NaN and infinity, which standard JSON lacks, raise a ``ValueError``."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"
