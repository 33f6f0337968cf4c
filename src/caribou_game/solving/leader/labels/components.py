"""Count the connected components of one side, stage by stage, with a frontier-based dynamic programme.

It is a finite automaton whose input is one offer at each stage. In go a state and an offer; out come the next state and
the number of components that were closed, that is, can grow no more.

It works on a small graph with a *node* for each component of each offer. Two nodes of different FMUs are adjacent if
they join up when both offers are taken. A set of nodes is a bit mask. A component that may still grow is stored as its
*reach*, the set of nodes of later stages that would join it, and a *state* is the sorted tuple of those reaches.
Partial choices with the same state and as many closed components end with the same count, whatever offers follow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.leader.menu import Menu

#: The lowest bit of a reach marks a component with a road entry (a patch where a road comes in).
#: Every higher bit is a node.
_ENTRY = 1
#: An unprotected component that lacks a required road entry counts as this many components, which no limit allows.
FORBIDDEN = 10**6
#: The most transitions that are worked out for a whole table, which takes about half a second.
TABLE_TRANSITIONS = 50_000

#: Every transition of an automaton, with three arrays for each stage. The first lists the states after the stage. The
#: others are by state before it and by offer: the place of the next state in that list, and the components closed.
Table = list[tuple[np.ndarray, np.ndarray, np.ndarray]]


class _Node(NamedTuple):
    """One connected component of one offer."""

    bit: int
    offer: int
    patches: np.ndarray


class _Region(NamedTuple):
    """A connected part of the land in the undecided FMUs."""

    nodes: int
    #: Whether some node in it is taken whatever the choice.
    always_used: bool


class ComponentCounter:
    """The automaton for one side, the protected or the open land, with a stage for each FMU in ``order``."""

    def __init__(self, menu: Menu, order: Sequence[int], protected: bool) -> None:
        landscape = menu.landscape
        #: Whether every component must hold a road entry.
        self.needs_entries = landscape.settings.road_access and not protected
        #: The components that this side may have before further ones count against the choice, as extra pieces.
        self.free = landscape.settings.protected_pieces if protected else landscape.access_points

        stage_of_fmu = np.argsort(order)
        self._stage_of_offer = stage_of_fmu[menu.owner]
        on_this_side = (menu.patterns == protected) & (menu.owner[:, None] == menu.patch_owner)
        pieces = [(offer, piece) for offer, mask in enumerate(on_this_side) for piece in landscape.graph.pieces(mask)]
        nodes = [_Node(2 << number, offer, piece) for number, (offer, piece) in enumerate(pieces)]
        adjacent = _adjacent_nodes(menu, on_this_side, nodes)
        #: By stage, the nodes of the stages after it.
        self._later_nodes = [
            sum(node.bit for node in nodes if self._stage_of_offer[node.offer] > stage) for stage in range(len(order))
        ]

        #: By offer, the count of its isolated components, which join no other whatever the choice.
        self.isolated = np.zeros(len(menu.owner), dtype=int)
        #: By offer, the bit and the reach of each of its other nodes.
        self._nodes_of: list[list[tuple[int, int]]] = [[] for _ in menu.owner]
        is_entry = landscape.patches["road_entry"].to_numpy()
        for node, neighbours in zip(nodes, adjacent, strict=True):
            entry_bit = _ENTRY if self.needs_entries and is_entry[node.patches].any() else 0
            if neighbours:
                later_neighbours = neighbours & self._later_nodes[self._stage_of_offer[node.offer]]
                self._nodes_of[node.offer].append((node.bit, later_neighbours | entry_bit))
            else:
                self.isolated[node.offer] += self._count_of(entry_bit)

        linked = [node for node, neighbours in zip(nodes, adjacent, strict=True) if neighbours]
        stage_of_patch = stage_of_fmu[menu.patch_owner]
        self._regions_after = [_regions(menu, stage_of_patch > stage, linked) for stage in range(len(order))]
        #: The fewest components that any choice has, besides the isolated ones.
        self.unavoidable = sum(region.always_used for region in _regions(menu, stage_of_patch >= 0, linked))

        self._states: list[tuple[int, ...]] = [()]
        self._state_numbers: dict[tuple[int, ...], int] = {(): 0}
        #: The transitions worked out so far. The key is the state's number times the count of offers, plus the offer.
        self.transitions: dict[int, tuple[int, int, int]] = {}

    def advance(self, states: np.ndarray, offers: np.ndarray) -> np.ndarray:
        """Add an offer to each state. States are given by number, and the one before the first stage is 0.

        Returns three rows: the next states, the components closed, and a lower bound on the components that are still
        to be closed, not counting isolated ones.
        """
        keys, places = np.unique(states * len(self.isolated) + offers, return_inverse=True)
        rows = [self.transitions.get(key) or self._new_transition(key) for key in keys.tolist()]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)[places].T

    @cached_property
    def table(self) -> Table | None:
        """Every transition, or None if there are too many."""
        table = []
        states = np.zeros(1, dtype=np.int64)
        size = 0
        for stage in range(len(self._later_nodes)):
            offers = np.flatnonzero(self._stage_of_offer == stage)
            size += len(states) * len(offers)
            if size > TABLE_TRANSITIONS:
                return None
            successors, closed, _ = self.advance(states.repeat(len(offers)), np.tile(offers, len(states)))
            states, places = np.unique(successors, return_inverse=True)
            table.append((states, places.reshape(-1, len(offers)), closed.reshape(-1, len(offers))))
        return table

    def _new_transition(self, key: int) -> tuple[int, int, int]:
        state, offer = divmod(key, len(self.isolated))
        stage = self._stage_of_offer[offer]
        reaches = list(self._states[state])
        for bit, reach in self._nodes_of[offer]:
            reaches = _merged(reaches, bit, reach)
        reaches = [reach & (self._later_nodes[stage] | _ENTRY) for reach in reaches]

        # A component that reaches no later node is closed.
        closed = int(self.isolated[offer]) + sum(self._count_of(reach) for reach in reaches if reach <= _ENTRY)
        next_state = tuple(sorted(reach for reach in reaches if reach > _ENTRY))
        if next_state not in self._state_numbers:
            self._state_numbers[next_state] = len(self._states)
            self._states.append(next_state)

        # At best, all the components that reach into the same region join up there.
        to_come = list(next_state)
        for nodes, always_used in self._regions_after[stage]:
            if always_used or any(reach & nodes for reach in to_come):
                to_come = _merged(to_come, nodes, nodes)
        transition = self.transitions[key] = (self._state_numbers[next_state], closed, len(to_come))
        return transition

    def _count_of(self, reach: int) -> int:
        """How many components a closed one counts as: 1, or :data:`FORBIDDEN` if it lacks a required road entry."""
        return FORBIDDEN if self.needs_entries and not reach & _ENTRY else 1


def _merged(reaches: list[int], nodes: int, new_reach: int) -> list[int]:
    """The components after adding ``nodes``, which have ``new_reach`` and absorb every component that reaches them."""
    others = []
    for reach in reaches:
        if reach & nodes:
            new_reach |= reach
        else:
            others.append(reach)
    return [*others, new_reach]


def _adjacent_nodes(menu: Menu, on_this_side: np.ndarray, nodes: list[_Node]) -> list[int]:
    """By node, the other FMUs' nodes that are in one component with it if both are taken."""
    edges = menu.landscape.graph.edges
    owner = menu.patch_owner
    nodes_at_patch = [0] * len(owner)
    nodes_of_fmu = [0] * len(menu.of_fmu)
    for node in nodes:
        nodes_of_fmu[menu.owner[node.offer]] |= node.bit
        for patch in node.patches.tolist():
            nodes_at_patch[patch] |= node.bit
    reach_of_patch = [0] * len(owner)
    crossing = edges[owner[edges[:, 0]] != owner[edges[:, 1]]]
    for a, b in crossing.tolist():
        reach_of_patch[a] |= nodes_at_patch[b]
        reach_of_patch[b] |= nodes_at_patch[a]

    # Patches that every offer of their FMU holds, such as fixed ones, connect FMUs whatever the choice. All nodes
    # connected through such patches are made adjacent. Where else they touch then no longer matters, which leaves far
    # fewer states.
    in_every_offer = on_this_side.sum(axis=0) == np.bincount(menu.owner)[owner]
    inseparable = defaultdict(list)
    for patch in np.flatnonzero(in_every_offer).tolist():
        inseparable[nodes_at_patch[patch]].append(patch)
    links = [(patches[0], other) for patches in inseparable.values() for other in patches[1:]]
    guaranteed_links = PatchGraph(len(owner), np.r_[crossing, np.reshape(links, (-1, 2))])
    for always_connected in guaranteed_links.pieces(in_every_offer):
        clique = _union(nodes_at_patch, always_connected)
        for patch in always_connected.tolist():
            reach_of_patch[patch] |= clique
    return [_union(reach_of_patch, node.patches) & ~nodes_of_fmu[menu.owner[node.offer]] for node in nodes]


def _union(mask_of_patch: list[int], patches: np.ndarray) -> int:
    union = 0
    for patch in patches.tolist():
        union |= mask_of_patch[patch]
    return union


def _regions(menu: Menu, undecided: np.ndarray, nodes: list[_Node]) -> list[_Region]:
    """The connected parts of the ``undecided`` patches that hold any of ``nodes``."""
    part_of_patch = np.full(len(undecided), -1)
    for number, patches in enumerate(menu.landscape.graph.pieces(undecided)):
        part_of_patch[patches] = number
    nodes_in: dict[int, int] = defaultdict(int)
    offers_in = defaultdict(set)
    for node in nodes:
        if (part := part_of_patch[node.patches[0]]) >= 0:
            nodes_in[part] |= node.bit
            offers_in[part].add(node.offer)
    regions = []
    for part in nodes_in:
        always_used = any(offers_in[part].issuperset(fmu_offers.tolist()) for fmu_offers in menu.of_fmu)
        regions.append(_Region(nodes_in[part], always_used))
    return regions
