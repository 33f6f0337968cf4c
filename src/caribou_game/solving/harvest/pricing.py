"""The pricing problem of column generation, solved for each site (forest stand) by dynamic programming.

With the rows that link the sites dualised, each site maximises the priced value of its own harvests. That is a longest
path in an acyclic network whose nodes are the periods. An arc, called a *step*, is a harvest in one period that follows
the previous harvest in another. No sequence of harvests is ever enumerated.

Prices for each period's volume, for the ending age and for revenue go in. Each site's best harvest periods come out,
with the volumes, age and revenue that they add up to in each patch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.landscape.prescriptions.fmu_rules import AGE, REVENUE
from caribou_game.solving.backend.compiling import Array, compiled

#: The number of sites priced together: enough for vector instructions, and few enough for the processor's cache.
BATCH = 128


class SiteBatches(NamedTuple):
    """The data of the sites, arranged in batches of equal size. The last batch is filled up with repeated sites."""

    #: By site, its number in the forest management unit's prescriptions, and its patch.
    number: Array
    patch: Array
    #: By step, the period of the previous harvest (-1 if there is none) and the period of the step's harvest.
    #: The steps are sorted by descending ``before``.
    before: Array
    period: Array
    #: By batch, step and site within the batch. The revenue is NaN where the site may not take the step.
    volume: Array
    revenue: Array
    #: By site, its share of the harvestable area and its age.
    area_share: Array
    age: Array
    #: By period, the year in which it starts.
    years: Array


def batch_sites(prescriptions: Prescriptions) -> SiteBatches:
    """Arrange for pricing those sites of a forest management unit that can be harvested at all."""
    steps = prescriptions.steps
    number = np.flatnonzero(np.diff(prescriptions.start) > 1)
    padded = np.resize(number, -(-len(number) // BATCH) * BATCH)

    def batches(table: Array) -> Array:
        shape = (len(table), len(padded) // BATCH, BATCH)
        return np.ascontiguousarray(table[:, padded].reshape(shape).transpose(1, 0, 2))

    return SiteBatches(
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


def price_sites(sites: SiteBatches, prices: Array, patches: int) -> tuple[Array, Array]:
    """Find each site's best harvests at ``prices``, by backward recursion over the periods.

    Return what the harvests add to each period's volume, to the ending age and to the revenue, by patch; and a bit
    mask of each site's harvest periods. A forbidden step has a value of NaN, and so loses every comparison.
    """
    periods = len(sites.years)
    patch_totals = np.zeros((patches, periods + 2))
    masks = np.empty(len(sites.patch), np.int64)
    # Row t is the state just after a harvest in period t. The last row, also reached as -1, is the initial state.
    value_to_go = np.empty((periods + 1, BATCH))
    next_step = np.empty((periods + 1, BATCH), np.int64)
    _price_batches(sites, prices, value_to_go, next_step, patch_totals, masks)
    return patch_totals, masks


@compiled
def _price_batches(
    sites: SiteBatches, prices: Array, value_to_go: Array, next_step: Array, patch_totals: Array, masks: Array
) -> None:
    """The loop of :func:`price_sites`, which fills ``patch_totals`` and ``masks``."""
    periods = len(sites.years)
    for batch in range(len(sites.volume)):
        first = batch * BATCH
        volume, revenue = sites.volume[batch], sites.revenue[batch]
        share, age = sites.area_share[first : first + BATCH], sites.age[first : first + BATCH]

        # Start from the value of harvesting no more. It is the priced ending age, less a constant.
        for t in range(periods):
            age_value = -prices[AGE] * sites.years[t]
            for n in range(BATCH):
                value_to_go[t, n], next_step[t, n] = share[n] * age_value, -1
        age_price, revenue_price = prices[AGE], prices[REVENUE]
        for n in range(BATCH):
            value_to_go[periods, n], next_step[periods, n] = age_price * share[n] * age[n], -1

        # Relax the arcs, the latest first.
        for step in range(len(sites.period)):
            best, taken = value_to_go[sites.before[step]], next_step[sites.before[step]]
            later = value_to_go[sites.period[step]]
            volume_price = prices[sites.period[step]]
            for n in range(BATCH):
                value = volume_price * volume[step, n] + revenue_price * revenue[step, n] + later[n]
                better = value > best[n]
                best[n], taken[n] = value if better else best[n], step if better else taken[n]

        # Follow each site's longest path from the initial state, and add up its harvests.
        for n in range(min(BATCH, len(sites.patch) - first)):
            step = next_step[periods, n]
            patch = sites.patch[first + n]
            mask, t, earned = 0, 0, 0.0
            while step >= 0:
                t = sites.period[step]
                patch_totals[patch, t] += volume[step, n]
                earned += revenue[step, n]
                mask |= 1 << t
                step = next_step[t, n]
            if mask:
                patch_totals[patch, periods] -= share[n] * (sites.years[t] + age[n])
                patch_totals[patch, periods + 1] += earned
            masks[first + n] = mask
