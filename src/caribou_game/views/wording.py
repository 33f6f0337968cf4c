"""Format numbers and names for readers. Money has no currency symbol, because the currency is unknown."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from caribou_game import errors
from caribou_game.landscape.settings import SPECS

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
    "evaluate": "Drawn elsewhere",
}
UNKNOWN = "unknown"
#: Lines of text are no wider than this, however wide the terminal is.
_WIDEST_TEXT = 120
#: Each row has the lower and upper end of a range of sizes, the unit for that range, and the unit's name.
_SCALES = ((1e4, 1e6, 1e3, "thousand"), (1e6, 1e12, 1e6, "million"), (1e12, 1e16, 1e12, "trillion"))


def problem_name(problem: int | str) -> str:
    """A name such as ``Problem 2``. Frontier plans and evaluated plans have no number, so they are named as such."""
    return {"frontier": "Frontier plan", "evaluate": "Evaluated plan"}.get(str(problem), f"Problem {problem}")


def plan_name(problem: int | str, target: float) -> str:
    """``Problem 2 at 65%``. An evaluated plan had no target."""
    return problem_name(problem) + ("" if problem == "evaluate" else f" at {stated(target)}")


def data_label(synthetic: bool, assumptions: Sequence[str] = ()) -> str:
    """What kind of data a landscape holds. It is empty for data that is neither made up nor partly assumed."""
    if synthetic:
        return "synthetic data"
    return "real data with assumed parts" if assumptions else ""


def percent(share: float, decimals: int = 1) -> str:
    """Format a measured share as a percentage with a fixed number of decimals."""
    return f"{share:z.{decimals}%}" if math.isfinite(share) else UNKNOWN


def stated(share: float) -> str:
    """Format a share that the user stated, such as a target, as a percentage without trailing zeros."""
    return f"{100 * share:g}%"


def varied_value(name: str, value: float) -> str:
    """Format a value that a sweep gives to ``name``. A setting that is on or off is written as such."""
    is_switch = name in SPECS and SPECS[name]["kind"] is bool
    return str(bool(value)).lower() if is_switch else f"{value:g}"


def amount(value: float) -> str:
    """A number of any size, to at least three significant digits."""
    if not math.isfinite(value):
        return UNKNOWN
    if value == 0:
        return "0"
    if not is_legible(value):
        return f"{value:.2e}"
    return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 1 if abs(value) < 1000 else 0)}f}"


def is_legible(value: float) -> bool:
    """Whether a number is read more easily in full than with an exponent."""
    return value == 0 or 1e-4 <= abs(value) < 1e10


def whole(value: float) -> str:
    """Format a quantity such as hectares as a whole number, or to three digits if it is small or huge."""
    return f"{value:,.0f}" if abs(value) >= 100 and is_legible(value) else f"{value:z.3g}"


@dataclass(frozen=True)
class Scale:
    """Trillions, millions, thousands or ones: the unit in which a column or an axis is written."""

    size: float
    word: str
    #: Anything smaller is the rounding error of a sum.
    noise: float

    @classmethod
    def of(cls, largest: float) -> Scale:
        """The scale that suits numbers up to ``largest``."""
        size, word = next(((size, word) for low, high, size, word in _SCALES if low <= largest < high), (1, ""))
        return cls(size, word, 1e-10 * largest)

    def label(self, quantity: str, unit: str = "") -> str:
        """A heading such as ``Volume (million m³)``."""
        words = f"{self.word} {unit}".strip()
        return f"{quantity} ({words})" if words else quantity

    def text(self, value: float) -> str:
        """A value in this unit."""
        return "0" if abs(value) < self.noise else amount(value / self.size)

    def signed(self, value: float) -> str:
        """A payment in this unit, with a plus or a minus."""
        text = self.text(abs(value))
        return text if text == "0" else ("+" if value > 0 else "−") + text


def money(value: float) -> str:
    """An amount of money for a sentence."""
    scale = Scale.of(abs(value))
    return f"{scale.text(value)} {scale.word}" if scale.word else whole(value)


def counted(count: int, noun: str) -> str:
    """``1 patch`` or ``2 patches``."""
    return errors.counted(count, noun, f"{noun}es" if noun.endswith("ch") else None)


def joined(words: Iterable[object], conjunction: str = "and") -> str:
    """``a, b and c``."""
    *others, last = map(str, words)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def shortened(name: str, most: int = 22) -> str:
    """Shorten a name to fit a map or a legend. Its end is kept, as long names often differ only there."""
    return name if len(name) <= most else f"{name[: most - 7]}…{name[-6:]}"


def wrapped(paragraph: str, columns: int, indent: str = "") -> str:
    """A paragraph wrapped at words for a terminal of so many ``columns``. An option or a path is never broken."""
    width = min(columns - 1, _WIDEST_TEXT)  # writing in the last column would start a new line on Windows
    return textwrap.fill(paragraph, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
