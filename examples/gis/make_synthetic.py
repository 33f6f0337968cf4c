"""Write small synthetic GIS files and two recipes for them. None of the figures describes a real place.

python make_synthetic.py FOLDER
"""

import shutil
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

CRS = "EPSG:3161"
WEST, SOUTH = 500_000, 12_650_000
#: By species code: its share of stands, top volume in m3/ha and rate of growth.
SPECIES = {
    "PJ": (0.25, 190, 0.036),
    "SB": (0.45, 170, 0.029),
    "BF": (0.15, 200, 0.03),
    "PO": (0.15, 215, 0.04),
}


def placed(shapes, **columns):
    """A layer from shapes in kilometres east and north of the map's corner."""
    metres = shapely.transform(shapes, lambda km: km * 1000 + (WEST, SOUTH))
    return gpd.GeoDataFrame(columns, geometry=metres, crs=CRS)


def stands(count=900):
    rng = np.random.default_rng(1)
    outline = shapely.MultiPoint([(6, 7), (13, 10), (24, 9), (20, 6)]).buffer(6).convex_hull
    seeds = rng.uniform((0, 0), (30, 16), (count, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.MultiPoint(seeds), ordered=True))
    x, y = seeds.T
    lake = np.hypot((x - 9) / 1.6, y - 9) < 1.4
    age = np.clip(45 + 6 * y + 25 * np.sin(x / 2.5) + rng.normal(0, 15, count), 5, 190).round()
    species = rng.choice(list(SPECIES), count, p=[share for share, _, _ in SPECIES.values()])
    layer = placed(
        shapely.intersection(cells, outline),
        TYPE=np.where(lake, "WAT", "FOR"),
        SPECIES=np.where(lake, None, species),
        ORIGIN=np.where(lake, 0, 2025 - age).astype(int),
        THLB=((rng.random(count) < 0.85) & ~lake).astype(int),
    )
    return layer[~layer.is_empty]


def seismic_lines():
    """Two surveys of straight lines that cross in the middle of the range. Those on wet ground cost more to restore."""
    north_south = [shapely.LineString([(x, 1), (x + 1.5, 15)]) for x in np.arange(10, 21, 1.7)]
    west_east = [shapely.LineString([(3, y), (27, y - 1)]) for y in (8.5, 11, 13.5)]
    lines = north_south + west_east
    return placed(lines, GROUND=np.where(np.arange(len(lines)) % 3 == 1, "wet", "dry"))


def main(folder):
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        sys.exit(f"{folder} is in use. Choose a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    stands().to_file(folder / "stands.shp")

    border = [(13, -1), (15.5, 6), (14, 11), (16, 17)]
    units = [shapely.Polygon([*border, (side, 17), (side, -1)]) for side in (-1, 31)]
    placed(units, NAME=["west", "east"]).to_crs("EPSG:4326").to_file(folder / "units.geojson")

    roads = [
        [(-5, -1), (35, -1)],
        [(7, -1), (6, 3), (4, 7)],
        [(23, -1), (22, 4), (26, 8)],
        [(6, 3), (11, 5)],
        [(22, 4), (19, 9)],
    ]
    classes = ["highway", "primary", "primary", "winter", "winter"]
    lines = placed([shapely.LineString(road) for road in roads], CLASS=classes)
    lines.to_file(folder / "features.gpkg", layer="roads")
    placed([shapely.box(17, 12, 22, 16)]).to_file(folder / "features.gpkg", layer="parks")
    placed([shapely.box(9, 3, 11, 4.5)], YEAR=[2012]).to_file(folder / "features.gpkg", layer="cutblocks")
    placed([shapely.Point(26, 12).buffer(1.5)], YEAR=[2003]).to_file(folder / "features.gpkg", layer="burns")
    seismic_lines().to_file(folder / "features.gpkg", layer="seismic")

    ages = np.arange(0, 210, 10)
    volumes = {code: top * (1 - np.exp(-rate * ages)) ** 3 for code, (_, top, rate) in SPECIES.items()}
    table = pd.DataFrame(volumes, index=[f"X{age}" for age in ages]).T.round(1)
    table.to_csv(folder / "yields.csv", index_label="SPECIES")
    shutil.copy(Path(__file__).with_name("synthetic.toml"), folder / "recipe.toml")
    shutil.copy(Path(__file__).with_name("seismic.toml"), folder)
    print(f"Wrote synthetic GIS files, recipe.toml and seismic.toml to {folder}")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
