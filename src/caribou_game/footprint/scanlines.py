"""Measure the areas of buffered shapes and of their unions by the scan-line method, with NumPy alone.

It takes squares, polygons, lines or points, and returns the intervals in which evenly spaced parallel lines cross them.
The intervals are exact, and an area is estimated as their total length times the spacing. All the lines are laid end to
end on one axis, so a union takes only a sort, and an intersection only an interpolation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

#: The lines slant, so that none runs along an edge of a raster's cell or of a hexagon. An interval's length then
#: changes smoothly from line to line, and the error falls with the square of the spacing.
_COS, _SIN = math.cos(math.pi / 8), math.sin(math.pi / 8)
#: Metres of the common axis that each line takes: three times round the Earth.
_LINE = 2.0**27


@dataclass(frozen=True)
class Intervals:
    """Intervals of the common axis in order of their starts. ``owner`` is the number of the shape that each crosses."""

    start: np.ndarray
    end: np.ndarray
    owner: np.ndarray

    @classmethod
    def of(cls, parts: Iterable[Intervals] = ()) -> Intervals:
        """All the intervals of ``parts``, which need not be in order."""
        parts = [cls(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64)), *parts]
        whole = cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("start", "end", "owner")))
        return whole.only(np.argsort(whole.start, kind="stable"))

    def only(self, which: np.ndarray) -> Intervals:
        """Some of the intervals, by mask or by position."""
        return Intervals(self.start[which], self.end[which], self.owner[which])

    @property
    def length(self) -> np.ndarray:
        """By interval, its metres."""
        return self.end - self.start

    def union(self) -> Intervals:
        """Merge the intervals that overlap."""
        if not len(self.start):
            return self
        reach = np.maximum.accumulate(self.end)
        first = np.flatnonzero(np.r_[True, self.start[1:] > reach[:-1]])
        return Intervals(self.start[first], reach[np.r_[first[1:] - 1, -1]], self.owner[first])

    def union_by_owner(self) -> Intervals:
        """Merge the intervals that overlap and have the same owner."""
        if not len(self.start):
            return self
        own = self.only(np.argsort(self.owner, kind="stable"))
        # NumPy orders complex numbers by their real parts first, so this running maximum starts again with each owner.
        reach = np.maximum.accumulate(own.owner + 1j * own.end).imag
        first = np.flatnonzero(np.r_[True, (own.start[1:] > reach[:-1]) | (own.owner[1:] != own.owner[:-1])])
        return Intervals.of([Intervals(own.start[first], reach[np.r_[first[1:] - 1, -1]], own.owner[first])])

    def under(self, cover: Intervals) -> np.ndarray:
        """The metres of each interval that lie within ``cover``, whose own intervals must not overlap."""
        if not (len(cover.start) and len(self.start)):
            return np.zeros(len(self.start))
        total = np.r_[0, np.cumsum(cover.length)]
        places = np.c_[cover.start, cover.end].ravel()
        covered = np.repeat(total, 2)[1:-1]
        return np.interp(self.end, places, covered) - np.interp(self.start, places, covered)

    def integrals(self, pieces: Intervals, density: np.ndarray, outside: Intervals) -> np.ndarray:
        """By interval, the integral along it of a step function, leaving out what lies under the union ``outside``.

        The function is the sum of the ``density`` of the ``pieces`` at a point. These intervals must be in order and
        must not overlap; the pieces may be in any order.
        """
        length = self.length - self.under(outside)
        ends = np.r_[pieces.start, pieces.end]
        within = (np.searchsorted(self.start, ends, side="right") - 1).clip(min=0)
        part = Intervals(self.start[within], np.clip(ends, self.start[within], self.end[within]), within)
        rest = length[within] - (part.length - part.under(outside))
        # At each end the function steps. The step counts for the rest of its own interval, and for all later ones.
        step = np.r_[density, -density]
        steps_within = np.bincount(within, step, len(length))
        return (steps_within.cumsum() - steps_within) * length + np.bincount(within, step * rest, len(length))


def rotated(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Turn x and y into metres along and across the scan lines, measured from ``origin``."""
    x, y = points[..., 0] - origin[0], points[..., 1] - origin[1]
    return np.stack([_COS * x - _SIN * y, _SIN * x + _COS * y], axis=-1)


@dataclass(frozen=True)
class Squares:
    """Shapes known by centre and area alone, taken as squares with sides that run north and east."""

    #: By shape, its :func:`rotated` centre, and its side in metres.
    centre: np.ndarray
    side: np.ndarray

    def centre_offsets(self) -> np.ndarray:
        """By shape, an upper limit on the metres from its centre to the shape: none, as a square holds its centre."""
        return np.zeros(len(self.side))

    def heights(self, buffer: float | np.ndarray) -> np.ndarray:
        """The extent of each buffered square across the scan lines, in metres."""
        return self.side * (_COS + _SIN) + 2 * buffer

    def intervals(self, spacing: float, shapes: np.ndarray, size: np.ndarray, buffer: np.ndarray) -> Intervals:
        """The ``shapes`` at ``size`` times their area, buffered. An interval's owner is a position in ``shapes``."""
        side, (across, up) = self.side[shapes] * np.sqrt(size), self.centre[shapes].T
        reach = side * (_COS + _SIN) / 2 + buffer
        owner, line = _lines(up - reach, up + reach, spacing)
        side = side[owner]
        buffer = buffer[owner]
        y = line * spacing - up[owner]
        low_x = side * (_SIN - _COS) / 2
        low_y = -side * (_SIN + _COS) / 2

        def right(y: np.ndarray) -> np.ndarray:
            # The square's nearest point lies so far along its two right-hand sides, from the lowest corner.
            first = np.clip((y - low_y + buffer * _COS) / _SIN, 0, side)
            second = np.clip((y - low_y - (side + buffer) * _SIN) / _COS, 0, side)
            return low_x + first * _COS - second * _SIN + _chord(buffer, y - low_y - first * _SIN - second * _COS)

        return Intervals.of(
            [
                Intervals(
                    place_on_axis(line, across[owner] - right(-y)), place_on_axis(line, across[owner] + right(y)), owner
                )
            ]
        )


class VectorShapes:
    """Polygons, lines and points, stored as straight edges. A point is an edge of no length.

    Each argument has an entry for each edge. ``ends`` holds its two :func:`rotated` end points, ``shape`` the number of
    its shape (in rising order), and ``encloses`` whether it is part of a polygon's outline.
    """

    def __init__(self, ends: np.ndarray, shape: np.ndarray, encloses: np.ndarray, count: int) -> None:
        rising = (ends[:, 0, 1] <= ends[:, 1, 1])[:, None]
        self.low = np.where(rising, ends[:, 0], ends[:, 1])
        self.high = np.where(rising, ends[:, 1], ends[:, 0])
        self.shape = shape
        self.encloses = encloses
        self.edges = np.bincount(shape, minlength=count)
        length = np.hypot(*(self.high - self.low).T) + 1e-9
        moments = [np.bincount(shape, length * middle, count) for middle in ends.mean(axis=1).T]
        self.centre = np.column_stack(moments) / np.maximum(np.bincount(shape, length, count), 1e-9)[:, None]

    def centre_offsets(self) -> np.ndarray:
        """By shape, an upper limit on the metres from its centre to the shape. A ragged one may not hold its centre."""
        low, high = self.low - self.centre[self.shape], self.high - self.centre[self.shape]
        # A ray from the centre crosses the edges an odd number of times if it starts inside.
        crosses = (
            self.encloses & (low[:, 1] <= 0) & (high[:, 1] > 0) & (low[:, 0] * high[:, 1] > high[:, 0] * low[:, 1])
        )
        is_inside = np.bincount(self.shape, crosses, len(self.centre)) % 2 == 1
        nearest_corner = np.full(len(self.centre), np.inf)
        np.minimum.at(nearest_corner, self.shape, np.hypot(*low.T))
        return np.where(is_inside, 0.0, nearest_corner.clip(max=_LINE))

    def heights(self, buffer: float | np.ndarray) -> np.ndarray:
        """The extent of each buffered edge across the scan lines, in metres."""
        return self.high[:, 1] - self.low[:, 1] + 2 * np.broadcast_to(buffer, len(self.edges))[self.shape]

    def intervals(self, spacing: float, shapes: np.ndarray, size: np.ndarray, buffer: np.ndarray) -> Intervals:
        """The ``shapes`` at ``size`` times their area, buffered. An interval's owner is a position in ``shapes``."""
        owner, edge = runs((np.cumsum(self.edges) - self.edges)[shapes], self.edges[shapes])
        centre = self.centre[shapes][owner]
        scale = np.sqrt(size)[owner, None]
        low, high = (centre + scale * (end[edge] - centre) for end in (self.low, self.high))
        ring, wide = self.encloses[edge], buffer[owner] > 0
        inside = _inside(low[ring], high[ring], owner[ring], spacing)
        return Intervals.of([inside, _around(low[wide], high[wide], owner[wide], buffer[owner[wide]], spacing)])


def _inside(low: np.ndarray, high: np.ndarray, owner: np.ndarray, spacing: float) -> Intervals:
    """The intervals inside polygons, by the even-odd rule: a scan line enters and leaves at alternate edges."""
    edge, line = _lines(low[:, 1], high[:, 1], spacing)
    low, run = low[edge], (high - low)[edge]
    place = place_on_axis(line, low[:, 0] + run[:, 0] * np.clip((line * spacing - low[:, 1]) / run[:, 1], 0, 1))
    order = np.lexsort((place, owner[edge]))
    return Intervals(place[order[::2]], place[order[1::2]], owner[edge[order[::2]]])


def _around(low: np.ndarray, high: np.ndarray, owner: np.ndarray, buffer: np.ndarray, spacing: float) -> Intervals:
    """The intervals within ``buffer`` metres of each edge."""
    run = high[:, 0] - low[:, 0]
    rise = np.maximum(high[:, 1] - low[:, 1], 1e-9)
    edge, line = _lines(low[:, 1] - buffer, high[:, 1] + buffer, spacing)
    lean = (buffer * run / np.hypot(run, rise))[edge]
    run = run[edge]
    rise = rise[edge]
    buffer = buffer[edge]
    y = line * spacing - low[edge, 1]

    def end(side: int) -> np.ndarray:
        along = np.clip((y + side * lean) / rise, 0, 1)
        return place_on_axis(line, low[edge, 0] + along * run + side * _chord(buffer, y - along * rise))

    return Intervals(end(-1), end(1), owner[edge])


def _lines(bottom: np.ndarray, top: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """List each crossing as a shape's position and a line's number. A line at ``bottom`` counts; one at ``top`` does
    not.
    """
    first, beyond = (np.ceil(level / spacing).astype(np.int64) for level in (bottom, top))
    return runs(first, beyond - first)


def runs(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate the ranges of ``count`` integers from ``first``. Return each integer's range, and the integers."""
    run = np.repeat(np.arange(len(first)), count)
    return run, np.arange(len(run)) + (first - (np.cumsum(count) - count))[run]


def _chord(radius: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(radius**2 - offset**2, 0))


def place_on_axis(line: np.ndarray, along: np.ndarray) -> np.ndarray:
    return line * _LINE + np.clip(along, -_LINE / 2, _LINE / 2)
