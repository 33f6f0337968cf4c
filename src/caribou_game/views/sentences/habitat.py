"""Habitat in a sentence. A habitat score has no unit, so it is given as a share of the range's."""

from __future__ import annotations

from caribou_game.results.result import Result
from caribou_game.views.wording import amount


def of_range(score: float, result: Result) -> str:
    """A habitat score as a percentage of all the habitat in the result's range. A small one keeps its digits."""
    total = result.patches["habitat"].sum()
    points = 100 * score / total if total > 0 else 0.0
    return f"{amount(points)}%" if 0 < points < 0.1 else f"{points:.1f}%"
