"""The adjacency graph of the patches: its connected components and its planar embedding.

Node ``j`` is the patch in row ``j`` of the patches table. The manual calls a connected component a *piece*.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse


class PlanarEmbedding(NamedTuple):
    """A drawing of a graph in which no edges cross. Equal graphs share these lists, so do not change them."""

    #: For each node, its neighbours in clockwise order.
    clockwise_neighbours: list[list[int]]
    #: For each face, the nodes met on a walk round it.
    faces: list[list[int]]


class PatchGraph:
    """An undirected graph on ``size`` nodes. ``edges`` has a row of two nodes for each edge."""

    def __init__(self, size: int, edges: np.ndarray) -> None:
        self.size = size
        self.edges = np.asarray(edges, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The symmetric adjacency matrix."""
        # SciPy is imported late. Beside Pyomo it takes most of a second to load, which a cached run is spared.
        from scipy import sparse

        a, b = self.edges.T
        return sparse.csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), shape=(self.size,) * 2)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each node, its neighbours in ascending order."""
        around: list[set[int]] = [set() for _ in range(self.size)]
        for a, b in self.edges.tolist():
            around[a].add(b)
            around[b].add(a)
        return [sorted(nodes) for nodes in around]

    @property
    def planar_embedding(self) -> PlanarEmbedding | None:
        """A planar embedding, or None if the graph is not planar. It is computed once for equal graphs."""
        return _planar_embedding(self.size, self.edges.tobytes())

    def pieces(self, members: np.ndarray | None = None) -> list[np.ndarray]:
        """The connected components of the subgraph on ``members`` (a mask; by default all nodes), largest first."""
        unseen = [True] * self.size if members is None else np.asarray(members, dtype=bool).tolist()
        neighbours, pieces = self.neighbours, []
        for first in range(self.size):
            if unseen[first]:
                unseen[first], piece = False, [first]
                for node in piece:  # at these sizes a plain breadth-first search is quicker than SciPy's
                    for other in neighbours[node]:
                        if unseen[other]:
                            unseen[other] = False
                            piece.append(other)
                pieces.append(np.array(sorted(piece)))
        return sorted(pieces, key=len, reverse=True)

    def extra_pieces(self, protected: np.ndarray, access_points: int, protected_pieces: int = 1) -> int:
        """The protected components beyond ``protected_pieces``, plus the open ones beyond ``access_points``."""
        extra_protected = max(len(self.pieces(protected)) - protected_pieces, 0)
        extra_open = max(len(self.pieces(~protected)) - access_points, 0)
        return extra_protected + extra_open


@lru_cache(maxsize=32)
def _planar_embedding(size: int, edges: bytes) -> PlanarEmbedding | None:
    """The cache is keyed on the edges, because each copy of a landscape makes a graph object of its own."""
    import networkx as nx

    graph: Any = nx.empty_graph(size)
    graph.add_edges_from(np.frombuffer(edges, dtype=np.int64).reshape(-1, 2).tolist())
    embedding: Any = nx.check_planarity(graph)[1]
    if embedding is None:
        return None
    walked: set[tuple[int, int]] = set()
    faces = [embedding.traverse_face(a, b, walked) for a, b in embedding.edges if (a, b) not in walked]
    return PlanarEmbedding([list(embedding.neighbors_cw_order(node)) for node in range(size)], faces)
