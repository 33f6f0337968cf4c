"""Stand values that might be misread, and the timber rules that a recipe sets."""

import math

import pytest
from gis_fixtures import refusal, run, save, squares, warnings_of
from shapely import box


@pytest.mark.parametrize(
    ("given", "rule", "ages", "words"),
    [
        (
            [60, 999, 120],
            "AGE",
            [60, 120],
            "999 in AGE is likely a code for no data, and is read as a blank on 1 stand",
        ),
        ([60, -1, 255], ["AGE", 100], [60, 100, 100], "255 in AGE is likely a code"),
        ([1950, 999, 9999], {"column": "AGE", "year": 2020}, [70], "9999 in AGE is likely a code"),
        ([60, 240, 255], "AGE", [60, 240, 255], "age ends at 255, on 1 stand (100 ha"),
        ([60, 255, 300], "AGE", [60, 255, 300], ""),
        ([6, 9, 12], "AGE", [6, 9, 12], "If the ages count periods"),
    ],
)
def test_ages_that_may_be_codes(tmp_path, given, rule, ages, words):
    imported = run(tmp_path, squares(3), {"AGE": given}, age=rule)
    assert imported.landscape.sites["age"].tolist() == ages
    assert words in warnings_of(imported) and bool(words) == bool(warnings_of(imported))


def test_words_for_a_blank_are_blanks_among_numbers_and_doubted_among_names(tmp_path):
    columns = {"AGE": ["NA", "60", "70"], "thlb": ["1", "<Null>", "1"], "fmu": ["a", "a", "NA"]}
    imported = run(tmp_path, squares(3), columns, age=["AGE", 50])
    assert sorted(imported.landscape.sites[["age", "area_ha"]].to_numpy().tolist()) == [[50, 100], [60, 0], [70, 100]]
    assert "'NA' may mean a blank, but is read as the name of an FMU: 1 stand (100 ha" in warnings_of(imported)


def test_a_code_that_falls_in_a_range_is_pointed_out(tmp_path):
    curve = {"column": "SI", "map": {"..10": "jack_pine", "10..": "black_spruce"}}
    said = warnings_of(run(tmp_path, squares(2), {"SI": [12, -9999]}, curve=curve))
    assert "-9999 in SI is likely a code for no data, yet is mapped as a number in the range ..10" in said


def test_columns_that_nearly_have_a_usual_name_are_not_passed_over(tmp_path):
    columns = {name: [1] for name in ("FMU_ID", "THLB_FACT", "CoverType", "PRICE", "Regen_Cst", "DISCOVERY")}
    said = warnings_of(run(tmp_path, squares(1), columns))
    assert [name for name in columns if f"{name} is not read" not in said] == ["DISCOVERY"]
    assert 'on all 100 ha. To use it, set fmu = "FMU_ID"' in said
    keys = {"fmu": "FMU_ID", "harvestable": True, "cover": "AU", "price": 55, "regen_cost": 900}
    assert warnings_of(run(tmp_path, squares(1), columns, **keys)) == ""


def test_a_shapefile_may_cut_harvestable_short(tmp_path):
    assert run(tmp_path, squares(2), {"HARVESTABL": [1, 0]}).summary.harvestable_ha == 100


def test_a_recipe_sets_regrowth_operability_origins_and_periods(tmp_path):
    (limits := tmp_path / "limits.csv").write_text("curve,min_age,max_age\nJack Pine,40,\nblack_spruce,80,160\n")
    columns = {"NEXT": ["JACK_PINE", None, None, None], "CAUSE": ["CUT", "fire", None, "unknown"]}
    columns["OPEN"] = ["1-2;9", "1;2;9", "3", None]
    own = save(tmp_path / "own.gpkg", [box(0, 0, 2.5, 1), box(2.5, 0, 4, 1)])
    keys = {"regen_curve": "NEXT", "origin": "CAUSE", "harvest_periods": "OPEN", "operability": limits, "patches": own}
    imported = run(tmp_path, squares(4), columns, **keys)
    landscape = imported.landscape
    assert landscape.regen_curves.tolist() == ["jack_pine", *["black_spruce"] * 4]
    assert landscape.origins.tolist() == ["cut", "fire", "", "", ""]
    assert landscape.operability.to_numpy().tolist() == [["jack_pine", 40, math.inf], ["black_spruce", 80, 160]]
    assert [list(row.nonzero()[0] + 1) for row in landscape.open_periods] == [[1, 2, 9], list(range(1, 11))]
    assert "That overrules 100 ha in P1, P2" in warnings_of(imported)

    merged = run(tmp_path, squares(1), {"NEXT": ["jack_pine"], "CAUSE": ["cut"], "OPEN": ["2"]}, **keys, site_ha=60)
    assert (set(merged.landscape.regen_curves), set(merged.landscape.origins)) == ({"jack_pine"}, {"cut"})


def test_wrong_timber_rules_are_named_together(tmp_path):
    (limits := tmp_path / "limits.csv").write_text("curve,min_age\njack_pin,40\n")
    keys = {"regen_curve": "NEXT", "origin": "NEXT", "harvest_periods": "NEXT", "operability": limits}
    message = refusal(tmp_path, squares(1), {"NEXT": ["oak"]}, **keys)
    for words in (
        "regen_curve 'oak' is not in",
        "origin is 'oak'",
        "harvest_periods is 'oak'",
        "row 2: curve 'jack_pin'",
    ):
        assert words in message
