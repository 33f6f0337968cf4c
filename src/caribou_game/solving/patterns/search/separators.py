"""Separation of vertex-separator inequalities, which enforce connectivity in the master problem, by maximum flow.

It takes a fractional or integer solution of the master and adds the inequalities that the solution violates. The open
and the protected patches are treated separately, each as a *network*. The variable ``member_i`` says that patch i is in
the network, and ``root_i`` that it represents its connected component. The model limits the number of roots.

The patches are given a fixed order, and the root of a component is its first patch. If S is a set that contains patch
i, and N is the set of patches outside S that are adjacent to it, then

    member_i <= sum_{k in N} member_k + sum_{j in S, j no later than i} root_j

In words, the component of i either leaves S through N or has its root in S. Every set of patches satisfies these
inequalities, however many components it has, so the master remains a relaxation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from scipy import sparse
from scipy.sparse import csgraph

from caribou_game.landscape.graph import PatchGraph
from caribou_game.model.base import dot

#: SciPy's maximum flow needs integer capacities, so values are multiplied by this. Each patch's capacity is then
#: raised by 1, which favours separators with few patches.
_CAPACITY_SCALE = 100_000
#: The solution is rounded at each of these values, and each component of the result gives a patch to separate.
_THRESHOLDS = (0.99, 0.6, 0.3, 0.02)
#: An inequality is added only if it is violated by more than this.
_MIN_VIOLATION = 0.05
#: The most inequalities to add for one separator, each for a different patch i.
_ROWS_PER_SEPARATOR = 3
#: The number of recent separations that are kept for the next solve.
_POOL_SIZE = 400


class Separation(NamedTuple):
    """The data of one inequality: ``patch`` is i, ``cut`` lists the separator N, and ``inside`` is a mask of S.

    It depends only on the graph, so it can be reused in another problem and with another order of the patches.
    """

    network: str
    patch: int
    cut: np.ndarray
    inside: np.ndarray


class Separator:
    """The separation routine of one network, which adds its inequalities to the Pyomo block ``network``.

    ``protected`` holds each patch's protection variable, and ``order`` lists the patches with the likeliest root
    first. The ``inherited`` separations form a cut pool that is checked before any flow is computed.
    """

    def __init__(
        self,
        network: Any,
        protected: Sequence[Any],
        graph: PatchGraph,
        order: np.ndarray,
        inherited: Sequence[Separation],
    ) -> None:
        self.protected, self.graph, self.name = protected, graph, network.local_name
        self.is_protected = self.name == "protected"
        self._pool = [separation for separation in inherited if separation.network == self.name]
        self.root = list(network.root.values())
        self.rank = np.argsort(order)
        self.rows = network.separators = pyo.ConstraintList()
        for part in graph.pieces():  # the first patch of a component of the whole graph can only be a root
            first = part[self.rank[part].argmin()]
            self.rows.add((protected[first] if self.is_protected else 1 - protected[first]) <= self.root[first])
        self._added: dict[tuple[int, bytes], Separation] = {}
        # Split each patch j into an arc from node j to node size + j, so that a minimum cut is a set of patches.
        # The last node is the source, which supplies each patch with the value of its root variable.
        size = graph.size
        a, b = graph.edges.T
        nodes = np.arange(size)
        tails, heads = (
            np.r_[nodes, np.full(size, 2 * size), size + a, size + b],
            np.r_[size + nodes, nodes, b, a],
        )
        arcs = (np.arange(1, len(tails) + 1), (tails.astype(np.int32), heads.astype(np.int32)))
        self._flow = sparse.csr_array(arcs, shape=(2 * size + 1,) * 2, dtype=np.int32)
        self._arc_of_entry = self._flow.data - 1

    def separate(self, member: np.ndarray) -> int:
        """Add the inequalities that the values ``member`` and the current root values violate. Return their number."""
        root = np.array([variable.value or 0.0 for variable in self.root])
        before = len(self.rows)
        self._pool = [separation for separation in self._pool if not self._add(separation, member, root)]
        targets: dict[int, np.ndarray] = {}
        for threshold in _THRESHOLDS:
            for piece in self.graph.pieces(member >= threshold):
                piece = piece[np.lexsort((self.rank[piece], -member[piece].round(2)))]
                if root[piece[0]] < member[piece[0]] - _MIN_VIOLATION:
                    targets.setdefault(int(piece[0]), piece)
        for target, piece in targets.items():
            for cut, inside in self._minimum_cuts(target, member, root):
                for patch in piece[inside[piece]][:_ROWS_PER_SEPARATOR].tolist():
                    self._add(Separation(self.name, patch, cut, inside), member, root)
        return len(self.rows) - before

    def worth_keeping(self) -> list[Separation]:
        """Return the most recent separations, as the cut pool of the next solve."""
        return [*self._pool, *self._added.values()][-_POOL_SIZE:]

    def _add(self, separation: Separation, member: np.ndarray, root: np.ndarray) -> bool:
        """Add the inequality of a separation if it is new and violated, and return whether it was added."""
        _, patch, cut, inside = separation
        roots = np.flatnonzero(inside & (self.rank <= self.rank[patch]))
        key = (patch, cut.tobytes())
        if key in self._added or member[patch] <= member[cut].sum() + root[roots].sum() + _MIN_VIOLATION:
            return False
        self._added[key] = separation
        # The row is written as a flat sum of variables, which is much quicker to read than one of terms like 1 - p.
        sign = 1 if self.is_protected else -1
        weights = [-sign] + [sign] * len(cut) + [1] * len(roots)
        variables = [self.protected[k] for k in (patch, *cut)] + [self.root[j] for j in roots]
        self.rows.add(dot(weights, variables) >= (0 if self.is_protected else 1 - len(cut)))
        return True

    def _minimum_cuts(self, target: int, member: np.ndarray, root: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Find minimum vertex cuts between the roots and ``target``, as pairs of the separator N and the set S.

        Returns the cut nearest to the target and the one farthest from it, or nothing if no inequality is violated.
        """
        size, source = self.graph.size, 2 * self.graph.size
        supply = np.where(self.rank <= self.rank[target], root, 0.0)
        capacity = np.r_[
            member.clip(0) * _CAPACITY_SCALE + 1,
            supply.clip(0) * _CAPACITY_SCALE,
            np.full(len(self._arc_of_entry) - source, 99 * _CAPACITY_SCALE),
        ]
        self._flow.data = capacity[self._arc_of_entry].astype(np.int32)
        result = csgraph.maximum_flow(self._flow, source, target)
        if result.flow_value >= (member[target] - _MIN_VIOLATION) * _CAPACITY_SCALE:
            return []
        residual = self._flow - result.flow
        residual.eliminate_zeros()
        near, far = np.zeros(source + 1, dtype=bool), np.ones(source + 1, dtype=bool)
        near[csgraph.breadth_first_order(residual.T, target, return_predecessors=False)] = True
        far[csgraph.breadth_first_order(residual, source, return_predecessors=False)] = False
        # Only S is read from the flow. N is computed as its neighbourhood, so rounding cannot make the cut invalid.
        sides = [near[:size], far[:size]]
        return [(np.flatnonzero((self.graph.matrix @ inside > 0) & ~inside), inside) for inside in sides]
