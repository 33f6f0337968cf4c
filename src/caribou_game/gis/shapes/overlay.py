"""Overlay operations on arrays of Shapely geometries whose coordinates are in metres."""

from __future__ import annotations

import math

import numpy as np
import shapely

from caribou_game.errors import Fault, InputError
from caribou_game.gis.summary import M2_PER_HA

#: A fragment smaller than this many square metres is rounding error from an overlay, and is dropped.
MIN_AREA_M2 = 1.0
MAX_HEXAGONS = 2_000_000


def parts_of_dimension(shapes: np.ndarray, dimension: int) -> np.ndarray:
    """Each shape's polygons (dimension 2) or lines (1). It is empty if it has none."""
    kept = np.where(shapely.get_dimensions(shapes) == dimension, shapes, shapely.Polygon())
    for at in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapes[at])
        kept[at] = shapely.union_all(parts[shapely.get_dimensions(parts) == dimension])
    return kept


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """The positions that hold each label, in the labels' sorted order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.unique(labels[order], return_index=True)[1])[1:]


def dissolve(shapes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The union of the shapes with each label, in the labels' sorted order."""
    return np.array([shapely.union_all(shapes[members]) for members in groups(labels)], dtype=object)


def split(shapes: np.ndarray, zones: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Intersect polygons with zones. Return each fragment's polygon index, its zone index, and the fragments."""
    zone, shape = shapely.STRtree(shapes).query(zones, predicate="intersects")
    shapely.prepare(zones)
    pieces = shapes[shape]
    crossing = ~shapely.contains_properly(zones[zone], pieces)
    pieces[crossing] = parts_of_dimension(shapely.intersection(pieces[crossing], zones[zone[crossing]]), 2)
    order = np.lexsort((zone, shape))
    order = order[shapely.area(pieces[order]) >= MIN_AREA_M2]
    return shape[order], zone[order], pieces[order]


def without_overlaps(shapes: np.ndarray) -> np.ndarray:
    """Remove overlaps between polygons, giving each overlapping area to the first polygon that covers it."""
    later, earlier = shapely.STRtree(shapes).query(shapes)
    later, earlier = later[later > earlier], earlier[later > earlier]
    overlap = shapely.relate_pattern(shapes[later], shapes[earlier], "2********")
    later, earlier = later[overlap], earlier[overlap]
    rest, cut = shapes.copy(), np.unique(later)
    rest[cut] = parts_of_dimension(shapely.difference(shapes[cut], dissolve(shapes[earlier], later)), 2)
    return rest


def share_inside(shapes: np.ndarray, group_labels: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """Return the share of each polygon that is covered by the polygons ``cover``, which may overlap.

    Polygons with the same group label should lie close together. For speed, ``cover`` is clipped and dissolved once for
    each group.
    """
    share, tree = np.zeros(len(shapes)), shapely.STRtree(cover)
    for members in groups(group_labels):
        window = shapely.box(*shapely.total_bounds(shapes[members]))
        clipped = parts_of_dimension(shapely.intersection(cover[tree.query(window)], window), 2)
        shape, _, pieces = split(shapes[members], shapely.get_parts(shapely.union_all(clipped)))
        share[members] = np.bincount(shape, shapely.area(pieces), len(members))
    return np.clip(share / shapely.area(shapes), 0, 1)


def hexagon_spacing(hectares: float) -> float:
    """Metres between the centres of neighbouring hexagons."""
    return math.sqrt(hectares * M2_PER_HA * 2 / math.sqrt(3))


def hexagons(bounds: np.ndarray, hectares: float, setting: str) -> np.ndarray:
    """Hexagons that cover ``bounds``, one of them on its centre, from west to east."""
    # Corners lie on a lattice of half-widths and half-sides, so neighbours share them exactly.
    step = hexagon_spacing(hectares) / 2 * np.array([1, 1 / math.sqrt(3)])
    across, up = (math.ceil(n) + 1 for n in (bounds[2:] - bounds[:2]) / 2 / step / [2, 3])
    if (count := (2 * across + 1) * (2 * up + 1)) > MAX_HEXAGONS:
        problem = f"{hectares:g} ha would take {count:,} hexagons to cover the stands"
        raise InputError(Fault(setting, problem, "Give a larger size, or remove stray stands far from the rest"))
    column, row = np.mgrid[-across : across + 1, -up : up + 1].reshape(2, -1)
    corners = np.array([(1, -1), (1, 1), (0, 2), (-1, 1), (-1, -1), (0, -2)])
    lattice = np.c_[2 * column + row % 2, 3 * row][:, None] + corners
    return np.asarray(shapely.polygons((bounds[:2] + bounds[2:]) / 2 + lattice * step))
