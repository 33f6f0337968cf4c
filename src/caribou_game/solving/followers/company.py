"""One company's response to one level: its best plan, the tie-break, and the extremes of habitat near it."""

from __future__ import annotations

import dataclasses
import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from caribou_game.errors import VerificationError
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION, prescriptions_of
from caribou_game.landscape.prescriptions.fmu_rules import AGE
from caribou_game.results.gap import without_noise
from caribou_game.results.grid import Response
from caribou_game.results.verifier.faults import verify_response
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.problem import FollowerProblem, Goal
from caribou_game.solving.patterns.methods import EXACT, PATIENCE, TINY, Methods, fits
from caribou_game.solving.patterns.plan import Found, Plan

if TYPE_CHECKING:
    from caribou_game.solving.harvest.scheduling import Harvest

#: ``unprotected`` is the best harvest with nothing protected, and ``best`` the response to a level.
#: ``most`` and ``least`` are the responses within the revenue slack that have most and least habitat.
#: ``habitat`` is the pattern with most habitat at any cost, and its best harvest.
Kind = Literal["unprotected", "best", "most", "least", "habitat"]

#: Plans whose revenues differ by less than this part of the gap count as equally good.
TIE = 0.02
#: Revenues this close, relative to their size, differ by rounding alone.
ROUNDED = 1e-9
#: The part of the gap to which a best plan is sought again, to settle what lies within the slack of it.
CLOSER = 0.1
#: A first plan is sought to this gap, however small a gap is asked for.
FIRST_GAP = 0.01
#: A search that took this share of its time may have been hurried, as parts of it get half.
HURRIED = 0.25


@dataclass(frozen=True)
class Effort:
    """``clock`` ends the search for a first plan, and ``patience`` or ``rounds`` everything after that."""

    clock: Clock
    patience: Clock
    #: As in ``Methods.solve``. With 0, the proof is left for a later call.
    rounds: int | None


class Company:
    """Answers one question about ``unit``, an FMU as a landscape. ``methods`` keep what earlier questions taught."""

    def __init__(self, unit: Landscape, kind: Kind, level: float, methods: Methods, effort: Effort) -> None:
        self.unit, self.kind, self.level, self.methods, self.effort = unit, kind, level, methods, effort
        self.fmu, self.options, self.started = unit.fmus[0], methods.options, time.time()
        self.problem = FollowerProblem(unit, level, None if kind == "unprotected" else self.options.follower_hook)
        #: What aims at a first plan, where that is all that is wanted.
        self.seeking = methods.with_gap(max(self.options.gap, FIRST_GAP)) if effort.rounds == 0 else methods

    def respond(self, earlier: Response | None) -> Response:
        """The verified response. ``earlier`` is a best response to go on from, which ``most`` and ``least`` need."""
        if self.effort.clock.up:
            return self._without_plan("unsolved", "there was no time for it")
        self.prescriptions = prescriptions_of(self.unit, self.fmu)
        if self.kind == "unprotected":
            return self._unprotected()
        if self.kind in ("most", "least") and earlier is not None:
            return self._extreme(earlier)
        goal = Goal(self.unit.habitat if self.kind == "habitat" else None)
        known = self._as_found(earlier) if earlier is not None and earlier.has_plan else None
        found = self._solve(self.seeking, goal, known, self.effort.rounds)
        if found.infeasible:
            from caribou_game.solving.patterns.infeasibility import why_no_response

            return self._without_plan("infeasible", why_no_response(self.unit, self.level, self.options))
        if found.plan is None:
            return self._without_plan("unsolved", "no plan was found in time")
        return self._for_habitat(found) if self.kind == "habitat" else self._break_tie(found)

    def _solve(self, methods: Methods, goal: Goal, known: Found | None, rounds: int | None) -> Found:
        problem, effort = self.problem, self.effort
        return methods.solve(
            lambda formulation: problem.model(formulation, goal),
            effort.clock,
            effort.patience,
            rules=problem.rules(goal),
            known=known,
            rounds=rounds,
        )

    def _unprotected(self) -> Response:
        nothing, harvest = np.zeros(len(self.unit.patches), dtype=bool), None
        if self.prescriptions.totals(self.prescriptions.untouched)[AGE] > -1e-7:
            harvest = self.seeking.best_harvest(self.prescriptions, nothing, self.effort.patience)
        if harvest is None or harvest.bound == -math.inf:
            from caribou_game.solving.patterns.infeasibility import why_no_harvest

            return self._without_plan("infeasible", why_no_harvest(self.prescriptions, supply=True))
        if harvest.choice is None:
            return self._without_plan("unsolved", "no schedule that meets the minimum supply was found in time")
        return self._response(self._with_harvest(Found(Plan(nothing, -math.inf, 0)), harvest))

    def _break_tie(self, found: Found) -> Response:
        """Of the equally good plans, the one that the regulator likes best."""
        plan, gap = found.plan, self.options.gap
        assert plan is not None
        if self.effort.patience.up or (self.effort.rounds == 0 and not found.settled(gap)):
            return self._response(found)
        least = plan.value - (TIE * gap + ROUNDED) * abs(plan.value)
        if found.settled(gap) and least > 0:  # and the tie-break must not open the gap
            least = max(least, min(found.bound / (1 + gap), plan.value * (1 - ROUNDED)))
        goal = Goal(self.unit.worth, least, plan.extra_pieces)
        start, tiny, effort = dataclasses.replace(plan, value=goal.of(plan)), fits(self.unit, TINY), self.effort
        methods = self.methods.with_gap(0.0 if tiny else gap)
        rules = self.problem.rules(goal) if found.method == "diagram" else None
        if rules is not None and plan.value and (gap >= EXACT or (gap and not tiny)):
            best = methods.on_diagram(rules, effort.clock, effort.patience).polish(start)
        elif tiny or not gap or not plan.value or found.method in ("direct", "paper") or self.problem.needs_sites:
            best = self._solve(methods, goal, Found(start, fewest_pieces=plan.extra_pieces), rounds=2).plan or start
        else:
            best = self.methods.search(self.problem.model("decomposed", goal), effort.clock, effort.patience).polish(
                start
            )
        return self._response(dataclasses.replace(found, plan=self._earning(best)))

    def _extreme(self, best: Response) -> Response:
        """The most or least habitat within the slack of the best revenue.

        A pattern on the slack's very edge may be neither scheduled nor ruled out. A better best plan moves that edge.
        """
        sign, earning, gap = 1 if self.kind == "most" else -1, self._as_found(best), self.options.gap
        assert earning.plan is not None
        # The search seldom closes these, so it gets one round.
        rounds = self.effort.rounds if best.algorithm == "diagram" else 1
        found = self._near(earning.plan, sign, Found(bound=max(sign * self.unit.habitat.sum(), 0.0)), rounds)
        if not found.settled(gap) and found.method == "diagram" and rounds != 0:
            closer = self._solve(self.methods.with_gap(CLOSER * gap), Goal(), earning, rounds=0).plan or earning.plan
            harvest = self.methods.forest(self.prescriptions).utmost(closer.protected, self.effort.patience)
            found = self._near(self._with_harvest(Found(closer), harvest).plan or closer, sign, found, rounds)
        assert found.plan is not None
        response = self._response(dataclasses.replace(earning, plan=self._earning(found.plan), method=found.method))
        status = "optimal" if found.settled(gap) else "feasible"
        return dataclasses.replace(response, habitat_bound=float(sign * found.bound), status=status)

    def _near(self, best: Plan, sign: int, known: Found, rounds: int | None) -> Found:
        """The most habitat, times ``sign``, within the slack of ``best``. ``known`` is from a lower best, if any."""
        least = best.value - ((self.unit.settings.revenue_slack or 0) + ROUNDED) * abs(best.value)
        goal = Goal(sign * self.unit.habitat, least, best.extra_pieces)
        start = known.plan if known.plan is not None and self._earning(known.plan).value >= least else best
        start = dataclasses.replace(start, value=goal.of(start))
        return self._solve(self.methods, goal, Found(start, known.bound, start.extra_pieces), rounds)

    def _for_habitat(self, found: Found) -> Response:
        assert found.plan is not None
        protected = found.plan.protected
        harvest = self.methods.best_harvest(self.prescriptions, protected, self.effort.patience)
        earning = dataclasses.replace(found, plan=self._earning(found.plan))
        if self.problem.binds_harvest:  # the hook may forbid the best harvest
            known = Found(earning.plan, harvest.bound, found.fewest_pieces, found.method)
            earning = self._solve(self.methods, Goal(pattern=protected), known, rounds=2)
        else:
            earning = self._with_harvest(earning, harvest)
        status = "optimal" if found.settled(self.options.gap) else "feasible"
        return dataclasses.replace(self._response(earning), habitat_bound=found.bound, status=status)

    def _with_harvest(self, found: Found, harvest: Harvest) -> Found:
        """A plan valued by its revenue, with the better of its own schedule and ``harvest``, and that one's bound."""
        plan, (low, high) = found.plan, self.prescriptions.revenue_range()
        assert plan is not None
        if harvest.choice is not None and harvest.revenue > plan.value:
            plan = dataclasses.replace(plan, value=harvest.revenue, choices={self.fmu: harvest.choice})
        return dataclasses.replace(found, plan=plan, bound=without_noise(plan.value, harvest.bound, high - low))

    def _earning(self, plan: Plan) -> Plan:
        """The plan valued by its revenue."""
        return dataclasses.replace(plan, value=self.prescriptions.earns(plan.choices[self.fmu]))

    def _as_found(self, response: Response) -> Found:
        protected = self.unit.patches["patch"].isin(response.protected).to_numpy()
        choice = self.prescriptions.unpack(response.cuts, response.splits)
        plan = self._earning(Plan(protected, 0.0, response.extra_pieces, {self.fmu: choice}))
        method = "decomposed" if response.algorithm == "search" else response.algorithm
        return Found(plan, max(response.bound / MILLION, plan.value), response.fewest_pieces, method)

    def _without_plan(self, status: str, reason: str) -> Response:
        hook = self.problem.hook_digest if status == "infeasible" else ""
        return Response(
            fmu=self.fmu, level=self.level, status=status, reason=reason, cut_short=status == "unsolved", hook=hook
        )

    def _response(self, found: Found) -> Response:
        unit, plan, effort = self.unit, found.plan, self.effort
        assert plan is not None
        settled, choice = found.settled(self.options.gap), plan.choices[self.fmu]
        allowed = min(effort.patience.deadline - self.started, math.inf if effort.clock.limited else PATIENCE)
        hurried = effort.rounds == 0 or time.time() - self.started > HURRIED * allowed
        response = Response(
            fmu=self.fmu,
            level=self.level,
            status="optimal" if settled else "feasible",
            protected=tuple(unit.patch_ids[j] for j in np.flatnonzero(plan.protected)),
            revenue=float(plan.value) * MILLION,
            bound=float(max(found.bound, plan.value)) * MILLION,
            habitat=float(unit.habitat[plan.protected].sum()),
            protected_share=float(unit.area[plan.protected].sum() / unit.area.sum()),
            extra_pieces=plan.extra_pieces,
            fewest_pieces=int(found.fewest_pieces),
            cut_short=effort.patience.up or (hurried and not settled),
            algorithm="search" if found.method == "decomposed" else found.method,
            hook=self.problem.hook_digest,
            cuts=self.prescriptions.pack(choice),
            splits=self.prescriptions.pack_splits(choice),
        )
        schedule = self.prescriptions.schedule(choice)
        if faults := verify_response(unit, response, schedule, baseline=self.kind == "unprotected"):
            raise VerificationError(f"The plan of {self.fmu} at {self.level:g} failed verification. {' '.join(faults)}")
        return response
