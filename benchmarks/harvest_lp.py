"""Time the harvest LP beside that of ws3, an open wood supply model, on the same strata.

    python benchmarks/harvest_lp.py WOODSTOCK_FOLDER LANDSCAPE_FOLDER

The first folder holds a Woodstock model whose ages are in periods, with an action ``harvest`` and a yield ``totvol``.
The second holds the same strata as a landscape of one FMU with a price of 1, so that revenue is volume. Both programs
maximise the volume cut, with split strata, once with no flow rule and once with every period within 2% of the peak.

ws3 is no dependency of caribou-game, and is skipped if it is not installed. To keep it out of your environment, run
``pip install --target FOLDER ws3 pulp`` and put FOLDER on PYTHONPATH. ws3 imports PuLP even to solve with HiGHS.

Building runs from reading the files until the LP can be solved. Each time is the median of several runs in CPU seconds,
after a first run that takes the imports and any compiling. Run it on an idle machine.
"""

import contextlib
import importlib.util
import io
import math
import statistics
import time
from importlib.metadata import version
from pathlib import Path

import click
import numpy as np
import pyomo.environ  # noqa: F401 - it registers the solvers
from measuring import row, table

import caribou_game as cg
from caribou_game.landscape.prescriptions import MILLION, prescriptions_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.schedule_mip import schedule_model, solve_schedule_model
from caribou_game.solving.harvest.shortlist import as_shortlist
from caribou_game.solving.harvest.subproblem import QUICK, HarvestSubproblem

#: By flow rule, how far a period's volume may lie below the peak.
FLOW_TOLERANCES = {"none": 1.0, "within 2% of the peak": 0.02}
#: The programs agree if their volumes differ by no more than this share.
AGREEMENT = 1e-6
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def read_prescriptions(folder, flow_tolerance):
    landscape = cg.read_landscape(folder).with_settings(split_sites=True, flow_tolerance=flow_tolerance)
    if len(landscape.fmus) != 1:
        raise click.ClickException(f"{folder} has {len(landscape.fmus)} FMUs. Give a landscape with one.")
    return prescriptions_of(landscape, landscape.fmus[0])


def build_column_generation(folder, flow_tolerance):
    """Build the LP as caribou-game does in a solve. Like the other builders, return the function that solves it."""
    prescriptions = read_prescriptions(folder, flow_tolerance)
    subproblem = HarvestSubproblem(prescriptions, Options(gap=0))
    nothing_protected = np.zeros(len(prescriptions.unit.patches), dtype=bool)
    return lambda: subproblem.harvest(nothing_protected, Clock(), 0.0, QUICK).revenue * MILLION


def build_whole_lp(folder, flow_tolerance):
    """Build the LP with a column for every prescription, to be solved by HiGHS as that of ws3 is."""
    prescriptions = read_prescriptions(folder, flow_tolerance)
    model = schedule_model(prescriptions, as_shortlist(prescriptions, np.arange(len(prescriptions))), math.inf)

    def solve():
        schedule, _ = solve_schedule_model(model, None, 0, Options(gap=0), Clock(), 0.0)
        return prescriptions.earns(schedule) * MILLION

    return solve


def read_ws3_model(folder, settings):
    from ws3.forest import ForestModel

    areas = sorted(folder.glob("*.are"))
    if len(areas) != 1:
        raise click.ClickException(f"{folder} has {len(areas)} files that end in .are. Give a folder with one.")
    years = int(settings.period_years)
    forest = ForestModel(areas[0].stem, str(folder), base_year=0, horizon=settings.periods, period_length=years)
    forest.import_landscape_section()
    forest.import_areas_section(convert_periods_to_years=years)
    forest.import_yields_section(convert_periods_to_years=years)
    forest.import_actions_section(convert_periods_to_years=years)
    forest.import_transitions_section(convert_periods_to_years=years)
    forest.initialize_areas()
    forest.add_null_action()
    forest.reset_actions()
    return forest


def volumes_cut(forest, path):
    """By period, the volume that one of ws3's prescriptions cuts. A prescription is a path through a tree."""
    steps = [node.data() for node in path]
    return {
        step["period"]: forest.compile_product(step["period"], "totvol", "harvest", [step["dtk"]], step["age"])
        for step in steps
        if step["acode"] == "harvest"
    }


def build_ws3(folder, settings, flow_tolerance):
    """Build the Model I LP of ws3. Its own flow rule refers to a fixed period, so the rule on the peak is added."""
    from ws3 import opt

    forest = read_ws3_model(folder, settings)
    coefficients = {"z": lambda forest, path: sum(volumes_cut(forest, path).values())}
    if flow_tolerance < 1:
        coefficients["volumes"] = volumes_cut
    problem = forest.add_problem("volume", coefficients, acodes=["null", "harvest"], solver=opt.SOLVER_HIGHS)
    if flow_tolerance < 1:
        leaves = [path[-1].data() for tree in problem.trees.values() for path in tree.paths()]
        problem.add_var("peak", opt.VTYPE_CONTINUOUS)
        problem._z["peak"] = 0.0  # ws3 needs every variable in the objective, and has no public way to add one
        for period in forest.periods:
            cut = {f"x_{leaf['leaf_id']}": leaf["volumes"][period] for leaf in leaves if period in leaf["volumes"]}
            problem.add_constraint(f"most_{period}", cut | {"peak": -1.0}, opt.SENSE_LEQ, 0.0)
            problem.add_constraint(f"least_{period}", cut | {"peak": flow_tolerance - 1}, opt.SENSE_GEQ, 0.0)

    def solve():
        problem.solve(threads=1)
        return problem.z()

    return solve


def time_program(build, arguments, runs):
    """The volume, and the median CPU seconds of building and of solving."""
    building, solving = [], []
    for _ in range(1 + runs):
        with contextlib.redirect_stdout(io.StringIO()):
            started = time.process_time()
            solve = build(*arguments)
            built = time.process_time()
            volume = solve()
            solved = time.process_time()
        building.append(built - started)
        solving.append(solved - built)
    return volume, statistics.median(building[1:]), statistics.median(solving[1:])


@click.command(help=__doc__)
@click.argument("woodstock_folder", type=FOLDER)
@click.argument("landscape_folder", type=FOLDER)
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True, help="The timed runs of each program.")
def main(woodstock_folder, landscape_folder, runs):
    try:
        settings = cg.read_landscape(landscape_folder).settings
    except cg.CaribouError as error:
        raise click.ClickException(str(error)) from None
    programs = {
        "caribou-game, column generation": (build_column_generation, [landscape_folder]),
        "caribou-game, whole LP in HiGHS": (build_whole_lp, [landscape_folder]),
    }
    if not all(map(importlib.util.find_spec, ["ws3", "pulp"])):
        print("ws3 is skipped, as it or PuLP is not installed. Neither is a dependency of caribou-game: see --help.")
    else:
        programs[f"ws3 {version('ws3')}, whole LP in HiGHS"] = (build_ws3, [woodstock_folder, settings])

    title = f"The harvest LP (HiGHS {version('highspy')})"
    table(title, "Flow rule", "Program", "Cubic metres", "Building, s", "Solving, s")
    disagreements = []
    for rule, flow_tolerance in FLOW_TOLERANCES.items():
        volumes = []
        for name, (build, arguments) in programs.items():
            volume, building, solving = time_program(build, [*arguments, flow_tolerance], runs)
            row(rule, name, f"{volume:,.1f}", f"{building:.3f}", f"{solving:.3f}")
            volumes.append(volume)
        if not math.isclose(min(volumes), max(volumes), rel_tol=AGREEMENT):
            disagreements.append(f"'{rule}'")
    if disagreements:
        raise click.ClickException(f"The volumes differ under the flow rule {' and '.join(disagreements)}.")


if __name__ == "__main__":
    main()
