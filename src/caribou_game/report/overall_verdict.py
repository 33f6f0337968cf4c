"""The verdict on all the plans of a comparison or a sweep, so that no one plan speaks for the others."""

from __future__ import annotations

from collections.abc import Iterator

from caribou_game.report.subject import Subject
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.wording import today
from caribou_game.results.result import Result
from caribou_game.views.sentences.condition import UNRECORDED, left_out, undisturbed
from caribou_game.views.sentences.parts import parts_left_open
from caribou_game.views.sentences.verdict import KeyFigure, Verdict, future_fire, is_failing, verdict_of
from caribou_game.views.wording import counted, joined, stated

#: A sentence names at most this many plans, and counts the rest.
_MOST_NAMED = 7


def lowest_share(result: Result) -> float:
    """The lowest undisturbed share of a plan that has a condition."""
    assert result.condition is not None
    return float(result.condition["undisturbed"].min())


def falls_short(result: Result) -> bool:
    """Whether the range is ever below the federal threshold, or the least share asked for, under a plan."""
    return result.condition is not None and is_failing(result, lowest_share(result))


def overall_verdict(subject: Subject) -> Verdict:
    """Judge the plans together. The verdict fails if any plan fails, and passes only if every plan passes."""
    plans = subject.results
    measured = [plan for plan in plans if plan.condition is not None]
    if not measured:
        headline = "The range's undisturbed share under these plans is not known."
        return Verdict(headline, False, False, [], [*_asked_for(subject), UNRECORDED])
    failing = [plan for plan in measured if falls_short(plan)]
    passes = all(verdict_of(plan).passes for plan in plans)
    threshold = f"the federal {stated(THRESHOLD)}"
    if any((plan.settings.min_undisturbed or 0) > THRESHOLD for plan in plans):
        threshold += " or the higher share asked for"
    if failing:
        outcome = f"Under {len(failing)} of {counted(len(plans), 'plan')} it is below {threshold} in some years."
    elif passes:
        outcome = "It stays at or above " + threshold.replace(" or ", " and ") + " under every plan."
    else:
        outcome = f"It is not shown to keep {threshold} under every plan."

    first, worst = measured[0], min(measured, key=lowest_share)
    assert first.condition is not None
    now = today(first.condition)
    now_text = undisturbed(first, now)
    figures = [
        KeyFigure(now_text, "undisturbed today, before any planned cut", is_failing(first, now)),
        KeyFigure(undisturbed(worst, lowest_share(worst)), "at the lowest of any plan", falls_short(worst)),
    ]
    sentences = []
    if failing:
        figures.append(KeyFigure(f"{len(failing)} of {len(plans)}", f"plans are at times below {threshold}", True))
        if len(failing) < len(plans):
            sentences.append(f"The plans that fall short: {_names(subject, failing)}.")
    sentences += [*_asked_for(subject), *_caveats(subject, measured), left_out(first)]
    headline = f"The range is {now_text.replace('≤', 'at most')} undisturbed today. {outcome}"
    return Verdict(headline, bool(failing), passes, figures, sentences)


def _short_name(subject: Subject, plan: Result) -> str:
    return subject.caption(plan)[0] if subject.sweep else subject.name(plan)


def _names(subject: Subject, plans: list[Result]) -> str:
    names = [_short_name(subject, plan) for plan in plans[:_MOST_NAMED]]
    if len(plans) > _MOST_NAMED:
        names.append(f"{len(plans) - _MOST_NAMED} more")
    return joined(names)


def _asked_for(subject: Subject) -> Iterator[str]:
    """The rules on the undisturbed share, each target that was raised, and how many runs ended with no plan."""
    rules = dict.fromkeys(
        f"at least {stated(settings.min_undisturbed)} undisturbed "
        + (f"from year {settings.undisturbed_from:g} on" if settings.undisturbed_from else "in every year")
        for settings in (plan.settings for plan in subject.results)
        if settings.min_undisturbed is not None
    )
    if not rules:
        yield "No least undisturbed share was asked for: --min-undisturbed sets one."
    else:
        yield f"The {'rule asked for is' if len(rules) == 1 else 'rules asked for are'} {joined(rules)}."
    raised: dict[tuple[float, float], list[Result]] = {}
    for plan in subject.results:
        if (asked := plan.options.get("asked_target")) is not None:
            raised.setdefault((asked, plan.target), []).append(plan)
    for (asked, target), plans in raised.items():
        yield (
            f"A target of {stated(asked)} was asked for, and it was raised to {stated(target)} to keep that share"
            f" undisturbed: {_names(subject, plans)}."
        )
    missing = len(subject.sweep.results) - len(subject.results) if subject.sweep else len(subject.comparison.failures)
    if missing:
        yield f"{counted(missing, 'other run')} ended with no plan."


def _caveats(subject: Subject, measured: list[Result]) -> Iterator[str]:
    """The caveats on parts of the range left open and on future fire, each for the first plan that has it."""
    on_parts = [(plan, parts_left_open(plan)) for plan in measured]
    on_fire = [(plan, " ".join(future_fire(plan))) for plan in measured]
    for caveats in (on_parts, on_fire):
        yield from [f"{_short_name(subject, plan)}: {text}" for plan, text in caveats if text][:1]
