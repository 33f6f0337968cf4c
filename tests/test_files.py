"""Writing harms no other file, and text stays text."""

import itertools

import pandas as pd
import pytest

from caribou_game.errors import InputError
from caribou_game.files import (
    check_destination,
    csv_bytes,
    escape_cell,
    json_text,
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
