"""Limit the work on the leader's problem by counting it, so that no answer depends on the machine's speed.

Label setting and the MIP both charge their work to a :class:`Budget`, which tells them when to stop. There is a large
budget for finding the plan. A smaller one is for *advice*, which only accompanies a plan or an error, such as a list of
the alternatives.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from caribou_game.solving.backend.clock import Clock

#: The label extensions, MIP solves and nodes in each solve that finding a plan may take without a time limit.
#: On a hard problem with 25 companies, the extensions or the nodes come to about five minutes.
PLAN_EXTENSIONS, PLAN_SOLVES, PLAN_NODES = 3e8, 1000, 10_000
#: The same limits for advice. They apply with a time limit or without.
ADVICE_EXTENSIONS, ADVICE_SOLVES, ADVICE_NODES = 6e7, 200, 1500


@dataclass
class Budget:
    """The work that is left. A search that runs out of it stops, and reports only what it has proved."""

    #: The user's time limit and Ctrl-C.
    clock: Clock
    #: An extension adds one company's response to one label, a partial solution of the dynamic programme.
    extensions: float
    solves: float
    #: The branch-and-bound nodes for each MIP solve, or None for no limit.
    nodes: int | None
    #: The budget of which this one is a share, and which also pays for its work.
    whole: Budget | None = None

    @classmethod
    def for_plan(cls, clock: Clock) -> Budget:
        """The budget for finding a plan. A user who sets a time limit gets all of that time instead."""
        if clock.limited:
            return cls(clock, math.inf, math.inf, None)
        return cls(clock, PLAN_EXTENSIONS, PLAN_SOLVES, PLAN_NODES)

    @classmethod
    def for_advice(cls, clock: Clock) -> Budget:
        """The smaller budget for advice."""
        return cls(clock, ADVICE_EXTENSIONS, ADVICE_SOLVES, ADVICE_NODES)

    def share(self, fraction: float) -> Budget:
        """A budget with that fraction of the time and of the label extensions that are left."""
        return Budget(self.clock.share(fraction), fraction * self.extensions, self.solves, self.nodes, whole=self)

    @property
    def allows_labels(self) -> bool:
        """Whether label setting may go on."""
        return self.extensions > 0 and not self.clock.expired

    @property
    def allows_mip(self) -> bool:
        """Whether another MIP may be solved."""
        return self.solves > 0 and not self.clock.expired

    def spend(self, *, extensions: int = 0, solves: int = 0) -> None:
        """Count work that has been done."""
        self.extensions -= extensions
        self.solves -= solves
        if self.whole is not None:
            self.whole.spend(extensions=extensions, solves=solves)
