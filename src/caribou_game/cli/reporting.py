"""The commands that show saved work: ``report`` and ``figures``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from caribou_game.results.comparison import Comparison
    from caribou_game.results.result import Result
    from caribou_game.results.sweep import Sweep


@click.command("report")
@click.argument("result")
@click.option("--transfers", is_flag=True, help="Show the payments that would even out the losses.")
def report_command(result: str, transfers: bool) -> None:
    """Write report.html in the folder of a result, a comparison, a sweep or a restoration."""
    from caribou_game.errors import Fault, InputError
    from caribou_game.report.page import write_report
    from caribou_game.results.restoration.restoration import INDEX, load_restoration

    folder = _folder(result)
    if (subject := load_restoration(folder) if (folder / INDEX).is_file() else _load_saved(folder)) is None:
        problem = "there is no result or comparison here" if folder.exists() else "there is no such folder"
        remedy = "Give a folder that solve --out wrote, or compare, evaluate or sweep"
        raise InputError(Fault(result, problem, remedy))
    click.echo(f"Wrote {write_report(subject, folder, transfers=transfers)}.", err=True)


@click.command("figures")
@click.argument("source", required=False, metavar="[RESULT|LANDSCAPE]")
@click.option("--out", metavar="DIR", required=True, help="Write the figures here.")
@click.option("--format", "kind", type=click.Choice(["png", "svg", "pdf"]), default="png", show_default=True)
def figures_command(source: str | None, out: str, kind: str) -> None:
    """Draw a result, a comparison, a sweep's plans or a landscape's inputs.

    With no argument it draws the inputs of the synthetic example. It lists the files that it writes.
    """
    from caribou_game.cli.common import open_landscape
    from caribou_game.figures.export import write_figures

    saved = None if source is None else _load_saved(_folder(source))
    for path in write_figures(saved or open_landscape(source), out, kind):
        click.echo(path)


def _folder(place: str) -> Path:
    path = Path(place)
    return path.parent if path.name in ("result.json", "study.json", "sweep.json") else path


def _load_saved(folder: Path) -> Result | Comparison | Sweep | None:
    """The result, comparison or sweep in a folder, if it holds one."""
    from caribou_game.errors import Fault, InputError
    from caribou_game.files import settle
    from caribou_game.results.comparison import load_comparison
    from caribou_game.results.storage import load_result
    from caribou_game.results.sweep import load_sweep
    from caribou_game.results.verifier.agreement import check_intact

    settle(folder)
    if (folder / "point-1" / "result.json").is_file():
        raise InputError(Fault(str(folder), "this is a frontier", f"Give one plan, such as {folder / 'point-1'}"))
    if (folder / "sweep.json").is_file():
        sweep = load_sweep(folder)
        for result in filter(None, sweep.results):
            check_intact(result, str(folder))
        return sweep
    for marker, load in (("study.json", load_comparison), ("result.json", load_result)):
        if (folder / marker).is_file():
            check_intact(subject := load(folder), str(folder))
            return subject
    return None
