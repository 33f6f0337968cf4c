"""Read all the files that a recipe names, and report their errors together."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from caribou_game.errors import InputError
from caribou_game.gis.building.hauling import locate_mills
from caribou_game.gis.codes import as_text
from caribou_game.gis.reading.layers import POLYGONS, label, read_overlay
from caribou_game.gis.recipe.spec import Rule, Spec
from caribou_game.gis.stands.age_floors import CARRIED, carried_columns, read_age_floors
from caribou_game.gis.stands.covers import match_covers, read_habitat
from caribou_game.gis.stands.features import OverlayLayers, read_features
from caribou_game.gis.stands.land import StandLayer, clip_to_range, cut_by_fmus, from_rasters, read_stands
from caribou_game.gis.stands.rules import apply_rules
from caribou_game.gis.stands.values import assign_fmus, describe_stands
from caribou_game.gis.stands.yield_tables import YieldTables, curve_ids
from caribou_game.gis.summary import Log
from caribou_game.landscape.habitat import default_habitat_ages


@dataclass(frozen=True)
class Inputs:
    """Checked inputs in the working CRS."""

    land: StandLayer
    stands: gpd.GeoDataFrame
    yield_tables: YieldTables
    habitat_ages: pd.DataFrame
    user_patches: gpd.GeoDataFrame | None
    features: OverlayLayers
    mills: dict[str, np.ndarray]
    age_floors: pd.DataFrame | None


def read_inputs(spec: Spec, log: Log) -> Inputs:
    """The stands, tables and layers of a recipe."""
    land = habitat = user_patches = age_floors = None
    with log.collecting():
        habitat = None if spec.habitat is None else read_habitat(spec.habitat)
    with log.collecting():
        age_floors = read_age_floors(spec)
    with log.collecting():
        land = read_stands(spec, _known_codes(spec, habitat) if from_rasters(spec) else (), log)
    if land is None:
        with log.collecting():
            curve_ids(spec)  # for the faults of the yields
        raise InputError(log.faults)
    land, mills = _clip_and_assign_fmus(land, spec, log)
    stands, yield_tables = describe_stands(land, spec, log)
    for name in carried_columns(age_floors):
        with log.collecting():
            stands[CARRIED + name] = apply_rules(
                land, "age_floors", [Rule(column=(name,))], stands["forest"].to_numpy(), log
            )
    with log.collecting():
        habitat = match_covers(land, stands, habitat, log)
    with log.collecting():
        user_patches = None if spec.patches is None else read_overlay(spec.patches, POLYGONS, land.table, log)
    features = read_features(spec, land, log)
    log.raise_faults()
    assert yield_tables is not None and habitat is not None
    stands["fmu"] = land.table["#fmu"]
    return Inputs(land, stands, yield_tables, habitat, user_patches, features, mills, age_floors)


def _known_codes(spec: Spec, habitat: pd.DataFrame | None) -> set[str]:
    """Collect the codes and patterns that the recipe and its tables mention.

    The raster reader uses them to tell real values from NoData, and to decide whether to use an attribute table.
    """
    wheres = [rule.where for rule in spec.rules] + [layer.where for layer in spec.stands]
    known_codes = {as_text(word) for where in wheres for patterns in where.values() for word in patterns}
    known_codes |= {code for rule in spec.rules for code in rule.map}
    known_codes |= set((default_habitat_ages() if habitat is None else habitat)["cover"])
    with suppress(InputError):  # it is raised when the stands get their curves
        known_codes |= curve_ids(spec)
    return known_codes


def _clip_and_assign_fmus(land: StandLayer, spec: Spec, log: Log) -> tuple[StandLayer, dict[str, np.ndarray]]:
    """Clip the stands to the range and give each an FMU. Return them with the locations of each FMU's mills."""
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
