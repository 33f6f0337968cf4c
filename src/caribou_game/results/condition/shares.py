"""The undisturbed shares that a result gives beside the main one: with roads closed and kept, and of each FMU.

An FMU's *own share* is 1 less two areas, over the FMU's area: its land that is disturbed with no planned cut, and the
land, anywhere in the range, that its own planned cuts add to that. It does not depend on its neighbours' plans.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from caribou_game.footprint.disturbance import MEASURED_BY, disturbance_of
from caribou_game.footprint.limits import ruled_periods
from caribou_game.landscape.landscape import Landscape

#: The condition's columns for the share with the roads of planned cuts closed, and with them kept.
ROADS_CLOSED, ROADS_KEPT = "undisturbed_roads_closed", "undisturbed_roads_kept"
#: The columns in which a table of several plans gives each plan's shares at their lowest.
LOWEST_SHARES = ("lowest_undisturbed", f"lowest_{ROADS_CLOSED}", f"lowest_{ROADS_KEPT}")


def lowest_shares(condition: pd.DataFrame | None) -> dict[str, float]:
    """Those of ``LOWEST_SHARES`` that a result's condition has. Releases before 1.2 measured only with roads closed."""
    if condition is None:
        return {}
    columns = {ROADS_CLOSED: condition["undisturbed"], **condition}
    return {name: columns[share].min() for name in LOWEST_SHARES if (share := name.removeprefix("lowest_")) in columns}


def range_around(landscape: Landscape) -> Landscape:
    """The range on which an FMU's own share is measured: the landscape itself, unless it was cut out of a range."""
    if landscape.parent is None:
        return landscape
    return landscape.parent.with_settings(**{name: getattr(landscape.settings, name) for name in MEASURED_BY})


def own_shares(landscape: Landscape, schedule: pd.DataFrame) -> dict[str, np.ndarray]:
    """By FMU, its own undisturbed share in each period."""
    whole = range_around(landscape)
    measure = disturbance_of(whole)
    cut = measure.recently_cut(schedule)
    shares = {}
    for fmu in landscape.fmus:
        patches = whole.in_fmu(fmu)
        territory, without_harvest = measure.territory(patches)
        shares[fmu] = without_harvest - measure.added_by(cut * patches[whole.site_patch, None]) / territory
    return shares


def lowest_own_shares(landscape: Landscape, shares: Mapping[str, np.ndarray]) -> pd.Series:
    """By FMU, the lowest of its own ``shares`` from ``undisturbed_from`` on, or NaN if that is after the plan."""
    return pd.DataFrame(shares)[ruled_periods(landscape)].min()
