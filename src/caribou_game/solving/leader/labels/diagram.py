"""Build a multi-valued decision diagram of all the leader's choices that keep the limit on extra pieces.

In go the automata that count each side's components (see ``components``). Out comes their product, with the counts as
part of its state, and reduced to the fewest states. It has a layer of *nodes* for each FMU and an arc for each offer.
Its paths are exactly the choices within the limit, which applies to both sides together.

Label setting uses the diagram as one automaton in place of those for the sides. Its bound then heeds both sides at
once, and it compares all labels that have the same completions, whatever their counts.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.leader.labels.components import FORBIDDEN, ComponentCounter, Table
from caribou_game.solving.leader.menu import Menu

#: Effort is counted in arcs. A transition of a side's automaton takes about as long as this many.
_ARCS_PER_TRANSITION = 25
#: In an array of arcs, this stands for an offer that leads to no choice within the limit.
_NO_NODE = -1


class ChoiceDiagram:
    """The diagram in the form of a component counter. It closes no component, or ``FORBIDDEN`` many on a missing arc.

    ``stages`` holds each layer's offers, and ``arcs`` each layer's next node by node and offer.
    """

    free = 0
    unavoidable = 0

    def __init__(self, stages: Sequence[np.ndarray], arcs: Sequence[np.ndarray]) -> None:
        #: By offer, ``FORBIDDEN`` if it is in no choice within the limit, and otherwise 0.
        self.isolated = np.zeros(sum(map(len, stages)), dtype=int)
        #: The table holds every arc, so that no transition is ever worked out.
        self.transitions: dict[int, tuple[int, int, int]] = {}
        self.table: Table = []
        self._stage_and_column = np.zeros((len(self.isolated), 2), dtype=int)
        for stage, (offers, next_node) in enumerate(zip(stages, arcs, strict=True)):
            successor = np.maximum(next_node, 0)
            closed = FORBIDDEN * (next_node == _NO_NODE)
            self.table.append((np.arange(successor.max() + 1), successor, closed))
            self.isolated[offers] = closed.min(axis=0)
            self._stage_and_column[offers] = [(stage, column) for column in range(len(offers))]

    @property
    def size(self) -> int:
        """The nodes times the offers, summed over the layers."""
        return sum(successor.size for _, successor, _ in self.table)

    def advance(self, states: np.ndarray, offers: np.ndarray) -> np.ndarray:
        """As :meth:`ComponentCounter.advance`, for offers of one stage."""
        if not len(offers):
            return np.zeros((3, 0), dtype=np.int64)
        _, successor, closed = self.table[self._stage_and_column[offers[0], 0]]
        columns = self._stage_and_column[offers, 1]
        return np.array([successor[states, columns], closed[states, columns], np.zeros_like(states)])


#: What label setting needs in order to count components.
Automaton = ComponentCounter | ChoiceDiagram


def choice_diagram(
    menu: Menu,
    order: Sequence[int],
    counters: Sequence[ComponentCounter],
    most_pieces: float,
    effort: float,
    clock: Clock,
) -> ChoiceDiagram | None:
    """The diagram of the choices with at most ``most_pieces`` extra pieces on the sides that have ``counters``.

    Returns None if it takes more than ``effort`` arcs to build, or if the time runs out.
    """
    stages = [menu.of_fmu[fmu] for fmu in order]
    arcs = _product(stages, counters, min(most_pieces, FORBIDDEN / 2), effort, clock)
    return None if arcs is None else ChoiceDiagram(stages, _reduced(arcs))


def _product(
    stages: Sequence[np.ndarray], counters: Sequence[ComponentCounter], most_pieces: float, effort: float, clock: Clock
) -> list[np.ndarray] | None:
    """Each layer's arcs, built from the top down. A node has a state and a count of closed components for each side."""
    free = np.array([counter.free for counter in counters])
    fewest_isolated = np.array([[counter.isolated[offers].min() for counter in counters] for offers in stages])
    states = np.zeros((1, len(counters)), dtype=np.int64)
    closed = np.zeros_like(states)
    arcs: list[np.ndarray] = []
    for stage, offers in enumerate(stages):
        states_of_sides = sum(len(np.unique(column)) for column in states.T)
        effort -= (len(states) + _ARCS_PER_TRANSITION * states_of_sides) * len(offers)
        if effort < 0 or clock.expired:
            return None
        # These arrays have a row for each arc and a column for each side.
        states = states.repeat(len(offers), axis=0)
        closed = closed.repeat(len(offers), axis=0)
        to_come = np.zeros_like(states)
        for side, counter in enumerate(counters):
            states[:, side], newly_closed, to_come[:, side] = counter.advance(
                states[:, side], np.resize(offers, len(states))
            )
            closed[:, side] += newly_closed
        fewest = closed + to_come + fewest_isolated[stage + 1 :].sum(axis=0)
        within_limit = np.maximum(fewest - free, 0).sum(axis=1) <= most_pieces

        nodes, node_of_arc = _distinct_rows(np.c_[states, closed][within_limit])
        layer = np.full(len(states), _NO_NODE)
        layer[within_limit] = node_of_arc
        arcs.append(layer.reshape(-1, len(offers)))
        states, closed = np.hsplit(nodes, 2)
    return arcs


def _reduced(arcs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """From the bottom up, merge the nodes that have the same completions, and drop the arcs to nodes that have none."""
    reduced = []
    new_node = np.zeros(arcs[-1].max(initial=_NO_NODE) + 1, dtype=int)  # all complete choices end in one node
    for layer in reversed(arcs):
        next_node = np.append(new_node, _NO_NODE)[layer]
        has_completion = (next_node != _NO_NODE).any(axis=1)
        nodes, place = _distinct_rows(next_node[has_completion])
        new_node = np.full(len(layer), _NO_NODE)
        new_node[has_completion] = place
        # If no choice keeps the limit, each layer is left with one node that has no arcs.
        reduced.append(nodes if len(nodes) else np.full((1, layer.shape[1]), _NO_NODE))
    return reduced[::-1]


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and the place of each row among them. This is several times quicker than ``np.unique``."""
    order = np.lexsort(rows.T)
    in_order = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (in_order[1:] != in_order[:-1]).any(axis=1)
    places = np.empty(len(rows), dtype=int)
    places[order] = is_new.cumsum() - 1
    return in_order[is_new], places
