"""A result on disk."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, check_destination, csv_bytes, json_text, settle, unescape_cell, write_files
from caribou_game.landscape.landscape import Geometry
from caribou_game.landscape.settings import Settings
from caribou_game.results.plan_tables import with_parts
from caribou_game.results.result import GAMES, TITLES, Result

FORMAT_VERSION = 1
_TABLES = {
    "patches": ("patch", "fmu", "protected", "habitat"),
    "edges": ("patch_a", "patch_b"),
    "schedule": ("site", "period", "year", "volume", "revenue"),
    "periods": ("fmu", "period"),
    "ages": ("fmu", "age"),
}
#: The tables that only some results have.
_OPTIONAL_TABLES = {
    "condition": ("year", "undisturbed", "human", "fire"),
    "disturbance": ("patch", "year", "human", "fire"),
    "choices": ("habitat", "revenue", "largest_loss", "protected_share"),
}
_TEXT = ("patch", "fmu", "site", "patch_a", "patch_b", "lock", "status")
_FLAGS = ("protected", "road_entry", "anchor")
_PATCH_FIGURES = (*_FLAGS, "area_ha", "x", "y", "habitat", "volume", "revenue")
_COUNTS = ("period", "part", "plans", "protected_in", "extra_pieces")
_FMU_FIGURES = ("level", "protected_share", "habitat", "revenue", "unprotected_revenue", "loss")
#: Everything that a result's folder may hold, the report included.
RESULT_FILES = (
    *(f"{name}.csv" for name in (*_TABLES, *_OPTIONAL_TABLES, "fmus")),
    "menu.json",
    "outlines.json",
    "plan.gpkg",
    "report.html",
    "result.json",
)


def plain(value: Any) -> Any:
    """A value for strict JSON, in which what is missing or infinite is null."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_json(result: Result) -> str:
    """The text of ``result.json``."""
    elsewhere = (*_TABLES, *_OPTIONAL_TABLES, "menu", "geometry")
    names = [f.name for f in dataclasses.fields(Result) if f.name not in elsewhere]
    values = {name: getattr(result, name) for name in names} | {"settings": result.settings.to_dict()}
    return json_text(plain({"format_version": FORMAT_VERSION} | values))


def check_result_folder(folder: StrPath) -> None:
    """Refuse a folder in which saving a result would fail or replace anything but an earlier result."""
    check_own_folder(folder, RESULT_FILES, "result.json")


def check_own_folder(folder: StrPath, names: Iterable[str], index: str) -> None:
    """Refuse to write ``names`` over existing files, unless the JSON file ``index`` shows them to be ours."""
    settle(folder)
    check_destination(folder, names, index if holds(Path(folder) / index) else None)


def holds(path: Path) -> bool:
    """Whether ``path`` is a JSON file of this program's, and not another's of the same name."""
    try:
        return "format_version" in json.loads(path.read_bytes())
    except (OSError, ValueError, TypeError):
        return False


def save_result(result: Result, folder: StrPath) -> None:
    """Write ``result`` to ``folder``, replacing an earlier result there and nothing else."""
    check_result_folder(folder)
    tables = {name: getattr(result, name) for name in (*_TABLES, *_OPTIONAL_TABLES, "fmus")}
    files: dict[str, bytes | str] = {f"{name}.csv": csv_bytes(t) for name, t in tables.items() if t is not None}
    if result.menu is not None:
        files["menu.json"] = json.dumps(plain(result.menu), separators=(",", ":"))
    if result.geometry is not None:
        files["outlines.json"] = json.dumps(result.geometry.outlines, separators=(",", ":"))
        if result.geometry.geopackage is not None:
            files["plan.gpkg"] = result.geometry.geopackage
    write_files(folder, files | {"result.json": result_json(result)}, stale=RESULT_FILES)


def remove_result(folder: Path) -> None:
    """Remove an outdated result's own files, and its folder if that leaves it empty."""
    if holds(folder / "result.json"):
        write_files(folder, {}, stale=RESULT_FILES)
        with contextlib.suppress(OSError):
            folder.rmdir()


def read_json(path: Path, what: str) -> dict[str, Any]:
    """The contents of one of this program's JSON files, without its format version."""
    settle(path.parent)
    if not path.is_file():
        raise InputError(Fault(str(path), "there is no such file", f"Give the folder of {what}"))
    try:
        data = dict(json.loads(path.read_bytes()))
        newer = data.pop("format_version") > FORMAT_VERSION
    except (OSError, ValueError, TypeError, KeyError):
        raise InputError(Fault(str(path), f"the file is damaged, or is not from {what}", "Write it again")) from None
    if newer:
        raise InputError(Fault(str(path), "it is from a later version", "Upgrade caribou-game"))
    return data


def load_result(folder: StrPath) -> Result:
    """Read the result in ``folder``."""
    path = Path(folder)
    path = path.parent if path.name == "result.json" else path
    data = read_json(path / "result.json", "a result")
    tables = {name: read_output_table(path / f"{name}.csv", columns) for name, columns in _TABLES.items()}
    tables["schedule"] = with_parts(tables["schedule"])
    for name, columns in _OPTIONAL_TABLES.items():
        if (path / f"{name}.csv").is_file():
            tables[name] = read_output_table(path / f"{name}.csv", columns)
    try:
        if (path / "menu.json").is_file():
            menu = pd.DataFrame(json.loads((path / "menu.json").read_bytes()))
            tables["menu"] = menu.fillna({"gap": math.inf}).infer_objects()
        geometry = None
        if (path / "outlines.json").is_file():
            package = (path / "plan.gpkg").read_bytes() if (path / "plan.gpkg").is_file() else None
            geometry = Geometry(json.loads((path / "outlines.json").read_bytes()), package)
        fmus = pd.DataFrame(data["fmus"])
        fmus = fmus.astype(dict.fromkeys({*fmus.columns.drop("fmu"), *_FMU_FIGURES}, float))
        data |= {"fmus": fmus, "settings": Settings.from_dict(data["settings"], "result.json")}
        data["protected"] = [str(patch) for patch in data["protected"]]
        for name in ("target", "objective", "habitat", "revenue", "protected_share", "boundary"):
            data[name] = float(data[name])
        for name in ("bound", "gap", *["follower_gap"] * (data["problem"] in GAMES)):
            data[name] = math.inf if data[name] is None else float(data[name])
        if data["problem"] not in TITLES:
            raise ValueError(f"there is no problem {data['problem']}")
        known = {f.name for f in dataclasses.fields(Result)}
        return Result(**{k: v for k, v in (data | tables).items() if k in known}, geometry=geometry)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(Fault(str(path / "result.json"), f"the result is damaged ({error})", "Solve again")) from None


def read_output_table(path: Path, columns: tuple[str, ...]) -> pd.DataFrame:
    """A table that this program wrote, with its ids as they were."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
        table.columns = [unescape_cell(name) for name in table.columns]
        if missing := [name for name in columns if name not in table]:
            raise ValueError(f"no column {missing[0]}")
        for name, cells in table.items():
            if name in _TEXT or (path.name == "patches.csv" and name not in _PATCH_FIGURES):
                table[name] = cells.map(unescape_cell).astype(str)
            else:
                kind = bool if name in _FLAGS else int if name in _COUNTS else float
                table[name] = cells.replace("", "nan").astype(float).astype(kind)
    except (OSError, ValueError) as error:
        raise InputError(Fault(str(path), f"the table is missing or damaged ({error})", "Solve again")) from None
    return table
