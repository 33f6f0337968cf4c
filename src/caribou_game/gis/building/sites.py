"""Aggregate stand fragments into hexagonal harvest sites, when the recipe sets ``site_ha``."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd

from caribou_game.errors import counted
from caribou_game.gis.shapes.overlay import dissolve, hexagons, split
from caribou_game.gis.stands.age_floors import CARRIED
from caribou_game.gis.summary import Log


def merge_sites(sites: gpd.GeoDataFrame, hectares: float, log: Log) -> gpd.GeoDataFrame:
    """Make one site for each hexagon of ``hectares`` in each patch, preserving the forest and harvestable areas.

    A site takes the cover with the largest forest area, and its fire rate is the mean weighted by forest area. Its
    yield curve is the one with the largest harvestable area, and its age, price and regeneration cost are means
    weighted by harvestable area. If nothing in it is harvestable, forest area is used instead. Land with other
    ``no_cut_years``, or another value in a column that an age floor names, forms a site of its own.
    """
    site, zone, pieces = split(sites.geometry.to_numpy(), hexagons(sites.total_bounds, hectares, "site_ha"))
    parts = sites.iloc[site].set_geometry(pieces, crs=sites.crs).assign(zone=zone).reset_index(drop=True)
    apart = [name for name in parts if name == "no_cut_years" or name.startswith(CARRIED)]
    group = parts.groupby(["patch", "zone", *apart]).ngroup().to_numpy()
    area = parts.area.to_numpy()
    harvestable_area = area * parts["harvestable"].to_numpy()
    weight = np.where(np.bincount(group, harvestable_area)[group] > 0, harvestable_area, area)

    def mean(name: str, by: np.ndarray) -> np.ndarray:
        return np.bincount(group, parts[name] * by) / np.bincount(group, by)

    def commonest(name: str, by: np.ndarray) -> list[object]:
        totals = pd.Series(by).groupby([group, parts[name]]).sum()
        return [value for _, value in totals.groupby(level=0).idxmax()]

    columns = {name: mean(name, weight) for name in ("age", "price", "regen_cost")}
    merged = gpd.GeoDataFrame(columns, geometry=dissolve(pieces, group), crs=sites.crs).assign(
        patch=commonest("patch", area),
        cover=commonest("cover", area),
        curve=commonest("curve", weight),
        harvestable=mean("harvestable", area),
        fire_rate=mean("fire_rate", area),
    )
    for name in ("origin", *apart):
        if name in parts:
            merged[name] = commonest(name, area)
    if "regen_curve" in parts:
        merged["regen_curve"] = commonest("regen_curve", weight * (parts["curve"] == merged["curve"].to_numpy()[group]))
    log.assume(
        f"{counted(len(sites), 'piece')} of stands are merged into {counted(len(merged), 'site')} of up to "
        f"{hectares:g} ha, each with its commonest cover and curve and its mean age. Areas are kept; "
        "volume, habitat and the share of young forest are approximated."
    )
    return merged
