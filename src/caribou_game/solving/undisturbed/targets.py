"""Solve a problem under the rules on the undisturbed share: at its own target if possible, and else at a higher one.

In goes a function that sets up the problem at any target. Out comes an :class:`Answer` that keeps the rules, or an
error that says what to change.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

from caribou_game.errors import CaribouError, Infeasible, OutOfTime, listing
from caribou_game.footprint.limits import FootprintLimit, fmu_limits, range_limit
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import exact_level
from caribou_game.results.condition.wording import stays_from
from caribou_game.results.result import GAMES
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.scoreboard import scoreboard_for
from caribou_game.solving.undisturbed.reachability import check_reachable, in_words, limits_of, lowest_in_words

if TYPE_CHECKING:
    from caribou_game.solving.undisturbed.indirect.attempts import Attempts, Make

#: A target rises by at least this much at a time.
LEAST_RISE = 0.01


def keeps_range_limit(landscape: Landscape, answer: Answer) -> bool:
    """Whether an answer's plan keeps ``min_undisturbed``, if that is set."""
    limit, plan = range_limit(landscape), answer.found.incumbent
    return limit is None or (plan is not None and limit.allows(plan.choices))


def solve_keeping_undisturbed(
    landscape: Landscape, make: Make, target: float, clock: Clock, *, may_raise: bool = False
) -> Answer:
    """The answer to the problem that ``make`` sets up. With ``may_raise``, the target may rise."""
    limits = limits_of(landscape)
    check_reachable(landscape, limits)
    solver = make(target)
    if not limits:
        return _solve_whole(solver, clock)

    from caribou_game.solving.undisturbed.indirect.attempts import GameAttempts, PatternAttempts

    limit, is_game = range_limit(landscape), solver.problem in GAMES
    try:
        if limit is None or (not is_game and solver.plans_harvests):
            return _solve_whole(solver, clock)
        attempts = (GameAttempts if is_game else PatternAttempts)(limit, make, clock)
        answer = attempts.at_own_target(solver)
    except (Infeasible, OutOfTime) as error:
        if is_game or (blamed := _blaming_the_rules(error, solver, clock)) is None:
            raise  # in a game, each company's response gives its own reason
        raise blamed from None
    return answer if answer is not None else _raise_target_or_refuse(attempts, solver, may_raise)


def _solve_whole(solver: Any, clock: Clock) -> Answer:
    """Solve a problem that states every rule, so that the plans and bounds met on the way may be shown."""
    if solver.problem in GAMES:  # a game has no plan until its followers are solved
        return solver.solve(clock)
    return solver.solve(clock, scoreboard=scoreboard_for(solver.options, solver.landscape, solver.problem))


def _blaming_the_rules(error: CaribouError, regulator: Any, clock: Clock) -> CaribouError | None:
    """An error to replace ``error``, if there is a plan without the rules on the undisturbed share."""
    from caribou_game.solving.undisturbed.blame import blame_undisturbed_rules

    if clock.expired or not (cause := blame_undisturbed_rules(regulator, clock)):
        return None
    if isinstance(error, Infeasible):
        return Infeasible(f"Problem {regulator.problem} has no plan at {regulator.target:g}. {cause}")
    return OutOfTime(f"{error} It is not proved that any rule is the cause. {cause}")


def _raise_target_or_refuse(attempts: Attempts, solver: Any, may_raise: bool) -> Answer:
    """Go on from a target at which no plan was found that keeps ``min_undisturbed``."""
    landscape, target, limit, clock = solver.landscape, solver.target, attempts.limit, attempts.clock
    rule = in_words(landscape, limit)
    lowest = lowest_in_words(landscape, limit, limit.footprint.without_harvest - attempts.added_without_rule)
    assigned = solver.assign if solver.problem in GAMES else {}
    if len(assigned) == len(landscape.fmus):
        raise Infeasible(
            f"The assigned levels break min_undisturbed: the range falls to {lowest}."
            f" {_later_start(landscape, attempts)} Assign other levels, or lower min_undisturbed."
            f" {_company_rule_advice(landscape)}"
        )

    remedy = "lower min_undisturbed"
    if solver.problem in (5, 6):  # the two rules may leave no plan only together
        rule += f" with losses equal to within the loss_tolerance of {landscape.settings.loss_tolerance:g}"
        remedy += ", or widen the loss_tolerance"
    verdict = f"the search found no plan that keeps {rule}, though one may exist"
    if attempts.is_infeasible:
        kind = "choice of the levels on offer" if solver.problem in GAMES else "plan"
        if assigned:
            kind += f" with {listing(f'{fmu} at {level:g}' for fmu, level in assigned.items())}"
        verdict = f"no {kind} keeps {rule}"
    reason = f"At the target {target:g} {verdict}. The best plan without min_undisturbed falls to {lowest}."

    raised = target
    while may_raise and raised < 1 and not clock.expired:
        rise = max(LEAST_RISE, round(attempts.rise_from(raised), 2))
        raised = min(exact_level(raised + rise), 1.0)
        solver.options.tell(f"Trying the target {raised:g} to keep {rule}")
        if (answer := attempts.at_higher_target(raised)) is not None:
            warning = (
                f"{reason} So the target was raised to {raised:g}, the first one tried that works; a lower one may."
                f" The bound and the gap are those at {raised:g}. {_company_rule_advice(landscape)}"
            )
            asked = {**answer.asked, "asked_target": target}
            return dataclasses.replace(answer, inputs_settled=False, warnings=[warning, *answer.warnings], asked=asked)

    if clock.expired and not attempts.is_infeasible:
        raise clock.failure()
    more_protection = "; no higher target that was tried gave a plan" if raised > target else ", or protect more"
    raise (Infeasible if attempts.is_infeasible else OutOfTime)(
        f"{reason} {_later_start(landscape, attempts)} Otherwise {remedy}{more_protection}."
        f" {_company_rule_advice(landscape)}"
    )


def _company_rule_advice(landscape: Landscape) -> str:
    action = "raise" if len(fmu_limits(landscape)) == len(landscape.fmus) else "set"
    return (
        f"Here min_undisturbed does not bind the companies' harvests. To bind them, {action} min_fmu_undisturbed:"
        " a company that must keep its own land undisturbed groups its cuts."
    )


def _later_start(landscape: Landscape, attempts: Attempts) -> str:
    """A sentence on the earliest ``undisturbed_from`` that is known to give a plan at the target asked for."""
    limit, years = attempts.limit, landscape.years
    # Begin with the year from which the best plan without the rule keeps it, and go back while some plan does.
    year = stays_from(years, limit.footprint.without_harvest - attempts.added_without_rule, limit.least)
    later_years = years[limit.ruled][1:]
    is_earliest = attempts.is_infeasible
    for earlier in later_years[later_years < (math.inf if year is None else year)][::-1]:
        has_plan = attempts.has_plan_under(FootprintLimit(limit.footprint, limit.least, years >= earlier))
        if not has_plan:
            is_earliest = has_plan is not None
            break
        year = float(earlier)

    if fmu_limits(landscape):  # a later start loosens that rule too, so the companies may then cut otherwise
        if year is None:
            return "No later undisturbed_from is known to work."
        return (
            f"With the companies' present harvests it can be kept from year {year:g}. Try that as undisturbed_from,"
            " though it also delays min_fmu_undisturbed, which may change those harvests."
        )
    if year is None:
        return f"No later undisturbed_from {'works' if is_earliest else 'is known to work'}."
    if is_earliest:
        return f"The first year from which it can be kept is {year:g}: set undisturbed_from to {year:g}."
    return f"It can be kept from year {year:g}, and perhaps sooner: set undisturbed_from to {year:g}."
