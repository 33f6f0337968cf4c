"""Numbers, names and dates are read as the user meant them."""

import numpy as np
import pytest
from gis_fixtures import raster, refusal, run, save, squares, stand_layer

from caribou_game.gis.codes import as_text, match_spelling
from caribou_game.gis.reading.rasters import read_rasters
from caribou_game.gis.reading.vectors import read_vector
from caribou_game.gis.recipe.spec import Raster
from caribou_game.gis.stands.dates import year_of
from caribou_game.gis.summary import Log


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_float32_cell_is_the_decimal_that_it_stands_for(tmp_path, dtype):
    typed = [35.3, 1234.7, 0.1, 2.0**30]
    path = raster(tmp_path / "slope.tif", np.float32([typed]), dtype=dtype)
    assert sorted(read_rasters({"slope": Raster(path)}, None, Log())["slope"]) == sorted(typed)


def test_a_float32_attribute_or_lookup_code_is_the_decimal_that_it_stands_for():
    assert as_text(np.float32(35.3)) == "35.3"
    assert match_spelling(["35.3"], ["35.29999923706055"]) == {"35.3": "35.29999923706055"}
    assert as_text(35.299999237) == "35.299999237"
    assert as_text(123456.125) == "123456.125"


@pytest.mark.parametrize("language_byte", [0, 0x03, 0x57])
def test_windows_letters_in_a_shapefile_without_a_cpg(tmp_path, language_byte):
    name, path = "Cœur-de-l’Île", tmp_path / "stands.shp"
    stand_layer(squares(1), FMU=[name]).to_file(path, encoding="cp1252")
    path.with_suffix(".cpg").unlink(missing_ok=True)
    table = bytearray(path.with_suffix(".dbf").read_bytes())
    table[29] = language_byte
    path.with_suffix(".dbf").write_bytes(table)
    assert read_vector(path, None, "Polygon", path.name, Log())["FMU"].tolist() == [name]


def test_another_alphabet_marked_as_latin_1_is_warned_of(tmp_path):
    path, log = tmp_path / "stands.shp", Log()
    stand_layer(squares(1), FMU=["Лесной"]).to_file(path, encoding="cp1251")
    path.with_suffix(".cpg").write_text("ISO-8859-1")
    read_vector(path, None, "Polygon", path.name, log)
    assert "name the encoding in a .cpg file" in log.warnings[0]


@pytest.mark.parametrize("name", ["stands;v2", "a#b", "50% & more", "a+b=c", "a!b;c"])
@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg", ".tif"])
def test_punctuation_in_a_file_name(tmp_path, name, suffix):
    if suffix == ".tif":
        raster(tmp_path / "plain.tif", [[7, 8]])
    else:
        save(tmp_path / f"plain{suffix}", squares(2), AGE=[7, 8])
    for part in list(tmp_path.iterdir()):
        part.rename(tmp_path / f"{name}{part.suffix}")
    path = tmp_path / f"{name}{suffix}"
    if suffix == ".tif":
        rows = read_rasters({"AGE": Raster(path)}, None, Log())
    else:
        rows = read_vector(path, None, "Polygon", path.name, Log())
    assert sorted(rows["AGE"]) == [7, 8]


def test_the_year_of_a_date():
    dates = "2011|20110604|20110604000000|201106041230|20110604T120000Z|20110000|2011/06/04|2011-06-04 00:00:00+00:00"
    dates += "|2011.06.04|2011-6-4|2011-06|04/06/2011|6/4/2011 12:00:00 AM|04-JUN-2011|4 juin 2011|June 4, 2011"
    assert {date: year_of(date) for date in dates.split("|")} == dict.fromkeys(dates.split("|"), 2011)


def test_compact_dates_give_ages(tmp_path):
    imported = run(tmp_path, squares(2), {"AGE": [20110604, 19250101]}, age={"column": "AGE", "year": 2025})
    assert sorted(imported.landscape.sites["age"]) == [14, 100]


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        ("2026", "lies after the plan's first year, 2025"),
        ("20260604", "lies after the plan's first year, 2025"),
        *((cell, "is not a year or a form of date") for cell in ("04/06/11", "40698", "-315619200", "1990-1999")),
    ],
)
def test_a_date_that_gives_no_age_is_quoted(tmp_path, cell, problem):
    cuts = {"path": save(tmp_path / "cuts.gpkg", squares(1), YR=[cell]), "age": {"column": "YR", "year": 2025}}
    message = refusal(tmp_path, squares(2), disturbances=cuts)
    assert f"'{cell}', which {problem}" in message
    assert "--year" not in message
