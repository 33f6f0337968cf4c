"""Shapes of another import are refused, and edited tables are not."""

import sqlite3

import numpy as np
import pytest

from caribou_game.errors import InputError
from caribou_game.landscape.landscape import Geometry
from caribou_game.landscape.storage.folder import read_landscape, write_landscape
from caribou_game.landscape.synthetic import synthetic_landscape

LAND = synthetic_landscape(30, sites_per_patch=4)


def outlines(land):
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * 3000
    return {row.patch: [(square + (row.x, row.y)).tolist()] for row in land.patches.itertuples()}


def package(land, positions=True):
    """A GeoPackage as far as it matters here. Version 1.0 stored no positions of sites."""
    database = sqlite3.connect(":memory:")
    land.patches.to_sql("patches", database)
    land.sites.drop(columns=[] if positions else ["x", "y"]).to_sql("sites", database)
    data = database.serialize()
    database.close()
    return data


def load(folder, land, geometry):
    write_landscape(land.replace(geometry=geometry), folder)
    return read_landscape(folder)


def renumbered(sites):
    return sites.assign(site=[f"S{number + 1}" for number in range(len(sites))])


@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize(
    "other",
    [
        synthetic_landscape(30, sites_per_patch=4, seed=1),
        synthetic_landscape(30, sites_per_patch=5),
        synthetic_landscape(12, sites_per_patch=4),
        LAND.replace(sites=renumbered(LAND.sites.iloc[np.arange(120) ^ 1])),
    ],
    ids=["other land", "other sites", "other size", "renumbered within patches"],
)
def test_another_import_s_geopackage_is_refused(tmp_path, other, positions):
    with pytest.raises(InputError, match="^geometry.gpkg: it does not belong to these tables"):
        load(tmp_path, LAND, Geometry(outlines(LAND), package(other, positions)))


def test_it_is_refused_also_while_qgis_has_it_open(tmp_path):
    data = package(synthetic_landscape(12, sites_per_patch=4))
    with pytest.raises(InputError, match="does not belong"):
        load(tmp_path, LAND, Geometry(outlines(LAND), data[:18] + b"\x02\x02" + data[20:]))


@pytest.mark.parametrize("shapes", [outlines(synthetic_landscape(20, sites_per_patch=1)), {"Q1": [[[0, 0]]]}])
def test_other_outlines_are_refused(tmp_path, shapes):
    with pytest.raises(InputError, match="^outlines.json: it does not belong"):
        load(tmp_path, LAND, Geometry(shapes))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sites": LAND.sites.assign(age=LAND.sites["age"] + 10, net_price=30, habitat_area_ha=1, area_ha=1)},
        {"sites": LAND.sites.iloc[::-3]},
        {"patches": LAND.patches.assign(fmu="one", area_ha=5000).drop(columns=["x", "y"]).iloc[::-1]},
    ],
    ids=["none", "values", "rows dropped and sorted", "patches"],
)
def test_tables_may_be_edited(tmp_path, changes):
    assert load(tmp_path, LAND.replace(**changes), Geometry(outlines(LAND), package(LAND))).warnings == []


def test_equal_cells_may_be_aged(tmp_path):
    cells = LAND.sites.assign(age=[10, 20, 30, 40] * 30, habitat_area_ha=25, net_price=20, intactness=1)
    geometry = Geometry(outlines(LAND), package(LAND.replace(sites=cells)))
    assert load(tmp_path, LAND.replace(sites=cells.assign(age=cells["age"] + 10)), geometry).warnings == []


def test_a_geopackage_without_outlines_is_not_ignored_in_silence(tmp_path):
    (warning,) = load(tmp_path, LAND, Geometry({}, package(LAND))).warnings
    assert warning.startswith("geometry.gpkg: it is ignored")


def test_a_site_that_was_moved_or_added_is_named(tmp_path):
    sites = LAND.sites.copy()
    sites.loc[0, "patch"], sites.loc[5, "site"] = "P9", "mine"
    (warning,) = load(tmp_path, LAND.replace(sites=sites), Geometry(outlines(LAND), package(LAND))).warnings
    assert "2 of 120 rows of the site table" in warning and "S1, mine" in warning
