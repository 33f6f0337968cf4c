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
from caribou_game.gis.codes import as_text, matches, respell
from caribou_game.gis.reading.grids import DECIMALS, Grid, as_values, mask_codes, moved, opened, read_cells
from caribou_game.gis.reading.lookups import own_lookups, read_lookup
from caribou_game.gis.recipe.spec import Layer, Raster
from caribou_game.gis.shapes.overlay import split
from caribou_game.gis.shapes.projection import reproject, resolve_crs, same_crs
from caribou_game.gis.summary import M2_PER_HA, Log, in_hectares

#: The share of the land that a raster may miss and be merely noted, as its cells never follow an outline exactly.
RAGGED_EDGE = 0.005


def read_rasters(
    rasters: Mapping[str, Raster],
    crs: str | int | None,
    log: Log,
    words: Collection[str] = (),
    area: gpd.GeoSeries | None = None,
) -> gpd.GeoDataFrame:
    """Shapes with a column for each raster. The first raster gives the grid, and the land by its data.

    Only the cells around ``area`` are read. ``words`` are the codes and patterns that the user's other input names.
    """
    (title, first), *others = rasters.items()
    with opened(first) as base:
        grid = Grid.around(area, base, first, resolve_crs(base.crs, first.crs or crs, first.path.name))
        if area is not None and grid.shape != base.shape:
            log.assume(f"Only the part of {first.path.name} around the range is read.")
        cells = read_cells(base, _band(base, first, log), grid.window)
        mask_codes(cells, base, first, grid, {*words, *_listed(first, cells)}, log)
        land = ~np.ma.getmaskarray(cells)
        if not land.any():
            problem = "no cell has data" if area is None else "no cell in the range has data"
            raise InputError(Fault(first.path.name, problem, "Check the file and its band"))
        columns, faults = {title: as_values(cells[land], base, first.band or 1)}, []
        for name, raster in others:
            try:
                columns[name] = _aligned(raster, crs, base, grid, land, words, log)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        shapes = _traced(pd.DataFrame(columns), grid, land)
    return shapes.assign(**{name: _named(shapes, name, raster, grid, words, log) for name, raster in rasters.items()})


def read_raster_layer(layer: Layer, land: gpd.GeoDataFrame, reach: float, log: Log) -> gpd.GeoDataFrame:
    """The shapes of a raster within ``reach`` of the land, with the column ``value``.

    Cells of 0 are left out, unless the layer has a ``where`` that might choose them.
    """
    raster, words = Raster(layer.path), [as_text(word) for patterns in layer.where.values() for word in patterns]
    area = gpd.GeoSeries([shapely.box(*(land.total_bounds + reach * np.array([-1, -1, 1, 1])))], crs=land.crs)
    with opened(raster) as dataset:
        grid = Grid.around(area, dataset, raster, resolve_crs(dataset.crs, layer.crs, layer.path.name))
        cells = read_cells(dataset, _band(dataset, raster, log), grid.window)
        mask_codes(cells, dataset, raster, grid, words, log)
        filled, nought = ~np.ma.getmaskarray(cells), -dataset.offsets[0] / dataset.scales[0]
        margin = 0.5 * 10.0**-DECIMALS / abs(dataset.scales[0])
        zero = filled & (cells.data >= nought - margin) & (cells.data <= nought + margin)
        # Where a raster writes 0 for "none here", no data means "unknown". In any other it means "none here".
        _check_cover(grid, filled if zero.any() else np.ones_like(filled), land, log)
        kept = filled if any(matches("0", word) for word in words) else filled & ~zero
        if not kept.any():
            problem = "all its cells near the stands are 0 or empty"
            raise InputError(Fault(layer.path.name, problem, "Check the file and its crs, or leave the layer out"))
        shapes = _traced(pd.DataFrame({"value": as_values(cells[kept], dataset, 1)}), grid, kept)
    if not layer.where:
        values = listing(map(as_text, np.unique(shapes["value"])), 4)
        log.assume(f"{layer.path.name} stands for its cells of {values}: {grid.hectares(kept)} on or near the land.")
    return shapes.assign(value=_named(shapes, "value", raster, grid, words, log))


def _band(dataset: Any, raster: Raster, log: Log) -> int:
    if raster.band is None and dataset.count > 1:
        log.warn(f"{raster.path.name} has {dataset.count} bands, and only the first is read.")
    return raster.band or 1


def _listed(raster: Raster, cells: np.ma.MaskedArray) -> list[str]:
    """The numbers to which the raster's look-up table gives a meaning."""
    if raster.lookup is None:
        return []
    present = [as_text(number) for number in pd.unique(cells.compressed())]
    return list(read_lookup(raster.lookup, present, Log(), raster.band or 1))


def _traced(values: pd.DataFrame, grid: Grid, land: np.ndarray) -> gpd.GeoDataFrame:
    """The shapes of the cells in ``land``, which have a row of ``values`` each."""
    kind = values.groupby(list(values), dropna=False, sort=False).ngroup().to_numpy()
    kinds = np.zeros(land.shape, dtype=np.int32)
    kinds[land] = kind
    shapes, found = grid.trace(kinds, land)
    rows = pd.Series(kind).drop_duplicates().index[found]  # kinds are numbered as they first appear
    return gpd.GeoDataFrame(values.iloc[rows].reset_index(drop=True), geometry=shapes, crs=grid.crs)


def _aligned(
    raster: Raster, crs: str | int | None, base: Any, grid: Grid, land: np.ndarray, words: Collection[str], log: Log
) -> np.ndarray:
    """A raster's values on the land of ``grid``, which is a part of the dataset ``base``."""
    name = raster.path.name
    with opened(raster) as dataset:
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
            if (beyond := _beyond(dataset, own, grid, rows, columns)).any():
                log.warn(f"{name} covers only part of the land: {grid.hectares(beyond)} lie beyond it, and are blank.")
        mask_codes(cells, dataset, raster, grid, {*words, *_listed(raster, cells)}, log)
        if cells.count() < cells.size:
            log.assume(f"{name} has no data on {grid.hectares(np.ma.getmaskarray(cells))} of the land.")
        return as_values(cells, dataset, band)


def _beyond(dataset: Any, crs: CRS, grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For some cells of ``grid``, whether their centre lies outside another raster."""
    centres = Transformer.from_crs(grid.crs, crs, always_xy=True).transform(
        *moved(grid.transform, columns + 0.5, rows + 0.5)
    )
    across, down = moved(~dataset.transform, *centres)
    return np.asarray(~((across >= 0) & (across < dataset.width) & (down >= 0) & (down < dataset.height)))


def _check_cover(grid: Grid, known: np.ndarray, land: gpd.GeoDataFrame, log: Log) -> None:
    """Say how much of the land lies outside the cells that are ``known``."""
    outlines = gpd.GeoSeries(grid.trace(known.view(np.uint8), known)[0], crs=grid.crs)
    outlines = outlines.segmentize(max(outlines.total_bounds[2:] - outlines.total_bounds[:2]) / 100)
    zones = reproject(gpd.GeoDataFrame(geometry=outlines), land.crs, grid.source).geometry.to_numpy()
    total = land.area.sum()
    if (missed := total - shapely.area(split(land.geometry.to_numpy(), zones)[2]).sum()) >= M2_PER_HA:
        tell = log.warn if missed > RAGGED_EDGE * total else log.assume
        tell(f"{grid.source} covers only part of the land. On the other {in_hectares(missed)} it is taken to be 0.")


def _named(
    shapes: gpd.GeoDataFrame, column: str, raster: Raster, grid: Grid, words: Collection[str], log: Log
) -> pd.Series:
    """A raster's numbers through its look-up table, or through its own table if the user's words are those names."""
    source, codes = raster.path.name, shapes[column].map(as_text)
    present = sorted(set(codes) - {""})
    if raster.lookup is not None:
        lookup = read_lookup(raster.lookup, present, log, raster.band or 1)
    elif not (own := own_lookups(raster, log)):
        return shapes[column]
    else:
        telling = [word for word in words if word != "*"]

        def used(names: Collection[str]) -> int:
            return sum(any(matches(name, word) for word in telling) for name in set(names) - {""})

        best = max(own, key=lambda name: used(own[name].values()))
        if used(own[best].values()) <= used(present):
            tell = log.warn if respell([column], own) and not used(present) else log.assume
            tell(f"{source} is read as numbers. A lookup can read its attribute table ({listing(own)}).")
            return shapes[column]
        log.assume(f"{source} is read through the column {best} of its attribute table.")
        lookup = own[best]
    known = respell(present, lookup)
    if unknown := [code for code in present if code not in known]:
        cells = shapely.area(shapes.geometry[codes.isin(unknown)].to_numpy()).sum() / abs(grid.transform.determinant)
        log.warn(
            f"The look-up table of {source} lacks {counted(len(unknown), 'code')} "
            f"({listing(unknown)}), so {in_hectares(cells * grid.cell_m2)} keep their numbers."
        )
    return codes.map({code: lookup[known[code]] if code in known else code for code in [*present, ""]})
