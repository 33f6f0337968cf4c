"""Frontier adjacency, for pruning by planarity while a decision diagram is built.

The inputs are the graph, the variable order and the frontier after each step: the decided patches that still have an
undecided neighbour. The output says, for each step, which frontier patches border each *region*, a connected component
of the undecided patches.

Most states of a wide diagram have no feasible completion, because their components can never be joined. Components can
be joined only through a region that they both border, and in a planar graph the joining paths cannot cross. With this
adjacency, ``build`` recognises such states and does not create them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.compiling import Array


class FrontierAdjacency(NamedTuple):
    """Region ``r`` is bordered by the frontier patches in the state's ``slots[first[r] : first[r + 1]]``."""

    first: Array
    slots: Array
    #: Whether they are listed in their cyclic order round the region. Only then can crossings be ruled out.
    is_cyclic: bool


#: With this adjacency, no state is pruned.
NO_ADJACENCY = FrontierAdjacency(np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64), False)


def adjacency_by_step(graph: PatchGraph, order: np.ndarray, frontiers: list[dict[int, int]]) -> list[FrontierAdjacency]:
    """The frontier adjacency after each patch of ``order`` is decided. ``frontiers`` gives each patch's slot then."""
    embedding = graph.planar_embedding
    neighbours = graph.neighbours if embedding is None else embedding.clockwise_neighbours
    is_cyclic = embedding is not None
    undecided = np.ones(graph.size, dtype=bool)
    # The edges from decided to undecided patches, in clockwise order round the decided ones contracted to one node.
    cut_edges: list[tuple[int, int]] = []
    adjacencies = []
    for patch, frontier in zip(order.tolist(), frontiers, strict=True):
        # Contract the patch into the decided ones: its own edges take the place of an edge that led to it.
        undecided[patch] = False
        around = neighbours[patch]
        place = next((k for k, (_, head) in enumerate(cut_edges) if head == patch), None)
        if place is None:
            is_cyclic = is_cyclic and not cut_edges  # two separate decided areas have no common cyclic order
            cut_edges += [(patch, other) for other in around]
        else:
            turn = around.index(cut_edges[place][0])
            cut_edges[place : place + 1] = [(patch, other) for other in (*around[turn:], *around[:turn])]
        cut_edges = [(tail, head) for tail, head in cut_edges if undecided[head]]

        # Group the edges by the region that they lead to.
        region = np.zeros(graph.size, dtype=np.int64)
        for number, patches in enumerate(graph.pieces(undecided)):
            region[patches] = number
        borders: dict[int, list[int]] = {}
        for tail, head in cut_edges:
            border = borders.setdefault(int(region[head]), [])
            slot = frontier[tail]
            if not border or border[-1] != slot:
                border.append(slot)
        first = np.cumsum([0, *map(len, borders.values())])
        slots = np.array([slot for border in borders.values() for slot in border], dtype=np.int64)
        adjacencies.append(FrontierAdjacency(first, slots, is_cyclic))
    return adjacencies
