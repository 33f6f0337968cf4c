"""Parse numbers that have decimal commas, thousands separators, currency signs, percent signs or brackets."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal

_EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
#: For each decimal mark, a regular expression for the numbers that use it.
_NUMBER_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([ '’{other}])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)" + _EXPONENT
    )
    for mark, other in (".,", ",.")
}
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_WIDE_SIGNS = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")
_BRACKETS = re.compile(r"([$€£]?) ?\(([^()]+)\)( ?[$€£]|)")
_CURRENCY = re.compile(r"^([+-]?)[$€£] ?| ?[$€£]$")


@dataclass(frozen=True)
class DecimalHints:
    """Evidence about a file's decimal mark, other than the numbers themselves."""

    #: The mark that it declares.
    declared: str | None = None
    #: Whether it is separated by commas, so that a point is a decimal point unless something says otherwise.
    point_usual: bool = False
    #: The texts of the cells that a workbook stores as numbers, which need no parsing.
    stored: Set[str] = frozenset()


def standardise(
    columns: Mapping[str, list[str]], shares: Collection[str], hints: DecimalHints, signed: Collection[str] = ()
) -> Iterator[tuple[str, int]]:
    """Rewrite the numbers in ``columns`` in place in Python's format. Yield the column and row of ambiguous cells.

    A cell such as ``1,234`` is read with the decimal mark that the file declares. Failing that, it is read like the
    rest of its column, and failing that, like the rest of the table. Percentages are accepted in the columns named in
    ``shares``. In those named in ``signed``, brackets mark a negative number, as in accounts. Cells that are not
    numbers are left unchanged.
    """
    points = hints.declared == "." or (hints.point_usual and not hints.declared)
    if points and not any(_NOT_PLAIN.search("".join(cells)) for cells in columns.values()):
        return
    interpretations = {
        name: {cell: _interpretations(cell, name in shares, name in signed) for cell in set(cells) - hints.stored}
        for name, cells in columns.items()
    }
    seen = {
        name: {next(iter(by_mark)) for by_mark in found.values() if len(by_mark) == 1}
        for name, found in interpretations.items()
    }
    everywhere = set().union(*seen.values())
    for name, cells in columns.items():
        for at, cell in enumerate(cells):
            if not (by_mark := interpretations[name].get(cell)):
                continue
            if len(by_mark) == 1 or by_mark["."] == by_mark[","]:
                cells[at] = next(iter(by_mark.values()))
                continue
            default_marks = {"."} if hints.point_usual and "." in cell else set()
            marks = {hints.declared} if hints.declared else seen[name] or everywhere | default_marks
            if len(marks) == 1:
                cells[at] = by_mark[next(iter(marks))]
            else:
                yield name, at


def unambiguous_number(cell: str, *, share: bool = False) -> float:
    """The number in a cell such as ``$1,048.25``, or NaN if it is none or depends on the decimal mark."""
    readings = set(map(float, _interpretations(cell, share).values()))
    return readings.pop() if len(readings) == 1 else math.nan


def _interpretations(cell: str, share: bool, signed: bool = False) -> dict[str, str]:
    """Map each decimal mark under which ``cell`` is a valid number to that number in Python's format."""
    if signed and (debit := _BRACKETS.fullmatch(cell)):
        cell = f"-{debit[1]}{debit[2].strip()}{debit[3]}"
    percent = share and cell.endswith("%")
    text = cell[:-1].rstrip() if percent else cell
    text = _CURRENCY.sub(r"\1", text.translate(_WIDE_SIGNS))
    by_mark = {}
    for mark, form in _NUMBER_PATTERNS.items():
        if found := form.fullmatch(text):
            plain = (text.replace(found[1], "") if found[1] else text).replace(",", ".")
            by_mark[mark] = str(Decimal(plain).scaleb(-2)) if percent else plain
    return by_mark
