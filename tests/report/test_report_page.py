import math
import re
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from report_cases import DOLLARS, MARKUP, TINY, awkward_landscape, command_in, plan, report_text, study

import caribou_game as cg
from caribou_game.cli.main import main


def test_the_finding_gives_share_habitat_cost_and_who_pays(tmp_path):
    fmus = plan().fmus.assign(revenue=[30e6, 6e6], unprotected_revenue=[40e6, 10e6], loss=[0.25, 0.4])
    patches = plan().patches.assign(habitat=1.0)
    result = plan(fmus=fmus, patches=patches, revenue=36e6, habitat=9.0, habitat_ceiling=10.0, protected_share=0.7)
    text = report_text(result, tmp_path, "finding")
    assert "Protecting 70.0% of the range secures 75.0% of its habitat and costs 28.0% of timber revenue" in text
    assert "the plan costs 14.0 million" in text
    assert f"{DOLLARS} loses most for its size: 40.0% of its revenue, or 4.00 million" in text
    assert "costs at most 10.0% of the protected habitat against problem 1" in text


def test_a_comparison_gives_the_cost_of_freedom_exactly_and_owns_up_to_unequal_shares(tmp_path):
    game = plan(habitat=6.0, protected_share=0.61)
    for share, told in ((0.69, True), (0.61, False)):
        both = cg.Comparison(results=[plan(1, habitat=8.0, protected_share=share), game], failures=[])
        text = report_text(both, tmp_path, "finding")
        assert "costs 25.0% of the protected habitat" in text and "costs at most" not in text
        assert ("problem 1 protects 69.0% and this plan 61.0%" in text) == told


@pytest.mark.parametrize("problem", range(1, 8))
def test_every_problem_has_a_report_with_no_stray_value(problem, tmp_path):
    text = report_text(plan(problem), tmp_path, transfers=True)
    assert plan(problem).title in text and "Synthetic data" in text
    assert ("against problem 1" in text) == (problem in (2, 4, 6))
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_an_unproved_plan_says_so_at_the_top(tmp_path):
    result = plan(status="feasible", gap=math.inf, bound=math.inf, follower_gap=math.inf, warnings=["Mind <it>."])
    assert "not proved to be the best, and its gap is unknown" in report_text(result, tmp_path, "finding")
    proof = report_text(result, tmp_path, "proof")
    assert "Mind <it>." in proof and proof.count("unknown") == 3


def test_failures_are_explained_even_when_there_is_no_plan_at_all(tmp_path):
    (failure,) = study().failures
    assert failure.reason in report_text(study(), tmp_path, "table")
    text = report_text(cg.Comparison(results=[], failures=[failure]), tmp_path, transfers=True)
    assert "There is no plan for a target of 5%" in text and failure.reason in text


def test_a_range_with_no_timber_and_no_habitat_has_a_report(tmp_path):
    landscape = awkward_landscape()
    bare = landscape.replace(sites=landscape.sites.assign(area_ha=0.0, cover="other"))
    text = report_text(cg.compare(bare, 0.65, problems=[1, 2], jobs=1), tmp_path, transfers=True)
    assert "protection costs no revenue" in text and "nothing to lose" in text
    assert not re.search(r"\b(nan|inf|unknown)\b", text)


def test_negotiation_features_show_only_when_asked_for(tmp_path):
    assert "negotiation" not in report_text(plan(), tmp_path).lower()
    landscape = awkward_landscape()
    patches = landscape.patches.assign(habitat_moose=2.0, lock=["open"] + [""] * 11)
    settings = {"species": {"moose": {"minimum": 4}}, "fmu": {MARKUP: {"allowable_cut": 900_000}}}
    settings |= {"at_least": True, "discount_rate": 0.03, "boundary_cost": 0.001, "revenue_slack": 0.5}
    result = cg.solve(landscape.replace(patches=patches).with_settings(**settings), 2, 0.5, jobs=1)
    text = report_text(result, tmp_path, "negotiation")
    for words in ("legal floor", "discounted at 3% a year", "Locked open: 1 patch", "moose must reach 4."):
        assert words in text
    assert f"In {MARKUP}, the cut is at most 900,000 m³ a year" in text
    assert f"Problem 2 {result.boundary:.1f} {2 * len(result.protected):.1f}" in text
    assert "other plans within 50% of its best revenue" in text
    assert "Transfers" not in text and "Locked open" in report_text(result, tmp_path, "maps")


def test_the_range_of_responses_is_summed_unless_a_part_is_unknown(tmp_path):
    ends = {"worst_habitat_bound": 1.0, "worst_habitat": 2.0, "habitat": 3.0, "best_habitat": 4.0}
    fmus = plan().fmus.assign(**ends, best_habitat_bound=[4.5, math.nan])
    patches = plan().patches.assign(habitat=10 / 12)
    result = plan(fmus=fmus, patches=patches, settings=cg.Settings(revenue_slack=0.01))
    text = report_text(result, tmp_path, "negotiation")
    assert f"Never below Worst Planned Best Never above {MARKUP} 10.0% 20.0% 30.0% 40.0% 45.0%" in text
    assert "Whole range 20.0% 40.0% 60.0% 80.0% unknown" in text


def test_transfers_and_compensation(tmp_path):
    def earning(problem, revenue):
        return plan(problem, fmus=plan().fmus.assign(revenue=revenue, unprotected_revenue=[40e6, 10e6]))

    both = cg.Comparison(results=[earning(1, [10e6, 10e6]), earning(2, [30e6, 5e6])], failures=[])
    text = report_text(both, tmp_path, "negotiation", transfers=True)
    assert f"{MARKUP} +6.00 −2.00 {DOLLARS} −6.00 +2.00 Common loss 60.0% 30.0%" in text
    assert f"{MARKUP} 10.0 30.0 +20.0 {DOLLARS} 10.0 5.00 −5.00 Whole range 20.0 35.0 +15.0" in text


def test_withheld_timber_is_shown(tmp_path):
    result = plan(5, fmus=plan(5).fmus.assign(withheld=[7e6, 0]))
    assert "7.00 million is timber left standing" in report_text(result, tmp_path, "finding")


@pytest.mark.parametrize(
    "asked",
    [
        "solve --problem 6 --target 0.55",
        "compare --target 0.5,0.65 --problems 1,2 --frontier-points 0 --importance 1",
    ],
)
def test_the_command_in_the_report_repeats_the_run(asked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = awkward_landscape().with_settings(at_least=True, no_withholding=True, discount_rate=0.02)
    cg.write_landscape(own, "my range")
    changes = ["--no-at-least", "--withholding", "--discount-rate", "0", "--loss-tolerance", "0.3123456789"]
    changes += ["--set", f"fmu.{DOLLARS}.min_harvest_age=60", "--solver-option", "mip_allow_restart=false"]
    first = CliRunner().invoke(main, [*asked.split(), "my range", *changes, "--seed", "3", "--out", "first"])
    assert first.exit_code == 0, first.output
    program, *arguments = command_in(tmp_path / "first")
    assert program == "caribou-game" and CliRunner().invoke(main, arguments).exit_code == 0
    files = [path for path in (tmp_path / "first").rglob("*.*") if path.suffix in (".csv", ".json", ".html")]
    assert len(files) > 5
    for path in files:
        assert path.read_bytes() == (tmp_path / "repeat" / path.relative_to(tmp_path / "first")).read_bytes()


def test_a_point_of_the_frontier_has_a_report_that_repeats_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cg.write_landscape(awkward_landscape().with_settings(periods=1), "-range")
    (point,) = cg.frontier(cg.read_landscape("-range"), 0.65, weights=[0.03]).results
    assert "Frontier plan" in report_text(point, tmp_path)
    assert CliRunner().invoke(main, command_in(tmp_path)[1:]).exit_code == 0
    assert cg.load_result("repeat/point-1").objective == point.objective
    refused = CliRunner().invoke(main, ["report", "repeat"])
    assert refused.exit_code == 2 and "point-1" in refused.stderr


def test_only_the_true_example_is_repeated_without_a_landscape(tmp_path):
    example = cg.example_landscape()
    patches = example.patches.assign(protected=False, habitat=example.habitat, volume=0.0, revenue=0.0)
    same = {"landscape": "example", "edges": example.edges, "settings": example.settings.replace(refine=1)}
    cg.write_report(plan(patches=patches, **same), tmp_path)
    assert command_in(tmp_path)[1:8] == ["solve", "--problem", "2", "--target", "0.65", "--refine", "1"]
    cg.write_report(plan(patches=patches.assign(lock="open"), **same), tmp_path)
    assert command_in(tmp_path)[1:3] == ["solve", "example"]


def test_it_replaces_only_its_own_report(tmp_path):
    (tmp_path / "report.html").write_text("<p>Notes on caribou-game</p>")
    with pytest.raises(cg.InputError, match="would replace report.html"):
        cg.write_report(plan(), tmp_path)
    assert (tmp_path / "report.html").read_text() == "<p>Notes on caribou-game</p>"
    with pytest.raises(cg.InputError, match="Give a Result or a Comparison"):
        cg.write_report(awkward_landscape(), tmp_path / "other")


def test_the_report_command_rebuilds_the_same_page_without_matplotlib(tmp_path):
    study().save(tmp_path / "study")
    script = (
        "import sys; from caribou_game.cli.main import main;"
        "main(['report', sys.argv[1], '--transfers'], standalone_mode=False);"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "study"], check=True)
    direct = cg.write_report(study(), tmp_path, transfers=True)
    assert (tmp_path / "study" / "report.html").read_bytes() == direct.read_bytes()


@pytest.mark.parametrize(("place", "fault"), [(TINY, "no result or comparison"), (TINY / "absent", "no such folder")])
def test_the_report_command_refuses_other_folders(place, fault):
    outcome = CliRunner().invoke(main, ["report", str(place)])
    assert outcome.exit_code == 2 and fault in outcome.stderr and "solve --out" in outcome.stderr


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("target-0.65/problem-2/patches.csv", lambda table: table.drop(columns="area_ha")),
        ("target-0.65/problem-2/patches.csv", lambda table: table.assign(protected=1)),
        ("target-0.65/problem-2/patches.csv", lambda table: table[1:]),
        ("target-0.65/problem-2/periods.csv", lambda table: table[:0]),
        ("target-0.65/problem-2/ages.csv", lambda table: table.assign(end_ha="")),
        ("importance.csv", lambda table: table[1:]),
        ("frontier.csv", lambda table: table.drop(columns="habitat")),
    ],
)
def test_an_edited_table_is_refused_by_name(name, edit, tmp_path):
    study().save(tmp_path)
    edit(pd.read_csv(tmp_path / name)).to_csv(tmp_path / name, index=False)
    outcome = CliRunner().invoke(main, ["report", str(tmp_path)])
    assert outcome.exit_code == 2 and name.rpartition("/")[2] in outcome.stderr
