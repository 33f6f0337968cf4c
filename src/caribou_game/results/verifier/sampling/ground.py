"""The verifier's own reading of where a landscape's sites, patches and mapped disturbance lie, and points drawn there.

In go a landscape and the basis on which its condition was measured. Out comes a :class:`Ground`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.results.verifier.landscape_data import landscape_data
from caribou_game.results.verifier.sampling.shapes import Geometries, Outlines, Squares

#: Metres around a cut that count as disturbed too (Environment Canada 2011).
BUFFER = 500.0
M2_PER_HA = 1e4
#: A position this many metres from the middle site's is a code for "unknown".
_FARTHEST = 2.0**25
#: The points with which the area of a union of squares is estimated.
_POINTS_FOR_AREA = 20_000

Shapes = Squares | Outlines | Geometries


@dataclass(frozen=True)
class Ground:
    """A landscape's shapes. On the basis ``unbuffered`` there are none."""

    #: By site, the hectares of its whole stand, and whether it has a shape.
    stand_ha: np.ndarray
    placed: np.ndarray
    #: The hectares of the range, and of the part of it that ``extent`` stands for.
    range_ha: float
    extent_ha: float
    sites: Squares | Geometries
    #: The shapes whose union is the range, those that make up the patches, and the patch of each of the latter.
    extent: Shapes
    patches: Shapes
    patch: np.ndarray
    #: The layer of mapped disturbance, if there is one.
    mapped_disturbance: pd.DataFrame | None = None


@dataclass(frozen=True)
class Draw:
    """Points drawn evenly in some shapes: ``shape`` is the one in which each was drawn.

    ``overlaps`` counts the shapes that hold the point, or those of its own group. A point's weight in the shapes'
    union is one over that count (Karp and Luby 1983).
    """

    points: np.ndarray
    shape: np.ndarray
    overlaps: np.ndarray


def draw(shapes: Shapes, count: int, group: np.ndarray | None = None) -> Draw:
    """Draw ``count`` points in the shapes' bounding boxes, and keep those that fall in their shapes.

    The seed is fixed, so that a verdict never changes from one run to the next.
    """
    random = np.random.default_rng(0)
    low, high = shapes.boxes[:, :2], shapes.boxes[:, 2:]
    total = np.cumsum((high - low).prod(axis=1))
    if not total.any():
        return Draw(np.zeros((0, 2)), np.zeros(0, dtype=int), np.zeros(0, dtype=int))
    drawn_in = np.searchsorted(total, (np.arange(count) + random.random(count)) / count * total[-1])
    points = low[drawn_in] + random.random((count, 2)) * (high - low)[drawn_in]
    point, shape = shapes.near(points)
    kept = np.unique(point[shape == drawn_in[point]])
    if group is not None:
        point = point[group[shape] == group[drawn_in[point]]]
    return Draw(points[kept], drawn_in[kept], np.bincount(point, minlength=count)[kept])


def ground_of(landscape: Landscape, basis: str) -> Ground:
    """The landscape's shapes on this basis, which are read once."""
    return landscape.remember(
        ("the verifier's shapes", basis),
        lambda: _from_geopackage(landscape) if basis == "shapes" else _from_tables(landscape, basis),
    )


def _stand_hectares(landscape: Landscape) -> np.ndarray:
    return np.maximum(*(landscape.sites[name].to_numpy(float) for name in ("area_ha", "habitat_area_ha")))


def _from_geopackage(landscape: Landscape) -> Ground:
    import shapely

    from caribou_game.gis.line_work import MAX_VERTICES, SIMPLIFY_TOLERANCE_M, range_layers

    assert landscape.geometry is not None
    assert landscape.geometry.geopackage is not None
    layers = range_layers(landscape.geometry.geopackage, landscape.patch_ids, landscape.sites["site"].tolist())
    shapes = {name: layer.geometry.to_numpy() for name, layer in layers.items()}
    hectares = shapely.area(shapes["range"]).sum() / M2_PER_HA
    for name, detailed in shapes.items():
        if shapely.get_num_coordinates(detailed).sum() > MAX_VERTICES:  # the share is defined on simplified shapes
            simple = shapely.simplify(detailed, SIMPLIFY_TOLERANCE_M, preserve_topology=False)
            shapes[name] = np.where(shapely.is_empty(simple), detailed, simple)
    mapped = pd.DataFrame(layers["footprint"]).assign(shape=shapes["footprint"]) if "footprint" in layers else None
    # The parts of a scattered polygon fill their bounding boxes better than the whole does.
    patches, patch = shapely.get_parts(shapes["patches"], return_index=True)
    return Ground(
        stand_ha=_stand_hectares(landscape),
        placed=np.ones(len(landscape.sites), dtype=bool),
        range_ha=hectares,
        extent_ha=hectares,
        sites=Geometries(shapes["sites"]),
        extent=Geometries(shapely.get_parts(shapes["range"])),
        patches=Geometries(patches),
        patch=patch,
        mapped_disturbance=mapped,
    )


def _from_tables(landscape: Landscape, basis: str) -> Ground:
    """Each site is a square. The range is the patches' outlines if they fit the sites, and is otherwise squares too."""
    data, stand_ha = landscape_data(landscape), _stand_hectares(landscape)
    range_ha, positions = data.area.sum(), landscape.site_positions
    placed = np.isfinite(positions).all(axis=1) & (stand_ha > 0) & (basis == "positions")
    if not placed.any():
        nothing = Squares(np.zeros((0, 2)), np.zeros(0))
        sites = Squares(np.zeros(positions.shape), np.zeros(len(placed)))
        return Ground(stand_ha, placed, range_ha, 0.0, sites, nothing, nothing, np.zeros(0, dtype=int))
    middle = positions[placed][np.argsort(positions[placed].sum(axis=1))[placed.sum() // 2]]
    placed &= (np.abs(positions - middle) < _FARTHEST).all(axis=1)
    sites = Squares(np.where(placed[:, None], positions, middle), np.sqrt(stand_ha * placed * M2_PER_HA))
    if (outlines := _outlines(landscape, positions[placed])) is not None:
        return Ground(stand_ha, placed, range_ha, range_ha, sites, outlines, outlines, np.arange(len(data.area)))

    # The sites of a patch share out its area, less that of its sites without a position. A patch without any sites
    # is one square at its own centre.
    located = np.bincount(data.site_patch, stand_ha * placed, len(data.area))
    unlocated = np.bincount(data.site_patch, stand_ha * ~placed, len(data.area))
    patch = data.site_patch[placed]
    hectares = stand_ha[placed] / located[patch] * np.maximum(data.area - unlocated, 0)[patch]
    centres = landscape.patches.reindex(columns=["x", "y"]).to_numpy(float)
    bare = np.flatnonzero((located + unlocated == 0) & (np.abs(centres - middle) < _FARTHEST).all(axis=1))
    hectares = np.r_[hectares, data.area[bare]]
    land = _enlarged(Squares(np.r_[positions[placed], centres[bare]], np.sqrt(hectares * M2_PER_HA)))
    return Ground(stand_ha, placed, range_ha, hectares.sum(), sites, land, land, np.r_[patch, bare])


def _outlines(landscape: Landscape, sites: np.ndarray) -> Outlines | None:
    """The patches' outlines, if each has one and the ``sites`` lie within a buffer's width of their bounding box."""
    given = {} if landscape.geometry is None else landscape.geometry.outlines
    if not all(given.get(patch) for patch in landscape.patch_ids):
        return None
    outlines = Outlines([given[patch] for patch in landscape.patch_ids])
    # The measure that results report takes that box along its scan lines, which slant by 22.5 degrees.
    cos, sin = np.cos(np.pi / 8), np.sin(np.pi / 8)
    turn = np.array([[cos, sin], [-sin, cos]])
    corners, sites = np.vstack([ring for rings in outlines.rings for ring in rings]) @ turn, sites @ turn
    fits = (sites >= corners.min(axis=0) - BUFFER) & (sites <= corners.max(axis=0) + BUFFER)
    return outlines if fits.all() else None


def _enlarged(squares: Squares) -> Squares:
    """The squares, all enlarged by one factor so that their union has the area that they had in all."""
    from scipy.optimize import brentq

    def grown(factor: float) -> Squares:
        return Squares(squares.centre, squares.side * np.sqrt(factor))

    @functools.cache
    def surplus(factor: float) -> float:
        return factor * (1 / draw(grown(factor), _POINTS_FOR_AREA).overlaps).mean() - 1

    if surplus(1.0) > -1e-3:
        return squares
    enough = 2.0
    while surplus(enough) < 0:
        enough *= 2
    return grown(brentq(surplus, enough / 2, enough, rtol=1e-3))
