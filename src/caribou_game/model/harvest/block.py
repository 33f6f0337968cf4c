"""Each FMU's harvest as a block of the model, linked to the protected patches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.prescriptions import Prescriptions, prescriptions_of
from caribou_game.model.base import Formulation, Model, check_formulation, dot
from caribou_game.model.harvest.schedule import add_schedule

#: As printed, [23] would let a cut that yields nothing into a protected patch, and with a large U a small one too.
#: So every cut counts as this share of the largest at least.
SMALLEST_CUT = 1e-3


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
        prescriptions = block.prescriptions = prescriptions_of(model.landscape, fmu)
        model.revenue[fmu].bounds = prescriptions.revenue_range()
        if formulation == "decomposed":
            block.cuts = pyo.ConstraintList()
            continue
        add_schedule(block, prescriptions, np.arange(len(prescriptions)), model.revenue[fmu])
        protected = [model.protected[patch] for patch in prescriptions.unit.patch_ids]
        (_link_by_volume if formulation == "paper" else _link_by_site)(block, prescriptions, protected)
    return model.harvest


def _link_by_site(block: Any, prescriptions: Prescriptions, protected: Sequence[Any]) -> None:
    start, patch = prescriptions.start.tolist(), prescriptions.patch.tolist()
    block.left_alone = pyo.Constraint(range(len(patch)), rule=lambda b, n: b.follow[start[n]] >= protected[patch[n]])


def _link_by_volume(block: Any, prescriptions: Prescriptions, protected: Sequence[Any]) -> None:
    cutting, patch = prescriptions.sequence > 0, prescriptions.patch[prescriptions.site]
    volume = prescriptions.volume.sum(axis=1)
    volume = np.where(cutting, np.maximum(volume, SMALLEST_CUT * (volume.max(initial=0.0) or 1.0)), 0.0)
    by_site = np.maximum.reduceat(volume, prescriptions.start[:-1]) if len(patch) else volume
    largest = np.bincount(prescriptions.patch, by_site).max(initial=0.0)

    def rule(block: Any, j: int) -> Any:
        inside = np.flatnonzero((patch == j) & cutting)
        return dot(volume[inside] / largest, [block.follow[k] for k in inside]) + protected[j] <= 1

    block.left_alone = pyo.Constraint(range(len(protected)), rule=rule)
