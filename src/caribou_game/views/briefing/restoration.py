"""The briefing on a restoration, and the sentences on what is proved about it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from caribou_game.results.condition.wording import ROUNDING, THRESHOLD, percent, stays_from, years_below
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.views import wording
from caribou_game.views.briefing.briefing import Briefing, KeyFigure, gap_in_words
from caribou_game.views.sentences.verdict import Verdict
from caribou_game.views.wording import money, stated, whole

HAULING = "A restored road may be one that hauling needs: check the chosen lines, as haul costs stay as they are today."
NO_HARVEST = f"All shares are with no harvest. Only just reaching {stated(THRESHOLD)} leaves little room for one."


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
        f"Land counts as undisturbed {restoration.delay:g} years after the work. That delay is an assumption,"
        " not a measurement."
    )


def briefing_on_restoration(restoration: Restoration) -> Briefing:
    """Judge a restoration by whether the range, with no harvest, comes to keep the federal threshold."""
    share, before = lowest_later(restoration), lowest_later(restoration, "unrestored")
    since, when = keeps_threshold_from(restoration), f"at its lowest from year {restoration.curve_year:g} on"
    cost = money(restoration.cost)
    does = f"This plan returns old roads and seismic lines to forest, at a cost of {cost}."
    if restoration.table.empty:
        reason = "the budget buys no land back" if restoration.budget is not None else "the share is kept without it"
        does = f"This plan restores nothing, as {reason}."
    minimum = f"the federal minimum of {stated(THRESHOLD)} undisturbed"
    outcome = f"Even with no logging, the range never comes to keep {minimum}."
    if since is not None:
        kept = f"then keeps {minimum} from year {since:g} on" if since else f"keeps {minimum} in every year"
        outcome = f"With no logging, the range {kept}."
    today = f"Today: {percent(restoration.shares['unrestored'].iloc[0])}."
    everything = percent(lowest_later(restoration, "all_restored"))
    figures = [
        KeyFigure(
            "Undisturbed, with the plan",
            percent(share),
            f"of the range {when}",
            "That is with no logging. Logging would lower it.",
            share < THRESHOLD - ROUNDING,
        ),
        KeyFigure(
            "Undisturbed, without it", percent(before), f"of the range {when}", today, before < THRESHOLD - ROUNDING
        ),
        KeyFigure("Cost", cost, "for all the work", cost_of_threshold(restoration)),
        KeyFigure(
            "Undisturbed, if all were restored",
            everything,
            f"of the range {when}",
        ),
    ]
    sentences = [NO_HARVEST, delay_assumed(restoration), HAULING]
    below = years_below(restoration.shares["year"].to_numpy(), restoration.shares["undisturbed"].to_numpy(), THRESHOLD)
    label = f"Below {stated(THRESHOLD)} {below.removeprefix('from year 0 ')}" if since else ""
    verdict = Verdict(asked(restoration), since is None, since == 0, sentences, outcome=label)
    proved = (
        f"No other choice of lines does over {gap_in_words(restoration.gap)} better."
        if math.isfinite(restoration.gap)
        else "The choice is not proved to be the best."
    )
    return Briefing(verdict, f"{does} {outcome}", figures, delay_assumed(restoration), proved)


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
        return f"No amount reaches {aim}."
    if cost == 0:
        return f"Keeping {aim} costs nothing, if nothing is cut."
    at_least = "" if money(bound) == money(cost) else f", and no choice does it for less than {money(bound)}"
    price = whole(cost) if cost < 1e6 else money(cost)  # beside millions, a number of thousands is misread
    return f"Just reaching {aim} would cost {price}{at_least}. More buys room for logging and fire."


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
