"""Buffers and hauling against hand arithmetic."""

import math

import pytest
from gis_fixtures import point, raster, refusal, run, save, squares
from pytest import approx
from shapely import LineString, Point, box


def net_price(hours):
    """$55 at the mill, less $15, $4 and a 40 m3 truck at $90 an hour that waits one hour."""
    return approx(55 - 15 - 4 - 90 * (2 * hours + 1) / 40, abs=0.005)


def test_buffers_of_a_straight_road(tmp_path):
    lines = [LineString([(0.25, -9), (0.25, 9)]), LineString([(3.5, -9), (3.5, 9)])]
    roads = save(tmp_path / "roads.gpkg", lines, KIND=["paved", "winter"])
    own = save(tmp_path / "own.gpkg", [box(0, 0, 2, 1), box(2, 0, 4, 1)])
    paved = {"path": roads, "where": {"KIND": "paved"}}
    landscape = run(tmp_path, squares(4), patches=own, roads=roads, permanent_roads=paved).landscape
    assert landscape.sites["intactness"].tolist() == [0.25, 1, 1, 0]
    assert landscape.patches["road_factor"].tolist() == [0, 0.875]
    landscape = run(tmp_path, squares(4), patches=own, roads=roads, road_buffer_m=500).landscape
    assert landscape.patches["road_factor"].tolist() == [0.625, 0.5]


def test_overlapping_disturbances_count_once(tmp_path):
    wells = save(tmp_path / "wells.gpkg", [Point(0.5, 0.5)] * 2)
    cuts = raster(tmp_path / "cuts.tif", [[4.7e-13, 0, 0, 1]])
    sites = run(tmp_path, squares(4), disturbances=[wells, cuts]).landscape.sites
    assert sites["intactness"].tolist() == approx([1 - math.pi / 4, 1, 0.5, 0], abs=0.002)


@pytest.mark.parametrize(
    ("spur", "hours"),
    [
        ([(0.5, 2.5), (0.5, 10)], 2 / 20 + (7.5 + 30) / 60),  # ends on the highway
        ([(0.5, 2.5), (0.5, 12)], 2 / 20 + (7.5 + 30) / 60),  # crosses it with no shared vertex
        ([(0.5, 2.5), (0.5, 9)], 3 / 20 + (6.5 + 30) / 60),  # stops 1 km short
        ([(0.5, 2.5), (-3.5, 2.5), (-3.5, 10)], 2 / 20 + (4 + 7.5 + 34) / 60),  # goes the long way round
    ],
)
def test_hauling_follows_the_roads(tmp_path, spur, hours):
    roads = save(tmp_path / "roads.gpkg", [LineString(spur), LineString([(-9.5, 10), (40.5, 10)])])
    sites = run(tmp_path, squares(1), roads=roads, mills=[point(30.5, 10)]).landscape.sites
    assert sites["net_price"][0] == net_price(hours)


def test_each_fmu_hauls_to_its_own_mill(tmp_path):
    roads = save(tmp_path / "roads.gpkg", [LineString([(-20.5, 0.5), (10.5, 0.5)])])
    mills = [point(-20.5, 0.5) | {"fmus": "b"}, point(70.5, 0.5)]
    imported = run(tmp_path, squares(2), {"fmu": ["a", "b"]}, roads=roads, mills=mills)
    assert imported.landscape.sites["net_price"].tolist() == [net_price(70 / 60), net_price(22 / 60)]
    assert "60.0 km from the nearest road" in str(imported.summary.warnings)


def test_with_no_roads_or_no_mill_hauling_falls_back_with_a_warning(tmp_path):
    straight = run(tmp_path, squares(1), mills=[point(30.5, 40.5), point(90, 90)])
    assert straight.landscape.sites["net_price"][0] == net_price(50 / 60)
    assert "straight lines" in str(straight.summary.warnings)
    flat = run(tmp_path, squares(1))
    assert flat.landscape.sites["net_price"][0] == net_price(100 / 60)
    assert "No mill" in str(flat.summary.warnings)


def test_every_cost_is_a_setting(tmp_path):
    costs = {"harvest": 10, "overhead": 1, "truck_per_hour": 100, "load_m3": 50, "wait_hours": 2}
    landscape = run(tmp_path, squares(1), price=70, costs=costs | {"road_kmh": 80, "haul_km": 40}).landscape
    assert landscape.sites["net_price"][0] == 70 - 11 - 100 * 3 / 50


def test_wrong_mills_are_named(tmp_path):
    mills = [{"x": -87, "y": 50.5, "fmus": ["a"]}, point(0, 0) | {"fmus": ["c"]}]
    message = refusal(tmp_path, squares(2), {"fmu": ["a", "b"]}, mills=mills)
    for words in ("mills[1]: the mill lies 5,6", "mills[2]: there is no FMU 'c'", "no mill serves b"):
        assert words in message
