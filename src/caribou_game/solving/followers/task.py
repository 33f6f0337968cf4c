"""One follower's solve, as a task that any process or machine can run."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyomo.environ as pyo

from caribou_game.errors import VerificationError
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION, prescriptions_of
from caribou_game.model.base import Formulation, Model, maximise
from caribou_game.model.problems import follower_model
from caribou_game.results.gap import is_within
from caribou_game.results.grid import Response
from caribou_game.results.verifier.faults import verify_response
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.patterns.infeasibility import why_no_harvest, why_no_response
from caribou_game.solving.patterns.methods import PATIENCE, ROUNDS, TINY, Methods, fits
from caribou_game.solving.patterns.plan import Found, Plan

#: ``unprotected`` is the best harvest with nothing protected, and ``best`` the response to a level.
#: ``most`` and ``least`` are the responses within the revenue slack that have most and least habitat.
#: ``habitat`` is the pattern with most habitat at any cost, and its best harvest.
Kind = Literal["unprotected", "best", "most", "least", "habitat"]

#: Plans whose revenues differ by less than this part of the gap count as equally good.
TIE = 0.02
#: Pyomo captures the whole process's output while it solves, so solves in threads must take turns.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Task:
    """``unit`` is the FMU as a landscape. ``best`` is its best response, for the kinds that start from it."""

    unit: Landscape
    kind: Kind
    level: float
    options: Options
    clock: Clock
    #: Its fair share of the time, after which it stops if it has a plan.
    seconds: float = math.inf
    rounds: int | None = ROUNDS
    best: Response | None = None


def run_task(task: Task) -> Response:
    """Solve and verify one task."""
    with _ONE_AT_A_TIME:
        return _Follower(task).respond()


class _Follower:
    def __init__(self, task: Task) -> None:
        self.task, self.unit, self.options = task, task.unit, task.options
        self.fmu = task.unit.fmus[0]
        self.clock, self.patience = task.clock, task.clock.within(task.seconds)
        self.methods = Methods(task.options)
        self.started = time.time()

    def respond(self) -> Response:
        if self.clock.up:
            return self._without_plan("unsolved", "there was no time for it")
        if self.task.kind == "unprotected":
            return self._unprotected()
        if self.task.best is not None:
            return self._extreme(self.task.best)
        found = self.methods.solve(self._model, self.clock, self.patience, rounds=self.task.rounds)
        if found.infeasible:
            return self._without_plan("infeasible", why_no_response(self.unit, self.task.level, self.options))
        if found.plan is None:
            return self._without_plan("unsolved", "no plan was found in time")
        if self.task.kind == "habitat":
            return self._for_habitat(found)
        return self._response(dataclasses.replace(found, plan=self._break_tie(found)))

    def _model(self, formulation: Formulation) -> Model:
        model = follower_model(self.unit, self.fmu, self.task.level, formulation)
        if self.options.follower_hook is not None:
            self.options.follower_hook(model)
        return maximise(model, model.habitat) if self.task.kind == "habitat" else model

    def _habitat_model(self, formulation: Formulation, plan: Plan, least: float, amounts: str, sign: int) -> Model:
        """Among the responses with as few pieces as ``plan`` that earn ``least``, the most or least habitat."""
        model = self._model(formulation)
        model.near_best = pyo.Constraint(expr=model.total_revenue >= least)
        model.connectivity.extra_pieces.setub(plan.extra_pieces)
        return maximise(model, sign * model.component(amounts))

    def _unprotected(self) -> Response:
        prescriptions = prescriptions_of(self.unit, self.fmu)
        nothing = np.zeros(len(self.unit.patches), dtype=bool)
        if reason := why_no_harvest(prescriptions):
            return self._without_plan("infeasible", reason)
        harvest = self.methods.best_harvest(prescriptions, nothing, self.patience)
        if harvest.bound == -math.inf:
            return self._without_plan("infeasible", why_no_harvest(prescriptions, supply=True))
        if harvest.choice is None:
            return self._without_plan("unsolved", "no schedule that meets the minimum supply was found in time")
        return self._response(Found(Plan(nothing, harvest.revenue, 0, {self.fmu: harvest.choice}), harvest.bound))

    def _break_tie(self, found: Found) -> Plan:
        """Of the equally good plans, the one that the regulator likes best."""
        from caribou_game.solving.patterns.search.loop import Search

        plan, gap = found.plan, self.options.gap
        assert plan is not None
        if self.patience.up:
            return plan
        least = plan.value - (TIE * gap + 1e-9) * abs(plan.value)
        if found.settled(gap) and least > 0:  # and the tie-break must not open the gap
            least = max(least, min(found.bound / (1 + gap), plan.value * (1 - 1e-9)))

        def build(formulation: Formulation) -> Model:
            return self._habitat_model(formulation, plan, least, "worth", 1)

        start = dataclasses.replace(plan, value=float(self.unit.worth[plan.protected].sum()))
        model = build("decomposed")
        if found.method == "decomposed" and gap and plan.value and not fits(model, TINY):
            better = (
                Search(model, self.methods.forests(model), self.options, self.clock, self.patience).polish(start).plan
            )
        else:
            methods = Methods(self.options.replace(gap=0.0)) if fits(model, TINY) else self.methods
            better = methods.solve(build, self.patience, start=start, rounds=2).plan
        if better is None or not better.beats(start):
            return plan
        return dataclasses.replace(better, value=self._revenue(better))

    def _extreme(self, best: Response) -> Response:
        sign, prescriptions = 1 if self.task.kind == "most" else -1, prescriptions_of(self.unit, self.fmu)
        protected = self.unit.patches["patch"].isin(best.protected).to_numpy()
        start = Plan(
            protected, sign * best.habitat, best.extra_pieces, {self.fmu: prescriptions.unpack(best.cuts, best.splits)}
        )
        least = (best.revenue - ((self.unit.settings.revenue_slack or 0) + 1e-9) * abs(best.revenue)) / MILLION
        found = self.methods.solve(
            lambda formulation: self._habitat_model(formulation, start, least, "habitat", sign),
            self.clock,
            self.patience,
            start=start,
            rounds=1,
        )
        plan = found.plan if found.plan is not None and found.plan.beats(start) else start
        limit = found.bound if found.plan is not None else max(sign * self.unit.habitat.sum(), 0.0)
        earning = Found(dataclasses.replace(plan, value=self._revenue(plan)), best.bound / MILLION, best.fewest_pieces)
        status = "optimal" if is_within(plan.value, limit, self.options.gap) else "feasible"
        return dataclasses.replace(self._response(earning), habitat_bound=sign * max(limit, plan.value), status=status)

    def _for_habitat(self, found: Found) -> Response:
        assert found.plan is not None
        plan = dataclasses.replace(found.plan, value=self._revenue(found.plan))
        harvest = self.methods.best_harvest(prescriptions_of(self.unit, self.fmu), plan.protected, self.patience)
        if harvest.choice is not None and harvest.revenue > plan.value:
            plan = dataclasses.replace(plan, value=harvest.revenue, choices={self.fmu: harvest.choice})
        response = self._response(Found(plan, harvest.bound, found.fewest_pieces))
        return dataclasses.replace(
            response,
            habitat_bound=found.bound,
            status="optimal" if found.settled(self.options.gap) else "feasible",
        )

    def _revenue(self, plan: Plan) -> float:
        return prescriptions_of(self.unit, self.fmu).earns(plan.choices[self.fmu])

    def _without_plan(self, status: str, reason: str) -> Response:
        return Response(
            fmu=self.fmu, level=self.task.level, status=status, reason=reason, cut_short=status == "unsolved"
        )

    def _response(self, found: Found) -> Response:
        unit, plan, prescriptions = self.unit, found.plan, prescriptions_of(self.unit, self.fmu)
        assert plan is not None
        settled = found.settled(self.options.gap)
        # Parts of a search get half of its time, so one that took that long may have been hurried.
        allowed = min(self.patience.deadline - self.started, math.inf if self.clock.limited else PATIENCE)
        hurried = self.patience.up or (not settled and time.time() - self.started > 0.25 * allowed)
        response = Response(
            fmu=self.fmu,
            level=self.task.level,
            status="optimal" if settled else "feasible",
            protected=tuple(unit.patches["patch"][plan.protected]),
            revenue=plan.value * MILLION,
            bound=max(found.bound, plan.value) * MILLION,
            habitat=float(unit.habitat[plan.protected].sum()),
            protected_share=float(unit.area[plan.protected].sum() / unit.area.sum()),
            extra_pieces=plan.extra_pieces,
            fewest_pieces=int(found.fewest_pieces),
            cut_short=hurried,
            cuts=prescriptions.pack(plan.choices[self.fmu]),
            splits=prescriptions.pack_splits(plan.choices[self.fmu]),
        )
        schedule = prescriptions.schedule(plan.choices[self.fmu])
        if faults := verify_response(unit, response, schedule, baseline=self.task.kind == "unprotected"):
            raise VerificationError(
                f"The plan of {self.fmu} at {self.task.level:g} failed verification. {' '.join(faults)}"
            )
        return response
