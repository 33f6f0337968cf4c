"""Connectivity by cuts: find the separator rows that a solution breaks.

The patches are put in an order, and the root of a piece is its first patch. If removing the patches N
leaves patch i inside the set S, then

    member_i <= sum_{k in N} member_k + sum_{j in S, j no later than i} root_j

Every pattern meets these rows, whatever its pieces, so they leave the model a relaxation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from scipy import sparse
from scipy.sparse import csgraph

from caribou_game.landscape.graph import PatchGraph

#: Flows are counted in whole units of this fraction. Each patch costs one more, which favours short cuts.
_UNITS = 100_000
_THRESHOLDS = (0.99, 0.6, 0.3, 0.02)
_LEAST_VIOLATION = 0.05
#: Rows made for each separator found, and the latest rows that are handed on to the next search.
_ROWS_BY_CUT, _KEPT = 3, 400


class Separation(NamedTuple):
    """Without the patches ``cut``, ``patch`` lies ``inside`` a set. It gives a row under any order and any rules."""

    network: str
    patch: int
    cut: np.ndarray
    inside: np.ndarray


class Separator:
    """Adds the rows of one network. ``order`` lists the patches, the likeliest root first.

    The ``inherited`` separations are tried before any new one is sought.
    """

    def __init__(
        self, network: Any, member: Sequence[Any], graph: PatchGraph, order: np.ndarray, inherited: Sequence[Separation]
    ) -> None:
        self.member, self.graph, self.name = member, graph, network.local_name
        self._waiting = [separation for separation in inherited if separation.network == self.name]
        self.root = list(network.root.values())
        self.rank = np.argsort(order)
        self.rows = network.separators = pyo.ConstraintList()
        for part in graph.pieces():  # each part of the graph has a first patch of its own
            first = part[self.rank[part].argmin()]
            self.rows.add(member[first] <= self.root[first])
        self._made: dict[tuple[int, bytes], Separation] = {}
        # Patch j is entered at node j and left at node size + j; the last node is the source.
        size, (a, b) = graph.size, graph.edges.T
        nodes = np.arange(size)
        tails, heads = (
            np.r_[nodes, np.full(size, 2 * size), size + a, size + b],
            np.r_[size + nodes, nodes, b, a],
        )
        arcs = (np.arange(1, len(tails) + 1), (tails.astype(np.int32), heads.astype(np.int32)))
        self._flow = sparse.csr_array(arcs, shape=(2 * size + 1,) * 2, dtype=np.int32)
        self._slot = self._flow.data - 1

    def separate(self, member: np.ndarray) -> int:
        """Add rows that the values ``member`` and the roots' present values break. Returns how many."""
        root = np.array([variable.value or 0.0 for variable in self.root])
        before = len(self.rows)
        self._waiting = [separation for separation in self._waiting if not self._add(separation, member, root)]
        targets: dict[int, np.ndarray] = {}
        for threshold in _THRESHOLDS:
            for piece in self.graph.pieces(member >= threshold):
                piece = piece[np.lexsort((self.rank[piece], -member[piece].round(2)))]
                if root[piece[0]] < member[piece[0]] - _LEAST_VIOLATION:
                    targets.setdefault(int(piece[0]), piece)
        for target, piece in targets.items():
            for cut, inside in self._cuts(target, member, root):
                for patch in piece[inside[piece]][:_ROWS_BY_CUT].tolist():
                    self._add(Separation(self.name, patch, cut, inside), member, root)
        return len(self.rows) - before

    def worth_keeping(self) -> list[Separation]:
        """The separations for the next search to inherit."""
        return [*self._waiting, *self._made.values()][-_KEPT:]

    def _add(self, separation: Separation, member: np.ndarray, root: np.ndarray) -> bool:
        """Add a separation's row, if it is new and these values break it."""
        _, patch, cut, inside = separation
        roots, key = np.flatnonzero(inside & (self.rank <= self.rank[patch])), (patch, cut.tobytes())
        if key in self._made or member[patch] <= member[cut].sum() + root[roots].sum() + _LEAST_VIOLATION:
            return False
        self._made[key] = separation
        cover = [self.member[k] for k in cut] + [self.root[j] for j in roots]
        self.rows.add(self.member[patch] <= pyo.quicksum(cover))
        return True

    def _cuts(self, target: int, member: np.ndarray, root: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The cheapest separators of ``target`` from the roots, nearest and farthest, with the sets inside them."""
        size, source = self.graph.size, 2 * self.graph.size
        supply = np.where(self.rank <= self.rank[target], root, 0.0)
        capacity = np.r_[
            member.clip(0) * _UNITS + 1,
            supply.clip(0) * _UNITS,
            np.full(len(self._slot) - source, 99 * _UNITS),
        ]
        self._flow.data = capacity[self._slot].astype(np.int32)
        result = csgraph.maximum_flow(self._flow, source, target)
        if result.flow_value >= (member[target] - _LEAST_VIOLATION) * _UNITS:
            return []
        residual = self._flow - result.flow
        residual.eliminate_zeros()
        near, far = np.zeros(source + 1, dtype=bool), np.ones(source + 1, dtype=bool)
        near[csgraph.breadth_first_order(residual.T, target, return_predecessors=False)] = True
        far[csgraph.breadth_first_order(residual, source, return_predecessors=False)] = False
        # S is taken from the flow; N is then all that borders it, so the row is valid whatever the flow did.
        sides = [near[:size], far[:size]]
        return [(np.flatnonzero((self.graph.matrix @ inside > 0) & ~inside), inside) for inside in sides]
