"""The base class of the decompositions: ``diagram/solver.py``, ``search/loop.py`` and ``enumeration.py``.

In each, a master problem proposes a pattern, and each FMU's subproblem schedules its harvest on the patches left open.
In go a :class:`SearchResult` and an effort limit, and out comes a result that is at least as good. The class holds what
does not depend on the master: the incumbent, the objective cutoff, the evaluation of a pattern and the effort limit on
the subproblems. A further solver subclasses it and gets a stage in ``portfolio.py``.

A subproblem is solved in a series of ever slower *attempts*: first heuristics, then MIPs. All but the first few count
as *costly*.
"""

from __future__ import annotations

import abc
import logging
import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from caribou_game.landscape.prescriptions import Choice, parts_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import QUICK, THOROUGH, HarvestSubproblem
from caribou_game.solving.patterns.evaluation import Evaluation, PatternEvaluator
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.scoreboard import SILENT, Scoreboard

log = logging.getLogger(__name__)

#: The objective cutoff uses this share of the gap, so that rounding cannot leave a proof just outside it.
CUTOFF_SHARE = 0.99
#: The share of the gap to which a pattern's integer subproblems are solved.
SCHEDULE_SHARE = 1 / 8
#: Values this close, relative to their size, are the same.
SAME = 1e-9
#: With ordinary effort, a loop ends after this many costly attempts at a schedule for each FMU.
MOST_COSTLY_ATTEMPTS = 8
#: With exhaustive effort, it ends once this many patterns have needed every attempt that is allowed.
MOST_HARD_PATTERNS = 4
#: The attempts at one schedule beyond the thorough ones. Each is a MIP with ten times the nodes of the one before.
EXHAUSTIVE_ATTEMPTS, UNLIMITED_ATTEMPTS = 3, 8


def most_attempts(effort: Effort) -> int:
    """How many attempts at one pattern's schedule an effort allows."""
    if effort.is_unlimited:
        return THOROUGH + UNLIMITED_ATTEMPTS
    return THOROUGH + EXHAUSTIVE_ATTEMPTS if effort.is_exhaustive else THOROUGH


def harvested_by(subproblem: HarvestSubproblem, choice: Choice) -> np.ndarray:
    """The patches in which a schedule harvests anything, by their positions within its FMU."""
    prescriptions = subproblem.prescriptions
    followed = parts_of(choice).followed
    sites = prescriptions.site[followed]
    harvested_sites = sites[followed != prescriptions.start[sites]]  # a site's first prescription is no harvest
    return np.unique(prescriptions.patch[harvested_sites])


class PatternSolver(abc.ABC):
    """One solve of one problem. ``clock`` applies until there is an incumbent, and ``soft_clock`` from then on."""

    def __init__(self, evaluator: PatternEvaluator, options: Options, clock: Clock, soft_clock: Clock) -> None:
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.subproblems = evaluator.subproblems
        self.connectivity = self.problem.connectivity
        self.options = options
        self._hard_clock = clock
        self.soft_clock = soft_clock
        #: The effort limit, which :meth:`run` sets.
        self.effort = FIRST_PLAN
        self.incumbent: Plan | None = None
        self.scoreboard = SILENT
        self._hard_patterns = 0

    @abc.abstractmethod
    def run(self, known: SearchResult, effort: Effort) -> SearchResult:
        """Improve on what is ``known`` until the gap is closed, the effort is spent or time is up."""

    def posting_to(self, scoreboard: Scoreboard) -> Self:
        """This solver, which from now on posts its plans and bounds to ``scoreboard`` as it finds them."""
        self.scoreboard = scoreboard
        return self

    def polish(self, start: Plan) -> Plan:
        """A plan at least as good as ``start``, found with little effort and no proof. By default it is ``start``."""
        return start

    @property
    def clock(self) -> Clock:
        """The clock in force."""
        return self._hard_clock if self.incumbent is None else self.soft_clock

    @property
    def costly_attempts(self) -> int:
        """The costly attempts at schedules that the subproblems have made so far."""
        return sum(subproblem.costly_attempts for subproblem in self.subproblems)

    def subproblem_effort_is_spent(self, costly_attempts_before: int) -> bool:
        """Whether a Benders loop has used up the effort allowed on the subproblems.

        ``costly_attempts_before`` is the value that :attr:`costly_attempts` had when the loop started.
        """
        if self.effort.is_unlimited:
            return False
        if self.effort.is_exhaustive:
            return self._hard_patterns >= MOST_HARD_PATTERNS
        return self.costly_attempts - costly_attempts_before > MOST_COSTLY_ATTEMPTS * len(self.subproblems)

    def cutoff(self, pieces: int) -> float:
        """The objective cutoff for plans with ``pieces`` extra pieces: only those above it keep the gap open."""
        if self.incumbent is None or pieces < self.incumbent.extra_pieces:
            return -math.inf
        return self.incumbent.value + (CUTOFF_SHARE * self.options.gap + SAME) * abs(self.incumbent.value)

    def keep(self, plan: Plan | None) -> None:
        """Make a plan the incumbent if it is the best so far."""
        if plan is not None and plan.beats(self.incumbent):
            self.incumbent = plan
            self.scoreboard.post(SearchResult(plan))
            log.debug("plan with %d extra pieces: %.6g", plan.extra_pieces, plan.value)

    def consider(self, protected: np.ndarray, attempts: int) -> Evaluation:
        """Evaluate a pattern, with up to ``attempts`` at each FMU's schedule, and update the incumbent."""
        connectivity = self.connectivity
        if connectivity.extra_pieces(protected) > self.problem.most_pieces or connectivity.stranded(protected):
            return Evaluation()
        if (plan := self._with_incumbent_schedules(protected)) is not None:
            self.keep(plan)
            return Evaluation(plan, plan.value)
        evaluation = self.evaluator.evaluate(protected, self.clock, SCHEDULE_SHARE * self.options.gap, attempts)
        self.keep(evaluation.incumbent)
        all_attempts_allowed = attempts >= most_attempts(self.effort)
        if all_attempts_allowed and any(harvest.attempts >= attempts for harvest in evaluation.harvests):
            self._hard_patterns += 1
        return evaluation

    def estimate(self, protected: np.ndarray, withhold: bool = True) -> float:
        """A pattern's objective value if each FMU earned all that its Benders optimality cuts allow."""
        problem = self.problem
        revenue = [
            subproblem.lp.bound(protected[problem.fmu == d]) if subproblem.lp.optimality_cuts else 0.0
            for d, subproblem in enumerate(self.subproblems)
        ]
        features = problem.features(protected, revenue)
        return problem.value(problem.capped(features) if withhold else features)

    def best_of(self, start: Plan, others: Iterable[Plan], reschedule: bool = True) -> Plan:
        """The best of ``start`` and of those ``others``, the plans of other problems, that are feasible here.

        With ``reschedule``, their patterns are also tried with new harvest schedules.
        """
        self.incumbent = start
        for other in others:
            self.keep(self.evaluator.admit(other, self.clock))
            with_new_schedules = Plan(other.protected, self.estimate(other.protected), other.extra_pieces)
            if reschedule and self.subproblems and with_new_schedules.beats(self.incumbent):
                self.consider(other.protected, QUICK)
        return self.incumbent

    def harvested_patches(self, plan: Plan) -> np.ndarray:
        """By patch, whether the plan's schedules harvest anything in it."""
        harvested = np.zeros(self.problem.patches, dtype=bool)
        for d, (fmu, subproblem) in enumerate(zip(self.problem.landscape.fmus, self.subproblems, strict=False)):
            fmu_patches = np.flatnonzero(self.problem.fmu == d)
            harvested[fmu_patches[harvested_by(subproblem, plan.choices[fmu])]] = True
        return harvested

    def _with_incumbent_schedules(self, protected: np.ndarray) -> Plan | None:
        """The pattern with the incumbent's schedules, if that is feasible and the objective ignores revenue."""
        incumbent, problem = self.incumbent, self.problem
        if incumbent is None or not self.subproblems or problem.goal[problem.revenue].any():
            return None
        if (protected & self.harvested_patches(incumbent)).any():
            return None
        plan = Plan(protected, 0.0, self.connectivity.extra_pieces(protected), incumbent.choices)
        return self.evaluator.admit(plan, self.clock)
