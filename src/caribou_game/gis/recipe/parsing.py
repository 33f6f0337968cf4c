"""Build dataclasses from TOML values, and list everything that is wrong with them."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from caribou_game.errors import Fault, suggestion
from caribou_game.landscape.settings import number_fault


class Parser:
    """The context for checking a recipe: its name in messages, the folders to search for files, and the errors
    found.
    """

    def __init__(self, source: str, folders: Sequence[Path]) -> None:
        self.source, self.folders = source, folders
        self.faults: list[Fault] = []

    def fault(self, problem: str, remedy: str) -> None:
        self.faults.append(Fault(self.source, problem, remedy))


#: Takes the parser, a key's full name and its value. Returns the checked value, or records a fault.
Reader = Callable[[Parser, str, Any], Any]


def key(read: Reader, default: Any = dataclasses.MISSING) -> Any:
    """Declare a dataclass field as a recipe key that is checked by ``read``. A key with no default is required."""
    return dataclasses.field(default_factory=lambda: default, metadata={"read": read, "default": default})


def of_type(kind: type | tuple[type, ...], wanted: str) -> Reader:
    def read(parser: Parser, name: str, value: Any) -> Any:
        if not isinstance(value, kind):
            return parser.fault(f"{name} is {value!r}", f"Give {wanted}")
        return value

    return read


text = of_type(str, "text in quotes")
flag = of_type(bool, "true or false")
scalar = of_type((str, int, float), "text in quotes, a number, true or false")


def number(low: float = 0, high: float = math.inf, *, whole: bool = False) -> Reader:
    def read(parser: Parser, name: str, value: Any) -> Any:
        if fault := number_fault(parser.source, name, value, low, high, whole):
            return parser.faults.append(fault)
        return int(value) if whole else float(value)

    return read


def one_of(*choices: str) -> Reader:
    def read(parser: Parser, name: str, value: Any) -> Any:
        if value not in choices:
            return parser.fault(f"{name} is {value!r}", suggestion(str(value), choices))
        return value

    return read


def file(parser: Parser, name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike) or not str(value):
        return parser.fault(f"{name} is {value!r}", "Give a file's name in quotes")
    places = list(dict.fromkeys(folder / os.path.expanduser(value) for folder in parser.folders))
    for place in places:
        if os.path.exists(place):
            return place
    return parser.fault(f"{name}: there is no file {' or '.join(map(str, places))}", "Correct its path")


def several(read: Reader) -> Reader:
    """Make a reader for a list of values. A single value counts as a list of one."""

    def read_all(parser: Parser, name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return (read(parser, name, value),)
        return tuple(read(parser, f"{name}[{at}]", item) for at, item in enumerate(value, 1))

    return read_all


def named(read: Reader) -> Reader:
    """Make a reader for a TOML table whose keys the user chooses, such as column names."""

    def read_all(parser: Parser, name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return parser.fault(f"{name} is {value!r}", "Give a table, such as { name = value }")
        return {str(own): read(parser, f"{name}.{own}", item) for own, item in value.items()}

    return read_all


def table(kind: type, short: Callable[[Any], str] | None = None) -> Reader:
    """Make a reader for a TOML table whose keys are the fields of the dataclass ``kind``.

    If ``short`` is given, a single value may replace the table, and ``short(value)`` names the field that it sets.
    """
    keys = {field.name: field.metadata for field in dataclasses.fields(kind)}

    def read(parser: Parser, name: str, value: Any) -> Any:
        prefix = f"{name}." if name else ""
        if not isinstance(value, Mapping):
            if short is None:
                return parser.fault(f"{name} is {value!r}", f"Give a table with the keys {', '.join(keys)}")
            return kind(**{short(value): keys[short(value)]["read"](parser, name, value)})
        checked = {}
        for own, item in value.items():
            if own in keys:
                checked[own] = keys[own]["read"](parser, prefix + own, item)
            else:
                parser.fault(f"there is no key '{prefix}{own}'", suggestion(str(own), keys))
        for own, about in keys.items():
            if about["default"] is dataclasses.MISSING and own not in value:
                parser.fault(f"{prefix}{own} is missing", "Add it")
        return kind(**checked)

    return read
