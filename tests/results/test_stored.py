"""What a release has stored opens whole. Never rewrite ``data/format-1``: add a folder for a new format."""

import contextlib
import dataclasses
import json
import math
import shutil
import sqlite3

import pandas as pd
import pytest
from locations import DATA

import caribou_game as cg
from caribou_game.landscape.landscape import Geometry
from caribou_game.results.plan_tables import PlanTables
from caribou_game.results.verifier.agreement import check_intact
from caribou_game.results.verifier.folders import verify_folder

STORED = DATA / "format-1"


def test_a_format_1_landscape_and_result_open_whole():
    landscape, result = (
        cg.read_landscape(STORED / "landscape"),
        cg.load_result(STORED / "study" / "problem-2"),
    )
    stored = json.loads((STORED / "study" / "problem-2" / "result.json").read_text())
    assert landscape.synthetic and landscape.settings == result.settings
    assert landscape.patches["note"][0] == "carried along"
    assert result.settings.fmu == {"west": {"allowable_cut": 150_000}}
    for name in stored.keys() - {"format_version", "settings", "fmus"}:
        assert getattr(result, name) == stored[name], name
    assert result.fmus.to_dict("records") == stored["fmus"]
    assert cg.verify(landscape, result) == []
    assert cg.solve(landscape, 2, 0.5, gap=0).objective == pytest.approx(result.objective)


def test_a_format_1_grid_and_comparison_open_whole():
    landscape, study = cg.read_landscape(STORED / "landscape"), cg.load_comparison(STORED / "study")
    assert len(study.results) + len(study.failures) == 7 and len(study.importance) == 12 and len(study.frontier)
    grid = cg.load_followers(STORED / "followers")
    assert cg.solve(landscape, 2, 0.5, gap=0, grid=grid, cache=False).protected == study.get(2).protected


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 99}')
    with pytest.raises(cg.InputError, match="Upgrade"):
        cg.load_result(tmp_path)


@pytest.mark.parametrize("problem", [1, 2])
def test_awkward_ids_stay_text_and_load_back_unchanged(tiny, tmp_path, problem):
    patch = {"P1": "=1+1", "P2": "007", "P3": "NA", "P4": "'=x", "P5": "@é"}
    landscape = tiny.replace(
        patches=tiny.patches.replace({"patch": patch, "fmu": {"west": "-west", "east": "1.0"}}).assign(
            note="=note", code=7
        ),
        edges=tiny.edges.replace({"patch_a": patch, "patch_b": patch}),
        sites=tiny.sites.replace({"patch": patch}).assign(site="+" + tiny.sites["site"]),
    )
    result = cg.solve(landscape, problem, 0.35)
    result.save(tmp_path)
    for table in tmp_path.glob("*.csv"):
        cells = pd.read_csv(table, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@", "-w"))], table
    loaded = cg.load_result(tmp_path)
    for field in dataclasses.fields(result):
        before, after = getattr(result, field.name), getattr(loaded, field.name)
        if isinstance(before, pd.DataFrame):
            pd.testing.assert_frame_equal(after, before, check_exact=True, check_dtype=False)
        else:
            assert after == before, field.name
    assert cg.verify(landscape, loaded) == []
    assert loaded.patches[["note", "code"]].iloc[0].tolist() == ["=note", "7"]


def test_every_stored_result_verifies_and_is_saved_again_whole(tmp_path):
    landscape, study = cg.read_landscape(STORED / "landscape"), cg.load_comparison(STORED / "study")
    study.save(tmp_path)
    for old, again in zip(study.results, cg.load_comparison(tmp_path).results, strict=True):
        assert cg.verify(landscape, old) == cg.verify(landscape, again) == []
        assert (old.schedule[["share", "part"]] == 1).all(axis=None) and old.condition is again.condition is None
        assert "undisturbed share not measured" in repr(old)
    assert verify_folder(landscape, STORED / "study") == []


@pytest.fixture(scope="module")
def game(tiny):
    return cg.solve(tiny, 4, 0.35, jobs=1)


def test_a_users_file_under_a_later_name_is_neither_read_nor_lost(game, tmp_path):
    folder = shutil.copytree(STORED / "study" / "problem-1", tmp_path / "out")
    (folder / "choices.csv").write_text("mine")
    old = cg.load_result(folder)
    old.save(folder)
    with pytest.raises(cg.InputError, match="would replace choices.csv"):
        game.save(folder)
    assert old.choices is None and (folder / "choices.csv").read_text() == "mine"
    game.save(tmp_path / "game")
    old.save(tmp_path / "game")
    assert not (tmp_path / "game" / "choices.csv").exists()


def test_no_name_of_a_users_column_breaks_the_table_of_patches(tiny, game, tmp_path):
    names = ["protected", "volume", "volume_input", "Revenue", "period", "part", "", "=a", "'=a", 'a,\n"b', "é", "1"]
    own = pd.DataFrame({name: [f"text {k}"] * len(tiny.patches) for k, name in enumerate([*names, 1])})
    landscape = tiny._unchecked(patches=pd.concat([tiny.patches, own], axis=1))
    patches = PlanTables(landscape, game.patches["protected"].to_numpy(), game.schedule).patches()
    dataclasses.replace(game, patches=patches).save(tmp_path)
    loaded = cg.load_result(tmp_path)
    pd.testing.assert_frame_equal(loaded.patches, patches, check_dtype=False, check_column_type=False)
    assert loaded.patches.iloc[0, -len(own.columns) :].tolist() == own.iloc[0].tolist()
    assert loaded.patches["protected_input"][0] == "text 0" and cg.verify(tiny, loaded) == []


def test_a_plan_without_a_bound_is_stored_and_shown(tiny, game, tmp_path):
    unknown = dict.fromkeys(("bound", "gap", "follower_gap"), math.inf)
    dataclasses.replace(game, **unknown, status="feasible", menu=game.menu.assign(gap=math.inf)).save(tmp_path)
    loaded = cg.load_result(tmp_path)
    assert cg.verify(tiny, loaded) == [] and loaded.menu["gap"].min() == loaded.bound == math.inf
    assert "leader's gap unknown, worst follower's gap unknown" in repr(loaded)


def test_a_summary_tells_protected_from_undisturbed_in_any_units(game):
    lowest = f"{math.floor(1000 * game.condition['undisturbed'].min()) / 10}%"
    assert f"{game.protected_share:.1%} protected, at most {lowest} undisturbed" in repr(game)
    assert "future roads" in game._repr_html_() and "revenue 0.000107," in repr(
        dataclasses.replace(game, revenue=1.07e-4)
    )
    table = cg.Comparison(results=[game], failures=[]).table
    assert table["lowest_undisturbed"][0] == game.condition["undisturbed"].min() != table["protected_share"][0]
    for roads in ("closed", "kept"):
        assert table[f"lowest_undisturbed_roads_{roads}"][0] == game.condition[f"undisturbed_roads_{roads}"].min()
    tiny_money = [dataclasses.replace(game, habitat=h * 1e-12, revenue=r * 1e-9) for h, r in ((1, 2), (2, 1), (1, 1))]
    assert cg.Frontier.of(tiny_money).results == tiny_money[1::-1]


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("schedule.csv", ",1,0.0,", ",1.5,0.0,"),
        ("patches.csv", ",west,0,", ",west,2,"),
        ("menu.json", '"loss"', '"lost"'),
        ("condition.csv", "undisturbed,", "protected,"),
        ("result.json", '"extra_pieces": 0', '"extra_pieces": "none"'),
    ],
)
def test_a_damaged_file_is_named(game, tmp_path, file, old, new):
    game.save(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(cg.InputError, match=f"{file}.*damaged"):
        cg.load_result(tmp_path)


def test_edited_extras_are_not_shown(game):
    check_intact(game, "out")
    for name, table in (
        ("condition", game.condition[1:]),
        ("disturbance", game.disturbance.assign(patch="P1")),
        ("menu", game.menu.assign(protected=[["nowhere"]] * len(game.menu))),
        ("choices", game.choices.drop(columns="level_west")),
    ):
        with pytest.raises(cg.InputError, match=f"{name}.* was changed"):
            check_intact(dataclasses.replace(game, **{name: table}), "out")


def layers(result):
    """The attributes that a plan's GeoPackage has, in the state in which QGIS leaves it."""
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        result.patches[["patch", "protected"]].to_sql("patches", database)
        result.schedule.groupby("site").size().rename("cuts").to_sql("sites", database)
        package = database.serialize()
    return package[:18] + b"\2\2" + package[20:]


def test_shapes_of_another_plan_or_range_are_refused(game, tmp_path):
    centres = game.patches.set_index("patch")[["x", "y"]]
    outlines = {patch: [[[x - 9, y - 9], [x + 9, y - 9], [x, y + 9]]] for patch, x, y in centres.itertuples()}
    other_pattern = dataclasses.replace(game, patches=game.patches.assign(protected=False))
    other_cuts = dataclasses.replace(game, schedule=game.schedule.assign(site="elsewhere"))
    renumbered = dict(zip(outlines, reversed(outlines.values()), strict=True))
    dataclasses.replace(game, geometry=Geometry(outlines, layers(game))).save(tmp_path)
    assert cg.load_result(tmp_path).geometry == Geometry(outlines, layers(game))
    for geometry, said in (
        (Geometry(outlines, layers(other_pattern)), "plan.gpkg: its map shows another plan"),
        (Geometry(outlines, layers(other_cuts)), "plan.gpkg: its map shows another plan"),
        (Geometry(renumbered), "outlines.json: it does not belong"),
    ):
        dataclasses.replace(game, geometry=geometry).save(tmp_path)
        with pytest.raises(cg.InputError, match=said):
            cg.load_result(tmp_path)
