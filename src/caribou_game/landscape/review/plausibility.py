"""Figures that are allowed but unlikely, most often because they are in another unit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.landscape.habitat import forest_hectares
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.review.floors import floor_warnings

#: The largest caribou ranges cover tens of millions of hectares.
MOST_RANGE_HA = 1e8
MOST_PATCH_HA = 5e5
MOST_AGE = 1000
#: Numbers that files use for "no data": the largest of a byte or of two, and rows of nines.
AGE_CODES = (254, 255, 998, 999, 9998, 9999, 32767, 65535, 99999)
#: A common border this many times a patch's width is no winding line, but in metres.
MOST_WINDING = 50
#: The usual span of the best curve's peak, in m3/ha.
PEAK_VOLUME = (20, 2500)
#: The usual span of the best price per m3.
LEAST_PRICE, MOST_PRICE = 0.1, 1000
MOST_REGEN_COST = 20_000
MOST_FIRE_RATE = 0.05


def doubtful_figures(landscape: Landscape) -> Iterator[str]:
    """A warning for each kind of figure that looks wrong."""
    harvestable = landscape.sites[landscape.sites["area_ha"] > 0]
    curves = landscape.yields[landscape.yields["curve"].isin(harvestable["curve"].unique())]
    yield from _areas(landscape)
    codes = age_codes(landscape.sites["age"].to_numpy())
    for code in codes:
        coded = landscape.sites[landscape.sites["age"] == code]
        yield (
            f"The age {code:g} is likely a code for no data, as few stands or none are near it. It is given to "
            f"{forest_hectares(coded).sum():,.0f} ha: sites {listing(coded['site'])}. "
            "Give their true ages, or remove them if they are not forest."
        )
    dated = landscape.sites[~landscape.sites["age"].isin(codes)]
    yield from _ages(dated, dated[dated["area_ha"] > 0], curves)
    if len(harvestable):
        yield from _timber(harvestable, curves)
    if (fire := landscape.sites["fire_rate"].max()) > MOST_FIRE_RATE:
        yield (
            f"fire_rate reaches {fire:g}, a fire every {1 / fire:.3g} years. "
            "Give the share burnt each year: 0.005 for half a percent."
        )
    yield from fire_warnings(landscape)
    yield from floor_warnings(landscape)


def fire_warnings(landscape: Landscape) -> Iterator[str]:
    """A warning if only harvestable sites have a fire rate, as in a landscape that version 1.2.0 imported."""
    sites = landscape.sites
    harvestable, burns = sites["area_ha"] > 0, sites["fire_rate"] > 0
    closed = ~harvestable & (sites["habitat_area_ha"] > 0)
    if closed.any() and burns[harvestable].any() and not burns[closed].any():
        yield (
            f"Only harvestable sites have a fire_rate, so {sites['habitat_area_ha'][closed].sum():,.0f} ha of forest "
            "that may not be cut never burn, and the undisturbed share may be too high. If version 1.2.0 or earlier "
            "imported this landscape, import it again. Otherwise give those sites their fire_rate."
        )


def age_codes(ages: np.ndarray) -> list[int]:
    """Those of :data:`AGE_CODES` that stand out among ``ages``: more sites have them than all ages within 5%."""
    coded = np.isin(ages, AGE_CODES)
    return [code for code in AGE_CODES if (ages == code).sum() > (~coded & (abs(ages - code) < 0.05 * code)).sum()]


def _areas(landscape: Landscape) -> Iterator[str]:
    area, sites = landscape.area, landscape.sites
    if area.sum() > MOST_RANGE_HA or np.median(area) > MOST_PATCH_HA:
        yield f"A typical patch has {np.median(area):,.0f} ha. If area_ha is in m2, divide it by 10,000."
    totals = {
        name: np.bincount(landscape.site_patch, sites[name], len(area)) for name in ("area_ha", "habitat_area_ha")
    }
    for name, total in totals.items():
        if len(over := np.flatnonzero(total > 1.02 * area + 0.5)):
            yield (
                f"The sites' {name} adds up to more than their patch's area, by a factor of up to "
                f"{(total / area).max():,.2f}, in {listing(landscape.patch_ids[patch] for patch in over)}. "
                "Give both in hectares, and split a stand among the patches that it lies in."
            )
            break
    if 0 < (covered := max(total.sum() for total in totals.values()) / area.sum()) < 0.011:
        yield f"Sites cover only {covered:.2%} of the patches' area. Give the areas of both in hectares."
    width = np.sqrt(np.median(area) / 100)
    if "border_km" in landscape.edges and len(landscape.edges) and np.median(landscape.border) > MOST_WINDING * width:
        yield (
            f"A typical border_km is {np.median(landscape.border):,.0f}, between patches {width:.2g} km wide. "
            "If it is in metres, divide it by 1,000, or give max_boundary and boundary_cost in metres too."
        )


def _ages(sites: pd.DataFrame, harvestable: pd.DataFrame, curves: pd.DataFrame) -> Iterator[str]:
    if len(ancient := sites[sites["age"] > MOST_AGE]):
        yield (
            f"Ages reach {ancient['age'].max():g} in sites {listing(ancient['site'])}. "
            "If those are years of origin, subtract them from the first year of the plan."
        )
    last = harvestable["curve"].map(curves.groupby("curve")["age"].max())
    if len(old := harvestable[(harvestable["age"] > last) & (harvestable["age"] <= MOST_AGE)]):
        yield (
            f"Stands on {old['area_ha'].sum():,.0f} ha are older than their curves "
            f"({listing(old['curve'].unique())}): sites {listing(old['site'])}. "
            "They keep the curve's last volume; extend it if they decline."
        )
    if len(sites) >= 20 and 0 < sites["age"].max() <= 15:
        yield f"No stand is older than {sites['age'].max():g}. If ages are classes or decades, give years."


def _timber(sites: pd.DataFrame, curves: pd.DataFrame) -> Iterator[str]:
    peak = curves["volume"].max()
    if peak and not PEAK_VOLUME[0] <= peak <= PEAK_VOLUME[1]:
        yield f"The yield curves peak at {peak:,.1f}. Give the standing volume in m3 per hectare."
    if (price := sites["net_price"].abs()).max() > MOST_PRICE:
        yield (
            f"net_price reaches {price.max():,.0f} in sites {listing(sites['site'][price > MOST_PRICE])}. "
            "Give it per m3, not per hectare or in cents, unless the currency's unit is small."
        )
    elif 0 < price.max() < LEAST_PRICE:
        yield (
            f"net_price is at most {price.max():.3g}. If money is in thousands or millions, give it in whole units, "
            "in regen_cost too: revenue_weight and the printed revenues assume that."
        )
    # Relative to the price too, so that a currency with a small unit raises one warning and not two.
    costly = sites["regen_cost"] > max(MOST_REGEN_COST, 200 * price.median())
    if costly.any():
        yield (
            f"regen_cost reaches {sites['regen_cost'].max():,.0f} in sites {listing(sites['site'][costly])}. "
            "Give it per hectare, not per site."
        )
