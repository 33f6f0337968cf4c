"""The LANDSCAPE section: themes, their codes and aggregates, and the masks that choose strata by them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeAlias, TypeVar

from caribou_game.errors import Fault, InputError
from caribou_game.gis.woodstock.lines import Line, Notes

#: A code of each theme, in lower case: what Woodstock calls a development type.
Stratum: TypeAlias = tuple[str, ...]
#: The codes that a mask accepts for each theme. None stands for ``?``, which accepts all.
Mask: TypeAlias = tuple[frozenset[str] | None, ...]
#: The part of an ``*AGGREGATE`` line that names its theme, such as ``(_TH1)``.
_OF_THEME = re.compile(r"\(\s*_th(\d+)\s*\)|(?<!\S)_th(\d+)(?!\S)")


@dataclass
class Theme:
    """One attribute of the stands. Keys are in lower case."""

    title: str
    #: Each code as the model spells it.
    codes: dict[str, str] = field(default_factory=dict)
    #: The codes and aggregates that each aggregate lists, in their order and as it spells them.
    aggregates: dict[str, dict[str, str]] = field(default_factory=dict)

    def members(self, name: str) -> frozenset[str]:
        """The codes that a code or an aggregate stands for."""
        seen, waiting = set(), [name]
        while waiting:
            if (next_name := waiting.pop()) not in seen:
                seen.add(next_name)
                waiting += self.aggregates.get(next_name, ())
        return frozenset(seen & self.codes.keys())

    def knows(self, name: str) -> bool:
        return name in self.codes or name in self.aggregates


def read_themes(lines_of: Callable[[str, Sequence[Theme]], Iterable[Line]], notes: Notes) -> list[Theme]:
    """The themes of a model's LANDSCAPE section.

    ``lines_of`` is the model's ``Sections.lines``. It gets the themes read so far, as a loop may run over their codes.
    """
    themes: list[Theme] = []
    members = []
    aggregate: tuple[Theme, str] | None = None  # the theme and name of the aggregate being read
    skipping = False
    for line in lines_of("LANDSCAPE", themes):
        keyword, words = line.keyword, line.text.casefold().split()
        if keyword == "*THEME":
            themes.append(Theme(" ".join(line.words[1:])))
            aggregate, skipping = None, False
        elif not themes:
            notes.skip_line(line, "before the first *THEME")
        elif keyword.startswith("*"):
            aggregate = _start_aggregate(line, themes)
            if skipping := aggregate is None:
                notes.disclose(line, keyword, f"'{line.text}' cannot be read, and is skipped with the lines under it")
            elif more := [word for word in line.keywords[1:] if not _OF_THEME.match(word.casefold())]:
                notes.disclose(line, more[0], f"{more[0]} is not supported, and adds nothing to the aggregate")
        elif aggregate is not None:
            theme, name = aggregate
            theme.aggregates[name].update(zip(words, line.words, strict=True))
            members += [(line, theme, word) for word in words]
        elif not skipping:
            themes[-1].codes[words[0]] = line.words[0]
    for line, theme, word in members:
        if not theme.knows(word):
            notes.add(line, f"'{word}' is no code of its theme, and adds nothing to the aggregate")
    return themes


def _start_aggregate(line: Line, themes: Sequence[Theme]) -> tuple[Theme, str] | None:
    """Add the aggregate that a line declares to the theme that it names, or else to the latest. Return both."""
    text = line.text.casefold()
    named = _OF_THEME.search(text)
    number = int(named[1] or named[2]) if named else len(themes)
    keyword, *names = _OF_THEME.sub(" ", text).split()
    if keyword != "*aggregate" or not names or not 1 <= number <= len(themes):
        return None
    themes[number - 1].aggregates.setdefault(names[0], {})
    return themes[number - 1], names[0]


def read_mask(line: Line, words: Sequence[str], themes: Sequence[Theme], notes: Notes) -> Mask:
    """Parse a mask from the start of ``words``, which has one word for each theme. ``!SB`` is every code but SB."""
    if len(words) < len(themes):
        raise InputError(wrong_length(line, len(words), themes))
    mask: list[frozenset[str] | None] = []
    for number, (word, theme) in enumerate(zip(words, themes, strict=False), 1):
        name = word.casefold()
        if negated := name.startswith("!") and not theme.knows(name):
            name = name[1:]
        if word != "?" and not theme.knows(name):
            outcome = "excludes nothing" if negated else "fits nothing"
            notes.add(line, f"a mask has '{name}', which is no code or aggregate of theme {number}, and {outcome}")
        codes = frozenset(theme.codes) - theme.members(name) if negated else theme.members(name)
        mask.append(None if word == "?" else codes)
    return tuple(mask)


def wrong_length(line: Line, length: int, themes: Sequence[Theme]) -> Fault:
    return line.fault(f"the mask has {length} themes, but the landscape {len(themes)}", "Give one code or ? for each")


class _Masked(Protocol):
    @property
    def mask(self) -> Mask: ...


Entry = TypeVar("Entry", bound=_Masked)


class MaskIndex(Generic[Entry]):
    """An index that finds the entries whose masks match a stratum. Real models have thousands of each."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        #: Bit sets of the entries whose mask accepts a code of a theme, and of those that are not ``?`` in a theme.
        self._entries_with_code: dict[tuple[int, str], int] = {}
        self._entries_restricting: dict[int, int] = {}
        for at, entry in enumerate(entries):
            for theme, codes in enumerate(entry.mask):
                if codes is not None:
                    self._entries_restricting[theme] = self._entries_restricting.get(theme, 0) | 1 << at
                    for code in codes:
                        self._entries_with_code[theme, code] = self._entries_with_code.get((theme, code), 0) | 1 << at

    def restricts(self, theme: int) -> bool:
        """Whether any mask has something other than ``?`` for the theme at a position."""
        return theme in self._entries_restricting

    def matching(self, stratum: Sequence[str | None]) -> list[Entry]:
        """Return the entries whose masks match, in their original order. A theme that is None matches every mask."""
        bits = (1 << len(self.entries)) - 1
        for theme, code in enumerate(stratum):
            if code is not None:
                bits &= ~self._entries_restricting.get(theme, 0) | self._entries_with_code.get((theme, code), 0)
        found = []
        while bits:
            found.append(self.entries[(bits & -bits).bit_length() - 1])
            bits &= bits - 1
        return found
