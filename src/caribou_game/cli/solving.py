"""The commands for one problem: ``solve``, ``followers``, ``verify`` and ``example``."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import click

import caribou_game as api
from caribou_game.cli.common import open_landscape, solving_command, warn

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape

grid_option = click.option(
    "--followers", "grid", metavar="DIR", help="Reuse the grid that the followers command wrote."
)
transfers_option = click.option("--transfers", is_flag=True, help="Show the payments that would even out the losses.")


@click.command("solve")
@click.option("--problem", type=click.IntRange(1, 7), default=2, show_default=True, help="The paper's problem number.")
@click.option("--target", type=float, default=0.65, show_default=True, help="Share of the range to protect.")
@click.option("--out", metavar="DIR", help="Write the result and its report here.")
@click.option("--json", "as_json", is_flag=True, help="Print result.json and nothing else.")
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
    from caribou_game.results.storage import check_result_folder, result_json
    from caribou_game.views.terminal import show_result

    if out is not None:
        check_result_folder(out)
    result = api.solve(landscape, problem, target, grid=api.load_followers(grid) if grid else None, **options)
    if as_json:
        click.echo(result_json(result), nl=False)
    else:
        show_result(result, transfers)
    warn(result.warnings)
    if out is not None:
        result.save(out)
        click.echo(f"Wrote {out}; open {api.write_report(result, out, transfers=transfers)}.", err=True)


@click.command("followers")
@click.option("--out", metavar="DIR", help="Write followers.csv and the reusable grid here.")
@solving_command
def followers_command(landscape: Landscape, options: dict[str, Any], out: str | None) -> None:
    """Solve each company's response to every level."""
    from caribou_game.results.grid import check_grid_folder
    from caribou_game.views.terminal import show_table

    if out is not None:
        check_grid_folder(out)
    grid = api.solve_followers(landscape, **options)
    click.echo(f"Landscape: {grid.landscape}{' (synthetic data)' if grid.synthetic else ''}")
    show_table(grid.table)
    warn(f"{r.fmu} has no plan at {r.level:g}: {r.reason}." for r in grid.responses if not r.has_plan)
    if out is not None:
        grid.save(out)
        click.echo(f"Wrote {out}.", err=True)


@click.command("verify")
@click.argument("paths", nargs=-1, required=True, metavar="[LANDSCAPE] RESULT")
def verify_command(paths: tuple[str, ...]) -> None:
    """Recompute a saved plan from the landscape alone.

    It exits with 1 if the plan breaks a rule or a figure does not follow from it.
    """
    if len(paths) > 2:
        raise click.UsageError("Give a landscape and a result.")
    faults = api.verify(open_landscape(paths[0] if len(paths) == 2 else None), api.load_result(paths[-1]))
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
