"""Every warning, and what is proved about each plan."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.views.sentences import evaluation

ANCHOR, LINK = "proof", "Warnings and gaps"


def contents(subject: Subject) -> dict[str, Any] | None:
    """List each warning once, with the names of the plans that have it."""
    return {"warnings": subject.warnings, "of_evaluation": evaluation.PROOF} if subject.results else None
