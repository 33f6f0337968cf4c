"""Problems 2, 4 and 6: solve the followers, then let the leader choose among their responses."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from caribou_game.errors import CaribouError, Infeasible, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.model import problems
from caribou_game.model.base import Formulation, Model, maximise
from caribou_game.model.leader import leader_model
from caribou_game.model.rules import add_equal_loss, add_smallest_kept
from caribou_game.results.grid import Response
from caribou_game.results.plan_tables import habitat_ceiling
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.followers.task import Kind
from caribou_game.solving.patterns.infeasibility import SECONDS, blame_rules, missed_band, optimise
from caribou_game.solving.patterns.methods import PATIENCE, Build
from caribou_game.solving.patterns.plan import Found
from caribou_game.solving.patterns.single_mip import solve_single, solve_unless_split

#: The leader's MIP is solved exactly for this many FMUs, and beyond that to a tenth of the gap.
FEW_FMUS = 6


class Game:
    """One of the three leader-follower problems at one target. ``also`` are further responses to offer."""

    def __init__(self, followers: Followers, problem: int, target: float, also: Sequence[Response] = ()) -> None:
        self.also = also
        self.followers, self.problem, self.target = followers, problem, target
        self.landscape, self.options = followers.landscape, followers.options
        self.settings = self.landscape.settings
        self.fair = self.settings.fair_leader and problem != 4
        #: Every best response asked for, and the leader's menu: those, or their worst equivalents.
        self.responses: list[Response] = []
        self.menu: list[Response] = []

    def solve(self, clock: Clock) -> Answer:
        """Backward induction, with the grid refined as the settings ask."""
        settings, fmus = self.settings, self.landscape.fmus
        working = clock.reserving(0.1)
        refine = 0 if self.problem == 4 else settings.refine
        stages = 1 + 0.3 * refine + settings.cautious_leader + 0.2 * (settings.revenue_slack is not None)
        levels = [round(self.target, 9)] if self.problem == 4 else settings.levels
        grid = self.followers.grid(levels, working.share(1 / stages), self.target)
        self.baseline = grid.unprotected_revenue
        self._offer(
            grid.responses + [r for r in self.also if r.level not in levels],
            working.share(1 / max(stages - 1, 1)),
        )
        found, chosen = self._choose(clock)
        step = min(np.diff(settings.levels), default=0.1)
        for done in range(refine):
            step /= 2
            centres = {r.fmu: r.level for r in chosen or self._nearest_equal_loss()[1]} or dict.fromkeys(
                fmus, self.target
            )
            finer = {(fmu, round(level + k * step, 9)) for fmu, level in centres.items() for k in range(-2, 3)}
            finer -= {(response.fmu, response.level) for response in self.responses}
            part = working.share(1 / (refine - done + 1))
            self._offer(self.followers.answer([("best", f, c) for f, c in sorted(finer) if 0 <= c <= 1], part), part)
            found, chosen = self._choose(clock)
        if found.plan is None:
            raise self._failure(found, clock)
        return self._answer(found, chosen, working)

    def _offer(self, responses: list[Response], clock: Clock) -> None:
        self.responses += responses
        planned = [response for response in responses if response.has_plan]
        if self.settings.cautious_leader:
            planned = self._extremes("least", planned, clock)
        self.menu += [response for response in planned if response.has_plan]

    def _extremes(self, kind: Kind, responses: list[Response], clock: Clock) -> list[Response]:
        return self.followers.answer([(kind, response.fmu, response.level) for response in responses], clock)

    def _build(self, landscape: Landscape, formulation: Formulation, problem: int | None = None) -> Model:
        if (problem or self.problem) == 6:
            model = problems.problem_6(landscape, self.target, self.menu, self.baseline, formulation)
        else:
            builder = problems.problem_4 if self.problem == 4 else problems.problem_2
            model = builder(landscape, self.target, self.menu, formulation)
        if self.options.hook is not None:
            self.options.hook(model)
        return model

    def _has_menu(self) -> bool:
        return {response.fmu for response in self.menu} == set(self.landscape.fmus)

    def _chosen(self, model: Model) -> list[Response]:
        picked = {r.fmu: r for r in self.menu if model.choose[r.fmu, r.level].value > 0.5}
        return [picked[fmu] for fmu in self.landscape.fmus]

    def _choose(self, clock: Clock) -> tuple[Found, list[Response]]:
        """The leader's best choice. It is made even when time is up, as the followers' work is lost without it."""
        if not self._has_menu():
            return Found(bound=-math.inf), []
        self.options.tell("Solving the leader")
        options = self.options.replace(gap=0.0 if len(self.landscape.fmus) <= FEW_FMUS else self.options.gap / 10)
        clock = Clock(max(clock.left, 2.0) if clock.limited or clock.up else PATIENCE, stubborn=clock.up)
        model = self._build(self.landscape, "paper" if options.method == "paper" else "direct")
        goal = model.goal.expr
        if self.fair:
            maximise(model, add_smallest_kept(model, self.baseline))
        solve = solve_single if options.method == "paper" else solve_unless_split
        found = solve(model, options.replace(gap=0.0) if self.fair else options, clock)
        if found.plan is None:
            return found, []
        chosen, plan = self._chosen(model), found.plan
        if self.fair:  # of the fairest choices, the one with most habitat
            kept = min([1.0, *self._kept(chosen)])
            model.smallest_kept.setlb(kept - 1e-9)
            model.connectivity.extra_pieces.setub(plan.extra_pieces)
            if (better := solve(maximise(model, goal), options, clock).plan) is not None:
                chosen, plan = self._chosen(model), better
            plan = dataclasses.replace(plan, value=kept)
        return dataclasses.replace(found, plan=plan, bound=max(found.bound, plan.value)), chosen

    def _answer(self, found: Found, chosen: list[Response], clock: Clock) -> Answer:
        landscape, settings = self.landscape, self.settings
        assert found.plan is not None
        choices = {r.fmu: prescriptions_of(landscape, r.fmu).unpack(r.cuts, r.splits) for r in chosen}
        method = self.options.method
        found = dataclasses.replace(found, plan=dataclasses.replace(found.plan, choices=choices), method=method)
        best = [self.followers.known["best", r.fmu, r.level] for r in chosen]
        columns = {"level": [r.level for r in chosen], "gap": [r.gap for r in best]}
        warnings = [
            f"{r.fmu} cannot meet the level {r.level:g}, which is left off the menu: {r.reason}."
            for r in self.responses
            if r.status == "infeasible"
        ]
        if len(warnings) > 4:
            left_off = listing(f"{r.fmu} at {r.level:g}" for r in self.responses if r.status == "infeasible")
            warnings = [
                f"{len(warnings)} levels cannot be met and are left off the menu: {left_off}."
                " The follower grid gives each reason."
            ]
        if loose := [f"{r.fmu} at {r.level:g}" for r in self.responses if r.status == "feasible"]:
            warnings.append(
                f"These followers are not proved to be within the gap, or to have the fewest pieces: {listing(loose)}."
            )
        if missing := self._missing():
            # The leader saw only a part of its menu, so its own bound does not hold for the whole.
            ceiling = 1.0 if self.fair else habitat_ceiling(landscape, self.target, landscape.worth)
            found = dataclasses.replace(found, bound=max(ceiling, found.bound), fewest_pieces=0)
            warnings.append(
                f"There was no time for these followers, so the leader could not choose them: {listing(missing)}."
            )
        settled = not missing and all(response.settled for response in self.responses)
        if settings.revenue_slack is not None:
            kinds: dict[str, Kind] = {"worst": "least", "best": "most"}
            for name, kind in kinds.items():
                extremes = self._extremes(kind, best, clock)
                columns[f"{name}_habitat"] = [r.habitat for r in extremes]
                columns[f"{name}_habitat_bound"] = [r.habitat_bound for r in extremes]
            if np.isnan([columns[f"{name}_habitat"] for name in kinds]).any():
                warnings.append("There was no time to find every company's best and worst habitat.")
        if settings.cautious_leader and not all(response.settled for response in self.menu):
            settled = False
            warnings.append(
                "Some responses may have less habitat than the worst found; worst_habitat_bound is the proved limit."
            )
        follower_gap = max(response.gap for response in self.responses)
        return Answer(self.problem, self.target, found, columns, follower_gap, settled, warnings)

    def _missing(self) -> list[str]:
        offered = {(response.fmu, response.level) for response in self.menu}
        return [
            f"{r.fmu} at {r.level:g}"
            for r in self.responses
            if r.status != "infeasible" and (r.fmu, r.level) not in offered
        ]

    def _nearest_equal_loss(self) -> tuple[float, list[Response]]:
        """The smallest loss tolerance at which problem 6 has a plan, and that plan's responses."""
        if self.problem != 6 or not self._has_menu():
            return math.inf, []
        model = self._build(self.landscape, "direct", problem=2)
        model.loss_tolerance = pyo.Var(bounds=(0, 1e3))
        add_equal_loss(model, self.baseline, model.loss_tolerance)
        if optimise(model, -model.loss_tolerance, self.options).value is None:
            return math.inf, []
        chosen = self._chosen(model)
        return float(np.ptp(self._kept(chosen) or [0])) / 2, chosen

    def _kept(self, chosen: list[Response]) -> list[float]:
        """1 - loss of each FMU that has revenue to lose."""
        return [r.revenue / self.baseline[r.fmu] for r in chosen if self.baseline[r.fmu] > 0]

    def _failure(self, found: Found, clock: Clock) -> CaribouError:
        hopeless = [
            f for f in self.landscape.fmus if all(r.status == "infeasible" for r in self.responses if r.fmu == f)
        ]
        if not hopeless and (self._missing() or not found.infeasible):
            return clock.failure()
        opening = f"Problem {self.problem} has no plan at {self.target:g}."
        if hopeless:
            nearest = [
                min((r for r in self.responses if r.fmu == f), key=lambda r: abs(r.level - self.target))
                for f in hopeless
            ]
            which = "the level" if self.problem == 4 else "any level, for instance"
            return Infeasible(
                " ".join([opening, *(f"{r.fmu} cannot meet {which} {r.level:g}: {r.reason}." for r in nearest)])
            )
        opening = f"Given the companies' responses, problem {self.problem} has no plan at {self.target:g}."
        if missed := missed_band(leader_model(self.landscape, self.menu), self.target, self.options):
            return Infeasible(
                f"{opening} No choice of levels protects {missed}. Add levels, set refine, or widen the tolerance."
            )
        tolerance, chosen = self._nearest_equal_loss()
        if chosen:
            return Infeasible(
                f"{opening} No choice of levels keeps the losses within the loss_tolerance of"
                f" {self.settings.loss_tolerance:g}."
                f" The smallest loss tolerance that works is {math.ceil(1e4 * tolerance - 1e-6) / 1e4:g}."
                " Finer levels (the refine setting) may also help."
            )

        def attempt(build: Build) -> Found:
            return solve_single(build("direct"), self.options, Clock(SECONDS))

        return Infeasible(
            f"{opening} {blame_rules(self.landscape, self._build, attempt, self.options.hook is not None)}"
        )
