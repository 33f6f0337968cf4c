"""Read a layer of shapes, repair it and put it in the working CRS."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from caribou_game.errors import Fault, InputError, counted, listing, suggestion
from caribou_game.gis.reading.codes import select
from caribou_game.gis.reading.rasters import RASTER_SUFFIXES, read_rasters
from caribou_game.gis.recipe.spec import Layer, Raster
from caribou_game.gis.shapes.overlay import parts_of_dimension
from caribou_game.gis.shapes.projection import check_coordinates, resolve_crs, same_crs
from caribou_game.gis.summary import Log

LINES, POLYGONS = 1, 2
_KINDS = {LINES: "lines", POLYGONS: "polygons", None: "shapes"}


def label(layer: Layer) -> str:
    """A layer's name in messages."""
    return layer.path.name if layer.layer is None else f"{layer.path.name}, layer {layer.layer}"


def is_raster(layer: Layer) -> bool:
    return layer.path.suffix.lower() in RASTER_SUFFIXES


def read_shapes(layer: Layer, dimension: int | None, log: Log) -> gpd.GeoDataFrame:
    """A layer's valid shapes of one dimension (or of any), in its own CRS. The index counts rows from 1."""
    source = label(layer)
    if is_raster(layer):
        shapes = read_rasters({"value": Raster(layer.path)}, layer.crs, log)
    else:
        shapes = _read_vector(layer, dimension)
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
        raise InputError(Fault(source, f"it holds no {_KINDS[dimension]}", "Check the file and its layer"))
    if empty.any():
        log.warn(
            f"{source}: left out {counted(empty.sum(), 'row')} with no {_KINDS[dimension]} "
            f"(rows {listing(shapes.index[empty])})."
        )
    shapes = shapes.set_geometry(geometry, crs=shapes.crs)[~empty]
    check_coordinates(shapes.crs, shapes.total_bounds, source)
    return shapes


def reproject(shapes: gpd.GeoDataFrame, crs: CRS, source: str) -> gpd.GeoDataFrame:
    """The shapes in another CRS, still valid."""
    if same_crs(shapes.crs, crs, shapes.total_bounds):
        return shapes.set_crs(crs, allow_override=True)
    moved = shapes.to_crs(crs)
    if not np.isfinite(moved.total_bounds).all():
        raise InputError(Fault(source, f"its shapes are no places in {shapes.crs.name}", "Give its true crs"))
    return moved.set_geometry(moved.make_valid(method="structure", keep_collapsed=False))


def read_overlay(
    layer: Layer, dimension: int | None, stands: gpd.GeoDataFrame, log: Log, reach: float = 0.0
) -> gpd.GeoDataFrame:
    """The chosen shapes of a layer that must come within ``reach`` of the stands, in their CRS."""
    source = label(layer)
    shapes = read_shapes(layer, dimension, log)
    if is_raster(layer) and not layer.where:
        shapes = shapes[shapes["value"] != 0]
    shapes = chosen(shapes, layer)
    moved = reproject(shapes, stands.crs, source)
    extent = shapely.box(*stands.total_bounds)
    if not len(moved.sindex.query(extent, predicate="dwithin", distance=reach)):
        gap = moved.distance(extent).min() / 1000
        problem = f"it does not overlap the stands: read as {shapes.crs.name}, it lies {gap:,.1f} km away"
        raise InputError(Fault(source, problem, "Check that it is the right file, or give its true crs"))
    if not same_crs(shapes.crs, stands.crs, shapes.total_bounds):
        log.assume(f"{source} is reprojected from {shapes.crs.name}.")
    return moved


def chosen(shapes: gpd.GeoDataFrame, layer: Layer) -> gpd.GeoDataFrame:
    """The shapes that the layer's ``where`` selects. There must be some."""
    kept = shapes[select(shapes, layer.where, label(layer))]
    if kept.empty:
        problem = "no shape matches its 'where'" if layer.where else "all its cells are 0"
        raise InputError(Fault(label(layer), problem, "Correct that, or leave the layer out"))
    return kept


def _read_vector(layer: Layer, dimension: int | None) -> gpd.GeoDataFrame:
    try:
        shapes = pyogrio.read_dataframe(layer.path, layer=_layer_name(layer, dimension), on_invalid="fix")
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        remedy = "Give a GeoPackage, GeoJSON, file geodatabase, or Shapefile with its .shx and .dbf beside it"
        if isinstance(error, UnicodeDecodeError):
            remedy = "Name its true encoding in a .cpg file beside it, or save it as a GeoPackage"
        raise InputError(Fault(label(layer), f"this cannot be read as GIS data ({error})", remedy)) from None
    return shapes.set_crs(resolve_crs(shapes.crs, layer.crs, label(layer)), allow_override=True)


def _layer_name(layer: Layer, dimension: int | None) -> str:
    """The layer asked for, or else the file's only one of the right kind."""
    kinds = {str(name): str(kind) for name, kind in pyogrio.list_layers(layer.path) if kind is not None}
    if not kinds:
        raise InputError(Fault(layer.path.name, "it holds no shapes", "Give a GIS layer, not a plain table"))
    if layer.layer is not None:
        if layer.layer not in kinds:
            problem = f"there is no layer '{layer.layer}'"
            raise InputError(Fault(layer.path.name, problem, suggestion(layer.layer, kinds)))
        return layer.layer
    word = {LINES: "Line", POLYGONS: "Polygon", None: ""}[dimension]
    names = [name for name, kind in kinds.items() if word in kind or kind == "Unknown"] or list(kinds)
    if len(names) > 1:
        remedy = 'Choose one: --layer NAME for stands, or layer = "NAME" on its entry in a recipe'
        raise InputError(Fault(layer.path.name, f"it has several layers ({listing(names)})", remedy))
    return names[0]
