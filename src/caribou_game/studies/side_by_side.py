"""Saved results side by side: their table, and what the gaps allow the differences in revenue to be."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from caribou_game.results.comparison import plans_table
from caribou_game.results.gap import ROUNDING
from caribou_game.results.result import HELD_BACK, Result


@dataclass(frozen=True)
class Difference:
    """One plan's revenue less another's, and the interval in which that lies if each is replaced by its best."""

    value: float
    low: float
    high: float

    @property
    def includes_zero(self) -> bool:
        """Whether the gaps leave open which of the two could earn more."""
        return self.low <= 0 <= self.high


def seeks_revenue(result: Result) -> bool:
    """Whether revenue was the objective, so that its bound covers every plan and not only this one's land."""
    return result.objective_name == "revenue" and not result.evaluation


def revenue_bound(result: Result) -> float:
    """The most that the plan's gaps allow it to earn. It is infinite if they set no limit.

    If revenue was not the objective, this covers the harvests on the same protected land, or in a game the companies'
    responses to the same levels.
    """
    if result.objective_name == "revenue":
        return float(max(result.bound, result.revenue))
    if (bound := result.condition_notes.get("revenue_bound")) is not None:
        return float(bound)
    if HELD_BACK in result.warnings or "gap" not in result.fmus:  # each FMU's gap is then that of another harvest
        return math.inf
    best = result.fmus["revenue"] + result.fmus["withheld"]
    if result.settings.cautious_leader:  # the plan holds responses that earn less than the best
        best += best.abs() * (1 / max(1 - (result.settings.revenue_slack or 0), ROUNDING) - 1)
    bound = float((best + result.fmus["gap"] * best.abs()).sum(skipna=False))
    return math.inf if math.isnan(bound) else max(bound, float(result.revenue))


def revenue_difference(plan: Result, other: Result) -> Difference:
    """How much more ``plan`` earns than ``other``. Each one's best lies between its revenue and its bound."""
    value = float(plan.revenue - other.revenue)
    if abs(value) <= 1e-9 * abs(plan.revenue):
        value = 0.0
    low, high = plan.revenue - revenue_bound(other), revenue_bound(plan) - other.revenue
    return Difference(value, min(low, value), max(high, value))


def side_by_side_table(plans: Mapping[str, Result]) -> pd.DataFrame:
    """The table of ``plans.csv``: a comparison's columns, and each plan's difference in revenue from the first."""
    results = list(plans.values())
    table = plans_table(results, [])
    table.insert(0, "plan", list(plans))
    differences = [Difference(math.nan, math.nan, math.nan)] + [revenue_difference(r, results[0]) for r in results[1:]]
    revenues = {
        "revenue_bound": [revenue_bound(result) for result in results],
        "revenue_difference": [difference.value for difference in differences],
        "revenue_difference_low": [difference.low for difference in differences],
        "revenue_difference_high": [difference.high for difference in differences],
    }
    return table.join(pd.DataFrame(revenues).replace([math.inf, -math.inf], math.nan))
