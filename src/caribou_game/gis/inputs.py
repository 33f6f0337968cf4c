"""Read everything that a recipe names, and raise all that is wrong with it at once."""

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
from caribou_game.gis.recipe.spec import Spec
from caribou_game.gis.stands.covers import match_covers, read_habitat
from caribou_game.gis.stands.features import Features, read_features
from caribou_game.gis.stands.land import Land, clip_to_range, cut_by_fmus, from_rasters, read_land
from caribou_game.gis.stands.timber import Timber, curve_ids
from caribou_game.gis.stands.values import assign_fmus, describe_stands
from caribou_game.gis.summary import Log
from caribou_game.landscape.habitat import default_habitat_ages


@dataclass(frozen=True)
class Inputs:
    """Checked inputs in the working CRS."""

    land: Land
    stands: gpd.GeoDataFrame
    timber: Timber
    habitat_ages: pd.DataFrame
    own_patches: gpd.GeoDataFrame | None
    features: Features
    mills: dict[str, np.ndarray]


def read_inputs(spec: Spec, log: Log) -> Inputs:
    """The stands, tables and layers of a recipe."""
    land = habitat = own_patches = None
    with log.collecting():
        habitat = None if spec.habitat is None else read_habitat(spec.habitat)
    with log.collecting():
        land = read_land(spec, _words(spec, habitat) if from_rasters(spec) else (), log)
    if land is None:
        with log.collecting():
            curve_ids(spec)  # for the faults of the yields
        raise InputError(log.faults)
    land, mills = _bounded(land, spec, log)
    stands, timber = describe_stands(land, spec, log)
    with log.collecting():
        habitat = match_covers(land, stands, habitat, log)
    with log.collecting():
        own_patches = None if spec.patches is None else read_overlay(spec.patches, POLYGONS, land.table, log)
    features = read_features(spec, land, log)
    log.raise_faults()
    assert timber is not None and habitat is not None
    stands["fmu"] = land.table["#fmu"]
    return Inputs(land, stands, timber, habitat, own_patches, features, mills)


def _words(spec: Spec, habitat: pd.DataFrame | None) -> set[str]:
    """The codes and patterns that the recipe and its tables name. They show what a raster's cells are meant as."""
    wheres = [rule.where for rule in spec.rules] + [layer.where for layer in spec.stands]
    words = {as_text(word) for where in wheres for patterns in where.values() for word in patterns}
    words |= {code for rule in spec.rules for code in rule.map}
    words |= set((default_habitat_ages() if habitat is None else habitat)["cover"])
    with suppress(InputError):  # it is raised when the stands get their curves
        words |= curve_ids(spec)
    return words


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
