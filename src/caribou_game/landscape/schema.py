"""The columns of a landscape's tables: each one's kind, default, range and meaning."""

from __future__ import annotations

import math
from collections.abc import Iterable

from caribou_game.tables.columns import Column

#: The patches' amounts for another species are in the column with this prefix and its name.
SPECIES_PREFIX = "habitat_"
HABITAT_CLASSES = ("useable", "preferred", "refuge")

TABLES: dict[str, tuple[Column, ...]] = {
    "patches": (
        Column("patch", "text", "the patch's id", aliases=("id", "puid")),
        Column("fmu", "text", "its forest management unit"),
        Column("area_ha", "number", "its area in hectares"),
        Column("road_entry", "flag", "1 where a road enters the range", False, 0, blank=True),
        Column("anchor", "flag", "1 where its company must protect", False, 0, blank=True),
        Column("road_factor", "number", "its share away from permanent roads", False, 1.0, high=1),
        Column("lock", "text", "protected, open or blank", False, "", blank=True),
        Column("habitat", "number", "its habitat, used as given", False, family=SPECIES_PREFIX),
        Column("x", "number", "its centre's easting", False, low=-math.inf, aliases=("xloc",)),
        Column("y", "number", "its centre's northing", False, low=-math.inf, aliases=("yloc",)),
    ),
    "edges": (
        Column("patch_a", "text", "a patch", aliases=("id1",)),
        Column("patch_b", "text", "its neighbour", aliases=("id2",)),
        Column("border_km", "number", "the length of their common border", False, aliases=("boundary",)),
    ),
    "sites": (
        Column("site", "text", "the site's id"),
        Column("patch", "text", "the patch that holds it"),
        Column("area_ha", "number", "its harvestable area in hectares"),
        Column("age", "number", "its age in years"),
        Column("cover", "text", "its cover type"),
        Column(
            "net_price", "number", "the price per m3 after harvest and hauling", low=-math.inf, needed_with="area_ha"
        ),
        Column("regen_cost", "number", "the cost per hectare of regeneration", needed_with="area_ha"),
        Column("habitat_area_ha", "number", "its habitat area in hectares", False, like="area_ha"),
        Column("curve", "text", "its yield curve", False, like="cover", blank=True),
        Column("intactness", "number", "its share away from disturbance", False, 1.0, high=1),
        Column("fire_rate", "number", "its share burnt each year", False, 0.0, high=1),
    ),
    "yields": (
        Column("curve", "text", "the curve's id"),
        Column("age", "number", "an age in years"),
        Column("volume", "number", "the volume at that age in m3/ha"),
    ),
    "habitat": (
        Column("cover", "text", "a cover type"),
        *(Column(name, "number", f"the youngest {name} age", blank=True) for name in HABITAT_CLASSES),
    ),
    "operability": (
        Column("curve", "text", "a yield curve"),
        Column("min_age", "number", "the youngest age at which its stands may be cut"),
        Column("max_age", "number", "the oldest such age", False, math.inf, blank=True),
    ),
    "age_floors": (
        Column("min_age", "number", "the age that the forest must have reached"),
        Column("min_share", "number", "the least share of the selected forest that is so old", high=1),
        Column("from_year", "number", "the year of the plan from which that holds", False, 0.0, blank=True),
    ),
}
#: Optional columns whose names users may have given to columns of their own, which must stay readable.
SHARED_NAMES: dict[str, tuple[Column, ...]] = {
    "patches": (Column("harvest_periods", "text", "the periods in which it may be cut", False, tentative=True),),
    "sites": (
        Column("regen_curve", "text", "its yield curve after a cut", False, tentative=True),
        Column("origin", "text", "what started its stand: cut, fire, or unknown or blank", False, tentative=True),
        Column("no_cut_years", "text", "the years of the plan in which it may not be cut", False, tentative=True),
        Column("x", "number", "its centre's easting in metres", False, tentative=True),
        Column("y", "number", "its centre's northing in metres", False, tentative=True),
    ),
}
ORIGINS = ("cut", "fire")
#: The ways to say, in lower case, that a stand's origin is not known. Each is read as a blank.
UNKNOWN_ORIGINS = ("unknown", "unk", "not known", "undetermined", "inconnu", "inconnue", "none", "?", "-")


def species_columns(species: Iterable[str]) -> tuple[Column, ...]:
    """The columns that the patches need for other species."""
    return tuple(Column(SPECIES_PREFIX + name, "number", f"its habitat for {name}") for name in species)
