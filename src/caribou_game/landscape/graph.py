"""The patches as a graph, numbered by their rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


class PatchGraph:
    """An undirected graph on ``size`` nodes. ``edges`` has a row of two nodes for each edge."""

    def __init__(self, size: int, edges: np.ndarray) -> None:
        self.size = size
        self.edges = np.asarray(edges, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The symmetric adjacency matrix."""
        a, b = self.edges.T
        return sparse.csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), shape=(self.size,) * 2)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """Each node's neighbours."""
        return [part.tolist() for part in np.split(self.matrix.indices, self.matrix.indptr[1:-1])]

    def pieces(self, members: np.ndarray | None = None) -> list[np.ndarray]:
        """The connected pieces of the nodes marked in ``members`` (by default all), largest first."""
        nodes = np.arange(self.size) if members is None else np.flatnonzero(members)
        if not len(nodes):
            return []
        _, labels = csgraph.connected_components(self.matrix[nodes][:, nodes], directed=False)
        order = np.argsort(labels, kind="stable")
        return sorted(
            np.split(nodes[order], np.flatnonzero(np.diff(labels[order])) + 1), key=len, reverse=True
        )

    def extra_pieces(self, protected: np.ndarray, access_points: int) -> int:
        """Protected pieces beyond one plus unprotected pieces beyond ``access_points``."""
        return max(len(self.pieces(protected)) - 1, 0) + max(len(self.pieces(~protected)) - access_points, 0)
