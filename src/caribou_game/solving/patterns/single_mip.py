"""The methods ``direct`` and ``paper``: hand the whole model to the MIP solver, without decomposition.

In goes a complete Pyomo model. Out come the incumbent and a proved bound. The model's objective is its own ``goal``
less a big-M penalty on each extra piece. The solver's bound is on that sum, so this module splits it into a
lower bound on the pieces and an upper bound on the goal.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.model.base import goal_range, piece_weight
from caribou_game.model.harvest import offer_choice, read_choice
from caribou_game.results.gap import is_within, without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.lazy import LazySession
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome, Session, Watch
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.scoreboard import SILENT, Scoreboard

#: With a warm start and a node limit as low as this, the solver spends its nodes on the bound and not on heuristics.
FEW_NODES = 1000


def solve_single(
    model: Any,
    options: Options,
    clock: Clock,
    nodes: int | None = None,
    start: Plan | None = None,
    scoreboard: Scoreboard = SILENT,
) -> SearchResult:
    """Solve a complete model, within a limit of ``nodes`` and from the warm start ``start`` if these are given.

    The model's variables are left at the plan returned.
    """
    proving = start is not None and nodes is not None and nodes <= FEW_NODES
    session = LazySession(model, options, proving=proving)
    penalty = piece_weight(model)
    low, high = goal_range(model)
    if start is not None:
        _set_warm_start(model, start)
    watch = None if scoreboard is SILENT else _posting(model, start, scoreboard)
    outcome = session.solve(clock, options.gap, nodes=nodes, start=start is not None, watch=watch)
    if outcome.value is None:
        return SearchResult(bound=-math.inf if outcome.infeasible else math.inf)
    plan = read_plan(model)
    penalised_bound = outcome.bound

    if plan.extra_pieces and options.gap * (plan.extra_pieces + 1) > 0.4:
        # So wide a gap on the penalties could hide a plan with fewer pieces.
        outcome = session.solve(clock, 0.4 / (plan.extra_pieces + 1), nodes=nodes, start=True)
        penalised_bound = min(penalised_bound, outcome.bound)
        if outcome.value is not None:
            plan = read_plan(model)

    # A plan with k extra pieces scores at least low - penalty * k, which cannot exceed the bound.
    fewest = max(math.ceil((low - penalised_bound) / penalty - 1e-6), 0) if penalised_bound < math.inf else 0
    bound = min(penalised_bound + penalty * plan.extra_pieces, high)

    if plan.extra_pieces and not (options.gap and is_within(plan.value, bound, options.gap)):
        # The solver measured its gap on the penalties too, which can leave a wide one on the goal.
        plan, goal_bound = _solve_without_penalty(model, session, plan, clock, options.gap, nodes)
        if goal_bound < math.inf:
            bound = min(goal_bound, high)
    return SearchResult(plan, without_noise(plan.value, bound, high - low), min(fewest, plan.extra_pieces))


def _posting(model: Any, start: Plan | None, scoreboard: Scoreboard) -> Watch:
    """A function that takes the penalty off a running solver's incumbents and bounds, and posts them."""
    penalty, (_, high) = piece_weight(model), goal_range(model)
    plan, penalised_bound = start, math.inf

    def post(outcome: Outcome, values: dict[int, float]) -> None:
        nonlocal plan, penalised_bound
        penalised_bound = min(penalised_bound, outcome.bound)
        if outcome.value is not None:
            protected = np.array(
                [values.get(id(each), each.value or each.lb) > 0.5 for each in model.protected.values()]
            )
            goal = outcome.value + penalty * values[id(model.connectivity.extra_pieces)]
            plan = Plan(protected, goal, _extra_pieces(model, protected))
        if plan is not None:
            scoreboard.post(SearchResult(plan, min(penalised_bound + penalty * plan.extra_pieces, high)))

    return post


def _solve_without_penalty(
    model: Any, session: Session, plan: Plan, clock: Clock, gap: float, nodes: int | None
) -> tuple[Plan, float]:
    """Maximise the goal alone, with no more extra pieces than ``plan``. Return the better plan, and a bound."""
    extra_pieces = model.connectivity.extra_pieces
    most_pieces = extra_pieces.ub
    penalised_objective = model.objective.expr
    values_of_plan = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]

    extra_pieces.setub(plan.extra_pieces)
    model.objective.expr = model.goal.expr + 0 * extra_pieces
    outcome = session.solve(clock, gap, nodes=nodes, start=True)
    if outcome.value is not None and (new_plan := read_plan(model)).beats(plan):
        plan = new_plan
    else:
        for variable, value in values_of_plan:
            variable.set_value(value, skip_validation=True)

    extra_pieces.setub(most_pieces)
    model.objective.expr = penalised_objective
    return plan, math.inf if outcome.value is None else outcome.bound


def _set_warm_start(model: Any, plan: Plan) -> None:
    for variable, protected in zip(model.protected.values(), plan.protected, strict=True):
        variable.set_value(int(protected))
    for fmu, block in (model.component("harvest") or {}).items():
        offer_choice(block, plan.choices[fmu])


def read_plan(model: Any) -> Plan:
    """The plan in a solved model's variables, which are rounded to it."""
    landscape = model.landscape
    protected = _rounded(model.protected)
    choices = {}
    for fmu, block in (model.component("harvest") or {}).items():
        choices[fmu] = read_choice(block)
        model.revenue[fmu].set_value(block.prescriptions.earns(choices[fmu]), skip_validation=True)
    if model.component("boundary") is not None:
        model.boundary.length.set_value(landscape.boundary_length(protected), skip_validation=True)
    return Plan(protected, float(pyo.value(model.goal)), _extra_pieces(model, protected), choices)


def _extra_pieces(model: Any, protected: np.ndarray) -> int:
    landscape = model.landscape
    return landscape.graph.extra_pieces(
        protected, model.connectivity.access_points, landscape.settings.protected_pieces
    )


def _rounded(binaries: Any) -> np.ndarray:
    for variable in binaries.values():
        variable.set_value(round(variable.lb if variable.value is None else variable.value))
    return np.array([variable.value == 1 for variable in binaries.values()], dtype=bool)
