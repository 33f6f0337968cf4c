"""Problems 2, 4 and 6: solve the followers, then let the leader choose among their responses."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from caribou_game.errors import CaribouError, Fault, Infeasible, InputError, counted, listing, suggestion
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.landscape.settings import number_fault
from caribou_game.results.grid import Response
from caribou_game.results.plan_tables import habitat_ceiling
from caribou_game.results.result import GAMES
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.followers.task import Kind
from caribou_game.solving.leader.choosing import Leader, pick_of
from caribou_game.solving.leader.menu import Menu, Pick
from caribou_game.solving.leader.rules import Rules, Screen
from caribou_game.solving.patterns.methods import PATIENCE
from caribou_game.solving.patterns.plan import Found

#: Seconds that the leader has even when time is up, as the followers' work is lost without its choice.
LAST_SECONDS = 2.0
#: Seconds after which the list of choices is left incomplete, as it is only an aid to the plan.
LISTING_SECONDS = 20.0


def check_assign(landscape: Landscape, problem: int, assign: Mapping[str, float] | None) -> dict[str, float]:
    """The levels to fix, by FMU in the landscape's order, or an ``InputError``."""
    if assign is None:
        return {}
    if not isinstance(assign, Mapping):
        raise InputError(Fault("assign", f"it is {assign!r}", "Give levels by FMU, such as {'west': 0.7}"))
    if assign and problem not in GAMES:
        remedy = f"Leave it out, or solve one of the problems {listing(GAMES)}"
        raise InputError(Fault("assign", f"problem {problem} has no levels to assign", remedy))
    given = {str(fmu): level for fmu, level in assign.items()}
    faults = [
        number_fault("assign", f"the level of {fmu}", level, 0, 1)
        if fmu in landscape.fmus
        else Fault("assign", f"there is no FMU '{fmu}'", suggestion(fmu, landscape.fmus))
        for fmu, level in given.items()
    ]
    if any(faults):
        raise InputError(fault for fault in faults if fault)
    return {fmu: round(float(given[fmu]), 9) for fmu in landscape.fmus if fmu in given}


class Game:
    """One of the three leader-follower problems at one target.

    ``also`` are further responses to offer, ``screen`` is a further rule of the leader's, and
    ``assign`` fixes the levels of some FMUs.
    """

    def __init__(
        self,
        followers: Followers,
        problem: int,
        target: float,
        also: Sequence[Response] = (),
        screen: Screen | None = None,
        assign: Mapping[str, float] | None = None,
    ) -> None:
        self.followers, self.problem, self.target, self.also = followers, problem, target, also
        self.landscape, self.options = followers.landscape, followers.options
        self.settings = settings = self.landscape.settings
        self.screen, self.assign = screen, dict(assign or {})
        #: Whether the target is itself every FMU's level.
        self.one_level = problem == 4 and settings.quota == "area"
        #: The share of its goal that the leader gives up for a smaller largest loss.
        self.slack = 0.0 if problem == 4 else settings.habitat_slack or (math.inf if settings.fair_leader else 0.0)
        #: Every best response asked for, and the leader's menu: those, or their worst equivalents.
        self.responses: list[Response] = []
        self.menu: list[Response] = []

    def solve(self, clock: Clock) -> Answer:
        """Backward induction, with the grid refined as the settings ask."""
        settings, working = self.settings, clock.reserving(0.1)
        refine = 0 if self.one_level or len(self.assign) == len(self.landscape.fmus) else settings.refine
        stages = 1 + 0.3 * refine + settings.cautious_leader + 0.2 * (settings.revenue_slack is not None)
        responses = self._first_responses(working.share(1 / stages))
        self._offer(responses, working.share(1 / max(stages - 1, 1)))
        leader, found = self._choose(clock)
        step = min(np.diff(settings.levels), default=0.1)
        for done in range(refine):
            step /= 2
            centres = self._centres(leader, found, working).items()
            finer = {(fmu, round(level + k * step, 9)) for fmu, level in centres for k in range(-2, 3)}
            part = working.share(1 / (refine - done + 1))
            self._offer(self._further_responses(finer, self.responses, part), part)
            # A choice that runs out of time does not cost the one before it.
            if (again := self._choose(clock))[1].plan is not None or found.plan is None:
                leader, found = again
        if leader is None or found.plan is None:
            raise self._failure(leader, found, clock)
        return self._answer(leader, found, working, clock)

    def _first_responses(self, clock: Clock) -> list[Response]:
        """The whole grid, also under ``assign``, so that a level gives the same response with and without it."""
        levels = [round(self.target, 9)] if self.one_level else self.settings.levels
        wanted: Iterable[tuple[str, float]] = self.assign.items()
        if self.problem == 4 and self.assign:
            if len(common := {*self.assign.values(), *(levels if self.one_level else ())}) > 1:
                rule = f"the level {self.target:g}" if self.one_level else "the same level"
                raise Infeasible(f"The assigned levels break equal shares: problem 4 gives every FMU {rule}.")
            wanted = [(fmu, level) for fmu in self.landscape.fmus for level in common]
        off_grid = any(level not in levels for _, level in wanted)
        around = float(np.mean(list(self.assign.values()) or self.target))
        grid = self.followers.grid(levels, clock.share(0.7) if off_grid else clock, around)
        self.baseline = grid.unprotected_revenue
        responses = grid.responses + [response for response in self.also if response.level not in levels]
        return responses + self._further_responses(wanted, responses, clock)

    def _further_responses(
        self, wanted: Iterable[tuple[str, float]], known: list[Response], clock: Clock
    ) -> list[Response]:
        fresh = sorted(set(wanted) - {(response.fmu, response.level) for response in known})
        return self.followers.answer([("best", fmu, level) for fmu, level in fresh if 0 <= level <= 1], clock)

    def _offer(self, responses: list[Response], clock: Clock) -> None:
        self.responses += responses
        planned = [response for response in responses if response.has_plan]
        if self.settings.cautious_leader:
            planned = self._extremes("least", planned, clock)
        self.menu += [response for response in planned if response.has_plan]

    def _extremes(self, kind: Kind, responses: list[Response], clock: Clock) -> list[Response]:
        return self.followers.answer([(kind, response.fmu, response.level) for response in responses], clock)

    def _open(self, responses: list[Response]) -> list[Response]:
        """Those responses that the assigned levels leave to the leader."""
        return [response for response in responses if self.assign.get(response.fmu, response.level) == response.level]

    def _choose(self, clock: Clock) -> tuple[Leader | None, Found]:
        """The leader and its best pick, unless some FMU has nothing to offer."""
        if {response.fmu for response in self._open(self.menu)} != set(self.landscape.fmus):
            return None, Found(bound=-math.inf)
        self.options.tell("Solving the leader")
        menu = Menu(self.landscape, self.menu, self.baseline)
        rules = Rules(menu, self.problem, self.target, self.settings.loss_tolerance, self.assign, self.screen)
        leader = Leader(rules, self.options)
        return leader, leader.best(_leader_clock(clock))

    def _centres(self, leader: Leader | None, found: Found, clock: Clock) -> dict[str, float]:
        """By FMU whose level is free, the level around which finer ones are most likely to help."""
        from caribou_game.solving.leader.refusal import most_equal

        centres = dict.fromkeys(self.landscape.fmus, self.target)
        if leader is not None:
            menu = leader.menu
            pick = pick_of(found) if found.plan else most_equal(leader, _leader_clock(clock.share(0.1)))[0]
            if pick is not None:
                centres = {menu.responses[k].fmu: menu.responses[k].level for k in pick.offers}
            elif self.settings.quota == "habitat":  # the common level that comes nearest to the target's area
                misses = {level: abs(menu.share[menu.level == level].sum() - self.target) for level in menu.level}
                centres = dict.fromkeys(centres, float(min(misses, key=misses.__getitem__)))
        return {fmu: level for fmu, level in centres.items() if fmu not in self.assign}

    def _answer(self, leader: Leader, found: Found, working: Clock, clock: Clock) -> Answer:
        landscape, menu, warnings = self.landscape, leader.menu, self._follower_warnings()
        missing = self._missing(menu.responses)
        settled = not missing and all(response.settled for response in self._open(self.responses))
        if 0 < self.slack < math.inf and not found.settled(0.0):
            settled = False
            warnings.append("The habitat_slack is measured from the most habitat found, which is not proved the most.")
        pick, bound = self._fairest(leader, found, _leader_clock(clock.share(0.5)))
        fewest = found.fewest_pieces
        if missing:  # the leader saw only a part of its menu, so its own bound does not hold for the whole
            ceiling = 1.0 if self.slack else habitat_ceiling(landscape, self.target, landscape.worth)
            bound, fewest = max(ceiling, bound), 0
            warnings.append(
                f"There was no time for these followers, so the leader could not choose them: {listing(missing)}."
            )
        chosen = [menu.responses[k] for k in pick.offers]
        best = [self.followers.known["best", r.fmu, r.level] for r in chosen]
        columns = {"level": [r.level for r in chosen], "gap": [r.gap for r in best]}
        if self.settings.revenue_slack is not None:
            columns |= self._habitat_ranges(best, working)
            if np.isnan([columns["worst_habitat"], columns["best_habitat"]]).any():
                warnings.append("There was no time to find every company's best and worst habitat.")
        if self.settings.cautious_leader and not all(response.settled for response in self._open(self.menu)):
            settled = False
            warnings.append(
                "Some responses may have less habitat than the worst found; worst_habitat_bound is the proved limit."
            )
        listing_clock = _leader_clock(clock.share(0.5)).within(LISTING_SECONDS)
        choices, complete = leader.choices(pick.extra_pieces, listing_clock)
        if not complete:
            warnings.append(
                "There was no time to list all the leader's choices; fairer ones than those listed may exist."
            )
        if self.assign and pick.extra_pieces and leader.under(assign={}).any(listing_clock, pick.extra_pieces - 1).plan:
            warnings.append(
                "The assigned levels break the rule of the fewest extra pieces:"
                f" they give {counted(pick.extra_pieces, 'extra piece')}, and other levels give fewer."
            )
        harvests = {r.fmu: prescriptions_of(landscape, r.fmu).unpack(r.cuts, r.splits) for r in chosen}
        return Answer(
            self.problem,
            self.target,
            Found(dataclasses.replace(pick, choices=harvests), bound, fewest, self.options.method),
            columns,
            max(response.gap for response in self._open(self.responses)),
            settled,
            warnings,
            choices=menu.choices_table(choices),
            menu=menu.table(),
            algorithms={r.fmu: r.algorithm for r in best if r.algorithm},
            asked={"assign": self.assign} if self.assign else {},
        )

    def _fairest(self, leader: Leader, found: Found, clock: Clock) -> tuple[Pick, float]:
        """The leader's final pick and its bound. With no slack, fairness only breaks a tie."""
        best = pick_of(found)
        pick, least_loss = leader.fairest(best, self.slack, clock)
        if self.slack:
            return dataclasses.replace(pick, value=1 - pick.largest_loss), 1 - least_loss
        return pick, pick.value if found.bound <= best.value else max(found.bound, pick.value)

    def _habitat_ranges(self, best: list[Response], clock: Clock) -> dict[str, list[float]]:
        columns = {}
        kinds: dict[str, Kind] = {"worst": "least", "best": "most"}
        for name, kind in kinds.items():
            extremes = self._extremes(kind, best, clock)
            columns[f"{name}_habitat"] = [r.habitat for r in extremes]
            columns[f"{name}_habitat_bound"] = [r.habitat_bound for r in extremes]
        return columns

    def _follower_warnings(self) -> list[str]:
        responses = self._open(self.responses)
        left_off = [r for r in responses if r.status == "infeasible"]
        warnings = [
            f"{r.fmu} cannot meet the level {r.level:g}, which is left off the menu: {r.reason}." for r in left_off
        ]
        if len(warnings) > 4:
            warnings = [
                f"{len(warnings)} levels cannot be met and are left off the menu: {listing(_named(left_off))}."
                " The follower grid gives each reason."
            ]
        if loose := _named(r for r in responses if r.status == "feasible"):
            warnings.append(
                f"These followers are not proved to be within the gap, or to have the fewest pieces: {listing(loose)}."
            )
        return warnings

    def _missing(self, menu: list[Response]) -> list[str]:
        """The levels that are not on ``menu``, though they may be possible."""
        offered = {(response.fmu, response.level) for response in menu}
        possible = (r for r in self._open(self.responses) if r.status != "infeasible")
        return _named(r for r in possible if (r.fmu, r.level) not in offered)

    def _failure(self, leader: Leader | None, found: Found, clock: Clock) -> CaribouError:
        from caribou_game.solving.leader.refusal import refusal

        opening, reasons = f"Problem {self.problem} has no plan at {self.target:g}.", []
        for fmu in self.landscape.fmus:
            own = [response for response in self._open(self.responses) if response.fmu == fmu]
            if all(response.status == "infeasible" for response in own):
                nearest = min(own, key=lambda response: abs(response.level - self.target))
                which = "the level" if self.one_level or fmu in self.assign else "any level, for instance"
                reasons.append(f"{fmu} cannot meet {which} {nearest.level:g}: {nearest.reason}.")
        if reasons:
            return Infeasible(" ".join([opening, *reasons]))
        if leader is None or self._missing(self.menu) or not found.infeasible:
            return clock.failure()
        return Infeasible(opening) if self.screen else refusal(leader)  # a screen's owner gives the reason


def _leader_clock(clock: Clock) -> Clock:
    return Clock(max(clock.left, LAST_SECONDS) if clock.limited or clock.up else PATIENCE, stubborn=clock.up)


def _named(responses: Iterable[Response]) -> list[str]:
    return [f"{response.fmu} at {response.level:g}" for response in responses]
