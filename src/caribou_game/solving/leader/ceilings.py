"""The most that the FMUs still undecided can add, if they could mix their offers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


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
