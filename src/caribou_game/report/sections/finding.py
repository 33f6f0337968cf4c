"""The opening: what the plan protects, what it costs and who pays."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.views.sentences.findings import finding

ANCHOR, LINK = "finding", ""


def contents(subject: Subject) -> dict[str, Any] | None:
    """A finding for each target."""
    return {
        "findings": [
            finding(at_target.target, at_target.results, at_target.failures) for at_target in subject.by_target
        ]
    }
