"""Landscapes on disk: folders, workbooks, settings files and round trips."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_range import small_range

from caribou_game.errors import InputError
from caribou_game.landscape.landscape import Geometry
from caribou_game.landscape.storage.folder import read_landscape, write_landscape

DATA = Path(__file__).parents[1] / "data"
NAMES = ("patches", "edges", "sites", "yields")
SETTINGS = [
    ("Periods", 3),
    ("flow tolerance", "50%"),
    ("min_harvest_age", 40),
    ("min_ending_age", 50),
    ("tolerance", "0,1"),
    ("loss_tolerance", 0.08),
    ("levels", "0,2; 0,35"),
    ("levels", "0.5,0.65"),
    ("levels", 0.8),
    ("at_least", "FAUX"),
]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "tiny-1", tmp_path / "range")


def assert_same(landscape, other=None):
    other = other or read_landscape(DATA / "tiny-1")
    for name in (*NAMES, "habitat_ages"):
        pd.testing.assert_frame_equal(getattr(landscape, name), getattr(other, name), check_exact=True)
    assert landscape.settings == other.settings


def write_workbook(path, names=NAMES, settings=SETTINGS):
    with pd.ExcelWriter(path) as book:
        for name in names:
            table = pd.read_csv(DATA / "tiny-1" / f"{name}.csv")
            table.to_excel(book, sheet_name=name.title(), index=False, startrow=2, startcol=1)
        if settings:
            pd.DataFrame(settings, columns=["Setting", "Value"]).to_excel(book, sheet_name="settings", index=False)
    return path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_a_folder_gives_the_values_in_its_files():
    landscape = read_landscape(DATA / "tiny-1")
    assert (landscape.name, landscape.fmus, landscape.settings.periods) == ("tiny-1", ["west", "east"], 3)
    assert landscape.patches.loc[1, ["area_ha", "road_entry", "road_factor"]].tolist() == [4939.7, True, 1]
    assert landscape.sites.loc[0, ["net_price", "curve"]].tolist() == [25.76, "black_spruce_lowland"]


def test_a_folder_saved_in_quebec_is_the_same(folder):
    for name in NAMES:
        file = folder / f"{name}.csv"
        table = pd.read_csv(file).rename(columns=str.upper)
        file.unlink()
        table.to_csv(folder / f"{name.title()}.CSV", sep=";", decimal=",", index=False, encoding="utf-16")
    assert_same(read_landscape(folder))


def test_a_workbook_or_its_folder_is_the_same(tmp_path):
    path = write_workbook(tmp_path / "Lac Seul.xlsx")
    (tmp_path / "~$Lac Seul.xlsx").write_bytes(b"held open by Excel")
    assert read_landscape(path).name == "Lac Seul"
    assert_same(read_landscape(path))
    assert_same(read_landscape(tmp_path))


def test_a_landscape_and_its_copies_know_the_path_that_it_was_read_from(tmp_path):
    landscape = read_landscape(path := write_workbook(tmp_path / "range.xlsx"))
    copies = landscape.with_settings(periods=2), landscape.replace(sites=landscape.sites.assign(net_price=1))
    assert {land.source for land in (landscape, *copies)} == {str(path)}
    assert small_range().source == landscape.replace(name="other").source == ""


def test_files_beside_a_workbook_complete_it(folder):
    for name in NAMES[:3]:
        (folder / f"{name}.csv").unlink()
    write_workbook(folder / "range.xlsx", NAMES[:2], settings=None)
    write_workbook(folder / "sites.xlsx", ["sites"], settings=None)
    assert_same(read_landscape(folder))


def test_a_table_that_is_there_twice_is_not_chosen_silently(folder, caplog):
    write_workbook(folder / "sites.xlsx", ["sites"], settings=None)
    assert_same(read_landscape(folder))
    assert "sites.csv is read, and not sites.xlsx" in caplog.text
    (folder / "sites.csv").rename(folder / "sites.tsv")
    with pytest.raises(InputError, match=r"more than once \(sites.tsv; sites.xlsx\)"):
        read_landscape(folder)


def test_a_settings_sheet_holds_fmus_and_flags(tmp_path):
    rows = [("fmu.west.min_supply", "1 500"), ("road_access", "oui")]
    settings = read_landscape(write_workbook(tmp_path / "range.xlsx", settings=rows)).settings
    assert (settings.fmu, settings.road_access) == ({"west": {"min_supply": 1500}}, True)


def test_the_faults_of_a_workbook_name_their_sheet(tmp_path):
    rows = [("periods", 3), ("periods", 4), ("tolerance", "low")]
    with pytest.raises(InputError) as caught:
        read_landscape(write_workbook(tmp_path / "range.xlsx", NAMES[:3], rows))
    missing, twice, word = map(str, caught.value.faults)
    assert "there is no sheet 'yields'" in missing
    assert twice.startswith("range.xlsx, sheet settings, row 3: periods is given twice")
    assert "tolerance is 'low'" in word


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_by_notepad_are_read(folder, encoding):
    text = "# Forêt\n" + (folder / "settings.toml").read_text().replace(" =", "\xa0=")
    (folder / "settings.toml").unlink()
    (folder / "settings.toml.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert_same(read_landscape(folder))


def test_all_faults_come_at_once_with_file_and_row(folder):
    edit(folder / "patches.csv", "patch,", "My range\n\npatch,")
    edit(folder / "patches.csv", "4939.7", "-4939.7")
    edit(folder / "sites.csv", "S2,P1", "S2,P100")
    edit(folder / "settings.toml", "0.1\n", "0,1\n")
    (folder / "edges.csv").unlink()
    (folder / "habitat.csv").write_bytes(b"")
    edit(folder / "sites.csv", "black_spruce_lowland", "mélèze")
    with pytest.raises(InputError) as caught:
        read_landscape(folder)
    assert [(fault.source, fault.row) for fault in caught.value.faults] == [
        ("edges.csv", None),
        ("settings.toml", None),
        ("habitat.csv", None),
        ("patches.csv", 5),
        ("sites.csv", 3),
        ("sites.csv", 2),
    ]


def test_a_species_column_is_matched_and_checked_like_any_other(folder):
    patches = pd.read_csv(folder / "patches.csv").assign(**{"Habitat Elk": np.arange(12) / 2})
    (folder / "settings.toml").write_text("[species.elk]\nweight = 1\n")
    patches.to_csv(folder / "patches.csv", sep=";", decimal=",", index=False)
    assert read_landscape(folder).species_habitat("elk")[3] == 1.5
    edit(folder / "patches.csv", ";1,5\n", ";much\n")
    edit(folder / "patches.csv", "patch;", "Title\npatch;")
    with pytest.raises(InputError, match="patches.csv, row 6: habitat_elk is 'much'"):
        read_landscape(folder)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("habitats.csv", "cover", "habitats.csv: it would be ignored"),
        ("landscape.json", '{"format_version": 2}', "later version"),
        ("outlines.json", "{", "outlines.json: the file is damaged"),
        ("settings.toml", "period = 3", "Did you mean 'periods'"),
    ],
)
def test_a_doubtful_side_file_is_refused(folder, name, content, message):
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_landscape(folder)


@pytest.mark.parametrize(("name", "message"), [("absent", "no such folder"), ("sites.csv", "not a folder")])
def test_a_path_that_is_no_landscape_is_refused(folder, name, message):
    with pytest.raises(InputError, match=message):
        read_landscape(folder / name)


@pytest.mark.parametrize(
    "ids",
    [
        ["=1+1", "'=1+1", "-A", "@B"],
        ["007", "NA", "1e5", "1,234"],
        ['="7"', 'a "b"', "Forêt; 森", "#1"],
        ["patch", "Total", "-5", "'x"],
    ],
)
def test_a_written_landscape_loads_back_exactly(tmp_path, ids):
    rng = np.random.default_rng(0)
    ages = pd.DataFrame({"cover": ["jack_pine"], "useable": 1 / 3, "preferred": np.nan, "refuge": 0})
    landscape = small_range(
        {"tolerance": 1e-5, "at_least": True, "fmu": {ids[0]: {"min_supply": 0.1}}},
        ages,
        patches={"patch": ids, "fmu": ids, "=Note": ids, "habitat_elk": rng.random(4), "lock": "open"},
        edges={"patch_a": ids[:3], "patch_b": ids[1:], "border_km": [1.234, 2.0, 3.0]},
        sites={"site": ids, "patch": ids, "net_price": rng.normal(size=4) * [1e-9, 1, 1e9, 1e22]},
    ).replace(synthetic=True, geometry=Geometry({ids[0]: [[[0, 0], [1, 0], [0, 1]]]}, b"layers"))
    write_landscape(landscape, tmp_path / "out")
    loaded = read_landscape(tmp_path / "out")
    assert_same(loaded, landscape)
    assert (loaded.patch_ids, loaded.synthetic, loaded.geometry) == (ids, True, landscape.geometry)


def test_writing_replaces_a_landscape_only_when_asked(folder):
    (folder / "habitat.csv").write_text("cover,useable,preferred,refuge\n")
    with pytest.raises(InputError, match="would replace patches.csv"):
        write_landscape(small_range(), folder)
    write_landscape(small_range(), folder, overwrite=True)
    assert_same(read_landscape(folder), small_range())
    assert (folder / "expected.json").exists()


def test_text_tables_do_not_load_openpyxl():
    code = "import sys, caribou_game.landscape.storage.folder as f; f.read_landscape(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, DATA / "tiny-1"], capture_output=True, check=True)
    assert b"openpyxl" not in done.stdout.split()
