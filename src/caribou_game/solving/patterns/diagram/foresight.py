"""What the undecided patches can still join, known from the graph before any state is made.

Most states of a wide diagram lead nowhere, as their pieces can never meet. Pieces can meet only within one *region*, a
connected part of the undecided patches. On a map they must also not cross there.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.compiling import Array


class Shores(NamedTuple):
    """Region ``r`` touches the frontier's ``slots`` from ``first[r]`` up to ``first[r + 1]``.

    If ``in_order``, that is the order in which they lie round it.
    """

    first: Array
    slots: Array
    in_order: bool


NO_SHORES = Shores(np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64), False)


def shores_by_step(graph: PatchGraph, order: np.ndarray, frontiers: list[list[int]]) -> list[Shores]:
    """The shores after each step. ``frontiers`` lists the frontier's patches then."""
    rotation, undecided = _rotation(graph), np.ones(graph.size, dtype=bool)
    # The edges from decided to undecided patches, as they lie round the decided ones when those are drawn as one.
    ring: list[tuple[int, int]] = []
    in_order, found = rotation is not None, []
    for j, frontier in zip(order.tolist(), frontiers, strict=True):
        around, undecided[j] = (rotation or graph.neighbours)[j], False
        place = next((k for k, (_, head) in enumerate(ring) if head == j), None)
        if place is None:
            in_order = in_order and not ring  # two decided areas lie in no one order
            ring += [(j, other) for other in around]
        else:
            turn = around.index(ring[place][0])
            ring[place : place + 1] = [(j, other) for other in (*around[turn:], *around[:turn])]
        ring = [(tail, head) for tail, head in ring if undecided[head]]

        region = np.zeros(graph.size, dtype=np.int64)
        for number, patches in enumerate(graph.pieces(undecided)):
            region[patches] = number
        shores: dict[int, list[int]] = {}
        for tail, head in ring:
            shore = shores.setdefault(int(region[head]), [])
            if shore[-1:] != [slot := frontier.index(tail)]:
                shore.append(slot)
        slots = np.array([slot for shore in shores.values() for slot in shore], dtype=np.int64)
        found.append(Shores(np.cumsum([0, *map(len, shores.values())]), slots, in_order))
    return found


def _rotation(graph: PatchGraph) -> list[list[int]] | None:
    """Each patch's neighbours in clockwise order in some drawing without crossings, if there is one."""
    import networkx as nx

    drawn: Any = nx.empty_graph(graph.size)
    drawn.add_edges_from(graph.edges.tolist())
    embedding: Any = nx.check_planarity(drawn)[1]
    return None if embedding is None else [list(embedding.neighbors_cw_order(j)) for j in range(graph.size)]
