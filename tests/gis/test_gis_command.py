"""The command, recipes, saving and the way back to GIS."""

import dataclasses
import re
import runpy
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner
from gis_fixtures import EXAMPLES, recipe, refusal, run, save, squares, stand_layer, unpacked
from pytest import approx

from caribou_game.cli.importing import import_command
from caribou_game.errors import InputError
from caribou_game.gis import import_landscape
from caribou_game.gis.export import result_geopackage
from caribou_game.gis.recipe import spec
from caribou_game.landscape.storage.folder import read_landscape


def command(*arguments):
    return CliRunner().invoke(import_command, [str(word) for word in arguments], catch_exceptions=False)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_the_simple_form_writes_a_landscape_and_keeps_what_is_there(tmp_path):
    files = recipe(tmp_path, squares(4), {"AGE": [1950] * 4})
    simple = [files["stands"], "--yields", files["yields"], "--age", "age", "--year", 2030, "--curve", "au"]
    result = command(*simple, "--out", tmp_path / "out")
    assert "400.00" in result.stdout and "Warning" in result.stderr and "Warning" not in result.stdout
    before = read_landscape(tmp_path / "out").sites
    assert set(before["age"]) == {80}

    with pytest.raises(InputError, match="--overwrite"):
        command(*simple, "--out", tmp_path / "out")
    command(*simple, "--price", 65, "--out", tmp_path / "out", "--overwrite")
    assert (read_landscape(tmp_path / "out").sites["net_price"] - before["net_price"]).tolist() == [10] * 4

    (tmp_path / "yields.csv").write_text("mine")
    with pytest.raises(InputError, match=r"would replace yields\.csv"):
        command(*simple, "--out", tmp_path, "--overwrite")
    assert "Missing --yields, --age, --curve" in command(files["stands"], "--out", tmp_path / "x").stderr


def test_the_example_imports_and_options_override_its_recipe(tmp_path):
    runpy.run_path(str(EXAMPLES / "gis" / "make_synthetic.py"))["main"](tmp_path / "gis")
    imported = import_landscape(tmp_path / "gis" / "recipe.toml")
    assert imported.summary.warnings == ()
    assert imported.summary.total_ha == approx(gpd.read_file(tmp_path / "gis" / "stands.shp").area.sum() / 1e4)
    toml = EXAMPLES / "gis" / "synthetic.toml"
    command("--recipe", toml, "--data", tmp_path / "gis", "--patch-ha", 2800, "--out", tmp_path / "out")
    coarse = read_landscape(tmp_path / "out")
    assert coarse.synthetic and len(coarse.patches) < len(imported.landscape.patches) / 2


def test_all_faults_of_a_recipe_come_at_once(tmp_path):
    keys = {"patch-ha": 5, "site_ha": "big", "costs": {"harvest": -1}, "settings": {"period": 5}}
    message = refusal(tmp_path, roads="none.shp", cover={"map": {"a": "b"}}, mills=[{"x": 1}], **keys)
    for words in (
        "Did you mean 'patch_ha'",
        "site_ha is 'big'",
        "costs.harvest is -1",
        "Did you mean 'periods'",
        "none.shp",
        "cover must have a column or a value",
        "mills[1].y is missing",
        "from stands or from rasters",
    ):
        assert words in message
    (toml := tmp_path / "recipe.toml").write_text('stands = "C:\\gis\\stands.shp"')
    with pytest.raises(InputError, match="forward slashes"):
        import_landscape(toml)


def test_the_reference_names_every_key():
    page = (EXAMPLES.parent / "docs" / "recipe.md").read_text(encoding="utf-8")
    tables = [kind for kind in vars(spec).values() if dataclasses.is_dataclass(kind)]
    assert [f.name for kind in tables for f in dataclasses.fields(kind) if f"`{f.name}`" not in page] == []


def test_the_packages_import_in_one_direction():
    order = ["summary", "recipe", "codes", "filters", "shapes", "woodstock", "reading", "stands"]
    order += ["geopackage", "restored", "building"]
    root = Path(spec.__file__).parents[1]
    for at, name in enumerate(order):
        files = [*root.glob(f"{name}.py"), *root.glob(f"{name}/*.py")]
        used = {
            part for file in files for part in re.findall(r"from caribou_game\.gis\.(\w+)", file.read_text("utf-8"))
        }
        assert files and used <= set(order[: at + 1]), name


def test_options_take_several_files_and_keep_a_recipes_way_of_reading_them(tmp_path):
    files = recipe(tmp_path)
    for name, shapes in (("a", squares(2)), ("b", squares(4)[2:])):
        stand_layer(shapes, KEEP=[1, 0]).to_file(tmp_path / f"{name}.gpkg", layer="new")
        stand_layer(shapes[:1]).to_file(tmp_path / f"{name}.gpkg", layer="old")
    (toml := tmp_path / "recipe.toml").write_text('age = 80\ncurve = "AU"\nstands = { where = { KEEP = 1 } }')
    both = [tmp_path / "a.gpkg", tmp_path / "b.gpkg", "--layer", "new", "--fmu", "file"]
    command(*both, "--recipe", toml, "--yields", files["yields"], "--out", tmp_path / "out")
    patches = read_landscape(tmp_path / "out").patches
    assert patches[["fmu", "area_ha"]].to_numpy().tolist() == [["a", 100], ["b", 100]]


def test_without_the_extra_the_error_says_how_to_install_it():
    code = """
import sys
sys.modules["geopandas"] = None
from caribou_game.errors import CaribouError
try:
    import caribou_game.gis
except CaribouError as error:
    print(error)
"""
    assert 'pip install ".[gis]"' in python(code)


def test_the_command_loads_no_heavy_library_until_it_runs():
    assert python("import sys, caribou_game.cli.importing; print('pandas' in sys.modules)").strip() == "False"


@pytest.fixture
def in_degrees(tmp_path):
    """Two patches of one site each, from stands in longitude and latitude. The first has a hole."""
    shapes = [shapely.box(0, 0, 1, 1) - shapely.box(0.25, 0.25, 0.75, 0.75), shapely.box(1, 0, 2, 1)]
    stand_layer(shapes).to_crs("EPSG:4326").to_file(tmp_path / "a.gpkg")
    return run(tmp_path, stands=tmp_path / "a.gpkg", patches=save(tmp_path / "own.gpkg", squares(2))).landscape


def test_outlines_are_in_metres_with_holes_clockwise(in_degrees):
    outer, hole = map(shapely.LinearRing, in_degrees.geometry.outlines["P1"])
    assert outer.is_ccw and not hole.is_ccw
    assert (outer.length, hole.length) == approx((4000, 2000), rel=0.002)


@pytest.mark.parametrize("cuts", [2, 0])
def test_a_plan_goes_back_to_gis_in_the_users_crs(tmp_path, in_degrees, cuts):
    patches = pd.DataFrame({"patch": ["P2", "P1"], "fmu": "all", "protected": [False, True], "revenue": [7.0, 0]})
    schedule = pd.DataFrame({"site": "S2", "period": [9, 1], "year": [80.0, 0], "volume": [5, 6], "revenue": [3, 4]})
    plan = result_geopackage(in_degrees.geometry.geopackage, patches, schedule[:cuts])
    shapes, sites = (unpacked(tmp_path, plan, name) for name in ("patches", "sites"))
    assert shapes.crs == sites.crs == "EPSG:4326"
    assert shapes.total_bounds[0] == approx(-87)
    assert shapes[["patch", "protected", "revenue"]].to_numpy().tolist() == [
        ["P1", True, 0],
        ["P2", False, 7],
    ]
    expected = [[True, 0, "", 0], [False, 2, "0, 80", 11] if cuts else [False, 0, "", 0]]
    assert sites[["protected", "cuts", "cut_years", "volume"]].to_numpy().tolist() == expected
    with pytest.raises(InputError, match="damaged"):
        result_geopackage(b"not a GeoPackage", patches, schedule)
