"""The restoration model: which units of mapped disturbance to treat, and when."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from caribou_game.footprint.restoration import Question, question_of
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION
from caribou_game.model.base import Model, dot


def restoration_model(
    landscape: Landscape,
    budget: float | None = None,
    *,
    over: float | None = None,
    min_undisturbed: float | None = None,
    undisturbed_from: float | None = None,
    delay: float | None = None,
) -> Model:
    """Build the model that picks the roads and lines to restore, for a budget or for an undisturbed share.

    The units' buffers divide the range into fragments a. Fragment a adds the share w_at in period t once every unit u
    that covers it has stopped counting. That is ``delay`` years after the start of the period k of its treatment. Let
    k(t) be the last period whose treatments have taken effect by period t. Periods count from 1, and there is no
    harvest.

    ``treated[unit, k]``    x_uk: 1 when the unit has been treated in period k or before
    ``stays_treated``       x_uk <= x_u,k+1
    ``gained[a, k]``        z_ak: 1 when all the units that cover fragment a have. For one unit, x_uk stands in for it
    ``needs_each``          z_ak <= x_uk for each unit u that covers a
    ``follows_all``         z_ak >= 1 - sum of (1 - x_uk) over those units, where w_at is negative
    ``undisturbed[t]``      the share with no restoration + sum_a w_at z_a,k(t)
    ``spent[k]``            sum_u cost_u x_uk, in millions
    ``within_budget[k]``    spent_k <= the parts of the ``budget`` that have come in by period k
    ``least_share[t]``      undisturbed_t >= ``min_undisturbed``, from the year ``undisturbed_from``
    ``objective``           with a budget, maximise the mean of undisturbed_t; otherwise minimise spent_1

    Parameters
    ----------
    landscape : Landscape
        A range that was imported with a ``restore_cost``.
    budget : float, optional
        The money to spend, in currency units.
    over : float, optional
        The budget comes in equal parts in the periods that start within so many years, and what is unspent carries
        forward. The default is one period.
    min_undisturbed : float, optional
        Without a budget, the share of the range to reach. The default is the landscape's setting.
    undisturbed_from : float, optional
        The year of the plan from which that share must hold. The default is the landscape's setting.
    delay : float, optional
        The years from treatment until a unit stops counting. The default is the setting ``recovery_years``.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The unsolved model, a complete MIP for any solver.

    Raises
    ------
    InputError
        If the arguments ask no question or both, or the landscape has nothing to restore.
    """
    return model_of(question_of(landscape, budget, over, min_undisturbed, undisturbed_from, delay))


def model_of(question: Question) -> Model:
    """The model of :func:`restoration_model` for a checked question."""
    units, periods = question.units, range(1, len(question.available) + 1)
    model = pyo.ConcreteModel(name="restoration")
    model.units = pyo.Set(initialize=units.names)
    model.treated = pyo.Var(model.units, periods, domain=pyo.Binary)
    model.stays_treated = pyo.Constraint(
        model.units, periods[:-1], rule=lambda m, unit, k: m.treated[unit, k] <= m.treated[unit, k + 1]
    )
    model.spent = pyo.Expression(
        periods, rule=lambda m, k: dot(units.cost / MILLION, [m.treated[unit, k] for unit in units.names])
    )
    _add_shares(model, question)
    if question.least is None:
        model.within_budget = pyo.Constraint(
            periods, rule=lambda m, k: m.spent[k] <= float(question.available[k - 1]) / MILLION
        )
        mean = pyo.quicksum(model.undisturbed.values()) / len(question.years)
        model.objective = pyo.Objective(expr=mean, sense=pyo.maximize)
    else:
        ruled = (np.flatnonzero(question.ruled) + 1).tolist()
        model.least_share = pyo.Constraint(ruled, rule=lambda m, t: m.undisturbed[t] >= question.least)
        model.objective = pyo.Objective(expr=model.spent[1], sense=pyo.minimize)
    return model


def _add_shares(model: Model, question: Question) -> None:
    """``gained`` with its rows, and ``undisturbed``."""
    units, in_effect = question.units, question.in_effect + 1
    coverers = np.split(np.array(units.names, dtype=object)[units.covers.indices], units.covers.indptr[1:-1])
    weights = {k: units.weight[:, in_effect == k] for k in range(1, len(question.available) + 1)}
    shared = np.diff(units.covers.indptr) > 1
    pairs = [(a, k) for k, weight in weights.items() for a in np.flatnonzero(shared & weight.any(axis=1)).tolist()]
    is_negative = {k: weight.min(axis=1, initial=0) < 0 for k, weight in weights.items()}
    model.gained = pyo.Var(pairs, domain=pyo.UnitInterval)
    model.needs_each = pyo.Constraint(
        [(a, k, unit) for a, k in pairs for unit in coverers[a]],
        rule=lambda m, a, k, unit: m.gained[a, k] <= m.treated[unit, k],
    )
    model.follows_all = pyo.Constraint(
        [(a, k) for a, k in pairs if is_negative[k][a]],
        rule=lambda m, a, k: m.gained[a, k] >= 1 - sum(1 - m.treated[unit, k] for unit in coverers[a]),
    )

    def undisturbed(model: Model, t: int) -> object:
        k, weight = int(in_effect[t - 1]), units.weight[:, t - 1]
        fragments = np.flatnonzero(weight).tolist() if k else []
        gained = [model.gained[a, k] if shared[a] else model.treated[coverers[a][0], k] for a in fragments]
        # A term with no weight keeps a constant share an expression, of which a solver can judge a row.
        return float(units.untreated[t - 1]) + dot([0, *weight[fragments]], [model.treated[units.names[0], 1], *gained])

    model.undisturbed = pyo.Expression(range(1, len(question.years) + 1), rule=undisturbed)
