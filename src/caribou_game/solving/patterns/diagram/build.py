"""Build the diagram: sweep over the patches, merge equal states, then drop dead ends and merge twins.

A state holds, for each patch of the frontier, its side and which of the others it is joined to so far. It also counts
the pieces that are already closed. Sides are numbered 0 for open and 1 for protected.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.compiling import Array, compiled
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.foresight import NO_SHORES, Shores, shores_by_step
from caribou_game.solving.patterns.diagram.order import WIDEST
from caribou_game.solving.patterns.diagram.paths import Diagram

#: A state is two words. Each frontier patch takes a slot of six bits: its side, whether its piece holds a road entry,
#: and its piece's number. The second word ends with the counts of closed pieces.
_SLOT_BITS, _SLOTS_IN_A_WORD = 6, 10
_SIDE, _REACHED, _PIECE_SHIFT = 1, 2, 2
_OPEN_SHIFT, _PROTECTED_SHIFT, _EXTRA_SHIFT = 30, 38, 46
MOST_FREE_PIECES, MOST_EXTRA_PIECES = 255, 65_535


@dataclass(frozen=True)
class Budget:
    """Patterns may be left out if the ``sizes`` on one side exceed its limit in ``most``, open then protected."""

    sizes: np.ndarray
    most: tuple[float, float]


class _Step(NamedTuple):
    """The decision on one patch. ``touches`` is by slot, and ``stays`` has one more entry, for the patch itself."""

    touches: Array
    stays: Array
    may_take: Array
    #: Whether it gives an open piece road access. Without that rule, every patch does.
    reaches: bool
    size: float
    #: The pieces that the parts not yet begun must add.
    pieces_to_come: int
    shores: Shores = NO_SHORES


class _Limits(NamedTuple):
    free_open: int
    free_protected: int
    extra: int
    #: By side, the most that its patches' sizes may add up to.
    most: Array


class _Layer(NamedTuple):
    """States, and by side the least size with which each is reached."""

    states: Array
    used: Array


class _Room(NamedTuple):
    table: Array
    slots: Array
    renamed: Array
    #: The next state's slots, and by its pieces the one that each may be joined to.
    onward: Array
    joined: Array


def build_diagram(
    connectivity: ConnectivityConstraints,
    order: np.ndarray,
    extra: int,
    most_states: int,
    clock: Clock,
    budget: Budget | None = None,
    foresee: bool = False,
) -> Diagram | None:
    """The patterns with at most ``extra`` extra pieces. None if that takes too many states, or time is up.

    To ``foresee`` dead ends takes a third of a second, and pays on a wide graph.
    """
    if max(connectivity.free_pieces) > MOST_FREE_PIECES or extra > MOST_EXTRA_PIECES:
        return None
    budget = budget or Budget(np.zeros(len(order)), (1.0, 1.0))
    limits = _Limits(*connectivity.free_pieces, extra, np.array(budget.most, dtype=float))
    states, used = np.zeros((1, 2), dtype=np.int64), np.zeros((1, 2))
    layers: list[np.ndarray] = []
    total, slots = 0, np.empty((4, WIDEST + 1), dtype=np.int64)
    for step in _steps(connectivity, order, budget.sizes, foresee):
        total += len(states)
        # A layer that would fill the rest of the room within a few steps shows early that there is too little.
        if total + min(len(order) - len(layers), 12) // 2 * len(states) > most_states or clock.expired:
            return None
        layers.append(np.empty((len(states), 2), dtype=np.int32))
        following = _Layer(np.empty((2 * len(states), 2), np.int64), np.empty((2 * len(states), 2)))
        count = _advance(
            _Layer(states, used), step, limits, layers[-1], following, _Room(_table(2 * len(states)), *slots)
        )
        states, used = following.states[:count], following.used[:count]
    return _reduce(order, layers, len(states))


def _steps(connectivity: ConnectivityConstraints, order: np.ndarray, sizes: np.ndarray, foresee: bool) -> list[_Step]:
    neighbours, position = connectivity.graph.neighbours, np.argsort(order).tolist()
    last = [max([position[j], *(position[k] for k in around)]) for j, around in enumerate(neighbours)]
    begins = np.zeros(len(order), dtype=np.int64)
    for part, opened, protected in connectivity.fewest_by_part:
        begins[min(position[j] for j in part)] = max(opened + protected, 1)
    to_come = (begins.sum() - begins.cumsum()).tolist()
    may_take = np.column_stack([~connectivity.must_protect, ~connectivity.must_open])
    steps, frontiers = [], []
    frontier: list[int] = []
    for i, j in enumerate(order.tolist()):
        touches = np.array([k in neighbours[j] for k in frontier], dtype=np.bool_)
        stays = [last[k] > i for k in (*frontier, j)]
        frontier = [k for k, stay in zip((*frontier, j), stays, strict=True) if stay]
        reaches = connectivity.entries is None or bool(connectivity.entries[j])
        steps.append(_Step(touches, np.array(stays), may_take[j], reaches, float(sizes[j]), to_come[i]))
        frontiers.append(frontier)
    shores = shores_by_step(connectivity.graph, order, frontiers) if foresee else [NO_SHORES] * len(steps)
    return [step._replace(shores=own) for step, own in zip(steps, shores, strict=True)]


def _reduce(order: np.ndarray, layers: list[np.ndarray], ends: int) -> Diagram:
    """From the last layer back, drop the nodes with no way on and merge those with the same ways."""
    names, count = np.zeros(ends, dtype=np.int32), 1
    for i in reversed(range(len(layers))):
        below, names = names, np.empty(len(layers[i]), dtype=np.int32)
        count = _merge_twins(layers[i], below, names, _table(len(names)))
        layers[i] = layers[i][:count]
    first = np.cumsum([0, *map(len, layers)])
    end, nowhere = first[-1], first[-1] + 1
    arcs = [np.where(layer >= 0, layer + np.int32(first[i + 1]), np.int32(nowhere)) for i, layer in enumerate(layers)]
    return Diagram(order, first, np.concatenate(arcs)[:end])


@compiled
def _slot_for(a: int, b: int, mask: int) -> int:
    mixed = (a * 0x2545F4914F6CDD1D + b) * 0x2545F4914F6CDD1D
    return ((mixed >> 32) ^ (mixed >> 11)) & mask


def _table(entries: int) -> np.ndarray:
    """An empty hash table, in which an entry is one more than a node's number."""
    return np.zeros(4 << entries.bit_length() >> 1, np.int32)


@compiled
def _fewest_left(slots: Array, pieces: int, first: Array, shore: Array, in_order: bool, root: Array) -> int:
    """The fewest pieces that those of the frontier can end as.

    Those in one run of a side along a shore can all join. Between m runs of each side, only m - 1 joins do not cross.
    """
    for piece in range(pieces):
        root[piece] = piece
    for region in range(len(first) - 1):
        changes, before = 0, slots[shore[first[region + 1] - 1]]
        latest_open = latest_protected = -1
        for k in range(first[region], first[region + 1]):
            slot = slots[shore[k]]
            if not in_order:  # any two of a side may meet
                before = latest_protected if slot & _SIDE else latest_open
                latest_open, latest_protected = (latest_open, slot) if slot & _SIDE else (slot, latest_protected)
            if before >= 0 and (before ^ slot) & _SIDE:
                changes += 1
            elif before >= 0:
                a, b = before >> _PIECE_SHIFT, slot >> _PIECE_SHIFT
                while root[a] != a:
                    a = root[a]
                while root[b] != b:
                    b = root[b]
                pieces -= a != b
                root[a] = b
            before = slot
        pieces -= max(changes // 2 - 1, 0)
    return pieces


@compiled
def _advance(layer: _Layer, step: _Step, limits: _Limits, arcs: Array, onward: _Layer, room: _Room) -> int:
    """Fill the layer's ``arcs`` and the states ``onward``, and return how many of those there are."""
    (states, used), (following, least), (table, slots, renamed, placed, root) = layer, onward, room
    touches, stays, may_take, most = step.touches, step.stays, step.may_take, limits.most
    shore_first, shore_slots, in_order = step.shores
    width, own, count = len(touches), WIDEST, 0
    for s in range(len(states)):
        word = states[s, 0]
        for i in range(width):
            word = states[s, 1] if i == _SLOTS_IN_A_WORD else word
            slots[i], word = word & 63, word >> _SLOT_BITS
        for side in range(2):
            arcs[s, side] = -1
            if not may_take[side] or used[s, side] + step.size > most[side]:
                continue
            # The patch joins the pieces of its side that it touches.
            joined, mine = 0, (own << _PIECE_SHIFT) | side | (_REACHED if step.reaches or side == 1 else 0)
            for i in range(width):
                if touches[i] and slots[i] & _SIDE == side:
                    joined |= 1 << (slots[i] >> _PIECE_SHIFT)
                    mine |= slots[i] & _REACHED
            slots[width] = mine

            low = high = seen = pieces = sides = place = 0
            for i in range(width + 1):
                if stays[i]:
                    slot = mine if (joined >> (slots[i] >> _PIECE_SHIFT)) & 1 else slots[i]
                    piece = slot >> _PIECE_SHIFT
                    if not (seen >> piece) & 1:
                        seen, renamed[piece] = seen | (1 << piece), pieces
                        pieces += 1
                    sides |= 1 << (slot & _SIDE)
                    slot = (renamed[piece] << _PIECE_SHIFT) | (slot & (_SIDE | _REACHED))
                    placed[place] = slot
                    if place < _SLOTS_IN_A_WORD:
                        low |= slot << (_SLOT_BITS * place)
                    else:
                        high |= slot << (_SLOT_BITS * (place - _SLOTS_IN_A_WORD))
                    place += 1

            # A piece with no patch left in the frontier is closed.
            opened, protected = (states[s, 1] >> _OPEN_SHIFT) & 255, (states[s, 1] >> _PROTECTED_SHIFT) & 255
            extra, stranded = states[s, 1] >> _EXTRA_SHIFT, False
            for i in range(width + 1):
                slot = mine if (joined >> (slots[i] >> _PIECE_SHIFT)) & 1 else slots[i]
                if not (seen >> (slot >> _PIECE_SHIFT)) & 1:
                    seen |= 1 << (slot >> _PIECE_SHIFT)
                    stranded = stranded or not slot & _REACHED
                    if slot & _SIDE == 0 and opened < limits.free_open:
                        opened += 1
                    elif slot & _SIDE == 1 and protected < limits.free_protected:
                        protected += 1
                    else:
                        extra += 1
            spare_open = limits.free_open - opened - (sides & 1)
            spare_protected = limits.free_protected - protected - (sides >> 1)
            owed = max(-spare_open, 0) + max(-spare_protected, 0)
            owed += max(step.pieces_to_come - max(spare_open, 0) - max(spare_protected, 0), 0)
            if stranded or extra + owed > limits.extra:
                continue
            high |= (opened << _OPEN_SHIFT) | (protected << _PROTECTED_SHIFT) | (extra << _EXTRA_SHIFT)

            at = _slot_for(low, high, len(table) - 1)
            while table[at] and (following[table[at] - 1, 0] != low or following[table[at] - 1, 1] != high):
                at = (at + 1) & (len(table) - 1)
            if not table[at]:
                if len(shore_slots) and pieces > 1:
                    spare = limits.free_open - opened + limits.free_protected - protected + limits.extra - extra
                    if (
                        _fewest_left(placed, pieces, shore_first, shore_slots, in_order, root) + step.pieces_to_come
                        > spare
                    ):
                        continue
                following[count, 0], following[count, 1] = low, high
                least[count, 0] = least[count, 1] = np.inf
                count += 1
                table[at] = count
            node = arcs[s, side] = table[at] - 1
            least[node, side] = min(least[node, side], used[s, side] + step.size)
            least[node, 1 - side] = min(least[node, 1 - side], used[s, 1 - side])
    return count


@compiled
def _merge_twins(arcs: Array, names: Array, own: Array, table: Array) -> int:
    """Move a layer's distinct live nodes to its front, and return how many there are.

    ``names`` are the new numbers of the next layer's nodes, or -1, and ``own`` is filled with this layer's.
    """
    count = 0
    for s in range(len(arcs)):
        a = np.int64(names[arcs[s, 0]]) if arcs[s, 0] >= 0 else -1
        b = np.int64(names[arcs[s, 1]]) if arcs[s, 1] >= 0 else -1
        own[s] = -1
        if a >= 0 or b >= 0:
            at = _slot_for(a, b, len(table) - 1)
            while table[at] and (arcs[table[at] - 1, 0] != a or arcs[table[at] - 1, 1] != b):
                at = (at + 1) & (len(table) - 1)
            if not table[at]:
                arcs[count, 0], arcs[count, 1] = a, b
                count += 1
                table[at] = count
            own[s] = table[at] - 1
    return count
