"""Every warning, and what is proved about each plan."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject

ANCHOR, LINK = "proof", "Warnings and gaps"


def contents(subject: Subject) -> dict[str, Any] | None:
    """Each warning once, with the plans that have it."""
    warnings: dict[str, list[str]] = {}
    for result in subject.results:
        for warning in result.warnings:
            warnings.setdefault(warning, []).append(subject.name(result))
    return {"warnings": warnings} if subject.results else None
