"""Read the layers that are overlaid on the stands: parks, roads, human disturbance and fires."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.errors import Fault, InputError, counted
from caribou_game.gis.reading.grids import is_raster
from caribou_game.gis.reading.layers import LINES, POLYGONS, label, read_overlay
from caribou_game.gis.recipe.spec import BufferedLayer, DatedLayer, Layer, Spec
from caribou_game.gis.shapes.buffers import FeatureLayer
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.rules import ages
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.landscape.settings import Settings

#: A layer of roads or disturbances is an error if, with its buffer, it is more than this many metres from the stands.
SEARCH_DISTANCE_M = 20_000.0
#: Metres around human disturbance that the federal method counts as disturbed.
FEDERAL_BUFFER = 500.0


@dataclass(frozen=True)
class OverlayLayers:
    """The layers by their use. One layer may have several uses, with a buffer for each."""

    parks: list[FeatureLayer]
    roads: list[FeatureLayer]
    permanent_roads: list[FeatureLayer]
    #: What lowers the sites' intactness.
    disturbances: list[FeatureLayer]
    #: What lowers the range's undisturbed share.
    footprint: list[FeatureLayer]


def read_features(spec: Spec, land: StandLayer, log: Log) -> OverlayLayers:
    """The recipe's layers in the working CRS. Faults go to the log."""
    parks = [park for _, park in _read(spec.parks, POLYGONS, 0.0, land, log)]
    if land.outline is not None:  # disturbance counts on all the range, also where there are no stands
        land = land.with_table(gpd.GeoDataFrame(geometry=[land.outline], crs=land.table.crs))
    roads = [road for _, road in _read(spec.roads, LINES, spec.disturbance_buffer_m, land, log)]
    permanent = [road for _, road in _read(spec.permanent_roads or (), None, spec.road_buffer_m, land, log)]
    others = _read(spec.disturbances, None, spec.disturbance_buffer_m, land, log)

    for zone in (road for road in permanent if road.buffer_m == 0):
        log.assume(f"{zone.source} is a zone around roads, not the roads, so the undisturbed share leaves it out.")
    footprint = [replace(road, buffer_m=FEDERAL_BUFFER) for road in (*roads, *(r for r in permanent if r.buffer_m))]
    for layer, other in others:
        footprint.append(other if _own_buffer(layer) is not None else replace(other, buffer_m=FEDERAL_BUFFER))
        if other.ages is None:
            log.assume(f"{other.source} has no age, so it never recovers. Give one if it holds cuts.")
    footprint += [_burnt(fire, log) for _, fire in _read(spec.fires, POLYGONS, 0.0, land, log)]

    if spec.permanent_roads is None:
        permanent = [replace(road, buffer_m=spec.road_buffer_m) for road in roads]
    recovery = Settings.from_dict(spec.settings).recovery_years
    recent = [
        f if f.ages is None else FeatureLayer(f.source, f.shapes[f.ages < recovery], f.buffer_m) for _, f in others
    ]
    return OverlayLayers(parks, roads, permanent, roads + recent, footprint)


def _burnt(fire: FeatureLayer, log: Log) -> FeatureLayer:
    if fire.ages is not None:
        return replace(fire, kind="fire")
    log.warn(
        f"{fire.source} has no age, so its {in_hectares(shapely.area(fire.shapes).sum())} count as just burnt.",
        Topic.DISTURBANCE,
    )
    return replace(fire, kind="fire", ages=np.zeros(len(fire.shapes)))


def _own_buffer(layer: Layer) -> float | None:
    return layer.buffer_m if isinstance(layer, BufferedLayer) else None


def _read(
    layers: Sequence[Layer], dimension: int | None, metres: float, land: StandLayer, log: Log
) -> list[tuple[Layer, FeatureLayer]]:
    """Each layer that can be read, with its shapes and their buffer, which by default is ``metres``."""
    features = []
    for layer in layers:
        own = metres if (given := _own_buffer(layer)) is None else given
        with log.collecting():
            max_distance = 0.0 if dimension == POLYGONS else own + SEARCH_DISTANCE_M
            shapes = read_overlay(layer, dimension, land.table, log, max_distance)
            if dimension is None and own == 0 and not shapes.area.any():
                raise InputError(Fault(label(layer), "its buffer is 0 and it has no area", "Give a buffer_m"))
            feature = FeatureLayer(label(layer), shapes.geometry.to_numpy(), own)
            if isinstance(layer, DatedLayer) and layer.age:
                feature = replace(feature, kind="cut", ages=_ages(layer, shapes, land, log))
            features.append((layer, feature))
    return features


def _ages(layer: DatedLayer, shapes: gpd.GeoDataFrame, land: StandLayer, log: Log) -> np.ndarray:
    """Return each feature's age. A missing age is taken as 0, which cannot overstate the undisturbed share."""
    source, table = label(layer), shapes.assign(**{"#row": shapes.index})
    rows = replace(land.with_table(table), source=source, has_rows=not is_raster(layer.path))
    age = ages(rows, f"the age in {source}", layer.age, np.ones(len(shapes), dtype=bool), log)
    if (blank := np.isnan(age)).any():
        size = f"{counted(blank.sum(), 'shape')} ({in_hectares(shapes.area[blank].sum())})"
        log.warn(f"{source}: with no age, {size} count as new when the plan starts.", Topic.DISTURBANCE)
    return np.nan_to_num(age)
