"""The condition of public data from Quebec and Ontario. These skip unless CARIBOU_TEST_DATA holds it."""

import numpy as np
import pandas as pd
import pytest
import shapely
from gis_fixtures import EXAMPLES, outside_data, run, unpacked
from gridded_range import cuts
from pytest import approx

from caribou_game.gis import Recipe, import_landscape
from caribou_game.results.condition import assess


@pytest.mark.slow
def test_quebec_agrees_with_buffers_drawn_by_shapely(tmp_path):
    landscape = import_landscape(Recipe.read(EXAMPLES / "gis" / "quebec.toml", data=outside_data("quebec"))).landscape
    sites = landscape.sites
    west = sites["site"][(sites["area_ha"] > 0) & (sites["x"] < sites["x"].quantile(0.3))]
    schedule = pd.DataFrame({"site": west, "period": np.random.default_rng(0).integers(1, 11, len(west))})
    shapes = unpacked(tmp_path, landscape.geometry.geopackage, "sites").set_index("site").geometry
    outline = unpacked(tmp_path, landscape.geometry.geopackage, "patches").union_all()
    by_shapes = assess(landscape, schedule).table["undisturbed"]
    by_positions = assess(landscape.replace(geometry=None), schedule).table["undisturbed"]
    for t in (0, 2, 6):
        recent = shapes[schedule["site"][schedule["period"].between(t - 2, t + 1)]].to_numpy()
        young = shapes[sites["site"][sites["age"] + 10 * t < 40]].to_numpy()
        disturbed = shapely.union_all([*shapely.buffer(recent, 500), *young]).intersection(outline)
        burnt = 0.0
        for rate, zone in sites.groupby("fire_rate"):
            outside = shapely.union_all(shapes[zone["site"]].to_numpy()).difference(disturbed)
            burnt += outside.area * (1 - (1 - rate) ** min(10 * t, 40))
        assert by_shapes[t] == approx(1 - (disturbed.area + burnt) / outline.area, abs=0.001)
        assert by_positions[t] == approx(by_shapes[t], abs=0.005)
    no_harvest = assess(landscape, cuts()).table["undisturbed"]
    assert no_harvest[4:].tolist() == approx([0.689] * 6, abs=0.001)


@pytest.mark.slow
def test_ontario_has_the_disturbance_that_vector_buffers_give(tmp_path):
    folder = outside_data("ontario")
    keys = {"rasters": {"class": folder / "landCover.tif"}, "age": 100, "curve": {"value": "black_spruce"}}
    keys |= {"range": folder / "projectPoly.shp", "fires": folder / "natDist.tif"}
    landscape = run(tmp_path, **keys, roads=folder / "roads.shp", disturbances=folder / "anthroDist.tif").landscape
    first = assess(landscape, cuts()).table.iloc[0]
    assert (first["human"], 1 - first["undisturbed"]) == approx((0.439, 0.445), abs=0.003)
    assert first["human"] == approx(0.44085, abs=5e-4)  # by shapely, with 16 segments to a quarter circle
    assert assess(run(tmp_path, **keys).landscape, cuts()).table["fire"][0] == approx(0.01733, abs=2e-4)
