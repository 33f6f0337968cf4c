"""The share of land away from disturbance and permanent roads (the paper's section 2.9), and in parks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.gis.shapes.overlay import share_inside
from caribou_game.gis.summary import Log, in_hectares


@dataclass(frozen=True)
class Feature:
    """The shapes of a layer, and how many metres around them they affect."""

    source: str
    shapes: np.ndarray
    buffer_m: float = 0.0
    #: As disturbance it is "permanent", or a "cut" or "fire" whose shapes have ``ages`` when the plan starts.
    kind: str = "permanent"
    ages: np.ndarray | None = None


def share_near(land: gpd.GeoDataFrame, patch: np.ndarray, features: Sequence[Feature]) -> np.ndarray:
    """By row of ``land``, the share of its area within the buffer of any feature."""
    if not features:
        return np.zeros(len(land))
    extent = shapely.box(*land.total_bounds)
    zones = [
        shapely.buffer(f.shapes[shapely.dwithin(extent, f.shapes, f.buffer_m)], f.buffer_m, quad_segs=16)
        for f in features
    ]
    return share_inside(land.geometry.to_numpy(), patch, np.concatenate(zones))


def share_away(
    land: gpd.GeoDataFrame, patch: np.ndarray, features: Sequence[Feature], name: str, cause: str, log: Log
) -> np.ndarray:
    """By row of ``land``, the share outside every buffer. ``name`` and ``cause`` are for the summary."""
    near = share_near(land, patch, features)
    if features:
        zones = " or ".join(f"{feature.buffer_m:,g} m of {feature.source}" for feature in features)
        log.assume(f"{name} is the share not within {zones}; {in_hectares(near @ land.area)} are within.")
    else:
        log.assume(f"No {cause} were given, so {name} is 1 everywhere.")
    return 1 - near
