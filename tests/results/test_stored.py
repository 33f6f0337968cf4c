"""What a release has stored opens whole. Never rewrite ``data/format-1``: add a folder for a new format."""

import dataclasses
import json

import pandas as pd
import pytest
from locations import DATA

import caribou_game as cg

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
