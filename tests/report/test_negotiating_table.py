"""The report's sliders, in a real browser, against what ``assign`` gives."""

import contextlib
import dataclasses
import functools
import itertools
import shlex

import networkx as nx
import pytest
from browsing import launched, needs_chromium, opened
from click.testing import CliRunner
from locations import DATA
from report_cases import DOLLARS, MARKUP

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.views.palette import GREEN
from caribou_game.views.wording import amount

pytestmark = needs_chromium
#: All that the table shows, read in one call.
READ = """table => {
    const texts = (selector) => [...table.querySelectorAll(selector)].map((cell) => cell.textContent);
    const figures = [...table.querySelectorAll("[data-figure]")].map((cell) => [cell.dataset.figure, cell.textContent]);
    return {
        ...Object.fromEntries(figures),
        levels: texts("[data-own=level]"), revenues: texts("[data-own=revenue]"), losses: texts("[data-own=loss]"),
        verdict: texts(".verdict")[0], breaches: texts(".breaches p"), command: texts("[data-command]")[0],
        green: [...table.querySelectorAll('[data-place][fill="GREEN"]')].map((patch) => +patch.dataset.place),
    };
}""".replace("GREEN", GREEN)


@functools.cache
def land():
    landscape = cg.read_landscape(DATA / "tiny-2")
    patches = landscape.patches.replace({"fmu": {"west": MARKUP, "east": DOLLARS}})
    patches = patches.assign(habitat_moose=range(len(patches)), anchor=False)  # so that patterns may fail to meet
    edges = landscape.edges.assign(border_km=[1 + k % 3 for k in range(len(landscape.edges))])
    return landscape.replace(patches=patches, edges=edges).with_settings(levels=[0.2, 0.35, 0.5, 0.8])


@functools.cache
def grid():
    return cg.solve_followers(land(), jobs=1)


@functools.cache
def solved():
    return cg.solve(land(), 2, 0.5, grid=grid(), jobs=1)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return cg.write_report(solved(), tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def browser(report):
    yield from launched()


def positions(page, result):
    """Move the sliders through every position, and give its levels and what the table then shows."""
    menus = [sorted(result.menu["level"][result.menu["fmu"] == fmu]) for fmu in result.fmus["fmu"]]
    for position in itertools.product(*(range(len(menu)) for menu in menus)):
        for fmu, index in zip(result.fmus["fmu"], position, strict=True):
            page.get_by_role("slider", name=fmu).fill(str(index))
        yield {fmu: menu[k] for fmu, menu, k in zip(result.fmus["fmu"], menus, position, strict=True)}, shown(page)


def shown(page):
    return page.locator("[data-game]").evaluate(READ)


def pieces(protected):
    """The protected pieces and the open ones."""
    graph = nx.from_pandas_edgelist(land().edges, "patch_a", "patch_b")
    return [[*nx.connected_components(graph.subgraph(ids))] for ids in (protected, set(graph) - set(protected))]


def test_every_position_shows_the_figures_and_pieces_that_assign_gives(browser, report):
    counts = set()
    with opened(browser, report) as page:
        for levels, table in positions(page, solved()):
            result = cg.solve(land(), 2, float(table["share"][:-1]) / 100, assign=levels, grid=grid(), jobs=1)
            assert set(result.patches["patch"][table["green"]]) == set(result.protected)
            assert table["share"] == f"{result.protected_share:.1%}"
            assert table["habitat"] == f"{result.habitat / land().habitat.sum():.1%}"
            assert table["revenue"] == f"{amount(result.revenue / 1e6)} million"
            assert table["revenues"] == [f"{amount(revenue / 1e6)} million" for revenue in result.fmus["revenue"]]
            assert table["losses"] == [f"{loss:.1%}" for loss in result.fmus["loss"]]
            assert table["largest"] == f"{result.fmus['loss'].max():.1%}"
            assert [int(table["pieces"]), int(table["open"].split()[0])] == [*map(len, pieces(result.protected))]
            assert ("area" in table["verdict"]) == (not 0.4 <= result.protected_share <= 0.6)
            assert ("pieces" in table["verdict"]) == (result.extra_pieces > 0)
            counts.add(table["pieces"])
    assert len(counts) > 1


@pytest.mark.parametrize(
    ("problem", "settings", "rule"),
    [
        (6, {"loss_tolerance": 0.15}, "equal losses"),
        (2, {"species": {"moose": {"minimum": 46}}}, "habitat for moose"),
        (2, {"max_boundary": 13}, "boundary"),
        (4, {"quota": "habitat", "levels": [0.35, 0.5, 0.65]}, "equal levels"),
    ],
)
@pytest.mark.slow
def test_a_rule_shows_as_broken_exactly_where_assign_refuses(problem, settings, rule, browser, tmp_path):
    landscape, options = land().with_settings(**settings), {"jobs": 1, "grid": grid() if problem != 4 else None}
    result, verdicts = cg.solve(landscape, problem, 0.5, **options), set()
    with opened(browser, cg.write_report(result, tmp_path)) as page:
        for levels, table in positions(page, result):
            if "area" in table["verdict"]:
                continue
            verdicts.add(broken := rule in table["verdict"])
            assert any(rule in line for line in table["breaches"]) == broken
            with pytest.raises(cg.CaribouError) if broken else contextlib.nullcontext():
                cg.solve(landscape, problem, 0.5, assign=levels, **options)
    assert verdicts == {True, False}


def test_road_access_and_the_pieces_allowed(browser, tmp_path):
    patches = solved().patches.assign(road_entry=solved().patches["patch"] == "P2")
    settings = solved().settings.replace(road_access=True, protected_pieces=2, access_points=1)
    result, seen = dataclasses.replace(solved(), patches=patches, settings=settings), set()
    with opened(browser, cg.write_report(result, tmp_path)) as page:
        fewest = len(pieces(result.protected)[1])
        for _, table in positions(page, result):
            closed, open_ = pieces(patches["patch"][table["green"]].tolist())
            assert ("road access" in table["verdict"]) == any("P2" not in piece for piece in open_)
            assert len(open_) > 1 or "pieces" not in table["verdict"]
            assert len(open_) <= fewest or "pieces" in table["verdict"]
            seen.add((len(closed), len(open_)))
    assert {(2, 1), (1, 2)} <= seen


def test_a_click_or_a_key_on_the_chart_moves_to_that_choice(browser, report):
    choices = solved().choices
    assert len(choices) > 1
    with opened(browser, report) as page:
        points = page.locator("#levels").get_by_role("button", name="Habitat")
        for k, choice in [*choices.iterrows()][::-1]:
            points.nth(k).click() if k % 2 else points.nth(k).press("Enter")
            table = shown(page)
            assert table["levels"] == [f"{choice[f'level_{fmu}']:.0%}" for fmu in (MARKUP, DOLLARS)]
            assert table["largest"] == f"{choice['largest_loss']:.1%}" and table["verdict"].startswith("Keeps")
            centre = points.nth(k).evaluate("point => [point.cx.baseVal.value, point.cy.baseVal.value]")
            ring = page.locator(".here").evaluate("ring => (m => [m.e, m.f])(ring.transform.baseVal[0].matrix)")
            assert ring == pytest.approx(centre, abs=0.1)
        start = shown(page)
        page.locator("#levels").get_by_role("slider").first.press("Home" if start["levels"][0] != "20%" else "End")
        assert shown(page)["share"] != start["share"]
        page.get_by_role("button", name="Back to the solved plan").press("Enter")
        assert shown(page) == start
        assert page.locator("#levels b:text-is('x')").count() == 0


def test_the_command_gives_the_position(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cg.write_landscape(land().with_settings(refine=1, levels=[0.3, 0.7]), "my range")
    result = cg.solve(cg.read_landscape("my range"), 2, 0.5, jobs=1)
    with opened(browser, cg.write_report(result, tmp_path)) as page:
        levels, table = next(
            (levels, table)
            for levels, table in positions(page, result)
            if "area" not in table["verdict"]
            and set(levels.values()) - {0.3, 0.7}
            and list(levels.values()) != result.fmus["level"].tolist()
        )
    outcome = CliRunner().invoke(main, [*shlex.split(table["command"])[1:], "--jobs", "1"])
    assert outcome.exit_code == 0, outcome.output
    repeated = cg.load_result("position")
    assert repeated.fmus["level"].tolist() == list(levels.values())
    assert set(repeated.protected) == set(result.patches["patch"][table["green"]])


def test_on_a_phone_the_figures_stay_in_view_of_the_sliders(browser, report):
    with opened(browser, report, viewport={"width": 340, "height": 560}, has_touch=True) as page:
        slider = page.locator("#levels").get_by_role("slider").last
        slider.evaluate("slider => slider.scrollIntoView({ block: 'end' })")
        before = shown(page)["share"]
        slider.tap(position={"x": 2 if slider.input_value() != "0" else 300, "y": 10})
        board = page.locator(".board").bounding_box()
        assert shown(page)["share"] != before and board["y"] >= 0 and board["height"] < 280
        assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_with_scripts_off_the_choices_are_listed_and_no_dead_control_shows(browser, report):
    with opened(browser, report, java_script_enabled=False) as page:
        assert page.locator("#levels :is(input, button, select):visible").count() == 0
        rows = page.locator(".levels tbody tr").all_inner_texts()
        shares = solved().choices["habitat"] / land().habitat.sum()
        assert [row.split()[0] for row in rows] == [f"{share:.1%}" for share in shares]
        assert page.locator(".choices svg").is_visible() and "the solved plan" in rows[0]


def test_each_slider_gives_the_shares_that_meet_its_level(browser, report):
    with opened(browser, report) as page:
        page.locator("#levels").get_by_role("slider").first.fill("2")
        low, high = (round(100 * (0.5 + sign * solved().settings.tolerance)) for sign in (-1, 1))
        assert f"protected ({low}% to {high}% allowed)" in page.locator(".slider").first.inner_text()


@pytest.mark.parametrize(("count", "folded"), [(9, False), (40, True)])
def test_no_choice_is_cut_off_and_each_fmu_has_a_column(count, folded, browser, tmp_path):
    choices = solved().choices.iloc[[0] * count].reset_index(drop=True)
    with opened(browser, cg.write_report(dataclasses.replace(solved(), choices=choices), tmp_path)) as page:
        assert page.locator(".levels").is_visible() != folded
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator(".levels tbody tr:visible").count() == count
        assert page.locator(".scroll:has(.levels)").evaluate("box => box.scrollHeight <= box.clientHeight")
        for k, fmu in enumerate(solved().fmus["fmu"], start=5):
            heading, level, *_ = page.locator(f".levels tr > :nth-child({k})").all_inner_texts()
            assert (heading, level) == (fmu, f"{choices[f'level_{fmu}'][0]:.0%}")
