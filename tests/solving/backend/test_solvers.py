"""Other solvers give the same answers, and no bound that they have not proved."""

import json

import pytest
from locations import DATA

import caribou_game as cg

CASES = [case for case in json.loads((DATA / "tiny-2" / "expected.json").read_text()) if case["target"] == 0.35]


@pytest.fixture(params=["scip", "cbc", "glpk", "gurobi", "cplex"])
def solver(request):
    if request.param not in cg.installed_solvers():
        pytest.skip(f"{request.param} is not installed")
    return request.param


@pytest.mark.parametrize("method", ["direct", "decomposed"])
def test_optima(tiny, solver, method):
    for case in CASES:
        result = cg.solve(tiny, case["problem"], 0.35, gap=0, solver=solver, method=method, time_limit=600)
        assert (result.status, result.solver) == ("optimal", solver)
        assert result.objective == pytest.approx(case["objective"], rel=1e-6), case


def test_a_loose_gap_still_gives_a_true_bound(tiny, solver):
    for case in CASES[::2]:
        result = cg.solve(tiny, case["problem"], 0.35, gap=0.3, solver=solver, method="direct")
        assert result.bound >= case["objective"] * (1 - 1e-6)
        assert result.status == "optimal"


def test_infeasibility_is_recognised(tiny, solver):
    with pytest.raises(cg.Infeasible, match="at most"):
        cg.solve(tiny, 1, 0.99, solver=solver)


def test_the_fast_path_agrees_with_highs(medium, solver):
    ours, theirs = (cg.solve(medium, 7, 0.6, solver=name) for name in ("highs", solver))
    assert theirs.status == "optimal"
    assert theirs.objective <= ours.bound and ours.objective <= theirs.bound


def test_a_missing_solver_lists_those_installed(tiny):
    with pytest.raises(cg.SolverError, match="not installed.*highs"):
        cg.solve(tiny, 1, 0.5, solver="abacus")


def test_options_reach_highs_and_misspelt_ones_are_refused(tiny):
    with pytest.raises(cg.OutOfTime):
        cg.solve(tiny, 1, 0.35, method="paper", solver_options={"time_limit": 0.0})
    with pytest.raises(cg.SolverError, match="mip_rel_gapp"):
        cg.solve(tiny, 1, 0.35, solver_options={"mip_rel_gapp": 0.1})


def test_an_option_that_would_falsify_the_bound_is_refused(tiny):
    if "cbc" not in cg.installed_solvers():
        pytest.skip("cbc is not installed")
    with pytest.raises(cg.SolverError, match="allowableGap"):
        cg.solve(tiny, 1, 0.35, solver="cbc", solver_options={"allowableGap": 5})
