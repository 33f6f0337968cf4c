"""A plan's condition as tables, with notes on what it assumes and leaves out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.footprint.disturbance import FIRE_YEARS, Disturbance, disturbance_of
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.review.plausibility import fire_warnings
from caribou_game.results.condition.herd import herd
from caribou_game.results.condition.shares import ROADS_CLOSED, ROADS_KEPT
from caribou_game.results.condition.wording import NO_FUTURE_FIRE

#: Decimals kept in the shares of each patch, which serve maps.
PATCH_DECIMALS = 4

_BASES = {
    "shapes": "Cuts are buffered by 500 m around their sites' shapes. Overlaps count once.",
    "positions": "Each cut is taken as a square of its area at its site's x and y, and buffered by 500 m. Overlaps"
    " count once. Long or ragged cuts disturb more than squares do.",
    "unbuffered": "The sites have no usable positions, so cuts count without their 500 m buffers and the undisturbed"
    " share is an upper limit. The true share may be far lower: give x and y in sites.csv, or import the shapes.",
}


@dataclass(frozen=True)
class Condition:
    """``table`` has a row for each period, and ``by_patch`` one for each patch and period."""

    table: pd.DataFrame
    #: Plain values: the ``basis``, whether permanent mapped disturbance is counted (the key ``footprint``), the
    #: ``human`` and ``fire`` shares ``today``, before any planned cut, and ``notes`` as sentences.
    notes: dict[str, Any]
    by_patch: pd.DataFrame


def assess(landscape: Landscape, schedule: pd.DataFrame) -> Condition:
    """The range's condition in each period, after that period's cuts in ``schedule``."""
    measure, years = disturbance_of(landscape), landscape.years
    shares, layout = measure.shares(schedule), measure.layout
    keeps_roads = landscape.settings.keep_roads
    other_measure = measure.with_roads(kept=not keeps_roads)
    otherwise = other_measure.undisturbed_with(other_measure.recently_cut(schedule))
    table = pd.DataFrame(
        {
            "year": years,
            "undisturbed": shares.undisturbed,
            "human": shares.human,
            "fire": shares.fire,
            **herd(shares.human, shares.fire),
            "undisturbed_no_harvest": measure.without_harvest.undisturbed,
            ROADS_CLOSED: otherwise if keeps_roads else shares.undisturbed,
            ROADS_KEPT: shares.undisturbed if keeps_roads else otherwise,
        }
    )
    human = shares.patch_human.ravel().round(PATCH_DECIMALS)
    by_patch = pd.DataFrame(
        {
            "patch": landscape.patches["patch"].repeat(len(years)).reset_index(drop=True),
            "year": np.tile(years, len(landscape.patches)),
            "human": human,
            "fire": np.minimum(shares.patch_fire.ravel(), 1 - human).round(PATCH_DECIMALS),
        }
    )
    permanent = layout.mapped_disturbance is not None and bool(np.isinf(layout.mapped_disturbance.age).any())
    notes = [*_measured(landscape, measure, schedule), *_left_out(landscape, measure, permanent)]
    today = {"human": float(measure.without_harvest.human[0]), "fire": float(measure.without_harvest.fire[0])}
    forest = min(float(layout.stand_ha.sum() / layout.range_ha), 1.0)
    summary = {"basis": layout.basis, "footprint": permanent, "forest": forest, "today": today, "notes": notes}
    return Condition(table, summary, by_patch)


def _measured(landscape: Landscape, measure: Disturbance, schedule: pd.DataFrame) -> Iterator[str]:
    layout = measure.layout
    yield (
        "Undisturbed is not the same as protected. It is the share of the whole range outside permanent mapped"
        f" disturbance and cuts less than {landscape.settings.recovery_years:g} years old, each with 500 m around it,"
        f" and outside fires less than {FIRE_YEARS:g} years old."
    )
    yield (
        "With roads closed, a planned cut's roads regrow with it, and the land recovers. With roads kept, a planned cut"
        " and its buffer count as disturbed for ever. Past cuts recover either way. The undisturbed share, and any rule"
        f" on it, is taken here with roads {'kept' if landscape.settings.keep_roads else 'closed'} (keep_roads)."
    )
    yield _BASES[layout.basis]
    yield from layout.notes
    if (mapped := layout.mapped_disturbance) is not None:
        yield f"Mapped disturbance comes from {listing(mapped.sources)}. What has no age or end date never recovers."
    if layout.basis == "shapes" and ((measure.harvestable > 0) & (measure.harvestable < 0.99)).any():
        yield "Where only a part of a site is harvestable, a cut counts with the site's whole shape."
    if layout.basis != "unbuffered" and "share" in schedule and (schedule["share"] < 1).any():
        yield "The recent cuts in a split site are taken as one block at its centre. Scattered, they disturb more."
    unknown = (landscape.origins == "") & (landscape.sites["age"].to_numpy() < FIRE_YEARS)
    if hectares := layout.stand_ha[unknown].sum():
        yield (
            f"Stands under {FIRE_YEARS:g} years old with no recorded origin ({hectares / layout.range_ha:.1%} of the"
            " range) count as burnt, without a buffer. If they were cut, the share is lower: give their origin."
        )


def _left_out(landscape: Landscape, measure: Disturbance, permanent: bool) -> Iterator[str]:
    layout = measure.layout
    if not permanent:
        yield "No permanent disturbance is mapped, so today's roads, lines and mines are left out."
        # These columns say how much land is near disturbance, but not where, of what kind or for how long.
        if near := (1 - landscape.sites["intactness"].to_numpy()) @ layout.stand_ha / layout.range_ha:
            yield (
                f"By the sites' intactness, {near:.1%} of the range is near some disturbance today. That is not"
                " counted, as it has no place or date, and the share could be lower by as much."
            )
    yield (
        "Future roads that link cuts to each other, and development that is not mapped, are left out, so the"
        " undisturbed share is optimistic with roads closed and with roads kept."
    )
    if landscape.sites["fire_rate"].any():
        yield "Future fire is the expectation from the sites' fire_rate. Real fires come in a few bad years."
        yield from fire_warnings(landscape)
    else:
        yield NO_FUTURE_FIRE
    yield (
        "Recruitment, survival and growth are national averages (Johnson et al. 2020), not a forecast for this herd."
        " About 95% of single herds lie within the range shown (growth_low to growth_high). Being 65%"
        " undisturbed does not imply a stable herd."
    )
