"""Problems 2, 4 and 6: solve the followers, then let the leader choose among their responses."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from caribou_game.errors import CaribouError, Infeasible, OutOfTime, counted, listing
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.results.grid import Response
from caribou_game.results.plan_tables import habitat_ceiling
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.best_response import Kind
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.leader.choosing import Leader, pick_of
from caribou_game.solving.leader.menu import Pick
from caribou_game.solving.leader.offers import Level, Offers
from caribou_game.solving.leader.rules import Rules, Screen
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.portfolio import PATIENCE

#: Seconds that the leader has even when time is up, as the followers' work is lost without its choice.
LAST_SECONDS = 2.0
#: Seconds after which the list of choices is left incomplete, as it is only an aid to the plan.
LISTING_SECONDS = 60.0


class Game:
    """One of the three leader-follower problems at one target.

    ``also`` are further levels to offer, ``screen`` is a further rule of the leader's, and ``assign`` fixes the
    levels of some FMUs.
    """

    def __init__(
        self,
        followers: Followers,
        problem: int,
        target: float,
        also: Sequence[Level] = (),
        screen: Screen | None = None,
        assign: Mapping[str, float] | None = None,
    ) -> None:
        self.followers, self.problem, self.target, self.also = followers, problem, target, also
        self.landscape, self.options = followers.landscape, followers.options
        self.settings = settings = self.landscape.settings
        self.screen, self.assign = screen, dict(assign or {})
        self.offers = Offers(followers, self.assign)
        #: Whether the target is itself every FMU's level.
        self.one_level = problem == 4 and settings.quota == "area"
        #: The share of its goal that the leader gives up for a smaller largest loss.
        self.slack = 0.0 if problem == 4 else settings.habitat_slack or (math.inf if settings.fair_leader else 0.0)

    def solve(self, clock: Clock) -> Answer:
        """Backward induction, with the grid refined as the settings ask."""
        settings, working = self.settings, clock.reserving(0.1)
        refine = 0 if self.one_level or len(self.assign) == len(self.landscape.fmus) else settings.refine
        leader, found = self._first_choice(
            working.share(1 / (1 + 0.3 * refine + 0.2 * bool(settings.revenue_slack))), clock
        )
        step = float(min(np.diff(settings.levels), default=0.1))
        for done in range(refine):
            step /= 2
            centres = self._centres(leader, found, working).items()
            finer = {(fmu, round(level + k * step, 9)) for fmu, level in centres for k in range(-2, 3)}
            self.offers.add((pair for pair in finer if 0 <= pair[1] <= 1), working.share(1 / (refine - done + 1)))
            # A choice that runs out of time does not cost the one before it.
            if (again := self._choose(clock))[1].incumbent is not None or found.incumbent is None:
                leader, found = again
        if leader is None or found.incumbent is None:
            raise self._failure(leader, found, clock)
        return self._answer(leader, found, working, clock)

    def _first_choice(self, part: Clock, clock: Clock) -> tuple[Leader | None, SearchResult]:
        """Choose from the grid as solved within ``part``. If it is too sparse for a plan, all the time goes to it."""
        levels = [round(self.target, 9)] if self.one_level else self.settings.levels
        wanted = [*self.assign.items(), *self.also]
        if self.problem == 4 and self.assign:
            if len(common := {*self.assign.values(), *(levels if self.one_level else ())}) > 1:
                rule = f"the level {self.target:g}" if self.one_level else "the same level"
                raise Infeasible(f"The assigned levels break equal shares: problem 4 gives every FMU {rule}.")
            wanted = [(fmu, level) for fmu in self.landscape.fmus for level in common]
        around = float(np.mean(list(self.assign.values()) or self.target))
        if clock.limited:
            with contextlib.suppress(OutOfTime):
                self.offers.add_grid(levels, wanted, part, around)
                leader, found = self._choose(clock)
                if found.incumbent is not None or not self.offers.missing(None):
                    return leader, found
        self.offers.add_grid(levels, wanted, clock, around)
        return self._choose(clock)

    def _choose(self, clock: Clock) -> tuple[Leader | None, SearchResult]:
        """The leader and its best pick, unless some FMU has nothing to offer."""
        if (menu := self.offers.menu()) is None:
            return None, SearchResult()
        self.options.tell("Solving the leader")
        rules = Rules(menu, self.problem, self.target, self.settings.loss_tolerance, self.assign, self.screen)
        leader = Leader(rules, self.options)
        return leader, leader.best(_leader_clock(clock))

    def _centres(self, leader: Leader | None, found: SearchResult, clock: Clock) -> dict[str, float]:
        """By FMU whose level is free, the level around which finer ones are most likely to help."""
        centres = dict.fromkeys(self.landscape.fmus, self.target)
        if leader is not None:
            menu = leader.menu
            pick = pick_of(found) if found.incumbent else leader.most_equal(_leader_clock(clock.share(0.1)))[0]
            if pick is not None:
                centres = {menu.responses[k].fmu: menu.responses[k].level for k in pick.offers}
            elif self.settings.quota == "habitat":  # the common level that comes nearest to the target's area
                misses = {level: abs(menu.share[menu.level == level].sum() - self.target) for level in menu.level}
                centres = dict.fromkeys(centres, float(min(misses, key=misses.__getitem__)))
        return {fmu: level for fmu, level in centres.items() if fmu not in self.assign}

    def _answer(self, leader: Leader, found: SearchResult, working: Clock, clock: Clock) -> Answer:
        offers, menu = self.offers, leader.menu
        warnings, missing = offers.warnings(), offers.missing(menu)
        settled = not missing and all(response.settled for response in offers.asked + offers.offered)
        if 0 < self.slack < math.inf and not found.is_proved(0.0):
            settled = False
            warnings.append("The habitat_slack is measured from the most habitat found, which is not proved the most.")
        pick, bound = self._fairest(leader, found, _leader_clock(clock.share(0.5)))
        fewest = found.fewest_pieces
        if missing:  # the leader saw only a part of its menu, so its own bound does not hold for the whole
            ceiling = 1.0 if self.slack else habitat_ceiling(self.landscape, self.target, self.landscape.worth)
            bound, fewest = max(ceiling, bound), 0
            warnings.append(
                f"There was no time for these followers, so the leader could not choose them: {listing(missing)}."
            )
        chosen = [menu.responses[k] for k in pick.offers]
        best = [self.followers.known["best", r.fmu, r.level] for r in chosen]
        columns = {"level": [r.level for r in chosen], "gap": [r.gap for r in best]}
        if self.settings.revenue_slack is not None:
            columns |= self._habitat_ranges(best, working, warnings)
        choices = self._choices(leader, pick, clock, warnings)
        harvests = {r.fmu: prescriptions_of(self.landscape, r.fmu).unpack(r.cuts, r.splits) for r in chosen}
        return Answer(
            self.problem,
            self.target,
            SearchResult(dataclasses.replace(pick, choices=harvests), bound, fewest, self.options.method),
            columns,
            max(response.gap for response in offers.asked),
            settled,
            warnings,
            choices=menu.choices_table(choices),
            menu=menu.table(),
            algorithms={r.fmu: r.algorithm for r in best if r.algorithm},
            asked={"assign": self.assign} if self.assign else {},
        )

    def _fairest(self, leader: Leader, found: SearchResult, clock: Clock) -> tuple[Pick, float]:
        """The leader's final pick and its bound. With no slack, fairness only breaks a tie."""
        best = pick_of(found)
        pick, least_loss = leader.fairest(best, self.slack, clock)
        if self.slack:
            return dataclasses.replace(pick, value=1 - pick.largest_loss), 1 - least_loss
        return pick, pick.value if found.bound <= best.value else max(found.bound, pick.value)

    def _choices(self, leader: Leader, pick: Pick, clock: Clock, warnings: list[str]) -> list[Pick]:
        """The picks to set beside the plan, and a warning where they are not all or where ``assign`` costs pieces."""
        clock = _leader_clock(clock.share(0.5)).within(LISTING_SECONDS)
        choices, complete = leader.choices(pick.extra_pieces, clock)
        if not complete:
            warnings.append(
                "There was no time to list all the leader's choices. Fairer ones than those listed may exist."
            )
        if self.assign and pick.extra_pieces and leader.under(assign={}).any(clock, pick.extra_pieces - 1).incumbent:
            warnings.append(
                "The assigned levels break the rule of the fewest extra pieces:"
                f" they give {counted(pick.extra_pieces, 'extra piece')}, and other levels give fewer."
            )
        return choices

    def _habitat_ranges(self, best: list[Response], clock: Clock, warnings: list[str]) -> dict[str, list[float]]:
        columns = {}
        kinds: dict[str, Kind] = {"worst": "least", "best": "most"}
        for name, kind in kinds.items():
            extremes = self.offers.extremes(kind, best, clock)
            columns[f"{name}_habitat"] = [r.habitat for r in extremes]
            columns[f"{name}_habitat_bound"] = [r.habitat_bound for r in extremes]
        if np.isnan([columns[f"{name}_habitat"] for name in kinds]).any():
            warnings.append("There was no time to find every company's best and worst habitat.")
        return columns

    def _failure(self, leader: Leader | None, found: SearchResult, clock: Clock) -> CaribouError:
        from caribou_game.solving.leader.refusal import refusal

        opening = f"Problem {self.problem} has no plan at {self.target:g}."
        if reasons := self.offers.impossible(self.target):
            return Infeasible(" ".join([opening, *reasons]))
        if leader is None or self.offers.missing(leader.menu) or not found.infeasible:
            return clock.failure()
        return Infeasible(opening) if self.screen else refusal(leader)  # a screen's owner gives the reason


def _leader_clock(clock: Clock) -> Clock:
    return Clock(
        max(clock.left, LAST_SECONDS) if clock.limited or clock.expired else PATIENCE, ignores_interrupts=clock.expired
    )
