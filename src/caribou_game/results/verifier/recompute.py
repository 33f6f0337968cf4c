"""The verifier's own arithmetic. It reads the tables and shares no calculation with the models or the solvers."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.landscape.landscape import Landscape


def pieces(landscape: Landscape, members: Collection[str]) -> list[set[str]]:
    """The connected pieces that the patches ``members`` form."""
    piece = {patch: {patch} for patch in members}
    for a, b in zip(landscape.edges["patch_a"].tolist(), landscape.edges["patch_b"].tolist(), strict=True):
        if a in piece and b in piece and piece[a] is not piece[b]:
            small, large = sorted((piece[a], piece[b]), key=len)
            large |= small
            piece.update(dict.fromkeys(small, large))
    return list({id(found): found for found in piece.values()}.values())


def patch_habitat(landscape: Landscape) -> pd.Series:
    """B_j by patch id."""
    patches, sites, settings = landscape.patches.set_index("patch"), landscape.sites, landscape.settings
    if "habitat" in patches:
        return patches["habitat"]
    periods = np.zeros(len(sites))
    for _, youngest in landscape.habitat_ages.set_index("cover")[["useable", "preferred", "refuge"]].items():
        wait = np.ceil((sites["cover"].map(youngest).astype(float) - sites["age"]) / settings.period_years - 1e-12)
        periods += (settings.periods - wait.clip(0, settings.periods)).fillna(0).to_numpy()
    amounts = (periods * sites["habitat_area_ha"] * sites["intactness"]).groupby(sites["patch"]).sum()
    amounts = amounts.reindex(patches.index, fill_value=0.0) * patches["road_factor"]
    return amounts / amounts.max() if amounts.max() > 0 else amounts


def recompute_cuts(landscape: Landscape, schedule: pd.DataFrame) -> pd.DataFrame:
    """For each cut of a schedule whose sites exist: its patch, FMU, year, age, volume and revenue."""
    settings = landscape.settings
    cuts = landscape.sites.set_index("site").loc[schedule["site"]]
    cuts = cuts[["patch", "area_ha", "age", "curve", "net_price", "regen_cost", "fire_rate"]].reset_index()
    cuts["fmu"] = cuts["patch"].map(landscape.patches.set_index("patch")["fmu"])
    cuts["period"] = schedule["period"].to_numpy()
    cuts["year"] = (cuts["period"] - 1) * settings.period_years
    last_cut = cuts.sort_values("period", kind="stable").groupby("site", sort=False)["year"].shift()
    cuts["age_at_cut"] = cuts["year"] - last_cut.fillna(-cuts["age"])
    per_ha, ages = np.zeros(len(cuts)), cuts["age_at_cut"].to_numpy()
    curves: dict[str, dict[float, float]] = {}
    for curve, age, volume in landscape.yields[["curve", "age", "volume"]].itertuples(index=False):
        curves.setdefault(curve, {0.0: 0.0})[age] = volume
    for curve, rows in cuts.groupby("curve").indices.items():
        points = np.array(sorted(curves.get(str(curve), {0.0: 0.0}).items()))
        per_ha[rows] = np.interp(ages[rows], points[:, 0], points[:, 1])
    cuts["volume"] = cuts["area_ha"] * per_ha * (1 - cuts["fire_rate"]) ** cuts["year"]
    rate = cuts["fmu"].map({fmu: settings.for_fmu(fmu).discount_rate for fmu in landscape.fmus}).astype(float)
    earned = cuts["net_price"] * cuts["volume"] - cuts["regen_cost"] * cuts["area_ha"]
    cuts["revenue"] = earned / (1 + rate) ** cuts["year"]
    return cuts


def harvest_faults(landscape: Landscape, protected: Collection[str], cuts: pd.DataFrame) -> Iterator[str]:
    """The ways in which recomputed cuts break the harvest rules."""
    periods = landscape.settings.periods
    youngest = cuts["fmu"].map({fmu: landscape.settings.for_fmu(fmu).min_harvest_age for fmu in landscape.fmus})
    for wrong, problem in (
        (cuts["patch"].isin(protected), "are cut in protected patches"),
        (cuts["area_ha"] <= 0, "are cut but have no harvestable area"),
        (~cuts["period"].between(1, periods), f"are cut outside periods 1 to {periods}"),
        (cuts.duplicated(["site", "period"]), "are cut twice in one period"),
        (cuts["age_at_cut"] < youngest.astype(float) - 1e-6, "are cut before the minimum harvest age"),
    ):
        if wrong.any():
            yield f"These sites {problem}: {listing(cuts['site'][wrong].unique())}."

    sites = landscape.sites
    site_fmu = sites["patch"].map(landscape.patches.set_index("patch")["fmu"])
    born = sites["site"].map(cuts.groupby("site", sort=False)["year"].max()).astype(float).fillna(-sites["age"])
    ending_age = periods * landscape.settings.period_years - born
    area, aged = (column.groupby(site_fmu).sum() for column in (sites["area_ha"], sites["area_ha"] * ending_age))
    volumes = cuts.groupby(["fmu", "period"])["volume"].sum().to_dict()
    for fmu in landscape.fmus:
        settings = landscape.settings.for_fmu(fmu)
        flow = [volumes.get((fmu, period), 0.0) for period in range(1, periods + 1)]
        low, high, slack = min(flow), max(flow), 1e-6 * max(*flow, 1.0)
        if low < (1 - settings.flow_tolerance) * high - slack:
            yield f"The flow of {fmu} is not even: a period yields from {low:,.0f} to {high:,.0f} m3."
        if low < settings.min_supply * settings.period_years - slack:
            yield f"{fmu} supplies {low / settings.period_years:,.0f} m3 a year in some period, below its minimum."
        if settings.allowable_cut is not None and high > settings.allowable_cut * settings.period_years + slack:
            yield f"{fmu} cuts {high / settings.period_years:,.0f} m3 a year in some period, above its allowable cut."
        if area.get(fmu, 0) > 0 and (mean := aged[fmu] / area[fmu]) < settings.min_ending_age - 1e-5:
            yield f"The mean ending age of {fmu} is {mean:.3f}, below {settings.min_ending_age:g}."
