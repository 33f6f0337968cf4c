"""Read everything that a recipe names, and raise all that is wrong with it at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import Fault, InputError
from caribou_game.gis.building.hauling import locate_mills
from caribou_game.gis.reading.layers import LINES, POLYGONS, label, read_overlay
from caribou_game.gis.reading.yields import read_yields
from caribou_game.gis.recipe.spec import BufferedLayer, Layer, Spec
from caribou_game.gis.shapes.buffers import Feature
from caribou_game.gis.stands.covers import match_covers, read_habitat
from caribou_game.gis.stands.land import Land, clip_to_range, cut_by_fmus, read_land
from caribou_game.gis.stands.values import assign_fmus, describe_stands, match_curves
from caribou_game.gis.summary import Log

#: Metres by which roads and disturbances, with their buffers, may miss the stands and still be theirs.
REACH = 20_000.0


@dataclass(frozen=True)
class Inputs:
    """Checked inputs in the working CRS."""

    land: Land
    stands: gpd.GeoDataFrame
    yields: pd.DataFrame
    habitat_ages: pd.DataFrame
    own_patches: gpd.GeoDataFrame | None
    parks: list[Feature]
    roads: list[Feature]
    permanent_roads: list[Feature]
    disturbances: list[Feature]
    mills: dict[str, np.ndarray]


def read_inputs(spec: Spec, log: Log) -> Inputs:
    """The stands, tables and layers of a recipe."""
    land = stands = yields = habitat = own_patches = None
    with log.collecting():
        land = read_land(spec, log)
    if land is not None:
        land, mills = _bounded(land, spec, log)
        stands = describe_stands(land, spec, log)
    with log.collecting():
        columns = next((rule.column for rule in spec.curve if rule.column), ())
        wanted = [] if stands is None else [curve for curve in stands["curve"].unique() if curve]
        yields = read_yields(spec.yields, columns, wanted, log)
    with log.collecting():
        habitat = None if spec.habitat is None else read_habitat(spec.habitat)
    if land is None or stands is None:
        raise InputError(log.faults)

    with log.collecting():
        if yields is not None:
            match_curves(land, stands, yields, spec.yields.path.name, log)
    with log.collecting():
        habitat = match_covers(land, stands, habitat, log)
    with log.collecting():
        own_patches = None if spec.patches is None else read_overlay(spec.patches, POLYGONS, land.table, log)
    parks = _features(spec.parks, POLYGONS, 0.0, land, log)
    roads = _features(spec.roads, LINES, spec.disturbance_buffer_m, land, log)
    if spec.permanent_roads is None:
        permanent = [Feature(road.source, road.shapes, spec.road_buffer_m) for road in roads]
    else:
        permanent = _features(spec.permanent_roads, None, spec.road_buffer_m, land, log)
    disturbances = roads + _features(spec.disturbances, None, spec.disturbance_buffer_m, land, log)
    log.raise_faults()
    assert yields is not None and habitat is not None
    stands["fmu"] = land.table["#fmu"]
    return Inputs(land, stands, yields, habitat, own_patches, parks, roads, permanent, disturbances, mills)


def _bounded(land: Land, spec: Spec, log: Log) -> tuple[Land, dict[str, np.ndarray]]:
    """The land inside the range with its FMUs, and their mills."""
    mills = {}
    with log.collecting():
        if spec.range is not None:
            boundary = read_overlay(spec.range, POLYGONS, land.table, log)
            land = clip_to_range(land, boundary, label(spec.range), log)
    with log.collecting():
        if spec.fmus is not None:
            land = cut_by_fmus(land, read_overlay(spec.fmus, POLYGONS, land.table, log), spec.fmus, log)
        land = assign_fmus(land, spec, log)
        mills = locate_mills(spec.mills, land)
    return land, mills


def _features(layers: Sequence[Layer], dimension: int | None, metres: float, land: Land, log: Log) -> list[Feature]:
    features = []
    for layer in layers:
        own = layer.buffer_m if isinstance(layer, BufferedLayer) and layer.buffer_m is not None else metres
        with log.collecting():
            reach = 0.0 if dimension == POLYGONS else own + REACH
            shapes = read_overlay(layer, dimension, land.table, log, reach).geometry.to_numpy()
            if dimension is None and own == 0 and not shapely.area(shapes).any():
                raise InputError(Fault(label(layer), "its buffer is 0 and it has no area", "Give a buffer_m"))
            features.append(Feature(label(layer), shapes, own))
    return features
