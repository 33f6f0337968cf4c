"""Say when a plan is far below its bound, so that nobody takes a search that fell short for the best there is."""

from __future__ import annotations

from caribou_game.errors import listing
from caribou_game.results.gap import is_far_below
from caribou_game.results.result import Result, amount

#: A company's harvest is mentioned only if what it might still gain is over this share of the plan's revenue.
NOTABLE_SHARE = 0.01
_BETTER = "A better plan may exist"


def search_shortfall(result: Result) -> str:
    """A sentence on how far the plan, or some company's harvest, is below its bound. It is empty if none is far."""
    bound = result.bound if result.objective_name == "revenue" else result.condition_notes.get("revenue_bound")
    if bound is not None and bound < float("inf") and is_far_below(result.revenue, bound):
        return f"{_BETTER}: this one earns {_money(result.revenue)}, and up to {_money(bound)} is not ruled out."
    if is_far_below(result.objective, result.bound):
        return f"{_BETTER}: the search ended far from proving this one the best."
    if result.objective_name == "revenue" or "gap" not in result.fmus:
        return ""
    revenue, gap, unprotected = (result.fmus[name] for name in ("revenue", "gap", "unprotected_revenue"))
    # The gap of a harvest that earns nothing is infinite, and saved as a blank. Its best with nothing protected stands
    # in for its bound.
    may_gain = (gap * revenue.abs()).where(revenue != 0, unprotected * (gap != 0)).clip(upper=unprotected - revenue)
    short = [
        fmu
        for fmu, earned, more in zip(result.fmus["fmu"], revenue, may_gain, strict=True)
        if more > NOTABLE_SHARE * abs(result.revenue) and is_far_below(earned, earned + more)
    ]
    return f"{_BETTER}: {listing(short)} may be able to earn much more than the search found." if short else ""


def _money(value: float) -> str:
    return f"{amount(value / 1e6)} million" if abs(value) >= 1e6 else amount(value)
