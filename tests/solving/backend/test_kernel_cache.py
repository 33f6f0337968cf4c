"""Compiled code is reused, but is never stale, and no fault of its cache stops a run."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import caribou_game as cg
from caribou_game.solving.backend import kernel_cache
from caribou_game.solving.backend.compile_notice import announcing_compilation
from caribou_game.solving.backend.compiling import compiled, small_subroutine, subroutine

DAY = 86_400


def triple(number):
    return 3 * number


def call_afresh(*numbers):
    """Call a kernel that is not in memory, as a new process does. Return its values and the count of notices."""
    notices, kernel = [], compiled(triple)
    with announcing_compilation(lambda *step: notices.append(step)):
        values = [kernel(number) for number in numbers]
    assert bool(notices) == bool(kernel.stats.cache_misses)
    return values, len(notices)


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path / "caribou-game" / "kernels"


def test_each_signature_is_compiled_once_with_one_notice(kernels):
    assert call_afresh(2, 0.5) == ([6, 1.5], 1)
    assert call_afresh(0.5, 2) == ([1.5, 6], 0)
    assert len(list(kernels.glob("*/*"))) == 2


@small_subroutine
def less_one(number):
    return number - 1


@subroutine
def reciprocal(number):
    return 1 / number


def reciprocal_of_one_less(number):
    return reciprocal(less_one(number))


def test_subroutines_are_stored_in_the_file_of_their_kernel_and_divide_as_numpy_does(kernels):
    for hits in (0, 1):
        kernel = compiled(reciprocal_of_one_less)
        assert [kernel(5.0), kernel(1.0)] == [0.25, float("inf")]
        assert len(kernel.stats.cache_hits) == hits
    assert len(list(kernels.glob("*/*"))) == 1


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda content: content[:-100], lambda content: content[:900] + b"\xff" * 8 + content[908:]],
    ids=["emptied", "truncated", "overwritten"],
)
def test_a_damaged_file_is_compiled_again_and_repaired(kernels, damage):
    call_afresh(2)
    (file,) = kernels.glob("*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert [call_afresh(2), call_afresh(2)] == [([6], 1), ([6], 0)]


def test_a_cache_that_cannot_be_written_means_compiling_each_time(kernels):
    kernels.parent.write_text("a file is in the way")
    assert [call_afresh(2), call_afresh(2)] == [([6], 1), ([6], 1)]


def test_nothing_is_kept_if_the_source_changes_during_a_run(kernels, monkeypatch):
    monkeypatch.setattr(kernel_cache, "source_hash", lambda: "upgraded")
    assert call_afresh(2) == ([6], 1)
    assert not kernels.exists()


def test_only_versions_that_have_long_been_unused_are_removed(kernels):
    call_afresh(2)
    (own,) = kernels.iterdir()
    for name, days in {own.name: 90, "a" * 20: 31, "b" * 20: 29, "notes": 90}.items():
        (kernels / name).mkdir(exist_ok=True)
        os.utime(kernels / name, (time.time() - days * DAY,) * 2)
    call_afresh(2)
    assert own.stat().st_mtime > time.time() - DAY
    call_afresh(0.5)
    assert {folder.name for folder in kernels.iterdir()} == {own.name, "b" * 20, "notes"}


KERNEL = """
from caribou_game.rate import RATE
from caribou_game.solving.backend.compiling import compiled, small_subroutine, subroutine

@compiled
def scaled(number):
    return RATE * number
"""
PROGRAM = "from caribou_game.kernel import scaled; print([scaled(10), len(scaled.stats.cache_hits)])"


def test_a_change_in_another_file_reaches_a_kernel_and_both_versions_stay_cached(tmp_path):
    package = tmp_path / "install" / "caribou_game"
    shutil.copytree(Path(cg.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernel.py").write_text(KERNEL)
    environment = os.environ | {"PYTHONPATH": str(package.parent), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)

    def value_and_cache_hits(rate):
        (package / "rate.py").write_text(f"RATE = {rate}")
        return json.loads(subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], env=environment))

    assert [value_and_cache_hits(rate) for rate in (2, 3, 2)] == [[20, 0], [30, 0], [20, 1]]
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 2 and not list(package.rglob("*.nb?"))
