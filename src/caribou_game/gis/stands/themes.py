"""Link stands to a Woodstock model through their theme columns, and convert their ages from periods to years."""

from __future__ import annotations

import math

import geopandas as gpd
import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.codes import column_names, column_text, find_column, match_spelling
from caribou_game.gis.recipe.spec import Rule, Spec, Woodstock
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.rules import ages, refuse_values
from caribou_game.gis.summary import Log, Topic
from caribou_game.gis.woodstock.age_units import FEW_YEARS, OLD_FOREST, OLDEST_CURVE, PERIOD_YEARS
from caribou_game.gis.woodstock.model import HARVEST_PERIODS_HINT, Model
from caribou_game.gis.woodstock.strata import Strata
from caribou_game.gis.woodstock.themes import Stratum
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.validation import check_tables

_UNITS_IN_DOUBT = "It is unclear whether the stands' ages and the Woodstock model count years or periods."
#: Stands in ``woodstock.themes`` for a theme that has no column.
_NO_COLUMN = "?"
_STAND_UNITS = 'If it holds years, give --age AGE. If it holds periods, say so with woodstock.age = "AGE"'


def ages_in_periods(land: StandLayer, spec: Woodstock, forest: np.ndarray, log: Log) -> np.ndarray:
    """Return each stand's age in years, from a column that gives it in periods.

    If the recipe names no column and most stands would be impossibly old, the column AGE is read as years.
    """
    years = spec.age_years or PERIOD_YEARS
    age = _written_ages(land, spec, forest, log)
    if spec.age is None and (old := years * age > OLDEST_CURVE).any():
        problem = f"AGE reaches {np.nanmax(age):g}, which is too old for periods of {years:g} years"
        if years <= 1 or years * np.nanmedian(age) <= OLDEST_CURVE:
            raise InputError(land.fault(old, problem, _STAND_UNITS))
        log.warn(f"{land.source}: {problem}, so it is read as years. {_STAND_UNITS}.", Topic.TIMBER, _UNITS_IN_DOUBT)
        return age
    return years * age


def _written_ages(land: StandLayer, spec: Woodstock, forest: np.ndarray, log: Log) -> np.ndarray:
    return ages(land, "age in periods", [Rule(column=(spec.age or "AGE",))], forest, log)


def _check_stand_ages(
    land: StandLayer, stands: gpd.GeoDataFrame, spec: Spec, model: Model, curve_end: float, log: Log
) -> None:
    """Refuse, or warn of, stands whose ages fit the model so badly that a unit is in doubt."""
    assert spec.woodstock is not None
    forest = stands["forest"].to_numpy()
    if "age" not in stands:
        return
    typical, oldest = stands["age"][forest].agg(["median", "max"])
    unit_is_assumed = not spec.age and not spec.woodstock.age and model.years > 1
    # Above OLDEST_CURVE, the column was either refused or read as years.
    in_periods = (
        unit_is_assumed and model.years * np.nanmax(_written_ages(land, spec.woodstock, forest, Log())) <= OLDEST_CURVE
    )
    finding = f"half of the stands are {typical:g} years or older, and the curves end at {curve_end:g}"
    if in_periods and typical > max(curve_end, OLD_FOREST):
        problem = f"with AGE in periods of {model.years:g} years, {finding}"
        if model.in_years or typical / model.years > FEW_YEARS:
            raise InputError(land.fault(forest & (stands["age"] >= typical).to_numpy(), problem, _STAND_UNITS))
        log.warn(f"{land.source}: {problem}. {_STAND_UNITS}.", Topic.TIMBER, _UNITS_IN_DOUBT)
    elif in_periods and "operability" in model.in_years and oldest >= OLD_FOREST:
        log.warn(
            f"{land.source}: operability counts years, but AGE is read as periods, up to {oldest:g} years. "
            f"{_STAND_UNITS}.",
            Topic.TIMBER,
            _UNITS_IN_DOUBT,
        )
    elif spec.woodstock.age and typical > max(curve_end, OLDEST_CURVE):
        log.warn(
            f"{land.source}: {finding}. If {spec.woodstock.age} holds years, name it as age, not woodstock.age.",
            Topic.TIMBER,
            _UNITS_IN_DOUBT,
        )
    elif model.years == 1 and curve_end <= FEW_YEARS < typical:
        log.warn(
            f"{land.source}: {finding}. If the curves count longer periods, correct woodstock.age_years.",
            Topic.TIMBER,
            _UNITS_IN_DOUBT,
        )


def apply_model(land: StandLayer, stands: gpd.GeoDataFrame, spec: Spec, log: Log) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the stands their curves and regrowth from the model, and return its yields and operability.

    A stand on which no clearcut is operable stops being harvestable.
    """
    assert spec.woodstock is not None
    model, years = Model(spec.woodstock), spec.woodstock.age_years or PERIOD_YEARS
    stratum = _strata(land, stands["forest"].to_numpy(), model, spec.woodstock, log)
    forest: dict[Stratum, float] = {}
    cuttable: dict[Stratum, float] = {}
    for own, area, share in zip(stratum, stands.area, stands["harvestable"], strict=True):
        if own:
            forest[own] = forest.get(own, 0.0) + area
            cuttable |= {own: cuttable.get(own, 0.0) + area * share} if share else {}
    strata = Strata(model, forest, cuttable, spec.woodstock.volume)
    names = {own: strata.name(own) for own in (*forest, *strata.regrowth.values())}
    stands["curve"] = [names.get(own, "") for own in stratum]
    stands["regen_curve"] = [names.get(strata.regrowth.get(own, own), "") for own in stratum]
    stands["harvestable"] *= np.array([own in strata.regrowth for own in stratum])
    strata.report(log)
    _warn_of_periods(land, spec, years, log)

    points, operability = strata.points, strata.operability
    if points.empty or (points["volume"] < 0).any():
        problem = f"its volume is negative for {listing(points['curve'][points['volume'] < 0].unique())}"
        problem = "it has no volume for any stand" if points.empty else problem
        raise InputError(Fault(model.source["YIELDS"], problem, "Check its masks and formulas"))
    # Rounding restores the ages that were written in years, which have been divided by the length of a period.
    points["age"] = (years * points["age"]).round(9)
    limits = operability[["min_age", "max_age"]].replace(math.inf, math.nan)
    operability[["min_age", "max_age"]] = (years * limits).round(9)
    _check_stand_ages(land, stands, spec, model, points["age"].max(), log)
    tables, faults = check_tables({"yields": points, "operability": operability})
    if faults:
        raise InputError(faults)
    return tables["yields"], tables["operability"]


def _strata(land: StandLayer, forest: np.ndarray, model: Model, spec: Woodstock, log: Log) -> list[Stratum]:
    """Return each stand's stratum (development type). It is empty if the stand is not forest or has a blank theme."""
    columns, codes, faults = _theme_columns(land, model, spec), [], []
    log.assume(f"The model's themes are in the columns {listing(columns, 30)}.")
    for number, (column, theme) in enumerate(zip(columns, model.themes, strict=True), 1):
        unused = not model.uses_theme(number - 1)
        if column != _NO_COLUMN:
            given = column_text(land.table, [column], land.source).where(forest, "")
        elif unused:
            given = pd.Series(np.where(forest, theme.codes.setdefault("any", "any"), ""))
        else:
            problem = f"woodstock.themes has ? for theme {number}, but the model's masks use that theme"
            raise InputError(Fault(model.source["LANDSCAPE"], problem, "Name the stands' column that holds it"))
        spelt = match_spelling(given.unique(), theme.codes)
        if unused and (others := [code for code in given.unique() if code and code not in spelt]):
            log.warn(
                f"{land.source}: {column} holds {listing(others, 4)}, which theme {number} of "
                f"{model.source['LANDSCAPE']} lacks. No mask uses that theme, so it changes nothing."
            )
            spelt |= {code: code.casefold() for code in others}
            theme.codes |= {code.casefold(): code for code in others}
        problem = f"{column} is '{{}}', which is no code of theme {number} in {model.source['LANDSCAPE']}"
        remedy = f"Use one of {listing(theme.codes.values(), 6)}, or give the themes' columns in their order"
        try:
            refuse_values(land, ~given.isin(["", *spelt]).to_numpy(), given.to_numpy(dtype=object), problem, remedy)
        except InputError as error:
            faults += error.faults
        codes.append([spelt.get(code, "") for code in given])
    if faults:
        raise InputError(faults)
    strata = [own if all(own) else () for own in zip(*codes, strict=True)]
    if (blank := forest & np.array([not own for own in strata])).any():
        log.warn(f"{land.source}: with a blank theme, {land.describe(blank)} have no curve and cannot be harvested.")
    return strata


def _theme_columns(land: StandLayer, model: Model, spec: Woodstock) -> list[str]:
    """The columns given, or else those that are numbered or named as the themes are."""
    count = len(model.themes)
    if spec.themes:
        if len(spec.themes) == count:
            return list(spec.themes)
        problem = f"it has {count} themes, but woodstock.themes names {len(spec.themes)} columns"
        raise InputError(Fault(model.source["LANDSCAPE"], problem, "Name one for each theme, in their order"))
    # ws3 counts its themes from 0.
    numbered = [[f"{stem}{first + at}" for at in range(count)] for stem in ("THEME", "TH") for first in (0, 1)]
    for names in (*numbered, [theme.title for theme in model.themes]):
        if len(found := match_spelling(names, column_names(land.table))) == count:
            return list(found.values())
    problem = f"it lacks the columns THEME1 to THEME{count}, for the themes of {model.source['LANDSCAPE']}"
    remedy = f"In a recipe, list those of {listing(column_names(land.table), 12)} that hold them as woodstock.themes"
    if unused := [at + 1 for at in range(count) if not model.uses_theme(at)]:
        remedy += f', with "{_NO_COLUMN}" in place of a theme that no mask uses ({listing(unused, 30)})'
    raise InputError(Fault(land.source, problem, remedy))


def _warn_of_periods(land: StandLayer, spec: Spec, years: float, log: Log) -> None:
    planned = Settings.from_dict(spec.settings).period_years
    if spec.woodstock is not None and spec.woodstock.age_years is None:
        log.warn(
            f"The model does not record the length of its periods, so they are assumed to last {years:g} years. "
            "Confirm or change that with woodstock.age_years in a recipe.",
            Topic.TIMBER,
            f"The Woodstock model's periods are assumed to last {years:g} years.",
        )
    if planned != years:
        log.warn(
            f"The model's periods last {years:g} years and the plan's {planned:g}. "
            f"To compare their harvests, set period_years = {years:g} under [settings].",
            Topic.TIMBER,
            f"The Woodstock model's periods last {years:g} years, but the landscape was imported with {planned:g}.",
        )
    if column := find_column(land.table, "LOCK"):
        locked = column_text(land.table, [column], land.source).str.contains("[1-9]").to_numpy(dtype=bool)
        if locked.any():
            log.warn(f"{land.source}: {column} is not read, and locks {land.describe(locked)}. {HARVEST_PERIODS_HINT}.")
