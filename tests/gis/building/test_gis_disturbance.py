"""What an import keeps for the undisturbed share."""

import numpy as np
from gis_fixtures import CORNER, layer, raster, run, save, squares, stand_layer, warnings_of
from pytest import approx
from shapely import LineString, Point, box

from caribou_game.gis.geopackage import layers_in_metres, read_layers, write_layers


def kept(imported):
    return layers_in_metres(imported.landscape.geometry.geopackage)


def test_mapped_disturbance_is_kept_unbuffered_with_its_kinds_and_ages(tmp_path):
    lines = [LineString([(x, -3), (x, 3)]) for x in (0.5, 5.4, 9)]
    roads = save(tmp_path / "roads.gpkg", lines, KIND=["paved", "winter", "winter"])
    cuts = save(tmp_path / "cuts.gpkg", [box(1.5, 0, 2, 1), box(3.5, 0, 4, 1), box(4, 0, 5, 1)], YEAR=[2010, 1960, 0])
    imported = run(
        tmp_path,
        squares(4),
        range=save(tmp_path / "range.gpkg", [box(0, 0, 5, 1)]),
        roads=roads,
        permanent_roads=[{"path": roads, "where": {"KIND": "paved"}}, {"path": cuts, "buffer_m": 0}],
        disturbances=[
            {"path": cuts, "age": {"column": "YEAR", "year": 2020}, "buffer_m": 0},
            save(tmp_path / "mines.gpkg", [Point(0, 0)]),
        ],
        fires={"path": raster(tmp_path / "burns.tif", [[0, 0, 1990, 0, 0]]), "age": {"column": "value", "year": 2020}},
        disturbance_buffer_m=250,
    )
    layers = kept(imported)
    mapped = layers["footprint"].assign(km=lambda rows: rows.length / 1000).fillna({"age": -1})
    assert mapped[["kind", "age", "buffer_m", "km"]].to_numpy().tolist() == [
        ["permanent", -1, 500, 6],
        ["permanent", -1, 500, 6],
        ["cut", 10, 0, 3],
        ["cut", 60, 0, 3],
        ["cut", 0, 0, 4],
        ["permanent", -1, 500, 0],
        ["fire", 30, 0, 4],
    ]
    assert layers["range"].area.sum() == approx(5e6)
    assert "cuts.gpkg: with no age, 1 shape (100 ha) count as new" in warnings_of(imported)
    # The cut of 1960 has recovered, and a fire is no human disturbance.
    assert imported.landscape.sites["intactness"].tolist()[1:] == [0.5, 1, 1]


def test_positions_and_shapes_share_one_crs_in_metres(tmp_path):
    stand_layer(squares(2, 2)[:3]).to_crs("EPSG:4326").to_file(tmp_path / "a.gpkg")
    imported = run(tmp_path, stands=tmp_path / "a.gpkg")
    layers = kept(imported)
    assert list(layers) == ["patches", "sites", "range"]
    assert layers["range"].area.sum() == approx(3e6, rel=0.002)
    assert imported.landscape.site_positions == approx(layers["sites"].centroid.get_coordinates().to_numpy(), abs=0.51)

    older = write_layers(read_layers(imported.landscape.geometry.geopackage, ["patches", "sites"]))
    assert layers_in_metres(older)["sites"].area.tolist() == approx([1e6] * 3, rel=0.002)


def test_a_range_far_larger_than_the_stands_is_a_warning(tmp_path):
    layer([box(0, 0, 4, 1)]).to_file(tmp_path / "range.gpkg")
    imported = run(tmp_path, squares(1), range=tmp_path / "range.gpkg")
    assert "300 ha of range.gpkg lie in no stand" in warnings_of(imported)
    assert np.array_equal(imported.landscape.site_positions, [CORNER + 500])
