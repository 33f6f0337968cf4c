"""Decide which decision diagrams are small enough to build, and cache them with their landscape.

The inputs are a problem and a limit on the extra pieces. The outputs are diagrams that together contain
every feasible pattern, or None if they would be too large. A diagram depends on the connectivity constraints but not on
the objective, so one usually serves whatever share is to be protected.
"""

from __future__ import annotations

import math

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.build import Knapsack, build_diagram
from caribou_game.solving.patterns.diagram.order import choose_order
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.parts.disjunction import cases_by_whole_parts, large_parts
from caribou_game.solving.patterns.problem import PatternProblem

#: No diagram of all patterns is begun if its estimated size is above the first limit, and none is finished if it needs
#: more states than the second. They correspond to about 12 s and 1 GB.
MAX_ESTIMATED_NODES, MOST_STATES = 40e6, 60_000_000
#: A diagram that allows further pieces serves few problems, and one under a knapsack constraint serves only one. Such
#: a diagram is allowed only this share of the states.
RARELY_USED_SHARE = 0.25
#: Above this estimate, states are pruned by planarity.
PLANARITY_PRUNING_ABOVE = 1e6
#: Each further piece that is allowed multiplies the diagram's size by about this factor.
GROWTH_PER_PIECE = 3.5
#: If further pieces raise the estimate above the first number, the diagram is made smaller by building one of the
#: problem's knapsack constraints into it. That constraint's scaled capacity must be below the second number.
KNAPSACK_ABOVE, TIGHT_CAPACITY = 300_000, 0.2


class Store:
    """The variable order of one landscape, and its diagrams by connectivity constraints, extra pieces and knapsack."""

    def __init__(self, landscape: Landscape) -> None:
        self.order = choose_order(landscape.graph)
        self._diagrams: dict[tuple[object, ...], list[Diagram] | None] = {}

    def estimate(self, connectivity: ConnectivityConstraints, extra: int) -> float:
        """Roughly how many nodes the diagram with at most ``extra`` extra pieces will have."""
        # The order's estimate allows for one piece in each part, and one more. Only pieces beyond those add nodes.
        spare = sum(connectivity.free_pieces) + extra - len(connectivity.fewest_by_part) - 1
        complete_tree = 2.0 ** (connectivity.graph.size + 1) if connectivity.graph.size < 60 else math.inf
        return min(self.order.estimate * GROWTH_PER_PIECE ** min(spare, 20), complete_tree)

    def diagrams(self, problem: PatternProblem, extra: int, clock: Clock) -> list[Diagram] | None:
        """Diagrams that contain every feasible pattern with at most ``extra`` extra pieces, or None if too large."""
        connectivity = problem.connectivity
        estimate = self.estimate(connectivity, extra)
        if self.order.estimate == math.inf:
            return None
        knapsack = _tightest_knapsack(problem) if estimate > max(KNAPSACK_ABOVE, self.order.estimate) else None
        if knapsack is not None and (smaller := self._build_once(connectivity, extra, clock, knapsack)) is not None:
            return smaller
        return self._build_once(connectivity, extra, clock) if estimate <= MAX_ESTIMATED_NODES else None

    def _build_once(
        self, connectivity: ConnectivityConstraints, extra: int, clock: Clock, knapsack: Knapsack | None = None
    ) -> list[Diagram] | None:
        """Build the diagrams unless they are cached. A failure is cached too, unless time ran out."""
        key = (connectivity.key, extra, knapsack and (knapsack.sizes.tobytes(), knapsack.capacity))
        if key not in self._diagrams:
            estimate = self.estimate(connectivity, extra)
            is_rarely_used = knapsack is not None or estimate > self.order.estimate
            max_states = int(MOST_STATES * (RARELY_USED_SHARE if is_rarely_used else 1))
            diagram = build_diagram(
                connectivity,
                self.order.patches,
                extra,
                max_states,
                clock,
                knapsack,
                prune_by_planarity=estimate > PLANARITY_PRUNING_ABOVE,
            )
            if diagram is None and clock.expired:
                return None
            self._diagrams[key] = None if diagram is None else _by_whole_parts(diagram, connectivity, extra)
        return self._diagrams[key]


def store_of(landscape: Landscape) -> Store:
    """The landscape's store of diagrams, which is created on first use."""
    return landscape.remember("diagrams", lambda: Store(landscape))


def _by_whole_parts(diagram: Diagram, connectivity: ConnectivityConstraints, extra: int) -> list[Diagram]:
    """Divide a diagram into the cases of which large parts lie wholly on which side, and return them smallest first.

    A diagram for each case has a tighter Lagrangian bound than their union.
    """
    # Where no part can hold both sides, the diagram is so small that dividing it gains nothing.
    allows_mixed_part = sum(connectivity.free_pieces) + extra > len(connectivity.fewest_by_part)
    cases = cases_by_whole_parts(connectivity, extra) if allows_mixed_part and large_parts(connectivity) > 1 else []
    if len(cases) < 2:
        return [diagram]
    # Under these weights, only a path that keeps every fixing of the case is as long as the number that it protects.
    divided = [
        diagram.longer_than(1.0 * case.must_protect - case.must_open, case.must_protect.sum() - 0.5) for case in cases
    ]
    return sorted(divided, key=len)


def _tightest_knapsack(problem: PatternProblem) -> Knapsack | None:
    """The tightest constraint that limits the total size of the open or of the protected patches, if any is tight."""
    knapsacks = []
    for row, limit in zip(problem.rows, problem.limits + 1e-9, strict=True):
        sizes = np.abs(row[: problem.patches])
        if not row[problem.patches :].any() and (row >= 0).all():
            knapsacks.append(Knapsack(sizes, (math.inf, limit)))
        elif not row[problem.patches :].any() and (row <= 0).all():
            knapsacks.append(Knapsack(sizes, (sizes.sum() + limit, math.inf)))
    tight = [knapsack for knapsack in knapsacks if knapsack.sizes.any() and min(knapsack.capacity) < TIGHT_CAPACITY]
    return min(tight, key=lambda knapsack: min(knapsack.capacity), default=None)
