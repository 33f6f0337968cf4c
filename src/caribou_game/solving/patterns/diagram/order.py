"""The order in which a diagram decides the patches, chosen from the graph alone.

The *frontier* is the decided patches that still have an undecided neighbour. Each patch in it multiplies the
diagram's size by about :data:`GROWTH`, so a beam search looks for the order that keeps it narrow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.compiling import Array, compiled

GROWTH = 2.4
#: A state has room for this many frontier patches.
WIDEST = 15
#: Orders kept at each step: few while the best start is sought, more where the diagram will be large.
NARROW_BEAM, WIDE_BEAM = 24, 300
#: A diagram below this estimate is built sooner than a better order is found.
SMALL_ENOUGH = 30_000
#: A partial order is judged as if its frontier stayed for this many more steps.
LOOKAHEAD = 4.0


@dataclass(frozen=True)
class Order:
    """``patches`` in order, and the estimated number of nodes: infinite where no order is narrow enough."""

    patches: np.ndarray
    estimate: float


def choose_order(graph: PatchGraph) -> Order:
    """The parts of the graph one after another, the largest first, each in its best order found."""
    orders = []
    for part in graph.pieces():
        orders.append(_order_part(graph, part))
        if orders[-1].estimate == math.inf:
            return Order(np.arange(graph.size), math.inf)
    return Order(np.concatenate([order.patches for order in orders]), sum(order.estimate for order in orders))


def _order_part(graph: PatchGraph, part: np.ndarray) -> Order:
    if len(part) <= 3:
        return Order(part, GROWTH * len(part))
    lists = [graph.neighbours[j] for j in part]
    first = np.cumsum([0, *map(len, lists)])
    around = np.searchsorted(part, np.concatenate(lists))
    keys = np.random.default_rng(0).integers(1, 2**62, len(part))

    def sweep(start: int, beam: int) -> tuple[float, np.ndarray]:
        order = np.empty(len(part), dtype=np.int64)
        return _sweep(first, around, keys, start, beam, order), order

    # A sweep ends at a far tip of the graph, which is a good place for the next to start.
    tried = []
    for start in _tips(first, around):
        tried.append(sweep(start, NARROW_BEAM))
        if tried[-1][0] < math.inf:
            tried.append(sweep(int(tried[-1][1][-1]), NARROW_BEAM))
        if min(cost for cost, _ in tried) < SMALL_ENOUGH / 10:
            break
    cost, order = min(tried, key=lambda each: each[0])
    if SMALL_ENOUGH < cost < math.inf:
        tried += [sweep(int(start), WIDE_BEAM) for start in (order[0], order[-1])]
        cost, order = min(tried, key=lambda each: each[0])
    return Order(part[order] if cost < math.inf else part, cost)


def _tips(first: np.ndarray, around: np.ndarray, count: int = 6) -> list[int]:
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
def _sweep(first: Array, around: Array, keys: Array, start: int, beam: int, order: Array) -> float:
    """Fill ``order`` from ``start``, and return its sum of GROWTH ** frontier. ``keys`` tell sets of patches apart."""
    size = len(keys)
    # By kept order and patch: its undecided neighbours, and whether it is untouched, touched or decided.
    untouched, touched, decided = 0, 1, 2
    waiting, mark = np.zeros((2, beam, size), np.int16), np.zeros((2, beam, size), np.int8)
    for j in range(size):
        waiting[0, 0, j] = first[j + 1] - first[j]
    mark[0, 0, start] = touched
    width, fringe, key = np.zeros((2, beam), np.int64), np.ones((2, beam), np.int64), np.zeros((2, beam), np.int64)
    cost = np.zeros((2, beam))
    parents, picks = np.zeros((size, beam), np.int64), np.zeros((size, beam), np.int64)
    room = beam * min(size, 8 * WIDEST)
    rank, source, pick = np.zeros(room), np.zeros(room, np.int64), np.zeros(room, np.int64)
    new_width, new_fringe = np.zeros(room, np.int64), np.zeros(room, np.int64)
    weight = np.zeros(WIDEST + 1)
    for w in range(WIDEST + 1):
        weight[w] = GROWTH**w
    kept = 1
    for step in range(size):
        now, then, count = step % 2, 1 - step % 2, 0
        for b in range(kept):
            for j in range(size):
                if mark[now, b, j] != touched or count == room:
                    continue
                w, f = width[now, b] + (waiting[now, b, j] > 0), fringe[now, b] - 1
                for e in range(first[j], first[j + 1]):
                    w -= mark[now, b, around[e]] == decided and waiting[now, b, around[e]] == 1
                    f += mark[now, b, around[e]] == untouched
                if w <= WIDEST:
                    # The undecided patches that touch the frontier foretell its next width.
                    rank[count] = cost[now, b] + weight[w] + LOOKAHEAD * GROWTH ** (0.5 * (w + f))
                    source[count], pick[count], new_width[count], new_fringe[count] = b, j, w, f
                    count += 1
        kept = 0
        for c in np.argsort(rank[:count]):
            b, j = source[c], pick[c]
            known = False
            for other in range(kept):
                known = known or key[then, other] == key[now, b] ^ keys[j]
            if known:
                continue
            for k in range(size):
                waiting[then, kept, k], mark[then, kept, k] = waiting[now, b, k], mark[now, b, k]
            mark[then, kept, j] = decided
            for e in range(first[j], first[j + 1]):
                waiting[then, kept, around[e]] -= 1
                mark[then, kept, around[e]] = max(mark[then, kept, around[e]], touched)
            width[then, kept], fringe[then, kept] = new_width[c], new_fringe[c]
            key[then, kept], cost[then, kept] = key[now, b] ^ keys[j], cost[now, b] + weight[new_width[c]]
            parents[step, kept], picks[step, kept] = b, j
            kept += 1
            if kept == beam:
                break
        if kept == 0:
            return np.inf
    b = 0
    for step in range(size - 1, -1, -1):
        order[step], b = picks[step, b], parents[step, b]
    return cost[size % 2, 0]
