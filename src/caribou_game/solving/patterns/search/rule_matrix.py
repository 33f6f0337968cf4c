"""A model's goal and rules as plain arrays, so that local search obeys whatever rows the model has."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from caribou_game.errors import Fault, InputError

#: Local search handles these parts of a model in its own way.
_OWN_PARTS = ("connectivity", "harvest", "boundary", "road_access")


class LinearRules:
    """The goal and the rows of a model, on its *features*: each patch, each FMU's revenue, the boundary.

    ``rows @ features <= limits``. ``complete`` is False when the model has rows on other variables too.
    """

    def __init__(self, model: Any) -> None:
        self.landscape = model.landscape
        protected = list(model.protected.values())
        self.patches, fmus = len(protected), len(model.fmus)
        self.revenue = slice(self.patches, self.patches + fmus)
        self._position = {id(variable): k for k, variable in enumerate(protected)}
        self.size = self.patches + fmus + 1
        if model.component("harvest") is not None:
            self._position |= {id(v): self.patches + d for d, v in enumerate(model.revenue.values())}
        if model.component("boundary") is not None:
            self._position[id(model.boundary.length)] = self.size - 1
        self.must_protect = np.array([(v.value if v.fixed else v.lb) > 0.5 for v in protected])
        self.must_open = np.array([(v.value if v.fixed else v.ub) < 0.5 for v in protected])
        self.road_access = model.component("road_access") is not None

        goal = self._read(model.goal.expr)
        if goal is None:
            problem = "the decomposed method needs a goal that is linear in protection, revenue and boundary"
            raise InputError(Fault("goal", problem, "Use the direct method"))
        self.goal, self.constant = goal
        self.complete = True
        rows, limits = [], []
        for row in _rules(model):
            if (terms := self._read(row.body)) is None:
                self.complete = False
                continue
            for sign, limit in ((1, row.ub), (-1, row.lb)):
                if limit is not None:
                    rows.append(sign * terms[0])
                    limits.append(sign * (limit - terms[1]))
        self.rows, self.limits = np.array(rows).reshape(-1, self.size), np.array(limits)
        self._settle_patches()
        #: By row, whether earning more can break it, as with equal loss.
        self.caps_revenue = (self.rows[:, self.revenue] > 0).any(axis=1)
        #: By row, whether revenue has any part in it.
        self.has_revenue = self.rows[:, self.revenue].any(axis=1)

    def _read(self, expression: Any) -> tuple[np.ndarray, float] | None:
        terms = generate_standard_repn(expression, quadratic=False)
        if terms.nonlinear_expr is not None or any(id(v) not in self._position for v in terms.linear_vars):
            return None
        weights = np.zeros(self.size)
        weights[[self._position[id(v)] for v in terms.linear_vars]] = terms.linear_coefs
        return weights, float(terms.constant)

    def _settle_patches(self) -> None:
        """Fix the patches that some row on protection alone leaves no choice."""
        rows = self.rows[:, : self.patches]
        pure = ~self.rows[:, self.patches :].any(axis=1)
        free = ~self.must_protect & ~self.must_open
        room = self.limits - rows[:, self.must_protect].sum(axis=1) - np.minimum(rows[:, free], 0).sum(axis=1)
        room = room[pure, None] + 1e-7
        protect, keep_open = (-rows[pure] > room).any(axis=0), (rows[pure] > room).any(axis=0)
        self.must_protect |= free & protect & ~keep_open
        self.must_open |= free & keep_open & ~protect

    def counts(self) -> list[tuple[np.ndarray, int]]:
        """Rows ``signs . protected <= limit`` that hold for whole patches: a knapsack fits only so many."""
        free = ~self.must_protect & ~self.must_open
        found = []
        for row, limit in zip(self.rows, self.limits, strict=True):
            weights = np.where(free, row[: self.patches], 0.0)
            if row[self.patches :].any() or not weights.any():
                continue
            # Turn the row so that each free patch has a cheap state and a dear one.
            room = limit - row[: self.patches][self.must_protect].sum() - weights[weights < 0].sum()
            fitting = np.searchsorted(np.sort(np.abs(weights[weights != 0])).cumsum(), room + 1e-6, side="right")
            found.append((np.sign(weights), int(fitting - (weights < 0).sum())))
        return found

    def features(self, protected: np.ndarray, revenue: np.ndarray) -> np.ndarray:
        """The features of a plan."""
        return np.r_[protected, revenue, self.landscape.boundary_length(protected)]

    def value(self, features: np.ndarray) -> float:
        """The goal."""
        return self.constant + float((self.goal * features).sum())

    def excess(self, features: np.ndarray) -> np.ndarray:
        """By row, how far it is over its limit, less a rounding allowance."""
        return (self.rows * features).sum(axis=1) - self.limits - 1e-7

    def capped(self, features: np.ndarray) -> np.ndarray:
        """The features with each revenue lowered as far as the rows that cap it alone require."""
        features, slopes = features.copy(), self.rows[:, self.revenue]
        caps = np.flatnonzero((slopes > 0).sum(axis=1) == 1)
        for _ in range(slopes.shape[1]):
            over = self.excess(features)[caps] > 0
            if not over.any():
                break
            for r in caps[over]:
                d = slopes[r].argmax()
                features[self.patches + d] -= max((self.rows[r] * features).sum() - self.limits[r], 0) / slopes[r, d]
        return features


def _rules(model: Any) -> list[Any]:
    rows: list[Any] = []
    for component in model.component_objects((pyo.Constraint, pyo.Block), active=True, descend_into=False):
        if component.local_name in _OWN_PARTS:
            continue
        for part in component.values():
            if part.active:
                is_block = component.ctype is pyo.Block
                rows += part.component_data_objects(pyo.Constraint, active=True) if is_block else [part]
    return rows
