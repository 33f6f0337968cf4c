"""The table of age floors is checked, stored and imported."""

import pandas as pd
import pytest
from small_range import small_range

import caribou_game as cg


def read_with(folder, text):
    cg.write_landscape(small_range(sites={"Zone": ["07", "07", "north", ""]}), folder, overwrite=True)
    (folder / "age_floors.csv").write_text(text)
    return cg.read_landscape(folder)


def test_a_table_is_spelt_as_the_sites_are_and_survives_writing(tmp_path):
    landscape = read_with(tmp_path / "a", "Min Age;min_share;zone;FMU;from_year\n80;0,4;7;;\n60;0,5;;west;20\n")
    cg.write_landscape(landscape, tmp_path / "b")
    for each in (landscape, cg.read_landscape(tmp_path / "b")):
        assert each.age_floors.to_dict("list") == {
            "min_age": [80, 60],
            "min_share": [0.4, 0.5],
            "from_year": [0, 20],
            "Zone": ["07", ""],
            "fmu": ["", "west"],
        }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("min_age,min_share\n80,0.4\n80,40\n", ["row 3", "min_share"]),
        ("min_age,min_share\n,0.4\n", ["row 2", "min_age"]),
        ("min_age,share_of\n80,0.4\n", ["no column 'min_share'"]),
        ("min_age,min_share,from_year\n80,0.4,2040\n", ["row 2", "from the plan's start"]),
        ("min_age,min_share,cover\n80,0.4,jackpine\n", ["row 2", "jack_pine"]),
        ("min_age,min_share,fmu\n80,0.4,east\n", ["row 2", "no site has the fmu 'east'"]),
        ("min_age,min_share,zones\n80,0.4,north\n", ["'zones' selects sites", "Zone"]),
        ("min_age,min_share,zone,site\n80,0.4,north,a\n", ["row 2", "no site holds"]),
    ],
)
def test_a_bad_row_is_named_with_its_remedy(tmp_path, text, words):
    with pytest.raises(cg.InputError) as caught:
        read_with(tmp_path, text)
    assert all(each in str(caught.value) for each in ["age_floors.csv", *words]), caught.value


def test_a_users_own_file_of_that_name_is_passed_over_with_a_warning(tmp_path):
    landscape = read_with(tmp_path, "district,note\n1,old\n")
    assert landscape.age_floors.empty and any("age_floors.csv" in warning for warning in landscape.warnings)


@pytest.mark.parametrize("keys", [{}, {"site_ha": 5000}], ids=str)
def test_the_import_carries_the_columns_that_the_floors_name(tmp_path, keys):
    pytest.importorskip("geopandas")
    from gis_fixtures import run, squares

    (tmp_path / "floors.csv").write_text("min_age,min_share,zone,cover\n80,0.4,north,black_spruce\n")
    columns = {"ZONE": ["north", "north", "north", "south"], "OTHER": list("abcd")}
    landscape = run(tmp_path, squares(4), columns, age_floors=tmp_path / "floors.csv", **keys).landscape
    hectares = landscape.sites.groupby("zone")["habitat_area_ha"].sum()
    assert hectares["north"] == pytest.approx(3 * hectares["south"], rel=1e-3) and "OTHER" not in landscape.sites
    assert landscape.age_floors.equals(
        pd.DataFrame({"min_age": [80.0], "min_share": 0.4, "from_year": 0.0, "zone": "north", "cover": "black_spruce"})
    )
    (tmp_path / "floors.csv").write_text("min_age,min_share,district\n80,0.4,north\n")
    with pytest.raises(cg.InputError, match="district"):
        run(tmp_path, squares(4), columns, age_floors=tmp_path / "floors.csv", **keys)
