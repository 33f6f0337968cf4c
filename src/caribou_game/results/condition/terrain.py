"""Where the sites, the range and its footprint lie: from shapes, from positions, or nowhere known."""

from __future__ import annotations

import math
import weakref
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import CaribouError, counted, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.spans import Figures, Spans, Squares, slanted

#: Metres around human disturbance that count as disturbed too.
BUFFER = 500.0
_M2_PER_HA = 1e4
#: This many lines across the smallest buffered shape give a lone cut's area to about 0.02%.
_FINEST = 100
#: Errors cancel among many shapes, so n of them share this many spans times the root of n, within the limits.
_SPANS, _FEWEST_SPANS, _MOST_SPANS = 1500, 20_000, 3_000_000
#: Metres from the other sites beyond which a position is a code for "unknown": most of the way round the Earth.
_FARTHEST = 2.0**25
#: Sites whose squares cover less than this share of their own area lie in a heap, so x and y are not their places.
_HEAPED, _HEAPED_IN_DEGREES = 0.3, 0.75
#: The ground made from squares grows, in at most so many steps, until it is this close to the range's area.
_FIT, _FIT_STEPS = 1e-3, 6


@dataclass(frozen=True)
class Footprint:
    """Mapped disturbance besides the sites. By shape: its buffer, whether it is a fire, and its age if it heals."""

    figures: Figures
    buffer: np.ndarray
    fire: np.ndarray
    age: np.ndarray
    sources: list[str]


@dataclass
class Terrain:
    """A landscape laid out on the lines of :mod:`spans`. Without ``shapes`` nothing can be buffered."""

    basis: str
    #: By site: the hectares of its whole stand, and whether it has a shape.
    stand_ha: np.ndarray
    placed: np.ndarray
    #: The hectares of the range, and of the part that ``ground`` stands for.
    range_ha: float
    ground_ha: float = 0.0
    shapes: Squares | Figures | None = None
    spacing: float = 1.0
    #: The range as a union, and its patches with their numbers as owners.
    ground: Spans = field(default_factory=Spans.of)
    patches: Spans = field(default_factory=Spans.of)
    footprint: Footprint | None = None
    notes: list[str] = field(default_factory=list)
    #: What follows from the terrain and some settings, whatever the plan.
    known: dict[Hashable, Any] = field(default_factory=dict)


class _Unusable(Exception):
    """Why shapes or positions cannot be used."""


#: By the id of a table of sites, the patches and geometry that it came with, and their terrain. Landscapes that
#: differ only in their settings share all three.
_terrains: dict[int, tuple[pd.DataFrame, object, Terrain]] = {}


def terrain_of(landscape: Landscape) -> Terrain:
    """The best terrain that the landscape and the installed libraries allow. It is made once."""
    key = id(landscape.sites)
    if key not in _terrains:
        weakref.finalize(landscape.sites, _terrains.pop, key, None)
    elif _terrains[key][0] is landscape.patches and _terrains[key][1] is landscape.geometry:
        return _terrains[key][2]
    _terrains[key] = (landscape.patches, landscape.geometry, _survey(landscape))
    return _terrains[key][2]


def _survey(landscape: Landscape) -> Terrain:
    stand_ha, notes = landscape.sites[["area_ha", "habitat_area_ha"]].to_numpy(float).max(axis=1), []
    terrain = None
    for attempt in (_from_shapes, _from_positions):
        try:
            terrain = terrain or attempt(landscape, stand_ha)
        except _Unusable as reason:
            notes.append(str(reason))
    terrain = terrain or Terrain("unbuffered", stand_ha, np.zeros(len(stand_ha), dtype=bool), landscape.area.sum())
    terrain.notes += notes
    return terrain


def _from_shapes(landscape: Landscape, stand_ha: np.ndarray) -> Terrain | None:
    if landscape.geometry is None or landscape.geometry.geopackage is None:
        return None
    try:
        from caribou_game.gis.line_work import line_work, range_layers

        layers = range_layers(landscape.geometry.geopackage, landscape.patch_ids, landscape.sites["site"].tolist())
    except CaribouError as error:
        raise _Unusable(f"The shapes in geometry.gpkg, and any footprint there, are not used. {error}") from None

    def figures(name: str) -> Figures:
        ends, shape, encloses = line_work(layers[name].geometry.to_numpy())
        return Figures(slanted(ends, layers["patches"].total_bounds[:2]), shape, encloses, len(layers[name]))

    sites, patches, outline = figures("sites"), figures("patches"), figures("range")
    heights, footprint = [sites.heights(BUFFER), patches.heights(0.0)], None
    if (marks := layers.get("footprint")) is not None and len(marks):
        age = np.where(marks["kind"] == "permanent", -math.inf, marks["age"].to_numpy(float))
        fire, buffer = (marks["kind"] == "fire").to_numpy(), marks["buffer_m"].to_numpy(float)
        footprint = Footprint(figures("footprint"), buffer, fire, age, list(dict.fromkeys(marks["source"])))
        heights.append(footprint.figures.heights(buffer))
    spacing, hectares = _spacing(*heights), float(layers["range"].area.sum()) / _M2_PER_HA
    ground = whole(outline, spacing).union()
    if not len(ground.start):
        raise _Unusable("The shapes in geometry.gpkg are too small to measure.")
    placed = np.ones(len(stand_ha), dtype=bool)
    return Terrain(
        "shapes", stand_ha, placed, hectares, hectares, sites, spacing, ground, whole(patches, spacing), footprint
    )


def _from_positions(landscape: Landscape, stand_ha: np.ndarray) -> Terrain | None:
    positions = landscape.site_positions
    placed = np.isfinite(positions).all(axis=1) & (stand_ha > 0)
    if not placed.any():
        return None
    origin = positions[placed][np.argsort(positions[placed].sum(axis=1))[placed.sum() // 2]]
    placed &= _is_near(positions, origin)
    centres = slanted(np.where(placed[:, None], positions, origin), origin)
    sites = Squares(centres, np.sqrt(np.where(placed, stand_ha, 0) * _M2_PER_HA))
    outlines = _outlines(landscape, origin, centres[placed])
    land, patch = _land(landscape, sites, stand_ha, placed, origin)
    spacing = _spacing(sites.heights(BUFFER)[placed], (outlines or land).heights(0.0))

    in_degrees = (np.abs(positions[placed]) <= (360, 90)).all() and np.ptp(positions[placed], axis=0).any()
    covered = whole(sites, spacing).union().length.sum() * spacing / (sites.side**2).sum()
    if covered < (_HEAPED_IN_DEGREES if in_degrees else _HEAPED):
        raise _Unusable(
            "The sites' x and y are not used: sites of these areas would lie on top of each other."
            " Give each site's own centre, in metres."
        )
    terrain = Terrain("positions", stand_ha, placed, landscape.area.sum(), shapes=sites, spacing=spacing)
    if outlines is not None:
        terrain.ground_ha, terrain.patches = terrain.range_ha, whole(outlines, spacing)
    else:
        terrain.ground_ha, spans = (land.side**2).sum() / _M2_PER_HA, _fitted(land, spacing)
        terrain.patches = Spans(spans.start, spans.end, patch[spans.owner]).union_by_owner()
    terrain.ground = terrain.patches.union()
    if not len(terrain.ground.start):
        raise _Unusable("The sites' x and y are not used: the patches are too small to measure.")
    if (missing := ~placed & (stand_ha > 0)).any():
        terrain.notes.append(
            f"There is no position for {counted(int(missing.sum()), 'site')} of {stand_ha[missing].sum():,.0f} ha"
            f" ({listing(landscape.sites['site'][missing], 3)}). They count without buffers, so the share is too high."
        )
    return terrain


def whole(shapes: Squares | Figures, spacing: float, size: float = 1.0) -> Spans:
    """The spans of all the shapes, without buffers."""
    count = len(shapes.centre)
    return shapes.spans(spacing, np.arange(count), np.full(count, size), np.zeros(count))


def _is_near(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return (np.abs(points - origin) < _FARTHEST).all(axis=1)


def _spacing(buffered_sites: np.ndarray, *others: np.ndarray) -> float:
    """Metres between lines, from the heights of all the pieces that they will cross."""
    count = len(buffered_sites) + sum(len(heights) for heights in others)
    spans = np.clip(max(_SPANS * math.sqrt(count), 4 * count), _FEWEST_SPANS, _MOST_SPANS)
    total = buffered_sites.sum() + sum(heights.sum() for heights in others)
    return float(max(total / spans, (buffered_sites.min() if len(buffered_sites) else 2 * BUFFER) / _FINEST))


def _outlines(landscape: Landscape, origin: np.ndarray, centres: np.ndarray) -> Figures | None:
    """The patches' outlines, where each has one and they lie where the sites' positions do."""
    outlines = {} if landscape.geometry is None else landscape.geometry.outlines
    if not all(outlines.get(patch) for patch in landscape.patch_ids):
        return None
    rings = [(j, np.array(ring)) for j, patch in enumerate(landscape.patch_ids) for ring in outlines[patch]]
    ends = slanted(np.concatenate([np.stack([ring, np.roll(ring, 1, axis=0)], axis=1) for _, ring in rings]), origin)
    low, high = ends.min(axis=(0, 1)) - BUFFER, ends.max(axis=(0, 1)) + BUFFER
    if not ((low <= centres) & (centres <= high)).all():
        return None
    patch = np.concatenate([np.full(len(ring), j) for j, ring in rings])
    return Figures(ends, patch, np.ones(len(patch), dtype=bool), len(landscape.patches))


def _land(
    landscape: Landscape, sites: Squares, stand_ha: np.ndarray, placed: np.ndarray, origin: np.ndarray
) -> tuple[Squares, np.ndarray]:
    """Squares that stand for the range, and the patch of each.

    A patch's land that is in no site lies around its sites, in proportion. If it has none, it lies at its centre.
    """
    patch, count = landscape.site_patch, len(landscape.patches)
    located, unlocated = (np.bincount(patch, stand_ha * which, count) for which in (placed, ~placed))
    spread = np.maximum(landscape.area - unlocated, 0)[patch[placed]] / located[patch[placed]]
    centres = landscape.patches.reindex(columns=["x", "y"]).to_numpy(float)
    bare = np.flatnonzero((located + unlocated == 0) & _is_near(centres, origin))
    sides = np.r_[sites.side[placed] * np.sqrt(spread), np.sqrt(landscape.area[bare] * _M2_PER_HA)]
    return Squares(np.r_[sites.centre[placed], slanted(centres[bare], origin)], sides), np.r_[patch[placed], bare]


def _fitted(land: Squares, spacing: float) -> Spans:
    """The squares, grown until their union has their whole area. That closes the gaps which their overlaps leave."""
    growth, slope, last = 0.0, 0.5, None
    for _ in range(_FIT_STEPS):
        spans = whole(land, spacing, math.exp(growth))
        if not len(spans.start):
            break
        short = math.log((land.side**2).sum() / (spans.union().length.sum() * spacing))
        if abs(short) < _FIT or (last is None and short < 0):
            break
        if last is not None:
            slope = float(np.clip((last[1] - short) / (growth - last[0]), 0.1, 1))
        last, growth = (growth, short), growth + float(np.clip(short / slope, -1, 1))
    return spans
