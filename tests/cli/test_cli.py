"""The command line: output, files and exit statuses."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from locations import DATA

import caribou_game as cg
from caribou_game.cli.grouping import EXAMPLES, GROUPS
from caribou_game.cli.main import main

TINY = str(DATA / "tiny-2")
COMMAND = [sys.executable, "-m", "caribou_game"]


def run(*arguments, status=0):
    outcome = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def test_solve_writes_a_result_that_verifies_until_it_is_edited(tmp_path):
    outcome = run("solve", TINY, "--problem", 2, "--target", 0.35, "--gap", 0, "--out", tmp_path, "--transfers")
    assert "3.98" in outcome.stdout and "receives" in outcome.stdout and "Solving" in outcome.stderr
    assert {"result.json", "schedule.csv", "patches.csv", "fmus.csv", "report.html"} <= set(os.listdir(tmp_path))
    run("verify", TINY, tmp_path)
    schedule = pd.read_csv(tmp_path / "schedule.csv")
    assert list(schedule) == ["site", "period", "year", "volume", "revenue", "share", "part"]
    schedule[1:].to_csv(tmp_path / "schedule.csv", index=False)
    assert "revenue is stated" in run("verify", TINY, tmp_path, status=1).stdout
    (tmp_path / "result.json").write_text("{")
    assert "damaged" in run("verify", TINY, tmp_path, status=2).stderr


@pytest.mark.parametrize("method", ["auto", "decomposed"])
def test_json_is_all_that_is_printed(tmp_path, method):
    arguments = [
        "solve",
        TINY,
        "--problem",
        "6",
        "--json",
        "--method",
        method,
        "--jobs",
        "2",
        "--out",
        tmp_path,
    ]
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, check=True)
    assert done.stdout == (tmp_path / "result.json").read_text()
    data = json.loads(done.stdout)
    assert (data["format_version"], data["problem"], data["target"], data["status"]) == (
        1,
        6,
        0.65,
        "optimal",
    )
    assert list(data["fmus"][0])[:7] == [
        "fmu",
        "level",
        "protected_share",
        "habitat",
        "revenue",
        "unprotected_revenue",
        "loss",
    ]


def test_options_override_the_settings_file():
    flags = ["--at-least", "--tolerance", 0.2, "--levels", "0.3,0.6", "--set", "fmu.west.allowable_cut=90000"]
    settings = json.loads(run("solve", TINY, "--problem", 1, "--target", 0.4, "--json", *flags).stdout)["settings"]
    assert (settings["at_least"], settings["tolerance"], settings["levels"], settings["periods"]) == (
        True,
        0.2,
        [0.3, 0.6],
        3,
    )
    assert settings["fmu"] == {"west": {"allowable_cut": 90000}}


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["--target", 65], 2, "Use 0.65"),
        (["--solver", "abacus"], 2, "highs"),
        (["--solver-option", "presolve"], 2, "NAME=VALUE"),
        (["--set", "fmu.wset.min_supply=1"], 2, "Did you mean 'west'"),
        (["--cautious-leader"], 2, "revenue_slack"),
        (["--periods", 100, "--period-years", 1], 2, "limit"),
        (["--problem", 1, "--target", 0.99], 3, "Infeasible"),
        (["--time-limit", 0], 4, "Out of time"),
    ],
)
def test_failures_have_their_status_and_print_no_result(arguments, status, said):
    outcome = run("solve", TINY, *arguments, status=status)
    assert said in outcome.stderr and outcome.stdout == ""


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_unrelated_files_survive(tmp_path, command):
    (tmp_path / "notes.txt").write_text("mine")
    for _ in range(2):
        run(command, TINY, "--out", tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert "not a folder" in run(command, TINY, "--out", tmp_path / "notes.txt", status=2).stderr


def test_a_result_cannot_replace_a_landscape(tmp_path):
    folder = shutil.copytree(TINY, tmp_path / "range")
    assert "patches.csv" in run("solve", folder, "--out", folder, status=2).stderr
    run("example", folder, status=2)
    assert (folder / "patches.csv").read_bytes() == (DATA / "tiny-2" / "patches.csv").read_bytes()


def test_example_is_a_template(tmp_path):
    run("example", tmp_path)
    landscape = cg.read_landscape(tmp_path)
    assert (
        len(landscape.patches),
        len(landscape.fmus),
        landscape.settings.tolerance,
        landscape.synthetic,
    ) == (350, 3, 0.02, True)


def test_followers_compare_frontier_and_curves_write_their_files(tmp_path):
    run("followers", TINY, "--out", tmp_path / "grid")
    table = pd.read_csv(tmp_path / "grid" / "followers.csv")
    assert list(table)[:8] == [
        "fmu",
        "level",
        "status",
        "revenue",
        "bound",
        "habitat",
        "protected_share",
        "extra_pieces",
    ]
    assert len(table) == 10
    run(
        "compare",
        TINY,
        "--followers",
        tmp_path / "grid",
        "--out",
        tmp_path / "study",
        "--importance",
        1,
        "--transfers",
    )
    assert {*(f"problem-{k}" for k in range(1, 8)), "table.csv", "report.html"} <= set(os.listdir(tmp_path / "study"))
    run("verify", TINY, tmp_path / "study" / "problem-5")
    run("frontier", TINY, "--paper-weights", "--out", tmp_path / "frontier", "--format", "svg")
    run("verify", TINY, tmp_path / "frontier" / "point-1")
    run("curves", TINY, "--out", tmp_path / "curves")
    assert (tmp_path / "frontier" / "frontier.svg").exists() and (tmp_path / "curves" / "curves.png").exists()


def test_flags_are_set_by_fmu_and_the_quota_is_a_choice():
    flags = ["--set", "fmu.west.split_sites=yes", "--set", "fmu.east.non-declining=0", "--quota", "habitat"]
    settings = json.loads(run("solve", TINY, "--problem", 1, "--json", *flags).stdout)["settings"]
    assert json.dumps(settings["fmu"]) == '{"west": {"split_sites": true}, "east": {"non_declining": false}}'
    assert settings["quota"] == "habitat"
    assert "'area', 'habitat'" in run("solve", TINY, "--quota", "volume", status=2).stderr
    assert "true or false" in run("solve", TINY, "--set", "fmu.west.split_sites=2", status=2).stderr
    assert "the whole range" in run("solve", TINY, "--set", "fmu.west.quota=area", status=2).stderr


def test_every_solving_option_has_its_group_and_every_example_parses():
    listed, offered = " ".join(GROUPS.values()).split(), {"help"}
    for name, command in main.commands.items():
        flags = {option.opts[0].lstrip("-") for option in command.params if option.opts[0].startswith("-")}
        if "gap" in flags:
            offered |= flags
            command.make_context(name, EXAMPLES[name].split())
            text = run(name, "--help").stdout
            assert text.endswith(f"caribou-game {name} {EXAMPLES[name]}\n")
            assert all(len(re.findall(rf"(?m)^  --{flag}[ \n]", text)) == 1 for flag in flags)
    assert sorted(listed) == sorted(offered)
    text = run("solve", "--help").stdout
    assert text.index("  --target") < text.index("  --out") < text.index("  --gap") < text.index("  --solver")


def test_a_scheduler_without_workers_says_so():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        arguments = ["--scheduler", cluster.scheduler_address, "--time-limit", 0]
        assert "has no workers" in run("solve", TINY, *arguments, status=4).stderr


def test_help_loads_no_heavy_library():
    code = "import sys, caribou_game.cli.main; print({'numpy', 'pandas', 'pyomo', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
@pytest.mark.slow
def test_ctrl_c_exits_with_130_and_the_next_run_resumes(private_cache):
    with subprocess.Popen(
        [*COMMAND, "solve", "--jobs", "2"],
        stderr=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        assert any("15 of 57" in line for line in process.stderr)
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate()
    assert process.returncode == 130 and "Traceback" not in errors
    assert len(list(private_cache.glob("*.json"))) >= 15
