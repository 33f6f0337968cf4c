"""Convert a landscape's geometry to line segments, from which the disturbed share of the range is measured."""

from __future__ import annotations

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.geopackage import layers_in_metres

#: A layer with more vertices than this is simplified. The tolerance is a fiftieth of the buffer around a cut.
MAX_VERTICES = 500_000
SIMPLIFY_TOLERANCE_M = 10.0


def range_layers(geopackage: bytes, patches: Sequence[str], sites: Sequence[str]) -> dict[str, gpd.GeoDataFrame]:
    """Return a landscape's layers in metres, with the rows of ``patches`` and ``sites`` in the order of the given ids.

    There is always a layer ``range``. If none is stored for these patches, the patches themselves are used.
    """
    layers = dict(layers_in_metres(geopackage))
    if len(layers["patches"]) != len(patches):  # the range was drawn for more patches than the tables kept
        layers.pop("range", None)
    for name, column, ids in (("patches", "patch", patches), ("sites", "site", sites)):
        layer = layers[name].drop_duplicates(column)
        rows = pd.Index(layer[column].astype(str)).get_indexer(pd.Index(ids))
        if (rows < 0).any():
            problem = f"it has no shape for the {name} {listing(np.array(ids)[rows < 0], 3)}"
            raise InputError(Fault("geometry.gpkg", problem, "Import the landscape again"))
        layers[name] = layer.iloc[rows]
    return {"range": layers["patches"]} | layers


def line_work(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Break ``shapes`` into straight segments, in order. A point becomes a segment of zero length.

    Returns three arrays with an entry for each segment: its two end points, the index of its shape, and whether it is
    part of a polygon's boundary.
    """
    if shapely.get_num_coordinates(shapes).sum() > MAX_VERTICES:
        simple = shapely.simplify(shapes, SIMPLIFY_TOLERANCE_M, preserve_topology=False)
        shapes = np.where(shapely.is_empty(simple), shapes, simple)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    parts, within = shapely.get_parts(parts, return_index=True)  # a collection may hold multipart shapes
    owner, dimension = owner[within], shapely.get_dimensions(parts)
    rings, polygon = shapely.get_rings(parts, return_index=True)
    source = np.r_[polygon, np.flatnonzero(dimension < 2)]
    points, path = shapely.get_coordinates(np.r_[rings, parts[dimension < 2]], return_index=True)
    dot = dimension[source[path]] == 0
    first = np.flatnonzero(dot | np.r_[path[1:] == path[:-1], False][: len(path)])
    first = first[np.argsort(owner[source[path[first]]], kind="stable")]
    part = source[path[first]]
    return np.stack([points[first], points[first + ~dot[first]]], axis=1), owner[part], dimension[part] == 2
