"""What a reader sees without scrolling, on a desktop and a phone, and on the first printed page."""

import dataclasses
import re
import shutil
import subprocess

import pytest
from browsing import launched, needs_chromium, opened

import caribou_game as cg
from caribou_game.results.condition.standing_habitat import lowest_of_range
from caribou_game.results.condition.wording import percent

pytestmark = needs_chromium
KINDS = {
    "game": "on land that the companies pick",
    "blocks": "limits where and when",
    "failing": "is below the federal minimum",
    "nothing": "cuts nothing",
    "side by side": "“failing” falls below",
}


@pytest.fixture(scope="module")
def subjects():
    settings = cg.Settings(split_sites=True, periods=5, min_ending_age=0, levels=[0.1, 0.7], tolerance=0.1)
    land = cg.synthetic_landscape(12, 2, sites_per_patch=4, settings=settings)
    land = land.replace(assumptions=["The prices in prices.csv are a guess.", "So is the regen_cost."])
    options = {"jobs": 1, "cache": False, "gap": 0.05}
    plans = {
        "game": cg.solve(land, 2, 0.7, **options),
        "blocks": cg.solve(
            land.with_settings(min_undisturbed=0.5, split_sites=False, flow_tolerance=1), 7, 0.3, **options
        ),
        "failing": cg.solve(land, 7, 0, **options),
        "nothing": cg.solve(land.with_settings(min_harvest_age=900), 7, 0.3, **options),
    }
    return plans | {"side by side": {name: dataclasses.replace(plans[name]) for name in ("game", "failing")}}


@pytest.fixture(scope="module")
def browser(subjects):  # the plans are solved before Playwright starts its event loop
    yield from launched()


@pytest.mark.parametrize(("width", "height"), [(1366, 720), (390, 844)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_first_screen_holds_the_verdict_a_map_the_figures_and_an_assumption(
    browser, subjects, kind, width, height, tmp_path
):
    subject = subjects[kind]
    with opened(browser, cg.write_report(subject, tmp_path), viewport={"width": width, "height": height}) as page:
        for part in (".outcome", "h2", ".decide", ".overview svg", ".rests"):
            box = page.locator(f"#briefing {part}").first.bounding_box()
            assert box["height"] > 15 and box["y"] + box["height"] <= height and box["x"] + box["width"] <= width, part
        text = " ".join(page.locator("#briefing").inner_text().split())
        assert len(re.findall(r"\.(?: |$)", page.locator("#briefing h2").inner_text())) <= 2
        assert page.locator("#briefing ~ section").first.bounding_box()["y"] > height - 20
        assert page.evaluate("document.documentElement.scrollWidth") == width
    assert KINDS[kind] in text and "are a guess" in text and not re.search(r"--\w|\w_\w|\.csv", text)
    for result in subject.values() if isinstance(subject, dict) else [subject]:
        shares = [lowest_of_range(result.fmus, result.periods), result.protected_share]
        assert percent(result.condition["undisturbed"].min()) in text
        assert all(f"{share:.1%}" in text for share in shares)
    assert "Revenue" in text and ("roads closed" in text) == (kind != "nothing")


@pytest.mark.skipif(shutil.which("pdftotext") is None, reason="there is no pdftotext on PATH")
@pytest.mark.parametrize("kind", ["blocks", "side by side"])
def test_the_briefing_prints_as_one_page_and_every_period_follows(browser, subjects, kind, tmp_path):
    with opened(browser, cg.write_report(subjects[kind], tmp_path)) as page:
        page.pdf(path=tmp_path / "report.pdf", format="Letter")
    printed = subprocess.run(["pdftotext", tmp_path / "report.pdf", "-"], capture_output=True, check=True).stdout
    first, *others = printed.decode().split("\f")
    assert "What it rests on" in first and "in full" not in first and "side by side" not in first
    assert all(f"Years {year}–{year + 10}" in "".join(others) for year in range(0, 50, 10))
