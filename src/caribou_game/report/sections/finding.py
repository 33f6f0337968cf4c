"""The opening: the verdict, what it rests on, and then what the plan protects, what it costs and who pays."""

from __future__ import annotations

from typing import Any

from caribou_game.report.overall_verdict import falls_short, overall_verdict
from caribou_game.report.subject import Subject
from caribou_game.views.sentences.findings import finding, main_plan_of
from caribou_game.views.sentences.verdict import verdict_of
from caribou_game.views.wording import stated

ANCHOR, LINK = "finding", ""


def contents(subject: Subject) -> dict[str, Any] | None:
    """The verdict, and a finding for each target. Among several plans, a finding has its own plan's verdict too."""
    several = len(subject.results) > 1
    findings = []
    for at_target in subject.by_target:
        found = finding(at_target.target, at_target.results, at_target.failures)
        plan = main_plan_of(at_target.results) if at_target.results else None
        too_low = plan is not None and falls_short(plan)
        figures = [(value, label, too_low and "undisturbed" in label) for value, label in found.figures]
        findings.append((found, figures, verdict_of(plan) if several and plan else None))
    if several:
        verdict, kicker = overall_verdict(subject), f"A comparison of {len(subject.results)} plans"
    elif subject.results:
        verdict, kicker = verdict_of(subject.main_plan), subject.main_plan.title
        if (asked := subject.main_plan.options.get("asked_target")) is not None:
            kicker = f"Target raised from {stated(asked)}. {kicker}"
    else:
        verdict, kicker = None, ""
    return {"verdict": verdict, "kicker": kicker, "findings": findings}
