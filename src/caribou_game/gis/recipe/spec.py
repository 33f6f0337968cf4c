"""The keys of a recipe, with their defaults. docs/recipe.md explains each."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from caribou_game.gis.recipe.parsing import (
    Parser,
    file,
    flag,
    key,
    named,
    number,
    of_type,
    one_of,
    scalar,
    several,
    table,
    text,
)

Scalar = str | float | bool
#: An attribute filter. It maps each column to patterns, of which the column's value must match at least one.
Where = Mapping[str, tuple[Scalar, ...]]

_where = named(several(scalar))
_crs = of_type((str, int), 'a code such as "EPSG:3161"')
_coordinate = number(-math.inf)


def _file_table(kind: type) -> Any:
    return table(kind, short=lambda _: "path")


@dataclass(frozen=True)
class Layer:
    """Shapes from a vector file, or from the cells of a raster."""

    path: Path = key(file)
    layer: str | None = key(text, None)
    crs: str | int | None = key(_crs, None)
    where: Where = key(_where, {})


@dataclass(frozen=True)
class NamedLayer(Layer):
    """Shapes that take their names from a column."""

    column: str | None = key(text, None)


@dataclass(frozen=True)
class BufferedLayer(Layer):
    """Shapes that may have a buffer of their own."""

    buffer_m: float | None = key(number(), None)


@dataclass(frozen=True)
class Lookup:
    """A table from codes to values."""

    path: Path = key(file)
    sheet: str | None = key(text, None)
    layer: str | None = key(text, None)
    code: str | None = key(text, None)
    value: str | None = key(text, None)


@dataclass(frozen=True)
class Raster:
    """A raster that gives the stands one column."""

    path: Path = key(file)
    lookup: Lookup | None = key(_file_table(Lookup), None)
    band: int | None = key(number(1, whole=True), None)
    crs: str | int | None = key(_crs, None)


@dataclass(frozen=True)
class Rule:
    """One way to derive a stand attribute. Each stand uses the first rule in a list that gives it a value."""

    column: tuple[str, ...] = key(several(text), ())
    value: Scalar | None = key(scalar, None)
    map: Mapping[str, Scalar] = key(named(scalar), {})
    lookup: Lookup | None = key(_file_table(Lookup), None)
    where: Where = key(_where, {})
    year: float | None = key(number(1000), None)


@dataclass(frozen=True)
class Yields:
    """A file of yield curves, and how to read it."""

    path: Path = key(file)
    sheet: str | None = key(text, None)
    curve: tuple[str, ...] = key(several(text), ())
    age: str | None = key(text, None)
    volume: str | None = key(text, None)
    themes: tuple[int, ...] = key(several(number(1, whole=True)), ())
    age_years: float | None = key(number(0.01), None)


_age_unit = one_of("periods", "years")


@dataclass(frozen=True)
class AgeUnits:
    """What the ages count in each part of a Woodstock model. A unit that is not given is judged from the ages."""

    yields: str | None = key(_age_unit, None)
    operability: str | None = key(_age_unit, None)
    transitions: str | None = key(_age_unit, None)


@dataclass(frozen=True)
class Woodstock:
    """A Woodstock model, and where the stands hold its themes."""

    path: Path = key(file)
    themes: tuple[str, ...] = key(several(text), ())
    age: str | None = key(text, None)
    age_years: float | None = key(number(0.01), None)
    volume: str | None = key(text, None)
    actions: tuple[str, ...] = key(several(text), ())
    age_units: AgeUnits = key(table(AgeUnits), AgeUnits())


@dataclass(frozen=True)
class Point:
    """A place, by default in the stands' CRS."""

    x: float = key(_coordinate)
    y: float = key(_coordinate)
    crs: str | int | None = key(_crs, None)


@dataclass(frozen=True)
class Mill(Point):
    """A mill. If it lists no FMUs, it serves every FMU that no other mill lists."""

    fmus: tuple[Scalar, ...] = key(several(scalar), ())


@dataclass(frozen=True)
class Costs:
    """Harvest and hauling costs. The first five defaults are from section 2.9 of the paper; the rest are assumed."""

    harvest: float = key(number(), 15.0)
    overhead: float = key(number(), 4.0)
    truck_per_hour: float = key(number(), 90.0)
    load_m3: float = key(number(0.01), 40.0)
    wait_hours: float = key(number(), 1.0)
    road_kmh: float = key(number(0.01), 60.0)
    off_road_kmh: float = key(number(0.01), 20.0)
    haul_km: float = key(number(), 100.0)


def _rule(parser: Parser, name: str, value: Any) -> Any:
    rule = table(Rule, short=lambda bare: "column" if isinstance(bare, str) else "value")(parser, name, value)
    if isinstance(value, Mapping):
        if (value.get("column", []) != []) == ("value" in value):
            parser.fault(f"{name} must have a column or a value", "Give exactly one of the two")
        elif "value" in value and ("map" in value or "lookup" in value):
            parser.fault(f"{name} has a value and a mapping", "Give the column whose codes are mapped")
        if "year" in value and not re.search(r"(^|\.)(age|from_year|until_year)(\[\d+\])?$", name):
            parser.fault(f"{name} has a year, which only age, from_year and until_year can use", "Remove it")
    return rule


def _place(parser: Parser, name: str, value: Any) -> Any:
    return str(value) if isinstance(value, str | int) else table(Point)(parser, name, value)


_rules = several(_rule)


@dataclass(frozen=True)
class DatedLayer(Layer):
    """Shapes that may count only between two years of the plan."""

    from_year: tuple[Rule, ...] = key(_rules, ())
    until_year: tuple[Rule, ...] = key(_rules, ())


@dataclass(frozen=True)
class RestorableLayer(BufferedLayer):
    """Shapes that may have a cost of restoration, for each km of line or ha of polygon."""

    restore_cost: tuple[Rule, ...] = key(_rules, ())
    restore_unit: str | None = key(text, None)


@dataclass(frozen=True)
class PermanentRoads(RestorableLayer, DatedLayer):
    """Roads that do not recover by themselves."""


@dataclass(frozen=True)
class AgedLayer(DatedLayer):
    """Shapes of cuts or fires, with their ages when the plan starts."""

    age: tuple[Rule, ...] = key(_rules, ())


@dataclass(frozen=True)
class Disturbance(RestorableLayer, AgedLayer):
    """Human disturbance, which is permanent unless it has an age."""


@dataclass(frozen=True)
class Spec:
    """A checked recipe."""

    yields: Yields | None = key(_file_table(Yields), None)
    age: tuple[Rule, ...] = key(_rules, ())
    curve: tuple[Rule, ...] = key(_rules, ())
    regen_curve: tuple[Rule, ...] = key(_rules, ())
    operability: Path | None = key(file, None)
    harvest_periods: tuple[Rule, ...] = key(_rules, ())
    woodstock: Woodstock | None = key(_file_table(Woodstock), None)

    stands: tuple[Layer, ...] = key(several(_file_table(Layer)), ())
    rasters: Mapping[str, Raster] = key(named(_file_table(Raster)), {})
    crs: str | int | None = key(_crs, None)
    range: Layer | None = key(_file_table(Layer), None)

    stand: tuple[Rule, ...] = key(_rules, ())
    forest: tuple[Rule, ...] = key(_rules, ())
    harvestable: tuple[Rule, ...] = key(_rules, ())
    cover: tuple[Rule, ...] = key(_rules, ())
    origin: tuple[Rule, ...] = key(_rules, ())
    habitat: Path | None = key(file, None)
    age_floors: Path | None = key(file, None)
    price: tuple[Rule, ...] = key(_rules, (Rule(value=55),))
    regen_cost: tuple[Rule, ...] = key(_rules, (Rule(value=900),))
    fire_rate: tuple[Rule, ...] = key(_rules, (Rule(value=0),))

    fmu: tuple[Rule, ...] = key(_rules, ())
    fmus: NamedLayer | None = key(_file_table(NamedLayer), None)
    no_fmu: str | None = key(one_of("nearest", "drop"), None)

    patches: NamedLayer | None = key(_file_table(NamedLayer), None)
    patch_ha: float = key(number(1), 6125.0)
    sliver_share: float = key(number(0, 1), 0.2)
    site_ha: float | None = key(number(1), None)
    bridge_m: float = key(number(), 0.0)
    planar: bool = key(flag, True)
    parks: tuple[Layer, ...] = key(several(_file_table(Layer)), ())
    park_share: float = key(number(0, 1), 0.5)

    roads: tuple[Layer, ...] = key(several(_file_table(Layer)), ())
    permanent_roads: tuple[PermanentRoads, ...] | None = key(several(_file_table(PermanentRoads)), None)
    disturbances: tuple[Disturbance, ...] = key(several(_file_table(Disturbance)), ())
    fires: tuple[AgedLayer, ...] = key(several(_file_table(AgedLayer)), ())
    road_buffer_m: float = key(number(), 2000.0)
    disturbance_buffer_m: float = key(number(), 500.0)
    mills: tuple[Mill, ...] = key(several(table(Mill)), ())
    costs: Costs = key(table(Costs), Costs())
    entries: tuple[str | Point, ...] | None = key(several(_place), None)
    anchors: tuple[str | Point, ...] | None = key(several(_place), None)

    settings: Mapping[str, Any] = key(of_type(Mapping, "a [settings] table"), {})
    synthetic: bool = key(flag, False)
    assumed: tuple[str, ...] = key(several(text), ())

    @property
    def rules(self) -> list[Rule]:
        """All the rules that give stands a value."""
        lists = (value for value in vars(self).values() if isinstance(value, tuple))
        return [rule for rules in lists for rule in rules if isinstance(rule, Rule)]

    @property
    def columns(self) -> list[str]:
        """The stands' columns that the recipe names."""
        themes = self.woodstock.themes if self.woodstock else ()
        return [*themes, *(name for rule in self.rules for name in (*rule.column, *rule.where))]
