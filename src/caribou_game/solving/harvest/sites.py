"""Let every site choose alone: its best sequence of cuts when volume and age have a price."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.landscape.prescriptions.fmu_rules import AGE, REVENUE
from caribou_game.solving.backend.compiling import Array, compiled

#: Sites priced together: enough for vector instructions, and few enough to stay in the processor's cache.
BATCH = 128


class Sites(NamedTuple):
    """Some of an FMU's harvestable sites, laid out for pricing."""

    #: By site, its number in the FMU's prescriptions, and its patch.
    number: Array
    patch: Array
    #: As in ``Steps``, but the volume and revenue are by batch, step and site within the batch.
    before: Array
    period: Array
    volume: Array
    revenue: Array
    #: By site, its share of the harvestable area and its age.
    area_share: Array
    age: Array
    #: By period, the year in which it starts.
    years: Array


def lay_out(prescriptions: Prescriptions) -> Sites:
    """The sites of an FMU that may be cut at all."""
    steps = prescriptions.steps
    number = np.flatnonzero(np.diff(prescriptions.start) > 1)
    padded = np.resize(number, -(-len(number) // BATCH) * BATCH)

    def batches(table: Array) -> Array:
        shape = (len(table), len(padded) // BATCH, BATCH)
        return np.ascontiguousarray(table[:, padded].reshape(shape).transpose(1, 0, 2))

    return Sites(
        number,
        prescriptions.patch[number],
        steps.before,
        steps.period,
        batches(steps.volume),
        batches(steps.revenue),
        prescriptions.area_share[padded],
        prescriptions.age[padded],
        prescriptions.unit.years.astype(float),
    )


@compiled
def price_sites(sites: Sites, prices: Array, patches: int) -> tuple[Array, Array]:
    """Give each site its best cuts at ``prices``. Return what they add to the totals by patch, and the packed cuts.

    The best way on from each period is found from the last period back, so no prescription is ever listed. A step
    that a site may not take has a revenue of NaN, and loses every comparison.
    """
    periods = len(sites.years)
    gains, packed = np.zeros((patches, periods + 2)), np.empty(len(sites.patch), np.int64)
    worth, onward = np.empty((periods + 1, BATCH)), np.empty((periods + 1, BATCH), np.int64)  # row -1: before any cut
    for batch in range(len(sites.volume)):
        first, volume, revenue = batch * BATCH, sites.volume[batch], sites.revenue[batch]
        share, age = sites.area_share[first : first + BATCH], sites.age[first : first + BATCH]
        for t in range(periods):
            lost = -prices[AGE] * sites.years[t]
            for n in range(BATCH):
                worth[t, n], onward[t, n] = share[n] * lost, -1
        on_age, on_revenue = prices[AGE], prices[REVENUE]
        for n in range(BATCH):
            worth[periods, n], onward[periods, n] = on_age * share[n] * age[n], -1
        for step in range(len(sites.period)):
            best, taken, later = worth[sites.before[step]], onward[sites.before[step]], worth[sites.period[step]]
            on_volume = prices[sites.period[step]]
            for n in range(BATCH):
                value = on_volume * volume[step, n] + on_revenue * revenue[step, n] + later[n]
                better = value > best[n]
                best[n], taken[n] = value if better else best[n], step if better else taken[n]
        for n in range(min(BATCH, len(sites.patch) - first)):
            step, patch, cuts, t, earned = onward[periods, n], sites.patch[first + n], 0, 0, 0.0
            while step >= 0:
                t = sites.period[step]
                gains[patch, t] += volume[step, n]
                earned += revenue[step, n]
                cuts |= 1 << t
                step = onward[t, n]
            if cuts:
                gains[patch, periods] -= share[n] * (sites.years[t] + age[n])
                gains[patch, periods + 1] += earned
            packed[first + n] = cuts
    return gains, packed
