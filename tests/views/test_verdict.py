import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from report_cases import plan, with_condition

import caribou_game as cg
from caribou_game.views.briefing.briefing import briefing_on
from caribou_game.views.sentences.condition import herd
from caribou_game.views.sentences.parts import parts_left_open
from caribou_game.views.sentences.verdict import verdict_of, verdict_of_several
from caribou_game.views.series import undisturbed_series

DATA = Path(__file__).parent / "data"


def text_of(result):
    verdict = verdict_of(result)
    return " ".join([verdict.headline, *verdict.sentences])


def test_today_is_before_any_cut_and_the_same_for_every_plan():
    land = cg.read_landscape(DATA / "now-is-after-cuts")
    for problem, target in ((2, 0.5), (7, 0)):
        result = cg.solve(land, problem=problem, target=target, jobs=1, cache=False)
        assert result.condition["undisturbed"][0] < 0.93
        assert "next to no recorded disturbance today" in verdict_of(result).headline
        assert "100.0%" not in str(briefing_on(result).figures[0])
        assert [line.label for line in undisturbed_series(result).reference_lines] == ["Federal threshold, 65%"]
        # With no disturbance the published regression gives a growth of 1.033.
        assert "growth of 1.03 " in herd(result.condition, result.condition_notes)
        assert "today" not in herd(result.condition) and "after the first period's cuts" in herd(result.condition)


def test_a_raised_target_is_named_with_its_reason():
    land = cg.read_landscape(DATA / "raised-target-buried")
    land = land.replace(settings=land.settings.replace(min_undisturbed=0.65))
    result = cg.solve(land, problem=2, target=0.3, jobs=1, cache=False)
    assert "30% was asked for, and it was raised to 39% to keep 65% undisturbed" in text_of(result)


@pytest.mark.parametrize(
    ("shares", "basis", "least", "label", "failing", "words"),
    [
        ([0.7, 0.65, 0.8], "shapes", None, "Passes", [], "stays at or above the federal 65%"),
        ([0.7, 0.65, 0.8], "unbuffered", None, "Not shown to pass", [], "may or may not keep"),
        ([0.7, 0.6499, 0.8], "shapes", None, "Fails", ["64.9%"], "from year 10 until year 20"),
        ([0.7, 0.6, 0.6], "unbuffered", None, "Fails", ["≤ 60.0%"], "from year 10 to the end"),
        ([0.7, 0.7, 0.8], "shapes", 0.75, "Fails", ["70.0%"], "below the 75% asked for"),
        ([0.6, 0.7, 0.8], "shapes", 0.5, "Fails", ["60.0%"], "50% asked for, and is below the federal"),
    ],
)
def test_shares_are_judged_against_the_thresholds(shares, basis, least, label, failing, words):
    result = with_condition(plan(settings=plan().settings.replace(min_undisturbed=least)), shares, basis)
    verdict = verdict_of(result)
    assert verdict.label == verdict_of_several({2: result}, "problem").label == label
    assert [figure.value for figure in briefing_on(result).figures if figure.failing] == failing
    assert words in verdict.headline


def test_a_recovery_that_needs_no_fire_names_the_rate_of_the_past():
    result = with_condition(plan(), [0.59, 0.62, 0.9])
    table = result.condition.assign(human=0.1, fire=[0.31, 0.28, 0], undisturbed_no_harvest=[0.69, 0.72, 1])
    notes = result.condition_notes | {"today": {"human": 0.0, "fire": 0.31}}
    text = text_of(dataclasses.replace(result, condition=table, condition_notes=notes))
    assert "reaches the federal 65% in year 20 only because no fire is expected, though 31% of the range" in text
    assert "fire_rate of about 0.0092" in text  # 0.9908 to the power of 40 is 0.69
    del notes["today"]  # as version 1.1.0 saved it
    assert "only because no fire" in text_of(dataclasses.replace(result, condition=table, condition_notes=notes))
    unburnt = text_of(with_condition(plan(), [0.9, 0.9, 0.9]))
    assert "fire_rate" not in unburnt and "65%, not counting roads or future fire." in unburnt


@pytest.mark.parametrize(
    ("kept", "label"),
    [([0.5, 0.6, 0.7], "Fails until year 20"), ([0.5, 0.5, 0.5], "Fails until year 20, longer if roads stay")],
)
def test_a_range_that_fails_today_is_labelled_with_the_year_in_which_it_recovers(kept, label):
    result = with_condition(plan(), [0.5, 0.6, 0.7], roads_kept=kept)
    assert verdict_of(result).label == "Fails"  # with no harvest it would pass, so the plan is to blame
    result.condition["undisturbed_no_harvest"] = [0.55, 0.62, 0.8]
    assert verdict_of(result).label == label and verdict_of(result).fails
    assert "logging makes that worse" in briefing_on(result).summary


def test_a_result_without_its_condition_neither_passes_nor_fails():
    verdict = verdict_of(plan(condition=None, condition_notes={}))
    assert not verdict.passes and not verdict.fails


def test_a_broken_rule_fails_an_evaluated_plan():
    result = with_condition(plan(evaluation={"broken_rules": ["A locked patch is open."]}), [0.9, 0.9, 0.9])
    assert verdict_of(result).fails and verdict_of(result).headline.endswith("breaks 1 rule.")


def test_a_part_left_open_by_the_rule_of_one_piece_is_named():
    whole = plan(1)
    assert parts_left_open(whole) == ""
    apart = whole.patches[~whole.patches["protected"]].iloc[0]
    edges = whole.edges[~whole.edges.iloc[:, :2].eq(apart["patch"]).any(axis=1)]
    split = dataclasses.replace(whole, edges=edges)
    area = apart["area_ha"] / whole.patches["area_ha"].sum()
    assert f"leaves a whole part open: {area:.1%} of the area" in text_of(split)
    assert "--protected-pieces 2" in text_of(split)
    assert parts_left_open(dataclasses.replace(split, settings=whole.settings.replace(protected_pieces=2))) == ""


@pytest.mark.parametrize("forest", [1.0, 0.4])
def test_the_fire_rate_that_a_verdict_suggests_is_not_then_called_less_than_in_the_past(forest):
    land = cg.synthetic_landscape(20, 2, sites_per_patch=10, settings=cg.Settings(split_sites=True, min_ending_age=0))
    sites = land.sites.assign(origin="fire", age=np.where(land.sites.index % 3 == 0, 10, 120))
    sites[["area_ha", "habitat_area_ha"]] *= forest
    land = land.replace(sites=sites)
    (rate,) = re.findall(r"fire_rate of about ([0-9.]+[0-9])", text_of(cg.solve(land, 7, 0)))
    assert float(rate) == pytest.approx(1 - (2 / 3) ** (1 / 40), rel=0.15)
    assert "less fire" not in text_of(cg.solve(land.replace(sites=sites.assign(fire_rate=float(rate))), 7, 0))


def test_a_target_raised_in_problem_6_names_equal_losses_too():
    land = cg.read_landscape(DATA / "raised-target-buried").with_settings(min_undisturbed=0.65, loss_tolerance=0.3)
    result = cg.solve(land, problem=6, target=0.3, jobs=1, cache=False)
    assert "undisturbed with equal losses" in text_of(result)
    assert any("raised" in warning and "loss_tolerance of 0.3" in warning for warning in result.warnings)
