"""The rules on an FMU's harvest as a whole, as rows of its block.

They are declared in ``landscape.prescriptions.fmu_rules``. Rules on a single site need no row: they decide which
prescriptions exist, in ``landscape.prescriptions.site_rules``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.landscape.prescriptions.fmu_rules import HarvestRule, even_flow

#: The block counts volume in thousands of m3.
THOUSAND = 1e3
#: The rules that the block states as the bounds of ``volume``.
_AS_BOUNDS = ("min_supply", "allowable_cut")


def add_rules(block: Any, prescriptions: Prescriptions, total: Callable[[int, float], Any]) -> None:
    """Add a constraint for each of an FMU's rules, under the rule's name and indexed by period.

    The block must have ``volume[t]``. ``total`` gives the expression of one of the totals, in a given unit.
    """
    flow, rules = prescriptions.flow, prescriptions.declared_rules
    block.volume.setlb(flow.least / THOUSAND)
    block.volume.setub(None if flow.most == math.inf else flow.most / THOUSAND)
    if not flow.rising:
        block.peak = pyo.Var(domain=pyo.NonNegativeReals)
        if not flow.floor:  # these rows then bind nothing, but a hook may use them and the peak
            rules = [*rules, *even_flow(len(block.volume), 0.0)]
    # The order and sense of the rows steer a solver's search, and so decide which near-best plan it finds.
    for rule in sorted(rules, key=lambda rule: rule.output != "volume"):
        if rule.name not in _AS_BOUNDS and (rule.output == "volume" or len(block.follow)):
            block.add_component(rule.name, _constraint(block, rule, prescriptions.outputs.place[rule.output], total))


def _constraint(block: Any, rule: HarvestRule, place: slice, total: Callable[[int, float], Any]) -> Any:
    # A floor's rows are in thousandths of its scale, so that a solver's tolerance means the same in any units.
    unit = THOUSAND if rule.output == "volume" else (rule.scale / THOUSAND if rule.measure else 0.0) or 1.0

    def row(k: int) -> Any:
        terms = [
            float(rule.weights[k, t])
            * (block.volume[t + 1] if rule.output == "volume" else total(place.start + t, unit))
            for t in np.flatnonzero(rule.weights[k]).tolist()
        ]
        terms += [rule.on_peak * block.peak] if rule.on_peak else []
        body, limit = sum(terms), float(rule.limits[k] / unit)
        return -body <= -limit if rule.output == "volume" else body >= limit

    periods = rule.periods.tolist()
    if periods == [0]:
        return pyo.Constraint(expr=row(0))
    # A row that compares two periods is named after the first of them.
    index = [t - (np.count_nonzero(weights) > 1) for t, weights in zip(periods, rule.weights, strict=True)]
    return pyo.Constraint(list(map(int, index)), rule=lambda _, t: row(index.index(t)))
