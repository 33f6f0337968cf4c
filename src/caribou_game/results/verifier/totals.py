"""The figures of ``result.json``: those of each FMU and of the range, the proof, and an evaluation."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from caribou_game.results.result import Result
from caribou_game.results.verifier.harvest import Cuts
from caribou_game.results.verifier.landscape_data import LandscapeData, look_up
from caribou_game.results.verifier.patterns import SHARE, patch_faults, range_faults, share_faults
from caribou_game.results.verifier.tolerance import TOLERANCE, WHOLE, differs, exceeds

#: Under a revenue slack, these figures of an FMU must rise in this order.
_HABITAT_RANGE = ("worst_habitat_bound", "worst_habitat", "habitat", "best_habitat", "best_habitat_bound")


def fmu_faults(result: Result, cuts: Cuts, is_protected: np.ndarray) -> Iterator[str]:
    """The faults of the table of FMUs, and of the rules on their shares and losses."""
    data = cuts.data
    settings = result.settings
    problem = result.problem
    area, kept, habitat = (
        data.by_fmu(amounts) for amounts in (data.area, data.area * is_protected, data.habitat * is_protected)
    )
    revenue = cuts.by_fmu(cuts.revenue)
    turnover = cuts.by_fmu(cuts.turnover)
    whole, losses = data.by_fmu(data.habitat), []
    for row in result.fmus.to_dict("records"):
        fmu, most = row["fmu"], row["unprotected_revenue"]
        k = data.fmu_number[fmu]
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
            yield from share_faults(data, fmu, kept[k] / area[k], result.target)
        if row.get("gap", 0.0) < 0:
            yield f"The gap of {fmu} is negative."
        rising = [row[name] for name in _HABITAT_RANGE if not math.isnan(row.get(name, math.nan))]
        if any(exceeds(low, high, whole[k] * WHOLE) for low, high in itertools.pairwise(rising)):
            yield f"The worst and best habitat of {fmu}, and their bounds, do not lie on either side of its habitat."
        yield from _withheld_faults(result, row, turnover[k])
    if problem in (5, 6) and losses and np.ptp(losses) > 2 * settings.loss_tolerance + TOLERANCE:
        yield f"The losses run from {min(losses):.4f} to {max(losses):.4f}, more than twice the loss tolerance apart."


def _withheld_faults(result: Result, row: Mapping[Any, Any], size: float) -> Iterator[str]:
    """Check the revenue that a company forgoes in problem 5.

    Only a solver can find the amount, so this checks that it is at most the company's loss and agrees with the warning
    that states it.
    """
    fmu = row["fmu"]
    withheld = row.get("withheld", math.nan)
    most = row["unprotected_revenue"]
    if result.problem != 5 or result.settings.no_withholding:
        if withheld != 0:
            yield f"{fmu} withholds revenue, which only problem 5 allows, and not under no_withholding."
        return
    ceiling = (
        most + abs(most) * (result.options.get("gap", 0.0) + TOLERANCE) if result.status == "optimal" else math.inf
    )
    if not withheld >= 0 or exceeds(row["revenue"] + withheld, ceiling, size):
        yield f"{fmu} cannot be withholding {withheld:,.10g}: that is not between nothing and its whole loss."
    pattern = rf"(?:^|, |\. ){re.escape(fmu)} leaves timber worth (\d+(?:,\d{{3}})*(?:\.\d+)?(?:e[-+]\d+)?)"
    told = re.search(pattern, " ".join(result.warnings))
    worth = Decimal(told[1].replace(",", "") if told else "0")
    last_digit = 10.0 ** int(worth.as_tuple().exponent) if told else 0.0
    if not abs(withheld - float(worth)) <= last_digit + TOLERANCE * abs(withheld):
        yield f"The revenue withheld by {fmu} is stated as {withheld:,.10g}, but the warnings say {worth:,}."


def total_faults(result: Result, cuts: Cuts, is_protected: np.ndarray) -> Iterator[str]:
    """The faults of the range's figures, its objective and its proof."""
    data, settings = cuts.data, result.settings
    share = data.area[is_protected].sum() / data.area.sum()
    boundary = data.boundary(is_protected)
    revenue = cuts.revenue.sum()
    turnover = cuts.turnover.sum()
    worth = data.worth[is_protected].sum()
    yield from share_faults(data, "the range", share, result.target)
    if data.landscape.synthetic and not result.synthetic:
        yield "The landscape is synthetic, but the result does not say so."
    yield from differs("protected share", result.protected_share, share)
    yield from differs("habitat", result.habitat, data.habitat[is_protected].sum())
    yield from differs("habitat ceiling", result.habitat_ceiling, _ceiling(data, result.target), data.habitat.sum())
    yield from differs("revenue", result.revenue, revenue, turnover)
    yield from differs("boundary", result.boundary, boundary)
    yield from differs("number of extra pieces", result.extra_pieces, data.extra_pieces(is_protected))
    for name in {**settings.species, **result.species}:
        amount = data.species[name][is_protected].sum() if name in data.species else math.nan
        yield from differs(f"habitat for {name}", result.species.get(name), amount)

    cost = settings.boundary_cost * boundary
    weighted = settings.boundary_cost or any(rule.get("weight") for rule in settings.species.values())
    if result.problem == "evaluate":
        name, objective, size = "revenue", revenue, turnover
    elif result.problem == 7:
        name = "revenue"
        objective = revenue - 1e6 * cost
        size = turnover + 1e6 * cost
    elif result.problem in (5, "frontier"):
        weight = settings.revenue_weight / 1e6
        name = "weighted"
        objective = worth + weight * revenue - cost
        size = worth + weight * turnover + cost
    elif result.problem in (2, 6) and (settings.fair_leader or settings.habitat_slack):
        most = result.fmus["unprotected_revenue"].to_numpy()
        earned = cuts.by_fmu(cuts.revenue)[look_up(data.fmu_number, result.fmus["fmu"])]
        name = "smallest_kept"
        objective = (earned[most > 0] / most[most > 0]).min(initial=1.0)
        size = WHOLE
    else:
        name = "weighted" if weighted else "habitat"
        objective = worth - cost
        size = worth + cost
    if result.objective_name != name:
        yield f"The objective is called {result.objective_name}, but is {name}."
    yield from differs("objective", result.objective, objective, size)
    yield from _proof_faults(result, size)


def _ceiling(data: LandscapeData, target: float) -> float:
    """The most habitat in the largest area allowed, taking fractions of patches in order of habitat per hectare."""
    room = min(target + data.settings.tolerance, 1.0) * data.area.sum() - data.area[data.locked_in].sum()
    free = ~(data.locked_in | data.locked_out | data.road_entry)
    order = np.argsort(data.habitat[free] / data.area[free])[::-1]
    area, habitat = data.area[free][order], data.habitat[free][order]
    return float(data.habitat[data.locked_in].sum() + habitat @ ((room - area.cumsum()) / area + 1).clip(0, 1))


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


def evaluation_faults(
    data: LandscapeData, result: Result, is_protected: np.ndarray, broken: list[str]
) -> Iterator[str]:
    """A plan drawn elsewhere may have ``broken`` rules, as long as its result names them."""
    stated = result.evaluation
    is_first = data.pieces(is_protected) == np.arange(len(is_protected))
    if len(stated.get("broken_rules") or ()) < len(broken) + (result.extra_pieces > 0):
        yield " ".join(["The evaluation does not name every rule that the plan breaks.", *broken])
    yield from differs("share evaluated", result.target, result.protected_share)
    for name, side in (("protected", is_protected), ("open", ~is_protected)):
        yield from differs(f"number of {name} pieces", stated.get(f"{name}_pieces"), (is_first & side).sum())
    ids = stated.get("best_protected")
    if not data.patch_number.keys() >= set(ids or ()):
        yield "The best plan of the same area has patches that are not in the landscape."
        return
    best = data.pattern(ids or ())
    share = data.area[best].sum() / data.area.sum()
    habitat = data.habitat[best].sum()
    true = {
        "best_habitat": habitat,
        "best_protected_share": share,
        "habitat_gain": habitat - data.habitat[is_protected].sum(),
    }
    for name, value in true.items():
        size = habitat if name == "habitat_gain" else 0.0
        yield from differs(f"evaluation's {name}", stated.get(name), math.nan if ids is None else value, size)
    if ids is not None:
        faults = [*patch_faults(data, best, anchors=False), *range_faults(data, best)]
        faults += ["It protects more land than the plan."] * bool(share > result.protected_share + SHARE)
        if stated.get("best_habitat_bound") is not None and exceeds(habitat, stated["best_habitat_bound"]):
            faults.append("Its habitat is above its bound.")
        yield from (f"In the best plan of the same area: {fault}" for fault in faults)
