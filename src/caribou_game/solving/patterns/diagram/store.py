"""The diagrams of one graph, each built once, and the limit on their size."""

from __future__ import annotations

import math

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.build import Budget, build_diagram
from caribou_game.solving.patterns.diagram.order import choose_order
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.problem import PatternProblem

#: No diagram is begun whose estimate is above the first, or finished if it needs more states than the second.
#: They stand for some 5 s and 300 MB.
MOST_ESTIMATED, MOST_STATES = 20e6, 16_000_000
#: Above this estimate only a ragged graph, whose states mostly lead nowhere, is worth a diagram. Such a one, and one
#: under a budget, gets that share of the states.
DOUBTFUL, DOUBTFUL_SHARE = 6e6, 0.4
#: From this estimate on, dead ends are foreseen.
WIDE = 1e6
#: Each further piece multiplies the size by about this.
GROWTH_BY_PIECE = 3.5
#: Above this estimate, a diagram for extra pieces is built for one level if that leaves one side little room.
SHARED_UP_TO, LITTLE_ROOM = 300_000, 0.2
#: A diagram is shared out by whole parts if at most so many can be split, and one more holds this share of the patches.
MOST_SPLIT, LARGE_PART = 2, 0.08


class Store:
    """Diagrams by ground and extra pieces. Only those built under a budget depend on a level."""

    def __init__(self, landscape: Landscape) -> None:
        self.order = choose_order(landscape.graph)
        self._diagrams: dict[tuple[object, ...], list[Diagram] | None] = {}

    def estimate(self, connectivity: ConnectivityConstraints, extra: int) -> float:
        """Roughly how many nodes a diagram will have. Parts of the graph use up pieces without adding nodes."""
        spare = sum(connectivity.free_pieces) + extra - len(connectivity.fewest_by_part) - 1
        patterns = 2.0 ** min(connectivity.graph.size + 1, 60)
        return min(
            self.order.estimate * GROWTH_BY_PIECE ** min(spare, 20),
            patterns if connectivity.graph.size < 60 else math.inf,
        )

    def diagrams(self, problem: PatternProblem, extra: int, clock: Clock) -> list[Diagram] | None:
        """Diagrams that hold every pattern that keeps ``rules`` with at most ``extra`` pieces. None if too large."""
        connectivity, estimate = problem.connectivity, self.estimate(problem.connectivity, extra)
        if self.order.estimate == math.inf:
            return None
        budget = _budget(problem) if estimate > max(SHARED_UP_TO, self.order.estimate) else None
        if budget is not None and (own := self._built(connectivity, extra, clock, budget)) is not None:
            return own
        return self._built(connectivity, extra, clock) if estimate <= MOST_ESTIMATED else None

    def _built(
        self, connectivity: ConnectivityConstraints, extra: int, clock: Clock, budget: Budget | None = None
    ) -> list[Diagram] | None:
        key = (connectivity.key, extra, budget and (budget.sizes.tobytes(), budget.most))
        if key not in self._diagrams:
            estimate = self.estimate(connectivity, extra)
            most = int(MOST_STATES * (DOUBTFUL_SHARE if budget or estimate > DOUBTFUL else 1))
            diagram = build_diagram(
                connectivity, self.order.patches, extra, most, clock, budget, foresee=estimate > WIDE
            )
            if diagram is None and clock.expired:
                return None
            self._diagrams[key] = None if diagram is None else _by_whole_parts(diagram, connectivity, extra)
        return self._diagrams[key]


def store_of(landscape: Landscape) -> Store:
    """The landscape's store."""
    return landscape.remember("diagrams", lambda: Store(landscape))


def _by_whole_parts(diagram: Diagram, connectivity: ConnectivityConstraints, extra: int) -> list[Diagram]:
    """Diagrams that share the paths out by which large part of the graph lies wholly on which side, smallest first.

    If the pieces allowed let n parts be split, one of any n + 1 is whole. Knowing which tightens the bounds.
    """
    parts = [part for part, _, _ in connectivity.fewest_by_part]
    split = sum(connectivity.free_pieces) + extra - len(parts)
    if not 0 < split < min(len(parts), MOST_SPLIT + 1) or len(parts[split]) < LARGE_PART * connectivity.graph.size:
        return [diagram]
    marks = [np.isin(np.arange(connectivity.graph.size), part) * 1.0 for part in parts[: split + 1]]
    whole = [each for mark in marks for each in (diagram.above(-mark, -0.5), diagram.above(mark, mark.sum() - 0.5))]
    return sorted(whole, key=len)


def _budget(problem: PatternProblem) -> Budget | None:
    """The tightest row that limits the total size of one side, if it leaves that side little room."""
    budgets = []
    for row, limit in zip(problem.rows, problem.limits + 1e-9, strict=True):
        sizes = np.abs(row[: problem.patches])
        if not row[problem.patches :].any() and (row >= 0).all():
            budgets.append(Budget(sizes, (math.inf, limit)))
        elif not row[problem.patches :].any() and (row <= 0).all():
            budgets.append(Budget(sizes, (sizes.sum() + limit, math.inf)))
    tight = [budget for budget in budgets if budget.sizes.any() and min(budget.most) < LITTLE_ROOM]
    return min(tight, key=lambda budget: min(budget.most), default=None)
