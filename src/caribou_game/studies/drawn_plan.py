"""Read a plan drawn elsewhere: a table of patches, a list of their ids, or a layer of polygons."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, counted, listing, suggestion
from caribou_game.files import settle
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.validation.cells import cell_texts
from caribou_game.results.result import Result
from caribou_game.tables.columns import FLAGS, Column
from caribou_game.tables.headers import proper_names
from caribou_game.tables.reading import read_table

COLUMNS = (Column("patch", "text", "the patch's id"), Column("protected", "flag", "1 where it is protected"))
#: Files with these endings hold shapes. Any other is read as a table.
LAYERS = (".shp", ".gpkg", ".geojson", ".json", ".gdb", ".zip", ".kml", ".kmz", ".gml", ".fgb", ".tif", ".tiff")
#: A patch is protected when polygons cover at least this share of it.
COVERED = 0.5
#: Shares this near to none or all of a patch come from rounded coordinates.
_SLIVER = 1e-3


@dataclass(frozen=True)
class DrawnPlan:
    """By patch, whether it is protected, with ``notes`` on how that was read."""

    protected: np.ndarray
    notes: list[str]


def read_plan(landscape: Landscape, plan: Any) -> DrawnPlan:
    """The pattern in a file, a result's folder, a result, a DataFrame, a GeoDataFrame, or a collection of ids."""
    if isinstance(plan, str | os.PathLike):
        path = Path(plan)
        if not path.exists():
            raise InputError(
                Fault(str(path), "there is no such file", "Give a table of patches or a layer of polygons")
            )
        if path.suffix.lower() in LAYERS:
            return _from_layer(landscape, path, path.name)
        if path.is_dir():
            settle(path)
        if (table := read_table(path / "patches.csv" if path.is_dir() else path, COLUMNS)).empty:
            raise InputError(Fault(path.name, "the table has no rows", "List the patches under its header"))
        return _from_table(landscape, table)
    if isinstance(plan, Result):
        plan = plan.patches
    elif isinstance(plan, Mapping) or (isinstance(plan, pd.Series) and plan.dtype == bool):
        plan = pd.DataFrame(plan.items(), columns=["patch", "protected"])
    if hasattr(plan, "geometry") and hasattr(plan, "crs"):
        return _from_layer(landscape, plan, "plan")
    if isinstance(plan, pd.DataFrame):
        return _from_table(landscape, plan if "patch" in plan or plan.index.name != "patch" else plan.reset_index())
    if not isinstance(plan, Iterable):
        raise InputError(Fault("plan", f"it is {plan!r}", "Give a file, a DataFrame or a list of patches' ids"))
    ids = pd.DataFrame({"patch": pd.Series(list(plan), dtype=object), "protected": True})
    return DrawnPlan(_from_table(landscape, ids).protected, [])


def _from_table(landscape: Landscape, table: pd.DataFrame) -> DrawnPlan:
    source = str(table.attrs.get("source", "plan"))
    ids = _column(table, source, "patch")
    flags = _flags(table, source)
    place = pd.Index(landscape.patch_ids).get_indexer(pd.Index(ids))
    faults = []
    if len(unknown := np.flatnonzero(place < 0)):
        names = [f"'{name}'" for name in dict.fromkeys(ids[unknown])]
        problem = f"the landscape has no {'patches' if names[1:] else 'patch'} {listing(names, 20)}"
        faults.append(Fault(source, problem, suggestion(ids[unknown[0]], landscape.patch_ids), table.index[unknown[0]]))
    if both := sorted(set(ids[flags]) & set(ids[~flags])):
        faults.append(Fault(source, f"{listing(both)} would be both protected and open", "List each patch once"))
    if faults:
        raise InputError(faults)
    protected, listed = (np.isin(np.arange(len(landscape.patches)), each) for each in (place[flags], place))
    notes = []
    if not listed.all():
        missing = landscape.patches["patch"][~listed]
        notes.append(
            f"{source} does not list {counted(len(missing), 'patch', 'patches')}, taken as open: {listing(missing)}."
        )
    return DrawnPlan(protected, notes)


def _names(table: pd.DataFrame) -> list[str]:
    return proper_names([str(name) for name in table.columns], COLUMNS)


def _column(table: pd.DataFrame, source: str, name: str) -> np.ndarray:
    """The cells of a column, as text."""
    if name not in _names(table):
        meaning = next(column.meaning for column in COLUMNS if column.name == name)
        problem = f"there is no column '{name}' among {listing(table.columns, 12)}"
        raise InputError(Fault(source, problem, f"Add it or rename one of those, to hold {meaning}"))
    return cell_texts(table.iloc[:, _names(table).index(name)]).to_numpy(dtype=object)


def _flags(table: pd.DataFrame, source: str) -> np.ndarray:
    """By row, whether ``protected`` says so. A lock's words, ``protected`` and ``open``, serve as well."""
    cells = _column(table, source, "protected")
    words = pd.Series(cells, dtype=str).str.lower().str.replace(r"(?<=\d)[.,]0*$", "", regex=True)
    flags = words.map(FLAGS | {"protected": True, "open": False, "unprotected": False})
    if len(wrong := np.flatnonzero(flags.isna())):
        problem = f"protected is '{cells[wrong[0]]}'"
        problem += f" (rows {listing(table.index[wrong[1:]])} are unclear too)" if len(wrong) > 1 else ""
        raise InputError(Fault(source, problem, "Use 1 or 0, or yes or no", table.index[wrong[0]]))
    return flags.to_numpy(dtype=bool)


def _from_layer(landscape: Landscape, given: Any, source: str) -> DrawnPlan:
    from caribou_game.gis.cover import patch_cover, read_polygons

    shapes, notes = read_polygons(given)
    has_shapes = landscape.geometry is not None and landscape.geometry.geopackage is not None
    if not has_shapes and {"patch", "protected"} <= set(_names(shapes)):
        shapes.attrs["source"] = source
        drawn = _from_table(landscape, shapes)
        return DrawnPlan(drawn.protected, [f"{source} is read by its columns patch and protected.", *drawn.notes])
    if "protected" in _names(shapes):
        flags = _flags(shapes, source)
        notes.append(f"Of {counted(len(flags), 'polygon')} in {source}, the {flags.sum():,} marked protected count.")
        shapes = shapes[flags]
    else:
        notes.append(f"{source} has no column 'protected', so all its polygons count as protected.")
    cover = patch_cover(landscape, shapes, source, notes)
    protected = cover >= COVERED - 1e-9
    partly = (cover > _SLIVER) & (cover < 1 - _SLIVER)
    notes.append(f"A patch is protected as a whole if the polygons cover at least {COVERED:.0%} of it, and else open.")
    for which, share, how in (
        (protected, 1 - cover, "protected, which adds"),
        (~protected, cover, "open, which drops"),
    ):
        if (some := partly & which).any():
            notes.append(
                f"{counted(int(some.sum()), 'partly covered patch is', 'partly covered patches are')} counted as {how}"
                f" {share[some] @ landscape.area[some]:,.0f} ha: {listing(landscape.patches['patch'][some])}."
            )
    return DrawnPlan(protected, notes)
