"""Write out the FOREACH and FOR loops of a Woodstock section."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from caribou_game.errors import InputError
from caribou_game.gis.woodstock.lines import Line
from caribou_game.gis.woodstock.themes import Theme

# FOR alone starts no loop, since it is a common code for forest.
_START = re.compile(r"\*?(FOREACH\b|FOR\s+\S+?\s*:?=)", re.IGNORECASE)
_FOREACH = re.compile(r"\*?FOREACH\s+(\S+)\s+IN\b\s*(.+)", re.IGNORECASE)
_FOR = re.compile(r"\*?FOR\s+(\S+?)\s*:?=\s*(\d+)\s+TO\s+(\d+)", re.IGNORECASE)
_THEME = re.compile(r"_TH(\d+)\s*(?:\(\s*(\S+?)\s*\))?", re.IGNORECASE)
_FORMS = "Write it as in FOREACH xx IN (SB, PJ), FOREACH xx IN (_TH1) or FOR xx := 1 TO 5"


def expand_loops(
    lines: Iterable[Line], themes: Sequence[Theme], with_constants: Callable[[str], str]
) -> Iterator[Line]:
    """Yield the lines, with each loop's body repeated for each of its values and with constants substituted.

    A repeated line keeps its number. ``themes`` is consulted only when a loop is reached, so it may still be growing.
    """
    rest = iter(lines)
    for line in rest:
        if _ends_loop(line):
            raise InputError(line.fault("ENDFOR ends no loop", _FORMS))
        if not _START.match(line.text):
            yield replace(line, text=with_constants(line.text))
            continue
        heading = line.text
        while heading.count("(") > heading.count(")") and (more := next(rest, None)):
            heading += f" {more.text}"
        variable, values = _read_heading(replace(line, text=with_constants(heading)), themes)
        body = _body(line, rest)
        for value in values:
            yield from expand_loops(_substitute(body, variable, value, themes), themes, with_constants)


def _ends_loop(line: Line) -> bool:
    return line.keyword.lstrip("*") == "ENDFOR"


def _body(heading: Line, rest: Iterator[Line]) -> list[Line]:
    """Take the lines up to the loop's own ENDFOR."""
    body: list[Line] = []
    depth = 1
    for line in rest:
        depth += bool(_START.match(line.text)) - _ends_loop(line)
        if depth == 0:
            return body
        body.append(line)
    raise InputError(heading.fault("this loop is never closed", "End it with ENDFOR"))


def _read_heading(line: Line, themes: Sequence[Theme]) -> tuple[str, list[str]]:
    """Return a loop's variable and its values."""
    if counting := _FOR.fullmatch(line.text):
        return counting[1], _whole_numbers(counting[2], counting[3])
    if not (found := _FOREACH.fullmatch(line.text)):
        raise InputError(line.fault("this loop cannot be read", _FORMS))
    listed = found[2][1:-1].strip() if found[2].startswith("(") and found[2].endswith(")") else found[2]
    if of_theme := _THEME.fullmatch(listed):
        return found[1], _theme_codes(line, themes, int(of_theme[1]), of_theme[2])
    values = []
    for word in re.sub(r"\s*\.\.\s*", "..", listed).replace(",", " ").split():
        if span := re.fullmatch(r"(\d+)\.\.(\d+)", word):
            values += _whole_numbers(span[1], span[2])
        elif re.search(r"^[_#]|[()]|\.\.", word):
            raise InputError(line.fault(f"this loop cannot be read at '{word}'", _FORMS))
        else:
            values.append(word)
    return found[1], values


def _whole_numbers(first: str, last: str) -> list[str]:
    return [str(number) for number in range(int(first), int(last) + 1)]


def _theme_codes(line: Line, themes: Sequence[Theme], number: int, aggregate: str | None) -> list[str]:
    """The codes of a theme, or the members that one of its aggregates lists, which may be aggregates themselves."""
    if not 1 <= number <= len(themes):
        raise InputError(line.fault(f"there is no theme {number}", "Name a theme of the model's .lan file"))
    theme = themes[number - 1]
    if aggregate in (None, "?"):
        return list(theme.codes.values())
    name = str(aggregate).casefold()
    if not theme.knows(name):
        raise InputError(line.fault(f"'{aggregate}' is no aggregate of theme {number}", "Correct its name"))
    itself = {name: name} if name in theme.codes else {}
    members = itself | theme.aggregates.get(name, {})
    return [theme.codes.get(member, spelling) for member, spelling in members.items() if theme.knows(member)]


def _substitute(body: list[Line], variable: str, value: str, themes: Sequence[Theme]) -> list[Line]:
    """Put a value in the place of a loop's variable, also inside names such as ``volxx``, but not inside keywords.

    A variable of one letter is in many names by chance. If it also stands by itself in the body, it is replaced
    inside a name only where that makes a theme's code.
    """
    anywhere = re.compile(re.escape(variable), re.IGNORECASE)
    by_itself = re.compile(rf"(?<![^\W_]){re.escape(variable)}(?![^\W_])", re.IGNORECASE)
    inside_names = len(variable) > 1 or not any(by_itself.search(line.text) for line in body)

    def is_code(word: str) -> bool:
        return any(theme.knows(word.casefold()) for theme in themes)

    def substituted(found: re.Match[str]) -> str:
        word = found[0]
        if word.casefold() == variable.casefold():
            return value
        if word[0] in "*_@" or word.upper() in ("AND", "OR", "FOR", "FOREACH", "ENDFOR", "IN", "TO") or is_code(word):
            return word
        everywhere = anywhere.sub(lambda _: value, word)
        return everywhere if inside_names or is_code(everywhere) else by_itself.sub(lambda _: value, word)

    return [replace(line, text=re.sub(r"[^\s(),<>=!]+", substituted, line.text)) for line in body]
