"""The public surface only grows, and the example scripts run."""

import dataclasses
import inspect
import re
import runpy
import subprocess
import sys
import typing
from pathlib import Path

import click
import pytest
from locations import DATA

import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.solving.backend.options import Options

MEMBERS = {
    "Landscape": "replace with_settings part fmus patch_ids area habitat",
    "Settings": "replace to_dict from_dict",
    "Result": "save transfers title",
    "FollowerGrid": "save table unprotected_revenue",
    "Response": "gap has_plan",
    "Comparison": "save get table targets compensation",
    "Frontier": "save table",
    "Sweep": "save table agreement",
    "Restoration": "save",
}


SOLVING = [
    cg.solve,
    cg.solve_followers,
    cg.unprotected_revenue,
    cg.compare,
    cg.frontier,
    cg.curves,
    cg.sweep,
    cg.evaluate,
    cg.restore,
]


def describe(name, thing):
    """A line for the name, and one for each argument with its position and default."""
    yield name
    if not callable(thing) or typing.is_typeddict(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    for position, parameter in enumerate(inspect.signature(thing).parameters.values()):
        if parameter.name != "self" and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else position
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            yield f"{name} {place} {parameter.name}{default}"


def surface():
    for module in (cg, cg.model, cg.figures, cg.gis):
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for owner, members in MEMBERS.items():
        for member in members.split():
            yield from describe(f"{owner}.{member}", getattr(getattr(cg, owner), member))
    yield from (f"option {field.name}" for field in dataclasses.fields(Options))
    solving = {flag for option in main.commands["followers"].params for flag in option.opts + option.secondary_opts}
    yield from (f"solving commands {flag}" for flag in solving)
    for name, command in main.commands.items():
        flags = {
            flag
            for option in command.params
            if isinstance(option, click.Option)
            for flag in option.opts + option.secondary_opts
        }
        shared = solving - {"landscape"} <= flags
        yield f"command {name}{' is a solving command' * shared}"
        yield from (f"command {name} {flag}" for flag in (flags - solving if shared else flags))


def test_the_public_surface_is_the_pinned_one():
    pinned, present = set((DATA / "public-api.txt").read_text().splitlines()), set(surface())
    assert sorted(pinned - present) == [], "programs written against a release would break"
    assert sorted(present - pinned) == [], "if these are meant to be public for good, add them to public-api.txt"


@pytest.mark.parametrize(
    ("script", "said"), [("compose.py", "of the land is enough"), ("own_rule.py", "The rule costs")]
)
def test_example_scripts_run(script, said, capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / script))
    assert said in capsys.readouterr().out


def test_the_typed_keywords_are_the_options():
    assert typing.get_type_hints(cg.SolveOptions) == typing.get_type_hints(Options)
    assert not cg.SolveOptions.__required_keys__


@pytest.mark.parametrize("function", SOLVING)
def test_help_explains_every_option_with_its_default(function):
    assert typing.get_type_hints(function)["options"] == typing.Unpack[cg.SolveOptions]
    entries = dict(re.findall(r"^(\w+) : (.*)\n    \S", inspect.getdoc(function), re.MULTILINE))
    for name, default in vars(Options()).items():
        ending = "optional" if default in (None, {}) else f"default {default!r}".replace("'", '"')
        assert entries[name].endswith(ending), name


@pytest.mark.slow
def test_mypy_rejects_a_misspelt_keyword_and_a_wrong_type(tmp_path):
    pytest.importorskip("mypy")
    lines = [
        "import caribou_game as cg",
        "landscape = cg.example_landscape()",
        "cg.solve(landscape, 2, 0.65, time_limit=60, cache=False)",
        "cg.solve(landscape, 2, 0.65, time_limt=60)",
        "cg.compare(landscape, 0.65, gap='small')",
    ]
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--ignore-missing-imports"]
    command += ["--config-file=", "--no-site-packages", "--cache-dir", str(tmp_path), "-c", "\n".join(lines)]
    printed = subprocess.run(command, cwd=Path(cg.__file__).parents[1], capture_output=True, text=True).stdout
    assert re.findall(r":(\d+): error: .*\[([\w-]+)\]", printed) == [("4", "call-arg"), ("5", "arg-type")], printed


def library_objects():
    """The public functions, classes and members that read, solve and describe landscapes."""
    packages = tuple(
        f"caribou_game.{name}" for name in ("landscape", "results", "studies", "solving.run", "solving.restoration")
    )
    things = {name: getattr(cg, name) for name in cg.__all__}
    yield from (
        (name, thing) for name, thing in things.items() if getattr(thing, "__module__", "").startswith(packages)
    )
    for owner, members in MEMBERS.items():
        yield from ((f"{owner}.{member}", getattr(things[owner], member)) for member in members.split())


def test_docstrings_describe_every_parameter_and_what_is_returned():
    for name, thing in library_objects():
        text = inspect.getdoc(thing)
        assert text, name
        if callable(thing):
            signature = inspect.signature(thing)
            headings = re.findall(r"^\**([\w, ]+?)(?: : .*)?\n    \S", text, re.MULTILINE)
            assert set(signature.parameters) - {"self"} <= set(", ".join(headings).split(", ")), name
            assert inspect.isclass(thing) or signature.return_annotation == "None" or "\nReturns\n" in text, name
