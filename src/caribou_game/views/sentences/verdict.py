"""The verdict that opens the terminal's output and the report: how the range fares under a plan.

*Today* is the range before any planned cut, so it is the same for every plan. The *threshold* is the least undisturbed
share that was asked for, or else the federal 65%. Everything is derived from what a saved result holds.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from caribou_game.footprint.disturbance import FIRE_YEARS
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.corrections import corrected_measure
from caribou_game.results.condition.shares import ROADS_KEPT
from caribou_game.results.condition.wording import NO_FUTURE_FIRE, ROUNDING, today, years_below
from caribou_game.results.result import Result
from caribou_game.results.shortfall import search_shortfall
from caribou_game.views.sentences import habitat, roads
from caribou_game.views.sentences.condition import UNRECORDED, is_upper_limit, left_out, says_nothing, undisturbed
from caribou_game.views.sentences.parts import parts_left_open
from caribou_game.views.wording import counted, joined, percent, stated

#: Leaving out future fire deserves a sentence if this share of the range counts as burnt.
_MUCH_BURNT = 0.05
#: No fire rate is suggested that would leave less than this share of the forest unburnt.
_LEAST_UNBURNT = 0.05
#: A sentence names at most this many plans, and counts the rest.
_MOST_NAMED = 7
_NONE_RECORDED = "The range has next to no recorded disturbance today"


@dataclass(frozen=True)
class KeyFigure:
    """A number as it is printed, the words that follow it, and whether it misses a threshold."""

    value: str
    label: str
    failing: bool = False


@dataclass(frozen=True)
class Verdict:
    """What a reader must know first about a plan."""

    headline: str
    #: Whether the range is ever below the threshold or the federal 65%, or an evaluated plan breaks a rule.
    fails: bool
    #: Whether it is shown not to fail. A share that is unrecorded, or only an upper limit, can never pass.
    passes: bool
    figures: list[KeyFigure]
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


@dataclass(frozen=True)
class _Threshold:
    share: float
    name: str


def verdict_of(result: Result) -> Verdict:
    """Judge a plan by the range's undisturbed share, and say what was asked for."""
    broken = len(result.evaluation.get("broken_rules") or ())
    breaks = f" The plan breaks {counted(broken, 'rule')}." if broken else ""
    parts = filter(None, [parts_left_open(result)])
    doubts = "".join(f"{sentence} " for sentence in (_corrected_since(result), search_shortfall(result)) if sentence)
    if result.condition is None:
        headline = f"{doubts}The range's undisturbed share under this plan is not known.{breaks}"
        return Verdict(
            headline, bool(broken), False, [], [*habitat.standing(result), *_asked_for(result), *parts, UNRECORDED]
        )
    missed = [threshold for threshold in _thresholds(result) if _periods_below(result, threshold).any()]
    fails = bool(missed or broken)
    passes = not (fails or is_upper_limit(result) or _corrected_since(result))
    return Verdict(
        headline=doubts + _headline(result, missed) + _with_other_roads(result, passes) + breaks,
        fails=fails,
        passes=passes,
        needs_closed_roads=passes and bool(_missed_if_roads_kept(result)),
        figures=list(_figures(result, missed)),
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

    def named(keys: list[int | str]) -> str:
        shown = keys if len(keys) <= _MOST_NAMED else [*keys[:3], f"{len(keys) - 3} others"]
        return f"{noun}{'s' * (len(keys) > 1)} {joined(shown)}"

    by_sentence: dict[str, list[int | str]] = {}
    for key, plan in plans.items():
        by_sentence.setdefault(parts_left_open(plan), []).append(key)
    parts = [f"{named(keys).capitalize()}: {sentence}" for sentence, keys in by_sentence.items() if sentence]
    measured = {key: plan for key, plan in plans.items() if plan.condition is not None}
    if not measured:
        return Verdict("The range's undisturbed share under these plans is not known.", False, False, [], parts)
    worst = min(measured.values(), key=lambda plan: _column(plan, "undisturbed").min())
    starts = sorted(_column(plan, "undisturbed_no_harvest")[0] for plan in measured.values())
    now = " to ".join(dict.fromkeys(_in_words(worst, share) for share in (starts[0], starts[-1])))
    lowest = _lowest_in_words(worst)
    headline = f"The range is {now} undisturbed today, and {lowest} at the lowest of any plan."
    if says_nothing(worst, starts[0]):
        headline = _NONE_RECORDED + "."
        if not says_nothing(worst, _column(worst, "undisturbed").min()):
            headline += f" It is {lowest} undisturbed at the lowest of any plan."
    below: dict[str, list[int | str]] = {}
    for key, plan in measured.items():
        for threshold in _thresholds(plan):
            if _periods_below(plan, threshold).any():
                below.setdefault(threshold.name, []).append(key)
    for name, keys in below.items():
        which = "every plan" if len(keys) == len(plans) else named(keys)
        headline += f" Under {which} it spends years below {name}."
    passes = not below and len(measured) == len(plans) and not any(map(is_upper_limit, measured.values()))
    if not below:
        keeps = "stays at or above" if passes else "may or may not keep"
        headline += f" It {keeps} {_thresholds(worst)[-1].name}{_not_counting(worst)}."
    relying = [key for key, plan in measured.items() if verdict_of(plan).needs_closed_roads]
    if relying:
        which = "Every plan" if len(relying) == len(plans) else named(relying).capitalize()
        verb = "passes" if len(relying) in (1, len(plans)) else "pass"
        headline += f" {which} {verb} only with roads closed."
    if correction := next(filter(None, map(_corrected_since, plans.values())), ""):
        headline, passes = f"{correction} {headline}", False
    if short := [key for key, plan in plans.items() if search_shortfall(plan)]:
        headline = f"The search ended far below its bound in {named(short)}, so better plans may exist. {headline}"
    by_rule: dict[str, list[int | str]] = {}
    for key, plan in plans.items():
        for rule in (*_rules(plan), *habitat.floor_rule(plan)):
            by_rule.setdefault(rule, []).append(key)
    rules = [
        rule if len(keys) == len(plans) else f"{named(keys).capitalize()}: {rule}" for rule, keys in by_rule.items()
    ]
    fire = [f"Under the plan with the lowest share: {sentence}" for sentence in future_fire(worst)]
    return Verdict(headline, bool(below), passes, [], [*rules, *fire, *parts], passes and bool(relying))


def _corrected_since(result: Result) -> str:
    return corrected_measure(result.versions.get("caribou-game", ""), result.warnings)


def _in_words(result: Result, share: float) -> str:
    return undisturbed(result, share).replace("≤", "at most")


def _lowest_in_words(result: Result, column: str = "undisturbed") -> str:
    """The lowest share. An upper limit is followed by "or less", since "falls to at most" can be read as a floor."""
    text = undisturbed(result, _column(result, column).min())
    return f"{text.removeprefix('≤ ')} or less" if is_upper_limit(result) else text


def is_failing(result: Result, share: float) -> bool:
    """Whether an undisturbed share is below the federal threshold or the least share that was asked for."""
    return any(share < threshold.share - ROUNDING for threshold in _thresholds(result))


def _thresholds(result: Result) -> list[_Threshold]:
    """The least share that was asked for, if any, and then the federal one."""
    federal = _Threshold(THRESHOLD, f"the federal {stated(THRESHOLD)}")
    least = result.settings.min_undisturbed
    if least is None or least == THRESHOLD:
        return [federal]
    return [_Threshold(least, f"the {stated(least)} asked for"), federal]


def _column(result: Result, name: str) -> np.ndarray:
    assert result.condition is not None
    return result.condition[name].to_numpy()


def _periods_below(result: Result, threshold: _Threshold, column: str = "undisturbed") -> np.ndarray:
    return _column(result, column) < threshold.share - ROUNDING


def _headline(result: Result, missed: list[_Threshold]) -> str:
    assert result.condition is not None
    years, shares = _column(result, "year"), _column(result, "undisturbed")
    now = today(result.condition)
    now_text, lowest_text = _in_words(result, now), _in_words(result, shares.min())
    falls = f"falls to {_lowest_in_words(result)}"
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
    for threshold in _thresholds(result):
        if threshold in missed:
            clauses.append(f"is below {threshold.name} {years_below(years, shares, threshold.share)}")
        elif is_upper_limit(result):
            clauses.append(f"may or may not keep {threshold.name}")
        else:
            clauses.append(f"stays at or above {threshold.name}")
    proviso = _if_less_fire(result, missed) if missed else _not_counting(result)
    return f"{start}, and {course}. It {', and '.join(clauses)}{proviso}."


def _missed_if_roads_kept(result: Result) -> list[_Threshold]:
    """The thresholds that the range, in some period, keeps only because the roads are taken as closed."""
    if roads.other_column(result) != ROADS_KEPT:
        return []
    return [
        threshold
        for threshold in _thresholds(result)
        if (_periods_below(result, threshold, ROADS_KEPT) & ~_periods_below(result, threshold)).any()
    ]


def _with_other_roads(result: Result, passes: bool) -> str:
    """The headline's sentence on roads, if they are kept or if keeping them would add years below a threshold."""
    if result.settings.keep_roads:
        return " That is with the roads of its cuts kept."
    if not (missed := _missed_if_roads_kept(result)):
        return ""
    kept = _column(result, ROADS_KEPT)
    when = years_below(_column(result, "year"), kept, missed[0].share)
    if passes:
        opening = "The plan passes only with its roads closed"
    elif _keeps_rule_only_if_closed(result):
        opening = "The plan keeps the rule asked for only with its roads closed"
    else:
        opening = "That is with roads closed"
    lowest = _lowest_in_words(result, ROADS_KEPT)
    return f" {opening}: if they are kept, the range falls to {lowest} and is below {missed[0].name} {when}."


def _keeps_rule_only_if_closed(result: Result) -> bool:
    settings = result.settings
    if settings.min_undisturbed is None or is_upper_limit(result):
        return False
    ruled = _column(result, "year") + settings.period_years > settings.undisturbed_from + ROUNDING
    rule = _thresholds(result)[0]
    return not _periods_below(result, rule)[ruled].any() and _periods_below(result, rule, ROADS_KEPT)[ruled].any()


def _if_less_fire(result: Result, missed: list[_Threshold]) -> str:
    """The words that must follow the years below a threshold, if fire at the past rate would add to them."""
    if not any(_met_for_lack_of_fire(result, threshold).any() for threshold in missed):
        return ""
    return f", assuming {'no future fire' if _expects_no_fire(result) else 'less fire than in the past'}"


def _not_counting(result: Result) -> str:
    """The words that must follow a claim that the range keeps a threshold, if much is not measured."""
    missing = [] if result.condition_notes.get("footprint") else ["roads"]
    missing += ["future fire"] * _expects_no_fire(result)
    return f", not counting {' or '.join(missing)}" if missing and not is_upper_limit(result) else ""


def _expects_no_fire(result: Result) -> bool:
    return NO_FUTURE_FIRE in result.condition_notes.get("notes", ())


def _when_lowest(result: Result, column: str = "undisturbed") -> str:
    year = _column(result, "year")[_column(result, column).argmin()]
    return f"in year {year:g}" if year else "after the first period's cuts"


def _figures(result: Result, missed: list[_Threshold]) -> Iterator[KeyFigure]:
    assert result.condition is not None
    now, lowest = today(result.condition), _column(result, "undisturbed").min()
    label = f"at the plan's lowest {roads.WITH_ROADS[roads.ruled_column(result)]}, {_when_lowest(result)}"
    if says_nothing(result, now):
        label = f"undisturbed {label}"
    else:
        yield KeyFigure(undisturbed(result, now), "undisturbed today, before any planned cut", is_failing(result, now))
    if not says_nothing(result, lowest):
        yield KeyFigure(undisturbed(result, lowest), label, bool(missed))
    if (other := roads.other_column(result)) and not says_nothing(result, share := _column(result, other).min()):
        label = f"at its lowest {roads.WITH_ROADS[other]}, {_when_lowest(result, other)}"
        yield KeyFigure(undisturbed(result, share), label, is_failing(result, share))
    for threshold in _thresholds(result):
        # An upper limit that is never below the threshold shows only "at least 0 years", so it gets no figure.
        if threshold in missed or (threshold == _thresholds(result)[0] and not is_upper_limit(result)):
            below, length = _periods_below(result, threshold), result.settings.period_years
            value = f"{'≥ ' * is_upper_limit(result)}{below.sum() * length:g} of {len(below) * length:g}"
            yield KeyFigure(value, f"years below {threshold.name}", threshold in missed)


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


def _without_harvest(result: Result, missed: list[_Threshold]) -> Iterator[str]:
    """How much of a shortfall is the harvest's doing, and that any recovery is not the plan's."""
    if not missed:
        return
    threshold = missed[0]
    years, uncut = _column(result, "year"), _column(result, "undisturbed_no_harvest")
    if _periods_below(result, threshold, "undisturbed_no_harvest").any():
        when = years_below(years, uncut, threshold.share)
        yield f"Even with no harvest the range would be below {threshold.name} {when}."
    elif not is_upper_limit(result):
        yield f"With no harvest the range would never be below {threshold.name}: the planned cuts take it there."
    if not _periods_below(result, threshold)[-1]:
        yield "The later rise is not the plan's doing: burns, past cuts and any restored lines merely stop counting."


def _shares_today(result: Result) -> Mapping[str, float]:
    """The shares disturbed by people and by fire. Older results hold only those after the first period's cuts."""
    return result.condition_notes.get("today") or {name: _column(result, name)[0] for name in ("human", "fire")}


def _unburnt(result: Result) -> float:
    """The unburnt share, today, of the land outside human disturbance. Fire is measured only on that land."""
    start = _shares_today(result)
    return max(1 - start["fire"] / (1 - start["human"]), 0) if start["fire"] > 0 else 1.0


def _fire_expected(result: Result) -> str:
    return "no fire is expected" if _expects_no_fire(result) else "less fire is expected than in the past"


def _met_for_lack_of_fire(result: Result, threshold: _Threshold) -> np.ndarray:
    """The periods that meet a threshold only because much less fire is expected than the range has had."""
    fire, outside_human = _column(result, "fire")[-1], 1 - _column(result, "human")[-1]
    much_less = _unburnt(result) < 1 and (_expects_no_fire(result) or fire < outside_human * (1 - _unburnt(result)) / 2)
    with_past_fire = (1 - _column(result, "human")) * _unburnt(result)
    return ~_periods_below(result, threshold) & (with_past_fire < threshold.share - ROUNDING) & much_less


def future_fire(result: Result) -> Iterator[str]:
    """Say so if the share relies on less fire than the range has had, and name the rate that its burns imply."""
    if (fire := _shares_today(result)["fire"]) <= 0:
        return
    burnt = f"{percent(fire, 0 if fire >= _MUCH_BURNT else 1)} of the range counts as burnt"
    # Only forest is given a rate, so the burnt land is taken as a share of that.
    unburnt_forest = max(1 - (1 - _unburnt(result)) / (result.condition_notes.get("forest") or 1.0), _LEAST_UNBURNT)
    reason = (
        f"because {_fire_expected(result)}, though {burnt}. The past {FIRE_YEARS:g} years imply a fire_rate of about"
        f" {1 - unburnt_forest ** (1 / FIRE_YEARS):.2g} a year, which can be given in sites.csv."
    )
    for threshold in _thresholds(result):
        if (relies := _met_for_lack_of_fire(result, threshold)).any():
            years, below = _column(result, "year"), _periods_below(result, threshold)
            if relies.sum() == (~below).sum() and below[0]:
                claim = f"reaches {threshold.name} in year {years[relies][0]:g}"
            else:
                claim = f"meets {threshold.name} {years_below(years, np.where(relies, 0, 1), 1)}"
            yield f"The range {claim} only {reason}"
            return
    if _expects_no_fire(result) and fire >= _MUCH_BURNT:
        yield f"Later shares are too high {reason}"
