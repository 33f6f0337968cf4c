"""Read a table from a file as text, keeping each row's number."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from caribou_game.files import unescape_cell
from caribou_game.landscape.schema import Column


def read_table(path: Path, columns: Sequence[Column]) -> pd.DataFrame:
    """The table in ``path``. Its index holds row numbers and ``attrs["source"]`` the file's name."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    for column in columns:
        if column.kind == "text" and column.name in table:
            table[column.name] = table[column.name].map(unescape_cell)
    table.index = pd.RangeIndex(2, len(table) + 2)
    table.attrs["source"] = path.name
    return table
