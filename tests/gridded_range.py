"""Ranges of square sites on a grid, whose buffers can be worked out by hand."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import caribou_game as cg
from caribou_game.landscape.landscape import Geometry


def gridded_range(size=10, side=1000.0, settings=None, **columns):
    """``size`` by ``size`` old stands named "column,row". The west half is one patch and FMU, the east another.

    A keyword gives a column of the sites: one value, or values by site.
    """
    column, row = np.divmod(np.arange(size * size), size)
    sites = pd.DataFrame(
        {
            "site": [f"{c},{r}" for c, r in zip(column, row, strict=True)],
            "patch": np.where(column < size // 2, "W", "E"),
            "area_ha": side**2 / 1e4,
            "age": 100.0,
            "cover": "jack_pine",
            "net_price": 20.0,
            "regen_cost": 500.0,
            "x": 500_000 + side * (column + 0.5),
            "y": 5_500_000 + side * (row + 0.5),
            "origin": "",
            "fire_rate": 0.0,
        }
    )
    area = sites.groupby("patch")["area_ha"].sum()
    for name, values in columns.items():
        by_site = isinstance(values, dict)
        sites[name] = [values.get(s, v) for s, v in zip(sites["site"], sites[name], strict=True)] if by_site else values
    patches = pd.DataFrame({"patch": ["W", "E"], "fmu": ["west", "east"], "area_ha": area[["W", "E"]].to_numpy()})
    edges = pd.DataFrame({"patch_a": ["W"], "patch_b": ["E"]})
    yields = pd.DataFrame({"curve": "jack_pine", "age": [50, 150], "volume": [100, 200]})
    return cg.Landscape(patches, edges, sites, yields, settings=cg.Settings(**settings or {}), synthetic=True)


def cuts(*rows):
    """A schedule from (site, period) or (site, period, share, part)."""
    return pd.DataFrame([(*row, 1.0, 1)[:4] for row in rows], columns=["site", "period", "share", "part"])


def with_shapes(landscape, footprint=None, crs="EPSG:32618"):
    """The same range with a GeoPackage, and with no positions in its table."""
    gpd, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")

    sites = landscape.sites
    half = np.sqrt(sites["habitat_area_ha"] * 1e4) / 2
    boxes = shapely.box(sites["x"] - half, sites["y"] - half, sites["x"] + half, sites["y"] + half)
    shapes = gpd.GeoDataFrame(sites[["site", "patch"]], geometry=boxes, crs="EPSG:32618")
    layers = {"patches": shapes[["patch", "geometry"]].dissolve("patch").reset_index(), "sites": shapes[::-1]}
    if footprint:
        kinds, ages, buffers, marks = zip(*footprint, strict=True)
        marks = shapely.transform(shapely.from_wkt(marks), lambda km: 1000 * km + (500_000, 5_500_000))
        columns = {"kind": kinds, "age": np.array(ages, dtype=float), "buffer_m": buffers, "source": "marks.shp"}
        layers["footprint"] = gpd.GeoDataFrame(columns, geometry=marks, crs="EPSG:32618")
    package = geopackage_of({name: layer.to_crs(crs) for name, layer in layers.items()})
    return landscape.replace(sites=sites.drop(columns=["x", "y"]), geometry=Geometry({}, package))


def geopackage_of(layers):
    with tempfile.TemporaryDirectory() as folder:
        for name, layer in layers.items():
            layer.to_file(Path(folder) / "shapes.gpkg", layer=name)
        return (Path(folder) / "shapes.gpkg").read_bytes()
