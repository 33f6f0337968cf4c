"""Numbers and names as a reader wants them. The currency is unknown, so money has no sign."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

#: By problem, a name short enough for a button.
NAMES: dict[int | str, str] = {
    1: "Regulator picks",
    2: "Companies pick",
    3: "Regulator, equal shares",
    4: "Companies, equal shares",
    5: "Regulator, equal losses",
    6: "Companies, equal losses",
    7: "Most revenue",
    "frontier": "Habitat and revenue",
}
UNKNOWN = "unknown"


def problem_name(problem: int | str) -> str:
    """``Problem 2``, or what stands for it on the frontier."""
    return "Frontier plan" if problem == "frontier" else f"Problem {problem}"


def percent(share: float, decimals: int = 1) -> str:
    """A measured share."""
    return f"{share:z.{decimals}%}" if math.isfinite(share) else UNKNOWN


def stated(share: float) -> str:
    """A share that someone chose, such as a target, with no more digits than it has."""
    return f"{100 * share:g}%"


def amount(value: float) -> str:
    """A number of any size, to at least three significant digits."""
    if not math.isfinite(value):
        return UNKNOWN
    if abs(value) < 1e-9:
        return "0"
    return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 1 if abs(value) < 1000 else 0)}f}"


def signed(value: float) -> str:
    """A payment, with a plus or a minus."""
    text = amount(abs(value))
    return text if text == "0" else ("+" if value > 0 else "−") + text


@dataclass(frozen=True)
class Scale:
    """Millions, thousands or ones: the unit in which a column or an axis is written."""

    size: float
    word: str

    @classmethod
    def of(cls, largest: float) -> Scale:
        """The scale that suits numbers up to ``largest``."""
        return cls(1e6, "million") if largest >= 1e6 else cls(1e3, "thousand") if largest >= 1e4 else cls(1, "")

    def label(self, quantity: str, unit: str = "") -> str:
        """A heading such as ``Volume (million m³)``."""
        words = f"{self.word} {unit}".strip()
        return f"{quantity} ({words})" if words else quantity


def money(value: float) -> str:
    """An amount of money for a sentence."""
    scale = Scale.of(abs(value))
    return f"{amount(value / scale.size)} {scale.word}" if scale.word else f"{value:z,.0f}"


def counted(count: int, noun: str) -> str:
    """``1 patch`` or ``2 patches``."""
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"


def joined(words: Iterable[object]) -> str:
    """``a, b and c``."""
    *others, last = map(str, words)
    return f"{', '.join(others)} and {last}" if others else last


def shortened(name: str, most: int = 22) -> str:
    """A name that fits on a map or in a legend. Its end is kept, as long names often differ only there."""
    return name if len(name) <= most else f"{name[: most - 7]}…{name[-6:]}"
