"""The rules on one site: when it may be cut, and what a cut yields and earns. Every method takes them from here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.standing import AGE_ROUNDING


class Windows(NamedTuple):
    """When each harvestable site (rows) may be cut. Periods (columns) count from 0."""

    #: By period, whether the present stand is of an age to be cut.
    present: np.ndarray
    #: By the number of periods since a cut, whether the regrowth is.
    regrown: np.ndarray
    #: By period, whether the site and its patch are open to cutting.
    opened: np.ndarray

    def allow(self, before: int, period: int) -> np.ndarray:
        """By site, whether it may be cut in ``period`` after a cut in ``before``, which is -1 for none."""
        of_age = self.present[..., period] if before < 0 else self.regrown[..., period - before]
        return of_age & self.opened[..., period]


class Steps(NamedTuple):
    """The cuts of which prescriptions are made. A step is a cut in ``period`` that follows one in ``before``.

    Steps are in falling order of ``before``, which is -1 for a site's first cut.
    """

    before: np.ndarray
    period: np.ndarray
    #: By step and site, in m3.
    volume: np.ndarray
    #: By step and site, discounted. It is NaN where the site may not take the step.
    revenue: np.ndarray


def harvestable(unit: Landscape) -> np.ndarray:
    """The positions in ``unit.sites`` of the sites with harvestable area."""
    return np.flatnonzero(unit.sites["area_ha"].to_numpy() > 0)


def cutting_windows(unit: Landscape) -> Windows:
    """When the harvestable sites of an FMU may be cut."""
    rows = harvestable(unit)
    present, regrown = (_operable(unit, curves, ages) for curves, ages in _stands(unit, rows))
    return Windows(present, regrown, unit.open_periods[unit.site_patch[rows]] & ~unit.closed_sites[rows])


def list_steps(unit: Landscape, windows: Windows) -> Steps:
    """The steps that any harvestable site of an FMU may take."""
    rows = harvestable(unit)
    years = unit.years
    periods = unit.settings.periods
    area, price, cost, fire = (
        unit.sites[name].to_numpy(dtype=float)[rows] for name in ("area_ha", "net_price", "regen_cost", "fire_rate")
    )
    present, regrown = (_volume_on(unit, curves, ages) for curves, ages in _stands(unit, rows))
    pairs = [(s, t) for s in reversed(range(-1, periods)) for t in range(s + 1, periods) if windows.allow(s, t).any()]
    unburnt = area * (1 - fire) ** years[:, None]
    volume, revenue = np.empty((2, len(pairs), len(rows)))
    for step, (before, period) in enumerate(pairs):
        volume[step] = unburnt[period] * (present[:, period] if before < 0 else regrown[:, period - before])
        earned = (price * volume[step] - area * cost) * (1 + unit.settings.discount_rate) ** -years[period]
        revenue[step] = np.where(windows.allow(before, period), earned, np.nan)
    befores, cut_periods = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return Steps(befores.copy(), cut_periods.copy(), volume, revenue)


def standing_volume(unit: Landscape, sites: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
    """m3/ha of each site (rows) at each of its ``ages``, on its present curve."""
    return _volume_on(unit, sites["curve"].to_numpy(dtype=object), ages)


def _stands(unit: Landscape, rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The curve and the ages, period by period, of each site's present stand and then of its regrowth."""
    ages = unit.sites["age"].to_numpy(dtype=float)[rows, None] + unit.years
    return [
        (unit.sites["curve"].to_numpy(dtype=object)[rows], ages),
        (unit.regen_curves[rows], np.broadcast_to(unit.years, ages.shape)),
    ]


def _operable(unit: Landscape, curves: np.ndarray, ages: np.ndarray) -> np.ndarray:
    limits = unit.operability
    row = pd.Index(limits["curve"]).get_indexer(pd.Index(curves)) if len(limits) else np.full(len(curves), -1)
    youngest = np.append(limits["min_age"].to_numpy(dtype=float), unit.settings.min_harvest_age)[row, None]
    oldest = np.append(limits["max_age"].to_numpy(dtype=float), np.inf)[row, None]
    return (ages >= youngest - AGE_ROUNDING) & (ages <= oldest + AGE_ROUNDING)


def _volume_on(unit: Landscape, curves: np.ndarray, ages: np.ndarray) -> np.ndarray:
    volume = np.zeros(ages.shape)
    users = pd.Series(curves, dtype=object).groupby(curves).indices
    all_ages = unit.yields["age"].to_numpy()
    all_volumes = unit.yields["volume"].to_numpy()
    for curve, points in unit.yields.groupby("curve").indices.items():
        if curve in users:
            order = np.argsort(all_ages[points])
            age = all_ages[points][order]
            standing = all_volumes[points][order]
            if age[0] > 0:
                age, standing = np.append(0, age), np.append(0, standing)
            volume[users[curve]] = np.interp(ages[users[curve]], age, standing)
    return volume
