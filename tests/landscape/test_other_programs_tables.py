"""Tables from R, prioritizr and Marxan are read, and nothing in them is skipped or guessed in silence."""

import shutil

import pandas as pd
import pytest
from click.testing import CliRunner
from locations import DATA
from small_range import small_range

from caribou_game.cli.main import main
from caribou_game.errors import InputError
from caribou_game.landscape.review.summary import check_landscape
from caribou_game.landscape.storage.folder import read_landscape, write_landscape


@pytest.fixture
def land(tmp_path):
    return shutil.copytree(DATA / "cases" / "land", tmp_path / "land")


def change(path, edit, **writing):
    edit(pd.read_csv(path)).to_csv(path, index=False, **writing)


def locks(landscape):
    return {patch: lock for patch, lock in zip(landscape.patch_ids, landscape.patches["lock"], strict=True) if lock}


def with_prioritizr_locks(patches):
    return patches.assign(locked_in=patches["patch"] == "P3", locked_out=(patches["patch"] == "P1").astype(int))


def test_prioritizr_s_locks_are_obeyed_and_stored_once(land, tmp_path):
    change(land / "patches.csv", with_prioritizr_locks)
    landscape = read_landscape(land)
    assert (locks(landscape), landscape.warnings) == ({"P3": "protected", "P1": "open"}, [])
    write_landscape(landscape, tmp_path / "copy")
    assert "locked_in" not in (tmp_path / "copy" / "patches.csv").read_text()
    assert locks(read_landscape(tmp_path / "copy")) == locks(landscape)


def test_a_folder_of_version_1_0_keeps_its_meaning_and_says_that_such_locks_are_ignored(land):
    change(land / "patches.csv", lambda patches: with_prioritizr_locks(patches).assign(lock=""))
    (land / "landscape.json").write_text('{"format_version": 1, "synthetic": false}')
    landscape = read_landscape(land)
    assert locks(landscape) == locks(landscape.replace(name="copy")) == {}
    assert "'locked_in' is ignored, but looks like 'lock'. Move its values" in landscape.warnings[0]


@pytest.mark.parametrize(
    "columns", [{"Locked In": [0, 1, 0, 0], "locked_out": [0, 1, 0, 0]}, {"lock": "open", "locked_in": [0, 1, 0, 0]}]
)
def test_a_patch_locked_both_ways_is_refused(columns):
    with pytest.raises(InputError, match="^patches, row 1: patch 'B' is locked as"):
        small_range(patches=columns)


def test_marxan_s_tables_are_read_under_their_own_names(land):
    def units(patches):
        status = patches["patch"].map({"P3": 2, "P1": 3, "P2": 1}).fillna(0).astype(int)
        return patches.rename(columns={"patch": "id", "x": "xloc", "y": "yloc"}).assign(cost=1, status=status)

    def boundary(edges):
        outer = pd.DataFrame({"patch_a": ["P1", "P2"], "patch_b": ["P1", "P2"], "border_km": 6.2})
        return pd.concat([edges, outer]).set_axis(["id1", "id2", "boundary"], axis=1)

    change(land / "edges.csv", lambda edges: edges.assign(border_km=3.1))
    plain = read_landscape(land)
    change(land / "patches.csv", units)
    change(land / "edges.csv", boundary, sep="\t")
    landscape = read_landscape(land)
    assert locks(landscape) == {"P3": "protected", "P1": "open"}
    assert landscape.edges.equals(plain.edges) and len(plain.edges) == 38
    assert landscape.patches["x"].equals(plain.patches["x"])
    status, loops = landscape.warnings
    assert "locks 2 patches (2,000 ha)" in status and "row 40: in 2 rows, a patch is joined to itself" in loops


def test_marxan_s_names_mean_nothing_beside_the_usual_ones():
    landscape = small_range(patches={"id": [9, 8, 7, 6]}, edges={"boundary": 5})
    assert (landscape.patch_ids, landscape.border.tolist()) == (list("ABCD"), [1, 1, 1])


def test_the_pairs_of_a_spatial_join_are_read():
    pairs = pd.DataFrame({"patch_a": list("AABBBCD"), "patch_b": list("ABABCCD")})
    landscape = small_range(edges=pairs)
    assert landscape.graph.edges.tolist() == [[0, 1], [1, 2]] and "in 4 rows" in landscape.warnings[0]


def test_an_edge_with_two_lengths_is_pointed_out():
    edges = pd.DataFrame({"patch_a": list("ABBC"), "patch_b": list("BACB"), "border_km": [1, 1, 2, 3]})
    landscape = small_range(edges=edges)
    assert landscape.border.tolist() == [1, 2] and "row 3: in 1 row, an edge is repeated" in landscape.warnings[0]


def test_r_s_missing_values_are_blanks(land):
    def flags(patches):
        return patches.assign(lock=patches["patch"].map({"P1": "protected"}), anchor=patches["patch"].map({"P24": 1}))

    change(land / "patches.csv", flags, na_rep="NA")
    change(land / "sites.csv", lambda sites: sites.assign(curve=None), na_rep="NA")
    landscape = read_landscape(land)
    assert (locks(landscape), landscape.warnings) == ({"P1": "protected"}, [])
    assert landscape.patches["patch"][landscape.patches["anchor"]].tolist() == ["P24"]
    assert landscape.sites["curve"].equals(landscape.sites["cover"])


def test_a_missing_number_takes_its_default_with_a_warning():
    sites = {"intactness": [0.5, "NA", "", 0.5], "habitat_area_ha": [60, 60, 60, None]}
    landscape = small_range(sites=sites, patches={"habitat": "NA"})
    assert landscape.sites["intactness"].tolist() == [0.5, 1, 1, 0.5]
    assert landscape.sites["habitat_area_ha"].tolist() == [60, 60, 60, 50]
    assert "habitat" not in landscape.patches and "habitat is blank, so the column is ignored" in landscape.warnings[0]
    assert "row 1: in 2 rows (100 ha), intactness is blank and is taken to be 1" in landscape.warnings[2]


def test_a_price_is_needed_only_where_there_is_something_to_cut():
    prices = {"net_price": ["NA", 20, 20, 20]}
    assert small_range(sites=prices | {"area_ha": [0, 1, 1, 1]}).sites["net_price"][0] == 0
    with pytest.raises(InputError, match="row 0: net_price is missing"):
        small_range(sites=prices)


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("patches", {"lock": ["Park", "", "", ""]}, "lock is 'Park'"),
        ("sites", {"net_price": [-3.4e38, 1, 1, 1]}, "like a code for no data"),
        ("sites", {"regen_curv": "jack_pine"}, "would be ignored, but looks like 'regen_curve'"),
        ("patches", {"Harvest period": "1"}, "would be ignored, but looks like 'harvest_periods'"),
    ],
)
def test_what_cannot_be_meant_is_refused(table, columns, message):
    with pytest.raises(InputError, match=message):
        small_range(**{table: columns})


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("patches", {"is_locked_in": 0}, "looks like 'lock'"),
        ("patches", {"status": 2}, "looks like 'lock'"),
        ("patches", {"lock": "", "locked": 1}, "Move its values to 'lock'"),
        ("patches", {"entry_point": 0}, "looks like 'road_entry'"),
        ("patches", {"caribou_habitat": 1}, "looks like 'habitat'"),
        ("patches", {"fmu": "NA"}, "in 4 rows (400 ha), fmu looks like a missing value"),
        ("patches", {"fire_rate": 0.01}, "it must be in sites"),
        ("sites", {"harvest_periods": "1"}, "it must be in patches"),
        ("sites", {"hab_area": 1}, "looks like 'habitat_area_ha'"),
        ("sites", {"future_curve": "a"}, "looks like 'regen_curve'"),
        ("sites", {"orign": "cut"}, "looks like 'origin'"),
        ("sites", {"POINT_X": 1}, "looks like 'x'"),
        ("edges", {"shared_length": 1}, "looks like 'border_km'"),
    ],
)
def test_what_may_have_been_meant_to_count_is_pointed_out(table, columns, message):
    (warning,) = check_landscape(small_range(**{table: columns})).warnings
    assert message in warning


def test_unrelated_columns_raise_no_doubt():
    names = ["block", "hemlock_pct", "road_density", "habitat_elk", "notes", "name"]
    assert small_range(patches=dict.fromkeys(names, 1), sites={"stand": 1, "site_index": 14}).warnings == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sites": {"age": [100, 255, 255, 100]}}, "The age 255 is likely a code for no data"),
        ({"sites": {"age": [100, 999, 100, 100]}}, "It is given to 50 ha: sites b."),
        ({"sites": {"age": [250, 255, 260, 100]}}, "older than their curves"),
        ({"sites": {"net_price": 2e-5, "regen_cost": 5e-4}}, "If money is in thousands or millions"),
        ({"sites": {"net_price": 2e13, "regen_cost": 5e14}}, "net_price reaches"),
        ({"edges": {"border_km": 1000}}, "If it is in metres"),
    ],
)
def test_check_knows_codes_and_units(changes, message):
    (warning,) = check_landscape(small_range(**changes)).warnings
    assert message in warning


@pytest.mark.parametrize("command", [["check"], ["solve", "--problem", "1", "--target", "0.5", "--jobs", "1"]])
def test_a_reader_s_warning_reaches_the_user_once(land, command):
    change(land / "patches.csv", lambda patches: patches.assign(protected=1))
    outcome = CliRunner().invoke(main, [*command, str(land)])
    assert outcome.exit_code == 0 and "No warnings" not in outcome.stdout
    assert outcome.stderr.count("Warning: patches.csv: the column 'protected' is ignored") == 1
