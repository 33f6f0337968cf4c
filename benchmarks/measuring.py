"""Time a command in a fresh process, and print Markdown tables."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import click
import psutil


@dataclass
class Measure:
    seconds: float
    megabytes: float
    #: What the process printed as JSON, or None if it found no plan.
    result: dict | None
    #: Whether it was stopped for taking too long.
    stopped: bool = False

    @property
    def gap(self):
        if self.result is None:
            return "no plan"
        gaps = [self.result["gap"], self.result.get("follower_gap", 0) or 0]
        return "unknown" if None in gaps else f"{max(gaps):.2%}"

    @property
    def closed(self):
        return self.result is not None and self.result["status"] == "optimal"

    @property
    def time(self):
        if self.stopped:
            return f"over {self.seconds:.0f}"
        return f"{self.seconds:.1f}" + (" (not closed)" if self.result is not None and not self.closed else "")

    def cells(self):
        return [self.time, self.gap, f"{self.megabytes:.0f}"]


def measure(arguments, cache=None, patience=math.inf, **environment):
    """Run Python with ``arguments``, adding up the memory of its processes ten times a second."""
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        environment = os.environ | {"CARIBOU_GAME_CACHE": cache or empty} | environment
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=errors, env=environment)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                if time.perf_counter() - started > patience:
                    for member in family:
                        member.kill()
                    return Measure(patience, peak / 1e6, None, stopped=True)
                process.wait(0.1)
            except (psutil.Error, subprocess.TimeoutExpired):
                continue
        seconds = time.perf_counter() - started
        output.seek(0), errors.seek(0)
        if process.returncode not in (0, 3, 4):
            raise click.ClickException(errors.read().decode())
        printed = output.read()
        return Measure(seconds, peak / 1e6, json.loads(printed) if printed.startswith(b"{") else None)


def table(title, *headings):
    print(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
