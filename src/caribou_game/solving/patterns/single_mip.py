"""The ``direct`` and ``paper`` methods: hand the whole model to the solver."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.model.base import goal_range, piece_weight
from caribou_game.model.harvest import offer_choice, read_choice
from caribou_game.results.gap import is_within, without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session
from caribou_game.solving.patterns.plan import Plan, SearchResult

#: With a warm start and a node limit as low as this, the solver spends its nodes on the bound and not on heuristics.
FEW_NODES = 1000


def solve_single(
    model: Any, options: Options, clock: Clock, nodes: int | None = None, start: Plan | None = None
) -> SearchResult:
    """Solve a complete model whose objective puts the fewest pieces first. Its variables keep the plan."""
    session, weight, (low, high) = (
        Session(model, options, proving=start is not None and nodes is not None and nodes <= FEW_NODES),
        piece_weight(model),
        goal_range(model),
    )
    if start is not None:
        _offer(model, start)
    outcome = session.solve(clock, options.gap, nodes=nodes, start=start is not None)
    if outcome.value is None:
        return SearchResult(bound=-math.inf if outcome.infeasible else math.inf)
    plan, bound = read_plan(model), outcome.bound
    extra, most = model.connectivity.extra_pieces, model.connectivity.extra_pieces.ub
    if plan.extra_pieces and options.gap * (plan.extra_pieces + 1) > 0.4:
        # So wide a gap on the penalties could hide a plan with fewer pieces.
        outcome = session.solve(clock, 0.4 / (plan.extra_pieces + 1), nodes=nodes, start=True)
        plan, bound = plan if outcome.value is None else read_plan(model), min(bound, outcome.bound)
    # A plan with k extra pieces would score at least low - weight * k.
    fewest = min(max(math.ceil((low - bound) / weight - 1e-6), 0), plan.extra_pieces) if bound < math.inf else 0
    bound = min(bound + weight * plan.extra_pieces, high)
    if plan.extra_pieces and not (options.gap and is_within(plan.value, bound, options.gap)):
        # The gap was measured on the penalties too. Measure it on the goal alone.
        extra.setub(plan.extra_pieces)
        penalised, model.objective.expr = model.objective.expr, model.goal.expr + 0 * extra
        values = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
        outcome = session.solve(clock, options.gap, nodes=nodes, start=True)
        if outcome.value is not None:
            bound = min(high, outcome.bound if outcome.bound < math.inf else bound)
            if (other := read_plan(model)).beats(plan):
                plan, values = other, []
        for variable, value in values:
            variable.set_value(value, skip_validation=True)
        extra.setub(most)
        model.objective.expr = penalised
    return SearchResult(plan, without_noise(plan.value, bound, high - low), min(fewest, plan.extra_pieces))


def solve_unless_split(model: Any, options: Options, clock: Clock) -> SearchResult:
    """As :func:`solve_single`, for a model whose best plan is probably connected: try without the flows first."""
    block = model.connectivity
    flows = [row for network in (block.protected, block.open) for row in network.component_objects(pyo.Constraint)]
    if model.component("road_access") is None:
        for row in flows:
            row.deactivate()
        outcome = Session(model, options).solve(clock, options.gap)
        for row in flows:
            row.activate()
        if outcome.infeasible:
            return SearchResult(bound=-math.inf)
        if outcome.value is not None and not (plan := read_plan(model)).extra_pieces:
            low, high = goal_range(model)
            return SearchResult(plan, without_noise(plan.value, min(outcome.bound, high), high - low))
    return solve_single(model, options, clock)


def _offer(model: Any, plan: Plan) -> None:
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
    pieces = landscape.graph.extra_pieces(
        protected, model.connectivity.access_points, landscape.settings.protected_pieces
    )
    return Plan(protected, float(pyo.value(model.goal)), pieces, choices)


def _rounded(binaries: Any) -> np.ndarray:
    for variable in binaries.values():
        variable.set_value(round(variable.lb if variable.value is None else variable.value))
    return np.array([variable.value == 1 for variable in binaries.values()], dtype=bool)
