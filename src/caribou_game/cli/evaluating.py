"""The ``evaluate`` command."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import click

from caribou_game.cli.common import Command, solving_command
from caribou_game.cli.solving import save_and_show_result

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape


def _with_optional_landscape(command: Command) -> Command:
    """If only one argument is given, treat it as the plan and use the built-in example as the landscape."""

    @functools.wraps(command)
    def wrapper(landscape: str | None, plan: str | None, **given: Any) -> None:
        if landscape is None:
            raise click.UsageError("Give a landscape and a plan.")
        command(landscape=None if plan is None else landscape, plan=landscape if plan is None else plan, **given)

    return wrapper


@click.command("evaluate")
@click.option(
    "--where",
    multiple=True,
    metavar="COLUMN[=VALUES]",
    help="What counts as protected, such as solution_2, zone=1,2, value=50.., layer=Reserves or all. May be repeated.",
)
@click.option("--out", metavar="DIR", help="Write the result and its report here.")
@click.option("--json", "as_json", is_flag=True, help="Print result.json and nothing else.")
@_with_optional_landscape
@solving_command
@click.argument("plan", required=False, metavar="PLAN")
def evaluate_command(
    landscape: Landscape, options: dict[str, Any], plan: str, where: tuple[str, ...], out: str | None, as_json: bool
) -> None:
    """Score a plan drawn elsewhere, on LANDSCAPE or the synthetic example.

    PLAN is a table with the columns patch and protected, a solution from Marxan or prioritizr, a layer of polygons,
    a raster, or a result's folder. It gives the plan's habitat, pieces and undisturbed share, each company's best
    harvest and loss, any rule that the plan breaks, and what the best plan of the same area would gain.
    """
    from caribou_game.results.storage import check_result_folder
    from caribou_game.studies.evaluate import evaluate

    if out is not None:
        check_result_folder(out)
    save_and_show_result(evaluate(landscape, plan, where=where, **options), out, as_json)
