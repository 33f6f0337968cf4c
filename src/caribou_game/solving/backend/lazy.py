"""Lazy constraints without solver callbacks: solve, cut off a solution that a block rejects, and solve again.

A block of the model takes part by having two attributes. ``cut_off(block)`` adds a row against the present solution if
that is not acceptable, and returns whether it did. ``is_restriction`` says that the block's rows forbid some acceptable
solutions too, so that the solver's bound proves nothing.
"""

from __future__ import annotations

import dataclasses
import math

import pyomo.core as pyo

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.session import Outcome, Session, Watch

#: Solutions that may be cut off before the solve ends without one.
MOST_CUT_OFF = 200


class LazySession(Session):
    """A session that honours the lazy constraints of a model's blocks. Without any, it is an ordinary one."""

    def solve(
        self,
        clock: Clock,
        gap: float = 0.0,
        *,
        nodes: int | None = None,
        start: bool = False,
        watch: Watch | None = None,
    ) -> Outcome:
        """Maximise as a :class:`Session` does, until no block cuts off the solution.

        With lazy constraints, ``watch`` hears of no incumbent, since a block may yet reject it.
        """
        blocks = self.model.component_data_objects(pyo.Block, active=True, descend_into=False)
        lazy = [block for block in blocks if callable(getattr(block, "cut_off", None))]
        lazy = [block for block in lazy if isinstance(getattr(block, "is_restriction", None), bool)]
        is_restricted = any(block.is_restriction for block in lazy)

        def pass_on(outcome: Outcome, values: dict[int, float]) -> None:
            is_valid = not is_restricted if outcome.value is None else not lazy
            if watch is not None and is_valid:
                watch(outcome, values)

        bound = math.inf
        for _ in range(MOST_CUT_OFF):
            outcome = super().solve(clock, gap, nodes=nodes, start=start, watch=watch and pass_on)
            if not any(block.is_restriction for block in lazy):
                bound = min(bound, outcome.bound)
            if outcome.value is None or not any([block.cut_off(block) for block in lazy]):
                return dataclasses.replace(outcome, bound=bound)
        return Outcome(bound=bound)
