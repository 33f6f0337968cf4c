"""The Model I harvest schedule of one forest management unit (FMU), as Pyomo variables and constraints.

Each site chooses among its prescriptions. The choices add up to the FMU's volume in each period, ending age and
revenue.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.prescriptions import Choice, Prescriptions, parts_of
from caribou_game.landscape.prescriptions.outputs import REVENUE, spare_age_by_site
from caribou_game.model.base import dot
from caribou_game.model.harvest.rules import THOUSAND, add_rules

#: A share this near to 0 or 1 is a solver's rounding.
ROUNDING_TOLERANCE = 1e-10


def add_schedule(block: Any, prescriptions: Prescriptions, offered: np.ndarray, revenue: Any, held: Any = ()) -> None:
    """Add the sites' choice of prescriptions to ``block``, with the FMU's timber rules.

    ``offered`` numbers the prescriptions that get a variable, in order of site. ``held`` numbers those of the other
    sites, which are fixed and enter as constants. ``revenue`` is the variable that takes the revenue, in millions.

    ``follow[k]``         x: 1 when prescription k is followed; with ``split_sites``, the share that follows it
    ``one_prescription``  sum_i x_ni = 1                                           [24, 35]
    ``harvested[t]``      volume[t] = sum_ni V_nit x_ni, in thousands of m3
    ``earnings``          revenue = sum_ni R_ni x_ni
    """
    fixed_totals = prescriptions.totals(np.asarray(held, dtype=np.int64))
    yields = prescriptions.yields(offered)
    # As in [26], each prescription carries its site's whole ending age, and not only the change that its cuts make.
    # The two forms are equivalent, but HiGHS has proved tighter bounds on this one.
    ending_age, site = prescriptions.outputs.place["spare_age"].start, prescriptions.site[offered]
    uncut = spare_age_by_site(prescriptions.unit)
    yields[:, ending_age] += uncut[site]
    fixed_totals[ending_age] -= uncut[np.unique(site)].sum()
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
        return dot(yields[terms, column] / unit, [follow[k] for k in terms]) + float(fixed_totals[column] / unit)

    block.volume = pyo.Var(range(1, prescriptions.settings.periods + 1))
    block.harvested = pyo.Constraint(list(block.volume), rule=lambda b, t: b.volume[t] == total(t - 1, THOUSAND))
    add_rules(block, prescriptions, total)
    block.earnings = pyo.Constraint(expr=revenue == total(REVENUE))


def offer_choice(block: Any, choice: Choice) -> None:
    """Set the ``follow`` variables of an FMU's block to a known schedule, as a warm start."""
    shares = dict(zip(*(column.tolist() for column in parts_of(choice)), strict=True))
    for k, variable in block.follow.items():
        variable.set_value(shares.get(k, 0), skip_validation=True)


def read_choice(block: Any, held: Any = ()) -> Choice:
    """Read the schedule from an FMU's solved block, and add the fixed prescriptions that are in ``held``."""
    followed = np.array([*block.follow, *held], dtype=np.int64)
    shares = np.array([v.lb if v.value is None else v.value for v in block.follow.values()] + [1.0] * len(held))
    tolerance = ROUNDING_TOLERANCE if block.prescriptions.settings.split_sites else 0.5
    shares = np.where(abs(shares - shares.round()) <= tolerance, shares.round(), shares)
    return block.prescriptions.combine(followed, shares)
