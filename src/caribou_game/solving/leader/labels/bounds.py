"""Bound the value that the remaining stages can add to a label, by linear and Lagrangian relaxation.

In go each stage's offers, with their values and shares. Out come upper bounds for whole arrays of labels at once. There
are three relaxations:

- :class:`LinearBound` is the knapsack's linear relaxation, solved greedily. It ignores connectivity.
- :class:`ComponentBound` keeps the connectivity of one side, and dualises the band with a Lagrange multiplier.
  Given a decision diagram of the choices (see ``diagram``), it keeps the connectivity of both sides.
- :func:`lagrange_multipliers` dualises any further linear constraints, which changes the values given to both bounds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caribou_game.solving.leader.labels.components import FORBIDDEN
from caribou_game.solving.leader.labels.diagram import Automaton
from caribou_game.solving.leader.menu import Menu

#: The multipliers to try on the share, as multiples of the mean value of a unit of share.
_COARSE = np.array([-1, 0, 0.3, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 3])
#: Those to try next, as multiples of the best of the coarse ones.
_FINE = np.array([0.8, 0.88, 0.94, 0.97, 1.03, 1.06, 1.12, 1.25])
#: The largest table, in transitions times allowances, for which a component bound saves more time than it takes.
MOST_CELLS = 300_000


class LinearBound:
    """The linear relaxation of taking one offer from each of ``stages``, for a total share within ``band``.

    Only the upper convex hull of each stage's points (share, value) matters. The best value for each total share is
    then a concave curve, which starts at every hull's first point and takes all their edges from the steepest down.
    """

    def __init__(
        self, stages: Sequence[np.ndarray], share: np.ndarray, value: np.ndarray, band: tuple[float, float]
    ) -> None:
        self.band = band
        hulls = [_upper_hull(share[offers], value[offers]) for offers in stages]
        edges = np.concatenate([np.diff(hull, axis=0) for hull in hulls])
        stage_of_edge = np.repeat(np.arange(len(hulls)), [len(hull) - 1 for hull in hulls])
        angles = np.arctan2(edges[:, 1] / (np.abs(value).max() or 1.0), edges[:, 0])
        steepest_first = np.argsort(-angles, kind="stable")
        self._edges = edges[steepest_first]
        self._stage_of_edge = stage_of_edge[steepest_first]
        self._first_points = np.array([hull[0] for hull in hulls])

    def from_stage(self, stage: int, share: np.ndarray) -> np.ndarray:
        """The most that ``stage`` and the later ones add to labels with these shares; -inf if they miss the band."""
        moves = np.vstack([self._first_points[stage:].sum(axis=0), self._edges[self._stage_of_edge >= stage]])
        curve_shares, curve_values = moves.cumsum(axis=0).T
        low, high = self.band[0] - share, self.band[1] - share
        nearest_to_peak = np.clip(curve_shares[curve_values.argmax()], low, high)
        reaches_band = (low <= curve_shares[-1]) & (high >= curve_shares[0])
        return np.where(reaches_band, np.interp(nearest_to_peak, curve_shares, curve_values), -np.inf)


def _upper_hull(xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """The corners of the upper convex hull from left to right, by Andrew's monotone chain."""
    highest_at = dict(sorted(zip(xs.tolist(), ys.tolist(), strict=True)))
    hull: list[tuple[float, float]] = []
    for x, y in highest_at.items():
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)


class _Stage(NamedTuple):
    """A stage of a component counter's table, cut down to the offers in use."""

    offers: np.ndarray
    #: The states after the stage, in ascending order.
    states: np.ndarray
    #: By state before the stage and offer: the place of the next state among ``states``, and the allowance used.
    successor: np.ndarray
    used: np.ndarray


class ComponentBound:
    """A backward dynamic programme for a side that may have at most ``most_components`` connected components.

    Its states are those of ``counter``, the automaton that counts that side's components. A component is *closed* when
    no later offer can join it, and *isolated* if no other offer ever can.

    The table holds the most Lagrangian value that can still be added, by stage, state, allowance and multiplier. The
    *allowance* is how many more components may be closed, besides the isolated ones that each stage cannot avoid.
    Where connectivity rules out offers that look good, this bound is far lower than :class:`LinearBound`.
    """

    def __init__(
        self,
        menu: Menu,
        counter: Automaton,
        stages: Sequence[np.ndarray],
        value: np.ndarray,
        band: tuple[float, float],
        most_components: float,
    ) -> None:
        self.band = band
        self._stages: list[_Stage] = []
        fewest_isolated = [counter.isolated[offers].min() for offers in stages]
        for stage, (states, successor, closed) in enumerate(counter.table or ()):
            offers = stages[stage]
            columns = offers - menu.of_fmu[menu.owner[offers[0]]][0]
            used = closed[:, columns] - fewest_isolated[stage]
            self._stages.append(_Stage(offers, states, successor[:, columns], used))
        most_used = sum(stage.used.max(initial=0, where=stage.used < FORBIDDEN / 2) for stage in self._stages)
        self._largest_allowance = int(np.clip(most_components - sum(fewest_isolated), 0, most_used))
        cells = (self._largest_allowance + 1) * sum(stage.successor.size for stage in self._stages)
        #: Whether the table was small enough to work out. If not, no other method may be called.
        self.available = 0 < cells <= MOST_CELLS
        if self.available:
            self._search_multipliers(menu.share, value)

    def _search_multipliers(self, share: np.ndarray, value: np.ndarray) -> None:
        """Fill the table for a coarse grid of multipliers, and for a fine grid around the best of them."""
        total_value = sum(np.abs(value[stage.offers]).max() for stage in self._stages) or 1.0
        total_share = sum(share[stage.offers].max() for stage in self._stages) or 1.0
        self._multipliers = _COARSE * total_value / total_share
        self._table = self._backward_pass(share, value, self._multipliers)

        fine = self._multipliers[self._tightest_multiplier()] * _FINE
        fine_table = self._backward_pass(share, value, fine)
        self._multipliers = np.r_[self._multipliers, fine]
        self._table = [np.concatenate(pair, axis=2) for pair in zip(self._table, fine_table, strict=True)]
        self._tightest = self._tightest_multiplier()
        self._reduced_value = value - self._multipliers[self._tightest] * share

    def _backward_pass(self, share: np.ndarray, value: np.ndarray, multipliers: np.ndarray) -> list[np.ndarray]:
        """By stage, state, allowance and multiplier, the most that the stage and the later ones add."""
        slots = np.arange(self._largest_allowance + 2)  # slot 0 is an overdrawn allowance, and slot k + 1 allows k
        at_end = np.where(slots > 0, 0.0, -np.inf)
        table = [np.broadcast_to(at_end[:, None], (1, len(slots), len(multipliers)))]
        for stage in reversed(self._stages):
            # The offers come first in these arrays, as a maximum is quickest along the first axis.
            later = table[-1][stage.successor.T[..., None], np.maximum(slots - stage.used.T[..., None], 0)]
            reduced_value = value[stage.offers, None] - np.outer(share[stage.offers], multipliers)
            later += reduced_value[:, None, None]
            table.append(later.max(axis=0))
        return table[::-1]

    def _tightest_multiplier(self) -> int:
        """The place of the multiplier that gives the lowest bound before any offer is taken."""
        return int((self._table[0][0, -1] + self._band_term(np.zeros(1), self._multipliers)[:, 0]).argmin())

    def _band_term(self, share: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """By multiplier and label, the Lagrangian's constant: the multiplier times the share left in the band."""
        limits = np.where(multipliers > 0, self.band[1], self.band[0])
        return multipliers[:, None] * (limits[:, None] - share)

    def _slot(self, allowance: np.ndarray) -> np.ndarray:
        return np.clip(allowance, -1, self._largest_allowance).astype(int) + 1

    def _rows(self, stage: int, states: np.ndarray) -> np.ndarray:
        """The table's rows for the states in which labels enter ``stage``."""
        return np.searchsorted(self._stages[stage - 1].states, states) if stage else states

    def from_stage(self, stage: int, share: np.ndarray, states: np.ndarray, allowance: np.ndarray) -> np.ndarray:
        """By label, the most that ``stage`` and the later ones add. It takes the best multiplier for each label."""
        by_multiplier = self._table[stage][self._rows(stage, states), self._slot(allowance)]
        bounds = self._band_term(share, self._multipliers)
        bounds += by_multiplier.T
        return bounds.min(axis=0)

    def by_next_offer(self, stage: int, share: np.ndarray, states: np.ndarray, allowance: np.ndarray) -> np.ndarray:
        """The bound of :meth:`from_stage` by label and next offer. To be cheap, all labels share one multiplier."""
        offers, _, successor, used = self._stages[stage]
        # Many labels have the same state and slot, so each such pair is looked up once.
        slots_per_state = self._largest_allowance + 2
        keys = self._rows(stage, states) * slots_per_state + self._slot(allowance)
        pairs, pair_of_label = np.unique(keys, return_inverse=True)
        rows, slots = np.divmod(pairs, slots_per_state)
        later = self._table[stage + 1][successor[rows], np.maximum(slots[:, None] - used[rows], 0), self._tightest]
        by_pair = later + self._reduced_value[offers]
        return by_pair[pair_of_label] + self._band_term(share, self._multipliers[[self._tightest]]).T


def lagrange_multipliers(
    stages: Sequence[np.ndarray], share: np.ndarray, value: np.ndarray, band: tuple[float, float], slack: np.ndarray
) -> np.ndarray | None:
    """Multipliers for further linear constraints, each of which is a row of ``slack`` that must add up to 0 or more.

    Any multipliers from 0 up give a valid bound. These are the duals of the linear relaxation, which give the lowest.
    Returns None if that relaxation is infeasible.
    """
    least_slack = np.sum([slack[:, offers].min(axis=1) for offers in stages], axis=0)
    if (least_slack >= 0).all():  # no choice can violate them
        return np.zeros(len(slack))
    import highspy

    offers = np.concatenate(stages)
    scale = np.abs(value).max() or 1.0
    one_per_stage = np.repeat(np.eye(len(stages)), [len(stage) for stage in stages], axis=1)
    rows = [(row, 1.0, 1.0) for row in one_per_stage] + [(share[offers], *band)]
    rows += [(row, 0.0, highspy.kHighsInf) for row in slack[:, offers]]
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(len(offers), np.zeros(len(offers)), np.ones(len(offers)))
    highs.changeColsCost(len(offers), np.arange(len(offers), dtype=np.int32), -value[offers] / scale)
    for row, low, high in rows:
        used = np.flatnonzero(row).astype(np.int32)
        highs.addRow(low, high, len(used), used, row[used])
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    return scale * np.nan_to_num(highs.getSolution().row_dual[-len(slack) :]).clip(min=0)
