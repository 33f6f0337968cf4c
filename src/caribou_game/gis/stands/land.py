"""The ground that is imported: stands that do not overlap, inside the range, cut at FMU borders."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.reading.codes import cells
from caribou_game.gis.reading.layers import POLYGONS, chosen, is_raster, label, read_shapes, reproject
from caribou_game.gis.reading.rasters import read_rasters
from caribou_game.gis.recipe.spec import NamedLayer, Spec
from caribou_game.gis.shapes.overlay import DUST, dissolve, parts_of_dimension, split, without_overlaps
from caribou_game.gis.shapes.projection import Projection, check_coordinates, choose_projection
from caribou_game.gis.summary import M2_PER_HA, Log, in_hectares

#: Stands smaller than this many hectares are reported as slivers.
SLIVER_HA = 0.1


@dataclass(frozen=True)
class Land:
    """Stands with their file's own columns, in the working CRS. ``#row`` holds their rows in that file."""

    table: gpd.GeoDataFrame
    source: str
    #: Whether rows mean anything to the user. Those of shapes traced from rasters do not.
    has_rows: bool
    projection: Projection
    read_ha: float

    def describe(self, marked: np.ndarray) -> str:
        """Some stands for a message: how many, how large and on which rows."""
        rows = self.table["#row"][marked].unique()
        size = in_hectares(self.table.geometry[marked].area.sum())
        return f"{counted(len(rows), 'stand')} ({size}; rows {listing(rows, 5)})" if self.has_rows else size

    def fault(self, marked: np.ndarray, problem: str, remedy: str) -> Fault:
        """A fault that some stands share."""
        row = int(self.table["#row"][marked].iloc[0]) if self.has_rows else None
        return Fault(self.source, f"{problem}, in {self.describe(marked)}", remedy, row)

    def with_table(self, table: gpd.GeoDataFrame) -> Land:
        return dataclasses.replace(self, table=table.reset_index(drop=True))


def read_land(spec: Spec, log: Log) -> Land:
    """The stands of a recipe, from its vector layer or its rasters."""
    if (layer := spec.stands) is None:
        shapes, source = read_rasters(spec.rasters, spec.crs, log), "rasters"
        check_coordinates(shapes.crs, shapes.total_bounds, source)
        log.assume(
            f"The land is where {next(iter(spec.rasters.values())).path.name} has data. Neighbouring cells "
            "that agree in every raster form one stand."
        )
    else:
        layer = dataclasses.replace(layer, crs=spec.crs or layer.crs)
        shapes, source = read_shapes(layer, POLYGONS, log), label(layer)
    if spec.crs is not None:
        log.assume(f"The stands are in {shapes.crs.name}, as given, whatever their files say.")
    projection = choose_projection(shapes.crs, shapes.total_bounds, source, log)
    shapes = reproject(shapes, projection.working, source).assign(**{"#row": shapes.index})
    area = shapes.area.sum()
    land = Land(shapes, source, layer is not None and not is_raster(layer), projection, area / M2_PER_HA)
    if layer is None:
        return land
    kept = chosen(shapes, layer)
    log.leave_out("not selected by 'where'", area - kept.area.sum())
    return _tidy(land.with_table(kept), log)


def _tidy(land: Land, log: Log) -> Land:
    shapes = land.table.geometry.to_numpy()
    if (multipart := shapely.get_num_geometries(shapes) > 1).any():
        log.assume(f"Multipart shapes stay one stand each: {land.describe(multipart)}.")
    if (slivers := shapely.area(shapes) < SLIVER_HA * M2_PER_HA).any():
        log.assume(f"Slivers under {SLIVER_HA:g} ha are kept, down to {DUST:g} m2: {land.describe(slivers)}.")
    rest = without_overlaps(shapes)
    lost = shapely.area(shapes) - shapely.area(rest)
    if (lost >= DUST).any():
        log.warn(
            f"{land.source}: {in_hectares(lost.sum())} lie under more than one stand. Each such place is "
            f"counted once, for the earliest row, and cut from {land.describe(lost >= DUST)}."
        )
    log.leave_out("overlaps between stands", lost.sum())
    return land.with_table(land.table.set_geometry(rest, crs=land.table.crs)[~shapely.is_empty(rest)])


def named_zones(shapes: gpd.GeoDataFrame, layer: NamedLayer, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """A layer's names and, for each, one polygon that overlaps no other. With no column, rows are names."""
    source = label(layer)
    names = cells(shapes, [layer.column], source) if layer.column else "P" + shapes.index.to_series().astype(str)
    if (blank := names == "").any():
        problem = f"{layer.column} is blank on rows {listing(shapes.index[blank])}"
        raise InputError(Fault(source, problem, "Name those shapes, or leave them out with 'where'"))
    zones = without_overlaps(shapes.geometry.to_numpy())
    distinct, first, which = np.unique(names.to_numpy(dtype=object), return_index=True, return_inverse=True)
    if (lost := shapes.area.sum() - shapely.area(zones).sum()) >= DUST:
        log.warn(f"{source}: its shapes overlap by {in_hectares(lost)}, which go to the earliest row.")
    order = np.argsort(first)
    return distinct[order], dissolve(zones, which)[order]


def cut(land: Land, zones: np.ndarray, source: str) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """The pieces of stands inside zones, and each one's zone. Their index is that of their stand."""
    stand, zone, pieces = split(land.table.geometry.to_numpy(), zones)
    if not len(stand):
        raise InputError(Fault(source, "it does not overlap the stands", "Check the file and its crs"))
    return land.table.iloc[stand].set_geometry(pieces, crs=land.table.crs), zone


def clip_to_range(land: Land, boundary: gpd.GeoDataFrame, source: str, log: Log) -> Land:
    """The stands inside the range."""
    outline = boundary.union_all()
    inside, _ = cut(land, np.array([outline]), source)
    log.leave_out("outside the range", land.table.area.sum() - inside.area.sum())
    if (bare := outline.area - inside.area.sum()) >= M2_PER_HA:
        log.assume(f"{in_hectares(bare)} of {source} lie in no stand, and count in no patch's area.")
    return land.with_table(inside)


def cut_by_fmus(land: Land, shapes: gpd.GeoDataFrame, layer: NamedLayer, log: Log) -> Land:
    """The stands cut at FMU borders. ``#fmu`` holds each piece's FMU, and is blank outside them all."""
    names, zones = named_zones(shapes, layer, log)
    inside, zone = cut(land, zones, label(layer))
    stands, pieces = land.table.geometry.to_numpy(), inside.geometry.to_numpy()
    covered = np.bincount(inside.index, shapely.area(pieces), len(stands))
    partly = np.flatnonzero(shapely.area(stands) - covered >= DUST)
    rest = parts_of_dimension(shapely.difference(stands[partly], shapely.union_all(zones)), 2)
    partly, rest = partly[shapely.area(rest) >= DUST], rest[shapely.area(rest) >= DUST]
    table = land.table.iloc[np.r_[inside.index, partly]].set_geometry(np.r_[pieces, rest], crs=land.table.crs)
    if idle := [name for at, name in enumerate(names) if at not in zone]:
        log.assume(f"{label(layer)}: FMUs with no stands are left out ({listing(idle)}).")
    return land.with_table(table.assign(**{"#fmu": [*names[zone], *[""] * len(rest)]}))
