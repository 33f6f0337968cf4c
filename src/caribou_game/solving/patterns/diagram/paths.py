"""A layered binary decision diagram, and the dynamic programmes that run over it.

Each path from the root to the true terminal is a pattern. In goes a weight for each patch, and a path's length is the
total weight of the patches that it protects. The passes return the longest path, a diagram without the arcs that lie
only on short paths, or the paths that label setting finds under limits on resources. Their inner loops are compiled,
and work in arrays that the caller allocates.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.sorting import sort_descending

#: A label is tested for dominance against at most this many others at its node. With two resources, one is enough.
MAX_DOMINANCE_TESTS = 24

#: Each thread's array for completion bounds that are used only once.
_scratch = threading.local()


class Resources(NamedTuple):
    """The sums that a label accumulates along its path. More of each is better.

    The first ``len(thresholds)`` resources serve for pruning: a label is discarded once one of them, plus its
    completion bound, is no more than its threshold. The others serve for dominance: a label is discarded if another at
    the same node has at least as much of them all.
    """

    #: For each resource, its value at the root.
    initial: Array
    #: By patch and resource, what protecting the patch adds.
    increments: Array
    #: By pruning resource and node, the most that any path from the node can still add.
    completion_bounds: Array
    thresholds: Array
    #: The number of leading pruning resources that are upper bounds on the objective.
    objective_bounds: int


class _PrunedDiagram(NamedTuple):
    """The arrays that receive a pruned diagram. ``first`` and ``arcs`` are as in :class:`Diagram`."""

    first: Array
    arcs: Array
    #: For each old node its new number, or 0 until it is reached.
    new_number: Array
    #: For each new node, its old number and the length of the longest path to it.
    old_number: Array
    length_from_root: Array


class _Labels(NamedTuple):
    """The labels of the current layer: for each, its resources' values and its node."""

    values: Array
    nodes: Array
    #: By layer and label, twice the number of its predecessor, plus 1 if it protects the layer's patch.
    predecessors: Array
    #: For each node, the number of the last undominated extension that reached it, plus 1.
    last_at_node: Array


class _Extensions(NamedTuple):
    """The labels of the next layer, before dominance and the beam width have thinned them."""

    values: Array
    nodes: Array
    predecessor: Array
    #: An upper bound on the objective of any path that completes the label.
    bound: Array
    sort_key: Array
    #: A linked list: the previous undominated extension at the same node, or -1.
    previous_at_node: Array
    ranking: Array
    sort_buffer: Array


@dataclass(frozen=True)
class Diagram:
    """Layer ``i`` decides patch ``order[i]``, and holds the nodes from ``first[i]`` up to ``first[i + 1]``.

    ``arcs[node, 0]`` is the next node if the patch is open, and ``arcs[node, 1]`` if it is protected. The root is node
    0. Node ``len(self)`` is the true terminal, and node ``len(self) + 1`` is the false terminal, to which infeasible
    decisions lead. The methods take and return weights and patterns by patch, not by layer.
    """

    order: np.ndarray
    first: np.ndarray
    arcs: np.ndarray

    def __len__(self) -> int:
        """The number of nodes without the terminals, which is 0 if there is no path."""
        return len(self.arcs)

    def completion_bounds(self, weights: Sequence[np.ndarray]) -> np.ndarray:
        """For each of several ``weights`` and each node, the length of the longest path on to the true terminal."""
        completion = np.empty((len(weights), len(self) + 2))
        for row, each in zip(completion, weights, strict=True):
            _backward_pass(self.arcs, self.first, each[self.order], row)
        return completion

    def _latest_completion(self, weights: np.ndarray) -> np.ndarray:
        """The same for one set of weights, in an array that the next call overwrites.

        On a large diagram, fresh memory costs as much as the pass itself.
        """
        completion = vars(_scratch).get("completion", np.empty(0))
        if len(completion) < len(self) + 2:
            completion = _scratch.completion = np.empty(len(self) + 2)
        _backward_pass(self.arcs, self.first, weights[self.order], completion)
        return completion

    def longest_path(self, weights: np.ndarray) -> np.ndarray:
        """The pattern that protects the most weight."""
        decisions = np.empty(len(self.order), dtype=bool)
        _trace_longest_path(self.arcs, weights[self.order], self._latest_completion(weights), decisions)
        return self._by_patch(decisions[None])[0]

    def contains(self, patterns: np.ndarray) -> np.ndarray:
        """For each row of ``patterns``, whether it is a path of the diagram."""
        contained = np.zeros(len(patterns), dtype=bool)
        if len(self):
            _follow_decisions(self.arcs, np.ascontiguousarray(patterns[:, self.order]), contained)
        return contained

    def longer_than(self, weights: np.ndarray, floor: float) -> Diagram:
        """The diagram of only those arcs that lie on some path longer than ``floor``.

        Shorter paths may remain, where each of their arcs also lies on a long one.
        """
        if not len(self):
            return self
        new_number, old_number = np.zeros((2, len(self) + 2), np.int32)
        pruned = _PrunedDiagram(
            np.zeros_like(self.first), np.empty_like(self.arcs), new_number, old_number, np.zeros(len(self) + 2)
        )
        _prune(self.arcs, weights[self.order], self._latest_completion(weights), floor, pruned)
        arcs = pruned.arcs[: pruned.first[-1]]
        return Diagram(self.order, pruned.first, np.where(arcs < 0, np.int32(len(arcs) + 1), arcs))

    def extend_labels(self, resources: Resources, beam_width: int) -> tuple[np.ndarray, float]:
        """Make one label-setting pass from the root, keeping at most ``beam_width`` labels in each layer.

        Returns the patterns of the labels that reach the terminal, and an upper bound on the objective of the paths
        that the beam width cut off. That bound is minus infinity if the pass was exact.
        """
        layers, resource_count = resources.increments.shape
        labels = _Labels(
            values=np.empty((beam_width, resource_count)),
            nodes=np.zeros(beam_width, np.int64),
            predecessors=np.empty((layers, beam_width), np.int32),
            last_at_node=np.zeros(len(self) + 2, np.int32),
        )
        most_extensions = 2 * beam_width
        extensions = _Extensions(
            values=np.empty((most_extensions, resource_count)),
            nodes=np.empty(most_extensions, np.int64),
            predecessor=np.empty(most_extensions, np.int64),
            bound=np.empty(most_extensions),
            sort_key=np.empty(most_extensions),
            previous_at_node=np.empty(most_extensions, np.int64),
            ranking=np.empty(most_extensions, np.int64),
            sort_buffer=np.empty(most_extensions, np.int64),
        )
        by_layer = resources._replace(increments=np.ascontiguousarray(resources.increments[self.order]))
        count, dropped_bound = _extend_labels(self.arcs, by_layer, labels, extensions)
        decisions = np.empty((count, layers), dtype=bool)
        _backtrack(labels.predecessors, decisions)
        return self._by_patch(decisions), dropped_bound

    def _by_patch(self, decisions: np.ndarray) -> np.ndarray:
        """Turn rows of decisions by layer into patterns."""
        patterns = np.empty_like(decisions)
        patterns[:, self.order] = decisions
        return patterns


def every_pattern(connectivity: ConnectivityConstraints) -> Diagram:
    """The diagram of all patterns that respect the fixed patches, connected or not. It has one node in each layer."""
    size = connectivity.graph.size
    forbidden = np.column_stack([connectivity.must_protect, connectivity.must_open])
    arcs = np.where(forbidden, size + 1, np.arange(1, size + 1)[:, None])
    return Diagram(np.arange(size), np.arange(size + 1), arcs.astype(np.int32))


@compiled
def _backward_pass(arcs: Array, first: Array, weights: Array, completion: Array) -> None:
    """Fill ``completion`` with the length of the longest path from each node. Here ``weights`` are by layer."""
    completion[len(arcs)] = 0.0
    completion[len(arcs) + 1] = -np.inf
    for i in range(len(weights) - 1, -1, -1):
        weight = weights[i]
        # Unsigned indices spare numba its check for negative ones.
        for node in range(np.uint64(first[i]), np.uint64(first[i + 1])):
            if_open = completion[np.uint32(arcs[node, 0])]
            if_protected = completion[np.uint32(arcs[node, 1])] + weight
            completion[node] = if_open if if_open > if_protected else if_protected


@compiled
def _trace_longest_path(arcs: Array, weights: Array, completion: Array, decisions: Array) -> None:
    """Fill ``decisions`` by taking the better arc at each node from the root. A tie leaves the patch open."""
    node = 0
    for i in range(len(weights)):
        decisions[i] = completion[arcs[node, 1]] + weights[i] > completion[arcs[node, 0]]
        node = arcs[node, 1] if decisions[i] else arcs[node, 0]


@compiled
def _follow_decisions(arcs: Array, decisions: Array, contained: Array) -> None:
    """Fill ``contained`` with whether each row of ``decisions`` leads to the true terminal."""
    for k in range(len(decisions)):
        node = 0
        for i in range(decisions.shape[1]):
            if node < len(arcs):
                node = arcs[node, 1] if decisions[k, i] else arcs[node, 0]
        contained[k] = node == len(arcs)


@compiled
def _prune(arcs: Array, weights: Array, completion: Array, floor: float, pruned: _PrunedDiagram) -> None:
    """Copy to ``pruned`` each arc whose longest path exceeds ``floor``, and mark the other arcs with -1."""
    new_first, new_arcs, new_number, old_number, length_from_root = pruned
    count = 1 if completion[0] > floor else 0
    for i in range(len(weights)):
        new_first[i + 1] = count
        for node in range(new_first[i], new_first[i + 1]):
            old = old_number[node]
            # A node always keeps its better arc, so that rounding errors cannot make it a dead end.
            better_side = 1 if completion[arcs[old, 1]] + weights[i] > completion[arcs[old, 0]] else 0
            for side in range(2):
                head = arcs[old, side]
                length = length_from_root[node] + side * weights[i]
                new_arcs[node, side] = -1
                if side == better_side or length + completion[head] > floor:
                    if not new_number[head]:
                        # Nodes are numbered as they are first reached, which keeps each layer together.
                        new_number[head], old_number[count] = count, head
                        length_from_root[count] = length
                        count += 1
                    length_from_root[new_number[head]] = max(length_from_root[new_number[head]], length)
                    new_arcs[node, side] = new_number[head]


@compiled
def _extend_labels(arcs: Array, resources: Resources, labels: _Labels, extensions: _Extensions) -> tuple[int, float]:
    """Return how many labels reach the terminal, and the highest bound of those that the beam width cut off."""
    initial, increments, completion_bounds, thresholds, objective_bounds = resources
    values, nodes, predecessors, last_at_node = labels
    new_values, heads, predecessor, bound, sort_key, previous_at_node, ranking, sort_buffer = extensions
    beam_width = len(values)
    resource_count, pruning_count = len(initial), len(thresholds)
    for k in range(resource_count):
        values[0, k] = initial[k]
    count = 1
    dropped_bound = -np.inf
    for i in range(len(increments)):
        # 1. Extend each label along both arcs, unless a completion bound shows that it cannot pass a threshold.
        extended = 0
        for label in range(count):
            for side in range(2):
                head = arcs[nodes[label], side]
                least_bound = np.inf
                viable = True
                for k in range(pruning_count):
                    attainable = values[label, k] + side * increments[i, k] + completion_bounds[k, head]
                    if attainable <= thresholds[k]:
                        viable = False
                        break
                    if k < objective_bounds and attainable < least_bound:
                        least_bound = attainable
                if viable:
                    for k in range(resource_count):
                        new_values[extended, k] = values[label, k] + side * increments[i, k]
                    heads[extended] = head
                    predecessor[extended] = 2 * label + side
                    bound[extended] = least_bound
                    sort_key[extended] = new_values[extended, pruning_count]
                    ranking[extended] = extended
                    extended += 1

        # 2. Discard dominated labels. In descending order of the first dominance resource, each label needs to be
        # compared only with the earlier ones at its node, and only on the other resources.
        sort_descending(ranking, extended, sort_key, sort_buffer)
        count = 0
        for place in range(extended):
            label = ranking[place]
            other = last_at_node[heads[label]] - 1
            dominated = False
            for _ in range(MAX_DOMINANCE_TESTS):
                if other < 0 or dominated:
                    break
                dominated = True
                for k in range(pruning_count + 1, resource_count):
                    if new_values[other, k] < new_values[label, k]:
                        dominated = False
                        break
                other = previous_at_node[other]
            if not dominated:
                previous_at_node[label] = last_at_node[heads[label]] - 1
                last_at_node[heads[label]] = label + 1
                ranking[count] = label
                count += 1

        # 3. If more remain than the beam holds, keep those with the highest bounds, and note the best bound dropped.
        if count > beam_width:
            sort_descending(ranking, count, bound, sort_buffer)
            dropped_bound = max(dropped_bound, bound[ranking[beam_width]])
            count = beam_width
        for place in range(count):
            label = ranking[place]
            nodes[place] = heads[label]
            predecessors[i, place] = predecessor[label]
            for k in range(resource_count):
                values[place, k] = new_values[label, k]
    return count, dropped_bound


@compiled
def _backtrack(predecessors: Array, decisions: Array) -> None:
    """Fill a row of ``decisions`` for each label at the terminal, by following its predecessors back to the root."""
    for path in range(len(decisions)):
        label = path
        for i in range(len(predecessors) - 1, -1, -1):
            decisions[path, i] = predecessors[i, label] & 1 == 1
            label = predecessors[i, label] >> 1
