"""The gap between a plan and a bound, defined once."""

from __future__ import annotations

import math

#: Solvers' own tolerances make a gap uncertain by about this much.
ROUNDING = 1e-6
#: A value under this fraction of its bound is far below it.
FAR_BELOW = 0.9


def without_noise(objective: float, bound: float, span: float) -> float:
    """Return the bound, or the objective if they differ only by rounding. ``span`` is the objective's range."""
    return float(objective if bound - objective <= 1e-10 * span else bound)


def relative_gap(objective: float, bound: float) -> float:
    """(bound - objective) / |objective|; infinite when only the objective is zero."""
    if bound - objective <= 1e-12 * abs(objective):
        return 0.0
    return (bound - objective) / abs(objective) if objective else math.inf


def is_far_below(objective: float, bound: float) -> bool:
    """Whether the bound leaves room for a plan that is much better."""
    return not is_within(objective, bound, 1 / FAR_BELOW - 1)


def is_within(objective: float, bound: float, gap: float) -> bool:
    """Whether the bound proves the objective to be within ``gap``."""
    return relative_gap(objective, bound) <= gap + ROUNDING
