"""The verdict on all the plans of a comparison or a sweep, so that no one plan speaks for the others."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from caribou_game.report.subject import Subject
from caribou_game.results.condition.shares import ROADS_KEPT
from caribou_game.results.condition.wording import today
from caribou_game.results.result import Result
from caribou_game.views.sentences.condition import left_out, lowest, undisturbed
from caribou_game.views.sentences.roads import other_column
from caribou_game.views.sentences.verdict import KeyFigure, Verdict, is_failing, verdict_of_several
from caribou_game.views.wording import counted, joined, stated


def falls_short(result: Result) -> bool:
    """Whether the range is ever below the federal threshold, or the least share asked for, under a plan."""
    return result.condition is not None and is_failing(result, _lowest_share(result))


def overall_verdict(subject: Subject) -> Verdict:
    """The verdict that the terminal gives on these plans, with key figures, raised targets and runs without a plan."""
    plans: dict[int | str, Result]
    if subject.sweep is None:
        noun, missing = "problem", len(subject.comparison.failures)
        plans = {f"{plan.problem}{subject.at(plan.target)}": plan for plan in subject.results}
    else:
        noun, missing = "scenario", len(subject.sweep.results) - len(subject.results)
        plans = {number: plan for number, plan in enumerate(subject.sweep.results, 1) if plan}
    verdict = verdict_of_several(plans, noun)
    measured = [plan for plan in subject.results if plan.condition is not None]
    sentences = [*_raised_targets(plans, noun), *verdict.sentences]
    if missing:
        sentences.append(f"{counted(missing, 'other run')} ended with no plan.")
    if measured:
        sentences.append(left_out(measured[0]))
    return dataclasses.replace(verdict, figures=_figures(measured) if measured else [], sentences=sentences)


def _lowest_share(result: Result) -> float:
    assert result.condition is not None
    return float(result.condition["undisturbed"].min())


def _figures(plans: list[Result]) -> list[KeyFigure]:
    worst = min(plans, key=_lowest_share)
    assert worst.condition is not None
    now = today(worst.condition)
    figures = [
        KeyFigure(undisturbed(worst, now), "undisturbed today, before any planned cut", is_failing(worst, now)),
        KeyFigure(lowest(worst), "at the lowest of any plan", falls_short(worst)),
    ]
    with_kept = [plan for plan in plans if other_column(plan) == ROADS_KEPT]
    if with_kept:
        kept = min(plan.condition[ROADS_KEPT].min() for plan in with_kept if plan.condition is not None)
        figures.append(KeyFigure(undisturbed(worst, kept), "at the lowest if roads are kept", is_failing(worst, kept)))
    if failing := sum(map(falls_short, plans)):
        figures.append(KeyFigure(f"{failing} of {len(plans)}", "plans leave too little undisturbed", failing=True))
    return figures


def _raised_targets(plans: dict[int | str, Result], noun: str) -> Iterator[str]:
    raised: dict[tuple[float, float], list[int | str]] = {}
    for key, plan in plans.items():
        if (asked := plan.options.get("asked_target")) is not None:
            raised.setdefault((asked, plan.target), []).append(key)
    for (asked, target), keys in raised.items():
        yield (
            f"A target of {stated(asked)} was asked for, and it was raised to {stated(target)} to keep enough"
            f" undisturbed in {noun}{'s' * (len(keys) > 1)} {joined(keys)}."
        )
