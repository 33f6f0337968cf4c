"""Stands: their files, projections, shapes and attributes."""

import numpy as np
import pandas as pd
import pytest
import shapely
from gis_fixtures import CRS, layer, raster, refusal, run, save, squares, stand_layer
from pytest import approx

NO_DATA = -3.4e38


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("a.shp", CRS),
        ("a.gpkg", "EPSG:3857"),
        ("a.geojson", "EPSG:4326"),
        ("a.gdb", "EPSG:3161"),
        ("feet.gpkg", "+proj=utm +zone=16 +datum=WGS84 +units=ft"),
    ],
)
def test_every_format_and_projection_gives_true_hectares(tmp_path, name, crs):
    stands = stand_layer(squares(3, 2), AGE=[100.0] * 6).to_crs(crs)
    stands.to_file(tmp_path / name, driver="OpenFileGDB" if name.endswith("gdb") else None)
    assert run(tmp_path, stands=tmp_path / name).summary.harvestable_ha == approx(600, rel=0.005)


def test_a_missing_or_wrong_crs_is_refused_and_can_be_overridden(tmp_path):
    stand_layer(squares(2)).to_file(path := tmp_path / "a.shp")
    path.with_suffix(".prj").unlink()
    assert "no coordinate system" in refusal(tmp_path, stands=path)
    assert "not a known CRS" in refusal(tmp_path, stands=path, crs="EPSG:0")
    assert "look like metres" in refusal(tmp_path, stands=path, crs="EPSG:4326")
    assert "far outside the region" in str(run(tmp_path, stands=path, crs="EPSG:3178").summary)
    assert run(tmp_path, stands=path, crs=CRS).summary.total_ha == approx(200)


def test_a_file_with_several_layers_needs_a_choice(tmp_path):
    path = tmp_path / "all.gpkg"
    layer([shapely.LineString([(0, 0), (1, 1)])]).to_file(path, layer="roads")
    stand_layer(squares(2)).to_file(path, layer="old")
    assert run(tmp_path, stands=path).summary.total_ha == approx(200)
    stand_layer(squares(3)).to_file(path, layer="new")
    assert "several layers (old, new)" in refusal(tmp_path, stands=path)
    assert run(tmp_path, stands={"path": path, "layer": "new"}).summary.total_ha == approx(300)


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.tif", "a.csv"])
def test_a_file_that_is_not_gis_data_is_named(tmp_path, name):
    (tmp_path / name).write_text("a,b\n1,2\n")
    assert refusal(tmp_path, stands=tmp_path / name).startswith(name)


def test_bad_shapes_are_repaired_and_every_hectare_is_accounted_for(tmp_path):
    shapes = [
        shapely.box(0, 0, 1, 1),
        shapely.box(0.75, 0, 2, 1),  # 25 ha lie under the first
        shapely.box(0, 0, 1, 1),  # a duplicate
        shapely.Polygon([(2, 0), (3, 1), (3, 0), (2, 1)]),  # a bow tie of 50 ha
        shapely.MultiPolygon([shapely.box(0, 1, 1, 2), shapely.box(2, 1, 3, 2)]),
        None,
        shapely.LineString([(0, 0), (1, 1)]),
        shapely.box(1, 1, 1.0005, 2),
    ]
    summary = run(tmp_path, shapes).summary
    assert summary.read_ha == approx(575.05)
    assert summary.left_out == approx({"overlaps between stands": 125})
    assert summary.total_ha == approx(450.05)
    for words in ("1 invalid shape (rows 4)", "rows 6, 7", "Multipart", "Slivers"):
        assert words in str(summary)


def test_ages_come_from_origins_then_classes_then_a_constant(tmp_path):
    columns = {"ORIGIN": ["1950-06-01", "0", None, None], "CLASS": ["30", "vin", "12030", None]}
    rules = [{"column": "origin", "year": 2020}, {"column": "CLASS", "map": {"VIN": 140, "120*": 120}}, 101]
    imported = run(tmp_path, squares(4), columns, age=rules)
    assert imported.landscape.sites["age"].tolist() == [70, 140, 120, 101]
    assert "101 on 100 ha" in str(imported.summary)


def test_mappings_take_ranges_conditions_and_look_up_tables(tmp_path):
    (lookup := tmp_path / "covers.csv").write_text("code,cover\nEN,black_spruce\nPG,Jack Pine\n")
    columns = {"SP": ["EN", "pg", "EN"], "SI": [9.9, 10, 10]}
    curve = [
        {"where": {"SP": "P*"}, "value": "jack_pine"},
        {"column": "SI", "map": {"..10": "jack_pine", "10..": "black_spruce"}},
    ]
    sites = run(tmp_path, squares(3), columns, curve=curve, cover={"column": "SP", "lookup": lookup}).landscape.sites
    assert sites["curve"].tolist() == ["jack_pine", "jack_pine", "black_spruce"]
    assert sites["cover"].tolist() == ["black_spruce", "jack_pine", "black_spruce"]


def test_all_faults_are_raised_together_with_their_rows(tmp_path):
    columns = {
        "AGE": ["80", "VIN", "1950"],
        "AU": ["jack_pine", "oak", "jack_pine"],
        "THLB": ["1", "1", "maybe"],
    }
    far = save(tmp_path / "far.gpkg", [shapely.box(90, 0, 91, 1)])
    cover = {"column": "AU", "map": {"jack_pine": "other"}}
    message = refusal(tmp_path, squares(3), columns, fmu="UNIT", range=far, cover=cover)
    for words in (
        "row 2: age is 'VIN'",
        "row 3: age is '1950'",
        "row 3: harvestable is 'maybe'",
        "row 2: curve 'oak' is not in curves.csv",
        "row 2: cover has no mapping for 'oak'",
        "no column 'UNIT'",
        "far.gpkg: it does not overlap the stands",
    ):
        assert words in message


def test_blanks_and_flags_decide_what_is_forest_and_harvestable(tmp_path):
    columns = {
        "AGE": [90, 90, 90, 90, 90, None],
        "AU": ["jack_pine"] * 4 + [None, None],
        "thlb": ["Yes", "0,25", "N", None, "1", "1"],
    }
    summary = run(tmp_path, squares(6), columns).summary
    assert (summary.harvestable_ha, summary.unharvestable_ha, summary.non_forest_ha) == approx((125, 375, 100))
    assert "With no age, 1 stand (100 ha; rows 6)" in str(summary)
    assert "With no yield curve, 1 stand (100 ha; rows 5)" in str(summary)


def test_unknown_covers_are_never_silent(tmp_path):
    unknown = run(tmp_path, squares(2), {"SP": ["fir", "cedar"]}, cover="SP")
    assert "stand-in" in str(unknown.summary.warnings)
    assert unknown.landscape.habitat.max() == 1

    mixed = run(tmp_path, squares(2), {"SP": ["Black spruce", "aspen"]}, cover="SP")
    assert "(aspen) are never habitat" in str(mixed.summary.warnings)
    assert mixed.landscape.habitat_ages.set_index("cover").loc["aspen"].isna().all()

    (own := tmp_path / "ages.csv").write_text("cover,useable,preferred,refuge\nfir,40,,\n")
    assert "cover 'cedar' is not in" in refusal(tmp_path, squares(2), {"SP": ["fir", "cedar"]}, cover="SP", habitat=own)
    ages = run(tmp_path, squares(1), {"SP": ["FIR"]}, cover="SP", habitat=own).landscape.habitat_ages
    assert ages[["cover", "useable"]].to_numpy().tolist() == [["fir", 40]]


@pytest.mark.parametrize(("no_fmu", "east", "dropped"), [(None, 125, 50), ("nearest", 175, 0)])
def test_boundaries_cut_the_stands(tmp_path, no_fmu, east, dropped):
    units = layer([shapely.box(-1, -1, 1.25, 2), shapely.box(1.25, -1, 2.5, 2)], NAME=["west", "east"])
    units.to_crs("EPSG:4326").to_file(tmp_path / "units.geojson")
    fmus = {"path": tmp_path / "units.geojson", "column": "NAME"}
    boundary = save(tmp_path / "range.shp", [shapely.box(0.5, -1, 9, 9)], id=[1])
    imported = run(tmp_path, squares(3), fmus=fmus, range=boundary, no_fmu=no_fmu)
    areas = imported.landscape.patches.groupby("fmu")["area_ha"].sum()
    assert areas.to_dict() == approx({"west": 75, "east": east}, abs=0.05)
    assert imported.summary.left_out["outside the range"] == approx(50)
    assert imported.summary.left_out.get("in no FMU", 0) == approx(dropped, abs=0.05)


def test_rasters_with_look_ups_noise_and_other_grids(tmp_path):
    (lookup := tmp_path / "rat.csv").write_text("OID,Name,Value,Count\n2,jack_pine,1,4\n1,black_spruce,2,4\n")
    rasters = {
        "AGE": raster(tmp_path / "age.tif", [[80, 80, 60, NO_DATA], [80, 40, 60, np.nan]], nodata=None),
        "AU": {"path": raster(tmp_path / "au.tif", [[1, 2]], km=2), "lookup": lookup},
        "thlb": raster(tmp_path / "thlb.tif", [[1, 1, 1, 1], [1, 4.7e-13, 1, 1]], crs="EPSG:3161"),
    }
    imported = run(tmp_path, rasters=rasters)
    sites = imported.landscape.sites.sort_values("age")
    expected = [[40, "jack_pine", 0, 100], [60, "black_spruce", 200, 200], [80, "jack_pine", 300, 300]]
    assert sites[["age", "cover", "area_ha", "habitat_area_ha"]].to_numpy().tolist() == expected
    assert "thlb.tif claims" in str(imported.summary.warnings)

    rasters["AU"] = raster(tmp_path / "away.tif", [[1]], west=50)
    assert "away.tif: it does not overlap" in refusal(tmp_path, rasters=rasters)


def test_merged_sites_keep_areas_and_mean_age(tmp_path):
    rng = np.random.default_rng(0)
    shapes = list(shapely.transform(squares(15, 15), lambda km: km / 3))
    columns = pd.DataFrame({"AGE": rng.integers(10, 150, 225), "thlb": rng.integers(0, 2, 225)})
    sites = run(tmp_path, shapes, columns.to_dict("list"), site_ha=125, patch_ha=900).landscape.sites
    assert len(sites) < 70
    assert sites["habitat_area_ha"].max() == approx(125)
    assert sites["habitat_area_ha"].sum() == approx(2500)
    assert sites["area_ha"].sum() == approx(columns["thlb"].sum() * 100 / 9)
    mean_age = np.average(columns["AGE"], weights=columns["thlb"])
    assert np.average(sites["age"], weights=sites["area_ha"]) == approx(mean_age, abs=0.01)


def test_years_of_origin_given_as_ages_make_one_fault(tmp_path):
    message = refusal(tmp_path, squares(30), {"AGE": list(range(1950, 1980))})
    assert "\n" not in message and "30 stands" in message and "--year" in message
