"""Read a Pyomo model's objective and constraints into the arrays of a :class:`PatternProblem`.

The arrays are linear in the pattern, each FMU's revenue and the length of the protected land's boundary. A hook can add
constraints that the arrays cannot hold. :class:`ModelCheck` uses the MIP solver to test a candidate against those.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.errors import Fault, InputError
from caribou_game.model.linear import Columns
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session
from caribou_game.solving.hooks import OWN_PARTS, hold_pattern, ordered_sets
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.problem import PatternProblem


def read_pattern_problem(model: Any) -> PatternProblem:
    """The objective and the constraints of a ``decomposed`` (Benders master) model, including a hook's."""
    landscape, block = model.landscape, model.connectivity
    protected = list(model.protected.values())
    has_harvest = model.component("harvest") is not None
    revenues = list(model.revenue.values()) if has_harvest else [None] * len(model.fmus)
    boundary = None if model.component("boundary") is None else model.boundary.length
    features = Columns([*protected, *revenues, boundary])

    if (goal := features.vector(model.goal.expr)) is None:
        problem = "the decomposed method needs a goal that is linear in protection, revenue and boundary"
        raise InputError(Fault("goal", problem, "Use the direct method"))
    by_constraint = [features.inequalities(row) for row in _side_constraints(model)]
    rows = [row for inequalities in by_constraint for row in inequalities or ()]
    complete = all(inequalities is not None for inequalities in by_constraint) and not ordered_sets(model)
    connectivity = ConnectivityConstraints(
        landscape.graph,
        must_open=np.array([(v.value if v.fixed else v.ub) < 0.5 for v in protected]),
        must_protect=np.array([(v.value if v.fixed else v.lb) > 0.5 for v in protected]),
        free_pieces=(block.access_points, block.free_protected),
        entries=None if model.component("road_access") is None else landscape.patches["road_entry"].to_numpy(),
    )
    return PatternProblem(
        landscape,
        connectivity,
        goal[0],
        rows,
        has_harvest=has_harvest,
        constant=goal[1],
        most_pieces=min(int(block.extra_pieces.ub), len(protected)),
        complete=complete,
    )


def _side_constraints(model: Any) -> list[Any]:
    """The active constraints outside the blocks that each method handles in its own way."""
    rows: list[Any] = []
    for component in model.component_objects((pyo.Constraint, pyo.Block), active=True, descend_into=False):
        if component.local_name in OWN_PARTS:
            continue
        for part in component.values():
            if part.active:
                is_block = component.ctype is pyo.Block
                rows += part.component_data_objects(pyo.Constraint, active=True) if is_block else [part]
    return rows


class ModelCheck:
    """Tests a candidate solution by fixing it in a copy of the model, and asking the solver if the copy is feasible."""

    def __init__(self, model: Any, problem: PatternProblem, options: Options) -> None:
        model = model.clone()
        block = model.connectivity
        # Each piece (connected component) has a root. A stranded piece is an open one without a road entry.
        roots = {
            "open": pyo.quicksum(block.open.root.values()),
            "protected": pyo.quicksum(block.protected.root.values()),
            "stranded": block.stranded + 0 * block.extra_open,
        }
        model.true_pieces = pyo.Param(list(roots), mutable=True, initialize=0)
        model.roots_of_true_pieces = pyo.Constraint(
            list(roots), rule=lambda m, kind: roots[kind] >= m.true_pieces[kind]
        )
        self.problem = problem
        self.session = Session(model, options)

    def __call__(self, protected: np.ndarray, revenue: np.ndarray | None, clock: Clock) -> bool | None:
        """Whether the model allows the pattern, and the revenues if given. None if time ran out."""
        model = self.session.model
        problem = self.problem
        connectivity = problem.connectivity
        hold_pattern(model, protected)

        # The master model may count too few pieces, so give it the true counts as lower bounds.
        is_entry = model.landscape.patches["road_entry"].to_numpy()
        open_pieces = connectivity.graph.pieces(protected == 0)
        model.true_pieces["open"] = len(open_pieces)
        model.true_pieces["protected"] = len(connectivity.graph.pieces(protected == 1))
        model.true_pieces["stranded"] = sum(not is_entry[piece].any() for piece in open_pieces)

        # Fix each revenue if it is given, and otherwise restore its full range.
        ranges = zip(problem.lowest[problem.revenue].tolist(), problem.highest[problem.revenue].tolist(), strict=True)
        for d, (fmu, full_range) in enumerate(zip(model.fmus, ranges, strict=True) if problem.has_harvest else ()):
            model.revenue[fmu].bounds = full_range if revenue is None else (float(revenue[d]),) * 2
        outcome = self.session.solve(clock, 1.0)
        if outcome.value is not None:
            return True
        return False if outcome.infeasible else None
