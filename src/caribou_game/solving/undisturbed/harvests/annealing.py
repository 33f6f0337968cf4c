"""Schedule whole sites under footprint limits by simulated annealing on an augmented Lagrangian.

A site pays only for the land that it alone disturbs. So cuts that are near in place are drawn to be near in time,
and blocks that take turns form by themselves. Every row carries a multiplier and a square penalty. The penalty is soft
while the blocks form, and stiffens at the end until all the rows hold.

In go a :class:`HarvestProgramme` and a pattern. Out come a schedule, and the cuts that would add no disturbance to it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from caribou_game.landscape.prescriptions import Choice
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.undisturbed.harvests.annealing_kernel import Cover, Penalty, Schedule, sweep
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme

#: The temperature while blocks form, at first and at last, as a share of what a site is worth.
HOT, COLD = 0.2, 0.1
#: The share of the sweeps in which the schedule is then frozen, and the factors on temperature and penalty over those.
FREEZING, FROZEN_TEMPERATURE, FROZEN_STIFFNESS = 0.4, 0.01, 40.0
#: Once time is up, freezing is finished in at most so many sweeps.
HURRIED_SWEEPS = 10
#: The penalty's stiffness in units of the inverse of a row's sensitivity: at first, and when the blocks have formed.
FIRST_STIFFNESS, LAST_STIFFNESS = 1.0, 4.0
#: The share of the way that a multiplier moves to its row's present pressure after each sweep.
MULTIPLIER_STEP = 0.3
#: A frozen schedule aims inside each row by this share of the row's size.
MARGIN = 5e-5
#: If no schedule has met the rows by then, so many more sweeps are made, each with this much more margin and penalty.
RESCUE_SWEEPS, RESCUE_GROWTH = 80, 1.08
#: Sites are visited in runs of this many neighbours in the table, which keeps their data in the processor's cache.
RUN = 16


class Annealed(NamedTuple):
    """The schedule that annealing ended with. It may break a row, so the caller must check it."""

    choices: dict[str, Choice]
    #: By site and period, whether a cut then would disturb only land that this schedule does under a limit.
    free_cuts: np.ndarray


def anneal(programme: HarvestProgramme, protected: np.ndarray, sweeps: int, seed: int, clock: Clock) -> Annealed:
    """The best schedule found in about so many sweeps over the open sites. At the deadline it is frozen at once."""
    run = _Run(programme, protected, seed)
    forming = round((1 - FREEZING) * sweeps)
    for progress in np.linspace(0, 1, forming):
        if clock.expired:
            break
        stiffness = FIRST_STIFFNESS + (LAST_STIFFNESS - FIRST_STIFFNESS) * progress**2
        run.sweep(HOT + (COLD - HOT) * progress, stiffness, margin=0.0)
    progress = 0.0
    while progress < 1:
        progress = min(progress + 1 / (HURRIED_SWEEPS if clock.expired else sweeps - forming), 1)
        run.sweep(COLD * FROZEN_TEMPERATURE**progress, LAST_STIFFNESS * FROZEN_STIFFNESS**progress, MARGIN * progress)
    for growth in RESCUE_GROWTH ** np.arange(1, RESCUE_SWEEPS):
        if run.meets_rows():
            break
        run.sweep(COLD * FROZEN_TEMPERATURE, LAST_STIFFNESS * FROZEN_STIFFNESS * growth, MARGIN * growth)
    return Annealed(programme.choices(run.schedule.followed), run.free_cuts())


class _Run:
    """The state of one run, which starts with nothing cut."""

    def __init__(self, programme: HarvestProgramme, protected: np.ndarray, seed: int) -> None:
        self.programme, self.rng = programme, np.random.default_rng(seed)
        sites, periods = programme.sites, programme.periods
        self.limits = programme.limits - programme.on_patches @ protected
        self.row_size, sensitivity = programme.row_sensitivity(~protected)
        self.unit_stiffness = 1 / np.where(sensitivity > 0, sensitivity, 1.0)
        self.on_peak = programme.on_totals[:, programme.peak_total].toarray()

        movable = np.flatnonzero(~protected[sites.patch] & (np.diff(sites.start) > 1))
        self.runs = np.resize(movable, (-(-len(movable) // RUN), RUN))
        self.cover = _empty_cover(programme)

        by_total, objective = sparse.csc_array(programme.on_totals), np.zeros(len(programme.uncut))
        objective[programme.revenue_total] = 1.0
        by_row = np.zeros((3, len(self.limits)))
        first, row = by_total.indptr.astype(np.int64), by_total.indices.astype(np.int64)
        self.penalty = Penalty(first, row, by_total.data, by_row[0], by_row[1], by_row[2], objective, objective.copy())

        #: By the period of a cut, and then for no cut, the bits of the periods in which it counts.
        bits = np.append((1 << sites.recovered) - (1 << np.arange(periods)), 0)
        most_changes = 2 + 2 * sites.period.shape[1] + 2 * periods
        self.schedule = Schedule(
            followed=sites.start[:-1].copy(),
            counted=np.bitwise_or.reduce(bits[sites.period], axis=1),
            totals=programme.uncut.copy(),
            random_state=self.rng.integers(1, 2**63, 1, dtype=np.uint64),
            value=np.zeros(np.diff(sites.start).max()),
            cumulative=np.zeros(periods + 1),
            changed=np.zeros(most_changes, dtype=np.int64),
            change=np.zeros(most_changes),
        )

    def sweep(self, temperature: float, stiffness: float, margin: float) -> None:
        """Move the peaks, visit every open site once, and then move the multipliers."""
        programme, penalty, totals = self.programme, self.penalty, self.schedule.totals
        penalty.stiffness[:] = stiffness * self.unit_stiffness
        penalty.slack[:] = programme.on_totals @ totals - self.limits - margin * self.row_size
        curvature = penalty.stiffness @ self.on_peak**2 + 1e-300
        for _ in range(8):  # gradient steps towards the peaks that the penalty likes best
            shift = np.maximum(self._pressure() @ self.on_peak / curvature, -totals[programme.peak_total])
            totals[programme.peak_total] += shift
            penalty.slack[:] += self.on_peak @ shift
        penalty.price[:] = penalty.objective + programme.on_totals.T @ self._pressure()

        order = self.rng.permutation(self.runs).ravel()
        sweep(order, temperature * programme.site_money, programme.sites, self.cover, penalty, self.schedule)
        penalty.multiplier[:] += MULTIPLIER_STEP * (self._pressure() - penalty.multiplier)

    def meets_rows(self) -> bool:
        """Whether the present schedule meets every row that it has a part in."""
        programme, totals = self.programme, self.schedule.totals.copy()
        totals[programme.peak_total] = totals[programme.fmu_totals[:, : programme.periods]].max(axis=1)
        slack = programme.on_totals @ totals - self.limits
        return bool((slack >= -1e-9 * self.row_size)[self.row_size > 0].all())

    def free_cuts(self) -> np.ndarray:
        """By site and period, whether a cut then counts only where the site counts already, or adds no land."""
        programme, cover, periods = self.programme, self.cover, self.programme.periods
        adds_land = np.zeros((len(programme.sites.patch), periods), dtype=bool)
        site = np.repeat(np.arange(len(adds_land)), np.diff(cover.first_member))
        np.logical_or.at(adds_land, site, cover.is_limited[cover.limit] & (np.abs(cover.alone) > 1e-12))
        counts_already = self.schedule.counted[self.schedule.followed, None] >> np.arange(periods) & 1 > 0
        lasts = programme.footprint_limits[0].footprint.measure.lasts
        return ~((adds_land & ~counts_already) @ lasts.T)

    def _pressure(self) -> np.ndarray:
        """By row, the marginal penalty for taking from its slack."""
        return np.maximum(self.penalty.multiplier - self.penalty.stiffness * self.penalty.slack, 0)


def _empty_cover(programme: HarvestProgramme) -> Cover:
    coverage = programme.coverage([limit.footprint.overlay for limit in programme.footprint_limits])
    by_member, by_fragment = coverage.matrix, sparse.csr_array(coverage.matrix.T)
    return Cover(
        coverage.first_member,
        coverage.limit,
        programme.footprint_totals[coverage.limit, 0],
        np.isfinite([limit.allowance for limit in programme.footprint_limits]),
        by_member.indptr.astype(np.uint32),
        by_member.indices.astype(np.uint32),
        by_fragment.indptr.astype(np.uint32),
        by_fragment.indices.astype(np.uint32),
        weight=np.ascontiguousarray(coverage.weight.T),
        tally=np.zeros(coverage.weight.T.shape, dtype=np.int64),
        alone=np.ascontiguousarray(by_member @ coverage.weight),
    )
