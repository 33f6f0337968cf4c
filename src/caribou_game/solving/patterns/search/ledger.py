"""What the search has proved: bounds by number of extra pieces, and the patterns taken out of the relaxation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass
class Excluded:
    """A pattern that the relaxation no longer holds. It keeps its own bound, and the effort spent on it."""

    protected: np.ndarray
    extra_pieces: int
    bound: float
    effort: int


class Ledger:
    """Plans have from ``fewest`` to ``most`` extra pieces, and none reaches more than ``highest``."""

    def __init__(self, fewest: int, most: int, highest: float) -> None:
        self.fewest, self.most = fewest, most
        #: By a number of extra pieces, a bound on the plans with no more than that which are not excluded.
        self.rest = {most: highest}
        self.excluded: list[Excluded] = []

    def bound_on_rest(self, pieces: int) -> float:
        """A bound on the plans with at most ``pieces`` extra pieces that the relaxation still holds."""
        return min(bound for most, bound in self.rest.items() if most >= min(pieces, self.most))

    def bound(self, pieces: int) -> float:
        """A bound on all plans with at most ``pieces`` extra pieces."""
        return max([self.bound_on_rest(pieces), *(e.bound for e in self.excluded if e.extra_pieces <= pieces)])

    def record(self, pieces: int, bound: float = math.inf) -> None:
        """Note a bound from the relaxation, and whether that leaves no plan with so few pieces."""
        self.rest[pieces] = min(self.rest.get(pieces, math.inf), bound)
        if self.bound(pieces) == -math.inf:
            self.fewest = max(self.fewest, pieces + 1)

    def highest_excluded(self, pieces: int) -> Excluded | None:
        """The excluded pattern that holds the bound up most."""
        return max((e for e in self.excluded if e.extra_pieces <= pieces), key=lambda e: e.bound, default=None)
