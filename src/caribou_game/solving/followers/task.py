"""Some levels of one FMU, as a task that any process or machine can run."""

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

#: A process keeps the FMUs of its latest tasks, with their diagrams, up to this many sites in all.
KEPT_SITES = 60_000
_kept: dict[str, tuple[Landscape, Portfolio]] = {}
_keeping = threading.Lock()


@dataclass(frozen=True)
class Task:
    """``unit`` is the FMU as a landscape. Each level starts from the cuts and prices of those before it."""

    unit: Landscape
    #: The same for the tasks of one run on one FMU.
    token: str
    kind: Kind
    levels: tuple[float, ...]
    options: Options
    clock: Clock
    #: Its fair share of the time, after which each level stops as soon as it has a plan.
    seconds: float = math.inf
    effort: Effort = USUAL
    #: By level, a best response to go on from.
    earlier: Mapping[float, Response] = field(default_factory=dict)


def responses(task: Task) -> Iterator[Response]:
    """Solve and verify the task's levels, one after another."""
    unit, portfolio = _recall(task)
    allowed = task.clock.within(task.seconds)
    for done, level in enumerate(task.levels):
        soft_clock = allowed.share(1 / (len(task.levels) - done))
        follower = Follower(unit, task.kind, level, portfolio, task.clock, soft_clock, task.effort)
        yield respond(follower, task.earlier.get(level))


def forget(token: str) -> None:
    """Let go of what this process keeps for an FMU."""
    with _keeping:
        _kept.pop(token, None)


def _recall(task: Task) -> tuple[Landscape, Portfolio]:
    """The FMU as this process last had it. Cuts carry over from other tasks only under a time limit.

    Without one, an answer must not depend on which tasks happened to share a process.
    """
    with _keeping:
        entry = _kept.pop(task.token) if task.token in _kept else (task.unit, Portfolio(task.options))
        unit, portfolio = _kept[task.token] = entry
        while len(_kept) > 1 and sum(len(each.sites) + 1000 for each, _ in _kept.values()) > KEPT_SITES:
            del _kept[next(iter(_kept))]
    return unit, portfolio if task.clock.limited else Portfolio(task.options)
