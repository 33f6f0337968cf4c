"""The rules on an FMU's harvest as a whole. Each adds a few rows to a block that has ``volume[t]``.

The decomposed method takes the same rules from ``landscape.prescriptions.fmu_rules``. Rules on a single site need
no row: they decide which prescriptions exist, in ``landscape.prescriptions.site_rules``.
"""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as pyo

from caribou_game.landscape.prescriptions.fmu_rules import Flow

#: The block counts volume in thousands of m3.
THOUSAND = 1e3


def add_rules(block: Any, flow: Flow, spare_age: Any) -> None:
    """Add the timber rules that an FMU's settings ask for.

    ``spare_age`` is the expression for the area-weighted ending age above its minimum, or None if there are no sites.
    """
    add_volume_limits(block, flow.least, flow.most)
    if flow.rising:
        add_non_declining(block)
    else:
        add_even_flow(block, flow.floor)
    if spare_age is not None:
        add_ending_age(block, spare_age)


def add_volume_limits(block: Any, least: float, most: float) -> None:
    """Bound ``volume[t]`` by the minimum supply and the allowable cut, given in m3 a period."""
    block.volume.setlb(least / THOUSAND)
    block.volume.setub(None if most == math.inf else most / THOUSAND)


def add_even_flow(block: Any, floor: float) -> None:
    """Keep each period's volume near the ``peak`` Q. A ``floor`` of 0 binds nothing.

    ``even_flow_top``, ``even_flow_floor``   (1 - sigma) Q <= volume_t <= Q        [25, 36]
    """
    block.peak = pyo.Var(domain=pyo.NonNegativeReals)
    block.even_flow_top = pyo.Constraint(list(block.volume), rule=lambda b, t: b.volume[t] <= b.peak)
    block.even_flow_floor = pyo.Constraint(list(block.volume), rule=lambda b, t: b.volume[t] >= floor * b.peak)


def add_non_declining(block: Any) -> None:
    """Never let the volume fall.

    ``non_declining``   volume_t <= volume_(t+1)
    """
    block.non_declining = pyo.Constraint(list(block.volume)[:-1], rule=lambda b, t: b.volume[t] <= b.volume[t + 1])


def add_ending_age(block: Any, spare_age: Any) -> None:
    """Leave a forest that is old enough on average.

    ``ending_age``   sum_n area_n (ending age_n - minimum) >= 0                    [26, 37]
    """
    block.ending_age = pyo.Constraint(expr=spare_age >= 0)
