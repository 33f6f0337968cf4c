"""The compiled loop that anneals patterns. Sides are numbered 0 for open and 1 for protected."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled, uniform

#: A flip is given up if telling whether it splits a piece visits more patches than this. That share of flips may
#: visit all, so that long loops can open and close.
NEARBY, PATIENT_SHARE = 48, 0.03
#: A flip that loses this many temperatures is refused without a draw.
HOPELESS = 12
#: The penalty on broken rows softens with the temperature, down to the least. Prices follow it at this rate.
STIFFNESS, LEAST_STIFFNESS, PRICE_RATE = 0.5, 0.01, 0.2


class Arcs(NamedTuple):
    """Node ``j`` has the arcs from ``first[j]`` up to ``first[j + 1]``."""

    first: Array
    head: Array
    length: Array


class Land(NamedTuple):
    """The graph. Under road access ``roads`` is the same with all entries joined, and otherwise empty."""

    arcs: Arcs
    roads: Arcs
    #: The patches that may flip, in the order in which they are tried.
    free: Array
    free_pieces: Array
    #: No flip takes the extra pieces further above this.
    allowed: int


class Earnings(NamedTuple):
    """Each FMU's ``revenue`` is the least of its cuts' values. Slopes are by patch and cut."""

    fmu: Array
    cut_slope: Array
    cut_value: Array
    revenue: Array


class Rows(NamedTuple):
    """The goal, and then the rows that must end at or below zero, with what moves them."""

    value: Array
    by_patch: Array
    by_revenue: Array
    by_boundary: Array
    price: Array
    step: Array


class Trial(NamedTuple):
    """One run: its present and best patterns, its pieces by side, and its open pieces that no road enters."""

    pattern: Array
    best: Array
    pieces: Array
    stranded: int
    temperatures: Array
    random: Array


class Flood(NamedTuple):
    """Room for a search that spreads from several patches at once, each starting a group."""

    #: By patch, the search that saw it last, and its group then.
    seen: Array
    group: Array
    queue: Array
    #: By group, its patches still in the queue, and the group that it was merged into.
    waiting: Array
    merged: Array


@compiled
def _groups(j: int, side: int, pattern: Array, arcs: Arcs, flood: Flood, stamp: int, budget: int) -> int:
    """Into how many pieces the neighbours of ``j`` on ``side`` fall without it; -1 if that takes too long.

    The search, whose ``stamp`` no earlier one had, ends when at most one group is still growing.
    """
    seen, group, queue, waiting, merged = flood
    first, head, _ = arcs
    size = 0
    for e in range(first[j], first[j + 1]):
        k = head[e]
        if pattern[k] == side:
            seen[k], group[k], queue[size], waiting[size], merged[size] = stamp, size, k, 1, size
            size += 1
    groups = growing = size
    done = 0
    while growing > 1:
        if done >= budget:
            return -1
        node = queue[done]
        done += 1
        own = group[node]
        while merged[own] != own:
            own = merged[own]
        for e in range(first[node], first[node + 1]):
            k = head[e]
            if pattern[k] != side or k == j:
                continue
            if seen[k] != stamp:
                seen[k], group[k], queue[size] = stamp, own, k
                waiting[own] += 1
                size += 1
                continue
            other = group[k]
            while merged[other] != other:
                other = merged[other]
            if other != own:
                merged[other] = own
                waiting[own] += waiting[other]
                groups -= 1
                growing -= 1
        waiting[own] -= 1
        if waiting[own] == 0:
            growing -= 1
    return groups


@compiled
def anneal_pattern(trial: Trial, land: Land, earnings: Earnings, rows: Rows, flood: Flood) -> bool:
    """Flip single patches. True if ``trial.best`` was set.

    Rows carry an augmented Lagrangian, so that the search swings about their limits.
    """
    pattern, best, pieces, stranded, temperatures, random = trial
    first, head, length = land.arcs
    fmu, cut_slope, cut_value, revenue = earnings
    value, by_patch, by_revenue, by_boundary, price, step = rows
    free_pieces, stamp = land.free_pieces, np.int64(0)
    extra = max(pieces[0] - free_pieces[0], 0) + max(pieces[1] - free_pieces[1], 0)
    best_extra, best_value = len(pattern) + 1, -np.inf
    changed = True
    for temperature in temperatures:
        stiffness = STIFFNESS * temperature + LEAST_STIFFNESS
        for j in land.free:
            if changed and stranded <= 0 and (extra < best_extra or (extra == best_extra and value[0] > best_value)):
                fits = True
                for r in range(1, len(value)):
                    fits = fits and value[r] <= 1e-9
                if fits:
                    best_extra, best_value = extra, value[0] + 1e-12
                    for k in range(len(best)):
                        best[k] = pattern[k]
            changed = False

            side = np.int64(pattern[j])
            sign = 1.0 - 2.0 * side
            longer, touching = 0.0, False
            for e in range(first[j], first[j + 1]):
                if pattern[head[e]] == side:
                    longer += length[e]
                else:
                    longer -= length[e]
                    touching = True
            has_room = extra < land.allowed or pieces[1 - side] < free_pieces[1 - side]
            if not (touching or has_room or first[j] == first[j + 1]):
                continue
            d, earned = fmu[j], np.inf
            for c in range(cut_value.shape[1]):
                earned = min(earned, cut_value[d, c] + sign * cut_slope[j, c])
            gain = 0.0
            for r in range(len(value)):
                step[r] = sign * by_patch[j, r] + by_revenue[d, r] * (earned - revenue[d]) + by_boundary[r] * longer
                if r == 0:
                    gain = step[0]
                else:
                    before = max(price[r] + stiffness * value[r], 0.0)
                    after = max(price[r] + stiffness * (value[r] + step[r]), 0.0)
                    gain -= (after * after - before * before) / (2 * stiffness)
            if gain < 0 and (gain < -HOPELESS * temperature or uniform(random) > math.exp(gain / temperature)):
                continue

            budget, stamp = len(pattern) if uniform(random) < PATIENT_SHARE else NEARBY, stamp + 3
            split = _groups(j, side, pattern, land.arcs, flood, stamp, budget)
            left = pieces[side] + split - 1
            ceiling = max(extra, land.allowed)
            if split < 0 or left - free_pieces[side] > ceiling:
                continue
            merged = _groups(j, 1 - side, pattern, land.arcs, flood, stamp + 1, budget)
            joined = pieces[1 - side] + 1 - merged
            new_extra = max(left - free_pieces[side], 0) + max(joined - free_pieces[1 - side], 0)
            if merged < 0 or new_extra > ceiling:
                continue
            if len(land.roads.first):
                reached = _groups(j, np.int64(0), pattern, land.roads, flood, stamp + 2, budget)
                cut_off = reached - 1 if side == 0 else 1 - reached
                if reached < 0 or cut_off > 0:
                    continue
                stranded += cut_off
            pattern[j] = 1 - side
            pieces[side], pieces[1 - side], extra = left, joined, new_extra
            revenue[d] = earned
            for c in range(cut_value.shape[1]):
                cut_value[d, c] += sign * cut_slope[j, c]
            for r in range(len(value)):
                value[r] += step[r]
            changed = True
        for r in range(1, len(value)):
            price[r] = max(price[r] + PRICE_RATE * stiffness * value[r], 0.0)
    return best_value > -np.inf
