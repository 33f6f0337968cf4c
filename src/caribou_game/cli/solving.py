"""The commands for one problem: ``solve``, ``followers``, ``verify`` and ``example``."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import click

import caribou_game as api
from caribou_game.cli.common import open_landscape, solving_command
from caribou_game.cli.output import save_and_show, solve_and_keep
from caribou_game.errors import Fault, InputError

if TYPE_CHECKING:
    import pandas as pd

    from caribou_game.landscape.landscape import Landscape
    from caribou_game.results.result import Result


def _levels_by_fmu(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float] | None:
    levels: dict[str, float] = {}
    for text in texts:
        fmu, _, level = text.rpartition("=")  # the name may hold an equals sign too
        if fmu in levels:
            raise InputError(Fault("--assign", f"'{fmu}' is given two levels", "Give each FMU one"))
        try:
            levels[fmu] = float(level if fmu else "")
        except ValueError:
            remedy = "Write FMU=LEVEL with the level as a fraction, such as west=0.7"
            raise InputError(Fault("--assign", f"'{text}' is not an FMU and a level", remedy)) from None
    return levels or None


assign_option = click.option(
    "--assign",
    multiple=True,
    metavar="FMU=LEVEL",
    callback=_levels_by_fmu,
    help="Fix a company's level in problem 2, 4 or 6. Repeatable.",
)
grid_option = click.option(
    "--followers", "grid", metavar="DIR", help="Reuse the grid that the followers command wrote."
)
transfers_option = click.option("--transfers", is_flag=True, help="Show the payments that would even out the losses.")


@click.command("solve")
@click.option("--problem", type=click.IntRange(1, 7), default=2, show_default=True, help="The paper's problem number.")
@click.option("--target", type=float, default=0.65, show_default=True, help="Share of the range to protect.")
@click.option("--out", metavar="DIR", help="Write the result and its report here.")
@click.option("--json", "as_json", is_flag=True, help="Print result.json and nothing else.")
@assign_option
@grid_option
@transfers_option
@solving_command
def solve_command(
    landscape: Landscape,
    options: dict[str, Any],
    problem: int,
    target: float,
    out: str | None,
    as_json: bool,
    assign: dict[str, float] | None,
    grid: str | None,
    transfers: bool,
) -> None:
    """Solve one problem on LANDSCAPE, or on the synthetic example.

    \b
    1  the regulator picks patches for habitat    2  the companies pick; the regulator sets their shares
    3  as 1, with equal shares                    4  as 2, with equal shares
    5  as 1, with equal losses                    6  as 2, with equal losses
    7  patches are picked for the most revenue
    """
    from caribou_game.results.storage import check_result_folder

    if out is not None:
        check_result_folder(out)
    followers = api.load_followers(grid) if grid else None
    solve_and_keep(
        lambda: api.solve(landscape, problem, target, grid=followers, **options, assign=assign or None),
        lambda result: save_and_show_result(result, out, as_json, transfers),
    )


def save_and_show_result(result: Result, out: str | None, as_json: bool, transfers: bool = False) -> None:
    """Print a result. If ``out`` is given, also save it there with its report."""

    def show() -> None:
        if as_json:
            from caribou_game.results.writing import result_json

            click.echo(result_json(result), nl=False)
        else:
            from caribou_game.views.terminal import show_result

            show_result(result, transfers)

    shown = () if as_json else result.evaluation.get("broken_rules", ())  # the summary has them
    warnings = [warning for warning in result.warnings if warning not in shown]
    save_and_show(out, result.save, show, warnings, lambda to: api.write_report(result, to, transfers=transfers))


@click.command("followers")
@click.option("--out", metavar="DIR", help="Write followers.csv and the reusable grid here.")
@solving_command
def followers_command(landscape: Landscape, options: dict[str, Any], out: str | None) -> None:
    """Solve each company's response to every level."""
    from caribou_game.results.grid import check_grid_folder

    if out is not None:
        check_grid_folder(out)
    grid = api.solve_followers(landscape, **options)
    warnings = [f"{r.fmu} has no plan at {r.level:g}: {r.reason}." for r in grid.responses if not r.has_plan]
    save_and_show(
        out, grid.save, lambda: show_titled(f"Landscape: {grid.landscape}", grid.synthetic, grid.table), warnings
    )


def show_titled(title: str, synthetic: bool, table: pd.DataFrame) -> None:
    """Print a table under a title, which says so if the data is synthetic."""
    from caribou_game.views.console import show_table

    click.echo(f"{title}{' (synthetic data)' if synthetic else ''}")
    show_table(table)


@click.command("verify")
@click.argument("paths", nargs=-1, required=True, metavar="[LANDSCAPE] RESULT")
def verify_command(paths: tuple[str, ...]) -> None:
    """Recompute a saved plan, or each plan of a study, from the landscape alone.

    It exits with 1 if the plan breaks a rule or a figure does not follow from it.
    """
    from caribou_game.results.verifier.folders import verify_folder

    if len(paths) > 2:
        raise click.UsageError("Give a landscape and a result.")
    faults = verify_folder(open_landscape(paths[0] if len(paths) == 2 else None), paths[-1])
    click.echo(
        "\n".join(f"Fault: {fault}" for fault in faults) or "The plan keeps every rule, and its figures are right."
    )
    sys.exit(1 if faults else 0)


@click.command("example")
@click.argument("folder", metavar="DIR")
def example_command(folder: str) -> None:
    """Write the synthetic example to DIR, as a template."""
    api.write_landscape(api.example_landscape(), folder)
    click.echo(f"Wrote the synthetic example to {folder}.")
