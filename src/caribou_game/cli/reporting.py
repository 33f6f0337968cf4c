"""The commands that show saved work: ``report`` and ``figures``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from caribou_game.errors import Fault, InputError

if TYPE_CHECKING:
    from caribou_game.results.comparison import Comparison
    from caribou_game.results.restoration.restoration import Restoration
    from caribou_game.results.result import Result
    from caribou_game.results.sweep import Sweep

#: The files that mark a folder of saved work.
_MARKERS = ("result.json", "study.json", "sweep.json", "restoration.json")


@click.command("report")
@click.argument("results", nargs=-1, required=True, metavar="RESULT [RESULT]...")
@click.option("--out", metavar="DIR", help="Write the report here. Several results need it.")
@click.option("--transfers", is_flag=True, help="Show the payments that would even out the losses.")
def report_command(results: tuple[str, ...], out: str | None, transfers: bool) -> None:
    """Write report.html for saved work, or set several plans side by side.

    A RESULT is the folder of a result, a comparison, a sweep or a restoration. One gets its report in its own folder.
    Several get one report and one table, plans.csv, in --out. Each plan is named after its folder.
    """
    from caribou_game.report.page import write_report
    from caribou_game.views.terminal import show_side_by_side

    if len(results) > 1 and out is None:
        raise click.UsageError("Several results need --out DIR for their report.")
    if len(results) > 1 and transfers:
        raise click.UsageError("--transfers is for one result or comparison. Leave it out here.")
    folders = list(map(_folder, results))
    is_own = len(folders) == 1 and (out is None or os.path.realpath(out) == os.path.realpath(folders[0]))
    if out is not None and not is_own and any((Path(out) / marker).is_file() for marker in _MARKERS):
        raise InputError(Fault(out, "it holds saved work, whose own report would be replaced", "Choose another folder"))
    if len(folders) == 1:
        page = write_report(_reportable(folders[0]), out or folders[0], transfers=transfers)
    else:
        page = write_report(plans := _plans_in(folders), str(out))
        show_side_by_side(plans)
    click.echo(f"Wrote {page}.", err=True)


def _reportable(folder: Path) -> Result | Comparison | Sweep | Restoration:
    from caribou_game.results.restoration.faults import check_restoration_intact
    from caribou_game.results.restoration.restoration import INDEX, load_restoration

    if (folder / INDEX).is_file():
        check_restoration_intact(restoration := load_restoration(folder), str(folder))
        return restoration
    if (subject := _load_saved(folder)) is None:
        problem = "there is no result or comparison here" if folder.exists() else "there is no such folder"
        remedy = "Give a folder that solve --out wrote, or compare, evaluate, sweep or restore"
        raise InputError(Fault(str(folder), problem, remedy))
    return subject


def _plans_in(folders: list[Path]) -> dict[str, Result]:
    """By name, the plan in each folder, or every plan of the comparison or the sweep there."""
    from caribou_game.results.comparison import Comparison
    from caribou_game.results.restoration.restoration import Restoration
    from caribou_game.results.result import Result
    from caribou_game.views.briefing.several import plans_of_comparison, plans_of_sweep

    plans = {}
    for name, folder in zip(_names(folders), folders, strict=True):
        subject = _reportable(folder)
        if isinstance(subject, Restoration):
            remedy = f"Solve on {folder / 'landscape'}, and give that result"
            raise InputError(Fault(str(folder), "a restoration has no harvest to compare", remedy))
        if isinstance(subject, Result):
            plans[name] = subject
        elif own := plans_of_comparison(subject) if isinstance(subject, Comparison) else plans_of_sweep(subject):
            plans |= {f"{name}: {plan.name}": plan.result for plan in own}
        else:
            raise InputError(Fault(str(folder), "it holds no plan", "Leave it out"))
    return plans


def _names(folders: list[Path]) -> list[str]:
    """Each folder's name, with as many of the folders above it as tell it from the others."""
    paths = [Path(os.path.abspath(folder)).parts for folder in folders]
    names = []
    for k, (folder, parts) in enumerate(zip(folders, paths, strict=True)):
        others = paths[:k] + paths[k + 1 :]
        depth = next((n for n in range(1, len(parts) + 1) if all(other[-n:] != parts[-n:] for other in others)), None)
        if depth is None:
            raise InputError(Fault(str(folder), "it is given twice", "Give each result once"))
        names.append("/".join(parts[-depth:]))
    return names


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
    return path.parent if path.name in _MARKERS else path


def _load_saved(folder: Path) -> Result | Comparison | Sweep | None:
    """The result, comparison or sweep in a folder, if it holds one."""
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
