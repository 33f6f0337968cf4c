"""Rasters: their attribute tables, untagged codes, extents and size."""

import tracemalloc

import pandas as pd
import pyogrio
import pytest
import rasterio
from gis_fixtures import CORNER, CRS, raster, refusal, run, save, squares, warnings_of
from pytest import approx
from rasterio.windows import Window
from shapely import box

from caribou_game.gis.reading import grids

TABLE = pd.DataFrame({"Value": [1, 2], "Count": [1, 3], "SP": ["jack_pine", "black_spruce"]})
CATEGORIES = "<CategoryNames><Category/><Category>jack_pine</Category><Category>black_spruce</Category></CategoryNames>"
ATTRIBUTES = """<GDALRasterAttributeTable>
<FieldDefn index="0"><Name>ID</Name><Type>0</Type><Usage>5</Usage></FieldDefn>
<FieldDefn index="1"><Name>SP</Name><Type>2</Type><Usage>0</Usage></FieldDefn>
<Row index="0"><F>2</F><F>black_spruce</F></Row><Row index="1"><F>1</F><F>jack_pine</F></Row>
</GDALRasterAttributeTable>"""


def with_table(folder, name, xml=None):
    path = raster(folder / "sp.tif", [[1, 2, 2, 2]], nodata=None, dtype="uint8")
    if xml:
        (folder / name).write_text(f'<PAMDataset><PAMRasterBand band="1">{xml}</PAMRasterBand></PAMDataset>')
    else:
        pyogrio.write_dataframe(TABLE, folder / name, driver="ESRI Shapefile" if name.endswith("dbf") else None)
    return path


def hectares_by(imported, column):
    return imported.landscape.sites.groupby(column)["habitat_area_ha"].sum().to_dict()


@pytest.mark.parametrize(
    ("name", "xml", "named"),
    [
        ("sp.tif.vat.dbf", None, True),
        ("codes.gpkg", None, True),
        ("sp.tif.aux.xml", CATEGORIES, True),
        ("sp.tif.vat.dbf", None, False),
        ("sp.tif.aux.xml", CATEGORIES, False),
        ("sp.tif.aux.xml", ATTRIBUTES, False),
    ],
)
def test_attribute_tables_name_the_cells(tmp_path, name, xml, named):
    entry = {"path": with_table(tmp_path, name, xml)} | ({"lookup": tmp_path / name} if named else {})
    imported = run(tmp_path, rasters={"AU": entry}, age=90)
    assert hectares_by(imported, "curve") == {"jack_pine": 100, "black_spruce": 300}


def test_numbers_that_a_look_up_table_lacks_are_named_with_their_land(tmp_path):
    (lookup := tmp_path / "codes.csv").write_text("code,name\n1,west\n")
    rasters = {"fmu": {"path": raster(tmp_path / "fmu.tif", [[1, 2, 2]]), "lookup": lookup}}
    said = warnings_of(run(tmp_path, rasters=rasters, age=90, curve={"value": "jack_pine"}))
    assert "fmu.tif lacks 1 code (2), so 200 ha keep their numbers" in said


def test_a_recipe_that_maps_the_numbers_keeps_them_and_a_layer_may_choose_by_name(tmp_path):
    path = with_table(tmp_path, "sp.tif.vat.dbf")
    curve = {"column": "AU", "map": {"1": "black_spruce", "2": "jack_pine"}}
    parks = {"path": path, "where": {"value": "jack_pine"}}
    imported = run(tmp_path, rasters={"AU": path}, age=90, curve=curve, parks=parks)
    assert hectares_by(imported, "curve") == {"black_spruce": 100, "jack_pine": 300}
    assert imported.summary.unharvestable_ha == approx(100)


@pytest.mark.parametrize(("code", "dtype"), [(255, "uint8"), (65535, "uint16"), (-9999, "float32"), (999, "int16")])
def test_an_untagged_code_is_no_age(tmp_path, code, dtype):
    ages = raster(tmp_path / "age.tif", [[60, 60, code]], nodata=None, dtype=dtype)
    imported = run(tmp_path, rasters={"AGE": ages}, curve={"value": "jack_pine"})
    assert hectares_by(imported, "age") == {60: 200}
    assert f"{code} " in warnings_of(imported) and "likely a code" in warnings_of(imported)


def test_a_code_that_the_recipe_names_is_a_value(tmp_path):
    ages = raster(tmp_path / "age.tif", [[60, 255]], nodata=None, dtype="uint8")
    rules = [{"column": "AGE", "map": {"255": 255}}, "AGE"]
    imported = run(tmp_path, rasters={"AGE": ages}, age=rules, curve={"value": "jack_pine"})
    assert (hectares_by(imported, "age"), warnings_of(imported)) == ({60: 100, 255: 100}, "")
    assert "attribute table" not in str(imported.summary)


@pytest.mark.parametrize(("cells", "intact"), [([1, 0, 255], [0, 1, 1]), ([0, 0, 255], [1, 1, 0])])
def test_255_is_no_disturbance_unless_it_is_the_only_mark(tmp_path, cells, intact):
    cuts = {"path": raster(tmp_path / "cuts.tif", [cells], nodata=None, dtype="uint8"), "buffer_m": 0}
    assert run(tmp_path, squares(3), disturbances=cuts).landscape.sites["intactness"].tolist() == intact


def test_rasters_that_cover_part_of_the_land_are_named_with_the_rest(tmp_path):
    rasters = {"land": raster(tmp_path / "land.tif", [[1] * 5]), "AGE": raster(tmp_path / "age.tif", [[80] * 4])}
    cuts = raster(tmp_path / "cuts.tif", [[1, 1]])
    burns = raster(tmp_path / "burns.tif", [[1, 0, 0, -3.4e38, -3.4e38]])
    parks = raster(tmp_path / "parks.tif", [[1, 0, 0, 0, 0]], nodata=0)
    keys = {"disturbances": cuts, "fires": {"path": burns, "age": 5}, "parks": parks}
    said = warnings_of(run(tmp_path, rasters=rasters, age=["AGE", 50], curve={"value": "jack_pine"}, **keys))
    assert "age.tif covers only part of the land: 100 ha" in said
    assert "cuts.tif covers only part of the land. On the other 300 ha" in said
    assert "burns.tif covers only part of the land. On the other 200 ha" in said
    assert "parks.tif" not in said


def vast_raster(path, blocks):
    """Four billion cells of 100 m, with a square of 100 ha at the map's corner and at each of ``blocks``."""
    place = rasterio.Affine(100, 0, CORNER[0] - 200_000, 0, -100, CORNER[1] + 201_000)
    size = {"width": 64_000, "height": 64_000, "count": 1, "dtype": "uint8", "nodata": 0}
    with rasterio.open(path, "w", crs=CRS, transform=place, tiled=True, sparse_ok=True, **size) as file:
        for column, row in [(2000, 2000), *blocks]:
            file.write(
                pd.DataFrame(70, range(10), range(10), "uint8").to_numpy(), 1, window=Window(column, row, 10, 10)
            )
    return path


def test_only_the_window_around_the_land_is_read(tmp_path):
    vast = vast_raster(tmp_path / "vast.tif", [(60_000, 60_000)])
    tracemalloc.start()
    try:
        cut = run(tmp_path, squares(3), disturbances=vast)
        boundary = save(tmp_path / "range.gpkg", [box(0, 0, 1.2, 1)])
        grown = run(tmp_path, rasters={"AGE": vast}, curve={"value": "jack_pine"}, range=boundary)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert cut.landscape.sites["intactness"].tolist() == [0, 0.5, 1]
    assert hectares_by(grown, "age") == {70: 100}
    assert peak < 50e6


def test_past_the_limits_a_raster_is_trimmed_to_its_data_or_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "MAX_CELLS", 6)
    monkeypatch.setattr(grids, "STRIP_CELLS", 1)
    keys = {"rasters": {"AGE": tmp_path / "age.tif"}, "curve": {"value": "jack_pine"}}
    raster(tmp_path / "age.tif", [[0, 0, 0, 0], [0, 50, 0, 0], [0, 60, 70, 0]], nodata=0)
    sites = run(tmp_path, **keys).landscape.sites
    assert (sites[["x", "y"]] - CORNER).to_numpy().tolist() == [[1500, 1500], [1500, 500], [2500, 500]]
    monkeypatch.setattr(grids, "MAX_SHAPES", 2)
    assert "up to 3 shapes; the limit is 2" in refusal(tmp_path, **keys)
    raster(tmp_path / "age.tif", [[50, 0, 0, 0], [0, 0, 0, 50]], nodata=0)
    assert "more than 6 of its cells" in refusal(tmp_path, **keys)


def test_roads_in_a_raster_are_pointed_to_the_keys_that_take_them(tmp_path):
    message = refusal(tmp_path, squares(2), roads=raster(tmp_path / "r.tif", [[1, 0]]))
    assert "roads cannot be a raster" in message and "permanent_roads and disturbances" in message
