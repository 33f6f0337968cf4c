"""The standing forest under a schedule, worked out cut by cut, and the floors that it must keep."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from caribou_game.landscape.age_floors import floors_in, site_column
from caribou_game.results.verifier.harvest import Cuts
from caribou_game.results.verifier.tolerance import TOLERANCE

#: Gives what some sites hold by period, from their numbers, their ages by period and their yield curves.
Amounts = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
#: Ages are sums of a few numbers of years, so they are right to far better than this.
_YEARS = 1e-9


def standing(cuts: Cuts, amounts: Amounts, counted: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """By FMU and period, the total after that period's cuts and with no harvest. Sites are weighted by ``counted``."""
    data = cuts.data
    weight = np.broadcast_to(counted, len(data.age))
    by_site = weight[:, None] * amounts(np.arange(len(data.age)), data.age[:, None] + data.years, data.curve)
    uncut = np.column_stack([np.bincount(data.site_fmu, column, len(data.fmus)) for column in by_site.T])
    # From each cut on, its hectares count at their new age, and not at the age that they would have reached.
    since = data.years - cuts.year[:, None]
    otherwise = data.years - np.where(cuts.again, cuts.year[cuts.before], -data.age[cuts.site])[:, None]
    change = amounts(cuts.site, since, data.regen_curve[cuts.site]) - amounts(cuts.site, otherwise, cuts.curve)
    change = change * (cuts.share * weight[cuts.site])[:, None] * (np.arange(len(data.years)) >= cuts.period[:, None])
    return uncut + np.column_stack([cuts.by_fmu(column) for column in change.T]), uncut


def standing_habitat(
    cuts: Cuts, with_fire: bool = True, counted: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """As :func:`standing`, for unscaled habitat."""
    return standing(cuts, lambda sites, ages, _: cuts.data.habitat_at(sites, ages, with_fire), counted)


def floor_faults(cuts: Cuts) -> Iterator[str]:
    """The FMUs whose harvest leaves less standing than a floor asks."""
    data = cuts.data
    if any(rules.habitat_floor for rules in data.rules):
        left, uncut = standing_habitat(cuts)
        share = np.array([rules.habitat_floor or 0.0 for rules in data.rules])
        yield from _below(cuts, "its habitat_floor", left, share[:, None] * uncut, uncut)
    yield from _age_floor_faults(cuts)


def _age_floor_faults(cuts: Cuts) -> Iterator[str]:
    data, landscape = cuts.data, cuts.data.landscape
    for floor in floors_in(landscape.age_floors):
        forest = landscape.sites[["area_ha", "habitat_area_ha"]].max(axis=1).to_numpy(float, copy=True)
        for column, value in floor.selection.items():
            forest[(site_column(landscape.sites, landscape.patches, column) != value).to_numpy(bool)] = 0.0

        def is_old(sites: np.ndarray, ages: np.ndarray, _: np.ndarray, age: float = floor.min_age) -> np.ndarray:
            return (ages >= age - _YEARS) * (1 - data.fire_rate[sites, None]) ** np.minimum(data.years, age)

        left, uncut = standing(cuts, is_old, forest)
        selected = np.bincount(data.site_fmu, forest, len(data.fmus))[:, None]
        is_ruled = data.years + data.settings.period_years > floor.from_year + _YEARS
        yield from _below(cuts, str(floor), left, np.minimum(floor.min_share * selected, uncut) * is_ruled, uncut)


def _below(cuts: Cuts, floor: str, left: np.ndarray, least: np.ndarray, uncut: np.ndarray) -> Iterator[str]:
    """A fault for each FMU that has less ``left`` than the ``least`` in some period. All are by FMU and period."""
    is_short = left < least - TOLERANCE * uncut.max(axis=1, keepdims=True)
    for k in np.flatnonzero(is_short.any(axis=1)):
        t = is_short[k].argmax()
        yield (
            f"{cuts.data.fmus[k]} breaks {floor} in year {cuts.data.years[t]:g}:"
            f" it leaves {left[k, t]:,.7g} where {least[k, t]:,.7g} are needed."
        )
