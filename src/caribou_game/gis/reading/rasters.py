"""Rasters as polygons: neighbouring cells that agree in every raster form one shape."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer
from rasterio.vrt import WarpedVRT

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.codes import as_text, match_spelling, matches
from caribou_game.gis.reading.grids import (
    DECIMALS,
    Grid,
    apply_affine,
    as_values,
    mask_nodata_codes,
    open_raster,
    read_cells,
)
from caribou_game.gis.reading.lookups import attribute_table_lookups, read_lookup
from caribou_game.gis.recipe.spec import Layer, Raster
from caribou_game.gis.shapes.overlay import split
from caribou_game.gis.shapes.projection import reproject, resolve_crs, same_crs
from caribou_game.gis.summary import M2_PER_HA, Log, in_hectares

#: A raster may miss this share of the stands' area without a warning, as cells never follow a boundary exactly.
EDGE_TOLERANCE_SHARE = 0.005


def read_rasters(
    rasters: Mapping[str, Raster],
    crs: str | int | None,
    log: Log,
    known_codes: Collection[str] = (),
    area: gpd.GeoSeries | None = None,
) -> gpd.GeoDataFrame:
    """Combine rasters into polygons with one attribute column for each raster.

    The first raster defines the grid, and its cells with data define the land. Only the window around ``area`` is read.
    ``known_codes`` are the codes and patterns that the user's other input mentions.
    """
    (title, first), *others = rasters.items()
    with open_raster(first) as base:
        grid = Grid.around(area, base, first, resolve_crs(base.crs, first.crs or crs, first.path.name))
        if area is not None and grid.shape != base.shape:
            log.assume(f"Only the part of {first.path.name} around the range is read.")
        cells = read_cells(base, _band(base, first, log), grid.window)
        mask_nodata_codes(cells, base, first, grid, {*known_codes, *_lookup_codes(first, cells)}, log)
        land = ~np.ma.getmaskarray(cells)
        if not land.any():
            problem = "no cell has data" if area is None else "no cell in the range has data"
            raise InputError(Fault(first.path.name, problem, "Check the file and its band"))
        columns, faults = {title: as_values(cells[land], base, first.band or 1)}, []
        for name, raster in others:
            try:
                columns[name] = _resampled(raster, crs, base, grid, land, known_codes, log)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        shapes = _polygonise(pd.DataFrame(columns), grid, land)
    return shapes.assign(
        **{name: _apply_lookup(shapes, name, raster, grid, known_codes, log) for name, raster in rasters.items()}
    )


def read_raster_layer(layer: Layer, land: gpd.GeoDataFrame, max_distance: float, log: Log) -> gpd.GeoDataFrame:
    """The shapes of a raster within ``max_distance`` of the land, with the column ``value``.

    Cells of 0 are left out, unless the layer has a ``where`` that might choose them.
    """
    raster, known_codes = Raster(layer.path), [as_text(word) for patterns in layer.where.values() for word in patterns]
    area = gpd.GeoSeries([shapely.box(*(land.total_bounds + max_distance * np.array([-1, -1, 1, 1])))], crs=land.crs)
    with open_raster(raster) as dataset:
        grid = Grid.around(area, dataset, raster, resolve_crs(dataset.crs, layer.crs, layer.path.name))
        cells = read_cells(dataset, _band(dataset, raster, log), grid.window)
        mask_nodata_codes(cells, dataset, raster, grid, known_codes, log)
        filled, stored_zero = ~np.ma.getmaskarray(cells), -dataset.offsets[0] / dataset.scales[0]
        margin = 0.5 * 10.0**-DECIMALS / abs(dataset.scales[0])
        zero = filled & (cells.data >= stored_zero - margin) & (cells.data <= stored_zero + margin)
        # Where a raster writes 0 for "none here", no data means "unknown". In any other it means "none here".
        _check_coverage(grid, filled if zero.any() else np.ones_like(filled), land, log)
        kept = filled if any(matches("0", word) for word in known_codes) else filled & ~zero
        if not kept.any():
            problem = "all its cells near the stands are 0 or empty"
            raise InputError(Fault(layer.path.name, problem, "Check the file and its crs, or leave the layer out"))
        shapes = _polygonise(pd.DataFrame({"value": as_values(cells[kept], dataset, 1)}), grid, kept)
    if not layer.where:
        values = listing(map(as_text, np.unique(shapes["value"])), 4)
        log.assume(f"{layer.path.name} stands for its cells of {values}: {grid.hectares(kept)} on or near the land.")
    return shapes.assign(value=_apply_lookup(shapes, "value", raster, grid, known_codes, log))


def _band(dataset: Any, raster: Raster, log: Log) -> int:
    if raster.band is None and dataset.count > 1:
        log.warn(f"{raster.path.name} has {dataset.count} bands, and only the first is read.")
    return raster.band or 1


def _lookup_codes(raster: Raster, cells: np.ma.MaskedArray) -> list[str]:
    """The numbers to which the raster's look-up table gives a meaning."""
    if raster.lookup is None:
        return []
    present = [as_text(number) for number in pd.unique(cells.compressed())]
    return list(read_lookup(raster.lookup, present, Log(), raster.band or 1))


def _polygonise(values: pd.DataFrame, grid: Grid, land: np.ndarray) -> gpd.GeoDataFrame:
    """Convert the cells in the mask ``land`` to polygons. ``values`` has one row of attributes for each such cell."""
    kind = values.groupby(list(values), dropna=False, sort=False).ngroup().to_numpy()
    classes = np.zeros(land.shape, dtype=np.int32)
    classes[land] = kind
    shapes, found = grid.polygonise(classes, land)
    rows = pd.Series(kind).drop_duplicates().index[found]  # kinds are numbered as they first appear
    return gpd.GeoDataFrame(values.iloc[rows].reset_index(drop=True), geometry=shapes, crs=grid.crs)


def _resampled(
    raster: Raster,
    crs: str | int | None,
    base: Any,
    grid: Grid,
    land: np.ndarray,
    known_codes: Collection[str],
    log: Log,
) -> np.ndarray:
    """Return a raster's values at the ``land`` cells of ``grid``, which is a window of the first raster ``base``.

    A raster on a different grid is resampled by nearest neighbour.
    """
    name = raster.path.name
    with open_raster(raster) as dataset:
        band = _band(dataset, raster, log)
        if dataset.shape == base.shape and dataset.transform.almost_equals(base.transform, 1e-6 * min(base.res)):
            own = resolve_crs(dataset.crs or grid.crs, raster.crs or crs, name)
            if not same_crs(own, grid.crs, base.bounds):
                log.warn(
                    f"{name} claims {own.name} but has the first raster's grid, so it is taken to be in "
                    f"{grid.crs.name} too. Set crs in the recipe to settle it."
                )
            cells = read_cells(dataset, band, grid.window)[land]
        else:
            own = resolve_crs(dataset.crs, raster.crs or crs, name)
            target = {"crs": grid.crs, "transform": grid.transform, "height": grid.shape[0], "width": grid.shape[1]}
            with WarpedVRT(dataset, src_crs=own, dtype="float64", nodata=np.nan, **target) as warped:
                cells = read_cells(warped, band)[land]
            if not cells.count():
                raise InputError(Fault(name, "it does not overlap the first raster", "Check the file and its crs"))
            log.assume(f"{name} is on another grid, so each cell of the first raster takes its nearest cell.")
            rows, columns = (at[np.ma.getmaskarray(cells)] for at in np.nonzero(land))
            if (beyond := _outside_raster(dataset, own, grid, rows, columns)).any():
                log.warn(f"{name} covers only part of the land: {grid.hectares(beyond)} lie beyond it, and are blank.")
        mask_nodata_codes(cells, dataset, raster, grid, {*known_codes, *_lookup_codes(raster, cells)}, log)
        if cells.count() < cells.size:
            log.assume(f"{name} has no data on {grid.hectares(np.ma.getmaskarray(cells))} of the land.")
        return as_values(cells, dataset, band)


def _outside_raster(dataset: Any, crs: CRS, grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For some cells of ``grid``, whether their centre lies outside another raster."""
    centres = Transformer.from_crs(grid.crs, crs, always_xy=True).transform(
        *apply_affine(grid.transform, columns + 0.5, rows + 0.5)
    )
    across, down = apply_affine(~dataset.transform, *centres)
    return np.asarray(~((across >= 0) & (across < dataset.width) & (down >= 0) & (down < dataset.height)))


def _check_coverage(grid: Grid, known: np.ndarray, land: gpd.GeoDataFrame, log: Log) -> None:
    """Report the area of the stands that lies outside the cells in the mask ``known``."""
    outlines = gpd.GeoSeries(grid.polygonise(known.view(np.uint8), known)[0], crs=grid.crs)
    outlines = outlines.segmentize(max(outlines.total_bounds[2:] - outlines.total_bounds[:2]) / 100)
    zones = reproject(gpd.GeoDataFrame(geometry=outlines), land.crs, grid.source).geometry.to_numpy()
    total = land.area.sum()
    if (missed := total - shapely.area(split(land.geometry.to_numpy(), zones)[2]).sum()) >= M2_PER_HA:
        report = log.warn if missed > EDGE_TOLERANCE_SHARE * total else log.assume
        report(f"{grid.source} covers only part of the land. On the other {in_hectares(missed)} it is taken to be 0.")


def _apply_lookup(
    shapes: gpd.GeoDataFrame, column: str, raster: Raster, grid: Grid, known_codes: Collection[str], log: Log
) -> pd.Series:
    """Translate a raster's values through the look-up table that the recipe gives for it.

    If there is none, the raster attribute table is used, provided that ``known_codes`` match more of its class names
    than of the raw values. Otherwise the values are left as numbers.
    """
    source, codes = raster.path.name, shapes[column].map(as_text)
    present = sorted(set(codes) - {""})
    if raster.lookup is not None:
        lookup = read_lookup(raster.lookup, present, log, raster.band or 1)
    elif not (own := attribute_table_lookups(raster, log)):
        return shapes[column]
    else:
        distinguishing = [word for word in known_codes if word != "*"]

        def used(names: Collection[str]) -> int:
            return sum(any(matches(name, word) for word in distinguishing) for name in set(names) - {""})

        best = max(own, key=lambda name: used(own[name].values()))
        if used(own[best].values()) <= used(present):
            report = log.warn if match_spelling([column], own) and not used(present) else log.assume
            report(f"{source} is read as numbers. A lookup can read its attribute table ({listing(own)}).")
            return shapes[column]
        log.assume(f"{source} is read through the column {best} of its attribute table.")
        lookup = own[best]
    known = match_spelling(present, lookup)
    if unknown := [code for code in present if code not in known]:
        cells = shapely.area(shapes.geometry[codes.isin(unknown)].to_numpy()).sum() / abs(grid.transform.determinant)
        log.warn(
            f"The look-up table of {source} lacks {counted(len(unknown), 'code')} "
            f"({listing(unknown)}), so {in_hectares(cells * grid.cell_m2)} keep their numbers."
        )
    return codes.map({code: lookup[known[code]] if code in known else code for code in [*present, ""]})
