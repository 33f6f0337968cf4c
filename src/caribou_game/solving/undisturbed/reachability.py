"""Refuse, before any solve, an undisturbed share that the land misses even if nothing is harvested.

A harvest can only add disturbance, so the share without any is the most that a plan can keep.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from caribou_game.errors import Fault, Infeasible, InputError
from caribou_game.footprint.limits import ROUNDING, FootprintLimit, fmu_limits, range_limit, ruled_periods
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.wording import percent, stays_from


def limits_of(landscape: Landscape) -> list[FootprintLimit]:
    """The limits that the two rules set: the range's first, and then the FMUs'."""
    return [limit for limit in (range_limit(landscape), *fmu_limits(landscape).values()) if limit is not None]


def setting_of(limit: FootprintLimit) -> str:
    """The name of the setting that a limit comes from."""
    return "min_undisturbed" if limit.footprint.fmu is None else "min_fmu_undisturbed"


def in_words(landscape: Landscape, limit: FootprintLimit) -> str:
    """What a limit asks, such as ``65% of the range undisturbed from year 30``."""
    first_year = landscape.years[limit.ruled][0]
    when = f"from year {first_year:g}" if first_year else "throughout"
    return f"{100 * limit.least:g}% of {limit.footprint.fmu or 'the range'} undisturbed {when}"


def holds_in_no_period(landscape: Landscape) -> bool:
    """Whether a rule is set, but ``undisturbed_from`` is after the last period."""
    return not ruled_periods(landscape).any() and bool(limits_of(landscape))


def check_first_year(landscape: Landscape) -> None:
    """Raise an ``InputError`` if a rule is set, but would hold in no period."""
    if holds_in_no_period(landscape):
        problem = f"undisturbed_from is {landscape.settings.undisturbed_from:g}, which is after the last period"
        remedy = f"Count years from the start of the plan, from 0 to {landscape.years[-1]:g}"
        raise InputError(Fault("settings", problem, remedy))


def check_reachable(landscape: Landscape, limits: Iterable[FootprintLimit]) -> None:
    """Raise ``Infeasible``, with what is possible instead, if any of the limits is broken even with no harvest."""
    limits = list(limits)
    if limits:
        check_first_year(landscape)
    if reasons := [_why_unreachable(landscape, limit) for limit in limits if not limit.allows({})]:
        raise Infeasible(" ".join(reasons))


def lowest_without_harvest(landscape: Landscape, limit: FootprintLimit) -> str:
    """The lowest share with no harvest while a limit holds, such as ``62.5% in year 20``."""
    return lowest_in_words(landscape, limit, limit.footprint.without_harvest)


def lowest_in_words(landscape: Landscape, limit: FootprintLimit, shares: np.ndarray) -> str:
    """The lowest of ``shares``, which are by period, while a limit holds."""
    period = np.where(limit.ruled, shares, np.inf).argmin()
    return f"{percent(shares[period])} in year {landscape.years[period]:g}"


def what_is_possible(years: np.ndarray, shares: np.ndarray, least: float) -> str:
    """Say from when the best ``shares`` keep ``least``, if they ever do, and the most that they keep for good."""
    most = f"The most that can be kept is {percent(shares[-1])}, from year {stays_from(years, shares, shares[-1]):g}."
    if (first_year := stays_from(years, shares, least)) is None:
        return most
    return f"{100 * least:g}% is first possible from year {first_year:g} (undisturbed_from). {most}"


def _why_unreachable(landscape: Landscape, limit: FootprintLimit) -> str:
    return (
        f"No plan keeps {in_words(landscape, limit)}:"
        f" even with no harvest it is {lowest_without_harvest(landscape, limit)}."
        f" That is the most that {setting_of(limit)} can be over those years."
        f" {what_is_possible(landscape.years, limit.footprint.without_harvest, limit.least)}"
        f"{_with_restoration(landscape, limit)}"
    )


def _with_restoration(landscape: Landscape, limit: FootprintLimit) -> str:
    """What restoring the mapped disturbance could do for a limit that is out of reach, if it could do anything."""
    footprint, years, delay = limit.footprint, landscape.years, landscape.settings.recovery_years
    if (mapped := footprint.measure.layout.mapped_disturbance) is None:
        return ""
    has_costs = bool((mapped.unit != "").any())
    measure = footprint.measure.without_mapped(mapped.unit != "" if has_costs else ~mapped.fire & mapped.is_present(0))
    at_once = measure.without_harvest.undisturbed
    if footprint.fmu is not None:
        at_once = measure.territory((landscape.parent or landscape).in_fmu(footprint.fmu))[1]
    is_short = limit.ruled & (footprint.without_harvest < limit.least - ROUNDING)
    if not (at_once > footprint.without_harvest + ROUNDING)[is_short].any():
        return ""
    shares = np.where(years >= delay - ROUNDING, at_once, footprint.without_harvest)
    everything = "all that has a restore_cost" if has_costs else "all the mapped roads and lines"
    if (first_year := stays_from(years, shares, limit.least)) is None:
        since = stays_from(years, shares, shares[-1])
        outcome = f"Restoring {everything} falls short too: it gives at most {percent(shares[-1])}, from year {since:g}"
        question = "--budget"
    else:
        first_year = max(first_year, years[limit.ruled][0])
        if stays_from(years, footprint.without_harvest, limit.least) == first_year:
            return f" Restoring {everything} reaches it no sooner, unless that takes under {delay:g} years to work."
        outcome = f"Restoring {everything} would make {100 * limit.least:g}% possible from year {first_year:g}"
        question = f"--min-undisturbed {limit.least:g} --undisturbed-from {first_year:g}"
    command = f"'caribou-game restore' with {question if footprint.fmu is None else '--budget'}"
    first = "" if has_costs else "give them a restore_cost in the recipe, import again, and "
    return f" {outcome}, at a delay of {delay:g} years. To choose what to restore, {first}run {command}."
