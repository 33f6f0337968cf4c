"""Follow the manual's recipe for a floor on habitat on a copy of the package, and hold the outcome to enumeration."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from enumeration import Enumeration, random_landscape, same

import caribou_game as cg

pytestmark = pytest.mark.slow
TESTS = Path(__file__).parent
TARGET = 0.5
METHODS = ("auto", "decomposed", "direct", "paper")
#: Runs on the changed package, and prints what it found.
SCRIPT = """
import json, sys
from pathlib import Path
from click.testing import CliRunner
from enumeration import answer, random_landscape
import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.solving.leader.mip import LeaderMip

cases, methods, target, folder = json.loads(sys.argv[1])
found = {"package": cg.__file__, "answers": {}, "refusals": {}}
for name, (problem, seed, settings) in cases.items():
    landscape = random_landscape(seed, **settings)
    found["answers"][name] = [answer(landscape, problem, target, method=method, jobs=1) for method in methods]
    try:
        cg.solve(landscape.with_settings(min_habitat=100), problem, target, gap=0, jobs=1)
    except cg.Infeasible as error:
        found["refusals"][name] = str(error)

LeaderMip.best = None  # from here on, the label search has to do without the MIP
problem, seed, settings = cases["game"]
landscape = random_landscape(seed, **settings)
game = cg.solve(landscape, problem, target, gap=0, jobs=1)
found["by labels"] = [game.extra_pieces, game.objective]
found["report"] = str(cg.write_report(game, Path(folder) / "report"))
found["help"] = CliRunner().invoke(main, ["solve", "--help"]).output
print(json.dumps(found))
"""


def follow_recipe(package, heading="A linear rule on the range"):
    """Put each step's snippet where the step says. Returns the files changed."""
    manual = (TESTS.parent / "docs" / "architecture.md").read_text("utf-8")
    manual = manual.split(f"\n### {heading}\n")[1].split("\n#")[0]
    steps = re.findall(r"^\d\. In `(\S+)`,(.*?)```\w+\n(.*?)^ *```", manual, re.MULTILINE | re.DOTALL)
    for file, instruction, snippet in steps:
        source, snippet = (package / file).read_text("utf-8"), textwrap.dedent(snippet)
        place, name = re.search(r"(after|at the end of) `(\S+)`", instruction).groups()
        lines = source.splitlines(keepends=True)
        if place == "at the end of":
            function = next(node for node in ast.parse(source).body if getattr(node, "name", "") == name)
            lines.insert(function.end_lineno, textwrap.indent(snippet, "    "))
        elif "=" in snippet:
            after = next(k for k, line in enumerate(lines) if line.startswith(f"    {name}:"))
            lines.insert(after + 1, textwrap.indent(snippet, "    "))
        else:
            lines = [source.replace(name, f"{name} {snippet.strip()}", 1)]
        (package / file).write_text("".join(lines), "utf-8")
    return [file for file, _, _ in steps]


def telling_case(problem, **settings):
    """A landscape and a floor that changes the enumerated answer, and still leaves one."""
    for seed in range(60):
        landscape = random_landscape(seed, **settings)
        habitat = landscape.patches.set_index("patch")["habitat"].to_dict()
        without = Enumeration(landscape).solve(problem, TARGET)
        for floor in (1.8005, 2.2005, 2.6005) if without else ():

            def reaches_floor(pattern, floor=floor, habitat=habitat):
                return sum(habitat[patch] for patch in pattern) >= floor

            expected = Enumeration(landscape, reaches_floor).solve(problem, TARGET)
            if expected and not same(without, expected):
                return (problem, seed, settings | {"min_habitat": floor}), expected
    raise AssertionError("the floor changes nothing on any of these landscapes")


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipe")
    package = shutil.copytree(Path(cg.__file__).parent, folder / "caribou_game")
    files = follow_recipe(package)
    # Where the goal is habitat alone, a floor on it could only forbid every plan. Moose give it something to change.
    moose = {"species": {"moose": {"weight": 3.0}}}
    told = {"regulator": telling_case(1, **moose), "game": telling_case(2, **moose), "revenue": telling_case(7)}
    cases = {name: case for name, (case, _) in told.items()}
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(folder), str(TESTS)]),
        "CARIBOU_GAME_CACHE": str(folder / "cache"),
    }
    command = [sys.executable, "-c", SCRIPT, json.dumps([cases, METHODS, TARGET, str(folder)])]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout.splitlines()[-1])
    assert Path(found["package"]).parent.samefile(package)
    return found | {"files": files, "cases": cases, "expected": {name: best for name, (_, best) in told.items()}}


def test_the_recipe_changes_at_most_four_files(outcome):
    assert 0 < len(set(outcome["files"])) <= 4


@pytest.mark.parametrize("case", ["regulator", "game", "revenue"])
def test_every_method_obeys_the_floor(outcome, case):
    for method, answer in zip(METHODS, outcome["answers"][case], strict=True):
        assert same(answer, outcome["expected"][case]), method


def test_the_label_search_obeys_the_floor_by_itself(outcome):
    assert same(outcome["by labels"], outcome["expected"]["game"])


@pytest.mark.parametrize("case", ["regulator", "game", "revenue"])
def test_a_floor_that_is_too_high_is_blamed(outcome, case):
    message = outcome["refusals"][case]
    attainable = float(re.search(r"A min_habitat of 100 is too high; (\S+) is attainable", message)[1])
    problem, seed, _ = outcome["cases"][case]
    _, most_habitat = Enumeration(random_landscape(seed)).solve(2 if problem == 2 else 1, TARGET)
    assert attainable == pytest.approx(most_habitat, rel=0.01)  # an explanation is solved to a gap of 1%


def test_the_sliders_get_the_floor(outcome):
    page = Path(outcome["report"]).read_text("utf-8")
    menus = json.loads(re.search(r'<script[^>]*id="menus"[^>]*>(.*?)</script>', page, re.DOTALL)[1])
    [rule] = menus["games"][0]["rules"]["limits"]
    _, seed, settings = outcome["cases"]["game"]
    assert (rule["quantity"], rule["sign"], rule["limit"]) == ("protected habitat", 1, settings["min_habitat"])
    assert rule["amounts"] == random_landscape(seed).patches["habitat"].tolist()


def test_the_help_lists_the_option_beside_its_kin(outcome):
    assert re.search(r"--max-boundary.*--min-habitat.*--boundary-cost", outcome["help"], re.DOTALL)


#: Runs on the package with a floor on growing stock, and checks it against an enumeration that knows the floor.
STOCK_SCRIPT = """
import sys
import numpy as np
import pytest
from click.testing import CliRunner
from enumeration import Enumeration, answer, same
from floor_enumeration import FloorEnumeration, mixed_range
import caribou_game as cg
from caribou_game.cli.main import main
from caribou_game.solving.followers.cache import fingerprint

assert cg.__file__.startswith(sys.argv[1])

class WithStock(FloorEnumeration):
    def floor_rows(self, fmu, with_habitat_floor=True):
        def stock(site, volumes):
            return site["area_ha"] * np.interp(self.ages(site, volumes), [0, 30, 60, 120], [0, 50, 130, 180])

        if with_habitat_floor:
            yield stock, 0.6 * sum(stock(site, [0] * 3) for site in self.sites_of(fmu))

landscape = mixed_range(2, stock_floor=0.6)
assert not same(WithStock(landscape).solve(7, 0.4), Enumeration(landscape).solve(7, 0.4))
for problem, method in [(7, "auto"), (7, "decomposed"), (7, "direct"), (7, "paper"), (2, "auto"), (5, "auto")]:
    assert same(answer(landscape, problem, 0.4, method=method, jobs=1), WithStock(landscape).solve(problem, 0.4))
assert fingerprint(landscape.part("west")) != fingerprint(landscape.with_settings(stock_floor=0.5).part("west"))
with pytest.raises(cg.Infeasible, match="stock_floor"):
    cg.solve(landscape.with_settings(stock_floor=0.999, min_supply=1000), 7, 0.4, jobs=1)
assert "--stock-floor" in CliRunner().invoke(main, ["solve", "--help"]).output

# On a larger range, the pricing, both annealings and the Lagrangian bound must obey it for a plan to be near its bound.
larger = cg.synthetic_landscape(40, 2, sites_per_patch=25, seed=1)
for rules, method in (({}, ("diagram", "decomposed")), ({"min_undisturbed": 0.68}, ("lagrangian",))):
    free, ruled = (cg.solve(larger.with_settings(stock_floor=floor, **rules), 7, 0.3, jobs=1) for floor in (None, 0.9))
    assert ruled.method in method and ruled.gap < 0.1 and ruled.bound < 0.9 * free.revenue, (free, ruled)
"""


def test_a_floor_on_growing_stock_takes_four_files_and_every_method_obeys_it(tmp_path):
    package = shutil.copytree(Path(cg.__file__).parent, tmp_path / "caribou_game")
    assert len(set(follow_recipe(package, "A floor on the standing forest"))) == 4
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(TESTS)])}
    subprocess.run([sys.executable, "-c", STOCK_SCRIPT, str(tmp_path)], env=environment, check=True)
