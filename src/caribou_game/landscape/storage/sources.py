"""Which file or sheet holds each part of a landscape."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from caribou_game.errors import Fault, InputError, listing, warn
from caribou_game.landscape.schema import TABLES
from caribou_game.tables.headers import name_key, resembles
from caribou_game.tables.workbook import sheet_names

_PARTS = (*TABLES, "settings")
_OPTIONAL = ("habitat", "operability", "age_floors", "settings")
#: Windows hides endings, so that people save files as sites.csv.csv and settings.toml.txt.
_TABLE_FILE = re.compile(r"(?i)([^.]+)(\.csv(\.csv|\.txt)?|\.tsv|\.xlsx|\.toml(\.txt)?)")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")


class Source(NamedTuple):
    """A file, or one sheet of it."""

    path: Path
    sheet: str | None = None

    def __str__(self) -> str:
        return self.path.name + (f", sheet {self.sheet}" if self.sheet else "")


def find_sources(path: Path) -> tuple[dict[str, Source], list[Fault]]:
    """Where each table and the settings are in a folder or workbook, and what is missing or in doubt."""
    if (path / "restoration.json").is_file() and (path / "landscape").is_dir():
        raise InputError(Fault(str(path), "this is a restoration", f"Give its landscape, {path / 'landscape'}"))
    named = _in_folder(path) if path.is_dir() else _in_workbook(path)
    sources, faults = {}, []
    for part in _PARTS:
        found = [source for name, source in named if name_key(name) == name_key(part)]
        usual = [source for source in found if source.path.name.lower() in (f"{part}.csv", f"{part}.toml")]
        if len(found) > len(usual) == 1:
            others = "; ".join(str(source) for source in found if source not in usual)
            warn(f"{usual[0]} is read, and not {others}.")
            found = usual
        if len(found) == 1:
            sources[part] = found[0]
        elif found:
            problem = f"the {part} table is there more than once ({'; '.join(map(str, found))})"
            faults.append(Fault(str(path), problem, "Move or rename all but the one to use"))
        elif slips := [source for name, source in named if _is_slip(name, part)]:
            problem = f"it would be ignored, but its name looks like '{part}'"
            faults.append(Fault(str(slips[0]), problem, f"Name it '{part}', or else something less alike"))
        elif part not in _OPTIONAL:
            remedy = "Add it, with the columns " + listing(c.name for c in TABLES[part] if c.required)
            if path.is_dir() and not any(source.sheet for _, source in named):
                faults.append(Fault(f"{part}.csv", f"the file is not in {path}", remedy))
            else:
                faults.append(Fault(str(path), f"there is no sheet '{part}'", remedy))
    return sources, faults


def _is_slip(name: str, part: str) -> bool:
    """Whether ``name`` is ``part`` misspelt. A copy set aside as ``habitat2`` or ``settings_old`` is not."""
    key, meant = name_key(name), name_key(part)
    return key == meant + "s" or (resembles(name, part) and not key.startswith(meant))


def _in_workbook(path: Path) -> list[tuple[str, Source]]:
    if path.is_file() and path.suffix.lower() in _WORKBOOKS:
        return [(name, Source(path, name)) for name in sheet_names(path)]
    problem = "this is not a folder or a workbook" if path.exists() else "there is no such folder or workbook"
    remedy = "Give the folder that holds patches.csv, or an .xlsx file; 'caribou-game example DIR' writes one"
    raise InputError(Fault(str(path), problem, remedy))


def _in_folder(folder: Path) -> list[tuple[str, Source]]:
    """The folder's tables by name. Where it has no file of patches, the sheets of its workbook count too."""
    try:
        files = sorted(f for f in folder.iterdir() if f.is_file() and not f.name.startswith((".", "~$")))
    except OSError as error:
        problem = f"the folder cannot be read ({error.strerror})"
        raise InputError(Fault(str(folder), problem, "Check its permissions")) from None
    named = [(found[1], Source(file)) for file in files if (found := _TABLE_FILE.fullmatch(file.name))]
    parts = {source.path: name_key(name) for name, source in named if name_key(name) in map(name_key, _PARTS)}
    if "patches" not in parts.values():
        for file in files:
            if file.suffix.lower() in _WORKBOOKS and file not in parts:
                sheets = _in_workbook(file)
                if any(name_key(name) == "patches" for name, _ in sheets):
                    named = [entry for entry in named if entry[1].path != file] + sheets
    return named
