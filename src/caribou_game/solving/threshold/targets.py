"""Solve a problem under ``min_undisturbed``: at its own target if that can be done, and else at a higher one."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from caribou_game.errors import Infeasible, OutOfTime, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import exact_level
from caribou_game.results.condition.wording import percent, stays_from
from caribou_game.results.result import GAMES
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.game.decision import describe
from caribou_game.solving.game.time_shares import TimeShares
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.threshold.rule import Problem, Rule, search

#: Makes the problem's ``Game`` or ``Regulator`` from a target and further keywords.
Make = Callable[..., Any]
#: A target rises by this much at least, and by this share of what the latest plan's excess calls for.
STEP, DAMPING = 0.01, 0.7


def solve_above_threshold(
    landscape: Landscape, make: Make, target: float, clock: Clock, *, may_raise: bool = False
) -> Answer:
    """The answer to a problem under ``min_undisturbed``, if that is set. With ``may_raise``, the target may rise."""
    if landscape.settings.min_undisturbed is None:
        return make(target).solve(clock)
    rule = Rule(landscape)
    rule.check_reachable()
    solver = make(target)
    if solver.problem not in GAMES and solver.plans_harvests:
        return solver.solve(clock)
    attempts = (_Levels if solver.problem in GAMES else _Patches)(rule, make, clock)
    answer, proved = attempts.at_own_target(solver)
    if answer is not None:
        return answer

    shares = attempts.first_shares
    lowest = f"{percent(shares.min())} in year {attempts.years[shares.argmin()]:g}"
    assign = solver.assign if solver.problem in GAMES else {}
    if len(assign) == len(landscape.fmus) and not rule.allows(attempts.first_excess):
        raise Infeasible(
            f"The assigned levels break min_undisturbed: the range falls to {lowest}. {attempts.later_start()}"
            " Assign other levels, or lower min_undisturbed."
        )
    kind = "choice of the levels on offer" if solver.problem in GAMES else "plan"
    if assign:
        kind += f" with {listing(f'{fmu} at {level:g}' for fmu, level in assign.items())}"
    verdict = (
        f"no {kind} keeps {rule}" if proved else f"the search found no plan that keeps {rule}, though one may exist"
    )
    reason = f"At the target {target:g} {verdict}. The best plan without that rule falls to {lowest}."
    raised = target
    while may_raise and attempts.rises and raised < 1 and not clock.expired:
        raised = min(exact_level(raised + max(STEP, round(attempts.step(raised), 2))), 1.0)
        solver.options.tell(f"Trying the target {raised:g} to keep {rule}")
        if (answer := attempts.at_higher_target(raised)) is not None:
            warning = (
                f"{reason} So the target was raised to {raised:g}, the first one tried that works; a lower one may."
                f" The bound and the gap are those at {raised:g}."
            )
            asked = {**answer.asked, "asked_target": target}
            return dataclasses.replace(answer, inputs_settled=False, warnings=[warning, *answer.warnings], asked=asked)
    if clock.expired and not proved:
        raise clock.failure()
    remedy = f"{attempts.later_start()} Otherwise lower min_undisturbed"
    if attempts.rises:
        remedy += "; no higher target that was tried gave a plan" if raised > target else ", or protect more"
    raise (Infeasible if proved else OutOfTime)(f"{reason} {remedy}.")


class _Attempts:
    """Attempts at one problem. ``rises`` says whether more protection can help."""

    rises = True

    def __init__(self, rule: Rule, make: Make, clock: Clock) -> None:
        self.rule, self.make, self.clock = rule, make, clock
        #: By period, what the best plan without the rule adds.
        self.first_excess = rule.allowance
        #: The years in which the rule holds.
        self.years = rule.landscape.years[rule.ruled]

    @property
    def first_shares(self) -> np.ndarray:
        """In each of those years, the share of the range that the best plan without the rule leaves undisturbed."""
        return self.rule.least + self.rule.allowance - self.first_excess

    def later_start(self) -> str:
        """A sentence on the earliest ``undisturbed_from`` that is known to give a plan at the target asked for."""
        year = stays_from(self.years, self.first_shares, self.rule.least)
        is_first = False
        for earlier in self.years[self.years < (math.inf if year is None else year)][::-1]:
            works = self._works_from(float(earlier))
            if not works:
                is_first = works is not None
                break
            year = earlier
        if year is None:
            return f"No later undisturbed_from {'works' if is_first else 'is known to work'}."
        if is_first:
            return f"The first year from which it can be kept is {year:g}: set undisturbed_from to {year:g}."
        return f"It can be kept from year {year:g}, and perhaps sooner: set undisturbed_from to {year:g}."

    def _works_from(self, year: float) -> bool | None:
        """Whether some plan keeps the rule from ``year`` on, or None if that is not known."""
        return None

    def step(self, target: float) -> float:
        """How much more to protect, if disturbance goes with the open area."""
        return DAMPING * (1 - target) * (1 - min(self.rule.fitting(self.rule.last_failure), 1))

    def _note(self, first: Answer) -> bool:
        """Measure the plan without the rule, and return whether it keeps it."""
        assert first.found.incumbent is not None
        self.first_excess = self.rule.added(self.rule.cut_by(first.found.incumbent.choices))
        return self.rule.allows(self.first_excess)


class _Levels(_Attempts):
    """Problems 2, 4 and 6."""

    def at_own_target(self, game: Any) -> tuple[Answer | None, bool]:
        """The answer, or else whether it is proved that there is none."""
        from caribou_game.solving.threshold.levels import Screen

        # The plan without the rule is only measured. It need not keep the rule, so it is not verified.
        time = TimeShares(self.clock.reserving(0.2), game.refinements, game.landscape.settings)
        game.solve_followers(time)
        decision = game.extend_menu(game.solve_leader(game.responses.menu(), time), time)
        self._note(describe(decision, game.responses, time))
        self.leader = decision.leader
        self.menu_is_complete = not game.responses.missing(decision.leader.menu)
        self.screen, self.same_menu = Screen(self.rule, self.clock), game.problem != 4
        try:
            return self.make(game.target, screen=self.screen).solve(self.clock), False
        except (Infeasible, OutOfTime) as error:
            return None, isinstance(error, Infeasible)

    def _works_from(self, year: float) -> bool | None:
        from caribou_game.solving.threshold.levels import Screen

        rule = Rule(self.rule.landscape.with_settings(undisturbed_from=year))
        found = self.leader.under(screen=Screen(rule, self.clock)).any(self.clock)
        if found.incumbent is not None:
            return True
        return False if found.infeasible and self.menu_is_complete else None

    def step(self, target: float) -> float:
        return 0.0 if self.same_menu else super().step(target)

    def at_higher_target(self, target: float) -> Answer | None:
        try:
            return self.make(target, screen=self.screen).solve(self.clock)
        except (Infeasible, OutOfTime):
            return None


class _Patches(_Attempts):
    """The problems in which the regulator picks the patches."""

    def at_own_target(self, regulator: Any) -> tuple[Answer | None, bool]:
        """The answer, or else whether it is proved that there is none."""
        from caribou_game.solving.threshold.patterns import Patterns
        from caribou_game.solving.threshold.schedules import Schedules

        rule, clock, started, options = self.rule, self.clock, time.time(), regulator.options
        try:
            first = regulator.solve(clock.share(0.4))
        except OutOfTime:
            if clock.expired or not clock.limited:
                raise
            first = regulator.solve(clock)
        if self._note(first):
            return first, False
        options.tell(f"Looking for a plan that keeps {rule}")
        self.rises = regulator.problem in (1, 3) or not regulator.withhold
        problem: Problem
        if self.rises:
            clock = clock.share(0.6)  # the rest is for higher targets
            problem = Patterns(rule, lambda hook: self.make(regulator.target, hook=hook), clock, started)
        else:
            problem = Schedules(rule, regulator, clock.reserving(0.1))
        found = search(problem, first.found, options.gap, clock)
        if found.incumbent is None:
            return None, found.infeasible
        return self._answer(regulator, found), False

    def _answer(self, regulator: Any, found: SearchResult) -> Answer:
        # The harvests were measured as they are, so a second attempt at them must not change them.
        answer = dataclasses.replace(regulator.complete(found, self.clock), found=found)
        warnings = (
            [] if self.rises else [f"To keep {self.rule}, the regulator holds back or moves some of the harvest."]
        )
        if not found.is_proved(regulator.options.gap):
            warnings.append(
                "The plan keeps min_undisturbed but is not proved the best that does. The bound comes from a problem"
                " without that rule, or with only a part of it, so the true gap may be much smaller."
            )
        return dataclasses.replace(answer, warnings=[*warnings, *answer.warnings])

    def at_higher_target(self, target: float) -> Answer | None:
        regulator = self.make(target)
        if (found := regulator.search(self.clock.share(0.5))).incumbent is None:
            return None
        answer = regulator.complete(found, self.clock)
        return answer if self.rule.admits(answer.found.incumbent) else None
