"""Count the pieces of the protected or the open land while offers are added one FMU at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.leader.menu import Menu

#: The bit that marks a piece with a road entry. Every higher bit stands for one piece of one offer, a node.
_ENTRY = 1
#: A count that rules a choice out: an open piece is finished with no road entry, where each needs one.
STRANDED = 10**6
#: The most steps that are worked out for a whole table, which takes about half a second.
TABLE_STEPS = 50_000


class PieceCounter:
    """One side of the pattern, with the FMUs decided in ``order``.

    A *state* lists the pieces that may still grow, each as the bits of the undecided nodes that would join it.
    Partial choices with the same state and as many finished pieces end with the same count, whatever follows.
    """

    def __init__(self, menu: Menu, order: Sequence[int], protected: bool) -> None:
        landscape = menu.landscape
        self.roads = landscape.settings.road_access and not protected
        #: The pieces that this side may have before they count as extra.
        self.free = landscape.settings.protected_pieces if protected else landscape.access_points
        layer_of = np.argsort(order)
        self._layer = layer_of[menu.owner]
        members = (menu.patterns == protected) & (menu.owner[:, None] == menu.patch_owner)
        nodes = [(offer, piece) for offer, member in enumerate(members) for piece in landscape.graph.pieces(member)]
        #: By layer, the bits of the nodes in the layers after it.
        self._later = [
            sum(2 << n for n, (offer, _) in enumerate(nodes) if self._layer[offer] > k) for k in range(len(order))
        ]
        touched = _touching(menu, members, nodes)
        entry = landscape.patches["road_entry"].to_numpy()
        #: By offer, its pieces that touch nothing, whatever the others choose.
        self.apart = np.zeros(len(members), dtype=int)
        self._nodes: list[list[tuple[int, int]]] = [[] for _ in members]
        for n, (offer, piece) in enumerate(nodes):
            reached = _ENTRY * bool(self.roads and entry[piece].any())
            if touched[n]:
                self._nodes[offer].append((2 << n, touched[n] & self._later[self._layer[offer]] | reached))
            else:
                self.apart[offer] += self._count(reached)
        linked = [(2 << n, offer, piece[0]) for n, (offer, piece) in enumerate(nodes) if touched[n]]
        self._regions = [_regions(menu, layer_of[menu.patch_owner] > k, linked) for k in range(len(order))]
        #: The fewest pieces that any choice has besides those that lie apart.
        self.certain = sum(certain for _, certain in _regions(menu, menu.patch_owner >= 0, linked))
        self._states: list[tuple[int, ...]] = [()]
        self._numbers: dict[tuple[int, ...], int] = {(): 0}
        #: The steps worked out so far, by state and offer.
        self.steps: dict[int, tuple[int, int, int]] = {}

    def advance(self, states: np.ndarray, offers: np.ndarray) -> np.ndarray:
        """Add an offer to each state; the first state is 0. Returns three rows.

        They are the next state, the pieces finished, and the fewest still to come besides those that lie ``apart``.
        """
        keys, places = np.unique(states * len(self.apart) + offers, return_inverse=True)
        rows = [self.steps.get(key) or self._step(key) for key in keys.tolist()]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)[places].T

    @cached_property
    def table(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]] | None:
        """Every step, unless they are too many.

        By layer: the states after it, and for each state before it and each of its offers, the place of the next
        state among those and the pieces finished.
        """
        table, states, size = [], np.zeros(1, dtype=np.int64), 0
        for layer in range(len(self._later)):
            offers = np.flatnonzero(self._layer == layer)
            if (size := size + len(states) * len(offers)) > TABLE_STEPS:
                return None
            following, finished, _ = self.advance(states.repeat(len(offers)), np.tile(offers, len(states)))
            states, places = np.unique(following, return_inverse=True)
            table.append((states, places.reshape(-1, len(offers)), finished.reshape(-1, len(offers))))
        return table

    def _step(self, key: int) -> tuple[int, int, int]:
        state, offer = divmod(key, len(self.apart))
        layer, pieces = self._layer[offer], list(self._states[state])
        for node, reach in self._nodes[offer]:
            pieces = _joined(pieces, node, reach)
        pieces = [piece & (self._later[layer] | _ENTRY) for piece in pieces]
        finished = int(self.apart[offer]) + sum(self._count(piece) for piece in pieces if piece <= _ENTRY)
        growing = tuple(sorted(piece for piece in pieces if piece > _ENTRY))
        if growing not in self._numbers:
            self._numbers[growing] = len(self._states)
            self._states.append(growing)
        to_come = list(growing)  # at best, all that reach into the same region join there
        for region, certain in self._regions[layer]:
            if certain or any(piece & region for piece in to_come):
                to_come = _joined(to_come, region, region)
        self.steps[key] = step = (self._numbers[growing], finished, len(to_come))
        return step

    def _count(self, piece: int) -> int:
        return STRANDED if self.roads and not piece & _ENTRY else 1


def _joined(pieces: list[int], nodes: int, reach: int) -> list[int]:
    """The pieces, with those that reach any of ``nodes`` made into one that also has ``reach``."""
    others = []
    for piece in pieces:
        if piece & nodes:
            reach |= piece
        else:
            others.append(piece)
    return [*others, reach]


def _touching(menu: Menu, members: np.ndarray, nodes: list[tuple[int, np.ndarray]]) -> list[int]:
    """By node, the bits of the other FMUs' nodes that are in one piece with it if both are chosen."""
    edges, owner = menu.landscape.graph.edges, menu.patch_owner
    holders: list[int] = [0] * len(owner)
    own = [0] * len(menu.of_fmu)
    for n, (offer, piece) in enumerate(nodes):
        own[menu.owner[offer]] |= 2 << n
        for patch in piece.tolist():
            holders[patch] |= 2 << n
    reach: list[int] = [0] * len(owner)
    crossing = edges[owner[edges[:, 0]] != owner[edges[:, 1]]]
    for a, b in crossing.tolist():
        reach[a] |= holders[b]
        reach[b] |= holders[a]

    # Patches that every offer holds, such as anchors, tie FMUs together for certain. Linking all the nodes so
    # tied makes it irrelevant where else they touch, which leaves far fewer states.
    certain = members.sum(axis=0) == np.bincount(menu.owner)[owner]
    together = defaultdict(list)
    for patch in np.flatnonzero(certain).tolist():
        together[holders[patch]].append(patch)
    ties = [(patches[0], other) for patches in together.values() for other in patches[1:]]
    for hub in PatchGraph(len(owner), np.r_[crossing, np.reshape(ties, (-1, 2))]).pieces(certain):
        tied = _union(holders, hub)
        for patch in hub.tolist():
            reach[patch] |= tied
    return [_union(reach, piece) & ~own[menu.owner[offer]] for offer, piece in nodes]


def _union(bits: list[int], patches: np.ndarray) -> int:
    union = 0
    for patch in patches.tolist():
        union |= bits[patch]
    return union


def _regions(menu: Menu, undecided: np.ndarray, nodes: list[tuple[int, int, int]]) -> list[tuple[int, bool]]:
    """The connected parts of the undecided land: the bits of their nodes, and whether one is sure to be chosen.

    ``nodes`` gives each node's bit, its offer and one of its patches.
    """
    part_of = np.full(len(undecided), -1)
    for number, part in enumerate(menu.landscape.graph.pieces(undecided)):
        part_of[part] = number
    bits: dict[int, int] = defaultdict(int)
    offers = defaultdict(set)
    for bit, offer, patch in nodes:
        if undecided[patch]:
            bits[part_of[patch]] |= bit
            offers[part_of[patch]].add(offer)
    return [(bits[part], any(offers[part].issuperset(own.tolist()) for own in menu.of_fmu)) for part in bits]
