"""Choose a pattern and harvests under footprint limits, by Lagrangian relaxation and simulated annealing.

In go a problem with a harvest, and the limits on what its cuts may disturb. Out come an incumbent and a proved bound.

1. Solve the problem without the limits. If that plan keeps them, it is the answer.
2. Price the disturbed land and the timber rules. That gives a bound on the objective which is linear in the pattern.
3. Maximise that bound over the connected patterns. This bounds the whole problem, and gives a pattern that answers to
   the prices.
4. Plan the harvests of that pattern on the true overlaps of the buffers.
5. If that fails, or ends far below the pattern's own bound, try further patterns.

A small problem is also solved as one MIP with the footprint block, which can close its gap.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.results.gap import is_within
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import USUAL, Effort
from caribou_game.solving.backend.sizes import EXACT, TINY, count_prescriptions, has_small_harvest
from caribou_game.solving.patterns.plan import Plan, SearchResult, under_relaxations
from caribou_game.solving.patterns.portfolio import Job, Portfolio
from caribou_game.solving.undisturbed.effort import ITERATIONS, ITERATIONS_AT_A_PATTERN, MOST_NODES, attempts_for
from caribou_game.solving.undisturbed.harvests.lagrangian import LagrangianDual, PricedBound, Prices
from caribou_game.solving.undisturbed.harvests.planner import PRICING_SHARE, HarvestPlanner

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation, Model

log = logging.getLogger(__name__)

#: The gap and the effort with which the priced bound is maximised over the patterns.
PATTERN_GAP, PATTERN_EFFORT = 0.003, Effort(1)
#: So many patterns are priced at most, and fewer once one lies within this share of the bound.
MOST_PATTERNS, NEAR_THE_BOUND = 3, 0.01
#: A plan is poor if it earns less than this share of what the prices promise.
POOR = 0.7
#: The shares of the time left that the solve without limits, and the choice or the prices of a pattern, may take.
RELAXED_SHARE, PATTERN_SHARE = 0.25, 0.15


class Candidate(NamedTuple):
    """A pattern whose harvests may be planned."""

    protected: np.ndarray
    extra_pieces: int
    prices: Prices
    #: The most that the prices let a plan with this pattern reach.
    promise: float


class LimitedSolve:
    """One ``job`` under ``limits``. ``portfolio`` keeps them in a single MIP, and is otherwise used without them."""

    def __init__(self, portfolio: Portfolio, job: Job, limits: Sequence[FootprintLimit]) -> None:
        self.limited_portfolio, self.portfolio, self.options = portfolio, portfolio.without_limits(), portfolio.options
        self.job, self.build, self.problem, self.limits = job, job.build, job.problem, limits
        #: Only what :meth:`_bounded` returns, and the single MIP's news, hold under the limits and may be posted.
        self.scoreboard = portfolio.scoreboard
        #: Whether the problem came without a model, as a follower's does, so that it can be solved without Pyomo.
        self.has_own_arrays = job.decomposed_model is None
        #: What a million of revenue adds to the objective.
        self.revenue_weight = float(job.problem.goal[job.problem.revenue].max())
        #: The results of problems that have every plan of this one. The first is that without the limits.
        self._relaxations: list[SearchResult] = []

    def run(self, known: SearchResult) -> SearchResult:
        """Improve on ``known``."""
        clock, soft_clock, effort = self.job.clock, self.job.soft_clock, self.job.effort
        self.scoreboard.begin("first without the undisturbed share")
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

        self._relaxations.append(relaxed)
        result, stages = self._bounded(known), [self._price_and_anneal]
        if has_small_harvest(self.problem.landscape):
            is_tiny = count_prescriptions(self.problem.landscape) <= TINY.prescriptions
            stages.insert(0 if is_tiny else 1, self._single_mip)
        for stage in stages:
            if not result.is_proved(self.options.gap):
                own_clock = soft_clock if stage == stages[-1] else soft_clock.share(0.5)
                result = self._bounded(stage(result, own_clock, effort if stage == stages[-1] else USUAL))
        return result

    def _bounded(self, known: SearchResult) -> SearchResult:
        """``known``, with all that the relaxations prove. It is posted to the scoreboard too."""
        known = known.merge(under_relaxations(known.incumbent, self._relaxations, self.problem.goal_range[1]))
        self.scoreboard.post(known)
        return known

    def _post(self, plan: Plan) -> None:
        self._bounded(SearchResult(plan))

    def _single_mip(self, known: SearchResult, clock: Clock, effort: Effort) -> SearchResult:
        self.scoreboard.begin("as one MIP")
        nodes = None if effort.is_unlimited or self.options.gap < EXACT else MOST_NODES
        return self.limited_portfolio.single_mip(self.build, "direct", clock, known, nodes)

    def _price_and_anneal(self, known: SearchResult, clock: Clock, effort: Effort) -> SearchResult:
        """Steps 2 to 5. With unlimited effort they are repeated, twice as long each time, until time is up."""
        attempts = attempts_for(self.problem.landscape)
        for repeat in itertools.count():
            self.scoreboard.begin("pricing the disturbed land")
            for tried, candidate in enumerate(self._candidates(2**repeat, clock), 1):
                if self._may_gain(candidate, known.incumbent):
                    self.scoreboard.begin("placing the harvests")
                    plan = self._planner.plan(candidate.protected, candidate.prices, clock, repeat, self._post)
                    known = known.merge(SearchResult(plan, method="lagrangian"))
                known = self._bounded(known)
                if known.incumbent is not None and (clock.expired or self._is_good_enough(known, tried, candidate)):
                    break
                if tried >= attempts + MOST_PATTERNS:
                    break
            known = self._bounded(known)
            if not (effort.is_unlimited and clock.limited) or clock.expired or known.is_proved(self.options.gap):
                break
        return known

    def _is_good_enough(self, known: SearchResult, tried: int, last: Candidate) -> bool:
        """Whether to try no further pattern. Once the usual attempts are made, only a poor plan gets more."""
        assert known.incumbent is not None
        if self.revenue_weight <= 0 or known.is_proved(self.options.gap):
            return True
        revenue = self._planner.programme.revenues(known.incumbent.choices).sum()
        return tried >= attempts_for(self.problem.landscape) and revenue >= POOR * last.prices.bound.at(last.protected)

    def _may_gain(self, candidate: Candidate, incumbent: Plan | None) -> bool:
        if incumbent is None or candidate.extra_pieces != incumbent.extra_pieces:
            return incumbent is None or candidate.extra_pieces < incumbent.extra_pieces
        return not is_within(incumbent.value, candidate.promise, self.options.gap / 2)

    @cached_property
    def _planner(self) -> HarvestPlanner:
        model_check = None
        if not self.problem.complete:
            from caribou_game.solving.patterns.model_reading import ModelCheck

            model_check = ModelCheck(self.build("decomposed"), self.problem, self.options)
        return HarvestPlanner(self.problem, self.limits, self.options, model_check)

    def _candidates(self, scale: int, clock: Clock) -> Iterator[Candidate]:
        """Patterns to plan, the most promising first. Each is found only when it is asked for."""
        without_limits = self._relaxations[0].incumbent
        assert without_limits is not None
        tried: list[np.ndarray] = []
        if self.revenue_weight > 0:
            dual, prices = self._price_patches(scale, clock)
            if not prices.is_proof:
                proving = self._price_patches(scale, clock, for_bound=True)[1]
                self._relaxations.append(self._best_pattern(proving.bound, clock.share(PATTERN_SHARE)))
            if any(relaxation.infeasible for relaxation in self._relaxations):
                return
            for candidate in self._priced_patterns(dual, prices, scale, clock):
                tried.append(candidate.protected)
                yield candidate
        if not any(np.array_equal(without_limits.protected, each) for each in tried):
            tried.append(without_limits.protected)
            yield self._candidate(without_limits.protected, self._planner.price(without_limits.protected, clock))
        while self.revenue_weight > 0 and not clock.expired:
            if (other := self._best_pattern(prices.bound, clock.share(PATTERN_SHARE), tried).incumbent) is None:
                return
            tried.append(other.protected)
            yield self._candidate(other.protected, self._planner.price(other.protected, clock))

    def _price_patches(self, scale: int, clock: Clock, for_bound: bool = False) -> tuple[LagrangianDual, Prices]:
        """The relaxation in which each patch is free to be protected, and its prices. They may prove infeasibility."""
        problem, first_plan = self.problem, self._relaxations[0].incumbent
        assert first_plan is not None
        dual = LagrangianDual(self._planner.programme, ~first_plan.protected, for_bound)
        lowest, highest = problem.connectivity.must_protect, ~problem.connectivity.must_open
        patch_gain = problem.goal[: problem.patches] / self.revenue_weight
        prices = dual.improve(scale * ITERATIONS, clock.share(PRICING_SHARE), lowest, highest, patch_gain)
        if dual.proves_infeasible(prices, lowest, highest):
            self._relaxations.append(SearchResult(bound=-math.inf))
        return dual, prices

    def _priced_patterns(self, dual: LagrangianDual, prices: Prices, scale: int, clock: Clock) -> list[Candidate]:
        """Patterns that answer to the prices, the most promising first. The bounds found join the relaxations."""
        bound = prices.bound
        found: dict[bytes, Candidate] = {}
        for _ in range(MOST_PATTERNS):
            result = self._best_pattern(bound, clock.share(PATTERN_SHARE))
            self._relaxations += [result] * prices.is_proof
            if result.incumbent is None or (protected := result.incumbent.protected).tobytes() in found:
                break
            # The prices suit a blend of patterns. Adapted to this one, they show what it is really worth.
            adapted = dual.at_pattern(protected, scale * ITERATIONS_AT_A_PATTERN, clock.share(PATTERN_SHARE))
            tighter = min(prices, adapted, key=lambda each: each.bound.at(protected))
            found[protected.tobytes()] = candidate = self._candidate(protected, tighter)
            log.debug("priced pattern: %.6g, bound %.6g", candidate.promise, result.bound)
            if is_within(candidate.promise, result.incumbent.value, NEAR_THE_BOUND):
                break
            bound = PricedBound((bound.constant + adapted.bound.constant) / 2, (bound.slope + adapted.bound.slope) / 2)
        return sorted(found.values(), key=lambda each: (each.extra_pieces, -each.promise))

    def _candidate(self, protected: np.ndarray, prices: Prices) -> Candidate:
        problem = self.problem
        promise = problem.value(problem.features(protected)) + self.revenue_weight * prices.bound.at(protected)
        return Candidate(protected, problem.connectivity.extra_pieces(protected), prices, promise)

    def _best_pattern(self, bound: PricedBound, clock: Clock, excluded: Sequence[np.ndarray] = ()) -> SearchResult:
        """Maximise the objective, with ``bound`` in place of revenue. No-good cuts rule out the ``excluded``."""
        problem, weight = self.problem, self.revenue_weight
        goal = problem.goal.copy()
        goal[problem.revenue] = 0.0
        goal[: problem.patches] += weight * bound.slope
        priced = problem.with_goal(goal, problem.constant + weight * bound.constant)

        def build(formulation: Formulation) -> Model:
            import pyomo.core as pyo

            from caribou_game.model.base import maximise, protected_total

            model = self.build(formulation)
            model.other_patterns = pyo.ConstraintList()
            for protected in excluded:
                model.other_patterns.add(protected_total(model, 2.0 * protected - 1) <= int(protected.sum()) - 1)
            boundary = float(goal[-1]) * model.boundary.length if goal[-1] else 0.0
            return maximise(model, priced.constant + protected_total(model, goal[: problem.patches]) + boundary)

        arrays = priced if self.has_own_arrays and not excluded else None
        return self.portfolio.with_gap(PATTERN_GAP).solve(build, clock, problem=arrays, effort=PATTERN_EFFORT)
