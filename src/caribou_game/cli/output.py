"""Save finished work, print its summary and write its report or figure.

Saving comes first, so that a failure in a later step cannot lose the work.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TypeVar

import click

from caribou_game.cli.common import end_progress, warn
from caribou_game.errors import Fault, Infeasible, InputError, Interrupted, OutOfTime, VerificationError
from caribou_game.files import optional

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape
    from caribou_game.results.result import Result

Outcome = TypeVar("Outcome")


def solve_and_keep(solve: Callable[[], Outcome], keep: Callable[[Outcome], object]) -> Outcome:
    """Call ``solve``, and pass what it returns to ``keep``. Plans that a ``VerificationError`` holds are kept too."""
    try:
        outcome = solve()
    except VerificationError as error:
        if error.result is not None:
            keep(error.result)
        raise
    keep(outcome)
    return outcome


def save_and_show(
    out: str | None,
    save: Callable[[str], object],
    show: Callable[[], object],
    warnings: Iterable[str] = (),
    report: Callable[[str], Path | None] | None = None,
) -> None:
    """Call ``save`` on the folder ``out`` if it is given, then ``show``, then ``report`` on the same folder.

    ``report`` may return the path of a file for the user to open. A failure in ``show`` or ``report`` gives only a
    warning. If ``out`` cannot be written, the work is saved in another folder, and an ``InputError`` names it.
    """
    folder, page = None, None
    faults: list[Fault] = []
    try:
        if out is not None:
            folder, faults = _save_with_fallback(save, out)
    finally:
        end_progress()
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
    """List each warning once, after the names of the results that have it.

    The landscape's own warnings are left out, because they were shown when it was loaded.
    """
    warned: dict[str, list[str]] = {}
    for name, result in results.items():
        for warning in result.warnings:
            if warning not in landscape.warnings:
                warned.setdefault(warning, []).append(name)
    return [f"{noun}{'s' * (len(names) > 1)} {', '.join(names)}: {warning}" for warning, names in warned.items()]


def exit_without_plan(statuses: Iterable[str]) -> NoReturn:
    """Exit from a study in which nothing has a plan. The ``statuses`` of its failures decide the exit status."""
    met = set(statuses)
    sys.exit((Interrupted if "interrupted" in met else OutOfTime if "unsolved" in met else Infeasible).exit_status)


def _save_with_fallback(save: Callable[[str], object], out: str) -> tuple[str | None, list[Fault]]:
    """Save to ``out``, or to a fallback folder if that fails.

    Returns the folder that was written, or None if all failed, and the faults to report.
    """
    try:
        save(out)
    except InputError as error:
        first = error.faults[0]
    else:
        return out, []
    for fallback in _fallback_folders(Path(out).absolute()):
        try:
            save(fallback)
        except InputError:
            with contextlib.suppress(OSError):
                os.rmdir(fallback)
        else:
            remedy = f"Nothing is lost: the work is kept in {fallback}"
            return fallback, [Fault(first.source, first.problem, remedy)]
    return None, [Fault(first.source, f"{first.problem}, nor beside it or among the temporary files", first.remedy)]


def _fallback_folders(out: Path) -> Iterator[str]:
    """Yield an unused folder name beside ``out``, and then a new temporary folder."""
    if (place := Path(os.path.normpath(out))).name:
        names = (f"{place}-{number}" for number in itertools.count(2))
        yield next(name for name in names if not os.path.lexists(name))
    with contextlib.suppress(OSError):
        yield tempfile.mkdtemp(prefix="caribou-game-")
