"""The verdict in full: how the range fares under a plan, with every caveat. The briefing gives it in short.

*Today* is the range before any planned cut, so it is the same for every plan. The *threshold* is the least undisturbed
share that was asked for, or else the federal 65%. Everything is derived from what a saved result holds.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from caribou_game.results.condition.corrections import corrected_measure
from caribou_game.results.condition.shares import ROADS_KEPT
from caribou_game.results.condition.wording import today, years_below
from caribou_game.results.result import Result
from caribou_game.results.shortfall import search_shortfall
from caribou_game.views.sentences import habitat, roads
from caribou_game.views.sentences.condition import UNRECORDED, is_upper_limit, left_out, says_nothing
from caribou_game.views.sentences.fire import expects_no_fire, future_fire, met_for_lack_of_fire
from caribou_game.views.sentences.parts import parts_left_open
from caribou_game.views.sentences.thresholds import (
    Threshold,
    by_period,
    is_failing,
    keeps_rule_only_if_closed,
    lowest_in_words,
    missed_if_roads_kept,
    missed_thresholds,
    periods_below,
    share_in_words,
    thresholds,
)
from caribou_game.views.wording import counted, joined, percent, stated

#: A sentence names at most this many plans, and counts the rest.
_MOST_NAMED = 7
_NONE_RECORDED = "The range has next to no recorded disturbance today"


@dataclass(frozen=True)
class Verdict:
    """The judgement on a plan or on several, and all that qualifies it."""

    headline: str
    #: Whether the range is ever below the threshold or the federal 65%, or an evaluated plan breaks a rule.
    fails: bool
    #: Whether it is shown not to fail. A share that is unrecorded, or only an upper limit, can never pass.
    passes: bool
    sentences: list[str]
    #: Whether it passes with the roads of planned cuts closed, and would fail with them kept.
    needs_closed_roads: bool = False
    #: The outcome in words, where passing or failing does not describe it.
    outcome: str = ""

    @property
    def label(self) -> str:
        """The outcome in a word or two, for where colour cannot show it."""
        if self.outcome:
            return self.outcome
        if self.needs_closed_roads:
            return "Passes only with roads closed"
        return "Fails" if self.fails else "Passes" if self.passes else "Not shown to pass"

    @property
    def tone(self) -> str:
        """How the label is marked: as "fails", "passes" or "unproved"."""
        is_plain_pass = self.passes and not (self.needs_closed_roads or self.outcome)
        return "fails" if self.fails else "passes" if is_plain_pass else "unproved"


def verdict_of(result: Result) -> Verdict:
    """Judge a plan by the range's undisturbed share, and say what was asked for."""
    broken = len(result.evaluation.get("broken_rules") or ())
    breaks = f" The plan breaks {counted(broken, 'rule')}." if broken else ""
    parts = filter(None, [parts_left_open(result)])
    doubts = "".join(f"{sentence} " for sentence in (corrected_since(result), search_shortfall(result)) if sentence)
    if result.condition is None:
        headline = f"{doubts}The range's undisturbed share under this plan is not known.{breaks}"
        return Verdict(
            headline, bool(broken), False, [*habitat.standing(result), *_asked_for(result), *parts, UNRECORDED]
        )
    missed = missed_thresholds(result)
    fails = bool(missed or broken)
    passes = not (fails or is_upper_limit(result) or corrected_since(result))
    return Verdict(
        headline=doubts + _headline(result, missed) + _with_other_roads(result, passes) + breaks,
        fails=fails,
        passes=passes,
        needs_closed_roads=passes and bool(missed_if_roads_kept(result)),
        outcome="" if broken else _fails_until(result, missed),
        sentences=[
            *habitat.standing(result),
            *_asked_for(result),
            *filter(None, [roads.cost_of_a_point(result)]),
            *_without_harvest(result, missed),
            *future_fire(result),
            *parts,
            left_out(result),
        ],
    )


def verdict_of_several(plans: Mapping[int | str, Result], noun: str) -> Verdict:
    """Judge one or more plans in brief. Each is named by ``noun`` and its key, as in ``problem 2``."""

    def named(keys: list[int | str], opening: bool = False) -> str:
        shown = keys if len(keys) <= _MOST_NAMED else [*keys[:3], f"{len(keys) - 3} others"]
        return f"{noun.capitalize() if opening else noun}{'s' * (len(keys) > 1)} {joined(shown)}"

    by_sentence: dict[str, list[int | str]] = {}
    for key, plan in plans.items():
        by_sentence.setdefault(parts_left_open(plan), []).append(key)
    parts = [f"{named(keys, opening=True)}: {sentence}" for sentence, keys in by_sentence.items() if sentence]
    measured = {key: plan for key, plan in plans.items() if plan.condition is not None}
    if not measured:
        return Verdict("The range's undisturbed share under these plans is not known.", False, False, parts)
    worst = min(measured.values(), key=lambda plan: by_period(plan, "undisturbed").min())
    starts = sorted(by_period(plan, "undisturbed_no_harvest")[0] for plan in measured.values())
    now = " to ".join(dict.fromkeys(share_in_words(worst, share) for share in (starts[0], starts[-1])))
    lowest = lowest_in_words(worst)
    headline = f"The range is {now} undisturbed today, and {lowest} at the lowest of any plan."
    if says_nothing(worst, starts[0]):
        headline = _NONE_RECORDED + "."
        if not says_nothing(worst, by_period(worst, "undisturbed").min()):
            headline += f" It is {lowest} undisturbed at the lowest of any plan."
    below: dict[str, list[int | str]] = {}
    for key, plan in measured.items():
        for threshold in thresholds(plan):
            if periods_below(plan, threshold).any():
                below.setdefault(threshold.name, []).append(key)
    for name, keys in below.items():
        which = "every plan" if len(keys) == len(plans) else named(keys)
        headline += f" Under {which} it spends years below {name}."
    passes = not below and len(measured) == len(plans) and not any(map(is_upper_limit, measured.values()))
    if not below:
        keeps = "stays at or above" if passes else "may or may not keep"
        headline += f" It {keeps} {thresholds(worst)[-1].name}{_not_counting(worst)}."
    relying = [key for key, plan in measured.items() if verdict_of(plan).needs_closed_roads]
    if relying:
        which = "Every plan" if len(relying) == len(plans) else named(relying, opening=True)
        verb = "passes" if len(relying) in (1, len(plans)) else "pass"
        headline += f" {which} {verb} only with roads closed."
    if correction := next(filter(None, map(corrected_since, plans.values())), ""):
        headline, passes = f"{correction} {headline}", False
    if short := [key for key, plan in plans.items() if search_shortfall(plan)]:
        headline = f"The search ended far below its bound in {named(short)}, so better plans may exist. {headline}"
    by_rule: dict[str, list[int | str]] = {}
    for key, plan in plans.items():
        for rule in (*_rules(plan), *habitat.floor_rule(plan)):
            by_rule.setdefault(rule, []).append(key)
    rules = [
        rule if len(keys) == len(plans) else f"{named(keys, opening=True)}: {rule}" for rule, keys in by_rule.items()
    ]
    fire = [f"Under the plan with the lowest share: {sentence}" for sentence in future_fire(worst)]
    failing = [key for key, plan in plans.items() if verdict_of(plan).fails]
    passes, outcome = passes and not failing, ""
    if 0 < len(failing) < len(plans):
        outcome = "Some plans fail"
    elif passes and 0 < len(relying) < len(plans):
        outcome = "All pass, some only with roads closed"
    return Verdict(headline, bool(failing), passes, [*rules, *fire, *parts], passes and bool(relying), outcome)


def _fails_until(result: Result, missed: list[Threshold]) -> str:
    """The label of a plan under which a range that fails today comes to keep its thresholds, or else a blank."""
    below = np.any([periods_below(result, threshold) for threshold in missed], axis=0)
    if not missed or is_upper_limit(result) or corrected_since(result) or below[-1]:
        return ""
    first = below.argmin()
    is_recovery = (
        first and not below[first:].any() and is_failing(result, by_period(result, "undisturbed_no_harvest")[0])
    )
    longer = ", longer if roads stay" * bool(missed_if_roads_kept(result))
    return f"Fails until year {by_period(result, 'year')[first]:g}{longer}" if is_recovery else ""


def corrected_since(result: Result) -> str:
    """A sentence on a correction of the measure since the result was saved, or a blank."""
    return corrected_measure(result.versions.get("caribou-game", ""), result.warnings)


def _headline(result: Result, missed: list[Threshold]) -> str:
    assert result.condition is not None
    years, shares = by_period(result, "year"), by_period(result, "undisturbed")
    now = today(result.condition)
    now_text, lowest_text = share_in_words(result, now), share_in_words(result, shares.min())
    falls = f"falls to {lowest_in_words(result)}"
    if says_nothing(result, now):
        start = _NONE_RECORDED
        course = f"under this plan it {falls} undisturbed {_when_lowest(result)}"
        if lowest_text == now_text:
            course = "this plan adds next to none"
    else:
        start = f"The range is {now_text} undisturbed today"
        course = f"under this plan it {falls} {_when_lowest(result)}"
        if lowest_text == now_text:
            course = "that is its lowest under this plan"
    clauses = []
    for threshold in thresholds(result):
        if threshold in missed:
            clauses.append(f"is below {threshold.name} {years_below(years, shares, threshold.share)}")
        elif is_upper_limit(result):
            clauses.append(f"may or may not keep {threshold.name}")
        else:
            clauses.append(f"stays at or above {threshold.name}")
    proviso = _if_less_fire(result, missed) if missed else _not_counting(result)
    return f"{start}, and {course}. It {', and '.join(clauses)}{proviso}."


def _with_other_roads(result: Result, passes: bool) -> str:
    """The headline's sentence on roads, if they are kept or if keeping them would add years below a threshold."""
    if result.settings.keep_roads:
        return " That is with the roads of its cuts kept."
    if not (missed := missed_if_roads_kept(result)):
        return ""
    kept = by_period(result, ROADS_KEPT)
    when = years_below(by_period(result, "year"), kept, missed[0].share)
    if passes:
        opening = "The plan passes only with its roads closed"
    elif keeps_rule_only_if_closed(result):
        opening = "The plan keeps the rule asked for only with its roads closed"
    else:
        opening = "That is with roads closed"
    lowest = lowest_in_words(result, ROADS_KEPT)
    return f" {opening}: if they are kept, the range falls to {lowest} and is below {missed[0].name} {when}."


def _if_less_fire(result: Result, missed: list[Threshold]) -> str:
    """The words that must follow the years below a threshold, if fire at the past rate would add to them."""
    if not any(met_for_lack_of_fire(result, threshold).any() for threshold in missed):
        return ""
    return f", assuming {'no future fire' if expects_no_fire(result) else 'less fire than in the past'}"


def _not_counting(result: Result) -> str:
    """The words that must follow a claim that the range keeps a threshold, if much is not measured."""
    missing = [] if result.condition_notes.get("footprint") else ["roads"]
    missing += ["future fire"] * expects_no_fire(result)
    return f", not counting {' or '.join(missing)}" if missing and not is_upper_limit(result) else ""


def _when_lowest(result: Result, column: str = "undisturbed") -> str:
    """Such as ``in year 80``."""
    year = by_period(result, "year")[by_period(result, column).argmin()]
    return f"in year {year:g}" if year else "after the first period's cuts"


def _asked_for(result: Result) -> Iterator[str]:
    """The target, whether it was raised, and the rule on the undisturbed share."""
    protected = percent(result.protected_share)
    least = result.settings.min_undisturbed
    if result.evaluation:
        yield f"The plan was drawn elsewhere, and protects {protected} of the range."
    elif least is not None and (asked := result.options.get("asked_target")) is not None:
        yield (
            f"A target of {stated(asked)} was asked for, and it was raised to {stated(result.target)} to keep"
            f" {stated(least)} undisturbed{' with equal losses' * (result.problem in (5, 6))}."
            f" The plan protects {protected} of the range."
        )
    else:
        yield f"A target of {stated(result.target)} was asked for, and the plan protects {protected} of the range."
    yield from _rules(result)


def _rules(result: Result) -> Iterator[str]:
    """The rules on the undisturbed share: the range's, the companies' own, and whether roads are closed or kept."""
    yield _range_rule(result)
    yield from filter(None, [roads.fmu_rule(result)])
    yield from roads.roads_rule(result)


def _range_rule(result: Result) -> str:
    least, first_year = result.settings.min_undisturbed, result.settings.undisturbed_from
    if least is None:
        whose = " of the whole range" if roads.fmu_rule(result) else ""
        return f"No least undisturbed share{whose} was asked for: --min-undisturbed sets one."
    when = f"from year {first_year:g} on, so it does not bind before then" if first_year else "in every year"
    basis = " It is checked only against the upper limit." if is_upper_limit(result) else ""
    return f"The rule asked for is at least {stated(least)} undisturbed {when}.{basis}"


def _without_harvest(result: Result, missed: list[Threshold]) -> Iterator[str]:
    """How much of a shortfall is the harvest's doing, and that any recovery is not the plan's."""
    if not missed:
        return
    threshold = missed[0]
    years, uncut = by_period(result, "year"), by_period(result, "undisturbed_no_harvest")
    if periods_below(result, threshold, "undisturbed_no_harvest").any():
        when = years_below(years, uncut, threshold.share)
        yield f"Even with no harvest the range would be below {threshold.name} {when}."
    elif not is_upper_limit(result):
        yield f"With no harvest the range would never be below {threshold.name}: the planned cuts take it there."
    if not periods_below(result, threshold)[-1]:
        yield "The later rise is not the plan's doing: burns, past cuts and any restored lines merely stop counting."
