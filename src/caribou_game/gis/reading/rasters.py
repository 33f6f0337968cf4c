"""Rasters as polygons: neighbouring cells that agree in every raster form one shape."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import rasterio.features
import shapely.geometry
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.reading.codes import as_text, read_lookup, respell
from caribou_game.gis.recipe.spec import Lookup, Raster
from caribou_game.gis.shapes.projection import resolve_crs, same_crs
from caribou_game.gis.summary import Log

RASTER_SUFFIXES = (".tif", ".tiff", ".img", ".asc", ".vrt", ".grd", ".bil")
#: Cells are rounded to this many decimals, which removes the noise that resampling leaves.
DECIMALS = 6
#: Cells beyond this size are no data, whether or not the file says so.
NO_DATA = 1e30


def read_rasters(rasters: Mapping[str, Raster], crs: str | int | None, log: Log) -> gpd.GeoDataFrame:
    """Shapes with a column for each raster. The first raster gives the grid, and the land by its data."""
    first = next(iter(rasters.values()))
    with _opened(first) as grid:
        grid_crs = resolve_crs(grid.crs, first.crs or crs, first.path.name)
        land = np.isfinite(_band(grid, first.band))
        if not land.any():
            raise InputError(Fault(first.path.name, "no cell has data", "Check the file and its band"))
        columns, faults = {}, []
        for name, raster in rasters.items():
            try:
                columns[name] = _aligned(raster, crs, grid, grid_crs, land, log)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        values = pd.DataFrame(columns)
        kind = values.groupby(list(values), dropna=False, sort=False).ngroup().to_numpy()
        kinds = np.zeros(land.shape, dtype=np.int32)
        kinds[land] = kind
        found = list(rasterio.features.shapes(kinds, mask=land, transform=grid.transform))
    rows = np.unique(kind, return_index=True)[1][[int(number) for _, number in found]]
    table = values.iloc[rows].reset_index(drop=True)
    for name, raster in rasters.items():
        if raster.lookup is not None:
            table[name] = _looked_up(table[name], raster.lookup, raster.path.name, log)
    return gpd.GeoDataFrame(table, geometry=[shapely.geometry.shape(s) for s, _ in found], crs=grid_crs)


@contextmanager
def _opened(raster: Raster) -> Iterator[Any]:
    name = raster.path.name
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = rasterio.open(raster.path)
        with dataset:
            if dataset.transform.is_identity:
                raise InputError(Fault(name, "the raster is not placed on the map", "Save it as a GeoTIFF"))
            if raster.band > dataset.count:
                problem = f"there is no band {raster.band}"
                raise InputError(Fault(name, problem, f"Give a band up to {dataset.count}"))
            yield dataset
    except RasterioError as error:
        problem = f"this cannot be read as a raster ({error})"
        raise InputError(Fault(name, problem, "Save it again as a GeoTIFF")) from None


def _band(dataset: Any, band: int) -> np.ndarray:
    """A band's cells, with NaN for no data."""
    cells = dataset.read(band, masked=True).astype(float).filled(np.nan)
    cells[np.abs(cells) > NO_DATA] = np.nan
    return np.round(cells * dataset.scales[band - 1] + dataset.offsets[band - 1], DECIMALS) + 0.0


def _aligned(raster: Raster, crs: str | int | None, grid: Any, grid_crs: CRS, land: np.ndarray, log: Log) -> np.ndarray:
    """A raster's values on the grid's land."""
    name = raster.path.name
    with _opened(raster) as dataset:
        shift = 1e-6 * min(grid.res)
        if dataset.shape == grid.shape and dataset.transform.almost_equals(grid.transform, shift):
            own = resolve_crs(dataset.crs or grid_crs, raster.crs or crs, name)
            if not same_crs(own, grid_crs, grid.bounds):
                log.warn(
                    f"{name} claims {own.name} but has the first raster's grid, so it is taken to be in "
                    f"{grid_crs.name} too. Set crs in the recipe to settle it."
                )
            return _band(dataset, raster.band)[land]
        own = resolve_crs(dataset.crs, raster.crs or crs, name)
        target = {"crs": grid_crs, "transform": grid.transform, "width": grid.width, "height": grid.height}
        with WarpedVRT(dataset, src_crs=own, dtype="float64", nodata=np.nan, **target) as warped:
            values = _band(warped, raster.band)[land]
    if np.isnan(values).all():
        raise InputError(Fault(name, "it does not overlap the first raster", "Check the file and its crs"))
    log.assume(f"{name} is on another grid, so each cell of the first raster takes its nearest cell.")
    return values


def _looked_up(numbers: pd.Series, table: Lookup, source: str, log: Log) -> pd.Series:
    codes = numbers.map(as_text)
    present = sorted(set(codes) - {""})
    lookup = read_lookup(table, present)
    known = respell(present, lookup)
    if unknown := [code for code in present if code not in known]:
        log.warn(
            f"The look-up table of {source} lacks {counted(len(unknown), 'code')} "
            f"({listing(unknown)}), so those cells keep their numbers."
        )
    return codes.map({code: lookup[known[code]] if code in known else code for code in [*present, ""]})
