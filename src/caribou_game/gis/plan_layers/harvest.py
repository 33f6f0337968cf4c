"""Draw a schedule's cuts on the sites' shapes, and merge the cuts of a year that touch into blocks."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from caribou_game.gis.plan_layers.polygons import merged
from caribou_game.gis.shapes.overlay import groups
from caribou_game.landscape.landscape import Landscape

#: Cuts touch if they come within so many metres. A change of CRS can open a hairline gap between neighbours.
TOUCHING_M = 0.5
_TOTALS = ["area_ha", "volume", "revenue"]


def cuts_layer(landscape: Landscape, schedule: pd.DataFrame, shapes: gpd.GeoSeries) -> gpd.GeoDataFrame:
    """A feature for each site and year in which it is cut. ``shapes`` holds the sites' shapes by id, in metres.

    The parts of a split site that are cut in the same year make one feature, which has the shape of the whole site.
    """
    figures = {"year": float, "period": int, "share": float, "volume": float, "revenue": float}
    rows = schedule.astype(figures).groupby(["year", "period", "site"], as_index=False, sort=False)
    cuts = rows[["share", "volume", "revenue"]].sum().sort_values("year", kind="stable", ignore_index=True)
    site = pd.Index(landscape.sites["site"]).get_indexer(cuts["site"])
    patches = landscape.patches.iloc[landscape.site_patch[site]]
    share = cuts["share"].round(9)
    cuts = cuts.assign(
        fmu=patches["fmu"].to_numpy(),
        patch=patches["patch"].to_numpy(),
        share=share,
        area_ha=share * landscape.sites["area_ha"].to_numpy(float)[site],
    )
    columns = ["year", "period", "site", "patch", "fmu", "share", *_TOTALS]
    return gpd.GeoDataFrame(cuts[columns], geometry=shapes.loc[cuts["site"]].to_numpy(), crs=shapes.crs)


def blocks_layer(cuts: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A feature for each connected set of one year's ``cuts``. Cuts that meet only at a corner are connected too.

    A site in several pieces may lie in several blocks, which then share its figures by area.
    """
    pieces, cut = shapely.get_parts(cuts.geometry.to_numpy(), return_index=True)
    area = shapely.area(pieces)
    pieces, cut, area = pieces[area > 0], cut[area > 0], area[area > 0]
    rows = pd.DataFrame(cuts.drop(columns="geometry")).iloc[cut].reset_index(drop=True)
    rows[_TOTALS] = rows[_TOTALS].mul(area / np.bincount(cut, area)[cut], axis=0)
    block = np.zeros(len(pieces), dtype=int)
    outlines: list[shapely.Geometry] = []
    for members in groups(rows["period"].to_numpy()):
        shapes, block_of_piece = _connected(pieces[members])
        block[members] = len(outlines) + block_of_piece
        outlines += list(shapes)
    by_block = rows.groupby(block)
    table = by_block[["year", "period"]].first()
    fmus = rows["fmu"].to_numpy()
    table = table.assign(
        block=np.arange(len(table)) + 1,
        fmu=np.array([", ".join(sorted(set(fmus[members]))) for members in groups(block)], dtype=object),
        sites=by_block["site"].nunique(),
        **by_block[_TOTALS].sum(),
    )
    return gpd.GeoDataFrame(table, geometry=[outlines[number] for number in table.index], crs=cuts.crs)


def _connected(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shapes of the connected components of some polygons, and by polygon the number of its component."""
    parts = shapely.get_parts(merged(pieces))
    tree = shapely.STRtree(parts)
    one, other = tree.query(parts, "dwithin", TOUCHING_M)
    touches = coo_array((np.ones(len(one)), (one, other)), shape=(len(parts), len(parts)))
    component = connected_components(touches, directed=False)[1]
    order = np.argsort(component, kind="stable")

    points, home = shapely.point_on_surface(pieces), np.full(len(pieces), -1)
    part, inside = shapely.STRtree(points).query(parts, "intersects")
    home[inside] = part
    home[home < 0] = tree.nearest(points[home < 0])  # rounding can leave a sliver outside the union
    return shapely.multipolygons(parts[order], indices=component[order]), component[home]
