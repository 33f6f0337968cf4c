"""The independent verifier: recompute everything from the landscape and the plan, and compare."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.grid import Response
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.results.verifier.condition import condition_faults
from caribou_game.results.verifier.facts import Facts, facts_of
from caribou_game.results.verifier.harvest import Cuts, cut_faults, flow_faults, schedule_faults, supply_faults
from caribou_game.results.verifier.leader import assignment_faults, menu_faults
from caribou_game.results.verifier.patterns import access_faults, level_faults, patch_faults, range_faults
from caribou_game.results.verifier.tables import table_faults
from caribou_game.results.verifier.tolerance import differs
from caribou_game.results.verifier.totals import evaluation_faults, fmu_faults, total_faults

#: The columns without which a result's figures cannot be matched with the landscape.
_KEYS = {
    "fmus": ("fmu", "level", "protected_share", "habitat", "revenue", "unprotected_revenue", "loss"),
    "patches": ("patch", "protected"),
    "edges": ("patch_a", "patch_b"),
    "schedule": ("site", "period"),
    "periods": ("fmu", "period"),
    "ages": ("fmu", "age"),
}


def verify(landscape: Landscape, result: Result) -> list[str]:
    """The faults of ``result`` on ``landscape``, under the settings stored in the result. Empty if it is sound.

    It checks that the plan keeps every rule and that every figure follows from it. What only a solver can find,
    such as a bound or ``unprotected_revenue``, is checked against the limits that the plan's own figures set.
    """
    try:
        if landscape.settings != result.settings:
            landscape = landscape.with_settings(**result.settings.to_dict())
        if (price := result.options.get("price", 1)) != 1:  # a scenario of a sweep
            landscape = landscape.replace(sites=landscape.sites.assign(net_price=price * landscape.sites["net_price"]))
    except InputError as error:
        return [f"The result's settings do not fit this landscape: {fault}" for fault in error.faults]
    facts = facts_of(landscape)
    if faults := list(_missing_keys(result)) or list(_unknown_ids(facts, result)):
        return faults
    inside, cuts = facts.pattern(result.protected), Cuts(facts, result.schedule)
    impossible = list(cut_faults(cuts, inside))
    rules = [*patch_faults(facts, inside, result.problem in GAMES), *range_faults(facts, inside), *supply_faults(cuts)]
    return [
        *(evaluation_faults(facts, result, inside, rules) if result.problem == "evaluate" else rules),
        *impossible,
        *flow_faults(cuts),
        *schedule_faults(cuts),
        *assignment_faults(facts, result, inside),
        *fmu_faults(result, cuts, inside),
        *total_faults(result, cuts, inside),
        *table_faults(result, cuts, inside),
        *menu_faults(facts, result),
        *(() if impossible else condition_faults(landscape, result)),
    ]


def verify_response(
    unit: Landscape, response: Response, schedule: pd.DataFrame, *, baseline: bool = False
) -> list[str]:
    """The faults of a follower's plan on its own FMU. A ``baseline`` protects nothing and has no level."""
    facts = facts_of(unit)
    inside, cuts = facts.pattern(response.protected), Cuts(facts, schedule)
    faults = [
        *cut_faults(cuts, inside),
        *flow_faults(cuts),
        *supply_faults(cuts),
        *differs("revenue", response.revenue, cuts.revenue.sum(), cuts.turnover.sum()),
    ]
    if not baseline:
        faults += patch_faults(facts, inside, anchors=True)
        faults += access_faults(facts, inside) if facts.road_entry.any() else []
        faults += level_faults(facts, inside, response.fmu, response.level)
        faults += differs("number of extra pieces", response.extra_pieces, facts.extra_pieces(inside))
        faults += differs("habitat", response.habitat, facts.habitat[inside].sum())
        faults += differs("protected share", response.protected_share, facts.area[inside].sum() / facts.area.sum())
    return faults


def _missing_keys(result: Result) -> Iterator[str]:
    if result.problem not in TITLES:
        yield f"There is no problem {result.problem}."
    for name, columns in _KEYS.items():
        if missing := [column for column in columns if column not in getattr(result, name)]:
            yield f"The table of {name} has no column {listing(missing)}."


def _unknown_ids(facts: Facts, result: Result) -> Iterator[str]:
    for kind, named, known in (
        ("patches", result.protected, facts.patch_number),
        ("sites", result.schedule["site"].tolist(), facts.site_number),
    ):
        if unknown := sorted(set(named) - known.keys(), key=str):
            yield f"These {kind} are not in the landscape: {listing(unknown)}."
    if sorted(result.fmus["fmu"]) != sorted(facts.fmus):
        yield f"The result's FMUs ({listing(result.fmus['fmu'])}) are not the landscape's ({listing(facts.fmus)})."
    if sorted(result.patches["patch"][result.patches["protected"].astype(bool)]) != sorted(result.protected):
        yield "The table of patches and the list of protected patches disagree."
