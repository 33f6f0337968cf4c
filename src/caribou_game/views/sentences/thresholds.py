"""A plan's undisturbed shares against its thresholds: the least share that was asked for, and the federal 65%."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.shares import ROADS_KEPT
from caribou_game.results.condition.wording import ROUNDING
from caribou_game.results.result import Result
from caribou_game.views.sentences import roads
from caribou_game.views.sentences.condition import is_upper_limit, undisturbed
from caribou_game.views.wording import stated


@dataclass(frozen=True)
class Threshold:
    """A least undisturbed share, and its name in a sentence."""

    share: float
    name: str

    @property
    def is_federal(self) -> bool:
        """Whether it is the federal one."""
        return self.share == THRESHOLD


def thresholds(result: Result) -> list[Threshold]:
    """The least share that was asked for, if any, and then the federal one."""
    federal = Threshold(THRESHOLD, f"the federal {stated(THRESHOLD)}")
    least = result.settings.min_undisturbed
    if least is None or least == THRESHOLD:
        return [federal]
    return [Threshold(least, f"the {stated(least)} asked for"), federal]


def is_failing(result: Result, share: float) -> bool:
    """Whether an undisturbed share is below the federal threshold or the least share that was asked for."""
    return any(share < threshold.share - ROUNDING for threshold in thresholds(result))


def by_period(result: Result, name: str) -> np.ndarray:
    """A column of the result's condition."""
    assert result.condition is not None
    return result.condition[name].to_numpy()


def periods_below(result: Result, threshold: Threshold, column: str = "undisturbed") -> np.ndarray:
    """By period, whether a share is below the threshold."""
    return by_period(result, column) < threshold.share - ROUNDING


def missed_if_roads_kept(result: Result) -> list[Threshold]:
    """The thresholds that the range, in some period, keeps only because the roads are taken as closed."""
    if roads.other_column(result) != ROADS_KEPT:
        return []
    return [
        threshold
        for threshold in thresholds(result)
        if (periods_below(result, threshold, ROADS_KEPT) & ~periods_below(result, threshold)).any()
    ]


def keeps_rule_only_if_closed(result: Result) -> bool:
    """Whether the plan keeps ``min_undisturbed`` in the years that it covers, and would not with roads kept."""
    settings = result.settings
    if settings.min_undisturbed is None or is_upper_limit(result):
        return False
    ruled = by_period(result, "year") + settings.period_years > settings.undisturbed_from + ROUNDING
    rule = thresholds(result)[0]
    return not periods_below(result, rule)[ruled].any() and periods_below(result, rule, ROADS_KEPT)[ruled].any()


def share_in_words(result: Result, share: float) -> str:
    """A share for a sentence, with "at most" before an upper limit."""
    return undisturbed(result, share).replace("≤", "at most")


def lowest_in_words(result: Result, column: str = "undisturbed") -> str:
    """The lowest share. An upper limit is followed by "or less", since "falls to at most" can be read as a floor."""
    text = undisturbed(result, by_period(result, column).min())
    return f"{text.removeprefix('≤ ')} or less" if is_upper_limit(result) else text


def missed_thresholds(result: Result) -> list[Threshold]:
    """The thresholds that the range is below in some period."""
    return [threshold for threshold in thresholds(result) if periods_below(result, threshold).any()]
