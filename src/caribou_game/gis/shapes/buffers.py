"""Measure the share of land inside parks, or inside the buffers of roads and disturbances (paper, section 2.9)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.gis.shapes.overlay import share_inside
from caribou_game.gis.summary import Log, in_hectares


@dataclass(frozen=True)
class FeatureLayer:
    """The geometries of one layer, and the distance in metres by which they are buffered."""

    source: str
    shapes: np.ndarray
    buffer_m: float = 0.0
    #: The type of disturbance: "permanent", "cut" or "fire". The last two have ``ages`` at the start of the plan.
    kind: str = "permanent"
    #: The age of a shape that starts later is negative.
    ages: np.ndarray | None = None
    #: By shape, the years of the plan in which it starts and stops counting, or NaN. Both are None if it has no dates.
    from_year: np.ndarray | None = None
    until_year: np.ndarray | None = None
    #: By shape, the cost of restoring a km or ha of it, or NaN if it cannot be restored. None if no shape can be.
    restore_cost: np.ndarray | None = None
    #: By shape, the name of the unit with which it is treated. A blank stands for the patch in which it lies.
    restore_unit: np.ndarray | None = None

    def is_present(self, year: float) -> np.ndarray:
        """By shape, whether its dates let it count in this year of the plan."""
        if self.from_year is None or self.until_year is None:
            return np.ones(len(self.shapes), dtype=bool)
        return ~((year < self.from_year) | (year >= self.until_year))


def share_within_buffers(land: gpd.GeoDataFrame, patch: np.ndarray, features: Sequence[FeatureLayer]) -> np.ndarray:
    """Return the share of each polygon of ``land`` that lies within the buffer of any feature.

    ``patch`` gives each polygon's patch, which only serves to process nearby polygons together.
    """
    if not features:
        return np.zeros(len(land))
    extent = shapely.box(*land.total_bounds)
    zones = [
        shapely.buffer(f.shapes[shapely.dwithin(extent, f.shapes, f.buffer_m)], f.buffer_m, quad_segs=16)
        for f in features
    ]
    return share_inside(land.geometry.to_numpy(), patch, np.concatenate(zones))


def share_outside_buffers(
    land: gpd.GeoDataFrame, patch: np.ndarray, features: Sequence[FeatureLayer], name: str, cause: str, log: Log
) -> np.ndarray:
    """Return the share of each polygon outside all buffers. ``name`` and ``cause`` word the note in the summary."""
    near = share_within_buffers(land, patch, features)
    if features:
        zones = " or ".join(f"{feature.buffer_m:,g} m of {feature.source}" for feature in features)
        log.assume(f"{name} is the share not within {zones}; {in_hectares(near @ land.area)} are within.")
    else:
        log.assume(f"No {cause} were given, so {name} is 1 everywhere.")
    return 1 - near
