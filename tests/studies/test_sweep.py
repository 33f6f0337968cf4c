"""Sweeps: each row is what a solve of its own gives, and nothing that is known is solved again."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from click.testing import CliRunner
from locations import DATA

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.run import Run


@pytest.fixture(scope="module")
def small(tiny):
    return tiny.with_settings(levels=[0.35, 0.65])


@pytest.fixture(autouse=True)
def one_cache_for_all(private_cache, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("CARIBOU_GAME_CACHE", str(tmp_path_factory.getbasetemp() / "sweep-cache"))


@pytest.fixture
def solved(monkeypatch):
    """The targets that are solved from here on."""
    targets, answer = [], Run.answer
    monkeypatch.setattr(Run, "answer", lambda run, *args, **kw: targets.append(args[1]) or answer(run, *args, **kw))
    return targets


def test_rows_are_the_solves_of_their_scenarios(small, tmp_path):
    swept = cg.sweep(small, 2, {"target": [0.5, 0.95], "price": [1, 0.6]}, folder=tmp_path)
    table = pd.read_csv(tmp_path / "sweep.csv", keep_default_na=False, na_values=[""])
    assert table[["target", "price"]].to_numpy().tolist() == [[0.5, 1], [0.5, 0.6], [0.95, 1], [0.95, 0.6]]
    assert table["status"].tolist() == ["optimal", "optimal", "infeasible", "infeasible"]
    assert "No choice of levels protects" in table["reason"][2]
    cheap = small.replace(sites=small.sites.assign(net_price=0.6 * small.sites["net_price"]))
    alone = [cg.solve(landscape, 2, 0.5) for landscape in (small, cheap)]
    assert table["revenue"][:2].tolist() == pytest.approx([result.revenue for result in alone])
    assert table["revenue"][1] < 0.6 * table["revenue"][0]  # regeneration costs as much as before
    assert table["largest_loss"][1] == pytest.approx(alone[1].fmus["loss"].max())
    everywhere = swept.agreement.query("frequency == 1")["patch"]
    assert set(everywhere) == set(alone[0].protected) & set(alone[1].protected)
    loaded = cg.load_sweep(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, swept.table)
    assert cg.verify(small, loaded.results[1]) == []


def test_followers_are_solved_once_for_as_long_as_they_hold(small, monkeypatch):
    asked, answer = [], Followers.answer

    def noting(followers, questions, *args, **keywords):
        asked.extend(q[1] for q in questions if q[0] == "best" and q not in followers.known)
        return answer(followers, questions, *args, **keywords)

    monkeypatch.setattr(Followers, "answer", noting)
    vary = {"target": [0.4, 0.5], "habitat_slack": [0, 0.5], "fmu.east.min_harvest_age": [70, 90]}
    swept = cg.sweep(small, 2, vary, cache=False)
    assert (asked.count("west"), asked.count("east")) == (2, 4)
    last = swept.results[-1]
    assert (last.target, last.settings.habitat_slack, last.settings.for_fmu("east").min_harvest_age) == (0.5, 0.5, 90)


def test_an_interrupted_sweep_goes_on_where_it_stopped(small, tmp_path, solved):
    def press_ctrl_c(step, done, total):
        if (step, done) == ("Scenarios", 1):
            signal.raise_signal(signal.SIGINT)

    cg.sweep(small, 2, {"target": [0.4, 0.95, 0.6]}, folder=tmp_path, progress=press_ctrl_c)
    assert cg.load_sweep(tmp_path).table["status"].tolist() == ["optimal", "interrupted", "interrupted"]
    whole = cg.sweep(small, 2, {"target": [0.4, 0.95, 0.6]}, folder=tmp_path)
    assert solved == [0.4, 0.95, 0.6]

    fewer = cg.sweep(small, 2, {"target": [0.6, 0.95]}, folder=tmp_path)
    assert len(solved) == 3 and fewer.table["habitat"][0] == whole.table["habitat"][2]
    assert [place.name for place in tmp_path.glob("scenario-*")] == ["scenario-1"]
    assert cg.load_result(tmp_path / "scenario-1").target == 0.6

    (tmp_path / "scenario-1" / "schedule.csv").write_text("damaged")
    cg.sweep(small, 2, {"target": [0.6]}, folder=tmp_path)
    assert solved[3:] == [0.6] and cg.verify(small, cg.load_sweep(tmp_path).results[0]) == []


def test_nothing_is_resumed_from_other_data_settings_or_hooks(small, tmp_path, solved):
    longer = small.replace(edges=small.edges.assign(border_km=2.0))
    for landscape, options in (
        (small, {}),
        (longer, {}),
        (longer.with_settings(habitat_slack=0.1), {}),
        (small, {"hook": lambda model: None}),
        (small, {"hook": lambda model: None}),
    ):
        solved.clear()
        cg.sweep(landscape, 2, {"target": [0.5]}, folder=tmp_path, **options)
        assert solved == [0.5]


def test_scenarios_of_the_regulator_run_on_the_executor(small):
    submitted = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *args):
            submitted.append(args)
            return super().submit(*args)

    with Counting(2) as executor:
        swept = cg.sweep(small, 1, {"target": [0.35, 0.65]}, executor=executor, gap=0)
    assert len(submitted) == 2
    assert swept.table["habitat"].tolist() == pytest.approx(
        [cg.solve(small, 1, t, gap=0).habitat for t in (0.35, 0.65)]
    )


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "nothing to vary"),
        ({"tolerence": [0.1]}, "Did you mean 'tolerance'"),
        ({"road_access": [0, 1]}, "not a number"),
        ({"target": [65]}, "Use 0.65"),
        ({"price": []}, "no values"),
        ({"price": [-1]}, "at least 0"),
        ({"refine": [1, 1.5]}, "whole number"),
        ({"fmu.north.min_supply": [1]}, "north"),
        ({"price": range(40), "min_supply": range(40)}, "1,600 scenarios"),
    ],
)
def test_a_wrong_value_is_refused_before_anything_is_solved(small, solved, vary, message):
    with pytest.raises(cg.InputError, match=message):
        cg.sweep(small, 2, vary)
    assert not solved


def test_a_folder_with_other_files_is_refused(small, tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(cg.InputError, match="sweep.csv"):
        cg.sweep(small, 2, {"target": [0.5]}, folder=tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == "mine"


def test_the_command_writes_the_table_and_the_page(tmp_path):
    def run(*words):
        return CliRunner().invoke(main, ["sweep", str(DATA / "tiny-2"), "--levels", "0.35,0.65", *words])

    done = run("--vary", "target=0.5,0.95", "--vary", "habitat-slack=0,0.3", "--out", str(tmp_path))
    assert done.exit_code == 0 and "Scenarios: 4 of 4" in done.output and "No choice of levels" in done.output
    assert pd.read_csv(tmp_path / "sweep.csv")["habitat_slack"].tolist() == [0, 0.3, 0, 0.3]
    assert "Scenario 2" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run("--vary", "target=0.95").exit_code == 3
    assert "NAME=A,B" in run("--vary", "target=half").output


def test_the_command_reads_true_and_false_for_a_switch_only(tmp_path):
    def run(vary):
        words = ["sweep", str(DATA / "tiny-2"), "--problem", "1", "--jobs", "1", "--vary", vary, "--out", str(tmp_path)]
        return CliRunner().invoke(main, words)

    assert run("keep-roads=false, True").exit_code == 0
    assert [result.settings.keep_roads for result in cg.load_sweep(tmp_path).results] == [False, True]
    assert "NAME=A,B" in run("target=true").output
