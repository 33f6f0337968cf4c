"""Writing harms no other file, and text stays text."""

import itertools
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from failures import contents, failing, killed_at_each_step

from caribou_game.errors import InputError
from caribou_game.files import (
    check_destination,
    csv_bytes,
    escape_cell,
    json_text,
    optional,
    settle,
    unescape_cell,
    write_files,
)


def test_every_short_text_is_made_harmless_and_comes_back():
    for letters in itertools.product(["", *"'=+-@\t1a."], repeat=4):
        text = "".join(letters)
        escaped = escape_cell(text)
        assert unescape_cell(escaped) == text
        if escaped.startswith(tuple("=+-@\t")):
            assert abs(float(escaped)) >= 1  # only a plain signed number may begin like a formula


def test_a_table_is_written_with_escapes_flags_and_a_mark_only_if_needed():
    table = pd.DataFrame({"=id": ["=1+1", "-5"], "flag": [True, False], "value": [-0.1, None]})
    assert csv_bytes(table) == b"'=id,flag,value\n'=1+1,1,-0.1\n-5,0,\n"
    assert csv_bytes(pd.DataFrame({"fmu": ["é"]})) == b"\xef\xbb\xbffmu\n\xc3\xa9\n"


def test_json_is_strict():
    with pytest.raises(ValueError, match="not JSON compliant"):
        json_text({"gap": float("inf")})


def test_a_destination_is_refused_unless_it_holds_earlier_output(tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(InputError, match="would replace a.csv"):
        check_destination(tmp_path, ["a.csv", "b.csv"], "result.json")
    with pytest.raises(InputError, match="a file, not a folder"):
        check_destination(tmp_path / "a.csv" / "below", [], None)
    (tmp_path / "result.json").write_text("{}")
    check_destination(tmp_path, ["a.csv"], "result.json")


def test_writing_removes_stale_files_and_leaves_others(tmp_path):
    write_files(tmp_path, {"old": "1", "kept": "2", "new": "3"})
    write_files(tmp_path, {"new": b"4"}, stale=["old", "new"])
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"kept": "2", "new": "4"}


def test_a_failed_write_changes_nothing(tmp_path):
    write_files(tmp_path, {"first": "old"})
    with pytest.raises(InputError, match="cannot write here"):
        write_files(tmp_path, {"first": "new", "no/such/folder": "new"})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"first": "old"}


OLD = {"a": "old a", "gone": "old", "sub": {"b": "old b"}, "left/over": {"c": "old c"}, "index": "old index"}
NEW = {"a": "new a", "fresh": "new", "sub": {"b": "new b"}, "deep/er": {"d": "new d"}, "index": "new index"}
STALE = ["gone", "left/over/c"]


def prepare(folder):
    shutil.rmtree(folder, ignore_errors=True)
    write_files(folder, OLD)
    (folder / "mine.txt").write_text("mine")
    (folder / "sub" / "mine.txt").write_text("mine too")
    return contents(folder)


def visible(folder):
    return {name: content for name, content in contents(folder).items() if not name.startswith(".")}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def new(folder):
    prepare(folder)
    write_files(folder, NEW, STALE)
    return contents(folder)


def test_sub_folders_come_and_go_with_their_files(folder, new):
    assert sorted(new) == ["a", "deep/er/d", "fresh", "index", "mine.txt", "sub/b", "sub/mine.txt"]
    assert sorted(path.name for path in folder.iterdir()) == ["a", "deep", "fresh", "index", "mine.txt", "sub"]


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("error", [None, KeyboardInterrupt()])
def test_a_failure_at_any_step_leaves_the_old_folder_or_the_new(folder, new, lasting, error):
    for step in itertools.count():
        old, refused = prepare(folder), False
        with failing(folder, lambda k, _, at=step: k == at or (lasting and k > at), error) as steps:
            try:
                write_files(folder, NEW, STALE)
            except (InputError, KeyboardInterrupt):
                refused = True
        if len(steps) <= step:
            break
        if not lasting and error is None:
            assert visible(folder) == (old if refused else new)
        settle(folder)
        assert visible(folder) in (old, new)
        write_files(folder, NEW, STALE)
        assert contents(folder) == new
    assert step > 15


@pytest.mark.parametrize("held", ["a", "gone", "sub/b", "index"])
@pytest.mark.parametrize("only_as_target", [False, True])
def test_a_file_held_open_is_named_and_nothing_changes(folder, held, only_as_target):
    old = prepare(folder)
    if only_as_target and held == "gone":
        held = "fresh"
    with (
        failing(folder, lambda _, paths: folder / held in paths[only_as_target:]),
        pytest.raises(InputError, match=f"{held[-1]}: Access is denied.*Close its files"),
    ):
        write_files(folder, NEW, STALE)
    assert contents(folder) == old


def test_a_kill_at_any_step_never_shows_a_mixture_and_is_settled(folder, new, tmp_path):
    old = prepare(folder)
    with killed_at_each_step(folder, tmp_path) as copies:
        write_files(folder, NEW, STALE)
    outcomes = []
    for copy in copies:
        seen = visible(copy)
        assert seen in (old, new) or "index" not in seen
        assert seen.items() <= old.items() or seen.items() <= new.items()
        settle(copy / "sub")
        outcomes.append([old, new].index(visible(copy)))
        write_files(copy, NEW, STALE)
        assert contents(copy) == new
    assert outcomes == sorted(outcomes) and set(outcomes) == {0, 1}


def test_a_kill_while_going_back_is_settled_too(folder, new, tmp_path):
    old = prepare(folder)
    with (
        killed_at_each_step(folder, tmp_path) as copies,
        failing(folder, lambda _, paths: paths[0].suffix == ".new" and paths[-1].name == "index"),
        pytest.raises(InputError),
    ):
        write_files(folder, NEW, STALE)
    for copy in copies:
        with failing(copy, lambda _, paths: paths[0].suffix == ".new" and paths[-1].name == "index"):
            settle(copy)
        assert visible(copy) == old


def test_a_reader_waits_for_a_live_writer_and_not_for_a_killed_one(folder, new):
    prepare(folder)
    program = f"""
import os, sys
from caribou_game.files import write_files
replace = os.replace
def slow(source, destination):
    if os.path.basename(destination) == "fresh":
        print(flush=True)
        sys.stdin.read()
    replace(source, destination)
os.replace = slow
write_files({str(folder)!r}, {NEW!r}, {STALE!r})
"""
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        reader = threading.Thread(target=settle, args=[folder])
        reader.start()
        reader.join(0.3)
        assert reader.is_alive() and not (folder / "index").exists()
        writer.kill()
    reader.join()
    assert contents(folder) == new


def test_writers_at_once_leave_one_whole_version(folder):
    def write(k):
        for _ in range(10):
            write_files(folder, dict.fromkeys("abc", str(k)))
            write_files(folder / "cache", {"entry": str(k) * 1000})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    found = contents(folder)
    assert len(set(found.pop("cache/entry"))) == 1
    assert sorted(found) == list("abc") and len(set(found.values())) == 1


@pytest.mark.parametrize(("step", "name"), [("mkdir", ".caribou-game-writing"), ("open", "lock")])
def test_a_lock_that_is_being_deleted_is_waited_for_and_a_forbidden_one_is_not(folder, monkeypatch, step, name):
    refusals, original = iter(range(3)), getattr(Path, step)

    def refusing(path, *arguments, **options):
        if path.name == name and next(refusals, None) is not None:
            raise PermissionError(13, "Permission denied")
        return original(path, *arguments, **options)

    monkeypatch.setattr("caribou_game.files.swap._REFUSAL_TIMEOUT", 1.0)  # only Windows has one
    monkeypatch.setattr(Path, step, refusing)
    write_files(folder, {"a": "1", "b": "1"})
    refusals = itertools.count()
    with pytest.raises(InputError, match="Permission denied"):
        write_files(folder, {"a": "2", "b": "2"})
    assert contents(folder) == {"a": b"1", "b": b"1"}


def test_a_folder_is_never_taken_for_a_file(folder):
    old = prepare(folder)
    with pytest.raises(InputError, match="sub"):
        write_files(folder, {"a": "new", "sub": "new"})
    write_files(folder, {}, stale=["sub"])
    assert contents(folder) == old


def test_a_journal_cannot_reach_outside_its_folder(folder, tmp_path):
    (tmp_path / "mine").write_text("mine")
    (folder / ".caribou-game-writing").mkdir(parents=True)
    journal = {"token": "t", "written": [], "removed": ["../mine"], "folders": []}
    (folder / ".caribou-game-writing" / "journal.json").write_text(json_text(journal))
    settle(folder)
    write_files(folder, {"a": "1", "b": "2"})
    assert contents(tmp_path) == {"mine": b"mine", "out/a": b"1", "out/b": b"2"}


def test_permissions_are_tried_rather_than_asked_for(tmp_path, monkeypatch):
    def denied(*arguments, **options):
        raise PermissionError(13, "Access is denied")

    assert os.access(tmp_path, os.W_OK)  # as Windows says of any folder
    monkeypatch.setattr(os, "mkdir", denied)
    with pytest.raises(InputError, match="cannot be written"):
        check_destination(tmp_path / "out", [], None)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
@pytest.mark.parametrize("names", ["a", "ab"])
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_mode_and_a_new_one_gets_the_usual_mode(tmp_path, names, mode):
    for name in ("a", "usual"):
        (tmp_path / name).write_text("old")
    (tmp_path / "a").chmod(mode)
    write_files(tmp_path, dict.fromkeys(names, "new"))
    assert ((tmp_path / "a").read_text(), (tmp_path / "a").stat().st_mode & 0o777) == ("new", mode)
    if "b" in names:
        assert (tmp_path / "b").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_the_failure_of_an_optional_output_is_logged_with_its_traceback(caplog):
    warnings = []
    with caplog.at_level("DEBUG", "caribou_game"), optional("No map", warnings.append):
        raise KeyError("west")
    assert warnings == ["No map (KeyError: 'west')."]
    assert "Traceback" in caplog.text and 'raise KeyError("west")' in caplog.text


@pytest.mark.parametrize("development_mode", ["", "1"])
def test_development_mode_prints_the_traceback_of_an_optional_output(development_mode):
    program = "from caribou_game.files import optional\nwith optional('No map', print): 1 / 0"
    environment = os.environ | {"PYTHONDEVMODE": development_mode}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, check=True)
    assert (b"Traceback" in done.stderr) == bool(development_mode)
