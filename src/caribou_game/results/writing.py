"""Write a result's files, without replacing any file that this program did not write.

``Result.save`` calls this module, so it describes a result by a protocol instead of importing the class.
"""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Protocol

import pandas as pd

from caribou_game.files import StrPath, check_destination, csv_bytes, json_text, settle, write_files
from caribou_game.landscape.landscape import Geometry
from caribou_game.landscape.settings import Settings

#: It rises only when a file or field changes its meaning. A reader gives a default to whatever is absent.
FORMAT_VERSION = 1
#: By table, the columns that it cannot do without.
REQUIRED_TABLES = {
    "patches": ("patch", "fmu", "protected", "habitat"),
    "edges": ("patch_a", "patch_b"),
    "schedule": ("site", "period", "year", "volume", "revenue"),
    "periods": ("fmu", "period"),
    "ages": ("fmu", "age"),
}
#: The tables that only some results have, by file. ``result.json`` lists those that are its own.
OPTIONAL_TABLES = {
    "condition.csv": ("year", "undisturbed", "human", "fire"),
    "disturbance.csv": ("patch", "year", "human", "fire"),
    "cut_map.json": ("year", "west", "south", "cell_m", "rows", "columns", "cells"),
    "choices.csv": ("habitat", "revenue", "largest_loss", "protected_share"),
    "menu.json": ("fmu", "level", "protected", "habitat", "revenue", "loss", "protected_share", "gap"),
}
RESULT_FILES = (
    *(f"{name}.csv" for name in (*REQUIRED_TABLES, "fmus")),
    "outlines.json",
    "plan.gpkg",
    "report.html",
    "result.json",
)


class WritableResult(Protocol):
    """A dataclass with settings and geometry. Its other fields are written under their own names."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def settings(self) -> Settings: ...

    @property
    def geometry(self) -> Geometry | None: ...


def plain(value: Any) -> Any:
    """A value for strict JSON, in which what is missing or infinite is null."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is str else plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_json(result: WritableResult) -> str:
    """The text of ``result.json``."""
    elsewhere = (*REQUIRED_TABLES, *(Path(name).stem for name in OPTIONAL_TABLES), "geometry")
    values = {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.name not in elsewhere}
    values |= {"settings": result.settings.to_dict(), "extras": list(_extras(result))}
    return json_text(plain({"format_version": FORMAT_VERSION} | values))


def result_files(result: WritableResult) -> dict[str, bytes | str]:
    """By name, the contents of a result's files."""
    tables = {f"{name}.csv": getattr(result, name) for name in (*REQUIRED_TABLES, "fmus")} | _extras(result)
    files: dict[str, bytes | str] = {
        name: csv_bytes(table) if name.endswith(".csv") else _compact(plain(table)) for name, table in tables.items()
    }
    if result.geometry is not None:
        files["outlines.json"] = _compact(result.geometry.outlines)
        if result.geometry.geopackage is not None:
            files["plan.gpkg"] = result.geometry.geopackage
    return files | {"result.json": result_json(result)}


def _extras(result: WritableResult) -> dict[str, pd.DataFrame]:
    return {name: table for name in OPTIONAL_TABLES if (table := getattr(result, Path(name).stem)) is not None}


def _compact(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"))


def read_index(path: Path) -> dict[str, Any]:
    """Read a JSON file that this program wrote. The dict is empty if the file is missing or another program's."""
    settle(path.parent)
    try:
        data = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return data if "format_version" in data else {}


def holds(path: Path) -> bool:
    """Whether ``path`` is a JSON file that this program wrote."""
    return bool(read_index(path))


def own_files(folder: Path) -> list[str]:
    """List the files that belong to the result in ``folder``, its report included. Without a result, list none."""
    index = read_index(folder / "result.json")
    return [*RESULT_FILES, *(name for name in OPTIONAL_TABLES if name in (index.get("extras") or ()))] if index else []


def check_result_folder(folder: StrPath, names: Iterable[str] = (*RESULT_FILES, *OPTIONAL_TABLES)) -> None:
    """Refuse a folder in which saving a result would fail or replace anything but an earlier result."""
    ours = own_files(Path(folder))
    check_destination(folder, [name for name in names if name not in ours], None)


def check_own_folder(folder: StrPath, names: Iterable[str], index: str) -> None:
    """Refuse to write ``names`` over existing files, unless the JSON file ``index`` shows them to be ours."""
    check_destination(folder, names, index if holds(Path(folder) / index) else None)


def save_result(result: WritableResult, folder: StrPath) -> None:
    """Write ``result`` to ``folder``, replacing an earlier result there and nothing else."""
    files = result_files(result)
    check_result_folder(folder, dict.fromkeys([*RESULT_FILES, *files]))
    write_files(folder, files, stale=own_files(Path(folder)))
