"""The Model I harvest block [23-26, 35-37]."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from caribou_game.landscape.prescriptions import Choice, Prescriptions, prescriptions_of
from caribou_game.model.base import Formulation, Model, check_formulation, dot

#: The block counts volume in thousands of m3.
THOUSAND = 1e3


def add_harvest(model: Model, formulation: Formulation = "direct") -> Any:
    """Add the blocks ``model.harvest[fmu]``, with ``model.revenue[fmu]`` and ``model.total_revenue`` in millions.

    Each block has the rows of :func:`add_schedule` and a link to the protected patches:

    ``left_alone``  x_n,none >= protected[j] for each site n in patch j, or for ``paper``
                    (the volume cut in j) / U + protected[j] <= 1                          [23]

    ``decomposed`` has no sites. Its ``cuts`` are to bound the revenue of each pattern from above.
    """
    check_formulation(formulation)
    model.revenue = pyo.Var(model.fmus)
    model.total_revenue = pyo.Expression(expr=pyo.quicksum(model.revenue.values()))
    model.harvest = pyo.Block(model.fmus)
    for fmu, block in model.harvest.items():
        options = block.prescriptions = prescriptions_of(model.landscape, fmu)
        model.revenue[fmu].bounds = options.revenue_range()
        if formulation == "decomposed":
            block.cuts = pyo.ConstraintList()
            continue
        add_schedule(block, options, np.arange(len(options)), model.revenue[fmu])
        protected = [model.protected[patch] for patch in options.unit.patch_ids]
        (_link_by_volume if formulation == "paper" else _link_by_site)(block, options, protected)
    return model.harvest


def add_schedule(block: Any, options: Prescriptions, offered: np.ndarray, revenue: Any, held: Any = ()) -> None:
    """Choose among the prescriptions numbered in ``offered``. Those in ``held`` are settled already.

    ``follow[k]``         x: 1 when prescription k is followed
    ``one_prescription``  sum_i x_ni = 1                                           [24, 35]
    ``volume[t]``         thousands of m3, between the minimum supply and the allowable cut
    ``even_flow_top``, ``even_flow_floor``   (1 - sigma) Q <= volume_t <= Q        [25, 36]
    ``ending_age``        sum_n area_n (ending age_n - minimum) >= 0               [26, 37]
    ``earnings``          revenue = sum R_ni x_ni
    """
    held = np.asarray(held, dtype=np.int64)
    block.follow = pyo.Var(offered.tolist(), domain=pyo.Binary)
    follow = list(block.follow.values())
    sites = np.split(np.arange(len(offered)), np.flatnonzero(np.diff(options.site[offered])) + 1)
    block.one_prescription = pyo.Constraint(
        range(len(sites) if follow else 0), rule=lambda _, n: pyo.quicksum(follow[k] for k in sites[n]) == 1
    )

    periods = range(1, options.settings.periods + 1)
    least, most = options.volume_limits
    block.volume = pyo.Var(periods, bounds=(least / THOUSAND, None if most == math.inf else most / THOUSAND))
    block.peak = pyo.Var(domain=pyo.NonNegativeReals)
    cuts, settled = options.volume[offered].tocsc(), options.volume[held].sum(axis=0) / THOUSAND

    def harvested(block: Any, t: int) -> Any:
        span = slice(cuts.indptr[t - 1], cuts.indptr[t])
        chosen = dot(cuts.data[span] / THOUSAND, [follow[k] for k in cuts.indices[span]])
        return block.volume[t] == chosen + float(settled[t - 1])

    block.harvested = pyo.Constraint(periods, rule=harvested)
    floor = 1 - options.settings.flow_tolerance
    block.even_flow_top = pyo.Constraint(periods, rule=lambda b, t: b.volume[t] <= b.peak)
    block.even_flow_floor = pyo.Constraint(periods, rule=lambda b, t: b.volume[t] >= floor * b.peak)
    if follow:
        spare = dot(options.spare_age[offered], follow) + float(options.spare_age[held].sum())
        block.ending_age = pyo.Constraint(expr=spare >= 0)
    earned = dot(options.revenue[offered], follow) + float(options.revenue[held].sum())
    block.earnings = pyo.Constraint(expr=revenue == earned)


def offer_choice(block: Any, choice: Choice) -> None:
    """Give the variables of an FMU's block the values of a choice."""
    chosen = set(choice.tolist())
    for k, variable in block.follow.items():
        variable.set_value(int(k in chosen))


def read_choice(block: Any) -> Choice:
    """The choice in the variables of an FMU's solved block."""
    return np.flatnonzero([round(v.lb if v.value is None else v.value) == 1 for v in block.follow.values()])


def _link_by_site(block: Any, options: Prescriptions, protected: Sequence[Any]) -> None:
    block.left_alone = pyo.Constraint(
        range(len(options.patch)), rule=lambda b, n: b.follow[options.start[n]] >= protected[int(options.patch[n])]
    )


def _link_by_volume(block: Any, options: Prescriptions, protected: Sequence[Any]) -> None:
    # As printed, the row would let a cut that yields nothing into a protected patch, and with a large U a
    # small one too. So every cut counts as a thousandth of the largest at least.
    volume = options.volume.sum(axis=1)
    volume = np.where(options.sequence > 0, np.maximum(volume, 1e-3 * volume.max(initial=1.0)), 0.0)
    patch = options.patch[options.site]
    largest = np.bincount(options.patch, np.maximum.reduceat(volume, options.start[:-1])).max() if len(patch) else 1

    def rule(block: Any, j: int) -> Any:
        inside = np.flatnonzero((patch == j) & (options.sequence > 0))
        return dot(volume[inside] / largest, [block.follow[k] for k in inside]) + protected[j] <= 1

    block.left_alone = pyo.Constraint(range(len(protected)), rule=rule)
