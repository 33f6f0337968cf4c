"""A rule on the undisturbed share that cannot be kept is refused or blamed, and the advice works.

The range is 400 ha with four sites of 50 ha and no buffers, so each cut disturbs 12.5% of it.
"""

import pytest
from small_range import small_range

import caribou_game as cg
from caribou_game.solving.followers.gathering import Followers

RULES = ["min_undisturbed", "min_fmu_undisturbed"]
FREE = {"periods": 2, "min_ending_age": 0, "flow_tolerance": 1, "tolerance": 0}
RAISING = {
    "solve 7": lambda land: cg.solve(land, 7, 0.5),
    "solve 2": lambda land: cg.solve(land, 2, 0.5),
    "frontier": lambda land: cg.frontier(land, 0.5),
    "solve_followers": cg.solve_followers,
    "curves": cg.curves,
}


def young_in_the_east(**settings):
    """The east's stand of age 5 counts as disturbed until year 40. It is 25% of the east and 12.5% of the range."""
    patches = {"fmu": ["west", "west", "east", "east"]}
    return small_range({"levels": [0.5]} | settings, patches=patches, sites={"age": [100, 100, 100, 5]})


@pytest.fixture
def no_solves(monkeypatch):
    monkeypatch.setattr(Followers, "answer", None)


@pytest.mark.parametrize("call", RAISING)
def test_an_fmu_that_misses_its_share_with_no_harvest_is_refused_before_any_solve(call, no_solves):
    with pytest.raises(cg.Infeasible) as caught:
        RAISING[call](young_in_the_east(min_fmu_undisturbed=0.8))
    for words in ("80% of east", "75.0% in year 0", "most that min_fmu_undisturbed", "first possible from year 40"):
        assert words in str(caught.value)
    assert "west" not in str(caught.value)
    with pytest.raises(cg.InputError, match="after the last period"):
        RAISING[call](young_in_the_east(min_fmu_undisturbed=0.8, undisturbed_from=100))


@pytest.mark.parametrize(("rule", "lowest"), list(zip(RULES, ["87.5%", "75.0%"], strict=True)))
def test_a_comparison_and_a_sweep_record_the_refusal_without_a_solve(rule, lowest, no_solves):
    land = young_in_the_east(**{rule: 0.9})
    outcomes = [*cg.compare(land, 0.5).failures, *cg.sweep(land, 7, {"target": [0.5]}).scenarios]
    assert [(each.status, f"{lowest} in year 0" in each.reason) for each in outcomes] == [("infeasible", True)] * 8
    with pytest.raises(cg.InputError, match="after the last period"):
        cg.sweep(land, 7, {"undisturbed_from": [40, 100]})
    with pytest.raises(cg.InputError, match="after the last period"):
        cg.compare(land.with_settings(undisturbed_from=100), 0.5)


def test_the_followers_are_solved_whatever_the_rule_on_the_range():
    assert all(response.has_plan for response in cg.solve_followers(young_in_the_east(min_undisturbed=0.9)))


@pytest.mark.parametrize(("rule", "problem"), [(RULES[0], 5), (RULES[0], 7), *((RULES[1], p) for p in (1, 2, 5, 7))])
def test_a_rule_that_conflicts_with_the_supply_is_blamed(rule, problem):
    # A supply in both periods takes two cuts, which leave 75% undisturbed.
    land = small_range(FREE | {"min_supply": 100})
    assert cg.solve(land.with_settings(**{rule: 0.75}), problem, 0.25).revenue > 0
    with pytest.raises(cg.Infeasible, match=rule) as caught:
        cg.solve(land.with_settings(**{rule: 0.8}), problem, 0.25)
    assert "min_supply" in str(caught.value)


def test_a_rule_that_is_not_the_cause_is_not_blamed():
    with pytest.raises(cg.Infeasible, match="whole patches") as caught:
        cg.solve(small_range(FREE | dict.fromkeys(RULES, 0.8)), 7, 0.4)
    assert "undisturbed" not in str(caught.value)


@pytest.mark.parametrize("problem", [1, 2, 3, 4])
def test_a_raised_target_and_a_refusal_point_to_the_rule_for_companies(problem):
    land = small_range(FREE | {"min_undisturbed": 0.7, "tolerance": 0.1})
    raised = cg.solve(land, problem, 0.25)
    assert raised.target > 0.25 and "set min_fmu_undisturbed" in " ".join(raised.warnings)
    (failure,) = cg.compare(land, 0.25, problems=[problem]).failures
    assert "set min_fmu_undisturbed" in failure.reason
    assert cg.solve(land.with_settings(min_fmu_undisturbed=0.7), problem, 0.25).target == 0.25


def test_a_game_without_a_plan_even_without_the_rule_gives_that_cause():
    with pytest.raises(cg.Infeasible, match="No choice of levels protects a share"):
        cg.solve(small_range(FREE | {"min_undisturbed": 0.7}), 2, 0.4)


@pytest.mark.parametrize(
    ("settings", "is_idle"),
    [({}, True), ({"min_fmu_undisturbed": 0.5}, False), ({"fmu": {"west": {"min_fmu_undisturbed": 0.5}}}, False)],
)
def test_undisturbed_from_serves_both_rules(settings, is_idle):
    result = cg.solve(small_range(FREE | {"undisturbed_from": 10} | settings), 1, 0.5)
    assert any("undisturbed_from has no effect" in warning for warning in result.warnings) == is_idle
