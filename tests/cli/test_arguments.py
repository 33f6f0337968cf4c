"""On Windows the program expands its own arguments. A path is still taken as typed."""

import os
import subprocess
import sys

import pytest
from failures import contents
from locations import DATA

from caribou_game.cli.main import _expanded_for_windows


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("plan1/result.json", "a1.shp", "a2.shp", "b[12].shp", "b1.shp", "b2.shp", "d[1]/x.shp", "d1/y.shp"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("{}")


@pytest.mark.parametrize(
    "line",
    [
        "solve --out plan[1]",
        "solve --out=plan[1]",
        "solve --out plan*",
        "solve --cache-dir plan?",
        "report plan[1]",
        "verify d[1] plan[1]",
        "example [dp]*[2]",
        "example a[12].shp",
        "import a[1].shp",
        "import b[12].shp",
        "import none*.shp",
        "import a1.shp --out a[12].shp",
    ],
)
def test_a_path_is_not_taken_for_another(line):
    assert list(_expanded_for_windows(line.split())) == line.split()


@pytest.mark.parametrize(
    ("line", "paths"),
    [
        ("import a*.shp", "a1.shp a2.shp"),
        ("import a?.shp", "a1.shp a2.shp"),
        ("import a[12].shp", "a1.shp a2.shp"),
        ("import a[1].*", "a1.shp"),
        ("import d[1]/*.shp", "d[1]/x.shp"),
        ("import **/y.shp", "d1/y.shp"),
        ("report pl*", "plan1"),
    ],
)
def test_wildcards_still_name_inputs(line, paths):
    _, *found = _expanded_for_windows(line.split())
    assert sorted(path.replace(os.sep, "/") for path in found) == paths.split()


def test_the_home_folder_and_variables_are_still_expanded(monkeypatch):
    monkeypatch.setenv("USERPROFILE", r"C:\Users\ann")
    monkeypatch.setenv("RANGE", "plan[1]")
    typed = ["solve", "%RANGE%", "--out", r"~\$RANGE", "%NO_SUCH_NAME%", "65%"]
    expected = ["solve", "plan[1]", "--out", r"C:\Users\ann\plan[1]", "%NO_SUCH_NAME%", "65%"]
    assert list(_expanded_for_windows(typed)) == expected


def test_a_result_with_brackets_in_its_name_leaves_its_neighbour_alone(tmp_path):
    command = [sys.executable, "-m", "caribou_game", "solve", DATA / "tiny-2", "--problem", "1", "--target", "0.35"]
    subprocess.run([*command, "--out", "plan[1]"], check=True, capture_output=True)
    assert contents(tmp_path / "plan1") == {"result.json": b"{}"}
    assert (tmp_path / "plan[1]" / "result.json").is_file()
