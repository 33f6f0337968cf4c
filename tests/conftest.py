import os
import signal
from pathlib import Path

import pytest
from locations import DATA

import caribou_game as cg


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """No test reads or fills the user's cache, or another test's."""
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("CARIBOU_GAME_CACHE", str(folder))
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_cache_for_shared_fixtures(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CARIBOU_GAME_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def no_terminal_width(monkeypatch):
    """Python's readline exports COLUMNS to the processes that it starts, and the summaries would wrap at that width."""
    monkeypatch.setenv("COLUMNS", "")
    monkeypatch.delenv("COLUMNS")


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_as_in_a_terminal():
    """A shell starts a background job with SIGINT ignored, and the processes that tests start would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def tiny():
    return cg.read_landscape(DATA / "tiny-2")


@pytest.fixture(scope="session")
def medium():
    """Large enough for the decomposed method, and quick."""
    settings = cg.Settings(tolerance=0.03, levels=[0.3, 0.5, 0.7])
    return cg.synthetic_landscape(80, 2, lakes=2, sites_per_patch=25, seed=3, settings=settings)


@pytest.fixture(scope="session")
def outside_data():
    """The folder of reference landscapes, which are not part of the project."""
    folder = Path(os.environ.get("CARIBOU_TEST_DATA", "absent")) / "landscapes"
    if not folder.is_dir():
        pytest.skip("CARIBOU_TEST_DATA names no folder of reference landscapes")
    return folder
