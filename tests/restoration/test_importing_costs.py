"""The recipe's restore_cost and restore_unit."""

import pytest
from gis_fixtures import refusal, run, save, squares, warnings_of
from pytest import approx
from restoration_cases import across, strip
from shapely import GeometryCollection, LineString, MultiLineString, Point, box

import caribou_game as cg
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.restoration import units_of


def costs(imported):
    units = units_of(imported.landscape)
    return dict(zip(units.names, units.cost, strict=True))


def test_lines_cost_by_the_km_and_polygons_by_the_ha_and_a_blank_stays(tmp_path):
    shapes = [across(1), box(4, 0, 4.5, 0.2), across(8), across(9)]
    columns = {"UNIT": ["line", "pad", "line", "stays"], "COST": ["$1,000.00", "7", "10", ""]}
    imported = strip(tmp_path, shapes, layer={"restore_cost": "COST"}, **columns)
    assert costs(imported) == approx({"line": 3030, "pad": 70})


def test_by_default_lines_are_divided_among_the_patches_and_paid_for_once_as_far_as_they_matter(tmp_path):
    imported = strip(tmp_path, [LineString([(-30, 0.5), (10, 0.5)]), LineString([(0, 0), (10, 0)])])
    assert set(costs(imported)) == set(imported.landscape.patch_ids)
    assert sum(costs(imported).values()) == approx(100 * (10.5 + 10))
    assert cg.restore(imported.landscape, 1e6).shares["undisturbed"].iloc[-1] == approx(1, abs=1e-4)


def test_a_road_that_trucks_use_too_is_one_road(tmp_path):
    path = save(tmp_path / "roads.gpkg", [across(2), across(7)], KIND=["old", "main"])
    old = {"path": path, "where": {"KIND": "old"}, "restore_cost": 100, "restore_unit": "KIND"}
    imported = run(tmp_path, squares(10), roads=path, permanent_roads=old, disturbances=old)
    restoration = cg.restore(imported.landscape, 1000)
    assert restoration.cost == approx(300)
    assert restoration.shares["undisturbed"].iloc[[0, -1]].tolist() == approx([0.8, 0.9], abs=1e-3)


def test_points_and_what_is_not_yet_built_are_not_restored_for_free(tmp_path):
    columns = {"UNIT": [*"ABCD"], "BUILT": [None, 20, None, None], "COST": [5, 5, 5, 0]}
    layer = {"from_year": "BUILT", "restore_cost": "COST"}
    imported = strip(tmp_path, [Point(1, 0.5), across(4), across(6), across(8)], layer=layer, **columns)
    assert costs(imported) == approx({"C": 15, "D": 0})
    for words in ("a point has no length", "only what is there when the plan starts", "costs nothing"):
        assert words in warnings_of(imported)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"restore_cost": "COST"}, r"lines.gpkg, row 2: restore_cost is '-5'.*Give a cost of 0 or more"),
        ({"restore_cost": -1}, "restore_cost is '-1'"),
        ({"restore_cost": "NAME"}, "restore_cost is 'a'"),
        ({"restore_cost": "BLANK"}, "blank for every shape"),
        ({"restore_cost": "PRICE"}, "PRICE"),
        ({"restore_unit": "NAME"}, "no restore_cost"),
        ({"restore_cost": 1, "restore_unit": "TOWNSHIP"}, "TOWNSHIP"),
    ],
)
def test_a_wrong_cost_is_refused(tmp_path, keys, said):
    path = save(tmp_path / "lines.gpkg", [across(2), across(7)], COST=[5, -5], NAME=["a", "b"], BLANK=["", ""])
    with pytest.raises(cg.InputError, match=said):
        run(tmp_path, squares(10), disturbances={"path": path} | keys)


def test_a_zone_that_the_share_leaves_out_has_no_cost(tmp_path):
    zone = {"path": save(tmp_path / "zone.gpkg", [box(0, 0, 2, 1)]), "buffer_m": 0, "restore_cost": 5}
    assert "buffer is 0" in refusal(tmp_path, squares(10), permanent_roads=zone)


@pytest.mark.parametrize(
    "copy",
    [
        LineString([(2, 2), (2, -1)]),
        LineString([(2.001, -1), (2.001, 0.3), (2.001, 2)]),
        MultiLineString([[(2, -1), (2, 0.5)], [(2, 0.5), (2, 0.52)], [(2, 0.52), (2, 2)]]),
    ],
)
def test_a_road_for_hauling_is_the_same_road_however_it_is_drawn_but_another_layer_gets_a_warning(tmp_path, copy):
    priced = {"path": save(tmp_path / "old.gpkg", [across(2)], UNIT=["A"]), "restore_cost": 100, "restore_unit": "UNIT"}
    path = save(tmp_path / "roads.gpkg", [copy, LineString([(0, 0), (4, 0)])])
    hauled = run(tmp_path, squares(10), roads=path, disturbances=priced)
    crossing_alone = 1 - (4 * 0.5 + 0.196) / 10
    assert cg.restore(hauled.landscape, 300).shares["undisturbed"].iloc[-1] == approx(crossing_alone, abs=1e-3)
    assert "runs along" not in warnings_of(hauled)
    assert "roads.gpkg runs along 3.0 km" in warnings_of(run(tmp_path, squares(10), disturbances=[priced, path]))


def test_a_line_in_two_units_goes_only_when_both_are_treated(tmp_path):
    assert costs(strip(tmp_path, [across(2)] * 3, UNIT=[*"ABB"])) == approx({"A": 300, "B": 300})


@pytest.mark.parametrize("columns", [{}, {"UNIT": ["A"]}])
def test_each_part_of_a_collection_is_kept_and_priced(tmp_path, columns):
    collection = GeometryCollection([LineString([(2, 0), (2, 1)]), box(6, 0.4, 6.1, 0.5)])
    imported = strip(tmp_path, [collection], **columns)
    plain = run(tmp_path, squares(10), disturbances=tmp_path / "lines.gpkg").landscape
    assert sum(costs(imported).values()) == approx(200)
    assert units_of(imported.landscape).untreated[0] == approx(
        disturbance_of(plain).without_harvest.undisturbed[0], abs=1e-3
    )
