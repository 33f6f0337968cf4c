"""Disturbed shares against hand arithmetic, on a range of 10 by 10 km. One km2 is a share of 0.01."""

import dataclasses
import gc
import sys
from math import pi

import numpy as np
import pandas as pd
import pytest
from gridded_range import cuts, geopackage_of, gridded_range, with_shapes

import caribou_game as cg
from caribou_game.footprint import layout
from caribou_game.landscape.landscape import Geometry
from caribou_game.results.condition import assess

#: A square km with 500 m around it: itself, four strips and four quarter discs.
ONE = 1 + 4 * 0.5 + pi * 0.25


@pytest.fixture(params=["positions", "shapes"])
def km2(request):
    """Gives the km2 of human disturbance and of fire by period."""

    def measure(schedule, **keywords):
        landscape = gridded_range(**keywords)
        condition = assess(with_shapes(landscape) if request.param == "shapes" else landscape, schedule)
        assert condition.notes["basis"] == request.param
        table = condition.table
        assert table["undisturbed"].to_numpy() == pytest.approx(1 - table["human"] - table["fire"])
        return 100 * table["human"].to_numpy(), 100 * table["fire"].to_numpy()

    return measure


def close(expected):
    return pytest.approx(expected, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("sites", "area"),
    [
        (["2,2"], ONE),
        (["2,2", "7,7"], 2 * ONE),
        (["4,4", "5,4"], 2 + 6 * 0.5 + pi * 0.25),  # side by side, across the FMUs' border
        (["2,2", "3,3"], 2 * ONE - 2 * 0.25 - 2 * pi * 0.25 / 4),  # corner to corner: two squares, two quarter discs
        (["0,4"], 1 + 3 * 0.5 + pi * 0.25 / 2),  # at the edge
        (["9,9"], 1 + 2 * 0.5 + pi * 0.25 / 4),  # in a corner
        ([f"{c},{r}" for c in range(10) for r in range(10)], 100),
    ],
)
def test_buffers_count_once_and_stop_at_the_edge(km2, sites, area):
    human, fire = km2(cuts(*((site, 1) for site in sites)))
    assert human[0] == close(area)
    assert not fire.any()


def test_a_cut_recovers_at_exactly_forty_years(km2):
    assert km2(cuts(("2,2", 2)))[0] == close([0, ONE, ONE, ONE, ONE, 0, 0, 0, 0, 0])
    assert km2(cuts(("2,2", 1), ("2,2", 8)), settings={"recovery_years": 20.5})[0] == close(
        [ONE, ONE, ONE, 0, 0, 0, 0, ONE, ONE, ONE]
    )


def test_past_cuts_and_fires_recover_at_exactly_forty_years(km2):
    ages, origins = {"2,2": 20, "7,7": 30, "7,2": 39, "2,7": 40}, {"2,2": "cut", "7,7": "fire", "2,7": "cut"}
    human, fire = km2(cuts(), age=ages, origin=origins)
    assert human[:3] == close([ONE, ONE, 0])
    assert fire[:3] == close([2, 0, 0])


def test_fire_under_a_buffer_counts_as_human(km2):
    human, fire = km2(cuts(("2,2", 2)), age={"3,2": 5, "1,1": 5}, origin="fire")
    assert human[:2] == close([0, ONE])
    assert fire[:5] == close([2, *[2 - 0.5 - pi * 0.25 / 4] * 3, 0])


def test_future_fire_is_expected_on_the_land_that_is_left(km2):
    _, fire = km2(cuts(("2,2", 3)), fire_rate=0.01, age={"7,7": 15}, origin="fire")
    burnt = 1 - 0.99 ** np.array([0, 10, 20, 30, 40, 40, 40])
    left = np.array([99, 99, 99 - ONE, 100 - ONE, 100 - ONE, 100 - ONE, 100])
    assert fire[:7] == close(burnt * left + [1, 1, 1, 0, 0, 0, 0])


def test_the_parts_of_a_split_site_add_up_while_they_last(km2):
    human, _ = km2(cuts(("2,2", 1, 0.25, 1), ("2,2", 3, 0.39, 2), ("2,2", 4, 0.25, 1)))
    sides = np.array([0.5, 0.5, 0.8, 0.8, 0.8, 0.8, 0.5])
    assert human[:8] == close([*(sides**2 + 2 * sides + pi * 0.25), 0])


def test_a_buffer_reaches_into_the_next_patch():
    by_patch = assess(gridded_range(), cuts(("4,4", 1))).by_patch.set_index(["patch", "year"])["human"]
    beyond = 0.5 + pi * 0.25 / 2
    assert by_patch[[("W", 0), ("E", 0), ("E", 40)]].tolist() == pytest.approx(
        [(ONE - beyond) / 50, beyond / 50, 0], abs=1e-4
    )


@pytest.mark.parametrize(("sites", "area"), [(["4,4"], ONE), (["4,4", "5,4"], 5 + pi * 0.25)])
def test_land_in_no_site_counts_and_can_be_disturbed(sites, area):
    full = gridded_range()
    sparse = full.replace(sites=full.sites[full.sites["site"].isin(["4,4", "5,4"])])
    assert 100 * assess(sparse, cuts(*((site, 1) for site in sites))).table["human"][0] == pytest.approx(area, rel=2e-3)


def test_only_the_harvestable_part_of_a_site_is_cut():
    landscape = gridded_range(habitat_area_ha=100.0, area_ha=25.0)
    assert 100 * assess(landscape, cuts(("2,2", 1))).table["human"][0] == close(0.25 + 1 + pi * 0.25)


def test_without_positions_the_share_is_unbuffered_and_an_upper_limit():
    full = gridded_range(age={"1,1": 10, "2,2": 10, "3,3": 30}, origin={"1,1": "cut"})
    condition = assess(full.replace(sites=full.sites.drop(columns=["x", "y"])), cuts(("5,5", 1), ("2,2", 2, 0.5, 1)))
    assert condition.table["human"][:4].tolist() == pytest.approx([0.02, 0.025, 0.025, 0.015])
    assert condition.table["fire"][:4].tolist() == pytest.approx([0.02, 0.005, 0.005, 0])
    assert condition.notes["basis"] == "unbuffered"
    assert any("upper limit" in note for note in condition.notes["notes"])
    assert any("no recorded origin (2.0% of the range)" in note for note in condition.notes["notes"])


@pytest.mark.parametrize("unknown", [np.nan, -3.4e38])
def test_a_site_without_a_position_counts_unbuffered_and_is_named(unknown):
    condition = assess(gridded_range(x={"0,0": unknown}, y={"0,0": unknown}), cuts(("0,0", 1), ("5,5", 1)))
    assert 100 * condition.table["human"][0] == close(1 + ONE)
    assert any("no position for 1 site of 100 ha (0,0)" in note for note in condition.notes["notes"])


@pytest.mark.parametrize("scale", [1e-5, 1e-3, 0])
def test_positions_that_are_not_metres_are_not_used(scale):
    full = gridded_range()
    heaped = full.replace(sites=full.sites.assign(x=full.sites["x"] * scale, y=full.sites["y"] * scale))
    condition = assess(heaped, cuts(("2,2", 1)))
    assert condition.notes["basis"] == "unbuffered"
    assert condition.table["human"][0] == pytest.approx(0.01)


@pytest.mark.parametrize("factor", [1e-9, 1e-3, 1e3, 1e9])
def test_any_scale_of_area_gives_shares_no_better_than_unbuffered(factor):
    full = gridded_range()
    sites = full.sites.assign(area_ha=100 * factor, habitat_area_ha=100 * factor)
    scaled = full.replace(sites=sites, patches=full.patches.assign(area_ha=5000 * factor))
    assert 0.01 - 1e-9 <= assess(scaled, cuts(("2,2", 1))).table["human"][0] <= 0.05


def test_mapped_disturbance_is_buffered_dated_and_clipped():
    mapped = [
        ("permanent", None, 500.0, "LINESTRING (-5 5, 4 5, 15 5)"),
        ("permanent", None, 500.0, "MULTIPOINT (2 2, 2 -0.6)"),
        ("permanent", None, 0.0, "POLYGON ((6 1, 9 1, 9 4, 6 4, 6 1), (7 2, 8 2, 8 3, 7 3, 7 2))"),
        ("cut", 30, 500.0, "POLYGON ((7 7, 8 7, 8 8, 7 8, 7 7))"),
        ("fire", 20, 0.0, "POLYGON ((1 5, 3 5, 3 8, 1 8, 1 5))"),
    ]
    condition = assess(with_shapes(gridded_range(age={"1,6": 0, "4,8": 0}), mapped), cuts())
    permanent = 10 + pi * 0.25 + 8
    assert 100 * condition.table["human"][[0, 1, 9]].to_numpy() == close([permanent + ONE, permanent, permanent])
    assert 100 * condition.table["fire"][:5].to_numpy() == close([6, 6, 2, 2, 0])
    assert condition.notes["footprint"]


def test_shapes_in_degrees_are_measured_in_metres():
    table = assess(with_shapes(gridded_range(), crs="EPSG:4326"), cuts(("2,2", 1))).table
    assert 100 * table["human"][0] == close(ONE)


def test_without_the_gis_extra_it_falls_back_on_positions_and_says_so(monkeypatch):
    full = gridded_range()
    shaped = with_shapes(full).replace(sites=full.sites)
    for name in [name for name in sys.modules if name.startswith("caribou_game.gis")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    condition = assess(shaped, cuts(("2,2", 1)))
    assert condition.notes["basis"] == "positions"
    assert any("gis extra" in note for note in condition.notes["notes"])


def test_outlines_give_the_edge_where_sites_do_not_fill_the_range():
    full = gridded_range()
    rings = {
        patch: [[[x + 500_000, y + 5_500_000] for x, y in ((w, 0), (w + 5e3, 0), (w + 5e3, 1e4), (w, 1e4))]]
        for patch, w in (("W", 0), ("E", 5e3))
    }
    lone = full.replace(sites=full.sites[full.sites["site"] == "9,9"], geometry=Geometry(rings))
    assert 100 * assess(lone, cuts(("9,9", 1))).table["human"][0] == close(2 + pi * 0.25 / 4)


@pytest.mark.parametrize("seed", range(3))
def test_ragged_shapes_agree_with_shapely(seed):
    gpd, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")

    rng, outline = np.random.default_rng(seed), shapely.Point(5e3, 5e3).buffer(5e3)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rng.uniform(1500, 8500, (300, 2)))))
    group = rng.permutation(np.arange(300) % 100)
    stands = np.array([shapely.union_all(cells[group == n]).intersection(outline) for n in range(100)])
    grid, burnt, cut = gridded_range(), np.arange(100) < 15, rng.choice(np.arange(15, 100), 6, replace=False)
    sites = grid.sites.drop(columns=["x", "y"]).assign(age=np.where(burnt, 5, 100), area_ha=shapely.area(stands) / 1e4)
    shapes = gpd.GeoDataFrame(sites[["site", "patch"]], geometry=stands, crs="EPSG:32618").translate(5e5, 5.5e6)
    shapes = gpd.GeoDataFrame(sites[["site", "patch"]], geometry=shapes)
    patches = shapes[["patch", "geometry"]].dissolve("patch").reset_index()
    geometry = Geometry({}, geopackage_of({"patches": patches, "sites": shapes}))
    landscape = grid.replace(sites=sites.assign(habitat_area_ha=sites["area_ha"]), geometry=geometry)
    table = assess(landscape, cuts(*((site, 1) for site in sites["site"][cut]))).table
    human = shapely.union_all(stands[cut]).buffer(500, quad_segs=64).intersection(outline)
    fire = shapely.union_all(stands[burnt]).difference(human)
    assert table.loc[0, ["human", "fire"]].tolist() == pytest.approx(
        [human.area / outline.area, fire.area / outline.area], abs=5e-4
    )


def test_a_terrain_serves_all_settings_and_is_freed_with_its_landscape():
    landscape = gridded_range()
    key, made = id(landscape.sites), layout.layout_of(landscape)
    assess(landscape, cuts(("2,2", 1)))
    assert layout.layout_of(landscape.with_settings(periods=3)) is made
    del landscape
    gc.collect()
    assert key not in layout._layouts


def test_the_verifier_recomputes_the_condition():
    landscape = gridded_range(4, settings={"periods": 2, "flow_tolerance": 1, "min_ending_age": 0})
    result = cg.solve(landscape, 1, 0.5)
    assert cg.verify(landscape, dataclasses.replace(result, condition=result.condition[::-1])) == []
    for changes, fault in (
        ({"condition": result.condition.assign(undisturbed=0.9)}, "wrong 'undisturbed'"),
        ({"condition": result.condition.assign(growth=1.0)}, "wrong 'growth'"),
        ({"condition": pd.concat([result.condition] * 2)}, "4 rows, not 2"),
        ({"disturbance": result.disturbance.assign(human=0.0)}, "wrong 'human'"),
        ({"disturbance": result.disturbance.assign(patch="W")}, "wrong 'patch'"),
        ({"disturbance": result.disturbance.drop(columns="year")}, "no column year"),
        ({"settings": result.settings.replace(min_undisturbed=0.9)}, "below the min_undisturbed of 90%"),
    ):
        assert fault in " ".join(cg.verify(landscape, dataclasses.replace(result, **changes)))


def test_shapes_that_the_scan_lines_only_touch_are_not_used():
    # The lines are 10 m apart, and one passes through the corner of this range, which is 4 m wide.
    condition = assess(with_shapes(gridded_range(size=2, side=2.0)), cuts(("0,0", 1)))
    assert condition.notes["basis"] == "unbuffered"
    assert "too small to measure" in " ".join(condition.notes["notes"])
    assert condition.table["undisturbed"][0] == pytest.approx(0.75)
