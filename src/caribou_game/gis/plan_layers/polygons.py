"""Repair, merge and shrink the polygons of a plan's layers."""

from __future__ import annotations

import math

import numpy as np
import shapely


def repaired(shapes: np.ndarray) -> np.ndarray:
    """The shapes, with any invalid one made valid."""
    shapes, invalid = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return shapes


def merged(polygons: np.ndarray) -> shapely.Geometry:
    """The union of valid polygons, which is quick where they do not overlap, as sites do not.

    A buffer of zero dissolves them in one pass, at half the cost of a cascaded union. It is less robust, so it is
    trusted only if it is valid and has their total area.
    """
    union = shapely.buffer(shapely.geometrycollections(polygons), 0)
    if math.isclose(union.area, shapely.area(polygons).sum(), rel_tol=1e-7) and union.is_valid:
        return union
    return shapely.union_all(polygons)


def shrunk(shapes: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Each polygon at ``share`` of its area, scaled about the centre of its outline."""
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    centres = shapely.get_coordinates(shapely.centroid(shapely.boundary(shapes)))[owner]
    return shapely.set_coordinates(shapes.copy(), centres + np.sqrt(share)[owner, None] * (points - centres))
