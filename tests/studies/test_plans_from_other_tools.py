"""The plans that Marxan, prioritizr, Google Earth and GIS programs write, on four patches in a row."""

import json
import re
import shlex
import zipfile

import pandas as pd
import pytest
import rasterio
import rasterio.shutil
from click.testing import CliRunner
from gis_fixtures import layer, raster, run, save, squares
from shapely import Point, box
from small_range import small_range

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.studies.drawn_plan import read_plan

FREE = {"periods": 2, "flow_tolerance": 1, "min_ending_age": 0}


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    folder = tmp_path_factory.mktemp("land")
    own = {"path": save(folder / "patches.gpkg", squares(4), unit=[1, 2, 3, 4]), "column": "unit"}
    return run(folder, squares(4), patches=own, entries=["4"], settings=FREE).landscape


def protected(land, plan, where=None):
    return "".join(land.patches["patch"][read_plan(land, plan, where).protected])


def refusal(land, plan, where=None):
    with pytest.raises(cg.InputError) as caught:
        read_plan(land, plan, where)
    return str(caught.value)


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def kml(path, **folders):
    def placemark(shape):
        placed = layer([shape]).to_crs(4326).geometry[0]
        if placed.geom_type == "Point":
            return f"<Placemark><Point><coordinates>{placed.x},{placed.y}</coordinates></Point></Placemark>"
        ring = " ".join(f"{x},{y},0" for x, y in placed.exterior.coords)
        outline = f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs>"
        return f"<Placemark><Polygon>{outline}</Polygon></Placemark>"

    body = "".join(f"<Folder><name>{n}</name>{''.join(map(placemark, s))}</Folder>" for n, s in folders.items())
    return written(path, f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>')


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("PUID,SOLUTION\n1,1\n2,0\n3,1\n4,0\n", None),
        ('"planning_unit","solution"\n4,0\n3,1\n2,0\n1,1\n', None),
        ("planning_unit\tsolution\n1\t1\n3\t1\n", None),
        ('"","id","cost","locked_in","solution_1"\n"1",1,2,FALSE,1\n"2",2,NA,TRUE,NA\n"3",3,2,FALSE,1\n', None),
        ("id,solution_1,solution_2\n1,0,1\n2,1,0\n3,0,1\n", "solution_2"),
        ('"planning_unit","number"\n1,100\n2,49\n3,50\n4,0\n', "number=50.."),
        ("PUID,SOLUTION\n1,2\n2,1\n3,3\n4,1\n", "solution=2,3"),
        ("patch,zone,stage\n1,core,a\n2,core,b\n3,Core,a\n4,cut,a\n", ["zone=core", "stage=a"]),
        ("id,solution_1\n1.0,1\n2.0,0\n3e+00,1\n", None),
        ("PUID\n1\n3\n", "all"),
    ],
)
def test_tables_of_marxan_and_prioritizr(land, tmp_path, text, where):
    assert protected(land, written(tmp_path / "output.txt", text), where) == "13"


@pytest.mark.parametrize(
    ("text", "where", "words"),
    [
        ("planning_unit,number\n1,100\n2,49\n", None, "number (49, 100)"),
        ("id,solution_1,solution_2\n1,0,1\n", None, "several solutions (solution_1, solution_2)"),
        ("PUID,SOLUTION\n1,2\n2,1\n3,3\n", None, "it holds 1, 2, 3"),
        ("id,solution_1\n1,0.4\n", None, "solution_1 is '0.4'"),
        ("patch,zone\n1,core\n", "zone=cor", "zone is never cor"),
        ("patch,zone\n1,core\n", "zones=core", "no column 'zones'"),
        ("patch,zone\n1,core\n", "zone=", "not a condition"),
        ("patch,zone\n1,core\n", {"zone": "core"}, "not text"),
    ],
)
def test_an_unclear_table_or_condition_is_refused(land, tmp_path, text, where, words):
    assert words in refusal(land, written(tmp_path / "output.csv", text), where)


def test_workbooks_and_dbf_files(land, tmp_path):
    with pd.ExcelWriter(tmp_path / "runs.xlsx") as book:
        pd.DataFrame({"PUID": [1, 2], "SOLUTION": [1, 0]}).to_excel(book, sheet_name="First", index=False)
        pd.DataFrame({"PUID": [1, 2], "SOLUTION": [0, 1]}).to_excel(book, sheet_name="Second", index=False)
    assert "First, Second" in refusal(land, tmp_path / "runs.xlsx")
    assert protected(land, tmp_path / "runs.xlsx", "sheet=Second") == "2"
    save(tmp_path / "units.shp", squares(2), PUID=[1, 2], SOLUTION=[0, 1])
    assert protected(land, (tmp_path / "units.dbf").rename(tmp_path / "alone.dbf")) == "2"


@pytest.mark.parametrize("suffix", ["geojson", "shp", "gpkg", "tab", "sqlite", "kml"])
def test_a_solution_in_a_layer(land, tmp_path, suffix):
    units = layer(squares(4), cost=[1, 2, 3, 4], solution_1=[1.0, 0.0, None, 0.0]).to_crs(4326)
    units.to_file(tmp_path / f"units.{suffix}", driver={"kml": "LIBKML", "tab": "MapInfo File"}.get(suffix))
    assert protected(land, tmp_path / f"units.{suffix}") == "1"


@pytest.mark.parametrize(
    ("name", "values", "where"),
    [
        ("pick", [1, 0], "pick"),
        ("garder", ["oui", None], "garder"),
        ("pick", [True, False], "pick"),
        ("ZONE", [1, 2], "zone=1"),
        ("status", ["approved", "rejected"], "status=approved"),
        ("use", ["park, new", "harvest"], "use=park, new"),
        ("klass", ["a", "b", "b", "b"], "klass=a"),
        ("score", [0.9, 0.2, 0.1, 0.4], "score=0.5.."),
    ],
)
def test_a_choice_in_another_column_is_named_and_can_be_used(land, name, values, where):
    units = layer(squares(len(values)), **{name: values})
    assert f"the choice may be in {name} (" in refusal(land, units)
    assert protected(land, units, where) == "1"
    assert protected(land, units, "all") == "1234"[: len(values)]


def test_reserves_with_ordinary_attributes_all_count(land, tmp_path):
    columns = {"id": [0, 1], "NAME": ["Elk", "Owl"], "MARINE": [0, 1], "IUCN": ["Ia", "II"], "ECOZONE": [6, 9]}
    columns |= {"STATUS": ["Designated", "Inscribed"], "STATUS_YR": [1983, 2001], "FEE": 0}
    assert protected(land, save(tmp_path / "parks.geojson", squares(2), **columns)) == "12"
    assert protected(land, save(tmp_path / "all.shp", squares(4), id=[1, 2, 3, 4])) == "1234"


def test_an_empty_choice_is_not_the_whole_range(land):
    assert "pick (0)" in refusal(land, layer(squares(4), pick=[0] * 4))
    assert protected(land, layer(squares(4), solution_1=[0] * 4)) == ""


def test_the_folders_of_google_earth(land, tmp_path):
    west, east = box(0, 0, 1, 1), box(2, 0, 3, 1)
    assert protected(land, kml(tmp_path / "one.kml", Reserves=[west], Camps=[Point(3, 0)], Empty=[])) == "1"
    assert "no polygons" in refusal(land, kml(tmp_path / "pins.kml", Camps=[Point(3, 0)], Huts=[Point(2, 0)]))
    two = kml(tmp_path / "two.kml", West=[west], East=[east, Point(3, 0)], Camps=[Point(3, 0)])
    for name in ("two.kmz", "two.zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.write(two, "doc.kml")
    for plan in (two, tmp_path / "two.kmz", tmp_path / "two.zip"):
        assert "(West, East)" in refusal(land, plan)
        assert [protected(land, plan, where) for where in ("layer=East", "layer=West,East", "all")] == ["3", "13", "13"]


@pytest.mark.parametrize(("suffix", "driver"), [("asc", "AAIGrid"), ("img", "HFA"), ("tiff", "GTiff")])
def test_a_mask_in_any_raster_format(land, tmp_path, suffix, driver):
    rasterio.shutil.copy(
        raster(tmp_path / "a.tif", [[1, 0, -9, 0]], nodata=-9), tmp_path / f"b.{suffix}", driver=driver
    )
    assert protected(land, tmp_path / f"b.{suffix}") == "1"


def test_rasters_of_zones_frequencies_and_several_solutions(land, tmp_path):
    assert protected(land, raster(tmp_path / "mask.tif", [[255, 0, 0, 0]], nodata=None, dtype="uint8")) == "1"
    zones = raster(tmp_path / "zones.tif", [[1, 2, 3, 3]])
    assert "hold 1, 2, 3" in refusal(land, zones)
    assert protected(land, zones, "value=1,3") == "134"
    shares = raster(tmp_path / "shares.tif", [[0.7, 0.1, 0, 1]])
    assert "hold 0, 0.1, 0.7, 1" in refusal(land, shares)
    assert protected(land, shares, "value=0.7..") == "14"
    with rasterio.open(zones) as one, rasterio.open(tmp_path / "two.tif", "w", **one.profile | {"count": 2}) as two:
        for band in (1, 2):
            two.write((one.read(1) == band).astype("float32"), band)
    assert "2 bands" in read_plan(land, tmp_path / "two.tif").warnings[0]
    assert protected(land, tmp_path / "two.tif", "band=2") == "2"


def test_doubts_become_warnings_of_the_result(land, tmp_path):
    blank = cg.evaluate(land, written(tmp_path / "plan.csv", "patch,protected\n1,\n2,\n"))
    assert blank.protected == [] and "blank in every row" in blank.warnings[0]
    both = read_plan(land, layer(squares(2), protected=[1, 0], solution_1=[1, 1]))
    assert both.protected.sum() == 1 and "--where solution_1" in both.warnings[0]


def test_the_command_takes_and_records_the_conditions(land, tmp_path):
    cg.write_landscape(land, tmp_path / "land")
    plan = written(tmp_path / "ssoln.csv", "planning_unit,number\n1,90\n2,10\n")
    words = ["evaluate", str(tmp_path / "land"), str(plan), "--json", "--jobs", "1"]
    assert CliRunner().invoke(main, words).exit_code == 2
    scored = json.loads(CliRunner().invoke(main, [*words, "--where", "number=50.."]).stdout)
    assert (scored["protected_share"], scored["options"]["where"]) == (pytest.approx(0.25), ["number=50.."])


@pytest.mark.parametrize("at_least", [False, True])
def test_the_best_plan_may_be_two_tolerances_smaller(at_least):
    patches = {"area_ha": [300, 240, 240, 220], "habitat": [1, 0, 0, 5], "road_entry": [0, 1, 0, 0]}
    landscape = small_range(FREE | {"at_least": at_least, "tolerance": 0.05}, patches=patches)
    scored = cg.evaluate(landscape, ["A"], gap=0).evaluation
    assert (scored["best_protected"], scored["habitat_gain"]) == (["D"], pytest.approx(4))


NOISY = [0.9999992, -1e-13, 1.000000000001, 8e-7]


@pytest.mark.parametrize("name", ["protected", "solution_1"])
@pytest.mark.parametrize("cells", [NOISY, ["1E+00", "0E+00", "1.0e0", "-0"], ["0,9999999", "1,5E-12", "1,0E+00", ""]])
def test_flags_that_a_solver_left_near_0_or_1_in_a_table(land, tmp_path, name, cells):
    plan = written(tmp_path / "p.csv", f"patch;{name}\n" + "".join(f"{n};{c}\n" for n, c in enumerate(cells, 1)))
    assert [protected(land, plan, where) for where in (None, name, f"{name}=1", f"{name}=3e-12..")] == ["13"] * 4


def test_flags_that_a_solver_left_near_0_or_1_in_a_layer_or_raster(land, tmp_path):
    assert protected(land, layer(squares(4), solution_1=NOISY)) == "13"
    assert "the choice may be in x1 (0, 1)" in refusal(land, layer(squares(4), x1=NOISY))
    mask = raster(tmp_path / "mask.tif", [NOISY], dtype="float64")
    assert protected(land, mask) == protected(land, mask, "value=1") == "13"
    assert "'0.99999'" in refusal(land, layer(squares(2), solution_1=[0.99999, 0]))
    assert protected(land, layer(squares(2), risk=[3e-7, 1e-9]), "risk=1e-7..") == "1"


def pasted(message):
    """The first condition that a message suggests, copied up to the next space and split as a shell would."""
    typed = re.search(r'--where ("[^"]*"\S*|\S+)', message)[1]
    # Without these characters, bash, PowerShell and cmd.exe all pass on what stands between double quotes.
    assert re.fullmatch(r'[\w=.-]+|"[^"$`\\%!]*"', typed)
    return shlex.split(typed)


@pytest.mark.parametrize(
    ("name", "values", "kept"),
    [
        ("BLOCK", ["Deferral", "Harvest block"], "1"),
        ("NAME", ["CutBlock_7", "Elk park"], "2"),
        ("LUD", ["Park, new", "General Use Area", "Deferral"], "13"),
        ("rank", [1, 2], "2"),
        ("number", [10, 90], "2"),
        ("Cost $ (%)", ["b", 'a "50%" $HOME `x` \\ !'], "2"),
        ("kind", ["a", "b" * 60], "2"),
    ],
)
def test_a_layer_that_may_hold_harvest_blocks_is_warned_of(land, name, values, kept):
    units = layer(squares(len(values)), **{name: values})
    (warning,) = read_plan(land, units).warnings
    assert protected(land, units, pasted(warning)) == kept
    assert read_plan(land, units, pasted(warning)).warnings == read_plan(land, units, "all").warnings == []


def test_harvest_blocks_that_a_condition_keeps_are_warned_of(land):
    units = layer(squares(3), stage=["a", "a", "b"], kind=["Park", "Harvest block", "Park"])
    assert "kind is Harvest block" in read_plan(land, units, "stage=a").warnings[0]
    assert read_plan(land, units, ["stage=a", "all"]).warnings == []
    assert read_plan(land, layer(squares(2), NAME=["Elk", "Owl"], IUCN=["Ia", "II"], YEAR=[1, 2])).warnings == []


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("STATUS!=Proposed", "234"),
        ("\"STATUS\" <> 'Proposed'", "234"),
        ("STATUS=!Proposed", "234"),
        ("score>=0.7", "34"),
        ("score=>0.7", "34"),
        ("score>0.7", "4"),
        ("score<0.7", "12"),
        ("score<=0.7", "123"),
        ("score<=1", "1234"),
        ("score", "34"),
    ],
)
@pytest.mark.parametrize("as_table", [False, True])
def test_the_remedy_for_a_comparison_keeps_the_same_rows(land, tmp_path, where, kept, as_table):
    plan = layer(squares(4), STATUS=["Proposed", "In force", "Old, large", "In force"], score=[0, 0.2, 0.7, 1])
    if as_table:
        plan = written(tmp_path / "p.csv", plan.drop(columns="geometry").assign(patch=[1, 2, 3, 4]).to_csv(index=False))
    assert protected(land, plan, pasted(refusal(land, plan, where))) == kept


@pytest.mark.parametrize("where", ["STATUS='Made'", "\"STATUS\" = 'Made'", "STATUS==Made", "'STATUS=Made'"])
def test_quotation_marks_are_dropped(land, where):
    assert protected(land, layer(squares(2), STATUS=["Proposed", "Made"]), where) == "2"


def test_other_remedies_can_be_pasted(land, tmp_path):
    plans = {
        raster(tmp_path / "zones.tif", [[0, 1, 2, 3]]): "34",
        written(tmp_path / "runs.csv", "id,solution_1,solution_2\n1,1,0\n2,0,1\n"): "1",
        written(tmp_path / "use.csv", "patch,use\n1,core\n2,harvest\n"): "1",
        written(tmp_path / "all.csv", "patch,all\n1,0\n2,1\n"): "2",
        kml(tmp_path / "two.kml", **{"West, 50%": [box(0, 0, 1, 1)], "East": [box(2, 0, 3, 1)]}): "1",
    }
    assert {plan: protected(land, plan, pasted(refusal(land, plan))) for plan in plans} == plans


def test_a_missing_coordinate_system_names_no_option_of_the_import(land, tmp_path):
    plan = save(tmp_path / "plan.shp", squares(2))
    plan.with_suffix(".prj").unlink()
    assert ".prj" in (message := refusal(land, plan)) and "--" not in message and "recipe" not in message


def test_the_remarks_say_what_the_conditions_leave_out(land, tmp_path):
    units = layer(squares(4), number=[100, 60, 50, None], stage=list("aaba"))
    drawn = read_plan(land, units, ["number=50..100", "stage=a"])
    assert "keeps 2 polygons (200 ha), and leaves out 2 polygons (200 ha), where number is 100 or" in drawn.notes[1]
    assert "keeps 1 polygon (100 ha), and leaves out 1 polygon (100 ha), where stage is b" in drawn.notes[2]
    assert protected(land, units, pasted(drawn.warnings[0])) == "123"
    assert "leaves out 100, the largest" in " ".join(read_plan(land, units, "number=..55").notes)
    assert "nothing is protected" in read_plan(land, units, ["number=100", "stage=b"]).warnings[0]
    assert "stage is never c, d" in refusal(land, units, "stage=a,c,d")
    zones = read_plan(land, raster(tmp_path / "zones.tif", [[1, 2, 3, 3]]), "value=3")
    assert "keeps 200 ha, and leaves out 200 ha, where value is 1, 2" in " ".join(zones.notes)
