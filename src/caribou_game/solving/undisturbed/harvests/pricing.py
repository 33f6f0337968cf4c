"""The compiled pricing problem: each site's response when the totals, and the land that it disturbs, have prices."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled, subroutine
from caribou_game.solving.undisturbed.harvests.programme import Sites

#: A prescription that is worse than the best by this many temperatures gets no weight.
NEGLIGIBLE = 10.0


class Values(NamedTuple):
    """Scratch space for one site at a time."""

    #: By period, what the site pays for counting as disturbed in all the periods before it.
    cumulative_cost: Array
    of_step: Array
    of_prescription: Array


class Responses(NamedTuple):
    """What :func:`respond` fills in. All start at zero."""

    #: By patch, the priced value of its sites' best prescriptions. This is the part of the bound that it adds if open.
    best: Array
    #: By site, the position of its best prescription among its own.
    chosen: Array
    #: By patch, what the smoothed responses add to its FMU's totals.
    totals: Array
    #: By site and period, the weight of the prescriptions whose cuts count then, less that weight a period earlier.
    counted_change: Array


def values_for(sites: Sites, periods: int) -> Values:
    """Scratch space that is large enough for any of the sites."""
    return Values(np.zeros(periods + 1), np.zeros(sites.counts_from.shape[1]), np.zeros(np.diff(sites.start).max()))


@subroutine
def value_prescriptions(n: int, sites: Sites, prices: Array, values: Values) -> int:
    """Value the steps and then the prescriptions of site ``n``, given its costs. Return the position of the best."""
    d = sites.fmu[n]
    cumulative, of_step, of_prescription = values
    first_entry, total, amount = sites.first_entry[d], sites.total[d], sites.amount[n]
    own_prices = prices[sites.first_total[d] :]
    for step in range(sites.steps[d]):
        value = cumulative[sites.counts_from[d, step]] - cumulative[sites.counts_until[d, step]]
        for entry in range(first_entry[step], first_entry[step + 1]):
            value += own_prices[total[entry]] * amount[entry]
        of_step[step] = value
    best = 0
    for i in range(sites.start[n + 1] - sites.start[n]):
        value = 0.0
        for step in sites.step[sites.start[n] + i]:
            if step < 0:
                break
            value += of_step[step]
        of_prescription[i] = value
        if value > of_prescription[best]:
            best = i
    return best


@compiled
def respond(sites: Sites, prices: Array, cost: Array, temperature: Array, values: Values, out: Responses) -> None:
    """Price every prescription, and spread each site over its own by a softmax at its ``temperature``.

    ``cost`` is by site and period: what the site pays for counting as disturbed then.
    """
    cumulative, _, weight = values
    for n in range(len(sites.patch)):
        d, start, count, patch = sites.fmu[n], sites.start[n], sites.start[n + 1] - sites.start[n], sites.patch[n]
        for t in range(cost.shape[1]):
            cumulative[t + 1] = cumulative[t] + cost[n, t]
        out.chosen[n] = value_prescriptions(n, sites, prices, values)
        best = weight[out.chosen[n]]
        out.best[patch] += best

        total_weight = 0.0
        for i in range(count):
            regret = (best - weight[i]) / temperature[n]
            weight[i] = math.exp(-regret) if regret < NEGLIGIBLE else 0.0
            total_weight += weight[i]
        for i in range(1, count):
            if weight[i] == 0:
                continue
            share = weight[i] / total_weight
            for step in sites.step[start + i]:
                if step < 0:
                    break
                for entry in range(sites.first_entry[d, step], sites.first_entry[d, step + 1]):
                    out.totals[patch, sites.total[d, entry]] += share * sites.amount[n, entry]
                out.counted_change[n, sites.counts_from[d, step]] += share
                out.counted_change[n, sites.counts_until[d, step]] -= share
