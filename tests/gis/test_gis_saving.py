"""Nothing that is written is lost or mixed: an import's folder, and a plan's GeoPackage."""

import itertools
import os
import tempfile
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from gis_fixtures import refusal, run, save, squares, unpacked
from pyogrio.errors import FeatureError

import caribou_game as cg
from caribou_game.errors import CaribouError, InputError
from caribou_game.gis.export import result_geopackage

PATCHES = pd.DataFrame({"patch": ["P1", "P2"], "protected": [True, False], "volume": [0.0, 9.0]})
SCHEDULE = pd.DataFrame({"site": ["S2"], "period": [1], "year": [0.0], "volume": [9.0], "revenue": [3.0]})


@pytest.fixture(scope="module")
def imports(tmp_path_factory):
    """Two imports in which every file differs. Only the first has a habitat table."""
    folder = tmp_path_factory.mktemp("imports")
    old = run(folder, squares(3), {"SP": ["fir"] * 3}, cover="SP", settings={"periods": 3})
    return old, run(folder, squares(2), patches=save(folder / "own.gpkg", squares(2)), settings={"tolerance": 0.1})


@pytest.fixture(scope="module")
def shapes(imports):
    return imports[1].landscape.geometry.geopackage


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*") if path.is_file()}


@pytest.mark.parametrize("first", [False, True])
def test_a_failure_at_any_write_or_rename_leaves_one_whole_import(tmp_path, imports, first):
    old, new = imports
    new.save(tmp_path / "expected")
    for failing in itertools.count():
        folder, steps = tmp_path / str(failing), itertools.count()
        if not first:
            old.save(folder)
        before = contents(folder)

        def flaky(action, steps=steps, failing=failing):
            def attempt(*arguments):
                if next(steps) == failing:
                    raise OSError(28, "No space left on device")
                return action(*arguments)

            return attempt

        with pytest.MonkeyPatch.context() as patch:
            for owner, name in ((os, "replace"), (os, "rename"), (Path, "write_bytes")):
                patch.setattr(owner, name, flaky(getattr(owner, name)))
            try:
                new.save(folder, overwrite=not first)
            except InputError:
                assert contents(folder) == before
                new.save(folder, overwrite=not first)
        assert contents(folder) == contents(tmp_path / "expected")
        if next(steps) <= failing:
            break
    assert failing >= 2 * len(contents(folder))


def test_shapes_that_are_held_open_keep_the_old_import(tmp_path, imports, monkeypatch):
    imports[0].save(tmp_path)
    before, replace = contents(tmp_path), os.replace

    def as_on_windows(source, target):
        if tmp_path / "geometry.gpkg" in (Path(source), Path(target)):
            raise PermissionError(13, "The file is being used by another process", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(InputError, match="Close"):
        imports[1].save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_no_name_of_a_column_breaks_the_export(tmp_path, shapes):
    names = ["FID", "fid", "Geom", "geometry", "Protected", "Volume", "Name", "NAME", "X", "PATCH", "", 'a"b\0', 7]
    own = pd.DataFrame([range(len(names))] * 2, columns=names).assign(mixed=[1, "a"])
    plan = unpacked(tmp_path, result_geopackage(shapes, pd.concat([own, PATCHES], axis=1), SCHEDULE), "patches")
    assert plan[PATCHES.columns].equals(PATCHES)
    kept = ["FID_2", "fid_1", "Geom_1", "geometry_1", "Protected_1", "Volume_1", "Name", "NAME_1", "X_1", "PATCH_1"]
    assert plan.loc[0, [*kept, "_1", 'a"b', "7"]].tolist() == list(range(len(names)))


def test_a_solve_keeps_its_plan_and_a_column_named_fid(tmp_path, imports):
    landscape = imports[1].landscape
    result = cg.solve(landscape.replace(patches=landscape.patches.assign(FID=[5, 6])), problem=1, target=0.5, jobs=1)
    assert unpacked(tmp_path, result.geometry.geopackage, "patches")["FID_1"].astype(int).tolist() == [5, 6]


def test_the_parts_of_a_split_site_are_summed(tmp_path, shapes):
    rows = [(1, 0.0, 0.5, 1), (9, 80.0, 0.5, 1), (1, 0.0, 0.2, 2), (3, 20.0, 0.1, 3)]
    schedule = pd.DataFrame(rows, columns=["period", "year", "share", "part"]).assign(site="S2", volume=2, revenue=1)
    sites = unpacked(tmp_path, result_geopackage(shapes, PATCHES, schedule), "sites")
    columns = ["cuts", "cut_periods", "cut_shares", "share", "parts", "volume"]
    assert sites[columns].to_numpy().tolist() == [[0, "", "", 0, 0, 0], [3, "1, 3, 9", "0.7, 0.1, 0.5", 0.8, 3, 8]]


@pytest.mark.parametrize(
    ("patches", "schedule", "words"),
    [
        (PATCHES.assign(patch=["P1", "P9"]), SCHEDULE, "no shapes for the patches P9"),
        (PATCHES, SCHEDULE.assign(site="S9"), "no shapes for the sites S9"),
        (PATCHES, SCHEDULE.drop(columns="year"), "cannot be joined"),
    ],
)
def test_tables_that_do_not_fit_the_shapes_are_an_error_of_the_library(shapes, patches, schedule, words):
    with pytest.raises(CaribouError, match=words):
        result_geopackage(shapes, patches, schedule)


def test_a_geopackage_that_gdal_cut_short_in_silence_is_refused(shapes, monkeypatch):
    write = pyogrio.write_dataframe
    monkeypatch.setattr(pyogrio, "write_dataframe", lambda rows, *place, **keys: write(rows[:1], *place, **keys))
    with pytest.raises(InputError, match="incomplete"):
        result_geopackage(shapes, PATCHES, SCHEDULE)


def test_no_room_for_the_temporary_file_is_a_message_and_the_plan_is_kept(tmp_path, imports, monkeypatch):
    def full(*_, **__):
        raise FeatureError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
        assert "Make room on that disk" in refusal(tmp_path, squares(1))
    monkeypatch.setattr(pyogrio, "write_dataframe", full)
    result = cg.solve(imports[1].landscape, problem=1, target=0.5, jobs=1)
    assert result.patches["protected"].sum() == 1 and "disk is full" in str(result.warnings)
