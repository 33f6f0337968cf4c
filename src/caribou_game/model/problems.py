"""The paper's seven problems (its Table 2) and the follower, each written once for every method.

Every problem of the regulator also gets the optional rules that the landscape's settings switch on, and has the
setting ``boundary_cost`` times the boundary's length taken off its goal.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from caribou_game.landscape.landscape import Landscape
from caribou_game.model.base import Formulation, Model, maximise, protection_model
from caribou_game.model.connectivity import add_connectivity
from caribou_game.model.footprint import add_fmu_footprints
from caribou_game.model.harvest import add_harvest
from caribou_game.model.leader import Offer, leader_model
from caribou_game.model.rules import (
    add_area_rule,
    add_equal_loss,
    add_fmu_area_rule,
    add_habitat_quota,
    add_range_rules,
    add_road_access,
    add_same_level,
    boundary_length,
)

#: By FMU, its best revenue with nothing protected, in currency units.
Baseline = Mapping[str, float]


def problem_1(landscape: Landscape, target: float, formulation: Formulation = "direct") -> Model:
    """Build problem 1, in which the regulator picks patches for the most habitat.

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        The share of the range's area to protect, from 0 to 1.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        How connectivity and harvest are written. ``direct`` and ``paper`` give complete MIPs for any solver.
        ``decomposed`` gives a relaxation that only the library's own methods complete.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``worth``, the habitat
        of all species at their weights.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1, or the formulation is unknown.

    Examples
    --------
    >>> import caribou_game as cg
    >>> model = cg.model.problem_1(cg.synthetic_landscape(12, 2, sites_per_patch=1), 0.5)
    >>> len(model.protected), len(model.area_rule)
    (12, 1)
    """
    model = _regulator_model(landscape, formulation)
    add_area_rule(model, target)
    return _regulate(model, model.worth)


def problem_2(
    landscape: Landscape, target: float, responses: Iterable[Offer], formulation: Formulation = "direct"
) -> Model:
    """Build problem 2, in which the companies pick patches and the regulator assigns their levels for the most habitat.

    This is the leader's problem of the Stackelberg game. The followers' problems come from :func:`follower_model`.

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        The share of the range's area to protect, from 0 to 1.
    responses : iterable of Response
        The companies' responses that have a plan, at most one for each FMU and level. Any object with ``fmu``,
        ``level``, ``protected`` (patch ids) and ``revenue`` (in currency units) will do.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        ``paper`` counts pieces on the patches. The others count them on the responses' own pieces, a far smaller
        network. All three give complete MIPs.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``worth``, the habitat
        of all species at their weights.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1, or the formulation is unknown.
    Infeasible
        If some FMU has no response.
    """
    model = leader_model(landscape, responses, formulation)
    add_area_rule(model, target)
    return _regulate(model, model.worth)


def problem_3(landscape: Landscape, target: float, formulation: Formulation = "direct") -> Model:
    """Build problem 3, which is problem 1 with the same share protected in every FMU.

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        The share of every FMU's area to protect, from 0 to 1.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        How connectivity and harvest are written. ``direct`` and ``paper`` give complete MIPs for any solver.
        ``decomposed`` gives a relaxation that only the library's own methods complete.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``worth``, the habitat
        of all species at their weights.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1, or the formulation is unknown.
    """
    model = _regulator_model(landscape, formulation)
    add_fmu_area_rule(model, target)
    return _regulate(model, model.worth)


def problem_4(
    landscape: Landscape, target: float, responses: Iterable[Offer], formulation: Formulation = "direct"
) -> Model:
    """Build problem 4, which is problem 2 with every company at the level ``target`` [33].

    Under a habitat quota the leader picks the common level, and the range's area rule holds it to ``target``.

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        Every company's level, from 0 to 1. Under a habitat quota, the share of the range's area to protect.
    responses : iterable of Response
        The companies' responses that have a plan, at most one for each FMU and level. Any object with ``fmu``,
        ``level``, ``protected`` (patch ids) and ``revenue`` (in currency units) will do.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        ``paper`` counts pieces on the patches. The others count them on the responses' own pieces, a far smaller
        network. All three give complete MIPs.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``worth``, the habitat
        of all species at their weights.

    Raises
    ------
    InputError
        If the formulation is unknown, or, under a habitat quota, ``target`` is not a number from 0 to 1.
    Infeasible
        If some FMU has no response that the leader may take.
    """
    if landscape.settings.quota == "habitat":
        model = problem_2(landscape, target, responses, formulation)
        add_same_level(model)
        return model
    model = leader_model(landscape, [r for r in responses if abs(r.level - target) < 1e-9], formulation)
    return _regulate(model, model.worth)


def problem_5(
    landscape: Landscape, target: float, unprotected_revenue: Baseline, formulation: Formulation = "direct"
) -> Model:
    """Build problem 5, in which the regulator picks patches and harvests under equal losses.

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        The share of the range's area to protect, from 0 to 1.
    unprotected_revenue : mapping of str to float
        By FMU, its best revenue with nothing protected, in currency units. An FMU with none to lose is left out.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        How connectivity and harvest are written. ``direct`` and ``paper`` give complete MIPs for any solver.
        ``decomposed`` gives a relaxation that only the library's own methods complete.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``worth`` plus the
        setting ``revenue_weight`` times revenue in millions.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1, or the formulation is unknown.
    """
    model = frontier_model(landscape, target, landscape.settings.revenue_weight, formulation)
    add_equal_loss(model, unprotected_revenue)
    return model


def problem_6(
    landscape: Landscape,
    target: float,
    responses: Iterable[Offer],
    unprotected_revenue: Baseline,
    formulation: Formulation = "direct",
) -> Model:
    """Build problem 6, which is problem 2 with equal losses.

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        The share of the range's area to protect, from 0 to 1.
    responses : iterable of Response
        The companies' responses that have a plan, at most one for each FMU and level. Any object with ``fmu``,
        ``level``, ``protected`` (patch ids) and ``revenue`` (in currency units) will do.
    unprotected_revenue : mapping of str to float
        By FMU, its best revenue with nothing protected, in currency units. An FMU with none to lose is left out.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        ``paper`` counts pieces on the patches. The others count them on the responses' own pieces, a far smaller
        network. All three give complete MIPs.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``worth``, the habitat
        of all species at their weights.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1, or the formulation is unknown.
    Infeasible
        If some FMU has no response.
    """
    model = problem_2(landscape, target, responses, formulation)
    add_equal_loss(model, unprotected_revenue)
    return model


def problem_7(landscape: Landscape, target: float, formulation: Formulation = "direct") -> Model:
    """Build problem 7, in which the regulator picks patches and harvests for the most revenue.

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        The share of the range's area to protect, from 0 to 1.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        How connectivity and harvest are written. ``direct`` and ``paper`` give complete MIPs for any solver.
        ``decomposed`` gives a relaxation that only the library's own methods complete.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``total_revenue``, in
        millions.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1, or the formulation is unknown.
    """
    model = _regulator_model(landscape, formulation, harvest=True)
    add_area_rule(model, target)
    return _regulate(model, model.total_revenue)


def frontier_model(landscape: Landscape, target: float, weight: float, formulation: Formulation = "direct") -> Model:
    """Build the model of one point on the trade-off frontier between habitat and revenue [34].

    Parameters
    ----------
    landscape : Landscape
        The range, with the settings that switch its optional rules on.
    target : float
        The share of the range's area to protect, from 0 to 1.
    weight : float
        The habitat that a million of revenue is worth.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        How connectivity and harvest are written. ``direct`` and ``paper`` give complete MIPs for any solver.
        ``decomposed`` gives a relaxation that only the library's own methods complete.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``worth + weight *
        total_revenue``.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1, or the formulation is unknown.
    """
    model = _regulator_model(landscape, formulation, harvest=True)
    add_area_rule(model, target)
    return _regulate(model, model.worth + weight * model.total_revenue)


def follower_model(landscape: Landscape, fmu: str, level: float, formulation: Formulation = "direct") -> Model:
    """Build a follower's problem: one company protects a share of its FMU for the most revenue [18-26].

    Parameters
    ----------
    landscape : Landscape
        The whole range. The model covers only the company's own part of it.
    fmu : str
        The company's forest management unit.
    level : float
        The share to protect, from 0 to 1, anchors included. The setting ``quota`` says whether that is a share of the
        FMU's area or of its habitat.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        How connectivity and harvest are written. ``direct`` and ``paper`` give complete MIPs for any solver.
        ``decomposed`` gives a relaxation that only the library's own methods complete.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model. Its objective puts the fewest extra pieces first, and then maximises ``total_revenue``, in
        millions.

    Raises
    ------
    InputError
        If the FMU or the formulation is unknown, or ``level`` is not a number from 0 to 1.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=1)
    >>> model = cg.model.follower_model(landscape, landscape.fmus[0], 0.5)
    >>> len(model.fmus)
    1
    """
    unit = landscape.part(fmu)
    model = protection_model(unit, anchors=True)
    add_connectivity(model, formulation)
    _add_ruled_harvest(model, formulation)
    if unit.settings.quota == "habitat":
        add_habitat_quota(model, level)
    else:
        add_area_rule(model, level)
    # An FMU with no entry of its own is reached through its neighbours, which only the leader can see.
    if unit.settings.road_access and unit.patches["road_entry"].any():
        add_road_access(model)
    return maximise(model, model.total_revenue)


def _regulator_model(landscape: Landscape, formulation: Formulation, harvest: bool = False) -> Model:
    model = protection_model(landscape)
    add_connectivity(model, formulation)
    # A minimum supply is the one harvest rule that can forbid a pattern.
    if harvest or any(landscape.settings.for_fmu(fmu).min_supply for fmu in landscape.fmus):
        _add_ruled_harvest(model, formulation)
    return model


def _add_ruled_harvest(model: Model, formulation: Formulation) -> None:
    """The harvest block, and ``min_fmu_undisturbed``. A Benders master problem leaves that to its subproblems."""
    add_harvest(model, formulation)
    if formulation != "decomposed":
        add_fmu_footprints(model)


def _regulate(model: Model, goal: Any) -> Model:
    """Add the optional range-wide rules that the settings ask for, and the objective."""
    settings = model.landscape.settings
    if settings.road_access:
        add_road_access(model)
    add_range_rules(model)
    if settings.boundary_cost:
        goal = goal - settings.boundary_cost * boundary_length(model)
    return maximise(model, goal)
