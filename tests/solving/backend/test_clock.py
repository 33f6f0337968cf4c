"""A time limit or Ctrl-C ends a solve with what it has, and never with a crash."""

import math
import signal
import threading
import time

import pytest
from time_limits import attempt, draws

import caribou_game as cg
from caribou_game.model import problem_1, problem_7
from caribou_game.solving.backend.clock import Clock, catching_interrupts
from caribou_game.solving.backend.mip import highs
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session


class Countdown(Clock):
    """A clock that is up after so many looks, so that the deadline falls at each place in turn."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    @property
    def left(self):
        self.looks -= 1
        return 600.0 if self.looks >= 0 else 0.0


def test_random_time_limits():
    for arguments, optimum in draws(16, seed=1, longest=0.6):
        assert attempt(arguments | {"jobs": 1}, optimum) in ("optimal", "feasible", "out of time")


def test_a_deadline_anywhere_in_a_solve_leaves_a_true_outcome_and_a_session_that_works(tiny):
    model = problem_1(tiny, 0.35)
    best, session = Session(model, Options()).solve(Clock()).value, Session(model, Options())
    outcomes = [session.solve(Countdown(looks)) for looks in (0, 1, 10, 100, 1000, 1, 2, 3, 4, 6, 10**9)]
    assert outcomes[0].value is None and outcomes[-1].value == pytest.approx(best)
    assert all(outcome.bound >= best * (1 - 1e-9) for outcome in outcomes)


def test_each_lp_is_allowed_the_time_that_is_left(tiny, monkeypatch):
    allowed, run = [], highs.highspy.Highs.run

    def recording(self):
        allowed.append(self.getOptions().time_limit - self.getRunTime())
        return run(self)

    monkeypatch.setattr(highs.highspy.Highs, "run", recording)
    session = Session(problem_7(tiny, 0.35), Options())
    with session.relaxed():
        values = [session.solve(Countdown(10**9)).value for _ in range(3)]
    assert allowed == [600] * 3 and values == pytest.approx([values[0]] * 3)


def test_ctrl_c_stops_highs(medium, monkeypatch):
    run = highs.highspy.Highs.run

    def interrupted(self):
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        return run(self)

    monkeypatch.setattr(highs.highspy.Highs, "run", interrupted)
    with catching_interrupts():
        clock = Clock(600)
        outcome = Session(problem_1(medium, 0.5, "paper"), Options()).solve(clock)
        assert clock.interrupted and time.time() < clock.deadline
    assert not outcome.finished and not outcome.infeasible


def test_a_second_ctrl_c_inside_highs_gives_up(tiny, monkeypatch):
    run = highs.highspy.Highs.run

    def interrupted_twice(self):
        self.cbMipInterrupt.subscribe(lambda _: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
        return run(self)

    monkeypatch.setattr(highs.highspy.Highs, "run", interrupted_twice)
    with pytest.raises(KeyboardInterrupt), catching_interrupts():
        Session(problem_1(tiny, 0.35), Options()).solve(Clock())


def test_ctrl_c_does_not_wait_for_a_deaf_highs_and_keeps_its_best(tiny, monkeypatch):
    run, released, threads = highs.highspy.Highs.run, threading.Event(), []

    def go_deaf(event):
        signal.raise_signal(signal.SIGINT)
        released.wait(600)

    def deafened(self):
        self.cbMipImprovingSolution.subscribe(go_deaf)
        threads.append(threading.current_thread())
        return run(self)

    monkeypatch.setattr(highs, "LARGE", 0)
    monkeypatch.setattr(highs.highspy.Highs, "run", deafened)
    model = problem_1(tiny, 0.35)
    with catching_interrupts():
        outcome = Session(model, Options()).solve(Clock())
    assert threads[0].is_alive()
    released.set()
    threads[0].join()
    assert outcome.value == pytest.approx(model.objective()) and outcome.bound == math.inf


def test_a_large_model_gives_the_same_in_its_thread(tiny, monkeypatch):
    expected = Session(problem_1(tiny, 0.35), Options()).solve(Clock())
    monkeypatch.setattr(highs, "LARGE", 0)
    assert Session(problem_1(tiny, 0.35), Options()).solve(Clock()) == expected


def test_only_a_run_with_a_time_limit_is_advised_a_longer_one():
    assert "longer time limit" in str(Clock(0).share(0.5).failure())
    for clock in (Clock(), Clock().within(0)):
        assert isinstance(clock.failure(), cg.OutOfTime) and "longer" not in str(clock.failure())


def test_ctrl_c_is_acknowledged_once_and_without_pythons_handler():
    heard, threads = [], set(threading.enumerate())
    with catching_interrupts(lambda: heard.append(threading.current_thread())):
        signal.signal(signal.SIGINT, lambda *_: None)  # as if compiled code kept the handler from running
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
    assert len(heard) == 1 and heard[0] not in threads and not heard[0].is_alive()
    assert signal.set_wakeup_fd(-1) == -1 and not Clock().interrupted
