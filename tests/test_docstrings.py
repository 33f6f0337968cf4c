"""Every public object is documented and has a page in the API reference, and the examples in docstrings run."""

import doctest
import importlib
import inspect
import re
import typing
from pathlib import Path

import pytest

import caribou_game as cg

PACKAGE = Path(cg.__file__).parent
MODULES_WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)


def public_objects():
    """The public functions and classes, by their full names."""
    pytest.importorskip("geopandas")
    modules = (cg, cg.model, cg.figures, cg.gis)
    found = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    return {name: thing for name, thing in found.items() if callable(thing)}


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    if name.startswith("caribou_game.gis"):
        pytest.importorskip("geopandas")
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testmod(importlib.import_module(name), optionflags=flags, verbose=False)
    assert outcome.failed == 0
    assert outcome.attempted > 0, "every example of this module is skipped"


def test_the_api_reference_lists_every_public_object_once():
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text("utf-8")
    listed = []
    for section in page.split(".. currentmodule:: ")[1:]:
        module = section.split()[0]
        listed += [f"{module}.{name}" for name in re.findall(r"(?m)^   (\w+)$", section)]
    assert sorted(listed) == sorted(public_objects())


def parameters_of(thing):
    """The names of what a function or a class takes, or of a TypedDict's keys."""
    if typing.is_typeddict(thing):
        return set(thing.__annotations__)
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__) and issubclass(thing, BaseException):
        return set()  # it takes a message, as any exception does
    return {name for name in inspect.signature(thing).parameters if name != "self" and not name.startswith("_")}


def described_in(docstring):
    """The names that have a description in a NumPy-style docstring. A dataclass may list its fields as attributes."""
    _summary, *parts = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", docstring)
    names = set()
    for heading, text in zip(parts[::2], parts[1::2], strict=True):
        if heading in ("Parameters", "Other Parameters", "Attributes"):
            for entry in re.findall(r"(?m)^([\w*\\][\w*\\, ]*)(?::.*)?\n +\S", text):
                names.update(re.findall(r"\w+", entry))
    return names


def assert_parameters_described(objects):
    missing = {}
    for name, thing in objects.items():
        if not thing.__doc__:
            missing[name] = "no docstring"
        elif left_out := parameters_of(thing) - described_in(inspect.getdoc(thing)):
            missing[name] = ", ".join(sorted(left_out))
    assert not missing, "\n".join(f"{name}: {what}" for name, what in missing.items())


def test_every_public_function_and_class_describes_its_parameters():
    assert_parameters_described(public_objects())


def test_every_method_in_the_api_reference_describes_its_parameters():
    classes = {name: thing for name, thing in public_objects().items() if inspect.isclass(thing)}
    members = {
        f"{owner}.{name}": getattr(thing, name)
        for owner, thing in classes.items()
        for name in vars(thing)
        if not name.startswith("_")
    }
    assert_parameters_described({name: member for name, member in members.items() if callable(member)})
