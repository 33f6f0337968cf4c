"""The TRANSITIONS section: what a stratum becomes after a clearcut."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from caribou_game.errors import Fault, InputError
from caribou_game.gis.codes import as_number
from caribou_game.gis.woodstock.actions import NO_DEATH, Actions, Headed, note_rest_of_heading, with_same_as
from caribou_game.gis.woodstock.lines import Line, Notes
from caribou_game.gis.woodstock.sections import WRITE_OUT
from caribou_game.gis.woodstock.themes import Mask, Stratum, Theme, read_mask

_AGE_RANGE = re.compile(r"@AGE\s*\(\s*(\d+)\s*(?:(?:\.\.|,)\s*(\d+|_MAXAGE)\s*)?\)", re.IGNORECASE)


@dataclass(frozen=True)
class Target:
    """A ``*TARGET`` line. A code of ``?`` stays as it was."""

    line: Line
    codes: Stratum
    percent: float
    #: What follows the percentage, such as ``_LOCK 2``.
    extras: list[str]

    def of(self, stratum: Stratum) -> Stratum:
        return tuple(old if new == "?" else new for old, new in zip(stratum, self.codes, strict=True))


@dataclass(frozen=True, eq=False)
class Source:
    """A ``*SOURCE`` line with its targets."""

    line: Line
    actions: list[str]
    mask: Mask
    #: What follows the mask, such as ``@AGE(5..8)``.
    condition: str
    targets: list[Target] = field(default_factory=list)
    #: What cannot be read in it. These are errors only if a stratum regrows by this source.
    faults: list[Fault] = field(default_factory=list)

    @property
    def ages(self) -> tuple[float, float] | None:
        """The first and last age that the source serves, as written, if its condition is a range of ages."""
        if not (found := _AGE_RANGE.fullmatch(self.condition)):
            return None
        last = found[2] or found[1]
        return float(found[1]), float(last) if last.isdigit() else math.inf


def read_sources(lines: Iterable[Line], themes: Sequence[Theme], actions: Actions, notes: Notes) -> list[Source]:
    """The sources of the clearcuts. Those of other actions are skipped, as the actions are."""
    sources: list[Source] = []
    clearcuts: list[str] = []
    source = None
    for line in _written_out(lines, actions, notes):
        words = line.words[1:] if line.keyword.startswith("*") else line.words
        if line.keyword == "*CASE" and words:
            clearcuts, source = [name for name in actions.members(words[0]) if name in actions.clearcuts], None
            if words[0].upper() == "_DEATH":
                notes.add(line, NO_DEATH)
            elif not actions.members(words[0]):
                notes.add(line, f"{words[0]} is no action of the model, so its transitions are not read")
        elif not clearcuts:
            if line.keyword.startswith("*") and line.keyword not in (
                "*SOURCE",
                "*TARGET",
            ):  # it may be a misspelt *CASE
                notes.disclose(
                    line, line.keyword, f"{line.keyword} cannot be read, and is skipped up to the next *CASE"
                )
        elif line.keyword == "*SOURCE":
            source = Source(line, clearcuts, read_mask(line, words, themes, notes), " ".join(words[len(themes) :]))
            sources.append(source)
        elif source is not None and (line.keyword == "*TARGET" or (source.targets and words == line.words)):
            try:
                source.targets.append(_target(line, words, themes, source.mask))
            except InputError as error:
                source.faults.extend(error.faults)
        else:
            fault = line.fault(f"{line.words[0]} is not supported here", WRITE_OUT)
            if source is None:
                raise InputError(fault)
            source.faults.append(fault)
    for source in sources:
        if not source.targets and not source.faults:
            source.faults.append(source.line.fault("the source has no *TARGET", "Add one"))
    return sources


def _written_out(lines: Iterable[Line], actions: Actions, notes: Notes) -> Iterator[Line]:
    """The lines from the first ``*CASE`` on, with those that ``_SAMEAS`` copies."""
    cases: list[Headed] = []
    for line in lines:
        if line.keyword == "*CASE" and line.words[1:]:
            note_rest_of_heading(line, notes)
            cases.append((line, []))
        elif cases:
            cases[-1][1].append(line)
        else:
            notes.skip_line(line, "before the first *CASE")
    for heading, body in with_same_as(cases, actions, notes):
        yield from (heading, *body)


def _target(line: Line, words: list[str], themes: Sequence[Theme], source: Mask) -> Target:
    codes, rest = [word.casefold() for word in words[: len(themes)]], words[len(themes) :]
    if not rest or math.isnan(percent := as_number(rest[0])):
        problem = f"a target needs a code or ? for each of the {len(themes)} themes, and then a percentage"
        raise InputError(line.fault(problem, "Correct it"))
    for number, (code, theme) in enumerate(zip(codes, themes, strict=True), 1):
        if code not in theme.codes and code in theme.aggregates and theme.members(code) == source[number - 1]:
            codes[number - 1] = "?"  # a loop over aggregates repeats the source's own, so each code stays
        elif code != "?" and code not in theme.codes:
            raise InputError(line.fault(f"'{code}' is no code of theme {number}", "Give one of its codes, or ?"))
    return Target(line, tuple(codes), percent, rest[1:])
