"""The plans that a report describes, arranged in the same way for all its sections."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from caribou_game.report.plan_maps import PlanMap
from caribou_game.report.svg_maps import Drawing
from caribou_game.results.comparison import Comparison, Failure
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.results.sweep import Sweep
from caribou_game.views.briefing.briefing import Briefing
from caribou_game.views.briefing.several import (
    MOST_ROWS,
    NamedPlan,
    briefing_on_several,
    plans_of_comparison,
    plans_of_sweep,
    plans_side_by_side,
)
from caribou_game.views.commands import CommandBuilder
from caribou_game.views.map.layout import lay_out
from caribou_game.views.sentences.findings import main_plan_of
from caribou_game.views.wording import NAMES, Scale, problem_name, stated, varied_value


@dataclass(frozen=True)
class PlansAtTarget:
    """The plans and the failures at one target."""

    target: float
    results: list[Result]
    failures: list[Failure]


class Subject:
    """A result, a comparison, a sweep or saved plans by name, as the report's sections see it.

    A single result is treated as a comparison with one plan. The last two are not grouped by target, so their
    ``by_target`` and ``main_plans`` are empty.
    """

    def __init__(self, source: Result | Comparison | Sweep | Mapping[str, Result], transfers: bool) -> None:
        self.source = source
        self.transfers = transfers
        self.sweep = source if isinstance(source, Sweep) else None
        #: A result that is given twice is copied, as the page tells plans apart by identity.
        self.saved = {name: copy.copy(result) for name, result in source.items()} if isinstance(source, Mapping) else {}
        alone = [source] if isinstance(source, Result) else []
        self.comparison = source if isinstance(source, Comparison) else Comparison(results=alone, failures=[])
        if self.sweep is not None:
            self.plans = plans_of_sweep(self.sweep)
        else:
            self.plans = plans_side_by_side(self.saved) or plans_of_comparison(self.comparison)
        self.results = [plan.result for plan in self.plans]
        self._maps: dict[Result, PlanMap] = {}
        self._drawings: list[tuple[Result, Drawing]] = []
        self.games = [result for result in self.results if result.problem in GAMES]
        self.by_target = [
            PlansAtTarget(
                target,
                [result for result in self.results if result.target == target],
                [failure for failure in self.comparison.failures if failure.target == target],
            )
            for target in self.comparison.targets
        ]
        #: The plan that each target's finding is about.
        self.main_plans = [main_plan_of(at_target.results) for at_target in self.by_target if at_target.results]

    @property
    def main_plan(self) -> Result:
        """The plan that the page opens with. Use this only if there is at least one plan."""
        return (self.main_plans or self.results)[0]

    @cached_property
    def briefing(self) -> Briefing:
        """What the page opens with."""
        if self.sweep is not None:
            noun, without_plan = "scenario", len(self.sweep.scenarios) - len(self.plans)
        else:
            noun, without_plan = "plan" if self.saved else "problem", len(self.comparison.failures)
        return briefing_on_several(self.plans, noun, without_plan)

    @property
    def description(self) -> str:
        """What was solved, in the program's own terms."""
        if self.sweep is not None:
            return f"A sweep of problem {self.sweep.problem}: {TITLES[self.sweep.problem]}"
        if len(self.results) > 1:
            return f"A comparison of {len(self.results)} plans"
        asked = self.main_plan.options.get("asked_target")
        return ("" if asked is None else f"Target raised from {stated(asked)}. ") + self.main_plan.title

    @property
    def opening_plans(self) -> list[NamedPlan]:
        """The plans that the first screen maps: saved plans, a few scenarios, or else the main plan."""
        if self.saved or (self.sweep and len(self.plans) <= MOST_ROWS):
            return self.plans[:MOST_ROWS]
        return [plan for plan in self.plans if plan.result is self.main_plan]

    @property
    def drawing(self) -> Drawing:
        """The patches' shapes in the main plan."""
        return self._drawing_of(self.main_plan)

    def _drawing_of(self, result: Result) -> Drawing:
        """The plans of a study share their shapes, and so do saved plans that are on the same patches."""
        for other, drawing in self._drawings:
            if not self.saved or _same_land(result, other):
                return drawing
        drawing = Drawing(lay_out(result), f"land{len(self._drawings)}" if self._drawings else "fmu")
        self._drawings.append((result, drawing))
        return drawing

    def map_of(self, result: Result) -> PlanMap:
        """A plan's map. The page must define the images of all the :attr:`maps` that its sections asked for."""
        if result not in self._maps:
            self._maps[result] = PlanMap(f"plan{len(self._maps)}", result, self._drawing_of(result))
        return self._maps[result]

    @property
    def maps(self) -> list[PlanMap]:
        """The maps that have been asked for."""
        return list(self._maps.values())

    @cached_property
    def scale(self) -> Scale:
        """The unit of money in every table."""
        return Scale.of(max((result.fmus["unprotected_revenue"].sum() for result in self.results), default=0))

    @cached_property
    def repeat(self) -> CommandBuilder:
        """The builder of the commands that reproduce these plans."""
        return CommandBuilder(self.main_plan, self.transfers)

    @cached_property
    def assumptions(self) -> list[str]:
        """The import's warnings and assumed parts, on which any of the plans rests."""
        return list(dict.fromkeys(text for result in self.results for text in result.assumptions))

    @cached_property
    def warnings(self) -> dict[str, list[str]]:
        """Each warning of the run besides broken rules, with the names of the plans that have it."""
        warned: dict[str, list[str]] = {}
        for result in self.results:
            for warning in result.warnings:
                if warning not in result.evaluation.get("broken_rules", []):
                    warned.setdefault(warning, []).append(self.name(result))
        return warned

    def name(self, result: Result) -> str:
        """A name that distinguishes a plan from the others on the page."""
        if self.saved:
            return self.caption(result)[0]
        if self.sweep is None:
            return problem_name(result.problem) + self.at(result.target)
        return "{} ({})".format(*self.caption(result)[:2])

    def caption(self, result: Result) -> tuple[str, str, str]:
        """A plan's name on a button, the words under that, and its full title."""
        if self.saved:
            plan = self.plans[self.results.index(result)]
            return plan.name, plan.detail, plan.name
        if self.sweep is None:
            return problem_name(result.problem), NAMES[result.problem], result.title
        position = self.sweep.results.index(result)
        name = f"Scenario {position + 1}"
        varied = self.sweep.scenarios[position].values
        values = ", ".join(f"{key} {varied_value(key, value)}" for key, value in varied.items())
        return name, values, f"{name}: {values}"

    def at(self, target: float) -> str:
        """A suffix such as " at 65%" if the page has several targets, and otherwise the empty string."""
        return f" at {stated(target)}" if len(self.by_target) > 1 else ""


def _same_land(one: Result, other: Result) -> bool:
    places = [result.patches.filter(["patch", "fmu", "x", "y"]) for result in (one, other)]
    outlines = [result.geometry and result.geometry.outlines for result in (one, other)]
    return places[0].equals(places[1]) and outlines[0] == outlines[1] and one.edges.equals(other.edges)
