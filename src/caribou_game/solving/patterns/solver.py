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
from caribou_game.solving.harvest.scheduling import QUICK
from caribou_game.solving.patterns.appraisal import SCHEDULE_SHARE, Appraiser, Verdict
from caribou_game.solving.patterns.plan import Found, Plan

log = logging.getLogger(__name__)

#: A proof aims at this part of the gap, so that rounding cannot leave it just outside.
JUST_INSIDE = 0.99
#: Values this close, relative to their size, are the same.
SAME = 1e-9
#: A solver with limited rounds also ends after this many slow attempts at each FMU's schedules.
TOIL = 8
#: Further attempts at one pattern's schedules when rounds are not limited.
FURTHER_ATTEMPTS = 8


class PatternSolver(abc.ABC):
    """One solve of one problem. ``clock`` ends the search for a first plan, and ``patience`` everything after that."""

    def __init__(self, appraiser: Appraiser, options: Options, clock: Clock, patience: Clock) -> None:
        self.appraiser, self.rules, self.forests = appraiser, appraiser.rules, appraiser.forests
        self.ground, self.options = self.rules.ground, options
        self._clock, self.patience = clock, patience
        self.best: Plan | None = None

    @abc.abstractmethod
    def run(self, known: Found, rounds: int | None) -> Found:
        """Improve on what is ``known`` until the gap is closed, time is up, or ``rounds`` steps of proof are spent."""

    @abc.abstractmethod
    def polish(self, start: Plan) -> Plan:
        """A plan at least as good as ``start``, with little effort and no proof."""

    @property
    def clock(self) -> Clock:
        """The clock in force."""
        return self._clock if self.best is None else self.patience

    @property
    def toil(self) -> int:
        """The slow attempts at schedules so far."""
        return sum(forest.toil for forest in self.forests)

    def worthwhile(self, pieces: int) -> float:
        """The goal that a plan with ``pieces`` extra pieces must exceed to keep the gap open."""
        if self.best is None or pieces < self.best.extra_pieces:
            return -math.inf
        return self.best.value + (JUST_INSIDE * self.options.gap + SAME) * abs(self.best.value)

    def consider(self, protected: np.ndarray, effort: int, share: float = SCHEDULE_SHARE) -> Verdict:
        """Appraise a pattern, with ``share`` of the gap for its schedules, and keep its plan if that is the best."""
        if self.ground.extra_pieces(protected) > self.rules.most_pieces or self.ground.stranded(protected):
            return Verdict()
        if (plan := self._with_best_schedules(protected)) is not None:
            self.keep(plan)
            return Verdict(plan, plan.value)
        verdict = self.appraiser.appraise(protected, self.clock, share * self.options.gap, effort)
        self.keep(verdict.plan)
        return verdict

    def _with_best_schedules(self, protected: np.ndarray) -> Plan | None:
        """Where revenue is no goal, a pattern that leaves the best plan's cuts open can keep its schedules."""
        best, rules = self.best, self.rules
        if best is None or not self.forests or rules.goal[rules.revenue].any():
            return None
        if (protected & self.patches_cut(best)).any():
            return None
        return self.appraiser.admit(Plan(protected, 0.0, self.ground.extra_pieces(protected), best.choices), self.clock)

    def patches_cut(self, plan: Plan) -> np.ndarray:
        """By patch, whether the plan's schedules cut anything in it."""
        cut = np.zeros(self.rules.patches, dtype=bool)
        for d, (fmu, forest) in enumerate(zip(self.rules.landscape.fmus, self.forests, strict=False)):
            own, followed = forest.prescriptions, parts_of(plan.choices[fmu]).followed
            sites = own.site[followed]
            cut[np.flatnonzero(self.rules.fmu == d)[own.patch[sites[followed != own.start[sites]]]]] = True
        return cut

    def keep(self, plan: Plan | None) -> None:
        """Keep a plan if it is the best so far."""
        if plan is not None and plan.beats(self.best):
            self.best = plan
            log.debug("plan with %d extra pieces: %.6g", plan.extra_pieces, plan.value)

    def estimate(self, protected: np.ndarray, withhold: bool = True) -> float:
        """The goal of a pattern if each FMU earns what its cuts allow."""
        rules = self.rules
        revenue = [
            forest.pricer.bound(protected[rules.fmu == d]) if forest.pricer.cuts else 0.0
            for d, forest in enumerate(self.forests)
        ]
        features = rules.features(protected, revenue)
        return rules.value(rules.capped(features) if withhold else features)

    def best_of(self, start: Plan, others: Iterable[Plan]) -> Plan:
        """The best of ``start`` and those plans of other problems that this one admits."""
        self.best = start
        for other in others:
            self.keep(self.appraiser.admit(other, self.clock))
            promise = Plan(other.protected, self.estimate(other.protected), other.extra_pieces)
            if self.forests and promise.beats(self.best):
                self.consider(other.protected, QUICK)
        return self.best
