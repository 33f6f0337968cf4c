"""What a restoration does, costs and rests on, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Iterator

from caribou_game.results.condition.wording import ROUNDING, THRESHOLD, percent, stays_from
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.views import wording
from caribou_game.views.sentences.verdict import KeyFigure, Verdict
from caribou_game.views.wording import counted, money, stated

HAULING = "A restored road may be one that hauling needs: check the chosen lines, as haul costs stay as they are today."
NO_HARVEST = "All these shares are with no harvest, which can only lower them."


def lowest_later(restoration: Restoration, column: str = "undisturbed") -> float:
    """The lowest share from the year in which the restoration has taken effect."""
    shares = restoration.shares
    return float(shares[column][shares["year"] >= restoration.curve_year - ROUNDING].min())


def keeps_threshold_from(restoration: Restoration) -> float | None:
    """The year from which the restored range keeps the federal threshold with no harvest, if there is one."""
    return stays_from(restoration.shares["year"].to_numpy(), restoration.shares["undisturbed"].to_numpy(), THRESHOLD)


def delay_assumed(restoration: Restoration) -> str:
    """The assumption on which every figure of a restoration rests."""
    return (
        f"Treated land stops counting as disturbed {restoration.delay:g} years later. That delay is an assumption,"
        " not a measurement."
    )


def verdict_on(restoration: Restoration) -> Verdict:
    """Judge a restoration by whether the range, with no harvest, comes to keep the federal threshold."""
    share, before = lowest_later(restoration), lowest_later(restoration, "unrestored")
    since, when = keeps_threshold_from(restoration), f"from year {restoration.curve_year:g}"
    if restoration.table.empty:
        reason = "the budget buys no land back" if restoration.budget is not None else "the share is kept without it"
        does = f"Nothing is restored, as {reason}."
    else:
        does = (
            f"Restoring roads and lines in {counted(len(restoration.table), 'unit')} for {money(restoration.cost)}"
            f" leaves {percent(share)} of the range undisturbed {when}, in place of {percent(before)}."
        )
    federal = f"the federal {stated(THRESHOLD)}"
    outcome = f"Even with no harvest, the range does not come to keep {federal}."
    if since is not None:
        outcome = f"With no harvest, the range keeps {federal} {f'from year {since:g}' if since else 'in every year'}."
    today = restoration.shares["unrestored"].iloc[0]
    figures = [
        KeyFigure(percent(value), label, value < THRESHOLD - ROUNDING)
        for value, label in (
            (today, "undisturbed today"),
            (before, f"{when} with no restoration"),
            (share, f"{when} with this restoration"),
        )
    ]
    figures.append(KeyFigure(money(restoration.cost), "cost of restoration"))
    sentences = [asked(restoration), cost_of_threshold(restoration), NO_HARVEST, delay_assumed(restoration), HAULING]
    label = f"Reaches {stated(THRESHOLD)} in year {since:g}" if since else ""
    return Verdict(f"{does} {outcome}", since is None, since == 0, figures, sentences, outcome=label)


def asked(restoration: Restoration) -> str:
    """The question, in words."""
    if restoration.budget is None:
        least, first_year = stated(restoration.min_undisturbed or 0), restoration.undisturbed_from
        return f"The least cost of keeping {least} undisturbed from year {first_year:g} was asked for."
    is_spread = (restoration.over or 0) > restoration.landscape.settings.period_years
    over = f", which comes in over {restoration.over:g} years," if is_spread else ""
    return f"The most undisturbed land for a budget of {money(restoration.budget)}{over} was asked for."


def cost_of_threshold(restoration: Restoration) -> str:
    """What the federal threshold would cost, or how far short everything falls."""
    aim = f"{stated(THRESHOLD)} from year {restoration.curve_year:g}"
    cost, bound = restoration.threshold_cost, restoration.threshold_bound
    if cost is None or bound is None:
        most = lowest_later(restoration, "all_restored")
        return f"Restoring everything would give {percent(most)}, so it too misses {aim}."
    if cost == 0:
        return f"Keeping {aim} costs nothing, if nothing is cut."
    at_least = "" if money(bound) == money(cost) else f", and no choice does it for less than {money(bound)}"
    return f"Keeping {aim} takes {money(cost)}{at_least}. That alone would leave little room for a harvest."


def proof(restoration: Restoration) -> Iterator[str]:
    """How close to the best the choice is proved to be."""
    gap = wording.percent(restoration.gap, 2)
    if restoration.budget is None:
        yield f"No choice reaches the share for less than {restoration.bound:,.0f}: the gap is {gap} of the cost."
    else:
        before = restoration.shares["unrestored"].mean()
        means = [wording.percent(share, 2) for share in (before, restoration.objective, restoration.bound)]
        yield f"The mean share over the periods rises from {means[0]} to {means[1]}."
        yield f"No choice within the budget gives more than {means[2]}: the gap is {gap} of the gain."
    yield "The choice passed the verifier."
