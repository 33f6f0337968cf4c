"""The ``caribou-game`` command: its subcommands, and how errors become messages and exit statuses."""

from __future__ import annotations

import atexit
import gc
import io
import sys
from typing import Any

import click

from caribou_game.cli.checking import check_command
from caribou_game.cli.common import showing_warnings
from caribou_game.cli.evaluating import evaluate_command
from caribou_game.cli.grouping import grouped
from caribou_game.cli.importing import import_command
from caribou_game.cli.reporting import figures_command, report_command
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


class _Commands(click.Group):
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
