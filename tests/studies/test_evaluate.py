"""Scoring a plan drawn elsewhere."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from enumeration import Enumeration, random_landscape, subsets
from gis_fixtures import layer, run, squares
from gridded_range import gridded_range
from locations import DATA
from pytest import approx
from shapely import box
from small_range import small_range

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.studies.drawn_plan import read_plan

FREE = {"periods": 2, "flow_tolerance": 1, "min_ending_age": 0}


def protected(landscape, plan):
    return "".join(landscape.patches["patch"][read_plan(landscape, plan).protected])


@pytest.mark.parametrize("problem", [1, 2, 7])
def test_our_own_plan_scores_as_it_was_solved(tiny, problem):
    solved = cg.solve(tiny, problem, 0.65, gap=0)
    scored = cg.evaluate(tiny, solved.protected, gap=0)
    assert (scored.problem, scored.status, scored.evaluation["broken_rules"]) == ("evaluate", "optimal", [])
    assert (scored.habitat, scored.revenue) == approx((solved.habitat, solved.revenue))
    assert scored.fmus["loss"].tolist() == approx(solved.fmus["loss"].tolist())
    assert scored.condition["undisturbed"].tolist() == approx(solved.condition["undisturbed"].tolist())
    assert scored.evaluation["habitat_gain"] >= 0


@pytest.mark.parametrize("seed", range(3))
def test_any_pattern_scores_as_enumeration_says(seed):
    landscape = random_landscape(seed)
    oracle, rng = Enumeration(landscape), np.random.default_rng(seed)
    pattern = frozenset(rng.choice(landscape.patch_ids, 4, replace=False).tolist())
    result = cg.evaluate(landscape, pattern, gap=0)
    assert result.fmus["revenue"].tolist() == approx([max(oracle.revenues(fmu, pattern)) for fmu in landscape.fmus])
    assert bool(result.evaluation["broken_rules"]) == (oracle.pieces(pattern, oracle.patch, 2, False) != 0)
    area, whole = oracle.total(pattern, "area_ha"), landscape.area.sum()
    rivals = [p for p in subsets(landscape.patch_ids) if area - 0.24 * whole <= oracle.total(p, "area_ha") <= area]
    best = max(oracle.total(p, "habitat") for p in rivals if oracle.pieces(p, oracle.patch, 2, False) == 0)
    assert result.evaluation["habitat_gain"] == approx(best - oracle.total(pattern, "habitat"))


def test_every_broken_rule_is_named_and_the_plan_is_scored_all_the_same():
    landscape = small_range(
        FREE | {"min_supply": 1000, "max_boundary": 2, "min_undisturbed": 0.8, "road_access": True},
        patches={"road_entry": [1, 0, 0, 0], "lock": ["", "protected", "open", ""]},
    )
    result = cg.evaluate(landscape, ["A", "C"])
    broken = " ".join(result.evaluation["broken_rules"])
    for words in (
        "road entries are protected: A",
        "locked open but protected: C",
        "locked as protected but open: B",
        "has no road entry",
        "boundary is 3 long",
        "protected area is in 2 pieces",
        "open land is in 2 pieces",
        "below the min_undisturbed of 80%",
        "west cannot meet its min_supply",
    ):
        assert words in broken
    assert result.revenue == approx(2 * 50 * (20 * 160 - 500))
    assert result.evaluation["best_habitat"] is None
    assert cg.verify(landscape, result) == []


@pytest.mark.parametrize(("plan", "revenue"), [([], 4 * 135_000), (list("ABCD"), 0)])
def test_protecting_nothing_or_everything(plan, revenue):
    result = cg.evaluate(small_range(FREE), plan)
    assert (result.revenue, result.evaluation["habitat_gain"]) == approx((revenue, 0))


@pytest.mark.parametrize(
    "text",
    [
        "patch,protected\nA,1\nB,0\nC,1\nD,0\n",
        "\ufeffPatch ;Protected;note\r\nC;VRAI;x\r\nA;oui;\r\nB;;\r\n",
        '"","patch","protected"\n"1","A",TRUE\n"2","B",FALSE\n"3","C",1.0\n"4","A",TRUE\n',
        "Ministry draft\n\nprotected\tpatch\nprotected\tA\nopen\tB\nyes\tC\n",
    ],
)
def test_tables_are_read_as_people_save_them(tmp_path, text):
    (tmp_path / "plan.csv").write_text(text, encoding="utf-8")
    assert protected(small_range(), tmp_path / "plan.csv") == "AC"


def test_plans_are_taken_from_workbooks_and_python_objects(tmp_path):
    landscape, table = small_range(), pd.DataFrame({"patch": list("ABC"), "protected": [True, False, True]})
    table.to_excel(tmp_path / "plan.xlsx", index=False)
    by_patch = table.set_index("patch")
    for plan in (tmp_path / "plan.xlsx", table, by_patch, by_patch["protected"], {"A": 1, "C": 1, "D": 0}, {"C", "A"}):
        assert protected(landscape, plan) == "AC"
    assert read_plan(landscape, table).notes == ["plan does not list 1 patch, taken as open: D."]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("patch,protected\nA,1\nZ9,0\nQ,1\n", "plan.csv, row 3: the landscape has no patches 'Z9', 'Q'"),
        ("patch,protected\nA,0.5\n", "row 2: protected is '0.5'"),
        ("patch,protected\nA,1\nA,0\n", "A would be both protected and open"),
        ("patch,fmu\nA,west\n", "no column 'protected'"),
        ("patch,protected\n", "no rows"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, words):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(cg.InputError, match=words):
        cg.evaluate(small_range(), tmp_path / "plan.csv")


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    """Four patches A to D of a square km each, in a row."""
    folder = tmp_path_factory.mktemp("imported")
    layer(squares(4), name=list("ABCD")).to_file(folder / "patches.gpkg")
    own = {"path": folder / "patches.gpkg", "column": "name"}
    return run(folder, squares(4), patches=own, entries=["D"], settings=FREE).landscape


def test_partly_covered_patches_count_by_their_larger_part(imported, tmp_path):
    overlapping = layer([box(-1, 0, 1.2, 1), box(1, 0, 1.6, 1), box(2.5, 0, 2.8, 1), box(2.5, 0, 2.8, 1)])
    overlapping.to_crs(4326).to_file(tmp_path / "plan.geojson")
    for plan in (tmp_path / "plan.geojson", overlapping):
        assert protected(imported, plan) == "AB"
        notes = " ".join(read_plan(imported, plan).notes)
        assert "protected, which adds 40 ha: B" in notes and "open, which drops 30 ha: C" in notes
        assert "100 ha of the polygons lie in no patch" in notes


def test_polygons_elsewhere_are_refused(imported):
    with pytest.raises(cg.InputError, match="cover no part of the range"):
        read_plan(imported, layer([box(50, 50, 60, 60)]))


def test_a_saved_result_is_a_plan_in_each_of_its_forms(imported, tmp_path):
    result = cg.solve(imported, 1, 0.5)
    result.save(tmp_path)
    for plan in (result, tmp_path, tmp_path / "patches.csv", tmp_path / "plan.gpkg"):
        assert protected(imported, plan) == "AB"
    assert protected(imported.replace(geometry=None), tmp_path / "plan.gpkg") == "AB"


def test_without_shapes_polygons_are_laid_on_the_positions():
    zone = layer([box(0, -100, 7, -90)])  # the grid's seven western columns
    assert protected(gridded_range(), zone) == "W"
    assert "drops 2,000 ha: E" in read_plan(gridded_range(), zone).notes[-1]
    with pytest.raises(cg.InputError, match="no shapes or positions"):
        read_plan(small_range(), zone)


def test_the_command_writes_an_ordinary_result(tiny, tmp_path):
    (tmp_path / "plan.csv").write_text("patch,protected\nP1,1\nP2,1\nP12,1\n")
    land, out, runner = str(DATA / "tiny-2"), str(tmp_path / "out"), CliRunner()
    done = runner.invoke(main, ["evaluate", land, str(tmp_path / "plan.csv"), "--out", out, "--jobs", "1"])
    assert done.exit_code == 0, done.output
    assert done.output.count("road entries are protected") == 1
    assert "road entries are protected" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    saved = json.loads((tmp_path / "out" / "result.json").read_text())
    assert cg.load_result(out).evaluation == saved["evaluation"]
    assert saved["options"]["plan"] == "plan.csv"
    assert runner.invoke(main, ["verify", land, out]).exit_code == 0
    assert runner.invoke(main, ["evaluate", land, str(tmp_path / "absent.csv")]).exit_code == 2
