import pytest
from browsing import launched, needs_chromium, opened
from report_cases import DOLLARS, MARKUP, awkward_landscape, plan, study

import caribou_game as cg
from caribou_game.views.palette import GREEN

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return cg.write_report(study(), tmp_path_factory.mktemp("report"), transfers=True)


@pytest.fixture(scope="module")
def sweep_report(tmp_path_factory):
    vary = {"target": [0.35, 0.65], "price": [0.9], "loss_tolerance": [0.1], "min_harvest_age": [60]}
    sweep = cg.sweep(awkward_landscape().with_settings(levels=[0.35, 0.65]), 2, vary, jobs=1)
    return cg.write_report(sweep, tmp_path_factory.mktemp("sweep"))


@pytest.fixture(scope="module")
def browser(report, sweep_report):  # the plans are solved before Playwright starts its event loop
    yield from launched()


@pytest.fixture
def page(browser, report, request):
    with opened(browser, report, **getattr(request, "param", {})) as page:
        yield page


def choose(page, result):
    page.get_by_role("button").filter(has=page.get_by_role("img", name=result.title)).click()


def test_the_switch_shows_each_plan_and_its_figures(page):
    assert len({tuple(result.protected) for result in study().results}) > 3
    for result in study().results:
        choose(page, result)
        green = page.locator(f'#map [fill="{GREEN}"]').evaluate_all("all => all.map(p => +p.dataset.patch)")
        assert set(result.patches["patch"][green]) == set(result.protected)
        assert page.locator("[aria-pressed=true]").count() == 1
        assert page.locator("#maps .main figcaption:visible").inner_text() == result.title
        assert f"{result.protected_share:.1%}" in page.locator("#maps .total:visible").inner_text()


def test_hover_gives_a_patch_s_figures_in_the_chosen_plan(page):
    choose(page, plan(7))
    tip = page.get_by_role("tooltip")
    assert plan(7).patches["volume"].any()
    for j, patch in plan(7).patches.iterrows():
        page.locator(f'[data-patch="{j}"]').hover()
        text = tip.inner_text()
        assert text.startswith(f"{patch['patch']}: {'Protected' if patch['protected'] else 'Open'}")
        assert patch["fmu"] in text and f"{patch['area_ha']:,.0f} ha" in text
        assert (f"{patch['volume']:,.0f} m³" in text) == (patch["volume"] > 0)
    page.locator("#maps h2").first.hover()
    assert not tip.is_visible()


def test_the_command_is_copied_as_one_line(page):
    assert page.locator("pre:visible").count() == 0
    page.locator("#repeat summary").first.click()
    page.locator("#command").click()
    assert page.evaluate("getSelection().toString()").strip() == page.locator("#command").text_content()


def test_names_show_as_text(page):
    assert page.locator("h1").inner_text().endswith("<i>range</i>")
    assert MARKUP in page.locator("#map text").all_text_contents()
    assert {MARKUP, DOLLARS} <= set(page.locator("#table th").all_inner_texts())
    assert page.locator("b:text-is('x'), h1 i").count() == 0


@pytest.mark.parametrize("page", [{"viewport": {"width": 340, "height": 640}, "has_touch": True}], indirect=True)
def test_it_fits_a_phone_and_answers_a_tap(page):
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    page.locator('[data-patch="3"]').tap()
    box = page.get_by_role("tooltip").bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= 340


@pytest.mark.parametrize("page", [{"viewport": {"width": 670, "height": 900}}], indirect=True)
def test_print_has_every_map_and_cuts_off_no_table(page):
    page.emulate_media(media="print")
    assert page.locator(".switch svg:visible").count() > len(study().results)
    assert page.evaluate("document.documentElement.scrollWidth") == 670


def test_a_comparison_has_a_negotiating_table_for_each_game(page):
    games = [result for result in study().results if result.problem in (2, 4, 6)]
    assert page.locator("#game option").count() == len(games) > 3
    for game in games:
        page.locator("#game").select_option(
            page.locator("#game option", has_text=f"Problem {game.problem} at {game.target:.0%}").inner_text()
        )
        table = page.locator("[data-game]:visible")
        assert table.locator("h3").first.inner_text() == game.title
        assert table.locator("[data-figure=share]").inner_text() == f"{game.protected_share:.1%}"
        assert table.locator(".verdict").inner_text().startswith("Keeps")


def test_on_a_phone_every_figure_of_a_sweep_and_a_comparison_is_on_the_screen(browser, report, sweep_report):
    for path, cells in ((sweep_report, "#scenarios td"), (report, ".plans td")):
        with opened(browser, path, viewport={"width": 340, "height": 640}) as page:
            edges = page.locator(cells).evaluate_all("all => all.map(cell => cell.getBoundingClientRect().right)")
            assert len(edges) > 12 and max(edges) <= 340
