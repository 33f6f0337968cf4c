"""The studies under the rules on the undisturbed share, against hand arithmetic.

The range is 400 ha with four sites of 50 ha and no buffers, so each cut disturbs 12.5% of it. A cut in the second
period yields 160 m3/ha at a price of 20, less 500 a hectare to regrow. In the first it yields 150 m3/ha.
"""

import pytest
from small_range import small_range

import caribou_game as cg

FREE = {"periods": 2, "min_ending_age": 0, "flow_tolerance": 1, "tolerance": 0}
EARLY_CUT, CUT = 50 * (150 * 20 - 500), 50 * (160 * 20 - 500)


@pytest.fixture
def land():
    """The company may make one cut."""
    return small_range(FREE | {"min_fmu_undisturbed": 0.8})


def two_fmus(settings, **changes):
    return small_range(FREE | settings, patches={"fmu": ["west", "west", "east", "east"]}, **changes)


def test_the_revenue_with_nothing_protected_is_measured_without_the_rule(land):
    assert cg.unprotected_revenue(land) == pytest.approx({"west": 4 * CUT})


def test_all_seven_problems_and_the_frontier_keep_the_rule(land):
    results = cg.compare(land, 0.25, alternatives=1).results
    assert [result.revenue for result in results] == pytest.approx([CUT] * 7)
    assert [result.revenue for result in cg.frontier(land, 0.25, points=3).results] == pytest.approx([CUT])


def test_the_curves_include_the_cost_of_the_rule(land):
    assert cg.curves(land)["loss"].tolist() == pytest.approx([0.75] * 6)


def test_assigned_levels_and_the_choices_keep_each_companys_own_rule():
    # The west may cut one of its two sites, and the east both.
    land = two_fmus({"levels": [0, 0.5], "fmu": {"west": {"min_fmu_undisturbed": 0.7}}})
    for west, east, cuts in ((0, 0.5, [1, 1]), (0.5, 0, [1, 2])):
        result = cg.solve(land, 2, 0.25, assign={"west": west, "east": east})
        assert (result.fmus["revenue"] / CUT).tolist() == pytest.approx(cuts)
    choices = cg.solve(land, 2, 0.25).choices
    assert choices["largest_loss"].tolist() == pytest.approx([0.5])
    assert choices["revenue"].tolist() == pytest.approx(((2 + 2 * choices["level_west"]) * CUT).tolist())


def test_a_stored_grid_serves_only_the_rule_that_it_was_solved_under(land, tmp_path):
    cg.solve_followers(land).save(tmp_path / "grid")
    grid = cg.load_followers(tmp_path / "grid")
    assert cg.solve(land, 2, 0.25, grid=grid).revenue == pytest.approx(CUT)
    for name, value in [
        ("min_fmu_undisturbed", 0.7),
        ("min_fmu_undisturbed", None),
        ("keep_roads", True),
        ("undisturbed_from", 10),
    ]:
        with pytest.raises(cg.InputError, match="other data or settings of west"):
            cg.solve(land.with_settings(**{name: value}), 2, 0.25, grid=grid)


@pytest.mark.parametrize(("rule", "problem"), [("min_undisturbed", 7), ("min_fmu_undisturbed", 2)])
def test_a_sweep_varies_the_rule_and_the_roads(rule, problem, tmp_path):
    # With its roads closed, a cut has recovered by the next period. Three sites are open.
    land = small_range(FREE | {"recovery_years": 10})
    vary = {rule: [0.8, 0.7], "keep_roads": [False, True]}
    table = cg.sweep(land, problem, vary, target=0.25, folder=tmp_path).table
    assert table["keep_roads"].tolist() == [0, 1, 0, 1]
    assert table["revenue"].tolist() == pytest.approx([EARLY_CUT + CUT, CUT, EARLY_CUT + 2 * CUT, 2 * CUT])
    assert [each.result.settings.keep_roads for each in cg.load_sweep(tmp_path).scenarios] == [False, True] * 2


def test_a_sweep_refuses_roads_that_are_half_kept(land):
    with pytest.raises(cg.InputError, match=r"keep_roads is 0\.5"):
        cg.sweep(land, 7, {"keep_roads": [0.5]})


def test_an_evaluated_plan_gives_each_company_its_best_harvest_under_its_rule(land):
    result = cg.evaluate(land, ["A"])
    assert (result.revenue, result.evaluation["broken_rules"]) == (pytest.approx(CUT), [])


def test_an_fmu_that_cannot_keep_its_share_is_named_and_scored_without_it():
    # The east's young stand leaves it 75% undisturbed, and any cut would leave the west so.
    result = cg.evaluate(two_fmus({"min_fmu_undisturbed": 0.8}, sites={"age": [100, 100, 100, 5]}), ["A"])
    (broken,) = result.evaluation["broken_rules"]
    assert broken == "east keeps 50.0% undisturbed in year 10, below its min_fmu_undisturbed of 80%."
    assert "is scored without it: even with no harvest it is 75.0% in year 0" in " ".join(result.warnings)
    assert result.fmus["revenue"].tolist() == pytest.approx([0, CUT])


def test_an_evaluated_supply_gives_way_to_the_rule(land):
    result = cg.evaluate(land.with_settings(min_supply=100), ["A"])
    (broken,) = result.evaluation["broken_rules"]
    assert "min_supply of 100 m3 a year within its min_fmu_undisturbed" in broken
    assert result.revenue == pytest.approx(CUT)


def test_a_plan_is_scored_even_if_the_rules_start_after_the_last_period(land):
    result = cg.evaluate(land.with_settings(undisturbed_from=20, min_undisturbed=0.8), ["A"])
    assert result.revenue == pytest.approx(3 * CUT)
    assert "after the last period" in " ".join(result.evaluation["notes"])
