"""Find out whether a rule on the undisturbed share is why the regulator has no plan, by lifting it and solving again.

A plan that harvests nothing keeps any share that is within reach. So these rules can leave no plan only together with
one that forces a harvest: ``min_supply``, equal losses of revenue, or a row of the user's hook.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection

from caribou_game.landscape.settings import switching_off
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.regulator import DIAGNOSIS_EFFORT, Regulator
from caribou_game.solving.undisturbed.portfolio import LimitedPortfolio
from caribou_game.solving.undisturbed.reachability import limits_of, setting_of


def blame_undisturbed_rules(regulator: Regulator, clock: Clock) -> str:
    """Sentences that name the rules without which there is a plan, and the remedies. Empty if none is found."""
    landscape = regulator.landscape
    limits = [limit for limit in limits_of(landscape) if limit.footprint.fmu or regulator.plans_harvests]
    rules = list(dict.fromkeys(map(setting_of, limits)))
    subsets = [subset for size in (1, 2) for subset in itertools.combinations(rules, size)]
    at_fault = next((subset for subset in subsets if _has_plan_without(regulator, subset, clock)), None)
    if at_fault is None:
        return ""
    names = " and ".join(at_fault)
    remedies = [f"Lower {names}", "set a later undisturbed_from"]
    if any(landscape.settings.for_fmu(fmu).min_supply for fmu in landscape.fmus):
        remedies.append("lower min_supply")
    if regulator.problem == 5:
        remedies.append("widen the loss_tolerance")
    return f"Without {names} there is a plan. {', or '.join(remedies)}."


def _has_plan_without(regulator: Regulator, names: Collection[str], clock: Clock) -> bool:
    options = regulator.options.replace(method="auto", gap=max(regulator.options.gap, 0.01))
    landscape = regulator.landscape.with_settings(**switching_off(regulator.landscape.settings, names))
    problem = regulator.problem
    portfolio = LimitedPortfolio(options).for_problem(landscape, problem)
    relaxed = Regulator(landscape, problem, regulator.target, regulator.unprotected, portfolio, regulator.weight)
    relaxed.hooks = regulator.hooks
    return relaxed.search(clock, DIAGNOSIS_EFFORT).incumbent is not None
