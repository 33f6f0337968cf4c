"""The commands that take many solves: ``compare``, ``frontier`` and ``curves``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import caribou_game as api
from caribou_game.cli.common import Numbers, solving_command
from caribou_game.cli.output import exit_without_plan, merged_warnings, save_and_show, solve_and_keep
from caribou_game.cli.solving import grid_option, show_titled, transfers_option
from caribou_game.files import check_destination, csv_bytes, drawn_figures, settle, write_files

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape
    from caribou_game.results.comparison import Comparison
    from caribou_game.results.frontier import Frontier

format_option = click.option(
    "--format",
    "kind",
    type=click.Choice(["png", "svg", "pdf"]),
    default="png",
    show_default=True,
    help="Of the figure.",
)


@click.command("compare")
@click.option(
    "--target",
    "targets",
    type=Numbers(),
    multiple=True,
    default=["0.65"],
    show_default=True,
    help="Shares to protect. Repeatable.",
)
@click.option("--out", metavar="DIR", help="Write the results, table.csv and report.html here.")
@click.option("--problems", type=Numbers(), default="1,2,3,4,5,6,7", show_default=True, help="The problems to solve.")
@click.option("--frontier-points", default=5, show_default=True, help="Plans on the report's frontier; 0 for none.")
@click.option(
    "--importance",
    "alternatives",
    type=int,
    metavar="N",
    help="Map how often each patch is protected, with N alternatives to each of problems 1, 3, 5 and 7.",
)
@click.option(
    "--alternative-slack",
    default=0.02,
    show_default=True,
    help="How far below its problem's objective an alternative may be.",
)
@grid_option
@transfers_option
@solving_command
def compare_command(
    landscape: Landscape,
    options: dict[str, Any],
    targets: list[list[float]],
    out: str | None,
    grid: str | None,
    transfers: bool,
    **study: Any,
) -> None:
    """Solve problems 1 to 7 and set them side by side."""
    from caribou_game.results.comparison import check_comparison_folder
    from caribou_game.views.terminal import show_comparison

    shares = sorted({share for given in targets for share in given})
    if out is not None:
        check_comparison_folder(out, shares)
    followers = api.load_followers(grid) if grid else None

    def keep(comparison: Comparison) -> None:
        named = {f"{r.problem} at {r.target:g}" if len(shares) > 1 else str(r.problem): r for r in comparison.results}
        save_and_show(
            out,
            comparison.save,
            lambda: show_comparison(comparison, transfers),
            merged_warnings("Problem", named, landscape),
            lambda folder: api.write_report(comparison, folder, transfers=transfers),
        )

    comparison = solve_and_keep(lambda: api.compare(landscape, shares, grid=followers, **study, **options), keep)
    if not comparison.results:
        exit_without_plan(failure.status for failure in comparison.failures)


@click.command("frontier")
@click.option("--target", type=float, default=0.65, show_default=True, help="Share of the range to protect.")
@click.option("--out", metavar="DIR", help="Write frontier.csv, its figure and each plan here.")
@click.option("--points", default=9, show_default=True, help="Plans to spread along the curve.")
@click.option("--weights", type=Numbers(), help="Solve these weights on revenue in millions instead.")
@click.option("--paper-weights", is_flag=True, help="Solve the paper's weights, 0.001 to 10, instead.")
@format_option
@solving_command
def frontier_command(
    landscape: Landscape,
    options: dict[str, Any],
    target: float,
    out: str | None,
    points: int,
    weights: list[float] | None,
    paper_weights: bool,
    kind: str,
) -> None:
    """Trace the trade-off between habitat and revenue."""
    from caribou_game.results.frontier import check_frontier_folder
    from caribou_game.studies.frontier import PAPER_WEIGHTS
    from caribou_game.views.terminal import show_frontier

    if out is not None:
        check_frontier_folder(out, [f"frontier.{kind}"])
    chosen = PAPER_WEIGHTS if paper_weights else weights

    def keep(frontier: Frontier) -> None:
        save_and_show(
            out,
            frontier.save,
            lambda: show_frontier(frontier),
            report=lambda folder: api.figures.save(api.figures.trade_off(frontier), Path(folder) / f"frontier.{kind}"),
        )

    solve_and_keep(lambda: api.frontier(landscape, target, points=points, weights=chosen, **options), keep)


@click.command("curves")
@click.option("--out", metavar="DIR", help="Write curves.csv and its figure here.")
@format_option
@grid_option
@solving_command
def curves_command(landscape: Landscape, options: dict[str, Any], out: str | None, kind: str, grid: str | None) -> None:
    """Trace each company's revenue against its protected share."""
    if out is not None:
        settle(out)
        table = Path(out) / "curves.csv"
        ours = table.is_file() and b"fmu,maximises,level" in table.read_bytes()[:30]
        check_destination(out, [table.name, f"curves.{kind}"], table.name if ours else None)
    curves = api.curves(landscape, grid=api.load_followers(grid) if grid else None, **options)
    save_and_show(
        out,
        lambda folder: write_files(folder, {"curves.csv": csv_bytes(curves)}, drawn_figures(folder, "curves")),
        lambda: show_titled(f"Landscape: {landscape.name}", landscape.synthetic, curves),
        report=lambda folder: api.figures.save(api.figures.revenue_curves(curves), Path(folder) / f"curves.{kind}"),
    )
