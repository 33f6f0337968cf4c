"""Layers that start or stop counting during the plan, on a synthetic strip of ten squares of 100 ha.

A line across the strip disturbs 500 m on each side, which is a tenth of the range.
"""

import pandas as pd
import pytest
from gis_fixtures import raster, refusal, run, save, squares, warnings_of
from pytest import approx
from shapely import LineString, box

from caribou_game import read_landscape, solve
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.gis.geopackage import layers_in_metres

STRIP = squares(10)


def across(x):
    return LineString([(x, -2), (x, 3)])


def strip(folder, **keys):
    return run(folder, STRIP, settings={"periods": 8}, **keys)


def shares(imported):
    return disturbance_of(imported.landscape).without_harvest


def about(*values):
    return approx(values, abs=0.002)


def test_a_proposed_mine_counts_from_its_year_and_not_today(tmp_path):
    mine = save(tmp_path / "mine.gpkg", [box(4, -1, 6, 2)])
    imported = strip(tmp_path, disturbances={"path": mine, "from_year": 20})
    assert shares(imported).undisturbed == about(1, 1, *[0.7] * 6)
    assert (imported.landscape.sites["intactness"] == 1).all()
    for assumptions in (imported.summary.assumptions, imported.landscape.assumptions):
        assert "mine.gpkg counts as disturbance from year 20 of the plan" in " ".join(assumptions)
    assert "No roads are mapped" in " ".join(imported.landscape.assumptions)

    imported.save(tmp_path / "saved")
    shorter = read_landscape(tmp_path / "saved").with_settings(period_years=5)
    assert disturbance_of(shorter).without_harvest.undisturbed == about(*[1] * 4, *[0.7] * 4)


@pytest.mark.parametrize(
    "until_year",
    [
        "PLAN",
        {"column": "YEAR", "year": 2025},
        {"column": "DATE", "year": 2025},
        {"column": "ZEROS", "where": {"ZEROS": "1.."}},
    ],
)
def test_seismic_lines_stop_counting_when_they_are_restored(tmp_path, until_year):
    lines = save(
        tmp_path / "lines.gpkg",
        [across(1.5), across(4.5), across(7.5)],
        PLAN=[30, 45, None],
        YEAR=[2055, 2070, 0],
        DATE=["2055-06-01", "2070-01-01", "9999-12-31"],
        ZEROS=[30, 45, 0],
    )
    imported = strip(tmp_path, disturbances={"path": lines, "until_year": until_year})
    assert shares(imported).undisturbed == about(0.7, 0.7, 0.7, 0.8, 0.8, 0.9, 0.9, 0.9)
    assert imported.landscape.sites["intactness"].sum() == approx(7)
    assert "(2 of its 3 shapes) counts as disturbance until years 30 to 45" in str(imported.summary)
    assert not warnings_of(imported)


def test_layers_without_years_count_throughout_beside_dated_ones(tmp_path):
    old, new = (save(tmp_path / f"{x}.gpkg", [across(x)]) for x in (2, 6))
    imported = strip(tmp_path, disturbances=[old, {"path": new, "from_year": 5, "until_year": 30}])
    assert shares(imported).undisturbed == about(0.9, 0.8, 0.8, *[0.9] * 5)
    undated = strip(tmp_path, disturbances=old)
    assert "from_year" not in layers_in_metres(undated.landscape.geometry.geopackage)["footprint"]


def test_later_cuts_and_fires_recover_from_their_own_year(tmp_path):
    cuts = save(tmp_path / "cuts.gpkg", [box(1, -1, 2, 2), box(4, -1, 5, 2)], YEAR=[2005, 2035])
    dates = {"column": "YEAR", "year": 2025}
    burns = raster(tmp_path / "burns.tif", [[0] * 8 + [20, 30]])
    imported = strip(
        tmp_path,
        disturbances={"path": cuts, "age": dates, "from_year": dates},
        fires={"path": burns, "from_year": "value"},
    )
    assert shares(imported).human == about(0.2, 0.4, 0.2, 0.2, 0.2, 0, 0, 0)
    assert shares(imported).fire == about(0, 0, 0.1, 0.2, 0.2, 0.2, 0.1, 0)
    assert imported.landscape.sites["intactness"].sum() == approx(8)
    assert not warnings_of(imported)


@pytest.mark.parametrize("age", [0, 15])
def test_a_later_cut_is_new_whatever_its_age(tmp_path, age):
    cut = save(tmp_path / "cut.gpkg", [box(4, -1, 5, 2)])
    imported = strip(tmp_path, disturbances={"path": cut, "age": age, "from_year": 20})
    assert shares(imported).human == about(0, 0, 0.2, 0.2, 0.2, 0.2, 0, 0)
    assert ("the age is not used" in warnings_of(imported)) == (age > 0)


@pytest.mark.parametrize("has_roads", [False, True])
def test_a_proposed_road_leaves_todays_tables_alone(tmp_path, has_roads):
    keys = {"patch_ha": 200} | ({"roads": save(tmp_path / "roads.gpkg", [across(1)])} if has_roads else {})
    proposed = {"path": save(tmp_path / "proposed.gpkg", [across(8)]), "from_year": 10}
    before, after = strip(tmp_path, **keys), strip(tmp_path, permanent_roads=proposed, **keys)
    pd.testing.assert_frame_equal(after.landscape.patches, before.landscape.patches)
    pd.testing.assert_frame_equal(after.landscape.sites, before.landscape.sites)
    assert shares(after).human - shares(before).human == about(0, *[0.1] * 7)


@pytest.mark.parametrize(
    ("years", "expected"),
    [
        ({"from_year": "YEAR"}, ["row 2", "from_year is '2045', which is not a year of the plan", "year = 2025"]),
        ({"until_year": 2045}, ["until_year is '2045'"]),
        ({"from_year": {"value": 20, "year": 2025}}, ["years of the plan, give no year"]),
        (
            {"from_year": 20, "until_year": "END"},
            ["row 2", "until_year is year 20 of the plan and from_year is year 20"],
        ),
        ({"until_year": "ZEROS"}, ["row 2", "until_year is 0", "where ="]),
        ({"from_year": 20, "buffer_m": 0}, ["the roads themselves"]),
    ],
)
def test_wrong_years_are_refused(tmp_path, years, expected):
    shapes = [box(1, 0, 2, 1), box(5, 0, 6, 1)]
    path = save(tmp_path / "works.gpkg", shapes, YEAR=[20, 2045], END=[30, 20], ZEROS=[30, 0])
    message = refusal(tmp_path, STRIP, permanent_roads={"path": path} | years)
    for words in ["works.gpkg", *expected]:
        assert words in message


@pytest.mark.parametrize(
    ("years", "expected"),
    [
        ({"from_year": 22, "until_year": 30}, "between two period starts"),
        ({"from_year": 71}, "after year 70"),
        ({"until_year": {"value": 2020, "year": 2025}}, "not after the plan's first year"),
    ],
)
def test_a_shape_that_no_period_counts_is_a_warning(tmp_path, years, expected):
    imported = strip(tmp_path, disturbances={"path": save(tmp_path / "line.gpkg", [across(5)])} | years)
    assert expected in warnings_of(imported)
    assert "no period counts 1 shape" in warnings_of(imported)
    assert (shares(imported).undisturbed == 1).all()
    assert (imported.landscape.sites["intactness"] == 1).all()


def test_closing_a_road_that_still_serves_hauling_is_a_warning(tmp_path):
    roads = save(tmp_path / "roads.gpkg", [across(5)])
    imported = strip(tmp_path, roads=roads, permanent_roads={"path": roads, "until_year": 30})
    assert "the years have no effect on 1 shape" in warnings_of(imported)
    assert shares(imported).human == about(*[0.1] * 8)


def test_a_plan_cuts_less_to_leave_room_for_a_mine(tmp_path):
    """Stands lie 2 km apart in a range of 1,200 ha, so each cut disturbs 200 ha. The mine disturbs 400 ha."""
    keys = {
        "range": save(tmp_path / "range.gpkg", [box(0, 0, 12, 1)]),
        "bridge_m": 1500,
        "settings": {"periods": 3, "min_undisturbed": 0.3, "flow_tolerance": 1, "min_ending_age": 0},
    }
    stands = [box(x + 0.5, 0, x + 1.5, 1) for x in (0, 2, 4, 6)]
    mine = {"path": save(tmp_path / "mine.gpkg", [box(8.5, -1, 11.5, 2)]), "from_year": 20}
    without, with_mine = (
        solve(run(tmp_path, stands, **keys, disturbances=layers).landscape, 7, 0, cache=False, jobs=1)
        for layers in ([], [mine])
    )
    # Of the 840 ha that may be disturbed in year 20, the mine leaves room for two cuts in place of four.
    assert (len(without.schedule), len(with_mine.schedule)) == (4, 2)
    assert with_mine.revenue == approx(without.revenue / 2)
    assert with_mine.condition["undisturbed"].iloc[-1] == approx(1 / 3, abs=0.002)
    assert with_mine.condition["undisturbed_no_harvest"].tolist() == about(1, 1, 2 / 3)
