"""The pricing problem of column generation, solved for each site by dynamic programming.

With the rows that link the sites dualised, each site maximises the priced value of its own harvests. That is a longest
path in an acyclic network whose nodes are the periods. An arc, called a *step*, is a harvest in one period that follows
the previous harvest in another. No sequence of harvests is ever enumerated.

A price for each total goes in. Each site's best harvest periods come out, with what they add to the totals by patch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.solving.backend.compiling import Array, compiled

#: The number of sites priced together: enough for vector instructions, and few enough for the processor's cache.
BATCH = 128


class SiteBatches(NamedTuple):
    """The data of the sites, arranged in batches of equal size. The last batch is filled up with repeated sites."""

    #: By site, its number in the FMU's prescriptions, and its patch.
    number: Array
    patch: Array
    #: By step, the period of the previous harvest (-1 if there is none) and the period of the step's harvest.
    #: The steps are sorted by descending ``before``.
    before: Array
    period: Array
    #: The steps' entries, as in ``Outputs``. The amounts are by batch, entry and site within the batch.
    first: Array
    total: Array
    amount: Array
    periods: int


def batch_sites(prescriptions: Prescriptions) -> SiteBatches:
    """Arrange for pricing those sites of an FMU that can be harvested at all."""
    steps, outputs = prescriptions.steps, prescriptions.outputs
    number = np.flatnonzero(np.diff(prescriptions.start) > 1)
    padded = np.resize(number, -(-len(number) // BATCH) * BATCH)
    amount = outputs.amount[:, padded].reshape(len(outputs.total), len(padded) // BATCH, BATCH)
    return SiteBatches(
        number,
        prescriptions.patch[number],
        steps.before,
        steps.period,
        outputs.first,
        outputs.total,
        np.ascontiguousarray(amount.transpose(1, 0, 2)),
        prescriptions.settings.periods,
    )


def price_sites(sites: SiteBatches, prices: Array, patches: int) -> tuple[Array, Array]:
    """Find each site's best harvests at ``prices``, by backward recursion over the periods.

    Return what the harvests add to the totals, by patch; and a bit mask of each site's harvest periods. A forbidden
    step has a value of NaN, and so loses every comparison.
    """
    patch_totals = np.zeros((patches, len(prices)))
    masks = np.empty(len(sites.patch), np.int64)
    # Row t is the state just after a harvest in period t. The last row, also reached as -1, is the initial state.
    value_to_go = np.empty((sites.periods + 1, BATCH))
    next_step = np.empty((sites.periods + 1, BATCH), np.int64)
    _price_batches(sites, prices, value_to_go, next_step, np.empty(BATCH), patch_totals, masks)
    return patch_totals, masks


@compiled
def _price_batches(
    sites: SiteBatches,
    prices: Array,
    value_to_go: Array,
    next_step: Array,
    value: Array,
    patch_totals: Array,
    masks: Array,
) -> None:
    """The loop of :func:`price_sites`, which fills ``patch_totals`` and ``masks``. The rest is workspace."""
    for batch in range(len(sites.amount)):
        first, amount = batch * BATCH, sites.amount[batch]
        for t in range(sites.periods + 1):  # harvesting no more adds nothing
            for n in range(BATCH):
                value_to_go[t, n], next_step[t, n] = 0.0, -1

        # Relax the arcs, the latest first.
        for step in range(len(sites.period)):
            best, taken = value_to_go[sites.before[step]], next_step[sites.before[step]]
            later = value_to_go[sites.period[step]]
            revenue_entry = sites.first[step + 1] - 1
            price = prices[sites.total[revenue_entry]]
            for n in range(BATCH):
                value[n] = later[n] + price * amount[revenue_entry, n]
            for entry in range(sites.first[step], revenue_entry):
                price = prices[sites.total[entry]]
                if price:
                    for n in range(BATCH):
                        value[n] += price * amount[entry, n]
            for n in range(BATCH):
                better = value[n] > best[n]
                best[n], taken[n] = value[n] if better else best[n], step if better else taken[n]

        # Follow each site's longest path from the initial state, and add up its harvests.
        for n in range(min(BATCH, len(sites.patch) - first)):
            step, totals, mask = next_step[sites.periods, n], patch_totals[sites.patch[first + n]], 0
            while step >= 0:
                for entry in range(sites.first[step], sites.first[step + 1]):
                    totals[sites.total[entry]] += amount[entry, n]
                mask |= 1 << sites.period[step]
                step = next_step[sites.period[step], n]
            masks[first + n] = mask
