"""Say when an undisturbed share relies on less fire than the range has had."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from caribou_game.footprint.disturbance import FIRE_YEARS
from caribou_game.results.condition.wording import NO_FUTURE_FIRE, ROUNDING, years_below
from caribou_game.results.result import Result
from caribou_game.views.sentences.thresholds import Threshold, by_period, periods_below, thresholds
from caribou_game.views.wording import percent

#: Leaving out future fire deserves a sentence if this share of the range counts as burnt.
_MUCH_BURNT = 0.05
#: No fire rate is suggested that would leave less than this share of the forest unburnt.
_LEAST_UNBURNT = 0.05


def expects_no_fire(result: Result) -> bool:
    """Whether no site has a fire rate."""
    return NO_FUTURE_FIRE in result.condition_notes.get("notes", ())


def _shares_today(result: Result) -> Mapping[str, float]:
    """The shares disturbed by people and by fire. Older results hold only those after the first period's cuts."""
    return result.condition_notes.get("today") or {name: by_period(result, name)[0] for name in ("human", "fire")}


def _unburnt(result: Result) -> float:
    """The unburnt share, today, of the land outside human disturbance. Fire is measured only on that land."""
    start = _shares_today(result)
    return max(1 - start["fire"] / (1 - start["human"]), 0) if start["fire"] > 0 else 1.0


def _fire_expected(result: Result) -> str:
    return "no fire is expected" if expects_no_fire(result) else "less fire is expected than in the past"


def met_for_lack_of_fire(result: Result, threshold: Threshold) -> np.ndarray:
    """The periods that meet a threshold only because much less fire is expected than the range has had."""
    fire, outside_human = by_period(result, "fire")[-1], 1 - by_period(result, "human")[-1]
    much_less = _unburnt(result) < 1 and (expects_no_fire(result) or fire < outside_human * (1 - _unburnt(result)) / 2)
    with_past_fire = (1 - by_period(result, "human")) * _unburnt(result)
    return ~periods_below(result, threshold) & (with_past_fire < threshold.share - ROUNDING) & much_less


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
    for threshold in thresholds(result):
        if (relies := met_for_lack_of_fire(result, threshold)).any():
            years, below = by_period(result, "year"), periods_below(result, threshold)
            if relies.sum() == (~below).sum() and below[0]:
                claim = f"reaches {threshold.name} in year {years[relies][0]:g}"
            else:
                claim = f"meets {threshold.name} {years_below(years, np.where(relies, 0, 1), 1)}"
            yield f"The range {claim} only {reason}"
            return
    if expects_no_fire(result) and fire >= _MUCH_BURNT:
        yield f"Later shares are too high {reason}"


def relies_on_little_fire(result: Result) -> bool:
    """Whether a range that has burnt much meets a threshold only because less fire is expected."""
    has_burnt = _shares_today(result)["fire"] >= _MUCH_BURNT
    return has_burnt and any(met_for_lack_of_fire(result, threshold).any() for threshold in thresholds(result))
