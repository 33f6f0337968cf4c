"""The layers by year in plan.gpkg, against areas worked out by hand and plain unions of buffers."""

import json
import math
import os
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from gis_fixtures import CORNER, CRS, layer, run, save, squares, stand_layer
from pytest import approx
from shapely import LineString, box

import caribou_game as cg
from caribou_game.gis.export import result_geopackage
from caribou_game.gis.geopackage import layer_systems, read_layers
from caribou_game.gis.plan_layers import styles
from caribou_game.gis.plan_layers.polygons import merged
from caribou_game.results.condition import assess
from caribou_game.results.condition.plan_layers import PlanLayers
from caribou_game.solving.answer import _with_years
from caribou_game.studies.drawn_plan import read_plan
from caribou_game.views.map import harvest

LAYERS = ["patches", "sites", "cuts", "blocks", "disturbed"]
FMUS = ["Forêt d'<Ouest> & fils", 'the "east"']
#: Hectares within 500 m of a square of 100 ha.
LONE_CUT = 100 + 4 * 50 + 25 * math.pi


def imported(folder, crs=CRS):
    """Squares of 100 ha, 8 across and 5 up, with a past cut at (1, 3) and a burnt stand at (3, 3).

    A road runs along the south edge, a line along the east edge until year 20, and a fire covers 200 ha at (4, 3).
    """
    ages, origins = np.full(40, 100), np.full(40, "fire")
    ages[[25, 27]], origins[25] = (25, 15), "cut"
    stands = stand_layer(squares(8, 5), AGE=ages, FROM=origins, UNIT=np.tile(np.repeat(FMUS, 4), 5))
    stands.to_crs(crs).to_file(folder / "stands.gpkg")
    lines = [
        {"path": save(folder / "road.gpkg", [LineString([(-2, 0), (10, 0)])])},
        {"path": save(folder / "line.gpkg", [LineString([(8, -2), (8, 7)])]), "until_year": 20},
    ]
    keys = {
        "stands": folder / "stands.gpkg",
        "origin": "FROM",
        "fmu": "UNIT",
        "patches": save(folder / "patches.gpkg", [box(x, 0, x + 2, 5) for x in range(0, 8, 2)]),
        "disturbances": lines,
        "fires": {"path": save(folder / "fire.gpkg", [box(4, 3, 6, 4)]), "age": 35},
    }
    return run(folder, **keys).landscape.with_settings(periods=6, flow_tolerance=1, min_ending_age=0)


@pytest.fixture(scope="module")
def landscape(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("stands"))


@pytest.fixture(scope="module")
def solved(landscape, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    result = cg.evaluate(landscape, landscape.patch_ids[:1], jobs=1)
    result.save(folder)
    return result, folder


def schedule_of(landscape, *cuts):
    """Each cut is a square's column and row, a period, and optionally a share and a part."""
    sites = read_layers(landscape.geometry.geopackage)["sites"].to_crs(CRS)
    rows = []
    for x, y, period, *split in cuts:
        site = sites["site"][sites.contains(shapely.Point(CORNER + [1000 * x + 500, 1000 * y + 500]))].item()
        share, part = split or (1.0, 1)
        rows.append((site, period, float(landscape.years[period - 1]), 1000 * share, 50 * share, share, part))
    return pd.DataFrame(rows, columns=["site", "period", "year", "volume", "revenue", "share", "part"])


def drawn(landscape, schedule):
    layers = PlanLayers(landscape, schedule)
    return read_layers(layers.with_disturbed(layers.with_harvest(landscape.geometry.geopackage)), LAYERS[2:])


def hectares(disturbed, cause):
    rows = disturbed[disturbed["cause"] == cause]
    return (rows.area / 1e4).set_axis(rows["period"]).reindex(range(1, 7), fill_value=0).tolist()


def test_a_plan_that_cuts_nothing_has_empty_layers_and_the_disturbance_of_the_past(landscape):
    layers = drawn(landscape, schedule_of(landscape))
    for name in ("cuts", "blocks"):
        assert layers[name].empty and layers[name]["year"].dtype == float and layers[name].crs == CRS
        assert layers[name]["area_ha"].dtype == layers[name]["revenue"].dtype == float
    disturbed = layers["disturbed"]
    assert hectares(disturbed, "permanent") == approx([625, 625, 400, 400, 400, 400])
    assert hectares(disturbed, "past cut") == approx([LONE_CUT, LONE_CUT, 0, 0, 0, 0], abs=0.2)
    assert hectares(disturbed, "fire") == approx([300, 100, 100, 0, 0, 0])
    assert hectares(disturbed, "planned cut") == [0] * 6


@pytest.mark.parametrize(
    ("settings", "periods"),
    [({}, [2, 3, 4, 5]), ({"keep_roads": True}, [2, 3, 4, 5, 6]), ({"recovery_years": 15}, [2, 3])],
)
def test_a_planned_cut_counts_until_it_recovers(landscape, settings, periods):
    disturbed = drawn(landscape.with_settings(**settings), schedule_of(landscape, (5, 1, 2)))["disturbed"]
    assert hectares(disturbed, "planned cut") == approx([LONE_CUT * (t in periods) for t in range(1, 7)], abs=0.2)


def test_cuts_of_one_year_that_touch_form_a_block(landscape):
    cuts = [(3, 0, 1), (4, 0, 1), (5, 1, 1), (0, 0, 1), (2, 0, 2), (3, 0, 6)]
    layers = drawn(landscape, schedule_of(landscape, *cuts))
    assert layers["cuts"]["year"].tolist() == [0, 0, 0, 0, 10, 50]
    assert layers["cuts"]["fmu"].tolist() == [FMUS[x // 4] for x, _, _ in cuts]
    blocks = layers["blocks"].sort_values(["year", "sites"])
    expected = [[0, 1, 100, 1000], [0, 3, 300, 3000], [10, 1, 100, 1000], [50, 1, 100, 1000]]
    assert blocks[["year", "sites", "area_ha", "volume"]].to_numpy() == approx(np.array(expected))
    assert blocks.area.tolist() == approx([1e6, 3e6, 1e6, 1e6])
    assert blocks["fmu"].iloc[1] == ", ".join(FMUS) and blocks["block"].is_unique


def test_a_site_in_two_pieces_shares_its_figures_between_two_blocks(tmp_path):
    apart = shapely.MultiPolygon([box(0, 0, 1, 1), box(2, 0, 5, 1)])
    whole = save(tmp_path / "patch.gpkg", [box(0, 0, 5, 1)])
    landscape = run(tmp_path, [apart, box(1, 0, 2, 1)], patches=whole).landscape
    layers = drawn(landscape, schedule_of(landscape, (0, 0, 1)))
    assert len(layers["cuts"]) == 1 and sorted(layers["blocks"]["volume"]) == approx([250, 750])


def test_the_parts_of_a_split_site_are_one_cut_and_disturb_as_a_smaller_site(landscape):
    parts = [(5, 1, 2, 0.15, 1), (5, 1, 2, 0.1, 2), (5, 1, 3, 0.75, 3)]
    layers = drawn(landscape, schedule_of(landscape, *parts))
    for name in ("cuts", "blocks"):
        assert layers[name]["area_ha"].tolist() == approx([25, 75]) and layers[name].area.tolist() == approx([1e6] * 2)
    quarter, rest = (100 * share + 200 * math.sqrt(share) + 25 * math.pi for share in (0.25, 0.75))
    assert hectares(layers["disturbed"], "planned cut") == approx([0, quarter, *[LONE_CUT] * 3, rest], abs=0.2)


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
def test_the_causes_add_up_to_a_plain_union_and_to_the_condition(tmp_path, crs):
    landscape = imported(tmp_path, crs)
    cuts = [(cell % 8, cell // 8, 1 + at % 6) for at, cell in enumerate([0, 26, 39, 12, 20, 7, 1, 34, 38, 4])]
    schedule = schedule_of(landscape, *cuts)
    layers = drawn(landscape, schedule)
    assert all(each.crs == crs and each.is_valid.all() for each in layers.values())
    assert sorted(layers["blocks"]["sites"]) == [1, 1, 2, 2, 2, 2]
    condition = assess(landscape, schedule).table.set_index("year")
    for year, rows in layers["disturbed"].to_crs(CRS).groupby("year"):
        human = [box(x, y, x + 1, y + 1) for x, y, period in cuts if 0 <= year - 10 * (period - 1) < 40]
        human += [LineString([(0, 0), (8, 0)])] + [LineString([(8, 0), (8, 5)]), box(1, 3, 2, 4)] * (year < 20)
        burnt = [box(4, 3, 6, 4)] * (year < 10) + [box(3, 3, 4, 4)] * (year < 30)
        union = shapely.union_all([*shapely.buffer(human, 0.5, quad_segs=32), *burnt]) & box(0, 0, 8, 5)
        expected = layer([union]).geometry[0]
        assert (rows.union_all() ^ expected).area < 0.002 * expected.area
        assert rows.area.sum() == approx(rows.union_all().area, rel=1e-5)
        is_fire = rows["cause"] == "fire"
        shares = [rows["share"][~is_fire].sum(), rows["share"][is_fire].sum()]
        assert shares == approx(condition.loc[year, ["human", "fire"]].tolist(), abs=0.002)


def test_expected_fire_is_not_drawn(landscape):
    burning = landscape.replace(sites=landscape.sites.assign(fire_rate=0.01))
    assert hectares(drawn(burning, schedule_of(landscape))["disturbed"], "fire") == approx([300, 100, 100, 0, 0, 0])


def test_polygons_that_overlap_are_merged_too():
    assert merged(np.array([box(0, 0, 2, 1), box(1, 0, 3, 1)])).equals(box(0, 0, 3, 1))


def test_a_saved_plan_has_the_layers_and_still_serves_as_a_plan(landscape, solved):
    result, folder = solved
    layers = read_layers(cg.load_result(folder).geometry.geopackage)
    assert list(layers) == LAYERS and not [text for text in result.warnings if "plan.gpkg" in text]
    for name in ("cuts", "blocks"):
        assert layers[name]["revenue"].sum() == approx(result.revenue) and result.revenue > 0
    plain = read_layers(result_geopackage(landscape.geometry.geopackage, result.patches, result.schedule))
    assert all(layers[name].equals(plain[name]) for name in ("patches", "sites"))
    for where in (None, "layer=sites", "layer=*"):
        plan = read_plan(landscape, folder / "plan.gpkg", where)
        assert plan.protected.tolist() == result.patches["protected"].tolist()
        assert "layer_styles" not in " ".join(plan.notes) and not plan.warnings


@pytest.mark.parametrize(
    ("step", "lost"),
    [
        ("results.condition.plan_layers.DisturbedLand.layer", ["disturbed"]),
        ("results.condition.plan_layers.cuts_layer", ["cuts", "blocks", "disturbed"]),
        ("gis.plan_layers.styles.with_styles", ["layer_styles"]),
    ],
)
def test_a_step_that_fails_leaves_a_warning_and_the_rest(landscape, solved, monkeypatch, step, lost):
    monkeypatch.setattr(f"caribou_game.{step}", lambda *_, **__: 1 / 0)
    result, warnings = solved[0], []
    plain = result_geopackage(landscape.geometry.geopackage, result.patches, result.schedule)
    package = _with_years(plain, landscape, result, warnings)
    assert set(layer_systems(package)) == {*LAYERS, "layer_styles"} - set(lost)
    assert warnings and all(text.startswith("plan.gpkg") and "ZeroDivisionError" in text for text in warnings)


def test_a_site_that_was_added_without_a_shape_does_not_cost_the_cuts(landscape):
    added = landscape.replace(sites=pd.concat([landscape.sites, landscape.sites[:1].assign(site="new")]))
    package = PlanLayers(added, schedule_of(landscape, (5, 1, 2))).with_harvest(landscape.geometry.geopackage)
    assert read_layers(package, ["cuts"])["cuts"].area.tolist() == approx([1e6])


def test_the_colours_are_those_of_the_report():
    names = ["CUT", "BY_PLAN", "ANYWAY", "OPEN", "PROTECTED"]
    assert [getattr(styles, name) for name in names] == [getattr(harvest, name) for name in names]


def test_qgis_opens_each_layer_in_its_style(solved, tmp_path):
    result, folder = solved
    command = ["/usr/bin/python3", "-I", Path(__file__).with_name("in_qgis.py"), folder / "plan.gpkg", *LAYERS]
    if os.name == "nt" or not os.path.exists(command[0]):
        pytest.skip("QGIS is not installed")
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    if "No module named 'qgis'" in done.stderr:
        pytest.skip("QGIS is not installed")
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert [seen[name]["renderer"] for name in LAYERS] == ["RuleRenderer"] * 5
    for name in ("patches", "sites"):
        assert {styles.OPEN, styles.PROTECTED} <= set(seen[name]["colours"])
    assert styles.CUT in seen["cuts"]["colours"] and styles.BY_PLAN in seen["disturbed"]["colours"]
    for name in ("blocks", "disturbed"):
        years = gpd.read_file(folder / "plan.gpkg", layer=name)["year"]
        assert seen[name]["drawn"] == (years == result.schedule["year"].min()).sum() > 0
        assert seen[name]["drawn_with_all_ticked"] == len(years)
    assert cg.load_result(folder).protected == result.protected
