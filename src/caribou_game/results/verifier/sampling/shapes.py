"""Find which points lie in or near which shapes, from exact distances.

There are three kinds of shape: squares, the outlines of patches, and the geometries of a GeoPackage. Points are rows
of x and y in metres. Every search returns pairs, as an array of points and an array of shapes.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Pairs = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Squares:
    """Squares with sides that run north and east, each given by its centre and its side in metres."""

    centre: np.ndarray
    side: np.ndarray

    @property
    def area(self) -> np.ndarray:
        """By shape, its square metres."""
        return self.side**2

    @property
    def boxes(self) -> np.ndarray:
        """By shape, its bounding box: west, south, east and north."""
        return np.c_[self.centre - self.side[:, None] / 2, self.centre + self.side[:, None] / 2]

    def scaled(self, which: np.ndarray, size: np.ndarray) -> Squares:
        """Some of the shapes, each scaled about its centre to ``size`` times its area."""
        return Squares(self.centre[which], self.side[which] * np.sqrt(size))

    def near(self, points: np.ndarray, metres: float = 0.0) -> Pairs:
        """The pairs in which the point is at most ``metres`` from the shape."""
        point, shape = _in_squares(points, self.centre, self.side / 2 + metres)
        beyond = np.maximum(np.abs(points[point] - self.centre[shape]) - self.side[shape, None] / 2, 0)
        is_near = np.hypot(*beyond.T) <= metres
        return point[is_near], shape[is_near]


class Outlines:
    """Polygons given as lists of rings. A point is inside one if it is inside an odd number of its rings."""

    def __init__(self, polygons: Sequence[Sequence[Sequence[Sequence[float]]]]) -> None:
        self.rings = [[np.array(ring, dtype=float) for ring in rings] for rings in polygons]
        corners = [np.vstack(rings) for rings in self.rings]
        self.boxes = np.array([[*own.min(axis=0), *own.max(axis=0)] for own in corners])

    def near(self, points: np.ndarray) -> Pairs:
        """The pairs in which the point is inside the shape."""
        from matplotlib.path import Path

        low, high = self.boxes[:, :2], self.boxes[:, 2:]
        point, shape = _in_squares(points, (low + high) / 2, (high - low).max(axis=1) / 2)
        inside = np.zeros(len(point), dtype=bool)
        limits = np.searchsorted(shape, np.arange(len(self.rings) + 1))
        for rings, (first, beyond) in zip(self.rings, itertools.pairwise(limits), strict=True):
            for ring in rings:
                inside[first:beyond] ^= Path(ring).contains_points(points[point[first:beyond]])
        return point[inside], shape[inside]


@dataclass(frozen=True)
class Geometries:
    """Polygons, lines and points, as an array of Shapely geometries. Only these need the ``gis`` extra."""

    shapes: np.ndarray

    @property
    def area(self) -> np.ndarray:
        """By shape, its square metres."""
        import shapely

        return np.nan_to_num(shapely.area(self.shapes))

    @property
    def boxes(self) -> np.ndarray:
        """By shape, its bounding box: west, south, east and north."""
        import shapely

        return np.nan_to_num(shapely.bounds(self.shapes))

    def scaled(self, which: np.ndarray, size: np.ndarray) -> Geometries:
        """Some of the shapes, each scaled to ``size`` times its area about the centroid of its outline."""
        import shapely

        shapes = self.shapes[which]
        small = np.flatnonzero((size < 1) & (shapely.get_num_coordinates(shapes) > 0))
        outlines = shapely.boundary(shapes[small])
        has_outline = shapely.length(outlines) > 0
        centres = shapely.get_coordinates(shapely.centroid(np.where(has_outline, outlines, shapes[small])))
        corners, shape = shapely.get_coordinates(shapes[small], return_index=True)
        moved = centres[shape] + np.sqrt(size[small])[shape, None] * (corners - centres[shape])
        shapes[small] = shapely.set_coordinates(shapes[small], moved)
        return Geometries(shapes)

    def near(self, points: np.ndarray, metres: float | np.ndarray = 0.0) -> Pairs:
        """The pairs in which the point is at most ``metres`` from the shape. That may differ by shape."""
        import shapely

        if not (len(points) and len(self.shapes)):
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        tree = shapely.STRtree(shapely.points(points))
        if np.any(metres):
            shape, point = tree.query(self.shapes, predicate="dwithin", distance=metres)
        else:
            shape, point = tree.query(self.shapes, predicate="intersects")
        return point, shape


def _in_squares(points: np.ndarray, centres: np.ndarray, half_sides: np.ndarray) -> Pairs:
    """The pairs in which the point is inside the square, in order of the squares."""
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False)
    found = tree.query_ball_point(centres, half_sides, p=np.inf, return_sorted=False)
    shape = np.repeat(np.arange(len(centres)), [len(own) for own in found])
    return np.fromiter(itertools.chain.from_iterable(found), int, len(shape)), shape
