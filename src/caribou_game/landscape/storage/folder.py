"""A landscape on disk."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from caribou_game.errors import Fault, InputError, noting_warnings, warn
from caribou_game.files import StrPath, check_destination, csv_bytes, settle, write_files
from caribou_game.landscape.habitat import default_habitat_ages
from caribou_game.landscape.landscape import Geometry, Landscape
from caribou_game.landscape.periods import safe_from_dates
from caribou_game.landscape.schema import SHARED_NAMES, TABLES, species_columns
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.storage.settings_file import read_settings, settings_toml
from caribou_game.landscape.storage.shapes import check_shapes
from caribou_game.landscape.storage.sources import find_sources
from caribou_game.landscape.validation import inspect_tables
from caribou_game.landscape.validation.locks import OTHER_LOCKS
from caribou_game.tables.decoding import read_bytes
from caribou_game.tables.reading import read_table

FORMAT_VERSION = 1
#: Every file that a written landscape may have.
FILES = (
    *(f"{name}.csv" for name in TABLES),
    "settings.toml",
    "outlines.json",
    "geometry.gpkg",
    "landscape.json",
)


def read_landscape(path: StrPath) -> Landscape:
    """Read a landscape from its files, and check it.

    Parameters
    ----------
    path : path
        A folder of tables, an .xlsx workbook, or a folder that holds such a workbook. ``docs/landscapes.md`` describes
        the format.

    Returns
    -------
    Landscape
        The range. What was skipped or guessed is logged, and kept in its ``warnings``.

    Raises
    ------
    InputError
        If the files have faults. The error lists them all, each with its file, row and remedy.
    """
    settle(path)
    with noting_warnings() as warnings:
        landscape = _read(Path(path))
        if landscape.geometry is not None:
            check_shapes(landscape.geometry, landscape.patches, landscape.sites)
    landscape.warnings, landscape.source = warnings, str(path)
    return landscape


def _read(place: Path) -> Landscape:
    sources, faults = find_sources(place)
    settings, tables = Settings(), {}
    if "settings" in sources:
        with _collecting(faults):
            settings = read_settings(*sources["settings"])
    for name in [name for name in TABLES if name in sources]:
        columns = TABLES[name] + SHARED_NAMES.get(name, ())
        columns += species_columns(settings.species) if name == "patches" else ()
        with _collecting(faults):
            tables[name] = read_table(sources[name].path, columns, sheet=sources[name].sheet)
    for name in ("operability", "age_floors"):  # a user may have a file of their own under such a name
        if name in tables and not set(names := [column.name for column in TABLES[name]]) & set(tables[name]):
            problem = f"it is ignored, as it has none of the columns {', '.join(names[:-1])} and {names[-1]}"
            warn(Fault(tables.pop(name).attrs["source"], problem, "Give it these, or rename it"))
    about: dict[str, Any] = {}
    with _collecting(faults):
        about = _read_about(place)
    if not faults:
        # Its faults are listed below instead, with those of the settings and with the files' row numbers.
        with contextlib.suppress(InputError):
            patches, edges, sites, yields = (tables[name] for name in ("patches", "edges", "sites", "yields"))
            habitat = tables.get("habitat")
            optional: dict[str, Any] = {name: tables.get(name) for name in ("operability", "age_floors")}
            return Landscape(patches, edges, sites, yields, habitat, settings, **optional, **about)
    unread = "habitat" in sources and "habitat" not in tables
    found = inspect_tables(tables, settings, about.get("own_columns", {}), covers_known=not unread)
    raise InputError(faults + found.faults)


def write_landscape(landscape: Landscape, path: StrPath, *, overwrite: bool = False) -> None:
    """Write a landscape to a folder, from which :func:`read_landscape` reads it back.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    path : path
        The folder, which is created if need be.
    overwrite : bool, default False
        Replace a landscape that is already in the folder.

    Raises
    ------
    InputError
        If the folder cannot be written, or already holds a landscape's files and ``overwrite`` is false.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cg.write_landscape(landscape, folder)
    ...     cg.read_landscape(folder).fmus
    ['unit-1', 'unit-2']
    """
    if not overwrite:
        check_destination(path, FILES, marker=None)
    write_files(path, landscape_files(landscape), stale=FILES)


def landscape_files(landscape: Landscape, *, named: bool = False) -> dict[str, bytes | str]:
    """By name, the content of each file of ``landscape``, with ``landscape.json`` last.

    A landscape that is read takes its folder's name, unless it was written ``named``.
    """
    tables = {name: getattr(landscape, name) for name in ("patches", "edges", "sites", "yields")}
    if landscape.gives("harvest_periods"):
        periods = landscape.patches["harvest_periods"].map(safe_from_dates)
        tables["patches"] = landscape.patches.assign(harvest_periods=periods)
    if not landscape.habitat_ages.equals(default_habitat_ages()):
        tables["habitat"] = landscape.habitat_ages
    if len(landscape.operability):
        tables["operability"] = landscape.operability.replace({"max_age": {math.inf: math.nan}})
    if len(landscape.age_floors):
        tables["age_floors"] = landscape.age_floors
    files: dict[str, bytes | str] = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    files["settings.toml"] = settings_toml(landscape.settings)
    if landscape.geometry is not None:
        files["outlines.json"] = json.dumps(landscape.geometry.outlines, separators=(",", ":"))
        if landscape.geometry.geopackage is not None:
            files["geometry.gpkg"] = landscape.geometry.geopackage
    about = {
        "format_version": FORMAT_VERSION,
        "synthetic": landscape.synthetic,
        "own_columns": [*landscape.own_columns],
    }
    if named:
        about["name"] = landscape.name
    if landscape.assumptions:
        about["assumptions"] = landscape.assumptions
    return files | {"landscape.json": json.dumps(about, indent=2) + "\n"}


@contextlib.contextmanager
def _collecting(faults: list[Fault]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults += error.faults


def _read_about(place: Path) -> dict[str, Any]:
    """The landscape's name, whether it is synthetic, its geometry, its assumptions and the user's own columns."""
    if not place.is_dir():
        return {"name": place.stem}
    about = _read_json(place / "landscape.json")
    if about.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(Fault("landscape.json", "it is from a later version", "Upgrade caribou-game"))
    geometry, geopackage = None, place / "geometry.gpkg"
    if outlines := _read_json(place / "outlines.json"):
        geometry = Geometry(outlines, read_bytes(geopackage) if geopackage.is_file() else None)
    elif geopackage.is_file():
        warn(Fault(geopackage.name, "it is ignored without outlines.json", "Restore that file, or import again"))
    name = str(about.get("name") or place.resolve().name)
    assumptions = about.get("assumptions", [])
    if not isinstance(assumptions, list) or not all(isinstance(text, str) for text in assumptions):
        remedy = 'Write it as "assumptions": ["First sentence.", "Second sentence."]'
        raise InputError(Fault("landscape.json", "assumptions is not a list of texts", remedy))
    return {
        "name": name,
        "synthetic": bool(about.get("synthetic")),
        "geometry": geometry,
        "own_columns": _own_columns(place, about),
        "assumptions": assumptions,
    }


def _own_columns(folder: Path, about: dict[str, Any]) -> dict[str, bool]:
    """By name, whether a column that does not fit its meaning is the user's own, as far as the folder tells."""
    names = [OTHER_LOCKS, *(column.name for columns in SHARED_NAMES.values() for column in columns)]
    if isinstance(listed := about.get("own_columns"), list):
        return {name: name in listed for name in names}
    # Version 1.0 stored any column under these names, but its imports made none: there, one was added by hand.
    stored = "format_version" in about and not (folder / "import-summary.txt").is_file()
    return dict.fromkeys(names, True) if stored else {}


def _read_json(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    data = read_bytes(path)
    try:
        return dict(json.loads(data))
    except (ValueError, TypeError):
        raise InputError(Fault(path.name, "the file is damaged", "Restore it or delete it")) from None
