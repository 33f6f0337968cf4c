"""Hand finished work to the user in the order that cannot lose it: save, show, then the report or figure."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import click

from caribou_game.cli.common import warn
from caribou_game.errors import Fault, Infeasible, InputError, Interrupted, OutOfTime
from caribou_game.files import optional

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape
    from caribou_game.results.result import Result


def deliver(
    out: str | None,
    save: Callable[[str], object],
    show: Callable[[], object],
    warnings: Iterable[str] = (),
    report: Callable[[str], Path | None] | None = None,
) -> None:
    """Save to ``out`` if it is given, show, and add the ``report``, which may return a file to open.

    Only saving can fail. The work is then kept in another folder, which the error names.
    """
    folder, page = None, None
    faults: list[Fault] = []
    try:
        if out is not None:
            folder, faults = _keep(save, out)
    finally:
        with optional("The summary cannot be shown", lambda text: warn([text])):
            show()
        warn(warnings)
    if folder is not None and report is not None:
        with optional(f"{folder} is saved, but not its report or figure", lambda text: warn([text])):
            page = report(folder)
    if faults:
        raise InputError(faults)
    if folder is not None:
        click.echo(f"Wrote {folder}{f'; open {page}' if page else ''}.", err=True)


def merged_warnings(noun: str, results: Mapping[str, Result], landscape: Landscape) -> list[str]:
    """Each warning once, after the names of the results that have it. The landscape's were shown on loading."""
    warned: dict[str, list[str]] = {}
    for name, result in results.items():
        for warning in result.warnings:
            if warning not in landscape.warnings:
                warned.setdefault(warning, []).append(name)
    return [f"{noun}{'s' * (len(names) > 1)} {', '.join(names)}: {warning}" for warning, names in warned.items()]


def exit_without_plan(statuses: Iterable[str]) -> NoReturn:
    """End a study that has no plan at all, with the exit status that the ``statuses`` of its failures call for."""
    met = set(statuses)
    sys.exit((Interrupted if "interrupted" in met else OutOfTime if "unsolved" in met else Infeasible).exit_status)


def _keep(save: Callable[[str], object], out: str) -> tuple[str | None, list[Fault]]:
    """The folder that holds the work, if any does, and why that is not ``out``."""
    try:
        save(out)
    except InputError as error:
        first = error.faults[0]
    else:
        return out, []
    for spare in _spare_folders(Path(out).absolute()):
        try:
            save(spare)
        except InputError:
            with contextlib.suppress(OSError):
                os.rmdir(spare)
        else:
            remedy = f"Nothing is lost: the work is kept in {spare}"
            return spare, [Fault(first.source, first.problem, remedy)]
    return None, [Fault(first.source, f"{first.problem}, nor beside it or among the temporary files", first.remedy)]


def _spare_folders(out: Path) -> Iterator[str]:
    """A folder that is not there yet beside ``out``, and then one among the temporary files."""
    if (place := Path(os.path.normpath(out))).name:
        names = (f"{place}-{number}" for number in itertools.count(2))
        yield next(name for name in names if not os.path.lexists(name))
    with contextlib.suppress(OSError):
        yield tempfile.mkdtemp(prefix="caribou-game-")
