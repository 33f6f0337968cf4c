"""The portfolio of solvers, extended to keep the limits that the rules on the undisturbed share put on harvests."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

from caribou_game.footprint.limits import fmu_limits, range_limit
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.results.result import plans_harvests
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.sizes import is_small
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.portfolio import Build, Job, Portfolio

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation, Model
    from caribou_game.solving.harvest.subproblem import HarvestSubproblem


class LimitedPortfolio(Portfolio):
    """A portfolio whose harvests keep each FMU's ``min_fmu_undisturbed``, and the ``range_limit`` if it has one."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        #: The subproblems of the FMUs that have a limit of their own.
        self._limited_subproblems: dict[Prescriptions, HarvestSubproblem] = {}

    def for_problem(self, landscape: Landscape, problem: int | str) -> LimitedPortfolio:
        """A copy that keeps ``min_undisturbed`` too, if the regulator plans the harvests in that problem."""
        other = copy.copy(self)
        other.range_limit = range_limit(landscape) if plans_harvests(problem, landscape.settings) else None
        return other

    def without_limits(self) -> Portfolio:
        """The ordinary portfolio, which shares the cuts, schedules and paths of this one."""
        other = Portfolio(self.options)
        other.memory = self.memory
        return other

    def subproblem(self, prescriptions: Prescriptions) -> HarvestSubproblem:
        """An FMU's harvest subproblem, under its ``min_fmu_undisturbed`` if it has one."""
        without_rule = super().subproblem(prescriptions)
        if not prescriptions.settings.min_fmu_undisturbed:
            return without_rule
        if prescriptions not in self._limited_subproblems:
            from caribou_game.solving.undisturbed.subproblem import LimitedSubproblem

            (limit,) = fmu_limits(prescriptions.unit).values()
            self._limited_subproblems[prescriptions] = LimitedSubproblem(without_rule, limit)
        return self._limited_subproblems[prescriptions]

    def single_mip(
        self, build: Build, formulation: Formulation, clock: Clock, known: SearchResult, nodes: int | None = None
    ) -> SearchResult:
        """Solve one MIP, with a footprint block for the range's limit. The builders add those of the FMUs."""

        def build_with_footprint(formulation: Formulation) -> Model:
            from caribou_game.model.footprint import add_footprint_limit

            model = build(formulation)
            if self.range_limit is not None:
                add_footprint_limit(model, self.range_limit)
            return model

        return super().single_mip(build_with_footprint, formulation, clock, known, nodes)

    def decompose(self, job: Job, known: SearchResult) -> SearchResult:
        """Price and anneal the harvests where Benders decomposition cannot keep the limits."""
        landscape = job.problem.landscape
        limits = list(fmu_limits(landscape).values())
        # On a small problem, Benders decomposition meets the FMUs' own limits exactly, within its subproblems.
        if self.range_limit is not None or (limits and job.problem.has_harvest and not is_small(landscape)):
            if job.withhold:
                from caribou_game.solving.undisturbed.limited_solve import LimitedSolve

                return LimitedSolve(self, job, [*limits, *filter(None, [self.range_limit])]).run(known)
            if not job.effort.is_unlimited:
                job = job._replace(effort=FIRST_PLAN)  # each pattern takes seconds to anneal
        return super().decompose(job, known)
