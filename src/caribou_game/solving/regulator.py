"""Problems 1, 3, 5 and 7 and the frontier, in which the regulator picks the patches."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping

import numpy as np

from caribou_game.errors import Fault, Infeasible, InputError
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION, prescriptions_of
from caribou_game.model import problems
from caribou_game.model.base import Formulation, Model
from caribou_game.results.gap import ROUNDING, is_within, relative_gap
from caribou_game.results.grid import Response
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Hook
from caribou_game.solving.patterns.infeasibility import SECONDS, blame_rules, why_no_share
from caribou_game.solving.patterns.methods import ROUNDS, Build, Methods
from caribou_game.solving.patterns.plan import Found, Plan

COARSE = "With few sites to cut, an even flow is hard to find; a wider flow_tolerance helps."


class Regulator:
    """One problem at one target. ``weight`` is the frontier's weight on revenue."""

    def __init__(
        self,
        landscape: Landscape,
        problem: int | str,
        target: float,
        unprotected: Mapping[str, Response],
        methods: Methods,
        weight: float = 0.0,
        hook: Hook | None = None,
    ) -> None:
        self.landscape, self.problem, self.target, self.weight = landscape, problem, target, weight
        self.unprotected, self.methods, self.options = unprotected, methods, methods.options
        self.hooks = [each for each in (self.options.hook, hook) if each is not None]
        self.withhold = not (problem == 5 and landscape.settings.no_withholding)
        if not self.withhold and self.options.method in ("direct", "paper"):
            cause = f"no_withholding cannot be written as one MIP, which the method '{self.options.method}' needs"
            raise InputError(Fault("options", cause, "Use the method auto or decomposed"))

    def build(self, landscape: Landscape, formulation: Formulation) -> Model:
        """The problem's model, with the user's rows."""
        if self.problem == 5:
            baseline = {fmu: response.revenue for fmu, response in self.unprotected.items()}
            model = problems.problem_5(landscape, self.target, baseline, formulation)
        elif self.problem == "frontier":
            model = problems.frontier_model(landscape, self.target, self.weight, formulation)
        else:
            builders = {1: problems.problem_1, 3: problems.problem_3, 7: problems.problem_7}
            model = builders[int(self.problem)](landscape, self.target, formulation)
        for hook in self.hooks:
            hook(model)
        return model

    def solve(self, clock: Clock, rounds: int | None = ROUNDS) -> Answer:
        """Search, and give every FMU its schedule."""
        searching = clock.reserving(0.05)
        found = self.methods.solve(
            lambda formulation: self.build(self.landscape, formulation),
            searching,
            rounds=None if clock.limited and rounds == ROUNDS else rounds,
            withhold=self.withhold,
        )
        if found.infeasible:
            raise Infeasible(f"Problem {self.problem} has no plan at {self.target:g}. {self._why()}")
        if found.plan is None:
            raise clock.failure()
        return self._complete(found, clock)

    def improve(self, answer: Answer, others: Iterable[Plan], clock: Clock) -> Answer:
        """The answer, with its plan replaced by the best of ``others`` that this problem admits, if that is better."""
        from caribou_game.solving.patterns.search.loop import Search

        model = self.build(self.landscape, "decomposed")
        search = Search(model, self.methods.forests(model), self.options, clock, clock, self.withhold)
        assert answer.found.plan is not None
        plan = search.best_of(answer.found.plan, others)
        if plan is answer.found.plan:
            return answer
        return self._complete(
            dataclasses.replace(answer.found, plan=plan, bound=max(answer.found.bound, plan.value)), clock
        )

    def _complete(self, found: Found, clock: Clock) -> Answer:
        """Add the harvests that the objective did not decide, and measure what is withheld."""
        assert found.plan is not None
        landscape, plan, gap = self.landscape, found.plan, self.options.gap
        choices, withheld, gaps, warnings = dict(plan.choices), [], [], []
        for fmu in landscape.fmus:
            prescriptions = prescriptions_of(landscape, fmu)
            best = self.methods.best_harvest(prescriptions, plan.protected[landscape.in_fmu(fmu)], clock)
            revenue = prescriptions.earns(choices[fmu]) if fmu in choices else -math.inf
            # A hook's rows on revenue may have held the harvest down on purpose.
            if (
                self.problem in (1, 3)
                and best.choice is not None
                and best.revenue > revenue
                and not (self.hooks and fmu in choices)
            ):
                choices[fmu], revenue = best.choice, best.revenue
            held_back = self.problem == 5 and self.withhold and not is_within(revenue, best.revenue, gap / 4)
            withheld.append((best.revenue - revenue) * MILLION if held_back else 0.0)
            gaps.append(relative_gap(max(best.revenue, revenue), best.bound))
            if held_back:
                warnings.append(
                    f"To keep losses equal, {fmu} leaves timber worth {withheld[-1]:,.0f} standing on open land."
                    " The no_withholding setting forbids that."
                )
            if not is_within(max(best.revenue, revenue), best.bound, gap) and self.problem != 7:
                warnings.append(
                    f"With this pattern {fmu} may be able to earn up to {best.bound * MILLION:,.0f}. {COARSE}"
                )
        settled = self.withhold or max(gaps) <= gap + ROUNDING
        found = dataclasses.replace(found, plan=dataclasses.replace(plan, choices=choices))
        return Answer(self.problem, self.target, found, {"withheld": withheld, "gap": gaps}, None, settled, warnings)

    def _why(self) -> str:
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
        methods = Methods(options.replace(method="auto", gap=max(options.gap, 0.01)))

        def attempt(build: Build) -> Found:
            return methods.solve(build, Clock(SECONDS), rounds=2, withhold=self.withhold)

        if self.problem == 5:
            loose = landscape.with_settings(loss_tolerance=1)
            if (plan := attempt(lambda formulation: self.build(loose, formulation)).plan) is not None:
                kept = [
                    prescriptions_of(landscape, fmu).earns(plan.choices[fmu]) * MILLION / response.revenue
                    for fmu, response in self.unprotected.items()
                    if response.revenue > 0
                ]
                works = math.ceil(1e4 * np.ptp(kept) / 2) / 1e4
                given = landscape.settings.loss_tolerance
                return f"No pattern keeps the losses within the loss_tolerance of {given:g}; {works:g} works."
        return blame_rules(landscape, self.build, attempt, bool(self.hooks))
