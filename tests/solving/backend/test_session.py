"""A session gives true values and bounds in the model's own units, whatever they are."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import caribou_game as cg
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session

ITEMS = 8
PATTERNS = np.array(list(itertools.product([0, 1], repeat=ITEMS)))


@pytest.fixture(params=["highs", "scip", "cbc", "glpk", "gurobi", "cplex", "xpress"])
def options(request):
    if request.param not in cg.installed_solvers():
        pytest.skip(f"{request.param} is not installed")
    return Options(solver=request.param)


def solve(model, options=None, gap=0.0):
    return Session(model, options or Options()).solve(Clock(), gap)


def dot(weights, model):
    return sum(float(weight) * x for weight, x in zip(weights, model.x.values(), strict=True))


def knapsack(values=(5, 4, 3), weights=(4, 3, 2), room=5):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(values)), domain=pyo.Binary)
    model.fits = pyo.Constraint(expr=dot(weights, model) <= room)
    model.objective = pyo.Objective(expr=dot(values, model), sense=pyo.maximize)
    return model


def small_range(seed):
    """A model like the product's in random units, and the value of each pattern (-inf: it breaks a row)."""
    rng = np.random.default_rng(seed)
    money, hectares, quality, own = 10.0 ** rng.choice([-9, -4, 0, 5, 9], 4)
    timber, area, habitat = (unit * rng.uniform(1, 9, ITEMS) for unit in (100 * money, hectares, quality))
    timber[0] *= 1e-12  # too small for a solver to keep
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(ITEMS), domain=pyo.Binary)
    model.revenue = pyo.Var(bounds=[(0, timber.sum()), (None, None), (0, 1e30), (-1e9, None)][seed % 4])
    model.earns = pyo.Constraint(expr=model.revenue == timber.sum() - dot(timber, model))
    model.band = pyo.Constraint(expr=(0.4 * area.sum(), dot(area, model), 0.6 * area.sum()))
    model.own_row = pyo.Constraint(expr=own * model.revenue >= own * 0.45 * timber.sum())
    model.pieces = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 2))
    model.apart = pyo.Constraint(expr=model.pieces >= model.x[1] + model.x[2] - 1)
    weight = 1e4 * (habitat.sum() + 0.001 * timber.sum())
    goal = dot(habitat, model) + 0.001 * model.revenue - weight * model.pieces
    model.objective = pyo.Objective(expr=goal, sense=pyo.maximize)

    revenue, share = (1 - PATTERNS) @ timber, PATTERNS @ area / area.sum()
    values = PATTERNS @ habitat + 0.001 * revenue - weight * PATTERNS[:, 1] * PATTERNS[:, 2]
    return model, np.where((abs(share - 0.5) <= 0.1) & (revenue >= 0.45 * timber.sum()), values, -math.inf)


def check_against_enumeration(seed, options, gap=0.0):
    model, values = small_range(seed)
    outcome, best = solve(model, options, gap), values.max()
    chosen = values[int("".join(str(round(x.value)) for x in model.x.values()), 2)]
    assert outcome.value == pytest.approx(chosen, rel=1e-6, abs=0), seed
    assert best * (1 - 1e-7) <= outcome.bound <= chosen * (1 + gap + 1e-6), seed
    assert pyo.value(model.objective) == pytest.approx(chosen, rel=1e-6, abs=0), seed


def test_units_change_nothing(options):
    for seed in range(40 if options.solver == "highs" else 6):
        check_against_enumeration(seed, options)
    check_against_enumeration(1, options, gap=0.2)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_goal_is_seen_beside_a_far_larger_term(unit, sign):
    model = knapsack()
    model.fits.set_value(dot((4, 3, 2), model) <= 5 if sign > 0 else dot((4, 3, 2), model) >= 5)
    model.total, model.big = pyo.Var(), pyo.Var(range(2), domain=pyo.Binary)
    model.is_total = pyo.Constraint(expr=model.total == unit * dot((5, 4, 3), model))
    model.never = pyo.Constraint(expr=2 * model.big[0] <= model.x[0])
    model.objective.expr = sign * model.total + 1e10 * unit * (model.big[0] - model.big[1])
    outcome = solve(model)
    assert [outcome.value / unit, outcome.bound / unit] == pytest.approx([sign * 7] * 2)


def test_a_big_m_does_not_blur_its_row():
    model = knapsack()
    model.paid = pyo.Var(bounds=(0, 100))
    model.cap = pyo.Constraint(expr=model.paid <= 20 + 1e9 * (1 - model.x[0]))
    model.x[0].setlb(1)
    model.objective.expr = model.paid
    assert solve(model).bound == pytest.approx(20)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_row_that_cannot_be_met_is_infeasible_in_any_unit(unit, options):
    for weights in ((1, 1, 1), (0, 0, 0)):
        model = knapsack()
        model.need = pyo.Constraint(expr=unit * dot(weights, model) >= 2.001 * unit)
        assert solve(model, options).infeasible


def test_changes_between_solves_are_seen(options):
    model = knapsack()
    model.room = pyo.Param(initialize=9, mutable=True)
    model.also = pyo.Constraint(expr=dot((4, 3, 2), model) <= model.room)
    model.x[2].fix(0)
    session = Session(model, options)

    def best():
        outcome = session.solve(Clock())
        assert outcome.bound == pytest.approx(outcome.value)
        return round(outcome.value, 6)

    assert best() == 5
    model.x[2].unfix()
    assert best() == 7
    with session.relaxed():
        model.fits.set_value(dot((4, 3, 2), model) <= 7)
        assert best() == 9.5
        model.extra = pyo.Constraint(expr=model.x[1] + model.x[2] <= 1)
        assert best() == 9
        model.extra.deactivate()
        model.fits.deactivate()
        assert best() == 12
    model.room = 6
    assert best() == 8
    model.x[1].fix(1)
    assert best() == 7
    model.x[0].domain, model.x[0].bounds = pyo.Reals, (0, 1)
    assert best() == 8.25
    model.objective.expr = 10 - model.x[2]
    assert best() == 10
    model.x[2].setlb(0.5)
    assert best() == 9
    model.x[2].setlb(2)
    assert session.solve(Clock()).infeasible


def with_square_row(model):
    model.paid = pyo.Var(bounds=(0, 3e-9))
    model.is_paid = pyo.Constraint(expr=model.paid == 1e-9 * (model.x[1] + model.x[2]))
    model.rule = pyo.Constraint(expr=model.paid**2 <= 2e-18)


def with_ordered_set(model):
    model.rule = pyo.SOSConstraint(var=model.x, sos=1)


@pytest.mark.parametrize("add", [with_square_row, with_ordered_set])
def test_rows_that_are_not_linear_are_obeyed_or_refused(add, options):
    add(model := knapsack())
    takers = {"scip", "gurobi", "cplex"}
    try:
        assert solve(model, options).value == pytest.approx(5)
    except cg.SolverError as error:
        assert options.solver not in takers
        assert options.solver != "highs" or "only linear rows, and rule is not" in str(error)


def test_what_no_solver_takes_is_refused_by_name():
    model = knapsack()
    model.wish = pyo.BooleanVar()
    model.logic = pyo.LogicalConstraint(expr=~model.wish)
    with pytest.raises(cg.SolverError, match="LogicalConstraint logic"):
        solve(model)
    with pytest.raises(cg.SolverError, match="row fits holds a number that is missing"):
        solve(knapsack(weights=(1, math.nan, 1)))


def test_an_unbounded_model_is_a_failure_and_not_infeasible():
    model = knapsack()
    model.free = pyo.Var()
    model.objective.expr += model.free
    with pytest.raises(cg.SolverError, match="(?i)unbounded"):
        solve(model)


def test_no_proof_comes_from_an_option_that_is_not_known_to_be_safe():
    doubtful = Options(solver_options={"mip_feasibility_tolerance": 1e-5, "random_seed": 3})
    assert doubtful.unsafe_options == ["mip_feasibility_tolerance"]
    outcome = solve(knapsack(), doubtful)
    assert (outcome.value, outcome.bound) == (7, math.inf)
    outcome = solve(knapsack(room=-1), doubtful)
    assert outcome.finished and not outcome.infeasible
    assert solve(knapsack(), Options(solver_options={"random_seed": 3})).bound == 7
    assert not Options(solver="cbc", solver_options={"increment": 20}).proves
    assert not Options(solver="xpress", solver_options={"miprelstop": 0.5}).proves
