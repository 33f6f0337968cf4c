"""Columns that would be ignored, though their names suggest that they were meant to count."""

from __future__ import annotations

import re
from collections.abc import Mapping

from caribou_game.errors import Fault
from caribou_game.landscape.schema import SHARED_NAMES, SPECIES_PREFIX, TABLES
from caribou_game.landscape.validation.cells import CheckedTable
from caribou_game.tables.columns import Column
from caribou_game.tables.headers import name_key, resembles

#: By optional column, what other names for the same thing tend to hold, as a pattern for their ``name_key``.
_KINDRED = {
    "road_entry": r"entry|entries|entrance|accesspoint|^roadaccess$",
    "anchor": r"anchor",
    "road_factor": r"road.*fact",
    "lock": r"(?<![bcf])(?<!hem)lock|^(is)?(protected|reserved?|park|status)$",
    "habitat": r"^(caribou.*hab|hab(itat)?(caribou|score|value|index|amount|quality)?$)",
    "border_km": r"border|bound|length|perim",
    "habitat_area_ha": r"^hab.*(area|ha)",
    "curve": r"curve|^yield",
    "intactness": r"intact",
    "fire_rate": r"(fire|burn).*(rate|prob|cycle|risk|interval)",
    "max_age": r"max|upper|oldest",
    "harvest_periods": r"(harv|cut|open|allow).*period|^periods?$",
    "regen_curve": r"(regen|regrow|future|managed|next|post).*(curve|yield)|(curve|yield).*(regen|after)",
    "origin": r"^(stand)?origin(e|type)?$|^dist.*type",
    "x": r"^(easting|lon|long|longitude|(point|coord|centroid|centre|center)x|x(coord|loc|m|utm))$",
}
#: Slips for these columns are never refused. An import writes the last, and the rest bear only on maps and on
#: the range's condition.
_HARMLESS = ("origin", "x", "y", "no_cut_years")


def find_near_misses(tables: Mapping[str, CheckedTable], own: Mapping[str, bool]) -> list[str]:
    """Refuse or warn of each column that seems misspelt or misplaced. Return those that ``own`` lets pass."""
    wanted = {name: TABLES[name] + SHARED_NAMES.get(name, ()) for name in tables}
    idle = {name: [c for c in wanted[name] if _is_unused(table, c)] for name, table in tables.items()}
    excused = []
    for name, table in tables.items():
        known = {name_key(column.name) for column in wanted[name]}
        for header in (header for header in table.data.columns if name_key(header) not in known):
            if column := next((c for c in idle[name] if _is_slip(header, c)), None):
                if table.was_given(column.name) or column.name in _HARMLESS:
                    table.warnings.append(_ignored(table, header, column, "is"))
                elif own.get(column.name):
                    table.warnings.append(_ignored(table, header, column, "is"))
                    excused.append(column.name)
                else:
                    table.faults.append(_ignored(table, header, column, "would be"))
            elif column := next((c for c in reversed(idle[name]) if _is_kindred(header, c)), None):
                table.warnings.append(_ignored(table, header, column, "is"))
            elif home := _home(header, idle):
                problem = f"the column '{header}' is ignored here"
                table.warnings.append(Fault(table.source, problem, f"To count, it must be in {tables[home].source}"))
    return excused


def _is_unused(table: CheckedTable, column: Column) -> bool:
    """Whether an optional column is absent, or holds only its default as in a template."""
    if column.required or not table.was_given(column.name):
        return not column.required
    if not table.has(column.name, column.like or column.name):
        return False
    default = table.data[column.like] if column.like else column.default
    return default is not None and bool((table.data[column.name] == default).all())


def _is_slip(header: str, column: Column) -> bool:
    species = column.name == "habitat" and header.lower().startswith(SPECIES_PREFIX)
    return resembles(header, column.name) and not species


def _is_kindred(header: str, column: Column) -> bool:
    return column.name in _KINDRED and bool(re.search(_KINDRED[column.name], name_key(header)))


def _home(header: str, idle: Mapping[str, list[Column]]) -> str | None:
    """The table that lacks the column which ``header`` names."""
    key = name_key(header)
    homes = (name for name, columns in idle.items() for c in columns if name_key(c.name) == key)
    return None if key in ("x", "y", "curve") else next(homes, None)


def _ignored(table: CheckedTable, header: str, column: Column, verb: str) -> Fault:
    problem = f"the column '{header}' {verb} ignored, but looks like '{column.name}'"
    action = "Move its values to" if table.was_given(column.name) else "Name it"
    remedy = f"{action} '{column.name}' if it holds {column.meaning}, or else name it something less alike"
    return Fault(table.source, problem, remedy)
