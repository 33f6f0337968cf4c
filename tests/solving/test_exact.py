"""Every method against optima found by enumeration."""

import json

import pandas as pd
import pytest
from enumeration import SHAPES, Enumeration, answer, random_landscape, same
from locations import DATA

import caribou_game as cg


@pytest.mark.parametrize("method", ["auto", "direct", "paper", "decomposed"])
@pytest.mark.parametrize("name", ["tiny-1", "tiny-2", "tiny-3"])
@pytest.mark.slow
def test_methods_match_the_stored_optima(name, method):
    landscape = cg.read_landscape(DATA / name)
    for case in json.loads((DATA / name / "expected.json").read_text()):
        result = cg.solve(landscape, case["problem"], case["target"], gap=0, method=method)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(case["objective"], rel=1e-6), case
        assert result.extra_pieces == case["extra_pieces"]


@pytest.mark.parametrize("name", ["tiny-1", "tiny-2", "tiny-3"])
def test_a_loose_decomposed_solve_brackets_the_optimum(name):
    landscape = cg.read_landscape(DATA / name)
    for case in json.loads((DATA / name / "expected.json").read_text()):
        if case["problem"] in (1, 3, 5, 7):
            result = cg.solve(landscape, case["problem"], case["target"], gap=0.2, method="decomposed")
            assert result.objective <= case["objective"] * (1 + 1e-6) <= result.bound * (1 + 2e-6), case


@pytest.mark.parametrize(("seed", "method"), [(0, "decomposed"), (1, "decomposed"), (2, "direct"), (3, "paper")])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_random_landscapes_match_enumeration(shape, seed, method):
    landscape = random_landscape(seed, shape)
    truth, target = Enumeration(landscape), (0.35, 0.6)[seed % 2]
    for problem in range(1, 8):
        assert same(answer(landscape, problem, target, method=method), truth.solve(problem, target)), problem


@pytest.mark.parametrize("shape", ["plain", "split fmu", "worthless"])
def test_followers_match_enumeration_and_ties_go_to_the_regulator(shape):
    landscape = random_landscape(5, shape)
    truth = Enumeration(landscape)
    for response in cg.solve_followers(landscape, gap=0).responses:
        known = truth.responses(response.fmu, response.level)
        assert response.status == ("optimal" if known else "infeasible")
        if known:
            pieces, revenue, pattern = known[0]
            assert (response.extra_pieces, set(response.protected)) == (pieces, pattern)
            assert response.revenue == pytest.approx(revenue)
        else:
            assert response.reason


def test_a_large_fmu_with_nothing_to_cut_protects_the_most_habitat(medium):
    idle = medium.replace(sites=medium.sites.assign(net_price=-1.0)).with_settings(levels=[0.5])
    chosen = {r.fmu: r for r in cg.solve_followers(idle, jobs=1)}
    for row in cg.curves(medium.with_settings(levels=[0.5]), jobs=1).query("maximises == 'habitat'").itertuples():
        assert chosen[row.fmu].revenue == 0
        assert chosen[row.fmu].habitat == pytest.approx(row.habitat, rel=0.01)


def test_decomposed_and_direct_bound_each_other():
    settings = cg.Settings(periods=4, period_years=20, flow_tolerance=0.2, min_ending_age=60)
    landscape = cg.synthetic_landscape(24, 2, sites_per_patch=4, seed=2, settings=settings)
    for problem in (1, 7):
        fast, exact = (cg.solve(landscape, problem, 0.6, method=m, gap=0.005) for m in ("decomposed", "direct"))
        assert fast.objective <= exact.bound * (1 + 1e-9) and exact.objective <= fast.bound * (1 + 1e-9)
        assert fast.status == exact.status == "optimal"


def test_ties_go_to_the_regulator_on_the_fast_path(medium):
    """Every patch has the same sites, so all patterns of one size earn the same."""
    unit = medium.part("unit-1").with_settings(levels=[0.5], tolerance=0.01)
    one = unit.sites[unit.sites["patch"] == unit.patch_ids[0]]
    sites = pd.concat(one.assign(patch=patch, site=patch + one["site"]) for patch in unit.patch_ids)
    unit = unit.replace(sites=sites, patches=unit.patches.assign(anchor=False))
    (response,) = cg.solve_followers(unit, jobs=1)
    assert response.habitat == pytest.approx(cg.solve(unit, 1, 0.5, gap=0).habitat, rel=0.01)


@pytest.mark.parametrize("method", ["decomposed", "direct", "paper"])
@pytest.mark.parametrize("lack", ["edges", "sites", "one FMU's sites", "habitat", "neighbours"])
@pytest.mark.slow
def test_bare_landscapes(lack, method):
    full = random_landscape(0, tolerance=0.2)
    one = full.patches.query("anchor")[:1]
    changes = {
        "edges": {"edges": full.edges[:0]},
        "sites": {"sites": full.sites[:0]},
        "one FMU's sites": {"sites": full.part("west").sites},
        "habitat": {"patches": full.patches.assign(habitat=0.0)},
        "neighbours": {
            "patches": one,
            "edges": full.edges[:0],
            "sites": full.sites[full.sites["patch"].isin(one["patch"])],
        },
    }
    landscape, target = full.replace(**changes[lack]), 0.9 if lack == "neighbours" else 0.5
    truth = Enumeration(landscape)
    for problem in range(1, 8):
        assert same(answer(landscape, problem, target, method=method), truth.solve(problem, target)), problem
