"""What every solver returns: an incumbent plan and a proved bound, with the rules for comparing and merging them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from caribou_game.landscape.prescriptions import Choice
from caribou_game.results.gap import is_within


@dataclass(frozen=True)
class Plan:
    """A feasible solution."""

    #: The pattern: by patch, whether it is protected.
    protected: np.ndarray
    #: The objective value.
    value: float
    extra_pieces: int
    #: By FMU, the sequence of harvests that each site follows. Empty if the model has no harvest.
    choices: dict[str, Choice] = field(default_factory=dict)
    #: Whether the harvests were planned for the most revenue, however little the objective rewards that.
    seeks_revenue: bool = False
    #: If so, a bound on what this pattern can earn in this problem, in millions.
    revenue_bound: float = math.inf

    def beats(self, other: Plan | None) -> bool:
        """Whether this plan has fewer extra pieces, or as many and a value that is higher by more than rounding."""
        if other is None:
            return True
        if self.extra_pieces != other.extra_pieces:
            return self.extra_pieces < other.extra_pieces
        return self.value > other.value + 1e-12 * abs(other.value)


@dataclass(frozen=True)
class SearchResult:
    """What has been found and proved for one problem."""

    #: The best plan found, if any.
    incumbent: Plan | None = None
    #: An upper bound on every plan with no more extra pieces than the incumbent. It is -inf if no plan exists.
    bound: float = math.inf
    #: It is proved that no plan has fewer extra pieces than this.
    fewest_pieces: int = 0
    #: The solver that found the incumbent: ``diagram``, ``decomposed``, ``direct`` or ``paper``.
    method: str = ""

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that there is no plan."""
        return self.incumbent is None and self.bound == -math.inf

    def is_proved(self, gap: float) -> bool:
        """Whether the problem is infeasible, or the incumbent has the fewest pieces and lies within ``gap``."""
        if self.incumbent is None:
            return self.infeasible
        return self.incumbent.extra_pieces <= self.fewest_pieces and is_within(self.incumbent.value, self.bound, gap)

    def merge(self, other: SearchResult) -> SearchResult:
        """The better plan of two searches of the same model, with all that either has proved."""
        best = other if other.incumbent is not None and other.incumbent.beats(self.incumbent) else self
        fewest = max(self.fewest_pieces, other.fewest_pieces)
        method = best.method or other.method
        if best.incumbent is None:
            return SearchResult(None, min(self.bound, other.bound), fewest, method)
        # The better plan has the fewer pieces, so both bounds cover it. Only rounding can put it above either.
        bound = min(result.bound for result in (self, other) if not result.infeasible)
        bound = max(bound, best.incumbent.value)
        return SearchResult(best.incumbent, bound, min(fewest, best.incumbent.extra_pieces), method)


def under_relaxations(incumbent: Plan | None, relaxations: Sequence[SearchResult], highest: float) -> SearchResult:
    """A plan of a problem, with what the results of its relaxations prove. No plan at all exceeds ``highest``."""
    pieces = math.inf if incumbent is None else incumbent.extra_pieces
    # A relaxation's bound covers the plans that have no more extra pieces than its own incumbent.
    bounds = [each.bound for each in relaxations if each.incumbent is None or each.incumbent.extra_pieces >= pieces]
    bound, fewest = min([highest, *bounds]), max(each.fewest_pieces for each in relaxations)
    method = relaxations[0].method
    if incumbent is None:
        return SearchResult(None, bound, fewest, method)
    return SearchResult(incumbent, max(bound, incumbent.value), min(fewest, incumbent.extra_pieces), method)
