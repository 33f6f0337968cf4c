"""Build the geometry that is stored with a landscape, and export a plan as a GeoPackage."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from caribou_game.errors import CaribouError, Fault, InputError, listing
from caribou_game.gis.geopackage import FILE, layer_systems, read_layers, storable_names, write_layers
from caribou_game.gis.plan_layers.polygons import repaired
from caribou_game.landscape.landscape import Geometry

__all__ = ["result_geopackage"]

#: Outlines for maps are simplified with a tolerance of this share of a typical patch's width.
SIMPLIFY_SHARE = 0.01
#: A straight edge bends in another CRS. One of at most so many metres bends by a few centimetres.
_LONGEST_EDGE_M = 1000.0


def landscape_geometry(
    patches: gpd.GeoDataFrame, sites: gpd.GeoDataFrame, others: dict[str, gpd.GeoDataFrame], crs: CRS
) -> Geometry:
    """Return simplified patch outlines in the working CRS, for maps, and a GeoPackage of the exact shapes.

    In the GeoPackage, patches and sites are in the user's ``crs``. The ``others`` stay in the working CRS, which is how
    a later reader learns it.
    """
    detail = SIMPLIFY_SHARE * float(np.sqrt(patches.area.median()))
    outlines = {}
    for patch, shape in zip(patches["patch"], patches.geometry, strict=True):
        parts = shapely.get_parts(shapely.orient_polygons(shapely.simplify(shape, detail)))
        outlines[patch] = [shapely.get_coordinates(ring).round(1).tolist() for ring in shapely.get_rings(parts)]
    return Geometry(outlines, write_layers({"patches": patches.to_crs(crs), "sites": sites.to_crs(crs)} | others))


def result_geopackage(geopackage: bytes, patches: pd.DataFrame, schedule: pd.DataFrame) -> bytes:
    """A plan as a GeoPackage, from its landscape's GeoPackage and in the same CRS.

    The layer ``patches`` gains the columns of ``patches``. The layer ``sites`` gains its patch's
    ``protected`` and a summary of its cuts. Any failure is raised as a ``CaribouError``,
    so that the caller can still save the rest of the result.
    """
    try:
        shapes, sites = read_layers(geopackage, ("patches", "sites")).values()
        patches, schedule = patches.astype({"patch": str}), schedule.astype({"site": str})
        _check_ids("patches", patches["patch"], shapes["patch"])
        sites = sites[sites["patch"].isin(patches["patch"])]
        _check_ids("sites", schedule["site"], sites["site"])
        results = patches.set_index("patch")
        if "protected" in results:
            sites = sites.assign(protected=sites["patch"].map(results["protected"]))
        shapes = shapes.drop(columns=[name for name in results if name != "geometry"], errors="ignore")
        results = results.set_axis(storable_names(results.columns, shapes.columns), axis=1)
        shapes = shapes.join(results, on="patch", how="inner")
        return write_layers({"patches": shapes, "sites": sites.assign(**_harvest_columns(schedule, sites["site"]))})
    except CaribouError:
        raise
    except Exception as error:
        problem = f"the plan cannot be joined to its shapes ({type(error).__name__}: {error})"
        raise InputError(Fault(FILE, problem, "Import the landscape again, or join patches.csv in your GIS")) from error


def with_layers(geopackage: bytes, layers: dict[str, gpd.GeoDataFrame]) -> bytes:
    """A plan's GeoPackage with further ``layers``, which are moved from the working CRS to that of its patches."""
    crs = CRS(layer_systems(geopackage)["patches"])

    def moved(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        if layer.empty or layer.crs == crs:
            return layer.set_crs(crs, allow_override=True)
        shapes = layer.segmentize(_LONGEST_EDGE_M).to_crs(crs).to_numpy()
        return layer.set_geometry(gpd.GeoSeries(repaired(shapes), layer.index, crs))

    return write_layers({name: moved(layer) for name, layer in layers.items()}, onto=geopackage)


def _check_ids(kind: str, planned: pd.Series, drawn: pd.Series) -> None:
    if len(unknown := planned[~planned.isin(drawn)].unique()):
        problem = f"it has no shapes for the {kind} {listing(unknown, 4)}, so it belongs to other tables"
        raise InputError(Fault(FILE, problem, "Import the landscape again"))


def _harvest_columns(schedule: pd.DataFrame, sites: pd.Series) -> dict[str, pd.Series]:
    """Summarise each site's harvests as attribute columns. Parts of a site cut in the same period count as one cut."""
    whole = {name: 1 for name in ("share", "part") if name not in schedule}
    rows = schedule.assign(**whole)
    by_period = rows.groupby(["site", "period", "year"], as_index=False)[["share", "volume", "revenue"]].sum()
    cuts, parts = by_period.groupby("site"), rows.drop_duplicates(["site", "part"]).groupby("site")

    def by_site(values: pd.Series) -> pd.Series:
        return values.reindex(sites).set_axis(sites.index)

    def listed(name: str) -> pd.Series:
        texts = by_period[name].map("{:.4g}".format).astype(object).groupby(by_period["site"]).agg(", ".join)
        return by_site(texts).fillna("")

    return {
        "cuts": by_site(cuts.size()).fillna(0).astype(int),
        "first_cut_year": by_site(cuts["year"].min()).astype(float),
        "cut_years": listed("year"),
        "cut_periods": listed("period"),
        "cut_shares": listed("share"),
        "share": by_site(parts["share"].sum()).astype(float).fillna(0).round(9),
        "parts": by_site(parts.size()).fillna(0).astype(int),
        **{name: by_site(cuts[name].sum()).astype(float).fillna(0) for name in ("volume", "revenue")},
    }
