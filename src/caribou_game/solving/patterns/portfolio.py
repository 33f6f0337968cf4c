"""Which solver a problem gets, and which takes over when its gap will not close.

``auto`` tries the diagram, then the search, then on small problems the direct model. Each starts from what those
before it found. Pyomo and the compiled code load only when a solver needs them.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Prescriptions, prescriptions_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import USUAL, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.problem import PatternProblem

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation, Model
    from caribou_game.solving.harvest.subproblem import HarvestSolution, HarvestSubproblem
    from caribou_game.solving.patterns.diagram.solver import DiagramSolver
    from caribou_game.solving.patterns.search.loop import Search
    from caribou_game.solving.patterns.search.separators import Separation

Build = Callable[["Formulation"], "Model"]

#: Patches and prescriptions up to which ``auto`` tries the direct model before the search, and after it.
TINY = (20, 300)
SMALL = (60, 2000)
#: The nodes that the direct model gets before the search, and after it.
NODES_BEFORE, NODES_AFTER = 200, 300
#: Below this gap a small problem is searched to the end.
EXACT = 1e-3
#: Without a time limit, a solver gives up after this many rounds, and in any case after this many seconds.
ROUNDS = 12
PATIENCE = 300.0
#: The search gets a first try where a diagram of this estimate would be built for a single problem.
COSTLY = 400_000


class Portfolio:
    """Solves problems with one set of options. It keeps each FMU's cuts, schedules and paths from one to the next."""

    def __init__(self, options: Options) -> None:
        self.options = self._asked = options
        self._subproblems: dict[Prescriptions, HarvestSubproblem] = {}
        #: By graph, the paths and separations met on it.
        self._paths: dict[object, list[np.ndarray]] = defaultdict(list)
        self._separations: dict[object, list[Separation]] = defaultdict(list)

    def with_gap(self, gap: float) -> Portfolio:
        """The same methods, with all that they keep, aiming at another gap."""
        other = copy.copy(self)
        other.options = self.options.replace(gap=gap)
        return other

    def subproblem(self, prescriptions: Prescriptions) -> HarvestSubproblem:
        """An FMU's cuts and schedules."""
        from caribou_game.solving.harvest.subproblem import HarvestSubproblem

        if prescriptions not in self._subproblems:
            self._subproblems[prescriptions] = HarvestSubproblem(prescriptions, self._asked)
        return self._subproblems[prescriptions]

    def best_harvest(
        self, prescriptions: Prescriptions, protected: np.ndarray, clock: Clock, ceiling: float = math.inf
    ) -> HarvestSolution:
        """An FMU's best schedule once its pattern is fixed, among those that earn no more than ``ceiling``."""
        from caribou_game.solving.harvest.subproblem import QUICK, THOROUGH

        clock = clock if clock.limited else clock.within(PATIENCE)
        subproblem, gap = self.subproblem(prescriptions), self.options.gap
        subproblem.harvest(protected, Clock(max(clock.left, 0.5), ignores_interrupts=True), gap / 8, QUICK, ceiling)
        exact = gap < EXACT and len(prescriptions) <= SMALL[1]
        aim = 0.0 if len(prescriptions) <= TINY[1] else gap / 4  # the solver's first stage often settles a tiny one
        return subproblem.harvest(protected, clock, aim, THOROUGH + 6 * exact, ceiling)

    def solve(
        self,
        build: Build,
        clock: Clock,
        soft_clock: Clock | None = None,
        *,
        problem: PatternProblem | None = None,
        known: SearchResult | None = None,
        effort: Effort = USUAL,
        withhold: bool = True,
    ) -> SearchResult:
        """Solve the model that ``build`` makes. ``patience`` ends the work sooner if there is a plan by then.

        ``rules`` are that model's, if the caller has them without it. ``known`` is what was found earlier. With
        ``rounds`` None, the work goes on until its time is up; with 0, it stops at its first plan and bound.
        """
        method, soft_clock, found = self.options.method, soft_clock or clock, known or SearchResult()
        rounds = None if effort.is_unlimited else int(effort.rounds)
        if method in ("direct", "paper"):
            return self._single(build, "direct" if method == "direct" else "paper", soft_clock, found)
        if not clock.limited:
            clock, soft_clock = clock.within(PATIENCE), soft_clock.within(PATIENCE)
        decomposed, repeated = functools.cache(lambda: build("decomposed")), problem is not None
        if problem is None:
            from caribou_game.solving.hooks import NeedsSites
            from caribou_game.solving.patterns.model_reading import read_pattern_problem

            try:
                problem = read_pattern_problem(decomposed())
            except NeedsSites:
                if method != "auto" or not withhold:
                    raise
                return self._single(build, "direct", soft_clock, found)
        gap, small = self.options.gap, fits(problem.landscape, SMALL, problem.has_harvest)
        rounds = None if gap < EXACT and small and rounds else rounds
        rounds = ROUNDS if rounds is None and not self.options.proves else rounds
        direct = method == "auto" and withhold and small and rounds != 0
        own_time = soft_clock.share(0.5) if direct else soft_clock
        own_rounds = ROUNDS if direct and rounds is None else rounds

        exhausted = False
        if method == "auto" and (estimate := self._estimate(problem)) is not None:
            if estimate > COSTLY and not repeated:
                found = self.search(build("decomposed"), clock, own_time, withhold).run(found, 0)
            if not found.is_proved(gap):
                solver = self.on_diagram(problem, clock, own_time, withhold)
                found, exhausted = solver.run(found, own_rounds), solver.exhausted
        if not found.is_proved(gap) and direct and fits(problem.landscape, TINY, problem.has_harvest):
            found = self._single(build, "direct", soft_clock.share(0.5), found, NODES_BEFORE)
        if not found.is_proved(gap) and not exhausted and not (found.incumbent and (own_time.expired or rounds == 0)):
            found = self.search(decomposed(), clock, own_time, withhold).run(found, own_rounds)
        if not found.is_proved(gap) and direct:
            found = self._single(build, "direct", soft_clock, found, None if rounds is None else NODES_AFTER)
        return found

    def search(self, model: Model, clock: Clock, soft_clock: Clock, withhold: bool = True) -> Search:
        """The search of a ``decomposed`` model."""
        from caribou_game.solving.patterns.evaluation import PatternEvaluator
        from caribou_game.solving.patterns.model_reading import ModelCheck, read_pattern_problem
        from caribou_game.solving.patterns.search.loop import Search

        problem = read_pattern_problem(model)
        model_check = None if problem.complete else ModelCheck(model, problem, self.options)
        evaluator = PatternEvaluator(problem, self._subproblems_of(problem), withhold, model_check)
        return Search(model, evaluator, self.options, clock, soft_clock, self._separations[_graph_of(problem)])

    def on_diagram(
        self, problem: PatternProblem, clock: Clock, soft_clock: Clock, withhold: bool = True
    ) -> DiagramSolver:
        """The diagram's solver of a problem that it can express."""
        from caribou_game.solving.patterns.diagram.solver import DiagramSolver
        from caribou_game.solving.patterns.evaluation import PatternEvaluator

        evaluator = PatternEvaluator(problem, self._subproblems_of(problem), withhold)
        return DiagramSolver(evaluator, self.options, clock, soft_clock, self._paths[_graph_of(problem)])

    def _estimate(self, problem: PatternProblem) -> float | None:
        """The size of the problem's first diagram, if a diagram can express it."""
        from caribou_game.solving.patterns.diagram.affine import can_express
        from caribou_game.solving.patterns.diagram.store import MOST_ESTIMATED, store_of

        if not can_express(problem):
            return None
        estimate = store_of(problem.landscape).estimate(problem.connectivity, problem.connectivity.unavoidable_pieces())
        return estimate if estimate <= MOST_ESTIMATED else None

    def _subproblems_of(self, problem: PatternProblem) -> list[HarvestSubproblem]:
        landscape = problem.landscape
        return [self.subproblem(prescriptions_of(landscape, fmu)) for fmu in landscape.fmus if problem.has_harvest]

    def _single(
        self, build: Build, formulation: Formulation, clock: Clock, known: SearchResult, nodes: int | None = None
    ) -> SearchResult:
        from caribou_game.solving.patterns.single_mip import solve_single

        if clock.expired:
            return known
        found = solve_single(build(formulation), self.options, clock, nodes, known.incumbent)
        return known.merge(dataclasses.replace(found, method=formulation))


def _graph_of(problem: PatternProblem) -> object:
    return problem.patches, problem.connectivity.graph.edges.tobytes()


def fits(landscape: Landscape, size: tuple[int, int], has_harvest: bool = True) -> bool:
    """Whether a problem has no more patches and prescriptions than ``size``."""
    prescriptions = sum(len(prescriptions_of(landscape, fmu)) for fmu in landscape.fmus if has_harvest)
    return len(landscape.patches) <= size[0] and prescriptions <= size[1]
