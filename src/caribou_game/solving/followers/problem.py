"""A Stackelberg follower's problem at one protection level, in the two forms that the solvers take.

The company chooses which patches to protect and how to harvest the rest. It must protect the share that the level
sets, and keep both the protected and the open land connected. The problem is available as a Pyomo model, and as arrays,
which spare a worker process from loading Pyomo. A user's ``follower_hook`` may add constraints to the model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.solving.backend.options import Hook
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.problem import PatternProblem

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation, Model
    from caribou_game.solving.hooks import Effect


@dataclass(frozen=True)
class Goal:
    """The objective of one solve, and the constraints that it adds to the follower's usual ones."""

    #: By patch, the objective's coefficient on its protection. With None, the objective is revenue.
    amounts: np.ndarray | None = None
    #: A floor on revenue, in millions.
    least_revenue: float = -math.inf
    #: A limit on the *extra pieces*: the connected components of protected or open land beyond those allowed.
    most_pieces: int | None = None
    #: By patch, whether it is protected, if that is fixed.
    pattern: np.ndarray | None = None

    def of(self, plan: Plan) -> float:
        """The sum of ``amounts`` over the patches that a solution protects."""
        assert self.amounts is not None
        return float(self.amounts[plan.protected].sum())


class FollowerProblem:
    """One company's problem. ``unit`` is its forest management unit (FMU) as a landscape of its own."""

    def __init__(self, unit: Landscape, level: float, hook: Hook | None) -> None:
        self.unit = unit
        self.level = level
        self.hook = hook

    def model(self, formulation: Formulation, goal: Goal) -> Model:
        """The Pyomo model, with the hook's constraints and the goal."""
        import pyomo.core as pyo

        from caribou_game.model import base, problems
        from caribou_game.solving.hooks import apply_hooks, hold_pattern

        model = apply_hooks(problems.follower_model(self.unit, self.unit.fmus[0], self.level, formulation), [self.hook])
        if goal.least_revenue > -math.inf:
            model.near_best = pyo.Constraint(expr=model.total_revenue >= goal.least_revenue)
        if goal.most_pieces is not None:
            model.connectivity.extra_pieces.setub(goal.most_pieces)
        if goal.pattern is not None:
            hold_pattern(model, goal.pattern)
        return model if goal.amounts is None else base.maximise(model, base.protected_total(model, goal.amounts))

    def pattern_problem(self, goal: Goal) -> PatternProblem | None:
        """The same problem as arrays. None if it must be read off the model, as with a hook or a fixed pattern."""
        if self.hook_digest or goal.pattern is not None:
            return None
        unit, settings = self.unit, self.unit.settings
        connectivity = unit.remember("follower's connectivity", self._connectivity)

        def coefficients(amounts: np.ndarray | float = 0.0, revenue: float = 0.0) -> np.ndarray:
            """Coefficients on each patch's protection, on revenue and on the boundary's length."""
            return np.r_[np.broadcast_to(amounts, len(unit.area)), revenue, 0.0]

        # Each row is a pair (coefficients, upper limit). The level is a share of the habitat, or else of the area.
        if settings.quota == "habitat":
            rows = [(coefficients(-unit.habitat), -self.level * unit.habitat.sum())]
        else:
            low, high = (share * unit.area.sum() for share in settings.band(self.level))
            rows = [(coefficients(unit.area), high), (coefficients(-unit.area), -low)]
        if goal.least_revenue > -math.inf:
            rows.append((coefficients(revenue=-1.0), -goal.least_revenue))
        objective = coefficients(revenue=1.0) if goal.amounts is None else coefficients(goal.amounts)
        return PatternProblem(unit, connectivity, objective, rows, has_harvest=True, most_pieces=goal.most_pieces)

    def _connectivity(self) -> ConnectivityConstraints:
        must_protect, must_open = self.unit.fixed(anchors=True)
        entries = self.unit.patches["road_entry"].to_numpy()
        roads = entries if self.unit.settings.road_access and entries.any() else None
        return ConnectivityConstraints(self.unit.graph, must_open, must_protect, (1, 1), roads)

    @property
    def hook_digest(self) -> str:
        """A fingerprint of what the hook does to the model. It is empty if the hook changes nothing."""
        return "" if self.hook is None else self._effect.digest

    @property
    def binds_harvest(self) -> bool:
        """Whether the hook has constraints on revenue or harvests."""
        return self.hook is not None and self._effect.binds_harvest

    @property
    def needs_sites(self) -> bool:
        """Whether the hook uses harvest variables, which only a single-MIP model has."""
        return self.hook is not None and self._effect.needs_sites

    def blame_hook(self, faults: list[str]) -> None:
        """Raise an ``InputError`` if a plan may have these faults because the hook relaxed a built-in row."""
        if self.hook is not None:
            from caribou_game.solving.hooks import refuse_if_relaxed

            refuse_if_relaxed(self._effect.relaxed_rows, faults)

    @cached_property
    def _effect(self) -> Effect:
        from caribou_game.solving.hooks import effect_of

        return effect_of(lambda formulation: self.model(formulation, Goal()))
