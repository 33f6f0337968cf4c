"""Public data from British Columbia, Quebec and Ontario. These skip unless CARIBOU_TEST_DATA holds it."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pytest
import shapely
from gis_fixtures import EXAMPLES, outside_data, run, unpacked
from pytest import approx

from caribou_game.gis import Recipe, import_landscape


@pytest.mark.parametrize("yields", ["curve_points_table.csv", "tsa17.yld"])
def test_british_columbia(yields):
    folder = outside_data("bc_tsa17")
    imported = import_landscape(Recipe(stands=folder / "stands.shp", yields=folder / yields, age="age2015", curve="au"))
    assert imported.landscape.area.sum() == approx(21_940, abs=1)
    assert imported.landscape.sites["area_ha"].sum() == approx(11_616, abs=1)
    assert imported.landscape.yields["curve"].nunique() == 49
    assert "288 separate parts" in str(imported.summary)


def test_quebec():
    landscape = import_landscape(Recipe.read(EXAMPLES / "gis" / "quebec.toml", data=outside_data("quebec"))).landscape
    assert landscape.sites["area_ha"].sum() == approx(32_073 * 25)
    assert landscape.area.sum() == approx(48_893 * 25)
    assert [len(landscape.graph.pieces(landscape.in_fmu(fmu))) for fmu in landscape.fmus] == [1] * 4
    assert nx.is_planar(nx.Graph(landscape.graph.edges.tolist()))


def test_ontario_roads_against_sampled_distances(tmp_path):
    folder = outside_data("ontario")
    roads = gpd.read_file(folder / "roads.shp")
    mill = shapely.get_coordinates(roads.geometry[roads.length.idxmax()])[0]
    imported = run(
        tmp_path,
        rasters={"class": folder / "landCover.tif"},
        age=100,
        curve={"value": "black_spruce"},
        roads=folder / "roads.shp",
        mills=[{"x": mill[0], "y": mill[1]}],
    )
    landscape = imported.landscape
    assert "reprojected" not in str(imported.summary)

    sites = unpacked(tmp_path, landscape.geometry.geopackage, "sites")
    bounds = sites.total_bounds
    points = shapely.points(np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (20_000, 2)))
    points = points[np.unique(sites.sindex.query(points, predicate="intersects")[0])]
    metres = roads.sindex.nearest(points, return_all=False, return_distance=True)[1]
    assert np.average(sites["intactness"], weights=sites.area) == approx((metres > 500).mean(), abs=0.01)
    assert np.average(landscape.patches["road_factor"], weights=landscape.area) == approx(
        (metres > 2000).mean(), abs=0.01
    )

    # No haul beats a straight road, and none is much slower than driving straight through the bush.
    hours = ((55 - 19 - sites["net_price"]) * 40 / 90 - 1) / 2
    km = sites.centroid.distance(shapely.Point(mill)) / 1000
    assert (hours >= km / 60 - 0.001).all() and (hours <= 1.5 * km / 20 + 0.5).all()
