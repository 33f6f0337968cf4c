"""A plan drawn elsewhere: the rules that it breaks, and where the best plan of its area differs."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.report.svg_maps import View
from caribou_game.views.palette import difference_shading

ANCHOR, LINK = "evaluation", "Against the best plan"


def contents(subject: Subject) -> dict[str, Any] | None:
    """This section is shown only for an evaluated plan. It has a map if a best plan was found to compare with."""
    if not subject.results or not (scored := subject.main_plan.evaluation):
        return None
    patches, view = subject.main_plan.patches, None
    if scored["best_habitat"] is not None:
        shading = difference_shading(patches["protected"], patches["patch"].isin(scored["best_protected"]))
        view = View("", "", "Where the two plans protect", shading)
    return {"scored": scored, "view": view}
