"""Programs that were written for releases 1.0.0 and 1.1.0. Each returns the numbers by which it is judged.

The examples and the manual's snippets are frozen in ``data/releases/programs``. Never edit one to make a test pass.
To record a release's values, run this file in an empty folder with that release first on ``PYTHONPATH``.
"""

import functools
import json
import sys
from pathlib import Path

import pyomo.environ as pyo
from locations import DATA
from pyomo.gdp import Disjunction

import caribou_game as cg

RELEASES = DATA / "releases"
LAND = DATA / "tiny-1"


def run(name, **names):
    """Run a frozen program in the current folder, and return its variables."""
    path = RELEASES / "programs" / f"{name}.txt"
    names |= {"__name__": "frozen", "__file__": str(path)}
    exec(compile(path.read_text(encoding="utf-8"), path, "exec"), names)
    return names


def readme():
    if cg.__version__ == "1.0.0":
        result = run("readme-1.0")["result"]
    else:
        run("readme-1.0")
        result = run("readme-1.1")["result"]  # its followers come from the cache
    assert run("report")["result"].protected == result.protected and Path("map.svg").stat().st_size
    return [result.habitat]


def python_page():
    names = run("python")
    assert len({"P120", "P121", "P122"} & set(names["result"].protected)) >= 2
    revenues = [response.revenue for response in names["grid"]]
    return [*revenues, names["result"].revenue, pyo.value(names["model"].habitat)]


def own_rule():
    names = run("own_rule")
    return [names["free"].revenue, names["ruled"].revenue]


def compose():
    names = run("compose")
    return [names["most"], pyo.value(names["model"].protected_share)]


def landscapes_page():
    cg.write_landscape(cg.read_landscape(LAND), "my-range")
    run("landscapes")
    copy = cg.read_landscape("my-range-2")
    return [copy.settings.tolerance, copy.area.sum(), copy.habitat.sum()]


def gis_page():
    run("make_synthetic")["main"]("demo")
    finer = run("your-own-data")["finer"]
    again = cg.read_landscape("demo/again")
    return [len(again.patches), again.area.sum(), again.habitat.sum(), len(finer.patches)]


def condition_page():
    Path("draft-plan.csv").write_text("patch,protected\n" + "".join(f"P{k},{int(k > 4)}\n" for k in range(1, 13)))
    result = run("condition", cg=cg, landscape=cg.read_landscape(LAND))["result"]
    return [result.habitat, result.revenue, result.evaluation["best_habitat"]]


def sweep_page():
    sweep = run("sweep", cg=cg, landscape=cg.read_landscape(LAND))["sweep"]
    return [*sweep.table["habitat"], *sweep.table["revenue"]]


#: By name, an example and the first release that had it. They solve to the default gap.
EXAMPLES = {
    **{each.__name__: (each, "1.0.0") for each in (readme, python_page, own_rule, compose, landscapes_page, gis_page)},
    **{each.__name__: (each, "1.1.0") for each in (condition_page, sweep_page)},
}


# Most hooks below say in some way that P1 and P5 are not both protected. The best plan without a hook protects both.
def both(model):
    return model.protected["P1"] + model.protected["P5"]


def with_row(relation):
    return lambda model: model.add_component("rule", pyo.Constraint(expr=relation(model)))


def in_a_block(model):
    model.mine = pyo.Block()
    model.mine.rows = pyo.ConstraintList()
    model.mine.rows.add(both(model) <= 1)


def own_variable(model):
    model.first = pyo.Var(domain=pyo.Binary)
    model.one = pyo.Constraint(expr=model.protected["P1"] <= model.first)
    model.other = pyo.Constraint(expr=model.protected["P5"] <= 1 - model.first)


def ordered_set(model):
    model.rule = pyo.SOSConstraint(var=model.protected, index=["P1", "P5"], sos=1)


def piecewise(model):
    model.count, model.cost = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 1))
    model.link = pyo.Constraint(expr=model.count == both(model))
    model.rule = pyo.Piecewise(
        model.cost, model.count, pw_pts=[0, 1, 1.5, 2], f_rule=[0, 1, 1.2, 5], pw_constr_type="EQ"
    )


def transformed_logic(model):
    model.flag = pyo.BooleanVar(["P1", "P5"])
    for patch, flag in model.flag.items():
        flag.associate_binary_var(model.protected[patch])
    model.rule = pyo.LogicalConstraint(expr=pyo.atmost(1, *model.flag.values()))
    pyo.TransformationFactory("core.logical_to_linear").apply_to(model)


def transformed_disjunction(model):
    model.rule = Disjunction(expr=[[model.protected["P1"] == 0], [model.protected["P5"] == 0]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model)


def replaced_row(model):
    model.area_rule.deactivate()
    model.narrower = pyo.Constraint(expr=(0.4, model.protected_share, 0.56))


def counted_pieces(model):
    model.count = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.counted = pyo.Constraint(expr=model.count == model.connectivity.extra_pieces)
    model.rule = pyo.Constraint(expr=model.count + both(model) <= 1)


def narrower_domains(model):
    model.connectivity.extra_pieces.domain = pyo.NonNegativeIntegers
    model.protected["P1"].domain = pyo.Integers
    model.protected["P1"].bounds = (0, 0)


HOOKS = {
    "row": with_row(lambda model: both(model) <= 1),
    "row in a block": in_a_block,
    "own variable": own_variable,
    "fixed patch": lambda model: model.protected["P1"].fix(0),
    "bounded patch": lambda model: model.protected["P1"].setub(0),
    "row on revenue": with_row(lambda model: model.revenue["west"] >= 30),
    "quadratic row": with_row(lambda model: model.protected["P1"] * model.protected["P5"] <= 0),
    "special ordered set": ordered_set,
    "piecewise": piecewise,
    "transformed logic": transformed_logic,
    "transformed disjunction": transformed_disjunction,
    "tightened row": lambda model: model.area_rule.set_value((0.4, model.protected_share, 0.56)),
    "replaced row": replaced_row,
    "narrower domains": narrower_domains,
    "harmless wider bound": lambda model: model.connectivity.extra_pieces.setub(None),
    "same objective": lambda model: cg.model.maximise(model, model.goal.expr),
    "no extra pieces": with_row(lambda model: model.connectivity.extra_pieces == 0),
    "range of extra pieces": with_row(lambda model: (0, model.connectivity.extra_open, 1)),
    "counted pieces": counted_pieces,
    "one root": with_row(lambda model: sum(model.connectivity.protected.root.values()) == 1),
    "road access": lambda model: cg.model.add_road_access(model),
    "boundary": lambda model: cg.model.add_boundary(model, limit=8),
}
NEED_SCIP = ("quadratic row", "special ordered set", "piecewise")


@functools.cache
def land_and_grid():
    landscape = cg.read_landscape(LAND)
    return landscape, cg.solve_followers(landscape, gap=0, jobs=1)


def under_hook(name):
    """The optimum of the regulator's problem by two methods, and that of the leader's."""
    landscape, grid = land_and_grid()
    options = {"gap": 0, "hook": HOOKS[name], "grid": grid, "solver": "scip" if name in NEED_SCIP else "highs"}
    problem = 7 if name == "row on revenue" else 1
    runs = [(problem, "direct"), (problem, "auto"), (2, "auto")]
    results = [cg.solve(landscape, problem, 0.5, method=method, **options) for problem, method in runs]
    assert all(result.status == "optimal" for result in results)
    return [result.objective for result in results]


def keep_open(model):
    if "P9" in model.patches:
        model.keep_open = pyo.Constraint(expr=model.protected["P9"] == 0)


def keep_one_open(model):
    if "P9" in model.patches:
        model.rule = pyo.SOSConstraint(var=model.protected, index=["P9", "P10"], sos=1)  # P10 is always protected


FOLLOWER_HOOKS = {"row": (keep_open, "highs"), "special ordered set": (keep_one_open, "scip")}


def under_follower_hook(name):
    """The leader's optimum on a hooked grid, when the call leaves the hook out and when it repeats it."""
    hook, solver = FOLLOWER_HOOKS[name]
    landscape = cg.read_landscape(LAND)
    options = {"jobs": 1, "gap": 0.001, "solver": solver}
    grid = cg.solve_followers(landscape, follower_hook=hook, **options)
    return [cg.solve(landscape, 2, 0.5, grid=grid, follower_hook=each, **options).objective for each in (None, hook)]


def record():
    """Write the values of the release in use. A program that it refuses is left out."""
    programs = {name: example for name, (example, since) in EXAMPLES.items() if since <= cg.__version__}
    programs |= {f"hook: {name}": functools.partial(under_hook, name) for name in HOOKS}
    programs |= {f"follower hook: {name}": functools.partial(under_follower_hook, name) for name in FOLLOWER_HOOKS}
    lines = []
    for name, program in programs.items():
        try:
            lines.append(f"  {json.dumps(name)}: {json.dumps([float(f'{value:.9g}') for value in program()])}")
        except cg.CaribouError as error:
            print(f"{name}: {error}", file=sys.stderr)
    (RELEASES / f"{cg.__version__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
