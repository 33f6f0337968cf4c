"""The compiled loop that anneals patterns."""

from __future__ import annotations

import math

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled, uniform


@compiled
def _groups(j: int, side: int, pattern: Array, start: Array, around: Array, work: Array, budget: int) -> int:
    """Into how many pieces the neighbours of ``j`` on ``side`` fall without it; -1 if that takes too long.

    A search spreads from every neighbour at once and ends when at most one is still growing.
    """
    stamp = work[4, 0] = work[4, 0] + 1
    seen, group, queue, waiting = 0, 1, 2, 3  # rows of ``work``; row 5 links merged groups
    work[seen, j] = stamp
    work[group, j] = -1
    size = 0
    for e in range(start[j], start[j + 1]):
        k = around[e]
        if pattern[k] == side:
            work[seen, k], work[group, k], work[queue, size] = stamp, size, k
            work[waiting, size], work[5, size] = 1, size
            size += 1
    groups = growing = size
    head = 0
    while growing > 1:
        if head >= budget:
            return -1
        node = work[queue, head]
        head += 1
        own = work[group, node]
        while work[5, own] != own:
            own = work[5, own]
        for e in range(start[node], start[node + 1]):
            k = around[e]
            if pattern[k] != side or k == j:
                continue
            if work[seen, k] != stamp:
                work[seen, k], work[group, k], work[queue, size] = stamp, own, k
                work[waiting, own] += 1
                size += 1
                continue
            other = work[group, k]
            while work[5, other] != other:
                other = work[5, other]
            if other != own:
                work[5, other] = own
                work[waiting, own] += work[waiting, other]
                groups -= 1
                growing -= 1
        work[waiting, own] -= 1
        if work[waiting, own] == 0:
            growing -= 1
    return groups


@compiled
def anneal_pattern(
    pattern: Array,
    best: Array,
    free: Array,
    start: Array,
    around: Array,
    border: Array,
    road_start: Array,
    road_around: Array,
    pieces: Array,
    free_pieces: Array,
    allowed: int,
    fmu: Array,
    cut_slope: Array,
    cut_value: Array,
    revenue: Array,
    slope: Array,
    revenue_slope: Array,
    border_slope: Array,
    value: Array,
    temperatures: Array,
    work: Array,
    scratch: Array,
    state: Array,
) -> bool:
    """Flip single patches, never going further above ``allowed`` extra pieces. True if ``best`` was set.

    ``value[0]`` is the goal, and every later entry a row that must end at or below zero. A flip moves them by
    its ``slope``, and through its FMU's ``revenue`` (the least of its cuts) and the boundary's length. Rows
    carry an augmented Lagrangian, so that the search swings about their limits. ``pieces`` counts the open
    pieces, the protected ones and, where ``road_start`` is not empty, the open ones with all entries joined.
    """
    rows, roads = len(value), len(road_start) > 0
    price, step = scratch[0], scratch[1]
    extra = max(pieces[0] - free_pieces[0], 0) + max(pieces[1] - free_pieces[1], 0)
    best_extra, best_value = len(pattern) + 1, -np.inf
    changed = True
    for temperature in temperatures:
        stiffness = 0.5 * temperature + 0.01
        for j in free:
            if changed and pieces[2] <= 1 and (extra < best_extra or (extra == best_extra and value[0] > best_value)):
                fits = True
                for r in range(1, rows):
                    fits = fits and value[r] <= 1e-9
                if fits:
                    best_extra, best_value = extra, value[0] + 1e-12
                    for k in range(len(best)):
                        best[k] = pattern[k]
            changed = False

            side = int(pattern[j])
            sign = 1.0 - 2.0 * side
            longer, touching = 0.0, False
            for e in range(start[j], start[j + 1]):
                if pattern[around[e]] == side:
                    longer += border[e]
                else:
                    longer -= border[e]
                    touching = True
            may_start_piece = extra < allowed or pieces[1 - side] < free_pieces[1 - side] or start[j] == start[j + 1]
            if not (touching or may_start_piece):
                continue
            d, earned = fmu[j], np.inf
            for c in range(cut_value.shape[1]):
                earned = min(earned, cut_value[d, c] + sign * cut_slope[j, c])
            gain = 0.0
            for r in range(rows):
                step[r] = sign * slope[j, r] + revenue_slope[d, r] * (earned - revenue[d]) + border_slope[r] * longer
                if r == 0:
                    gain = step[0]
                else:
                    before = max(price[r] + stiffness * value[r], 0.0)
                    after = max(price[r] + stiffness * (value[r] + step[r]), 0.0)
                    gain -= (after * after - before * before) / (2 * stiffness)
            if gain < 0 and (gain < -12 * temperature or uniform(state) > math.exp(gain / temperature)):
                continue

            budget = len(pattern) if uniform(state) < 0.03 else 48
            split = _groups(j, side, pattern, start, around, work, budget)
            left = pieces[side] + split - 1
            ceiling = max(extra, allowed)
            if split < 0 or left - free_pieces[side] > ceiling:
                continue
            merged = _groups(j, 1 - side, pattern, start, around, work, budget)
            joined = pieces[1 - side] + 1 - merged
            new_extra = max(left - free_pieces[side], 0) + max(joined - free_pieces[1 - side], 0)
            if merged < 0 or new_extra > ceiling:
                continue
            if roads:
                reached = _groups(j, np.int64(0), pattern, road_start, road_around, work, budget)
                cut_off = reached - 1 if side == 0 else 1 - reached
                if reached < 0 or cut_off > 0:
                    continue
                pieces[2] += cut_off
            pattern[j] = 1 - side
            pieces[side], pieces[1 - side], extra = left, joined, new_extra
            revenue[d] = earned
            for c in range(cut_value.shape[1]):
                cut_value[d, c] += sign * cut_slope[j, c]
            for r in range(rows):
                value[r] += step[r]
            changed = True
        for r in range(1, rows):
            price[r] = max(price[r] + 0.2 * stiffness * value[r], 0.0)
    return best_value > -np.inf
