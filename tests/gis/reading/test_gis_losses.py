"""Nothing drops out of a layer in silence, whether through a filter or a download that was cut short."""

import json
import zipfile

import pytest
from gis_fixtures import layer, refusal, run, save, squares, warnings_of
from shapely import LineString, Point, box

from caribou_game.gis.plan_files import read_layer
from caribou_game.gis.summary import Log


@pytest.fixture
def footprint(tmp_path):
    shapes = [Point(0.5, 0.5), LineString([(0, 0), (3, 0)]), box(2, 0, 3, 1)]
    return save(tmp_path / "works.gpkg", shapes, KIND=["WELL", "SEISMIC-LINE", "MINE"], YEAR=[1990, 2000, 2020])


def test_a_value_that_matches_nothing_is_named_and_disclosed(tmp_path, footprint):
    imported = run(tmp_path, squares(3), disturbances={"path": footprint, "where": {"KIND": ["SEISMIC_LINE", "MINE"]}})
    assert "kept 1 shape (100 ha) and left out 2 shapes (3 km)" in str(imported.summary)
    assert "Did you mean 'SEISMIC-LINE'?" in warnings_of(imported)
    assert any("'SEISMIC_LINE'" in text and "too high" in text for text in imported.landscape.assumptions)
    assert "'WELL'?" in refusal(tmp_path, squares(3), disturbances={"path": footprint, "where": {"KIND": "WELLS"}})


@pytest.mark.parametrize(
    ("ranges", "warned"),
    [(["1985..2020"], True), (["..2010"], True), (["1985..2021"], False), (["..2020", "2020.."], False)],
)
def test_a_range_that_leaves_out_the_largest_value(tmp_path, footprint, ranges, warned):
    imported = run(tmp_path, squares(3), disturbances=[{"path": footprint, "where": {"YEAR": one}} for one in ranges])
    assert ("largest value of YEAR, 2020" in " ".join(imported.landscape.assumptions)) == warned


def test_the_filters_of_stands_and_of_rules_are_checked_too(tmp_path):
    imported = run(
        tmp_path,
        squares(3),
        {"SP": ["Sb", "Pj", "Sb"], "ZONE": [1, 2, 3]},
        stands={"path": tmp_path / "stands.gpkg", "where": {"SP": ["Sb", "Pj", "Sw"]}},
        fire_rate=[{"where": {"SP": ["Sb", "Pjj"]}, "value": 0.01}, 0],
        price={"column": "ZONE", "map": {"1..3": 60, "*": 50}},
    )
    for words in ("'Sw' in 'where'", "Did you mean 'Pj'?", "largest value of ZONE, 3"):
        assert words in warnings_of(imported)
    assert "on 200 ha, leaving out 100 ha" in str(imported.summary)


def test_lines_are_summarised_in_kilometres(tmp_path):
    lines = save(tmp_path / "lines.gpkg", [LineString([(0, 0), (3, 0)])])
    imported = run(tmp_path, squares(3), disturbances={"path": lines, "until_year": 30})
    assert "30 on 1 shape (3 km)" in str(imported.summary)


def warnings_on(path):
    log = Log()
    assert len(read_layer(path, None, log)) == 1
    return " ".join(log.warnings)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    ("remarks", "is_short"),
    [
        ({"exceededTransferLimit": True}, True),
        ({"properties": {"exceededTransferLimit": True}}, True),
        ({"numberMatched": 5, "numberReturned": 1}, True),
        ({"totalFeatures": 5}, True),
        ({"numberMatched": "unknown", "links": [{"rel": "next", "href": "page2"}]}, True),
        ({"numberMatched": 1, "links": [{"rel": "next", "href": "page2"}]}, False),
        ({"exceededTransferLimit": False, "totalFeatures": "unknown"}, False),
        ({}, False),
    ],
)
def test_a_geojson_that_was_cut_short(tmp_path, remarks, is_short, zipped):
    path = tmp_path / "cuts.geojson"
    path.write_text(json.dumps(json.loads(layer(squares(1), totalFeatures=[9]).to_json()) | remarks))
    if zipped:
        for name in ("inner.zip", "outer.zip"):
            with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.write(path, f"data/{path.name}")
            path = tmp_path / name
    assert ("cut short" in warnings_on(path)) == is_short


def test_a_mistyped_geojson_feature_is_not_lost_in_silence(tmp_path):
    path = tmp_path / "cuts.geojson"
    path.write_text(layer(squares(2)).to_json().replace('"Feature"', '"feature"', 1))
    assert "only 1 of its 2 features" in warnings_on(path)


def test_esri_json_that_was_cut_short_is_disclosed(tmp_path):
    ring = list(layer(squares(1)).geometry[0].exterior.coords)[::-1]
    document = {
        "geometryType": "esriGeometryPolygon",
        "spatialReference": {"wkid": 32616},
        "fields": [{"name": "N", "type": "esriFieldTypeInteger"}],
        "features": [{"attributes": {"N": 1}, "geometry": {"rings": [ring]}}],
        "exceededTransferLimit": True,
    }
    with zipfile.ZipFile(tmp_path / "cuts.zip", "w") as archive:
        archive.writestr("cuts.json", json.dumps(document))
    assert "cut short" in " ".join(run(tmp_path, squares(2), disturbances=tmp_path / "cuts.zip").landscape.assumptions)


@pytest.mark.parametrize("matched", [1, 7])
def test_gml_that_was_cut_short(tmp_path, matched):
    path = save(tmp_path / "cuts.gml", squares(1))
    root = "<ogr:FeatureCollection"
    path.write_text(path.read_text().replace(root, f'{root} numberMatched="{matched}" numberReturned="1"'))
    assert ("1 of 7 features" in warnings_on(path)) == (matched == 7)
