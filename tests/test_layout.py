"""Data flows one way, and each folder has one job that can be taken in at a glance."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import caribou_game as cg

ROOT = Path(cg.__file__).parent
LAYERS = [
    *("files", "tables", "landscape", "gis", "footprint", "model", "results"),
    *("solving.backend", "solving.hooks", "solving.harvest", "solving.patterns", "solving.followers"),
    *("solving.answer", "solving.leader", "solving.game", "solving.regulator", "solving.undisturbed", "solving.run"),
    *("solving.restoration", "studies", "views", "report", "figures", "cli"),
]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_above_it(layer):
    barred = {*LAYERS[LAYERS.index(layer) + 1 :], *["model"] * (layer == "results")}
    place = ROOT / layer.replace(".", "/")
    for path in place.rglob("*.py") if place.is_dir() else [place.with_suffix(".py")]:
        imported = re.findall(r"(?:from|import) caribou_game\.((?:solving\.)?\w+)", path.read_text("utf-8"))
        assert not barred & set(imported), path


def test_every_module_is_in_a_layer():
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in ROOT.rglob("[a-z]*.py")}
    assert {name for name in names if not name.startswith(tuple(LAYERS))} == {"errors", "version"}


def test_each_folder_states_its_job_and_has_few_files():
    for index in ROOT.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(index.read_text("utf-8"))), index
        assert len(list(index.parent.glob("[a-z]*.py"))) <= 12, index.parent


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def imported_names(path):
    """What a file imports anywhere, with the packages that Python must load first to reach it."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    packages = {name.rsplit(".", depth)[0] for name in names for depth in range(1, name.count(".") + 1)}
    return names | {package for package in packages if not f"{module_name(path)}.".startswith(f"{package}.")}


@pytest.mark.parametrize("package", ["gis/woodstock", "results", "solving"])
def test_a_package_has_no_import_circle(package):
    imports = {module_name(path): imported_names(path) for path in (ROOT / package).rglob("*.py")}
    assert any(names & imports.keys() for names in imports.values())
    graphlib.TopologicalSorter(imports).prepare()  # it raises a CycleError that names the circle
