"""One Stackelberg follower at one protection level: the state and steps that its kinds of response share.

This module runs the portfolio of solvers on the follower's problem. It also converts between a solver's
:class:`SearchResult`, with money in millions, and a verified :class:`Response`.
"""

from __future__ import annotations

import dataclasses
import time
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from caribou_game.errors import VerificationError
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION, Prescriptions, prescriptions_of
from caribou_game.results.gap import without_noise
from caribou_game.results.grid import Response
from caribou_game.results.verifier.faults import verify_response
from caribou_game.solving.backend.clock import HURRIED_SHARE, Clock
from caribou_game.solving.backend.effort import Effort
from caribou_game.solving.followers.problem import FollowerProblem, Goal
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.portfolio import Portfolio

if TYPE_CHECKING:
    from caribou_game.solving.harvest.subproblem import HarvestSolution

#: What a follower is asked for.
#:
#: - ``unprotected``: its best harvest with nothing protected.
#: - ``best``: its best response to a level.
#: - ``most`` and ``least``: the response with most or least habitat, among those that give up no more than the share
#:   ``revenue_slack`` of the best revenue.
#: - ``habitat``: the protected patches with most habitat at any cost, with the best harvest on the rest.
Kind = Literal["unprotected", "best", "most", "least", "habitat"]

#: Revenues this close, relative to their size, differ by rounding alone.
REVENUE_ROUNDING = 1e-9
#: The effort for a second objective, once the first has been optimised.
SECOND_OBJECTIVE_EFFORT = Effort(2)


@dataclasses.dataclass
class Follower:
    """One follower's problem at one ``level``, where ``kind`` says which response is sought."""

    #: The FMU as a landscape of its own.
    unit: Landscape
    kind: Kind
    level: float
    #: The solvers, which keep the Benders cuts and schedules from this follower's earlier levels.
    portfolio: Portfolio
    #: ``clock`` ends the work in any case, and ``soft_clock`` ends it sooner if there is an incumbent.
    clock: Clock
    soft_clock: Clock
    effort: Effort

    def __post_init__(self) -> None:
        self.fmu = self.unit.fmus[0]
        self.options = self.portfolio.options
        hook = None if self.kind == "unprotected" else self.options.follower_hook
        self.problem = FollowerProblem(self.unit, self.level, hook)
        self._started = time.time()

    @cached_property
    def prescriptions(self) -> Prescriptions:
        """The sequences of harvests that each of the FMU's sites may follow."""
        return prescriptions_of(self.unit, self.fmu)

    def solve(self, goal: Goal, known: SearchResult | None, effort: Effort, gap: float | None = None) -> SearchResult:
        """Optimise ``goal`` from the warm start ``known``, to ``gap`` or else to the user's gap."""
        portfolio = self.portfolio if gap is None else self.portfolio.with_gap(gap)
        return portfolio.solve(
            lambda formulation: self.problem.model(formulation, goal),
            self.clock,
            self.soft_clock,
            problem=self.problem.pattern_problem(goal),
            known=known,
            effort=effort,
        )

    def valued_by_revenue(self, plan: Plan) -> Plan:
        """The plan with its revenue as its objective value."""
        return dataclasses.replace(plan, value=self.prescriptions.earns(plan.choices[self.fmu]))

    def with_harvest(self, result: SearchResult, harvest: HarvestSolution) -> SearchResult:
        """Give ``result``, whose objective is revenue, the bound of ``harvest``, and its schedule if that is better."""
        plan = result.incumbent
        assert plan is not None
        if harvest.choice is not None and harvest.revenue > plan.value:
            plan = dataclasses.replace(plan, value=harvest.revenue, choices={self.fmu: harvest.choice})
        low, high = self.prescriptions.revenue_range()
        return dataclasses.replace(result, incumbent=plan, bound=without_noise(plan.value, harvest.bound, high - low))

    def result_of(self, response: Response) -> SearchResult:
        """An earlier response as a warm start."""
        protected = self.unit.patches["patch"].isin(response.protected).to_numpy()
        choice = self.prescriptions.unpack(response.cuts, response.splits)
        plan = self.valued_by_revenue(Plan(protected, 0.0, response.extra_pieces, {self.fmu: choice}))
        method = "decomposed" if response.algorithm == "search" else response.algorithm
        return SearchResult(plan, max(response.bound / MILLION, plan.value), response.fewest_pieces, method)

    def response_of(self, result: SearchResult, step_cut_short: bool = False) -> Response:
        """Convert ``result``, whose objective is revenue, to a response, and check it with the independent verifier.

        ``step_cut_short`` says that a further step, such as the tie-break, was skipped or stopped early. The response
        is then not optimal, however small its gap.
        """
        unit, plan = self.unit, result.incumbent
        assert plan is not None
        is_proved = result.is_proved(self.options.gap)
        choice = plan.choices[self.fmu]
        response = Response(
            fmu=self.fmu,
            level=self.level,
            status="optimal" if is_proved and not step_cut_short else "feasible",
            protected=tuple(unit.patch_ids[j] for j in np.flatnonzero(plan.protected)),
            revenue=float(plan.value) * MILLION,
            bound=float(max(result.bound, plan.value)) * MILLION,
            habitat=float(unit.habitat[plan.protected].sum()),
            protected_share=float(unit.area[plan.protected].sum() / unit.area.sum()),
            extra_pieces=plan.extra_pieces,
            fewest_pieces=int(result.fewest_pieces),
            cut_short=step_cut_short or self.soft_clock.expired or self.was_cut_short(result),
            algorithm="search" if result.method == "decomposed" else result.method,
            hook=self.problem.hook_digest,
            cuts=self.prescriptions.pack(choice),
            splits=self.prescriptions.pack_splits(choice),
        )
        schedule = self.prescriptions.schedule(choice)
        if faults := verify_response(unit, response, schedule, baseline=self.kind == "unprotected"):
            self.problem.blame_hook(faults)
            raise VerificationError(f"The plan of {self.fmu} at {self.level:g} failed verification. {' '.join(faults)}")
        return response

    def infeasible(self, reason: str) -> Response:
        """The response when it is proved that there is no plan."""
        hook = self.problem.hook_digest
        return Response(fmu=self.fmu, level=self.level, status="infeasible", reason=reason, hook=hook)

    def unsolved(self, reason: str) -> Response:
        """The response when a plan was neither found nor ruled out."""
        return Response(fmu=self.fmu, level=self.level, status="unsolved", reason=reason, cut_short=True, hook="")

    def was_cut_short(self, result: SearchResult) -> bool:
        """Whether ``result`` is unproved, and may have had less than the usual effort for lack of time."""
        if result.is_proved(self.options.gap):
            return False
        return self.effort.stops_at_first_plan or self.was_hurried(self._started)

    def was_hurried(self, since: float) -> bool:
        """Whether a time limit or Ctrl-C may have stopped a stage of the solve that began at the time ``since``."""
        seconds_allowed = self.soft_clock.deadline - since
        return self.soft_clock.expired or time.time() - since > HURRIED_SHARE * seconds_allowed
