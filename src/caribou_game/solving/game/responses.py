"""Collect the followers' responses for one game, level by level, and build the leader's menu from them.

In go the followers and the levels to solve. Out come the menu, and an account of the responses that have no plan
because their level is infeasible or was not solved.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

from caribou_game.errors import listing
from caribou_game.results.grid import Response, has_proved_revenue, is_unfinished
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.follower import Kind
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.leader.menu import Menu

#: An FMU and a level.
Level = tuple[str, float]
#: The share of a time limit that the grid takes if other levels are to be solved after it.
GRID_SHARE = 0.7


class Responses:
    """The responses that one game has asked for.

    A response is *eligible* unless ``assign`` fixes its FMU at another level. The leader is offered each best
    response that has a plan. A *cautious* (pessimistic) leader is offered instead the response with least habitat
    among those that give up no more than the share ``revenue_slack`` of the best revenue.
    """

    def __init__(self, followers: Followers, assign: Mapping[str, float]) -> None:
        self.followers, self.assign = followers, assign
        self.cautious = followers.landscape.settings.cautious_leader
        #: A cautious leader needs two solves for each level, the best response and the worst, which share the time.
        self._solves_per_level = 2 if self.cautious else 1
        #: By FMU, its revenue with nothing protected.
        self.baseline: dict[str, float] = {}
        self._best: dict[Level, Response] = {}
        self._offered: dict[Level, Response] = {}

    def add_grid(self, levels: Sequence[float], others: Iterable[Level], clock: Clock, around: float) -> None:
        """Add every FMU's response to ``levels``, and then the responses to the pairs of FMU and level in ``others``.

        Under a time limit, the levels near ``around`` are solved first.
        Neighbouring levels are solved together, so only a whole grid gives the same responses every time.
        """
        off_grid = [(fmu, level) for fmu, level in others if level not in levels]
        share = (GRID_SHARE if off_grid else 1.0) / self._solves_per_level
        self.baseline = self.followers.grid(levels, clock.share(share), around).unprotected_revenue
        on_grid = [self.followers.known["best", fmu, level] for fmu in self.baseline for level in levels]
        self._record(on_grid + self._solve_best(off_grid, clock), clock)

    def add(self, fmu_levels: Iterable[Level], clock: Clock) -> None:
        """Add the responses to further levels."""
        self._record(self._solve_best(set(fmu_levels) - set(self._best), clock), clock)

    def _solve_best(self, fmu_levels: Iterable[Level], clock: Clock) -> list[Response]:
        requests: list[tuple[Kind, str, float]] = [("best", fmu, level) for fmu, level in sorted(fmu_levels)]
        return self.followers.answer(requests, clock.share(1 / self._solves_per_level))

    def _record(self, responses: list[Response], clock: Clock) -> None:
        """Store best responses, and the offer to the leader that each of them gives."""
        self._best |= {(r.fmu, r.level): r for r in responses}
        planned = [response for response in responses if response.has_plan]
        if self.cautious:  # where there was no time for a worse response, the best one is the worst found
            pairs = zip(planned, self.extremes(["least"], planned, clock), strict=True)
            planned = [
                worst if worst.has_plan else dataclasses.replace(best, status="feasible") for best, worst in pairs
            ]
        self._offered |= {(r.fmu, r.level): r for r in planned}

    def extremes(self, kinds: Sequence[Kind], responses: list[Response], clock: Clock) -> list[Response]:
        """Kind by kind, the plans with ``most`` or ``least`` habitat within the revenue slack of ``responses``."""
        return self.followers.answer([(kind, r.fmu, r.level) for kind in kinds for r in responses], clock)

    def _eligible(self, responses: Mapping[Level, Response]) -> list[Response]:
        return [response for (fmu, level), response in responses.items() if self.assign.get(fmu, level) == level]

    @property
    def best(self) -> list[Response]:
        """The eligible best responses, those without a plan included."""
        return self._eligible(self._best)

    @property
    def offered(self) -> list[Response]:
        """The eligible responses that the leader is offered."""
        return self._eligible(self._offered)

    def best_at(self, fmu: str, level: float) -> Response:
        """An FMU's best response to a level that was added."""
        return self._best[fmu, level]

    def is_complete(self) -> bool:
        """Whether the grid was added, and each eligible level is on offer or proved impossible."""
        return bool(self.baseline) and not self.missing(None)

    def menu(self) -> Menu | None:
        """The leader's menu, or None if some FMU has no eligible response with a plan."""
        landscape = self.followers.landscape
        if {response.fmu for response in self.offered} != set(landscape.fmus):
            return None
        return Menu(landscape, self._offered.values(), self.baseline)

    def missing(self, menu: Menu | None) -> list[str]:
        """Name the eligible levels that are neither on ``menu`` nor proved impossible.

        Without a ``menu``, the responses that are now on offer take its place.
        """
        offered = self._offered if menu is None else {(response.fmu, response.level) for response in menu.responses}
        return _named(r for r in self.best if r.status != "infeasible" and (r.fmu, r.level) not in offered)

    def fmus_without_a_level(self, target: float) -> list[str]:
        """A sentence for each FMU that is proved to meet no eligible level."""
        sentences = []
        for fmu in self.baseline:
            of_fmu = [response for response in self.best if response.fmu == fmu]
            if all(response.status == "infeasible" for response in of_fmu):
                nearest = min(of_fmu, key=lambda response: abs(response.level - target))
                which = "the level" if len(of_fmu) == 1 else "any level, for instance"
                sentences.append(f"{fmu} cannot meet {which} {nearest.level:g}: {nearest.reason}.")
        return sentences

    def warnings(self) -> list[str]:
        """Sentences on the levels that cannot be met, and on the responses that are not proved."""
        left_off = [r for r in self.best if r.status == "infeasible"]
        warnings = [
            f"{r.fmu} cannot meet the level {r.level:g}, which is left off the menu: {r.reason}." for r in left_off
        ]
        if len(warnings) > 4:
            warnings = [
                f"{len(warnings)} levels cannot be met and are left off the menu: {listing(_named(left_off))}."
                " The follower grid gives each reason."
            ]
        gap = self.followers.options.gap
        if unproved := _named(r for r in self.best if r.status == "feasible" and not has_proved_revenue(r, gap)):
            warnings.append(
                "These followers are not proved to be within the gap, or to have the fewest pieces: "
                f"{listing(unproved)}."
            )
        if cut_short := _named(r for r in self.best if r.has_plan and is_unfinished(r)):
            warnings.append(
                "These followers were cut short, so a plan that earns as much may protect more habitat: "
                f"{listing(cut_short)}. A longer time limit lets them finish."
            )
        if self.cautious and not all(response.settled for response in self.offered):
            warnings.append(
                "Some responses may have less habitat than the worst found; worst_habitat_bound is the proved limit."
            )
        return warnings


def _named(responses: Iterable[Response]) -> list[str]:
    return [f"{response.fmu} at {response.level:g}" for response in responses]
