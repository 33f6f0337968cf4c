"""The verdict in full, all that it rests on, and then what the plan protects, what it costs and who pays."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.views.sentences.findings import finding, main_plan_of
from caribou_game.views.sentences.verdict import verdict_of

ANCHOR, LINK = "finding", "The verdict in full"


def contents(subject: Subject) -> dict[str, Any] | None:
    """The verdict, and a finding for each target. Among several plans, a finding has its own plan's verdict too."""
    findings = []
    for at_target in subject.by_target:
        found = finding(at_target.target, at_target.results, at_target.failures)
        has_own = at_target.results and len(subject.results) > 1
        findings.append((found, verdict_of(main_plan_of(at_target.results)) if has_own else None))
    if not (subject.results or findings):
        return None
    own_verdicts = {name: verdict_of(result) for name, result in subject.saved.items()}
    return {"verdict": subject.briefing.verdict if subject.results else None, "findings": findings, "own": own_verdicts}
