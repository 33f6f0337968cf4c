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
class Found:
    """The best plan, if any. ``bound`` holds for every plan with no more extra pieces; -inf means there is none."""

    plan: Plan | None = None
    bound: float = math.inf
    #: It is proved that no plan has fewer extra pieces than this.
    fewest_pieces: int = 0
    method: str = ""

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that there is no plan."""
        return self.plan is None and self.bound == -math.inf

    def settled(self, gap: float) -> bool:
        """Whether there is nothing left to prove."""
        if self.plan is None:
            return self.infeasible
        return self.plan.extra_pieces <= self.fewest_pieces and is_within(self.plan.value, self.bound, gap)

    def merge(self, other: Found) -> Found:
        """The better plan of two searches of the same model, with all that either has proved."""
        best = other if other.plan is not None and other.plan.beats(self.plan) else self
        fewest, method = max(self.fewest_pieces, other.fewest_pieces), best.method or other.method
        if best.plan is None:
            return Found(None, min(self.bound, other.bound), fewest, method)
        # The best plan has the fewest pieces, so both bounds cover it. One that it disproves came of rounding.
        bound = min(found.bound for found in (self, other) if not found.infeasible)
        return Found(best.plan, max(bound, best.plan.value), min(fewest, best.plan.extra_pieces), method)
