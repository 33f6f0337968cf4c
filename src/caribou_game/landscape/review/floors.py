"""Warn where a floor on the standing forest is missed even with no harvest, or can bind nothing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from caribou_game.errors import listing
from caribou_game.landscape.age_floors import floors_in, selected_forest
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.standing import old_forest, periods_from, standing_habitat, uncut_ages

#: A share this near to a floor meets it.
_ROUNDING = 1e-9


def floor_warnings(landscape: Landscape) -> Iterator[str]:
    """A sentence for each age floor that an FMU misses even with no harvest, and for each floor that cannot bind."""
    units = [landscape.part(fmu) for fmu in landscape.fmus]
    ruled = [unit for unit in units if unit.settings.habitat_floor]
    if bare := [unit.fmus[0] for unit in ruled if not standing_habitat(unit)(uncut_ages(unit), False).any()]:
        yield f"The habitat_floor binds nothing in {listing(bare)}, where no site's cover and age make it habitat."
    for floor in floors_in(landscape.age_floors):
        is_ruled = periods_from(landscape, floor.from_year)
        if not is_ruled.any():
            yield f"The {floor} binds nothing, as it starts after the last period."
            continue
        for unit in units:
            forest = selected_forest(floor, unit.sites, unit.patches)
            old = old_forest(unit, floor.min_age, forest)(uncut_ages(unit), False).sum(axis=0)
            short_ha = np.where(is_ruled, floor.min_share * forest.sum() - old, 0.0)
            if not len(short := np.flatnonzero(short_ha > _ROUNDING * forest.sum())):
                continue
            worst, years = short_ha.argmax(), landscape.years
            until = "at the end too" if short[-1] == len(years) - 1 else f"until year {years[short[-1] + 1]:g}"
            yield (
                f"Even with no harvest, {unit.fmus[0]} is short of {floor}: it has {old[worst] / forest.sum():.1%} in"
                f" year {years[worst]:g}, which is {short_ha[worst]:,.0f} ha too little, and is short {until}. While it"
                " is short, the floor is what no harvest gives."
            )
