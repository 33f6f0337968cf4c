"""Solve MIPs that hold footprint blocks, so that their plans keep the rules by the measure that results report.

The blocks agree with that measure but for the solver's tolerance, and for rare landscapes whose sites overlap. So each
solution is measured, and one that breaks a rule is cut off (lazy constraints).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Choice
from caribou_game.model.base import maximise, protection_model
from caribou_game.model.footprint import add_footprint_limit, footprint_blocks
from caribou_game.model.harvest import add_harvest, read_choice
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome, Session
from caribou_game.solving.hooks import hold_pattern

#: Solutions that may be cut off before the solve ends without one.
MOST_CUT_OFF = 200
#: An excess below this share is the solver's tolerance. Tightening a row by it leaves the bound as true as any.
SOLVER_TOLERANCE = 1e-6


class FootprintSession(Session):
    """A session for any complete model. Without footprint blocks it is an ordinary one."""

    def __init__(self, model: Any, options: Options, *, proving: bool = False) -> None:
        super().__init__(model, options, proving=proving)
        self._blocks = footprint_blocks(model)
        #: Whether the model forbids some plans that keep the rules, so that its bounds prove nothing.
        self._is_restriction = any(block.limit.footprint.is_divisible.any() for block in self._blocks)

    def solve(self, clock: Clock, gap: float = 0.0, *, nodes: int | None = None, start: bool = False) -> Outcome:
        """Maximise as a :class:`Session` does, until the solution keeps every rule."""
        bound = math.inf
        for _ in range(MOST_CUT_OFF):
            outcome = super().solve(clock, gap, nodes=nodes, start=start)
            bound = bound if self._is_restriction else min(bound, outcome.bound)
            if outcome.value is None or not any([self._cut_off(block) for block in self._blocks]):
                return dataclasses.replace(outcome, bound=bound)
        return Outcome(bound=bound)

    def _cut_off(self, block: Any) -> bool:
        """Add a row against the solution if it breaks the block's limit, and return whether it does."""
        footprint = block.limit.footprint
        choices = {fmu: read_choice(self.model.harvest[fmu]) for fmu in footprint.fmus}
        excess = block.limit.excess(footprint.added(choices)) / footprint.territory
        if excess.max() <= 0:
            return False
        if block.component("measured") is None:
            block.measured = pyo.ConstraintList()
        t = int(excess.argmax()) + 1
        if any(own.settings.split_sites for own in footprint.prescriptions.values()):
            self._is_restriction |= excess.max() > SOLVER_TOLERANCE
            wanted = pyo.value(block.undisturbed[t]) + excess.max() + SOLVER_TOLERANCE / 10
            block.measured.add(block.least_share[t].body >= wanted)
        else:  # a no-good cut on the sites that count in that period
            cuts = [variable for (_, period), variable in block.cut.items() if period == t]
            block.measured.add(sum(1 - cut if cut.value > 0.5 else cut for cut in cuts) >= 1)
        return True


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
    outcome = FootprintSession(maximise(model, model.total_revenue), options).solve(clock, options.gap, nodes=nodes)
    choices = None if outcome.value is None else {fmu: read_choice(block) for fmu, block in model.harvest.items()}
    return choices, outcome.bound
