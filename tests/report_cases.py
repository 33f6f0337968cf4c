"""Small solved cases that the report's and the figures' tests share."""

import dataclasses
import functools
import html
import re
from pathlib import Path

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
