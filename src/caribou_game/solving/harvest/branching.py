"""Schedules from the MIP solver, for when the quick methods fall short. Only this part of the package needs Pyomo."""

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

#: The nodes of the first stage. Each later one has ten times as many, up to the last.
NODES, LAST_STAGE = 300, 6
#: From this stage on the solver searches for schedules too, and does not only try to prove the one that it is given.
SEARCHING = 2


def schedule_model(prescriptions: Prescriptions, listed: Shortlist, ceiling: float) -> Any:
    """The model of the best schedule that keeps to a shortlist, and earns no more than ``ceiling``."""
    model = pyo.ConcreteModel()
    model.revenue = pyo.Var(bounds=(None, None if ceiling == math.inf else ceiling))
    add_schedule(model, prescriptions, listed.offered, model.revenue, listed.held)
    model.objective = pyo.Objective(expr=model.revenue, sense=pyo.maximize)
    model.held = listed.held
    return model


def branch(
    model: Any, start: Choice | None, stage: int, options: Options, clock: Clock, gap: float
) -> tuple[Choice | None, float]:
    """The best schedule that a stage finds for a :func:`schedule_model`, if any, and a bound on that model."""
    if start is not None:
        offer_choice(model, start)
    session = Session(model, options, proving=stage < SEARCHING)
    outcome = session.solve(clock, gap, nodes=NODES * 10 ** min(stage, LAST_STAGE), start=start is not None)
    return None if outcome.value is None else read_choice(model, model.held), outcome.bound
