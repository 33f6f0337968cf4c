"""What differs between saved plans: in revenue, in their settings and in their data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from caribou_game.landscape.settings import SPECS
from caribou_game.results.condition.wording import today
from caribou_game.results.result import Result
from caribou_game.studies.side_by_side import revenue_difference, seeks_revenue
from caribou_game.views.commands import setting_text
from caribou_game.views.sentences.condition import undisturbed
from caribou_game.views.wording import amount, data_label, joined, money, whole

#: Up to so many plans, every pair is compared. With more, each is compared with the first.
_MOST_FOR_PAIRS = 6
#: Ranges whose areas differ by more than this fraction are not variants of one range.
_SAME_LAND = 0.02
UNSEEN = "A result does not hold its input tables, so a change that moves none of its figures cannot be seen here."


def not_comparable(results: Sequence[Result]) -> str:
    """Why the plans' revenues cannot be set against each other, if they cannot."""
    areas = [result.patches["area_ha"].sum() for result in results]
    if max(areas) > (1 + _SAME_LAND) * min(areas):
        return "These plans are for ranges of different sizes, so their revenues and shares do not compare directly."
    terms = {
        (
            result.settings.periods * result.settings.period_years,
            frozenset(result.settings.for_fmu(fmu).discount_rate for fmu in result.fmus["fmu"]),
        )
        for result in results
    }
    if len(terms) > 1:
        return "These plans differ in their years or their discounting, so their revenues do not compare directly."
    return ""


def revenue_sentences(plans: Mapping[str, Result]) -> Iterator[str]:
    """A sentence on each difference in revenue, with the interval that the gaps allow."""
    names = list(plans)
    pairs = itertools.combinations(names, 2) if len(names) <= _MOST_FOR_PAIRS else ((names[0], n) for n in names[1:])
    for pair in pairs:
        poorer, richer = sorted(pair, key=lambda name: plans[name].revenue)
        difference = revenue_difference(plans[richer], plans[poorer])
        earns = f"{money(difference.value)} more than" if difference.value else "the same as"
        low, high = (_signed(end) for end in (difference.low, difference.high))
        text = f"“{richer}” earns {earns} “{poorer}”. The gaps allow a difference from {low} to {high}"
        yield text + (", which includes zero: neither is shown to earn more." if difference.includes_zero else ".")


def _signed(value: float) -> str:
    if math.isinf(value):
        return "any amount" + (" below zero" if value < 0 else " more")
    return f"−{money(-value)}" if value < 0 else money(value)


def scope_of_intervals(plans: Mapping[str, Result]) -> str:
    """What the intervals cover."""
    text = (
        "An interval sets each plan's revenue against the other's proved bound. It does not cover errors in the data."
    )
    if others := [f"“{name}”" for name, result in plans.items() if not seeks_revenue(result)]:
        text += (
            f" In {joined(others)}, the land was not chosen for the most revenue in all, so the bound covers only the"
            " harvests on that land, or the companies' responses to the same shares."
        )
    return text


def differing_settings(plans: Mapping[str, Result]) -> dict[str, list[str]]:
    """By setting or argument that is not the same in all the plans, each plan's value."""
    asked = [_asked(result) for result in plans.values()]
    names = dict.fromkeys(name for values in asked for name in values)
    rows = {name: [_setting(values.get(name)) for values in asked] for name in names}
    return {name: cells for name, cells in rows.items() if len(set(cells)) > 1}


def _asked(result: Result) -> dict[str, Any]:
    settings, options = result.settings, result.options
    values = {"problem": result.problem, "target": None if result.evaluation else result.target}
    values |= {name: getattr(settings, name) for name in SPECS}
    for group in ("fmu", "species"):
        for owner, table in getattr(settings, group).items():
            values |= {f"{group}.{owner}.{name}": value for name, value in table.items()}
    values |= {f"assign {fmu}": level for fmu, level in (options.get("assign") or {}).items()}
    return (
        values
        | {"price": options.get("price", 1)}
        | {name: options.get(name) for name in ("plan", "gap", "time_limit")}
    )


def _setting(value: Any) -> str:
    return "none" if value is None else setting_text(value).replace(",", ", ")


def _with_condition(describe: Callable[[Result, Any], str]) -> Callable[[Result], str]:
    return lambda result: "" if result.condition is None else describe(result, result.condition)


#: What a result tells of its data. A blank is not recorded.
_DATA: dict[str, Callable[[Result], str]] = {
    "Landscape": lambda result: result.landscape,
    "Kind of data": lambda result: data_label(result.synthetic) or "real data",
    "Patches": lambda result: whole(len(result.patches)),
    "Locked patches": lambda result: whole((result.patches["lock"] != "").sum()),
    "FMUs": lambda result: ", ".join(sorted(result.fmus["fmu"])),
    "Area (ha)": lambda result: whole(result.patches["area_ha"].sum()),
    "Harvestable area (ha)": lambda result: whole(result.ages["start_ha"].sum()),
    "Habitat score of all patches": lambda result: amount(result.patches["habitat"].sum()),
    "Undisturbed today": _with_condition(lambda result, table: undisturbed(result, today(table))),
    "Undisturbed at the end with no harvest": _with_condition(
        lambda result, table: undisturbed(result, table["undisturbed_no_harvest"].iloc[-1])
    ),
    "Cuts are measured by": lambda result: result.condition_notes.get("basis", ""),
    "Age floors": lambda result: "; ".join(result.age_floors) or "none",
    "Version of caribou-game": lambda result: result.versions.get("caribou-game", ""),
}
#: Revenues with nothing protected that differ by less than this fraction may differ by their gaps alone.
_SAME_REVENUE = 0.01


def differing_data(plans: Mapping[str, Result]) -> dict[str, list[str]]:
    """By fact about the data that is not the same in all the plans that record it, each plan's value."""
    rows = {name: [describe(result) for result in plans.values()] for name, describe in _DATA.items()}
    rows = {name: cells for name, cells in rows.items() if len(set(cells) - {""}) > 1}
    most = [result.fmus["unprotected_revenue"].sum() for result in plans.values()]
    if max(most) - min(most) > _SAME_REVENUE * abs(max(most)):
        rows["Revenue with nothing protected"] = list(map(money, most))
    return rows


def differing_assumptions(plans: Mapping[str, Result]) -> Iterator[str]:
    """Each assumption that only some of the plans make, after their names."""
    for text in dict.fromkeys(text for result in plans.values() for text in result.assumptions):
        if len(names := [f"“{name}”" for name, result in plans.items() if text in result.assumptions]) < len(plans):
            yield f"Only in {joined(names)}: {text}"
