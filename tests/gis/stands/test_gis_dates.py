"""Dates as agencies write them: placeholders, impossible days and milliseconds since 1970."""

import datetime
import tomllib

import pandas as pd
import pytest
from gis_fixtures import refusal, run, save, squares, unpacked, warnings_of

from caribou_game.gis.stands.dates import read_dates

DATES = {"column": "DATE", "year": 2025}
UNKNOWN = "1899-12-30|1900-01-01|0001-01-01|1753-01-01|1970-01-01|12/30/1899|1-Jan-1900|18991230|0|99999999"
NEVER = "9999-12-31|12/31/9999|99991231|2999|2999-01-01|2099-12-31"
IN_MILLISECONDS = "-2209161600000|-62135596800000|253402214400000"
PLACEHOLDERS = f"{UNKNOWN}|{NEVER}|{IN_MILLISECONDS}".split("|")


def stored(tmp_path, path, **keys):
    imported = run(tmp_path, squares(2), disturbances={"path": path} | keys)
    return unpacked(tmp_path, imported.landscape.geometry.geopackage, "footprint"), imported


def works(path, dates):
    return save(
        path, [shape.centroid.buffer(0.01 * (at + 1)) for at, shape in enumerate(squares(1) * len(dates))], DATE=dates
    )


@pytest.mark.parametrize(("key", "true", "blank"), [("age", 10, 0), ("from_year", -10, -1), ("until_year", -10, -1)])
def test_placeholders_are_blanks_in_every_key(tmp_path, key, true, blank):
    rows, imported = stored(tmp_path, works(tmp_path / "w.gpkg", ["2015-06-01", *PLACEHOLDERS]), **{key: DATES})
    assert rows[key].fillna(-1).tolist() == [true] + [blank] * len(PLACEHOLDERS)
    said = str(imported.summary) if key == "until_year" else warnings_of(imported)
    assert [text for text in PLACEHOLDERS if f"'{text}'" not in said] == []


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_placeholders_in_a_field_of_dates(tmp_path, suffix):
    days = [(2015, 6, 1), (1899, 12, 30), (1, 1, 1), (9999, 12, 31)]
    dates = pd.Series([datetime.datetime(*day) for day in days], dtype="datetime64[ms]")
    assert stored(tmp_path, works(tmp_path / f"w.{suffix}", dates), age=DATES)[0]["age"].tolist() == [10, 0, 0, 0]


def test_years_written_as_their_first_day_are_kept_with_a_warning(tmp_path):
    rows, imported = stored(tmp_path, works(tmp_path / "w.gpkg", ["1970-01-01", "1985-01-01", "1900-01-01"]), age=DATES)
    assert rows["age"].tolist() == [55, 40, 0]
    assert "'1970-01-01'" in " ".join(imported.landscape.assumptions)
    stands = run(tmp_path, squares(3), {"DATE": ["1900-01-01", "1985-01-01", "1899-12-30"]}, age=[DATES, 70])
    assert sorted(stands.landscape.sites["age"]) == [40, 70, 125]


def test_the_rule_that_a_warning_suggests_keeps_a_true_date(tmp_path):
    path = works(tmp_path / "w.gpkg", ["1970-01-01", "2015-06-01", "0"])
    rule = warnings_of(stored(tmp_path, path, age=DATES)[1]).partition("start with the rule ")[2].partition(".\n")[0]
    assert stored(tmp_path, path, age=[tomllib.loads(f"a = {rule}")["a"], DATES])[0]["age"].tolist() == [55, 10, 0]


@pytest.mark.parametrize(
    "years",
    [
        {"1432166400000": 2015, "-315619200000": 1960, "189302400000": 1976, "86400000": 1970},
        {"180403200000": 1975},
        {"201106041230": 2011, "20110604000000": 2011, "20160700": 2016},
    ],
)
def test_milliseconds_since_1970(years):
    assert {text: date.year for text, date in read_dates(years).items()} == years


def test_seconds_since_1970_are_not_taken_for_milliseconds(tmp_path):
    path = works(tmp_path / "w.gpkg", [1432166400])
    assert "'1432166400'" in refusal(tmp_path, squares(2), disturbances={"path": path, "age": DATES})


@pytest.mark.parametrize("day", ["20160700", "20160230", "99999999"])
def test_an_impossible_day_in_a_shapefile_is_a_blank(tmp_path, day):
    path = works(tmp_path / "w.shp", ["20150601", day])
    table = path.with_suffix(".dbf")
    header = table.read_bytes()[:32]
    field = b"DATE".ljust(11, b"\0") + b"D" + bytes(4) + b"\x08" + bytes(15)
    table.write_bytes(header[:10] + b"\x09\0" + header[12:] + field + f"\r 20150601 {day}\x1a".encode())
    assert "DATE holds 1 impossible date" in warnings_of(stored(tmp_path, path)[1])
    assert stored(tmp_path, path, age=DATES)[0]["age"].tolist() == [10, 0]


@pytest.mark.parametrize("time", ["", "T10:00:00Z"])
def test_an_impossible_day_in_geojson_is_no_crash(tmp_path, time):
    path = works(tmp_path / "w.geojson", [f"2015-06-01{time}", f"2016-02-30{time}"])
    rows, imported = stored(tmp_path, path, age=DATES)
    ages = rows["age"].tolist()
    assert ages == [10, 9] or (ages == [10, 0] and "impossible date" in warnings_of(imported))
