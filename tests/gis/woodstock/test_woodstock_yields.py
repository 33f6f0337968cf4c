"""A YIELDS section on its own, for stands that hold the ids of their curves."""

import pytest

from caribou_game.errors import InputError
from caribou_game.gis.reading.yields import read_yields
from caribou_game.gis.recipe.spec import Yields
from caribou_game.gis.summary import Log

FALLING = "*Y ? PJ\nv 1 20 100\n*Y ? conifer\nv 1 10 80\n*Y ? ?\nv 1 0 0\n"


def read(folder, text, beside=None, **keys):
    """By curve its volumes, and the warnings. PJ covers 1,600 ha and SB 800."""
    for name, content in ({"m.yld": text} | (beside or {})).items():
        (folder / name).write_text(content)
    log = Log()
    points = read_yields(Yields(folder / "m.yld", **keys), (), {"PJ": 16e6, "SB": 8e6}, log)
    warnings = [text for text in log.warnings if "no curve goes past" not in text]
    return points.sort_values("age").groupby("curve")["volume"].agg(list).to_dict(), "\n".join(warnings)


@pytest.mark.parametrize(
    ("more", "volumes"),
    [
        ("*Y ? PJ _OVERRIDE\nsw 1 1 5\n", [1, 5]),
        ("*Y ? ? _override\nsw 1 1 5\n*Y ? PJ _OVERRIDE\nsw 1 2 6\n", [2, 6]),
        ("*YC ? ?\ntotvol _SUM(sw, 20)\n", [30, 70]),
        ("*YC ? ?\ntotvol _SUM(sw,\n  sw, -5)\n", [15, 95]),
        ("*YC ? ?\ntotvol _MULTIPLY(less, #net)\nless _SUBTRACT(sw, 10)\n", [0, 20]),
        ("*YC ? ?\ntotvol _DIVIDE(sw, 5)\n", [2, 10]),
        ("*INCLUDE More.inc\n", [7, 8]),
    ],
)
def test_overrides_formulas_constants_and_includes(tmp_path, more, volumes):
    beside = {"m.con": "CONSTANTS\nhalf 0.5\nnet #half", "more.inc": "*Y ? PJ _OVERRIDE\nsw 1 7 8"}
    curves, warnings = read(tmp_path, "*Y ? PJ\nsw 1 10 50\n*Y ? SB\nsw 1 15 25\n" + more, beside)
    assert (curves["PJ"], warnings) == (volumes, "")


def test_negations_loops_and_faulty_curves_that_no_stand_has(tmp_path):
    text = "*Y !PJ\nv 1 7\nFOREACH xx IN (PJ, SB)\n*Y xx\nv 1 9\nENDFOR\n*Y PO\nv 1 lots\n"
    curves, warnings = read(tmp_path, text)
    assert curves == {"PJ": [9], "SB": [7]} and "line 8: 'lots' is not a number" in warnings


def test_a_table_that_can_only_be_in_years_is_read_in_years(tmp_path):
    (tmp_path / "m.yld").write_text("*Y PJ\n_AGE v\n10 20\n100 180\n")
    log = Log()
    assert read_yields(Yields(tmp_path / "m.yld"), (), {"PJ": 1e4}, log)["age"].tolist() == [10, 100]
    assert "its ages are taken to be years already" in log.warnings[0]


def test_an_aggregate_is_resolved_by_the_landscape_section_or_else_suspected(tmp_path):
    curves, warnings = read(tmp_path, FALLING)
    assert curves["SB"] == [0, 0]
    assert "m.yld, line 3: 'conifer' matches no stand, and SB falls through" in warnings and "800 ha" in warnings
    landscape = "*THEME\nx\n*THEME\nPJ\nSB\n*AGGREGATE conifer\nPJ SB\n"
    assert read(tmp_path, FALLING, {"m.lan": landscape}) == ({"PJ": [20, 100], "SB": [10, 80]}, "")


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (
            "*Y ? PJ good\nv 1 200\n*Y ? PJ poor\nv 1 40\n*Y ? SB good\nv 1 80\n",
            {"themes": (2,)},
            "line 3: masks that differ in theme 3 give different curves that share the id PJ",
        ),
        ("*Y PJ\n_AGE v\n10 20\n100 180\n", {"age_years": 10}, "run to age 1,000. If its ages are years"),
        ("*Y !conifer\nv 1 5\n*Y PO\nv 1 6\n", {}, "line 1: '!conifer' excludes no stand"),
        ("*Y PJ\nsw 1 5\nhw 1 5\n*YC ?\nvol _SUM(sw, hwd)\n", {}, "line 5: no mask defines 'hwd'"),
        ("*Y PJ\nv 1 5\n*Y PJ\nv 1 6\n", {}, "line 4: the same mask defines this component earlier"),
        ("v 1 9\n*Y PJ\nv 1 5\n", {}, "line 1: this stands before the first mask"),
        ("*Y PJ\nv 1 5\n*YC ?\ntotvol _EQUATION(v * 0.9)\n", {}, "line 4: totvol is not supported, so it is not"),
        ("*Y PJ\nv 1 5\n", {"beside": {"m.trn": ""}}, "Only the yields of this model are read, and not m.trn"),
    ],
)
def test_what_may_be_misread_is_a_warning(tmp_path, text, keys, words):
    assert words in read(tmp_path, text, **keys)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*Y PJ _APPEND\nv 1 5\n", "row 1: _APPEND is not supported in a mask"),
        ("*Y PJ\nv 1 5\n*YC ?\nvol _SUM(v, #k)\n", "row 4: component 'vol' is not an age-based"),
        ("*Y PJ\nv 1 5\n*YC ?\nvol _SUM(v, vol)\n", "row 4: component 'vol' is not an age-based"),
        ("*Y PJ\nv 1 5\n*YC ?\nvol _SUM(v\n", "row 4: a bracket is never closed"),
        ("*Y PJ\nv 1 5\nv 1 6\n", "row 3: v is defined twice"),
        ("*Y PJ\n_AGE v\n1 5\n1 6\n", "row 4: age 1 has a second row"),
        ("*Y PJ\nv 1 5\n{ old\nw 1 6\n", "row 3: this comment is never closed"),
        ("*INCLUDE m.yld\n", "row 1: m.yld includes itself"),
        ("*INCLUDE none.yld\n", "row 1: there is no file none.yld"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_line(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
