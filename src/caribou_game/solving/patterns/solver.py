"""What the solvers of patterns share. A further one subclasses :class:`PatternSolver` and is named in ``methods``."""

from __future__ import annotations

import abc
import logging
import math
from collections.abc import Iterable

import numpy as np

from caribou_game.landscape.prescriptions import parts_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import QUICK
from caribou_game.solving.patterns.evaluation import SCHEDULE_SHARE, Evaluation, PatternEvaluator
from caribou_game.solving.patterns.plan import Plan, SearchResult

log = logging.getLogger(__name__)

#: A proof aims at this part of the gap, so that rounding cannot leave it just outside.
JUST_INSIDE = 0.99
#: Values this close, relative to their size, are the same.
SAME = 1e-9
#: A solver with limited rounds also ends after this many slow attempts at each FMU's schedules.
MOST_COSTLY_ATTEMPTS = 8
#: Further attempts at one pattern's schedules when rounds are not limited.
FURTHER_ATTEMPTS = 8


class PatternSolver(abc.ABC):
    """One solve of one problem. ``clock`` ends the search for a first plan, and ``patience`` everything after that."""

    def __init__(self, evaluator: PatternEvaluator, options: Options, clock: Clock, soft_clock: Clock) -> None:
        self.evaluator, self.problem, self.subproblems = evaluator, evaluator.problem, evaluator.subproblems
        self.connectivity, self.options = self.problem.connectivity, options
        self._clock, self.soft_clock = clock, soft_clock
        self.incumbent: Plan | None = None

    @abc.abstractmethod
    def run(self, known: SearchResult, rounds: int | None) -> SearchResult:
        """Improve on what is ``known`` until the gap is closed, time is up, or ``rounds`` steps of proof are spent."""

    @abc.abstractmethod
    def polish(self, start: Plan) -> Plan:
        """A plan at least as good as ``start``, with little effort and no proof."""

    @property
    def clock(self) -> Clock:
        """The clock in force."""
        return self._clock if self.incumbent is None else self.soft_clock

    @property
    def costly_attempts(self) -> int:
        """The slow attempts at schedules so far."""
        return sum(subproblem.costly_attempts for subproblem in self.subproblems)

    def cutoff(self, pieces: int) -> float:
        """The goal that a plan with ``pieces`` extra pieces must exceed to keep the gap open."""
        if self.incumbent is None or pieces < self.incumbent.extra_pieces:
            return -math.inf
        return self.incumbent.value + (JUST_INSIDE * self.options.gap + SAME) * abs(self.incumbent.value)

    def consider(self, protected: np.ndarray, effort: int, share: float = SCHEDULE_SHARE) -> Evaluation:
        """Appraise a pattern, with ``share`` of the gap for its schedules, and keep its plan if that is the best."""
        if self.connectivity.extra_pieces(protected) > self.problem.most_pieces or self.connectivity.stranded(
            protected
        ):
            return Evaluation()
        if (plan := self._with_best_schedules(protected)) is not None:
            self.keep(plan)
            return Evaluation(plan, plan.value)
        evaluation = self.evaluator.evaluate(protected, self.clock, share * self.options.gap, effort)
        self.keep(evaluation.incumbent)
        return evaluation

    def _with_best_schedules(self, protected: np.ndarray) -> Plan | None:
        """Where revenue is no goal, a pattern that leaves the best plan's cuts open can keep its schedules."""
        best, problem = self.incumbent, self.problem
        if best is None or not self.subproblems or problem.goal[problem.revenue].any():
            return None
        if (protected & self.patches_cut(best)).any():
            return None
        return self.evaluator.admit(
            Plan(protected, 0.0, self.connectivity.extra_pieces(protected), best.choices), self.clock
        )

    def patches_cut(self, plan: Plan) -> np.ndarray:
        """By patch, whether the plan's schedules cut anything in it."""
        cut = np.zeros(self.problem.patches, dtype=bool)
        for d, (fmu, subproblem) in enumerate(zip(self.problem.landscape.fmus, self.subproblems, strict=False)):
            own, followed = subproblem.prescriptions, parts_of(plan.choices[fmu]).followed
            sites = own.site[followed]
            cut[np.flatnonzero(self.problem.fmu == d)[own.patch[sites[followed != own.start[sites]]]]] = True
        return cut

    def keep(self, plan: Plan | None) -> None:
        """Keep a plan if it is the best so far."""
        if plan is not None and plan.beats(self.incumbent):
            self.incumbent = plan
            log.debug("plan with %d extra pieces: %.6g", plan.extra_pieces, plan.value)

    def estimate(self, protected: np.ndarray, withhold: bool = True) -> float:
        """The goal of a pattern if each FMU earns what its cuts allow."""
        problem = self.problem
        revenue = [
            subproblem.lp.bound(protected[problem.fmu == d]) if subproblem.lp.optimality_cuts else 0.0
            for d, subproblem in enumerate(self.subproblems)
        ]
        features = problem.features(protected, revenue)
        return problem.value(problem.capped(features) if withhold else features)

    def best_of(self, start: Plan, others: Iterable[Plan]) -> Plan:
        """The best of ``start`` and those plans of other problems that this one admits."""
        self.incumbent = start
        for other in others:
            self.keep(self.evaluator.admit(other, self.clock))
            promise = Plan(other.protected, self.estimate(other.protected), other.extra_pieces)
            if self.subproblems and promise.beats(self.incumbent):
                self.consider(other.protected, QUICK)
        return self.incumbent
