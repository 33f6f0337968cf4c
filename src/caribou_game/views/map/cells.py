"""Shapes for patches of which only the centres are known. Points are complex numbers, x + iy."""

from __future__ import annotations

import numpy as np

#: How far, as a share of the spacing, rounded coordinates may stray from a regular grid.
_GRID_TOLERANCE = 0.01


def grid_cell(centres: np.ndarray, edges: np.ndarray) -> np.ndarray | None:
    """The corners, around the origin, of the hexagon or square that tiles these centres, if one does."""
    steps = centres[edges[:, 1]] - centres[edges[:, 0]]
    if not len(steps) or len(np.unique(centres)) < len(centres):
        return None
    spacing = np.abs(steps).min()
    shortest = steps[np.abs(steps) < (1 + _GRID_TOLERANCE) * spacing]
    if len(shortest) < len(steps) / 3:
        return None
    spacing = np.abs(shortest).mean()
    for sides in (6, 4):
        turn = np.exp(1j * np.angle(((shortest / spacing) ** sides).mean()) / sides)
        skew = np.exp(2j * np.pi / sides)
        places = (centres - centres[0]) / (spacing * turn)
        rows = places.imag / skew.imag
        counts = np.r_[rows, places.real - rows * skew.real]
        if np.abs(counts - counts.round()).max() < _GRID_TOLERANCE:
            return spacing * turn * skew ** (np.arange(sides) + 0.5) / (2 * np.cos(np.pi / sides))
    return None


def nearest_cells(centres: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
    """The Voronoi cell of each centre, as anticlockwise corners. Cells at the range's edge are cut short."""
    from scipy.spatial import KDTree, Voronoi  # slow to load, and a regular grid has no need of it

    origin = centres.mean()
    distinct = as_pairs(np.unique(centres - origin))
    spacing = np.median(KDTree(distinct).query(distinct, k=[2])[0])
    points = (centres - origin) / spacing
    _, group, sharing = np.unique(points, return_inverse=True, return_counts=True)
    for crowded in np.flatnonzero(sharing > 1):  # such as the parts of a hexagon that two FMUs share
        points[group == crowded] += 0.2 * np.exp(2j * np.pi * np.arange(sharing[crowded]) / sharing[crowded])

    # Extra points outside the range and in its lakes keep the Voronoi cells from extending there.
    lengths = np.abs(points[edges[:, 0]] - points[edges[:, 1]]).repeat(2)
    total, count = (np.bincount(edges.ravel(), weights, len(points)) for weights in (lengths, None))
    tree = KDTree(as_pairs(points))
    room = np.ravel(tree.query(as_pairs(points), k=[2])[0])
    reach = np.clip(total / count.clip(1), 1, 2 * room.clip(1))[:, None]
    around = points[:, None] + reach * np.exp(2j * np.pi * np.arange(12) / 12)
    shore = around[tree.query(as_pairs(around))[0] > 0.9 * reach]
    frame = 4 * (np.abs(points).max() + reach.max()) * 1j ** np.arange(4)
    diagram = Voronoi(as_pairs(np.r_[points, shore, frame]))
    corners = diagram.vertices @ (1, 1j)
    cells = [corners[diagram.regions[region]] for region in diagram.point_region[: len(points)]]
    return [origin + spacing * cell[np.argsort(np.angle(cell - cell.mean()))] for cell in cells]


def as_pairs(points: np.ndarray) -> np.ndarray:
    """The points with x and y along a last axis."""
    return np.stack([points.real, points.imag], axis=-1)
