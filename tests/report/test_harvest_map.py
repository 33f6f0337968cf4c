"""The map of when each place is cut: its raster, its storage and its control."""

import dataclasses
import functools
import json

import numpy as np
import pandas as pd
import pytest
from browsing import launched, needs_chromium, opened
from report_cases import plan

import caribou_game as cg
from caribou_game.results.condition.cut_map import CUT_NOW, DISTURBED_BY_PLAN, cell_classes, cut_map
from caribou_game.views.map.harvest import harvest_map
from caribou_game.views.map.layout import lay_out

browser = pytest.fixture(scope="module")(launched)


@functools.cache
def landscape():
    return cg.synthetic_landscape(12, 2, sites_per_patch=4, settings=cg.Settings(split_sites=True))


@functools.cache
def solved():
    return cg.solve(landscape(), problem=1, target=0.5, jobs=1, cache=False)


@pytest.mark.parametrize(("keep_roads", "periods"), [(False, [1, 2, 3, 4]), (True, list(range(1, 10)))])
def test_a_cut_and_its_buffer_lie_where_and_when_they_should(keep_roads, periods):
    site = landscape().sites.sort_values("area_ha").iloc[-1]
    schedule = pd.DataFrame({"site": [site["site"]], "period": 2, "share": 1.0, "part": 1})
    table = cut_map(landscape().with_settings(keep_roads=keep_roads), schedule)
    classes, frame = cell_classes(table), table.iloc[0]
    assert np.flatnonzero((classes == CUT_NOW).any(axis=(1, 2))).tolist() == [1]
    assert np.flatnonzero((classes == DISTURBED_BY_PLAN).any(axis=(1, 2))).tolist() == periods

    cell, half_side = frame["cell_m"], 50 * np.sqrt(site["area_ha"])
    row, column = np.indices(classes[1].shape)
    across = np.abs(frame["west"] + (column + 0.5) * cell - site["x"]) - half_side
    up = np.abs(frame["south"] + (frame["rows"] - row - 0.5) * cell - site["y"]) - half_side
    outside, distance = np.maximum(across, up), np.hypot(across.clip(0), up.clip(0))
    assert (classes[1][outside < -cell / 2] == CUT_NOW).all() and (classes[1][outside > cell / 2] != CUT_NOW).all()
    assert (classes[2][distance < 500 - cell / 2] == DISTURBED_BY_PLAN).all()
    assert (classes[2][distance > 500 + cell / 2] < DISTURBED_BY_PLAN).all()


def test_the_raster_is_stored_and_a_damaged_one_is_refused(tmp_path):
    solved().save(tmp_path)
    pd.testing.assert_frame_equal(cg.load_result(tmp_path).cut_map, solved().cut_map)
    rows = json.loads((tmp_path / "cut_map.json").read_text())
    (tmp_path / "cut_map.json").write_text(json.dumps([row | {"cells": "AAAA"} for row in rows]))
    with pytest.raises(cg.InputError, match=r"cut_map\.json"):
        cg.load_result(tmp_path)


def test_whole_patches_are_drawn_where_the_sites_cannot_be_placed():
    patches = solved().patches
    elsewhere = dataclasses.replace(solved(), patches=patches.assign(x=patches["x"] + 1e5))
    assert harvest_map(solved(), lay_out(solved())).raster is not None
    for result in (plan(), elsewhere):
        mapped = harvest_map(result, lay_out(result))
        assert mapped.raster is None and "whole patches" in mapped.note


@needs_chromium
@pytest.mark.parametrize("by_site", [True, False])
def test_the_keyboard_steps_through_the_periods(browser, tmp_path, by_site):
    result = solved() if by_site else dataclasses.replace(solved(), cut_map=None)
    with opened(browser, cg.write_report(result, tmp_path)) as page:
        caption, picture = page.locator(".harvest figcaption:visible"), page.locator(".harvest svg:visible")
        first = picture.screenshot()
        page.click("[data-step='-1']")
        assert "Years 0–10" in caption.inner_text()
        page.keyboard.press("ArrowRight")
        page.keyboard.press("Tab")
        page.keyboard.press("ArrowRight")
        assert caption.inner_text().startswith("Years 20–30") and caption.inner_text().count("Years") == 1
        assert picture.screenshot() != first
        page.emulate_media(media="print")
        assert picture.count() == result.settings.periods
