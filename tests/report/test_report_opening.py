"""What a report opens with: the verdict, the label of its data, and the assumptions."""

import dataclasses
import re

import pytest
from report_cases import MARKUP, awkward_landscape, plan, report_text, with_condition

import caribou_game as cg


def failing_figures(folder):
    return re.findall('<li class="failing"><b>(.*?)</b>', (folder / "report.html").read_text("utf-8"))


def test_the_verdict_comes_first_and_marks_only_the_figures_that_fail(tmp_path):
    text = report_text(with_condition(plan(), [0.58, 0.6, 0.7]), tmp_path, "finding")
    assert text.startswith("Fails") and text.index("90.0% undisturbed today") < text.index("Protecting")
    assert failing_figures(tmp_path) == ["58.0%", "20 of 30", "58.0%"]
    assert report_text(with_condition(plan(), [0.8, 0.65, 0.7]), tmp_path, "finding").startswith("Passes")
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
    text = report_text(cg.Comparison(results=plans, failures=[]), tmp_path, "finding")
    assert text.startswith(label) and words in text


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
    text = report_text(dataclasses.replace(sweep, scenarios=scenarios), tmp_path, "scenarios")
    assert text.startswith("Some plans fail") and "Under scenario 1 " in text
    assert text.count("A guessed price.") == 1 and failing_figures(tmp_path) == ["40.0%", "1 of 2"]


@pytest.mark.parametrize("count", [1, 6, 12])
def test_every_assumption_is_given_once_and_a_long_list_is_folded(count, tmp_path):
    texts = [f"Guess {k} about {MARKUP}." for k in range(count)]
    text = report_text(plan(assumptions=texts, warnings=[]), tmp_path)
    assert all(text.count(own) == 1 and text.index(own) < text.index("Protecting") for own in texts)
    assert "no warnings" not in text and ("Show 7 more" in text) == (count == 12)


@pytest.mark.parametrize("synthetic", [False, True])
@pytest.mark.parametrize("assumptions", [[], ["A guessed price."]])
def test_only_synthetic_data_is_said_to_describe_no_real_place(synthetic, assumptions, tmp_path):
    text = report_text(plan(synthetic=synthetic, assumptions=assumptions), tmp_path)
    assert ("no real place" in text) == synthetic
    assert ("Real data with assumed parts" in text) == (bool(assumptions) and not synthetic)


@pytest.mark.parametrize("status", ["optimal", "feasible"])
def test_the_opening_says_if_a_plan_is_not_proved(status, tmp_path):
    opening = report_text(plan(status=status), tmp_path, "finding").partition("Protecting")[0]
    assert ("not proved to be the best" in opening) == (status == "feasible")
