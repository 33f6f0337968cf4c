"""What a method has found and proved for one model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from caribou_game.landscape.prescriptions import Choice
from caribou_game.results.gap import is_within


@dataclass(frozen=True)
class Plan:
    """A pattern, with a choice of prescriptions for each FMU where the model has a harvest."""

    protected: np.ndarray
    value: float
    extra_pieces: int
    choices: dict[str, Choice] = field(default_factory=dict)

    def beats(self, other: Plan | None) -> bool:
        """Fewest extra pieces first, then the goal."""
        return other is None or (-self.extra_pieces, self.value) > (
            -other.extra_pieces,
            other.value + 1e-12 * abs(other.value),
        )


@dataclass(frozen=True)
class SearchResult:
    """The best plan, if any. ``bound`` holds for every plan with no more extra pieces; -inf means there is none."""

    incumbent: Plan | None = None
    bound: float = math.inf
    #: It is proved that no plan has fewer extra pieces than this.
    fewest_pieces: int = 0
    method: str = ""

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that there is no plan."""
        return self.incumbent is None and self.bound == -math.inf

    def is_proved(self, gap: float) -> bool:
        """Whether there is nothing left to prove."""
        if self.incumbent is None:
            return self.infeasible
        return self.incumbent.extra_pieces <= self.fewest_pieces and is_within(self.incumbent.value, self.bound, gap)

    def merge(self, other: SearchResult) -> SearchResult:
        """The better plan of two searches of the same model, with all that either has proved."""
        best = other if other.incumbent is not None and other.incumbent.beats(self.incumbent) else self
        fewest, method = max(self.fewest_pieces, other.fewest_pieces), best.method or other.method
        if best.incumbent is None:
            return SearchResult(None, min(self.bound, other.bound), fewest, method)
        # The best plan has the fewest pieces, so both bounds cover it. One that it disproves came of rounding.
        bound = min(found.bound for found in (self, other) if not found.infeasible)
        return SearchResult(
            best.incumbent, max(bound, best.incumbent.value), min(fewest, best.incumbent.extra_pieces), method
        )
