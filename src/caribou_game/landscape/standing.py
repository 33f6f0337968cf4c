"""What the standing forest of each site amounts to at given ages: habitat, and forest that is old enough.

Ages and amounts are by site and period. Expected fire counts: land that must have gone ``A`` years without a fire
counts by the chance that none has come in the last ``A`` years of the plan.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.schema import HABITAT_CLASSES

#: Gives the amounts from the ages, and from whether the stands have regrown after a planned cut.
Measure = Callable[[np.ndarray, bool], np.ndarray]
#: Years by which an age may miss a limit, as multiples of a period such as 3.3 years are inexact.
AGE_ROUNDING = 1e-9


def uncut_ages(landscape: Landscape) -> np.ndarray:
    """The ages if nothing is cut."""
    return landscape.sites["age"].to_numpy(dtype=float)[:, None] + landscape.years


def periods_from(landscape: Landscape, year: float) -> np.ndarray:
    """By period, whether a rule that starts in ``year`` holds in it: from the period in which that year falls."""
    return landscape.years + landscape.settings.period_years > year + AGE_ROUNDING


def standing_habitat(landscape: Landscape, sites: np.ndarray | slice = slice(None)) -> Measure:
    """The habitat of equation [16], before it is scaled, of all the sites or of those in some rows."""
    table = landscape.sites.iloc[sites]
    youngest = landscape.habitat_ages.set_index("cover")[list(HABITAT_CLASSES)].reindex(table["cover"]).to_numpy(float)
    roads = landscape.patches["road_factor"].to_numpy()[landscape.site_patch[sites]]
    hectares = ((table["habitat_area_ha"] * table["intactness"]).to_numpy() * roads)[:, None]
    classes = [(age[:, None], hectares * _unburnt(landscape, sites, np.nan_to_num(age)[:, None])) for age in youngest.T]
    return lambda ages, regrown: np.sum([(ages >= age) * amount for age, amount in classes], axis=0)


def old_forest(landscape: Landscape, min_age: float, hectares: np.ndarray) -> Measure:
    """Those of each site's ``hectares`` that are at least ``min_age`` years old."""
    amount = hectares[:, None] * _unburnt(landscape, slice(None), min_age)
    return lambda ages, regrown: (ages >= min_age - AGE_ROUNDING) * amount


def _unburnt(landscape: Landscape, sites: np.ndarray | slice, age: np.ndarray | float) -> np.ndarray:
    rate = landscape.sites["fire_rate"].to_numpy(dtype=float)[sites, None]
    return (1 - rate) ** np.minimum(landscape.years, age) if rate.any() else np.ones((1, 1))
