"""Numbers as people write them: decimal commas, thousands separators, currency signs and percentages."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal

_EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
#: By decimal mark, the numbers that can be read with it.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([ '’{other}])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)" + _EXPONENT
    )
    for mark, other in (".,", ",.")
}
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_WIDE_SIGNS = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")
_CURRENCY = re.compile(r"^([+-]?)[$€£] ?| ?[$€£]$")


@dataclass(frozen=True)
class Clues:
    """What a file tells of its decimal mark, apart from how its numbers are spelt."""

    #: The mark that it declares.
    declared: str | None = None
    #: Whether it is separated by commas, so that a point is a decimal point unless something says otherwise.
    point_usual: bool = False
    #: The texts that stand for cells which a workbook holds as numbers.
    stored: Set[str] = frozenset()


def standardise(columns: Mapping[str, list[str]], shares: Collection[str], clues: Clues) -> Iterator[tuple[str, int]]:
    """Rewrite the numbers in ``columns`` as Python reads them, and yield the cells that are ambiguous.

    ``1,234`` is read by the declared mark, else as the rest of its column is, else as the rest of the table
    is. Percentages are read in the columns named in ``shares``. Cells that are not numbers stay as they are.
    """
    points = clues.declared == "." or (clues.point_usual and not clues.declared)
    if points and not any(_NOT_PLAIN.search("".join(cells)) for cells in columns.values()):
        return
    readings = {
        name: {cell: _readings(cell, name in shares) for cell in set(cells) - clues.stored}
        for name, cells in columns.items()
    }
    seen = {name: {next(iter(ways)) for ways in found.values() if len(ways) == 1} for name, found in readings.items()}
    everywhere = set().union(*seen.values())
    for name, cells in columns.items():
        for at, cell in enumerate(cells):
            if not (ways := readings[name].get(cell)):
                continue
            if len(ways) == 1 or ways["."] == ways[","]:
                cells[at] = next(iter(ways.values()))
                continue
            habit = {"."} if clues.point_usual and "." in cell else set()
            marks = {clues.declared} if clues.declared else seen[name] or everywhere | habit
            if len(marks) == 1:
                cells[at] = ways[next(iter(marks))]
            else:
                yield name, at


def _readings(cell: str, share: bool) -> dict[str, str]:
    """By each decimal mark with which ``cell`` is a number, that number in plain form."""
    percent = share and cell.endswith("%")
    text = cell[:-1].rstrip() if percent else cell
    text = _CURRENCY.sub(r"\1", text.translate(_WIDE_SIGNS))
    ways = {}
    for mark, form in _FORMS.items():
        if found := form.fullmatch(text):
            plain = (text.replace(found[1], "") if found[1] else text).replace(",", ".")
            ways[mark] = str(Decimal(plain).scaleb(-2)) if percent else plain
    return ways
