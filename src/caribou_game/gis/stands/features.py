"""Read the layers that are overlaid on the stands: parks, roads, human disturbance and fires."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.errors import Fault, InputError, counted
from caribou_game.gis.filters import tally
from caribou_game.gis.reading.grids import is_raster
from caribou_game.gis.reading.layers import LINES, POLYGONS, label, read_overlay
from caribou_game.gis.recipe.spec import (
    AgedLayer,
    BufferedLayer,
    DatedLayer,
    Layer,
    PermanentRoads,
    RestorableLayer,
    Spec,
)
from caribou_game.gis.shapes.buffers import FeatureLayer
from caribou_game.gis.shapes.overlay import parts_of_dimension
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.plan_years import MAX_PLAN_YEAR, read_plan_years, report_plan_years
from caribou_game.gis.stands.restoration_costs import (
    warn_of_shared_lines,
    with_restoration_costs,
    without_restorable_lines,
)
from caribou_game.gis.stands.rules import ages
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.landscape.settings import Settings

#: A layer of roads or disturbances is an error if, with its buffer, it is more than this many metres from the stands.
SEARCH_DISTANCE_M = 20_000.0
#: Metres around human disturbance that the federal method counts as disturbed.
FEDERAL_BUFFER = 500.0


@dataclass(frozen=True)
class OverlayLayers:
    """The layers by their use. One layer may have several uses, with a buffer for each.

    Only ``mapped_disturbance`` and ``closures`` hold shapes that are not there when the plan starts.
    """

    parks: list[FeatureLayer]
    roads: list[FeatureLayer]
    permanent_roads: list[FeatureLayer]
    #: What lowers the sites' intactness.
    disturbances: list[FeatureLayer]
    #: What lowers the range's undisturbed share.
    mapped_disturbance: list[FeatureLayer]
    #: The polygons of lasting disturbance, under which nothing is cut while they count.
    closures: list[FeatureLayer]


def read_features(spec: Spec, land: StandLayer, log: Log) -> OverlayLayers:
    """The recipe's layers in the working CRS. Faults go to the log."""
    settings = Settings.from_dict(spec.settings)
    parks = [park for _, park in _read(spec.parks, POLYGONS, 0.0, land, settings, log, Topic.TIMBER)]
    if land.outline is not None:  # disturbance counts on all the range, also where there are no stands
        land = land.with_table(gpd.GeoDataFrame(geometry=[land.outline], crs=land.table.crs))
    roads = [road for _, road in _read(spec.roads, LINES, spec.disturbance_buffer_m, land, settings, log)]
    permanent_layers = _read(spec.permanent_roads or (), None, spec.road_buffer_m, land, settings, log)
    permanent = [road for _, road in permanent_layers]
    others = _read(spec.disturbances, None, spec.disturbance_buffer_m, land, settings, log)

    for zone in (road for road in permanent if road.buffer_m == 0):
        log.assume(f"{zone.source} is a zone around roads, not the roads, so the undisturbed share leaves it out.")
    mapped = [replace(road, buffer_m=FEDERAL_BUFFER) for road in (*roads, *(r for r in permanent if r.buffer_m))]
    for layer, other in others:
        mapped.append(other if _own_buffer(layer) is not None else replace(other, buffer_m=FEDERAL_BUFFER))
        if other.ages is None and not (isinstance(layer, DatedLayer) and layer.until_year):
            log.assume(f"{other.source} has no age, so it never recovers. Give one if it holds cuts.")
    _warn_of_undated_copies(mapped, log)
    mapped[: len(roads)] = [without_restorable_lines(road, mapped) for road in mapped[: len(roads)]]
    warn_of_shared_lines(mapped, log)
    mapped += [_burnt(fire, log) for _, fire in _read(spec.fires, POLYGONS, 0.0, land, settings, log)]

    permanent_today = _today(permanent, settings)
    # Naming only proposed roads must not take today's roads out of the road factor.
    if spec.permanent_roads is None or (permanent and all(_starts_later(road).all() for road in permanent)):
        permanent_today = [replace(road, buffer_m=spec.road_buffer_m) for road in roads]
    disturbances_today = _today([other for _, other in others], settings)
    return OverlayLayers(
        parks, roads, permanent_today, roads + disturbances_today, mapped, _closures([*permanent_layers, *others])
    )


def _closures(features: Sequence[tuple[Layer, FeatureLayer]]) -> list[FeatureLayer]:
    """The polygons that never recover, without their buffers.

    Cells of a raster and shapes that are already buffered take in standing forest, so they close it only if dated.
    """
    closures = []
    for layer, feature in features:
        is_zone = is_raster(layer.path) or feature.buffer_m == 0
        if feature.ages is not None or (is_zone and feature.from_year is None):
            continue
        if (has_area := shapely.area(feature.shapes) > 0).any():
            first, end = (
                None if years is None else years[has_area] for years in (feature.from_year, feature.until_year)
            )
            polygons = parts_of_dimension(feature.shapes[has_area], POLYGONS)
            closures.append(FeatureLayer(feature.source, polygons, from_year=first, until_year=end))
    return closures


def _today(features: Sequence[FeatureLayer], settings: Settings) -> list[FeatureLayer]:
    """The shapes that are there when the plan starts, and have not recovered."""
    layers = []
    for feature in features:
        if (present := feature.is_present(0)).any():
            recent = present if feature.ages is None else present & (feature.ages < settings.recovery_years)
            layers.append(FeatureLayer(feature.source, feature.shapes[recent], feature.buffer_m))
    return layers


def _starts_later(feature: FeatureLayer) -> np.ndarray:
    return np.zeros(len(feature.shapes), dtype=bool) if feature.from_year is None else feature.from_year > 0


def _warn_of_undated_copies(mapped: Sequence[FeatureLayer], log: Log) -> None:
    """Warn of dated shapes that count throughout all the same, as a permanent layer without dates holds them too."""
    dated = [feature for feature in mapped if feature.from_year is not None]
    undated = [feature for feature in mapped if feature.from_year is None and feature.ages is None]
    for feature, other in itertools.product(dated, undated):
        limited = feature.shapes[~(feature.is_present(0) & feature.is_present(MAX_PLAN_YEAR))]
        if copies := len(set(shapely.to_wkb(limited)) & set(shapely.to_wkb(other.shapes))):
            log.warn(
                f"{feature.source}: the years have no effect on {counted(copies, 'shape')} that the recipe also gives "
                f"without years, from {other.source}. Leave them out there with 'where'.",
                Topic.DISTURBANCE,
            )


def _burnt(fire: FeatureLayer, log: Log) -> FeatureLayer:
    if fire.ages is not None:
        return replace(fire, kind="fire")
    ages = _ages_from_start(fire)
    if (blank := np.isnan(ages)).any():
        size = in_hectares(shapely.area(fire.shapes[blank]).sum())
        log.warn(f"{fire.source} has no age, so its {size} count as just burnt.", Topic.DISTURBANCE)
    return replace(fire, kind="fire", ages=np.nan_to_num(ages))


def _own_buffer(layer: Layer) -> float | None:
    return layer.buffer_m if isinstance(layer, BufferedLayer) else None


def _read(
    layers: Sequence[Layer],
    dimension: int | None,
    metres: float,
    land: StandLayer,
    settings: Settings,
    log: Log,
    topic: Topic = Topic.DISTURBANCE,
) -> list[tuple[Layer, FeatureLayer]]:
    """Each layer that can be read, with its shapes and their buffer, which by default is ``metres``."""
    features = []
    for layer in layers:
        own = metres if (given := _own_buffer(layer)) is None else given
        with log.collecting():
            max_distance = 0.0 if dimension == POLYGONS else own + SEARCH_DISTANCE_M
            shapes = read_overlay(layer, dimension, land.table, log, max_distance, topic, layers)
            if dimension is None and own == 0 and not shapes.area.any():
                raise InputError(Fault(label(layer), "its buffer is 0 and it has no area", "Give a buffer_m"))
            feature = FeatureLayer(label(layer), shapes.geometry.to_numpy(), own)
            rows = land.with_table(shapes.assign(**{"#row": shapes.index}))
            rows = replace(rows, source=feature.source, has_rows=not is_raster(layer.path), noun="shape")
            if isinstance(layer, DatedLayer) and (layer.from_year or layer.until_year):
                if isinstance(layer, PermanentRoads) and own == 0:
                    problem = "it has years, but the undisturbed share leaves out permanent_roads whose buffer is 0"
                    raise InputError(
                        Fault(feature.source, problem, "Give the years to a layer of the roads themselves")
                    )
                from_year, until_year = read_plan_years(layer, rows, log)
                feature = replace(feature, from_year=from_year, until_year=until_year)
                report_plan_years(feature, rows, settings, log)
            if isinstance(layer, AgedLayer) and layer.age:
                feature = replace(feature, kind="cut", ages=_ages(layer, feature, rows, log))
            if isinstance(layer, RestorableLayer):
                feature = with_restoration_costs(feature, layer, rows, log)
            features.append((layer, feature))
    return features


def _ages(layer: AgedLayer, feature: FeatureLayer, rows: StandLayer, log: Log) -> np.ndarray:
    """Return each shape's age when the plan starts. A shape that starts later is new in its ``from_year``.

    A missing age is counted from ``from_year``, or else taken as 0, which cannot overstate the undisturbed share.
    """
    name, later = f"the age in {feature.source}", _starts_later(feature)
    age = ages(rows, name, layer.age, ~later, log)
    if later.any():
        # An age that comes from dates is not checked, as the date of a planned cut rightly lies in the future.
        in_years = [rule for rule in layer.age if rule.year is None and not rule.map and rule.lookup is None]
        if (aged := ages(rows, name, in_years, later, Log()) > 0).any():
            log.warn(
                f"{feature.source}: the age is not used for {rows.describe(aged)}, as a shape that starts later is new "
                "in its from_year. If it is there today, give it no from_year."
            )
    age = np.where(np.isnan(age), _ages_from_start(feature), age)
    if (blank := np.isnan(age)).any():
        size = tally(rows.table.geometry[blank])
        log.warn(f"{feature.source}: with no age, {size} count as new when the plan starts.", Topic.DISTURBANCE)
    return np.nan_to_num(age)


def _ages_from_start(feature: FeatureLayer) -> np.ndarray:
    """By shape, the age in year 0 that makes it new in its ``from_year``, or NaN if it has none."""
    return np.full(len(feature.shapes), np.nan) if feature.from_year is None else -feature.from_year
