"""The timber rules and positions: how they are read and stored, and told from users' columns of the same names."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from small_range import small_range, small_tables

from caribou_game.errors import InputError
from caribou_game.landscape.periods import parse_periods
from caribou_game.landscape.review.summary import check_landscape
from caribou_game.landscape.storage.folder import read_landscape, write_landscape

YIELDS = pd.DataFrame({"curve": ["jack_pine", "planted"], "age": 50, "volume": [100, 150]})
POSITIONS = {"x": [0.5, 1000, 2000, 3000], "y": 5e6}
DEGREES = ("sites", {"x": ["-79.1", "-79.2", "-79.3", "-79.4"], "y": ["49.5"] * 4})
OWN = [
    ("sites", {"origin": ["natural", "planted", "fire", "natural"]}),
    ("sites", {"ORIGIN": ["1921", "1950", "1950", "1888"]}),
    ("sites", {"regen_curve": ["intensive", "basic", "", "basic"]}),
    ("sites", {"x": ["yes", "no", "1,234", "no"], "y": list("abcd")}),
    ("sites", {"x": ["1", "2", "3", "4"]}),
    ("patches", {"harvest_periods": ["winter", "summer", "", "winter"]}),
    ("patches", {"harvest_periods": ["2025-2030"] * 4}),
]


def ruled_range():
    return small_range(
        {"fmu": {"e": {"split_sites": True, "non_declining": False}}, "quota": "habitat"},
        patches={"fmu": list("wwee"), "harvest_periods": ["1-2", "1-2;9-10", "", "none"]},
        sites={"regen_curve": ["planted", "", "NA", "jack_pine"], "origin": ["Cut", "fire", "", "NA"], **POSITIONS},
        yields=YIELDS,
    ).replace(operability=pd.DataFrame({"curve": ["jack_pine", "planted"], "min_age": 40, "max_age": [120, None]}))


def by_hand(folder, about=None, **changes):
    for name, table in small_tables(**changes).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    if about is not None:
        (folder / "landscape.json").write_text(json.dumps({"format_version": 1, "synthetic": False} | about))
    return folder


def assert_ruled(land):
    assert land.regen_curves.tolist() == ["planted", "jack_pine", "jack_pine", "jack_pine"]
    assert land.origins.tolist() == ["cut", "fire", "", ""]
    assert [(np.flatnonzero(row) + 1).tolist() for row in land.open_periods] == [
        [1, 2],
        [1, 2, 9, 10],
        list(range(1, 11)),
        [],
    ]
    assert land.site_positions.tolist() == [[x, 5e6] for x in POSITIONS["x"]]
    assert land.operability.to_numpy().tolist() == [["jack_pine", 40, 120], ["planted", 40, np.inf]]
    assert land.warnings == []


def test_the_rules_survive_a_folder_and_a_pickle(tmp_path):
    land = ruled_range()
    write_landscape(land, tmp_path)
    for other in (land, read_landscape(tmp_path), pickle.loads(pickle.dumps(land))):
        assert_ruled(other)
        assert (other.settings, other.harvest_digest) == (land.settings, land.harvest_digest)
        assert other.patches.equals(land.patches)
    assert ",1-2;," in (tmp_path / "patches.csv").read_text()  # Excel leaves that as text
    write_landscape(small_range(), tmp_path, overwrite=True)
    assert read_landscape(tmp_path).operability.empty


def test_the_rules_are_read_from_a_workbook_and_from_french_files(tmp_path):
    land = ruled_range()
    with pd.ExcelWriter(tmp_path / "range.xlsx") as book:
        for name in ("patches", "edges", "sites", "yields", "operability"):
            table = getattr(land, name).replace(np.inf, np.nan).rename(columns=str.upper)
            table.to_excel(book, sheet_name=name.title(), index=False)
            table.to_csv(tmp_path / f"{name}.csv", sep=";", decimal=",", index=False)
        rows = [("fmu.e.split_sites", "oui"), ("quota", "Habitat"), ("allowable_cut", "NA")]
        pd.DataFrame(rows, columns=["setting", "value"]).to_excel(book, sheet_name="settings", index=False)
    assert_ruled(read_landscape(tmp_path))
    assert_ruled(loaded := read_landscape(tmp_path / "range.xlsx"))
    assert (loaded.settings.quota, loaded.settings.allowable_cut) == ("habitat", None)
    assert [loaded.part(fmu).settings.split_sites for fmu in "we"] == [False, True]


def test_a_part_keeps_the_curves_that_it_regrows_on():
    west, east = map(ruled_range().part, "we")
    assert west.yields["curve"].tolist() == west.operability["curve"].tolist() == ["jack_pine", "planted"]
    assert east.yields["curve"].tolist() == east.operability["curve"].tolist() == ["jack_pine"]
    assert east.open_periods.sum(axis=1).tolist() == [10, 0]


def test_the_digest_changes_with_each_rule_and_with_nothing_else():
    plain = small_range(yields=YIELDS)
    idle = small_range(
        yields=YIELDS, patches={"harvest_periods": "1-10"}, sites={"regen_curve": "", "origin": "cut", **POSITIONS}
    )
    ruled = [
        small_range(yields=YIELDS, sites={"regen_curve": "planted"}),
        small_range(yields=YIELDS, patches={"harvest_periods": "1-9"}),
        plain.replace(operability=pd.DataFrame({"curve": ["jack_pine"], "min_age": 40})),
    ]
    assert idle.harvest_digest == plain.harvest_digest
    assert len({land.harvest_digest for land in (plain, *ruled)}) == 4


@pytest.mark.parametrize(
    ("text", "periods"),
    [("1-2;9-10", [1, 2, 9, 10]), ("3", [3]), ("1 – 3, 5", [1, 2, 3, 5]), ("2 to 3 7", [2, 3, 7]), ("None", [])]
    + [(text, None) for text in ("0", "3-1", "1-", "-2", "1.2", "1-2-3", "2030", "two")],
)
def test_periods_are_read_as_people_write_them(text, periods):
    assert parse_periods(text) == periods


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("sites", {"regen_curve": ["", "jack_pin", "", ""]}, "Did you mean 'jack_pine'"),
        ("sites", {"regen_curve": ["", "oak", "", ""]}, "regen_curve 'oak' is unknown"),
        ("sites", {"regen_curve": ["jack_pine", "oak", "oak", "oak"]}, "regen_curve 'oak' is unknown"),
        ("sites", {"origin": ["cut", "wind", "", "fire"]}, "origin is 'wind'. Use cut, fire"),
        ("sites", {"origin": ["cut", "fier", "fier", "fier"]}, "origin is 'fier'"),
        ("sites", {"x": [0, "east", 2000, 3000], "y": 0}, "x is 'east', not a number"),
        ("sites", {"x": [0, None, 2000, 3000], "y": 0}, "only one of x and y"),
        ("patches", {"harvest_periods": ["", "3-1", "3-1", ""]}, "such as 1-2;9-10"),
        ("patches", {"harvest_periods": ["1", "winter", "2", ""]}, "'winter', not a list of periods"),
        ("patches", {"harvest_periods": ["", "02-Jan", "02-Jan", ""]}, "semicolon at its end: 1-2;"),
        ("patches", {"harvest_periods": ["", "01-févr", "01-févr", ""]}, "which is a date"),
        ("patches", {"harvest_periods": ["", *[datetime.datetime(2026, 1, 2)] * 3]}, "which is a date"),
    ],
)
def test_a_wrong_value_is_refused_with_file_row_and_remedy(tmp_path, table, columns, message):
    with pytest.raises(InputError) as caught:
        read_landscape(by_hand(tmp_path, **{table: columns}))
    fault = caught.value.faults[0]
    assert (fault.source, fault.row) == (f"{table}.csv", 3)
    assert message in str(fault)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("oak,40,", "curve 'oak' is unknown"),
        ("jack_pine,40,", "duplicate of row 2"),
        ("planted,,90", "min_age is missing"),
        ("planted,-1,90", "min_age is negative"),
        ("planted,90,40", r"max_age \(40\) is below min_age \(90\)"),
        ("planted,40,old", "max_age is 'old', not a number"),
    ],
)
def test_a_wrong_row_of_operability_is_refused(tmp_path, row, message):
    (by_hand(tmp_path, yields=YIELDS) / "operability.csv").write_text(f"curve,min_age,max_age\njack_pine,0,NA\n{row}\n")
    with pytest.raises(InputError, match=f"^operability.csv, row 3: .*{message}"):
        read_landscape(tmp_path)


def test_another_table_named_operability_is_left_alone(tmp_path):
    (by_hand(tmp_path) / "operability.csv").write_text("site,slope\na,steep\n")
    (warning,) = read_landscape(tmp_path).warnings
    assert warning.startswith("operability.csv: it is ignored")


@pytest.mark.parametrize("about", [None, {}], ids=["by hand", "by version 1.0"])
@pytest.mark.parametrize(("table", "columns"), [*OWN, DEGREES])
def test_a_column_that_means_something_else_is_carried_along(tmp_path, table, columns, about):
    land = read_landscape(by_hand(tmp_path, about, **{table: columns}))
    write_landscape(land.replace(name="copy"), tmp_path / "copy")
    for other in (land, read_landscape(tmp_path / "copy")):
        (warning,) = other.warnings
        assert warning.startswith(f"{table}.csv") and "carried along" in warning
        assert getattr(other, table)[list(columns)].to_dict("list") == columns
        assert other.harvest_digest == small_range().harvest_digest
        assert np.isnan(other.site_positions).all() and not any(other.origins)
        assert f"play no part: {next(iter(columns))}" in str(check_landscape(other))


@pytest.mark.parametrize(("table", "columns"), OWN)
def test_a_folder_that_lists_its_own_columns_holds_all_others_to_their_meaning(tmp_path, table, columns):
    with pytest.raises(InputError, match="If the column means something else, rename it"):
        read_landscape(by_hand(tmp_path, {"own_columns": []}, **{table: columns}))


def test_a_folder_of_version_1_0_opens_even_where_a_column_almost_fits(tmp_path):
    changes = {"patches": {"fmu": list("wwee"), "harvest_period": 1}, "sites": {"origin": ["cut"] * 3 + ["fier"]}}
    land = read_landscape(by_hand(tmp_path, {}, **changes))
    assert "looks like 'harvest_periods'" in land.warnings[0] and "row 5: origin is 'fier'" in land.warnings[1]
    assert land.part("w").origins.tolist() == ["", ""]
    write_landscape(land, tmp_path / "copy")
    assert read_landscape(tmp_path / "copy").warnings == land.warnings


def test_a_typo_in_a_column_added_to_an_import_of_version_1_0_is_refused(tmp_path):
    (by_hand(tmp_path, {}, patches={"harvest_periods": ["1", "2-1", "", ""]}) / "import-summary.txt").touch()
    with pytest.raises(InputError, match="row 3: harvest_periods is '2-1'"):
        read_landscape(tmp_path)


def test_periods_past_the_horizon_are_pointed_out():
    land = small_range({"periods": 3}, patches={"harvest_periods": ["", "2-5", "4", ""]})
    assert land.open_periods[1:3].tolist() == [[False, True, True], [False] * 3]
    assert "row 1: in 2 rows (200 ha), harvest_periods goes beyond" in land.warnings[0]


@pytest.mark.parametrize(
    ("changes", "operability", "message"),
    [
        (
            {"patches": {"harvest_periods": "2-10"}},
            None,
            "period 1, so even flow allows no harvest in any period. Open",
        ),
        ({"patches": {"harvest_periods": "none"}}, None, "within its harvest_periods"),
        ({"patches": {"harvest_periods": "1-9"}, "settings": {"non_declining": True}}, None, "no harvest before it"),
        ({"patches": {"harvest_periods": "2-10"}, "settings": {"non_declining": True}}, None, None),
        ({}, (40, 90), "or its ages in operability.csv"),
        ({"sites": {"age": 50}}, (40, 200), None),
    ],
)
def test_check_knows_the_timber_rules(changes, operability, message):
    land = small_range(**changes)
    if operability:
        land = land.replace(
            operability=pd.DataFrame([("jack_pine", *operability)], columns=["curve", "min_age", "max_age"])
        )
    summary = check_landscape(land)
    assert [message in warning for warning in summary.warnings] == ([True] if message else [])
    assert "Timber rules: " in summary.overview


def test_check_names_split_sites_where_sites_are_few_and_large():
    def warnings(copies, **settings):
        sites = pd.concat([small_tables()["sites"]] * copies).assign(site=range(4 * copies), area_ha=50 / copies)
        return check_landscape(small_range(settings, sites=sites)).warnings

    (warning,) = warnings(3)
    assert "80% of its timber stands in 10 sites" in warning and "--split-sites" in warning
    assert warnings(3, split_sites=True) == warnings(3, flow_tolerance=1) == warnings(10) == []
