"""The optional rules in force, and the answers to a negotiation's questions that were asked for."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.report.svg_maps import importance_view
from caribou_game.views.sentences.terms import terms

ANCHOR, LINK = "negotiation", "Negotiation"


def contents(subject: Subject) -> dict[str, Any] | None:
    """Shown only if any of it was asked for."""
    if not subject.results:
        return None
    comparison = subject.comparison
    planned = [study for study in subject.studies if study.results]
    asked = {
        "terms": list(terms(subject.lead)),
        "responses": subject.games if subject.lead.settings.revenue_slack is not None else [],
        "payments": [
            (study, comparison.compensation(study.target) if {1, 2} <= {r.problem for r in study.results} else None)
            for study in planned
            if subject.transfers
        ],
        "importance": [view for study in planned if (view := importance_view(comparison, study.results[0]))],
    }
    return asked if any(asked.values()) else None
