"""The record of the upper bounds that a Benders decomposition with a MIP master problem has proved.

In go the master's bounds and the patterns that no-good cuts have removed from it. Out comes a bound for each limit on
extra pieces. The master's bound no longer covers a pattern that has been removed, so a valid bound is the larger of the
master's and those of the excluded patterns.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass
class ExcludedPattern:
    """A pattern that a no-good cut has removed from the master problem.

    ``bound`` is an upper bound on the objective of any plan with this pattern, and ``effort`` is the number of attempts
    that its harvest subproblems were last allowed.
    """

    protected: np.ndarray
    extra_pieces: int
    bound: float
    effort: int


class ProvedBounds:
    """Upper bounds on the objective, by number of extra pieces. A bound of -inf proves that there is no such plan.

    Every feasible plan has from ``fewest`` to ``most`` extra pieces. ``highest`` is a first bound on all of them.
    """

    def __init__(self, fewest: int, most: int, highest: float) -> None:
        self.fewest, self.most = fewest, most
        #: For each limit on extra pieces, the master's bound on the plans within it whose pattern is not excluded.
        self.master_bounds = {most: highest}
        self.excluded: list[ExcludedPattern] = []

    def master_bound(self, pieces: int) -> float:
        """Return the master's bound on plans with at most ``pieces`` extra pieces, leaving out excluded patterns."""
        # A bound proved under a looser limit holds under a tighter one too.
        return min(bound for limit, bound in self.master_bounds.items() if limit >= min(pieces, self.most))

    def bound(self, pieces: int) -> float:
        """Return a bound on all plans with at most ``pieces`` extra pieces, including the excluded patterns."""
        return max([self.master_bound(pieces), *(e.bound for e in self.excluded if e.extra_pieces <= pieces)])

    def record(self, pieces: int, bound: float = math.inf) -> None:
        """Store a bound from the master, and raise ``fewest`` if every plan must have more than ``pieces``."""
        self.master_bounds[pieces] = min(self.master_bounds.get(pieces, math.inf), bound)
        if self.bound(pieces) == -math.inf:
            self.fewest = max(self.fewest, pieces + 1)

    def highest_excluded(self, pieces: int) -> ExcludedPattern | None:
        """Return the excluded pattern with the highest bound among those with at most ``pieces`` extra pieces."""
        return max((e for e in self.excluded if e.extra_pieces <= pieces), key=lambda e: e.bound, default=None)
