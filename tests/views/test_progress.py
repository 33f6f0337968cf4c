"""The progress line, on a terminal and in a pipe."""

import io
import math
import threading
import time

import pytest

from caribou_game.solving.backend.compile_notice import NOTICE
from caribou_game.solving.backend.watcher import Best
from caribou_game.views import progress
from caribou_game.views.progress import ProgressLine


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.changed = is_terminal, threading.Condition()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        with self.changed:
            super().write(text)
            self.changed.notify_all()

    def wait_for(self, text, times=1):
        with self.changed:
            assert self.changed.wait_for(lambda: self.getvalue().count(text) >= times, timeout=60)

    def screen(self):
        """The rows that a terminal would show."""
        rows = []
        for written in self.getvalue().split("\n"):
            row = ""
            for part in written.split("\r"):
                row = part + row[len(part) :]
            rows.append(row.rstrip())
        return rows


@pytest.fixture
def running(monkeypatch):
    monkeypatch.setattr(progress, "TICK", 0.001)
    lines = []

    def start(is_terminal):
        stream = Stream(is_terminal)
        lines.append(ProgressLine(stream, time.time()))
        lines[-1].start()
        return lines[-1], stream

    yield start
    for line in lines:
        line.stop()


def test_a_terminal_is_redrawn_unprompted_and_keeps_only_the_messages(running):
    threads = set(threading.enumerate())
    line, stream = running(is_terminal=True)
    line("Solving problem 7", 0, 0)
    line.show_best(Best("revenue", 2.5e6, 0.0123))
    stream.wait_for("revenue 2.50 million, gap 1.23%", times=3)
    line.say("Warning")
    line("Verifying", 0, 0)
    stream.wait_for("Verifying")
    line.stop()
    assert stream.screen() == ["Warning", ""] and set(threading.enumerate()) <= threads


def test_a_pipe_gets_a_line_for_each_step_and_quarter(running, monkeypatch):
    monkeypatch.setattr(progress, "HEARTBEAT", math.inf)
    line, stream = running(is_terminal=False)
    for done in range(101):
        line("Followers", done, 100)
    line("Leader", 0, 0)
    line.stop()
    line("Too late", 0, 0)
    steps = [row.partition("] ")[2] for row in stream.getvalue().splitlines()]
    assert steps == [*(f"Followers: {done} of 100" for done in (0, 25, 50, 75, 100)), "Leader"]


def test_a_pipe_gets_heartbeats_without_carriage_returns(running, monkeypatch):
    monkeypatch.setattr(progress, "HEARTBEAT", 0)
    line, stream = running(is_terminal=False)
    line.show_best(Best("habitat", 934, 0.01))
    stream.wait_for("habitat 934.0", times=3)
    assert "\r" not in stream.getvalue()


def test_a_broken_pipe_does_not_end_the_solve(running):
    def refuse(_):
        raise BrokenPipeError

    line, stream = running(is_terminal=False)
    stream.write = refuse
    line("Solving", 0, 0)


def test_a_plan_is_shown_only_in_its_own_step_and_a_gap_only_with_a_bound():
    line = ProgressLine(Stream(False), time.time())
    line("Problem 1", 0, 0)
    line.show_best(Best("habitat", 934, math.inf, extra_pieces=2))
    line(NOTICE, 0, 0)
    assert line.text().endswith("Problem 1 | best: habitat 934.0, 2 extra pieces")
    line("Problem 7", 0, 0)
    assert line.text().endswith("Problem 7")


def test_the_line_fits_any_width_and_never_cuts_a_figure():
    line = ProgressLine(Stream(True), time.time())
    line("Solving the frontier for the weight 0.001 at 0.65", 0, 0)
    line.show_stage("finishing the harvests")
    line.show_best(Best("habitat", 934, 0.1234))
    for width in range(130):
        text = line.text(width)
        assert len(text) <= width
        assert text.endswith("habitat 934.0, gap 12.34%") or ("|" not in text and width < 60)
