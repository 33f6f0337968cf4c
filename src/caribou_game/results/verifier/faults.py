"""The independent verifier: recompute everything from the landscape and the plan, and compare."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.grid import Response
from caribou_game.results.result import GAMES, Result
from caribou_game.results.verifier.recompute import harvest_faults, patch_habitat, pieces, recompute_cuts


def verify(landscape: Landscape, result: Result) -> list[str]:
    """The faults of ``result`` on ``landscape``, under the settings stored in the result. Empty if it is sound.

    It checks that the plan keeps every rule and that every figure follows from it. It cannot check a bound,
    or ``unprotected_revenue``, beyond their being no lower than the plan's own figures.
    """
    try:
        landscape = landscape.with_settings(**result.settings.to_dict())
    except InputError as error:
        return [f"The result's settings do not fit this landscape: {fault}" for fault in error.faults]
    if faults := list(_unknown_ids(landscape, result)):
        return faults
    protected, cuts = set(result.protected), recompute_cuts(landscape, result.schedule)
    return [
        *_pattern_faults(landscape, protected, result.extra_pieces, result.problem in GAMES),
        *harvest_faults(landscape, protected, cuts),
        *_schedule_faults(result.schedule, cuts),
        *_figure_faults(landscape, result, cuts),
        *_proof_faults(result),
    ]


def verify_response(
    unit: Landscape, response: Response, schedule: pd.DataFrame, *, baseline: bool = False
) -> list[str]:
    """The faults of a follower's plan on its own FMU. A ``baseline`` protects nothing and has no level."""
    protected, cuts = set(response.protected), recompute_cuts(unit, schedule)
    faults = [
        *harvest_faults(unit, protected, cuts),
        *_differs("revenue", response.revenue, cuts["revenue"].sum()),
    ]
    if not baseline:
        inside = unit.patches["patch"].isin(protected)
        faults += _pattern_faults(unit, protected, response.extra_pieces, anchors=True, needs_entry=False)
        faults += _share_faults(unit, response.fmu, _share(unit.patches, inside), response.level)
        faults += _differs("habitat", response.habitat, patch_habitat(unit)[inside.to_numpy()].sum())
    return faults


def _differs(name: str, stated: float, true: float) -> Iterator[str]:
    if not math.isclose(stated, true, rel_tol=1e-6, abs_tol=1e-6):
        yield f"The {name} is stated as {stated:,.10g}, but is {true:,.10g}."


def _share(patches: pd.DataFrame, inside: pd.Series) -> float:
    return float(patches["area_ha"][inside].sum() / patches["area_ha"].sum())


def _share_faults(landscape: Landscape, where: str, share: float, target: float) -> Iterator[str]:
    settings = landscape.settings
    low, high = target - (0 if settings.at_least else settings.tolerance), target + settings.tolerance
    if not low - 1e-8 <= share <= high + 1e-8:
        yield f"The protected share of {where} is {share:.4f}, outside {low:.4f} to {high:.4f}."


def _unknown_ids(landscape: Landscape, result: Result) -> Iterator[str]:
    for kind, named, known in (
        ("patches", result.protected, landscape.patches["patch"]),
        ("sites", result.schedule["site"].tolist(), landscape.sites["site"]),
    ):
        if unknown := sorted(set(named) - set(known.tolist())):
            yield f"These {kind} are not in the landscape: {listing(unknown)}."
    if sorted(result.fmus["fmu"]) != sorted(landscape.fmus):
        yield f"The result's FMUs ({listing(result.fmus['fmu'])}) are not the landscape's ({listing(landscape.fmus)})."
    if set(result.patches["patch"][result.patches["protected"]]) != set(result.protected):
        yield "The table of patches and the list of protected patches disagree."


def _pattern_faults(
    landscape: Landscape,
    protected: Collection[str],
    extra_pieces: int,
    anchors: bool,
    needs_entry: bool = True,
) -> Iterator[str]:
    patches = landscape.patches
    inside = patches["patch"].isin(protected)
    for wrong, problem in (
        (inside & patches["road_entry"], "road entries are protected"),
        (inside & (patches["lock"] == "open"), "patches are locked open but protected"),
        (~inside & (patches["lock"] == "protected"), "patches are locked as protected but open"),
        (~inside & patches["anchor"] & anchors, "anchors are not protected"),
    ):
        if wrong.any():
            yield f"These {problem}: {listing(patches['patch'][wrong])}."
    opened = pieces(landscape, patches["patch"][~inside].tolist())
    free = landscape.settings.access_points or patches["fmu"].nunique()
    extra = max(len(pieces(landscape, protected)) - 1, 0) + max(len(opened) - free, 0)
    yield from _differs("number of extra pieces", extra_pieces, extra)
    entries = set(patches["patch"][patches["road_entry"]])
    if landscape.settings.road_access and (entries or needs_entry):
        for piece in opened:
            if not piece & entries:
                yield f"The open piece with {listing(sorted(piece))} has no road entry."


def _schedule_faults(schedule: pd.DataFrame, cuts: pd.DataFrame) -> Iterator[str]:
    for column in ("year", "volume", "revenue"):
        wrong = ~np.isclose(schedule[column].to_numpy(float), cuts[column].to_numpy(float), rtol=1e-6, atol=1e-3)
        if wrong.any():
            yield f"The schedule states a wrong {column} for these sites: {listing(cuts['site'][wrong].unique())}."


def _figure_faults(landscape: Landscape, result: Result, cuts: pd.DataFrame) -> Iterator[str]:
    settings, patches = landscape.settings, landscape.patches
    inside = patches["patch"].isin(result.protected)
    habitat = pd.Series(patch_habitat(landscape).to_numpy()).where(inside, 0.0)
    losses = []
    for row in result.fmus.to_dict("records"):
        fmu, most = row["fmu"], row["unprotected_revenue"]
        own = patches["fmu"] == fmu
        share, revenue = _share(patches[own], inside[own]), cuts["revenue"][cuts["fmu"] == fmu].sum()
        yield from _differs(f"protected share of {fmu}", row["protected_share"], share)
        yield from _differs(f"habitat of {fmu}", row["habitat"], habitat[own].sum())
        yield from _differs(f"revenue of {fmu}", row["revenue"], revenue)
        yield from _differs(f"loss of {fmu}", row["loss"], 1 - revenue / most if most > 0 else 0.0)
        if not revenue <= most + 1e-6 * abs(most) + 1e-6:
            yield f"{fmu} earns more than is stated for it with nothing protected."
        losses += [1 - revenue / most] if most > 0 else []
        if result.problem in (3, 4):
            yield from _share_faults(landscape, fmu, share, result.target)
        if result.problem in GAMES:
            yield from _share_faults(landscape, fmu, share, row["level"])
        if result.problem == 5 and settings.no_withholding and row.get("withheld", 0) > 0:
            yield f"{fmu} withholds revenue."
    if result.problem in (5, 6) and losses and max(losses) - min(losses) > 2 * settings.loss_tolerance + 1e-6:
        yield f"The losses run from {min(losses):.4f} to {max(losses):.4f}, more than twice the loss tolerance apart."

    revenue, share, worth = cuts["revenue"].sum(), _share(patches, inside), habitat.sum()
    yield from _share_faults(landscape, "the range", share, result.target)
    yield from _differs("protected share", result.protected_share, share)
    yield from _differs("habitat", result.habitat, habitat.sum())
    yield from _differs("revenue", result.revenue, revenue)
    for name, rule in settings.species.items():
        amount = patches[f"habitat_{name}"][inside].astype(float).sum()
        worth += rule.get("weight", 0.0) * amount
        yield from _differs(f"habitat for {name}", result.species.get(name, math.nan), amount)
        if amount < rule.get("minimum", 0.0) * (1 - 1e-7):
            yield f"The habitat for {name} is {amount:g}, below its minimum."
    edges = landscape.edges
    crossing = edges["patch_a"].isin(result.protected) != edges["patch_b"].isin(result.protected)
    boundary = edges["border_km"][crossing].sum() if "border_km" in edges else crossing.sum()
    yield from _differs("boundary", result.boundary, boundary)
    if settings.max_boundary is not None and boundary > settings.max_boundary + 1e-5:
        yield f"The boundary is {boundary:g} long, above its limit."

    cost = settings.boundary_cost * boundary
    if result.problem == 7:
        objective = revenue - 1e6 * cost
    elif result.problem in (5, "frontier"):
        objective = worth + settings.revenue_weight * revenue / 1e6 - cost
    elif result.problem in (2, 6) and settings.fair_leader:
        objective = 1 - max(losses, default=0.0)
    else:
        objective = worth - cost
    yield from _differs("objective", result.objective, objective)


def _proof_faults(result: Result) -> Iterator[str]:
    above = result.bound - result.objective
    if above < -1e-7 * max(abs(result.objective), 1):
        yield "The bound is below the plan's own objective."
    elif result.objective and math.isfinite(result.bound):
        yield from _differs("gap", result.gap, above / abs(result.objective))
    worst = max(result.gap, result.follower_gap or 0.0)
    proved = worst <= result.options.get("gap", 0.0) + 2e-6 and result.fewest_pieces >= result.extra_pieces
    if result.status not in ("optimal", "feasible") or (result.status == "optimal" and not proved):
        yield f"The status '{result.status}' does not follow from the gaps and pieces stated."
