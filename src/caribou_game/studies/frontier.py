"""Trace the trade-off between habitat and revenue."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Sequence
from typing import Any

from caribou_game.errors import InputError, Interrupted, OutOfTime
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import check_share, number_fault
from caribou_game.results.frontier import Frontier
from caribou_game.results.result import Result
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.run import Run, idle_settings, running
from caribou_game.studies.pool import Key, Pool

#: The paper gives only the range of its weights on revenue, 0.001 to 10. These span it.
PAPER_WEIGHTS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)


def frontier(
    landscape: Landscape,
    target: float,
    *,
    points: int = 9,
    weights: Sequence[float] | None = None,
    **options: Any,
) -> Frontier:
    """The plans with the best habitat for their revenue at ``target``.

    By default it starts from problems 1 and 7 and fills the widest hole until it has ``points`` plans or
    finds no more. With ``weights`` (habitat per million of revenue) it solves just those.
    """
    target = check_share("target", target)
    faults = [number_fault("frontier", "points", points, 2, whole=True)]
    faults += [number_fault("frontier", "a weight", weight) for weight in (() if weights is None else weights)]
    if any(faults):
        raise InputError(fault for fault in faults if fault)
    with running(landscape, options) as run:
        for warning in idle_settings(landscape.settings, [1, 7], "the frontier"):
            logging.getLogger(__name__).warning("Warning: %s", warning)
        pool = Pool(run, target)
        # Problem 1's companies cut all they can, so it may break min_undisturbed where the frontier need not.
        most_habitat: Key = (1, None) if landscape.settings.min_undisturbed is None else ("frontier", PAPER_WEIGHTS[0])
        jobs: list[Key] = [most_habitat, (7, None)] if weights is None else [("frontier", weight) for weight in weights]
        for done, (problem, weight) in enumerate(jobs):
            try:
                pool.solve(problem, run.clock.share(1 / ((points if weights is None else len(jobs)) - done)), weight)
            except (OutOfTime, Interrupted):
                if not pool.answers and (run.clock.expired or done == len(jobs) - 1):
                    raise
        if weights is None:
            spread(run, pool, points, run.clock)
        pool.exchange()
        return Frontier.of(pool.results())


def spread(run: Run, pool: Pool, points: int, clock: Clock) -> None:
    """Add plans to the pool, each at the weight that makes the ends of the frontier's widest hole tie."""
    tried: set[float] = set()
    for attempt in range(2 * points):
        known = Frontier.of(r for r in pool.results() if r.problem in (1, 7, "frontier")).results
        holes = {weight: width for width, weight in _holes(known) if weight not in tried}
        if len(known) >= points or not holes or clock.expired:
            return
        weight = max(holes, key=holes.__getitem__)
        tried.add(weight)
        try:
            pool.solve("frontier", clock.share(1 / max(points - 2 - attempt, 1)), weight)
        except (OutOfTime, Interrupted):
            return


def _holes(known: list[Result]) -> list[tuple[float, float]]:
    """The width of each hole between neighbours, on axes of equal length, and the weight that it calls for."""
    holes = []
    for a, b in itertools.pairwise(known):
        habitat, revenue = a.habitat - b.habitat, b.revenue - a.revenue
        width = math.hypot(
            habitat / (known[0].habitat - known[-1].habitat), revenue / (known[-1].revenue - known[0].revenue)
        )
        holes.append((width, float(f"{habitat / (revenue / 1e6):.4g}")))
    return holes
