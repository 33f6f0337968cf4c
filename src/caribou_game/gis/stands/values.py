"""Give each stand what the model needs: FMU, age, curve, cover, harvestable share, prices and fire rate."""

from __future__ import annotations

import re
from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.errors import InputError, listing
from caribou_game.gis.codes import column_names, find_column, is_missing, match_spelling
from caribou_game.gis.recipe.spec import Rule, Spec
from caribou_game.gis.stands.land import DEFAULT_COLUMNS, StandLayer
from caribou_game.gis.stands.rules import ages, apply_rules, as_amount, numbers, refuse_values
from caribou_game.gis.stands.themes import ages_in_periods
from caribou_game.gis.stands.yield_tables import YieldTables, assign_curves, note_old_stands
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.landscape.periods import parse_periods
from caribou_game.landscape.schema import ORIGINS, UNKNOWN_ORIGINS
from caribou_game.tables.columns import MISSING
from caribou_game.tables.headers import name_key, resembles

#: A forest in which no stand is older probably has its ages in periods or classes.
FEW_PERIODS = 35
_FLAG_REMEDY = "Use 1 or 0, yes or no, or a share from 0 to 1; a recipe can map other codes"
#: Recipe keys that have no default column.
_UNREAD_KEYS = ("price", "regen_cost", "fire_rate", "regen_curve", "harvest_periods")


def describe_stands(land: StandLayer, spec: Spec, log: Log) -> tuple[gpd.GeoDataFrame, YieldTables | None]:
    """Derive the model's attributes for each stand of ``land``, and read the yield tables. Errors go to the log."""
    everywhere = np.ones(len(land.table), dtype=bool)
    stands = land.table[["geometry"]].assign(stand=land.table["#row"].astype(str), cover="", curve="")
    forest, share, yield_tables = everywhere, everywhere.astype(float), None
    _warn_of_unread_columns(land, spec, log)
    with log.collecting():
        if spec.stand:
            stands["stand"] = apply_rules(land, "stand", spec.stand, everywhere, log)
    with log.collecting():
        if spec.forest:
            forest = _shares(land, "forest", spec.forest, everywhere, log) > 0
    with log.collecting():
        stands["age"] = age = _ages(land, spec, forest, log)
        forest = forest & ~np.isnan(age)
    with log.collecting():
        share = _harvestable(land, spec, forest, log)
    stands["forest"], stands["harvestable"] = forest, share * forest
    covers = _rules_or_default_column(land, spec, "cover")
    with log.collecting():
        yield_tables = assign_curves(land, stands, forest & (share > 0) if covers else forest, spec, log)
        note_old_stands(land, stands, yield_tables.yields, log)
    with log.collecting():
        if covers:
            stands["cover"] = apply_rules(land, "cover", covers, forest, log)
        else:
            stands["cover"] = stands["curve"]
            log.assume("No cover was given (--cover), so each stand's curve id stands for its cover.")
    cuttable = stands["harvestable"].to_numpy() > 0
    for name, wanted in (("price", "the price per m3 at the mill"), ("regen_cost", "the cost per hectare")):
        with log.collecting():
            values = apply_rules(land, name, getattr(spec, name), cuttable, log, detect_nodata=name == "price")
            refuse_values(land, cuttable & (values == ""), values, f"{name} is missing", f"Give {wanted}")
            stands[name] = np.nan_to_num(numbers(land, name, values, f"Give {wanted}"))
    with log.collecting():
        stands["fire_rate"] = _fire_rates(land, spec, forest, cuttable, log)
    with log.collecting():
        if spec.origin:
            stands["origin"] = _origins(land, spec, forest, log)
    with log.collecting():
        if spec.harvest_periods:
            stands["harvest_periods"] = _harvest_periods(land, spec, cuttable, log)
    return stands, yield_tables


def assign_fmus(land: StandLayer, spec: Spec, log: Log) -> StandLayer:
    """The land with an FMU in ``#fmu`` for every stand. Stands with none take the nearest, or are dropped."""
    if spec.fmus is not None:
        fmu = land.table["#fmu"].to_numpy(dtype=object, copy=True)
    elif rules := _rules_or_default_column(land, spec, "fmu"):
        fmu = apply_rules(land, "fmu", rules, np.ones(len(land.table), dtype=bool), log)
    else:
        log.assume("No FMUs were given (--fmu), so the whole range is one FMU, named 'all'.")
        return land.with_table(land.table.assign(**{"#fmu": "all"}))
    shapes, blank = land.table.geometry.to_numpy(), fmu == ""
    for name in filter(is_missing, set(fmu)):
        log.warn(f"'{name}' may mean a blank, but is read as the name of an FMU: {land.describe(fmu == name)}.")
    if blank.all():
        raise InputError(land.fault(blank, "fmu is blank", "Give a column that names the FMUs"))
    if blank.any() and (spec.no_fmu or ("drop" if spec.fmus else "nearest")) == "nearest":
        fmu[blank] = fmu[~blank][shapely.STRtree(shapes[~blank]).nearest(shapely.point_on_surface(shapes[blank]))]
        log.warn(f'With no FMU, {land.describe(blank)} joined the nearest; no_fmu = "drop" leaves them out.')
    elif blank.any():
        log.leave_out("in no FMU", shapely.area(shapes[blank]).sum())
        log.warn(
            f'With no FMU, {land.describe(blank)} were left out; no_fmu = "nearest" keeps them.',
            Topic.LAND,
            f"With no FMU, {in_hectares(shapely.area(shapes[blank]).sum())} were left out of the landscape.",
        )
    return land.with_table(land.table.assign(**{"#fmu": fmu})[fmu != ""])


def _rules_or_default_column(land: StandLayer, spec: Spec, name: str) -> Sequence[Rule]:
    """The recipe's rules for a key, or else a column with one of its usual names."""
    column = find_column(land.table, *DEFAULT_COLUMNS[name])
    return getattr(spec, name) or ([Rule(column=(column,))] if column else [])


def _warn_of_unread_columns(land: StandLayer, spec: Spec, log: Log) -> None:
    """Point out columns that look meant for a key which is left at its default."""
    columns = column_names(land.table)
    used = match_spelling(spec.columns, columns).values()
    supplied_elsewhere = {"fmu"} if spec.fmus else set()
    supplied_elsewhere |= {"harvestable", "regen_curve"} if spec.woodstock else set()
    for key, usual in (DEFAULT_COLUMNS | {key: (key,) for key in _UNREAD_KEYS}).items():
        if key in supplied_elsewhere or getattr(spec, key) is not getattr(Spec(), key):
            continue
        read = find_column(land.table, *usual) if key in DEFAULT_COLUMNS else None
        alike = [c for c in columns if c not in (*used, read) and any(_looks_like(c, name) for name in usual)]
        if unread := [column for column in alike if read is None or match_spelling([column], usual)]:
            log.warn(
                f"{land.source}: {listing(unread)} is not read, though it may hold {key}, which "
                f"{f'comes from {read}' if read else 'keeps its default'} on all {in_hectares(land.table.area.sum())}. "
                f'To use it, set {key} = "{unread[0]}" in a recipe.'
            )


def _looks_like(column: str, name: str) -> bool:
    """Return whether a column's name is a misspelling of ``name``, or is ``name`` plus a word, as in THLB_FACT."""
    words = [word for word in re.split(r"[\W_\d]+", column.casefold()) if word]
    fillers = {name + word for word in ("", "id", "name", "code", "no", "type")}
    return resembles(column, name) or name_key(column) in fillers or words[:1] == [name]


def _shares(land: StandLayer, name: str, rules: Sequence[Rule], needed: np.ndarray, log: Log) -> np.ndarray:
    share = numbers(
        land, name, apply_rules(land, name, rules, needed, log, detect_nodata=True), _FLAG_REMEDY, 1, flags=True
    )
    if (blank := needed & np.isnan(share)).any():
        log.assume(f"{name}: no, where no value is given, on {land.describe(blank)}.")
    return np.nan_to_num(share)


def _harvestable(land: StandLayer, spec: Spec, forest: np.ndarray, log: Log) -> np.ndarray:
    if rules := _rules_or_default_column(land, spec, "harvestable"):
        return _shares(land, "harvestable", rules, forest, log)
    log.assume("No harvestable column was given (--harvestable), so every stand with a curve may be cut.")
    log.disclose(Topic.TIMBER, "The data does not say what is harvestable, so any stand with a yield curve may be cut.")
    return forest.astype(float)


def _ages(land: StandLayer, spec: Spec, forest: np.ndarray, log: Log) -> np.ndarray:
    if spec.age or spec.woodstock is None:
        age = ages(land, "age", spec.age, forest, log)
    else:
        age = ages_in_periods(land, spec.woodstock, forest, log)
    if np.isnan(age).all():
        raise InputError(land.fault(np.isnan(age), "no forest has an age", "Check the age and forest columns"))
    if (blank := forest & np.isnan(age)).any():
        log.warn(
            f"With no age, {land.describe(blank)} count as not forest: no timber and no habitat. "
            "A recipe can give them an age.",
            Topic.LAND,
            f"With no age, {in_hectares(land.table.area[blank].sum())} count as not forest: no timber and no habitat.",
        )
    if np.nanmax(age) <= FEW_PERIODS and any(rule.column and not rule.year for rule in spec.age):
        log.warn(
            f"{land.source}: no stand is older than {np.nanmax(age):g} years. If the ages count periods or classes, "
            + ("name their column as woodstock.age in place of age." if spec.woodstock else "map them in a recipe."),
            Topic.TIMBER,
            f"No stand is older than {np.nanmax(age):g} years, so the ages may count periods or classes.",
        )
    return age


def _fire_rates(land: StandLayer, spec: Spec, forest: np.ndarray, cuttable: np.ndarray, log: Log) -> np.ndarray:
    """Return each stand's fire rate. All forest burns, whether or not it may be cut.

    Inventories often describe only the harvestable land in full. So a rate that is blank, unmapped or invalid is an
    error there, whereas other forest then gets 0 and a warning.
    """
    remedy = "Give the share burnt each year, from 0 to 1"
    closed = forest & ~cuttable
    given = apply_rules(land, "fire_rate", spec.fire_rate, forest, log, optional=closed)
    refuse_values(land, cuttable & (given == ""), given, "fire_rate is missing", remedy)
    invalid = closed & np.isin(given, [text for text in set(given) - {""} if not 0 <= as_amount(text, share=True) <= 1])
    rate = numbers(land, "fire_rate", np.where(invalid, "", given), remedy, 1)
    if (unknown := closed & np.isnan(rate)).any():
        found = ["blank or unmapped"] if (unknown & ~invalid).any() else []
        found += [f"'{text}'" for text in dict.fromkeys(given[invalid])]
        brief = (
            f"With no valid fire_rate, {in_hectares(land.table.area[unknown].sum())} of forest that may not be cut "
            "never burn, so the undisturbed share may be too high."
        )
        log.assume(brief)
        log.warn(
            f"{land.source}: fire_rate is {listing(found, 5)} on forest that may not be cut, in "
            f"{land.describe(unknown)}. That forest never burns, so the undisturbed share may be too high. "
            f"{remedy}. A recipe can map other codes, and fill blanks with a last rule that has only a value.",
            Topic.DISTURBANCE,
            brief,
        )
    return np.nan_to_num(rate)


def _origins(land: StandLayer, spec: Spec, forest: np.ndarray, log: Log) -> np.ndarray:
    given = apply_rules(land, "origin", spec.origin, forest, log)
    origin = np.array([text.casefold() for text in given], dtype=object)
    origin[np.isin(origin, [*UNKNOWN_ORIGINS, *MISSING])] = ""
    refuse_values(land, ~np.isin(origin, ["", *ORIGINS]), given, "origin is '{}'", "Map it to cut, fire or unknown")
    return origin


def _harvest_periods(land: StandLayer, spec: Spec, cuttable: np.ndarray, log: Log) -> np.ndarray:
    given = apply_rules(land, "harvest_periods", spec.harvest_periods, cuttable, log)
    wrong = [text for text in set(given) if parse_periods(text) is None]
    refuse_values(land, np.isin(given, wrong), given, "harvest_periods is '{}'", "List periods from 1, as in 1-2;9-10")
    return given
