"""What a reader is told about a column."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

#: How R, databases and spreadsheets write a missing value, in small letters.
MISSING = ("na", "n/a", "#n/a", "<na>", "nan", "null", "<null>")
#: How a flag may be written, in English or French.
FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y", "x", "vrai", "oui", "o"), True)
FLAGS |= dict.fromkeys(("0", "false", "f", "no", "n", "", "faux", "non"), False)


@dataclass(frozen=True)
class Column:
    """A column. An optional one that is absent takes ``default``, or the column named by ``like``."""

    name: str
    kind: Literal["text", "number", "flag"]
    meaning: str
    required: bool = True
    default: float | str | None = None
    like: str | None = None
    low: float = 0.0
    high: float = math.inf
    #: Whether an empty cell has a meaning. Elsewhere it is a fault.
    blank: bool = False
    #: Columns whose names start with this hold numbers too.
    family: str | None = None
    #: Another program's names for it. They count in a table that has a required column under such a name alone.
    aliases: tuple[str, ...] = ()
    #: Its cell may be blank in rows where this other column is 0.
    needed_with: str | None = None
    #: Its name may head something else, so its header is left as it is, and its cells unless all are numbers.
    tentative: bool = False
