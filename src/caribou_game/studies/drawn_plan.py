"""Read a plan drawn elsewhere: a table of patches, a list of their ids, a layer of polygons or a raster."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, counted, listing, suggestion
from caribou_game.files import settle
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.result import Result
from caribou_game.studies.plan_columns import (
    choice_columns,
    column_cells,
    denying_columns,
    first_column,
    varying_columns,
)
from caribou_game.studies.selection import (
    Remarks,
    Where,
    chosen_cells,
    chosen_rows,
    unclear_choice,
    warn_of_unused_choice,
)
from caribou_game.studies.where_values import matching, option
from caribou_game.tables.columns import Column
from caribou_game.tables.reading import read_table

if TYPE_CHECKING:
    import geopandas as gpd

    from caribou_game.gis.summary import Log

COLUMNS = (Column("patch", "text", "the patch's id"), Column("protected", "flag", "1 where it is protected"))
#: The column of the patches' ids: our name for it, and then those of Marxan and prioritizr.
ID_COLUMNS = ("patch", "puid", "planning_unit", "pu", "id")
#: Files with these endings are tables, and are read without loading the GIS libraries.
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", "")
#: Files with these endings are GIS data, so one that cannot be opened is reported as such and not as a bad table.
_LAYERS = (".shp", ".dbf", ".gpkg", ".geojson", ".json", ".gdb", ".zip", ".kml", ".kmz", ".gml", ".fgb")
#: The layer to read from a file that has several: a plan's own, or the patches in a result's ``plan.gpkg``.
_PLAN_LAYERS = ("plan", "protected", "patches")
#: These layers of a result's ``plan.gpkg`` show no protection, so a pattern such as ``layer=*`` passes over them.
_LAYERS_BY_YEAR = ("cuts", "blocks", "disturbed")
#: A patch is protected when polygons cover at least this share of it.
COVERED = 0.5
#: Polygons that protect more than this share of the range are likely a map of all of it, rather than of its reserves.
_WHOLE_RANGE = 0.9
#: Shares this near to none or all of a patch come from rounded coordinates.
_SLIVER = 1e-3


@dataclass(frozen=True)
class DrawnPlan:
    """By patch, whether it is protected, with ``notes`` on how that was read and ``warnings`` of doubts."""

    protected: np.ndarray
    notes: list[str]
    warnings: list[str]


def read_plan(landscape: Landscape, plan: Any, where: str | Sequence[str] | None = None) -> DrawnPlan:
    """The pattern in a file, a result's folder, a result, a DataFrame, a GeoDataFrame, or a collection of ids.

    ``where`` says which rows, polygons or cells count, as in :func:`evaluate`.
    """
    remarks = Remarks()
    if isinstance(plan, str | os.PathLike):
        protected = _from_file(landscape, Path(plan), Where.parse(where), remarks)
    else:
        protected = _from_object(landscape, plan, Where.parse(where), remarks)
    return DrawnPlan(protected, remarks.notes, remarks.warnings)


def _from_object(landscape: Landscape, plan: Any, where: Where, remarks: Remarks) -> np.ndarray:
    if isinstance(plan, Result):
        plan = plan.patches
    elif isinstance(plan, Mapping) or (isinstance(plan, pd.Series) and plan.dtype == bool):
        plan = pd.DataFrame(plan.items(), columns=["patch", "protected"])
    if hasattr(plan, "geometry") and hasattr(plan, "crs"):
        from caribou_game.gis.plan_files import valid_polygons

        return _from_polygons(landscape, [valid_polygons(plan)], where, "plan", remarks)
    if isinstance(plan, pd.DataFrame):
        if plan.index.name is not None and plan.index.name not in plan:
            plan = plan.reset_index()
        return _from_table(landscape, plan, where, str(plan.attrs.get("source", "plan")), remarks)
    if not isinstance(plan, Iterable):
        raise InputError(Fault("plan", f"it is {plan!r}", "Give a file, a DataFrame or a list of patches' ids"))
    ids = pd.DataFrame({"patch": pd.Series(list(plan), dtype=object), "protected": True})
    return _from_table(landscape, ids, where, "plan", Remarks())


def _from_file(landscape: Landscape, path: Path, where: Where, remarks: Remarks) -> np.ndarray:
    if not path.exists():
        raise InputError(Fault(str(path), "there is no such file", "Give a table of patches or a layer of polygons"))
    if path.is_dir():
        settle(path)
        if (path / "patches.csv").exists():
            return _from_table_file(landscape, path / "patches.csv", where, remarks)
    elif path.suffix.lower() in _TABLES:
        return _from_table_file(landscape, path, where, remarks)

    try:
        from caribou_game.gis.plan_files import layer_kinds, read_attributes, remedies_for_a_plan
    except ImportError:  # without the gis extra, a file with an unusual ending may still be a table
        if path.suffix.lower() not in (*_LAYERS, ".tif", ".tiff"):
            with suppress(InputError):
                return _from_table_file(landscape, path, where, remarks)
        raise
    from caribou_game.gis.reading.grids import is_raster
    from caribou_game.gis.summary import Log

    log = Log()
    with remedies_for_a_plan(log):
        if is_raster(path):
            protected = _from_raster(landscape, path, where, log, remarks)
        elif not (kinds := layer_kinds(path)) and path.suffix.lower() not in _LAYERS:
            protected = _from_table_file(landscape, path / "patches.csv" if path.is_dir() else path, where, remarks)
        elif kinds and not any(kinds.values()):
            names, where = _chosen_layers(list(kinds), where, path.name)
            _note_other_layers(path.name, names, list(kinds), remarks)
            table = pd.concat([read_attributes(path, name, log) for name in names])
            protected = _from_table(landscape, table, where, path.name, remarks)
        else:
            protected = _from_layers(landscape, path, where, log, remarks)
    remarks.notes[:0] = log.assumptions
    remarks.warnings[:0] = log.warnings
    return protected


def _from_table_file(landscape: Landscape, path: Path, where: Where, remarks: Remarks) -> np.ndarray:
    sheet, where = where.take("sheet") if path.suffix.lower().startswith(".xls") else ((), where)
    table = _read_table(path, where, ",".join(sheet) or None)
    if table.empty:
        raise InputError(Fault(path.name, "the table has no rows", "List the patches under its header"))
    return _from_table(landscape, table, where, table.attrs["source"], remarks)


def _read_table(path: Path, where: Where, sheet: str | None) -> pd.DataFrame:
    """Read the table that has our own columns. If there is none, find its header and sheet by other tools' names."""
    if not where.conditions:
        with suppress(InputError):  # the second reading reports it
            if {"patch", "protected"} <= set(table := read_table(path, COLUMNS, sheet=sheet)):
                return table
    names = dict.fromkeys([*ID_COLUMNS, "solution", "solution_1", *where.conditions])
    others = [Column(name, "text", "", False, tentative=True) for name in names if name not in ("patch", "protected")]
    return read_table(path, [*COLUMNS, *others], sheet=sheet)


def _from_table(landscape: Landscape, table: pd.DataFrame, where: Where, source: str, remarks: Remarks) -> np.ndarray:
    if (id_column := first_column(table, ID_COLUMNS)) is None:
        problem = f"there is no column 'patch' among {listing(table.columns, 12)}"
        raise InputError(Fault(source, problem, "Add it or rename one of those, to hold the patch's id"))
    if first_column(table, ["patch"]) is None:
        remarks.notes.append(f"The column {id_column} of {source} is taken to hold the patches' ids.")
    if (flags := chosen_rows(table, where, source, remarks)) is None:
        columns = [name for name in choice_columns(table) or varying_columns(table) if name != id_column]
        raise unclear_choice(table, columns, source, "there is no column 'protected'")
    return _by_ids(landscape, table, id_column, flags, source, remarks)


def _by_ids(
    landscape: Landscape, table: pd.DataFrame, id_column: str, flags: np.ndarray, source: str, remarks: Remarks
) -> np.ndarray:
    """By patch, whether a row that ``flags`` marks has its id."""
    cells = column_cells(table, id_column)
    # R and spreadsheets may write a whole number as 1e+05 or 7.0.
    respelt = cells.str.fullmatch(r"\d+(\.0+|(\.\d+)?[eE]\+\d+)") & ~cells.isin(landscape.patch_ids)
    ids = cells.to_numpy(dtype=object, copy=True)
    ids[respelt] = [f"{float(cell):.15g}" for cell in cells[respelt]]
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
    if not listed.all():
        missing = landscape.patches["patch"][~listed]
        remarks.notes.append(
            f"{source} does not list {counted(len(missing), 'patch', 'patches')}, taken as open: {listing(missing)}."
        )
    return protected


def _from_raster(landscape: Landscape, path: Path, where: Where, log: Log, remarks: Remarks) -> np.ndarray:
    from caribou_game.gis.plan_files import band_count, read_band

    bands = [str(band + 1) for band in range(band_count(path))]
    asked, where = where.take("band")
    if asked and (len(asked) > 1 or asked[0] not in bands):
        raise InputError(Fault(path.name, f"there is no band {','.join(asked)}", f"Give one of {listing(bands)}"))
    if not asked and len(bands) > 1:
        remarks.warnings.append(
            f"{path.name} has {len(bands)} bands, and only the first is scored. Give --where band=2 for the next."
        )
    named_values = [value for values in where.conditions.values() for value in values]
    cells = read_band(path, int(asked[0]) if asked else 1, named_values, log)
    chosen = cells[chosen_cells(cells, where, path.name, remarks)]
    return _covered_patches(landscape, chosen, path.name, remarks.notes)


def _from_layers(landscape: Landscape, path: Path, where: Where, log: Log, remarks: Remarks) -> np.ndarray:
    from caribou_game.gis.plan_files import layer_kinds, polygon_layers, read_layer

    available = polygon_layers(path)
    if not available and (kinds := layer_kinds(path)):
        problem = f"it holds no polygons in {listing(kinds)}"
        raise InputError(Fault(path.name, problem, "Give the protected land as polygons, not as lines or points"))
    if len(available) > 1:
        names, where = _chosen_layers(available, where, path.name)
        layers = [read_layer(path, name, log) for name in names]
    else:
        names = available
        layers = [read_layer(path, names[0] if names else None, log)]  # with no name, the reader says what is wrong
        if first_column(layers[0], ["layer"]) is None:  # QGIS adds such a column when it merges layers
            where = _chosen_layers(available, where, path.name)[1]
    _note_other_layers(path.name, names, list(layer_kinds(path)), remarks)
    return _from_polygons(landscape, layers, where, path.name, remarks)


def _note_other_layers(source: str, names: list[str], available: list[str], remarks: Remarks) -> None:
    from caribou_game.gis.geopackage import STYLES

    if others := [name for name in available if name not in (*names, STYLES)]:
        remarks.notes.append(
            f"Of the layers of {source}, the plan is taken from {listing(names)}, and not from {listing(others)}."
        )


def _chosen_layers(names: list[str], where: Where, source: str) -> tuple[list[str], Where]:
    """The layers to read, and the conditions that remain for their rows."""
    asked, where = where.take("layer")
    if asked:
        if set(names) >= {"patches", "sites", *_LAYERS_BY_YEAR}:
            names = [name for name in names if name not in _LAYERS_BY_YEAR or name in map(str.lower, asked)]
        layers = pd.Series(names)
        return list(layers[matching(layers, asked, "the layer", source)]), where
    if usual := [name for wanted in _PLAN_LAYERS for name in names if name.lower() == wanted]:
        return usual[:1], where
    if len(names) > 1 and not where.everything:
        remedy = f"Say which count, with {option('layer', names[:1])} or {option('layer', names[:2])} or the like"
        raise InputError(Fault(source, f"it has several layers or folders ({listing(names)})", remedy))
    return names, where


def _from_polygons(
    landscape: Landscape, layers: list[gpd.GeoDataFrame], where: Where, source: str, remarks: Remarks
) -> np.ndarray:
    from caribou_game.gis.plan_files import joined

    if where.conditions:  # a value may occur in only one of the layers
        layers = [joined(layers)]
    choices = [chosen_rows(layer, where, source, remarks) for layer in layers]
    has_shapes = landscape.geometry is not None and landscape.geometry.geopackage is not None
    id_column = first_column(layers[0], ["patch"])
    if not has_shapes and len(layers) == 1 and id_column is not None and choices[0] is not None:
        remarks.notes.append(f"{source} is read by the ids in its column {id_column}, and not by its shapes.")
        return _by_ids(landscape, layers[0], id_column, choices[0], source, remarks)

    kept, unmarked = [], []
    for layer, flags in zip(layers, choices, strict=True):
        if flags is not None:
            total = counted(len(flags), "polygon")
            remarks.notes.append(f"Of {total} in {source}, the {flags.sum():,} marked protected count.")
            kept.append(layer[flags])
        elif columns := choice_columns(layer):
            raise unclear_choice(layer, columns, source, "there is no column 'protected'")
        else:
            unmarked.append(layer)
    if unmarked:
        remarks.notes.append(f"{source} has no column 'protected', so all its polygons count as protected.")
    protected = _covered_patches(landscape, joined([*kept, *unmarked]), source, remarks.notes)
    share = landscape.area[protected].sum() / landscape.area.sum()
    for layer in unmarked:
        columns = varying_columns(layer)
        if share > _WHOLE_RANGE and (doubtful := columns or denying_columns(layer)):
            raise unclear_choice(layer, doubtful, source, f"all its polygons would protect {share:.0%} of the range")
        warn_of_unused_choice(layer, source, remarks)
        if columns:
            remarks.notes.append(f"Its polygons differ in {listing(columns)}, by which --where can choose among them.")
    return protected


def _covered_patches(landscape: Landscape, shapes: gpd.GeoDataFrame, source: str, notes: list[str]) -> np.ndarray:
    """By patch, whether ``shapes`` cover enough of it. What that adds or drops is appended to ``notes``."""
    from caribou_game.gis.cover import patch_cover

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
    return protected
