"""Assign each stand its current and regenerated yield curves, and read the yield and operability tables."""

from __future__ import annotations

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.codes import match_spelling
from caribou_game.gis.reading.yields import read_yields
from caribou_game.gis.recipe.spec import Spec
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.rules import apply_rules, refuse_values
from caribou_game.gis.stands.themes import apply_model
from caribou_game.gis.summary import Log
from caribou_game.gis.woodstock.model import Model
from caribou_game.landscape.schema import TABLES
from caribou_game.landscape.validation import check_tables
from caribou_game.tables.reading import read_table


@dataclass(frozen=True)
class YieldTables:
    """The checked tables of yields and operability."""

    yields: pd.DataFrame
    operability: pd.DataFrame | None


def assign_curves(land: StandLayer, stands: gpd.GeoDataFrame, needed: np.ndarray, spec: Spec, log: Log) -> YieldTables:
    """Give a yield curve to each stand in the mask ``needed``. A stand that gets none is made unharvestable."""
    if spec.yields is None:
        return YieldTables(*apply_model(land, stands, spec, log))
    with log.collecting():
        stands["curve"] = curve = apply_rules(land, "curve", spec.curve, needed, log)
        if (without_curve := (stands["harvestable"].to_numpy() > 0) & (curve == "")).any():
            log.warn(f"With no yield curve, {land.describe(without_curve)} cannot be harvested.")
        stands["harvestable"] *= ~without_curve
    with log.collecting():
        if spec.regen_curve:
            cuttable = stands["harvestable"].to_numpy() > 0
            stands["regen_curve"] = apply_rules(land, "regen_curve", spec.regen_curve, cuttable, log)
    names = [name for name in ("curve", "regen_curve") if name in stands]
    wanted = pd.concat([stands.area.groupby(stands[name]).sum() for name in names]).groupby(level=0).sum()
    yields = read_yields(spec.yields, _curve_columns(spec), wanted.drop("", errors="ignore").to_dict(), log)
    for name in names:
        with log.collecting():
            _match_curves(land, stands, name, yields, spec.yields.path.name, log)
    return YieldTables(yields, _read_operability(spec, yields))


def curve_ids(spec: Spec) -> set[str]:
    """Return the yield curve ids, or a Woodstock model's theme codes, that can be read without the stands."""
    if spec.woodstock is not None:
        return {code for theme in Model(spec.woodstock).themes for code in theme.codes}
    return set() if spec.yields is None else set(read_yields(spec.yields, _curve_columns(spec), {}, Log())["curve"])


def note_old_stands(land: StandLayer, stands: gpd.GeoDataFrame, yields: pd.DataFrame, log: Log) -> None:
    """Note in the summary which stands are older than the last age of their yield curve."""
    last_age = stands["curve"].map(yields.groupby("curve")["age"].max())
    if "age" in stands and (old := (stands["age"] > last_age).to_numpy()).any():
        log.assume(f"Past the end of its curve a stand keeps its last volume: {land.describe(old)} start there.")


def _curve_columns(spec: Spec) -> tuple[str, ...]:
    return next((rule.column for rule in spec.curve if rule.column), ())


def _match_curves(
    land: StandLayer, stands: gpd.GeoDataFrame, name: str, yields: pd.DataFrame, source: str, log: Log
) -> None:
    """Spell the curves in the column ``name`` as the yields do. Those of harvestable stands must be there."""
    known = yields["curve"].unique()
    spelt = match_spelling(stands[name].unique(), known)
    if changed := [f"{code} as {curve}" for code, curve in spelt.items() if code != curve]:
        log.assume(f"Curve ids are read as {source} spells them: {listing(changed, 4)}.")
    unknown = ((stands["harvestable"] > 0) & (stands[name] != "") & ~stands[name].isin(spelt)).to_numpy()
    remedy = f"Add it there, or map it in a recipe to one of {listing(known, 4)}"
    refuse_values(land, unknown, stands[name].to_numpy(dtype=object), f"{name} '{{}}' is not in {source}", remedy)
    stands[name] = stands[name].replace(spelt)


def _read_operability(spec: Spec, yields: pd.DataFrame) -> pd.DataFrame | None:
    if spec.operability is None:
        return None
    table, known = read_table(spec.operability, TABLES["operability"]), yields["curve"].unique()
    unknown = []
    if "curve" in table:
        spelt = match_spelling(table["curve"], known)
        unknown = [
            Fault(spec.operability.name, f"curve '{curve}' is not in the yields", suggestion(curve, known), row)
            for row, curve in zip(table.index, table["curve"], strict=True)
            if curve and curve not in spelt
        ]
        table["curve"] = table["curve"].replace(spelt)
    tables, faults = check_tables({"operability": table})
    if faults or unknown:
        raise InputError([*faults, *unknown])
    return tables["operability"]
