"""The independent verifier: recompute everything from the landscape and the plan, and compare."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition import condition_faults
from caribou_game.results.grid import Response
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.results.verifier.facts import Facts, facts_of, look_up
from caribou_game.results.verifier.figures import TOLERANCE, WHOLE, differs, exceeds
from caribou_game.results.verifier.harvest import Cuts, cut_faults, flow_faults, schedule_faults, supply_faults
from caribou_game.results.verifier.patterns import (
    access_faults,
    level_faults,
    patch_faults,
    range_faults,
    share_faults,
)
from caribou_game.results.verifier.tables import table_faults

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
        *(_evaluation_faults(result, rules) if result.problem == "evaluate" else rules),
        *impossible,
        *flow_faults(cuts),
        *schedule_faults(cuts),
        *_fmu_faults(result, cuts, inside),
        *_total_faults(result, cuts, inside),
        *table_faults(result, cuts, inside),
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


def _evaluation_faults(result: Result, broken: list[str]) -> Iterator[str]:
    """A plan drawn elsewhere may break the rules, as long as its result says so."""
    if not result.evaluation.get("broken_rules"):
        yield from broken


def _fmu_faults(result: Result, cuts: Cuts, inside: np.ndarray) -> Iterator[str]:
    facts, settings, problem = cuts.facts, result.settings, result.problem
    area, kept, habitat = (
        facts.by_fmu(amounts) for amounts in (facts.area, facts.area * inside, facts.habitat * inside)
    )
    revenue, turnover = cuts.by_fmu(cuts.revenue), cuts.by_fmu(cuts.turnover)
    losses = []
    for row in result.fmus.to_dict("records"):
        fmu, most, level = row["fmu"], row["unprotected_revenue"], row["level"]
        k = facts.fmu_number[fmu]
        yield from differs(f"area of {fmu}", row.get("area_ha"), area[k])
        yield from differs(f"protected share of {fmu}", row["protected_share"], kept[k] / area[k])
        yield from differs(f"habitat of {fmu}", row["habitat"], habitat[k])
        yield from differs(f"revenue of {fmu}", row["revenue"], revenue[k], turnover[k])
        if most > 0:
            losses.append(1 - revenue[k] / most)
        yield from differs(f"loss of {fmu}", row["loss"], losses[-1] if most > 0 else 0.0, WHOLE)
        if exceeds(revenue[k], most, turnover[k]):
            yield f"{fmu} earns more than is stated for it with nothing protected."
        if problem == 3:
            yield from share_faults(facts, fmu, kept[k] / area[k], result.target)
        if problem in GAMES:
            yield from level_faults(facts, inside, fmu, level)
        elif not math.isnan(level):
            yield f"{fmu} is given a level, which only problems 2, 4 and 6 do."
        withheld = row.get("withheld", 0.0)
        if withheld != 0 and (problem != 5 or settings.no_withholding):
            yield f"{fmu} withholds revenue."
    if problem in (5, 6) and losses and np.ptp(losses) > 2 * settings.loss_tolerance + TOLERANCE:
        yield f"The losses run from {min(losses):.4f} to {max(losses):.4f}, more than twice the loss tolerance apart."


def _total_faults(result: Result, cuts: Cuts, inside: np.ndarray) -> Iterator[str]:
    facts, settings = cuts.facts, result.settings
    share, boundary = facts.area[inside].sum() / facts.area.sum(), facts.boundary(inside)
    revenue, turnover, worth = cuts.revenue.sum(), cuts.turnover.sum(), facts.worth[inside].sum()
    yield from share_faults(facts, "the range", share, result.target)
    yield from differs("protected share", result.protected_share, share)
    yield from differs("habitat", result.habitat, facts.habitat[inside].sum())
    yield from differs("habitat ceiling", result.habitat_ceiling, _ceiling(facts, result.target), facts.habitat.sum())
    yield from differs("revenue", result.revenue, revenue, turnover)
    yield from differs("boundary", result.boundary, boundary)
    yield from differs("number of extra pieces", result.extra_pieces, facts.extra_pieces(inside))
    for name in settings.species | result.species:
        amount = facts.species[name][inside].sum() if name in facts.species else math.nan
        yield from differs(f"habitat for {name}", result.species.get(name), amount)

    cost = settings.boundary_cost * boundary
    weighted = settings.boundary_cost or any(rule.get("weight") for rule in settings.species.values())
    if result.problem == "evaluate":
        name, objective, size = "revenue", revenue, turnover
    elif result.problem == 7:
        name, objective, size = "revenue", revenue - 1e6 * cost, turnover + 1e6 * cost
    elif result.problem in (5, "frontier"):
        weight = settings.revenue_weight / 1e6
        name, objective, size = "weighted", worth + weight * revenue - cost, worth + weight * turnover + cost
    elif result.problem in (2, 6) and (settings.fair_leader or settings.habitat_slack):
        most = result.fmus["unprotected_revenue"].to_numpy()
        earned = cuts.by_fmu(cuts.revenue)[look_up(facts.fmu_number, result.fmus["fmu"])]
        name, objective, size = "smallest_kept", (earned[most > 0] / most[most > 0]).min(initial=1.0), WHOLE
    else:
        name, objective, size = "weighted" if weighted else "habitat", worth - cost, worth + cost
    if result.objective_name != name:
        yield f"The objective is called {result.objective_name}, but is {name}."
    yield from differs("objective", result.objective, objective, size)
    yield from _proof_faults(result, size)


def _ceiling(facts: Facts, target: float) -> float:
    """The most habitat within the top of the band, taking the richest hectares first."""
    room = min(target + facts.settings.tolerance, 1.0) * facts.area.sum() - facts.area[facts.locked_in].sum()
    free = ~(facts.locked_in | facts.locked_out | facts.road_entry)
    order = np.argsort(facts.habitat[free] / facts.area[free])[::-1]
    area, habitat = facts.area[free][order], facts.habitat[free][order]
    return float(facts.habitat[facts.locked_in].sum() + habitat @ ((room - area.cumsum()) / area + 1).clip(0, 1))


def _proof_faults(result: Result, size: float) -> Iterator[str]:
    above = result.bound - result.objective
    if exceeds(result.objective, result.bound, size):
        yield "The bound is below the plan's own objective."
    elif not (result.gap == 0 and not exceeds(result.bound, result.objective, size)):
        gap = above / abs(result.objective) if result.objective else math.inf
        yield from differs("gap", result.gap, gap, WHOLE)
    if not 0 <= result.fewest_pieces <= result.extra_pieces:
        yield f"The fewest extra pieces are stated as {result.fewest_pieces}, but this plan has {result.extra_pieces}."
    worst = max(result.gap, result.follower_gap or 0.0)
    proved = worst <= result.options.get("gap", 0.0) + 2 * TOLERANCE and result.fewest_pieces >= result.extra_pieces
    if result.status not in ("optimal", "feasible") or (result.status == "optimal" and not proved):
        yield f"The status '{result.status}' does not follow from the gaps and pieces stated."
