"""Model I prescriptions: every sequence of cuts that each site allows, with its volumes and revenue."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.landscape.landscape import Landscape

if TYPE_CHECKING:
    from scipy import sparse

#: Models count money in millions, as solvers' tolerances fail on coefficients near 1e8.
MILLION = 1e6
MOST_PERIODS = 50
MOST_SEQUENCES = 50_000
MOST_PRESCRIPTIONS = 10_000_000
#: What each site does. Outside the harvest code it is handled only through :class:`Prescriptions`.
Choice: TypeAlias = np.ndarray


class Prescriptions:
    """The prescriptions of one FMU's harvestable sites, as flat arrays.

    ``unit`` is the FMU as a landscape (``Landscape.part``). Site ``n`` owns the prescriptions from
    ``start[n]`` up to ``start[n + 1]``, and the first of them leaves it alone. A *choice* is an array
    that names one prescription for each site.
    """

    def __init__(self, unit: Landscape) -> None:
        check_size(unit)
        self.unit, self.settings = unit, unit.settings
        settings, years = self.settings, unit.years
        #: Positions in ``unit.sites`` of the sites with harvestable area.
        self.rows = np.flatnonzero(unit.sites["area_ha"].to_numpy() > 0)
        self.sites = unit.sites.iloc[self.rows]
        self.patch = unit.site_patch[self.rows]
        area, age = self.sites["area_ha"].to_numpy(), self.sites["age"].to_numpy()

        # Late first cuts come first, so that the sequences open to a site are a prefix of the list.
        wait = _periods_between_cuts(unit)
        self.sequences: list[tuple[int, ...]] = [()]
        for first in reversed(range(settings.periods)):
            self.sequences += _sequences_from(first, wait, settings.periods)
        counts = _counts(unit)
        self.start = np.r_[0, np.cumsum(counts)].astype(np.int64)
        self.site = np.repeat(np.arange(len(area)), counts)
        self.sequence = np.arange(self.start[-1]) - self.start[self.site]

        # Every cut of every prescription, as (site, period, previous period or -1).
        lengths = np.array([len(s) for s in self.sequences])
        periods = np.array([t for s in self.sequences for t in s], dtype=np.int64)
        previous = np.array([t for s in self.sequences for t in (-1, *s)[:-1]], dtype=np.int64)
        cut_start = np.r_[0, np.cumsum(lengths[self.sequence])]
        owner = np.repeat(np.arange(len(self.site)), lengths[self.sequence])
        site = self.site[owner]
        within = np.arange(len(owner)) - cut_start[self.start[site]]
        period, before = periods[within], previous[within]

        fire = self.sites["fire_rate"].to_numpy()
        first_cut = standing_volume(unit, self.sites, age[:, None] + years)
        regrowth = standing_volume(unit, self.sites, np.broadcast_to(years, first_cut.shape))
        standing = np.where(before < 0, first_cut[site, period], regrowth[site, period - np.maximum(before, 0)])
        volume = standing * (area[:, None] * (1 - fire[:, None]) ** years)[site, period]
        earned = self.sites["net_price"].to_numpy()[site] * volume
        earned -= (area * self.sites["regen_cost"].to_numpy())[site]
        self._cut_revenue = earned * ((1 + settings.discount_rate) ** -years)[period]

        #: Prescription ``k`` makes the cuts from ``cut_start[k]`` up to ``cut_start[k + 1]``.
        self.cut_start, self.cut_period, self.cut_volume = cut_start.astype(np.int64), period, volume
        #: By prescription, in millions.
        self.revenue = np.bincount(owner, self._cut_revenue, len(self.site)).astype(float) / MILLION
        horizon = settings.periods * settings.period_years
        last_cut = np.array([years[s[-1]] if s else 0.0 for s in self.sequences])
        ending_age = horizon - np.where(self.sequence == 0, -age[self.site], last_cut[self.sequence])
        #: By prescription, the years that it adds to the FMU's mean ending age above the minimum.
        self.spare_age = (area / area.sum())[self.site] * (ending_age - settings.min_ending_age)

    def __len__(self) -> int:
        return len(self.site)

    def __deepcopy__(self, memo: object) -> Prescriptions:
        return self  # they are read-only, and a cloned Pyomo model should share them

    @cached_property
    def volume(self) -> sparse.csr_array:
        """m3 by prescription and period."""
        from scipy import sparse

        return sparse.csr_array(
            (self.cut_volume, self.cut_period, self.cut_start), shape=(len(self), self.settings.periods)
        )

    @property
    def untouched(self) -> np.ndarray:
        """The choice that cuts nothing."""
        return self.start[:-1].copy()

    @property
    def volume_limits(self) -> tuple[float, float]:
        """The least and the most m3 that a period may yield."""
        s = self.settings
        return (
            s.min_supply * s.period_years,
            math.inf if s.allowable_cut is None else s.allowable_cut * s.period_years,
        )

    def revenue_range(self) -> tuple[float, float]:
        """Limits on the revenue of any choice, in millions."""
        if not len(self):
            return 0.0, 0.0
        low, high = (f.reduceat(self.revenue, self.start[:-1]).sum() for f in (np.minimum, np.maximum))
        return float(low), float(high)

    def earns(self, choice: Choice) -> float:
        """The revenue of a choice, in millions."""
        return float(self.revenue[choice].sum())

    def allows(self, choice: np.ndarray) -> bool:
        """Whether ``choice`` meets even flow, the volume limits and the ending age."""
        volume = self.volume[choice].sum(axis=0)
        least, most = self.volume_limits
        floor = max(least, (1 - self.settings.flow_tolerance) * volume.max())
        slack = 1e-7 * max(volume.max(), 1.0)
        old_enough = self.spare_age[choice].sum() >= -1e-7
        return bool(old_enough and floor - slack <= volume.min() and volume.max() <= most + slack)

    def pack(self, choice: np.ndarray) -> np.ndarray:
        """A choice as one number for each of the FMU's sites, in which bit t marks a cut in period t + 1."""
        cuts = np.zeros(len(self.unit.sites), dtype=np.int64)
        cuts[self.rows] = self._packed_sequences()[self.sequence[choice]]
        return cuts

    def pack_splits(self, choice: Choice) -> np.ndarray:
        """A row for each part of the sites that a choice splits: the site, its packed cuts and its share."""
        return np.zeros((0, 3))

    def unpack(self, cuts: np.ndarray, splits: np.ndarray | None = None) -> Choice:
        """Undo :meth:`pack` and :meth:`pack_splits`."""
        return self.untouched + pd.Index(self._packed_sequences()).get_indexer(cuts[self.rows])

    def _packed_sequences(self) -> np.ndarray:
        return np.array([sum(1 << period for period in sequence) for sequence in self.sequences], dtype=np.int64)

    def schedule(self, choice: np.ndarray) -> pd.DataFrame:
        """A row for each cut of ``choice``: site, period (from 1), year, volume and revenue."""
        first, count = self.cut_start[choice], np.diff(self.cut_start)[choice]
        site = np.repeat(np.arange(len(choice)), count)
        cut = np.arange(len(site)) + (first - (np.cumsum(count) - count))[site]
        period = self.cut_period[cut]
        return pd.DataFrame(
            {
                "site": self.sites["site"].iloc[site].reset_index(drop=True),
                "period": period + 1,
                "year": self.unit.years[period],
                "volume": self.cut_volume[cut],
                "revenue": self._cut_revenue[cut],
            }
        )


def prescriptions_of(landscape: Landscape, fmu: str) -> Prescriptions:
    """The prescriptions of one FMU, listed once."""
    unit = landscape.part(fmu)
    return unit.remember("prescriptions", lambda: Prescriptions(unit))


def check_size(landscape: Landscape) -> None:
    """Refuse settings that give more prescriptions than can be held, before any is listed."""
    periods = landscape.settings.periods
    remedy = "Use fewer and longer periods or a higher min_harvest_age, or merge sites"
    if periods > MOST_PERIODS:
        problem = f"{periods} periods give too many prescriptions; the limit is {MOST_PERIODS} periods"
        raise InputError(Fault("settings", problem, remedy))
    units = [landscape.part(fmu) for fmu in landscape.fmus] if landscape.settings.fmu else [landscape]
    sequences = max(int(_sequence_counts(unit)[0]) for unit in units)
    if sequences > MOST_SEQUENCES:
        problem = f"a site could have {sequences:,} prescriptions; the limit is {MOST_SEQUENCES:,}"
        raise InputError(Fault("settings", problem, remedy))
    if (total := sum(int(_counts(unit).sum()) for unit in units)) > MOST_PRESCRIPTIONS:
        problem = f"the sites would have {total:,} prescriptions; the limit is {MOST_PRESCRIPTIONS:,}"
        raise InputError(Fault("settings", problem, remedy))


def _periods_between_cuts(unit: Landscape) -> int:
    return max(1, math.ceil(unit.settings.min_harvest_age / unit.settings.period_years - 1e-9))


def _sequences_from(first: int, wait: int, periods: int) -> Iterator[tuple[int, ...]]:
    yield (first,)
    for second in range(first + wait, periods):
        yield from ((first, *rest) for rest in _sequences_from(second, wait, periods))


def _sequence_counts(unit: Landscape) -> np.ndarray:
    """By period (and one past the last), the number of sequences with no cut before it."""
    periods, wait = unit.settings.periods, _periods_between_cuts(unit)
    counts = np.ones(periods + 1, dtype=np.int64)
    for period in reversed(range(periods)):
        counts[period] = counts[period + 1] + counts[min(period + wait, periods)]
    return counts


def _counts(unit: Landscape) -> np.ndarray:
    """By harvestable site, its number of prescriptions."""
    age = unit.sites["age"].to_numpy()[unit.sites["area_ha"].to_numpy() > 0]
    return _sequence_counts(unit)[np.searchsorted(unit.years, unit.settings.min_harvest_age - age - 1e-9)]


def standing_volume(unit: Landscape, sites: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
    """m3/ha of each site (rows) at each of its ``ages``."""
    volume = np.zeros(ages.shape)
    users = sites.groupby("curve").indices
    all_ages, all_volumes = unit.yields["age"].to_numpy(), unit.yields["volume"].to_numpy()
    for curve, points in unit.yields.groupby("curve").indices.items():
        if curve in users:
            order = np.argsort(all_ages[points])
            age, standing = all_ages[points][order], all_volumes[points][order]
            if age[0] > 0:
                age, standing = np.r_[0, age], np.r_[0, standing]
            volume[users[curve]] = np.interp(ages[users[curve]], age, standing)
    return volume
