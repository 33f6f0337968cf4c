"""Read a window of a raster, mask its NoData cells and convert cells to polygons."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import rasterio.features
import rasterio.windows
import shapely
import shapely.geometry
from pyproj import CRS, Geod, Transformer
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.windows import Window

from caribou_game.errors import Fault, InputError
from caribou_game.gis.codes import as_typed, likely_nodata_codes
from caribou_game.gis.recipe.spec import Raster
from caribou_game.gis.shapes.projection import AREA_ERROR
from caribou_game.gis.summary import Log, in_hectares

RASTER_SUFFIXES = (".tif", ".tiff", ".img", ".asc", ".vrt", ".grd", ".bil", ".adf", ".jp2", ".flt", ".rst", ".sdat")
#: Cells are rounded to this many decimals, which removes the noise that resampling leaves.
DECIMALS = 6
#: Values larger in magnitude than this are NoData, whether or not the file says so.
NODATA_MAGNITUDE = 1e30
#: Common NoData values in rasters of any type. The minimum and maximum of an integer type are candidates too.
NODATA_CODES = (-99, -999, -9999, -32767, -32768, -99999, 32767, 65535)
#: The most cells that are read from one raster. With data in all of them they take several gigabytes.
MAX_CELLS = 200_000_000
#: The most polygons that a raster may be converted to. Building a landscape from more would take hours.
MAX_SHAPES = 3_000_000
#: Cells read at a time in the search for a large raster's data.
STRIP_CELLS = 20_000_000


def is_raster(path: Path) -> bool:
    """Whether a file is a raster. An ArcInfo grid is a folder."""
    return path.suffix.lower() in RASTER_SUFFIXES or (path / "hdr.adf").is_file()


@contextmanager
def open_raster(raster: Raster) -> Iterator[Any]:
    """Open a raster, checking that it is georeferenced and has the band. Read errors become an ``InputError``."""
    name = raster.path.name
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = rasterio.open(raster.path)
        with dataset:
            if dataset.transform.is_identity:
                raise InputError(Fault(name, "the raster is not placed on the map", "Save it as a GeoTIFF"))
            if (raster.band or 1) > dataset.count:
                problem = f"there is no band {raster.band}"
                raise InputError(Fault(name, problem, f"Give a band up to {dataset.count}"))
            yield dataset
    except (RasterioError, RasterioIOError) as error:  # in rasterio 1.3 the second is no kind of the first
        remedy = "Unzip it first" if raster.path.suffix.lower() == ".zip" else "Save it again as a GeoTIFF"
        raise InputError(Fault(name, f"this cannot be read as a raster ({error})", remedy)) from None
    except MemoryError:
        raise InputError(Fault(name, "it does not fit in memory", "Crop it to the range, or coarsen it")) from None


@dataclass(frozen=True)
class Grid:
    """The window of a raster that is read, with its georeferencing."""

    source: str
    crs: CRS
    window: Window
    #: The affine transform from a column and row of the window to map coordinates.
    transform: Any

    @classmethod
    def around(cls, area: gpd.GeoSeries | None, dataset: Any, raster: Raster, crs: CRS) -> Grid:
        """Return the window around ``area``, or the whole raster. If that is too large, crop it to the cells with
        data.
        """
        name = raster.path.name
        window = Window(0, 0, dataset.width, dataset.height) if area is None else _window(area, dataset, crs, name)
        if window.width * window.height > MAX_CELLS:
            window = _around_data(dataset, raster, window)
        whole = dataset.transform
        x, y = apply_affine(whole, window.col_off, window.row_off)
        return cls(name, crs, window, rasterio.Affine(whole.a, whole.b, x, whole.d, whole.e, y))

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.window.height), int(self.window.width)

    @cached_property
    def cell_m2(self) -> float:
        """The area of the middle cell."""
        column, row = self.window.width // 2, self.window.height // 2
        x, y = apply_affine(self.transform, column + np.array([0, 1, 1, 0]), row + np.array([0, 0, 1, 1]))
        lon, lat = Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True).transform(x, y)
        true, nominal = abs(Geod(ellps="WGS84").polygon_area_perimeter(lon, lat)[0]), abs(self.transform.determinant)
        return float(true if abs(nominal - true) > AREA_ERROR * true else nominal)

    def hectares(self, marked: np.ndarray) -> str:
        """The area of some cells, for a message."""
        return in_hectares(np.count_nonzero(marked) * self.cell_m2)

    def polygonise(self, classes: np.ndarray, mask: np.ndarray) -> tuple[list[shapely.Polygon], list[int]]:
        """Convert each connected region of one class within ``mask`` to a polygon. Return the polygons and classes."""
        starts = mask.copy()  # every shape has a cell that continues neither the one above nor the one to its left
        starts[1:] &= (classes[1:] != classes[:-1]) | ~mask[:-1]
        starts[:, 1:] &= (classes[:, 1:] != classes[:, :-1]) | ~mask[:, :-1]
        if (count := np.count_nonzero(starts)) > MAX_SHAPES:
            problem = f"the cells would make up to {count:,} shapes; the limit is {MAX_SHAPES:,}"
            raise InputError(Fault(self.source, problem, "Classify or coarsen the rasters, or give a range"))
        found = list(rasterio.features.shapes(classes, mask=mask, transform=self.transform))
        return [shapely.geometry.shape(shape) for shape, _ in found], [int(kind) for _, kind in found]


def apply_affine(transform: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Apply an affine transform to points. It is written out because ``affine`` 2 and 3 use different operators."""
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def read_cells(dataset: Any, band: int, window: Window | None = None) -> np.ma.MaskedArray:
    """Read a band's stored values, masking declared NoData, NaN and impossibly large values."""
    cells = dataset.read(band, window=window, masked=True)
    if cells.dtype.kind == "f":
        cells[~((cells.data >= -NODATA_MAGNITUDE) & (cells.data <= NODATA_MAGNITUDE))] = np.ma.masked
    return cells


def mask_nodata_codes(
    cells: np.ma.MaskedArray, dataset: Any, raster: Raster, grid: Grid, known_codes: Collection[str], log: Log
) -> None:
    """Mask values that look like undeclared NoData codes, with a warning, unless they are in ``known_codes``."""
    kind = np.dtype(dataset.dtypes[(raster.band or 1) - 1])
    ends = (np.iinfo(kind).min, np.iinfo(kind).max) if kind.kind in "iu" else ()
    for code in likely_nodata_codes(cells.compressed(), {*NODATA_CODES, *ends} - {0}, known_codes):
        marked = (cells.data == code) & ~np.ma.getmaskarray(cells)
        cells[marked] = np.ma.masked
        log.warn(
            f"{raster.path.name}: {code} on {grid.hectares(marked)} is likely a code for no data, and is read as "
            "that. If it is a true value, name it in a map or a 'where' of the recipe."
        )


def as_values(cells: np.ma.MaskedArray, dataset: Any, band: int) -> np.ndarray:
    """Apply the band's scale and offset to the stored values. NoData becomes NaN."""
    stored = np.ma.filled(cells.astype(float), np.nan)
    fractional = np.isfinite(stored) & (stored != np.round(stored))
    which, distinct = pd.factorize(stored[fractional])
    stored[fractional] = np.array([as_typed(number) for number in distinct.tolist()])[which]
    values = stored * as_typed(dataset.scales[band - 1]) + as_typed(dataset.offsets[band - 1])
    return np.asarray(np.round(values, DECIMALS) + 0.0)


def _window(area: gpd.GeoSeries, dataset: Any, crs: CRS, source: str) -> Window:
    """The cells that hold the bounds of ``area``, with one to spare on each side."""
    west, south, east, north = Transformer.from_crs(area.crs, crs, always_xy=True).transform_bounds(*area.total_bounds)
    if np.isfinite([west, south, east, north]).all():
        columns, rows = apply_affine(
            ~dataset.transform, np.array([west, west, east, east]), np.array([south, north] * 2)
        )
        left, right = max(math.floor(columns.min()) - 1, 0), min(math.ceil(columns.max()) + 1, dataset.width)
        top, bottom = max(math.floor(rows.min()) - 1, 0), min(math.ceil(rows.max()) + 1, dataset.height)
        if left < right and top < bottom:
            return Window(left, top, right - left, bottom - top)
    problem = f"it does not overlap the land, when read as {crs.name}"
    raise InputError(Fault(source, problem, "Check that it is the right file, or give its true crs"))


def _around_data(dataset: Any, raster: Raster, window: Window) -> Window:
    """Crop ``window`` to the extent of its data, reading it in strips. Stop with an error once that is too large."""
    band, found = raster.band or 1, None
    block_rows, block_columns = dataset.block_shapes[band - 1]
    width = min(window.width, block_columns * max(1, STRIP_CELLS // (block_rows * block_columns)))
    height = block_rows * max(1, STRIP_CELLS // (block_rows * width))
    for top in range(window.row_off, window.row_off + window.height, height):
        for left in range(window.col_off, window.col_off + window.width, width):
            strip = Window(left, top, width, height).intersection(window)
            empty = np.ma.getmaskarray(read_cells(dataset, band, strip))
            rows, columns = top + np.flatnonzero(~empty.all(axis=1)), left + np.flatnonzero(~empty.all(axis=0))
            if len(rows):
                filled = Window.from_slices((int(rows[0]), int(rows[-1]) + 1), (int(columns[0]), int(columns[-1]) + 1))
                found = rasterio.windows.union(found or filled, filled)
                if found.width * found.height > MAX_CELLS:
                    problem = f"more than {MAX_CELLS:,} of its cells would have to be read, which is the limit"
                    raise InputError(Fault(raster.path.name, problem, "Give a range, or crop or coarsen the raster"))
    return found or Window(window.col_off, window.row_off, 1, 1)
