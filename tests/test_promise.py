"""Programs written for earlier releases give what those releases gave, and what they stored still opens."""

import json
from pathlib import Path

import pytest
import released_programs as programs
from released_programs import RELEASES

import caribou_game as cg
from caribou_game.results.verifier.folders import verify_folder
from caribou_game.views.sentences.verdict import verdict_of

RECORDED = [json.loads((RELEASES / f"{release}.json").read_text()) for release in ("1.0.0", "1.1.0")]
#: Two plans that are each within the default gap of the best differ by no more than this.
DEFAULT_GAP = 0.01
#: A leader's habitat depends on which of their nearly best plans the companies take, so the gap does not bound it.
GAME_TOLERANCE = 0.03
STORED = RELEASES / "stored-by-1.1.0"


def assert_as_released(name, values, tolerance):
    released = [record[name] for record in RECORDED if name in record]
    assert released, f"no release's values are recorded for {name}"
    for expected in released:
        assert values == pytest.approx(expected, rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", programs.EXAMPLES)
def test_an_example_gives_what_it_gave(name, tmp_path, monkeypatch):
    if name == "gis_page":
        pytest.importorskip("geopandas")
    monkeypatch.chdir(tmp_path)
    example, _ = programs.EXAMPLES[name]
    assert_as_released(name, example(), GAME_TOLERANCE if name == "readme" else DEFAULT_GAP)


@pytest.mark.parametrize("name", programs.HOOKS)
def test_a_hook_gives_what_it_gave(name):
    if name in programs.NEED_SCIP:
        pytest.importorskip("pyscipopt")
    assert_as_released(f"hook: {name}", programs.under_hook(name), 1e-6)


@pytest.mark.parametrize("name", programs.FOLLOWER_HOOKS)
def test_a_hooked_grid_gives_what_it_gave(name):
    if name in programs.NEED_SCIP:
        pytest.importorskip("pyscipopt")
    assert_as_released(f"follower hook: {name}", programs.under_follower_hook(name), 1e-6)


def test_a_result_that_1_1_0_stored_with_a_threshold_and_positions_verifies():
    landscape, result = cg.read_landscape(STORED / "landscape"), cg.load_result(STORED / "result")
    assert landscape.settings.min_undisturbed and landscape.sites[["x", "y"]].notna().all(axis=None)
    assert result.settings == landscape.settings and len(result.condition)
    assert cg.verify(landscape, result) == verify_folder(landscape, STORED / "result") == []


def test_a_grid_that_1_1_0_stored_under_a_hook_serves_with_that_hook_or_without():
    landscape = cg.read_landscape(STORED / "landscape").with_settings(min_undisturbed=None)
    grid = cg.load_followers(STORED / "followers")
    for hook in (programs.keep_open, None):
        result = cg.solve(landscape, 2, 0.5, grid=grid, follower_hook=hook)
        assert "P9" not in result.protected and cg.verify(landscape, result) == []
        assert set(result.fmus["revenue"].round()) <= set(grid.table["revenue"].round())


def test_a_grid_whose_levels_1_0_0_rounded_is_used_with_its_hook(caplog):
    folder = RELEASES / "rounded-levels"
    landscape = cg.read_landscape(folder / "land").with_settings(levels=[1 / 3, 2 / 3])
    grid = cg.load_followers(folder / "grid-saved-by-1.0.0")
    result = cg.solve(landscape, 2, 0.5, grid=grid, gap=0)
    assert result.objective == pytest.approx(3.58539, abs=1e-5) and "P9" not in result.protected
    assert "P9" not in cg.solve(landscape, 4, 2 / 3, grid=grid, gap=0).protected
    assert "follower_hook" not in caplog.text
    cg.solve(landscape.with_settings(levels=[1 / 3, 0.5]), 2, 0.5, grid=grid, gap=0)
    assert caplog.text.count("does not record whether a follower_hook") == 1


def test_a_result_from_before_the_measure_was_corrected_says_so_in_verify_and_in_its_report():
    folder = RELEASES / "unknown-origins"
    landscape, result = cg.read_landscape(folder / "land"), cg.load_result(folder / "result-saved-by-1.1.0")
    cause = "version 1.1.0 ignored every site's origin"
    assert cause in cg.verify(landscape, result)[0]
    assert cause in verdict_of(result).headline and not verdict_of(result).passes
    assert cause not in verdict_of(cg.solve(landscape, result.problem, result.target)).headline


def test_a_result_that_1_2_0_stored_with_fire_verifies_and_reports_without_the_habitat_that_it_lacks(tmp_path):
    folder = RELEASES / "stored-by-1.2.0"
    landscape, result = cg.read_landscape(folder / "landscape"), cg.load_result(folder / "result")
    assert landscape.sites["fire_rate"].all() and verify_folder(landscape, folder / "result") == []
    assert cg.Comparison(results=[result], failures=[]).table["lowest_standing_habitat"].isna().all()
    page = Path(cg.write_report(result, tmp_path)).read_text("utf-8").lower()
    assert page.count("standing habitat") == page.count("standing habitat</span> <b>–</b> it was not saved") == 1
