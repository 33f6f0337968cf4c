"""What the timber rules leave an FMU to cut, as far as that shows without a solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from caribou_game.errors import counted, listing
from caribou_game.landscape.age_floors import floors_in
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Prescriptions

#: With fewer whole sites than this for each period, they seldom add up to the same volume in all.
SITES_A_PERIOD = 3
#: A flow rule looser than this can be met with few sites too.
LOOSE_FLOW = 0.25
#: An FMU with fewer sites is a sketch for hand arithmetic, whose author knows their size.
FEWEST_SITES = 5
_ROUNDING = 1e-9


def describe_timber_rules(landscape: Landscape) -> Iterator[str]:
    """A sentence on the timber rules in force beyond the paper's, so that the user sees that they were read."""
    rules = []
    if regrown := int((landscape.regen_curves != landscape.sites["curve"]).sum()):
        rules.append(f"regrowth on another curve for {counted(regrown, 'site')}")
    if len(landscape.operability):
        rules.append(f"operability for {counted(len(landscape.operability), 'curve')}")
    if closed := int((~landscape.open_periods.all(axis=1)).sum()):
        rules.append(f"closed periods in {counted(closed, 'patch', 'patches')}")
    rules += map(str, floors_in(landscape.age_floors))
    for name in ("split_sites", "non_declining", "habitat_floor"):
        if fmus := [fmu for fmu in landscape.fmus if getattr(landscape.settings.for_fmu(fmu), name)]:
            rules.append(name if fmus == landscape.fmus else f"{name} in {listing(fmus)}")
    if rules:
        yield f"Timber rules: {'; '.join(rules)}."


def harvest_warnings(prescriptions: Prescriptions) -> Iterator[str]:
    """Warnings about one FMU, each to follow its name."""
    settings = prescriptions.settings
    if (spare := prescriptions.uncut_spare_age) < -_ROUNDING * settings.min_ending_age:
        reached = np.floor(10 * (settings.min_ending_age + spare)) / 10
        yield (
            f"cannot meet a min_ending_age of {settings.min_ending_age:g}: even with no harvest its mean age "
            f"ends at {reached:g}. Lower it, or no problem has a plan."
        )
    largest = prescriptions.largest_cuts()
    supply = largest.sum(axis=1)  # by period, the m3 from cutting every site then, each at its best
    if reason := _nothing_to_cut(prescriptions):
        yield f"has nothing worth cutting: {reason}."
    elif warning := _empty_period(prescriptions.unit, supply) or _few_sites(prescriptions.unit, largest.max(axis=0)):
        yield warning
    least, most = prescriptions.flow.least, prescriptions.flow.most
    if least > most:
        yield "has a min_supply above its allowable_cut, so no problem has a plan. Change one of them."
    elif least > supply.min() * (1 + _ROUNDING):
        yield (
            f"cannot meet a min_supply of {settings.min_supply:,.0f} m3 a year: all that can be cut in "
            f"period {supply.argmin() + 1} gives {supply.min() / settings.period_years:,.0f} a year."
        )


def _nothing_to_cut(prescriptions: Prescriptions) -> str:
    unit = prescriptions.unit
    if not len(prescriptions):
        return "it has no harvestable area"
    if len(prescriptions) == len(prescriptions.rows):
        age = f"min_harvest_age ({unit.settings.min_harvest_age:g})"
        age += " or its ages in operability.csv" if len(unit.operability) else ""
        return f"no stand reaches {age}" + ("" if unit.open_periods.all() else " within its harvest_periods")
    if not (prescriptions.revenue > 0).any():
        return "no cut earns more than it costs. Check prices, costs and yields"
    return ""


def _empty_period(unit: Landscape, supply: np.ndarray) -> str:
    """A warning if a period with nothing to cut forbids all harvest, or all before it."""
    settings, empty = unit.settings, np.flatnonzero(supply == 0)
    if not len(empty):
        return ""
    period = empty[-1] if settings.non_declining else empty[0]
    if not unit.open_periods[:, period].any():
        remedy = "Open a patch then in harvest_periods"
    else:
        remedy = "Widen the ages in operability.csv" if len(unit.operability) else "Lower min_harvest_age"
    start = f"can cut nothing in period {period + 1}, so"
    if settings.non_declining:
        return f"{start} non_declining allows no harvest before it either. {remedy}." if supply[:period].any() else ""
    if settings.flow_tolerance < 1:
        return f"{start} even flow allows no harvest in any period. {remedy}, or set flow_tolerance to 1."
    return ""


def _few_sites(unit: Landscape, volumes: np.ndarray) -> str:
    """A warning if the timber, ``volumes`` by site, stands in too few pieces to be spread evenly over the periods."""
    settings = unit.settings
    strict = settings.non_declining or settings.flow_tolerance < LOOSE_FLOW
    if settings.split_sites or not strict or settings.periods == 1 or len(volumes) < FEWEST_SITES:
        return ""
    shares = np.sort(volumes)[::-1] / volumes.sum()
    if 1 / (shares**2).sum() >= SITES_A_PERIOD * settings.periods:  # the effective number of equal sites
        return ""
    large = counted(int((shares.cumsum() < 0.8).sum()) + 1, "site")
    return (
        f"has few large sites: 80% of its timber stands in {large}. Cut whole, they may not give a steady flow over "
        f"{settings.periods} periods, and the harvest may fall far short. Use --split-sites to cut them in parts."
    )
