"""Solve the Stackelberg game of problems 2, 4 and 6 by backward induction.

The game is a bilevel programme. The levels are few, so each follower's problem is first solved for all of them. The
feasible responses form the menu, from which the leader takes one for each FMU.

In go the followers of a landscape, the problem's number and the target. Out comes a verified :class:`Answer`.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from caribou_game.errors import CaribouError, Infeasible, OutOfTime
from caribou_game.landscape.settings import exact_level
from caribou_game.solving.answer import Answer, verified
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.game.decision import Decision, describe
from caribou_game.solving.game.refinement import finer_levels
from caribou_game.solving.game.responses import Level, Responses
from caribou_game.solving.game.time_shares import TimeShares
from caribou_game.solving.leader.choosing import Leader
from caribou_game.solving.leader.menu import Menu
from caribou_game.solving.leader.rules import LazyConstraint, Rules

#: The share of the time left that may go to finding the levels around which to refine.
CENTRES_SHARE = 0.1


class Game:
    """One of the three leader-follower problems at one target.

    ``also`` lists pairs of an FMU and a level to solve besides the grid. ``assign`` fixes the levels of some FMUs.
    ``lazy_constraint`` binds the leader's choice, and its rows are generated as they are needed.
    """

    def __init__(
        self,
        followers: Followers,
        problem: int,
        target: float,
        also: Sequence[Level] = (),
        lazy_constraint: LazyConstraint | None = None,
        assign: Mapping[str, float] | None = None,
    ) -> None:
        self.followers = followers
        self.landscape, self.options = followers.landscape, followers.options
        self.problem, self.target = problem, target
        self.also = also
        self.lazy_constraint = lazy_constraint
        self.assign = dict(assign or {})
        self.responses = Responses(followers, self.assign)
        settings = self.landscape.settings
        #: Whether the target is itself every FMU's level.
        self.target_is_level = problem == 4 and settings.quota == "area"
        levels_are_fixed = self.target_is_level or len(self.assign) == len(self.landscape.fmus)
        #: The rounds of finer levels around the leader's choice.
        self.refinements = 0 if levels_are_fixed else settings.refine

    def solve(self, clock: Clock) -> Answer:
        """Backward induction: solve the followers, build the menu, solve the leader, and verify the plan."""
        time = TimeShares(clock, self.refinements, self.landscape.settings)
        self.solve_followers(time)
        menu = self.responses.menu()
        decision = self.solve_leader(menu, time)
        decision = self.extend_menu(decision, time)
        answer = describe(decision, self.responses, time)
        return verified(self.landscape, answer, self.followers.unprotected(clock), self.options)

    def solve_followers(self, time: TimeShares) -> None:
        """Find each company's best response to each level. Under a time limit, some may be left unsolved."""
        with contextlib.suppress(OutOfTime) if time.limited else contextlib.nullcontext():
            self._solve_grid(time.for_grid())

    def solve_leader(self, menu: Menu | None, time: TimeShares) -> Decision | None:
        """The leader's best choice from the menu. None if there is no menu, as some FMU has no response."""
        if menu is None:
            return None
        self.options.tell("Solving the leader")
        loss_tolerance = self.landscape.settings.loss_tolerance
        rules = Rules(menu, self.problem, self.target, loss_tolerance, self.assign, self.lazy_constraint)
        leader = Leader(rules, self.options)
        clock = time.for_leader()
        result = leader.best(clock)
        return Decision(leader, result, cut_short=clock.expired and not result.is_proved(0.0))

    def extend_menu(self, decision: Decision | None, time: TimeShares) -> Decision:
        """Solve further followers where they are needed or asked for, and let the leader choose again.

        More responses are needed if a time limit left the menu too sparse for any plan. The setting ``refine`` asks for
        finer levels around the leader's choice. An error is raised if there is still no plan.
        """
        if time.limited and not _has_plan(decision) and not self.responses.is_complete():
            self._solve_grid(time.whole)
            decision = self.solve_leader(self.responses.menu(), time)
        centres_cut_short = False
        for done in range(self.refinements):
            clock = time.for_leader(CENTRES_SHARE)
            levels = finer_levels(self.landscape, decision, self.target, done, clock)
            centres_cut_short |= clock.expired or (decision is not None and decision.cut_short)
            self.responses.add((pair for pair in levels if pair[0] not in self.assign), time.for_refinement(done))
            refined = self.solve_leader(self.responses.menu(), time)
            if _has_plan(refined) or not _has_plan(decision):  # running out of time must not cost the earlier plan
                decision = refined
        if decision is None or not decision.has_plan:
            raise self._failure(decision, time.whole)
        return dataclasses.replace(decision, cut_short=True) if centres_cut_short else decision

    def _solve_grid(self, clock: Clock) -> None:
        levels = [exact_level(self.target)] if self.target_is_level else self.landscape.settings.levels
        extra_levels = [*self.assign.items(), *self.also]
        if self.problem == 4 and self.assign:
            distinct_levels = {*self.assign.values(), *(levels if self.target_is_level else ())}
            if len(distinct_levels) > 1:
                rule = f"the level {self.target:g}" if self.target_is_level else "the same level"
                raise Infeasible(f"The assigned levels break equal shares: problem 4 gives every FMU {rule}.")
            extra_levels = [(fmu, level) for fmu in self.landscape.fmus for level in distinct_levels]
        likeliest_level = float(np.mean(list(self.assign.values()) or self.target))
        self.responses.add_grid(levels, extra_levels, clock, likeliest_level)

    def _failure(self, decision: Decision | None, clock: Clock) -> CaribouError:
        """The error for a game without a plan. It says "infeasible" only if that is proved on the whole menu."""
        from caribou_game.solving.leader.refusal import refusal

        opening = f"Problem {self.problem} has no plan at {self.target:g}."
        if reasons := self.responses.fmus_without_a_level(self.target):
            return Infeasible(" ".join([opening, *reasons]))
        if decision is None or self.responses.missing(decision.leader.menu) or not decision.result.infeasible:
            return clock.failure()
        # With a lazy constraint, the caller that supplied it explains the infeasibility.
        return Infeasible(opening) if self.lazy_constraint else refusal(decision.leader)


def _has_plan(decision: Decision | None) -> bool:
    return decision is not None and decision.has_plan
