"""A finished solve is never lost, whatever happens to its folder, its report or its map."""

import dataclasses
import itertools
import json
import shutil
import tempfile

import pytest
from click.testing import CliRunner
from failures import contents, failing, killed_at_each_step
from locations import DATA

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.files import settle, write_files
from caribou_game.landscape.landscape import Geometry
from caribou_game.results import storage
from caribou_game.results.comparison import Failure

TINY = str(DATA / "tiny-2")


def run(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)


def broken(*arguments, **options):
    raise RuntimeError("no room")


@pytest.fixture(scope="module")
def plans(tiny):
    return {
        (problem, target): cg.solve(tiny, problem, target, jobs=1)
        for problem, target in ((1, 0.35), (1, 0.65), (4, 0.35))
    }


@pytest.fixture
def quick(plans, tiny, monkeypatch, tmp_path):
    """Commands that take their plans from above and write a short report, so that hundreds of them can run."""

    def compare(landscape, targets, problems, **options):
        return cg.Comparison(results=[plans[p, t] for t in targets for p in problems], failures=[])

    def report(subject, folder, transfers):
        write_files(folder, {"report.html": repr(subject)})

    monkeypatch.setattr(cg, "solve", lambda landscape, problem, target, **options: plans[problem, target])
    monkeypatch.setattr(cg, "compare", compare)
    monkeypatch.setattr(cg, "write_report", report)
    monkeypatch.setattr("caribou_game.cli.common.open_landscape", lambda path: tiny)
    monkeypatch.setattr("caribou_game.views.terminal.show_result", lambda result, transfers: print(result))
    monkeypatch.setattr("caribou_game.views.terminal.show_comparison", lambda comparison, transfers: print(comparison))
    files = {id(plan): storage.result_files(plan) for plan in plans.values()}
    monkeypatch.setattr(storage, "result_files", lambda plan: files[id(plan)])
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


COMMANDS = {
    "solve": (["solve", TINY, "--problem", 4, "--target", 0.35], ["solve", TINY, "--problem", 1, "--target", 0.65]),
    "compare": (
        ["compare", TINY, "--problems", "1,4", "--target", 0.35],
        ["compare", TINY, "--problems", "1", "--target", 0.65],
    ),
}


def saved(folder):
    """A folder as a reader finds it, without the report, which is added afterwards."""
    settle(folder)
    return {name: data for name, data in contents(folder).items() if name[0] != "." and name != "report.html"}


def versions(command, first, tmp_path):
    """The arguments of the later command, and the folder before it and after it."""
    earlier, later = COMMANDS[command]
    old, new = tmp_path / "old", tmp_path / "new"
    write_files(old, {"notes.txt": "mine"})
    if not first:
        run(*earlier, "--out", old)
    shutil.copytree(old, new)
    assert run(*later, "--out", new).exit_code == 0
    return later, old, new


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.slow
def test_a_failure_at_any_step_leaves_a_whole_folder_and_loses_nothing(quick, tmp_path, command):
    arguments, old, new = versions(command, False, tmp_path)
    for step in itertools.count():
        out = shutil.copytree(old, tmp_path / f"out{step}")
        with failing(out, lambda k, _, at=step: k == at) as steps:
            outcome = run(*arguments, "--out", out)
        if len(steps) <= step:
            break
        assert outcome.stdout.startswith(("<Result", "<Comparison"))
        if outcome.exit_code:
            assert outcome.exit_code == 2 and contents(out) == contents(old)
            assert f"kept in {out}-2" in outcome.stderr
            assert contents(tmp_path / f"out{step}-2") | {"notes.txt": b"mine"} == contents(new)
            assert run(*arguments, "--out", out).exit_code == 0
        assert saved(out) == saved(new)
    assert step > 20


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_kill_at_any_step_leaves_a_whole_folder_and_the_rerun_works(quick, tmp_path, command, first):
    arguments, old, new = versions(command, first, tmp_path)
    out = shutil.copytree(old, tmp_path / "out")
    with killed_at_each_step(out, tmp_path) as copies:
        run(*arguments, "--out", out)
    assert len(copies) > 20
    for k, copy in enumerate(copies):
        if k % 3 == 0:  # these are rerun as the kill left them
            assert run(*arguments, "--out", copy).exit_code == 0
            assert contents(copy) == contents(new)
        assert saved(copy) in (saved(old), saved(new))


def test_a_result_loads_straight_after_a_kill_of_its_comparison(quick, plans, tmp_path):
    arguments, old, _ = versions("compare", False, tmp_path)
    with killed_at_each_step(old, tmp_path) as copies:
        run(*arguments, "--out", old)
    halfway = next(copy for copy in copies if not (copy / "problem-1" / "result.json").exists())
    assert cg.load_result(halfway / "problem-1").protected == plans[1, 0.65].protected


def test_the_plan_goes_to_the_temporary_files_if_it_must(quick, plans, tmp_path):
    with failing(tmp_path / "drive", lambda _, paths: paths[0].suffix == ".new"):
        outcome = run(*COMMANDS["solve"][0], "--json", "--out", tmp_path / "drive" / "out")
    (spare,) = tmp_path.glob("caribou-game-*")
    assert outcome.exit_code == 2 and str(spare) in outcome.stderr and not (tmp_path / "drive" / "out-2").exists()
    assert cg.load_result(spare).protected == json.loads(outcome.stdout)["protected"] == plans[4, 0.35].protected
    with failing(tmp_path, lambda _, paths: paths[0].suffix == ".new"):
        outcome = run(*COMMANDS["solve"][0], "--out", tmp_path / "drive" / "out")
    assert outcome.exit_code == 2 and "nor beside it" in outcome.stderr and "Problem 4" in outcome.stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_a_failed_summary_or_report_is_a_warning(quick, tmp_path, monkeypatch, command):
    arguments, old, new = versions(command, False, tmp_path)
    for name in ("write_report", "views.terminal.show_result", "views.terminal.show_comparison"):
        monkeypatch.setattr(f"caribou_game.{name}", broken)
    outcome = run(*arguments, "--out", old)
    assert outcome.exit_code == 0 and outcome.stderr.count("no room") == 2
    assert saved(old) == saved(new) and not (old / "report.html").exists()


def test_a_failed_map_or_condition_is_a_warning_in_json_too(tiny, plans, tmp_path, monkeypatch):
    pytest.importorskip("geopandas")
    outlines = {patch: [[[0, 0], [1, 0], [1, 1]]] for patch in tiny.patch_ids}
    mapped = tiny.replace(geometry=Geometry(outlines, b"shapes"), patches=tiny.patches.filter(regex="^[^xy]"))
    monkeypatch.setattr("caribou_game.cli.common.open_landscape", lambda path: mapped)
    for name in ("gis.export.result_geopackage", "solving.answer.assess", "write_report"):
        monkeypatch.setattr(f"caribou_game.{name}", broken)
    outcome = run("solve", "--problem", 1, "--target", 0.35, "--json", "--out", tmp_path)
    data, loaded = json.loads(outcome.stdout), cg.load_result(tmp_path)
    assert outcome.exit_code == 0 and outcome.stderr.count("no room") == 3
    assert data["protected"] == loaded.protected == plans[1, 0.35].protected
    assert [text.split(" (")[0] for text in data["warnings"]][-1] == "There is no GeoPackage of the plan"
    assert loaded.condition is None and "not measured" in repr(loaded) and cg.verify(mapped, loaded) == []


def test_a_failed_figure_is_a_warning_and_the_outdated_one_goes(plans, tmp_path, monkeypatch):
    monkeypatch.setattr(cg, "frontier", lambda *arguments, **options: cg.Frontier([plans[1, 0.35]]))
    cg.Frontier([plans[1, 0.65], plans[4, 0.35]]).save(tmp_path)
    assert run("verify", TINY, tmp_path).exit_code == 0
    write_files(tmp_path, {"frontier.png": "drawn by caribou-game", "frontier.pdf": "mine"})
    monkeypatch.setattr("caribou_game.figures.trade_off", broken)
    outcome = run("frontier", TINY, "--out", tmp_path)
    assert outcome.exit_code == 0 and "no room" in outcome.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["frontier.csv", "frontier.pdf", "point-1"]


def test_assign_takes_any_name(quick, plans, monkeypatch):
    asked = []
    monkeypatch.setattr(cg, "solve", lambda *_, assign, **options: asked.append(assign) or plans[4, 0.35])
    run("solve", TINY, "--assign", "a=b=0.7", "--assign", "north west=.25")
    assert asked == [{"a=b": 0.7, "north west": 0.25}]
    for texts, said in ((["west"], "FMU=LEVEL"), (["0.7"], "FMU=LEVEL"), (["w=70%"], "fraction"), (["w=1"] * 2, "two")):
        outcome = run("solve", TINY, *(f"--assign={text}" for text in texts))
        assert outcome.exit_code == 2 and said in outcome.stderr


def test_verify_reads_a_comparison_and_the_tables_that_repeat_figures(plans, tmp_path):
    failure = Failure(6, 0.35, "infeasible", "=no")
    cg.Comparison(results=[plans[1, 0.35], plans[4, 0.35]], failures=[failure]).save(tmp_path)
    assert run("verify", TINY, tmp_path).exit_code == 0
    wrong = dataclasses.replace(plans[4, 0.35], habitat=9.0)
    wrong.save(tmp_path / "problem-4")
    shutil.copy(tmp_path / "problem-4" / "fmus.csv", tmp_path / "problem-1")
    outcome = run("verify", TINY, tmp_path)
    assert outcome.exit_code == 1
    for fault in (
        "problem-4: The habitat is",
        "problem-1: The file fmus.csv states",
        "table.csv states a wrong habitat",
    ):
        assert fault in outcome.stdout
