"""A hook is obeyed or refused under every method, and a grid knows the hook that it was solved with."""

import dataclasses

import pyomo.environ as pyo
import pytest
from enumeration import Enumeration, answer, random_landscape, same
from locations import DATA
from pyomo.gdp import Disjunction

import caribou_game as cg

METHODS = ["auto", "decomposed", "direct", "paper"]
#: A free patch that the best plan of tiny-2 protects.
OPENED = "P1"


def nothing(model):
    pass


def open_one(model):
    if OPENED in model.patches:
        model.protected[OPENED].fix(0)


@pytest.mark.parametrize("method", ["auto", "decomposed", "direct"])
def test_a_hook_that_does_nothing_leaves_each_fmu_its_best_harvest(method):
    landscape = cg.read_landscape(DATA / "tiny-1").with_settings(min_supply=1000)
    result = cg.solve(landscape, 1, 0.35, hook=nothing, method=method, gap=0)
    assert result.fmus["revenue"].tolist() == pytest.approx([56_358_460, 45_068_829], rel=1e-7)


def test_a_follower_hook_that_does_nothing_changes_nothing(medium):
    plain, hooked = (cg.solve_followers(medium, jobs=1, cache=False, follower_hook=hook) for hook in (None, nothing))
    assert [(r.protected, r.revenue, r.hook) for r in plain] == [(r.protected, r.revenue, r.hook) for r in hooked]


def in_a_built_in_block(model):
    model.harvest["west"].cap = pyo.Constraint(expr=model.revenue["west"] <= 10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hook", [lambda model: model.revenue["west"].setub(10), in_a_built_in_block])
def test_a_limit_on_revenue_counts_however_it_is_written(hook, method):
    landscape = random_landscape(2)
    truth = Enumeration(landscape)
    totals = [
        (truth.pieces(pattern, truth.patch, 2, False), -west - east)
        for pattern, (_, east) in truth.plans(7, 0.5)
        for west in truth.revenues("west", pattern)
        if west <= 10e6 and truth.pieces(pattern, truth.patch, 2, False) is not None
    ]
    assert -min(totals)[1] < truth.solve(7, 0.5)[1]
    assert same(answer(landscape, 7, 0.5, hook=hook, method=method), (min(totals)[0], -min(totals)[1]))


def test_a_bound_on_revenue_binds_the_default_method(tiny):
    result = cg.solve(tiny, 7, 0.35, gap=0.001, hook=lambda model: model.revenue["west"].setub(20))
    assert result.revenue <= 68.821e6 <= result.bound * (1 + 1e-6) and result.status == "optimal"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", [1, 2, 7])
def test_fixed_and_bounded_patches(problem, method):
    landscape = random_landscape(1)
    plain = set(cg.solve(landscape, problem, 0.5, gap=0).protected)
    free = set(landscape.patches.query("not anchor and not road_entry")["patch"])
    taken, left = min(plain & free), min(free - plain)

    def hook(model):
        model.protected[taken].fix(0)
        model.protected[left].setlb(1)

    expected = Enumeration(landscape, lambda pattern: taken not in pattern and left in pattern).solve(problem, 0.5)
    assert same(answer(landscape, problem, 0.5, hook=hook, method=method), expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_on_pieces_can_leave_no_plan(method):
    landscape = random_landscape(0, "split range", access_points=1, tolerance=0.05)
    landscape = landscape.replace(edges=landscape.edges[:3])
    assert Enumeration(landscape).solve(1, 0.5)[0] > 1
    assert answer(landscape, 1, 0.5, method=method, hook=lambda m: m.connectivity.extra_pieces.setub(1)) is None


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_limit_on_revenue_in_problem_1_leaves_the_best_harvest_under_it(method):
    landscape = random_landscape(2, fmu={"east": {"min_supply": 1}})
    plain = cg.solve(landscape, 1, 0.5, gap=0)
    cap = 0.9 * plain.fmus["revenue"][0]
    result = cg.solve(landscape, 1, 0.5, gap=0, method=method, hook=lambda m: m.revenue["west"].setub(cap / 1e6))
    west, east = (Enumeration(landscape).revenues(fmu, set(result.protected)) for fmu in ("west", "east"))
    assert result.fmus["revenue"].tolist() == pytest.approx([max(r for r in west if r <= cap), max(east)])


def test_a_hook_on_volumes_gets_a_model_that_has_them(tiny):
    most = 0.5 * cg.solve(tiny, 7, 0.35).periods.query("fmu == 'west'")["volume"].max()

    def hook(model):
        model.harvest["west"].volume[1].setub(most / 1000)

    assert cg.solve(tiny, 7, 0.35, hook=hook).periods.query("fmu == 'west'")["volume"].iloc[0] <= most
    with pytest.raises(cg.InputError, match="auto or direct"):
        cg.solve(tiny, 7, 0.35, hook=hook, method="decomposed")


def one_open_root(model):
    model.rule = pyo.Constraint(expr=sum(model.connectivity.open.root.values()) == 1)


def no_stranded_root(model):
    model.rule = pyo.Constraint(expr=model.connectivity.stranded == 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hook", [one_open_root, no_stranded_root, cg.model.add_road_access])
def test_a_rule_on_roots_binds_the_true_pieces(hook, method):
    landscape = random_landscape(13, access_points=3)
    truth = Enumeration(landscape)
    if hook is one_open_root:
        ruled = Enumeration(landscape, lambda pattern: open_pieces(truth, pattern) == 1)
    else:
        ruled = Enumeration(landscape.with_settings(road_access=True))
    assert same(answer(landscape, 1, 0.5, hook=hook, method=method), ruled.solve(1, 0.5))
    assert ruled.solve(1, 0.5) != truth.solve(1, 0.5)


def open_pieces(truth, pattern):
    is_open = [patch not in pattern for patch in truth.landscape.patch_ids]
    return len(truth.landscape.graph.pieces(is_open))


@pytest.mark.parametrize("name", ["road_access", "boundary"])
def test_a_row_may_have_the_name_of_a_built_in_block(name):
    landscape = random_landscape(1)

    def hook(model):
        model.add_component(name, pyo.Constraint(expr=model.protected_share <= 1))

    assert same(answer(landscape, 1, 0.65, hook=hook), Enumeration(landscape).solve(1, 0.65))


def test_a_special_ordered_set_is_refused_by_a_solver_that_lacks_them(tiny):
    def hook(model):
        model.rule = pyo.SOSConstraint(var=model.protected, index=["P1", "P5", "P9"], sos=2)

    for problem, method in [(1, "auto"), (7, "decomposed"), (1, "direct"), (2, "auto")]:
        with pytest.raises(cg.SolverError, match="scip or gurobi"):
            cg.solve(tiny, problem, 0.5, hook=hook, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", [1, 2, 7])
@pytest.mark.slow
def test_a_special_ordered_set_of_type_2_allows_only_neighbours(problem, method):
    pytest.importorskip("pyscipopt")
    landscape = random_landscape(1)
    free = set(landscape.patches.query("not anchor and not road_entry")["patch"])
    first, last = sorted(free & set(cg.solve(landscape, problem, 0.5, gap=0).protected))[:2]
    members = [first, min(free - {first, last}), last]

    def hook(model):
        variables = [model.protected[patch] for patch in members]
        model.rule = pyo.SOSConstraint(rule=lambda _: (variables, [1, 2, 3]), sos=2)

    expected = Enumeration(landscape, lambda pattern: first not in pattern or last not in pattern).solve(problem, 0.5)
    assert same(answer(landscape, problem, 0.5, hook=hook, method=method, solver="scip"), expected)


def second_objective(model):
    model.objective.deactivate()
    model.mine = pyo.Objective(expr=model.protected_share)


def at_least_one_extra_piece(model):
    model.scattered = pyo.Constraint(expr=model.connectivity.extra_pieces >= 1)


def a_count_of_at_least_one(model):
    model.count = pyo.Var()
    model.counted = pyo.Constraint(expr=model.count == model.connectivity.extra_pieces)
    model.scattered = pyo.Constraint(expr=model.count >= 1)


def either_patch_open(model):
    model.either = Disjunction(expr=[[model.protected[patch] == 0] for patch in list(model.patches)[:2]])


def a_logical_rule(model):
    model.flag = pyo.BooleanVar()
    model.rule = pyo.LogicalConstraint(expr=~model.flag)


def with_row(relation):
    return lambda model: model.add_component("rule", pyo.Constraint(expr=relation(model)))


REFUSED = {
    "is a Disjunct": either_patch_open,
    "is a LogicalConstraint": a_logical_rule,
    "counted can be met by overstating": a_count_of_at_least_one,
    "overstating connectivity.extra_open": with_row(lambda model: model.connectivity.extra_open == 1),
    "overstating the sum": with_row(lambda model: sum(model.connectivity.open.root.values()) == 2),
    "switches off": lambda model: model.area_rule.deactivate(),
    "removes": lambda model: model.del_component("area_rule"),
    "switches off or removes the row connectivity": lambda model: model.connectivity.open.deactivate(),
    "rewrites": lambda model: model.area_rule.set_value(model.protected_share <= 0.9),
    "objective": second_objective,
    "changes the objective": lambda model: cg.model.maximise(model, model.protected_share),
    "redefines": lambda model: model.goal.set_value(model.protected_share),
    "widens": lambda model: [variable.setub(1) for variable in model.protected.values()],
    "domain": lambda model: setattr(model.protected["P10"], "domain", pyo.UnitInterval),
    "overstating": at_least_one_extra_piece,
    "differs from method": lambda model: model.connectivity.open.root[0].fix(0),
}


@pytest.mark.parametrize("said", REFUSED)
@pytest.mark.slow
def test_what_cannot_be_obeyed_is_refused(tiny, said):
    for problem, method in [(1, "auto"), (7, "decomposed"), (1, "direct"), (2, "auto"), (2, "paper")]:
        with pytest.raises(cg.InputError, match=said):
            cg.solve(tiny, problem, 0.65, hook=REFUSED[said], method=method)
    with pytest.raises(cg.InputError, match=said):
        cg.solve_followers(
            tiny.part("east" if "P10" in tiny.part("east").patch_ids else "west"), follower_hook=REFUSED[said]
        )


@pytest.mark.parametrize(("problem", "method"), [(1, "auto"), (1, "decomposed"), (1, "paper"), (2, "auto")])
def test_a_rewritten_row_is_obeyed_where_the_best_plan_keeps_the_built_in_rule(tiny, problem, method):
    def upper_limit_alone(model):
        model.area_rule.set_value(model.protected_share <= 0.56)

    wide = tiny.with_settings(tolerance=0.28)  # its band at 0.28 runs from 0 to 0.56
    result = cg.solve(tiny.with_settings(tolerance=0.08), problem, 0.55, hook=upper_limit_alone, method=method, gap=0)
    assert result.status == "optimal" and 0.47 <= result.protected_share <= 0.56
    if problem == 2:
        model = cg.model.problem_2(wide, 0.28, cg.solve_followers(tiny.with_settings(tolerance=0.08), gap=0))
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
        assert result.habitat == pytest.approx(pyo.value(model.habitat))
    else:
        assert result.objective == pytest.approx(cg.solve(wide, problem, 0.28, gap=0).objective)


def test_a_timber_rule_that_does_not_bind_may_be_switched_off(tiny):
    def without_ending_age(model):
        for block in model.harvest.values():
            block.ending_age.deactivate()

    slack = tiny.with_settings(min_ending_age=0)
    result = cg.solve(slack, 7, 0.5, hook=without_ending_age, gap=0)
    assert result.objective == pytest.approx(cg.solve(slack, 7, 0.5, gap=0).objective)


def open_another(model):
    if OPENED in model.patches:
        model.protected["P9"].fix(0)


def test_a_grid_brings_its_hook_along_until_a_further_response_is_needed(tiny):
    grid = cg.solve_followers(tiny, follower_hook=open_one, gap=0)
    repeated = cg.solve(tiny, 2, 0.35, follower_hook=open_one, gap=0)
    for hook in (None, nothing):
        result = cg.solve(tiny, 2, 0.35, grid=grid, follower_hook=hook, gap=0)
        assert OPENED not in result.protected and result.habitat == pytest.approx(repeated.habitat)
    cg.solve_followers(tiny.with_settings(levels=[0.42]))  # the cache now holds this level without the hook
    for settings in ({"levels": [0.35, 0.42]}, {"refine": 1}, {"revenue_slack": 0.05, "cautious_leader": True}):
        with pytest.raises(cg.InputError, match="west was solved with a follower_hook"):
            cg.solve(tiny.with_settings(**settings), 2, 0.35, grid=grid)


def test_a_grid_fits_only_the_hook_that_it_was_solved_with(tiny, tmp_path):
    cg.solve_followers(tiny, follower_hook=open_one, gap=0).save(tmp_path)
    hooked, plain = cg.load_followers(tmp_path), cg.solve_followers(tiny, gap=0)
    for grid, hook in ((hooked, open_another), (plain, open_one)):
        with pytest.raises(cg.InputError, match="follower_hook"):
            cg.solve(tiny, 2, 0.65, grid=grid, follower_hook=hook)
    assert OPENED not in cg.solve(tiny, 2, 0.35, grid=hooked, follower_hook=open_one).protected
    assert cg.solve(tiny, 2, 0.65, grid=plain, follower_hook=nothing).habitat == pytest.approx(5.7571, abs=1e-4)


def test_a_grid_that_does_not_record_its_hook_is_not_trusted_under_one(tiny):
    grid = cg.solve_followers(tiny, gap=0)
    stored = dataclasses.replace(grid, responses=[dataclasses.replace(r, hook=None) for r in grid.responses])
    assert OPENED in cg.solve(tiny, 2, 0.65, grid=stored).protected
    assert OPENED not in cg.solve(tiny, 2, 0.35, grid=stored, follower_hook=open_one).protected
