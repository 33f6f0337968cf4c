"""Read the stand polygons, remove their overlaps, clip them to the range and split them at FMU borders."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.codes import column_names, column_text, find_column, match_spelling
from caribou_game.gis.reading.grids import is_raster
from caribou_game.gis.reading.layers import POLYGONS, filter_layer, label, read_shapes, report_filter
from caribou_game.gis.reading.rasters import read_rasters
from caribou_game.gis.recipe.spec import Layer, NamedLayer, Spec
from caribou_game.gis.shapes.overlay import MIN_AREA_M2, dissolve, parts_of_dimension, split, without_overlaps
from caribou_game.gis.shapes.projection import Projection, check_coordinates, choose_projection, reproject
from caribou_game.gis.summary import M2_PER_HA, Log, Topic, in_hectares, size_of

#: Stands smaller than this many hectares are reported as slivers.
SLIVER_HA = 0.1
#: The share of a range that may lie in no stand, as lakes do, before that is a warning.
MAX_UNCOVERED_SHARE = 0.2
#: For each recipe key, the columns to read if the recipe does not set it.
DEFAULT_COLUMNS = {
    "cover": ("cover",),
    "fmu": ("fmu",),
    "harvestable": ("harvestable", "harvestabl", "thlb", "operable"),
}


@dataclass(frozen=True)
class StandLayer:
    """Stands with their file's own columns, in the working CRS. ``#row`` holds their rows in that file."""

    table: gpd.GeoDataFrame
    source: str
    #: Whether messages should cite row numbers. They mean nothing for polygons that were made from rasters.
    has_rows: bool
    projection: Projection
    read_ha: float
    #: The range that the recipe gives, which may hold land in no stand.
    outline: shapely.Geometry | None = None
    #: What messages call a row. The rules that give stands their values also serve other layers.
    noun: str = "stand"

    def describe(self, marked: np.ndarray) -> str:
        """Some stands for a message: how many, how large and on which rows."""
        rows = self.table["#row"][marked].unique()
        size = size_of(self.table.geometry[marked].to_numpy())
        details = "; ".join(filter(None, (size, f"rows {listing(rows, 5)}")))
        return f"{counted(len(rows), self.noun)} ({details})" if self.has_rows else size

    def fault(self, marked: np.ndarray, problem: str, remedy: str) -> Fault:
        """A fault that some stands share."""
        row = self.table["#row"][marked].tolist()[0] if self.has_rows else None
        return Fault(self.source, f"{problem}, in {self.describe(marked)}", remedy, row)

    def with_table(self, table: gpd.GeoDataFrame) -> StandLayer:
        return dataclasses.replace(self, table=table.reset_index(drop=True))


def from_rasters(spec: Spec) -> bool:
    """Return whether any of the stands come from rasters."""
    return not spec.stands or any(is_raster(layer.path) for layer in spec.stands)


def read_stands(spec: Spec, known_codes: Collection[str], log: Log) -> StandLayer:
    """Read the stands from the recipe's vector layers or rasters. ``known_codes`` is for :func:`read_rasters`."""
    is_polygonised = from_rasters(spec)
    area = _range_area(spec) if is_polygonised else None
    layers = [dataclasses.replace(layer, crs=spec.crs or layer.crs) for layer in spec.stands]
    sources = _sources(layers) or ["rasters"]
    if layers:
        files = [read_shapes(layer, POLYGONS, log, known_codes, area) for layer in layers]
    else:
        files = [read_rasters(spec.rasters, spec.crs, log, known_codes, area)]
        check_coordinates(files[0].crs, files[0].total_bounds, "rasters")
        log.assume(
            f"The land is where {next(iter(spec.rasters.values())).path.name} has data. Neighbouring cells "
            "that agree in every raster form one stand."
        )
    crs, source = files[0].crs, listing(sources, 3)
    if spec.crs is not None:
        log.assume(f"The stands are in {crs.name}, as given, whatever their files say.")
    files = [reproject(shapes, crs, name) for shapes, name in zip(files, sources, strict=True)]
    projection = choose_projection(crs, pd.concat([shapes.geometry for shapes in files]).total_bounds, source, log)
    files = [reproject(shapes, projection.working, source).assign(**{"#row": shapes.index}) for shapes in files]
    read = sum(shapes.area.sum() for shapes in files)
    land = StandLayer(files[0], source, not is_polygonised, projection, read / M2_PER_HA)
    if not layers:
        return land
    for shapes, layer in zip(files, layers, strict=True):
        report_filter(shapes, layer, projection.working, log, Topic.LAND, layers)
    kept = [filter_layer(shapes, layer) for shapes, layer in zip(files, layers, strict=True)]
    table = kept[0] if len(kept) == 1 else _merge_layers(kept, sources, spec, log)
    log.leave_out("not selected by 'where'", read - table.area.sum())
    return _remove_overlaps(land.with_table(table), log)


def _range_area(spec: Spec) -> gpd.GeoSeries | None:
    """Return the range polygons, to limit how much of each raster is read. Their errors are reported at clipping."""
    with suppress(InputError):
        if spec.range is not None and not is_raster(spec.range.path):
            return filter_layer(read_shapes(spec.range, POLYGONS, Log()), spec.range).geometry
    return None


def _sources(layers: list[Layer]) -> list[str]:
    """The layers' names, with their folders if that is what tells them apart."""
    names = [label(layer) for layer in layers]
    return names if len(set(names)) == len(names) else [f"{one.path.parent.name}/{label(one)}" for one in layers]


def _merge_layers(files: list[gpd.GeoDataFrame], sources: list[str], spec: Spec, log: Log) -> gpd.GeoDataFrame:
    """Several files' stands as one table, in which the column ``file`` tells them apart."""
    names: list[str] = []
    stems = [layer.path.stem for layer in spec.stands]
    titles = stems if len(set(stems)) == len(stems) else sources
    for at, (shapes, source) in enumerate(zip(files, sources, strict=True)):
        shapes = shapes.astype(dict.fromkeys(column_names(shapes), object))
        shapes = shapes.rename(
            columns=match_spelling([n for n in column_names(shapes) if n not in names], set(names) - set(shapes))
        )
        own = {} if find_column(shapes, "file") else {"file": titles[at]}
        files[at] = shapes.assign(**own, **{"#row": [f"{row} of {source}" for row in shapes["#row"]]})
        names += [name for name in column_names(files[at]) if name not in names]
    used = [*spec.columns, *(name for usual in DEFAULT_COLUMNS.values() for name in usual)]
    for shapes, source in zip(files, sources, strict=True):
        lacking = [name for name in names if name not in shapes]
        if needed := dict.fromkeys(match_spelling(used, lacking).values()):
            log.warn(
                f"{source} has no column {listing(needed)}, which is blank on its {in_hectares(shapes.area.sum())}."
            )
    return gpd.GeoDataFrame(pd.concat(files, ignore_index=True))


def _remove_overlaps(land: StandLayer, log: Log) -> StandLayer:
    shapes = land.table.geometry.to_numpy()
    if (multipart := shapely.get_num_geometries(shapes) > 1).any():
        log.assume(f"Multipart shapes stay one stand each: {land.describe(multipart)}.")
    if (slivers := shapely.area(shapes) < SLIVER_HA * M2_PER_HA).any():
        log.assume(f"Slivers under {SLIVER_HA:g} ha are kept, down to {MIN_AREA_M2:g} m2: {land.describe(slivers)}.")
    rest = without_overlaps(shapes)
    lost = shapely.area(shapes) - shapely.area(rest)
    if (lost >= MIN_AREA_M2).any():
        log.warn(
            f"{land.source}: {in_hectares(lost.sum())} lie under more than one stand. Each such place is "
            f"counted once, for the earliest row, and cut from {land.describe(lost >= MIN_AREA_M2)}."
        )
    log.leave_out("overlaps between stands", lost.sum())
    return land.with_table(land.table.set_geometry(rest, crs=land.table.crs)[~shapely.is_empty(rest)])


def named_zones(shapes: gpd.GeoDataFrame, layer: NamedLayer, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Dissolve a layer by name, and return the names with their polygons, from which overlaps are removed.

    If the layer has no column of names, each feature is named after its row.
    """
    source = label(layer)
    names = column_text(shapes, [layer.column], source) if layer.column else "P" + shapes.index.to_series().astype(str)
    if (blank := names == "").any():
        problem = f"{layer.column} is blank on rows {listing(shapes.index[blank])}"
        raise InputError(Fault(source, problem, "Name those shapes, or leave them out with 'where'"))
    zones = without_overlaps(shapes.geometry.to_numpy())
    distinct, first, which = np.unique(names.to_numpy(dtype=object), return_index=True, return_inverse=True)
    if (lost := shapes.area.sum() - shapely.area(zones).sum()) >= MIN_AREA_M2:
        log.warn(f"{source}: its shapes overlap by {in_hectares(lost)}, which go to the earliest row.")
    order = np.argsort(first)
    return distinct[order], dissolve(zones, which)[order]


def intersect_stands(land: StandLayer, zones: np.ndarray, source: str) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """Intersect the stands with zones. Return the fragments, indexed by their stand, and the zone of each."""
    stand, zone, pieces = split(land.table.geometry.to_numpy(), zones)
    if not len(stand):
        raise InputError(Fault(source, "it does not overlap the stands", "Check the file and its crs"))
    return land.table.iloc[stand].set_geometry(pieces, crs=land.table.crs), zone


def clip_to_range(land: StandLayer, boundary: gpd.GeoDataFrame, source: str, log: Log) -> StandLayer:
    """The stands inside the range."""
    outline = boundary.union_all()
    inside, _ = intersect_stands(land, np.array([outline]), source)
    log.leave_out("outside the range", land.table.area.sum() - inside.area.sum())
    if (uncovered := outline.area - inside.area.sum()) >= M2_PER_HA:
        report = log.warn if uncovered > MAX_UNCOVERED_SHARE * outline.area else log.assume
        report(
            f"{in_hectares(uncovered)} of {source} lie in no stand. They count in no patch's area, "
            "and as undisturbed unless a layer of disturbance covers them."
        )
    return dataclasses.replace(land.with_table(inside), outline=outline)


def cut_by_fmus(land: StandLayer, shapes: gpd.GeoDataFrame, layer: NamedLayer, log: Log) -> StandLayer:
    """The stands cut at FMU borders. ``#fmu`` holds each piece's FMU, and is blank outside them all."""
    names, zones = named_zones(shapes, layer, log)
    inside, zone = intersect_stands(land, zones, label(layer))
    stands, pieces = land.table.geometry.to_numpy(), inside.geometry.to_numpy()
    covered = np.bincount(inside.index, shapely.area(pieces), len(stands))
    partly = np.flatnonzero(shapely.area(stands) - covered >= MIN_AREA_M2)
    rest = parts_of_dimension(shapely.difference(stands[partly], shapely.union_all(zones)), 2)
    partly, rest = partly[shapely.area(rest) >= MIN_AREA_M2], rest[shapely.area(rest) >= MIN_AREA_M2]
    table = land.table.iloc[np.r_[inside.index, partly]].set_geometry(np.r_[pieces, rest], crs=land.table.crs)
    if empty_fmus := [name for at, name in enumerate(names) if at not in zone]:
        log.assume(f"{label(layer)}: FMUs with no stands are left out ({listing(empty_fmus)}).")
    return land.with_table(table.assign(**{"#fmu": [*names[zone], *[""] * len(rest)]}))
