"""The briefing on several plans: a comparison, a sweep, or saved results side by side."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from caribou_game.landscape.settings import SPECS
from caribou_game.results.comparison import Comparison
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.shares import ROADS_KEPT
from caribou_game.results.condition.standing_habitat import lowest_of_range
from caribou_game.results.condition.wording import percent as undisturbed_percent
from caribou_game.results.condition.wording import years_below
from caribou_game.results.result import GAMES, Result
from caribou_game.results.sweep import Sweep
from caribou_game.studies.side_by_side import revenue_difference
from caribou_game.views.briefing.assumptions import restoration_cost, weightiest_assumption
from caribou_game.views.briefing.briefing import (
    NOT_RECORDED,
    PROTECTED,
    ROADS_CLOSE,
    STANDING,
    Briefing,
    KeyFigure,
    briefing_on,
    cuts_nothing,
    gap_in_words,
    is_unproved,
    over_the_horizon,
    widest_gap,
)
from caribou_game.views.differences import not_comparable
from caribou_game.views.sentences import roads
from caribou_game.views.sentences.condition import is_upper_limit, left_out
from caribou_game.views.sentences.thresholds import by_period, missed_if_roads_kept, missed_thresholds
from caribou_game.views.sentences.verdict import verdict_of, verdict_of_several
from caribou_game.views.wording import NAMES, counted, joined, money, percent, problem_name, stated, varied_value

#: A briefing has a row for each of at most this many plans. For more, it gives the range of each figure.
MOST_ROWS = 7
#: A sentence names at most this many plans of one kind, and counts them if there are more.
_MOST_NAMED = 2
#: Shares of standing habitat that differ by less than this are called about the same.
_ALIKE = 0.005
#: What is said of some plans. ``s`` ends a verb in the singular, and ``minimum`` names the federal one.
_OUTCOMES = _KEEPS, _KEEPS_OWN_IF_CLOSED, _KEEPS_IF_CLOSED, _NOT_SHOWN, _BREAKS, _FALLS_BELOW_OWN, _FALLS = (
    "keep{s} {minimum}",
    "keep{s} {minimum}, but a higher share that was asked for only if " + ROADS_CLOSE,
    "keep{s} {minimum} only if " + ROADS_CLOSE,
    "{verb} not shown to keep {minimum}",
    "break{s} a rule of protection or supply",
    "fall{s} below a higher undisturbed share that was asked for",
    "fall{s} below {minimum} {when}",
)


@dataclass(frozen=True)
class NamedPlan:
    """A plan among others. Its ``key`` follows a noun, as in "problem 2", and its ``name`` stands by itself."""

    key: int | str
    name: str
    #: Words under the name in a table.
    detail: str
    result: Result


def plans_of_comparison(comparison: Comparison) -> list[NamedPlan]:
    """Each plan, named by what its problem does."""
    plans = []
    for result in comparison.results:
        at = f" at {stated(result.target)}" * (len(comparison.targets) > 1)
        name = problem_name(result.problem)
        plans.append(NamedPlan(f"{result.problem}{at}", NAMES[result.problem] + at, name, result))
    return plans


def plans_of_sweep(sweep: Sweep) -> list[NamedPlan]:
    """Each scenario that has a plan, named by the values that it varies."""
    return [
        NamedPlan(number, scenario_name(scenario.values), f"Scenario {number}", scenario.result)
        for number, scenario in enumerate(sweep.scenarios, 1)
        if scenario.result is not None
    ]


def plans_side_by_side(results: Mapping[str, Result]) -> list[NamedPlan]:
    """Each saved result, under the name that the user gave it."""
    return [NamedPlan(f"“{name}”", name, _kind(result), result) for name, result in results.items()]


def _kind(result: Result) -> str:
    """What was asked of a plan, in a few words."""
    settings, picks = result.settings, "companies" if result.problem in GAMES else "the regulator"
    words = [
        {7: "Protects land picked to earn most", "evaluate": "Drawn elsewhere"}.get(
            result.problem, f"Protects land picked by {picks}"
        )
    ]
    if (least := settings.min_undisturbed) is not None:
        start = f" from year {settings.undisturbed_from:g}" * bool(settings.undisturbed_from)
        words = [
            f"Logging limited to keep {stated(least)} undisturbed{start} {roads.WITH_ROADS[roads.ruled_column(result)]}"
        ]
    if settings.habitat_floor:
        words.append(f"leaving {stated(settings.habitat_floor)} of habitat")
    if (cost := restoration_cost(result)) is not None:
        words.append(f"after restoration for {money(cost)}")
    return ", ".join(words)


def scenario_name(values: Mapping[str, float]) -> str:
    """The values that a scenario varies, in plain words such as ``Roads kept, target 50%``."""

    def in_words(key: str, value: float) -> str:
        setting = key.rpartition(".")[2]
        words = key.removeprefix("fmu.").removeprefix("species.").replace(".", ": ").replace("_", " ")
        if key == "keep_roads":
            return "roads kept" if value else "roads closed"
        if key == "price":
            return f"prices × {value:g}"
        is_share = key == "target" or (setting in SPECS and SPECS[setting]["high"] == 1)
        return f"{words} {stated(value) if is_share else varied_value(setting, value)}"

    name = ", ".join(in_words(key, value) for key, value in values.items())
    return name[:1].upper() + name[1:]


def briefing_on_several(plans: Sequence[NamedPlan], noun: str, without_plan: int = 0) -> Briefing:
    """The briefing on one plan or more. ``noun`` goes before their keys, and some runs may be ``without_plan``."""
    results = [plan.result for plan in plans]
    others = f" {counted(without_plan, 'other run')} ended with no plan." * bool(without_plan)
    if len(plans) == 1:
        alone = briefing_on(results[0])
        return dataclasses.replace(alone, proof=alone.proof + others)
    verdict = verdict_of_several({plan.key: plan.result for plan in plans}, noun)
    sentences = [*_raised_targets(plans, noun), *verdict.sentences]
    sentences += [left_out(result) for result in results if result.condition is not None][:1]
    return Briefing(
        dataclasses.replace(verdict, sentences=sentences),
        f"{_which_pass(plans)} {_which_earns(plans)}".strip(),
        [] if len(plans) <= MOST_ROWS else _ranges(results),
        not_comparable(results) or weightiest_assumption({plan.name: plan.result for plan in plans}),
        _proof(results) + others,
    )


def _standing(plan: NamedPlan) -> int:
    """0 for a plan that passes, 1 if only with roads closed, 2 if that is not shown, and 3 if it fails."""
    verdict = verdict_of(plan.result)
    return 3 if verdict.fails else 2 if not verdict.passes else int(verdict.needs_closed_roads)


def _named(plans: Sequence[NamedPlan]) -> str:
    return joined(f"“{plan.name}”" for plan in plans) if len(plans) <= _MOST_NAMED else counted(len(plans), "plan")


def _which_pass(plans: Sequence[NamedPlan]) -> str:
    """A clause for the plans that cut nothing, and then one for each outcome, from the best to the worst."""
    clauses = []
    if idle := [plan for plan in plans if cuts_nothing(plan.result)]:
        clauses.append(f"{_named(idle)} cut{'s' * (len(idle) == 1)} nothing")
    minimum = f"the federal minimum of {stated(THRESHOLD)} undisturbed"
    outcomes = [_outcome(plan.result) for plan in plans]
    for outcome in _OUTCOMES:
        if group := [plan for plan, own in zip(plans, outcomes, strict=True) if own is outcome]:
            who = _named(group) if len(group) < len(plans) else "both" if len(plans) == 2 else f"all {len(plans)} plans"
            s, verb = ("s", "is") if len(group) == 1 else ("", "are")
            clauses.append(f"{who} {outcome.format(s=s, verb=verb, minimum=minimum, when=_years_below(group))}")
            # "It" can stand for the minimum only straight after a clause that names nothing else.
            if "{minimum}" in outcome or minimum == "it":
                minimum = "it" if outcome in (_KEEPS, _KEEPS_IF_CLOSED, _NOT_SHOWN) else "the federal minimum"
    text = "; ".join(clauses).replace("both are not", "neither is")
    if text.startswith("“"):
        return f"Of these plans, {text}."
    return f"{text[:1].upper()}{text[1:]}."


def _outcome(result: Result) -> str:
    verdict = verdict_of(result)
    missed = [] if result.condition is None else missed_thresholds(result)
    if missed:
        return _FALLS if any(threshold.is_federal for threshold in missed) else _FALLS_BELOW_OWN
    if verdict.fails or not verdict.passes:
        return _BREAKS if verdict.fails else _NOT_SHOWN
    if not (relying := missed_if_roads_kept(result)):
        return _KEEPS
    return _KEEPS_IF_CLOSED if any(threshold.is_federal for threshold in relying) else _KEEPS_OWN_IF_CLOSED


def _years_below(plans: Sequence[NamedPlan]) -> str:
    """When some plans fall below their thresholds, if that is the same for them all."""
    spans = {
        years_below(by_period(plan.result, "year"), by_period(plan.result, "undisturbed"), threshold.share)
        for plan in plans
        if plan.result.condition is not None
        for threshold in missed_thresholds(plan.result)
        if threshold.is_federal
    }
    relying = [plan for plan in plans if plan.result.condition is not None and missed_if_roads_kept(plan.result)]
    longer = f" ({'some ' * (len(relying) < len(plans))}longer if roads stay)" * bool(relying)
    return spans.pop() + longer if len(spans) == 1 else "for some or all of the years"


def _which_earns(plans: Sequence[NamedPlan]) -> str:
    """Set the richest of the plans that fare best against the richest of the others."""
    if not_comparable([plan.result for plan in plans]):
        return ""
    by_revenue = sorted(plans, key=lambda plan: -plan.result.revenue)
    best = min(by_revenue, key=_standing)
    other = next(plan for plan in by_revenue if plan is not best)
    difference = revenue_difference(best.result, other.result)
    first, second = f"“{best.name}”", f"“{other.name}”"
    outright = "passes with roads kept" if roads.other_column(best.result) else "passes"  # roads kept may be unrecorded
    if len(plans) > 2 and best is by_revenue[0]:
        first += ", which earns most,"
    elif len(plans) > 2:
        first += f", the best earner that {(outright, 'passes', 'does not fail')[_standing(best)]},"
    size = f"{money(abs(difference.value))} {'more' if difference.value > 0 else 'less'} than"
    text = f"{first} brings in {size if difference.value else 'the same as'} {second}"
    if difference.value and difference.includes_zero:
        text += ", though that difference is not proved"
    habitats = [lowest_of_range(plan.result.fmus, plan.result.periods) for plan in (best, other)]
    if not any(map(math.isnan, habitats)):
        more = "more" if habitats[0] > habitats[1] else "less"
        is_alike = abs(habitats[0] - habitats[1]) < _ALIKE
        text += f", and leaves {'about as much' if is_alike else more} habitat standing"
    return f"{text}."


def _ranges(results: Sequence[Result]) -> list[KeyFigure]:
    def span(values: Sequence[float], write: Callable[[float], str]) -> str:
        known = [value for value in values if not math.isnan(value)]
        return " to ".join(dict.fromkeys(map(write, (min(known), max(known))))) if known else NOT_RECORDED

    measured = [result for result in results if result.condition is not None]
    with_roads = {roads.WITH_ROADS[roads.ruled_column(result)] for result in results}
    meaning = f"of the range in the worst year, {with_roads.pop() if len(with_roads) == 1 else 'with roads as planned'}"
    kept = [by_period(r, ROADS_KEPT).min() for r in measured if r.condition is not None and ROADS_KEPT in r.condition]
    note = f"With roads kept: {span(kept, undisturbed_percent)}." * (len(kept) == len(results))
    note += " These are upper limits." * any(map(is_upper_limit, measured))
    lowest = [by_period(result, "undisturbed").min() for result in measured]
    habitats = [lowest_of_range(result.fmus, result.periods) for result in results]
    horizons = {over_the_horizon(result) for result in results}
    earned = horizons.pop() if len(horizons) == 1 else "earned by the companies, on each plan's own terms"

    def lacking(count: int) -> str:
        return f" It is not known for {counted(count, 'plan')}." * bool(count)

    note += lacking(len(results) - len(measured))
    return [
        KeyFigure(
            "Undisturbed", span(lowest, undisturbed_percent), meaning, note, any(map(missed_thresholds, measured))
        ),
        KeyFigure("Standing habitat", span(habitats, percent), STANDING, lacking(sum(map(math.isnan, habitats)))),
        KeyFigure("Revenue", span([result.revenue for result in results], money), earned),
        KeyFigure("Protected", span([result.protected_share for result in results], percent), PROTECTED),
    ]


def _proof(results: Sequence[Result]) -> str:
    if any(map(is_unproved, results)):
        return "Some plans are not proved to be the best under their rules."
    gap = max(map(widest_gap, results))
    return f"Each plan is within {gap_in_words(gap)} of the best for its own aim and rules."


def _raised_targets(plans: Sequence[NamedPlan], noun: str) -> Iterator[str]:
    raised: dict[tuple[float, float], list[int | str]] = {}
    for plan in plans:
        if (asked := plan.result.options.get("asked_target")) is not None:
            raised.setdefault((asked, plan.result.target), []).append(plan.key)
    for (asked, target), keys in raised.items():
        yield (
            f"A target of {stated(asked)} was asked for, and it was raised to {stated(target)} to keep enough"
            f" undisturbed in {noun}{'s' * (len(keys) > 1)} {joined(keys)}."
        )
