"""Attempts to keep ``min_undisturbed`` where the companies choose their own harvests: at one target after another.

There is one class for the Stackelberg games, in which the regulator chooses each company's level, and one for the
problems in which it picks the patches itself.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from caribou_game.errors import Infeasible, OutOfTime
from caribou_game.footprint.limits import FootprintLimit
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.game.induction import Game
from caribou_game.solving.game.time_shares import TimeShares
from caribou_game.solving.leader.choosing import pick_of
from caribou_game.solving.regulator import Regulator
from caribou_game.solving.undisturbed.indirect.cutting_planes import solve_with_cuts
from caribou_game.solving.undisturbed.indirect.levels import ResponseFootprints, UndisturbedConstraint
from caribou_game.solving.undisturbed.indirect.patterns import PatternCuts
from caribou_game.solving.undisturbed.reachability import in_words

#: Sets up the problem's ``Game`` or ``Regulator`` from a target and further keywords.
Make = Callable[..., Any]
#: A target rises by this share of what the latest plan's excess disturbance calls for, so as not to overshoot.
DAMPING = 0.7


class Attempts(abc.ABC):
    """The attempts at one problem under ``limit``."""

    def __init__(self, limit: FootprintLimit, make: Make, clock: Clock) -> None:
        self.limit, self.make, self.clock = limit, make, clock
        #: Whether it is proved that no plan at the target asked for keeps the rule.
        self.is_infeasible = False
        #: By period, what is disturbed by the best plan without the rule, and by the latest plan that broke it.
        self.added_without_rule = self.latest_added = np.zeros(len(limit.allowance))

    @abc.abstractmethod
    def at_own_target(self, solver: Any) -> Answer | None:
        """The answer at the target asked for. An error is raised if there is no plan even without the rule."""

    @abc.abstractmethod
    def at_higher_target(self, target: float) -> Answer | None:
        """An answer that keeps the rule at a raised target, if one is found."""

    def has_plan_under(self, limit: FootprintLimit) -> bool | None:
        """Whether some plan at the target asked for keeps a looser limit, or None if that is not known."""
        return None

    def rise_from(self, target: float) -> float:
        """How much more to protect, supposing that disturbance is in proportion to the open area."""
        return DAMPING * (1 - target) * (1 - self.limit.fitting_fraction(self.latest_added))


class GameAttempts(Attempts):
    """Problems 2, 4 and 6. The game is solved without the rule only to explain why it has no plan under it."""

    def __init__(self, limit: FootprintLimit, make: Make, clock: Clock) -> None:
        super().__init__(limit, make, clock)
        self.footprints = ResponseFootprints(limit.footprint)
        self.constraint = UndisturbedConstraint(limit, self.footprints)

    def at_own_target(self, solver: Game) -> Answer | None:
        """The answer at the target asked for. An error is raised if there is no plan even without the rule."""
        try:
            return self.make(solver.target, lazy_constraint=self.constraint).solve(self.clock.reserving(0.1))
        except (Infeasible, OutOfTime) as error:
            self.is_infeasible = isinstance(error, Infeasible)

        # The followers' responses are known by now. More are solved only if the leader has no plan without them.
        time = TimeShares(self.clock, solver.refinements, solver.landscape.settings)
        solver.solve_followers(time)
        decision = solver.solve_leader(solver.responses.menu(), time)
        if decision is None or not decision.has_plan:
            decision = solver.extend_menu(decision, time)
        self.game, self.leader = solver, decision.leader
        offers = self.leader.menu.responses
        levels = [(offer.fmu, offer.level) for offer in offers]
        choice = tuple(sorted(levels[k] for k in pick_of(decision.result).offers))
        self.footprints.include(offers)
        self.added_without_rule = self.latest_added = self.footprints.added(choice)
        if not self.constraint.allows(choice):
            return None
        # The game under the rule missed this choice, for lack of time or because it refined other levels.
        self.is_infeasible = False
        return self.make(solver.target, lazy_constraint=self.constraint, also=levels).solve(self.clock)

    def at_higher_target(self, target: float) -> Answer | None:
        """The best answer that keeps the rule at a raised target, if one is found."""
        try:
            return self.make(target, lazy_constraint=self.constraint).solve(self.clock)
        except (Infeasible, OutOfTime):
            if self.constraint.excluded:
                self.latest_added = self.footprints.added(self.constraint.excluded[-1])
            return None

    def has_plan_under(self, limit: FootprintLimit) -> bool | None:
        """Whether some choice of levels at the target asked for keeps a looser limit, or None if that is not known."""
        found = self.leader.under(lazy_constraint=UndisturbedConstraint(limit, self.footprints)).any(self.clock)
        if found.incumbent is not None:
            return True
        has_all_levels = not self.game.refinements and not self.game.responses.missing(self.leader.menu)
        return False if found.infeasible and has_all_levels else None

    def rise_from(self, target: float) -> float:
        """The least step will do, except in problem 4, whose followers must be solved anew for each target."""
        return super().rise_from(target) if self.game.problem == 4 else 0.0


class PatternAttempts(Attempts):
    """Problems 1 and 3, and problem 5 with ``no_withholding``."""

    def at_own_target(self, solver: Regulator) -> Answer | None:
        """The answer at the target asked for. An error is raised if there is no plan even without the rule."""
        try:
            without_rule = solver.solve(self.clock.share(0.4))
        except OutOfTime:
            if self.clock.expired or not self.clock.limited:
                raise
            without_rule = solver.solve(self.clock)
        if self._keeps_rule(without_rule):
            return without_rule
        self.added_without_rule = self.latest_added

        solver.options.tell(f"Looking for a plan that keeps {in_words(solver.landscape, self.limit)}")
        clock = self.clock.share(0.6)  # the rest of a time limit is for higher targets
        problem = PatternCuts(self.limit, lambda hook: self.make(solver.target, hook=hook), clock)
        found = solve_with_cuts(problem, without_rule.found, solver.options.gap)
        if found.incumbent is None:
            self.is_infeasible = found.infeasible
            self.latest_added = problem.latest_added
            return None

        answer = dataclasses.replace(problem.answer_with(found.incumbent), found=found)
        if found.is_proved(solver.options.gap):
            return answer
        warning = (
            "The plan keeps min_undisturbed but is not proved the best that does. The bound comes from a problem"
            " without that rule, or with only a part of it, so the true gap may be much smaller."
        )
        return dataclasses.replace(answer, warnings=[warning, *answer.warnings])

    def at_higher_target(self, target: float) -> Answer | None:
        """The best answer without the rule at a raised target, if it happens to keep the rule."""
        regulator = self.make(target)
        found = regulator.search(self.clock.share(0.5))
        if found.incumbent is None:
            return None
        answer = regulator.complete(found, self.clock)
        return answer if self._keeps_rule(answer) else None

    def _keeps_rule(self, answer: Answer) -> bool:
        assert answer.found.incumbent is not None
        self.latest_added = self.limit.footprint.added(answer.found.incumbent.choices)
        return self.limit.fits(self.latest_added)
