"""Saved plans side by side: their table and curves, what differs between them, and the cuts of each."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.report.svg_charts import line_chart
from caribou_game.views import differences
from caribou_game.views.series import curves_of_plans

ANCHOR, LINK = "table", "Side by side"


def contents(subject: Subject) -> dict[str, Any] | None:
    """A curve has a line for each plan that records it."""
    plans = subject.saved
    return {
        "charts": [line_chart(series, (420, 260)) for series in curves_of_plans(plans)],
        "not_comparable": differences.not_comparable(subject.results),
        "revenues": list(differences.revenue_sentences(plans)),
        "scope": differences.scope_of_intervals(plans),
        "differing": {"Setting": differences.differing_settings(plans), "Data": differences.differing_data(plans)},
        "own_assumptions": list(differences.differing_assumptions(plans)),
        "unseen": differences.UNSEEN,
        "harvests": [mapped for mapped in map(subject.map_of, subject.results) if mapped.has_cuts],
    }
