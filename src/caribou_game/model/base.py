"""What every model starts with, the protection variables, and what it ends with, the objective."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from caribou_game.errors import Fault, InputError, suggestion
from caribou_game.landscape.landscape import Landscape

#: ``paper`` and ``direct`` are complete MIPs. ``decomposed`` is a relaxation that a search completes with cuts.
Formulation = Literal["paper", "direct", "decomposed"]
Model: TypeAlias = pyo.ConcreteModel


def check_formulation(formulation: str) -> None:
    """Refuse an unknown formulation."""
    if formulation not in (known := get_args(Formulation)):
        raise InputError(Fault("formulation", f"'{formulation}' is unknown", suggestion(formulation, known)))


def dot(weights: Iterable[float], variables: Iterable[Any]) -> Any:
    """A weighted sum of variables. It stays an expression when it has no terms, so that it can form a row."""
    pairs = [(float(weight), variable) for weight, variable in zip(weights, variables, strict=True)]
    return LinearExpression([MonomialTermExpression(pair) for pair in [p for p in pairs if p[0]] or pairs[:1]])


def protection_model(landscape: Landscape, *, anchors: bool = False) -> Model:
    """A model with one binary for each patch, to which blocks and rules are added.

    ``protected[j]``     1 when patch ``j`` is protected. Its bounds keep road entries open [12], apply the
                         locks and, with ``anchors``, protect the anchors [21].
    ``habitat``          the protected habitat, sum of B_j protected[j]
    ``worth``            the same plus other species' habitat at their weights
    ``protected_share``  the protected share of the area
    """
    model = pyo.ConcreteModel(name="caribou_game")
    model.landscape = landscape
    model.patches = pyo.Set(initialize=landscape.patch_ids)
    model.fmus = pyo.Set(initialize=landscape.fmus)
    model.protected = pyo.Var(model.patches, domain=pyo.Binary)
    for variable, protect, keep_open in zip(model.protected.values(), *landscape.fixed(anchors=anchors), strict=True):
        variable.bounds = (int(protect), int(not keep_open))
    model.habitat = pyo.Expression(expr=protected_total(model, landscape.habitat))
    model.worth = pyo.Expression(expr=protected_total(model, landscape.worth))
    model.protected_share = pyo.Expression(expr=protected_total(model, landscape.area / landscape.area.sum()))
    return model


def protected_total(model: Model, amounts: np.ndarray) -> Any:
    """The sum of ``amounts``, given by patch, over the protected patches."""
    return dot(amounts, model.protected.values())


def maximise(model: Model, goal: Any, piece_weights: tuple[float, float] | None = None) -> Model:
    """Set the objective [2, 18, 34], replacing any earlier one, and return the model.

    ``goal``       the expression given
    ``objective``  goal - f1 P1 - f2 P2, where the model has a connectivity block

    ``piece_weights`` are f1 and f2. By default both exceed the whole range of ``goal``, so that the
    fewest extra pieces come first.
    """
    for name in ("goal", "objective"):
        model.del_component(name)
    model.goal = pyo.Expression(expr=goal)
    penalty = 0
    if (block := model.component("connectivity")) is not None:
        f1, f2 = piece_weights or (piece_weight(model),) * 2
        penalty = f1 * block.extra_protected + f2 * block.extra_open
    model.objective = pyo.Objective(expr=model.goal - penalty, sense=pyo.maximize)
    return model


def goal_range(model: Model) -> tuple[float, float]:
    """The lowest and highest value that the variables' bounds allow the goal."""
    terms = generate_standard_repn(model.goal.expr, quadratic=False)
    if not terms.is_linear() and not terms.is_constant() or any(None in v.bounds for v in terms.linear_vars):
        raise InputError(Fault("goal", "it is not linear in bounded variables", "Bound them, or give piece_weights"))
    ends = np.array([(c * v.lb, c * v.ub) for c, v in zip(terms.linear_coefs, terms.linear_vars, strict=True)])
    ends = ends.reshape(-1, 2)
    return float(terms.constant + ends.min(axis=1).sum()), float(terms.constant + ends.max(axis=1).sum())


def piece_weight(model: Model) -> float:
    """A penalty for an extra piece that no gain in the goal can outweigh."""
    low, high = goal_range(model)
    return 3 * (high - low) or 1.0
