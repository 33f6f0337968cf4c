"""Age floors: in each FMU, a least share of some selected forest must be at least a given age."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from caribou_game.landscape.habitat import forest_hectares
from caribou_game.landscape.schema import TABLES

#: The columns that say what a floor asks. Any other column selects sites.
RULE_COLUMNS = tuple(column.name for column in TABLES["age_floors"])
NO_AGE_FLOORS = pd.DataFrame({name: np.zeros(0) for name in RULE_COLUMNS})


class AgeFloor(NamedTuple):
    """One row of the table."""

    #: Its place in the table, from 1.
    number: int
    min_age: float
    min_share: float
    from_year: float
    #: By column of the sites, or ``fmu``, the value that a selected site has.
    selection: dict[str, str]

    @property
    def forest(self) -> str:
        """What it selects, in words."""
        conditions = " and ".join(f"{column} {value}" for column, value in self.selection.items())
        return f"the forest with {conditions}" if conditions else "the forest"

    def __str__(self) -> str:
        start = f" from year {self.from_year:g}" if self.from_year else ""
        asked = f"{100 * self.min_share:g}% of {self.forest} at least {self.min_age:g} years old{start}"
        return f"age floor {self.number} ({asked})"


def floors_in(table: pd.DataFrame) -> Iterator[AgeFloor]:
    """The floors of a checked table."""
    for number, row in enumerate(table.to_dict("records"), 1):
        selection = {str(name): value for name, value in row.items() if name not in RULE_COLUMNS and value != ""}
        yield AgeFloor(number, row["min_age"], row["min_share"], row["from_year"], selection)


def site_column(sites: pd.DataFrame, patches: pd.DataFrame, column: str) -> pd.Series:
    """By site, its value in a column that may select it, as text."""
    if column == "fmu":
        return sites["patch"].map(dict(zip(patches["patch"], patches["fmu"], strict=True)))
    return sites[column].astype(object).where(sites[column].notna(), "").astype(str).str.strip()


def selected_forest(floor: AgeFloor, sites: pd.DataFrame, patches: pd.DataFrame) -> np.ndarray:
    """By site, the hectares of its forest that a floor selects."""
    hectares = forest_hectares(sites)
    for column, value in floor.selection.items():
        hectares = hectares * (site_column(sites, patches, column) == value).to_numpy(bool)
    return hectares
