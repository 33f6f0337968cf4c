"""A refusal or a warning names the true cause, and its advice works."""

import pytest
from locations import DATA
from small_range import small_range

import caribou_game as cg
from caribou_game.results.plan_tables import road_warnings


@pytest.fixture
def land():
    return cg.read_landscape(DATA / "cases" / "assigned-levels").with_settings(min_undisturbed=0.65)


def test_assigned_levels_are_blamed_for_breaking_the_threshold(land):
    assert cg.solve(land, 2, 0.5).target == 0.5
    with pytest.raises(cg.Infeasible, match=r"^The assigned levels break min_undisturbed: .* 62\.5% in year 20\."):
        cg.solve(land, 2, 0.5, assign={"west": 0.5, "east": 0.5})


def test_one_assigned_level_is_named(land):
    with pytest.raises(cg.Infeasible, match=r"no choice of the levels on offer with west at 0\.5 keeps"):
        cg.solve(land.with_settings(levels=[0.5]), 2, 0.5, assign={"west": 0.5})


def test_the_year_that_is_advised_is_the_first_that_works():
    # Discounting makes the company cut its two open patches at once, and they count as disturbed for 20 years.
    settings = {"periods": 4, "flow_tolerance": 1, "min_ending_age": 0, "discount_rate": 0.2, "levels": [0.5]}
    land = small_range(settings).with_settings(min_undisturbed=0.9, recovery_years=20, tolerance=0)
    for year in (0, 10):
        with pytest.raises(cg.Infeasible, match="The first year from which it can be kept is 20"):
            cg.solve(land.with_settings(undisturbed_from=year), 2, 0.5)
    assert cg.solve(land.with_settings(undisturbed_from=20), 2, 0.5).target == 0.5


def test_a_setting_that_is_off_is_only_advised():
    land = cg.read_landscape(DATA / "cases" / "assigned-levels")
    land = land.replace(patches=land.patches.assign(road_entry=land.patches["patch"] == "P1"))
    [warning] = road_warnings(land, (land.patches["patch"] != "P12").to_numpy())
    assert warning.endswith("To rule that out, set road_access.")
