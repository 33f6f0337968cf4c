"""The best plan and bound of a solve that is still running, for the progress line.

In go the plans and bounds of one problem, as its solvers find them. Out go the best plan's figure and gap, to a
:class:`Watcher`. Nothing is read back, so watching cannot change an answer.

Only the solve of the whole problem is given a scoreboard. A follower, a relaxation or a restriction has the ``SILENT``
one, because its plans may break a rule of the whole problem, or its bound may not cover that problem.
"""

from __future__ import annotations

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION
from caribou_game.results.gap import relative_gap
from caribou_game.results.result import GAMES
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.watcher import Best, Watcher
from caribou_game.solving.patterns.plan import SearchResult


class Scoreboard:
    """Takes a solver's news. This base class drops it."""

    def post(self, result: SearchResult) -> None:
        """Add a plan, a bound or both."""

    def begin(self, stage: str) -> None:
        """Say in plain words what the solver does next."""


SILENT = Scoreboard()


class PlansOnly(Scoreboard):
    """Passes on the plans of a restriction, which are plans of the ``whole`` problem too, but not its bounds."""

    def __init__(self, whole: Scoreboard) -> None:
        self.whole = whole

    def post(self, result: SearchResult) -> None:
        """Add the result's plan."""
        self.whole.post(SearchResult(result.incumbent))


class _Watched(Scoreboard):
    def __init__(self, watcher: Watcher, landscape: Landscape, problem: int | str) -> None:
        self.watcher, self.landscape, self.problem = watcher, landscape, problem
        self.known = SearchResult()

    def post(self, result: SearchResult) -> None:
        self.known = known = self.known.merge(result)
        if (plan := known.incumbent) is None:
            return
        gap = relative_gap(plan.value, known.bound)
        pieces = plan.extra_pieces if plan.extra_pieces > known.fewest_pieces else 0
        if self.problem == 7:
            self.watcher.show_best(Best("revenue", plan.value * MILLION, gap, pieces))
        else:
            self.watcher.show_best(Best("habitat", float(self.landscape.habitat[plan.protected].sum()), gap, pieces))

    def begin(self, stage: str) -> None:
        self.watcher.show_stage(stage)


def scoreboard_for(options: Options, landscape: Landscape, problem: int | str) -> Scoreboard:
    """An empty scoreboard for one solve of a whole problem. It is silent unless someone is watching."""
    if options.watcher is None:
        return SILENT
    scoreboard = _Watched(options.watcher, landscape, problem)
    return PlansOnly(scoreboard) if problem in GAMES else scoreboard  # the leader's bound holds only for its menu
