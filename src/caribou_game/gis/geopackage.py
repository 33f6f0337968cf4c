"""Read and write the layers of a GeoPackage that is held in memory as bytes."""

from __future__ import annotations

import itertools
import sqlite3
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from caribou_game.errors import Fault, InputError
from caribou_game.gis.reading.vectors import gdal_path
from caribou_game.gis.shapes.projection import choose_projection, reproject
from caribou_game.gis.summary import Log

FILE = "geometry.gpkg"
#: Column names that a GeoPackage, SQLite or GeoPandas keeps for itself.
_RESERVED = ("", "fid", "geom", "geometry", "rowid", "_rowid_", "oid")


def read_layers(geopackage: bytes, names: Iterable[str] | None = None) -> dict[str, gpd.GeoDataFrame]:
    """Some layers of a landscape's GeoPackage, or all of them."""
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # GDAL misses the file's suffix
            names = names or [name for name, kind in pyogrio.list_layers(geopackage) if kind is not None]
            return {name: pyogrio.read_dataframe(geopackage, layer=name) for name in names}
    except (DataSourceError, DataLayerError):
        raise InputError(Fault(FILE, "the file is damaged", "Import the landscape again, or delete the file")) from None


def layers_in_metres(geopackage: bytes) -> dict[str, gpd.GeoDataFrame]:
    """Every layer of a landscape's GeoPackage, in the CRS in which its areas and positions were measured."""
    layers = read_layers(geopackage)
    if "patches" not in layers or any(layer.crs is None for layer in layers.values()):
        raise InputError(Fault(FILE, "it lacks the patches or a CRS", "Import the landscape again"))
    frame = layers.get("range", layers["patches"])
    crs = frame.crs if "range" in layers else choose_projection(frame.crs, frame.total_bounds, FILE, Log()).working
    return {name: reproject(layer, crs, FILE) for name, layer in layers.items()}


def write_layers(layers: Mapping[str, gpd.GeoDataFrame]) -> bytes:
    """Return the layers as one GeoPackage. It is built in a temporary file, as GDAL can append layers only to files."""
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder) / "layers.gpkg"
            for name, layer in layers.items():
                polygons = layer.geom_type.isin(["Polygon", "MultiPolygon"]).all()
                pyogrio.write_dataframe(
                    layer,
                    gdal_path(path),
                    layer=name,
                    driver="GPKG",
                    geometry_type="MultiPolygon" if polygons else "Unknown",
                    promote_to_multi=True,
                    dataset_options={"VERSION": "1.2"},  # opens without a warning in older QGIS and ArcGIS
                )
            # On a full disk GDAL can lose the last rows or their spatial index without an error.
            with closing(sqlite3.connect(path)) as database:
                for name, layer in layers.items():
                    if database.execute(f'SELECT count(*) FROM "rtree_{name}_geom"').fetchone()[0] != len(layer):
                        raise OSError("it came out incomplete")
            return path.read_bytes()
    except (OSError, sqlite3.Error, DataSourceError, DataLayerError) as error:
        problem = f"a GeoPackage cannot be written there ({str(error).rpartition('failed: ')[2].strip()})"
        remedy = "Make room on that disk, or name another folder in the environment variable TMPDIR"
        raise InputError(Fault("The folder for temporary files", problem, remedy)) from None


def storable_names(names: Iterable[object], taken: Iterable[str] = ()) -> list[str]:
    """Make column names unique, ignoring case, among themselves, ``taken`` and the names that GeoPackage reserves.

    A name that clashes gets a numeric suffix. Lower-case names, such as the result's own columns, have priority.
    """
    wanted = ["".join(filter(str.isprintable, str(name))).strip() for name in names]
    used = {name.casefold() for name in (*_RESERVED, *taken)}
    for at in sorted(range(len(wanted)), key=lambda at: not wanted[at].islower()):
        tries = itertools.chain([wanted[at]], (f"{wanted[at]}_{number}" for number in itertools.count(1)))
        wanted[at] = next(name for name in tries if name.casefold() not in used)
        used.add(wanted[at].casefold())
    return wanted
