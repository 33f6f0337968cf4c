"""Find a Woodstock model's files and read their lines, without comments and expanding includes, loops and constants."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.woodstock.lines import Line, Notes
from caribou_game.gis.woodstock.loops import expand_loops
from caribou_game.gis.woodstock.themes import Theme
from caribou_game.tables.decoding import decode, read_bytes

#: The file suffix of each section.
SUFFIXES = {
    "LANDSCAPE": ".lan",
    "YIELDS": ".yld",
    "ACTIONS": ".act",
    "TRANSITIONS": ".trn",
    "CONSTANTS": ".con",
    "AREAS": ".are",
    "LIFESPAN": ".lif",
    "OPTIMIZE": ".opt",
    "QUEUE": ".que",
    "REGIMES": ".rgm",
    "SCHEDULE": ".seq",
}
#: The keywords that are understood in each section that is read. Any other is named in a warning.
_KEYWORDS = {
    "LANDSCAPE": re.compile(r"\*(THEME|AGGREGATE)|_TH\d+"),
    "YIELDS": re.compile(r"\*(Y|YC|P)|_(AGE|OVERRIDE|SUM|SUBTRACT|MULTIPLY|DIVIDE)"),
    "ACTIONS": re.compile(r"\*(ACTION|OPERABLE|AGGREGATE)|_(AGE|SAMEAS|LOCKEXEMPT)"),
    "TRANSITIONS": re.compile(r"\*(CASE|SOURCE|TARGET)|@AGE|_(MAXAGE|SAMEAS)"),
    "AREAS": re.compile(r"\*A"),
}
#: The sections of a primary file that only steer Woodstock's own run and reports.
_REPORTING = ("CONTROL", "OUTPUTS", "REPORTS", "GRAPHICS", "MAPS")
WRITE_OUT = "Write it out in full"
_COMMENT = r";[^\r\n]*|\{[^}]*\}"


class Sections:
    """A model's files by section: those that a primary file lists, or else those that share one name."""

    def __init__(self, path: Path, notes: Notes, *, named_alike: bool = False) -> None:
        """``path`` is a folder or any file of the model. With ``named_alike`` no primary file is consulted."""
        self._notes = notes
        path = _main_file(path) if path.is_dir() else path
        primary = None if named_alike else _find_file(path.with_suffix(".pri"))
        if primary is not None:
            self.files = _files_in_primary(primary, notes)
        else:
            found = {name: _find_file(path.with_suffix(suffix)) for name, suffix in SUFFIXES.items()}
            self.files = {name: file for name, file in found.items() if file is not None}
        self.files |= {name: path for name, suffix in SUFFIXES.items() if path.suffix.lower() == suffix}
        self.name = (primary or path).name
        self._constants: dict[str, str] = {}
        try:
            for line in self.lines("CONSTANTS"):
                if len(words := line.words) == 2:  # lists and formulas stay unknown
                    self._constants.setdefault(f"#{words[0].lstrip('#').casefold()}", words[1])
                if line.keyword.startswith("*"):
                    notes.disclose(line, line.keyword, f"{line.keyword} is not supported, and has no effect")
        except InputError as error:  # a constant that could not be read is refused where the harvest needs it
            notes.skip(error.faults)

    def lines(self, section: str, themes: Sequence[Theme] = ()) -> Iterator[Line]:
        """Yield a section's lines, without its title. Its loops may run over the codes of ``themes``."""
        lines = _lines(self.files[section]) if section in self.files else ()
        kept = (line for line in lines if line.text.upper() != section)
        known = _KEYWORDS.get(section)
        for line in expand_loops(kept, themes, self._substitute_constants):
            yield line
            for word in line.keywords:
                if not (known and known.fullmatch(word)) and not any(each.knows(word.casefold()) for each in themes):
                    self._notes.unknown(line, word)

    def _substitute_constants(self, text: str) -> str:
        return re.sub(r"#\w+", lambda name: self._constants.get(name[0].casefold(), name[0]), text)


def _find_file(path: Path) -> Path | None:
    """The file at a path, whatever its case, as on Windows."""
    if path.is_file():
        return path
    try:
        return next((other for other in path.parent.iterdir() if other.name.casefold() == path.name.casefold()), None)
    except OSError:
        return None


def _main_file(folder: Path) -> Path:
    for suffix in (".pri", SUFFIXES["LANDSCAPE"]):
        files = sorted(file for file in folder.glob("*") if file.suffix.lower() == suffix)
        if len(files) > 1:
            problem = f"it holds several models ({listing(file.name for file in files)})"
            raise InputError(Fault(folder.name, problem, "Give the path of one of those files"))
        if files:
            return files[0]
    raise InputError(Fault(folder.name, "it holds no Woodstock model", "Give the model's .pri or .lan file"))


def _named_file(line: Line, name: str, folder: Path) -> Path:
    if (path := _find_file(folder / name.strip("\"' ").replace("\\", "/"))) is None:
        raise InputError(line.fault(f"there is no file {name}", "Put it there, or correct this line"))
    return path


def _files_in_primary(primary: Path, notes: Notes) -> dict[str, Path]:
    files = {}
    for line in _lines(primary):
        if line.keyword in SUFFIXES:
            needed = line.keyword in ("LANDSCAPE", "YIELDS", "ACTIONS", "TRANSITIONS")
            if not (entry := re.fullmatch(r"\S+\s*\[(.+)\]", line.text)):
                if not needed:
                    continue
                raise InputError(line.fault("the section names no file", "Write it as in YIELDS [model.yld]"))
            if needed or _find_file(primary.parent / entry[1].strip().replace("\\", "/")):
                files[line.keyword] = _named_file(line, entry[1], primary.parent)
        elif line.keyword not in _REPORTING and ("[" in line.text or line.keywords):
            notes.unknown(line, line.keyword)
    return files


def _lines(path: Path, including: tuple[Path, ...] = ()) -> Iterator[Line]:
    data = read_bytes(path)
    if b"\0" not in data:  # outside UTF-16, what a comment holds must not decide how the rest is decoded
        data = re.sub(_COMMENT.encode(), lambda comment: re.sub(rb"[\x80-\xff]", b"", comment[0]), data)
    text = re.sub(_COMMENT, lambda comment: " " + "\n" * comment[0].count("\n"), decode(data, path.name))
    for number, content in enumerate(text.split("\n"), 1):
        line = Line(path.name, number, content.strip())
        if "{" in line.text:
            raise InputError(line.fault("this comment is never closed", "End it with }"))
        if line.text and line.keyword == "*INCLUDE":
            other = _named_file(line, line.text[len("*INCLUDE") :].strip(), path.parent)
            if other.resolve() in (chain := (*including, path.resolve())):
                raise InputError(line.fault(f"{other.name} includes itself", "Remove this line"))
            yield from _lines(other, chain)
        elif line.text:
            yield line
