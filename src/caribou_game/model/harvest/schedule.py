"""The sites' choice among their prescriptions, and the volume, age and revenue that it adds up to."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.prescriptions import Choice, Prescriptions, parts_of
from caribou_game.landscape.prescriptions.fmu_rules import AGE, REVENUE
from caribou_game.model.base import dot
from caribou_game.model.harvest.rules import THOUSAND, add_rules

#: A share this near to 0 or 1 is a solver's rounding.
DUST = 1e-10


def add_schedule(block: Any, prescriptions: Prescriptions, offered: np.ndarray, revenue: Any, held: Any = ()) -> None:
    """Choose among the prescriptions numbered in ``offered``. Those in ``held`` are settled already.

    ``follow[k]``         x: 1 when prescription k is followed; with ``split_sites``, the share that follows it
    ``one_prescription``  sum_i x_ni = 1                                           [24, 35]
    ``volume[t]``         thousands of m3, which ``harvested[t]`` adds up
    ``earnings``          revenue = sum R_ni x_ni

    The rules of :func:`~caribou_game.model.harvest.rules.add_rules` bind them.
    """
    settled, yields = prescriptions.totals(np.asarray(held, dtype=np.int64)), prescriptions.yields(offered)
    block.prescriptions = prescriptions
    block.follow = pyo.Var(
        offered.tolist(), domain=pyo.UnitInterval if prescriptions.settings.split_sites else pyo.Binary
    )
    follow = list(block.follow.values())
    sites = np.split(np.arange(len(offered)), np.flatnonzero(np.diff(prescriptions.site[offered])) + 1)
    block.one_prescription = pyo.Constraint(
        range(len(sites) if follow else 0), rule=lambda _, n: pyo.quicksum(follow[k] for k in sites[n]) == 1
    )

    def total(column: int, unit: float = 1.0) -> Any:
        terms = np.flatnonzero(yields[:, column]) if yields[:, column].any() else np.arange(len(follow))[:1]
        return dot(yields[terms, column] / unit, [follow[k] for k in terms]) + float(settled[column] / unit)

    block.volume = pyo.Var(range(1, prescriptions.settings.periods + 1))
    block.harvested = pyo.Constraint(list(block.volume), rule=lambda b, t: b.volume[t] == total(t - 1, THOUSAND))
    add_rules(block, prescriptions.flow, total(AGE) if follow else None)
    block.earnings = pyo.Constraint(expr=revenue == total(REVENUE))


def offer_choice(block: Any, choice: Choice) -> None:
    """Give the variables of an FMU's block the values of a choice."""
    shares = dict(zip(*(column.tolist() for column in parts_of(choice)), strict=True))
    for k, variable in block.follow.items():
        variable.set_value(shares.get(k, 0), skip_validation=True)


def read_choice(block: Any, held: Any = ()) -> Choice:
    """The choice in the variables of an FMU's solved block, with the prescriptions that were ``held``."""
    followed = np.array([*block.follow, *held], dtype=np.int64)
    shares = np.array([v.lb if v.value is None else v.value for v in block.follow.values()] + [1.0] * len(held))
    blur = DUST if block.prescriptions.settings.split_sites else 0.5
    return block.prescriptions.combine(followed, np.where(abs(shares - shares.round()) <= blur, shares.round(), shares))
