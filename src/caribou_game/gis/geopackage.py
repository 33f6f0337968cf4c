"""Read and write the layers of a GeoPackage that is held in memory as bytes."""

from __future__ import annotations

import functools
import itertools
import sqlite3
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from caribou_game.errors import Fault, InputError
from caribou_game.gis.reading.vectors import gdal_path
from caribou_game.gis.shapes.projection import choose_projection, reproject
from caribou_game.gis.summary import Log

FILE = "geometry.gpkg"
#: The table in which QGIS looks for the styles of the layers.
STYLES = "layer_styles"
#: Column names that a GeoPackage, SQLite or GeoPandas keeps for itself.
_RESERVED = ("", "fid", "geom", "geometry", "rowid", "_rowid_", "oid")


def read_layers(geopackage: bytes, names: Iterable[str] | None = None) -> dict[str, gpd.GeoDataFrame]:
    """Some layers of a landscape's GeoPackage, or all of them."""
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # GDAL misses the file's suffix
            names = names or [name for name, kind in pyogrio.list_layers(geopackage) if kind is not None]
            return {name: _read_layer(geopackage, name).copy() for name in names}
    except (DataSourceError, DataLayerError):
        raise InputError(Fault(FILE, "the file is damaged", "Import the landscape again, or delete the file")) from None


@functools.lru_cache(maxsize=4)
def _read_layer(geopackage: bytes, name: str) -> gpd.GeoDataFrame:
    """The four layers of the latest landscape are kept, as the measure, the verifier and the export all read them."""
    return pyogrio.read_dataframe(geopackage, layer=name)


def layers_in_metres(geopackage: bytes) -> dict[str, gpd.GeoDataFrame]:
    """Every layer of a landscape's GeoPackage, in the CRS in which its areas and positions were measured."""
    layers = read_layers(geopackage)
    if "patches" not in layers or any(layer.crs is None for layer in layers.values()):
        raise InputError(Fault(FILE, "it lacks the patches or a CRS", "Import the landscape again"))
    frame = layers.get("range", layers["patches"])
    crs = frame.crs if "range" in layers else choose_projection(frame.crs, frame.total_bounds, FILE, Log()).working
    return {name: reproject(layer, crs, FILE) for name, layer in layers.items()}


def layer_systems(geopackage: bytes) -> dict[str, str]:
    """By layer of a GeoPackage that this module wrote, its CRS. No features are read."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return {name: pyogrio.read_info(geopackage, layer=name)["crs"] for name, _ in pyogrio.list_layers(geopackage)}


def write_layers(layers: Mapping[str, pd.DataFrame], onto: bytes | None = None) -> bytes:
    """Return the layers and plain tables as one GeoPackage, after those of the GeoPackage ``onto`` if one is given.

    It is built in a temporary file, as GDAL can append layers only to files.
    """
    spatial = {name: layer for name, layer in layers.items() if isinstance(layer, gpd.GeoDataFrame)}
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, _without_flushing():
            path = Path(folder) / "layers.gpkg"
            if onto is not None:
                path.write_bytes(onto)
            for name, layer in layers.items():
                if name not in spatial:
                    pyogrio.write_dataframe(layer, gdal_path(path), layer=name, driver="GPKG")
                    continue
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
                    table = f"rtree_{name}_geom" if name in spatial else name
                    if database.execute(f'SELECT count(*) FROM "{table}"').fetchone()[0] != len(layer):
                        raise OSError("it came out incomplete")
            return path.read_bytes()
    except (OSError, sqlite3.Error, DataSourceError, DataLayerError) as error:
        problem = f"a GeoPackage cannot be written there ({str(error).rpartition('failed: ')[2].strip()})"
        remedy = "Make room on that disk, or name another folder in the environment variable TMPDIR"
        raise InputError(Fault("The folder for temporary files", problem, remedy)) from None


@contextmanager
def _without_flushing() -> Iterator[None]:
    """Keep GDAL from waiting for the disk after each step, which a temporary file does not need."""
    option = "OGR_SQLITE_SYNCHRONOUS"
    before = pyogrio.get_gdal_config_option(option)
    pyogrio.set_gdal_config_options({option: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({option: before})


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
