"""Keywords that copy, scale and loop, those that are not supported, and themes that no mask uses."""

import math

import pytest
from gis_fixtures import warnings_of
from test_woodstock_model import FOREST, SECTIONS, imported, resolved, write

from caribou_game.errors import InputError
from caribou_game.gis.recipe.spec import Woodstock
from caribou_game.gis.summary import Log
from caribou_game.gis.woodstock.model import Model
from caribou_game.gis.woodstock.strata import Strata

THIN = "*ACTION thin N\n*OPERABLE thin\nconifer ? _AGE >= 3\n"
NESTED = SECTIONS["lan"] + "*AGGREGATE (_TH1) broad\nPO\n*AGGREGATE (_TH1) groups\nconifer broad\n"


def volumes(folder, **changes):
    model = Model(Woodstock(write(folder, **changes)))
    return [model.curve("totvol", stratum)[2] for stratum in FOREST]


@pytest.mark.parametrize(
    "act",
    [
        THIN + "*ACTION cut Y\n*OPERABLE cut _SAMEAS thin\nPO ? _AGE >= 8",
        THIN + "*ACTION tend N\n*OPERABLE tend _sameas THIN\nPO ? _AGE >= 8\n*ACTION cut Y\n*OPERABLE cut _SAMEAS tend",
        "*ACTION cut Y\n*OPERABLE cut _SAMEAS thin\nPO ? _AGE >= 8\n" + THIN,
    ],
)
def test_sameas_copies_operability(tmp_path, act):
    model = Model(Woodstock(write(tmp_path, act=act)))
    assert [model.window(stratum, {}) for stratum in FOREST] == [(3, math.inf), (3, math.inf), (8, math.inf)]


def test_sameas_copies_transitions(tmp_path):
    trn = "*CASE thin\n*SOURCE SB ?\n*TARGET ? sown 100\n*CASE cut _SAMEAS thin\n*SOURCE ? ?\n*TARGET PO ? 100"
    strata, _ = resolved(tmp_path, act=SECTIONS["act"] + THIN, trn=trn)
    assert list(strata.regrowth.values()) == [("sb", "sown"), ("po", "wild")]


def test_an_action_that_only_copies_the_clearcut_is_left_out(tmp_path):
    strata, warnings = resolved(tmp_path, act=SECTIONS["act"] + "*ACTION fire Y\n*OPERABLE fire _SAMEAS cut")
    assert len(strata.regrowth) == 2 and "fire is left out" in warnings


@pytest.mark.parametrize(
    ("curves", "total"),
    [
        ("*P 50 30 20\n_AGE a b c\n1 0 0 0\n2 100 200 300", 170),
        ("_AGE a b c\n*P 50 30 20\n2 100 200 300", 170),
        ("*p 50 30 20\na 2 100\nb 1 7\n200\nc 2 300", 170),
        ("*P 50\n_AGE a b c\n2 100 200 300", 550),
        ("*P 50 30\n_AGE a b\n2 100 200\n*Y ? ?\nc 2 300", 410),
    ],
)
def test_proportions_scale_the_curves_of_their_block(tmp_path, curves, total):
    assert volumes(tmp_path, yld=f"*Y ? ?\n{curves}\n*YC ? ?\ntotvol _SUM(a, b, c)") == pytest.approx([total] * 3)


def test_a_proportion_must_be_a_number(tmp_path):
    with pytest.raises(InputError, match="row 2: 'half' is not a number"):
        volumes(tmp_path, yld="*Y ? ?\n*P half\ntotvol 2 100")


def test_a_loop_runs_over_the_members_that_an_aggregate_lists(tmp_path):
    loop = "FOREACH gg IN (_TH1(groups))\n{}\nENDFOR"
    yld = "*Y ? ?\n_AGE vconifer vbroad other\n2 100 60 5\n" + loop.format("*YC gg ?\ntotvol _SUM(vgg, other)")
    assert volumes(tmp_path, lan=NESTED, yld=yld) == [105, 105, 65]
    strata, _ = resolved(tmp_path, lan=NESTED, trn="*CASE cut\n" + loop.format("*SOURCE gg ?\n*TARGET gg sown 100"))
    assert list(strata.regrowth.values()) == [("sb", "sown"), ("pj", "sown")]


@pytest.mark.parametrize(
    ("section", "more", "keyword", "disclosed"),
    [
        ("lan", "*ODD\nx", "*ODD", True),
        ("lan", "*AGGREGATE all _SAMEAS conifer", "_SAMEAS", True),
        ("lan", "burnt _INDEX(site=3)", "_INDEX", False),
        ("yld", "*ODD 1 2\nother 1 5", "*ODD", True),
        ("yld", "_ODD", "_ODD", True),
        ("yld", "*Y PO ? _SAMEAS SB ?", "_SAMEAS", True),
        ("yld", "*P 50", "*P", True),
        ("yld", "*YC ? ?\nmai _MAI(vol)", "_MAI", False),
        ("yld", "*YT ? ?\nprice 1 5", "*YT", False),
        ("act", "*ACTIONSERIES\ncut -> cut", "*ACTIONSERIES", True),
        ("act", "*ACTION thin N _ODD", "_ODD", True),
        ("act", "*OPERABLE cut _ODD", "_ODD", True),
        ("act", "*OPERABLE cut _SAMEAS", "_SAMEAS", True),
        ("act", "*OPERABLE cut _SAMEAS nothing", "_SAMEAS", True),
        ("act", "*OPERABLE cut _SAMEAS x\n*OPERABLE x _SAMEAS y\n*OPERABLE y _SAMEAS x", "_SAMEAS", True),
        ("act", "SB ? _CP > 2", "_CP", True),
        ("trn", "*CASE cut _ODD", "_ODD", True),
        ("trn", "*CASE thin\n*CASES cut", "*CASES", True),
        ("trn", "*TARGET ? sown 0 _LOCK 2", "_LOCK", True),
        ("trn", "*SOURCE PO ? @YLD(vol, 1..5)\n*TARGET ? ? 100", "@YLD", False),
        ("con", "*ODD 1", "*ODD", True),
        ("are", "*A SB wild 3 10 _ODD", "_ODD", False),
    ],
)
def test_a_keyword_that_is_not_supported_is_named(tmp_path, section, more, keyword, disclosed):
    model, log = Model(Woodstock(write(tmp_path, **{section: SECTIONS.get(section, "") + more}))), Log()
    Strata(model, FOREST, FOREST, None).report(log)
    assert any(warning.startswith(f"m.{section}, line") and keyword in warning for warning in log.warnings)
    assert (keyword in " ".join(log.disclosures())) == disclosed


@pytest.mark.parametrize("themes", [{}, {"themes": ["THEME1", "?"]}])
def test_a_theme_that_no_mask_uses_needs_no_codes(tmp_path, themes):
    columns = {"THEME1": ["SB", "PJ", "PO"], "THEME2": ["Old growth", "wild", "Burnt"], "AGE": [8, 2, 9]}
    made = imported(write(tmp_path, yld="*Y SB ?\nvol 1 10\n*Y ? ?\nvol 1 15"), columns, themes)
    assert made.landscape.sites[["area_ha", "curve"]].to_numpy().tolist() == [[100, "SB"], [100, "PJ"], [0, "PO"]]
    assert ("THEME2 holds Old growth, Burnt" in warnings_of(made)) == (not themes)
    with pytest.raises(InputError, match="theme 2"):
        imported(write(tmp_path), columns, themes)
