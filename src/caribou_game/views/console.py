"""Print tables and paragraphs so that they fit the terminal."""

from __future__ import annotations

import functools
import itertools
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from caribou_game.results.condition.shares import ROADS_CLOSED, ROADS_KEPT
from caribou_game.results.condition.standing_habitat import LOWEST
from caribou_game.results.condition.wording import percent as undisturbed_percent
from caribou_game.views.wording import Scale, percent, stated, varied_value, wrapped

Format = Callable[[Any], str]
_SHARE: Format = percent
_GAP: Format = functools.partial(percent, decimals=2)
#: Each column that can be shown, with its heading and its format. In place of a format, "money" or "habitat" means
#: that the format is chosen to suit the largest value of that quantity in the table.
_COLUMNS: Mapping[str, tuple[str, Format | str]] = {
    "fmu": ("FMU", str),
    "problem": ("problem", str),
    "plan": ("plan", str),
    "maximises": ("maximises", str),
    "weight": ("weight", "{:.4g}".format),
    "level": ("level", stated),
    "habitat_level": ("level of habitat", stated),
    "verdict": ("verdict", str),
    "own_undisturbed": ("own share undisturbed", undisturbed_percent),
    ROADS_CLOSED: ("undisturbed, roads closed", undisturbed_percent),
    ROADS_KEPT: ("undisturbed, roads kept", undisturbed_percent),
    LOWEST: ("standing habitat", _SHARE),
    "revenue": ("revenue", "money"),
    "protected_share": ("protected", _SHARE),
    "habitat": ("protected habitat", "habitat"),
    "worst_habitat": ("worst", "habitat"),
    "best_habitat": ("best", "habitat"),
    "worst_habitat_bound": ("never below", "habitat"),
    "best_habitat_bound": ("never above", "habitat"),
    "revenue_1": ("problem 1", "money"),
    "revenue_2": ("problem 2", "money"),
    "compensation": ("compensation", "money"),
    "loss": ("loss", _SHARE),
    "largest_loss": ("largest loss", _SHARE),
    "withheld": ("withheld", "money"),
    "transfer": ("receives", "money"),
    "loss_after": ("loss after", _SHARE),
    "extra_pieces": ("extra pieces", "{:.0f}".format),
    "gap": ("gap", _GAP),
    "leader_gap": ("leader's gap", _GAP),
    "own_gap": ("follower's gap", _GAP),
    "follower_gap": ("worst follower's gap", _GAP),
    "status": ("status", str),
}
#: The characters that rich puts between two columns, and at a table's edges.
_PADDING = 2
_UNITS = {"thousand": " (thousand)", "million": " (M)", "trillion": " (trillion)", "": ""}


def show_table(table: pd.DataFrame, first: Sequence[str] = ()) -> None:
    """Print the numeric columns named in ``first``, then every column in ``_COLUMNS`` that ``table`` has values for."""
    columns: list[tuple[str, str, Format]] = [(name, name, functools.partial(varied_value, name)) for name in first]
    columns += [(name, *_format(table, name)) for name in _COLUMNS if name in table and table[name].notna().any()]
    rows = table.to_dict("records")
    texts = [
        _Column(heading, ["" if pd.isna(row[name]) else write(row[name]) for row in rows], write is str)
        for name, heading, write in columns
    ]
    console = Console(width=None if _has_width() else 250, highlight=False)
    for part in _split_to_fit(texts, console.width):
        shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        tight = sum(max(column.width, len(column.heading)) + _PADDING for column in part) > console.width
        for column in part:
            justify: Any = "left" if column.is_text else "right"
            width = column.width if tight else None
            shown.add_column(Text(column.heading), justify=justify, overflow="fold", width=width)
        for cells in zip(*(column.cells for column in part), strict=True):
            shown.add_row(*map(Text, cells))
        console.print(shown)


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    is_text: bool

    @property
    def width(self) -> int:
        """The least width that breaks no number and no word of the heading."""
        return max(map(cell_len, [*self.heading.split(), *self.cells]))


def _split_to_fit(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Split the columns into as many tables as it takes to stay within ``width``.

    Every table starts with the first column, and the columns of gaps stay together.
    """
    tables = [columns[:1]]
    for are_gaps, run in itertools.groupby(columns[1:], lambda column: column.heading.endswith("gap")):
        for group in [list(run)] if are_gaps else [[column] for column in run]:
            if len(tables[-1]) > 1 and sum(column.width + _PADDING for column in tables[-1] + group) > width:
                tables.append(columns[:1])
            tables[-1] += group
    return tables


def _format(table: pd.DataFrame, name: str) -> tuple[str, Format]:
    """A column's heading and format. All columns of one quantity share a unit."""
    heading, quantity = _COLUMNS[name]
    if not isinstance(quantity, str):
        return heading, quantity
    alike = table[[other for other in table if _COLUMNS.get(other, ("", ""))[1] == quantity]].astype(float).abs()
    largest = float(np.max(alike.to_numpy(), initial=0, where=np.isfinite(alike.to_numpy())))
    scale = Scale.of(largest if quantity == "money" else 0)
    style = "z,.2f" if largest == 0 or 0.5 <= largest / scale.size < 1e9 else "z.4g"
    return heading + _UNITS[scale.word], lambda value: format(value / scale.size, style)


def _has_width() -> bool:
    """Whether the output must fit a width: that of the terminal, or one that the environment gives."""
    return sys.stdout.isatty() or "COLUMNS" in os.environ


def say(*paragraphs: str, style: str = "", indent: str = "") -> None:
    """Print paragraphs, wrapped at words to the width of the terminal. In a file or a pipe each stays one line."""
    console = Console(highlight=False, soft_wrap=True)
    for paragraph in paragraphs:
        console.print(Text(wrapped(paragraph, console.width, indent) if _has_width() else paragraph, style))
