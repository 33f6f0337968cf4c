"""Habitat as a share of the range's. A habitat score has no unit, so a reader can judge only the share."""

from __future__ import annotations

import math

from caribou_game.results.condition.standing_habitat import lowest_of_range
from caribou_game.results.result import Result
from caribou_game.views.wording import percent

#: The heading of a column of shares, and the label of an axis of them.
HEADING = "Protected habitat (share of the range's)"
AXIS = "Protected habitat (% of the range's)"


def percent_per_score(result: Result) -> float:
    """The factor that turns a habitat score into a percentage of the range's. It is 0 if the range has no habitat."""
    total = float(result.patches["habitat"].sum())
    return 100 / total if total > 0 else 0.0


def habitat_share(score: float, result: Result, decimals: int = 1) -> str:
    """Format a score as a share of the habitat in the result's range, or as a dash if the range has none."""
    factor = percent_per_score(result)
    return percent(score * factor / 100, decimals) if factor else "–"


def standing_habitat(result: Result) -> float | None:
    """The range's standing habitat at its lowest, against no harvest, if the result has it."""
    share = lowest_of_range(result.fmus, result.periods)
    return None if math.isnan(share) else share
