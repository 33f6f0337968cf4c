"""A line of a Woodstock model, and the warnings about such lines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from caribou_game.errors import Fault, listing
from caribou_game.gis.summary import Log, in_hectares


@dataclass(frozen=True)
class Line:
    """A line of a section, with its file name and line number."""

    source: str
    number: int
    text: str

    @property
    def words(self) -> list[str]:
        return self.text.split()

    @property
    def keyword(self) -> str:
        return self.words[0].upper()

    def fault(self, problem: str, remedy: str) -> Fault:
        return Fault(self.source, problem, remedy, self.number)


class Notes:
    """Collects warnings about a model's lines. Identical warnings in one file are merged, counting each area once."""

    def __init__(self) -> None:
        self._notes: dict[tuple[str, str], tuple[set[int], dict[object, float]]] = {}

    def add(self, line: Line, text: str, land: Mapping[object, float] | None = None) -> None:
        """Record a warning. ``land`` maps a key for each affected group of stands to its area in square metres."""
        numbers, areas = self._notes.setdefault((line.source, text), (set(), {}))
        numbers.add(line.number)
        areas.update(land or {})

    def skip(self, faults: Iterable[Fault]) -> None:
        """Record errors in parts of the model that the harvest does not use."""
        for fault in faults:
            self.add(Line(fault.source, int(fault.row or 0), ""), f"{fault.problem}. The harvest does not use this")

    def report(self, log: Log) -> None:
        for (source, text), (numbers, land) in self._notes.items():
            size = f" This affects {in_hectares(sum(land.values()))}." if land else ""
            log.warn(f"{source}, line{'s' * (len(numbers) > 1)} {listing(sorted(numbers), 5)}: {text}.{size}")
