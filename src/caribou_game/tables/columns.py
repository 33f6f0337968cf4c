"""The definition of a column that the table reader looks for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

#: How R, databases and spreadsheets write a missing value, in lower case.
MISSING = ("na", "n/a", "#n/a", "<na>", "nan", "null", "<null>")
#: How a flag may be written, in English or French.
FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y", "x", "vrai", "oui", "o"), True)
FLAGS |= dict.fromkeys(("0", "false", "f", "no", "n", "", "faux", "non"), False)


@dataclass(frozen=True)
class Column:
    """The name, type and valid range of a column.

    If an optional column is absent, it is filled with ``default``, or copied from the column named by ``like``.
    """

    name: str
    kind: Literal["text", "number", "flag"]
    meaning: str
    required: bool = True
    default: float | str | None = None
    like: str | None = None
    low: float = 0.0
    high: float = math.inf
    #: Whether its cells may be empty. Otherwise an empty cell is an error.
    blank: bool = False
    #: A prefix. Other columns whose names start with it are also read as numbers.
    family: str | None = None
    #: Other programs' names for the column. Aliases are recognised only if a required column of the table is
    #: present under an alias and not under its own name.
    aliases: tuple[str, ...] = ()
    #: Its cell may be blank in rows where this other column is 0.
    needed_with: str | None = None
    #: Whether a user's unrelated column may have the same name. If so, the reader never renames the header, and
    #: rewrites the cells only if they are clearly numbers.
    tentative: bool = False
