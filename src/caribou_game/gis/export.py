"""Shapes for GIS and for maps: of a landscape, and of a plan on it."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from caribou_game.errors import Fault, InputError
from caribou_game.landscape.landscape import Geometry

__all__ = ["result_geopackage"]

#: Outlines for maps keep detail down to this share of a patch's width.
DETAIL = 0.01


def landscape_geometry(patches: gpd.GeoDataFrame, sites: gpd.GeoDataFrame, crs: CRS) -> Geometry:
    """Light outlines in the working CRS, and a GeoPackage of the exact shapes in the user's ``crs``."""
    detail = DETAIL * float(np.sqrt(patches.area.median()))
    outlines = {}
    for patch, shape in zip(patches["patch"], patches.geometry, strict=True):
        parts = shapely.get_parts(shapely.orient_polygons(shapely.simplify(shape, detail)))
        outlines[patch] = [shapely.get_coordinates(ring).round(1).tolist() for ring in shapely.get_rings(parts)]
    return Geometry(outlines, _geopackage({"patches": patches.to_crs(crs), "sites": sites.to_crs(crs)}))


def result_geopackage(geopackage: bytes, patches: pd.DataFrame, schedule: pd.DataFrame) -> bytes:
    """A plan as a GeoPackage, from its landscape's GeoPackage and in the same CRS.

    The layer ``patches`` gains the columns of ``patches``. The layer ``sites`` gains its patch's
    ``protected``, and its own ``cuts``, ``first_cut_year``, ``cut_years``, ``cut_periods``, ``volume``
    and ``revenue``.
    """
    shapes, sites = _layers(geopackage)
    # A GeoPackage keeps these names for itself, should the user have columns called so.
    results = (
        patches.drop(columns=["fid", "geom", "geometry"], errors="ignore").astype({"patch": str}).set_index("patch")
    )
    shapes = shapes.drop(columns=results.columns, errors="ignore").join(results, on="patch", how="inner")
    sites = sites[sites["patch"].isin(results.index)]
    if "protected" in results:
        sites = sites.join(results["protected"], on="patch")

    cuts = schedule.astype({"site": str}).sort_values("period", kind="stable").groupby("site")

    def by_site(values: pd.Series) -> pd.Series:
        return values.reindex(sites["site"]).set_axis(sites.index)

    def listed(name: str) -> pd.Series:
        texts = {site: ", ".join(f"{number:g}" for number in numbers) for site, numbers in cuts[name]}
        return by_site(pd.Series(texts, dtype=object)).fillna("")

    sites = sites.assign(
        cuts=by_site(cuts.size()).fillna(0).astype(int),
        first_cut_year=by_site(cuts["year"].min()).astype(float),
        cut_years=listed("year"),
        cut_periods=listed("period"),
        **{name: by_site(cuts[name].sum()).astype(float).fillna(0) for name in ("volume", "revenue")},
    )
    return _geopackage({"patches": shapes, "sites": sites})


def _layers(geopackage: bytes) -> list[gpd.GeoDataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "layers.gpkg").write_bytes(geopackage)
        try:
            return [pyogrio.read_dataframe(path, layer=name) for name in ("patches", "sites")]
        except (DataSourceError, DataLayerError):
            remedy = "Import the landscape again, or delete the file"
            raise InputError(Fault("geometry.gpkg", "the file is damaged", remedy)) from None


def _geopackage(layers: Mapping[str, gpd.GeoDataFrame]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "layers.gpkg"
        for name, layer in layers.items():
            # Version 1.2 opens without a warning in older releases of QGIS and ArcGIS.
            options = {"dataset_options": {"VERSION": "1.2"}, "geometry_type": "MultiPolygon"}
            pyogrio.write_dataframe(layer, path, layer=name, promote_to_multi=True, **options)
        return path.read_bytes()
