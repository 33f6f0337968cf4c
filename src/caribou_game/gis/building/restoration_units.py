"""Group the restorable disturbance into the units that are treated whole, and give each shape its cost."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import counted
from caribou_game.gis.restored import COST, UNIT, kilometres_and_hectares
from caribou_game.gis.shapes.overlay import parts_of_dimension
from caribou_game.gis.summary import Log

__all__ = ["RATE", "UNIT", "in_units"]

#: The column with the recipe's cost for each km or ha. It is not stored.
RATE = "restore_cost"


def in_units(
    rows: gpd.GeoDataFrame, patches: gpd.GeoDataFrame, outline: shapely.Geometry, log: Log
) -> gpd.GeoDataFrame:
    """The mapped disturbance with each restorable shape's unit and whole cost, in place of its cost for a km or ha.

    A shape without a unit is divided among the patches. ``outline`` is the range.
    """
    if RATE not in rows:
        return rows
    if (is_mixed := rows[RATE].notna() & (rows.geom_type == "GeometryCollection")).any():
        parts = rows[is_mixed].explode()  # lines and polygons have different measures, and points have none
        parts[RATE] = parts[RATE].where(parts.length > 0)
        rows = gpd.GeoDataFrame(pd.concat([rows[~is_mixed], parts])).sort_index(kind="stable").reset_index(drop=True)
    by_patch = rows[RATE].notna() & (rows[UNIT] == "")
    if by_patch.any():
        rows = gpd.GeoDataFrame(pd.concat([rows[~by_patch], _divided(rows[by_patch], patches, outline)]))
        rows = rows.sort_index(kind="stable").reset_index(drop=True)
    km, ha = kilometres_and_hectares(rows.geometry.to_numpy())
    cost = rows[RATE].to_numpy(float) * (km + ha)
    priced = ~np.isnan(cost)
    rows = rows.drop(columns=RATE).assign(**{UNIT: rows[UNIT].where(priced), COST: cost})
    log.assume(
        f"{km[priced].sum():,.1f} km of lines and {ha[priced].sum():,.1f} ha of polygons can be restored, in "
        f"{counted(rows[UNIT].nunique(), 'unit')}, for {cost[priced].sum():,.0f} in all."
    )
    return rows


def _divided(rows: gpd.GeoDataFrame, patches: gpd.GeoDataFrame, outline: shapely.Geometry) -> pd.DataFrame:
    """Divide shapes at the patches' borders, and name each piece's unit after its patch.

    What lies in no patch goes to the nearest one if its buffer reaches the range. The rest is not worth restoring.
    """
    zones, tree = patches.geometry.to_numpy(), patches.sindex
    reach = {metres: outline.buffer(metres) for metres in rows["buffer_m"].unique()}
    pieces = []
    for row, shape, metres in zip(rows.index, rows.geometry, rows["buffer_m"], strict=True):
        dimension, rest = shapely.get_dimensions(shape), shape
        # Each patch takes from what is left, so that a line along a border is paid for once.
        for zone in np.sort(tree.query(shape, predicate="intersects")):
            inside, rest = parts_of_dimension(np.array([rest & zones[zone], rest - zones[zone]]), dimension)
            pieces.append((row, zone, inside))
        if not rest.is_empty:
            near, far = parts_of_dimension(np.array([rest & reach[metres], rest - reach[metres]]), dimension)
            parts = [part for part in shapely.get_parts(near) if not part.is_empty]
            pieces += [(row, tree.nearest(part.point_on_surface())[1, 0], part) for part in parts]
            pieces.append((row, -1, far))
    places, zones_taken, shapes = zip(*(piece for piece in pieces if not piece[2].is_empty), strict=True)
    divided = rows.loc[list(places)].set_geometry(list(shapes), crs=rows.crs)
    patch = np.array(zones_taken)
    return divided.assign(**{UNIT: patches["patch"].to_numpy()[patch], RATE: divided[RATE].where(patch >= 0)})
