"""Made-up GIS files, drawn in kilometres so that results can be worked out by hand."""

import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely

from caribou_game.errors import InputError
from caribou_game.gis import Recipe, import_landscape

CRS = "EPSG:32616"
CORNER = np.array([500_000, 5_600_000])
EXAMPLES = Path(__file__).parents[1] / "examples"
YIELDS = "curve,age,volume\nblack_spruce,50,60\nblack_spruce,200,180\njack_pine,50,90\njack_pine,200,150\n"


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.transform(shapes, lambda km: km * 1000 + CORNER), crs=CRS)


def save(path, shapes, **columns):
    layer(shapes, **columns).to_file(path)
    return path


def point(x, y):
    return dict(zip("xy", (CORNER + [1000 * x, 1000 * y]).tolist(), strict=True))


def squares(across, up=1):
    """Squares of 100 ha, row by row."""
    return [shapely.box(x, y, x + 1, y + 1) for y in range(up) for x in range(across)]


def stand_layer(shapes, **columns):
    return layer(shapes, **{"AGE": [100] * len(shapes), "AU": ["black_spruce"] * len(shapes)} | columns)


def recipe(folder, shapes=None, columns=None, **keys):
    """A recipe's keys, with files in ``folder`` for the stands ``shapes`` and for two curves."""
    (folder / "curves.csv").write_text(YIELDS)
    if shapes is not None:
        stand_layer(shapes, **columns or {}).to_file(folder / "stands.gpkg")
        keys = {"stands": folder / "stands.gpkg"} | keys
    return {"yields": folder / "curves.csv", "age": "AGE", "curve": "AU"} | keys


def run(folder, shapes=None, columns=None, **keys):
    return import_landscape(Recipe(**recipe(folder, shapes, columns, **keys)))


def refusal(folder, shapes=None, columns=None, **keys):
    with pytest.raises(InputError) as caught:
        run(folder, shapes, columns, **keys)
    return str(caught.value)


def raster(path, rows, km=1.0, crs=CRS, nodata=-3.4e38, west=0, dtype="float32"):
    """A raster whose lower left corner is ``west`` kilometres east of the map's."""
    cells = np.array(rows, dtype=dtype)
    place = rasterio.Affine(1000 * km, 0, CORNER[0] + 1000 * west, 0, -1000 * km, CORNER[1] + 1000 * km * len(cells))
    size = {"height": cells.shape[0], "width": cells.shape[1], "count": 1, "dtype": dtype}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=place, nodata=nodata, **size) as file:
        file.write(cells, 1)
    return path


def unpacked(folder, geopackage, name):
    (folder / "unpacked.gpkg").write_bytes(geopackage)
    return gpd.read_file(folder / "unpacked.gpkg", layer=name)


def warnings_of(imported):
    """The warnings that are about the files, and not about so small a landscape."""
    return "\n".join(text for text in imported.summary.warnings if not text.startswith(("No mill", "One patch")))


def outside_data(name, kind="gis"):
    folder = Path(os.environ.get("CARIBOU_TEST_DATA", "absent")) / kind / name
    if not folder.is_dir():
        pytest.skip("CARIBOU_TEST_DATA does not name a folder with this data")
    return folder.absolute()
