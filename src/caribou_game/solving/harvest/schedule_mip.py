"""Harvest schedules by branch and bound, for when the heuristics leave a gap.

A shortlist of prescriptions (sequences of harvests) for each site, an incumbent and a node limit go in. The MIP
solver's best schedule and its bound come out. That bound holds only for the shortlist. This is the only module in
``harvest`` that loads Pyomo.
"""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as pyo

from caribou_game.landscape.prescriptions import Choice, Prescriptions
from caribou_game.model.harvest import add_schedule, offer_choice, read_choice
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session
from caribou_game.solving.harvest.shortlist import Shortlist

#: A *stage* is a degree of effort. This is the node limit of stage 0.
#: The limit grows tenfold with each stage, up to the last.
FIRST_NODE_LIMIT, LAST_STAGE = 300, 6
#: From this stage on, the solver runs its costly primal heuristics too. Earlier stages concentrate on the bound.
FIRST_STAGE_WITH_HEURISTICS = 2


def schedule_model(prescriptions: Prescriptions, listed: Shortlist, ceiling: float) -> Any:
    """The Pyomo model that maximises revenue over a shortlist, with revenue at most ``ceiling``."""
    model = pyo.ConcreteModel()
    model.revenue = pyo.Var(bounds=(None, None if ceiling == math.inf else ceiling))
    add_schedule(model, prescriptions, listed.free, model.revenue, listed.fixed)
    model.objective = pyo.Objective(expr=model.revenue, sense=pyo.maximize)
    model.fixed_prescriptions = listed.fixed
    return model


def solve_schedule_model(
    model: Any, start: Choice | None, stage: int, options: Options, clock: Clock, gap: float
) -> tuple[Choice | None, float]:
    """Solve a :func:`schedule_model` within the node limit of ``stage``. Return a schedule, if any, and a bound.

    A schedule is given as a ``Choice``, the prescription of each site. ``start`` is a warm start.
    """
    if start is not None:
        offer_choice(model, start)
    session = Session(model, options, proving=stage < FIRST_STAGE_WITH_HEURISTICS)
    nodes = FIRST_NODE_LIMIT * 10 ** min(stage, LAST_STAGE)
    outcome = session.solve(clock, gap, nodes=nodes, start=start is not None)
    schedule = None if outcome.value is None else read_choice(model, model.fixed_prescriptions)
    return schedule, outcome.bound
