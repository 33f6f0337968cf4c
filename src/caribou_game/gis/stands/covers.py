"""Match the stands' cover types with the table of ages at which each becomes caribou habitat."""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd
import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.gis.codes import match_spelling
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.rules import refuse_values
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.landscape.assumptions import FALLBACK_COVER, NO_HABITAT, stand_in_habitat
from caribou_game.landscape.habitat import default_habitat_ages
from caribou_game.landscape.schema import TABLES
from caribou_game.landscape.validation import check_tables
from caribou_game.tables.reading import read_table


def read_habitat(path: Path) -> pd.DataFrame:
    """The user's checked table of habitat ages."""
    tables, faults = check_tables({"habitat": read_table(path, TABLES["habitat"])})
    if faults:
        raise InputError(faults)
    return tables["habitat"]


def match_covers(land: StandLayer, stands: gpd.GeoDataFrame, own: pd.DataFrame | None, log: Log) -> pd.DataFrame:
    """Spell the stands' cover types as in the habitat table, and return that table with a row for each type."""
    ages = (default_habitat_ages() if own is None else own).set_index("cover")
    forest = stands["forest"].to_numpy()
    if (blank := forest & (stands["cover"] == "").to_numpy()).any():
        log.warn(
            f"With no cover, {land.describe(blank)} count as '{NO_HABITAT}'.",
            Topic.HABITAT,
            f"With no cover type, {in_hectares(stands.area[blank].sum())} of forest count as no habitat.",
        )
    covers = stands["cover"][forest & ~blank].unique()
    spelt = match_spelling(covers, ages.index)
    unknown = [cover for cover in covers if cover not in spelt]
    lacking = forest & stands["cover"].isin(unknown).to_numpy()
    if own is not None:
        remedy = "Add a row for it there, with blank ages if it is never habitat; --cover names the column"
        values = stands["cover"].to_numpy(dtype=object)
        refuse_values(land, lacking, values, "cover '{}' is not in the habitat table", remedy)
    stands["cover"] = stands["cover"].replace(spelt).mask(blank, NO_HABITAT)
    table = ages.reindex(list(dict.fromkeys([*ages.index, *unknown, *[NO_HABITAT] * int(blank.any())])))
    remedy = "Edit habitat.csv in the landscape, give --habitat, or map covers in a recipe."
    if own is not None:
        log.assume("Habitat ages are those of the habitat table given.")
    elif not unknown:
        log.assume("Habitat ages are those of Table 3 in the paper (doi:10.3390/f12060809).")
    elif set(spelt.values()) - {NO_HABITAT}:
        log.warn(
            f"Covers that are not in the paper's Table 3 ({listing(unknown)}) are never habitat: "
            f"{land.describe(lacking)}. {remedy}",
            Topic.HABITAT,
            f"The import did not recognise the cover of {in_hectares(stands.area[lacking].sum())} of forest "
            f"({listing(unknown, 3)}), and took it as no habitat.",
        )
    else:
        table.loc[unknown] = ages.loc[FALLBACK_COVER].to_numpy()
        log.warn(
            f"No cover ({listing(unknown, 4)}) is in the paper's Table 3. As a stand-in, all forest is "
            f"habitat from age {ages.loc[FALLBACK_COVER].min():g}, like {FALLBACK_COVER}. {remedy}",
            Topic.HABITAT,
            stand_in_habitat(),
        )
    return table.reset_index()
