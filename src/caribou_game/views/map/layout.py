"""Where each patch lies on a map. The report and the figures both draw from this."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caribou_game.landscape.graph import PatchGraph
from caribou_game.landscape.landscape import Geometry, Landscape
from caribou_game.results.result import Result
from caribou_game.views.map.cells import grid_cell, nearest_cells
from caribou_game.views.map.schematic import schematic_centres
from caribou_game.views.wording import shortened

Rings = list[np.ndarray]
#: The room that a letter of a name takes on the map.
_LETTER_SIZE = 0.02 + 0.035j
#: A hole smaller than this share of the map would be hidden by its own outline, so it is filled.
_SMALLEST_HOLE = 5e-5


@dataclass(frozen=True, eq=False)
class Layout:
    """A map whose longer side is 1 and whose south-west corner is 0. Points are complex numbers, x + iy.

    To draw an FMU's border without merging shapes, outline its patches with a thick line and then fill them on top.
    """

    patches: pd.DataFrame
    #: By patch: outer rings anticlockwise, holes clockwise.
    rings: list[Rings]
    centres: np.ndarray
    #: The north-east corner.
    corner: complex
    #: The longer side in kilometres, if the unit of the coordinates is known.
    kilometres: float | None
    #: On a schematic map, the two ends of each link between neighbours.
    links: np.ndarray
    #: What a reader must know of how the shapes were made.
    note: str
    #: The south-west corner and the longer side, in the landscape's own coordinates.
    origin: complex
    side: float
    #: Whether the places are made up from the patches' adjacency.
    is_schematic: bool

    @property
    def fmus(self) -> dict[str, np.ndarray]:
        """By FMU, the positions of its patches."""
        owner, names = self.patches["fmu"].factorize()
        return {name: np.flatnonzero(owner == k) for k, name in enumerate(names)}

    @property
    def patch_width(self) -> float:
        """The width of a typical patch."""
        return math.sqrt(np.median([abs(sum(map(_area, rings))) for rings in self.rings]))

    def marked(self, flag: str) -> np.ndarray:
        """The centres of the patches that have a flag, ``road_entry`` or ``anchor``."""
        return self.centres[self.patches[flag].to_numpy(dtype=bool)]

    def names(self) -> list[tuple[str, complex]]:
        """Each FMU's name, at a central place clear of the markers and other names. A lone FMU needs none."""
        markers = np.r_[self.marked("road_entry"), self.marked("anchor")]
        taken = [(complex(point), _LETTER_SIZE.real) for point in markers]
        area, names = self.patches["area_ha"].to_numpy(), []
        for fmu, members in self.fmus.items():
            name, centres = shortened(fmu, 18), self.centres[members]
            half = _LETTER_SIZE.real * len(name) / 2
            places = np.r_[centres, centres - 1.1j * _LETTER_SIZE.imag]
            cost = np.abs(places - np.average(centres, weights=area[members]))
            cost[len(centres) :] += 0.5
            cost += 2 * (half - np.minimum(places.real, self.corner.real - places.real)).clip(0)
            for point, reach in taken:
                apart = places - point
                cost += (np.abs(apart.real) < half + reach) & (np.abs(apart.imag) < _LETTER_SIZE.imag)
            names.append((name, complex(places[cost.argmin()])))
            taken.append((names[-1][1], half))
        return names if len(names) > 1 else []

    def scale_bar(self) -> tuple[float, str] | None:
        """The length and label of a scale bar for a round distance, or None if the map's scale is unknown."""
        if self.kilometres is None:
            return None
        most = self.kilometres * min(0.2, self.corner.real)
        power = 10 ** math.floor(math.log10(most))
        distance = max(step * power for step in (1, 2, 5) if step * power <= most)
        return distance / self.kilometres, f"{distance:g} km"


def edge_ends(subject: Landscape | Result) -> np.ndarray:
    """By edge, the positions of its two patches."""
    index = pd.Index(subject.patches["patch"])
    return np.column_stack([index.get_indexer(subject.edges[end]) for end in ("patch_a", "patch_b")])


def lay_out(subject: Landscape | Result) -> Layout:
    """Lay out the map of a landscape or a result.

    The patches' real outlines are used if there are any. Otherwise cells are drawn around the coordinates ``x, y``.
    Without coordinates, the map is a schematic made from the adjacency of the patches.
    """
    patches = subject.patches
    index = pd.Index(patches["patch"])
    edges = edge_ends(subject)
    links = edges[:0]
    note = ""
    in_metres = True
    is_schematic = False
    if rings := _outlines(subject.geometry, index):
        centres = np.array([_centroid(max(own, key=_area)) for own in rings])
    else:
        note = "Shapes are drawn around the patches' centres."
        centres = (patches.reindex(columns=["x", "y"]).to_numpy(dtype=float) * (1, 1j)).sum(axis=1)
        if not np.isfinite(centres).all() or (len(np.unique(centres)) == 1 and len(centres) > 1):
            centres, links = schematic_centres(PatchGraph(len(index), edges)), edges
            is_schematic = True
            note = "The map is schematic, as the landscape has no coordinates. Lines join neighbours."
        cell = grid_cell(centres, edges)
        if len(centres) == 1:
            cell = np.exp(1j * np.pi * (np.arange(6) + 0.5) / 3)
        cells = nearest_cells(centres, edges) if cell is None else centres[:, None] + cell
        rings = [[corners] for corners in cells]
        in_metres = cell is not None and 0.7 < _area(cell) / (1e4 * float(patches["area_ha"].quantile(0.9))) < 1.4
    points = np.concatenate([ring for own in rings for ring in own])
    origin = complex(points.real.min(), points.imag.min())
    extent = complex(points.real.max(), points.imag.max()) - origin
    side = max(extent.real, extent.imag)
    centres = (centres - origin) / side
    rings = [
        [(ring - origin) / side for ring in own if len(own) == 1 or not -_SMALLEST_HOLE < _area(ring) / side**2 < 0]
        for own in rings
    ]
    kilometres = side / 1000 if in_metres else None
    return Layout(patches, rings, centres, extent / side, kilometres, centres[links], note, origin, side, is_schematic)


def _outlines(geometry: Geometry | None, patches: pd.Index) -> list[Rings]:
    """The patches' real outlines, or an empty list if any patch lacks one, as after an edit of the tables."""
    if geometry is None:
        return []
    try:
        shapes = [[np.array(ring, float) @ (1, 1j) for ring in geometry.outlines[patch]] for patch in patches]
        return shapes if all(max(map(_area, own)) > 0 for own in shapes) else []
    except (KeyError, TypeError, ValueError):
        return []


def _cross_products(ring: np.ndarray) -> np.ndarray:
    """Twice the signed area of each triangle in the fan from a ring's first corner."""
    spokes = ring - ring[:1]
    return (spokes[:-1].conj() * spokes[1:]).imag


def _area(ring: np.ndarray) -> float:
    return float(_cross_products(ring).sum() / 2)


def _centroid(ring: np.ndarray) -> complex:
    return complex(np.average(ring[0] + ring[:-1] + ring[1:], weights=_cross_products(ring)) / 3)
