"""The command restore, its folder, its verifier, and the commands that follow it."""

import dataclasses
import re
import shutil

import geopandas as gpd
import pandas as pd
import pytest
from click.testing import CliRunner
from gis_fixtures import run, save, squares
from pytest import approx
from restoration_cases import across, overlapping_strip, strip
from shapely import box

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.results.verifier.folders import verify_folder
from caribou_game.views.briefing.restoration import briefing_on_restoration


def command(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds ``range``, which is 55% undisturbed, and the restoration ``back``, which brings that to 85%."""
    folder = tmp_path_factory.mktemp("restored")
    lines = [across(x) for x in (1, 3, 5, 7, 7.5)]
    strip(folder, lines, {"tolerance": 0.2}, UNIT=["=1+1", "007", "<b>", "D", "E"]).save(folder / "range")
    before = contents(folder / "range")
    assert command("restore", folder / "range", "--budget", 900, "--out", folder / "back").exit_code == 0
    assert contents(folder / "range") == before
    return folder


def test_the_folder_has_the_table_the_lines_and_the_report(folder):
    table = pd.read_csv(folder / "back" / "restoration.csv", dtype={"unit": str})
    assert list(table) == ["unit", "treated_year", "until_year", "cost"]
    assert table["unit"].tolist() == ["'=1+1", "007", "<b>"]
    lines = gpd.read_file(folder / "back" / "restoration.gpkg")
    assert lines["unit"].tolist() == ["=1+1", "007", "<b>"]
    assert (lines.length.sum(), lines["cost"].sum(), *set(lines["until_year"])) == approx((9000, 900, 40))
    assert command("report", folder / "back").exit_code == 0
    page = (folder / "back" / "report.html").read_text("utf-8")
    for words in ("Restored in year 0", "delay is an assumption", "hauling needs", "65% is reached, for "):
        assert words in page


def test_a_plan_on_the_restored_landscape_keeps_the_rule_and_states_the_cost(folder):
    rule = {"min_undisturbed": 0.65, "undisturbed_from": 40}
    with pytest.raises(
        cg.Infeasible, match="run 'caribou-game restore' with --min-undisturbed 0.65 --undisturbed-from 40"
    ):
        cg.solve(cg.read_landscape(folder / "range").with_settings(**rule), 7, 0)
    result = cg.solve(cg.read_landscape(folder / "back" / "landscape").with_settings(**rule), 7, 0)
    assert result.condition["undisturbed_no_harvest"].tolist() == approx([0.55] * 4 + [0.85] * 2, abs=1e-3)
    assert "at a cost of 900" in result.assumptions[0]
    assert result.landscape == "range, restored"


def test_restoring_again_pays_only_for_what_is_left(folder):
    again = cg.restore(cg.read_landscape(folder / "back" / "landscape"), 1e6, delay=10)
    assert again.table["unit"].tolist() == ["D", "E"]
    assert again.shares["undisturbed"].tolist() == approx([0.55, 0.7, 0.7, 0.7, 1, 1], abs=1e-3)
    with pytest.raises(cg.InputError, match="nothing to restore"):
        cg.restore(again.landscape, 100)


def test_the_verifier_finds_each_kind_of_fault(folder):
    original, true = cg.read_landscape(folder / "range"), cg.load_restoration(folder / "back")
    assert command("verify", folder / "range", folder / "back").exit_code == 0
    table = true.table
    for changes, said in [
        ({"budget": 899.0}, "only 899.00 has come in"),
        ({"over": 20.0}, "only 450.00 has come in"),
        ({"cost": 800.0}, "cost is stated"),
        ({"table": table.assign(cost=table["cost"] * [1, 1, 0.5])}, "cost is wrong"),
        ({"table": table.assign(unit=["D", "007", "<b>"])}, "dates"),
        ({"table": table.assign(unit=["X", "007", "<b>"])}, "cannot be restored"),
        ({"landscape": original}, "dates"),
        ({"delay": 30.0}, "30 years after"),
        ({"shares": true.shares.assign(undisturbed=0.9)}, "wrong 'undisturbed'"),
        ({"shares": true.shares.assign(all_restored=0.1)}, "wrong 'all_restored'"),
        ({"threshold_cost": 1.0, "threshold_bound": 1.0}, "cost of reaching"),
        ({"curve": true.curve[:2]}, "curve of share"),
        ({"bound": 0.1}, "gap does not follow"),
        ({"min_undisturbed": 0.9, "undisturbed_from": 40.0}, "below the 90"),
    ]:
        assert said in " ".join(cg.verify(original, dataclasses.replace(true, **changes)))


def test_the_original_is_never_the_destination(folder):
    for source, out in [("range", "range"), ("back/landscape", "back")]:
        outcome = command("restore", folder / source, "--budget", 300, "--out", folder / out)
        assert (outcome.exit_code, "would change the original" in outcome.output) == (2, True)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "no budget and no share"),
        ("--budget 5 --min-undisturbed 0.6", "two questions"),
        ("--min-undisturbed 0.6 --over 20", "without a budget"),
        ("--budget -5", "budget is -5"),
        ("--budget nan", "budget is nan"),
        ("--budget 5 --over 0", "over is 0"),
        ("--budget 5 --delay 60", "nothing comes back by year 50"),
        ("--min-undisturbed 65", "Use 0.65"),
        ("--min-undisturbed 0.65 --undisturbed-from 2065", "after the last period"),
    ],
)
def test_a_wrong_question_is_refused(folder, words, said):
    outcome = command("restore", folder / "range", *words.split())
    assert (outcome.exit_code, said in outcome.output) == (2, True), outcome.output


def test_a_landscape_without_shapes_lines_or_costs_is_refused(tmp_path, tiny):
    lines = save(tmp_path / "lines.gpkg", [across(x) for x in (1, 3, 5, 7)])
    unpriced = run(tmp_path, squares(10), disturbances=lines).landscape
    for landscape, said in [
        (tiny, "it has no shapes"),
        (run(tmp_path, squares(10)).landscape, "no mapped roads or lines"),
        (unpriced, "no untreated road or line has a cost"),
    ]:
        with pytest.raises(cg.InputError, match=f"{said}.*restore_cost"):
            cg.restore(landscape, 100)
    with pytest.raises(cg.Infeasible, match="give them a restore_cost in the recipe"):
        cg.solve(unpriced.with_settings(min_undisturbed=0.65), 7, 0)


def test_solve_says_when_restoring_everything_falls_short_too(tmp_path):
    landscape = overlapping_strip(
        tmp_path,
        layer={"restore_cost": {"column": "UNIT", "map": {"C": 1, "*": ""}}},
        settings={"min_undisturbed": 0.9},
    )
    with pytest.raises(cg.Infeasible, match=r"falls short too: it gives at most 8[45]\.\d%, from year 40"):
        cg.solve(landscape, 7, 0)


def test_a_restoration_that_treats_nothing_is_saved_reported_and_verified(folder, tmp_path):
    assert "open" in command("restore", folder / "range", "--budget", 0, "--out", tmp_path).stderr
    assert "restores nothing" in (tmp_path / "report.html").read_text("utf-8")
    assert command("verify", folder / "range", tmp_path).exit_code == 0
    assert "Give its landscape" in command("check", tmp_path).output


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("shares.csv", r"(?s)\n.*", "\n"),
        ("shares.csv", r"\n0.0,[\d.]+", "\n0.0,0.9"),
        ("restoration.csv", "cost", "price"),
        ("restoration.json", r'"curve_year": 40', '"curve_year": 400'),
        ("restoration.json", r'"warnings": \[\]', '"warnings": null'),
    ],
)
def test_an_edited_restoration_gets_no_report(folder, tmp_path, name, old, new):
    edited = shutil.copytree(folder / "back", tmp_path / "edited")
    (edited / name).write_text(re.sub(old, new, (edited / name).read_text(), count=1))
    outcome = command("report", edited)
    assert (outcome.exit_code, "un restore again" in outcome.output) == (2, True), outcome.output


def test_the_briefing_speaks_of_the_years_in_which_the_threshold_is_possible(tmp_path):
    lines = {"path": save(tmp_path / "lines.gpkg", [across(7)]), "restore_cost": 100}
    later_fire = {"path": save(tmp_path / "fire.gpkg", [box(0, 0, 5, 1)]), "from_year": 10, "age": 0}
    land = run(tmp_path, squares(10), disturbances=lines, fires=later_fire).landscape
    briefing = briefing_on_restoration(cg.restore(land, 1000, delay=10))
    assert briefing.verdict.label == "Below 65% from year 10 until year 50"
    assert briefing.figures[0].value == "100.0%" and "from year 50" in briefing.figures[0].meaning


def test_a_result_with_an_unlimited_gap_verifies(folder, tmp_path):
    result = cg.solve(landscape := cg.read_landscape(folder / "range"), 7, 0)
    assert result.fmus["gap"].tolist() == [float("inf")]
    result.save(tmp_path)
    assert verify_folder(landscape, tmp_path) == []
