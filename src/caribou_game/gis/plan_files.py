"""Read the polygons, cells or attributes of a plan that was drawn in a GIS, with the import's readers."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from caribou_game.errors import Fault, InputError, counted
from caribou_game.gis.reading.grids import open_raster
from caribou_game.gis.reading.layers import POLYGONS, read_shapes
from caribou_game.gis.reading.rasters import read_rasters
from caribou_game.gis.reading.vectors import list_tables, read_vector
from caribou_game.gis.recipe.spec import Layer, Raster
from caribou_game.gis.shapes.overlay import parts_of_dimension
from caribou_game.gis.shapes.projection import check_coordinates, choose_projection
from caribou_game.gis.summary import Log, in_hectares

#: The advice of the import's readers that a plan cannot follow, as it has no recipe, and the advice that replaces it.
_ADVICE = {
    r".*(--crs|true crs).*": "Save the file again from a GIS with its true coordinate system, which a Shapefile keeps"
    " in a .prj file beside it",
    r".*--layer .*": "Save the polygons of the plan as a file of their own",
    r"name it in a map or a 'where' of the recipe": "list it among the values that --where gives",
}


@contextmanager
def remedies_for_a_plan(log: Log) -> Iterator[None]:
    """Reword the errors and warnings of the import's readers that name an option which only the import has."""

    def reworded(text: str) -> str:
        for advice, instead in _ADVICE.items():
            text = re.sub(advice, instead, text)
        return text

    try:
        yield
    except InputError as error:
        raise InputError(replace(fault, remedy=reworded(fault.remedy)) for fault in error.faults) from None
    log.warnings[:] = map(reworded, log.warnings)


def describe_shapes(shapes: gpd.GeoDataFrame, rows: np.ndarray) -> str:
    """Count some polygons and add up their areas, for a message. The regions of a raster are only measured."""
    polygons = counted(int(rows.sum()), "polygon")
    if shapes.crs is not None and np.isfinite(shapes.total_bounds).all():
        with suppress(InputError):  # a landscape without shapes takes coordinates whatever their CRS
            working = choose_projection(shapes.crs, shapes.total_bounds, "plan", Log()).working
            area = in_hectares(shapes.geometry[rows].to_crs(working).area.sum())
            return area if shapes.attrs.get("raster") else f"{polygons} ({area})"
    return polygons


def layer_kinds(path: Path) -> dict[str, str | None]:
    """The kind of geometry of each layer in a file, with None for a plain table. Empty if it is no GIS data."""
    try:
        tables = list_tables(path)
    except (DataSourceError, DataLayerError):
        return {}
    names = [table.name for table in tables]
    return {t.name if names.count(t.name) == 1 else f"{t.member}/{t.name}": t.kind for t in tables}


def polygon_layers(path: Path) -> list[str]:
    """The names of the layers that hold polygons. Each folder of a KML file is a layer."""
    kinds = {name: kind for name, kind in layer_kinds(path).items() if kind is not None}

    def holds_polygons(name: str) -> bool:
        if not kinds[name].startswith(("Unknown", "GeometryCollection")):
            return "Polygon" in kinds[name]
        shapes = gpd.GeoDataFrame(read_vector(path, name, "", path.name, Log()))
        return not shapely.is_empty(_polygons_of(shapes)).all()

    return [name for name in kinds if holds_polygons(name)]


def read_layer(path: Path, name: str | None, log: Log) -> gpd.GeoDataFrame:
    """The valid polygons of one layer."""
    return read_shapes(Layer(path, layer=name), POLYGONS, log)


def read_attributes(path: Path, name: str | None, log: Log) -> pd.DataFrame:
    """A table without shapes, such as a .dbf file. The index counts rows from 1."""
    table = read_vector(path, name, None, path.name, log)
    return table.set_axis(table.index + 1)


def band_count(path: Path) -> int:
    """How many bands a raster has."""
    with open_raster(Raster(path)) as dataset:
        return int(dataset.count)


def read_band(path: Path, band: int, known_codes: Collection[str], log: Log) -> gpd.GeoDataFrame:
    """One band of a raster as polygons, with the column ``value``. ``known_codes`` are the values the user named."""
    shapes = read_rasters({"value": Raster(path, band=band)}, None, log, known_codes)
    check_coordinates(shapes.crs, shapes.total_bounds, path.name)
    regions = valid_polygons(shapes.set_axis(shapes.index + 1))
    regions.attrs["raster"] = True
    return regions


def joined(layers: list[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    """Several layers as one, in the CRS of the first."""
    if len(layers) == 1:
        return layers[0]
    shapes = gpd.GeoDataFrame(pd.concat([layer.to_crs(layers[0].crs) for layer in layers], ignore_index=True))
    return shapes.set_axis(shapes.index + 1)


def valid_polygons(given: gpd.GeoDataFrame | gpd.GeoSeries) -> gpd.GeoDataFrame:
    """Shapes in memory, repaired and reduced to their polygons."""
    frame = gpd.GeoDataFrame(geometry=given) if isinstance(given, gpd.GeoSeries) else given
    shapes = _polygons_of(frame)
    if len(shapes) and shapely.is_empty(shapes).all():
        raise InputError(Fault("plan", "it holds no polygons", "Give the protected land as polygons"))
    return frame.set_geometry(shapes, crs=frame.crs)


def _polygons_of(frame: gpd.GeoDataFrame) -> np.ndarray:
    return parts_of_dimension(shapely.make_valid(frame.geometry.fillna(shapely.Polygon()).to_numpy()), POLYGONS)
