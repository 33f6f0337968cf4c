"""The public surface only grows, and the example scripts run."""

import dataclasses
import inspect
import runpy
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
}


def describe(name, thing):
    """A line for the name, and one for each argument with its position and default."""
    yield name
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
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
