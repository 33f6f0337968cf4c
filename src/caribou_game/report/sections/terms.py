"""The optional rules in force, the spread of habitat among near-best responses, payments and patch importance."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.report.svg_maps import importance_view
from caribou_game.views.sentences.terms import terms

ANCHOR, LINK = "negotiation", "Negotiation"


def contents(subject: Subject) -> dict[str, Any] | None:
    """This section is shown only if the run asked for at least one of those."""
    if not subject.results:
        return None
    comparison = subject.comparison
    planned = [at_target for at_target in subject.by_target if at_target.results]
    asked = {
        "terms": list(terms(subject.main_plan)),
        "responses": subject.games if subject.main_plan.settings.revenue_slack is not None else [],
        "payments": [
            (
                at_target,
                comparison.compensation(at_target.target) if {1, 2} <= {r.problem for r in at_target.results} else None,
            )
            for at_target in planned
            if subject.transfers
        ],
        "importance": [view for at_target in planned if (view := importance_view(comparison, at_target.results[0]))],
    }
    return asked if any(asked.values()) else None
