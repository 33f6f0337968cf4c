"""A landscape on disk."""

from __future__ import annotations

import json
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, check_destination, csv_bytes, write_files
from caribou_game.landscape.checks import check_tables
from caribou_game.landscape.habitat import default_habitat_ages
from caribou_game.landscape.landscape import Geometry, Landscape
from caribou_game.landscape.schema import TABLES
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.tables import read_table

FORMAT_VERSION = 1
_FILES = (
    *(f"{name}.csv" for name in TABLES),
    "settings.toml",
    "outlines.json",
    "geometry.gpkg",
    "landscape.json",
)


def read_landscape(path: StrPath) -> Landscape:
    """Read and check the landscape in the folder ``path``. All faults are raised in one ``InputError``."""
    folder = Path(path)
    if not folder.is_dir():
        remedy = "Give a folder that holds patches.csv; 'caribou-game example DIR' writes a template"
        raise InputError(Fault(str(folder), "there is no such folder", remedy))
    faults: list[Fault] = []
    tables: dict[str, pd.DataFrame] = {}
    for name, columns in TABLES.items():
        file = folder / f"{name}.csv"
        if file.is_file():
            try:
                tables[name] = read_table(file, columns)
            except InputError as error:
                faults += error.faults
        elif name != "habitat":
            required = ", ".join(column.name for column in columns if column.required)
            faults.append(
                Fault(file.name, f"the file is not in {folder}", f"Add it, with the columns {required}")
            )
    settings = Settings()
    try:
        settings = _read_settings(folder / "settings.toml")
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(faults + check_tables(tables)[1])
    about = _read_json(folder / "landscape.json")
    if about.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(Fault("landscape.json", "it is from a later version", "Upgrade caribou-game"))
    outlines, geopackage = _read_json(folder / "outlines.json"), folder / "geometry.gpkg"
    return Landscape(
        tables["patches"],
        tables["edges"],
        tables["sites"],
        tables["yields"],
        tables.get("habitat"),
        settings,
        name=about.get("name") or folder.resolve().name,
        synthetic=bool(about.get("synthetic")),
        geometry=Geometry(outlines, geopackage.read_bytes() if geopackage.is_file() else None)
        if outlines
        else None,
    )


def write_landscape(landscape: Landscape, path: StrPath, *, overwrite: bool = False) -> None:
    """Write ``landscape`` to the folder ``path``. A landscape already there is kept unless ``overwrite``."""
    if not overwrite:
        check_destination(path, _FILES, marker=None)
    files: dict[str, bytes | str] = {
        f"{name}.csv": csv_bytes(getattr(landscape, name)) for name in ("patches", "edges", "sites", "yields")
    }
    if not landscape.habitat_ages.equals(default_habitat_ages()):
        files["habitat.csv"] = csv_bytes(landscape.habitat_ages)
    files["settings.toml"] = settings_toml(landscape.settings)
    if landscape.geometry is not None:
        files["outlines.json"] = json.dumps(landscape.geometry.outlines, separators=(",", ":"))
        if landscape.geometry.geopackage is not None:
            files["geometry.gpkg"] = landscape.geometry.geopackage
    about = {"format_version": FORMAT_VERSION, "synthetic": landscape.synthetic}
    write_files(path, files | {"landscape.json": json.dumps(about) + "\n"}, stale=_FILES)


def settings_toml(settings: Settings) -> str:
    """The text of a ``settings.toml`` that holds whatever differs from the defaults."""
    defaults, values = Settings().to_dict(), settings.to_dict()
    groups = {group: values.pop(group) for group in ("fmu", "species")}
    lines = [f"{key} = {json.dumps(value)}" for key, value in values.items() if value != defaults[key]]
    for group, tables in groups.items():
        for owner, table in tables.items():
            lines += ["", f"[{group}.{json.dumps(owner, ensure_ascii=False)}]"]
            lines += [f"{key} = {value}" for key, value in table.items()]
    return "".join(f"{line}\n" for line in lines)


def _read_settings(path: Path) -> Settings:
    if not path.is_file():
        return Settings()
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            Fault(path.name, f"this is not TOML ({error})", "Write lines like periods = 10")
        ) from None
    return Settings.from_dict(values, path.name)


def _read_json(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise InputError(Fault(path.name, "the file is damaged", "Restore it or delete it")) from None
