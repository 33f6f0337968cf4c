"""The paper's seven problems (its Table 2) and the follower, each written once for every method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from caribou_game.landscape.landscape import Landscape
from caribou_game.model.base import Formulation, Model, maximise, protection_model
from caribou_game.model.connectivity import add_connectivity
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
    """The regulator picks patches for the most habitat."""
    model = _regulator_model(landscape, formulation)
    add_area_rule(model, target)
    return _regulate(model, model.worth)


def problem_2(
    landscape: Landscape, target: float, responses: Iterable[Offer], formulation: Formulation = "direct"
) -> Model:
    """The companies pick patches; the regulator assigns their levels for the most habitat."""
    model = leader_model(landscape, responses, formulation)
    add_area_rule(model, target)
    return _regulate(model, model.worth)


def problem_3(landscape: Landscape, target: float, formulation: Formulation = "direct") -> Model:
    """Problem 1 with the same share protected in every FMU."""
    model = _regulator_model(landscape, formulation)
    add_fmu_area_rule(model, target)
    return _regulate(model, model.worth)


def problem_4(
    landscape: Landscape, target: float, responses: Iterable[Offer], formulation: Formulation = "direct"
) -> Model:
    """Problem 2 with every company at the level ``target`` [33].

    Under a habitat quota the leader picks the common level, and the range's area rule holds it to ``target``.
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
    """The regulator picks patches and harvests for habitat and a little revenue, with equal losses."""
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
    """Problem 2 with equal losses."""
    model = problem_2(landscape, target, responses, formulation)
    add_equal_loss(model, unprotected_revenue)
    return model


def problem_7(landscape: Landscape, target: float, formulation: Formulation = "direct") -> Model:
    """The regulator picks patches and harvests for the most revenue."""
    model = _regulator_model(landscape, formulation, harvest=True)
    add_area_rule(model, target)
    return _regulate(model, model.total_revenue)


def frontier_model(landscape: Landscape, target: float, weight: float, formulation: Formulation = "direct") -> Model:
    """Habitat plus ``weight`` times revenue in millions [34]: a point on the trade-off frontier."""
    model = _regulator_model(landscape, formulation, harvest=True)
    add_area_rule(model, target)
    return _regulate(model, model.worth + weight * model.total_revenue)


def follower_model(landscape: Landscape, fmu: str, level: float, formulation: Formulation = "direct") -> Model:
    """One company protects the share ``level`` of its FMU, anchors included, for the most revenue [18-26].

    The setting ``quota`` says whether that is a share of its area or of its habitat.
    """
    unit = landscape.part(fmu)
    model = protection_model(unit, anchors=True)
    add_connectivity(model, formulation)
    add_harvest(model, formulation)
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
        add_harvest(model, formulation)
    return model


def _regulate(model: Model, goal: Any) -> Model:
    """Add the optional range-wide rules that the settings ask for, and the objective."""
    settings = model.landscape.settings
    if settings.road_access:
        add_road_access(model)
    add_range_rules(model)
    if settings.boundary_cost:
        goal = goal - settings.boundary_cost * boundary_length(model)
    return maximise(model, goal)
