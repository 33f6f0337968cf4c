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
    """``area_rule``: the protected share lies within the tolerance of ``target`` [15, 22]."""
    model.area_rule = pyo.Constraint(expr=_share_row(model, model.landscape.area, target))


def add_fmu_area_rule(model: Model, target: float) -> None:
    """``fmu_area_rule[fmu]``: each FMU's protected share lies within the tolerance of ``target`` [32]."""
    landscape = model.landscape
    model.fmu_area_rule = pyo.Constraint(
        model.fmus, rule=lambda m, fmu: _share_row(m, landscape.area * landscape.in_fmu(fmu), target)
    )


def add_habitat_quota(model: Model, level: float) -> None:
    """``habitat_quota``: at least the share ``level`` of the habitat is protected. Land with none meets any level."""
    habitat, level = model.landscape.habitat, check_share("level", level)
    shares, least = (habitat / habitat.sum(), level) if habitat.any() else (habitat, 0.0)
    model.habitat_quota = pyo.Constraint(expr=protected_total(model, _PER_MILLE * shares) >= _PER_MILLE * least)


def add_same_level(model: Model) -> None:
    """``same_level[fmu, level]``: the leader gives every FMU the same level. It needs a leader's model."""
    choose = dict(model.choose.items())

    def rule(m: Model, fmu: str, level: float) -> Any:
        return choose[fmu, level] <= choose.get((m.fmus.nextw(fmu), level), 0)

    model.same_level = pyo.Constraint(list(choose), rule=rule)


def _kept(model: Model, unprotected_revenue: Mapping[str, float]) -> dict[str, Any]:
    """By FMU with revenue to lose, the share of it that is kept: 1 - loss."""
    return {f: model.revenue[f] * (MILLION / most) for f, most in unprotected_revenue.items() if most > 0}


def add_equal_loss(model: Model, unprotected_revenue: Mapping[str, float], tolerance: Any = None) -> None:
    """``equal_loss[a, b]``: loss_b - loss_a <= 2 tolerance, which is [38, 39] with G eliminated.

    ``unprotected_revenue`` is by FMU, in currency units. An FMU with none to lose is left out.
    ``tolerance`` defaults to the landscape's ``loss_tolerance``, and may be a variable.
    """
    kept = _kept(model, unprotected_revenue)
    width = 2 * (model.landscape.settings.loss_tolerance if tolerance is None else tolerance)
    pairs = list(itertools.permutations(kept, 2))
    model.equal_loss = pyo.Constraint(pairs, rule=lambda _, a, b: 100 * (kept[a] - kept[b]) <= 100 * width)


def add_smallest_kept(model: Model, unprotected_revenue: Mapping[str, float]) -> Any:
    """Add and return ``smallest_kept`` <= 1 - loss_d for every FMU. Maximising it minimises the largest loss."""
    kept = _kept(model, unprotected_revenue)
    lowest = [model.revenue[fmu].lb * MILLION / unprotected_revenue[fmu] for fmu in kept]
    model.smallest_kept = pyo.Var(bounds=(min([0, *lowest]), 1))
    model.keeps_at_least = pyo.Constraint(list(kept), rule=lambda m, fmu: m.smallest_kept <= kept[fmu])
    return model.smallest_kept


def add_road_access(model: Model) -> None:
    """``road_access``: every open piece is rooted at a road entry. It needs the connectivity block."""
    block = model.connectivity
    model.road_access = pyo.Constraint(expr=block.stranded + 0 * block.extra_open <= 0)


def add_species_minimums(model: Model) -> None:
    """``species_minimum[name]``: the protected habitat of each other species reaches its ``minimum``."""
    rules = [rule for rule in range_rules_of(model.landscape) if rule.component == "species_minimum"]
    model.species_minimum = _range_constraint(model, rules)


def add_boundary(model: Model, limit: float | None = None) -> Any:
    """Add and return ``boundary.length``, the border between protected and open patches, at most ``limit``.

    ``boundary.cut[e]`` >= ``|p_a - p_b|`` for each edge, weighted by its ``border_km`` (1 where none is given).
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
