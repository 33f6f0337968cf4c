"""Check the table of age floors against the sites that its rows select."""

from __future__ import annotations

import pandas as pd

from caribou_game.errors import Fault, suggestion
from caribou_game.landscape.age_floors import RULE_COLUMNS, floors_in, selected_forest, site_column
from caribou_game.landscape.validation.cells import CheckedTable, cell_texts

#: A ``from_year`` above this is taken for a year of the calendar.
_LATEST_PLAN_YEAR = 1000


def check_age_floors(table: CheckedTable, sites: CheckedTable, patches: CheckedTable) -> None:
    """Check each row, and spell its selecting columns and values as the sites do."""
    if not table.has(*RULE_COLUMNS):
        return
    year = table.data["from_year"] = table.data["from_year"].fillna(0.0)
    table.flag(year > _LATEST_PLAN_YEAR, lambda at: f"from_year is {year[at]:g}", "Count years from the plan's start")
    if not (sites.has("patch", "area_ha", "habitat_area_ha") and patches.has("patch", "fmu")):
        return
    faults_before = len(table.faults)
    for given in [name for name in table.data if name not in RULE_COLUMNS]:
        values = cell_texts(table.data.pop(given))
        column = "fmu" if str(given).casefold() == "fmu" else sites.header(given)
        if column is not None:
            table.data[column] = _as_the_sites_spell(
                table, column, values, site_column(sites.data, patches.data, column)
            )
        elif values.any():
            problem = f"the column '{given}' selects sites, but {sites.source} has no such column"
            remedy = suggestion(str(given), [*RULE_COLUMNS, "fmu", *map(str, sites.data.columns)])
            table.faults.append(Fault(table.source, problem, f"{remedy}, or else remove it"))
    if len(table.faults) == faults_before:
        floors = list(floors_in(table.data))
        is_empty = pd.Series([not selected_forest(floor, sites.data, patches.data).any() for floor in floors])
        table.flag(is_empty, lambda at: f"no site holds {floors[at].forest}", "Select other sites, or remove the row")


def _as_the_sites_spell(table: CheckedTable, column: str, values: pd.Series, of_sites: pd.Series) -> pd.Series:
    """The values of a selecting column. A number matches however it is written, as a spreadsheet turns 07 into 7."""
    known = pd.Series(of_sites.dropna().unique())
    numbers = pd.to_numeric(known, errors="coerce")

    def spelt(value: str) -> str:
        alike = known[numbers == pd.to_numeric(value, errors="coerce")]
        return str(alike.iloc[0]) if len(alike) == 1 and not (known == value).any() else value

    values = values.map(spelt).astype(str)
    table.flag(
        (values != "") & ~values.isin(known),
        lambda at: f"no site has the {column} '{values[at]}'",
        lambda at: suggestion(values[at], known.tolist()) + ", or leave it blank to select all",
    )
    return values
