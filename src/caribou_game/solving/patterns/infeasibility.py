"""Why there is no plan, and what is attainable instead."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.landscape.prescriptions.fmu_rules import AGE
from caribou_game.model.base import Formulation, Model, maximise, protected_total, protection_model
from caribou_game.model.rules import add_boundary
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome, Session
from caribou_game.solving.patterns.plan import SearchResult

#: Seconds that an explanation may take for each of its solves.
SECONDS = 10.0
#: Builds a problem on a landscape.
Rebuild = Callable[[Landscape, Formulation], Model]


def why_no_harvest(prescriptions: Prescriptions, supply: bool = False) -> str:
    """Why an FMU has no schedule at all, if that is plain; with ``supply``, given that it has none."""
    settings = prescriptions.settings
    if (spare := prescriptions.totals(prescriptions.untouched)[AGE]) < -1e-7:
        reached = math.floor(10 * (settings.min_ending_age + spare)) / 10
        wanted = settings.min_ending_age
        return f"with no cut at all its mean ending age is {reached:g}, so min_ending_age cannot be {wanted:g}"
    if settings.allowable_cut is not None and settings.allowable_cut < settings.min_supply:
        return f"its allowable_cut is below its min_supply of {settings.min_supply:,.0f}"
    if not supply:
        return ""
    from caribou_game.solving.harvest.column_generation import HarvestLp

    low, high, unit = 0.0, settings.min_supply, prescriptions.unit
    for _ in range(14):
        middle = (low + high) / 2
        lp = HarvestLp(Prescriptions(unit.with_settings(min_supply=middle)))
        low, high = (low, middle) if lp.relax(np.zeros(len(unit.patches)), 1.0) is None else (middle, high)
    most = (
        f"at most {math.ceil(high):,} m3 a year is sustainable"
        if high < settings.min_supply
        else "whole sites do not add up to it"
    )
    return f"it cannot keep up a min_supply of {settings.min_supply:,.0f} m3 a year: {most}"


def optimise(model: Model, goal: Any, options: Options) -> Outcome:
    """Maximise ``goal`` on a complete model, whatever its pieces."""
    maximise(model, goal, piece_weights=(0, 0))
    return Session(model, options).solve(Clock(SECONDS, ignores_interrupts=True), 1e-6, nodes=20_000)


def missed_band(model: Model, target: float, options: Options) -> str:
    """The shares nearest to the area rule's band, on a model without that rule. Empty if it can be met."""
    low, high = model.landscape.settings.band(target)
    share = model.share = pyo.Var(bounds=(1e3 * low, 1e3 * high))
    model.is_share = pyo.Constraint(expr=share == 1e3 * model.protected_share)
    maximise(model, share)
    if not Session(model, options).solve(Clock(SECONDS, ignores_interrupts=True), 1.0).infeasible:
        return ""
    nearest = []
    for sign, bounds in ((1, (0, 1e3 * low)), (-1, (1e3 * high, 1e3))):
        share.bounds = bounds
        if (value := optimise(model, sign * share, options).value) is not None:
            nearest.append(f"{abs(value) / 1e3:.4f}")
    attainable = f"the nearest attainable {'shares are' if len(nearest) > 1 else 'share is'} {' and '.join(nearest)}"
    return f"a share from {low:.4g} to {high:.4g}: {attainable}"


def why_no_share(landscape: Landscape, target: float, options: Options, anchors: bool = False) -> str:
    """Why no set of whole patches meets the area rule. Empty if some does."""
    must_protect, must_open = landscape.fixed(anchors=anchors)
    least, most = (landscape.area[patches].sum() / landscape.area.sum() for patches in (must_protect, ~must_open))
    low, high = landscape.settings.band(target)
    if least > high + 1e-9:
        held = "anchors and locks" if anchors else "locks"
        return f"{held} protect {least:.4f} of the area already, and the share may be {high:.4g} at most"
    if most < low - 1e-9:
        return f"road entries and locks leave at most {most:.4f} of the area to protect, less than the {low:.4g} needed"
    missed = missed_band(protection_model(landscape, anchors=anchors), target, options)
    return f"whole patches cannot make {missed}; widen the tolerance" if missed else ""


def why_no_response(unit: Landscape, level: float, options: Options) -> str:
    """Why a company has no response to a level."""
    if unit.settings.quota == "habitat":
        within_reach = unit.habitat[~unit.fixed(anchors=True)[1]].sum()
        if within_reach < level * unit.habitat.sum():
            share = within_reach / unit.habitat.sum()
            return f"road entries and locks leave at most {share:.4f} of the habitat to protect"
    elif reason := why_no_share(unit, level, options, anchors=True):
        return reason
    rules = {
        "keeps up its min_supply": unit.settings.min_supply > 0,
        "leaves every open piece a road entry": unit.settings.road_access,
        "meets the hook's rows": options.follower_hook is not None,
    }
    broken = " and ".join(rule for rule, active in rules.items() if active)
    return f"no pattern of that share {broken or 'has a harvest that keeps the rules'}"


def blame_rules(
    landscape: Landscape,
    rebuild: Rebuild,
    attempt: Callable[[Callable[[Formulation], Model]], SearchResult],
    hooked: bool,
) -> str:
    """Which optional rules stand in the way, found by lifting each in turn. ``attempt`` solves a model."""
    settings = landscape.settings

    def lifted(changes: dict[str, Any], goal: Callable[[Model], Any] | None = None) -> Any:
        def build(formulation: Formulation) -> Model:
            model = rebuild(landscape.with_settings(**changes), formulation)
            return model if goal is None else maximise(model, goal(model))

        return attempt(build).incumbent

    active, findings = [], []
    for name, rule in settings.species.items():
        if rule.get("minimum"):
            active.append(f"the minimum for {name}")
            amounts, others = (
                landscape.species_habitat(name),
                {**settings.species, name: {**rule, "minimum": 0}},
            )
            if plan := lifted({"species": others}, functools.partial(protected_total, amounts=amounts)):
                findings.append(
                    f"The minimum of {rule['minimum']:g} for {name} is too high; {plan.value:.6g} is attainable."
                )
    if settings.max_boundary is not None:
        active.append("max_boundary")
        if plan := lifted({"max_boundary": None, "boundary_cost": 0}, lambda model: -add_boundary(model)):
            findings.append(
                f"A max_boundary of {settings.max_boundary:g} is too short; {-plan.value:.6g} is attainable."
            )
    no_supply = {"min_supply": 0, "fmu": {fmu: {**own, "min_supply": 0} for fmu, own in settings.fmu.items()}}
    for name, is_set, changes in (
        ("road_access", settings.road_access, {"road_access": False}),
        ("min_supply", any(settings.for_fmu(fmu).min_supply for fmu in landscape.fmus), no_supply),
    ):
        if is_set:
            active.append(name)
            if lifted(changes):
                findings.append(f"Without {name} there is a plan.")
    if settings.road_access and not landscape.patches["road_entry"].any():
        findings.append("The landscape has no road entry: mark some in patches.csv.")
    active += ["the hook's rows"] * hooked
    return " ".join(findings) or f"The area rule cannot be met together with {', '.join(active) or 'the other rules'}."
