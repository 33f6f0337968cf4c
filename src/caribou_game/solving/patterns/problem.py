"""The problem of choosing a pattern, as plain arrays: a linear objective, linear rows and connectivity.

The arrays are all that the decision diagram and the local search see of a problem, so both obey any linear rule. The
methods here evaluate a plan's objective and rows, and derive fixings and valid inequalities from the rows.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints

#: A row is met when it is over its limit by no more than this share of the sum of its terms' sizes.
FEASIBILITY_TOLERANCE = 1e-10


class PatternProblem:
    """Maximise ``constant + goal @ features`` while ``rows @ features <= limits`` and ``connectivity`` holds.

    The *features* of a plan are each patch's protection, each FMU's revenue in millions, and the boundary's length.
    Rows are scaled so that their terms' sizes add up to 1, whatever the units. ``complete`` is False when the problem
    has rows on other variables too.
    """

    def __init__(
        self,
        landscape: Landscape,
        connectivity: ConnectivityConstraints,
        goal: np.ndarray,
        rows: Sequence[tuple[np.ndarray, float]],
        *,
        has_harvest: bool,
        constant: float = 0.0,
        most_pieces: int | None = None,
        complete: bool = True,
    ) -> None:
        self.landscape, self.goal, self.constant = landscape, goal, constant
        self.has_harvest, self.complete = has_harvest, complete
        self.patches = len(landscape.area)
        self.revenue = slice(self.patches, len(goal) - 1)
        #: The most extra pieces that a plan may have.
        self.most_pieces = self.patches if most_pieces is None else most_pieces
        ranges = [prescriptions_of(landscape, f).revenue_range() if has_harvest else (0, 0) for f in landscape.fmus]
        #: By feature, the least and the most that it can be.
        self.lowest, self.highest = np.array([(0, 1)] * self.patches + ranges + [(0, landscape.border.sum())], float).T

        weights = np.array([weights for weights, _ in rows], dtype=float).reshape(-1, len(goal))
        sizes = np.abs(weights) @ np.maximum(self.highest, -self.lowest)
        sizes[sizes == 0] = 1.0
        self.rows, self.limits = weights / sizes[:, None], np.array([limit for _, limit in rows]) / sizes
        self.connectivity = self._with_implied_fixings(connectivity)
        #: By row, whether earning more can break it, as when all FMUs must lose an equal share of revenue.
        self.caps_revenue = (self.rows[:, self.revenue] > 0).any(axis=1)
        #: By row, whether revenue has any part in it.
        self.has_revenue = self.rows[:, self.revenue].any(axis=1)

    def with_goal(self, goal: np.ndarray, constant: float) -> PatternProblem:
        """The same constraints under another objective."""
        other = copy.copy(self)
        other.goal, other.constant = goal, constant
        vars(other).pop("goal_range", None)
        return other

    def without_revenue_caps(self) -> PatternProblem:
        """The same problem without the rows that earning more can break."""
        other, kept = copy.copy(self), ~self.caps_revenue
        other.rows, other.limits = self.rows[kept], self.limits[kept]
        other.caps_revenue, other.has_revenue = self.caps_revenue[kept], self.has_revenue[kept]
        return other

    def may_be_feasible(self, connectivity: ConnectivityConstraints) -> bool:
        """Whether each row, taken alone, can be met once the patches are fixed as in ``connectivity``."""
        lowest, highest = self.lowest.copy(), self.highest.copy()
        lowest[: self.patches] = connectivity.must_protect
        highest[: self.patches] = ~connectivity.must_open
        least_activity = np.minimum(self.rows * lowest, self.rows * highest).sum(axis=1)
        return bool((least_activity <= self.limits + 10 * FEASIBILITY_TOLERANCE).all())

    def _with_implied_fixings(self, connectivity: ConnectivityConstraints) -> ConnectivityConstraints:
        """Presolve: fix each patch that a row with no other variable forces to be open or protected."""
        rows = self.rows[:, : self.patches]
        single = (np.count_nonzero(self.rows, axis=1) == 1)[:, None] & (rows != 0)
        limits = self.limits[:, None] + FEASIBILITY_TOLERANCE
        protect = (single & (limits < 0)).any(axis=0)
        keep_open = (single & (rows > limits)).any(axis=0)
        free = ~connectivity.must_protect & ~connectivity.must_open & (protect != keep_open)
        if not free.any():
            return connectivity
        return dataclasses.replace(
            connectivity,
            must_protect=connectivity.must_protect | (free & protect),
            must_open=connectivity.must_open | (free & keep_open),
        )

    @cached_property
    def fmu(self) -> np.ndarray:
        """By patch, the position of its FMU."""
        return np.argmax([self.landscape.in_fmu(fmu) for fmu in self.landscape.fmus], axis=0)

    @cached_property
    def goal_range(self) -> tuple[float, float]:
        """The lowest and highest goal that the features' ranges allow."""
        ends = np.array([self.goal * self.lowest, self.goal * self.highest])
        return self.constant + float(ends.min(axis=0).sum()), self.constant + float(ends.max(axis=0).sum())

    @cached_property
    def counts(self) -> list[tuple[np.ndarray, int]]:
        """Cardinality inequalities ``signs @ protected <= limit``, one for each row on patches alone.

        Such a row is a knapsack, and it holds the most items when it is filled with the smallest first.
        """
        fixed = self.connectivity.must_protect
        free = ~fixed & ~self.connectivity.must_open
        found = []
        for row, limit in zip(self.rows, self.limits, strict=True):
            weights = np.where(free, row[: self.patches], 0.0)
            if row[self.patches :].any() or not weights.any():
                continue
            # Complement the patches with negative weights, so that all items of the knapsack have positive sizes.
            capacity = limit - row[: self.patches][fixed].sum() - weights[weights < 0].sum()
            capacity += 10 * FEASIBILITY_TOLERANCE
            fitting = np.searchsorted(np.sort(np.abs(weights[weights != 0])).cumsum(), capacity, side="right")
            found.append((np.sign(weights), int(fitting - (weights < 0).sum())))
        return found

    def features(self, protected: np.ndarray, revenue: Sequence[float] | np.ndarray = ()) -> np.ndarray:
        """The features of a plan with this ``revenue`` by FMU, which is zero if it is not given."""
        earned = revenue if len(revenue) else np.zeros(len(self.landscape.fmus))
        return np.concatenate([protected, earned, [self.landscape.boundary_length(protected)]])

    def value(self, features: np.ndarray) -> float:
        """The objective of a plan with these features."""
        return self.constant + float((self.goal * features).sum())

    def excess(self, features: np.ndarray) -> np.ndarray:
        """By row, how far it is over its limit, less the feasibility tolerance."""
        return (self.rows * features).sum(axis=1) - self.limits - FEASIBILITY_TOLERANCE

    def capped(self, features: np.ndarray) -> np.ndarray:
        """The features, with revenues lowered until each row that a single revenue can break is met."""
        features = features.copy()
        slopes = self.rows[:, self.revenue]
        caps = np.flatnonzero((slopes > 0).sum(axis=1) == 1)
        for _ in range(slopes.shape[1]):
            over = self.excess(features)[caps] > 0
            if not over.any():
                break
            for r in caps[over]:
                d = slopes[r].argmax()
                features[self.patches + d] -= max((self.rows[r] * features).sum() - self.limits[r], 0) / slopes[r, d]
        return features

    def needed(self, features: np.ndarray) -> np.ndarray:
        """By FMU, the least revenue that meets the rows in which no other revenue appears, or -inf if it has none."""
        slopes = self.rows[:, self.revenue]
        needed = np.full(len(self.landscape.fmus), -np.inf)
        for r in np.flatnonzero((np.count_nonzero(slopes, axis=1) == 1) & ~self.caps_revenue):
            d = slopes[r].argmin()
            short = (self.rows[r] * features).sum() - self.limits[r]
            needed[d] = max(needed[d], features[self.patches + d] - short / slopes[r, d])
        return needed
