"""Habitat in a sentence. A habitat score has no unit, so it is given as a share of the range's."""

from __future__ import annotations

from collections.abc import Iterator

from caribou_game.results.condition.standing_habitat import LOWEST, against_no_harvest, against_today
from caribou_game.results.result import Result
from caribou_game.views.wording import amount, joined, percent, stated


def of_range(score: float, result: Result) -> str:
    """A habitat score as a percentage of all the habitat in the result's range. A small one keeps its digits."""
    total = result.patches["habitat"].sum()
    points = 100 * score / total if total > 0 else 0.0
    return f"{amount(points)}%" if 0 < points < 0.1 else f"{points:.1f}%"


def standing(result: Result) -> Iterator[str]:
    """A sentence on the standing habitat at its lowest, if the result has it, and one on the floor that was set."""
    if LOWEST in result.fmus and (lowest := against_no_harvest(result.periods)) is not None:
        sentence = f"At its lowest, in year {lowest.year:g}, standing habitat is {percent(lowest.share)} of what no"
        sentence += " harvest would leave."
        if (of_today := against_today(result.periods)) is not None:
            sentence += f" Against today's, it is {percent(of_today.share)} at its lowest, in year {of_today.year:g}."
        yield sentence
    yield from floor_rule(result)


def floor_rule(result: Result) -> Iterator[str]:
    """A sentence for each value of ``habitat_floor`` that is in force."""
    by_share: dict[float, list[str]] = {}
    for fmu in result.fmus["fmu"]:
        if least := result.settings.for_fmu(fmu).habitat_floor:
            by_share.setdefault(least, []).append(fmu)
    for least, fmus in by_share.items():
        who = "Each company" if len(fmus) == len(result.fmus) else f"In {joined(fmus)}, the company"
        yield f"{who} must leave at least {stated(least)} of the habitat that would stand with no harvest."
