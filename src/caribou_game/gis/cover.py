"""Overlay a protection plan drawn in a GIS on the patches, to find the share of each patch that it covers."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.geopackage import layers_in_metres
from caribou_game.gis.shapes.overlay import share_inside
from caribou_game.gis.shapes.projection import reproject
from caribou_game.gis.summary import M2_PER_HA, in_hectares
from caribou_game.landscape.landscape import Landscape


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
