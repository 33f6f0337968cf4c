"""A whole model beside a stand layer that carries its themes."""

import itertools
import math
import random
import shutil

import pytest
from click.testing import CliRunner
from gis_fixtures import EXAMPLES, save, squares, unpacked, warnings_of
from pytest import approx

import caribou_game as cg
from caribou_game.cli.importing import import_command
from caribou_game.errors import InputError
from caribou_game.gis import Recipe, import_landscape
from caribou_game.gis.recipe.spec import Woodstock
from caribou_game.gis.summary import Log
from caribou_game.gis.woodstock.model import Model
from caribou_game.gis.woodstock.strata import Strata

SECTIONS = {
    "lan": "LANDSCAPE\n*THEME Species\nSB spruce\nPJ\nPO\n*AGGREGATE conifer\nSB PJ\n*THEME State\nwild\nsown\n",
    "yld": "*Y conifer sown\nvol 1 30 60 90\n*Y SB ?\nvol 1 10 20 30 40\n*Y ? ?\nvol 1 15 25\n",
    "act": "*ACTION cut Y\n*OPERABLE cut\nconifer ? _AGE >= 3\n",
    "trn": "*CASE cut\n*SOURCE conifer ?\n*TARGET ? sown 100\n",
}
FOREST = {("sb", "wild"): 3e6, ("pj", "wild"): 2e6, ("po", "wild"): 1e6}


def write(folder, **changes):
    for suffix, text in (SECTIONS | changes).items():
        if text is not None:
            (folder / f"m.{suffix}").write_text(text)
    return folder


def resolved(folder, forest=FOREST, actions=(), **changes):
    strata, log = Strata(Model(Woodstock(write(folder, **changes), actions=actions)), forest, forest, None), Log()
    strata.report(log)
    return strata, "\n".join(log.warnings)


def imported(folder, columns=None, woodstock=None, **keys):
    columns = columns or {"THEME1": ["sb", "PJ", "PO"], "THEME2": ["wild"] * 3, "AGE": [8, 2, 9]}
    stands = save(folder / "stands.gpkg", squares(3), **columns)
    model = {"path": folder, "age_years": 10} | (woodstock or {})
    return import_landscape(Recipe(stands=stands, woodstock=model, cover={"value": "jack_pine"}, **keys))


def test_a_model_fills_in_curves_regrowth_and_operability(tmp_path):
    made = imported(write(tmp_path), woodstock={"age_years": 5}, settings={"period_years": 5})
    landscape = made.landscape
    assert landscape.sites[["age", "area_ha", "curve", "regen_curve"]].to_numpy().tolist() == [
        [40, 100, "SB wild", "SB sown"],
        [10, 100, "PJ wild", "PJ sown"],
        [45, 0, "PO wild", "PO wild"],
    ]
    curves = landscape.yields.set_index(["curve", "age"])["volume"]
    assert curves["PJ sown"].to_dict() == {5: 30, 10: 60, 15: 90} and curves["PJ wild"].to_dict() == {5: 15, 10: 25}
    assert landscape.operability[["min_age", "max_age"]].to_numpy().tolist() == [[15, math.inf]] * 4
    assert warnings_of(made) == ""


@pytest.mark.parametrize(
    ("condition", "window"),
    [
        ("_AGE>3 and _AGE<9", [4, 8]),
        ("vol >= 25", [3, math.inf]),
        ("_AGE = 2 OR _AGE >= 3 AND 5 >= _AGE", [2, 5]),
        ("(_AGE = 2 OR _AGE >= 3) AND _AGE <= #old", [2, 7]),
        ("_AGE >= 6\n? ? _AGE >= 4 AND _AGE <= 5", [4, math.inf]),
    ],
)
def test_conditions_give_a_window_of_ages(tmp_path, condition, window):
    strata, _ = resolved(tmp_path, act=f"*ACTION cut Y\n*OPERABLE cut\n? ? {condition}\n", con="old 7")
    assert strata.operability.set_index("curve").loc["SB wild"].tolist() == window


def test_regrowth_that_is_not_operable_is_never_cut(tmp_path):
    made = imported(write(tmp_path, act="*ACTION cut Y\n*OPERABLE cut\nSB wild _AGE >= 1\n"), price=99, regen_cost=0)
    landscape = made.landscape.with_settings(flow_tolerance=1, min_ending_age=0)
    assert cg.solve(landscape, problem=7, target=0, jobs=1).schedule["volume"].tolist() == [4000]


@pytest.mark.parametrize(
    ("changes", "words", "hectares"),
    [
        ({"act": SECTIONS["act"] + "SB ? _AGE >= 1 AND _CP > 2"}, "m.act, line 4: a limit on _CP", 300),
        ({"act": SECTIONS["act"] + "PJ ? _AGE = 1"}, "m.act, lines 3, 4: the operable ages have a gap", 200),
        ({"act": SECTIONS["act"] + "*PARTIAL cut\nvol"}, "m.act, line 4: *PARTIAL is not supported", 500),
        ({"act": SECTIONS["act"] + "*ACTION thin N\n*OPERABLE thin\nPO ? odd"}, "m.act, line 4: thin is left out", 100),
        ({"act": SECTIONS["act"] + "*ACTIONSERIES\ncut -> cut"}, "m.act, line 4: *ACTIONSERIES is not", None),
        ({"act": SECTIONS["act"] + "fir ? _AGE > 1"}, "m.act, line 4: a mask has 'fir'", None),
        ({"trn": "*CASE cut\n*SOURCE ? ?\n*TARGET ? sown 70\n? wild 30"}, "m.trn, line 2: a cut cannot regrow in", 500),
        ({"trn": "*CASE cut\n*SOURCE ? ?\n*TARGET ? sown 90"}, "m.trn, line 2: the targets add up to 90%", 500),
        ({"trn": "*CASE cut\n*SOURCE ? ? @AGE(1..5)\n*TARGET ? ? 100"}, "m.trn, line 2: a condition on a source", 500),
        ({"trn": "*CASE cut\n*SOURCE ? ?\n*TARGET ? ? 100 _LOCK 2"}, "m.trn, line 3: _LOCK on a target", 500),
        ({"trn": "*CASE cut\n*SOURCE SB ?\n*TARGET ? sown 100"}, "m.act, line 1: cut has no transition", 200),
        (
            {"trn": "*CASE cut\n*SOURCE SB sown\n*TARGET PO ? 100\n" + SECTIONS["trn"]},
            "m.trn, line 3: a later cut",
            300,
        ),
        ({"trn": SECTIONS["trn"] + "*CASE _DEATH\n*SOURCE ? ?"}, "m.trn, line 4: _DEATH is not read", None),
        ({"yld": "*Y ? wild\nvol 1 5\n*Y SB ?\nvol 1 6"}, "m.yld: no mask gives a volume for pj sown", 200),
        ({"lan": SECTIONS["lan"] + "*AGGREGATE all\nwild tame"}, "m.lan, line 12: 'tame' is no code", None),
        ({"are": "*A SB wild 3 1,250.0 _LOCK 2"}, "m.are, line 1: a lock is not supported", 1250),
        ({"lif": "? ? 20"}, "m.lif is not read", 500),
        ({"trn": None}, "The model has no TRANSITIONS", 500),
    ],
)
def test_what_a_landscape_cannot_follow_is_warned_of_by_line(tmp_path, changes, words, hectares):
    (warning,) = resolved(tmp_path, **changes)[1].splitlines()
    assert warning.startswith(words) and (hectares is None or f" {hectares:,} ha" in warning)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"act": SECTIONS["act"] + "*ACTION plant Y\n*OPERABLE plant\n? ? _AGE = 1"},
            r"several actions reset the age \(cut on line 1, plant on line 4",
        ),
        ({"act": SECTIONS["act"] + "SB _AGE >= 3"}, "m.act, row 4: the condition '>= 3' cannot be read"),
        ({"act": SECTIONS["act"] + "? ? _AGE >= 3 XOR vol > 1"}, "m.act, row 4: .* at 'xor'"),
        ({"act": SECTIONS["act"] + "? ? volm > 1"}, "m.act, row 4: the yields have no component 'volm'"),
        ({"act": "*ACTION cut Y\n*OPERABLE cat\n? ? _AGE > 1"}, "m.act, row 2: there is no action 'cat'"),
        ({"trn": "*CASE cut\n*SOURCE ? ?\n*TARGET conifer ? 100"}, "m.trn, row 3: 'conifer' is no code of theme 1"),
        ({"trn": "*CASE cut\n*SOURCE ? ?\n*TARGET ? 100"}, "m.trn, row 3: a target needs"),
        ({"trn": "*CASE cut\n*SOURCE ? ?"}, r"m.trn, row 2: the source has no \*TARGET"),
        ({"trn": "FOREACH s IN (SB, PJ)"}, "m.trn, row 1: this loop is never closed"),
        ({"trn": "FOREACH s IN (_TH3)\nENDFOR"}, "m.trn, row 1: there is no theme 3"),
        ({"trn": "FOREACH s IN (#some)\nENDFOR"}, "m.trn, row 1: this loop cannot be read at '#some'"),
        ({"yld": "*YM SB ?\nvol _PRED(a)\n" + SECTIONS["yld"]}, "m.yld, row 2: component 'vol' is not"),
        (
            {"yld": SECTIONS["yld"] + "*Y ? ?\ntop 1 x", "act": SECTIONS["act"] + "? ? top > 9"},
            "m.yld, row 8: 'x' is not a number",
        ),
        ({"yld": "*Y SB ? ?\nvol 1 5"}, "m.yld, row 1: the mask has 3 themes, but the landscape 2"),
        ({"yld": None}, r"no section YIELDS \(.yld\)"),
        ({"pri": "LANDSCAPE [m.lan]\nYIELDS [gone.yld]"}, "m.pri, row 2: there is no file gone.yld"),
    ],
)
def test_what_cannot_be_read_is_refused_by_line(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        resolved(tmp_path, **changes)


def tables(strata):
    """By stratum that may be cut: its regrowth, its volumes before and after a cut, and its first operable age."""
    volumes = strata.points.groupby("curve")["volume"].agg(list)
    first_ages = strata.operability.set_index("curve")["min_age"]
    return {
        now: (later, volumes[strata.name(now)], volumes[strata.name(later)], first_ages[strata.name(now)])
        for now, later in strata.regrowth.items()
    }


PLAIN = {
    ("sb", "wild"): (("sb", "sown"), [10, 20, 30, 40], [30, 60, 90], 3),
    ("pj", "wild"): (("pj", "sown"), [15, 25], [30, 60, 90], 3),
}
SPECIES, STATES = "*THEME\nSB\nPJ\nPO\n", "*THEME\nwild\nsown\n"
OPERABLE = "*ACTION cut Y\n*OPERABLE cut\n"


@pytest.mark.parametrize(
    "changes",
    [
        {"yld": SECTIONS["yld"].replace("conifer sown", "!PO !wild")},
        {"yld": "*Y !conifer ?\nvol 1 999\n" + SECTIONS["yld"]},
        {"act": OPERABLE + "!po ? _AGE >= 3", "trn": "*CASE cut\n*SOURCE !PO ?\n*TARGET ? sown 100"},
        {"lan": SPECIES + STATES + "*AGGREGATE (_TH1) conifer\nSB PJ"},
        {"lan": SPECIES + "FOR forest\n*AGGREGATE conifer\nFOREACH xx IN (SB,\nPJ)\nxx\nENDFOR\n" + STATES},
        {"lan": SPECIES + STATES + "*AGGREGATE (_TH1) conifer\nFOREACH xx IN (_TH1(SB))\nxx PJ\nENDFOR"},
        {"act": OPERABLE + "FOREACH s IN (_TH1(conifer))\nFOREACH t IN (_TH2)\ns t _AGE >= 3\nENDFOR\nENDFOR"},
        {"act": OPERABLE + "FOREACH xx IN (SB PJ)\nxx ? _AGE >= #minxx\nENDFOR", "con": "minSB 3\nminPJ 3"},
        {"trn": "*CASE cut\nforeach s in (SB, PJ)\n*SOURCE s ?\n*TARGET s sown 100\nendfor"},
        {
            "yld": "*Y PJ wild\nFOR i := 1 TO 5\nv_i 1 i 5\nENDFOR\nvol _SUM(v_1, v_2, v_3, v_4, v_5)\n"
            + SECTIONS["yld"]
        },
        {
            "trn": "*CASE cut\n*SOURCE ? ? @AGE(1..2)\n*TARGET PO ? 100\n"
            "*SOURCE ? ? @AGE(3.._MAXAGE)\n*TARGET ? sown 100"
        },
    ],
)
def test_negations_aggregates_and_loops_mean_what_they_would_written_out(tmp_path, changes):
    strata, warnings = resolved(tmp_path, **changes)
    assert (tables(strata), warnings) == (PLAIN, "")


@pytest.mark.parametrize(
    ("section", "more", "words"),
    [
        ("act", "*OPERABLE _DEATH\n? ? _AGE >= 30", "m.act, line 4: _DEATH is not read, so stands never die"),
        ("act", "*OPERABLE thin\n? ? _AGE >= 3", "m.act, line 4: there is no action 'thin'"),
        ("act", "*ACTION plant Y", "m.act, line 4: plant is operable nowhere"),
        ("act", "*ACTION thin", "m.act, line 4: the line is incomplete"),
        ("act", "*ACTION thin N\n*OPERABLE thin\n?", "m.act, line 6: the mask has 1 themes"),
        ("act", "PO sown _AGE >= 3 XOR 1", "m.act, line 4: the condition"),
        ("trn", "*SOURCE PO ?\n*TARGET fir ? 100", "m.trn, line 5: 'fir' is no code"),
        ("lan", "*INDEX site\n12", "m.lan, line 11: '*INDEX site' cannot be read"),
        ("yld", "*YM ? ?\nopenness _PRED(canopy, vol)", "skipped 1 component (openness)"),
        ("yld", "*YT ? ? ?\nprice 1 50", "m.yld, line 7: the mask has 3 themes"),
        ("yld", "*Y ? ?\nheight 1 #tall", "m.yld, line 8: '#tall' is not a number"),
        ("yld", "*Y ? ?\n_AGE height\n1 2 3", "m.yld, line 9: these numbers fit no component"),
        ("yld", "*YC ? ?\ncarbon _SUM(vol", "m.yld, line 8: a bracket is never closed"),
        ("yld", "*YC PO ? _OVERRIDE\nvol _EQUATION(2 * vol)", "m.yld, line 8: component 'vol' is not"),
        ("are", "*INCLUDE gone.are", "m.are, line 1: there is no file gone.are"),
    ],
)
def test_what_the_harvest_does_not_use_is_skipped_and_listed(tmp_path, section, more, words):
    model = Model(Woodstock(write(tmp_path, **{section: SECTIONS.get(section, "") + more})))
    strata, log = Strata(model, FOREST, FOREST, None), Log()
    strata.report(log)
    assert tables(strata) == PLAIN and words in "\n".join([*log.warnings, *log.assumptions])


@pytest.mark.parametrize(
    ("yld", "volumes", "words"),
    [
        ("*Y ? ?\nvol 1 100 240\n*YC PJ ? _OVERRIDE\nvol _MULTIPLY(vol, 0.9)", [90, 216], ""),
        ("*Y ? ?\nvol 1 100 240\n" + "*YC PJ ? _OVERRIDE\nvol _DIVIDE(vol, 2)\n" * 2, [25, 60], ""),
        (
            "*Y ? ?\nall 1 100 240\n*YC ? ?\nsw _SUM(all)\nvol _SUM(sw)\n*YC PJ ? _OVERRIDE\nsw _DIVIDE(all, 2)",
            [100, 240],
            "m.yld, line 6: this override of sw does not reach the formulas above it",
        ),
        (
            "*Y ? ?\nall 1 100 240\n*YC ? ?\nsw _SUM(all)\n*YC PJ ? _OVERRIDE\nsw _DIVIDE(all, 2)\n"
            "*YC ? ?\nvol _SUM(sw)",
            [50, 120],
            "",
        ),
        ("*Y ? ?\n_AGE vol\n8 160\n10 200", [160, 200], "m.yld, line 2: stands may be cut before this table's first"),
    ],
)
def test_overrides_and_tables_follow_fmt_and_warn_where_that_matters(tmp_path, yld, volumes, words):
    strata, warnings = resolved(tmp_path, yld=yld)
    assert tables(strata)["pj", "wild"][1] == approx(volumes)
    assert warnings.startswith(words) and bool(warnings) == bool(words)


def test_lines_that_ws3_would_read_otherwise_are_warned_of(tmp_path):
    act, trn = SECTIONS["act"] + "PJ ? _AGE >= 9", SECTIONS["trn"] + "*SOURCE PJ wild\n*TARGET ? wild 100"
    strata, warnings = resolved(tmp_path, act=act, trn=trn)
    operability, transitions = warnings.splitlines()
    assert tables(strata) == PLAIN
    assert operability.startswith("m.act, lines 3, 4") and "ws3 takes only the last. This affects 200 ha" in operability
    assert transitions.startswith("m.trn, lines 2, 4") and "ws3 takes the last. This affects 200 ha" in transitions


ROW = "*Y ? ?\nvol 1 0 5 20 45 75 100 120 135 145 150\n"
TABLE_IN_YEARS = "*Y ? ?\n_AGE vol\n10 0\n45 60\n80 135\n100 150\n"


def aged(folder, ages=(12, 9, 14), woodstock=None, limits="_AGE >= 8 AND _AGE <= 40", **changes):
    columns = {"THEME1": ["SB", "PJ", "SB"], "THEME2": ["wild"] * 3, "AGE": list(ages)}
    return imported(write(folder, **{"yld": ROW, "act": f"{OPERABLE}? ? {limits}"} | changes), columns, woodstock)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": "_AGE >= 80 AND _AGE <= 400"}, "m.act, line 3: in periods of 10 years, a limit of 80 is 800 years"),
        ({"limits": "vol >= 135 AND _AGE >= 60 AND _AGE <= 400"}, "so the ages of operability are read as years"),
        ({"ages": (120, 90, 140)}, "AGE reaches 140, which is too old for periods of 10 years, so it is read as years"),
        ({"yld": TABLE_IN_YEARS}, "m.yld, line 2: in periods of 10 years, the curves grow until about age 800"),
        (
            {"trn": "*CASE cut\n*SOURCE ? ? @AGE(0..79)\n*TARGET PO ? 100\n*SOURCE ? ? @AGE(80..400)\n*TARGET ? ? 100"},
            "m.trn, line 4: in periods of 10 years, a limit of 80",
        ),
        ({"limits": "_AGE >= 80 AND _AGE <= 400", "woodstock": {"age_units": {"operability": "years"}}}, ""),
        ({"yld": TABLE_IN_YEARS, "woodstock": {"age_units": {"yields": "years"}}}, ""),
    ],
)
def test_ages_that_can_only_be_years_are_read_as_years(tmp_path, changes, words):
    made = aged(tmp_path, **changes)
    landscape = made.landscape
    assert landscape.sites["age"].tolist() == [120, 90, 140]
    assert not landscape.sites["regen_curve"].str.contains("PO").any()
    assert set(landscape.yields.query("age == 80")["volume"]) == {135}
    assert landscape.operability[["min_age", "max_age"]].drop_duplicates().to_numpy().tolist() == [[80, 400]]
    assert words in warnings_of(made) and bool(warnings_of(made)) == bool(words)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": "_AGE >= 25"}, "m.act, row 3: .* may be in years already.*age_units.operability"),
        ({"limits": "_AGE >= 80\nPJ ? _AGE >= 6"}, "m.act, row 3: .* on line 4 seems to count periods"),
        ({"yld": "*Y ? ?\n_AGE vol\n10 5\n40 200\n60 210"}, "m.yld, row 2: .*age_units.yields"),
        ({"limits": "_AGE >= 80", "woodstock": {"age_years": 1}}, "m.act, row 3: .* the curves end at 10"),
        ({"ages": (45, 35, 48)}, "half of the stands are 450 years or older.*--age AGE"),
    ],
)
def test_ages_that_fit_neither_unit_for_certain_are_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        aged(tmp_path, **changes)


@pytest.mark.parametrize(
    ("changes", "first_ages"),
    [
        ({"act": OPERABLE + "SB ? _AGE >= 8\nPJ ? _AGE >= 99"}, {80, 990}),
        ({"limits": "_AGE >= 8 AND _AGE <= 999", "yld": ROW + "150 " * 90}, {80}),
        ({"limits": "_AGE >= 80", "woodstock": {"age_units": {"operability": "periods"}}}, {800}),
    ],
)
def test_great_ages_in_periods_stay_in_periods(tmp_path, changes, first_ages):
    landscape = aged(tmp_path, **changes).landscape
    assert set(landscape.operability["min_age"]) == first_ages
    assert set(landscape.yields.query("age == 80")["volume"]) == {135}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ages": (120, 90, 140), "woodstock": {"age": "AGE"}}, "half of the stands are 1200 years or older"),
        ({"ages": (20, 15, 45), "limits": "_AGE >= 40"}, "AGE is read as periods, up to 450 years"),
        ({"limits": "_AGE >= 20", "yld": ROW + "150 " * 20}, "m.act, line 3: the lowest limit, 20, is read as 200"),
    ],
)
def test_ages_that_are_unlikely_in_periods_are_warned_of(tmp_path, changes, words):
    assert words in warnings_of(aged(tmp_path, **changes))


def test_the_recipe_chooses_among_actions_and_their_aggregates(tmp_path):
    more = "*ACTION fell Y\n*OPERABLE fell\nPO ? _AGE >= 2\n*ACTION burn Y\n*AGGREGATE logging\ncut fell\n"
    trn = SECTIONS["trn"] + "*CASE fell\n*SOURCE ? ?\n*TARGET PJ sown 100\n"
    strata, warnings = resolved(tmp_path, actions=["Logging"], act=SECTIONS["act"] + more, trn=trn)
    assert (strata.regrowth["po", "wild"], len(strata.regrowth), warnings) == (("pj", "sown"), 3, "")


def test_stands_that_do_not_fit_the_model_are_named(tmp_path):
    columns = {"SP": ["SB", "fir", None], "STATE": ["wild"] * 3, "AGE": [8, 80, 9], "LOCK": ["_LOCK 2", None, "0"]}
    with pytest.raises(InputError, match="(?s)row 2: AGE reaches 80.*lacks the columns THEME1 to THEME2"):
        imported(write(tmp_path), columns)
    keys = {"woodstock": {"themes": ["SP", "STATE"]}, "age": "AGE"}
    with pytest.raises(InputError, match=r"row 2: SP is 'fir', which is no code of theme 1 in m\.lan"):
        imported(tmp_path, columns, **keys)
    made = imported(tmp_path, columns | {"SP": ["SB", "PJ", None]}, **keys)
    assert made.landscape.sites["age"].tolist() == [8, 80, 9]
    assert "blank theme, 1 stand (100 ha; rows 3)" in warnings_of(made)
    assert "LOCK is not read, and locks 1 stand (100 ha; rows 1)" in warnings_of(made)


@pytest.mark.parametrize("seed", range(20))
def test_random_models_agree_with_a_plain_reading_of_their_masks(tmp_path, seed):
    rng = random.Random(seed)
    members = {"a": "a", "b": "b", "c": "c", "ab": "ab", "all": "abc", "?": "abc"}
    forest = dict.fromkeys(rng.sample(list(itertools.product("abc", repeat=3)), 12), 1e4)

    def masks(count):
        return [rng.choices(list(members), weights=[1, 1, 1, 1, 1, 3], k=3) for _ in range(count)]

    def fitting(entries, stratum):
        return [value for mask, value in entries if all(c in members[m] for c, m in zip(stratum, mask, strict=True))]

    volumes = [(mask, rng.randint(1, 99)) for mask in [*masks(6), "???"]]
    youngest = [(mask, rng.randint(2, 9)) for mask in masks(4)]
    targets = [(mask, rng.choices("abc???", k=3)) for mask in masks(4)]
    strata, _ = resolved(
        tmp_path,
        forest,
        lan="*THEME\na\nb\nc\n*AGGREGATE all\nab c\n*AGGREGATE ab\na\nb\n" * 3,
        yld="".join(f"*Y {' '.join(mask)}\nv 1 {volume}\n" for mask, volume in volumes),
        act="*ACTION cut Y\n*OPERABLE cut\n" + "".join(f"{' '.join(m)} _AGE >= {age}\n" for m, age in youngest),
        trn="*CASE cut\n" + "".join(f"*SOURCE {' '.join(m)}\n*TARGET {' '.join(t)} 100\n" for m, t in targets),
    )
    points, limits = strata.points.set_index("curve")["volume"], strata.operability.set_index("curve")["min_age"]
    assert points.index.is_unique and limits.index.is_unique
    for now in forest:
        assert points[strata.name(now)] == fitting(volumes, now)[0]
        assert (now in strata.regrowth) == bool(fitting(youngest, now))
        if now in strata.regrowth:
            target = [*fitting(targets, now), "???"][0]
            later = tuple(old if new == "?" else new for old, new in zip(now, target, strict=True))
            name = strata.name(strata.regrowth[now])
            assert limits[strata.name(now)] == min(fitting(youngest, now))
            assert (points[name], limits[name]) == (fitting(volumes, later)[0], min([*fitting(youngest, later), 999]))


def test_the_example_goes_from_a_model_to_a_solved_map(tmp_path):
    model = shutil.copytree(EXAMPLES / "woodstock", tmp_path / "model")
    for name, words in {
        "first": [model / "stands.geojson", "--woodstock", model, "--fmu", "THEME1", "--patch-ha", 500],
        "forest": ["--recipe", model / "recipe.toml"],
    }.items():
        ran = CliRunner().invoke(import_command, [*map(str, words), "--out", str(tmp_path / name)])
        assert ran.exit_code == 0 and "boreal." not in ran.stderr
    result = cg.solve(cg.read_landscape(tmp_path / "forest"), problem=2, target=0.65, jobs=1)
    sites = unpacked(tmp_path, result.geometry.geopackage, "sites").set_index("site")
    assert sites["volume"].sum() == approx(result.schedule["volume"].sum()) and sites["volume"].sum() > 0
    assert not sites["cuts"][sites["protected"]].any()
    # Natural spruce first holds 110 m3/ha at 80, and only planted conifers are operable at 50.
    for site, cuts in result.schedule.groupby("site"):
        least = {"SB": 80, "PJ": 70, "PO": 60}[sites["curve"][site][:2]] if "natural" in sites["curve"][site] else 50
        assert sites["age"][site] + cuts["year"].min() >= least
