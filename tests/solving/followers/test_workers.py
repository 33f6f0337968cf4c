"""Worker processes share the tasks, hand in what they have, and do not outlive their parent."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import caribou_game as cg
from caribou_game.solving.backend.clock import Clock, catching_interrupts
from caribou_game.solving.followers import workers

#: No test waits this long unless it fails.
PATIENCE = 120


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(workers, "PRELOAD", "math")
    pool = workers.Workers(2, None)
    yield pool
    pool.close()


def elsewhere(action, folder):
    """Work of which the other process does ``action``, while this one waits until that has begun."""
    parent, begun = os.getpid(), folder / "begun"

    def work(task):
        if os.getpid() != parent:
            yield "begun"
            begun.touch()
            yield from action()
        clock = Clock(PATIENCE)
        while not (begun.exists() or clock.expired):
            time.sleep(0.01)

    return work


def test_every_result_comes_once_with_its_task(pool):
    expected = [(k, (task, n)) for k, task in enumerate("abc") for n in range(2)]

    def work(task):
        return [(task, 0), (task, 1)]

    with ThreadPoolExecutor(2) as threads:
        for runner, here in ((pool, True), (pool, False), (workers.Workers(2, threads), False)):
            assert sorted(runner.run("abc", Clock(), here, work)) == expected


def test_a_late_task_keeps_its_results_so_far_and_its_process_is_ended(pool, tmp_path):
    def dawdle():
        yield os.getpid()
        time.sleep(PATIENCE)
        yield "too late"

    clock, results = Clock(), []
    for _, result in pool.run("ab", clock, False, elsewhere(dawdle, tmp_path)):
        results.append(result)
        if result != "begun":
            clock.deadline = 0
    assert len(results) == 2 and not psutil.pid_exists(results[1])


def test_ctrl_c_reaches_the_clocks_of_a_worker(pool, tmp_path, monkeypatch):
    def search():
        clock = Clock(PATIENCE)
        while not clock.expired:
            time.sleep(0.01)
        yield clock.interrupted

    monkeypatch.setattr(workers, "GRACE", PATIENCE)
    with catching_interrupts():
        results = pool.run("ab", Clock(), False, elsewhere(search, tmp_path))
        assert next(results)[1] == "begun"
        signal.raise_signal(signal.SIGINT)
        assert [result for _, result in results] == [True]


def test_a_workers_error_or_death_is_reported(pool, tmp_path_factory):
    def refuse():
        raise cg.Infeasible("no way")

    for action, error, said in ((refuse, cg.Infeasible, "no way"), (lambda: os._exit(9), cg.SolverError, "was lost")):
        with pytest.raises(error, match=said):
            list(pool.run("ab", Clock(), False, elsewhere(action, tmp_path_factory.mktemp("work"))))


#: On Windows a process keeps its parent's id after the parent has died. The worker imitates that.
PARENT = """
import os, queue, time
from caribou_game.solving.backend.process import Job, JobQueue, WorkerProcess

def work(parent):
    os.getppid = lambda: parent
    yield os.getpid()
    time.sleep(120)

jobs, results = JobQueue(), queue.SimpleQueue()
jobs.put(Job(work, os.getpid(), 0, results))
WorkerProcess(jobs, "pyomo.common")
print(results.get()[1], flush=True)
time.sleep(120)
"""


def test_a_busy_worker_ends_in_silence_with_a_killed_parent():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        assert parent.communicate(timeout=PATIENCE / 4) == (b"", b"")

    def alive():
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    clock = Clock(PATIENCE / 4)
    while alive() and not clock.expired:
        time.sleep(0.02)
    assert not alive()


def processes_used(jobs):
    with workers.head_start(jobs):
        results = workers.Workers(jobs, None).run("abc", Clock(), False, lambda task: [os.getpid()])
        return [pid for _, pid in results], os.getpid()


@pytest.mark.parametrize("jobs", [None, 3])
def test_a_worker_of_the_users_own_pool_does_the_tasks_itself(jobs):
    with multiprocessing.get_context("spawn").Pool(1) as users_pool:
        used, caller = users_pool.apply(processes_used, [jobs])
    assert used == [caller] * 3


#: Ends a busy worker, which has started a stand-in for a solver, when no program can be found on the path.
NO_PGREP = """
import os, queue, subprocess, sys, time
if sys.argv[1] == "without psutil":
    sys.modules["psutil"] = None
from caribou_game.solving.backend.process import Job, JobQueue, WorkerProcess

def work(has_solver):
    if has_solver:
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
    yield "begun"
    time.sleep(120)

jobs, results = JobQueue(), queue.SimpleQueue()
jobs.put(Job(work, sys.argv[1] == "with psutil", 0, results))
worker = WorkerProcess(jobs, "math")
assert results.get()[1] == "begun"
os.environ["PATH"] = "nowhere"
worker.end()
"""


@pytest.mark.parametrize("install", ["with psutil", "without psutil"])
def test_a_busy_worker_is_ended_in_silence_without_pgrep(install):
    # A process that survived would hold the pipes open until the time-out.
    done = subprocess.run([sys.executable, "-c", NO_PGREP, install], capture_output=True, timeout=PATIENCE / 2)
    assert (done.returncode, done.stderr) == (0, b"")
