"""Pick the assumption that bears most on some plans, and word it for a reader who has not seen their files."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from caribou_game.landscape.assumptions import NO_FIRE, restorations
from caribou_game.results.condition.wording import ROUNDING, THRESHOLD
from caribou_game.results.result import Result
from caribou_game.views.sentences.condition import is_upper_limit
from caribou_game.views.sentences.fire import expects_no_fire, relies_on_little_fire
from caribou_game.views.sentences.thresholds import by_period
from caribou_game.views.sentences.verdict import corrected_since
from caribou_game.views.wording import joined, stated

_FILE = re.compile(
    r"\b[\w.-]+\.(?i:gpkg|shp|gdb|geojson|json|kml|kmz|zip|tiff?|csv|xlsx?|toml|yld|pri)\b(, layer \w+)?"
)
_KEY = re.compile(r"\b[a-z]+(_[a-z]+)+\b")
#: The import's last sentence only counts its other warnings.
_COUNT_OF_WARNINGS = "The import gave "
#: A plan that passes by less than this has no margin for what the measure leaves out.
_NO_MARGIN = 0.01


def restoration_cost(result: Result) -> float | None:
    """What the restoration on the plan's landscape costs, if there is one."""
    costs = [cost for cost, _ in restorations(result.assumptions)]
    return sum(costs) if costs else None


def weightiest_assumption(named: Mapping[str, Result]) -> str:
    """What could overturn a verdict comes first, then the data's own first assumption, then what is never measured."""
    plans = list(named.values())
    measured = [plan for plan in plans if plan.condition is not None]
    if any(map(corrected_since, plans)):
        return (
            "An earlier version left some past cuts out of the undisturbed share, which may be too high. Solve again."
        )
    if any(map(is_upper_limit, measured)):
        return (
            "The data does not say where the cuts lie, so the 500 m around them is not counted. The undisturbed share"
            " is an upper limit, and may be far too high."
        )
    if any(map(relies_on_little_fire, measured)):
        return (
            "Less fire is assumed than the range has had. With as much as before, some years that now pass would fail."
        )
    if delays := sorted({delay for plan in plans for _, delay in restorations(plan.assumptions)}):
        years = " or ".join(f"{delay:g}" for delay in delays)
        return (
            f"Old roads and lines that are returned to forest are assumed to count as undisturbed after {years} years."
        )
    texts = [text for plan in plans for text in plan.assumptions if not text.startswith(_COUNT_OF_WARNINGS)]
    for text in texts:  # among several plans, an assumption that only some of them make matters most
        if len(names := [f"“{name}”" for name, plan in named.items() if text in plan.assumptions]) < len(plans):
            return f"In {joined(names)} only: {in_plain_words(text)}"
    if texts and texts[0] != NO_FIRE:
        return in_plain_words(texts[0])
    return _left_out(measured)


def _left_out(plans: Sequence[Result]) -> str:
    if not plans:
        return "The protected share is not the undisturbed share, which is what the federal minimum is about."
    left_out = ["future fire"] * any(map(expects_no_fire, plans))
    left_out += ["existing roads"] * (not all(plan.condition_notes.get("footprint") for plan in plans))
    left_out.append("future access roads" if any(len(plan.schedule) for plan in plans) else "future development")
    text = f"The undisturbed share does not count {joined(left_out, 'or')}, so it will be lower on the ground."
    lowest = [by_period(plan, "undisturbed").min() for plan in plans]
    if any(THRESHOLD - ROUNDING <= share < THRESHOLD + _NO_MARGIN for share in lowest):
        text += f" A plan that only just meets {stated(THRESHOLD)} would then fall short."
    return text


def in_plain_words(text: str) -> str:
    """An assumption without the names of files and keys. The report gives it as written further down."""
    text = _KEY.sub(lambda key: key[0].replace("_", " "), _FILE.sub("an input file", text))
    return text[:1].upper() + text[1:]
