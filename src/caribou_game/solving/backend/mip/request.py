"""What a solver is asked, and what it replies, both in scaled units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from caribou_game.solving.backend.clock import Clock

#: The absolute gap. It is far below any relative gap of a scaled objective.
ABSOLUTE_GAP = 1e-9


@dataclass(frozen=True)
class Request:
    """When to stop, and the user's own options, which override the rest."""

    clock: Clock
    gap: float
    nodes: int | None
    options: Mapping[str, Any]
    #: By column, a value to start from, or NaN.
    start: np.ndarray | None = None


@dataclass(frozen=True)
class Reply:
    """The best point found, if any, and the solver's bound: -inf if it says that there is no point."""

    point: np.ndarray | None = None
    bound: float = math.inf
    #: Whether the solver ended by meeting the gap.
    finished: bool = False


def without_solution(unbounded_too: bool, bounded: bool) -> Reply:
    """The reply to "infeasible", or with ``unbounded_too`` to "infeasible or unbounded"."""
    if unbounded_too and not bounded:
        raise RuntimeError("the model is infeasible or unbounded; give its variables bounds")
    return Reply(bound=-math.inf)
