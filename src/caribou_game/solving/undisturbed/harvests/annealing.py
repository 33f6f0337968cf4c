"""Schedule whole sites under footprint limits by simulated annealing on an augmented Lagrangian.

A site pays only for the land that it alone disturbs. So cuts that are near in place are drawn to be near in time,
and blocks that take turns form by themselves. Every row carries a multiplier and a square penalty. The penalty is soft
while the blocks form, and stiffens as the schedule is frozen. ``annealing_kernel`` explains the terms.

In go a schedule and the prices of the Lagrangian relaxation, whose solution is the start. The schedule is changed in
place, and may end a little outside a row.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from caribou_game.landscape.prescriptions import Choice
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.undisturbed.harvests.annealing_kernel import Penalty, State, sweep
from caribou_game.solving.undisturbed.harvests.lagrangian import Prices
from caribou_game.solving.undisturbed.harvests.pricing import values_for
from caribou_game.solving.undisturbed.harvests.schedule import Schedule

#: The temperature while blocks form, at first and at last, as a share of what a site is worth.
HOT, COLD = 0.08, 0.04
#: The share of the sweeps in which the schedule is then frozen, and the factors on temperature and penalty over those.
FREEZING, FROZEN_TEMPERATURE, FROZEN_STIFFNESS = 0.4, 0.01, 20.0
#: Once time is up, freezing is finished in at most so many sweeps.
HURRIED_SWEEPS = 10
#: The penalty's stiffness in units of the inverse of a row's sensitivity: at first, and when the blocks have formed.
FIRST_STIFFNESS, LAST_STIFFNESS = 1.0, 4.0
#: The share of the way that a multiplier moves to its row's present pressure after each sweep.
MULTIPLIER_STEP = 0.3
#: A frozen schedule aims inside each row by this share of the row's size.
FROZEN_SLACK = 5e-5
#: Sites are visited in runs of this many neighbours in the table, which keeps their data in the processor's cache.
RUN = 16


class Annealing:
    """One run on ``schedule``."""

    def __init__(self, schedule: Schedule, prices: Prices, seed: int) -> None:
        self.schedule, self.prices, self.rng = schedule, prices, np.random.default_rng(seed)
        self.programme = programme = schedule.programme
        #: The richest harvests that met every row at the end of a sweep, if any did.
        self.best_visited: dict[str, Choice] | None = None
        self._best_revenue = -np.inf

        self.row_size, sensitivity = programme.row_sensitivity(~schedule.protected)
        self.unit_stiffness = 1 / np.where(sensitivity > 0, sensitivity, 1.0)
        rows = programme.footprint_rows  # the dearer the land, the faster its price must be able to move
        self.unit_stiffness[rows] += 2 * prices.multipliers[rows] / self.row_size[rows]
        self.on_peak = programme.on_totals[:, programme.peak_total].toarray()

        by_total, objective = sparse.csc_array(programme.on_totals), np.zeros(len(programme.uncut))
        objective[programme.revenue_total] = 1.0
        slack, multiplier, stiffness = np.zeros((3, len(programme.limits)))
        first, row = by_total.indptr.astype(np.int64), by_total.indices.astype(np.int64)
        self.penalty = Penalty(first, row, by_total.data, slack, multiplier, stiffness, objective, objective.copy())

        self.state = State(
            schedule.followed,
            programme.counted,
            schedule.totals,
            random_state=self.rng.integers(1, 2**63, 1, dtype=np.uint64),
            values=values_for(programme.sites, programme.periods),
            change=np.zeros(len(programme.uncut)),
            width=programme.fmu_totals.shape[1],
        )
        schedule.adopt(prices.followed)

    def run(self, sweeps: int, clock: Clock, heat: float = 1.0) -> None:
        """Make about so many sweeps over the movable sites. At the deadline the schedule is frozen at once.

        ``heat`` is a factor on the first temperature.
        """
        programme, schedule = self.programme, self.schedule
        movable = np.flatnonzero(schedule.is_movable)
        self._runs = np.resize(movable, (-(-len(movable) // RUN), RUN))
        self._limits = programme.limits - programme.on_patches @ schedule.protected
        self._limits[programme.footprint_rows] = -schedule.allowance.ravel()[programme.footprint_row_place]
        self.penalty.multiplier[:] = self.prices.multipliers
        schedule.totals[programme.peak_total] = self.prices.peak

        forming = round((1 - FREEZING) * sweeps)
        for progress, temperature in zip(
            np.linspace(0, 1, forming), np.geomspace(heat * HOT, COLD, forming), strict=True
        ):
            if clock.expired:
                break
            self._sweep(temperature, FIRST_STIFFNESS + (LAST_STIFFNESS - FIRST_STIFFNESS) * progress**2, 0.0)
        progress = 0.0
        while progress < 1:
            progress = min(progress + 1 / (HURRIED_SWEEPS if clock.expired else sweeps - forming), 1)
            stiffness = LAST_STIFFNESS * FROZEN_STIFFNESS**progress
            self._sweep(COLD * FROZEN_TEMPERATURE**progress, stiffness, FROZEN_SLACK * progress)

    def _sweep(self, temperature: float, stiffness: float, aimed_slack: float) -> None:
        """Move the peaks, visit every movable site once, and then move the multipliers."""
        programme, penalty, totals = self.programme, self.penalty, self.schedule.totals
        penalty.stiffness[:] = stiffness * self.unit_stiffness
        penalty.slack[:] = programme.on_totals @ totals - self._limits - aimed_slack * self.row_size
        curvature = penalty.stiffness @ self.on_peak**2 + 1e-300
        for _ in range(8):  # gradient steps towards the peaks that the penalty likes best
            shift = np.maximum(self._pressure() @ self.on_peak / curvature, -totals[programme.peak_total])
            totals[programme.peak_total] += shift
            penalty.slack[:] += self.on_peak @ shift
        penalty.price[:] = programme.prices(self._pressure())

        order = self.rng.permutation(self._runs).ravel()
        sweep(order, temperature * programme.site_money, programme.sites, self.schedule.cover, penalty, self.state)
        penalty.multiplier[:] += MULTIPLIER_STEP * (self._pressure() - penalty.multiplier)
        if (revenue := totals[programme.revenue_total].sum()) > self._best_revenue and self._meets_rows():
            self.best_visited, self._best_revenue = self.schedule.choices, revenue

    def _meets_rows(self) -> bool:
        """Whether the present schedule meets every row that it has a part in."""
        programme, totals = self.programme, self.schedule.totals.copy()
        totals[programme.peak_total] = totals[programme.volume_totals].max(axis=1)
        slack = programme.on_totals @ totals - self._limits
        return bool((slack >= -1e-9 * self.row_size)[self.row_size > 0].all())

    def _pressure(self) -> np.ndarray:
        """By row, the marginal penalty for taking from its slack."""
        return np.maximum(self.penalty.multiplier - self.penalty.stiffness * self.penalty.slack, 0)
