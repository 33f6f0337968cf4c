"""The first screen: the verdict in plain words, a map, the figures that decide, and the weightiest assumption."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject

ANCHOR, LINK = "briefing", ""


def contents(subject: Subject) -> dict[str, Any] | None:
    """The briefing, with the maps of the opening plans and one legend for them."""
    if not subject.results:
        return None
    maps = [(plan.name, subject.map_of(plan.result)) for plan in subject.opening_plans]
    return {
        "briefing": subject.briefing,
        "maps": maps,
        "legend": list(dict.fromkeys(entry for _, mapped in maps for entry in mapped.legend)),
        "more": {"assumption": len(subject.assumptions), "warning": len(subject.warnings)},
    }
