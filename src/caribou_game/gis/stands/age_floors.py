"""Read a recipe's age floors, and name the stands' columns that they need in ``sites.csv``."""

from __future__ import annotations

import pandas as pd

from caribou_game.gis.recipe.spec import Spec
from caribou_game.landscape.age_floors import RULE_COLUMNS
from caribou_game.landscape.schema import SHARED_NAMES, TABLES
from caribou_game.tables.headers import name_key
from caribou_game.tables.reading import read_table

#: Marks a stand's own column while the sites are made, so that it cannot clash with the import's columns.
CARRIED = "#carried "


def read_age_floors(spec: Spec) -> pd.DataFrame | None:
    """The table as it is given. The landscape checks it, once the sites exist."""
    return None if spec.age_floors is None else read_table(spec.age_floors, TABLES["age_floors"])


def carried_columns(floors: pd.DataFrame | None) -> list[str]:
    """The columns that select forest, and that the import does not write anyway."""
    written = [*RULE_COLUMNS, "fmu", *(column.name for column in (*TABLES["sites"], *SHARED_NAMES["sites"]))]
    names = [] if floors is None else [str(name) for name in floors if (floors[name].fillna("") != "").any()]
    return [name for name in names if name_key(name) not in map(name_key, written)]
