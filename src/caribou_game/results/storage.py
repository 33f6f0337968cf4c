"""Read a result from its folder, and save the several results of a study together."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import operator
import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import (
    Files,
    StrPath,
    is_inner,
    unescape_cell,
    write_files,
)
from caribou_game.landscape.landscape import Geometry
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.storage.shapes import check_shapes
from caribou_game.results.condition.cut_map import cell_classes
from caribou_game.results.plan_tables import with_parts
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.results.writing import (
    FORMAT_VERSION,
    OPTIONAL_TABLES,
    REQUIRED_TABLES,
    RESULT_FILES,
    check_result_folder,
    own_files,
    read_index,
    result_files,
)

_TEXT = ("patch", "fmu", "site", "patch_a", "patch_b", "lock", "status", "undisturbed_basis", "reason", "unit")
_FLAGS = ("protected", "road_entry", "anchor")
_PATCH_FIGURES = (*_FLAGS, "area_ha", "x", "y", "habitat", "volume", "revenue")
_COUNTS = ("period", "part", "plans", "protected_in", "extra_pieces")
_FMU_FIGURES = ("level", "protected_share", "habitat", "revenue", "unprotected_revenue", "loss")
_TOTALS = ("target", "objective", "habitat", "habitat_ceiling", "revenue", "protected_share", "boundary")


def save_study(
    folder: Path, results: Mapping[str, Result], earlier: Iterable[str], files: Files, stale: Iterable[str]
) -> None:
    """Write ``results`` to sub-folders and ``files`` beside them. Either all are written or none is.

    The results in the sub-folders ``earlier`` are removed, and so are the files named in ``stale``.
    """
    inside = [place for place in {*earlier, *results} if (folder / place).resolve().is_relative_to(folder.resolve())]
    outdated = [f"{place}/{name}" for place in inside if is_inner(place) for name in own_files(folder / place)]
    folders = {place: result_files(result) for place, result in results.items()}
    for place, names in folders.items():
        check_result_folder(folder / place, dict.fromkeys([*RESULT_FILES, *names]))
    write_files(folder, {**folders, **files}, stale=[*stale, *outdated])


def read_json(path: Path, what: str) -> dict[str, Any]:
    """The contents of one of this program's JSON files, without its format version."""
    data = read_index(path)
    if not path.is_file():
        raise InputError(Fault(str(path), "there is no such file", f"Give the folder of {what}"))
    if not isinstance(version := data.pop("format_version", None), int | float):
        raise InputError(Fault(str(path), f"the file is damaged, or is not from {what}", "Write it again"))
    if version > FORMAT_VERSION:
        raise InputError(Fault(str(path), "it is from a later version", "Upgrade caribou-game"))
    return data


def load_result(folder: StrPath) -> Result:
    """Read a saved result.

    Parameters
    ----------
    folder : path
        A folder written by :meth:`Result.save` or by the command line.

    Returns
    -------
    Result
        The result as it was saved.

    Raises
    ------
    InputError
        If a file is missing or damaged, or was written in a later format.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> import tempfile
    >>> result = cg.solve(landscape, problem=1, target=0.5, cache=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(folder)
    ...     cg.load_result(folder).protected == result.protected
    True
    """
    path = Path(folder)
    path = path.parent if path.name == "result.json" else path
    data = read_json(path / "result.json", "a result")
    try:
        files = {f"{name}.csv": columns for name, columns in REQUIRED_TABLES.items()}
        files |= {name: OPTIONAL_TABLES[name] for name in data.get("extras", ()) if name in OPTIONAL_TABLES}
        data |= {Path(name).stem: read_output_table(path / name, columns) for name, columns in files.items()}
        data["schedule"] = with_parts(data["schedule"])
        fmus = pd.DataFrame(data["fmus"])
        data["fmus"] = fmus.astype(dict.fromkeys({*fmus.columns.drop("fmu"), *_FMU_FIGURES}, float))
        data["settings"] = Settings.from_dict(data["settings"], "result.json")
        data["protected"] = [str(patch) for patch in data["protected"]]
        data |= {name: [str(text) for text in data.get(name, ())] for name in ("assumptions", "age_floors")}
        data["species"] = {name: float(amount) for name, amount in data["species"].items()}
        data |= {name: float(data[name]) for name in _TOTALS}
        data |= {name: operator.index(data[name]) for name in ("extra_pieces", "fewest_pieces")}
        data |= {name: dict(data.get(name, {})) for name in ("options", "condition_notes", "algorithms", "evaluation")}
        for name in ("bound", "gap", *["follower_gap"] * (data["problem"] in GAMES)):
            data[name] = math.inf if data[name] is None else float(data[name])
        if data["problem"] not in TITLES:
            raise ValueError(f"there is no problem {data['problem']}")
        data["geometry"] = _read_geometry(path, data)
        return Result(**{f.name: data[f.name] for f in dataclasses.fields(Result) if f.name in data})
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(Fault(str(path / "result.json"), f"the result is damaged ({error})", "Solve again")) from None


def _read_geometry(folder: Path, data: dict[str, Any]) -> Geometry | None:
    """The result's shapes. Those of another plan or landscape are refused."""
    lines, layers = folder / "outlines.json", folder / "plan.gpkg"
    remedy = "Restore the file, delete it, or solve again"
    if not lines.is_file():
        return None
    try:
        outlines = dict(json.loads(lines.read_bytes()))
        package = layers.read_bytes() if layers.is_file() else None
    except OSError as error:
        raise InputError(Fault(str(error.filename), f"it cannot be read ({error.strerror})", "Close it")) from None
    except (ValueError, TypeError):
        raise InputError(Fault(str(lines), "the file is damaged", remedy)) from None
    check_shapes(geometry := Geometry(outlines, package), data["patches"], package=layers.name)
    if package is not None and _shows_another_plan(package, set(data["protected"]), set(data["schedule"]["site"])):
        raise InputError(Fault(str(layers), "its map shows another plan than the result's tables do", remedy))
    return geometry


def _shows_another_plan(package: bytes, protected: set[str], cut: set[str]) -> bool:
    """Whether a GeoPackage marks other patches as protected, or other sites as cut, than the result does.

    It compares rows and not checksums, because QGIS changes a GeoPackage merely by opening it.
    """
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(package[:18] + b"\1\1" + package[20:])  # these two bytes: expect no write-ahead log
        for query, marked in (("patch, protected from patches", protected), ("site, cuts from sites", cut)):
            if any((str(name) in marked) != bool(flag) for name, flag in database.execute(f"select {query}")):
                return True
    return False


def read_output_table(path: Path, columns: tuple[str, ...]) -> pd.DataFrame:
    """A table that this program wrote, with its ids as they were."""
    try:
        table = {"menu.json": _read_menu, "cut_map.json": _read_cut_map}.get(path.name, _read_csv)(path)
        if missing := [name for name in columns if name not in table]:
            raise ValueError(f"no column {missing[0]}")
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(Fault(str(path), f"the table is missing or damaged ({error})", "Solve again")) from None
    return table


def _read_csv(path: Path) -> pd.DataFrame:
    # Read as a row, the header keeps a blank name too.
    rows = pd.read_csv(path, header=None, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    columns: dict[str, pd.Series] = {}
    for header, (_, cells) in zip(rows.iloc[0], rows.iloc[1:].reset_index(drop=True).items(), strict=True):
        name = unescape_cell(header)
        if name in columns:
            continue
        if name in _TEXT or (path.name == "patches.csv" and name not in _PATCH_FIGURES):
            columns[name] = cells.map(unescape_cell).astype(str)
            continue
        numbers = cells.replace("", "nan").astype(float)
        if path.name in ("table.csv", "sweep.csv"):  # a problem without a plan has no counts
            columns[name] = numbers
            continue
        columns[name] = numbers.astype(bool if name in _FLAGS else int if name in _COUNTS else float)
        if name in (*_FLAGS, *_COUNTS) and (columns[name].astype(float) != numbers).any():
            raise ValueError(f"{name} is not {'0 or 1' if name in _FLAGS else 'a whole number'} in every row")
    return pd.DataFrame(columns)


def _read_cut_map(path: Path) -> pd.DataFrame:
    table = pd.DataFrame(json.loads(path.read_bytes()))
    cell_classes(table)  # it refuses damaged cells
    return table.astype(dict.fromkeys(("year", "west", "south", "cell_m"), float))


def _read_menu(path: Path) -> pd.DataFrame:
    table = pd.DataFrame(json.loads(path.read_bytes()))
    table = table.astype(dict.fromkeys(("level", "habitat", "revenue", "loss", "protected_share", "gap"), float))
    patterns = [[str(patch) for patch in patches] for patches in table["protected"]]
    return table.assign(protected=patterns, gap=table["gap"].fillna(math.inf))
