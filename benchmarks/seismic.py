"""Make a large synthetic range of crossing lines, on which the benchmark times ``restore``."""

import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from caribou_game.gis import Recipe, import_landscape

CORNER, CRS = (400_000, 6_200_000), "EPSG:3400"


def _layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.transform(shapes, lambda km: km * 1000 + CORNER), crs=CRS)


def seismic_range(unit, side_km=5.0, seed=0):
    """A range of 40 by 25 townships with 20,000 km of lines, which cost from 6,000 to 18,000 a km to restore.

    The 1,000 units are the townships if ``unit`` is "township", and the lines of 20 km themselves if it is "line".
    """
    rng = np.random.default_rng(seed)
    size = side_km * np.array([40, 25])
    half = 10 * np.exp(1j * rng.uniform(0, np.pi, 1000))
    half = np.c_[half.real, half.imag]
    middle = rng.uniform(0, size, half.shape).clip(np.abs(half) + 0.01, size - np.abs(half) - 0.01)
    lines = shapely.linestrings(np.stack([middle - half, middle + half], axis=1))
    x, y = side_km * np.mgrid[:40, :25].reshape(2, -1)
    townships = shapely.box(x, y, x + side_km, y + side_km)
    name, cost = np.arange(len(lines)), rng.uniform(6000, 18000, len(lines)).round()
    if unit == "township":
        line, name = shapely.STRtree(townships).query(lines, predicate="intersects")
        lines, cost = shapely.intersection(lines[line], townships[name]), cost[line]
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        _layer(townships, age=rng.integers(20, 160, len(townships)), curve="black_spruce").to_file(
            folder / "stands.gpkg"
        )
        _layer(lines, unit=name, cost=cost).to_file(folder / "lines.gpkg")
        (folder / "yields.csv").write_text("curve,age,volume\nblack_spruce,60,70\nblack_spruce,150,170\n")
        seismic = {"path": folder / "lines.gpkg", "restore_cost": "cost", "restore_unit": "unit"}
        files = {"stands": folder / "stands.gpkg", "yields": folder / "yields.csv", "disturbances": seismic}
        recipe = Recipe(**files, age="age", curve="curve", fire_rate=0.002, patch_ha=20_000, synthetic=True)
        return import_landscape(recipe).landscape
