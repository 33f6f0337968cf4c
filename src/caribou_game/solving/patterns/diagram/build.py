"""Construct a binary decision diagram of the connected patterns by frontier-based search.

The inputs are the connectivity constraints, a variable order, and a limit on the extra pieces. The output is a reduced
diagram whose paths are exactly the patterns that meet the constraints and the limit.

The patches are decided one at a time, each in a layer of the diagram. A top-down pass merges the partial patterns that
have the same *state*, and so the same completions, into one node (see ``states``). A bottom-up pass then removes the
nodes with no feasible completion, and merges equivalent nodes.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.compiling import Array, compiled
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.frontier_adjacency import NO_ADJACENCY, adjacency_by_step
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.diagram.states import (
    MAX_COUNT,
    SLOT_BITS,
    SLOTS,
    Layer,
    Limits,
    Step,
    expand_layer,
    hash_of,
)


@dataclass(frozen=True)
class Knapsack:
    """A limit on the total of ``sizes`` on each side, open and then protected, which makes the diagram smaller.

    Every pattern within the ``capacity`` is kept. Some patterns beyond it may remain, so it must still be enforced.
    """

    sizes: np.ndarray
    capacity: tuple[float, float]


def build_diagram(
    connectivity: ConnectivityConstraints,
    order: np.ndarray,
    extra: int,
    max_states: int,
    clock: Clock,
    knapsack: Knapsack | None = None,
    prune_by_planarity: bool = False,
) -> Diagram | None:
    """The diagram of the patterns with at most ``extra`` extra pieces, or None if ``max_states`` or time runs out.

    ``prune_by_planarity`` gives the same diagram from fewer states. Preparing for it takes about a third of a second,
    which pays only on a wide graph.
    """
    if max(*connectivity.free_pieces, extra) > MAX_COUNT - SLOTS:
        return None
    knapsack = knapsack or Knapsack(np.zeros(len(order)), (1.0, 1.0))
    limits = Limits(*connectivity.free_pieces, extra, np.array(knapsack.capacity, dtype=float))
    layer = Layer(np.zeros((1, 3), dtype=np.int64), np.zeros((1, 2)))
    # Two buffers take turns to hold a layer, as fresh memory for each would cost as much as filling it.
    buffers = [Layer(np.empty((0, 3), np.int64), np.empty((0, 2)))] * 2
    arcs_by_layer: list[np.ndarray] = []
    total_states = 0
    for step in _steps(connectivity, order, knapsack.sizes, prune_by_planarity):
        width = len(layer.states)
        total_states += width
        # Give up early if a few more layers of this width would exceed the limit.
        layers_ahead = min(len(order) - len(arcs_by_layer), 12) // 2
        if total_states + layers_ahead * width > max_states or clock.expired:
            return None
        arcs = np.empty((width, 2), dtype=np.int32)
        turn = len(arcs_by_layer) % 2
        if len(buffers[turn].states) < 2 * width:
            buffers[turn] = Layer(np.empty((4 * width, 3), np.int64), np.empty((4 * width, 2)))
        count = expand_layer(layer, step, limits, arcs, buffers[turn], _hash_table(2 * width))
        arcs_by_layer.append(arcs)
        layer = Layer(buffers[turn].states[:count], buffers[turn].load[:count])
    return _reduce(order, arcs_by_layer, len(layer.states))


def _steps(
    connectivity: ConnectivityConstraints, order: np.ndarray, sizes: np.ndarray, prune_by_planarity: bool
) -> list[Step]:
    """Trace the frontier through the variable order, and describe each decision."""
    neighbours = connectivity.graph.neighbours
    position = np.argsort(order).tolist()
    # A patch leaves the frontier at the step that decides the last of itself and its neighbours.
    leaves_at = [max([position[j], *(position[k] for k in around)]) for j, around in enumerate(neighbours)]
    # Each connected part of the graph forces some components. They are counted at the step that begins the part.
    forced = np.zeros(len(order), dtype=np.int64)
    for part, fewest_open, fewest_protected in connectivity.fewest_by_part:
        forced[min(position[j] for j in part)] = max(fewest_open + fewest_protected, 1)
    to_come = (forced.sum() - forced.cumsum()).tolist()
    side_allowed = np.column_stack([~connectivity.must_protect, ~connectivity.must_open])

    steps = []
    slot_of: dict[int, int] = {}  # by patch of the frontier
    slots_by_step = []
    for i, j in enumerate(order.tolist()):
        frontier = _slot_set(slot_of.values())
        adjacent = _slot_set(slot_of[k] for k in neighbours[j] if k in slot_of)
        leaving = _slot_set(slot_of.pop(k) for k in list(slot_of) if leaves_at[k] == i)
        if leaves_at[j] > i:
            slot_of[j] = min(set(range(SLOTS)) - set(slot_of.values()))
        own_slot = _slot_set([slot_of[j]] if j in slot_of else [])
        is_road_entry = connectivity.entries is None or bool(connectivity.entries[j])
        facts = (side_allowed[j], is_road_entry, float(sizes[j]), to_come[i], NO_ADJACENCY)
        steps.append(Step(frontier, adjacent, leaving, own_slot, *facts))
        slots_by_step.append(dict(slot_of))
    if not prune_by_planarity:
        return steps
    adjacencies = adjacency_by_step(connectivity.graph, order, slots_by_step)
    return [step._replace(adjacency=adjacency) for step, adjacency in zip(steps, adjacencies, strict=True)]


def _slot_set(slots: Iterable[int]) -> int:
    return sum(1 << SLOT_BITS * slot for slot in slots)


def _reduce(order: np.ndarray, layers: list[np.ndarray], final_states: int) -> Diagram:
    """Reduce the layers of arcs from the bottom up, and number the nodes that remain through the whole diagram."""
    numbers = np.zeros(final_states, dtype=np.int32)  # every final state is feasible, so all become one terminal
    for i in reversed(range(len(layers))):
        child_numbers = numbers
        numbers = np.empty(len(layers[i]), dtype=np.int32)
        count = _merge_equivalent_nodes(layers[i], child_numbers, numbers, _hash_table(len(numbers)))
        layers[i] = layers[i][:count]
    first = np.cumsum([0, *map(len, layers)])
    false_terminal = np.int32(first[-1] + 1)
    arcs = [np.where(layer >= 0, layer + np.int32(first[i + 1]), false_terminal) for i, layer in enumerate(layers)]
    return Diagram(order, first, np.concatenate(arcs)[: first[-1]])


def _hash_table(entries: int) -> np.ndarray:
    """An empty hash table for linear probing. Its length is a power of two, and an entry is a node's number plus 1."""
    return np.zeros(2 << entries.bit_length(), np.int32)


@compiled
def _merge_equivalent_nodes(arcs: Array, child_numbers: Array, numbers: Array, table: Array) -> int:
    """Keep one node of a layer for each distinct pair of children, at the front of ``arcs``, and return their count.

    ``child_numbers`` gives the new number of each node of the next layer, or -1 if it has no feasible completion.
    ``numbers`` is filled with the same for this layer.
    """
    count = 0
    for s in range(len(arcs)):
        if_open = np.int64(child_numbers[arcs[s, 0]]) if arcs[s, 0] >= 0 else -1
        if_protected = np.int64(child_numbers[arcs[s, 1]]) if arcs[s, 1] >= 0 else -1
        numbers[s] = -1
        if if_open >= 0 or if_protected >= 0:
            at = hash_of(if_open, if_protected, len(table) - 1)
            while table[at] and (arcs[table[at] - 1, 0] != if_open or arcs[table[at] - 1, 1] != if_protected):
                at = (at + 1) & (len(table) - 1)
            if not table[at]:
                arcs[count, 0], arcs[count, 1] = if_open, if_protected
                count += 1
                table[at] = count
            numbers[s] = table[at] - 1
    return count
