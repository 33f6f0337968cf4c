"""Explain why a problem is infeasible, and say what is attainable instead.

Each function takes a landscape, tests one possible cause and returns a clause for the user, which is empty if that is
not the cause. The timber rules are tested by arithmetic and by bisection on the harvest LP. The *area rule*, which
keeps the protected share within a *band* round a target or level, is tested by small MIPs. :func:`blame_rules` lifts
the optional rules one at a time and solves again. Each solve is limited by its nodes, so the sentence does not depend
on the machine's speed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.landscape.prescriptions.fmu_rules import floors_of
from caribou_game.landscape.range_rules import RangeRule, range_rules_of
from caribou_game.landscape.settings import switching_off
from caribou_game.model.base import Formulation, Model, maximise, protection_model
from caribou_game.model.rules import range_total
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome, Session
from caribou_game.solving.harvest.diagnosis import floors_that_stop
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE

#: The branch-and-bound nodes that each search for an attainable share may take.
SHARE_NODES = 20_000
#: Builds a problem on a landscape.
Rebuild = Callable[[Landscape, Formulation], Model]


def why_no_harvest(prescriptions: Prescriptions, supply: bool = False) -> str:
    """Why an FMU has no feasible harvest schedule, or an empty string if its settings show no cause.

    Pass ``supply`` only if the FMU is known to have no schedule. The remaining cause is then ``min_supply``, and
    bisection on the harvest LP finds how much supply is sustainable.
    """
    settings = prescriptions.settings
    if (spare := prescriptions.uncut_spare_age) < -1e-7:
        uncut_age = math.floor(10 * (settings.min_ending_age + spare)) / 10
        required = settings.min_ending_age
        return f"with no cut at all its mean ending age is {uncut_age:g}, so min_ending_age cannot be {required:g}"
    if settings.allowable_cut is not None and settings.allowable_cut < settings.min_supply:
        return f"its allowable_cut is below its min_supply of {settings.min_supply:,.0f}"
    if not supply:
        return ""
    from caribou_game.solving.harvest.column_generation import HarvestLp

    unit = prescriptions.unit
    low, high = 0.0, settings.min_supply
    for _ in range(14):
        middle = (low + high) / 2
        lp = HarvestLp(Prescriptions(unit.with_settings(min_supply=middle)))
        low, high = (low, middle) if lp.relax(np.zeros(len(unit.patches)), 1.0) is None else (middle, high)
    most = (
        f"at most {math.ceil(high):,} m3 a year is sustainable"
        if high < settings.min_supply
        else "whole sites do not add up to it"
    )
    floors = floors_that_stop(prescriptions, np.zeros(len(unit.patches), dtype=bool))
    within = f" within its {floors}" if floors else ""
    return f"it cannot keep up a min_supply of {settings.min_supply:,.0f} m3 a year{within}: {most}"


def optimise(model: Model, goal: Any, options: Options) -> Outcome:
    """Maximise ``goal`` on a complete model, with no penalty on the number of connected components."""
    maximise(model, goal, piece_weights=(0, 0))
    return _solve(model, options, gap=1e-6)


def _solve(model: Model, options: Options, gap: float) -> Outcome:
    # A follower's reason is stored with its response, so Ctrl-C must not cut it short.
    return Session(model, options).solve(Clock(ignores_interrupts=True), gap, nodes=SHARE_NODES)


def missed_band(model: Model, target: float, options: Options) -> str:
    """A phrase that gives the attainable shares nearest to the band. It is empty unless the band is proved infeasible.

    ``model`` must lack the area rule. The variable that is added to it holds the share in thousandths.
    """
    low, high = model.landscape.settings.band(target)
    share = model.share = pyo.Var(bounds=(1e3 * low, 1e3 * high))
    model.is_share = pyo.Constraint(expr=share == 1e3 * model.protected_share)
    maximise(model, share)
    if not _solve(model, options, gap=1.0).infeasible:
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
        protectable = unit.habitat[~unit.fixed(anchors=True)[1]].sum()
        if protectable < (level - FEASIBILITY_TOLERANCE) * unit.habitat.sum():
            share = protectable / unit.habitat.sum()
            return f"road entries and locks leave at most {share:.4f} of the habitat to protect"
    elif reason := why_no_share(unit, level, options, anchors=True):
        return reason
    rules = {
        "keeps up its min_supply": unit.settings.min_supply > 0,
        "leaves every open piece a road entry": unit.settings.road_access and unit.patches["road_entry"].any(),
        "meets the hook's rows": options.follower_hook is not None,
    }
    if broken := " and ".join(rule for rule, active in rules.items() if active):
        # A harvest of nothing keeps these limits, so only a rule that forces a harvest can conflict with them.
        limits = [floor.words for floor in floors_of(unit)]
        if least := unit.settings.min_fmu_undisturbed:
            limits.append(f"min_fmu_undisturbed of {100 * least:g}%")
        if limits and (unit.settings.min_supply or options.follower_hook):
            broken += f" within its {' and its '.join(limits)}"
        return f"no pattern of that share {broken}"
    # Without those rules every pattern may go unharvested, so the share itself is the cause, if only by a hair.
    low, high = unit.settings.band(level)
    return f"whole patches cannot make a share from {low:.12g} to {high:.12g}; widen the tolerance"


def blame_rules(
    landscape: Landscape,
    rebuild: Rebuild,
    attempt: Callable[[Callable[[Formulation], Model]], SearchResult],
    hooked: bool,
) -> str:
    """Which optional rules stand in the way, found by lifting each in turn. ``attempt`` solves a model."""
    settings = landscape.settings

    def plan_with(changes: Mapping[str, Any], favouring: RangeRule | None = None) -> Plan | None:
        """A plan under changed settings. Given the rule ``favouring``, it comes as near as it can to meeting it."""

        def build(formulation: Formulation) -> Model:
            model = rebuild(landscape.with_settings(**changes), formulation)
            return model if favouring is None else maximise(model, favouring.sign * range_total(model, favouring))

        return attempt(build).incumbent

    active, findings = [], []
    for rule in range_rules_of(landscape):
        active.append(rule.name)
        if plan := plan_with(rule.lifted_by, favouring=rule):
            findings.append(f"{rule.too_strict}; {rule.sign * plan.value + 0.0:.6g} is attainable.")
    no_supply = {
        "min_supply": 0,
        "fmu": {fmu: {**overrides, "min_supply": 0} for fmu, overrides in settings.fmu.items()},
    }
    for name, is_set, changes in (
        ("road_access", settings.road_access, {"road_access": False}),
        ("min_supply", any(settings.for_fmu(fmu).min_supply for fmu in landscape.fmus), no_supply),
    ):
        if is_set:
            active.append(name)
            if plan_with(changes):
                findings.append(f"Without {name} there is a plan.")
    floors = [floor for fmu in landscape.fmus for floor in floors_of(landscape.part(fmu))]
    for name in dict.fromkeys(filter(None, (floor.instrument for floor in floors))):
        active.append(name)
        if plan_with(switching_off(settings, [name])):
            findings.append(f"Without {name} there is a plan.")
    active += ["the age floors"] * any(floor.instrument is None for floor in floors)
    if settings.road_access and not landscape.patches["road_entry"].any():
        findings.append("The landscape has no road entry: mark some in patches.csv.")
    active += ["the hook's rows"] * hooked
    return " ".join(findings) or f"The area rule cannot be met together with {', '.join(active) or 'the other rules'}."
