"""Vector files as people send them: zipped, in several parts, with hidden ids and unnamed encodings."""

import io
import zipfile

import pyogrio
import pytest
from gis_fixtures import refusal, run, save, squares, stand_layer, warnings_of
from pytest import approx


def written(path, count=3, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    stand_layer(squares(count), **columns).to_file(path, driver="OpenFileGDB" if path.suffix == ".gdb" else None)
    return path


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("name", "zips"), [("data/2024/a.shp", 1), ("v.gdb", 1), ("a.gpkg", 2), ("x/v.gdb", 2)])
def test_a_layer_is_found_anywhere_in_a_zip(tmp_path, name, zips):
    written(tmp_path / "in" / name, AGE=[100.0] * 3)
    content = zipped(files_in(tmp_path / "in") | {"__MACOSX/._a.shp": b"junk", "readme.txt": b"hello"})
    (tmp_path / "s.zip").write_bytes(content if zips == 1 else zipped({"inner/first.ZIP": content}))
    assert run(tmp_path, stands=tmp_path / "s.zip").summary.total_ha == approx(300)


def test_a_zip_may_hold_a_geodatabases_files_with_no_folder(tmp_path):
    (path := tmp_path / "v.gdb.zip").write_bytes(zipped(files_in(written(tmp_path / "v.gdb", AGE=[100.0] * 3))))
    assert run(tmp_path, stands=path).summary.total_ha == approx(300)


def test_a_dbf_of_other_shapes_is_refused(tmp_path):
    written(tmp_path / "b.shp", 2).with_suffix(".dbf").replace(written(tmp_path / "a.shp").with_suffix(".dbf"))
    assert "3 shapes but its .dbf 2 rows" in refusal(tmp_path, stands=tmp_path / "a.shp")


def test_a_zip_with_several_layers_or_none_says_so(tmp_path):
    written(tmp_path / "in" / "old" / "a.shp", 1), written(tmp_path / "in" / "new" / "a.shp", 2)
    (path := tmp_path / "s.zip").write_bytes(zipped(files_in(tmp_path / "in")))
    assert "several layers" in refusal(tmp_path, stands=path)
    assert run(tmp_path, stands={"path": path, "layer": "new/a.shp/a"}).summary.total_ha == approx(200)
    for content in (zipped({"age.tif": b""}), b"not a zip"):
        path.write_bytes(content)
        assert "Unzip it" in refusal(tmp_path, stands=path)


@pytest.mark.parametrize("name", ["a.shp", "a.gdb", "a.zip"])
def test_a_folder_may_have_any_name(tmp_path, name):
    written(tmp_path / "in" / name.replace("zip", "shp"), AGE=[100.0] * 3)
    (tmp_path / "in" / "a.zip").write_bytes(zipped(files_in(tmp_path / "in")))
    folder = (tmp_path / "in").rename(tmp_path / "Final! 100% & {é} #2")
    assert run(tmp_path, stands=folder / name).summary.total_ha == approx(300)


@pytest.mark.parametrize(("name", "column"), [("a.gdb", "OBJECTID"), ("a.gpkg", "fid")])
def test_feature_ids_are_columns(tmp_path, name, column):
    stands = stand_layer(squares(2), AGE=[90.0, 100.0], **{column: [101, 124]}).astype({column: "int32"})
    pyogrio.write_dataframe(stands, tmp_path / name, driver="OpenFileGDB" if name == "a.gdb" else None)
    assert column not in pyogrio.read_dataframe(tmp_path / name)
    assert run(tmp_path, stands=tmp_path / name, stand=column).landscape.sites["stand"].tolist() == ["101", "124"]


@pytest.mark.parametrize(
    ("encoding", "declared", "warned"),
    [("UTF-8", None, False), ("UTF-8", "1252", False), ("cp1252", None, True), ("cp1252", "1252", False)],
)
def test_a_shapefiles_text_is_read_as_it_was_typed(tmp_path, encoding, declared, warned):
    stand_layer(squares(2), UNITÉ=["Forêt", "Cœur"]).to_file(path := tmp_path / "a.shp", encoding=encoding)
    path.with_suffix(".cpg").write_text(declared) if declared else path.with_suffix(".cpg").unlink()
    imported = run(tmp_path, stands=path, fmu="UNITÉ")
    assert sorted(imported.landscape.fmus) == ["Cœur", "Forêt"]
    assert ("names no encoding" in warnings_of(imported)) == warned


def test_several_files_of_stands_are_one_forest(tmp_path):
    west = save(tmp_path / "west.shp", squares(2), AGE=[60, 70], AU=["jack_pine"] * 2, THLB=[1, 1])
    east = stand_layer(squares(4)[1:], AGE=[80, 90, None]).rename(columns={"AGE": "age"}).to_crs("EPSG:4326")
    east.to_file(tmp_path / "east.geojson")
    imported = run(tmp_path, stands=[west, tmp_path / "east.geojson"], fmu="file")
    assert imported.landscape.patches.groupby("fmu")["area_ha"].sum().to_dict() == approx({"west": 200, "east": 200})
    assert imported.summary.left_out == approx({"overlaps between stands": 100})
    ages = dict(zip(imported.landscape.sites["stand"], imported.landscape.sites["age"], strict=True))
    assert ages == {"1 of west.shp": 60, "2 of west.shp": 70, "2 of east.geojson": 90}
    assert "east.geojson has no column THLB, which is blank on its 300 ha" in warnings_of(imported)
    assert "rows 3 of east.geojson" in warnings_of(imported)
