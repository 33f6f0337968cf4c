"""What a report is about, in the form that all its sections draw on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from caribou_game.report.svg_maps import Drawing
from caribou_game.results.comparison import Comparison, Failure
from caribou_game.results.result import GAMES, Result
from caribou_game.results.sweep import Sweep
from caribou_game.views.commands import Repeat
from caribou_game.views.map.layout import lay_out
from caribou_game.views.sentences.findings import lead_plan
from caribou_game.views.wording import NAMES, Scale, problem_name, stated


@dataclass(frozen=True)
class Study:
    """The plans and the failures at one target."""

    target: float
    results: list[Result]
    failures: list[Failure]


class Subject:
    """A result, a comparison or a sweep. A lone result counts as a comparison of one; a sweep has no studies."""

    def __init__(self, source: Result | Comparison | Sweep, transfers: bool) -> None:
        self.source, self.transfers = source, transfers
        self.sweep = source if isinstance(source, Sweep) else None
        alone = [source] if isinstance(source, Result) else []
        self.comparison = source if isinstance(source, Comparison) else Comparison(results=alone, failures=[])
        self.results = list(filter(None, (self.sweep or self.comparison).results))
        self.games = [result for result in self.results if result.problem in GAMES]
        self.studies = [
            Study(
                target,
                [result for result in self.results if result.target == target],
                [failure for failure in self.comparison.failures if failure.target == target],
            )
            for target in self.comparison.targets
        ]
        #: The plan that each target's finding is about.
        self.leads = [lead_plan(study.results) for study in self.studies if study.results]

    @property
    def lead(self) -> Result:
        """The plan that the page opens with. It needs a subject that has a plan."""
        return (self.leads or self.results)[0]

    @cached_property
    def drawing(self) -> Drawing:
        """The patches' shapes, which every map shares."""
        return Drawing(lay_out(self.lead))

    @cached_property
    def scale(self) -> Scale:
        """The unit of money in every table."""
        return Scale.of(max((result.fmus["unprotected_revenue"].sum() for result in self.results), default=0))

    @cached_property
    def repeat(self) -> Repeat:
        """The commands that lead to these plans."""
        return Repeat(self.lead, self.transfers)

    def name(self, result: Result) -> str:
        """What tells a plan from the others on the page."""
        if self.sweep is None:
            return problem_name(result.problem) + self.at(result.target)
        return "{} ({})".format(*self.caption(result)[:2])

    def caption(self, result: Result) -> tuple[str, str, str]:
        """A plan's name on a button, the words under that, and its full title."""
        if self.sweep is None:
            return problem_name(result.problem), NAMES[result.problem], result.title
        position = self.sweep.results.index(result)
        name = f"Scenario {position + 1}"
        values = ", ".join(f"{key} {value:g}" for key, value in self.sweep.scenarios[position].values.items())
        return name, values, f"{name}: {values}"

    def at(self, target: float) -> str:
        """`` at 65%``, where the page has several targets."""
        return f" at {stated(target)}" if len(self.studies) > 1 else ""
