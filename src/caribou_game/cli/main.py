"""The ``caribou-game`` command: its subcommands, and how errors become messages and exit statuses."""

from __future__ import annotations

import atexit
import gc
import glob
import io
import ntpath
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import click

from caribou_game.cli.checking import check_command
from caribou_game.cli.common import showing_warnings
from caribou_game.cli.evaluating import evaluate_command
from caribou_game.cli.grouping import grouped
from caribou_game.cli.importing import import_command
from caribou_game.cli.reporting import figures_command, report_command
from caribou_game.cli.restoring import restore_command
from caribou_game.cli.solving import example_command, followers_command, solve_command, verify_command
from caribou_game.cli.studies import compare_command, curves_command, frontier_command
from caribou_game.cli.sweeping import sweep_command
from caribou_game.errors import CaribouError, Infeasible, Interrupted, OutOfTime
from caribou_game.version import __version__

_LABELS: dict[type, str] = {Infeasible: "Infeasible: ", OutOfTime: "Out of time: ", Interrupted: ""}
_COMMANDS = (
    solve_command,
    compare_command,
    evaluate_command,
    restore_command,
    sweep_command,
    frontier_command,
    curves_command,
    report_command,
    figures_command,
    followers_command,
    verify_command,
    example_command,
    import_command,
    check_command,
)
#: The options that name a folder to write in. A pattern there could only pick an earlier result to overwrite.
_DESTINATIONS = ("--out", "--cache-dir")


def _expanded_for_windows(arguments: Sequence[str]) -> Iterator[str]:
    """Expand ``~``, environment variables and wildcards, which the shells of Windows leave to the program.

    Unlike click's own expansion, this never takes a destination, or a name that a file could have, for another file.
    """
    for previous, typed in zip(["", *arguments], arguments, strict=False):
        argument = ntpath.expandvars(ntpath.expanduser(typed))
        if previous in _DESTINATIONS or os.path.lexists(argument):
            yield argument
        else:
            yield from _matches(argument, takes_list=arguments[0] in ("import", "report")) or [argument]


def _matches(pattern: str, *, takes_list: bool) -> list[str]:
    """The paths that an argument stands for, if it is a pattern.

    No name on Windows holds ``*`` or ``?``, but many hold brackets. So brackets are a set of characters only if nothing
    matches them as typed, and the argument has another wildcard or gives several files to a command that takes a list.
    """
    if literal := glob.glob(pattern.replace("[", "[[]"), recursive=True):
        return literal
    paths = glob.glob(pattern, recursive=True)
    return paths if "*" in pattern or "?" in pattern or (takes_list and len(paths) > 1) else []


class _Commands(click.Group):
    def main(self, args: Sequence[str] | None = None, *others: Any, **keywords: Any) -> Any:
        if args is None and sys.platform == "win32" and keywords.get("windows_expand_args", True):
            args = list(_expanded_for_windows(sys.argv[1:]))
        return super().main(args, *others, **keywords)

    def invoke(self, ctx: click.Context) -> Any:
        atexit.register(gc.freeze)  # a last collection of the libraries' objects would only delay the exit
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a name that the console cannot show is no reason to fail
                stream.reconfigure(errors="replace")
        try:
            with showing_warnings(ctx):
                return super().invoke(ctx)
        except CaribouError as error:
            click.echo(f"{_LABELS.get(type(error), 'Error: ')}{error}", err=True)
            sys.exit(error.exit_status)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.exit(Interrupted.exit_status)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[grouped(command) for command in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 a plan, 1 verify found a fault, 2 bad input, 3 proved infeasible, "
    "4 no plan found in time, 130 interrupted.\n\n"
    "To see the traceback behind a warning that some output is left out, set the environment variable PYTHONDEVMODE=1.",
)
@click.version_option(__version__, prog_name="caribou-game")
def main() -> None:
    """Plan connected caribou habitat on land that several companies harvest.

    With no LANDSCAPE, a command uses the built-in synthetic example.
    """
