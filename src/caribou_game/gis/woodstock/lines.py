"""A line of a Woodstock model, and the warnings about such lines."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from caribou_game.errors import Fault, listing
from caribou_game.gis.summary import Log, Topic, in_hectares

_KEYWORD = re.compile(r"(?<![^\s(),<>=])[*_@][A-Za-z]\w*")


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

    @property
    def keywords(self) -> list[str]:
        """Every word that has the form of a keyword, such as ``*YT``, ``_LOCK`` or ``@YLD``, in capitals."""
        return [word.upper() for word in _KEYWORD.findall(self.text)]

    def fault(self, problem: str, remedy: str) -> Fault:
        return Fault(self.source, problem, remedy, self.number)


class Notes:
    """Collects warnings about a model's lines. Identical warnings in one file are merged, counting each area once."""

    def __init__(self) -> None:
        self._notes: dict[tuple[str, str], tuple[set[int], dict[object, float]]] = {}
        #: For each warning that may bear on volumes or operability, the keyword that it is about.
        self._disclosed: dict[tuple[str, str], str] = {}
        #: By file and keyword, the lines that hold a keyword that is not supported.
        self._unknown: dict[str, dict[str, set[int]]] = {}

    def add(self, line: Line, text: str, land: Mapping[object, float] | None = None) -> None:
        """Record a warning. ``land`` maps a key for each affected group of stands to its area in square metres."""
        numbers, areas = self._notes.setdefault((line.source, text), (set(), {}))
        numbers.add(line.number)
        areas.update(land or {})

    def disclose(self, line: Line, keyword: str, text: str, land: Mapping[object, float] | None = None) -> None:
        """Record a warning about a keyword that may change volumes or operability. Every result then names it."""
        self.add(line, text, land)
        self._disclosed[line.source, text] = keyword.upper()

    def skip_line(self, line: Line, place: str) -> None:
        """Record a line that is skipped because of its ``place``, such as "before the first mask"."""
        if line.keywords[:1] == [line.keyword]:
            self.disclose(line, line.keyword, f"{line.keyword} stands {place}, and is skipped")
        else:
            self.add(line, f"this stands {place}, and is skipped")

    def unknown(self, line: Line, keyword: str) -> None:
        """Record a keyword that is not supported. The report names it, unless another warning on its file does."""
        self._unknown.setdefault(line.source, {}).setdefault(keyword, set()).add(line.number)

    def skip(self, faults: Iterable[Fault]) -> None:
        """Record errors in parts of the model that the harvest does not use."""
        for fault in faults:
            self.add(Line(fault.source, int(fault.row or 0), ""), f"{fault.problem}. The harvest does not use this")

    def report(self, log: Log) -> None:
        for source, keywords in self._unknown.items():
            said = " ".join(text.upper() for file, text in self._notes if file == source)
            if unnamed := [word for word in keywords if not re.search(rf"{re.escape(word)}\b", said)]:
                text = f"{listing(unnamed, len(unnamed))} {'are' if unnamed[1:] else 'is'} not supported, and not used"
                self._notes[source, text] = ({number for word in unnamed for number in keywords[word]}, {})
        brief = (
            f"The import does not follow {listing(dict.fromkeys(self._disclosed.values()), 20)} in the Woodstock "
            "model, so volumes or operability may differ from the model's."
        )
        for (source, text), (numbers, land) in self._notes.items():
            size = f" This affects {in_hectares(sum(land.values()))}." if land else ""
            warning = f"{source}, line{'s' * (len(numbers) > 1)} {listing(sorted(numbers), 5)}: {text}.{size}"
            log.warn(warning, Topic.TIMBER if (source, text) in self._disclosed else None, brief)
