"""The choices, the slack, assigned levels and the habitat quota, from the tables to the verified result."""

import time

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration, answer, random_landscape, same
from made_up_menus import admissible, unbeaten, with_fewest_pieces

import caribou_game as cg
from caribou_game.results.choices import fairer_choice, quota_effect
from caribou_game.solving.followers.gathering import Followers

TARGET = 0.5


@pytest.fixture(autouse=True)
def one_cache_for_all(private_cache, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("CARIBOU_GAME_CACHE", str(tmp_path_factory.getbasetemp() / "game-cache"))


def locked(landscape):
    """The landscape with one patch locked each way."""
    patches = landscape.patches.copy()
    free = patches.index[~patches["road_entry"] & ~patches["anchor"]]
    patches.loc[[free[0], free[-1]], "lock"] = ["open", "protected"]
    return landscape.replace(patches=patches)


def every_choice(landscape, problem, target=TARGET):
    """The leader's admissible choices, from followers that are enumerated too."""
    truth, settings = Enumeration(landscape), landscape.settings
    levels = [target] if problem == 4 and settings.quota == "area" else settings.levels
    responses = [
        cg.Response(fmu=fmu, level=level, status="optimal", revenue=best[1], protected=tuple(best[2]))
        for fmu in landscape.fmus
        for level in levels
        for best in truth.responses(fmu, level)[:1]
    ]
    baseline = {fmu: max(truth.revenues(fmu, frozenset())) for fmu in landscape.fmus}
    return list(admissible(landscape, responses, baseline, problem, target))


CASES = {
    "plain": lambda: random_landscape(1, tolerance=0.2, loss_tolerance=0.3),
    "locks": lambda: locked(random_landscape(5, tolerance=0.2, loss_tolerance=0.3)),
    "extra pieces": lambda: random_landscape(1, "split range", tolerance=0.2, loss_tolerance=0.3),
}


@pytest.mark.parametrize("quota", ["area", "habitat"])
@pytest.mark.parametrize("case", CASES)
def test_choices_and_slack_match_enumeration(case, quota):
    landscape = CASES[case]().with_settings(quota=quota)
    for problem in (4, 6, 2):
        choices = with_fewest_pieces(every_choice(landscape, problem))
        result = cg.solve(landscape, problem, TARGET, gap=0)
        assert np.allclose(result.choices[["habitat", "largest_loss"]], unbeaten(choices))
        assert (result.habitat, result.fmus["loss"].max()) == pytest.approx(unbeaten(choices)[0])
        assert result.status == "optimal" and result.extra_pieces == choices[0].pieces
    assert len(result.choices) > 1 and (result.extra_pieces > 0 or case != "extra pieces")

    for row in result.choices.to_dict("records")[1:]:
        slack = 1 - row["habitat"] / result.habitat
        fairer = cg.solve(landscape.with_settings(habitat_slack=slack), 2, TARGET, gap=0)
        assert (fairer.status, fairer.objective_name, fairer.gap) == ("optimal", "smallest_kept", 0)
        assert (fairer.habitat, fairer.objective) == pytest.approx((row["habitat"], 1 - row["largest_loss"]))
    assigned = cg.solve(landscape, 2, TARGET, gap=0, assign={fmu: row[f"level_{fmu}"] for fmu in landscape.fmus})
    assert (assigned.habitat, assigned.revenue) == pytest.approx((row["habitat"], row["revenue"]))
    assert len(assigned.choices) == 1 and len(assigned.menu) == len(result.menu)


@pytest.mark.parametrize("method", ["direct", "paper"])
def test_the_builders_give_the_habitat_quota_too(method):
    landscape = CASES["plain"]().with_settings(quota="habitat")
    for problem in (2, 4):
        assert same(answer(landscape, problem, TARGET, method=method), Enumeration(landscape).solve(problem, TARGET))


def test_a_level_off_the_grid_is_solved_and_the_rest_are_chosen():
    landscape = CASES["plain"]()
    result = cg.solve(landscape, 2, TARGET, gap=0, assign={"east": 0.4})
    choices = every_choice(landscape.with_settings(levels=[*landscape.settings.levels, 0.4]), 2)
    best = max(c.habitat for c in with_fewest_pieces(c for c in choices if c.levels["east"] == 0.4 != c.levels["west"]))
    assert result.habitat == pytest.approx(best) and result.options["assign"] == {"east": 0.4}
    assert set(result.choices["level_east"]) == {0.4} == set(result.fmus.query("fmu == 'east'")["level"])


@pytest.mark.parametrize(
    ("problem", "levels", "settings", "message"),
    [
        (2, (0.2, 0.2), {}, "break the area rule: they protect 0.17"),
        (6, (0.8, 0.5), {}, "break equal loss: the losses are 100.0% for west"),
        (4, (0.8, 0.5), {}, "break equal shares"),
        (2, (0.8, 0.5), {"max_boundary": 1}, "break max_boundary"),
        (2, (0.2, None), {}, "with west at 0.2, .* To meet the area rule"),
        (2, (1.0, None), {}, "west cannot meet the level 1"),
    ],
)
def test_the_rule_that_assigned_levels_break_is_named(tiny, problem, levels, settings, message):
    assign = {fmu: level for fmu, level in zip(tiny.fmus, levels, strict=True) if level}
    with pytest.raises(cg.Infeasible, match=message):
        cg.solve(tiny.with_settings(**settings), problem, 0.65, assign=assign)


@pytest.mark.parametrize(
    ("problem", "assign", "message"),
    [(2, {"wets": 0.5}, "Did you mean 'west'"), (2, {"west": 70}, "Use 0.7"), (1, {"west": 0.5}, "no levels")],
)
def test_a_wrong_assignment_is_refused(tiny, problem, assign, message):
    with pytest.raises(cg.InputError, match=message):
        cg.solve(tiny, problem, 0.65, assign=assign)


def test_problem_6_without_a_plan_says_what_works(tiny):
    strict = tiny.with_settings(loss_tolerance=0.001)
    with pytest.raises(cg.Infeasible, match="49.4% for east .*42.8% for west .* --loss-tolerance 0.0329"):
        cg.solve(strict, 6, 0.65)
    assert cg.solve(strict.with_settings(loss_tolerance=0.0329), 6, 0.65).fmus["loss"].round(3).tolist() == [
        0.428,
        0.494,
    ]
    with pytest.raises(cg.Infeasible):
        cg.solve(strict.with_settings(loss_tolerance=0.0328), 6, 0.65)


def test_a_nearly_equal_and_much_fairer_choice_is_pointed_out(tiny):
    result = cg.solve(tiny, 2, 0.65)
    assert fairer_choice(result) is None  # the next choice gives up 11% of the habitat

    def among(*points):
        table = pd.DataFrame(
            [(result.habitat * kept, loss) for kept, loss in points], columns=["habitat", "largest_loss"]
        )
        return fairer_choice(cg.Result(**vars(result) | {"choices": table}))

    assert among((1, 1), (0.999, 0.97)) is None
    row = among((1, 1), (0.9915, 0.7), (0.9912, 0.6999), (0.9, 0.1))
    assert (row["largest_loss"], row["habitat_slack"]) == pytest.approx((0.7, 0.0085), abs=1e-4)


def test_a_comparison_measures_what_the_habitat_quota_wins_back(tiny):
    by_habitat = tiny.with_settings(quota="habitat")
    effect = quota_effect(cg.compare(by_habitat, 0.5, problems=[1, 2]), 0.5)
    first, by_area, second = cg.solve(tiny, 1, 0.5), cg.solve(tiny, 2, 0.5), cg.solve(by_habitat, 2, 0.5)
    assert (effect.lost, effect.won) == pytest.approx(
        (first.habitat - by_area.habitat, second.habitat - by_area.habitat)
    )
    assert effect.fmus["pays"].tolist() == pytest.approx((by_area.fmus["revenue"] - second.fmus["revenue"]).tolist())
    assert effect.shares[1] == pytest.approx(by_area.protected_share)
    assert quota_effect(cg.compare(tiny, 0.5, problems=[1, 2]), 0.5) is None


def test_time_held_in_reserve_goes_to_the_followers_while_there_is_no_plan(tiny, monkeypatch):
    grid, deadlines = Followers.grid, []

    def late_at_first(followers, levels, clock, around):
        deadlines.append(clock.deadline)
        return grid(followers, levels, clock if deadlines[1:] else clock.within(0), around)

    monkeypatch.setattr(Followers, "grid", late_at_first)
    assert cg.solve(tiny.with_settings(levels=[0.65]), 2, 0.65, time_limit=500, cache=False).status == "optimal"
    assert deadlines[0] < deadlines[1] < time.time() + 500


def test_settings_without_effect_are_pointed_out(tiny, caplog):
    assert (
        "habitat_slack has no effect on problem 4"
        in cg.solve(tiny.with_settings(habitat_slack=0.1), 4, 0.65).warnings[-1]
    )
    both = tiny.with_settings(habitat_slack=0.01, fair_leader=True)
    assert "fair_leader adds nothing" in cg.solve(both, 2, 0.65).warnings[-1]
    curves = cg.curves(tiny.with_settings(quota="habitat", habitat_slack=0.1))
    assert set(curves["maximises"]) == {"revenue"} and "no effect on it: habitat_slack" in caplog.text
