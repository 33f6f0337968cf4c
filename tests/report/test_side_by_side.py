"""Saved plans side by side: their table, their differences in revenue, and what differs in their settings and data."""

import dataclasses
import math
import re

import pandas as pd
import pytest
from click.testing import CliRunner
from locations import DATA
from pytest import approx
from report_cases import MARKUP, awkward_landscape, plan, report_text, study, with_condition

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.results.result import HELD_BACK
from caribou_game.studies.side_by_side import revenue_bound, revenue_difference

STORED = {
    "1.0": DATA / "format-1" / "study" / "problem-2",
    "1.1": DATA / "releases" / "stored-by-1.1.0" / "result",
    "1.2": DATA / "releases" / "stored-by-1.2.0" / "result",
}


def report(*words):
    return CliRunner().invoke(main, ["report", *map(str, words)], catch_exceptions=False)


def earning(revenue, bound):
    return plan(7, revenue=revenue * 1e6, objective=revenue * 1e6, bound=bound * 1e6)


@pytest.mark.parametrize(
    ("second", "interval", "is_open"),
    [
        ((110, 112), "from 7.00 million to 12.0 million", False),
        ((102, 104), "from −1.00 million to 4.00 million", True),
        ((110, math.inf), "from 7.00 million to any amount more", False),
    ],
)
def test_a_difference_has_the_interval_that_the_gaps_allow(second, interval, is_open, tmp_path):
    plans = {"a": earning(100, 103), "b": earning(*second)}
    text = report_text(plans, tmp_path)
    assert interval in text
    assert ("includes zero" in text) == ("difference is not proved" in text) == is_open
    row = pd.read_csv(tmp_path / "plans.csv").iloc[1]
    assert (row["revenue_difference"], row["revenue_difference_low"]) == approx(
        (1e6 * (second[0] - 100), 1e6 * (second[0] - 103))
    )


def test_where_revenue_is_not_the_objective_its_bound_comes_from_the_companies_gaps():
    fmus = plan().fmus.assign(revenue=[30.0, 10.0], gap=[0.1, 0.0], withheld=[0.0, 5.0])
    assert revenue_bound(plan(fmus=fmus, revenue=40.0)) == approx(33 + 15)
    assert revenue_bound(plan(fmus=fmus.assign(gap=[0.1, math.nan]), revenue=40.0)) == math.inf
    assert revenue_bound(plan(1, warnings=[HELD_BACK], condition_notes={})) == math.inf


def test_the_interval_of_loose_solves_holds_the_difference_of_the_optima():
    lands = [awkward_landscape().with_settings(flow_tolerance=flow) for flow in (0.3, 1.0)]
    loose, exact = ([cg.solve(land, 7, 0.5, gap=gap) for land in lands] for gap in (0.3, 0))
    difference = revenue_difference(*loose)
    assert difference.low - 1 <= exact[0].revenue - exact[1].revenue <= difference.high + 1


def test_it_says_what_differs_in_settings_and_data(tmp_path):
    base = with_condition(plan(), [0.8, 0.7, 0.7])
    mined = dataclasses.replace(
        base,
        settings=base.settings.replace(keep_roads=True, fmu={MARKUP: {"habitat_floor": 0.5}}),
        assumptions=["A mine opens."],
        ages=base.ages.assign(start_ha=base.ages["start_ha"] / 2),
    )
    text = report_text({"=today": base, MARKUP: mined}, tmp_path, "table")
    for words in ("keep_roads false true", "habitat_floor none 0.5", "Harvestable area", f"Only in “{MARKUP}”: A mine"):
        assert words in text
    assert "period_years" not in text and "Area (ha)" not in text
    assert pd.read_csv(tmp_path / "plans.csv")["plan"].tolist() == ["'=today", MARKUP]
    same = report_text([base, base], tmp_path, "table")
    assert "settings are the same" in same and "No difference in their data" in same and "earns the same as" in same


def test_revenues_over_other_years_are_not_set_against_each_other_on_the_first_screen(tmp_path):
    shorter = cg.solve(awkward_landscape().with_settings(periods=2), 1, 0.65)
    text = report_text([plan(1), shorter], tmp_path, "briefing")
    assert "do not compare directly" in text and "brings in" not in text


def test_results_of_every_release_stand_together_with_blanks_for_what_they_lack(tmp_path):
    plan().save(tmp_path / "result")
    outcome = report(*STORED.values(), tmp_path / "result", "--out", tmp_path / "all")
    assert outcome.exit_code == 0, outcome.output
    table = pd.read_csv(tmp_path / "all" / "plans.csv")
    assert table["plan"].tolist() == [
        "problem-2",
        "stored-by-1.1.0/result",
        "stored-by-1.2.0/result",
        f"{tmp_path.name}/result",
    ]
    assert table["revenue"].tolist() == approx(
        [*(cg.load_result(path).revenue for path in STORED.values()), plan().revenue]
    )
    lacking = table[["lowest_undisturbed", "lowest_undisturbed_roads_kept", "lowest_standing_habitat"]].isna()
    assert lacking.sum(axis=1).tolist() == [3, 2, 1, 0]
    assert set(cg.Comparison(results=[plan()], failures=[]).table) <= set(table)
    page = re.sub(r"<(script|style|svg).*?</\1>", "", (tmp_path / "all" / "report.html").read_text("utf-8"), flags=re.S)
    assert "A dash marks what was not saved" in page and not re.search(r"\b(nan|inf|None)\b", page + outcome.output)


def test_a_comparison_gives_all_its_plans(tmp_path):
    study().save(tmp_path / "study")
    plan().save(tmp_path / "one")
    assert report(tmp_path / "one", tmp_path / "study", "--out", tmp_path / "all").exit_code == 0
    assert len(pd.read_csv(tmp_path / "all" / "plans.csv")) == 1 + len(study().results)


def test_nothing_of_the_user_s_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        plan().save(name)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "plans.csv").write_text("plan,notes\n")
    for words, said in [
        ("a b", "need --out"),
        ("a b --out a", "holds saved work"),
        ("a --out b", "holds saved work"),
        ("a ./a --out c", "given twice"),
        ("a absent --out c", "no such folder"),
        ("a b --out mine", "would replace plans.csv"),
    ]:
        outcome = report(*words.split())
        assert (outcome.exit_code, said in outcome.output) == (2, True), outcome.output
    assert [path.name for path in tmp_path.glob("*/report.html")] == []
    assert [report(*words.split()).exit_code for words in ("a b --out c", "b a --out c", "a --out d")] == [0, 0, 0]


def test_each_plan_is_judged_by_name_against_the_threshold_or_rule_that_it_misses(tmp_path):
    def keeping(share, least=None, **changes):
        return with_condition(plan(settings=plan().settings.replace(min_undisturbed=least), **changes), [share] * 3)

    broken = keeping(0.84, evaluation={"broken_rules": ["A locked patch is open."]})
    text = report_text(
        {"a": keeping(0.66), "b": keeping(0.78, 0.85), "c": broken, "d": keeping(0.5)}, tmp_path, "briefing"
    )
    assert (
        "“a” keeps the federal minimum of 65% undisturbed; “c” breaks a rule of protection or supply; “b” falls below a"
        " higher undisturbed share that was asked for; “d” falls below the federal minimum in every year."
    ) in text


def test_the_ranges_of_many_plans_say_how_many_lack_a_figure(tmp_path):
    plans = [*cg.load_comparison(STORED["1.0"].parent).results, plan()]
    assert report_text(plans, tmp_path, "briefing").count("It is not known for 7 plans") == 2
