"""The options that the solving commands share, and their conversion into the library's arguments."""

from __future__ import annotations

import contextlib
import functools
import gc
import logging
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from caribou_game.errors import Fault, InputError, Interrupted, SolverError
from caribou_game.landscape.settings import SPECS, Settings
from caribou_game.solving.backend.clock import Clock, catching_interrupts
from caribou_game.solving.backend.options import METHODS, Options
from caribou_game.tables.columns import FLAGS
from caribou_game.views.wording import wrapped

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape
    from caribou_game.views.progress import ProgressLine

#: A time limit counts from here, so that it covers loading the libraries and the data.
STARTED = time.time()
#: If sites.csv has more bytes than this, the worker processes start while the landscape is still being read.
LARGE_SITES_FILE = 100_000
STOPPING = "Stopping: keeping the best plan so far. Press Ctrl-C again to give up."
#: The key of the command's progress line in click's context.
_LINE = "caribou_game.progress"
Command = Callable[..., None]


class Numbers(click.ParamType):
    """A list such as 0.4,0.65."""

    name = "A,B,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        try:
            return [float(part) for part in value.split(",")] if isinstance(value, str) else value
        except ValueError:
            self.fail(f"'{value}' is not a list of numbers such as 0.4,0.65", param, ctx)


def _setting_option(name: str) -> Callable[[Command], Command]:
    flag = name.replace("_", "-")
    spec = SPECS[name]
    default = getattr(Settings, name)
    if spec["kind"] is bool:
        opposite = flag.removeprefix("no-") if flag.startswith("no-") else f"no-{flag}"
        return click.option(f"--{flag}/--{opposite}", name, default=None, help=spec["meaning"])
    kind = click.Choice(spec["choices"]) if spec["choices"] else Numbers() if spec["kind"] is tuple else spec["kind"]
    metavar = {int: "N", float: "SHARE" if spec["high"] == 1 else "NUMBER"}.get(spec["kind"])
    if isinstance(default, tuple):
        default = f"{default[0]:g},{default[1]:g},...,{default[-1]:g}"
    shown = "" if default is None else f"  [unless set: {str(default).removesuffix('.0')}]"
    return click.option(f"--{flag}", name, type=kind, metavar=metavar, help=spec["meaning"] + shown)


_SOLVER_OPTIONS: list[Callable[[Any], Any]] = [
    click.option(
        "--gap",
        default=Options.gap,
        show_default=True,
        help="Stop when the plan is proved this close to the best.",
    ),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Limit for the whole command."),
    click.option(
        "--solver",
        default=Options.solver,
        show_default=True,
        help="highs, scip, cbc, glpk, gurobi, cplex, xpress or another of Pyomo's.",
    ),
    click.option(
        "--solver-option",
        "solver_options",
        multiple=True,
        metavar="NAME=VALUE",
        help="Passed to the solver. Repeatable.",
    ),
    click.option("--quiet", is_flag=True, help="Show no progress."),
]
_OPTIONS: list[Callable[[Any], Any]] = [
    click.argument("landscape", required=False),
    *_SOLVER_OPTIONS,
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default=Options.method,
        show_default=True,
        help="How patches are picked.",
    ),
    click.option("--seed", default=Options.seed, show_default=True, help="Seed of the local search."),
    click.option("--jobs", type=int, help="Processes for the followers. [default: one per core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run the followers on this Dask scheduler."),
    click.option("--no-cache", is_flag=True, help="Neither read nor store solved followers."),
    click.option("--cache-dir", type=click.Path(file_okay=False), help="Folder for solved followers."),
    *map(_setting_option, SPECS),
    click.option(
        "--set",
        "tables",
        multiple=True,
        metavar="KEY=VALUE",
        help="A setting of one FMU or species, such as fmu.west.min_supply=50000 or "
        "species.moose.weight=0.5. Repeatable.",
    ),
]


def with_solver_options(command: Command) -> Command:
    """Give a command the options of the MIP solver alone, which :func:`solver_options` reads."""
    for option in reversed(_SOLVER_OPTIONS):
        command = option(command)
    return command


def solver_options(given: dict[str, Any]) -> dict[str, Any]:
    """Take the options of the MIP solver out of ``given``, and return them as the library's."""
    options = {name: given.pop(name) for name in ("gap", "time_limit", "solver")}
    options["solver_options"] = dict(_name_and_value("--solver-option", text) for text in given.pop("solver_options"))
    return options | {"started": STARTED}


@contextlib.contextmanager
def showing_progress(options: dict[str, Any], quiet: bool) -> Iterator[ProgressLine]:
    """Open the command's progress line. Unless ``quiet``, start it and add it to the library's ``options``."""
    from caribou_game.views.progress import on_standard_error

    with on_standard_error(STARTED) as line:
        click.get_current_context().meta[_LINE] = line
        if not quiet:
            options["progress"] = line
            line.start()
        yield line


def end_progress() -> None:
    """Clear the command's progress line for good, if it has one."""
    if (ctx := click.get_current_context(silent=True)) is not None and _LINE in ctx.meta:
        ctx.meta[_LINE].stop()


@contextlib.contextmanager
def stopping_at_ctrl_c(line: ProgressLine) -> Iterator[None]:
    """In this context, a first Ctrl-C is acknowledged and ends the search. The command then exits as interrupted."""
    with catching_interrupts(lambda: line.say(STOPPING)):
        yield
        if Clock().interrupted:
            sys.exit(Interrupted.exit_status)


def solving_command(command: Command) -> Command:
    """Give a command the shared options. It receives a ``landscape`` and the library's ``options``."""

    @functools.wraps(command)
    def wrapper(landscape: str | None, tables: Iterable[str], scheduler: str | None, **given: Any) -> None:
        gc.set_threshold(50_000)  # Pyomo makes many small objects
        changes = {name: value for name in SPECS if (value := given.pop(name)) is not None}
        options = solver_options(given) | {name: given.pop(name) for name in ("method", "seed", "jobs")}
        folder = given.pop("cache_dir")
        options["cache"] = False if given.pop("no_cache") else folder or True
        Options(**options)  # a faulty option is refused before anything slow
        with contextlib.ExitStack() as stack:
            line = stack.enter_context(showing_progress(options, given.pop("quiet")))
            if scheduler is None and _should_start_workers_early(landscape, given):
                from caribou_game.solving.followers.workers import head_start

                stack.enter_context(head_start(options["jobs"]))
            loaded = _with_overrides(open_landscape(landscape), changes, tables)
            options["executor"] = stack.enter_context(_executor(scheduler))
            with stopping_at_ctrl_c(line):
                command(landscape=loaded, options=options, **given)

    for option in reversed(_OPTIONS):
        wrapper = option(wrapper)
    return wrapper


def _should_start_workers_early(landscape: str | None, given: dict[str, Any]) -> bool:
    """Whether the command is likely to solve every follower at every level, on a large landscape."""
    if given.get("grid") or given.get("problem", 2) not in (2, 6) or "grid" not in given:
        return False
    sites = Path(landscape or "") / "sites.csv"
    return landscape is None or (os.path.isfile(sites) and sites.stat().st_size > LARGE_SITES_FILE)


def open_landscape(path: str | None) -> Landscape:
    """The landscape at ``path``, or the built-in example."""
    from caribou_game.landscape.storage.folder import read_landscape

    if path is not None:
        return read_landscape(path)
    from caribou_game.landscape.synthetic import example_landscape

    return example_landscape()


def warn(warnings: Iterable[str]) -> None:
    """Print warnings to standard error, each once in a command."""
    for warning in warnings:
        _print_once(f"Warning: {warning}", click.get_current_context())


@contextlib.contextmanager
def showing_warnings(ctx: click.Context) -> Iterator[None]:
    """Print the warnings that the library logs inside the block, however other libraries have configured logging."""

    class Echo(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            _print_once(record.getMessage(), ctx)

    logger, echo = logging.getLogger("caribou_game"), Echo(logging.WARNING)
    logger.addHandler(echo)
    try:
        yield
    finally:
        logger.removeHandler(echo)


def _print_once(line: str, ctx: click.Context) -> None:
    said = ctx.meta.setdefault("caribou_game.said", set())
    if line not in said:
        said.add(line)
        with ctx.meta[_LINE].cleared() if _LINE in ctx.meta else contextlib.nullcontext():
            click.echo(wrapped(line, shutil.get_terminal_size().columns) if sys.stderr.isatty() else line, err=True)


def _name_and_value(option: str, text: str) -> tuple[str, Any]:
    """Parse NAME=VALUE. The value becomes a number or a boolean if it can be read as one."""
    name, equals, value = text.rpartition("=")
    if not (name and equals):
        raise InputError(Fault(option, f"'{text}' has no value", "Write NAME=VALUE"))
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return name, kind(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)


def _with_overrides(landscape: Landscape, changes: dict[str, Any], tables: Iterable[str]) -> Landscape:
    """Apply the settings given as options (``changes``) and with ``--set`` (``tables``) to the landscape."""
    values = landscape.settings.to_dict()
    for key, value in (_name_and_value("--set", text) for text in tables):
        group, _, rest = key.partition(".")
        owner, _, name = rest.replace('"', "").rpartition(".")
        name = name.replace("-", "_")
        if group not in ("fmu", "species") or not owner:
            raise InputError(
                Fault(
                    "--set",
                    f"'{key}' is no setting of an FMU or a species",
                    "Write fmu.NAME.SETTING or species.NAME.SETTING",
                )
            )
        if name in SPECS and SPECS[name]["kind"] is bool:
            value = FLAGS.get(str(value).lower() or "?", value)
        changes.setdefault(group, values[group]).setdefault(owner, {})[name] = value
    return landscape.with_settings(**changes) if changes else landscape


@contextlib.contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    """Connect to the Dask scheduler at ``address`` and yield its executor, or yield None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SolverError('--scheduler needs Dask. In a clone of the project, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            Fault(
                "--scheduler",
                f"no Dask scheduler answers at {address} ({error})",
                "Start one, or check the address",
            )
        ) from None
    with client:
        if not client.nthreads():  # some clusters start workers only once there are tasks, so this is no error
            warn([f"The Dask scheduler at {address} has no workers. Waiting for one: run 'dask worker {address}'."])
        yield client.get_executor(pure=False)
