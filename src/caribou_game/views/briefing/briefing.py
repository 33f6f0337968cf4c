"""What a briefing holds, and the briefing on one plan."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

from caribou_game.results.condition.shares import ROADS_KEPT
from caribou_game.results.condition.standing_habitat import LOWEST, against_no_harvest
from caribou_game.results.condition.wording import THRESHOLD, stays_from, today, years_below
from caribou_game.results.gap import ROUNDING
from caribou_game.results.result import GAMES, Result
from caribou_game.results.shortfall import search_shortfall
from caribou_game.studies.side_by_side import revenue_bound
from caribou_game.views.briefing.assumptions import restoration_cost, weightiest_assumption
from caribou_game.views.sentences import roads
from caribou_game.views.sentences.condition import is_upper_limit, says_nothing, undisturbed
from caribou_game.views.sentences.findings import horizon_in_words, range_loss
from caribou_game.views.sentences.fire import expects_no_fire
from caribou_game.views.sentences.thresholds import (
    Threshold,
    by_period,
    is_failing,
    lowest_in_words,
    missed_if_roads_kept,
    missed_thresholds,
    periods_below,
    share_in_words,
    thresholds,
)
from caribou_game.views.sentences.verdict import Verdict, corrected_since, verdict_of
from caribou_game.views.wording import counted, money, percent, stated

NOT_RECORDED = "–"
STANDING = "of caribou habitat is left in the worst year, compared with no logging"
ROADS_CLOSE = "the roads in logged areas are closed and regrow"
PROTECTED = "of the range is protected from logging"
#: A smaller difference in a share does not show when it is printed.
_NOTICEABLE = 1e-3


@dataclass(frozen=True)
class KeyFigure:
    """A figure that decides: its name, its value, the words that follow it, a note, and whether it fails."""

    name: str
    value: str
    meaning: str
    note: str = ""
    failing: bool = False


@dataclass(frozen=True)
class Briefing:
    """All that a reader must know first. ``verdict`` has the same judgement in full, with every caveat."""

    verdict: Verdict
    #: One or two sentences on what is done and whether that passes.
    summary: str
    figures: list[KeyFigure]
    rests_on: str
    #: How close to the best the answer is proved to be.
    proof: str


def cuts_nothing(result: Result) -> bool:
    """Whether the plan has no harvest at all."""
    return result.schedule.empty


def briefing_on(result: Result) -> Briefing:
    """The briefing on one plan."""
    figures = [_undisturbed(result), _standing_habitat(result), _revenue(result), _protected(result)]
    summary = f"{_what_it_does(result)} {_whether_it_passes(result)}"
    verdict = verdict_of(result)
    if cuts_nothing(result):
        verdict = dataclasses.replace(verdict, outcome=f"Cuts nothing; {verdict.label.lower()}")
    return Briefing(verdict, summary, figures, weightiest_assumption({"": result}), _proof(result))


def _what_it_does(result: Result) -> str:
    protects = f"protects {percent(result.protected_share)} of the range" if result.protected else "protects no land"
    doubt = ", but a much better plan may exist" * bool(search_shortfall(result))
    if cuts_nothing(result):
        reason = ", because its rules leave no logging that pays" * (revenue_bound(result) <= 0 and not doubt)
        return f"This plan cuts nothing and earns nothing{reason}{doubt}."
    rest = "the rest" if result.protected else "all of it"
    if restoration_cost(result) is not None:
        protects = f"returns old roads to forest, {protects}"
    if result.evaluation:
        return f"This plan, which was drawn elsewhere, {protects} and opens {rest} to logging{doubt}."
    where = ", on land that the companies pick," if result.problem in GAMES and result.protected else ""
    if result.settings.min_undisturbed is None and not roads.fmu_rule(result):
        return f"This plan {protects}{where} and opens {rest} to logging{doubt}."
    return f"This plan {protects}{where} and limits where and when {rest} is logged{doubt}."


def _minimum(threshold: Threshold) -> str:
    """Such as ``the federal minimum of 65% undisturbed``."""
    return f"the {'federal' if threshold.is_federal else 'requested'} minimum of {stated(threshold.share)} undisturbed"


def _whether_it_passes(result: Result) -> str:
    broken = len(result.evaluation.get("broken_rules") or ())
    breaks = f", and the plan breaks {counted(broken, 'rule')} of protection or supply" * bool(broken)
    if result.condition is None:
        return f"Its undisturbed share was not saved, so whether it passes is not known{breaks}."
    if missed := missed_thresholds(result):
        return f"{_falls_short(result, missed[0])}{breaks}."
    minimum = _minimum(max(thresholds(result), key=lambda threshold: threshold.share))
    if is_upper_limit(result) or corrected_since(result):
        return f"It is not shown to keep {minimum}, as its share may be too high{breaks}."
    keeps = f"The range keeps {minimum} in every year"
    if missed_if_roads_kept(result):
        return f"{keeps}, but only if {ROADS_CLOSE}{breaks}."
    are_kept = result.settings.keep_roads or roads.other_column(result) == ROADS_KEPT
    if cuts_nothing(result):
        return f"{keeps}{breaks}."
    return f"{keeps}, {'even if roads stay in logged areas' if are_kept else f'if {ROADS_CLOSE}'}{breaks}."


def _falls_short(result: Result, threshold: Threshold) -> str:
    years, shares = by_period(result, "year"), by_period(result, "undisturbed")
    below, anyway = (periods_below(result, threshold, name) for name in ("undisturbed", "undisturbed_no_harvest"))
    text = f"The range is below {_minimum(threshold)} {years_below(years, shares, threshold.share)}"
    if anyway.any() and not cuts_nothing(result):
        is_deeper = (by_period(result, "undisturbed_no_harvest") - shares)[below].max() > _NOTICEABLE
        text += (
            ": it would fall short anyway, but logging makes that worse"
            if is_deeper
            else ", as it would be with no logging"
        )
    elif not anyway.any() and not is_upper_limit(result):
        text += ", because of that logging"
    recovers = stays_from(years, shares, threshold.share) is not None
    if recovers and threshold in missed_if_roads_kept(result) and not verdict_of(result).outcome:  # the label says so
        text += f", and it recovers only if {ROADS_CLOSE}"
    return text


def _undisturbed(result: Result) -> KeyFigure:
    name = "Undisturbed"
    if result.condition is None:
        return KeyFigure(name, NOT_RECORDED, "The share was not saved with this plan")
    lowest, now = by_period(result, "undisturbed").min(), today(result.condition)
    with_roads = "" if cuts_nothing(result) else f", {roads.WITH_ROADS[roads.ruled_column(result)]}"
    notes = [f"The federal minimum is {stated(THRESHOLD)}."]
    if (other := roads.other_column(result)) and with_roads:
        notes.append(f"{roads.WITH_ROADS[other].capitalize()}: {lowest_in_words(result, other)}.")
    if not says_nothing(result, now):
        notes.append(f"Today: {share_in_words(result, now)}.")
    notes += ["Future fire is not counted."] * expects_no_fire(result)
    meaning = f"of the range in the worst year{with_roads}"
    if says_nothing(result, lowest):
        return KeyFigure(name, NOT_RECORDED, "The data records next to no disturbance", " ".join(notes[-1:]))
    return KeyFigure(name, undisturbed(result, lowest), meaning, " ".join(notes), is_failing(result, lowest))


def _standing_habitat(result: Result) -> KeyFigure:
    name = "Standing habitat"
    if LOWEST not in result.fmus:
        return KeyFigure(name, NOT_RECORDED, "It was not saved with this plan")
    if (lowest := against_no_harvest(result.periods)) is None:
        return KeyFigure(name, NOT_RECORDED, "The range has none")
    return KeyFigure(name, percent(lowest.share), STANDING, "The federal minimum does not apply to this figure.")


def over_the_horizon(result: Result) -> str:
    """Such as ``earned by the companies over 100 years``, and whether the revenue is discounted."""
    return f"earned by the companies over {horizon_in_words(result)}"


def _revenue(result: Result) -> KeyFigure:
    most, notes = result.fmus["unprotected_revenue"].sum(), []
    if (loss := range_loss(result)) > ROUNDING:
        notes.append(f"That is {percent(loss, 0)} less than the {money(most)} they would earn with no protection.")
    if (cost := restoration_cost(result)) is not None:
        notes.append(f"Restoration costs another {money(cost)}.")
    meaning = over_the_horizon(result)
    if (result.settings.min_undisturbed is not None or roads.fmu_rule(result)) and not cuts_nothing(result):
        meaning += f", planned {roads.WITH_ROADS[roads.ruled_column(result)]}"
        notes += ["Closing roads is not costed."] * (not result.settings.keep_roads)
    return KeyFigure("Revenue", money(result.revenue), meaning, " ".join(notes))


def _protected(result: Result) -> KeyFigure:
    note = "The federal minimum is about undisturbed land, not this."
    if (asked := result.options.get("asked_target")) is not None:
        note = f"The target of {stated(asked)} was raised to {stated(result.target)}, to keep enough undisturbed."
    elif result.extra_pieces:
        note = "The land is in more separate pieces than the rules ask."
    return KeyFigure("Protected", percent(result.protected_share), PROTECTED, note)


def widest_gap(result: Result) -> float:
    """The plan's gap, or that of its worst follower if that is wider."""
    return max(result.gap, result.follower_gap or 0.0)


def is_unproved(result: Result) -> bool:
    """Whether the gap is unknown, or is not what keeps the plan from being optimal, so that it says too little."""
    gap = widest_gap(result)
    return not math.isfinite(gap) or (result.status != "optimal" and gap <= result.options.get("gap", 0))


def gap_in_words(gap: float) -> str:
    """A gap to a tenth of a percent, rounded up so that it stays true."""
    return f"{max(math.ceil(1000 * gap - 1e-6), 1) / 10:.1f}%"


def _proof(result: Result) -> str:
    if shortfall := search_shortfall(result):
        return shortfall
    if is_unproved(result):
        return f"{'The harvest' if result.evaluation else 'The plan'} is not proved to be the best under its rules."
    gap = widest_gap(result)
    more = f"over {gap_in_words(gap)} more" if gap else "more"
    if result.evaluation:
        return f"On this land, no harvest earns {more}."
    if result.problem in GAMES and result.status != "optimal":
        return f"The companies' plans, or the regulator's choice among them, may be bettered by {gap_in_words(gap)}."
    if result.problem in GAMES:
        return f"No company can earn {more} at the share that the regulator gave it."
    aim = {"revenue": "earns", "habitat": "protects"}.get(result.objective_name, "scores")
    return f"Under the same rules, no plan {aim} {more}{' habitat' * (aim == 'protects')}."
