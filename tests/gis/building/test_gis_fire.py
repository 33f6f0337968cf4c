"""Fire burns all forest, whether or not it may be cut."""

import pytest
import shapely
from gis_fixtures import raster, refusal, run, save, squares, warnings_of
from gridded_range import cuts
from pytest import approx

import caribou_game as cg
from caribou_game.results.condition import assess

HALF_CLOSED = {"THLB": [1, 1, 0, 0]}


def rates(imported):
    """The hectares of forest with each fire rate."""
    return imported.landscape.sites.groupby("fire_rate")["habitat_area_ha"].sum().to_dict()


def advice_to_import_again(landscape):
    """What the check says of it, and what the notes on the condition say."""
    said = cg.check_landscape(landscape).warnings, assess(landscape, cuts()).notes["notes"]
    return [[text for text in texts if "import it again" in text] for texts in said]


@pytest.mark.parametrize("keys", [{}, {"site_ha": 150}])
def test_forest_that_may_not_be_cut_burns_too(tmp_path, keys):
    imported = run(tmp_path, squares(4), HALF_CLOSED, fire_rate=0.01, **keys)
    assert imported.summary.unharvestable_ha == approx(200)
    assert imported.landscape.sites["fire_rate"].to_numpy() == approx(0.01)
    undisturbed = assess(imported.landscape, cuts()).table["undisturbed"]
    assert undisturbed.tolist() == approx([1, 0.99**10, 0.99**20, 0.99**30, *[0.99**40] * 6], abs=1e-6)
    assert "fire" not in warnings_of(imported)
    assert advice_to_import_again(imported.landscape) == [[], []]


def test_parks_and_stands_without_a_curve_burn(tmp_path):
    park = save(tmp_path / "park.gpkg", [shapely.box(0, 0, 1, 1)])
    columns = {"AU": ["jack_pine", "jack_pine", None], "cover": ["jack_pine", "jack_pine", "other"]}
    imported = run(tmp_path, squares(3), columns, parks=park, fire_rate=0.01)
    assert imported.summary.harvestable_ha == approx(100)
    assert rates(imported) == approx({0.01: 300})


def test_closed_cells_of_a_raster_take_the_rate_of_their_zone(tmp_path):
    cells = {"AGE": [100] * 4, "THLB": [1, 0, 0, 0], "zone": [1, 1, 2, 2]}
    rasters = {name: raster(tmp_path / f"{name}.tif", [row]) for name, row in cells.items()}
    zones = {"column": "zone", "map": {"1": 0.01, "2": 0.02}}
    imported = run(tmp_path, rasters=rasters, curve={"value": "jack_pine"}, fire_rate=zones)
    assert rates(imported) == approx({0.01: 200, 0.02: 200})


def test_a_merged_site_has_the_mean_rate_of_all_its_forest(tmp_path):
    columns = {"THLB": [1, 0, 0, 0], "RATE": [0.01, 0.02, 0.02, 0.03]}
    sites = run(tmp_path, squares(4), columns, fire_rate="RATE", site_ha=1e5, patch_ha=1e5).landscape.sites
    assert sites["fire_rate"] @ sites["habitat_area_ha"] == approx(100 * (0.01 + 0.02 + 0.02 + 0.03))


@pytest.mark.parametrize(
    ("value", "rule", "words"),
    [
        (None, "RATE", "blank or unmapped"),
        ("n/a", "RATE", "'n/a'"),
        ("-9999", "RATE", "'-9999'"),
        ("150", "RATE", "'150'"),
        ("park", {"column": "RATE", "map": {"0.01": 0.01}}, "blank or unmapped"),
    ],
)
def test_a_bad_rate_is_refused_only_on_harvestable_land(tmp_path, value, rule, words):
    imported = run(tmp_path, squares(4), HALF_CLOSED | {"RATE": ["0.01"] * 3 + [value]}, fire_rate=rule)
    assert rates(imported) == approx({0: 100, 0.01: 300})
    assert f"fire_rate is {words} on forest that may not be cut, in 1 stand (100 ha; rows 4)" in warnings_of(imported)
    for assumptions in (imported.summary.assumptions, imported.landscape.assumptions):
        assert "100 ha of forest that may not be cut never burn" in " ".join(assumptions)
    assert "fire_rate" in refusal(tmp_path, squares(4), HALF_CLOSED | {"RATE": [value] + ["0.01"] * 3}, fire_rate=rule)


def test_land_that_is_not_forest_needs_no_rate(tmp_path):
    imported = run(tmp_path, squares(2), {"TREES": [1, 0], "RATE": ["0.01", "lake"]}, forest="TREES", fire_rate="RATE")
    assert rates(imported) == approx({0.01: 100})
    assert "fire" not in warnings_of(imported)


def test_a_landscape_in_which_only_harvestable_sites_burn_is_warned_of(tmp_path):
    landscape = run(tmp_path, squares(4), HALF_CLOSED).landscape
    assert advice_to_import_again(landscape) == [[], []]
    earlier = landscape.replace(sites=landscape.sites.assign(fire_rate=0.01 * (landscape.sites["area_ha"] > 0)))
    (warning,), (note,) = advice_to_import_again(earlier)
    assert warning == note and "200 ha of forest" in warning
