"""Effort limits. They are counted rather than timed, so that a result does not depend on the speed of the machine."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """How much work a solver may spend on closing its gap, as a number of rounds.

    A round is one solve of a MIP master problem. The other solvers derive their limits on iterations, labels and
    nodes from it. Whatever the effort, a solver stops as soon as its gap is closed or its time is up.
    """

    rounds: float

    @property
    def stops_at_first_plan(self) -> bool:
        """Whether a first feasible solution and a first bound are all that is wanted."""
        return self.rounds == 0

    @property
    def is_exhaustive(self) -> bool:
        """Whether the effort is more than the usual, so that the slowest means of proof are used too."""
        return self.rounds > USUAL.rounds

    @property
    def is_unlimited(self) -> bool:
        """Whether only a closed gap or a deadline ends the work."""
        return self.rounds == math.inf


#: Stop at the first feasible solution, and leave the proof to a later call.
FIRST_PLAN = Effort(0)
#: What a solve gets when the user has set no time limit.
USUAL = Effort(12)
#: The most that a solve gets without a time limit. It is for small problems that are to be solved exactly.
EXHAUSTIVE = Effort(300)
#: Work until the gap is closed or the user's time limit is reached.
UNLIMITED = Effort(math.inf)
