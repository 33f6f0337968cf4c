"""The ``restore`` command."""

from __future__ import annotations

from typing import Any

import click

import caribou_game as api
from caribou_game.cli.common import (
    open_landscape,
    showing_progress,
    solver_options,
    stopping_at_ctrl_c,
    with_solver_options,
)
from caribou_game.cli.output import save_and_show


@click.command("restore")
@click.argument("landscape")
@click.option("--budget", type=float, metavar="MONEY", help="Find the most undisturbed land for this much.")
@click.option(
    "--over", type=float, metavar="YEARS", help="The budget comes in over so many years.  [default: one period]"
)
@click.option("--min-undisturbed", type=float, metavar="SHARE", help="Find the least cost of this undisturbed share.")
@click.option("--undisturbed-from", type=float, metavar="YEAR", help="The year of the plan from which it must hold.")
@click.option(
    "--delay",
    type=float,
    metavar="YEARS",
    help="Years until what is treated stops counting.  [default: the setting recovery_years]",
)
@click.option("--out", metavar="DIR", help="Write the choice, its report and the restored landscape here.")
@with_solver_options
def restore_command(landscape: str, out: str | None, quiet: bool, **given: Any) -> None:
    """Choose which roads and lines to restore, for a budget or for a share.

    LANDSCAPE must have been imported with a restore_cost: see docs/restoration.md. It is never changed. Plan the
    harvest afterwards, on DIR/landscape.
    """
    options = solver_options(given)
    with showing_progress(options, quiet) as line:
        from caribou_game.results.restoration.restoration import check_restoration_folder
        from caribou_game.views.terminal import show_restoration

        if out is not None:
            check_restoration_folder(out, landscape)
        with stopping_at_ctrl_c(line):
            restoration = api.restore(open_landscape(landscape), **given, **options)
            save_and_show(
                out,
                restoration.save,
                lambda: show_restoration(restoration, out),
                restoration.warnings,
                lambda to: api.write_report(restoration, to),
            )
