"""Land under a lasting polygon is not cut while the polygon counts."""

import pytest
from gis_fixtures import run, save, squares
from pytest import approx
from shapely import box

from caribou_game import InputError, read_landscape, solve
from caribou_game.results.verifier.harvest import Cuts, cut_faults
from caribou_game.results.verifier.landscape_data import landscape_data

SETTINGS = {"periods": 3, "flow_tolerance": 1, "min_ending_age": 0, "discount_rate": 0}


def with_mine(folder, mine, **keys):
    path = save(folder / "mine.gpkg", [box(0.5, -1, 2, 2)])
    return run(folder, squares(3), disturbances={"path": path} | mine, settings=SETTINGS, **keys)


def areas(landscape):
    return landscape.sites.groupby("no_cut_years")["area_ha"].sum().to_dict()


@pytest.mark.parametrize("keys", [{}, {"site_ha": 500}])
def test_a_mine_closes_the_land_under_it_from_its_year(tmp_path, keys):
    with_mine(tmp_path, {"from_year": 10}, **keys).save(tmp_path / "saved")
    landscape = read_landscape(tmp_path / "saved")
    assert areas(landscape) == approx({"": 150, "10..": 150})
    assert landscape.with_settings(period_years=5).closed_sites.any(axis=0).tolist() == [False, False, True]

    # Without discounting, every stand is best cut last. Those under the mine must go first.
    schedule = solve(landscape, 7, 0, cache=False, jobs=1).schedule
    cuts = schedule.merge(landscape.sites[["site", "no_cut_years"]], on="site")
    assert set(zip(cuts["no_cut_years"], cuts["period"], strict=True)) == {("", 3), ("10..", 1)}
    late = Cuts(landscape_data(landscape), schedule.assign(period=3))
    assert "no_cut_years" in " ".join(cut_faults(late, landscape.area < 0))
    assert landscape.replace(sites=landscape.sites.assign(no_cut_years="")).harvest_digest != landscape.harvest_digest


def test_overlapping_polygons_each_close_their_years(tmp_path):
    path = save(tmp_path / "w.gpkg", [box(0, 0, 1.5, 1), box(1.25, 0, 3, 1)], A=[None, 50], B=[20, None])
    imported = run(tmp_path, squares(3), disturbances={"path": path, "from_year": "A", "until_year": "B"})
    assert areas(imported.landscape) == approx({"0..20": 125, "0..20;50..": 25, "50..": 150})


@pytest.mark.parametrize(
    ("mine", "hectares"),
    [({}, 150), ({"from_year": 0}, 150), ({"buffer_m": 0}, 300), ({"age": 0, "from_year": 10}, 300)],
)
def test_only_a_lasting_polygon_takes_land_out_for_good(tmp_path, mine, hectares):
    imported = with_mine(tmp_path, mine)
    assert imported.summary.harvestable_ha == approx(hectares)
    assert "no_cut_years" not in imported.landscape.sites


def test_a_wrong_span_is_refused_and_a_column_of_the_users_own_is_carried(tmp_path):
    landscape = run(tmp_path, squares(2)).landscape
    with pytest.raises(InputError, match=r"no_cut_years is '30\.\.10'"):
        landscape.replace(sites=landscape.sites.assign(no_cut_years=["", "30..10"]))
    own = landscape.replace(sites=landscape.sites.assign(no_cut_years=[5, 12]))
    assert own.harvest_digest == landscape.harvest_digest
