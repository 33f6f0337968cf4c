"""The unit of parallel work: one follower's responses to a few neighbouring protection levels.

A :class:`Task` goes in, and a verified response for each level comes out. A task can be pickled, so any process or
machine can run it. Each level is warm-started with the Benders cuts of those before it.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from caribou_game.landscape.landscape import Landscape
from caribou_game.results.grid import Response
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import USUAL, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.followers.best_response import respond
from caribou_game.solving.followers.follower import Follower, Kind
from caribou_game.solving.patterns.portfolio import Portfolio

#: A process keeps the FMUs of its latest tasks, with their decision diagrams, up to this many sites in all.
KEPT_SITES = 60_000
_kept: dict[str, tuple[Landscape, Portfolio]] = {}
_kept_lock = threading.Lock()


@dataclass(frozen=True)
class Task:
    """One company's problem, to be solved at each of ``levels``."""

    #: The company's forest management unit (FMU) as a landscape of its own.
    unit: Landscape
    #: The key under which a process keeps this FMU's data. All tasks of one run on one FMU have the same key.
    token: str
    #: Which response is wanted, such as that with the most or the least habitat at nearly the best revenue.
    kind: Kind
    levels: tuple[float, ...]
    options: Options
    #: The class of the portfolio that solves it.
    portfolio_type: type[Portfolio]
    #: The hard deadline of the whole run.
    clock: Clock
    #: Under a time limit, the task's share of it. After that, each level stops as soon as it has a plan.
    seconds: float = math.inf
    effort: Effort = USUAL
    #: By level, a best response found earlier, from which the solve continues.
    earlier: Mapping[float, Response] = field(default_factory=dict)

    @property
    def group(self) -> str | None:
        """Tasks of one group share a decision diagram. Under a time limit their order matters more than that."""
        return None if self.clock.limited or self.kind == "unprotected" else self.token


def responses(task: Task) -> Iterator[Response]:
    """Solve and verify the task's levels, one after another."""
    unit, portfolio = _unit_and_portfolio(task)
    task_clock = task.clock.within(task.seconds)
    for done, level in enumerate(task.levels):
        # Each remaining level gets an equal share of the time left. It may overrun that only to find a first plan.
        soft_clock = task_clock.share(1 / (len(task.levels) - done))
        follower = Follower(unit, task.kind, level, portfolio, task.clock, soft_clock, task.effort)
        yield respond(follower, task.earlier.get(level))


def forget(token: str) -> None:
    """Free what this process keeps for an FMU."""
    with _kept_lock:
        _kept.pop(token, None)


def _unit_and_portfolio(task: Task) -> tuple[Landscape, Portfolio]:
    """The FMU with the decision diagrams that this process has built for it, and the portfolio of solvers to use.

    The portfolio's cuts carry over from other tasks only under a time limit. Without one, an answer must not depend on
    which tasks happened to share a process.
    """
    fresh = task.portfolio_type(task.options)
    with _kept_lock:
        unit, portfolio = _kept.pop(task.token, (task.unit, fresh))
        _kept[task.token] = unit, portfolio  # now last, as the most recently used
        # Drop the FMUs least recently used. Each counts for a thousand sites more than it has, as an overhead.
        while len(_kept) > 1 and sum(len(each.sites) + 1000 for each, _ in _kept.values()) > KEPT_SITES:
            del _kept[next(iter(_kept))]
    return unit, portfolio if task.clock.limited else fresh
