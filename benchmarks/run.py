"""Measure caribou-game against its speed targets, and print the tables of docs/performance.md.

    python benchmarks/run.py [LANDSCAPE ...] [--only SECTION] [--time-limit SECONDS]

Each measurement is a fresh process with an empty follower cache. Run it on an idle machine.
"""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import click
import psutil

import caribou_game as cg

SHARES = (0.39, 0.46, 0.15)
SETTINGS = cg.Settings(tolerance=0.02, loss_tolerance=0.02)


@dataclass
class Measure:
    seconds: float
    megabytes: float
    #: What the process printed as JSON, or None if it found no plan.
    result: dict | None

    @property
    def gap(self):
        if self.result is None:
            return "no plan"
        gaps = [self.result["gap"], self.result.get("follower_gap", 0) or 0]
        pieces = self.result["extra_pieces"]
        text = "unknown" if None in gaps else f"{max(gaps):.2%}"
        return f"{text} with {pieces} extra pieces" if pieces else text

    @property
    def closed(self):
        return self.result is not None and self.result["status"] == "optimal"

    def cells(self):
        return [
            f"{self.seconds:.1f}" + ("" if self.closed else " (not closed)"),
            self.gap,
            f"{self.megabytes:.0f}",
        ]


def measure(arguments, cache=None, **environment):
    """Run Python with ``arguments``, adding up the memory of its processes twenty times a second."""
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as output:
        environment = os.environ | {"CARIBOU_GAME_CACHE": cache or empty} | environment
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, *map(str, arguments)], stdout=output, stderr=subprocess.PIPE, env=environment
        )
        while process.poll() is None:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
            except psutil.Error:
                continue
            time.sleep(0.05)
        seconds = time.perf_counter() - started
        if process.returncode not in (0, 3, 4):
            raise click.ClickException(process.stderr.read().decode())
        output.seek(0)
        printed = output.read()
        return Measure(seconds, peak / 1e6, json.loads(printed) if printed.startswith(b"{") else None)


def solve(landscape, problem, target, *more, **keywords):
    command = ["solve", landscape, "--problem", problem, "--target", target, "--json", "--quiet", *more]
    return measure(["-m", "caribou_game", *command], **keywords)


def table(title, *headings):
    print(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


class Benchmark:
    def __init__(self, scratch, given, time_limit):
        self.scratch, self.time_limit = Path(scratch), time_limit
        self.example = self.store("example", cg.example_landscape())
        self.landscapes = [self.example, *map(Path, given)]
        solve(self.example, 7, 0.65)  # compiles the inner loops, once for each installation

    def store(self, name, landscape):
        cg.write_landscape(landscape, self.scratch / name)
        return self.scratch / name

    def game(self):
        table("Problem 2 at 0.65", "Landscape", "Cold, s", "Worst gap", "Peak MB", "New target, s", "Gap")
        for landscape in self.landscapes:
            with tempfile.TemporaryDirectory() as cache:
                cold, warm = (solve(landscape, 2, target, cache=cache) for target in (0.65, 0.4))
            row(landscape.name, *cold.cells(), *warm.cells()[:2])
        with tempfile.TemporaryDirectory() as compiled:
            row(
                "example, first run after installing",
                *solve(self.example, 2, 0.65, NUMBA_CACHE_DIR=compiled).cells(),
                "",
                "",
            )

    def followers(self):
        table("Followers one at a time", "Landscape", "Within 1%", "Mean, s", "Slowest, s")
        seeds = [cg.synthetic_landscape(350, SHARES, seed=s, settings=SETTINGS, name=f"seed {s}") for s in range(2, 6)]
        cg.solve(cg.example_landscape(), 7, 0.65, cache=False)
        for landscape in [*map(cg.read_landscape, self.landscapes), *seeds]:
            ticks = []
            grid = cg.solve_followers(
                landscape, jobs=1, cache=False, progress=lambda *_, t=ticks: t.append(time.perf_counter())
            )
            times = [after - before for before, after in zip(ticks, ticks[1:], strict=False)][len(landscape.fmus) :]
            closed = sum(response.settled for response in grid.responses)
            row(
                landscape.name,
                f"{closed} of {len(times)}",
                f"{statistics.mean(times):.2f}",
                f"{max(times):.1f}",
            )

    def regulator(self):
        table(
            "Problems 1, 3, 5 and 7: seconds (gap)",
            "Landscape",
            "Target",
            *(f"Problem {p}" for p in (1, 3, 5, 7)),
        )
        for landscape in self.landscapes:
            for target in (0.4, 0.65):
                cells = [solve(landscape, problem, target).cells() for problem in (1, 3, 5, 7)]
                row(landscape.name, target, *(f"{seconds} ({gap})" for seconds, gap, _ in cells))

    def methods(self):
        table(
            f"Methods, with a limit of {self.time_limit:g} s",
            "Work",
            "Solver",
            "Method",
            "To 1%, s",
            "Final gap",
            "Peak MB",
        )
        script = Path(__file__).with_name("one_solve.py")
        for work in ("follower", "problem 1"):
            for solver in sorted({"highs", "scip"} & set(cg.installed_solvers())):
                for method in ("auto", "direct", "paper"):
                    run = measure([script, work, solver, method, self.time_limit])
                    row(
                        work,
                        solver,
                        method,
                        f"{run.result['seconds']:.2f}" if run.closed else "not reached",
                        *run.cells()[1:],
                    )

    def scale(self):
        table(
            "Ten times the size: problem 2 at 0.65 to 2%",
            "Patches",
            "FMUs",
            "Cold, s",
            "Worst gap",
            "Peak MB",
        )
        row(350, 3, *solve(self.example, 2, 0.65, "--gap", 0.02).cells())
        for count, fmus in ((3, SHARES), (12, 12)):
            large = self.store(f"large-{count}", cg.synthetic_landscape(3500, fmus, seed=1, settings=SETTINGS))
            row(3500, count, *solve(large, 2, 0.65, "--gap", 0.02).cells())

    def options(self):
        table("Options, on the example at 0.65", "Work", "Cold, s", "Worst gap", "Peak MB")
        example = cg.example_landscape()
        patches = example.patches.copy()
        free = patches[~patches["road_entry"] & ~patches["anchor"]]
        for lock, fmu, place in (
            ("protected", "centre", free["y"].quantile(0.7)),
            ("open", "west", free["y"].quantile(0.3)),
        ):
            own = free[free["fmu"] == fmu]
            distance = (own["x"] - own["x"].mean()) ** 2 + (own["y"] - place) ** 2
            patches.loc[distance.nsmallest(7).index, "lock"] = lock
        locked = self.store("locked", example.replace(patches=patches))
        row("problem 2", *solve(self.example, 2, 0.65).cells())
        row(
            "problem 2, 14 locks, `--at-least --discount-rate 0.04`",
            *solve(locked, 2, 0.65, "--at-least", "--discount-rate", 0.04).cells(),
        )
        row(
            "problem 2, `--revenue-slack 0.01`",
            *solve(self.example, 2, 0.65, "--revenue-slack", 0.01).cells(),
        )
        row("problem 5, `--no-withholding`", *solve(self.example, 5, 0.65, "--no-withholding").cells())

    def study(self):
        table("`compare --target 0.65 --out DIR`", "Landscape", "Cold, s", "Peak MB")
        for landscape in self.landscapes:
            out = self.scratch / f"study-{landscape.name}"
            run = measure(["-m", "caribou_game", "compare", landscape, "--quiet", "--out", out])
            row(landscape.name, f"{run.seconds:.1f}", f"{run.megabytes:.0f}")


SECTIONS = ("game", "followers", "regulator", "study", "options", "scale", "methods")


@click.command(help=__doc__)
@click.argument("landscapes", nargs=-1, type=click.Path(exists=True))
@click.option("--only", multiple=True, type=click.Choice(SECTIONS), help="Run just these sections.")
@click.option("--time-limit", default=100.0, show_default=True, help="For each solve in the methods section.")
def main(landscapes, only, time_limit):
    libraries = ", ".join(f"{name} {version(name)}" for name in ("caribou-game", "pyomo", "highspy", "numba"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(scratch, landscapes, time_limit)
        for section in only or SECTIONS:
            getattr(benchmark, section)()


if __name__ == "__main__":
    main()
