"""Give each stand what the model needs: FMU, age, curve, cover, harvestable share and prices."""

from __future__ import annotations

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import InputError, listing
from caribou_game.gis.reading.codes import find_column, respell
from caribou_game.gis.recipe.spec import Rule, Spec
from caribou_game.gis.stands.land import Land
from caribou_game.gis.stands.rules import numbers, refuse, texts
from caribou_game.gis.summary import Log

#: No stand is older. Larger numbers are years of origin, or codes for no data.
OLDEST = 1500
_FLAG_REMEDY = "Use 1 or 0, yes or no, or a share from 0 to 1; a recipe can map other codes"


def describe_stands(land: Land, spec: Spec, log: Log) -> gpd.GeoDataFrame:
    """The stands with the model's columns, in the rows of ``land``. Faults go to the log."""
    everywhere = np.ones(len(land.table), dtype=bool)
    stands = land.table[["geometry"]].assign(stand=land.table["#row"].astype(str), cover="", curve="")
    forest, share = everywhere, everywhere.astype(float)
    with log.collecting():
        if spec.stand:
            stands["stand"] = texts(land, "stand", spec.stand, everywhere, log)
    with log.collecting():
        if spec.forest:
            forest = _shares(land, "forest", spec.forest, everywhere, log) > 0
    with log.collecting():
        stands["age"] = age = _ages(land, spec, forest, log)
        forest = forest & ~np.isnan(age)
    with log.collecting():
        share = _harvestable(land, spec, forest, log)
    share = share * forest
    covers = _given_or_named(land, spec.cover, "cover")
    with log.collecting():
        stands["curve"] = curve = texts(land, "curve", spec.curve, share > 0 if covers else forest, log)
        if (bare := (share > 0) & (curve == "")).any():
            log.warn(f"With no yield curve, {land.describe(bare)} cannot be harvested.")
        share = share * ~bare
    with log.collecting():
        if covers:
            stands["cover"] = texts(land, "cover", covers, forest, log)
        else:
            stands["cover"] = stands["curve"]
            log.assume("No cover was given (--cover), so each stand's curve id stands for its cover.")
    for name, high, wanted in (
        ("price", np.inf, "the price per m3 at the mill"),
        ("regen_cost", np.inf, "the cost per hectare"),
        ("fire_rate", 1, "the share burnt each year, from 0 to 1"),
    ):
        with log.collecting():
            values = texts(land, name, getattr(spec, name), share > 0, log)
            refuse(land, (share > 0) & (values == ""), values, f"{name} is missing", f"Give {wanted}")
            stands[name] = np.nan_to_num(numbers(land, name, values, f"Give {wanted}", high))
    return stands.assign(forest=forest, harvestable=share)


def match_curves(land: Land, stands: gpd.GeoDataFrame, yields: pd.DataFrame, source: str, log: Log) -> None:
    """Spell the stands' curves as the yields do. Every harvestable stand must have one of them."""
    known = yields["curve"].unique()
    spelt = respell(stands["curve"].unique(), known)
    if changed := [f"{code} as {name}" for code, name in spelt.items() if code != name]:
        log.assume(f"Curve ids are read as {source} spells them: {listing(changed, 4)}.")
    cuttable = (stands["harvestable"] > 0) & (stands["curve"] != "")
    unknown = (cuttable & ~stands["curve"].isin(spelt)).to_numpy()
    remedy = f"Add it there, or map it in a recipe to one of {listing(known, 4)}"
    refuse(land, unknown, stands["curve"].to_numpy(dtype=object), f"curve '{{}}' is not in {source}", remedy)
    stands["curve"] = stands["curve"].replace(spelt)
    last_age = stands["curve"].map(yields.groupby("curve")["age"].max())
    if "age" in stands and (old := (stands["age"] > last_age).to_numpy()).any():
        log.assume(f"Past the end of its curve a stand keeps its last volume: {land.describe(old)} start there.")


def assign_fmus(land: Land, spec: Spec, log: Log) -> Land:
    """The land with an FMU in ``#fmu`` for every stand. Stands with none take the nearest, or are dropped."""
    if spec.fmus is not None:
        fmu = land.table["#fmu"].to_numpy(dtype=object, copy=True)
    elif rules := _given_or_named(land, spec.fmu, "fmu"):
        fmu = texts(land, "fmu", rules, np.ones(len(land.table), dtype=bool), log)
    else:
        log.assume("No FMUs were given (--fmu), so the whole range is one FMU, named 'all'.")
        return land.with_table(land.table.assign(**{"#fmu": "all"}))
    shapes, blank = land.table.geometry.to_numpy(), fmu == ""
    if blank.all():
        raise InputError(land.fault(blank, "fmu is blank", "Give a column that names the FMUs"))
    if blank.any() and (spec.no_fmu or ("drop" if spec.fmus else "nearest")) == "nearest":
        fmu[blank] = fmu[~blank][shapely.STRtree(shapes[~blank]).nearest(shapely.point_on_surface(shapes[blank]))]
        log.warn(f'With no FMU, {land.describe(blank)} joined the nearest; no_fmu = "drop" leaves them out.')
    elif blank.any():
        log.leave_out("in no FMU", shapely.area(shapes[blank]).sum())
        log.warn(f'With no FMU, {land.describe(blank)} were left out; no_fmu = "nearest" keeps them.')
    return land.with_table(land.table.assign(**{"#fmu": fmu})[fmu != ""])


def _given_or_named(land: Land, rules: Sequence[Rule], *names: str) -> Sequence[Rule]:
    """The recipe's rules, or else a column with one of the usual names."""
    column = find_column(land.table, *names)
    return rules or ([Rule(column=(column,))] if column else [])


def _shares(land: Land, name: str, rules: Sequence[Rule], needed: np.ndarray, log: Log) -> np.ndarray:
    share = numbers(land, name, texts(land, name, rules, needed, log), _FLAG_REMEDY, 1, flags=True)
    if (blank := needed & np.isnan(share)).any():
        log.assume(f"{name}: no, where no value is given, on {land.describe(blank)}.")
    return np.nan_to_num(share)


def _harvestable(land: Land, spec: Spec, forest: np.ndarray, log: Log) -> np.ndarray:
    if rules := _given_or_named(land, spec.harvestable, "harvestable", "thlb", "operable"):
        return _shares(land, "harvestable", rules, forest, log)
    log.assume("No harvestable column was given (--harvestable), so every stand with a curve may be cut.")
    return forest.astype(float)


def _ages(land: Land, spec: Spec, forest: np.ndarray, log: Log) -> np.ndarray:
    remedy = (
        "Give ages in years. For years of origin add --year with the plan's first year; "
        "a recipe can map age classes and skip no-data codes"
    )
    age = numbers(land, "age", texts(land, "age", spec.age, forest, log), remedy, OLDEST)
    if np.isnan(age).all():
        raise InputError(land.fault(np.isnan(age), "no forest has an age", "Check the age and forest columns"))
    if (blank := forest & np.isnan(age)).any():
        log.warn(
            f"With no age, {land.describe(blank)} count as not forest: no timber and no habitat. "
            "A recipe can give them an age."
        )
    return age
