"""The rules: small sets of rows on a model's protection and revenue."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo

from caribou_game.landscape.prescriptions import MILLION
from caribou_game.landscape.range_rules import RangeRule, range_rules_of
from caribou_game.landscape.settings import check_share
from caribou_game.model.base import Model, dot, protected_total

#: Rows on a share are in thousandths of the whole, so that a solver's tolerance is a negligible share.
_PER_MILLE = 1e3


def _share_row(model: Model, area: Any, target: float) -> Any:
    low, high = model.landscape.settings.band(check_share("target", target))
    return _PER_MILLE * low, protected_total(model, _PER_MILLE * area / area.sum()), _PER_MILLE * high


def add_area_rule(model: Model, target: float) -> None:
    """Hold the protected share of the area within the setting ``tolerance`` of a target.

    ``area_rule``  target - tolerance <= protected_share <= target + tolerance  [15, 22]

    With the setting ``at_least``, the lower limit is the target itself.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model` or :func:`leader_model`. It is changed in place.
    target : float
        The share of the model's area to protect, from 0 to 1.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1.

    Examples
    --------
    >>> import caribou_game as cg
    >>> model = cg.model.protection_model(cg.synthetic_landscape(12, 2, sites_per_patch=1))
    >>> cg.model.add_area_rule(model, 0.5)
    >>> len(model.area_rule)
    1
    """
    model.area_rule = pyo.Constraint(expr=_share_row(model, model.landscape.area, target))


def add_fmu_area_rule(model: Model, target: float) -> None:
    """Hold each FMU's protected share of its area within the setting ``tolerance`` of a target.

    ``fmu_area_rule[fmu]``  target - tolerance <= the FMU's protected share <= target + tolerance  [32]

    With the setting ``at_least``, the lower limit is the target itself.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model` or :func:`leader_model`. It is changed in place.
    target : float
        The share of every FMU's area to protect, from 0 to 1.

    Raises
    ------
    InputError
        If ``target`` is not a number from 0 to 1.
    """
    landscape = model.landscape
    model.fmu_area_rule = pyo.Constraint(
        model.fmus, rule=lambda m, fmu: _share_row(m, landscape.area * landscape.in_fmu(fmu), target)
    )


def add_habitat_quota(model: Model, level: float) -> None:
    """Protect at least a given share of the habitat. Land with no habitat meets any level.

    ``habitat_quota``  sum_j B_j protected[j] >= level sum_j B_j

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model` or :func:`leader_model`. It is changed in place.
    level : float
        The least share of the model's habitat to protect, from 0 to 1.

    Raises
    ------
    InputError
        If ``level`` is not a number from 0 to 1.
    """
    habitat, level = model.landscape.habitat, check_share("level", level)
    shares, least = (habitat / habitat.sum(), level) if habitat.any() else (habitat, 0.0)
    model.habitat_quota = pyo.Constraint(expr=protected_total(model, _PER_MILLE * shares) >= _PER_MILLE * least)


def add_same_level(model: Model) -> None:
    """Make the leader give every FMU the same level.

    ``same_level[fmu, level]``  choose[fmu, level] <= choose[next fmu, level], taking the FMUs in a circle

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`leader_model`. It is changed in place.
    """
    choose = dict(model.choose.items())

    def rule(m: Model, fmu: str, level: float) -> Any:
        return choose[fmu, level] <= choose.get((m.fmus.nextw(fmu), level), 0)

    model.same_level = pyo.Constraint(list(choose), rule=rule)


def _kept(model: Model, unprotected_revenue: Mapping[str, float]) -> dict[str, Any]:
    """By FMU with revenue to lose, the share of it that is kept: 1 - loss."""
    return {f: model.revenue[f] * (MILLION / most) for f, most in unprotected_revenue.items() if most > 0}


def add_equal_loss(model: Model, unprotected_revenue: Mapping[str, float], tolerance: Any = None) -> None:
    """Hold the companies' losses, as shares of their revenue, within a tolerance of a common loss.

    ``equal_loss[a, b]``  loss_b - loss_a <= 2 tolerance, which is [38, 39] with the common loss G eliminated

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model with ``revenue``, from :func:`leader_model` or after :func:`add_harvest`. It is changed in place.
    unprotected_revenue : mapping of str to float
        By FMU, its best revenue with nothing protected, in currency units. An FMU with none to lose is left out.
    tolerance : float or Pyomo variable, optional
        How far each loss may lie from the common loss, as a share. By default it is the setting ``loss_tolerance``.
    """
    kept = _kept(model, unprotected_revenue)
    width = 2 * (model.landscape.settings.loss_tolerance if tolerance is None else tolerance)
    pairs = list(itertools.permutations(kept, 2))
    model.equal_loss = pyo.Constraint(pairs, rule=lambda _, a, b: 100 * (kept[a] - kept[b]) <= 100 * width)


def add_smallest_kept(model: Model, unprotected_revenue: Mapping[str, float]) -> Any:
    """Add the smallest share of its revenue that a company keeps. Maximising it minimises the largest loss.

    ``keeps_at_least[fmu]``  smallest_kept <= 1 - loss_fmu

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model with ``revenue``, from :func:`leader_model` or after :func:`add_harvest`. It is changed in place.
    unprotected_revenue : mapping of str to float
        By FMU, its best revenue with nothing protected, in currency units. An FMU with none to lose is left out.

    Returns
    -------
    pyomo.environ.Var
        The variable ``smallest_kept``, a share of at most 1.
    """
    kept = _kept(model, unprotected_revenue)
    lowest = [model.revenue[fmu].lb * MILLION / unprotected_revenue[fmu] for fmu in kept]
    model.smallest_kept = pyo.Var(bounds=(min([0, *lowest]), 1))
    model.keeps_at_least = pyo.Constraint(list(kept), rule=lambda m, fmu: m.smallest_kept <= kept[fmu])
    return model.smallest_kept


def add_road_access(model: Model) -> None:
    """Require a road entry in every open piece.

    ``road_access``  no open piece is rooted anywhere but at a road entry

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`leader_model` or after :func:`add_connectivity`. It is changed in place.
    """
    block = model.connectivity
    model.road_access = pyo.Constraint(expr=block.stranded + 0 * block.extra_open <= 0)


def add_species_minimums(model: Model) -> None:
    """Protect at least the ``minimum`` of habitat that the setting ``species`` gives for each other species.

    ``species_minimum[name]``  sum_j habitat_name[j] protected[j] >= minimum

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model` or :func:`leader_model`. It is changed in place.
    """
    rules = [rule for rule in range_rules_of(model.landscape) if rule.component == "species_minimum"]
    model.species_minimum = _range_constraint(model, rules)


def add_boundary(model: Model, limit: float | None = None) -> Any:
    """Add the length of the boundary between protected and open patches, and optionally limit it.

    ``boundary.sides_differ``  cut[e] >= abs(protected[a] - protected[b]) for each edge e between patches a and b
    ``boundary.measure``       length = sum_e border_km[e] cut[e]
    ``boundary_limit``         length <= limit

    The rows bound the length from below only, so it may be limited or charged for, but not rewarded.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model` or :func:`leader_model`. It is changed in place.
    limit : float, optional
        The longest boundary allowed, in km. Where the edges have no ``border_km``, each counts as 1.

    Returns
    -------
    pyomo.environ.Var
        The variable ``boundary.length``, in the same unit.
    """
    landscape, protected = model.landscape, list(model.protected.values())
    edges = landscape.graph.edges.tolist()
    block = model.boundary = pyo.Block()
    block.cut = pyo.Var(range(len(edges)), bounds=(0, 1))
    block.sides_differ = pyo.Constraint(
        range(len(edges)),
        [0, 1],
        rule=lambda b, e, s: b.cut[e] >= protected[edges[e][s]] - protected[edges[e][1 - s]],
    )
    block.length = pyo.Var(bounds=(0, float(landscape.border.sum())))
    block.measure = pyo.Constraint(expr=block.length == dot(landscape.border, block.cut.values()))
    if limit is not None:
        model.boundary_limit = pyo.Constraint(expr=block.length <= limit)
    return block.length


def boundary_length(model: Model) -> Any:
    """The variable ``boundary.length``. Its block is added if the model has none yet."""
    return add_boundary(model) if model.component("boundary") is None else model.boundary.length


def add_range_rules(model: Model) -> None:
    """Add a row for each rule of ``landscape/range_rules.py`` that the settings switch on."""
    # A hook may count on ``species_minimum`` wherever there are other species, even if it has no rows.
    by_component: dict[str, list[RangeRule]] = {"species_minimum": []} if model.landscape.settings.species else {}
    for rule in range_rules_of(model.landscape):
        by_component.setdefault(rule.component, []).append(rule)
    for component, rules in by_component.items():
        model.add_component(component, _range_constraint(model, rules))


def range_total(model: Model, rule: RangeRule) -> Any:
    """The total that a rule limits, as an expression in the rule's own unit."""
    on_patches = protected_total(model, rule.amounts)
    if not rule.per_boundary:
        return on_patches
    on_boundary = rule.per_boundary * boundary_length(model)
    return on_patches + on_boundary if rule.amounts.any() else on_boundary


def _range_constraint(model: Model, rules: list[RangeRule]) -> pyo.Constraint:
    """One constraint with the rows of all ``rules``. It is indexed, unless it holds a single rule without an index."""
    if [rule.index for rule in rules] == [None]:
        return pyo.Constraint(expr=_range_row(model, rules[0]))
    rows = {rule.index: _range_row(model, rule) for rule in rules}
    if len(rows) < len(rules):
        raise ValueError(f"The rules that share the component {rules[0].component} need an index each.")
    return pyo.Constraint(list(rows), rule=lambda _, index: rows[index])


def _range_row(model: Model, rule: RangeRule) -> Any:
    if rule.per_boundary or not rule.limit:
        total, limit = range_total(model, rule), rule.limit
    else:  # in per cent of the limit, so that a solver's tolerance means the same whatever the amounts' unit
        total = protected_total(model, rule.amounts / abs(rule.limit) * 100)
        limit = math.copysign(100, rule.limit)
    return total >= limit if rule.sense == ">=" else total <= limit
