"""The order in which a diagram decides the patches, chosen from the graph alone.

The *frontier* is the decided patches that still have an undecided neighbour. Each patch in it multiplies the
diagram's size by about :data:`GROWTH`, so a beam search looks for the order that keeps it narrow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.compiling import Array, compiled
from caribou_game.solving.patterns.diagram.sorting import sort_falling

GROWTH = 2.4
#: A state has room for this many frontier patches.
WIDEST = 15
#: Orders kept at each step: few while the best start is sought, more where the diagram will be large.
NARROW_BEAM, WIDE_BEAM = 16, 150
#: Patches from which a sweep is tried.
STARTS = 4
#: A diagram below this estimate is built sooner than a better order is found.
SMALL_ENOUGH = 400_000
#: Below this, no further start is tried.
TRIFLING = 25_000
#: A partial order is judged as if its frontier stayed for this many more steps.
LOOKAHEAD = 4.0
#: Next patches weighed for each kept order, on average.
MOST_CANDIDATES = 8 * WIDEST
UNTOUCHED, TOUCHED, DECIDED = range(3)


class _Beam(NamedTuple):
    """The orders kept, at this step and the next. ``waiting`` counts each patch's undecided neighbours."""

    waiting: Array
    mark: Array
    #: The frontier's size, the undecided patches that touch it, a name for the decided ones, and the cost so far.
    width: Array
    fringe: Array
    key: Array
    cost: Array
    #: By step, the order that each extends and the patch that it adds.
    parents: Array
    picks: Array


class _Steps(NamedTuple):
    """The ways to extend the kept orders by one patch, and room to sort them."""

    promise: Array
    source: Array
    pick: Array
    width: Array
    fringe: Array
    ranking: Array
    spare: Array


@dataclass(frozen=True)
class Order:
    """``patches`` in order, and the estimated number of nodes: infinite where no order is narrow enough."""

    patches: np.ndarray
    estimate: float


def choose_order(graph: PatchGraph, quick: bool = False) -> Order:
    """The parts of the graph one after another, the largest first, each in its best order found."""
    orders = []
    for part in graph.pieces():
        orders.append(_order_part(graph, part, quick))
        if orders[-1].estimate == math.inf:
            return Order(np.arange(graph.size), math.inf)
    return Order(np.concatenate([order.patches for order in orders]), sum(order.estimate for order in orders))


def _order_part(graph: PatchGraph, part: np.ndarray, quick: bool) -> Order:
    if len(part) <= 3:
        return Order(part, GROWTH * len(part))
    lists = [graph.neighbours[j] for j in part]
    first = np.cumsum([0, *map(len, lists)])
    around = np.searchsorted(part, np.concatenate(lists))
    keys = np.random.default_rng(0).integers(1, 2**62, len(part))

    def sweep(start: int, beam: int) -> tuple[float, np.ndarray]:
        size, room = len(part), beam * min(len(part), MOST_CANDIDATES)
        waiting, mark = np.zeros((2, 2, beam, size), np.int16)
        waiting[0, 0], mark[0, 0, start] = np.diff(first), TOUCHED
        width, fringe, key = np.zeros((3, 2, beam), np.int64)
        kept = _Beam(waiting, mark, width, fringe, key, np.zeros((2, beam)), *np.zeros((2, size, beam), np.int64))
        steps = _Steps(np.zeros(room), *np.zeros((6, room), np.int64))
        cost, order, b = _sweep(first, around, keys, GROWTH ** (np.arange(4 * MOST_CANDIDATES) / 2), kept, steps), [], 0
        for parents, picks in zip(kept.parents[::-1], kept.picks[::-1], strict=True):
            order.append(picks[b])
            b = parents[b]
        return cost, np.array(order[::-1])

    # A sweep ends at a far tip of the graph, which is a good place for the next to start.
    tried = []
    for start in _tips(first, around, 1 if quick else STARTS):
        tried.append(sweep(start, NARROW_BEAM))
        if tried[-1][0] < math.inf:
            tried.append(sweep(int(tried[-1][1][-1]), NARROW_BEAM))
        if min(cost for cost, _ in tried) < TRIFLING:
            break
    cost, order = min(tried, key=lambda each: each[0])
    if SMALL_ENOUGH < cost < math.inf and not quick:
        tried += [sweep(int(start), WIDE_BEAM) for start in (order[0], order[-1])]
        cost, order = min(tried, key=lambda each: each[0])
    return Order(part[order] if cost < math.inf else part, cost)


def _tips(first: np.ndarray, around: np.ndarray, count: int) -> list[int]:
    """Patches far from each other."""

    def distances(source: int) -> np.ndarray:
        found, queue = {source: 0}, [source]
        for node in queue:
            for other in around[first[node] : first[node + 1]].tolist():
                if other not in found:
                    found[other] = found[node] + 1
                    queue.append(other)
        return np.array([found[node] for node in range(len(found))])

    tips = [int(distances(0).argmax())]
    nearest = distances(tips[0])
    while len(tips) < count and nearest.max() > 1:
        tips.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distances(tips[-1]))
    return tips


@compiled
def _sweep(first: Array, around: Array, keys: Array, growth: Array, beam: _Beam, steps: _Steps) -> float:
    """The least sum of GROWTH ** frontier found. ``keys`` tell sets of patches apart; ``growth`` is by half patches."""
    waiting, mark, width, fringe, key, cost, parents, picks = beam
    promise, source, pick, new_width, new_fringe, ranking, spare = steps
    size, kept = len(keys), 1
    fringe[0, 0] = 1
    for step in range(size):
        now, then, count = step % 2, 1 - step % 2, 0
        for b in range(kept):
            for j in range(size):
                if mark[now, b, j] != TOUCHED or count == len(promise):
                    continue
                w, f = width[now, b] + (waiting[now, b, j] > 0), fringe[now, b] - 1
                for e in range(first[j], first[j + 1]):
                    w -= mark[now, b, around[e]] == DECIDED and waiting[now, b, around[e]] == 1
                    f += mark[now, b, around[e]] == UNTOUCHED
                if w <= WIDEST:
                    # The undecided patches that touch the frontier foretell its next width.
                    promise[count] = -(cost[now, b] + growth[2 * w] + LOOKAHEAD * growth[min(w + f, len(growth) - 1)])
                    source[count], pick[count], new_width[count], new_fringe[count] = b, j, w, f
                    ranking[count] = count
                    count += 1
        sort_falling(ranking, count, promise, spare)
        kept = 0
        for place in range(count):
            c = ranking[place]
            b, j = source[c], pick[c]
            decided, other = key[now, b] ^ keys[j], kept - 1
            while other >= 0 and key[then, other] != decided:
                other -= 1
            if other >= 0:
                continue
            for k in range(size):
                waiting[then, kept, k], mark[then, kept, k] = waiting[now, b, k], mark[now, b, k]
            mark[then, kept, j] = DECIDED
            for e in range(first[j], first[j + 1]):
                waiting[then, kept, around[e]] -= 1
                if mark[then, kept, around[e]] == UNTOUCHED:
                    mark[then, kept, around[e]] = TOUCHED
            width[then, kept], fringe[then, kept] = new_width[c], new_fringe[c]
            key[then, kept], cost[then, kept] = decided, cost[now, b] + growth[2 * new_width[c]]
            parents[step, kept], picks[step, kept] = b, j
            kept += 1
            if kept == cost.shape[1]:
                break
        if kept == 0:
            return np.inf
    return cost[size % 2, 0]
