"""The overlay and the Pyomo block give the share that a result reports, whatever is cut."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from footprint_enumeration import FootprintEnumeration, buffered_range, with_binding_rules
from gridded_range import geopackage_of, gridded_range, with_shapes

import caribou_game as cg
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.overlay import overlay_of
from caribou_game.landscape.landscape import Geometry
from caribou_game.model.harvest import read_choice
from caribou_game.results.condition import assess

MARKS = [
    ("permanent", np.nan, 500, "LINESTRING (0 0.3, 3.6 0.9)"),
    ("cut", 25, 500, "POINT (3 3)"),
    ("fire", 15, 0, "POLYGON ((0 2, 1.5 2, 1 3.5, 0 2))"),
]
BASES = ["unbuffered", "positions", "some positions", "overlapping", "shapes", "mapped", "ragged"]


def varied_range(basis, seed, **settings):
    """36 sites with past cuts, young stands, expected fire, and stands that may be cut only in part."""
    rng, count = np.random.default_rng(seed), 36
    landscape = gridded_range(
        6,
        600.0,
        {"periods": 6} | settings,
        age=rng.choice([5, 25, 100, 100, 100, 100], count),
        origin=rng.choice(["", "", "cut"], count),
        fire_rate=rng.choice([0, 0.004, 0.02], count),
        habitat_area_ha=36.0,
        area_ha=rng.choice([36.0, 36.0, 10.0], count),
    )
    sites = landscape.sites
    if basis == "unbuffered":
        return landscape.replace(sites=sites.drop(columns=["x", "y"]))
    if basis == "some positions":  # the whole of one patch has none, as well as some other sites
        known = (rng.random(count) < 0.7) & ((sites["patch"] == "W") | (seed % 2 == 0))
        return landscape.replace(sites=sites.assign(x=sites["x"].where(known), y=sites["y"].where(known)))
    if basis == "overlapping":
        return landscape.replace(sites=sites.assign(x=sites["x"] + rng.choice([0, 0, 250, 600], count)))
    if basis == "ragged":
        return with_ragged_shapes(landscape)
    return landscape if basis == "positions" else with_shapes(landscape, MARKS if basis == "mapped" else None)


def with_ragged_shapes(landscape):
    """Rings, hooks and pairs of islands, none of which holds its own centre."""
    gpd, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    sites = landscape.sites
    x, y = sites["x"].to_numpy(), sites["y"].to_numpy()
    boxes = shapely.box(x - 300, y - 300, x + 300, y + 300)
    above, below = np.resize([250, 400, 400], len(x)), np.resize([250, 250, 400], len(x))
    ragged = shapely.difference(boxes, shapely.box(x - 250, y - below, x + 200, y + above))
    layers = {
        "patches": gpd.GeoDataFrame(sites[["patch"]], geometry=boxes, crs=32618).dissolve("patch").reset_index(),
        "sites": gpd.GeoDataFrame(sites[["site", "patch"]], geometry=ragged, crs=32618),
    }
    hectares = shapely.area(ragged) / 1e4
    sites = sites.drop(columns=["x", "y"]).assign(area_ha=hectares, habitat_area_ha=hectares)
    return landscape.replace(sites=sites, geometry=Geometry({}, geopackage_of(layers)))


@pytest.mark.parametrize("seed", [1, pytest.param(0, marks=pytest.mark.slow)])
@pytest.mark.parametrize("basis", BASES)
def test_the_overlay_adds_what_the_measure_does(basis, seed):
    measure, rng = disturbance_of(varied_range(basis, seed)), np.random.default_rng(seed)
    sites = rng.permutation(36)[:30]
    overlay = overlay_of(measure, sites)
    for density in (0.03, 0.2, 0.6):
        cut = np.zeros((36, 6))
        cut[sites] = rng.random((30, 6)) < density
        assert measure.added_by(cut).max() > 0
        assert overlay.added(cut[sites]) == pytest.approx(measure.added_by(cut), abs=1e-6)


@pytest.mark.parametrize("basis", ["positions", "overlapping", "shapes", "ragged"])
def test_the_inner_overlay_never_overstates_a_part_of_a_site(basis):
    measure, rng = disturbance_of(varied_range(basis, 2)), np.random.default_rng(2)
    inner = overlay_of(measure, np.arange(36), np.ones(36, dtype=bool))
    for largest_part in (1e-6, 0.1, 1):
        cut = (rng.random((36, 6)) < 0.1) * rng.uniform(0, largest_part, (36, 6))
        assert inner.added(cut > 0).max() > 0
        assert (inner.added(cut > 0) <= measure.added_by(cut) + 1e-7).all()


def composed(landscape):
    model = cg.model.protection_model(landscape)
    cg.model.add_connectivity(model)
    cg.model.add_area_rule(model, 0.25)
    cg.model.add_harvest(model)
    return cg.model.maximise(model, model.total_revenue)


def solve(model):
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})


@pytest.mark.parametrize("keep_roads", [False, True])
@pytest.mark.parametrize("fmu", [None, "west"])
def test_the_block_composes_with_the_public_builders(fmu, keep_roads, tmp_path):
    landscape = buffered_range(1, keep_roads=keep_roads)
    ruled = with_binding_rules(landscape, 0.25, [fmu or "range"])
    least = ruled.settings.for_fmu(fmu).min_fmu_undisturbed if fmu else ruled.settings.min_undisturbed
    model = composed(landscape)
    block = cg.model.add_footprint(model, least, fmu=fmu)
    assert block is (model.fmu_footprint[fmu] if fmu else model.footprint)
    model.write(str(tmp_path / "model.lp"), io_options={"symbolic_solver_labels": True})
    assert "least_share" in (tmp_path / "model.lp").read_text()
    solve(model)
    assert 1e6 * pyo.value(model.total_revenue) == pytest.approx(FootprintEnumeration(ruled).solve(7, 0.25)[1])


@pytest.mark.parametrize("keep_roads", [False, True])
def test_a_block_that_only_measures_gives_the_share_of_a_result(keep_roads):
    landscape = buffered_range(1, keep_roads=keep_roads)
    model = composed(landscape)
    block = cg.model.add_footprint(model)
    assert not block.least_share
    model.objective.expr += 1e-3 * sum(block.undisturbed.values())  # so that nothing is covered without a cut
    solve(model)
    schedule = pd.concat([own.prescriptions.schedule(read_choice(own)) for own in model.harvest.values()])
    expected = assess(landscape, schedule).table["undisturbed"]
    assert expected.max() < 0.9
    assert [pyo.value(share) for share in block.undisturbed.values()] == pytest.approx(expected.tolist(), abs=1e-7)


def test_a_share_that_is_lost_with_no_cut_leaves_the_model_infeasible():
    landscape = gridded_range(2, settings={"periods": 2, "min_ending_age": 0}, age=5.0)
    model = cg.model.protection_model(landscape)
    cg.model.add_harvest(model)
    cg.model.add_footprint(model, 0.5)
    cg.model.maximise(model, model.total_revenue)
    assert pyo.SolverFactory("highs").solve(model, load_solutions=False).solver.termination_condition == "infeasible"


@pytest.mark.parametrize(("arguments", "words"), [({"least": 65}, "least"), ({"fmu": "north"}, "north")])
def test_a_bad_argument_is_refused(arguments, words):
    with pytest.raises(cg.InputError, match=words):
        cg.model.add_footprint(composed(buffered_range(1)), **arguments)


def test_a_model_without_harvest_variables_is_refused():
    for model in (
        cg.model.problem_1(buffered_range(1), 0.25),
        cg.model.problem_7(buffered_range(1), 0.25, "decomposed"),
    ):
        with pytest.raises(cg.InputError, match="add_harvest"):
            cg.model.add_footprint(model, 0.5)


def test_a_second_block_for_the_same_land_is_refused():
    model = cg.model.problem_7(buffered_range(1, min_fmu_undisturbed=0.3), 0.25)
    cg.model.add_footprint(model, 0.5)
    for fmu in (None, "west"):
        with pytest.raises(cg.InputError, match="already"):
            cg.model.add_footprint(model, 0.4, fmu=fmu)
