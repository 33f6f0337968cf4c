"""Pick the assumption that bears most on some plans, and word it for a reader who has not seen their files."""

from __future__ import annotations

import re
from collections.abc import Sequence

from caribou_game.landscape.assumptions import NO_FIRE
from caribou_game.results.result import Result
from caribou_game.views.sentences.condition import is_upper_limit
from caribou_game.views.sentences.fire import expects_no_fire, relies_on_little_fire
from caribou_game.views.sentences.verdict import corrected_since

_FILE = re.compile(
    r"\b[\w.-]+\.(?i:gpkg|shp|gdb|geojson|json|kml|kmz|zip|tiff?|csv|xlsx?|toml|yld|pri)\b(, layer \w+)?"
)
_KEY = re.compile(r"\b[a-z]+(_[a-z]+)+\b")
#: The import's last sentence only counts its other warnings.
_COUNT_OF_WARNINGS = "The import gave "


def weightiest_assumption(plans: Sequence[Result]) -> str:
    """What could overturn a verdict comes first, then the data's own first assumption, then what is never measured."""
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
        return "Less fire is assumed than the range has had. With fire as in the past, it would fail in more years."
    stated = [text for plan in plans for text in plan.assumptions if not text.startswith(_COUNT_OF_WARNINGS)]
    if stated and stated[0] != NO_FIRE:
        # Among several plans, an assumption that only some of them make matters most.
        own = [text for text in stated if not all(text in plan.assumptions for plan in plans)]
        return f"In some plans only: {in_plain_words(own[0])}" if own else in_plain_words(stated[0])
    left_out = ["future fire"] * any(map(expects_no_fire, measured))
    left_out += ["today's roads"] * (not all(plan.condition_notes.get("footprint") for plan in measured))
    left_out.append("the roads that will link the cuts")
    listed = " and ".join(filter(None, [", ".join(left_out[:-1]), left_out[-1]]))
    return f"The undisturbed share leaves out {listed}, so it is optimistic."


def in_plain_words(text: str) -> str:
    """An assumption without the names of files and keys. The report gives it as written further down."""
    text = _KEY.sub(lambda key: key[0].replace("_", " "), _FILE.sub("an input file", text))
    return text[:1].upper() + text[1:]
