"""Frontier-based search: build one layer of the decision diagram of connected patterns from the layer before.

In go the states of a layer's nodes, the :class:`Step` that describes the next patch, and the :class:`Limits` on pieces.
Out come each node's two arcs, one for each side of that patch, and the distinct states that they lead to. Those are the
nodes of the next layer. ``build`` repeats this for every patch.

The *frontier* is the decided patches that still have an undecided neighbour. Each holds one of 16 *slots* for as long
as it is in the frontier. A *state* holds all that matters for the remaining decisions, in three 64-bit words:

0. For each slot, the *label* of its connected component so far, which is the component's lowest slot.
1. For each slot, its *side* (0 for open, 1 for protected), and whether its component has road access.
2. How many components are *closed*, having left the frontier.

In the first two words a slot takes four bits. A *slot set* is a word with the lowest of those bits set for each member,
so a few operations on whole words find or relabel a component. Equal states have equal words.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled, small_subroutine, subroutine
from caribou_game.solving.patterns.diagram.frontier_adjacency import FrontierAdjacency

#: The most patches in the frontier, and the bits that each takes in a word.
SLOTS, SLOT_BITS = 16, 4
#: The set of all slots, and the word in which each slot holds its own number.
_ALL, _OWN_NUMBERS = 0x1111111111111111, 0xFEDCBA9876543210 - 2**64
#: The low four bits of each of a word's eight bytes, and the lowest bit of each.
_LOW_HALVES, _BYTE_ONES = 0x0F0F0F0F0F0F0F0F, 0x0101010101010101
#: The bits of each of the third word's three counts of closed components. From the lowest bits up, they count the free
#: open ones, the free protected ones and the extra ones.
_COUNT_BITS = 16
MAX_COUNT = 2**_COUNT_BITS - 1
#: What :func:`_close` returns for an open component without road access.
_INFEASIBLE = -1


class Step(NamedTuple):
    """What the graph and the constraints say about the decision on one patch."""

    #: Slot sets: the frontier before the step, the patch's neighbours in it, and the slots that now leave it.
    frontier: int
    neighbours: int
    leaving: int
    #: The set of the one slot that the patch takes, which may be a leaving one. It is empty if the patch leaves at
    #: once.
    own_slot: int
    #: For each side, whether the patch may take it.
    side_allowed: Array
    #: Whether the patch gives an open component road access. Where road access is not required, every patch does.
    is_road_entry: bool
    #: The patch's size in the knapsack.
    size: float
    #: The fewest components that will be added by the parts of a disconnected graph that are not yet begun.
    components_to_come: int
    adjacency: FrontierAdjacency


class Limits(NamedTuple):
    """The components allowed: free open ones, free protected ones and extra ones. Then the knapsack's capacity."""

    free_open: int
    free_protected: int
    extra: int
    capacity: Array


class Layer(NamedTuple):
    """For each node of a layer, its state, and by side the least knapsack load of any path that reaches it."""

    states: Array
    load: Array


@small_subroutine
def hash_of(a: int, b: int, mask: int) -> int:
    """A multiplicative hash of two integers, from 0 to ``mask``."""
    product = (a ^ a >> 31) * 0x2545F4914F6CDD1D ^ b
    product = (product ^ product >> 29) * 0x2545F4914F6CDD1D
    return (product >> 32) & mask


@small_subroutine
def _lowest_slot(slots: int) -> int:
    """The number of the lowest slot of a set. Multiplying by that slot's bit shifts its number to the top."""
    return ((slots & -slots) * 0x0123456789ABCDEF) >> 60 & 15


@small_subroutine
def _slot_count(slots: int) -> int:
    """The size of a set, by a population count. Each byte adds its two slots, and the top byte then sums all eight."""
    return ((slots + (slots >> SLOT_BITS)) & _LOW_HALVES) * _BYTE_ONES >> 56


@small_subroutine
def _zero_slots(word: int) -> int:
    """The set of the slots whose four bits are all zero."""
    return ~(word | word >> 1 | word >> 2 | word >> 3) & _ALL


@small_subroutine
def _component(labels: int, slots: int, frontier: int) -> int:
    """The set of the slots that are in one component with the lowest of ``slots``."""
    label = labels >> SLOT_BITS * _lowest_slot(slots) & 15
    return _zero_slots(labels ^ label * _ALL) & frontier


@small_subroutine
def _labelled(labels: int, component: int) -> int:
    """``labels`` with the slots of ``component`` labelled by its lowest."""
    return labels & ~(15 * component) | _lowest_slot(component) * component


@subroutine
def _close(counts: int, side: int, has_road: bool, limits: Limits) -> int:
    """The counts with one more closed component of ``side``: a free one if any is left, and otherwise an extra one."""
    if counts == _INFEASIBLE or not has_road:
        return _INFEASIBLE
    free = limits.free_protected if side else limits.free_open
    field = side if counts >> _COUNT_BITS * side & MAX_COUNT < free else 2
    return counts + (1 << _COUNT_BITS * field)


@subroutine
def _decide(labels: int, flags: int, counts: int, side: int, step: Step, limits: Limits) -> tuple[int, int, int]:
    """The state that follows when the patch takes ``side``."""
    protected, with_road = flags & _ALL, flags >> 1 & _ALL
    # The patch and the adjacent components of its side become one component.
    joined, to_join = 0, step.neighbours & (protected if side else ~protected)
    while to_join:
        joined |= _component(labels, to_join, step.frontier)
        to_join &= ~joined
    has_road = side == 1 or step.is_road_entry or joined & with_road != 0  # protected land needs no road

    # Each other component that loses a slot is closed if it has none left, and otherwise may need a new label.
    leaving = step.leaving & ~joined
    while leaving:
        component = _component(labels, leaving, step.frontier)
        leaving &= ~component
        if component & ~step.leaving:
            labels = _labelled(labels, component & ~step.leaving)
        else:
            counts = _close(counts, 1 if component & protected else 0, component & with_road != 0, limits)

    joined = joined & ~step.leaving | step.own_slot
    if not joined:
        counts = _close(counts, side, has_road, limits)
    labels = _labelled(labels & ~(15 * step.leaving), joined)
    flags = flags & ~(15 * (step.leaving | joined)) | (side + (2 if has_road else 0)) * joined
    return labels, flags, counts


@subroutine
def _has_too_many_components(flags: int, counts: int, frontier: int, step: Step, limits: Limits) -> bool:
    """Whether more extra components are unavoidable than allowed. Each side in the frontier will close one more."""
    spare_open = limits.free_open - (counts & MAX_COUNT) - (frontier & ~flags != 0)
    spare_protected = limits.free_protected - (counts >> _COUNT_BITS & MAX_COUNT) - (frontier & flags != 0)
    unavoidable = max(-spare_open, 0) + max(-spare_protected, 0)
    unavoidable += max(step.components_to_come - max(spare_open, 0) - max(spare_protected, 0), 0)
    return (counts >> 2 * _COUNT_BITS) + unavoidable > limits.extra


@subroutine
def _must_cross(labels: int, flags: int, counts: int, frontier: int, step: Step, limits: Limits) -> bool:
    """Whether the frontier's components cannot all be joined as they must, because the joins would cross on a map.

    Consecutive patches of one side on the border of an undecided region can be joined through it. Where m such runs of
    each side alternate, at most m - 1 further joins can be made without crossing.
    """
    first, border, is_cyclic = step.adjacency
    closed = (counts & MAX_COUNT) + (counts >> _COUNT_BITS & MAX_COUNT) + (counts >> 2 * _COUNT_BITS)
    allowed = limits.free_open + limits.free_protected + limits.extra - closed - step.components_to_come
    # Each component has one slot that is labelled with its own number.
    components = _slot_count(_zero_slots(labels ^ _OWN_NUMBERS) & frontier)
    for region in range(len(first) - 1):
        if components <= allowed:
            return False
        side_changes, previous = 0, SLOT_BITS * border[first[region + 1] - 1]
        last_open = last_protected = -1
        for k in range(first[region], first[region + 1]):
            shift = SLOT_BITS * border[k]
            if not is_cyclic:  # without a cyclic order, any two patches of one side may be joined
                if flags >> shift & 1:
                    previous, last_protected = last_protected, shift
                else:
                    previous, last_open = last_open, shift
                if previous < 0:
                    continue
            changes_side = (flags >> previous ^ flags >> shift) & 1
            side_changes += changes_side
            label, other = labels >> shift & 15, labels >> previous & 15
            if not changes_side and label != other:
                labels ^= (label ^ other) * _zero_slots(labels ^ label * _ALL)
                components -= 1
            previous = shift
        components -= max(side_changes // 2 - 1, 0)
    return components > allowed


@compiled
def expand_layer(layer: Layer, step: Step, limits: Limits, arcs: Array, next_layer: Layer, table: Array) -> int:
    """Decide one patch both ways from every state of ``layer``, and return the number of distinct states that result.

    Those states are written to ``next_layer``. ``arcs[node, side]`` is set to the state reached, or -1 if infeasible.
    ``table`` is an empty hash table, whose length is a power of two. An entry is a state's number plus 1.
    """
    states, load = layer
    next_states, next_load = next_layer
    frontier = step.frontier & ~step.leaving | step.own_slot
    count = 0
    for node in range(len(states)):
        for side in range(2):
            arcs[node, side] = -1
            if not step.side_allowed[side] or load[node, side] + step.size > limits.capacity[side]:
                continue
            labels, flags, counts = _decide(states[node, 0], states[node, 1], states[node, 2], side, step, limits)
            if counts == _INFEASIBLE or _has_too_many_components(flags, counts, frontier, step, limits):
                continue

            at = hash_of(labels, flags ^ counts << 2, len(table) - 1)
            while table[at]:
                known = table[at] - 1
                if (
                    next_states[known, 0] == labels
                    and next_states[known, 1] == flags
                    and next_states[known, 2] == counts
                ):
                    break
                at = (at + 1) & (len(table) - 1)
            if not table[at]:
                if len(step.adjacency.slots) and _must_cross(labels, flags, counts, frontier, step, limits):
                    continue
                next_states[count, 0], next_states[count, 1], next_states[count, 2] = labels, flags, counts
                next_load[count, 0] = next_load[count, 1] = np.inf
                count += 1
                table[at] = count
            child = arcs[node, side] = table[at] - 1
            next_load[child, side] = min(next_load[child, side], load[node, side] + step.size)
            next_load[child, 1 - side] = min(next_load[child, 1 - side], load[node, 1 - side])
    return count
