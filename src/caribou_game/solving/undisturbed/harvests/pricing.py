"""The compiled pricing problem: each site's response when its volume, age and disturbed land have prices."""

from __future__ import annotations

import math
from typing import NamedTuple

from caribou_game.solving.backend.compiling import Array, compiled, subroutine
from caribou_game.solving.undisturbed.harvests.programme import Sites

#: A prescription that is worse than the best by this many temperatures gets no weight.
NEGLIGIBLE = 10.0


class Responses(NamedTuple):
    """What :func:`respond` fills in. All but ``value`` and ``cumulative``, which are scratch space, start at zero."""

    #: By patch, the priced value of its sites' best prescriptions. This is the part of the bound that it adds if open.
    best: Array
    #: By site, the position of its best prescription among its own.
    chosen: Array
    #: By patch, the volumes, age and revenue that the smoothed responses add.
    totals: Array
    #: By site and period, the weight of the prescriptions whose cuts count then, less that weight a period earlier.
    counted_change: Array
    value: Array
    cumulative: Array


@subroutine
def priced_value(sites: Sites, k: int, prices: Array, first: int, cumulative: Array) -> float:
    """Prescription ``k`` at the prices of totals that begin at ``first``.

    ``cumulative[t]`` is what the site pays for counting as disturbed in all the periods before ``t``.
    """
    periods = len(sites.recovered)
    value = prices[first + periods] * sites.age[k] + prices[first + periods + 1] * sites.revenue[k]
    counted_until = 0
    for cut in range(sites.period.shape[1]):
        t = sites.period[k, cut]
        if t < 0:
            break
        value += prices[first + t] * sites.volume[k, cut]
        value -= cumulative[sites.recovered[t]] - cumulative[max(t, counted_until)]
        counted_until = sites.recovered[t]
    return value


@compiled
def respond(sites: Sites, prices: Array, cost: Array, temperature: Array, out: Responses) -> None:
    """Price every prescription, and spread each site over its own by a softmax at its ``temperature``.

    ``cost`` is by site and period: what the site pays for counting as disturbed then.
    """
    periods = len(sites.recovered)
    value, cumulative = out.value, out.cumulative
    for n in range(len(sites.patch)):
        start, count, patch = sites.start[n], sites.start[n + 1] - sites.start[n], sites.patch[n]
        for t in range(periods):
            cumulative[t + 1] = cumulative[t] + cost[n, t]
        best = 0.0
        for i in range(count):
            value[i] = priced_value(sites, start + i, prices, sites.first_total[n], cumulative)
            if value[i] > best:
                best, out.chosen[n] = value[i], i
        out.best[patch] += best

        total_weight = 0.0
        for i in range(count):
            regret = (best - value[i]) / temperature[n]
            value[i] = math.exp(-regret) if regret < NEGLIGIBLE else 0.0
            total_weight += value[i]
        for i in range(1, count):
            if value[i] == 0:
                continue
            k, share, counted_until = start + i, value[i] / total_weight, 0
            out.totals[patch, periods] += share * sites.age[k]
            out.totals[patch, periods + 1] += share * sites.revenue[k]
            for cut in range(sites.period.shape[1]):
                t = sites.period[k, cut]
                if t < 0:
                    break
                out.totals[patch, t] += share * sites.volume[k, cut]
                out.counted_change[n, max(t, counted_until)] += share
                counted_until = sites.recovered[t]
                out.counted_change[n, counted_until] -= share
