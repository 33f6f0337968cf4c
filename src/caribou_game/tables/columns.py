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
