"""The sections on the condition, an evaluation, the habitat quota and a sweep, and old results without them."""

import dataclasses
import re

import pandas as pd
import pytest
from click.testing import CliRunner
from locations import DATA
from report_cases import DOLLARS, MARKUP, TINY, awkward_landscape, command_in, plan, report_text, with_condition

import caribou_game as cg
from caribou_game.cli.main import main


def run(*arguments):
    outcome = CliRunner().invoke(main, [*map(str, arguments)])
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def test_the_condition_is_set_apart_from_the_protected_share_and_gives_its_limits(tmp_path):
    result = with_condition(plan(), [0.6, 0.4497, 0.7])
    finding = report_text(result, tmp_path, "finding")
    assert "falls to 44.9% in year 10" in finding and "not the same as undisturbed" in finding
    text = report_text(result, tmp_path, "condition")
    for words in ("With no harvest", "Federal threshold, 65%", "until year 20", "future roads", "Year 10, the lowest"):
        assert words in text
    assert "0.95 (95% of herds: 0.85 to 1.15) at its lowest" in text and "national average, not a forecast" in text


def test_a_comparison_gives_each_plan_s_undisturbed_share_and_marks_an_upper_limit(tmp_path):
    plans = [with_condition(plan(k), [0.7, share, 0.66], "unbuffered") for k, share in ((1, 0.5), (2, 0.65))]
    both = cg.Comparison(results=plans, failures=[])
    assert "Problem 1 Fails ≤ 50.0% –" in report_text(both, tmp_path, "table")
    text = report_text(both, tmp_path, "condition")
    assert "≤ 90.0% ≤ 70.0% ≤ 50.0% at best year 20" in text and "≤ 90.0% ≤ 70.0% ≤ 65.0% at best year 0" in text


def test_a_study_of_the_release_has_a_report_that_says_what_it_lacks(tmp_path):
    text = report_text(cg.load_comparison(DATA / "format-1" / "study"), tmp_path)
    assert "saved without its undisturbed share" in text and "negotiating table" not in text


def test_a_game_s_gap_is_the_leader_s_beside_the_worst_follower_s(tmp_path):
    result = plan(status="feasible", gap=0.0, follower_gap=0.25)
    assert "0.0% for the leader alone, beside 25.0% for the worst follower" in report_text(result, tmp_path, "finding")
    assert "Leader's gap Worst follower's gap" in report_text(result, tmp_path, "proof")
    mixed = cg.Comparison(results=[plan(1), result], failures=[])
    assert "0.00% the leader's 25.00%" in report_text(mixed, tmp_path, "proof")


@pytest.mark.parametrize(
    ("factor", "cost"), [(1e-12, "1.4e-05"), (1e-7, "1.4"), (1e6, "14.0 trillion"), (1e12, "1.4e+19")]
)
def test_money_of_any_size_is_legible(factor, cost, tmp_path):
    fmus = plan(1).fmus.assign(revenue=[30e6 * factor, 6e6 * factor], unprotected_revenue=[40e6 * factor, 1e7 * factor])
    result = plan(1, fmus=fmus, revenue=36e6 * factor)
    assert f"the plan costs {cost}." in report_text(result, tmp_path, "finding")
    assert re.search(r"Whole range 28.0% \S+ \S+ \S+ 3[.6]", report_text(result, tmp_path, "maps"))


def test_the_terms_name_each_rule_in_force(tmp_path):
    settings = {"split_sites": True, "protected_pieces": 2, "habitat_slack": 0.02, "quota": "habitat"}
    settings |= {"min_undisturbed": 0.6, "undisturbed_from": 20, "fmu": {MARKUP: {"non_declining": True}}}
    options = plan().options | {"assign": {MARKUP: 0.5}}
    result = plan(settings=plan().settings.replace(**settings), options=options)
    text = report_text(result, tmp_path, "negotiation")
    for words in (
        "parts of a site may",
        "in 2 pieces",
        "within 2% of",
        "FMU's habitat",
        "60% of the range undisturbed",
    ):
        assert words in text
    assert f"In {MARKUP}, the volume cut never falls" in text and f"{MARKUP} at 50%" in text
    assert "do not check the rule of 60% undisturbed" in report_text(result, tmp_path, "levels")
    assert "Share of habitat assigned" in report_text(result, tmp_path, "maps")
    assert "--problems" in report_text(result, tmp_path, "quota")


def test_the_command_repeats_a_run_on_a_workbook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    landscape = cg.read_landscape(TINY)
    with pd.ExcelWriter("my range.xlsx") as workbook:
        for name in ("patches", "edges", "sites", "yields"):
            getattr(landscape, name).to_excel(workbook, sheet_name=name, index=False)
    asked = "--target 0.5 --periods 2 --min-ending-age 50 --tolerance 0.1 --levels 0.35,0.5,0.65 --assign west=0.5"
    run("solve", "my range.xlsx", *asked.split(), "--split-sites", "--protected-pieces", 2, "--jobs", 1, "--out", "a")
    run(*command_in(tmp_path / "a")[1:], "--jobs", 1)
    assert (tmp_path / "a" / "result.json").read_text() == (tmp_path / "repeat" / "result.json").read_text()


def test_the_habitat_quota_s_gain_and_who_pays(tmp_path):
    fmus = plan().fmus.assign(revenue=[30e6, 6e6], unprotected_revenue=[40e6, 10e6], loss=[0.25, 0.4])
    game = plan(habitat=7.5, fmus=fmus, settings=plan().settings.replace(quota="habitat"))
    by_area = fmus.assign(target=0.65, habitat=3.0, revenue=[36e6, 5e6], loss=[0.1, 0.5])
    comparison = cg.Comparison(results=[plan(1, habitat=8.0), game], failures=[], area_quota=by_area)
    text = report_text(comparison, tmp_path, "quota")
    total = plan().patches["habitat"].sum()
    assert f"problem 1 by {2 / total:.1%} of the range's habitat. The habitat quota wins back 75.0% of that" in text
    assert f"paid for by {MARKUP} (6.00 million). More is earned by {DOLLARS} (1.00 million)" in text
    assert "10.0% → 25.0% −6.00" in text
    worse = dataclasses.replace(comparison, area_quota=by_area.assign(habitat=3.9))
    assert f"wins back none of that, and loses a further {0.3 / total:.1%}" in report_text(worse, tmp_path, "quota")


def test_an_evaluation_names_its_broken_rules_once_and_the_best_plan_s_gain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patches = awkward_landscape().patches
    cg.write_landscape(awkward_landscape(), "range")
    patches[["patch"]].assign(protected=(patches["road_entry"] | (patches.index == 5)) * 1).to_csv(
        "plan.csv", index=False
    )
    printed = run("evaluate", "range", "plan.csv", "--out", "scored")
    result = cg.load_result("scored")
    text, scored = report_text(result, "scored"), result.evaluation
    assert scored["broken_rules"] and scored["habitat_gain"] > 0
    for shown in (text, printed):
        assert all(shown.count(rule) == 1 for rule in scored["broken_rules"])
        assert f"{scored['habitat_gain'] / (scored['best_habitat'] - scored['habitat_gain']):.1%} more habitat" in shown
        assert "do not rate the pattern" in shown
    assert "target allows" not in text and "Only the best plan" in text
    run(*command_in(tmp_path / "scored")[1:])
    assert cg.load_result("repeat").protected == result.protected


def test_a_sweep_sets_its_scenarios_side_by_side_and_maps_what_all_protect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cg.write_landscape(awkward_landscape().with_settings(levels=[0.35, 0.65]), "range")
    printed = run("sweep", "range", "--vary", "target=0.35,0.65,1", "--vary", "price=0.9", "--jobs", 1, "--out", "a")
    sweep = cg.load_sweep("a")
    first, second, none = sweep.results
    text, agreed = report_text(sweep, "a"), len(set(first.protected) & set(second.protected))
    assert none is None and sweep.table["reason"].iloc[2] in text and sweep.table["reason"].iloc[2] in printed
    assert f"protected in every plan: {agreed} patches" in text and f"every plan: {agreed} of 12" in printed
    assert "Target 65%, prices × 0.9 Scenario 2" in text and "not the same as undisturbed" in printed
    page = (tmp_path / "a" / "report.html").read_text("utf-8")
    assert len(re.findall('data-patch="[0-9]+" fill="#1c5596"', page)) == agreed
    run(*command_in(tmp_path / "a")[1:], "--jobs", 1)
    assert (tmp_path / "a" / "sweep.csv").read_text() == (tmp_path / "repeat" / "sweep.csv").read_text()
    run("report", "a/scenario-2")
    assert "price=0.9" in command_in(tmp_path / "a" / "scenario-2")
    run("report", "a")
    assert (tmp_path / "a" / "report.html").read_text("utf-8") == page


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"tolerance": 0.05},
            "miss its level by the tolerance of 5 percentage points: 65% to 75% meets a level of 70%",
        ),
        ({"tolerance": 0.01, "at_least": True}, "exceed its level by the tolerance of 1 percentage point: 70% to 71%"),
        ({"quota": "habitat"}, "the least share of its FMU's habitat"),
    ],
)
def test_the_sliders_explain_the_tolerance(settings, words, tmp_path):
    assert words in report_text(plan(settings=plan().settings.replace(**settings)), tmp_path, "levels")
