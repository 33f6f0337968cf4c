"""Each FMU's harvest as a block of the model, linked to the protected patches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.prescriptions import Prescriptions, prescriptions_of
from caribou_game.model.base import Formulation, Model, check_formulation, dot
from caribou_game.model.harvest.schedule import add_schedule
from caribou_game.model.harvest.standing import add_standing_forest

#: As published, [23] allows a cut of no volume in a protected patch, and the solver's tolerance allows a small one.
#: Every prescription that cuts therefore counts as at least this share of the largest prescription's volume.
SMALLEST_CUT = 1e-3


def add_harvest(model: Model, formulation: Formulation = "direct") -> Any:
    """Add each company's harvest scheduling problem, and forbid cutting in protected patches.

    The formulation is Model I: every site follows one prescription, which is a sequence of cuts over the whole
    horizon. The landscape's settings give the periods and the timber rules of each forest management unit (FMU).

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model`. It is changed in place, and gains ``revenue[fmu]`` and
        ``total_revenue``, both in millions of the landscape's currency.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        ``"direct"`` links harvest to protection with one constraint for each site. ``"paper"`` uses the published
        big-M constraint for each patch. ``"decomposed"`` is the master problem of a Benders decomposition: it has no
        sites, only an empty list ``cuts`` for the optimality cuts that bound the revenue from above.

    Returns
    -------
    pyomo.environ.Block
        The indexed block ``model.harvest[fmu]``. In it, ``follow[k]`` is 1 when prescription k is followed, or with
        the setting ``split_sites`` the share of the site that follows it. ``volume[t]`` is the harvest of period
        t = 1, 2, ... in thousands of m³. The settings ``min_supply`` and ``allowable_cut`` are its bounds.
        ``site_of[k]`` is the id of prescription k's site, and ``cuts_of[k]`` the periods in which it cuts.
        ``standing_habitat[t]`` is the expression of the FMU's habitat after the cuts of period t, in hectares weighted
        as in equation [16], and ``uncut_habitat[t]`` is that number with no harvest. ``area_at_least[age, t]`` is the
        expression of its hectares of forest that are then at least ``age`` years old. All three count expected fire.

    Raises
    ------
    InputError
        If the formulation is unknown.

    Notes
    -----
    x_ni is ``follow`` for prescription i of site n. It yields the volume V_nit in period t, earns R_ni and leaves the
    site at the age E_ni. Q is the variable ``peak``, sigma is the setting ``flow_tolerance``, and E is
    ``min_ending_age``.

    ``one_prescription``  sum_i x_ni = 1                            [24, 35]
    ``harvested``         volume_t = sum_ni V_nit x_ni
    ``even_flow_top``     volume_t <= Q                             [25, 36]
    ``even_flow_floor``   volume_t >= (1 - sigma) Q                 [25, 36]
    ``ending_age``        sum_ni area_n (E_ni - E) x_ni >= 0        [26, 37]
    ``earnings``          revenue = sum_ni R_ni x_ni
    ``left_alone``        x_n,none >= protected[j], n in patch j    [23]

    The setting ``non_declining`` replaces the two even-flow constraints by the first line below. The ``"paper"``
    formulation writes the link as the second, where U is the largest volume that any patch can yield.

    ``non_declining``     volume_t <= volume_(t+1)
    ``left_alone``        (volume cut in j) / U + protected[j] <= 1 [23]

    The setting ``habitat_floor``, s, and row r of the landscape's ``age_floors`` add these.

    ``habitat_floor``     standing_habitat_t >= s uncut_habitat_t
    ``age_floor_r``       old forest_t >= min(min_share * selected forest, old forest_t with no harvest)

    Examples
    --------
    Find the most revenue that a synthetic range can earn while half of it is protected.

    >>> import pyomo.environ as pyo
    >>> import caribou_game as cg
    >>> settings = cg.Settings(periods=3, period_years=30, split_sites=True)
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=settings)
    >>> model = cg.model.protection_model(landscape)
    >>> harvest = cg.model.add_harvest(model)
    >>> cg.model.add_area_rule(model, 0.5)
    >>> model = cg.model.maximise(model, model.total_revenue)
    >>> outcome = pyo.SolverFactory("highs").solve(model)
    >>> volumes = [volume.value for volume in harvest[landscape.fmus[0]].volume.values()]
    >>> len(volumes), round(min(volumes) / max(volumes), 2) >= 1 - settings.flow_tolerance
    (3, True)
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
        add_standing_forest(block)
        protected = [model.protected[patch] for patch in prescriptions.unit.patch_ids]
        (_link_by_volume if formulation == "paper" else _link_by_site)(block, prescriptions, protected)
    return model.harvest


def _link_by_site(block: Any, prescriptions: Prescriptions, protected: Sequence[Any]) -> None:
    """Make every site of a protected patch follow its first prescription, which has no cuts."""
    start, patch = prescriptions.start.tolist(), prescriptions.patch.tolist()
    block.left_alone = pyo.Constraint(range(len(patch)), rule=lambda b, n: b.follow[start[n]] >= protected[patch[n]])


def _link_by_volume(block: Any, prescriptions: Prescriptions, protected: Sequence[Any]) -> None:
    """Allow no volume to be cut in a protected patch, by the big-M constraint [23] with the smallest valid U."""
    cutting, patch = prescriptions.sequence > 0, prescriptions.patch[prescriptions.site]
    volume = prescriptions.volume.sum(axis=1)
    volume = np.where(cutting, np.maximum(volume, SMALLEST_CUT * (volume.max(initial=0.0) or 1.0)), 0.0)
    by_site = np.maximum.reduceat(volume, prescriptions.start[:-1]) if len(patch) else volume
    largest = np.bincount(prescriptions.patch, by_site).max(initial=0.0)

    def rule(block: Any, j: int) -> Any:
        inside = np.flatnonzero((patch == j) & cutting)
        return dot(volume[inside] / largest, [block.follow[k] for k in inside]) + protected[j] <= 1

    block.left_alone = pyo.Constraint(range(len(protected)), rule=rule)
