"""A diagram and the passes over it: longest paths, pruning, and a walk with labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.sorting import sort_falling

#: A label is compared with this many others at its node. One is enough where only two sums count.
COMPARED = 24


class Walk(NamedTuple):
    """What labels carry: first the sums that are *tested*, then those that are *compared*.

    ``steps[layer]`` is added to ``start`` for each protected patch. A label dies once a tested sum and the most that is
    still ``ahead`` of its node are no more than that sum's floor. The first ``bounds`` of the tested sums bound the
    goal. A label also dies when another at its node is as good in every compared sum.
    """

    start: Array
    steps: Array
    ahead: Array
    floors: Array
    bounds: int


class _Kept(NamedTuple):
    """A pruned diagram in the making."""

    first: Array
    arcs: Array
    #: By old node its new number, and by new node its old number and the longest way to it.
    name: Array
    source: Array
    behind: Array


class _Labels(NamedTuple):
    """The labels of a layer: their sums and nodes."""

    values: Array
    nodes: Array
    #: By layer and label, twice its parent plus its side.
    trail: Array
    #: By node, one more than the trial that it kept last.
    latest: Array


class _Trials(NamedTuple):
    """The labels that may go on to the next layer, and room to sort them."""

    values: Array
    nodes: Array
    origin: Array
    bound: Array
    key: Array
    #: The trial that the same node kept before it.
    before: Array
    ranking: Array
    spare: Array


@dataclass(frozen=True)
class Diagram:
    """Layer ``i`` decides patch ``order[i]``, and holds the nodes from ``first[i]`` up to ``first[i + 1]``.

    ``arcs[node]`` leads on if the patch is open, and if it is protected. Every path starts at node 0 and ends at the
    node after the last. An arc to the node after that leads nowhere. Weights and patterns are by patch.
    """

    order: np.ndarray
    first: np.ndarray
    arcs: np.ndarray

    def __len__(self) -> int:
        return len(self.arcs)

    def ahead(self, weights: np.ndarray) -> np.ndarray:
        """By node, the most weight that a path can still protect."""
        ahead = np.empty(len(self) + 2)
        _backward(self.arcs, self.first, weights[self.order], ahead)
        return ahead

    def longest(self, weights: np.ndarray) -> np.ndarray:
        """The pattern that protects the most weight."""
        taken = np.empty(len(self.order), dtype=bool)
        _trace(self.arcs, weights[self.order], self.ahead(weights), taken)
        return self._by_patch(taken[None])[0]

    def holds(self, patterns: np.ndarray) -> np.ndarray:
        """By row of ``patterns``, whether it is a path."""
        held = np.zeros(len(patterns), dtype=bool)
        if len(self):
            _follow(self.arcs, np.ascontiguousarray(patterns[:, self.order]), held)
        return held

    def above(self, weights: np.ndarray, floor: float) -> Diagram:
        """The arcs of the paths that protect more weight than ``floor``."""
        if not len(self):
            return self
        name, source = np.zeros((2, len(self) + 2), np.int32)
        kept = _Kept(np.zeros_like(self.first), np.empty_like(self.arcs), name, source, np.zeros(len(self) + 2))
        _prune(self.arcs, weights[self.order], self.ahead(weights), floor, kept)
        arcs = kept.arcs[: kept.first[-1]]
        return Diagram(self.order, kept.first, np.where(arcs < 0, np.int32(len(arcs) + 1), arcs))

    def walk(self, walk: Walk, beam: int) -> tuple[np.ndarray, float]:
        """The patterns whose labels survive, at most ``beam`` in a layer, and the highest bound dropped for room."""
        layers, sums = walk.steps.shape
        trail, latest = np.empty((layers, beam), np.int32), np.zeros(len(self) + 2, np.int32)
        labels = _Labels(np.empty((beam, sums)), np.zeros(beam, np.int64), trail, latest)
        whole, real = np.empty((5, 2 * beam), np.int64), np.empty((2, 2 * beam))
        trials = _Trials(np.empty((2 * beam, sums)), *whole[:2], *real, *whole[2:])
        count, dropped = _walk(
            self.arcs, walk._replace(steps=np.ascontiguousarray(walk.steps[self.order])), labels, trials
        )
        taken = np.empty((count, layers), dtype=bool)
        _retrace(trail, taken)
        return self._by_patch(taken), dropped

    def _by_patch(self, taken: np.ndarray) -> np.ndarray:
        patterns = np.empty_like(taken)
        patterns[:, self.order] = taken
        return patterns


def every_pattern(connectivity: ConnectivityConstraints) -> Diagram:
    """The diagram of all patterns that keep the tied patches, in any number of pieces."""
    size = connectivity.graph.size
    onward = np.where(
        np.column_stack([connectivity.must_protect, connectivity.must_open]), size + 1, np.arange(1, size + 1)[:, None]
    )
    return Diagram(np.arange(size), np.arange(size + 1), onward.astype(np.int32))


@compiled
def _backward(arcs: Array, first: Array, weights: Array, ahead: Array) -> None:
    ahead[len(arcs)], ahead[len(arcs) + 1] = 0.0, -np.inf
    for i in range(len(weights) - 1, -1, -1):
        weight = weights[i]
        for node in range(np.uint64(first[i]), np.uint64(first[i + 1])):  # unsigned indices need no check for sign
            opened, protected = ahead[np.uint32(arcs[node, 0])], ahead[np.uint32(arcs[node, 1])] + weight
            ahead[node] = opened if opened > protected else protected


@compiled
def _trace(arcs: Array, weights: Array, ahead: Array, taken: Array) -> None:
    node = 0
    for i in range(len(weights)):
        taken[i] = ahead[arcs[node, 1]] + weights[i] > ahead[arcs[node, 0]]
        node = arcs[node, 1] if taken[i] else arcs[node, 0]


@compiled
def _follow(arcs: Array, taken: Array, held: Array) -> None:
    for k in range(len(taken)):
        node = 0
        for i in range(taken.shape[1]):
            if node < len(arcs):
                node = arcs[node, 1] if taken[k, i] else arcs[node, 0]
        held[k] = node == len(arcs)


@compiled
def _prune(arcs: Array, weights: Array, ahead: Array, floor: float, kept: _Kept) -> None:
    # Nodes are numbered as they are reached, which keeps them in layers.
    new_first, new_arcs, name, source, behind = kept
    count = 1 if ahead[0] > floor else 0
    for i in range(len(weights)):
        new_first[i + 1] = count
        for node in range(new_first[i], new_first[i + 1]):
            old = source[node]
            # Rounding must not leave a node without its best way on.
            best = 1 if ahead[arcs[old, 1]] + weights[i] > ahead[arcs[old, 0]] else 0
            for side in range(2):
                head, length = arcs[old, side], behind[node] + side * weights[i]
                new_arcs[node, side] = -1
                if side == best or length + ahead[head] > floor:
                    if not name[head]:
                        name[head], source[count], behind[count] = count, head, length
                        count += 1
                    behind[name[head]] = max(behind[name[head]], length)
                    new_arcs[node, side] = name[head]


@compiled
def _walk(arcs: Array, walk: Walk, labels: _Labels, trials: _Trials) -> tuple[int, float]:
    """Returns how many labels reach the end, and the highest bound of those dropped for lack of room."""
    start, steps, ahead, floors, bounds = walk
    values, nodes, trail, latest = labels
    trial, heads, origin, bound, key, before, ranking, spare = trials
    beam, sums, tested = len(values), len(start), len(floors)
    for k in range(sums):
        values[0, k] = start[k]
    count, dropped = 1, -np.inf
    for i in range(len(steps)):
        made = 0
        for label in range(count):
            for side in range(2):
                head, least, alive = arcs[nodes[label], side], np.inf, True
                for k in range(tested):
                    reach = values[label, k] + side * steps[i, k] + ahead[k, head]
                    if reach <= floors[k]:
                        alive = False
                        break
                    if k < bounds and reach < least:
                        least = reach
                if alive:
                    for k in range(sums):
                        trial[made, k] = values[label, k] + side * steps[i, k]
                    heads[made], origin[made], bound[made] = head, 2 * label + side, least
                    key[made], ranking[made] = trial[made, tested], made
                    made += 1

        # In falling order of the first compared sum, a label can be beaten only by one before it.
        sort_falling(ranking, made, key, spare)
        count = 0
        for place in range(made):
            label = ranking[place]
            other, beaten = latest[heads[label]] - 1, False
            for _ in range(COMPARED):
                if other < 0 or beaten:
                    break
                beaten = True
                for k in range(tested + 1, sums):
                    if trial[other, k] < trial[label, k]:
                        beaten = False
                        break
                other = before[other]
            if not beaten:
                before[label], latest[heads[label]] = latest[heads[label]] - 1, label + 1
                ranking[count] = label
                count += 1

        if count > beam:
            sort_falling(ranking, count, bound, spare)
            dropped, count = max(dropped, bound[ranking[beam]]), beam
        for place in range(count):
            label = ranking[place]
            nodes[place], trail[i, place] = heads[label], origin[label]
            for k in range(sums):
                values[place, k] = trial[label, k]
    return count, dropped


@compiled
def _retrace(trail: Array, taken: Array) -> None:
    for path in range(len(taken)):
        label = path
        for i in range(len(trail) - 1, -1, -1):
            taken[path, i], label = trail[i, label] & 1 == 1, trail[i, label] >> 1
