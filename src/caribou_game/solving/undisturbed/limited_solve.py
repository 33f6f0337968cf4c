"""Choose a pattern and harvests under footprint limits, by Lagrangian relaxation and simulated annealing.

In go a problem with a harvest, and the limits on what its cuts may disturb. Out come an incumbent and a proved bound.

1. Solve the problem without the limits. If that plan keeps them, it is the answer.
2. Price the disturbed land and the timber rules. That gives a bound on the objective which is linear in the pattern.
3. Maximise that bound over the connected patterns. This bounds the whole problem, and gives a pattern that answers to
   the prices.
4. Anneal the harvests of that pattern on the true overlaps of the buffers, and meet the timber rules exactly.

A small problem is also solved as one MIP with the footprint block, which can close its gap.
"""

from __future__ import annotations

import dataclasses
import itertools
import logging
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.landscape.prescriptions import Choice
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import USUAL, Effort
from caribou_game.solving.backend.sizes import EXACT, TINY, count_prescriptions, has_small_harvest
from caribou_game.solving.harvest.subproblem import QUICK
from caribou_game.solving.patterns.evaluation import PatternEvaluator
from caribou_game.solving.patterns.plan import Plan, SearchResult, under_relaxations
from caribou_game.solving.patterns.portfolio import Job, Portfolio
from caribou_game.solving.undisturbed.effort import ITERATIONS, ITERATIONS_AT_A_PATTERN, SWEEPS
from caribou_game.solving.undisturbed.harvests.annealing import anneal
from caribou_game.solving.undisturbed.harvests.finishing import FreeCuts
from caribou_game.solving.undisturbed.harvests.lagrangian import LagrangianDual, PricedBound
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme, SideRows

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation, Model

log = logging.getLogger(__name__)

#: The gap and the effort with which the priced bound is maximised over the patterns.
PATTERN_GAP, PATTERN_EFFORT = 0.003, Effort(1)
#: So many patterns are priced at most, and fewer once one lies within this share of the bound.
MOST_PATTERNS, NEAR_THE_BOUND = 3, 0.01
#: The shares of the time left that the solve without limits, the prices, a pattern and the annealing may take.
RELAXED_SHARE, PRICING_SHARE, PATTERN_SHARE, ANNEALING_SHARE = 0.25, 0.35, 0.15, 0.7
#: The node limit of the MIP that follows on a small problem, unless the gap or a time limit asks for more.
NODES = 2000


class LimitedSolve:
    """One ``job`` under ``limits``. ``portfolio`` keeps them in a single MIP, and is otherwise used without them."""

    def __init__(self, portfolio: Portfolio, job: Job, limits: Sequence[FootprintLimit]) -> None:
        self.limited_portfolio, self.portfolio, self.options = portfolio, portfolio.without_limits(), portfolio.options
        self.job, self.build, self.problem, self.limits = job, job.build, job.problem, limits
        #: Whether the problem came without a model, as a follower's does, so that it can be solved without Pyomo.
        self.has_own_arrays = job.decomposed_model is None
        #: What a million of revenue adds to the objective.
        self.revenue_weight = float(job.problem.goal[job.problem.revenue].max())

    def run(self, known: SearchResult) -> SearchResult:
        """Improve on ``known``."""
        clock, soft_clock, effort = self.job.clock, self.job.soft_clock, self.job.effort
        relaxed = self.portfolio.solve(
            self.build,
            clock,
            soft_clock.share(RELAXED_SHARE),
            problem=self.problem if self.has_own_arrays else None,
            known=SearchResult(known.incumbent, fewest_pieces=known.fewest_pieces, method=known.method),
            effort=USUAL if effort.is_unlimited else effort,
        )
        if relaxed.incumbent is None or all(limit.allows(relaxed.incumbent.choices) for limit in self.limits):
            known = known.merge(relaxed)
            if relaxed.incumbent is None or not effort.is_unlimited:
                return known

        result = known.merge(under_relaxations(known.incumbent, [relaxed], self.problem.goal_range[1]))
        stages = [self._price_and_anneal]
        if has_small_harvest(self.problem.landscape):
            stages.insert(
                0 if count_prescriptions(self.problem.landscape) <= TINY.prescriptions else 1, self._single_mip
            )
        for stage in stages:
            if not result.is_proved(self.options.gap):
                own_clock = soft_clock if stage == stages[-1] else soft_clock.share(0.5)
                result = stage(result, relaxed, own_clock, effort if stage == stages[-1] else USUAL)
        return result

    def _single_mip(self, known: SearchResult, relaxed: SearchResult, clock: Clock, effort: Effort) -> SearchResult:
        nodes = None if effort.is_unlimited or self.options.gap < EXACT else NODES
        result = self.limited_portfolio.single_mip(self.build, "direct", clock, known, nodes)
        return result.merge(under_relaxations(result.incumbent, [relaxed], self.problem.goal_range[1]))

    def _price_and_anneal(
        self, known: SearchResult, relaxed: SearchResult, clock: Clock, effort: Effort
    ) -> SearchResult:
        """Steps 2 to 4. With unlimited effort they are repeated, twice as long each time, until time is up."""
        assert relaxed.incumbent is not None
        relaxations = [relaxed]
        for repeat in itertools.count():
            patterns = [relaxed.incumbent.protected]
            if self.revenue_weight > 0:
                patterns = [*self._priced_patterns(relaxations, 2**repeat, clock), *patterns]
            # The later patterns are tried only if the best gives no plan.
            plans = (self._plan_on(each, SWEEPS * 2**repeat, self.options.seed + repeat, clock) for each in patterns)
            if (plan := next(filter(None, plans), None)) is not None:
                known = known.merge(SearchResult(plan, method="lagrangian"))
            known = known.merge(under_relaxations(known.incumbent, relaxations, self.problem.goal_range[1]))
            if not (effort.is_unlimited and clock.limited) or clock.expired or known.is_proved(self.options.gap):
                break
        return known

    @cached_property
    def _programme(self) -> HarvestProgramme:
        # Rows on the boundary are left to the pattern solver, and to the final check of a plan.
        problem = self.problem
        rows, limits = (table[problem.rows[:, -1] == 0] for table in (problem.rows, problem.limits))
        side = SideRows(-rows[:, : problem.patches], -rows[:, problem.revenue], -limits)
        return HarvestProgramme(problem.landscape, self.limits, side)

    def _priced_patterns(self, relaxations: list[SearchResult], scale: int, clock: Clock) -> list[np.ndarray]:
        """Patterns that answer to the prices, the most promising first. The bounds found join ``relaxations``."""
        problem, first_plan = self.problem, relaxations[0].incumbent
        assert first_plan is not None
        dual = LagrangianDual(self._programme, ~first_plan.protected)
        lowest, highest = problem.connectivity.must_protect, ~problem.connectivity.must_open
        patch_gain = problem.goal[: problem.patches] / self.revenue_weight
        bound = dual.improve(scale * ITERATIONS, clock.share(PRICING_SHARE), lowest, highest, patch_gain)

        promise: dict[bytes, tuple[int, float]] = {}
        for _ in range(MOST_PATTERNS):
            relaxations.append(result := self._best_pattern(bound, clock.share(PATTERN_SHARE)))
            if result.incumbent is None or (protected := result.incumbent.protected).tobytes() in promise:
                break
            # The prices suit a blend of patterns. Adapted to this one, they show what it is really worth.
            adapted = dual.at_pattern(protected, scale * ITERATIONS_AT_A_PATTERN, clock.share(PATTERN_SHARE))
            value = result.incumbent.value + self.revenue_weight * min(adapted.at(protected) - bound.at(protected), 0)
            promise[protected.tobytes()] = (-result.incumbent.extra_pieces, value)
            log.debug("priced pattern: %.6g, bound %.6g", value, result.bound)
            if result.incumbent.value - value <= NEAR_THE_BOUND * abs(value):
                break
            bound = PricedBound((bound.constant + adapted.constant) / 2, (bound.slope + adapted.slope) / 2)
        return [np.frombuffer(key, dtype=bool).copy() for key in sorted(promise, key=promise.__getitem__, reverse=True)]

    def _best_pattern(self, bound: PricedBound, clock: Clock) -> SearchResult:
        """Maximise the objective, with ``bound`` in place of revenue."""
        problem, weight = self.problem, self.revenue_weight
        goal = problem.goal.copy()
        goal[problem.revenue] = 0.0
        goal[: problem.patches] += weight * bound.slope
        priced = problem.with_goal(goal, problem.constant + weight * bound.constant)

        def build(formulation: Formulation) -> Model:
            from caribou_game.model.base import maximise, protected_total

            model = self.build(formulation)
            boundary = float(goal[-1]) * model.boundary.length if goal[-1] else 0.0
            return maximise(model, priced.constant + protected_total(model, goal[: problem.patches]) + boundary)

        return self.portfolio.with_gap(PATTERN_GAP).solve(
            build, clock, problem=priced if self.has_own_arrays else None, effort=PATTERN_EFFORT
        )

    def _plan_on(self, protected: np.ndarray, sweeps: int, seed: int, clock: Clock) -> Plan | None:
        """The best plan that annealing finds for a pattern, if it keeps every rule."""
        problem, programme = self.problem, self._programme
        annealed = anneal(programme, protected, sweeps, seed, clock.share(ANNEALING_SHARE))
        # A plan is finished even when time is up, as the annealing is lost without it.
        clock = Clock(ignores_interrupts=True) if clock.expired else clock
        model_check = None
        if not problem.complete:
            from caribou_game.solving.patterns.model_reading import ModelCheck

            model_check = ModelCheck(self.build("decomposed"), problem, self.options)
        free_cuts = FreeCuts(programme, annealed.free_cuts, self.options)
        finisher = PatternEvaluator(problem, list(free_cuts.subproblems.values()), model_check=model_check)
        finished = finisher.evaluate(protected, clock, self.options.gap / 8, QUICK).incumbent

        uncut: dict[str, Choice] = {fmu: own.untouched for fmu, own in programme.prescriptions.items()}
        candidates: list[dict[str, Choice]] = [annealed.choices, uncut]
        if finished is not None:
            candidates.append(free_cuts.unrestricted(finished.choices))
        evaluator = PatternEvaluator(problem, self.portfolio.subproblems_of(problem), model_check=model_check)
        extra_pieces = problem.connectivity.extra_pieces(protected)
        for choices in sorted(candidates, key=lambda choices: -programme.revenues(choices).sum()):
            log.debug("annealed harvest: %.6g", programme.revenues(choices).sum())
            plan = evaluator.admit(Plan(protected, 0.0, extra_pieces, choices), clock)
            if plan is not None and programme.allows(choices):
                return dataclasses.replace(plan, seeks_revenue=True)
        return None
