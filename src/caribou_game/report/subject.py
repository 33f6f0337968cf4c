"""The plans that a report describes, arranged in the same way for all its sections."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from caribou_game.report.svg_maps import Drawing
from caribou_game.results.comparison import Comparison, Failure
from caribou_game.results.result import GAMES, Result
from caribou_game.results.sweep import Sweep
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
    """A result, a comparison or a sweep, as the report's sections see it.

    A single result is treated as a comparison with one plan. A sweep is not grouped by target, so its ``by_target`` and
    ``main_plans`` are empty.
    """

    def __init__(self, source: Result | Comparison | Sweep, transfers: bool) -> None:
        self.source = source
        self.transfers = transfers
        self.sweep = source if isinstance(source, Sweep) else None
        alone = [source] if isinstance(source, Result) else []
        self.comparison = source if isinstance(source, Comparison) else Comparison(results=alone, failures=[])
        self.results = list(filter(None, (self.sweep or self.comparison).results))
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
    def drawing(self) -> Drawing:
        """The patches' shapes, which every map shares."""
        return Drawing(lay_out(self.main_plan))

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
        if self.sweep is None:
            return problem_name(result.problem) + self.at(result.target)
        return "{} ({})".format(*self.caption(result)[:2])

    def caption(self, result: Result) -> tuple[str, str, str]:
        """A plan's name on a button, the words under that, and its full title."""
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
