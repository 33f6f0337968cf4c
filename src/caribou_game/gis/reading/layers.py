"""Read a layer of shapes, repair it and put it in the working CRS."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.codes import select
from caribou_game.gis.filters import check_filter, describe_filter, tally, unmatched_values
from caribou_game.gis.reading.grids import is_raster
from caribou_game.gis.reading.rasters import read_raster_layer, read_rasters
from caribou_game.gis.reading.vectors import read_vector
from caribou_game.gis.recipe.spec import Layer, Raster
from caribou_game.gis.shapes.overlay import parts_of_dimension
from caribou_game.gis.shapes.projection import check_coordinates, reproject, resolve_crs, same_crs
from caribou_game.gis.summary import Log, Topic

LINES, POLYGONS = 1, 2
_KINDS = {LINES: "lines", POLYGONS: "polygons", None: "shapes"}
_GDAL_KINDS = {LINES: "Line", POLYGONS: "Polygon", None: ""}
_NOT_LINES = "Trucks need lines to drive on. Give roads in any other form as permanent_roads and disturbances"


def label(layer: Layer) -> str:
    """A layer's name in messages."""
    return layer.path.name if layer.layer is None else f"{layer.path.name}, layer {layer.layer}"


def read_shapes(
    layer: Layer,
    dimension: int | None,
    log: Log,
    known_codes: Collection[str] = (),
    area: gpd.GeoSeries | None = None,
    topic: Topic | None = None,
) -> gpd.GeoDataFrame:
    """A layer's valid shapes of one dimension (or of any), in its own CRS. The index counts rows from 1.

    ``known_codes`` and ``area`` are used only for a raster, as in :func:`read_rasters`. With a ``topic``, rows
    that have no such shape are disclosed.
    """
    source = label(layer)
    if is_raster(layer.path):
        shapes = read_rasters({"value": Raster(layer.path)}, layer.crs, log, known_codes, area)
    else:
        shapes = gpd.GeoDataFrame(read_vector(layer.path, layer.layer, _GDAL_KINDS[dimension], source, log))
        shapes = shapes.set_crs(resolve_crs(shapes.crs, layer.crs, source), allow_override=True)
    return _repaired(shapes, dimension, source, log, topic)


def read_overlay(
    layer: Layer,
    dimension: int | None,
    land: gpd.GeoDataFrame,
    log: Log,
    max_distance: float = 0.0,
    topic: Topic = Topic.LAND,
    beside: Sequence[Layer] = (),
) -> gpd.GeoDataFrame:
    """Read a layer, apply its ``where`` filter and reproject it to the CRS of ``land``.

    It is an error if no feature lies within ``max_distance`` metres of the stands' extent. ``topic`` and ``beside``
    are as for :func:`report_filter`.
    """
    source = label(layer)
    if not is_raster(layer.path):
        shapes = read_shapes(layer, dimension, log, topic=topic if topic is Topic.DISTURBANCE else None)
    elif dimension == LINES:
        raise InputError(Fault(source, "roads cannot be a raster, which holds no lines", _NOT_LINES))
    else:
        shapes = _repaired(read_raster_layer(layer, land, max_distance, log), dimension, source, log)
    report_filter(shapes, layer, land.crs, log, topic, beside)
    shapes = filter_layer(shapes, layer)
    moved = reproject(shapes, land.crs, source)
    extent = shapely.box(*land.total_bounds)
    if not len(moved.sindex.query(extent, predicate="dwithin", distance=max_distance)):
        gap = moved.distance(extent).min() / 1000
        problem = f"it does not overlap the stands: read as {shapes.crs.name}, it lies {gap:,.1f} km away"
        raise InputError(Fault(source, problem, "Check that it is the right file, or give its true crs"))
    if not same_crs(shapes.crs, land.crs, shapes.total_bounds):
        log.assume(f"{source} is reprojected from {shapes.crs.name}.")
    return moved


def filter_layer(shapes: gpd.GeoDataFrame, layer: Layer) -> gpd.GeoDataFrame:
    """Return the features that match the layer's ``where`` filter. It is an error if none does."""
    kept = shapes[select(shapes, layer.where, label(layer))]
    if kept.empty:
        problem = "no shape matches its 'where'"
        unmatched = unmatched_values(shapes, layer.where, label(layer))
        faults = [Fault(label(layer), f"{problem}: {cause}", remedy) for cause, remedy in unmatched]
        raise InputError(faults or Fault(label(layer), problem, "Correct that, or leave the layer out"))
    return kept


def report_filter(
    shapes: gpd.GeoDataFrame, layer: Layer, crs: pyproj.CRS, log: Log, topic: Topic, beside: Sequence[Layer] = ()
) -> None:
    """State how much of a layer its ``where`` filter keeps, measured in ``crs``, and warn of likely slips in it.

    ``topic`` is what a slip bears on. ``beside`` are the layers with the same use, which may take the rest of the file.
    """
    if not layer.where:
        return
    source = label(layer)
    others = [other.where for other in beside if (other.path, other.layer) == (layer.path, layer.layer)]
    check_filter(shapes, layer.where, source, log, topic, others=others)
    kept = select(shapes, layer.where, source)
    try:
        moved, in_metres = reproject(gpd.GeoDataFrame(geometry=shapes.geometry), crs, source).geometry, True
    except InputError:  # shapes that are left out may lie where the projection does not reach
        moved, in_metres = shapes.geometry, False
    log.assume(
        f"{source}, where {describe_filter(layer.where)}: kept {tally(moved[kept], in_metres=in_metres)} "
        f"and left out {tally(moved[~kept], in_metres=in_metres)}."
    )


def _repaired(
    shapes: gpd.GeoDataFrame, dimension: int | None, source: str, log: Log, topic: Topic | None = None
) -> gpd.GeoDataFrame:
    shapes.index = shapes.index + 1
    geometry = shapely.force_2d(shapes.geometry.to_numpy())
    geometry[~np.isfinite(shapely.bounds(geometry)).all(axis=1)] = shapely.Polygon()
    invalid = ~shapely.is_valid(geometry)
    geometry[invalid] = shapely.make_valid(geometry[invalid], method="structure", keep_collapsed=False)
    if (invalid := invalid & ~shapely.is_empty(geometry)).any():
        log.assume(
            f"{source}: repaired {counted(invalid.sum(), 'invalid shape')} (rows {listing(shapes.index[invalid])})."
        )
    if dimension is not None:
        geometry = parts_of_dimension(geometry, dimension)
    if (empty := shapely.is_empty(geometry)).all():
        remedy = "Check the file and its layer" + (f". {_NOT_LINES}" if dimension == LINES else "")
        raise InputError(Fault(source, f"it holds no {_KINDS[dimension]}", remedy))
    if empty.any():
        log.warn(
            f"{source}: left out {counted(empty.sum(), 'row')} with no {_KINDS[dimension]} "
            f"(rows {listing(shapes.index[empty])}).",
            topic,
        )
    shapes = shapes.set_geometry(geometry, crs=shapes.crs)[~empty]
    check_coordinates(shapes.crs, shapes.total_bounds, source)
    return shapes
