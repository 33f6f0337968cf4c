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
from caribou_game.solving.backend import effort as efforts
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.problem import FollowerProblem, Goal
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.portfolio import EXACT, PATIENCE, TINY, Portfolio, fits

if TYPE_CHECKING:
    from caribou_game.solving.harvest.subproblem import HarvestSolution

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
    soft_clock: Clock
    #: As in ``Methods.solve``. With 0, the proof is left for a later call.
    rounds: int | None


class BestResponse:
    """Answers one question about ``unit``, an FMU as a landscape. ``methods`` keep what earlier questions taught."""

    def __init__(self, unit: Landscape, kind: Kind, level: float, portfolio: Portfolio, effort: Effort) -> None:
        self.unit, self.kind, self.level, self.portfolio, self.effort = unit, kind, level, portfolio, effort
        self.fmu, self.options, self.started = unit.fmus[0], portfolio.options, time.time()
        self.problem = FollowerProblem(unit, level, None if kind == "unprotected" else self.options.follower_hook)
        #: What aims at a first plan, where that is all that is wanted.
        self.seeking = portfolio.with_gap(max(self.options.gap, FIRST_GAP)) if effort.rounds == 0 else portfolio

    def respond(self, earlier: Response | None) -> Response:
        """The verified response. ``earlier`` is a best response to go on from, which ``most`` and ``least`` need."""
        if self.effort.clock.expired:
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
        if found.incumbent is None:
            return self._without_plan("unsolved", "no plan was found in time")
        return self._for_habitat(found) if self.kind == "habitat" else self._break_tie(found)

    def _solve(self, portfolio: Portfolio, goal: Goal, known: SearchResult | None, rounds: int | None) -> SearchResult:
        problem, effort = self.problem, self.effort
        return portfolio.solve(
            lambda formulation: problem.model(formulation, goal),
            effort.clock,
            effort.soft_clock,
            problem=problem.rules(goal),
            known=known,
            effort=efforts.UNLIMITED if rounds is None else efforts.Effort(rounds),
        )

    def _unprotected(self) -> Response:
        nothing, harvest = np.zeros(len(self.unit.patches), dtype=bool), None
        if self.prescriptions.totals(self.prescriptions.untouched)[AGE] > -1e-7:
            harvest = self.seeking.best_harvest(self.prescriptions, nothing, self.effort.soft_clock)
        if harvest is None or harvest.bound == -math.inf:
            from caribou_game.solving.patterns.infeasibility import why_no_harvest

            return self._without_plan("infeasible", why_no_harvest(self.prescriptions, supply=True))
        if harvest.choice is None:
            return self._without_plan("unsolved", "no schedule that meets the minimum supply was found in time")
        return self._response(self._with_harvest(SearchResult(Plan(nothing, -math.inf, 0)), harvest))

    def _break_tie(self, found: SearchResult) -> Response:
        """Of the equally good plans, the one that the regulator likes best."""
        plan, gap = found.incumbent, self.options.gap
        assert plan is not None
        if self.effort.soft_clock.expired or (self.effort.rounds == 0 and not found.is_proved(gap)):
            return self._response(found)
        least = plan.value - (TIE * gap + ROUNDED) * abs(plan.value)
        if found.is_proved(gap) and least > 0:  # and the tie-break must not open the gap
            least = max(least, min(found.bound / (1 + gap), plan.value * (1 - ROUNDED)))
        goal = Goal(self.unit.worth, least, plan.extra_pieces)
        start, tiny, effort = dataclasses.replace(plan, value=goal.of(plan)), fits(self.unit, TINY), self.effort
        portfolio = self.portfolio.with_gap(0.0 if tiny else gap)
        rules = self.problem.rules(goal) if found.method == "diagram" else None
        if rules is not None and plan.value and (gap >= EXACT or (gap and not tiny)):
            best = portfolio.on_diagram(rules, effort.clock, effort.soft_clock).polish(start)
        elif tiny or not gap or not plan.value or found.method in ("direct", "paper") or self.problem.needs_sites:
            best = (
                self._solve(portfolio, goal, SearchResult(start, fewest_pieces=plan.extra_pieces), rounds=2).incumbent
                or start
            )
        else:
            best = self.portfolio.search(
                self.problem.model("decomposed", goal), effort.clock, effort.soft_clock
            ).polish(start)
        return self._response(dataclasses.replace(found, incumbent=self._earning(best)))

    def _extreme(self, best: Response) -> Response:
        """The most or least habitat within the slack of the best revenue.

        A pattern on the slack's very edge may be neither scheduled nor ruled out. A better best plan moves that edge.
        """
        sign, earning, gap = 1 if self.kind == "most" else -1, self._as_found(best), self.options.gap
        assert earning.incumbent is not None
        # The search seldom closes these, so it gets one round.
        rounds = self.effort.rounds if best.algorithm == "diagram" else 1
        found = self._near(
            earning.incumbent, sign, SearchResult(bound=max(sign * self.unit.habitat.sum(), 0.0)), rounds
        )
        if not found.is_proved(gap) and found.method == "diagram" and rounds != 0:
            closer = (
                self._solve(self.portfolio.with_gap(CLOSER * gap), Goal(), earning, rounds=0).incumbent
                or earning.incumbent
            )
            harvest = self.portfolio.subproblem(self.prescriptions).utmost(closer.protected, self.effort.soft_clock)
            found = self._near(
                self._with_harvest(SearchResult(closer), harvest).incumbent or closer, sign, found, rounds
            )
        assert found.incumbent is not None
        response = self._response(
            dataclasses.replace(earning, incumbent=self._earning(found.incumbent), method=found.method)
        )
        status = "optimal" if found.is_proved(gap) else "feasible"
        return dataclasses.replace(response, habitat_bound=float(sign * found.bound), status=status)

    def _near(self, best: Plan, sign: int, known: SearchResult, rounds: int | None) -> SearchResult:
        """The most habitat, times ``sign``, within the slack of ``best``. ``known`` is from a lower best, if any."""
        least = best.value - ((self.unit.settings.revenue_slack or 0) + ROUNDED) * abs(best.value)
        goal = Goal(sign * self.unit.habitat, least, best.extra_pieces)
        start = (
            known.incumbent if known.incumbent is not None and self._earning(known.incumbent).value >= least else best
        )
        start = dataclasses.replace(start, value=goal.of(start))
        return self._solve(self.portfolio, goal, SearchResult(start, known.bound, start.extra_pieces), rounds)

    def _for_habitat(self, found: SearchResult) -> Response:
        assert found.incumbent is not None
        protected = found.incumbent.protected
        harvest = self.portfolio.best_harvest(self.prescriptions, protected, self.effort.soft_clock)
        earning = dataclasses.replace(found, incumbent=self._earning(found.incumbent))
        if self.problem.binds_harvest:  # the hook may forbid the best harvest
            known = SearchResult(earning.incumbent, harvest.bound, found.fewest_pieces, found.method)
            earning = self._solve(self.portfolio, Goal(pattern=protected), known, rounds=2)
        else:
            earning = self._with_harvest(earning, harvest)
        status = "optimal" if found.is_proved(self.options.gap) else "feasible"
        return dataclasses.replace(self._response(earning), habitat_bound=found.bound, status=status)

    def _with_harvest(self, found: SearchResult, harvest: HarvestSolution) -> SearchResult:
        """A plan valued by its revenue, with the better of its own schedule and ``harvest``, and that one's bound."""
        plan, (low, high) = found.incumbent, self.prescriptions.revenue_range()
        assert plan is not None
        if harvest.choice is not None and harvest.revenue > plan.value:
            plan = dataclasses.replace(plan, value=harvest.revenue, choices={self.fmu: harvest.choice})
        return dataclasses.replace(found, incumbent=plan, bound=without_noise(plan.value, harvest.bound, high - low))

    def _earning(self, plan: Plan) -> Plan:
        """The plan valued by its revenue."""
        return dataclasses.replace(plan, value=self.prescriptions.earns(plan.choices[self.fmu]))

    def _as_found(self, response: Response) -> SearchResult:
        protected = self.unit.patches["patch"].isin(response.protected).to_numpy()
        choice = self.prescriptions.unpack(response.cuts, response.splits)
        plan = self._earning(Plan(protected, 0.0, response.extra_pieces, {self.fmu: choice}))
        method = "decomposed" if response.algorithm == "search" else response.algorithm
        return SearchResult(plan, max(response.bound / MILLION, plan.value), response.fewest_pieces, method)

    def _without_plan(self, status: str, reason: str) -> Response:
        hook = self.problem.hook_digest if status == "infeasible" else ""
        return Response(
            fmu=self.fmu, level=self.level, status=status, reason=reason, cut_short=status == "unsolved", hook=hook
        )

    def _response(self, found: SearchResult) -> Response:
        unit, plan, effort = self.unit, found.incumbent, self.effort
        assert plan is not None
        settled, choice = found.is_proved(self.options.gap), plan.choices[self.fmu]
        allowed = min(effort.soft_clock.deadline - self.started, math.inf if effort.clock.limited else PATIENCE)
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
            cut_short=effort.soft_clock.expired or (hurried and not settled),
            algorithm="search" if found.method == "decomposed" else found.method,
            hook=self.problem.hook_digest,
            cuts=self.prescriptions.pack(choice),
            splits=self.prescriptions.pack_splits(choice),
        )
        schedule = self.prescriptions.schedule(choice)
        if faults := verify_response(unit, response, schedule, baseline=self.kind == "unprotected"):
            raise VerificationError(f"The plan of {self.fmu} at {self.level:g} failed verification. {' '.join(faults)}")
        return response
