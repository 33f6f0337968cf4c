"""Small solved cases that the report's and the figures' tests share."""

import dataclasses
import functools
import html
import re
import shlex
from pathlib import Path

import numpy as np

import caribou_game as cg

TINY = Path(__file__).parent / "data" / "tiny-1"
MARKUP, DOLLARS = "<b>x</b>", r"_$\nonsense$ </script>"


@functools.cache
def awkward_landscape():
    """tiny-1, with names that HTML and matplotlib would read as markup."""
    landscape = cg.read_landscape(TINY)
    patches = landscape.patches.replace({"fmu": {"west": MARKUP, "east": DOLLARS}})
    return landscape.replace(patches=patches, name="<i>range</i>", synthetic=True)


@functools.cache
def study():
    """Two targets, of which the lower has no plan for problem 4."""
    return cg.compare(awkward_landscape(), [0.05, 0.65], frontier_points=3, alternatives=0, jobs=1, cache=False)


def plan(problem=2, **changes):
    return dataclasses.replace(study().get(problem, 0.65), **changes)


def report_text(subject, folder, section=None, **options):
    """The words of a report, or of one section."""
    page = cg.write_report(subject, folder, **options).read_text(encoding="utf-8")
    if section is not None:
        page = re.search(f'<section id="{section}">.*?</section>', page, re.S)[0]
    page = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def command_in(folder):
    """The words of the command that a report gives for repeating its run."""
    code = re.search('<code id="command">(.*?)</code>', (folder / "report.html").read_text("utf-8"))[1]
    return shlex.split(html.unescape(re.sub("<[^>]*>", "", code)))


def with_condition(result, undisturbed, basis="shapes", roads_kept=None):
    """A plan of three periods with these undisturbed shares, and a herd whose growth is 0.5 more."""
    growth = 0.5 + np.array(undisturbed)
    table = result.condition.assign(undisturbed=undisturbed, undisturbed_no_harvest=0.9)
    table = table.drop(columns=["undisturbed_roads_closed", "undisturbed_roads_kept"])
    if roads_kept is not None:
        table = table.assign(undisturbed_roads_closed=undisturbed, undisturbed_roads_kept=roads_kept)
    table = table.assign(growth=growth, growth_low=growth - 0.1, growth_high=growth + 0.2)
    return dataclasses.replace(result, condition=table, condition_notes=result.condition_notes | {"basis": basis})
