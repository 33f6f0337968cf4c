"""Every public object is documented and has a page in the API reference, and the examples in docstrings run."""

import doctest
import importlib
import re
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
