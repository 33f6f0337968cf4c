"""A follower's problem at one level, as a Pyomo model and, where no hook has a say, as arrays that need no Pyomo."""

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
    """The most of ``amounts`` by patch, or without them the most revenue, among the plans that meet the rest."""

    amounts: np.ndarray | None = None
    #: In millions.
    least_revenue: float = -math.inf
    most_pieces: int | None = None
    #: The one pattern allowed, if it is settled.
    pattern: np.ndarray | None = None

    def of(self, plan: Plan) -> float:
        """The amounts that a plan protects."""
        assert self.amounts is not None
        return float(self.amounts[plan.protected].sum())


class FollowerProblem:
    """``unit`` is the FMU as a landscape."""

    def __init__(self, unit: Landscape, level: float, hook: Hook | None) -> None:
        self.unit, self.level, self.hook = unit, level, hook

    def model(self, formulation: Formulation, goal: Goal) -> Model:
        """``follower_model`` with the hook's rows and the goal."""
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
        """What ``read_rules`` would make of the model. None if a hook has changed that."""
        if self.hook_digest or goal.pattern is not None:
            return None
        unit, settings = self.unit, self.unit.settings
        connectivity = unit.remember("follower's ground", self._connectivity)

        def form(amounts: np.ndarray | float = 0.0, revenue: float = 0.0) -> np.ndarray:
            return np.r_[np.broadcast_to(amounts, len(unit.area)), revenue, 0.0]

        if settings.quota == "habitat":
            rows = [(form(-unit.habitat), -self.level * unit.habitat.sum())]
        else:
            low, high = (share * unit.area.sum() for share in settings.band(self.level))
            rows = [(form(unit.area), high), (form(-unit.area), -low)]
        if goal.least_revenue > -math.inf:
            rows.append((form(revenue=-1.0), -goal.least_revenue))
        aim = form(revenue=1.0) if goal.amounts is None else form(goal.amounts)
        return PatternProblem(unit, connectivity, aim, rows, has_harvest=True, most_pieces=goal.most_pieces)

    def _connectivity(self) -> ConnectivityConstraints:
        must_protect, must_open = self.unit.fixed(anchors=True)
        entries = self.unit.patches["road_entry"].to_numpy()
        needed = self.unit.settings.road_access and entries.any()
        return ConnectivityConstraints(self.unit.graph, must_open, must_protect, (1, 1), entries if needed else None)

    @property
    def hook_digest(self) -> str:
        """A fingerprint of what the hook does to the model. It is empty if that is nothing."""
        return "" if self.hook is None else self._effect.digest

    @property
    def binds_harvest(self) -> bool:
        """Whether the hook has rows on revenue or harvests."""
        return self.hook is not None and self._effect.binds_harvest

    @property
    def needs_sites(self) -> bool:
        """Whether the hook uses what only a complete model has."""
        return self.hook is not None and self._effect.needs_sites

    @cached_property
    def _effect(self) -> Effect:
        from caribou_game.solving.hooks import effect_of

        return effect_of(lambda formulation: self.model(formulation, Goal()))
