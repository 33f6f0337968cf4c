"""The follower grid: reuse, the cache, and the same answer wherever it runs."""

import dataclasses
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest
from locations import DATA

import caribou_game as cg
from caribou_game.solving.backend import clock
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers import follower, gathering
from caribou_game.solving.followers.problem import FollowerProblem, Goal
from caribou_game.solving.patterns.model_reading import read_pattern_problem


@pytest.fixture
def solved(monkeypatch):
    """The (kind, FMU, level) of each task that is really solved."""
    seen, responses = [], gathering.responses

    def recording(task):
        seen.extend((task.kind, task.unit.fmus[0], level) for level in task.levels)
        return responses(task)

    monkeypatch.setattr(gathering, "responses", recording)
    return seen


@pytest.fixture(scope="module")
def reference(medium):
    return cg.solve_followers(medium, jobs=1, cache=False)


def assert_same(grid, reference):
    pd.testing.assert_frame_equal(grid.table, reference.table, check_exact=True)
    assert [(r.protected, r.cuts.tolist()) for r in grid] == [(r.protected, r.cuts.tolist()) for r in reference]


@pytest.mark.parametrize("method", ["auto", "decomposed"])
def test_without_a_time_limit_a_slow_machine_gives_the_same_grid(medium, method, monkeypatch):
    """Here an hour passes whenever the solvers look at the time."""
    landscape = medium.with_settings(levels=[0.5])
    usual = cg.solve_followers(landscape, method=method, jobs=1, cache=False)
    slow_time = SimpleNamespace(time=itertools.count(time.time(), 3600.0).__next__)
    for module in (clock, follower):
        monkeypatch.setattr(module, "time", slow_time)
    slow = cg.solve_followers(landscape, method=method, jobs=1, cache=False)
    assert_same(slow, usual)
    assert all(response.has_plan and not response.cut_short for response in slow)


def test_processes_and_threads_give_the_same_grid(medium, reference):
    assert_same(cg.solve_followers(medium, jobs=2, cache=False), reference)
    with ThreadPoolExecutor(2) as threads:
        assert_same(cg.solve_followers(medium, executor=threads, cache=False), reference)


def test_a_saved_grid_serves_any_target(medium, reference, tmp_path, solved):
    reference.save(tmp_path)
    grid = cg.load_followers(tmp_path)
    assert_same(grid, reference)
    for problem, target in ((2, 0.4), (2, 0.6), (4, 0.7)):
        assert cg.solve(medium, problem, target, grid=grid, cache=False, jobs=1).status == "optimal"
    assert solved == []


def test_a_grid_for_other_data_is_refused(medium, reference):
    with pytest.raises(cg.InputError, match="other data or settings"):
        cg.solve(medium.with_settings(min_harvest_age=80), 2, 0.5, grid=reference)


def test_problem_4_solves_only_its_level(tiny, solved):
    cg.solve(tiny, 4, 0.42)
    assert {level for kind, _, level in solved if kind == "best"} == {0.42}


def test_the_cache_solves_again_only_what_changed(tiny, solved):
    first = cg.solve(tiny, 2, 0.65)
    solved.clear()
    assert cg.solve(tiny, 2, 0.65).protected == first.protected
    cg.solve(tiny.with_settings(loss_tolerance=0.5), 6, 0.35)
    assert solved == []
    east = tiny.sites["patch"].isin(tiny.patches.query("fmu == 'east'")["patch"])
    cg.solve(tiny.replace(sites=tiny.sites.assign(net_price=tiny.sites["net_price"] + east)), 2, 0.65)
    assert {fmu for _, fmu, _ in solved} == {"east"}


@pytest.mark.parametrize(
    "change",
    [
        lambda tiny: tiny.with_settings(tolerance=0.11),
        lambda tiny: tiny.with_settings(discount_rate=0.01),
        lambda tiny: tiny.with_settings(road_access=True),
        lambda tiny: tiny.replace(edges=tiny.edges[1:]),
        lambda tiny: tiny.replace(yields=tiny.yields.assign(volume=1.1 * tiny.yields["volume"])),
        lambda tiny: tiny.replace(sites=tiny.sites.assign(intactness=1.0)),
        lambda tiny: tiny.replace(patches=tiny.patches.assign(anchor=False)),
    ],
)
def test_whatever_affects_a_follower_is_in_its_key(tiny, solved, change):
    cg.solve(tiny, 4, 0.5)
    solved.clear()
    cg.solve(change(tiny), 4, 0.5)
    assert ("best", "west", 0.5) in solved


def test_a_looser_result_never_passes_for_a_tighter_one(tiny, solved):
    loose = cg.solve_followers(tiny, gap=0.5)
    loose = dataclasses.replace(loose, responses=[dataclasses.replace(r, bound=1.4 * r.revenue) for r in loose])
    solved.clear()
    assert cg.solve(tiny, 4, 0.5, gap=0, grid=loose).follower_gap < 1e-6
    assert ("best", "west", 0.5) in solved


def test_a_timed_out_result_is_not_stored(tiny, private_cache, monkeypatch):
    responses = gathering.responses
    monkeypatch.setattr(gathering, "responses", lambda task: responses(dataclasses.replace(task, seconds=0)))
    assert cg.solve(tiny, 4, 0.5, method="decomposed").protected
    assert list(private_cache.iterdir()) == []


def test_damaged_entries_are_recomputed(tiny, private_cache, solved):
    first = cg.solve(tiny, 4, 0.5)
    cut, empty, altered, *_ = sorted(private_cache.iterdir())
    entry = json.loads(altered.read_text())
    entry["response"]["revenue"] += 1
    altered.write_text(json.dumps(entry))
    cut.write_bytes(cut.read_bytes()[:50])
    empty.write_text("[]")
    solved.clear()
    assert cg.solve(tiny, 4, 0.5).revenue == first.revenue
    assert len(solved) == 3


def test_a_cache_that_cannot_be_written_is_no_error(tiny, tmp_path):
    (tmp_path / "file").write_text("mine")
    assert cg.solve(tiny, 4, 0.5, cache=tmp_path / "file").status == "optimal"


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    arguments = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **arguments
    ) as cluster:
        yield cluster


@pytest.mark.slow
def test_dask_survives_a_worker_killed_mid_run(medium, reference, cluster, tmp_path):
    import psutil
    from click.testing import CliRunner

    from caribou_game.cli.main import main

    cg.write_landscape(medium, tmp_path / "range")
    killed = []

    def kill_a_busy_worker():
        for _ in range(6000):
            busy = [address for address, worker in list(cluster.scheduler.workers.items()) if worker.processing]
            if nannies := [nanny for nanny in cluster.workers.values() if nanny.worker_address in busy]:
                killed.append(nannies[0].pid)
                psutil.Process(killed[0]).kill()
                return
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    command = [
        "followers",
        str(tmp_path / "range"),
        "--scheduler",
        cluster.scheduler_address,
        "--out",
        str(tmp_path / "grid"),
    ]
    outcome = CliRunner().invoke(main, command)
    killer.join()
    assert outcome.exit_code == 0, outcome.output
    assert killed
    assert_same(cg.load_followers(tmp_path / "grid"), reference)


@pytest.mark.parametrize("rules", [{}, {"road_access": True, "at_least": True}, {"quota": "habitat"}])
def test_a_followers_arrays_are_those_of_its_model(tiny, rules):
    unit = tiny.with_settings(**rules).part("west")
    problem = FollowerProblem(unit, 0.5, None)
    for goal in (Goal(), Goal(-unit.habitat, least_revenue=3.0, most_pieces=1)):
        direct, read = problem.pattern_problem(goal), read_pattern_problem(problem.model("decomposed", goal))
        assert (direct.connectivity.key, direct.most_pieces) == (read.connectivity.key, read.most_pieces)
        for name in ("goal", "rows", "limits"):
            assert getattr(direct, name) == pytest.approx(getattr(read, name)), name


def test_under_a_time_limit_every_follower_has_a_plan_before_any_is_proved(monkeypatch):
    """At a gap of 0 these proofs take minutes. Here time is up as the first of them begins."""
    landscape = cg.read_landscape(DATA / "cases" / "land").with_settings(flow_tolerance=0.02)
    responses = gathering.responses

    def hurried(task):
        return responses(task if task.effort.stops_at_first_plan else dataclasses.replace(task, clock=Clock(0)))

    monkeypatch.setattr(gathering, "responses", hurried)
    result = cg.solve(landscape, 2, 0.5, gap=0, time_limit=600, jobs=1)
    assert len(result.menu) == 6 and result.habitat >= 8.8519
    assert result.status == "feasible" and result.follower_gap > 0
