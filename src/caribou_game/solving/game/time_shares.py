"""Share a user's time limit among the steps of the game.

In goes the clock of the whole solve, and out comes a clock for each step. Without a time limit, none has a deadline.
The steps are:

- the grid at the initial levels;
- the *refinements*: rounds of responses to more finely spaced levels;
- the leader's choice among the responses;
- the *habitat ranges*: the least and the most habitat that each follower might protect at nearly its best revenue.
"""

from __future__ import annotations

from caribou_game.landscape.settings import Settings
from caribou_game.solving.backend.clock import Clock

#: The share of the time that is kept from the followers, for the leader and for writing the answer.
RESERVED = 0.1
#: The time for a round of finer levels, and that for the ranges of habitat, relative to the time for the whole grid.
REFINEMENT, HABITAT_RANGES = 0.3, 0.2
#: Seconds that the leader has even when time is up, since the followers' work is lost without its choice.
LAST_SECONDS = 2.0


class TimeShares:
    """The clocks for the steps of one game, with the overall clock ``whole`` and ``refinements`` rounds."""

    def __init__(self, whole: Clock, refinements: int, settings: Settings) -> None:
        self.whole, self.limited = whole, whole.limited
        #: No follower is solved after this clock has expired, unless there is no plan without it.
        self.followers = whole.reserving(RESERVED)
        self._refinements = refinements
        self._grid_share = 1 / (1 + REFINEMENT * refinements + HABITAT_RANGES * bool(settings.revenue_slack))

    def for_grid(self) -> Clock:
        """The clock for the responses to the initial levels."""
        return self.followers.share(self._grid_share)

    def for_refinement(self, done: int) -> Clock:
        """The clock for the responses to a round of finer levels, after ``done`` such rounds."""
        return self.followers.share(1 / (self._refinements - done + 1))

    def for_leader(self, share: float = 1.0) -> Clock:
        """The clock for a solve of the leader's problem, which may take ``share`` of the time left."""
        clock = self.whole.share(share)
        if not (clock.limited or clock.expired):
            return clock
        return Clock(max(clock.left, LAST_SECONDS), ignores_interrupts=clock.expired)
