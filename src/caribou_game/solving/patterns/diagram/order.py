"""Choose the variable order of a decision diagram by beam search.

The input is the patches' graph. The outputs are the order in which to decide the patches, and an estimate of the
diagram's size.

The *frontier* is the decided patches that still have an undecided neighbour. Each patch in it multiplies the nodes of a
layer by about :data:`GROWTH`. So the search minimises the *cost* of an order, the sum over its steps of ``GROWTH`` to
the power of the frontier's size. This is a heuristic for a path decomposition of small width.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.compiling import Array, compiled
from caribou_game.solving.patterns.diagram.sorting import sort_descending
from caribou_game.solving.patterns.diagram.states import SLOTS

GROWTH = 2.4
#: The widest frontier that the search considers. It is wider than a state of the diagram can hold, because a narrow
#: beam may stray that far from a start at which a wide one finds a good order.
MAX_FRONTIER = SLOTS + 3
#: Beam widths: narrow while starting patches are compared, and wide for a last search if the diagram will be large.
NARROW_BEAM, WIDE_BEAM = 16, 150
#: The number of starting patches that are tried.
STARTS = 4
#: The wide beam is used only above this cost. A smaller diagram is built sooner than a better order is found.
WIDE_BEAM_ABOVE = 400_000
#: Once an order costs less than this, no further starting patch is tried.
NEGLIGIBLE_COST = 25_000
#: Above this estimate, not even a wide beam will find an order that is of use.
HOPELESS_COST = 1e9
#: A partial order is scored as if its frontier kept its forecast size for this many more steps.
LOOKAHEAD = 4.0
#: The most extensions that are scored at a step, for each place in the beam.
MAX_CANDIDATES = 8 * MAX_FRONTIER
#: The status of a patch in a partial order. A candidate is undecided and has a decided neighbour, so it can come next.
UNREACHED, CANDIDATE, DECIDED = range(3)


class _Beam(NamedTuple):
    """The partial orders in the beam. The first six arrays are indexed by the step's parity, and then by order."""

    #: For each patch, the number of its undecided neighbours, and its status.
    undecided_neighbours: Array
    status: Array
    frontier_size: Array
    candidate_count: Array
    #: A Zobrist hash of the set of decided patches.
    decided_hash: Array
    cost: Array
    #: By step and partial order, the order that it extends and the patch that it adds.
    parent: Array
    added_patch: Array


class _Extensions(NamedTuple):
    """The ways to extend the partial orders by one patch. The last two arrays are for sorting them by ``score``."""

    score: Array
    parent: Array
    patch: Array
    frontier_size: Array
    candidate_count: Array
    ranking: Array
    sort_buffer: Array


@dataclass(frozen=True)
class Order:
    """The ``patches`` in order, and the estimated number of nodes, which is infinite if no order is narrow enough."""

    patches: np.ndarray
    estimate: float


def choose_order(graph: PatchGraph, quick: bool = False) -> Order:
    """Order the graph's connected components one after another, largest first. ``quick`` makes fewer searches."""
    orders = []
    for component in graph.pieces():
        orders.append(_order_component(graph, component, quick))
        if orders[-1].estimate == math.inf:
            return Order(np.arange(graph.size), math.inf)
    patches = np.concatenate([order.patches for order in orders])
    return Order(
        patches, sum(order.estimate for order in orders) if _widest_frontier(graph, patches) <= SLOTS else math.inf
    )


def _widest_frontier(graph: PatchGraph, patches: np.ndarray) -> int:
    enters = np.argsort(patches)
    leaves = enters.copy()
    for tail, head in (graph.edges.T, graph.edges.T[::-1]):
        np.maximum.at(leaves, tail, enters[head])
    return int((1 - np.bincount(leaves, minlength=graph.size)).cumsum().max())


def _order_component(graph: PatchGraph, component: np.ndarray, quick: bool) -> Order:
    """The best order that beam searches from several starting patches find for one connected component."""
    size = len(component)
    if size <= 3:
        return Order(component, GROWTH * size)
    # Patches are renumbered within the component. Patch j has the neighbours ``adjacent[first[j] : first[j + 1]]``.
    neighbours = [graph.neighbours[j] for j in component]
    first = np.cumsum([0, *map(len, neighbours)])
    adjacent = np.searchsorted(component, np.concatenate(neighbours))

    # A search ends at a far tip of the graph, which is a good place for another to start.
    tried = []
    for start in _peripheral_patches(first, adjacent, 1 if quick else STARTS):
        tried.append(_search_from(first, adjacent, start, NARROW_BEAM))
        if tried[-1].estimate < math.inf:
            tried.append(_search_from(first, adjacent, int(tried[-1].patches[-1]), NARROW_BEAM))
        if min(order.estimate for order in tried) < NEGLIGIBLE_COST:
            break
    best = min(tried, key=lambda order: order.estimate)
    if WIDE_BEAM_ABOVE < best.estimate < HOPELESS_COST and not quick:
        tried += [_search_from(first, adjacent, int(end), WIDE_BEAM) for end in best.patches[[0, -1]]]
        best = min(tried, key=lambda order: order.estimate)
    return Order(component[best.patches] if best.estimate < math.inf else component, best.estimate)


def _search_from(first: np.ndarray, adjacent: np.ndarray, start: int, beam_width: int) -> Order:
    """Run one beam search from the patch ``start``, and trace its best order back from the last step."""
    size = len(first) - 1
    undecided_neighbours, status = np.zeros((2, 2, beam_width, size), np.int16)
    undecided_neighbours[0, 0] = np.diff(first)
    status[0, 0, start] = CANDIDATE
    frontier_size, candidate_count, decided_hash = np.zeros((3, 2, beam_width), np.int64)
    parent, added_patch = np.zeros((2, size, beam_width), np.int64)
    costs = np.zeros((2, beam_width))
    beam = _Beam(undecided_neighbours, status, frontier_size, candidate_count, decided_hash, costs, parent, added_patch)
    capacity = beam_width * min(size, MAX_CANDIDATES)
    extensions = _Extensions(np.zeros(capacity), *np.zeros((6, capacity), np.int64))
    hash_keys = np.random.default_rng(0).integers(1, 2**62, size)
    half_powers = GROWTH ** (np.arange(4 * MAX_CANDIDATES) / 2)

    cost = _beam_search(first, adjacent, hash_keys, half_powers, beam, extensions)
    backwards, place = [], 0
    for step in reversed(range(size)):
        backwards.append(added_patch[step, place])
        place = parent[step, place]
    return Order(np.array(backwards[::-1]), cost)


def _peripheral_patches(first: np.ndarray, adjacent: np.ndarray, count: int) -> list[int]:
    """Up to ``count`` patches that are far from each other, by farthest-first traversal."""

    def distances(source: int) -> np.ndarray:
        distance, queue = {source: 0}, [source]
        for node in queue:
            for other in adjacent[first[node] : first[node + 1]].tolist():
                if other not in distance:
                    distance[other] = distance[node] + 1
                    queue.append(other)
        return np.array([distance[node] for node in range(len(distance))])

    chosen = [int(distances(0).argmax())]
    to_nearest = distances(chosen[0])
    while len(chosen) < count and to_nearest.max() > 1:
        chosen.append(int(to_nearest.argmax()))
        to_nearest = np.minimum(to_nearest, distances(chosen[-1]))
    return chosen


@compiled
def _beam_search(
    first: Array, adjacent: Array, hash_keys: Array, half_powers: Array, beam: _Beam, extensions: _Extensions
) -> float:
    """Extend the beam until all patches are decided. Return the best cost, or infinity if no order is narrow enough.

    ``hash_keys`` has a random number for each patch, and ``half_powers[k]`` is ``GROWTH ** (k / 2)``.
    """
    undecided_neighbours, status, frontier_size, candidate_count, decided_hash, cost, parent, added_patch = beam
    score, new_parent, new_patch, new_frontier_size, new_candidate_count, ranking, sort_buffer = extensions
    size = len(hash_keys)
    kept = 1
    candidate_count[0, 0] = 1
    for step in range(size):
        old, new = step % 2, 1 - step % 2  # the halves of the arrays that hold this step's beam and the next

        # 1. Score each extension of a partial order b by one of its candidates j.
        count = 0
        for b in range(kept):
            for j in range(size):
                if status[old, b, j] != CANDIDATE or count == len(score):
                    continue
                frontier = frontier_size[old, b] + (undecided_neighbours[old, b, j] > 0)
                candidates = candidate_count[old, b] - 1
                for e in range(first[j], first[j + 1]):
                    # A decided patch leaves the frontier if j was its last undecided neighbour.
                    frontier -= (
                        status[old, b, adjacent[e]] == DECIDED and undecided_neighbours[old, b, adjacent[e]] == 1
                    )
                    candidates += status[old, b, adjacent[e]] == UNREACHED
                if frontier <= MAX_FRONTIER:
                    # The frontier's next size is forecast as the mean of its size and the number of candidates.
                    forecast = half_powers[min(frontier + candidates, len(half_powers) - 1)]
                    score[count] = -(cost[old, b] + half_powers[2 * frontier] + LOOKAHEAD * forecast)
                    new_parent[count], new_patch[count] = b, j
                    new_frontier_size[count], new_candidate_count[count] = frontier, candidates
                    ranking[count] = count
                    count += 1

        # 2. Fill the next beam with the best extensions, taking only one for each set of decided patches.
        sort_descending(ranking, count, score, sort_buffer)
        kept = 0
        for place in range(count):
            extension = ranking[place]
            b, j = new_parent[extension], new_patch[extension]
            new_hash = decided_hash[old, b] ^ hash_keys[j]
            duplicate = kept - 1  # search backwards for a kept order with the same decided patches
            while duplicate >= 0 and decided_hash[new, duplicate] != new_hash:
                duplicate -= 1
            if duplicate >= 0:
                continue
            for k in range(size):
                undecided_neighbours[new, kept, k] = undecided_neighbours[old, b, k]
                status[new, kept, k] = status[old, b, k]
            status[new, kept, j] = DECIDED
            for e in range(first[j], first[j + 1]):
                undecided_neighbours[new, kept, adjacent[e]] -= 1
                if status[new, kept, adjacent[e]] == UNREACHED:
                    status[new, kept, adjacent[e]] = CANDIDATE
            frontier_size[new, kept] = new_frontier_size[extension]
            candidate_count[new, kept] = new_candidate_count[extension]
            decided_hash[new, kept] = new_hash
            cost[new, kept] = cost[old, b] + half_powers[2 * new_frontier_size[extension]]
            parent[step, kept], added_patch[step, kept] = b, j
            kept += 1
            if kept == cost.shape[1]:
                break
        if kept == 0:
            return np.inf
    return cost[size % 2, 0]
