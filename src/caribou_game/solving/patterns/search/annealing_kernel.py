"""The Metropolis loop of simulated annealing over patterns, compiled by numba. A move flips one patch.

The loop takes the arrays that ``annealing`` prepares and writes the best feasible pattern that it visits to the state.
Linear constraints are soft: an augmented Lagrangian penalises their violation. Connectivity is hard: a local
breadth-first search tells how a flip changes the number of pieces, and rejects the flip if there would be too many.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled, subroutine, uniform

#: A flip is rejected if the connectivity check would have to visit more patches than this.
LOCAL_SEARCH_LIMIT = 48
#: This share of flips may search the whole graph instead, so that long cycles of patches can be opened and closed.
FULL_SEARCH_SHARE = 0.03
#: A flip that loses more than this multiple of the temperature is rejected without drawing a random number.
MAX_LOSS_IN_TEMPERATURES = 12
#: The augmented Lagrangian's penalty parameter is ``PENALTY_PER_TEMPERATURE * temperature + MIN_PENALTY``.
PENALTY_PER_TEMPERATURE = 0.5
MIN_PENALTY = 0.01
#: The step of the multiplier update after each sweep, as a share of the penalty parameter.
MULTIPLIER_STEP = 0.2
#: While a pattern settles, the price of violating a constraint grows by this factor with each sweep.
PRICE_GROWTH = 1.05


class Adjacency(NamedTuple):
    """A graph in compressed sparse row form. The arcs out of node ``j`` are ``first[j]`` to ``first[j + 1] - 1``.

    ``head`` is the node that an arc leads to, and ``length`` is the length of the border between its two patches.
    """

    first: Array
    head: Array
    length: Array


class MoveRules(NamedTuple):
    """The patch graph, and the limits on which flips are allowed."""

    arcs: Adjacency
    #: Under road access, the same graph with an extra node that joins all road entries. Otherwise it is empty.
    road_arcs: Adjacency
    #: The patches that may flip, in the order in which they are tried.
    free: Array
    #: For each side, the number of pieces that do not count as extra.
    allowed_pieces: Array
    #: A flip may not raise the number of extra pieces above this.
    max_extra_pieces: int


class RevenueCuts(NamedTuple):
    """The Benders optimality cuts, whose minimum at the current pattern is each FMU's estimated ``revenue``.

    ``fmu`` gives each patch's FMU. ``cut_slope`` is indexed by patch and cut, and ``cut_value`` by FMU and cut.
    """

    fmu: Array
    cut_slope: Array
    cut_value: Array
    revenue: Array


class LinearRows(NamedTuple):
    """The objective (row 0) and the constraints, each of which is satisfied when its ``value`` is at most zero.

    The ``by_`` arrays are the coefficients of each patch's protection, each FMU's revenue and the boundary length.
    ``multiplier`` holds the Lagrange multipliers, and ``change`` is working space for the effect of one flip.
    """

    value: Array
    by_patch: Array
    by_revenue: Array
    by_boundary: Array
    multiplier: Array
    change: Array


class AnnealingState(NamedTuple):
    """The state of one annealing run.

    ``pattern`` is the current pattern and ``best`` the best feasible one so far. At the start, ``pieces`` counts the
    pieces of each side and ``stranded`` the open pieces without a road entry. ``temperatures`` has one entry for each
    sweep, and ``random`` is the state of the random number generator. ``violation_price`` is what a unit of violation
    costs at the start of a run that settles a pattern. It is zero in any other run.
    """

    pattern: Array
    best: Array
    pieces: Array
    stranded: int
    temperatures: Array
    random: Array
    violation_price: float


class SearchBuffers(NamedTuple):
    """Working arrays for a breadth-first search from several patches at once. Each source starts its own group."""

    #: For each patch, the id of the last search that reached it, and the group that it joined in that search.
    last_search: Array
    group: Array
    queue: Array
    #: For each group, the number of its patches that are still queued, and its parent in a union-find forest.
    waiting: Array
    merged: Array


@subroutine
def _count_components(
    j: int, side: int, pattern: Array, arcs: Adjacency, buffers: SearchBuffers, search_id: int, visit_limit: int
) -> int:
    """Count the components of ``side`` that contain a neighbour of patch ``j``, once ``j`` itself is removed.

    A search grows from each such neighbour, and searches that meet are merged. The count is known as soon as at most
    one is still growing. Returns -1 if that takes more than ``visit_limit`` visits. ``search_id`` must differ from that
    of every earlier call, which saves clearing the buffers.
    """
    last_search, group, queue, waiting, merged = buffers
    first, head, _ = arcs
    size = 0
    for e in range(first[j], first[j + 1]):
        k = head[e]
        if pattern[k] == side:
            last_search[k], group[k] = search_id, size
            queue[size] = k
            waiting[size], merged[size] = 1, size
            size += 1
    groups = growing = size
    done = 0
    while growing > 1:
        if done >= visit_limit:
            return -1
        node = queue[done]
        done += 1
        root = group[node]
        while merged[root] != root:
            root = merged[root]
        for e in range(first[node], first[node + 1]):
            k = head[e]
            if pattern[k] != side or k == j:
                continue
            if last_search[k] != search_id:
                last_search[k], group[k] = search_id, root
                queue[size] = k
                waiting[root] += 1
                size += 1
                continue
            other_root = group[k]
            while merged[other_root] != other_root:
                other_root = merged[other_root]
            if other_root != root:
                merged[other_root] = root
                waiting[root] += waiting[other_root]
                groups -= 1
                growing -= 1
        waiting[root] -= 1
        if waiting[root] == 0:
            growing -= 1
    return groups


@compiled
def anneal_pattern(
    state: AnnealingState, moves: MoveRules, revenue_cuts: RevenueCuts, rows: LinearRows, buffers: SearchBuffers
) -> bool:
    """Sweep over the free patches once at each temperature, proposing to flip each in turn.

    Returns whether any feasible pattern was visited, in which case ``state.best`` holds the best one. The multipliers
    are updated after each sweep, so the search oscillates about the limits of the binding constraints. With a
    ``violation_price``, the multipliers are held and a rising exact penalty is added, so the search *settles* within
    those limits.
    """
    pattern, best, pieces, stranded, temperatures, random, violation_price = state
    first, head, length = moves.arcs
    fmu, cut_slope, cut_value, revenue = revenue_cuts
    value, by_patch, by_revenue, by_boundary, multiplier, change = rows
    allowed_pieces = moves.allowed_pieces
    search_id = np.int64(0)
    extra = max(pieces[0] - allowed_pieces[0], 0) + max(pieces[1] - allowed_pieces[1], 0)
    best_extra, best_value = len(pattern) + 1, -np.inf
    changed = True
    for temperature in temperatures:
        penalty = PENALTY_PER_TEMPERATURE * temperature + MIN_PENALTY
        for j in moves.free:
            # Record the current pattern if it is feasible and the best so far.
            if changed and stranded <= 0 and (extra < best_extra or (extra == best_extra and value[0] > best_value)):
                feasible = True
                for r in range(1, len(value)):
                    feasible = feasible and value[r] <= 1e-9
                if feasible:
                    best_extra, best_value = extra, value[0] + 1e-12
                    for k in range(len(best)):
                        best[k] = pattern[k]
            changed = False

            # Skip the flip if it would start a new piece and exceed the limit on extra pieces.
            side = np.int64(pattern[j])
            sign = 1.0 - 2.0 * side
            boundary_change, touches_other_side = 0.0, False
            for e in range(first[j], first[j + 1]):
                if pattern[head[e]] == side:
                    boundary_change += length[e]
                else:
                    boundary_change -= length[e]
                    touches_other_side = True
            may_start_piece = extra < moves.max_extra_pieces or pieces[1 - side] < allowed_pieces[1 - side]
            if not (touches_other_side or may_start_piece or first[j] == first[j + 1]):
                continue

            # Apply the Metropolis test to the change in the augmented Lagrangian.
            d = fmu[j]
            new_revenue = np.inf
            for c in range(cut_value.shape[1]):
                new_revenue = min(new_revenue, cut_value[d, c] + sign * cut_slope[j, c])
            gain = 0.0
            for r in range(len(value)):
                change[r] = (
                    sign * by_patch[j, r]
                    + by_revenue[d, r] * (new_revenue - revenue[d])
                    + by_boundary[r] * boundary_change
                )
                if r == 0:
                    gain = change[0]
                elif change[r]:
                    before = max(multiplier[r] + penalty * value[r], 0.0)
                    after = max(multiplier[r] + penalty * (value[r] + change[r]), 0.0)
                    gain -= (after * after - before * before) / (2 * penalty)
                    if violation_price:
                        gain -= violation_price * (max(value[r] + change[r], 0.0) - max(value[r], 0.0))
            if gain < 0 and (
                gain < -MAX_LOSS_IN_TEMPERATURES * temperature or uniform(random) > math.exp(gain / temperature)
            ):
                continue

            # Check connectivity last, as it costs the most. Removing the patch may split a piece of its old side,
            # and adding it may merge pieces of its new side.
            visit_limit = len(pattern) if uniform(random) < FULL_SEARCH_SHARE else LOCAL_SEARCH_LIMIT
            search_id += 3
            split = _count_components(j, side, pattern, moves.arcs, buffers, search_id, visit_limit)
            pieces_on_old_side = pieces[side] + split - 1
            extra_limit = max(extra, moves.max_extra_pieces)
            if split < 0 or pieces_on_old_side - allowed_pieces[side] > extra_limit:
                continue
            merged = _count_components(j, 1 - side, pattern, moves.arcs, buffers, search_id + 1, visit_limit)
            pieces_on_new_side = pieces[1 - side] + 1 - merged
            new_extra = max(pieces_on_old_side - allowed_pieces[side], 0)
            new_extra += max(pieces_on_new_side - allowed_pieces[1 - side], 0)
            if merged < 0 or new_extra > extra_limit:
                continue
            if len(moves.road_arcs.first):  # the flip may not cut more open land off from the roads
                road_pieces = _count_components(
                    j, np.int64(0), pattern, moves.road_arcs, buffers, search_id + 2, visit_limit
                )
                newly_stranded = road_pieces - 1 if side == 0 else 1 - road_pieces
                if road_pieces < 0 or newly_stranded > 0:
                    continue
                stranded += newly_stranded

            # Accept the flip.
            pattern[j] = 1 - side
            pieces[side], pieces[1 - side] = pieces_on_old_side, pieces_on_new_side
            extra = new_extra
            revenue[d] = new_revenue
            for c in range(cut_value.shape[1]):
                cut_value[d, c] += sign * cut_slope[j, c]
            for r in range(len(value)):
                value[r] += change[r]
            changed = True
        if violation_price:
            violation_price *= PRICE_GROWTH
        else:
            for r in range(1, len(value)):
                multiplier[r] = max(multiplier[r] + MULTIPLIER_STEP * penalty * value[r], 0.0)
    return best_value > -np.inf
