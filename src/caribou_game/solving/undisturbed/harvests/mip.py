"""The richest harvests of a fixed pattern under footprint limits, as one MIP. It suits few prescriptions only."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Choice
from caribou_game.model.base import maximise, protection_model
from caribou_game.model.footprint import add_footprint_limit
from caribou_game.model.harvest import add_harvest, read_choice
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.lazy import LazySession
from caribou_game.solving.backend.options import Options
from caribou_game.solving.hooks import hold_pattern


def best_harvests(
    landscape: Landscape,
    limits: Sequence[FootprintLimit],
    protected: np.ndarray,
    options: Options,
    clock: Clock,
    nodes: int,
    ceiling: float = math.inf,
) -> tuple[dict[str, Choice] | None, float]:
    """The choices that earn most, up to ``ceiling``, under a fixed pattern, if any is found; and a bound."""
    model = protection_model(landscape)
    add_harvest(model)
    hold_pattern(model, protected)
    for limit in limits:
        add_footprint_limit(model, limit)
    if ceiling < math.inf:
        model.ceiling = pyo.Constraint(expr=model.total_revenue <= ceiling)
    outcome = LazySession(maximise(model, model.total_revenue), options).solve(clock, options.gap, nodes=nodes)
    choices = None if outcome.value is None else {fmu: read_choice(block) for fmu, block in model.harvest.items()}
    return choices, outcome.bound
