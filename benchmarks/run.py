"""Measure the speed and memory of caribou-game, and print the tables of docs/performance.md.

    python benchmarks/run.py [LANDSCAPE ...] [--against REVISION] [--only SECTION]

Each measurement is a fresh process with an empty follower cache. Run it on an idle machine.
"""

import io
import os
import platform
import statistics
import subprocess
import tarfile
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import click
from measuring import measure, row, table

import caribou_game as cg

SHARES = (0.39, 0.46, 0.15)
SETTINGS = cg.Settings(tolerance=0.02, loss_tolerance=0.02)
SMOOTH_AND_QUEBEC = ("example", "range-a", "range-lakes", "quebec")
#: Each row has the landscapes' names, a command, and the seconds after which the revision of ``--against`` is
#: stopped (0 if it is not run). A landscape that is not given is left out.
COMMANDS = [
    (SMOOTH_AND_QUEBEC, "solve --problem 2", 90),
    (["example", "quebec"], "solve --problem 2 --gap 0.0025", 0),
    (["quebec-8"], "solve --problem 2", 75),
    *((["quebec-8"], f"solve --problem {problem}", 45) for problem in (1, 3, 5, 7)),
    (["quebec-8-parts"], "solve --problem 7 --target 0.6", 45),
    (["quebec-wide"], "solve --problem 2", 300),
    (["quebec-wide"], "solve --problem 7", 60),
    *((["quebec-22"], f"solve --problem {problem}", 60) for problem in (2, 3)),
    (["bc-tsa17"], "compare", 45),
    *((["bc-tsa29"], f"solve --problem {problem}", 45) for problem in (1, 2, 7)),
    (["no-withholding"], "solve --problem 5 --target 0.3", 45),
    (["example"], "solve --cautious-leader --revenue-slack 0.01", 45),
    (["large-3", "large-12"], "solve --gap 0.02", 300),
]
#: These landscapes are measured only where a row names them.
NAMED_ONLY = ("quebec-8", "quebec-wide", "quebec-22", "quebec-fire", "quebec-no-fire", "no-withholding", "ontario")
#: The landscapes on which the game is timed under ``habitat_floor``.
UNDER_A_FLOOR = ("example", "quebec", "quebec-8", "quebec-wide", "bc-tsa17", "bc-tsa29")
#: Each row has a landscape's name, and the options of a solve under a rule on the undisturbed share.
UNDISTURBED = [
    *(
        (name, f"--problem 7 --min-undisturbed 0.65 {start}{words}")
        for name, start in (("example", ""), ("quebec-no-fire", "--undisturbed-from 30 "))
        for words in ("--target 0", "--target 0.4", "--target 0.4 --keep-roads")
    ),
    ("example", "--problem 7 --min-undisturbed 0.79 --target 0.4"),
    ("example", "--problem 7 --min-undisturbed 0.65 --target 0.4 --min-supply 290000"),
    *(
        (name, f"--problem 7 --min-undisturbed 0.65 --target 0.4{words}")
        for name in ("quebec-no-fire", "quebec-fire")
        for words in ("", " --keep-roads")
    ),
    *(
        (name, f"--problem 7 --min-undisturbed 0.65 --target 0.4 {floor}{words}")
        for name, floor in (
            ("example", "--habitat-floor 0.77"),
            ("quebec-no-fire", "--undisturbed-from 30 --habitat-floor 0.89"),
        )
        for words in ("", " --keep-roads")
    ),
    ("large-3", "--problem 7 --min-undisturbed 0.65 --target 0.4"),
    ("example", "--problem 4 --min-fmu-undisturbed 0.65 --target 0.4"),
    ("example", "--problem 2 --min-fmu-undisturbed 0.65 --target 0.4"),
]
#: The synthetic ranges of crossing lines, by what a unit is and by the km along the side of a township.
SEISMIC = {"townships": ("township", 5), "lines": ("line", 5), "dense-lines": ("line", 3.2)}
_FROM_40 = "--undisturbed-from 40 --min-undisturbed"
RESTORATION = [
    *(("ontario", f"--budget {millions}e6") for millions in (5, 10, 20)),
    *(("ontario", f"{_FROM_40} {share}") for share in (0.65, 0.75)),
    *((name, words) for name in SEISMIC for words in ("--budget 50e6 --over 30", f"{_FROM_40} 0.65")),
]


def run(landscape, words, **keywords):
    """Time a command such as "solve --problem 7", by default at the target 0.65."""
    command, *more = words.split()
    more += ["--json"] if command == "solve" else []
    return measure(["-m", "caribou_game", command, landscape, "--quiet", *more], **keywords)


def without_border(landscape, one, other):
    """The landscape without the edges between two FMUs."""
    fmu = landscape.patches.set_index("patch")["fmu"]
    ends = [set(pair) for pair in zip(fmu[landscape.edges["patch_a"]], fmu[landscape.edges["patch_b"]], strict=True)]
    return landscape.replace(edges=landscape.edges[[pair != {one, other} for pair in ends]])


class Benchmark:
    def __init__(self, scratch, given, against, time_limit):
        self.scratch, self.time_limit, self.against = Path(scratch), time_limit, against
        self.example = self.store("example", cg.example_landscape())
        rough = cg.synthetic_landscape(350, SHARES, seed=1, rough=True, settings=SETTINGS)
        self.named = {path.name: path for path in (self.example, self.store("rough", rough), *map(Path, given))}
        self.landscapes = [path for name, path in self.named.items() if name not in NAMED_ONLY]
        for name, fmus in (("large-3", SHARES), ("large-12", 12)):
            self.named[name] = self.store(name, cg.synthetic_landscape(3500, fmus, seed=1, settings=SETTINGS))
        if "quebec-fire" in self.named:
            burning = cg.read_landscape(self.named["quebec-fire"])
            unburnt = burning.replace(sites=burning.sites.assign(fire_rate=0.0))
            self.named["quebec-no-fire"] = self.store("quebec-no-fire", unburnt)
        if "quebec-8" in self.named:
            parts = without_border(cg.read_landscape(self.named["quebec-8"]), "8551", "8652")
            self.named["quebec-8-parts"] = self.store("quebec-8-parts", parts)
        for words in ("solve --problem 7", "solve --problem 4 --split-sites"):  # compile the inner loops
            run(self.example, words)

    def store(self, name, landscape):
        cg.write_landscape(landscape, self.scratch / name)
        return self.scratch / name

    def other_revision(self):
        """The environment in which commands run as the revision ``against``, with its inner loops compiled."""
        archive = subprocess.check_output(["git", "archive", self.against, "src"], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(self.scratch / "other", filter="data")
        environment = {"PYTHONPATH": str(self.scratch / "other" / "src")}
        for words in ("solve --problem 7", "solve --problem 4"):
            run(self.example, words, **environment)
        return environment

    def commands(self):
        other = self.against and self.other_revision()
        named = self.named
        compared = [f"`{self.against}`, s", "Ratio"] if other else []
        table("Whole commands", "Landscape", "Command", "Seconds", "Worst gap", "Peak MB", *compared)
        for names, words, stop_after in COMMANDS:
            for name in filter(named.get, names):
                own = run(named[name], words)
                cells = [""] * len(compared)
                if other and stop_after:
                    theirs = run(named[name], words, patience=stop_after, **other)
                    cells = [theirs.time, f"{'under ' * theirs.stopped}{own.seconds / theirs.seconds:.2f}"]
                seconds, gap, memory = own.cells()
                row(name, f"`{words}`", seconds, gap if words.startswith("solve") else "", memory, *cells)

    def undisturbed(self):
        table("The undisturbed share", "Landscape", "Options", "Revenue, M", "Seconds", "Worst gap", "Peak MB")
        run(self.example, "solve --problem 4 --target 0.4 --min-fmu-undisturbed 0.65")  # compile its inner loops
        for name, words in UNDISTURBED:
            if name in self.named:
                own = run(self.named[name], f"solve {words}")
                revenue = f"{own.result['revenue'] / 1e6:,.0f}" if own.result else ""
                row(name, f"`{words}`", revenue, f"{own.seconds:.1f}", *own.cells()[1:])

    def floors(self):
        floors = (0.77, 0.89)
        table("Problem 2 under a floor: seconds (gap)", "Landscape", "No floor", *(f"Floor {each}" for each in floors))
        for name in filter(self.named.get, UNDER_A_FLOOR):
            options = ["", *(f" --habitat-floor {floor}" for floor in floors)]
            runs = [run(self.named[name], f"solve{words}") for words in options]
            row(name, *(f"{each.seconds:.1f} ({each.gap})" for each in runs))

    def restoration(self):
        from seismic import seismic_range  # it needs the gis extra

        table("Restoration", "Landscape", "Options", "Share at the end", "Cost", "Seconds", "Gap", "Peak MB")
        for name, (unit, side_km) in SEISMIC.items():
            self.named[name] = self.store(name, seismic_range(unit, side_km))
        for name, words in RESTORATION:
            if name in self.named:
                out = self.scratch / "restored"
                own = run(self.named[name], f"restore {words} --out {out}")
                found = cg.load_restoration(out)
                figures = [f"{found.shares['undisturbed'].iloc[-1]:.4f}", f"{found.cost:,.0f}", f"{own.seconds:.1f}"]
                row(name, f"`{words}`", *figures, f"{found.gap:.2%}", f"{own.megabytes:.0f}")

    def followers(self):
        table("Followers one at a time", "Landscape", "Proved", "By diagram", "Mean, s", "Slowest, s")
        cg.solve(cg.example_landscape(), 4, 0.65, cache=False, jobs=1)
        for landscape in map(cg.read_landscape, self.landscapes):
            ticks = []
            grid = cg.solve_followers(
                landscape, jobs=1, cache=False, progress=lambda *_, t=ticks: t.append(time.perf_counter())
            )
            times = [after - before for before, after in zip(ticks, ticks[1:], strict=False)][len(landscape.fmus) :]
            proved = f"{sum(response.settled for response in grid.responses)} of {len(times)}"
            by_diagram = sum(response.algorithm == "diagram" for response in grid)
            row(landscape.name, proved, by_diagram, f"{statistics.mean(times):.2f}", f"{max(times):.1f}")

    def regulator(self):
        table("Problems 1, 3, 5 and 7: seconds (gap)", "Landscape", *(f"Problem {p}" for p in (1, 3, 5, 7)))
        for landscape in self.landscapes:
            runs = [run(landscape, f"solve --problem {problem} --time-limit 45") for problem in (1, 3, 5, 7)]
            row(landscape.name, *(f"{each.time} ({each.gap})" for each in runs))

    def options(self):
        table("Options, on the example", "Command", "Seconds", "Worst gap", "Peak MB")
        with tempfile.TemporaryDirectory() as cache:
            row("`solve`", *run(self.example, "solve", cache=cache).cells())
            row("then `solve --target 0.4`, cached", *run(self.example, "solve --target 0.4", cache=cache).cells())
        for words in (
            "solve --split-sites",
            "solve --quota habitat",
            "solve --at-least --discount-rate 0.04",
            "solve --revenue-slack 0.01",
            "solve --method decomposed",
            "solve --target 0.5 --min-undisturbed 0.65",
            "solve --problem 5 --no-withholding",
        ):
            row(f"`{words}`", *run(self.example, words).cells())
        for words in ("compare", "sweep --vary target=0.45,0.5,0.55,0.6,0.65"):
            seconds, _, memory = run(self.example, f"{words} --out {self.scratch / words.split()[0]}").cells()
            row(f"`{words} --out DIR`", seconds, "", memory)
        for revision, environment in [
            ("", {}),
            *([(f" `{self.against}`", self.other_revision())] if self.against else []),
        ]:
            with tempfile.TemporaryDirectory() as compiled:
                first = run(self.example, "solve", NUMBA_CACHE_DIR=compiled, **environment)
            row(f"`solve`, first after installing{revision}", *first.cells())

    def methods(self):
        table(f"Methods, with a limit of {self.time_limit:g} s", "Work", "Method", "To 1%, s", "Final gap", "Peak MB")
        for work in ("follower", "problem 1"):
            for method in ("auto", "direct", "paper"):
                one = measure([Path(__file__).with_name("one_solve.py"), work, "highs", method, self.time_limit])
                row(work, method, f"{one.result['seconds']:.2f}" if one.closed else "not reached", *one.cells()[1:])


SECTIONS = ("commands", "undisturbed", "floors", "restoration", "followers", "regulator", "options", "methods")


@click.command(help=__doc__)
@click.argument("landscapes", nargs=-1, type=click.Path(exists=True))
@click.option("--against", metavar="REVISION", help="Also time this git revision on the whole commands.")
@click.option("--only", multiple=True, type=click.Choice(SECTIONS), help="Run just these sections.")
@click.option("--time-limit", default=30.0, show_default=True, help="For each solve in the methods section.")
def main(landscapes, against, only, time_limit):
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pyomo", "highspy", "numba"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(scratch, landscapes, against, time_limit)
        for section in only or SECTIONS:
            getattr(benchmark, section)()


if __name__ == "__main__":
    main()
