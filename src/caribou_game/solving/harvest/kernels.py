"""The compiled loops that price sites and anneal schedules."""

from __future__ import annotations

import math

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled, uniform


@compiled
def price_sites(
    start: Array,
    patch: Array,
    cut_start: Array,
    cut_period: Array,
    cut_volume: Array,
    revenue: Array,
    spare_age: Array,
    prices: Array,
    choice: Array,
    totals: Array,
) -> None:
    """Give each site its best prescription at ``prices``, and add up what they yield by patch.

    ``prices`` and the columns of ``totals`` are for each period's volume, then spare age, then revenue.
    """
    periods = len(prices) - 2
    for n in range(len(patch)):
        best, pick = -np.inf, 0
        for k in range(start[n], start[n + 1]):
            worth = prices[periods] * spare_age[k] + prices[periods + 1] * revenue[k]
            for c in range(cut_start[k], cut_start[k + 1]):
                worth += prices[cut_period[c]] * cut_volume[c]
            if worth > best:
                best, pick = worth, k
        choice[n] = pick
        for c in range(cut_start[pick], cut_start[pick + 1]):
            totals[patch[n], cut_period[c]] += cut_volume[c]
        totals[patch[n], periods] += spare_age[pick]
        totals[patch[n], periods + 1] += revenue[pick]


@compiled
def anneal_schedule(
    current: Array,
    best: Array,
    site: Array,
    sequence: Array,
    by_sequence: Array,
    sequence_start: Array,
    yields: Array,
    total: Array,
    trial: Array,
    weight: Array,
    limits: Array,
    temperatures: Array,
    moves: int,
    frozen: float,
    state: Array,
) -> bool:
    """Move sites between candidate prescriptions, or let two trade theirs. True if ``best`` was set.

    ``yields`` and ``total`` hold each period's volume, then spare age, then revenue, in units of a typical
    cut. ``limits`` are the even-flow floor, least and most volume, the revenue ceiling and the starting peak.
    Breaking a row costs its ``weight`` and a square that stiffens until the rows are met. A search that
    takes less than the share ``frozen`` of its moves, and has not met them, is reheated.
    """
    periods = len(total) - 2
    floor, least, most, ceiling, peak = limits[0], limits[1], limits[2], limits[3], limits[4]
    stiffness, heat, best_revenue = 0.05, 1.0, -np.inf
    for planned in temperatures:
        temperature, energy, met, taken = heat * planned, np.inf, False, 0
        for move in range(moves):
            first = second = -1
            new_peak = peak
            if move % 16 == 15:
                new_peak = min(peak + 0.3 * (uniform(state) - 0.5), most)
            elif move > 0:
                first = int(uniform(state) * len(site))
                old = current[site[first]]
                if first == old:
                    continue
                if move % 4:
                    begin = sequence_start[sequence[old]]
                    count = sequence_start[sequence[old] + 1] - begin
                    for _ in range(12):
                        other = by_sequence[begin + int(uniform(state) * count)]
                        if sequence[current[site[other]]] == sequence[first] and other != current[site[other]]:
                            second = other
                            break
            for t in range(periods + 2):
                trial[t] = total[t]
            for k in (first, second):
                if k >= 0:
                    old = current[site[k]]
                    for t in range(periods + 2):
                        trial[t] += yields[k, t] - yields[old, t]

            top, bottom = new_peak, max(floor * new_peak, least)
            margin = min(0.1, max(0.25 * (top - bottom), 0.0))
            over = max(trial[periods + 1] - ceiling, 0.0)
            short = max(0.05 - trial[periods], 0.0)
            cost = 2 * over - trial[periods + 1] + weight[periods] * short + stiffness * (short**2 + over**2)
            high, low = 0.0, np.inf
            for t in range(periods):
                high, low = max(high, trial[t]), min(low, trial[t])
                off = max(trial[t] - top + margin, bottom + margin - trial[t], 0.0)
                cost += off * (weight[t] + stiffness * off)
            fits = low >= max(floor * high, least) and high <= most and trial[periods] >= 0 and over == 0
            if fits and trial[periods + 1] > best_revenue:
                best_revenue = trial[periods + 1]
                for n in range(len(current)):
                    best[n] = current[n]
                for k in (first, second):
                    if k >= 0:
                        best[site[k]] = k
            rise = cost - energy
            if rise > 0 and (rise > 12 * temperature or uniform(state) > math.exp(-rise / temperature)):
                continue
            met = met or fits
            taken += first >= 0
            energy, peak = cost, new_peak
            for k in (first, second):
                if k >= 0:
                    current[site[k]] = k
            for t in range(periods + 2):
                total[t] = trial[t]
        stiffness = max(stiffness / 1.1, 0.01) if met else stiffness * 1.15
        heat = heat * 1.3 if taken < frozen * moves and not met else max(heat / 1.1, 1.0)
    return best_revenue > -np.inf
