"""The input and the output of one call to a MIP solver.

The model is a maximisation, scaled for numerical stability. Values and bounds here are in the scaled model's units.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from caribou_game.solving.backend.clock import Clock

#: The absolute gap. It is far below any relative gap of a scaled objective.
ABSOLUTE_GAP = 1e-9


@dataclass(frozen=True)
class Request:
    """The limits on time, relative gap and nodes, and the user's own solver options, which override them."""

    clock: Clock
    gap: float
    nodes: int | None
    options: Mapping[str, Any]
    #: The MIP start: by column, a value or NaN.
    start: np.ndarray | None = None
    #: HiGHS calls it while it runs, perhaps from another thread, with each new incumbent and each new bound.
    watch: Callable[[Reply], None] | None = None


@dataclass(frozen=True)
class Reply:
    """The incumbent, if any, and the solver's upper bound, which is minus infinity if the model is infeasible."""

    point: np.ndarray | None = None
    bound: float = math.inf
    #: Whether the solver ended by meeting the gap.
    finished: bool = False


def without_solution(unbounded_too: bool, bounded: bool) -> Reply:
    """The reply when the solver reports "infeasible" or, if ``unbounded_too``, "infeasible or unbounded".

    The second report proves infeasibility only if the model is known to be ``bounded``. Otherwise it is an error.
    """
    if unbounded_too and not bounded:
        raise RuntimeError("the model is infeasible or unbounded; give its variables bounds")
    return Reply(bound=-math.inf)
