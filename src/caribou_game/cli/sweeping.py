"""The ``sweep`` command."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

import caribou_game as api
from caribou_game.cli.common import solving_command
from caribou_game.cli.output import exit_without_plan, merged_warnings, save_and_show, solve_and_keep
from caribou_game.cli.solving import assign_option, grid_option
from caribou_game.errors import Fault, InputError

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape
    from caribou_game.results.sweep import Sweep

_SWITCH_VALUES = {"false": "0", "true": "1"}


def _values_by_name(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[float]]:
    vary: dict[str, list[float]] = {}
    for text in texts:
        name, _, values = text.rpartition("=")
        name = name if "." in name else name.replace("-", "_")  # as its option is spelt; an FMU's name stays
        if name == "keep_roads":
            values = ",".join(_SWITCH_VALUES.get(word.strip().lower(), word) for word in values.split(","))
        try:
            vary.setdefault(name, []).extend(map(float, (values if name else "").split(",")))
        except ValueError:
            remedy = "Write NAME=A,B,... such as target=0.5,0.6,0.7"
            raise InputError(Fault("--vary", f"'{text}' is not a name and a list of numbers", remedy)) from None
    return vary


@click.command("sweep")
@click.option("--problem", type=click.IntRange(1, 7), default=2, show_default=True, help="The paper's problem number.")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=A,B,...",
    callback=_values_by_name,
    help="Values of target, of price (a factor on net_price), of a numeric setting or of keep_roads (false,true)."
    " Repeat it to cross several.",
)
@click.option("--target", type=float, default=0.65, show_default=True, help="Share to protect, unless that is varied.")
@click.option("--out", metavar="DIR", help="Write sweep.csv, report.html and each plan here. A rerun resumes.")
@assign_option
@grid_option
@solving_command
def sweep_command(
    landscape: Landscape, options: dict[str, Any], out: str | None, grid: str | None, **asked: Any
) -> None:
    """Solve one problem for many targets, prices or settings."""
    followers = api.load_followers(grid) if grid else None

    def keep(sweep: Sweep) -> None:
        def show() -> None:
            from caribou_game.views.terminal import show_sweep

            show_sweep(sweep)

        warnings = merged_warnings("Scenario", {str(k): r for k, r in enumerate(sweep.results, 1) if r}, landscape)
        save_and_show(out, sweep.save, show, warnings, lambda folder: api.write_report(sweep, folder))

    sweep = solve_and_keep(lambda: api.sweep(landscape, folder=out, grid=followers, **asked, **options), keep)
    if not any(sweep.results):
        exit_without_plan(scenario.status for scenario in sweep.scenarios)
