"""Construct a binary decision diagram of the connected patterns by frontier-based search.

A *pattern* says which patches are protected. The others are *open* to harvest.
The inputs are the connectivity constraints, a variable order, and a limit on the *extra pieces*: the connected
components of protected or of open patches beyond the *free* ones, which are always allowed. The output is a
reduced diagram whose paths are exactly the patterns that meet the constraints and the limit.

The patches are decided one at a time, each in a layer of the diagram. The *frontier* is the decided patches that still
have an undecided neighbour. A *state* holds all that matters for the remaining decisions: the *side* of each frontier
patch (0 for open, 1 for protected), which of them are connected so far, which components have road access, and how
many components are *closed*, having left the frontier. A top-down pass merges partial patterns of equal state into one
node. A bottom-up pass then removes the nodes with no feasible completion, and merges equivalent nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.compiling import Array, compiled
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.frontier_adjacency import NO_ADJACENCY, FrontierAdjacency, adjacency_by_step
from caribou_game.solving.patterns.diagram.order import MAX_FRONTIER
from caribou_game.solving.patterns.diagram.paths import Diagram

#: A state is packed into two 64-bit words. Each frontier patch takes a *slot* of six bits.
_SLOT_BITS, _SLOT_MASK, _SLOTS_PER_WORD = 6, 63, 10
#: From the lowest bit up, a slot holds the patch's side, whether its component has road access, and that component's
#: number.
_SIDE, _ROAD_ACCESS, _COMPONENT_SHIFT = 1, 2, 2
#: The second word ends with three counts of closed components: free open ones, free protected ones, and extra ones.
_OPEN_SHIFT, _PROTECTED_SHIFT, _EXTRA_SHIFT = 30, 38, 46
#: The largest counts that those fields hold.
MAX_FREE_PIECES, MAX_EXTRA_PIECES = 255, 65_535


@dataclass(frozen=True)
class Knapsack:
    """A limit on the total of ``sizes`` on each side, open and then protected, which makes the diagram smaller.

    Every pattern within the ``capacity`` is kept. Some patterns beyond it may remain, so it must still be enforced.
    """

    sizes: np.ndarray
    capacity: tuple[float, float]


class _Step(NamedTuple):
    """What the graph and the constraints say about the decision on one patch."""

    #: For each frontier slot, whether its patch is adjacent to this one.
    is_neighbour: Array
    #: For each frontier slot, and last for this patch, whether it is in the frontier after this step.
    stays: Array
    #: For each side, whether the patch may take it.
    side_allowed: Array
    #: Whether the patch gives an open component road access. Where road access is not required, every patch does.
    is_road_entry: bool
    #: The patch's size in the knapsack.
    size: float
    #: The fewest components that will be added by the parts of a disconnected graph that are not yet begun.
    components_to_come: int
    adjacency: FrontierAdjacency = NO_ADJACENCY


class _Limits(NamedTuple):
    """The components allowed: free open ones, free protected ones and extra ones. Then the knapsack's capacity."""

    free_open: int
    free_protected: int
    extra: int
    capacity: Array


class _Layer(NamedTuple):
    """For each node of a layer, its packed state, and by side the least knapsack load of any path that reaches it."""

    states: Array
    load: Array


class _Workspace(NamedTuple):
    """Scratch arrays, allocated outside the kernel."""

    #: The hash table of the next layer's states.
    table: Array
    #: The slots of the state being expanded, followed by one for the patch being decided.
    slots: Array
    #: For each component, its number in the next state.
    renumbered: Array
    next_slots: Array
    #: A union-find forest over the components of the next state.
    parent: Array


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
    if max(connectivity.free_pieces) > MAX_FREE_PIECES or extra > MAX_EXTRA_PIECES:
        return None
    knapsack = knapsack or Knapsack(np.zeros(len(order)), (1.0, 1.0))
    limits = _Limits(*connectivity.free_pieces, extra, np.array(knapsack.capacity, dtype=float))
    layer = _Layer(np.zeros((1, 2), dtype=np.int64), np.zeros((1, 2)))
    scratch = np.empty((4, MAX_FRONTIER + 1), dtype=np.int64)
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
        next_layer = _Layer(np.empty((2 * width, 2), np.int64), np.empty((2 * width, 2)))
        count = _expand_layer(layer, step, limits, arcs, next_layer, _Workspace(_hash_table(2 * width), *scratch))
        arcs_by_layer.append(arcs)
        layer = _Layer(next_layer.states[:count], next_layer.load[:count])
    return _reduce(order, arcs_by_layer, len(layer.states))


def _steps(
    connectivity: ConnectivityConstraints, order: np.ndarray, sizes: np.ndarray, prune_by_planarity: bool
) -> list[_Step]:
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

    steps, frontiers = [], []
    frontier: list[int] = []
    for i, j in enumerate(order.tolist()):
        is_neighbour = np.array([k in neighbours[j] for k in frontier], dtype=np.bool_)
        stays = [leaves_at[k] > i for k in (*frontier, j)]
        frontier = [k for k, stay in zip((*frontier, j), stays, strict=True) if stay]
        is_road_entry = connectivity.entries is None or bool(connectivity.entries[j])
        steps.append(_Step(is_neighbour, np.array(stays), side_allowed[j], is_road_entry, float(sizes[j]), to_come[i]))
        frontiers.append(frontier)
    if not prune_by_planarity:
        return steps
    adjacencies = adjacency_by_step(connectivity.graph, order, frontiers)
    return [step._replace(adjacency=adjacency) for step, adjacency in zip(steps, adjacencies, strict=True)]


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
def _hash(a: int, b: int, mask: int) -> int:
    """A multiplicative hash of two integers, from 0 to ``mask``."""
    product = (a * 0x2545F4914F6CDD1D + b) * 0x2545F4914F6CDD1D
    return ((product >> 32) ^ (product >> 11)) & mask


@compiled
def _fewest_final_components(
    slots: Array, components: int, first: Array, border: Array, is_cyclic: bool, parent: Array
) -> int:
    """A lower bound on the number of components that the frontier's ``components`` form once all patches are decided.

    ``first``, ``border`` and ``is_cyclic`` are the fields of a :class:`FrontierAdjacency`. Consecutive patches of one
    side on a region's border can all be joined through the region. Where m such runs of each side alternate, at most
    m - 1 further joins can be made without crossing.
    """
    for component in range(components):
        parent[component] = component
    for region in range(len(first) - 1):
        side_changes = 0
        previous = slots[border[first[region + 1] - 1]]
        last_open = last_protected = -1
        for k in range(first[region], first[region + 1]):
            slot = slots[border[k]]
            if not is_cyclic:  # without a cyclic order, any two patches of one side may be joined
                previous = last_protected if slot & _SIDE else last_open
                last_open, last_protected = (last_open, slot) if slot & _SIDE else (slot, last_protected)
            if previous >= 0 and (previous ^ slot) & _SIDE:
                side_changes += 1
            elif previous >= 0:
                # The two patches are on the same side, so unite their components.
                a, b = previous >> _COMPONENT_SHIFT, slot >> _COMPONENT_SHIFT
                while parent[a] != a:
                    a = parent[a]
                while parent[b] != b:
                    b = parent[b]
                components -= a != b
                parent[a] = b
            previous = slot
        components -= max(side_changes // 2 - 1, 0)
    return components


@compiled
def _expand_layer(
    layer: _Layer, step: _Step, limits: _Limits, arcs: Array, next_layer: _Layer, workspace: _Workspace
) -> int:
    """Decide one patch both ways from every state of ``layer``, and return the number of distinct states that result.

    Those states are written to ``next_layer``. ``arcs[node, side]`` is set to the state reached, or -1 if infeasible.
    """
    states, load = layer
    next_states, next_load = next_layer
    table, slots, renumbered, next_slots, parent = workspace
    is_neighbour, stays, side_allowed, capacity = step.is_neighbour, step.stays, step.side_allowed, limits.capacity
    border_first, border_slots, is_cyclic = step.adjacency
    width = len(is_neighbour)
    unused_number = MAX_FRONTIER  # no component of the frontier has this number
    count = 0
    for s in range(len(states)):
        # 1. Unpack the state into its slots.
        word = states[s, 0]
        for i in range(width):
            word = states[s, 1] if i == _SLOTS_PER_WORD else word
            slots[i] = word & _SLOT_MASK
            word >>= _SLOT_BITS
        for side in range(2):
            arcs[s, side] = -1
            if not side_allowed[side] or load[s, side] + step.size > capacity[side]:
                continue

            # 2. The patch and the adjacent components of its side become one component. ``merged`` is the bit set of
            # their numbers. A protected component needs no road, so it always counts as having access.
            merged = 0
            new_slot = (unused_number << _COMPONENT_SHIFT) | side
            new_slot |= _ROAD_ACCESS if step.is_road_entry or side == 1 else 0
            for i in range(width):
                if is_neighbour[i] and slots[i] & _SIDE == side:
                    merged |= 1 << (slots[i] >> _COMPONENT_SHIFT)
                    new_slot |= slots[i] & _ROAD_ACCESS
            slots[width] = new_slot

            # 3. Pack the slots that stay in the frontier. Components are renumbered in order of appearance, so that
            # equal states have equal words.
            low_word = high_word = 0
            visited = sides = 0  # bit sets of the components and of the sides met so far
            components = place = 0  # how many components and slots have been packed
            for i in range(width + 1):
                if stays[i]:
                    slot = new_slot if (merged >> (slots[i] >> _COMPONENT_SHIFT)) & 1 else slots[i]
                    component = slot >> _COMPONENT_SHIFT
                    if not (visited >> component) & 1:
                        visited |= 1 << component
                        renumbered[component] = components
                        components += 1
                    sides |= 1 << (slot & _SIDE)
                    slot = (renumbered[component] << _COMPONENT_SHIFT) | (slot & (_SIDE | _ROAD_ACCESS))
                    next_slots[place] = slot
                    if place < _SLOTS_PER_WORD:
                        low_word |= slot << (_SLOT_BITS * place)
                    else:
                        high_word |= slot << (_SLOT_BITS * (place - _SLOTS_PER_WORD))
                    place += 1

            # 4. Count the components that close, as none of their patches is left in the frontier.
            closed_open = (states[s, 1] >> _OPEN_SHIFT) & MAX_FREE_PIECES
            closed_protected = (states[s, 1] >> _PROTECTED_SHIFT) & MAX_FREE_PIECES
            extra = states[s, 1] >> _EXTRA_SHIFT
            lacks_road = False
            for i in range(width + 1):
                slot = new_slot if (merged >> (slots[i] >> _COMPONENT_SHIFT)) & 1 else slots[i]
                if not (visited >> (slot >> _COMPONENT_SHIFT)) & 1:
                    visited |= 1 << (slot >> _COMPONENT_SHIFT)
                    lacks_road = lacks_road or not slot & _ROAD_ACCESS
                    if slot & _SIDE == 0 and closed_open < limits.free_open:
                        closed_open += 1
                    elif slot & _SIDE == 1 and closed_protected < limits.free_protected:
                        closed_protected += 1
                    else:
                        extra += 1

            # 5. Prune if a component closed without road access, or if too many extra ones are unavoidable. Each side
            # that is still in the frontier will close at least one more component.
            spare_open = limits.free_open - closed_open - (sides & 1)
            spare_protected = limits.free_protected - closed_protected - (sides >> 1)
            unavoidable = max(-spare_open, 0) + max(-spare_protected, 0)
            unavoidable += max(step.components_to_come - max(spare_open, 0) - max(spare_protected, 0), 0)
            if lacks_road or extra + unavoidable > limits.extra:
                continue
            high_word |= (closed_open << _OPEN_SHIFT) | (closed_protected << _PROTECTED_SHIFT) | (extra << _EXTRA_SHIFT)

            # 6. Look the state up. A new one becomes a node, unless it can be pruned by planarity.
            at = _hash(low_word, high_word, len(table) - 1)
            while table[at] and (
                next_states[table[at] - 1, 0] != low_word or next_states[table[at] - 1, 1] != high_word
            ):
                at = (at + 1) & (len(table) - 1)
            if not table[at]:
                if len(border_slots) and components > 1:
                    allowed = limits.free_open + limits.free_protected + limits.extra
                    closed = closed_open + closed_protected + extra
                    fewest = _fewest_final_components(
                        next_slots, components, border_first, border_slots, is_cyclic, parent
                    )
                    if closed + fewest + step.components_to_come > allowed:
                        continue
                next_states[count, 0], next_states[count, 1] = low_word, high_word
                next_load[count, 0] = next_load[count, 1] = np.inf
                count += 1
                table[at] = count
            node = arcs[s, side] = table[at] - 1
            next_load[node, side] = min(next_load[node, side], load[s, side] + step.size)
            next_load[node, 1 - side] = min(next_load[node, 1 - side], load[s, 1 - side])
    return count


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
            at = _hash(if_open, if_protected, len(table) - 1)
            while table[at] and (arcs[table[at] - 1, 0] != if_open or arcs[table[at] - 1, 1] != if_protected):
                at = (at + 1) & (len(table) - 1)
            if not table[at]:
                arcs[count, 0], arcs[count, 1] = if_open, if_protected
                count += 1
                table[at] = count
            numbers[s] = table[at] - 1
    return count
