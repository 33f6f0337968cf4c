"""Public data from British Columbia, Quebec and Ontario. These skip unless CARIBOU_TEST_DATA holds it."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from gis_fixtures import EXAMPLES, outside_data, run, save, unpacked
from pytest import approx

import caribou_game as cg
from caribou_game.gis import Recipe, import_landscape
from caribou_game.gis.geopackage import layers_in_metres


@pytest.mark.parametrize("yields", ["curve_points_table.csv", "tsa17.yld"])
def test_british_columbia(yields):
    folder = outside_data("bc_tsa17")
    imported = import_landscape(Recipe(stands=folder / "stands.shp", yields=folder / yields, age="age2015", curve="au"))
    assert imported.landscape.area.sum() == approx(21_940, abs=1)
    assert imported.landscape.sites["area_ha"].sum() == approx(11_616, abs=1)
    assert imported.landscape.yields["curve"].nunique() == 49
    assert "288 separate parts" in str(imported.summary)


@pytest.mark.slow
def test_quebec():
    landscape = import_landscape(Recipe.read(EXAMPLES / "gis" / "quebec.toml", data=outside_data("quebec"))).landscape
    assert landscape.sites["area_ha"].sum() == approx(32_073 * 25)
    assert landscape.area.sum() == approx(48_893 * 25)
    assert [len(landscape.graph.pieces(landscape.in_fmu(fmu))) for fmu in landscape.fmus] == [1] * 4
    assert nx.is_planar(nx.Graph(landscape.graph.edges.tolist()))
    for _, sites in landscape.sites.groupby(landscape.sites["area_ha"] > 0):
        assert sorted(1 / sites["fire_rate"].unique()) == approx([67, 94, 183, 395, 712], rel=1e-4)


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_ontario_layers_give_the_published_disturbance(tmp_path):
    folder = outside_data("ontario")
    layers = {
        "range": "projectPoly.shp",
        "roads": "roads.shp",
        "disturbances": "anthroDist.tif",
        "fires": "natDist.tif",
    }
    keys = {name: folder / file for name, file in layers.items()}
    imported = run(tmp_path, rasters={"class": folder / "landCover.tif"}, age=100, curve={"value": "jack_pine"}, **keys)
    kept = layers_in_metres(imported.landscape.geometry.geopackage)
    outline, mapped = kept["range"].geometry[0], kept["footprint"]
    zones, burnt = mapped.buffer(mapped["buffer_m"]), mapped["kind"] == "fire"
    human, fire = (zones[rows].union_all().intersection(outline) for rows in (~burnt, burnt))
    assert [human.area / outline.area, human.union(fire).area / outline.area] == approx([0.439, 0.445], abs=0.0025)
    assert fire.area / outline.area == approx(0.01733, abs=0.00002)


@pytest.mark.parametrize(("flow_tolerance", "ws3"), [(1, 259_002.8), (0.02, 226_899.3)])
def test_a_real_woodstock_model_gives_the_harvest_of_ws3(tmp_path, flow_tolerance, ws3):
    folder = outside_data("tsa24", "woodstock")
    columns = [*(f"THEME{number}" for number in range(1, 6)), "AGE", "hectares"]
    strata = pd.read_csv(folder / "tsa24_clipped.are", sep=" ", names=["keyword", *columns])
    edges = np.r_[0, strata["hectares"].cumsum() / 100]
    stands = save(tmp_path / "stands.gpkg", shapely.box(edges[:-1], 0, edges[1:], 1), **strata[columns[:-1]])
    recipe = Recipe(
        stands=stands,
        woodstock={"path": folder, "age_years": 10},
        price=1,
        regen_cost=0,
        costs={"harvest": 0, "overhead": 0, "truck_per_hour": 0},
        settings={"split_sites": True, "min_ending_age": 0, "flow_tolerance": flow_tolerance},
    )
    result = cg.solve(import_landscape(recipe).landscape, problem=7, target=0, gap=0, jobs=1)
    assert not result.patches["protected"].any()
    assert result.schedule["volume"].sum() == approx(ws3, rel=1e-4)
