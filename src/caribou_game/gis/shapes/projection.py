"""Coordinate reference systems: find and check that of a layer, and choose a working CRS that preserves area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError

from caribou_game.errors import Fault, InputError
from caribou_game.gis.recipe.spec import Point
from caribou_game.gis.summary import Log

#: The largest error in areas that a projection may have and still be used.
AREA_ERROR = 0.01
#: Degrees by which data may lie outside the region of its CRS without a warning.
REGION_MARGIN = 10
_OVERRIDE = 'Give its true CRS: --crs EPSG:3161 for stands, or crs = "EPSG:3161" on its entry in a recipe'


@dataclass(frozen=True)
class Projection:
    """The CRS of the user's stands, and the one in metres in which the import works."""

    user: CRS
    working: CRS

    def locate(self, point: Point, source: str) -> shapely.Point:
        """A point of the recipe in the working CRS."""
        crs = resolve_crs(self.user, point.crs, source)
        x, y = Transformer.from_crs(crs, self.working, always_xy=True).transform(point.x, point.y)
        if not np.isfinite([x, y]).all():
            problem = f"x = {point.x:.10g}, y = {point.y:.10g} is no place in {crs.name}"
            raise InputError(Fault(source, problem, "Give x as easting or longitude, and its crs"))
        return shapely.Point(x, y)


def resolve_crs(declared: Any, override: str | int | None, source: str) -> CRS:
    """The CRS that the user gave for a file, or else the one that it declares."""
    try:
        crs = CRS.from_user_input(declared if override is None else override).to_2d()
        Transformer.from_crs(crs, "EPSG:4326")  # fails unless it lies on the Earth
    except ProjError:
        crs = None
    if crs is not None and (crs.is_projected or crs.is_geographic) and "undefined" not in crs.name.lower():
        return crs
    if override is None:
        raise InputError(Fault(source, "it has no coordinate system (CRS)", _OVERRIDE))
    raise InputError(Fault(source, f"'{override}' is not a known CRS", "Give a code such as EPSG:3161"))


def same_crs(one: CRS, other: CRS, bounds: Sequence[float]) -> bool:
    """Whether two CRSs give the same coordinates within ``bounds``, however each is written."""
    corners = np.array([bounds[::2], bounds[1::2]])
    moved = Transformer.from_crs(one, other, always_xy=True).transform(*corners)
    return bool(np.allclose(moved, corners, rtol=1e-10, atol=1e-9))


def reproject(shapes: gpd.GeoDataFrame, crs: CRS, source: str) -> gpd.GeoDataFrame:
    """The shapes in another CRS, still valid."""
    if same_crs(shapes.crs, crs, shapes.total_bounds):
        return shapes.set_crs(crs, allow_override=True)
    moved = shapes.to_crs(crs)
    if not np.isfinite(moved.total_bounds).all():
        raise InputError(Fault(source, f"its shapes are no places in {shapes.crs.name}", "Give its true crs"))
    return moved.set_geometry(moved.make_valid(method="structure", keep_collapsed=False))


def check_coordinates(crs: CRS, bounds: np.ndarray, source: str) -> None:
    """Raise an error if the coordinates look like metres in a geographic CRS, or like degrees in a projected one."""
    like_degrees = bool((np.abs(bounds) <= [360, 90, 360, 90]).all())
    if crs.is_geographic != like_degrees:
        kind = "degrees" if like_degrees else "metres"
        problem = f"its coordinates ({bounds[0]:.7g}, {bounds[1]:.7g}) look like {kind}, unlike its CRS, {crs.name}"
        raise InputError(Fault(source, problem, _OVERRIDE))


def choose_projection(crs: CRS, bounds: np.ndarray, source: str, log: Log) -> Projection:
    """Work in the stands' own CRS if it is in metres and true to area, or else in a local equal-area one."""
    centre = (bounds[:2] + bounds[2:]) / 2
    lon, lat = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(*centre)
    if not np.isfinite([lon, lat]).all():
        raise InputError(Fault(source, f"its coordinates are no place in its CRS, {crs.name}", _OVERRIDE))
    if (region := crs.area_of_use) is not None:
        span = (region.east - region.west) % 360 or 360
        inside = (lon - region.west + REGION_MARGIN) % 360 <= span + 2 * REGION_MARGIN
        if not (inside and region.south - REGION_MARGIN <= lat <= region.north + REGION_MARGIN):
            log.warn(
                f"{source} lies at longitude {lon:.1f}, latitude {lat:.1f}, far outside the region of its "
                f"CRS, {crs.name}. If that CRS is wrong, give the true one with --crs."
            )
    in_metres = crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1
    if in_metres and abs(Proj(crs).get_factors(lon, lat).areal_scale - 1) <= AREA_ERROR:
        log.assume(f"Areas and distances are measured from the shapes, in {crs.name}.")
        return Projection(crs, crs)
    log.assume(
        f"{crs.name} does not give true areas in metres, so shapes are measured in an equal-area "
        f"projection centred on longitude {lon:.2f}, latitude {lat:.2f}."
    )
    return Projection(crs, CRS(proj="laea", lon_0=round(lon, 2), lat_0=round(lat, 2), datum="WGS84"))
