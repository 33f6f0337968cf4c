"""The seven problems side by side, as in the paper's Table 4, and who pays in each."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject

ANCHOR, LINK = "table", "Side by side"


def contents(subject: Subject) -> dict[str, Any] | None:
    """This section is shown if there are several plans, or if some problem has no plan."""
    return {} if len(subject.results) > 1 or subject.comparison.failures else None
