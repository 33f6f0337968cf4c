"""Other solvers give the same answers, and no bound that they have not proved."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from locations import DATA

import caribou_game as cg
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session

CASES = [case for case in json.loads((DATA / "tiny-2" / "expected.json").read_text()) if case["target"] == 0.35]


@pytest.fixture(params=["scip", "cbc", "glpk", "gurobi", "cplex", "xpress"])
def solver(request):
    if request.param not in cg.installed_solvers():
        pytest.skip(f"{request.param} is not installed")
    return request.param


@pytest.mark.parametrize("method", ["direct", "decomposed"])
@pytest.mark.slow
def test_optima(tiny, solver, method):
    for case in CASES:
        result = cg.solve(tiny, case["problem"], 0.35, gap=0, solver=solver, method=method, time_limit=600)
        assert (result.status, result.solver) == ("optimal", solver)
        assert result.objective == pytest.approx(case["objective"], rel=1e-6), case


@pytest.mark.parametrize("name", ["tiny-1", "tiny-2", "tiny-3"])
@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress"])
def test_commercial_solvers_prove_the_stored_optima(solver, name):
    if solver not in cg.installed_solvers():
        pytest.skip(f"{solver} is not installed, or has no licence")
    landscape = cg.read_landscape(DATA / name)
    for case in json.loads((DATA / name / "expected.json").read_text()):
        result = cg.solve(landscape, case["problem"], case["target"], gap=0, solver=solver, method="direct", jobs=1)
        assert (result.status, result.solver) == ("optimal", solver), case
        assert result.objective == pytest.approx(case["objective"], rel=1e-6), case
        assert not [warning for warning in result.warnings if "asked for" in warning], case


@pytest.mark.slow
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


FIRST = next(case for case in CASES if case["problem"] == 1)


def solve_first(tiny, **options):
    return cg.solve(tiny, 1, 0.35, gap=0, method="direct", **options)


@pytest.mark.parametrize(
    ("name", "needs"), [("appsi_highs", "highs"), ("gurobi_persistent", "gurobi"), ("cplex_persistent", "cplex")]
)
def test_other_names_of_a_solver(tiny, name, needs):
    if needs not in cg.installed_solvers():
        pytest.skip(f"{needs} is not installed")
    result = solve_first(tiny, solver=name)
    assert (result.status, result.objective) == ("optimal", pytest.approx(FIRST["objective"]))


@pytest.fixture
def stranger():
    """A solver that the product never met. It passes on Pyomo's standard results, as ``tamper`` leaves them."""

    @pyo.SolverFactory.register("stranger")
    class Stranger:
        tamper = staticmethod(lambda results: None)

        def available(self, exception_flag=True):
            return True

        def solve(self, model, options=None, **keywords):
            results = pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0}, **keywords)
            self.tamper(results)
            return results

    yield Stranger
    pyo.SolverFactory.unregister("stranger")


def knapsacks(items, rows):
    """With 60 items and 15 rows, no solver finishes this in a second."""
    weights = np.random.default_rng(0).uniform(1, 100, (rows, items))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(items), domain=pyo.Binary)
    totals = [sum(weight * x for weight, x in zip(row, model.x.values(), strict=True)) for row in weights.tolist()]
    model.fits = pyo.Constraint(range(rows), rule=lambda _, i: totals[i] <= weights[i].sum() / 2)
    model.objective = pyo.Objective(expr=sum(totals), sense=pyo.maximize)
    return model


def test_a_solver_that_we_never_met_can_say_optimal(tiny, stranger):
    result = solve_first(tiny, solver="stranger")
    assert (result.status, result.objective) == ("optimal", pytest.approx(FIRST["objective"]))
    assert (
        Session(knapsacks(6, 2), Options(solver="stranger", solver_options={"haste": 1})).solve(Clock()).bound
        == math.inf
    )


@pytest.mark.parametrize(
    ("ending", "factor", "expected"),
    [
        ("optimal", 1.05, 1.05),
        ("optimal", math.inf, 1.0001),
        ("optimal", -1, 1.0001),
        ("maxTimeLimit", 1.05, 1.05),
        ("maxTimeLimit", -1.05, 1.05),
        ("maxTimeLimit", 1, math.inf),
    ],
)
def test_a_strangers_bound_is_read_with_care(stranger, ending, factor, expected):
    def tamper(results):
        results.solver.termination_condition = pyo.TerminationCondition(ending)
        results.problem.upper_bound *= factor

    stranger.tamper = staticmethod(tamper)
    outcome = Session(knapsacks(6, 2), Options(solver="stranger")).solve(Clock())
    assert outcome.bound / outcome.value == pytest.approx(expected, rel=1e-6)


def crash(results):
    raise OSError("the licence server is down")


def give_up(results):
    results.solver.termination_condition = pyo.TerminationCondition.error


def halve(results):
    for entry in results.solution(0).variable.values():
        entry["Value"] /= 2


@pytest.mark.parametrize("tamper", [crash, give_up, halve])
@pytest.mark.parametrize("time_limit", [None, 600])
def test_a_failure_is_not_called_out_of_time(tiny, stranger, tamper, time_limit):
    stranger.tamper = staticmethod(tamper)
    with pytest.raises(cg.SolverError, match="stranger failed"):
        solve_first(tiny, solver="stranger", time_limit=time_limit)


def test_a_solve_that_is_cut_short_keeps_a_true_bound(solver):
    model = knapsacks(60, 15)
    session = Session(model, Options())
    known = session.solve(Clock(), nodes=1).value
    with session.relaxed():
        ceiling = session.solve(Clock()).value
    outcome = Session(model, Options(solver=solver)).solve(Clock(0.5))
    if outcome.value is not None:  # on a busy machine there may be none
        assert not outcome.finished
        assert max(known, outcome.value) < outcome.bound <= ceiling * (1 + 1e-5)


def test_scip_finishes_and_stays_silent_however_long_its_log():
    pytest.importorskip("pyscipopt")
    program = f"""
import sys
sys.path[:0] = {[str(Path(__file__).parent), str(DATA.parent)]!r}
from test_solvers import Clock, Options, Session, knapsacks
options = Options(solver="scip", solver_options={{"display/freq": 1}})
print("before")
print(Session(knapsacks(60, 15), options).solve(Clock(), nodes=1000).value > 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("before\nTrue\n", "")


@pytest.mark.parametrize(("limit", "seconds"), [({"MAXNODE": 1}, 30), ({"TIMELIMIT": 1}, 30), ({"maxtime": -1}, None)])
def test_a_limit_of_xpress_holds_under_any_spelling(limit, seconds):
    if "xpress" not in cg.installed_solvers():
        pytest.skip("xpress is not installed")
    allowed = Clock(15)
    Session(knapsacks(100, 30), Options(solver="xpress", solver_options=limit)).solve(Clock(seconds), nodes=10**6)
    assert not allowed.expired


def test_an_unsafe_option_gives_no_false_bound(tiny):
    if "cbc" not in cg.installed_solvers():
        pytest.skip("cbc is not installed")
    result = solve_first(tiny, solver="cbc", solver_options={"increment": 200})
    assert result.status == "feasible" and result.bound > FIRST["objective"]


def test_the_number_of_threads_can_change(tiny):
    for threads in (2, 4, 1):
        result = cg.solve(tiny, 1, 0.35, gap=0, method="decomposed", cache=False, solver_options={"threads": threads})
        assert (result.status, result.objective) == ("optimal", pytest.approx(FIRST["objective"]))


@pytest.mark.parametrize("step", ["__init__", "available"])
def test_a_solver_that_fails_to_start_gives_its_own_reason(tiny, step):
    def fail(self, **keywords):
        raise OSError("the licence server is down")

    pyo.SolverFactory.register("broken")(type("Broken", (), {step: fail}))
    try:
        with pytest.raises(cg.SolverError, match="'broken' failed to start: the licence server is down.*highs"):
            cg.solve(tiny, 1, 0.35, solver="broken")
    finally:
        pyo.SolverFactory.unregister("broken")


def test_a_solvers_package_that_fails_to_load_gives_its_own_reason(tiny, tmp_path, monkeypatch):
    (tmp_path / "pyscipopt.py").write_text("raise ImportError('DLL load failed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyscipopt", raising=False)
    with pytest.raises(cg.SolverError, match="failed to start: DLL load failed"):
        cg.solve(tiny, 1, 0.35, solver="scip_direct")
