"""Every kind of bad table is refused with its place and a remedy."""

import numpy as np
import pandas as pd
import pytest
from small_range import small_range, small_tables

from caribou_game.errors import InputError
from caribou_game.landscape.validation import MOST_ROWS


def faults(**changes):
    with pytest.raises(InputError) as caught:
        small_range(**changes)
    return caught.value.faults


@pytest.mark.parametrize(
    ("table", "columns", "row", "message"),
    [
        ("patches", {"fmu": ["west", " ", "west", "west"]}, 1, "fmu is missing"),
        ("patches", {"fmu": ["West", "west", "west", "west"]}, 0, "'West' is almost the same as 'west'"),
        ("patches", {"fmu": ["1", "1", "1.0", "1"]}, 2, "'1.0' is almost the same as '1'"),
        ("patches", {"fmu": ["a", "a", "a\nb", "a"]}, 2, "line break"),
        ("patches", {"area_ha": [1, 0, 1, 1]}, 1, "area_ha is 0"),
        ("patches", {"area_ha": [1, 1, -2, 1]}, 2, "area_ha is negative (-2)"),
        ("patches", {"area_ha": [1, 1, 1, np.nan]}, 3, "area_ha is missing"),
        ("patches", {"area_ha": [1, np.inf, 1, 1]}, 1, "'inf', not a number"),
        ("patches", {"area_ha": ["1", "1", "1 ha", "1"]}, 2, "'1 ha', not a number"),
        ("patches", {"road_factor": [1, 80, 1, 1]}, 1, "not a percentage"),
        ("patches", {"anchor": [0, 2, 0, 0]}, 1, "anchor is '2'"),
        ("patches", {"anchor": [0, 1, 0, 0], "road_entry": [1, 1, 0, 0]}, 1, "'B' is both a road entry and"),
        ("patches", {"lock": ["", "park", "", ""]}, 1, "lock is 'park'"),
        ("patches", {"lock": "Protected", "road_entry": [0, 0, 1, 0]}, 2, "'C' is a road entry but locked"),
        ("patches", {"lock": "open", "anchor": [0, 0, 1, 0]}, 2, "'C' is an anchor but locked"),
        ("edges", {"patch_b": list("BCZ")}, 2, "patch_b 'Z' is unknown"),
        ("edges", {"patch_b": list("BBD")}, 1, "'B' is joined to itself"),
        ("sites", {"site": list("abca")}, 3, "site 'a' is a duplicate of row 0"),
        ("sites", {"patch": list("ABCZ")}, 3, "patch 'Z' is unknown"),
        ("sites", {"curve": ["", "jack_pin", "", ""]}, 1, "Did you mean 'jack_pine'?"),
        ("sites", {"cover": ["oak"] + ["other"] * 3, "curve": "jack_pine"}, 0, "list it in habitat.csv"),
        ("yields", {"age": [50, 50]}, 1, "duplicate of row 0"),
        ("yields", {"curve": ["jack_pine", "Jack_Pine"]}, 1, "almost the same as 'jack_pine'"),
    ],
)
def test_one_slip_gives_one_fault(table, columns, row, message):
    (fault,) = faults(**{table: columns})
    assert (fault.source, fault.row) == (table, row)
    assert message in str(fault)


@pytest.mark.parametrize(
    ("table", "header", "meant"),
    [
        ("patches", "anchors", "anchor"),
        ("patches", "is_anchor", "anchor"),
        ("patches", "Locked", "lock"),
        ("patches", "road_entries", "road_entry"),
        ("patches", "road_facto", "road_factor"),
        ("sites", "habitat_area", "habitat_area_ha"),
        ("sites", "intactnes", "intactness"),
        ("sites", "fire rate (%)", "fire_rate"),
        ("sites", "yield_curve", "curve"),
        ("edges", "border_m", "border_km"),
    ],
)
def test_a_near_miss_of_an_optional_column_is_not_ignored(table, header, meant):
    (fault,) = faults(**{table: {header: 0}})
    assert f"'{header}' would be ignored, but looks like '{meant}'" in fault.problem


@pytest.mark.parametrize("header", ["block", "location", "habitat_elk", "road_density", "z", "notes"])
def test_other_columns_are_carried_along(header):
    assert small_range(patches={header: 3}).patches[header].tolist() == [3] * 4


def test_headers_and_flags_are_read_as_people_write_them():
    flags = {"Road Entry": ["VRAI", "faux", "", "Non"], "ANCHOR": ["0.0", "oui", " Yes", "1.00"]}
    patches = small_range(patches=flags).patches
    assert patches["road_entry"].tolist() == [True, False, False, False]
    assert patches["anchor"].tolist() == [False, True, True, True]


def test_columns_that_are_missing_or_repeated_are_named():
    sites = small_tables()["sites"].rename(columns={"age": "Area ha"})
    assert [fault.problem.split(" among")[0] for fault in faults(sites=sites)] == [
        "more than one column is named 'area_ha'",
        "there is no column 'age'",
    ]


def test_having_no_patches_is_one_fault():
    assert [f.problem for f in faults(patches=small_tables()["patches"][:0])] == ["there are no patches"]


def test_many_faults_of_a_kind_share_a_line():
    found = faults(yields={"age": range(100), "volume": -1})
    assert len(found) == MOST_ROWS + 1
    assert f"{100 - MOST_ROWS} more rows" in found[-1].problem


def test_what_is_not_needed_is_not_demanded():
    unharvestable = {"cover": ["treed_bog_fen"] + ["jack_pine"] * 3, "area_ha": [0, 1, 1, 1]}
    assert small_range(sites=unharvestable).sites["curve"][0] == "treed_bog_fen"
    given = small_range(patches={"habitat": [4, 3, 2, 1]}, sites={"cover": "oak", "curve": "jack_pine"})
    assert given.habitat.tolist() == [4, 3, 2, 1]
    twins = {"curve": ["jack_pine", "JACK_PINE"], "age": 50}
    assert small_range(yields=twins).yields["curve"].nunique() == 2


def test_ids_that_pandas_read_as_numbers_match_their_text():
    landscape = small_range(
        patches={"patch": [1, 2, 3, 4]},
        edges=pd.DataFrame({"patch_a": [1.0, 2.0, 3.0], "patch_b": ["2", "1", "4"]}),
        sites={"patch": [4.0, 3.0, 2.0, 1.0]},
    )
    assert landscape.site_patch.tolist() == [3, 2, 1, 0]
    assert landscape.graph.edges.tolist() == [[0, 1], [2, 3]]


def test_settings_must_name_fmus_and_species_that_exist():
    with pytest.raises(InputError, match=r"(?s)fmu.wets.*Did you mean 'west'.*no column 'habitat_elk'"):
        small_range().with_settings(fmu={"wets": {"min_supply": 1}}, species={"elk": {"weight": 1}})
