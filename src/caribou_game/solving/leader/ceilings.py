"""Ceilings on what the FMUs still undecided can add to a partial choice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.solving.leader.menu import Menu
from caribou_game.solving.leader.pieces import STRANDED, PieceCounter

#: Prices of area to try, as multiples of the mean value of area; and those then tried around the best of them.
_COARSE = np.array([-1, 0, 0.3, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 3])
_FINE = np.array([0.8, 0.88, 0.94, 0.97, 1.03, 1.06, 1.12, 1.25])
#: The most steps times counts of pieces for which ceilings by state are worth their time.
_MOST_CELLS = 300_000


class Ceilings:
    """The linear relaxation of picking one offer from each of ``layers`` for a total share within ``band``."""

    def __init__(
        self, layers: Sequence[np.ndarray], share: np.ndarray, value: np.ndarray, band: tuple[float, float]
    ) -> None:
        self.band = band
        hulls = [_upper_hull(share[offers], value[offers]) for offers in layers]
        # Mixing is best when it takes the hulls' edges from the steepest down.
        edges = np.concatenate([np.diff(hull, axis=0) for hull in hulls])
        layer = np.repeat(np.arange(len(hulls)), [len(hull) - 1 for hull in hulls])
        steepest = np.argsort(-np.arctan2(edges[:, 1] / (np.abs(value).max() or 1.0), edges[:, 0]), kind="stable")
        self._edges, self._layer = edges[steepest], layer[steepest]
        self._starts = np.array([hull[0] for hull in hulls])

    def beyond(self, decided: int, share: np.ndarray) -> np.ndarray:
        """For each ``share`` of the first ``decided`` layers, the most that the rest add; -inf if the band is lost."""
        steps = np.vstack([self._starts[decided:].sum(axis=0), self._edges[self._layer >= decided]])
        shares, values = steps.cumsum(axis=0).T
        low, high = self.band[0] - share, self.band[1] - share
        most = np.interp(np.clip(shares[values.argmax()], low, high), shares, values)
        return np.where((low <= shares[-1]) & (high >= shares[0]), most, -np.inf)


def _upper_hull(xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    hull: list[tuple[float, float]] = []
    for x, y in sorted(dict(sorted(zip(xs.tolist(), ys.tolist(), strict=True))).items()):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)


class StateCeilings:
    """Ceilings that know which offers would add pieces, and that put a price on area in place of its band.

    Where pieces rule out offers that look good, these are far lower than those of :class:`Ceilings`.
    """

    def __init__(
        self,
        menu: Menu,
        counter: PieceCounter,
        layers: Sequence[np.ndarray],
        value: np.ndarray,
        band: tuple[float, float],
        most: float,
    ) -> None:
        self.band, self._steps = band, []
        for offers, (states, following, finished) in zip(layers, counter.table or (), strict=False):
            columns = offers - menu.of_fmu[menu.owner[offers[0]]][0]
            self._steps.append(
                (offers, states, following[:, columns], finished[:, columns] - counter.apart[offers].min())
            )
        #: The pieces that may still be finished, besides each layer's fewest that lie apart, count up to this.
        possible = sum(finished.max(initial=0, where=finished < STRANDED / 2) for *_, finished in self._steps)
        self._most = int(np.clip(most - sum(counter.apart[offers].min() for offers in layers), 0, possible))
        self.usable = 0 < (self._most + 1) * sum(step[2].size for step in self._steps) <= _MOST_CELLS
        if self.usable:
            size = sum(np.abs(value[offers]).max() for offers in layers) or 1.0
            coarse = _COARSE * size / (sum(menu.share[offers].max() for offers in layers) or 1.0)
            self._prices, self._values = coarse, self._backward(menu.share, value, coarse)
            best = coarse[self._lowest()]
            fine = self._backward(menu.share, value, best * _FINE)
            self._prices = np.r_[coarse, best * _FINE]
            self._values = [np.concatenate(pair, axis=2) for pair in zip(self._values, fine, strict=True)]
            self._best = self._lowest()
            self._gain = value - self._prices[self._best] * menu.share

    def _backward(self, share: np.ndarray, value: np.ndarray, prices: np.ndarray) -> list[np.ndarray]:
        """By layer, state, pieces allowed (from -1 up) and price: the most that the layers from there on add."""
        allowed = np.arange(self._most + 2)
        values = [np.broadcast_to(np.where(allowed, 0.0, -np.inf)[:, None], (1, len(allowed), len(prices)))]
        for offers, _, following, finished in reversed(self._steps):
            ahead = values[-1][following[..., None], np.maximum(allowed - finished[..., None], 0)]
            values.append((ahead + (value[offers, None] - np.outer(share[offers], prices))[:, None]).max(axis=1))
        return values[::-1]

    def _lowest(self) -> int:
        """Which price gives the lowest ceiling when nothing is decided."""
        return int((self._values[0][0, -1] + self._room(np.zeros(1), self._prices)).argmin())

    def _room(self, share: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """By share and price, what the area left in the band is worth."""
        return prices * (np.where(prices > 0, self.band[1], self.band[0]) - share[:, None])

    def through(self, decided: int, share: np.ndarray, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """By partial choice and offer of the next layer, the most that they and the rest add, at one price only."""
        offers, _, following, finished = self._steps[decided]
        places = np.searchsorted(self._steps[decided - 1][1], states) if decided else states
        left = np.clip(allowed[:, None] - finished[places], -1, self._most).astype(int) + 1
        ahead = self._values[decided + 1][following[places], left, self._best]
        return ahead + self._gain[offers] + self._room(share, self._prices[[self._best]])

    def beyond(self, decided: int, share: np.ndarray, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The most that the rest add to partial choices with these shares, states and pieces ``allowed``."""
        places = np.searchsorted(self._steps[decided - 1][1], states)
        values = self._values[decided][places, np.clip(allowed, -1, self._most).astype(int) + 1]
        return (values + self._room(share, self._prices)).min(axis=1)


def shadow_prices(
    layers: Sequence[np.ndarray], share: np.ndarray, value: np.ndarray, band: tuple[float, float], spare: np.ndarray
) -> np.ndarray | None:
    """The prices in that relaxation of further rules: each row of ``spare`` must add up to 0 or more.

    None if not even a mix keeps the rules. Any prices from 0 up give a valid ceiling; these give the lowest.
    """
    if (sum(spare[:, offers].min(axis=1) for offers in layers) >= 0).all():
        return np.zeros(len(spare))  # no pick breaks them
    import highspy

    offers, scale = np.concatenate(layers), np.abs(value).max() or 1.0
    one_each = np.repeat(np.eye(len(layers)), [len(own) for own in layers], axis=1)
    rows = [(row, 1.0, 1.0) for row in one_each] + [(share[offers], *band)]
    rows += [(row, 0.0, highspy.kHighsInf) for row in spare[:, offers]]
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
    return scale * np.nan_to_num(highs.getSolution().row_dual[-len(spare) :]).clip(min=0)
