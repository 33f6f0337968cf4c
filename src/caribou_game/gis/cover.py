"""Overlay a protection plan drawn in a GIS on the patches, to find the share of each patch that it covers."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.geopackage import layers_in_metres
from caribou_game.gis.reading.grids import is_raster
from caribou_game.gis.reading.layers import POLYGONS, read_shapes
from caribou_game.gis.recipe.spec import Layer
from caribou_game.gis.shapes.overlay import parts_of_dimension, share_inside
from caribou_game.gis.shapes.projection import reproject
from caribou_game.gis.summary import M2_PER_HA, Log, in_hectares
from caribou_game.landscape.landscape import Landscape

#: The layer to read from a file that has several: a plan's own, or the patches in a result's ``plan.gpkg``.
_PLAN_LAYERS = ("plan", "protected", "patches")


def read_polygons(given: Any) -> tuple[gpd.GeoDataFrame, list[str]]:
    """The valid polygons of a file or a GeoDataFrame, and notes on what was repaired or left out."""
    if not isinstance(given, Path):
        frame = gpd.GeoDataFrame(geometry=given) if isinstance(given, gpd.GeoSeries) else given
        shapes = parts_of_dimension(shapely.make_valid(frame.geometry.fillna(shapely.Polygon()).to_numpy()), POLYGONS)
        if len(shapes) and shapely.is_empty(shapes).all():
            raise InputError(Fault("plan", "it holds no polygons", "Give the protected land as polygons"))
        return frame.set_geometry(shapes, crs=frame.crs), []
    log, layer = Log(), Layer(given)
    if is_raster(given):
        shapes = read_shapes(layer, POLYGONS, log)
        shapes = shapes.assign(protected=shapes["value"] != 0)
    else:
        shapes = read_shapes(Layer(given, layer=_plan_layer(given)), POLYGONS, log)
    return shapes, [*log.assumptions, *log.warnings]


def _plan_layer(path: Path) -> str | None:
    try:
        names = [str(name) for name, kind in pyogrio.list_layers(path) if "Polygon" in str(kind) or kind == "Unknown"]
    except (DataSourceError, DataLayerError):
        return None  # the reader says what is wrong
    if len(names) < 2:
        return None
    for name in (name for wanted in _PLAN_LAYERS for name in names if name.lower() == wanted):
        return name
    remedy = "Name the right one 'plan', or save it as a file of its own"
    raise InputError(Fault(path.name, f"it has several layers ({listing(names)})", remedy))


def patch_cover(landscape: Landscape, shapes: gpd.GeoDataFrame, source: str, notes: list[str]) -> np.ndarray:
    """Return the share of each patch that ``shapes`` cover. Any assumptions are appended to ``notes``."""
    if shapes.empty:
        return np.zeros(len(landscape.patches))
    if landscape.geometry is not None and landscape.geometry.geopackage is not None:
        cover = _cover_from_shapes(landscape, landscape.geometry.geopackage, shapes, source, notes)
    else:
        cover = _cover_from_centroids(landscape, shapes, source, notes)
    if not cover.any():
        remedy = "Check that it is the right file, and that it states its true coordinate system"
        raise InputError(Fault(source, "its polygons cover no part of the range", remedy))
    return cover


def _cover_from_shapes(
    landscape: Landscape, geopackage: bytes, shapes: gpd.GeoDataFrame, source: str, notes: list[str]
) -> np.ndarray:
    if shapes.crs is None:
        raise InputError(Fault(source, "it has no coordinate system", "Give it one, with set_crs"))
    patches = layers_in_metres(geopackage)["patches"].astype({"patch": str}).set_index("patch")
    if missing := [patch for patch in landscape.patch_ids if patch not in patches.index]:
        problem = f"it has no shape for the patches {listing(missing)}"
        raise InputError(Fault("geometry.gpkg", problem, "Import the landscape again, or give the plan as a table"))
    land, polygons = patches.geometry[landscape.patch_ids].to_numpy(), reproject(shapes, patches.crs, source)
    cover = share_inside(land, np.arange(len(land)), polygons.geometry.to_numpy())
    drawn = polygons.union_all().area
    if (outside := drawn - cover @ shapely.area(land)) >= max(M2_PER_HA, 1e-4 * drawn):
        notes.append(f"{in_hectares(outside)} of the polygons lie in no patch, and do not count.")
    return cover


def _cover_from_centroids(landscape: Landscape, shapes: gpd.GeoDataFrame, source: str, notes: list[str]) -> np.ndarray:
    """Estimate the cover in a landscape that has coordinates but no polygons.

    A patch's cover is the area-weighted share of its sites whose centroids are covered. If its sites have no
    coordinates, it is 1 or 0 according to the patch's own centroid.
    """
    count, zone = len(landscape.patches), shapes.union_all()
    centres = landscape.patches.reindex(columns=["x", "y"]).to_numpy(float)
    hectares = landscape.sites["habitat_area_ha"].to_numpy() * np.isfinite(landscape.site_positions).all(axis=1)
    placed = np.bincount(landscape.site_patch, hectares, count)
    if not ((placed > 0) | np.isfinite(centres).all(axis=1)).all():
        problem = "the landscape has no shapes or positions on which to lay polygons"
        raise InputError(Fault(source, problem, "Give the plan as a table of patch and protected"))
    notes.append(
        "The landscape has no shapes, so the polygons are taken to be in the coordinates of its x and y. A patch is"
        " covered as far as its sites' centres are, by area, or else as its own centre is."
    )
    under = np.bincount(landscape.site_patch, hectares * shapely.intersects_xy(zone, landscape.site_positions), count)
    return np.where(placed > 0, under / np.where(placed > 0, placed, 1), shapely.intersects_xy(zone, centres))
