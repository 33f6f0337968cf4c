"""Progress and Ctrl-C, as the commands show them."""

import signal
import threading

import pytest
from click.testing import CliRunner
from locations import DATA

from caribou_game.cli.common import STOPPING
from caribou_game.cli.main import main
from caribou_game.solving.run import Run

SOLVE = ["solve", str(DATA / "tiny-2"), "--problem", "7", "--target", "0.35"]


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_ctrl_c_is_acknowledged_and_the_plan_is_kept(quiet, monkeypatch):
    result = Run.result

    def interrupted(*arguments, **keywords):
        signal.raise_signal(signal.SIGINT)
        return result(*arguments, **keywords)

    monkeypatch.setattr(Run, "result", interrupted)
    outcome = CliRunner().invoke(main, SOLVE + quiet)
    assert outcome.exit_code == 130 and outcome.stderr.count(STOPPING) == 1 and "Problem 7" in outcome.stdout
    assert (" s] " in outcome.stderr) == (not quiet) and "\r" not in outcome.stderr


@pytest.mark.parametrize(("more", "status"), [([], 0), (["--target", "7"], 2)])
def test_no_thread_outlives_the_command(more, status):
    threads = set(threading.enumerate())
    assert CliRunner().invoke(main, SOLVE + more).exit_code == status
    assert set(threading.enumerate()) <= threads
