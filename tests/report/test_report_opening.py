"""What a report opens with: the verdict, the label of its data, and the assumptions."""

import dataclasses
import re

import pytest
from report_cases import MARKUP, awkward_landscape, plan, report_text, study, with_condition

import caribou_game as cg
from caribou_game.landscape.assumptions import NO_FIRE, restoration_assumed
from caribou_game.views.wording import money


def failing_figures(folder):
    return re.findall('<li class="failing">.*?<b>(.*?)</b>', (folder / "report.html").read_text("utf-8"))


def test_the_verdict_comes_first_and_marks_only_the_figures_that_fail(tmp_path):
    text = report_text(with_condition(plan(), [0.58, 0.6, 0.7]), tmp_path, "briefing")
    assert text.startswith("Fails") and "Today: 90.0%" in text and "because of that logging" in text
    assert failing_figures(tmp_path) == ["58.0%"]
    assert report_text(with_condition(plan(), [0.8, 0.65, 0.7]), tmp_path, "briefing").startswith("Passes")
    assert failing_figures(tmp_path) == []


@pytest.mark.parametrize(
    ("lowest", "basis", "label", "words"),
    [
        ((0.5, 0.7), "shapes", "Some plans fail", "Under problem 1 "),
        ((0.5, 0.6), "shapes", "Fails", "Under every plan"),
        ((0.65, 0.7), "shapes", "Passes", "stays at or above the federal 65%"),
        ((0.65, 0.7), "unbuffered", "Not shown to pass", "at most 90.0% undisturbed today"),
    ],
)
def test_a_comparison_is_judged_by_all_its_plans(lowest, basis, label, words, tmp_path):
    plans = [with_condition(plan(k), [0.8, share, 0.8], basis) for k, share in enumerate(lowest, start=1)]
    comparison = cg.Comparison(results=plans, failures=[])
    assert report_text(comparison, tmp_path, "briefing").startswith(label)
    assert words in report_text(comparison, tmp_path, "finding")


def test_a_raised_target_is_named_before_the_finding(tmp_path):
    asked = {
        "settings": plan().settings.replace(min_undisturbed=0.7),
        "options": plan().options | {"asked_target": 0.3},
    }
    plans = [with_condition(plan(k, **asked), [0.8, 0.7, 0.8]) for k in (1, 2)]
    for subject in (plans[1], cg.Comparison(results=plans, failures=[])):
        opening = report_text(subject, tmp_path, "finding").partition("Protecting")[0]
        assert "30% was asked for, and it was raised to 65%" in opening and "at least 70% undisturbed" in opening


def test_a_sweep_opens_with_its_verdict_and_assumptions(tmp_path):
    sweep = cg.sweep(awkward_landscape(), 1, {"target": [0.5, 0.65]}, jobs=1)
    plans = [
        dataclasses.replace(with_condition(result, [0.8, lowest, 0.8]), assumptions=["A guessed price."])
        for result, lowest in zip(sweep.results, (0.4, 0.7), strict=True)
    ]
    scenarios = [dataclasses.replace(own, result=result) for own, result in zip(sweep.scenarios, plans, strict=True)]
    text = report_text(dataclasses.replace(sweep, scenarios=scenarios), tmp_path, "briefing")
    assert text.startswith("Some plans fail") and "“Target 50%” falls below it from year 10 until year 20" in text
    assert "What it rests on. A guessed price." in text and "Standing habitat" in text


@pytest.mark.parametrize("count", [1, 6, 12])
def test_the_first_assumption_is_on_the_first_screen_and_all_follow_and_a_long_list_is_folded(count, tmp_path):
    texts = [f"Guess {k} about {MARKUP}." for k in range(count)]
    text = report_text(with_condition(plan(assumptions=texts, warnings=[]), [0.9] * 3), tmp_path)
    assert [text.partition("Protecting")[0].count(own) for own in texts] == [2] + [1] * (count - 1)
    assert "no warnings" not in text and ("Show 7 more" in text) == (count == 12)


@pytest.mark.parametrize("synthetic", [False, True])
@pytest.mark.parametrize("assumptions", [[], ["A guessed price."]])
def test_only_synthetic_data_is_said_to_describe_no_real_place(synthetic, assumptions, tmp_path):
    text = report_text(plan(synthetic=synthetic, assumptions=assumptions), tmp_path)
    assert ("no real place" in text) == synthetic
    assert ("Real data with assumed parts" in text) == (bool(assumptions) and not synthetic)


@pytest.mark.parametrize("status", ["optimal", "feasible"])
def test_the_opening_says_if_a_plan_is_not_proved(status, tmp_path):
    opening = report_text(plan(status=status), tmp_path, "briefing")
    assert ("not proved to be the best" in opening) == (status == "feasible")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "does not count future fire, existing roads or future access roads"),
        ({"assumptions": ["mine.gpkg, layer pits has no until_year."]}, "An input file has no until year."),
        ({"assumptions": [NO_FIRE, "The import gave 2 other warnings."]}, "does not count future fire"),
        ({"assumptions": ["Prices.", restoration_assumed(0, 10, 3, 2.5e6, 25)]}, "undisturbed after 25 years"),
        ({"assumptions": ["Prices."], "condition_notes": {"basis": "unbuffered"}}, "upper limit"),
    ],
)
def test_the_weightiest_assumption_stays_in_view_without_names_of_files_or_options(changes, said, tmp_path):
    result = dataclasses.replace(with_condition(plan(), [0.8, 0.7, 0.8]), **changes)
    text = report_text(result, tmp_path, "briefing")
    assert said in text and not re.search(r"--\w|\w_\w|\.(csv|gpkg)", text)
    assert ("Restoration costs another 2.50 million" in text) == ("25 years" in said)


def test_a_plan_that_cuts_nothing_says_so_first_and_gives_a_cause_only_if_that_is_proved(tmp_path):
    idle = cg.solve(awkward_landscape().with_settings(min_harvest_age=900), 7, 0.5)
    text = report_text(idle, tmp_path, "briefing")
    assert text.startswith("Cuts nothing") and "because its rules leave no logging that pays" in text
    text = report_text(dataclasses.replace(idle, bound=5e6, gap=float("inf"), status="feasible"), tmp_path, "briefing")
    assert "cuts nothing and earns nothing, but a much better plan may exist" in text and "because" not in text


def test_many_plans_open_with_the_range_of_each_figure(tmp_path):
    revenues = [result.revenue for result in study().results]
    text = report_text(study(), tmp_path, "briefing")
    assert len(revenues) > 7 and f"Revenue {money(min(revenues))} to {money(max(revenues))}" in text
