"""What every model starts with, the protection variables, and what it ends with, the objective."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from caribou_game.errors import Fault, InputError, suggestion
from caribou_game.landscape.landscape import Landscape
from caribou_game.model.linear import linear_terms

#: ``paper`` and ``direct`` are complete MIPs. ``decomposed`` is a Benders master problem, a relaxation that
#: only ``solve`` completes with cuts.
Formulation = Literal["paper", "direct", "decomposed"]
Model: TypeAlias = pyo.ConcreteModel


class NeedsSites(InputError):
    """A hook used harvest variables of sites or volumes, which the ``decomposed`` (Benders master) model lacks."""


def check_formulation(formulation: str) -> None:
    """Refuse an unknown formulation."""
    if formulation not in (known := get_args(Formulation)):
        raise InputError(Fault("formulation", f"'{formulation}' is unknown", suggestion(formulation, known)))


def dot(weights: Iterable[float], variables: Iterable[Any]) -> Any:
    """A weighted sum of variables. It stays an expression when it has no terms, so that it can form a row."""
    pairs = [(float(weight), variable) for weight, variable in zip(weights, variables, strict=True)]
    return LinearExpression([MonomialTermExpression(pair) for pair in [p for p in pairs if p[0]] or pairs[:1]])


def protection_model(landscape: Landscape, *, anchors: bool = False) -> Model:
    """Start a model with one binary variable for each patch. The other builders add blocks and rules to it.

    ``protected[j]``     1 when patch ``j`` is protected. Its bounds keep road entries open [12], apply the
                         locks and, with ``anchors``, protect the anchors [21].
    ``habitat``          the protected habitat, sum of B_j protected[j]
    ``worth``            the same plus other species' habitat at their weights
    ``protected_share``  the protected share of the area

    Parameters
    ----------
    landscape : Landscape
        The range, or one FMU of it from ``Landscape.part``. The model keeps it as ``model.landscape``.
    anchors : bool, default False
        Whether the anchor patches must be protected, as they must in a follower's problem.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A model with the sets ``patches`` and ``fmus`` and the components above. It has no objective yet.

    Examples
    --------
    >>> import caribou_game as cg
    >>> model = cg.model.protection_model(cg.synthetic_landscape(12, 2, sites_per_patch=1))
    >>> len(model.protected)
    12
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
    """Set the objective [2, 18, 34], replacing any earlier one.

    ``goal``       the expression given
    ``objective``  goal - f1 P1 - f2 P2, where the model has a connectivity block

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model` or :func:`leader_model`.
    goal : Pyomo expression
        What to maximise, such as ``model.habitat`` or ``model.total_revenue`` (in millions).
    piece_weights : tuple of two floats, optional
        The penalties f1 and f2 for each extra protected and open piece, in the units of ``goal``. By default both
        exceed the whole range of ``goal``, so that the fewest extra pieces come first.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The same model.

    Raises
    ------
    InputError
        If the default penalties are needed and ``goal`` is not linear in bounded variables.

    Examples
    --------
    >>> import caribou_game as cg
    >>> model = cg.model.protection_model(cg.synthetic_landscape(12, 2, sites_per_patch=1))
    >>> cg.model.maximise(model, model.habitat).objective.is_minimizing()
    False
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
    terms = linear_terms(model.goal.expr)
    if terms is None or any(None in variable.bounds for variable in terms.variables):
        raise InputError(Fault("goal", "it is not linear in bounded variables", "Bound them, or give piece_weights"))
    ends = np.array([(c * v.lb, c * v.ub) for c, v in zip(terms.coefficients, terms.variables, strict=True)])
    ends = ends.reshape(-1, 2)
    return float(terms.constant + ends.min(axis=1).sum()), float(terms.constant + ends.max(axis=1).sum())


def piece_weight(model: Model) -> float:
    """A penalty for an extra piece that no gain in the goal can outweigh."""
    low, high = goal_range(model)
    return 3 * (high - low) or 1.0
