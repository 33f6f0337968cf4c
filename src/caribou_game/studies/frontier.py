"""Trace the Pareto frontier between habitat and revenue by the weighted-sum method, with dichotomic search.

It takes a landscape and a target, and returns the non-dominated plans. The search starts from the plans with the most
habitat and the most revenue. It then takes the two neighbouring plans that lie farthest apart, solves for the weight at
which they have the same objective, and repeats.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Sequence
from typing import Unpack

from caribou_game.errors import InputError, Interrupted, OutOfTime
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import check_share, number_fault
from caribou_game.results.frontier import Frontier
from caribou_game.results.result import Result
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import SolveOptions, explains_options
from caribou_game.solving.run import Run, idle_settings, raise_menu_failures, running
from caribou_game.studies.pool import Key, Pool

#: The paper gives only the range of its weights on revenue, 0.001 to 10. These span it.
PAPER_WEIGHTS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)


@explains_options
def frontier(
    landscape: Landscape,
    target: float,
    *,
    points: int = 9,
    weights: Sequence[float] | None = None,
    **options: Unpack[SolveOptions],
) -> Frontier:
    """Find plans that trade habitat against revenue, none of which is beaten by another on both.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    target : float
        The share of the range's area to protect, from 0 to 1.
    points : int, default 9
        The number of plans to look for, at least 2. The search starts from problems 1 and 7 and adds plans where the
        frontier is sparsest. It may find fewer.
    weights : sequence of float, optional
        Solve for just these weights on revenue instead, in habitat per million currency units.
    **options
        How to solve: the keywords of :class:`SolveOptions`.

    Returns
    -------
    Frontier
        The plans, from the most habitat to the most revenue.

    Raises
    ------
    InputError
        If an argument or an option is not valid.
    SolverError
        If the solver is missing, refuses an option or fails.
    Infeasible
        If it is proved that no plan meets the rules.
    OutOfTime, Interrupted
        If the search reaches its limit, or Ctrl-C stops it, before any plan is found.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> table = cg.frontier(landscape, 0.5, points=3, cache=False).table
    >>> table["habitat"].is_monotonic_decreasing and table["revenue"].is_monotonic_increasing
    True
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
        traced = Frontier.of(pool.results())
    raise_menu_failures(run.menu_failures, traced)
    return traced


def spread(run: Run, pool: Pool, points: int, clock: Clock) -> None:
    """Add plans to the pool until its frontier has ``points`` of them, filling the widest interval first."""
    tried: set[float] = set()
    for attempt in range(2 * points):
        known = Frontier.of(r for r in pool.results() if r.problem in (1, 7, "frontier")).results
        intervals = {weight: width for width, weight in _intervals(known) if weight not in tried}
        if len(known) >= points or not intervals or clock.expired:
            return
        weight = max(intervals, key=intervals.__getitem__)
        tried.add(weight)
        try:
            pool.solve("frontier", clock.share(1 / max(points - 2 - attempt, 1)), weight)
        except (OutOfTime, Interrupted):
            return


def _intervals(known: list[Result]) -> list[tuple[float, float]]:
    """List the intervals between neighbouring plans on the frontier.

    Each is given by its length, with both axes scaled to the frontier's extent, and by the weight on revenue at which
    its two plans have the same objective.
    """
    intervals = []
    for a, b in itertools.pairwise(known):
        habitat, revenue = a.habitat - b.habitat, b.revenue - a.revenue
        width = math.hypot(
            habitat / (known[0].habitat - known[-1].habitat), revenue / (known[-1].revenue - known[0].revenue)
        )
        intervals.append((width, float(f"{habitat / (revenue / 1e6):.4g}")))
    return intervals
