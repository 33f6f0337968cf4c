"""The patches as a graph, numbered by their rows."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse


class PatchGraph:
    """An undirected graph on ``size`` nodes. ``edges`` has a row of two nodes for each edge."""

    def __init__(self, size: int, edges: np.ndarray) -> None:
        self.size = size
        self.edges = np.asarray(edges, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The symmetric adjacency matrix."""
        from scipy import (
            sparse,
        )  # beside Pyomo it takes most of a second to load, which a cached run is spared

        a, b = self.edges.T
        return sparse.csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), shape=(self.size,) * 2)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """Each node's neighbours."""
        around: list[set[int]] = [set() for _ in range(self.size)]
        for a, b in self.edges.tolist():
            around[a].add(b)
            around[b].add(a)
        return [sorted(nodes) for nodes in around]

    def pieces(self, members: np.ndarray | None = None) -> list[np.ndarray]:
        """The connected pieces of the nodes marked in ``members`` (by default all), largest first."""
        unseen = [True] * self.size if members is None else np.asarray(members, dtype=bool).tolist()
        neighbours, pieces = self.neighbours, []
        for first in range(self.size):
            if unseen[first]:
                unseen[first], piece = False, [first]
                for node in piece:  # at these sizes a plain search is quicker than scipy's
                    for other in neighbours[node]:
                        if unseen[other]:
                            unseen[other] = False
                            piece.append(other)
                pieces.append(np.array(sorted(piece)))
        return sorted(pieces, key=len, reverse=True)

    def extra_pieces(self, protected: np.ndarray, access_points: int, protected_pieces: int = 1) -> int:
        """Protected pieces beyond ``protected_pieces`` plus unprotected pieces beyond ``access_points``."""
        closed, opened = len(self.pieces(protected)), len(self.pieces(~protected))
        return max(closed - protected_pieces, 0) + max(opened - access_points, 0)
