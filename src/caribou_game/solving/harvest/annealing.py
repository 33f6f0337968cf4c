"""Whole-site schedules: round the LP's solution, then anneal among the prescriptions that give up least."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions, Split
from caribou_game.landscape.prescriptions.fmu_rules import AGE, REVENUE, VOLUMES
from caribou_game.solving.backend.compiling import Array, compiled, uniform
from caribou_game.solving.harvest.shortlist import shortlist

ATTEMPTS = (
    (600, 1500, 0.015),
    (1500, 8000, 0.03),
    (4000, 20000, 0.012),
    (4000, 30000, 0.02),
    (4000, 50000, 0.01),
)


class Aim(NamedTuple):
    """What a search starts from and strives for."""

    protected: Array
    #: The LP's solution and its prices.
    spread: Split
    prices: Array
    #: The revenue at which the search may stop, and that which it may not exceed.
    goal: float
    ceiling: float


def anneal(prescriptions: Prescriptions, aim: Aim, attempt: int, seed: int) -> Array | None:
    """A choice of whole sites that meets the rules, if this attempt finds one."""
    rng = np.random.default_rng([seed, attempt])
    count, moves, frozen = ATTEMPTS[attempt]
    followed, shares = aim.spread
    sites = np.arange(len(prescriptions.patch))
    choice = followed[np.searchsorted(np.cumsum(shares), sites + rng.uniform(0.001, 0.999, len(sites)))]
    offered, _ = shortlist(prescriptions, aim.protected, aim.prices, count, followed)
    yields, cutting = prescriptions.yields(offered), prescriptions.sequence[offered] > 0
    if not cutting.any():
        return choice
    prices = np.abs(aim.prices) * (aim.ceiling > aim.goal * 2)
    volume_unit = yields[cutting, VOLUMES].max(axis=1).mean() or 1.0
    age_unit = 100 * prescriptions.area_share[prescriptions.site[offered]].mean()
    money_unit = np.abs(yields[cutting, REVENUE]).mean() or 1.0
    units = np.r_[np.full(prescriptions.settings.periods, volume_unit), age_unit, money_unit]
    total = prescriptions.totals(choice)
    peak = prescriptions.totals(aim.spread)[VOLUMES].max()
    least, most, floor, rising = prescriptions.flow
    limits = np.array(
        [
            floor,
            least / volume_unit,
            most / volume_unit,
            aim.ceiling / money_unit,
            peak / volume_unit,
            rising,
            aim.goal / money_unit,
        ]
    )
    movable, site = np.unique(prescriptions.site[offered], return_inverse=True)
    current = np.searchsorted(offered, choice[movable])
    sequence = prescriptions.sequence[offered]
    by_sequence = np.argsort(sequence, kind="stable")
    sequence_start = np.searchsorted(sequence[by_sequence], np.arange(len(prescriptions.sequences) + 1))
    found = current.copy()
    if not anneal_schedule(
        current,
        found,
        site,
        sequence,
        by_sequence,
        sequence_start,
        np.ascontiguousarray(yields / units),
        total / units,
        np.empty(len(units)),
        2 * prices * units / money_unit,
        limits,
        np.geomspace(0.03, 0.0007, 100),
        max(moves, moves * len(offered) // 6000),
        frozen,
        rng.integers(1, 2**63, 1, dtype=np.uint64),
    ):
        return None
    choice[movable] = offered[found]
    return choice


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
            high, low, rises = 0.0, np.inf, True
            for t in range(periods):
                high, low = max(high, trial[t]), min(low, trial[t])
                off = max(trial[t] - top + margin, bottom + margin - trial[t], 0.0)
                if limits[5] and t:
                    off = max(
                        trial[t] - most + 0.05,
                        least + 0.05 * (least > 0) - trial[t],
                        trial[t - 1] - trial[t] + 0.02,
                        0.0,
                    )
                    rises = rises and trial[t] >= trial[t - 1]
                cost += off * (weight[t] + stiffness * off)
            fits = rises and low >= max(floor * high, least) and high <= most and trial[periods] >= 0 and over == 0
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
        if best_revenue >= limits[6]:
            break
        stiffness = max(stiffness / 1.1, 0.01) if met else stiffness * 1.15
        heat = heat * 1.3 if taken < frozen * moves and not met else max(heat / 1.1, 1.0)
    return best_revenue > -np.inf
