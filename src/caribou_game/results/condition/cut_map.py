"""Draw a plan's cuts, and the land that counts as disturbed, on a raster for each period.

A result holds no sites' shapes, so this raster is what lets its maps show single cuts. It takes a landscape and a
schedule, and returns a table with a row for each period. A cell has the class of the land at its centre. The raster
serves only as a picture: no share is measured on it.
"""

from __future__ import annotations

import base64
import math
import zlib

import numpy as np
import pandas as pd

from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.layout import BUFFER, SpatialLayout
from caribou_game.footprint.scanlines import Intervals, Squares, place_on_axis, rotated, runs
from caribou_game.landscape.landscape import Landscape

#: The classes of a cell. Where several apply, it has the highest.
UNDISTURBED, DISTURBED_ANYWAY, DISTURBED_BY_PLAN, CUT_NOW = range(4)
#: The raster's longer side has this many cells for the square root of the number of sites, within the two limits.
_CELLS_PER_SITE, _FEWEST_CELLS, _MOST_CELLS = 8, 200, 640


class _Raster:
    """Square cells over the box from ``low`` to ``high``, in metres from the layout's origin. Row 0 is the north."""

    def __init__(self, low: np.ndarray, high: np.ndarray, cells_across: int) -> None:
        self.cell = float((high - low).max() / cells_across)
        self.columns, self.rows = np.ceil((high - low) / self.cell).astype(int)
        x, y = np.meshgrid(np.arange(self.columns) + 0.5, np.arange(self.rows)[::-1] + 0.5)
        self._centres = rotated(low + self.cell * np.c_[x.ravel(), y.ravel()], np.zeros(2))
        self._by_spacing: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def under(self, cover: Intervals, spacing: float) -> np.ndarray:
        """The numbers of the cells whose centres, moved to the nearest scan line, lie in ``cover``."""
        if spacing not in self._by_spacing:
            along, across = self._centres.T
            places = place_on_axis(np.round(across / spacing), along)
            order = np.argsort(places)
            self._by_spacing[spacing] = order, places[order]
        order, places = self._by_spacing[spacing]
        cover = cover.union()
        first, beyond = np.searchsorted(places, cover.start), np.searchsorted(places, cover.end)
        return order[runs(first, beyond - first)[1]]


def cut_map(landscape: Landscape, schedule: pd.DataFrame) -> pd.DataFrame | None:
    """The raster of each period, after that period's cuts, or None if the sites have no place on the map.

    ``west`` and ``south`` give the raster's corner, and ``cell_m`` the side of a cell. :func:`cell_classes` unpacks
    ``cells``.
    """
    measure = disturbance_of(landscape)
    layout, shapes = measure.layout, measure.layout.shapes
    if shapes is None or (box := _origin_and_box(landscape, layout)) is None:
        return None
    origin, low, high = box
    cells_across = np.clip(_CELLS_PER_SITE * math.sqrt(layout.placed.sum()), _FEWEST_CELLS, _MOST_CELLS)
    raster = _Raster(low, high, int(cells_across))
    # The layout's scan lines may be too far apart for a picture, so the sites get lines of their own.
    spacing = raster.cell

    def on_sites(size: np.ndarray, buffer: float = 0.0) -> np.ndarray:
        sites = np.flatnonzero(size * layout.placed)
        return raster.under(shapes.intervals(spacing, sites, size[sites], np.full(len(sites), buffer)), spacing)

    # As in the measure, a cut takes a mapped stand's whole shape, but only the harvestable part of a square.
    taken = np.ones(len(layout.placed)) if layout.basis == "shapes" else measure.harvestable
    counted = measure.recently_cut(schedule) * taken[:, None]
    site, period = measure.site_ids.get_indexer(schedule["site"]), schedule["period"].to_numpy(int) - 1
    cut_now = np.zeros(counted.shape)
    np.add.at(cut_now, (site, period), schedule["share"].to_numpy(float) * taken[site])
    in_range = np.full(raster.rows * raster.columns, layout.basis != "shapes")
    if layout.basis == "shapes":  # mapped roads and fires go on beyond the range
        in_range[raster.under(layout.extent, layout.spacing)] = True

    packed = []
    for t in range(len(landscape.years)):
        classes = np.full(len(in_range), UNDISTURBED, dtype=np.uint8)
        classes[raster.under(Intervals.of([measure.human_before_plan[t], measure.mapped_fires[t]]), layout.spacing)] = (
            DISTURBED_ANYWAY
        )
        classes[on_sites(1.0 * (measure.burnt[:, t] == 1))] = DISTURBED_ANYWAY
        classes[on_sites(counted[:, t], BUFFER)] = DISTURBED_BY_PLAN
        classes[~in_range] = UNDISTURBED
        classes[on_sites(cut_now[:, t])] = CUT_NOW
        packed.append(base64.b64encode(zlib.compress(classes.tobytes(), 1)).decode())
    west, south = origin + low
    frame = {"west": west, "south": south, "cell_m": raster.cell, "rows": raster.rows, "columns": raster.columns}
    return pd.DataFrame({"year": landscape.years.astype(float), **frame, "cells": packed})


def cell_classes(table: pd.DataFrame) -> np.ndarray:
    """The classes in a table from :func:`cut_map`, by period, row and column. Damaged cells raise ``ValueError``."""
    try:
        cells = b"".join(zlib.decompress(base64.b64decode(text)) for text in table["cells"])
    except zlib.error as error:
        raise ValueError("its cells cannot be unpacked") from error
    classes = np.frombuffer(cells, np.uint8).reshape(len(table), table["rows"].iloc[0], table["columns"].iloc[0])
    if classes.max() > CUT_NOW:
        raise ValueError("a cell has an unknown class")
    return classes


def _origin_and_box(landscape: Landscape, layout: SpatialLayout) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The x and y from which the layout measures, and from there the south-west and north-east corners of the sites."""
    if isinstance(layout.shapes, Squares):
        positions = landscape.site_positions[layout.placed]
        origin = positions[np.abs(layout.shapes.centre[layout.placed]).sum(axis=1).argmin()]  # it is one site's centre
        reach = layout.shapes.side[layout.placed, None] / 2 + BUFFER
        return origin, (positions - reach).min(axis=0) - origin, (positions + reach).max(axis=0) - origin
    outlines = {} if landscape.geometry is None else landscape.geometry.outlines
    rings = [ring for patch in landscape.patch_ids for ring in outlines.get(patch, ())]
    if not rings:
        return None
    corners = np.concatenate(rings)
    return corners.min(axis=0), np.zeros(2), np.ptp(corners, axis=0)
