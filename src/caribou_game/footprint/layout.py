"""Lay out a landscape's sites, patches and mapped disturbance on scan lines, so that areas can be measured.

It takes a landscape and returns a ``SpatialLayout``. That uses the GIS shapes if there are any, and otherwise a square
at each site's x and y. With neither, sites have only an area and cannot be buffered.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import CaribouError, counted, listing
from caribou_game.footprint.scanlines import Intervals, Squares, VectorShapes, rotated
from caribou_game.landscape.habitat import forest_hectares
from caribou_game.landscape.landscape import Landscape

#: Metres around human disturbance that count as disturbed too.
BUFFER = 500.0
_M2_PER_HA = 1e4
#: This many scan lines across the smallest buffered shape give a lone cut's area to about 0.02%.
_FINEST = 100
#: Errors cancel among many shapes, so n shapes get _INTERVALS * sqrt(n) intervals in all, within the two limits.
_INTERVALS, _FEWEST_INTERVALS, _MOST_INTERVALS = 1500, 20_000, 3_000_000
#: Where disturbance has a cost of restoration, the lines are so many times closer. A range may lack under a point of
#: its share, and an error of a hundredth of a point is then over 1% of what it costs to make that up.
_FINER_FOR_RESTORATION = 4
#: Metres from the other sites beyond which a position is a code for "unknown": most of the way round the Earth.
_FARTHEST = 2.0**25
#: If the union of the sites' squares has less than this share of their total area, x and y are not true positions.
_LEAST_COVER, _LEAST_COVER_IN_DEGREES = 0.3, 0.75
#: The relative error allowed in the area of a range that is made of squares, and the most steps taken to reach it.
_FIT, _FIT_STEPS = 1e-3, 6


@dataclass(frozen=True)
class MappedDisturbance:
    """Mapped disturbance other than the sites, such as roads and fires.

    Each shape has a buffer in metres, a flag for fire, and an age in years. The age is minus infinity if the
    disturbance is permanent. A shape counts from the plan's year ``from_year`` up to, but not in, ``until_year``.
    These are infinite if it has no such date. A shape that can still be restored has the name of its ``unit`` and its
    ``cost``. For any other, these are blank and NaN.
    """

    shapes: VectorShapes
    buffer: np.ndarray
    fire: np.ndarray
    age: np.ndarray
    sources: list[str]
    from_year: np.ndarray
    until_year: np.ndarray
    unit: np.ndarray
    cost: np.ndarray

    def is_present(self, year: float) -> np.ndarray:
        """By shape, whether its dates let it count in this year of the plan."""
        return (self.from_year <= year) & (year < self.until_year)


@dataclass
class SpatialLayout:
    """A landscape on the scan lines of :mod:`scanlines`. If ``shapes`` is None, nothing can be buffered."""

    basis: str
    #: By site: the hectares of its whole stand, and whether it has a shape.
    stand_ha: np.ndarray
    placed: np.ndarray
    #: The hectares of the whole range, and of the part of it that ``extent`` represents.
    range_ha: float
    scanned_ha: float = 0.0
    shapes: Squares | VectorShapes | None = None
    spacing: float = 1.0
    #: The intervals that cover the range, and those that cover each patch, whose number is their owner.
    extent: Intervals = field(default_factory=Intervals.of)
    patches: Intervals = field(default_factory=Intervals.of)
    mapped_disturbance: MappedDisturbance | None = None
    notes: list[str] = field(default_factory=list)
    #: A cache of the ``Disturbance`` on this layout, by the settings that it depends on.
    measures: dict[Hashable, Any] = field(default_factory=dict)


class _Unusable(Exception):
    """Why shapes or positions cannot be used."""


#: A cache of layouts, each with the patches and geometry that it was made from. The key is the id of the table of
#: sites, so landscapes that differ only in their settings share an entry.
_layouts: dict[int, tuple[pd.DataFrame, object, SpatialLayout]] = {}


def layout_of(landscape: Landscape) -> SpatialLayout:
    """The most exact layout that the landscape's data and the installed libraries allow. It is computed once."""
    key = id(landscape.sites)
    if key not in _layouts:
        weakref.finalize(landscape.sites, _layouts.pop, key, None)
    elif _layouts[key][0] is landscape.patches and _layouts[key][1] is landscape.geometry:
        return _layouts[key][2]
    _layouts[key] = (landscape.patches, landscape.geometry, _best_layout(landscape))
    return _layouts[key][2]


def _best_layout(landscape: Landscape) -> SpatialLayout:
    stand_ha = forest_hectares(landscape.sites)
    notes = []
    layout = None
    for attempt in (_from_shapes, _from_positions):
        try:
            layout = layout or attempt(landscape, stand_ha)
        except _Unusable as reason:
            notes.append(str(reason))
    layout = layout or SpatialLayout("unbuffered", stand_ha, np.zeros(len(stand_ha), dtype=bool), landscape.area.sum())
    layout.notes += notes
    return layout


def _from_shapes(landscape: Landscape, stand_ha: np.ndarray) -> SpatialLayout | None:
    if landscape.geometry is None or landscape.geometry.geopackage is None:
        return None
    try:
        from caribou_game.gis.line_work import line_work, range_layers
        from caribou_game.gis.restored import COST, restorable

        layers = range_layers(landscape.geometry.geopackage, landscape.patch_ids, landscape.sites["site"].tolist())
    except CaribouError as error:
        raise _Unusable(
            f"The shapes in geometry.gpkg, and any mapped disturbance there, are not used. {error}"
        ) from None

    def layer_shapes(name: str) -> VectorShapes:
        ends, shape, encloses = line_work(layers[name].geometry.to_numpy())
        return VectorShapes(rotated(ends, layers["patches"].total_bounds[:2]), shape, encloses, len(layers[name]))

    sites = layer_shapes("sites")
    patches = layer_shapes("patches")
    outline = layer_shapes("range")
    heights = [sites.heights(BUFFER), patches.heights(0.0)]
    mapped_disturbance = None
    if (mapped := layers.get("footprint")) is not None and len(mapped):
        age = np.where(mapped["kind"] == "permanent", -math.inf, mapped["age"].to_numpy(float))
        fire = (mapped["kind"] == "fire").to_numpy()
        buffer = mapped["buffer_m"].to_numpy(float)
        dates = mapped.reindex(columns=["from_year", "until_year"]).astype(float)
        unit, cost = restorable(mapped)
        mapped_disturbance = MappedDisturbance(
            layer_shapes("footprint"),
            buffer,
            fire,
            age,
            sources=list(dict.fromkeys(mapped["source"])),
            from_year=dates["from_year"].fillna(-math.inf).to_numpy(),
            until_year=dates["until_year"].fillna(math.inf).to_numpy(),
            unit=unit,
            cost=cost,
        )
        heights.append(mapped_disturbance.shapes.heights(buffer))
    spacing = _spacing(*heights, finer=_FINER_FOR_RESTORATION if mapped is not None and COST in mapped else 1)
    hectares = float(layers["range"].area.sum()) / _M2_PER_HA
    extent = all_intervals(outline, spacing).union()
    if not extent.length.sum():
        raise _Unusable("The shapes in geometry.gpkg are too small to measure.")
    placed = np.ones(len(stand_ha), dtype=bool)
    return SpatialLayout(
        "shapes",
        stand_ha,
        placed,
        hectares,
        hectares,
        sites,
        spacing,
        extent,
        all_intervals(patches, spacing),
        mapped_disturbance,
    )


def _from_positions(landscape: Landscape, stand_ha: np.ndarray) -> SpatialLayout | None:
    positions = landscape.site_positions
    placed = np.isfinite(positions).all(axis=1) & (stand_ha > 0)
    if not placed.any():
        return None
    origin = positions[placed][np.argsort(positions[placed].sum(axis=1))[placed.sum() // 2]]
    placed &= _is_near(positions, origin)
    centres = rotated(np.where(placed[:, None], positions, origin), origin)
    sites = Squares(centres, np.sqrt(np.where(placed, stand_ha, 0) * _M2_PER_HA))
    outlines = _outlines(landscape, origin, centres[placed])
    land, patch = _range_squares(landscape, sites, stand_ha, placed, origin)
    spacing = _spacing(sites.heights(BUFFER)[placed], (outlines or land).heights(0.0))

    in_degrees = (np.abs(positions[placed]) <= (360, 90)).all() and np.ptp(positions[placed], axis=0).any()
    covered = all_intervals(sites, spacing).union().length.sum() * spacing / (sites.side**2).sum()
    if covered < (_LEAST_COVER_IN_DEGREES if in_degrees else _LEAST_COVER):
        raise _Unusable(
            "The sites' x and y are not used: sites of these areas would lie on top of each other."
            " Give each site's own centre, in metres."
        )
    layout = SpatialLayout("positions", stand_ha, placed, landscape.area.sum(), shapes=sites, spacing=spacing)
    if outlines is not None:
        layout.scanned_ha = layout.range_ha
        layout.patches = all_intervals(outlines, spacing)
    else:
        layout.scanned_ha = (land.side**2).sum() / _M2_PER_HA
        intervals = _grown_to_area(land, spacing)
        layout.patches = Intervals(intervals.start, intervals.end, patch[intervals.owner]).union_by_owner()
    layout.extent = layout.patches.union()
    if not layout.extent.length.sum():
        raise _Unusable("The sites' x and y are not used: the patches are too small to measure.")
    if (missing := ~placed & (stand_ha > 0)).any():
        layout.notes.append(
            f"There is no position for {counted(int(missing.sum()), 'site')} of {stand_ha[missing].sum():,.0f} ha"
            f" ({listing(landscape.sites['site'][missing], 3)}). They count without buffers, so the share is too high."
        )
    return layout


def all_intervals(shapes: Squares | VectorShapes, spacing: float, size: float = 1.0) -> Intervals:
    """The intervals of all the shapes, without buffers."""
    count = len(shapes.centre)
    return shapes.intervals(spacing, np.arange(count), np.full(count, size), np.zeros(count))


def _is_near(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return (np.abs(points - origin) < _FARTHEST).all(axis=1)


def _spacing(buffered_sites: np.ndarray, *others: np.ndarray, finer: int = 1) -> float:
    """Choose the metres between scan lines, from the extents of all the shapes that they will cross."""
    count = len(buffered_sites) + sum(len(heights) for heights in others)
    budget = min(finer * max(_INTERVALS * math.sqrt(count), 4 * count, _FEWEST_INTERVALS), _MOST_INTERVALS)
    total = buffered_sites.sum() + sum(heights.sum() for heights in others)
    return float(max(total / budget, (buffered_sites.min() if len(buffered_sites) else 2 * BUFFER) / _FINEST))


def _outlines(landscape: Landscape, origin: np.ndarray, centres: np.ndarray) -> VectorShapes | None:
    """The patches' outlines, where each has one and they lie where the sites' positions do."""
    outlines = {} if landscape.geometry is None else landscape.geometry.outlines
    if not all(outlines.get(patch) for patch in landscape.patch_ids):
        return None
    rings = [(j, np.array(ring)) for j, patch in enumerate(landscape.patch_ids) for ring in outlines[patch]]
    ends = rotated(np.concatenate([np.stack([ring, np.roll(ring, 1, axis=0)], axis=1) for _, ring in rings]), origin)
    low = ends.min(axis=(0, 1)) - BUFFER
    high = ends.max(axis=(0, 1)) + BUFFER
    if not ((low <= centres) & (centres <= high)).all():
        return None
    patch = np.concatenate([np.full(len(ring), j) for j, ring in rings])
    return VectorShapes(ends, patch, np.ones(len(patch), dtype=bool), len(landscape.patches))


def _range_squares(
    landscape: Landscape, sites: Squares, stand_ha: np.ndarray, placed: np.ndarray, origin: np.ndarray
) -> tuple[Squares, np.ndarray]:
    """Approximate a range that has no outlines by squares. Return them, and the patch of each.

    The squares of a patch's sites are scaled in proportion until they have the patch's area. A patch without sites is
    one square at its centre.
    """
    patch, count = landscape.site_patch, len(landscape.patches)
    located, unlocated = (np.bincount(patch, stand_ha * which, count) for which in (placed, ~placed))
    spread = np.maximum(landscape.area - unlocated, 0)[patch[placed]] / located[patch[placed]]
    centres = landscape.patches.reindex(columns=["x", "y"]).to_numpy(float)
    bare = np.flatnonzero((located + unlocated == 0) & _is_near(centres, origin))
    sides = np.r_[sites.side[placed] * np.sqrt(spread), np.sqrt(landscape.area[bare] * _M2_PER_HA)]
    return Squares(np.r_[sites.centre[placed], rotated(centres[bare], origin)], sides), np.r_[patch[placed], bare]


def _grown_to_area(land: Squares, spacing: float) -> Intervals:
    """Enlarge the squares by the secant method until their union has their total area, making up for overlaps."""
    growth, slope, last = 0.0, 0.5, None
    for _ in range(_FIT_STEPS):
        intervals = all_intervals(land, spacing, math.exp(growth))
        if not intervals.length.sum():
            break
        shortfall = math.log((land.side**2).sum() / (intervals.union().length.sum() * spacing))
        if abs(shortfall) < _FIT or (last is None and shortfall < 0):
            break
        if last is not None:
            slope = float(np.clip((last[1] - shortfall) / (growth - last[0]), 0.1, 1))
        last = (growth, shortfall)
        growth = growth + float(np.clip(shortfall / slope, -1, 1))
    return intervals
