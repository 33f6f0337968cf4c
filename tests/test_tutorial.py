"""The tutorial runs as written, and the README's commands are ones that the program takes."""

import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

from caribou_game.cli.main import main

ROOT = Path(__file__).parents[1]


def commands_in(page):
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", (ROOT / page).read_text("utf-8"))
    return [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]


def follow(page):
    """Run a page's commands in the present folder, and return what each printed."""
    printed = []
    for program, *words in commands_in(page):
        if program == "python":
            runpy.run_path(str(ROOT / words[0]))["main"](*words[1:])
            continue
        outcome = CliRunner().invoke(main, words, catch_exceptions=False)
        assert (program, outcome.exit_code) == ("caribou-game", 0), outcome.output
        printed.append(outcome.stdout)
    return printed


@pytest.mark.slow
def test_the_tutorial_runs_as_written_and_gives_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imported, _, zone, blocks, kept, _ = follow("docs/tutorial.md")
    assert "patches: 69, sites: 1,279" in imported
    assert [text.partition(".")[0] for text in (zone, blocks, kept)] == [
        "FAILS",
        "PASSES ONLY WITH ROADS CLOSED",
        "PASSES",
    ]
    table = pd.read_csv("briefing/plans.csv").set_index("plan")
    assert table["revenue"][["zone", "blocks"]].tolist() == approx([53e6, 79e6], rel=0.05)
    assert table["lowest_undisturbed"]["zone"] == approx(0.62, abs=0.02)
    recipe = Path("gis/recipe.toml").read_text("utf-8").splitlines()
    (quoted,) = re.findall(r"(?ms)^```toml\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"))
    assert set(quoted.splitlines()) <= set(recipe)


@pytest.mark.slow
def test_the_page_on_restoration_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, least, budget, plan = follow("docs/restoration.md")
    assert "417" in least and "80." in budget and "Restoration costs another" in plan


def test_the_readme_s_commands_parse():
    commands = [words for program, *words in commands_in("README.md") if program == "caribou-game"]
    assert len(commands) > 4
    for name, *words in commands:
        main.commands[name].make_context(name, words)
