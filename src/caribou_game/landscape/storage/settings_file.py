"""Settings on disk: a TOML file, or a table of names and values."""

from __future__ import annotations

import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from caribou_game.errors import Fault, InputError
from caribou_game.landscape.settings import SPECS, Settings, value_faults
from caribou_game.tables.columns import FLAGS, MISSING, Column
from caribou_game.tables.decoding import decode, read_bytes, tidy
from caribou_game.tables.headers import proper_names
from caribou_game.tables.reading import read_table

_COLUMNS = (Column("setting", "text", "a setting's name"), Column("value", "number", "its value", high=1))
_SETTINGS = [Column(name, "text", spec["meaning"]) for name, spec in SPECS.items()]

_TOML_REMEDY = (
    "Write each line like tolerance = 0.05, with a decimal point, true or false in small letters, "
    'and plain quotation marks around text and around names with spaces or accents: [fmu."Lac Seul"]'
)


def read_settings(path: Path, sheet: str | None = None) -> Settings:
    """The settings in a TOML file, or in a table with the columns ``setting`` and ``value``."""
    if ".toml" in path.name.lower() and sheet is None:
        return Settings.from_dict(read_toml(path), path.name)
    table = read_table(path, _COLUMNS, sheet=sheet)
    source = table.attrs["source"]
    if not {"setting", "value"} <= set(table.columns):
        remedy = "Head one column 'setting' and another 'value'"
        raise InputError(Fault(source, "the settings have no header", remedy))
    values: dict[str, Any] = {"fmu": {}, "species": {}}
    faults = []
    for row, name, text in zip(table.index, table["setting"], table["value"], strict=True):
        owned = re.fullmatch(r'(fmu|species)\."?(.+?)"?\.([^.]+)', name)
        holder = values[owned[1]].setdefault(owned[2], {}) if owned else values
        (key,) = proper_names([owned[3] if owned else name], _SETTINGS)
        if key in holder and key != "levels":
            faults.append(Fault(source, f"{name} is given twice", "Keep one of the rows", row))
        elif (value := _value(key, text)) is not None:
            alone = {owned[1]: {owned[2]: {key: value}}} if owned else {key: value}
            wrong = [replace(fault, row=row) for fault in value_faults(alone, source)]
            faults += wrong
            if not wrong:
                holder[key] = holder.get(key, []) + value if key == "levels" else value
    if faults:
        raise InputError(faults)
    return Settings.from_dict(values, source)


def read_toml(path: Path, remedy: str = _TOML_REMEDY) -> dict[str, Any]:
    """The values in a TOML file, in whichever encoding an editor saved it."""
    text = "\n".join(tidy(decode(read_bytes(path), path.name).split("\n")))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(Fault(path.name, f"this is not TOML: {error}", remedy)) from None


def settings_toml(settings: Settings) -> str:
    """The text of a ``settings.toml`` that holds whatever differs from the defaults."""
    defaults, values = Settings().to_dict(), settings.to_dict()
    groups = {group: values.pop(group) for group in ("fmu", "species")}
    lines = [f"{key} = {json.dumps(value)}" for key, value in values.items() if value != defaults[key]]
    for group, tables in groups.items():
        for owner, table in tables.items():
            lines += ["", f"[{group}.{json.dumps(owner, ensure_ascii=False)}]"]
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    return "".join(f"{line}\n" for line in lines)


def _value(name: str, text: str) -> Any:
    """A cell as the setting's kind of value, or None where it says that a setting without a default is not set."""
    kind = SPECS[name]["kind"] if name in SPECS else float
    if kind is tuple:
        return _levels(text)
    if kind is bool:
        return FLAGS.get(text.lower(), text)
    if kind is str:
        return text.lower()
    unset = name in SPECS and getattr(Settings, name) is None and text.lower() in ("", "none", *MISSING)
    return None if unset else _number(text)


def _levels(text: str) -> list[float | str]:
    """The shares in a cell such as ``0.4, 0.65`` or ``0,4; 0,65``."""
    parts = re.split(r"[,;\s]+" if "." in text else r",?[;\s]+", text.strip("[] "))
    return [_number(part.replace(",", ".")) for part in parts]


def _number(text: str) -> float | str:
    """``text`` as a number. If it is none it stays text, which the check of the settings then reports."""
    try:
        return float(text)
    except ValueError:
        return text
