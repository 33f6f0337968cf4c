"""The single-level problems, in which the regulator itself picks the protected patches: 1, 3, 5, 7 and the frontier.

In go a landscape, a problem and a target share to protect. A portfolio of solvers finds the best pattern. Each company
then gets the best harvest that the pattern and the rules allow. The plan comes out in an :class:`Answer`.

Problems 1 and 3 maximise habitat, with the target set for the whole range or for each FMU. Problem 5 adds that all
companies lose an equal share of their revenue, which may make some *withhold* timber that they could harvest. Problem 7
maximises revenue, and the frontier a weighted sum of habitat and revenue.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from caribou_game.errors import Fault, Infeasible, InputError
from caribou_game.footprint.limits import fmu_limits
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION, Choice, prescriptions_of
from caribou_game.model import problems
from caribou_game.model.base import Formulation, Model, maximise
from caribou_game.results.gap import ROUNDING, is_far_below, relative_gap, without_noise
from caribou_game.results.grid import Response
from caribou_game.results.result import amount, plans_harvests
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import UNLIMITED, USUAL, Effort
from caribou_game.solving.backend.options import Hook
from caribou_game.solving.hooks import Effect, apply_hooks, effect_of, hold_pattern
from caribou_game.solving.patterns.infeasibility import blame_rules, why_no_share
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.portfolio import Build, Portfolio
from caribou_game.solving.patterns.scoreboard import SILENT, Scoreboard

if TYPE_CHECKING:
    from caribou_game.solving.harvest.subproblem import HarvestSolution

FEW_SITES_ADVICE = "With few sites to cut, an even flow is hard to find; a wider flow_tolerance helps."
#: The effort of each solve that looks for the cause of infeasibility, and its seconds if the user set a time limit.
DIAGNOSIS_EFFORT = Effort(2)
DIAGNOSIS_SECONDS = 10.0


class Regulator:
    """One problem at one target.

    ``unprotected`` holds each FMU's best harvest with nothing protected, against which losses are measured.
    ``weight`` is the frontier's weight on revenue, and a *hook* is a function that adds constraints to the model.
    ``hook`` is applied after the user's hook in the options.
    """

    def __init__(
        self,
        landscape: Landscape,
        problem: int | str,
        target: float,
        unprotected: Mapping[str, Response],
        portfolio: Portfolio,
        weight: float = 0.0,
        hook: Hook | None = None,
    ) -> None:
        self.landscape = landscape
        self.problem = problem
        self.target = target
        self.weight = weight
        self.unprotected = unprotected
        self.portfolio = portfolio
        self.options = portfolio.options
        self.hooks = [each for each in (self.options.hook, hook) if each is not None]
        self.withhold = not (problem == 5 and landscape.settings.no_withholding)
        #: Whether the regulator plans the harvests too. Otherwise each company takes its best harvest.
        self.plans_harvests = plans_harvests(problem, landscape.settings)
        #: The limit that ``min_undisturbed`` puts on those harvests, which the portfolio keeps.
        self.range_limit = portfolio.range_limit
        if not self.withhold and self.options.method in ("direct", "paper"):
            cause = f"no_withholding cannot be written as one MIP, which the method '{self.options.method}' needs"
            raise InputError(Fault("options", cause, "Use the method auto or decomposed"))

    def build(self, landscape: Landscape, formulation: Formulation) -> Model:
        """The problem's model, with the hooks' constraints."""
        if self.problem == 5:
            baseline = {fmu: response.revenue for fmu, response in self.unprotected.items()}
            model = problems.problem_5(landscape, self.target, baseline, formulation)
        elif self.problem == "frontier":
            model = problems.frontier_model(landscape, self.target, self.weight, formulation)
        else:
            builders = {1: problems.problem_1, 3: problems.problem_3, 7: problems.problem_7}
            model = builders[int(self.problem)](landscape, self.target, formulation)
        return apply_hooks(model, self.hooks)

    def solve(self, clock: Clock, effort: Effort = USUAL, scoreboard: Scoreboard = SILENT) -> Answer:
        """Find the best pattern and give every FMU its schedule. If there is no plan, raise an error that says why."""
        found = self.search(clock, effort, scoreboard)
        if found.infeasible:
            scoreboard.begin("finding why there is no plan")
            raise Infeasible(f"Problem {self.problem} has no plan at {self.target:g}. {self._why_infeasible(clock)}")
        if found.incumbent is None:
            raise clock.failure()
        scoreboard.post(found)
        scoreboard.begin("finishing the harvests")
        return self.complete(found, clock)

    def search(self, clock: Clock, effort: Effort = USUAL, scoreboard: Scoreboard = SILENT) -> SearchResult:
        """The incumbent pattern and a bound. A time limit replaces the usual effort limit."""
        return self.portfolio.posting_to(scoreboard).solve(
            lambda formulation: self.build(self.landscape, formulation),
            clock.reserving(0.05),
            effort=UNLIMITED if clock.limited and effort == USUAL else effort,
            withhold=self.withhold,
        )

    def improve(self, answer: Answer, others: Iterable[Plan], clock: Clock) -> Answer:
        """The answer, with its plan replaced by the best of ``others`` that is feasible here, if that is better."""
        if self._effect.binds_harvest or self._effect.needs_sites or self._effect.relaxed_rows:
            return answer  # the other plans' schedules were made without the hook's constraints
        search = self.portfolio.search(self.build(self.landscape, "decomposed"), clock, clock, self.withhold)
        assert answer.found.incumbent is not None
        # New schedules would break the range's limit, or take seconds each to keep the FMUs' own.
        is_limited = self.range_limit is not None or bool(fmu_limits(self.landscape))
        plan = search.best_of(answer.found.incumbent, filter(self._keeps_range_limit, others), not is_limited)
        if plan is answer.found.incumbent:
            return answer
        return self.complete(
            dataclasses.replace(answer.found, incumbent=plan, bound=max(answer.found.bound, plan.value)), clock
        )

    @cached_property
    def _effect(self) -> Effect:
        """What the hooks do to the model."""
        return effect_of(lambda formulation: self.build(self.landscape, formulation)) if self.hooks else Effect()

    def complete(self, found: SearchResult, clock: Clock) -> Answer:
        """Give the pattern the best harvests that the rules allow, and measure what equal loss withholds."""
        assert found.incumbent is not None
        landscape = self.landscape
        plan = found.incumbent
        gap = self.options.gap
        prescriptions = {fmu: prescriptions_of(landscape, fmu) for fmu in landscape.fmus}
        best_harvests = {
            fmu: self.portfolio.best_harvest(fmu_prescriptions, plan.protected[landscape.in_fmu(fmu)], clock)
            for fmu, fmu_prescriptions in prescriptions.items()
        }
        warnings = []
        if self._effect.binds_harvest:
            plan = self._earn_jointly(plan, clock) if self.problem in (1, 3) else plan
        elif self._keeps_range_limit(richest := self._earn_most(plan, best_harvests, clock)):
            plan = richest
        else:
            warnings.append("To keep min_undisturbed, the regulator holds back or moves some of the harvest.")
            if self.problem != 7 and not plan.seeks_revenue:  # revenue may have counted for less than the gap
                plan = self._earn_jointly(plan, clock)
        revenue = {fmu: fmu_prescriptions.earns(plan.choices[fmu]) for fmu, fmu_prescriptions in prescriptions.items()}
        withheld = self._withheld(best_harvests, revenue)
        gaps = []
        for fmu, harvest in best_harvests.items():
            low, high = prescriptions[fmu].revenue_range()
            # Without withholding the plan's own harvest must be the best, so the gap is measured from that.
            most = max(harvest.revenue, revenue[fmu]) if self.withhold else revenue[fmu]
            gaps.append(relative_gap(most, without_noise(most, harvest.bound, high - low)))
            if withheld[fmu]:
                assert harvest.choice is not None
                is_allowed = self._keeps_range_limit(
                    dataclasses.replace(plan, choices=plan.choices | {fmu: harvest.choice})
                )
                purpose = "To keep losses equal" if is_allowed else "To keep losses equal and to keep min_undisturbed"
                warnings.append(
                    f"{purpose}, {fmu} leaves timber worth {amount(withheld[fmu])} standing on open land."
                    " To rule that out, set no_withholding."
                )
            if gaps[-1] > gap + ROUNDING and self.problem != 7:
                at_most = amount(harvest.bound * MILLION)
                cause = "The search for its harvest was cut short." if clock.expired else FEW_SITES_ADVICE
                if prescriptions[fmu].settings.min_fmu_undisturbed and not clock.expired:
                    cause = "Under min_fmu_undisturbed the bound on a harvest is seldom closer than a few percent."
                    if is_far_below(most, harvest.bound):
                        cause = "The search for its harvest under min_fmu_undisturbed ended far below that bound."
                warnings.append(f"With this pattern {fmu} may be able to earn up to {at_most}. {cause}")
        # Where withholding is forbidden, the plan is known to be feasible only if each harvest is proved the best.
        # Nor is a plan optimal if the clock ended the search for a harvest, unless its own gap covers the revenue.
        cut_short = clock.expired and self.problem != 7
        settled = (self.withhold and not cut_short) or max(gaps) <= gap + ROUNDING
        if cut_short and self._effect.binds_harvest and self.problem in (1, 3):
            settled = False
            warnings.append("The search for the best harvests that the hook allows was cut short.")
        found = dataclasses.replace(found, incumbent=plan, bound=max(found.bound, plan.value))
        columns = {"withheld": list(withheld.values()), "gap": gaps}
        return Answer(
            self.problem,
            self.target,
            found,
            columns,
            None,
            settled,
            warnings,
            revenue_weight=self._revenue_weight,
            relaxed_rows=self._effect.relaxed_rows,
        )

    def _earn_most(self, plan: Plan, best_harvests: Mapping[str, HarvestSolution], clock: Clock) -> Plan:
        """The plan with each FMU earning all that it can, or under equal loss all that it may."""
        choices = dict(plan.choices)
        gain = 0.0
        for fmu, ceiling in self._ceilings(best_harvests).items():
            fmu_prescriptions = prescriptions_of(self.landscape, fmu)
            harvest = best_harvests[fmu]
            if harvest.revenue > ceiling:
                harvest = self.portfolio.best_harvest(
                    fmu_prescriptions, plan.protected[self.landscape.in_fmu(fmu)], clock, ceiling
                )
            before = fmu_prescriptions.earns(choices[fmu]) if fmu in choices else -math.inf
            if harvest.choice is not None and harvest.revenue > before:
                if fmu in choices:
                    gain += harvest.revenue - before
                choices[fmu] = harvest.choice
        if self.problem == 5 and not self._losses_are_equal(choices):
            return plan
        return dataclasses.replace(plan, choices=choices, value=plan.value + self._revenue_weight * gain)

    def _earn_jointly(self, plan: Plan, clock: Clock) -> Plan:
        """The plan with the most revenue that the hooks and the range's limit leave its pattern."""

        def build(formulation: Formulation) -> Model:
            model = self.build(self.landscape, formulation)
            hold_pattern(model, plan.protected)
            return maximise(model, model.total_revenue)

        revenue = sum(prescriptions_of(self.landscape, fmu).earns(choice) for fmu, choice in plan.choices.items())
        known = SearchResult(dataclasses.replace(plan, value=revenue), fewest_pieces=plan.extra_pieces)
        richest = self.portfolio.solve(build, clock, known=known).incumbent
        assert richest is not None
        return dataclasses.replace(richest, value=plan.value + self._revenue_weight * (richest.value - revenue))

    def _keeps_range_limit(self, plan: Plan) -> bool:
        return self.range_limit is None or self.range_limit.allows(plan.choices)

    @property
    def _revenue_weight(self) -> float:
        """What a million of revenue adds to the objective."""
        return {5: self.landscape.settings.revenue_weight, 7: 1.0, "frontier": self.weight}.get(self.problem, 0.0)

    @cached_property
    def _baselines(self) -> dict[str, float]:
        """By FMU that equal loss binds, its revenue in millions with nothing protected."""
        return {f: r.revenue / MILLION for f, r in self.unprotected.items() if r.revenue > 0 and self.problem == 5}

    def _losses_are_equal(self, choices: Mapping[str, Choice]) -> bool:
        kept = [
            prescriptions_of(self.landscape, fmu).earns(choices[fmu]) / baseline
            for fmu, baseline in self._baselines.items()
        ]
        return np.ptp(kept or [0]) <= 2 * self.landscape.settings.loss_tolerance + 1e-9

    def _ceilings(self, best_harvests: Mapping[str, HarvestSolution]) -> dict[str, float]:
        """By FMU, the most that equal loss lets it earn while the hardest hit earns its best."""
        kept = min((best_harvests[fmu].revenue / baseline for fmu, baseline in self._baselines.items()), default=0.0)
        allowed = kept + 2 * self.landscape.settings.loss_tolerance
        return {fmu: allowed * self._baselines[fmu] if fmu in self._baselines else math.inf for fmu in best_harvests}

    def _withheld(self, best_harvests: Mapping[str, HarvestSolution], revenue: Mapping[str, float]) -> dict[str, float]:
        """By FMU, what it could earn and does not, if equal loss forbids its best harvest."""
        kept = {fmu: revenue[fmu] / baseline for fmu, baseline in self._baselines.items()}
        withheld = dict.fromkeys(best_harvests, 0.0)
        for fmu, baseline in self._baselines.items() if self.withhold else ():
            others = min((share for other, share in kept.items() if other != fmu), default=math.inf)
            if best_harvests[fmu].revenue / baseline > others + 2 * self.landscape.settings.loss_tolerance + 1e-9:
                withheld[fmu] = max(best_harvests[fmu].revenue - revenue[fmu], 0.0) * MILLION
        return withheld

    def _why_infeasible(self, clock: Clock) -> str:
        """The cause in plain words. It is found by relaxing the constraints one at a time, with little effort."""
        landscape, options = self.landscape, self.options
        units = (
            {f"In {fmu}": landscape.part(fmu) for fmu in landscape.fmus}
            if self.problem == 3
            else {"In the range": landscape}
        )
        if reasons := [
            f"{name}, {why}." for name, unit in units.items() if (why := why_no_share(unit, self.target, options))
        ]:
            return " ".join(reasons)
        options = options.replace(method="auto", gap=max(options.gap, 0.01))
        without_range_limit = type(self.portfolio)(options)

        def attempt(build: Build, portfolio: Portfolio = without_range_limit) -> SearchResult:
            brief = Clock(DIAGNOSIS_SECONDS if clock.limited else None)
            return portfolio.solve(build, brief, effort=DIAGNOSIS_EFFORT, withhold=self.withhold)

        if self.problem == 5:
            loose = landscape.with_settings(loss_tolerance=1)
            portfolio = self.portfolio.with_options(options)
            plan = attempt(lambda formulation: self.build(loose, formulation), portfolio).incumbent
            if plan is not None:
                kept = [
                    prescriptions_of(landscape, fmu).earns(plan.choices[fmu]) * MILLION / response.revenue
                    for fmu, response in self.unprotected.items()
                    if response.revenue > 0
                ]
                sufficient = math.ceil(1e4 * np.ptp(kept) / 2) / 1e4
                given = landscape.settings.loss_tolerance
                return f"No pattern keeps the losses within the loss_tolerance of {given:g}; {sufficient:g} works."
        return blame_rules(landscape, self.build, attempt, bool(self.hooks))
