"""An algorithm portfolio: choose the solvers for a problem, and run them in turn until one closes the gap.

In go a function that builds the problem's Pyomo model, a clock and an effort limit. Out comes a
:class:`SearchResult`, which holds the incumbent and a proved bound. There are four solvers:

- the *diagram*, a Benders decomposition whose master problem is a longest path in a decision diagram of the patterns;
- the *search*, a Benders decomposition whose master problem is a MIP, with simulated annealing for incumbents;
- the *enumeration*, which lists the patterns of a small problem in which no company may withhold timber;
- the *single MIP*, which hands the whole model to the MIP solver.

On a large problem, the search pauses at its first plan, which is then improved one or two FMUs at a time. A range in
separate parts is searched case by case, with whole parts fixed as open or as protected.

The method ``auto`` runs the stages that :meth:`_Cascade.run` lists, and ``decomposed`` runs only the search. The
methods ``direct`` and ``paper`` run only the single MIP, on the formulation of that name. Pyomo and the compiled code
are imported only when a solver needs them.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.landscape.prescriptions import Prescriptions, prescriptions_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import EXHAUSTIVE, FIRST_PLAN, UNLIMITED, USUAL, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.sizes import EXACT, SMALL, TINY, is_small, is_tiny
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.problem import PatternProblem
from caribou_game.solving.patterns.scoreboard import SILENT, PlansOnly, Scoreboard

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation, Model
    from caribou_game.solving.harvest.subproblem import HarvestSolution, HarvestSubproblem
    from caribou_game.solving.patterns.diagram.solver import DiagramSolver
    from caribou_game.solving.patterns.evaluation import PatternEvaluator
    from caribou_game.solving.patterns.search.loop import Search
    from caribou_game.solving.patterns.search.separators import Separation

#: A function that builds one problem's model in the formulation asked for.
Build = Callable[["Formulation"], "Model"]

#: The node limits of the single MIP before the search on a tiny problem, and after it on a small one.
NODES_BEFORE_SEARCH, NODES_AFTER_SEARCH = 200, 300
#: Where ``auto`` has only the single MIP left and no deadline, the node limit times the number of variables.
NODES_TIMES_VARIABLES = 200_000_000
#: A diagram of more estimated nodes than this is slow to build, so the search first tries to do without it.
LARGE_DIAGRAM = 400_000


class Job(NamedTuple):
    """One solve by decomposition. The fields are the arguments of :meth:`Portfolio.solve`."""

    build: Build
    problem: PatternProblem
    #: The model from which ``problem`` was read, or None if the caller supplied ``problem``.
    decomposed_model: Model | None
    clock: Clock
    soft_clock: Clock
    effort: Effort
    withhold: bool


class Memory:
    """What a portfolio keeps from one problem to the next, and shares with its copies."""

    def __init__(self, options: Options) -> None:
        #: The user's options. The subproblems keep to them, even in a portfolio that aims at another gap.
        self.options = options
        self.subproblems: dict[Prescriptions, HarvestSubproblem] = {}
        #: By patch graph, the diagram's paths and the search's connectivity cuts from earlier solves.
        self.paths: dict[object, list[np.ndarray]] = defaultdict(list)
        self.separations: dict[object, list[Separation]] = defaultdict(list)


class Portfolio:
    """Solves problems with one set of options. A subclass may keep limits on harvests that the models leave out."""

    #: Such a limit on what the harvests of the whole range may disturb.
    range_limit: FootprintLimit | None = None
    #: Where plans and bounds are posted as they are found.
    scoreboard = SILENT

    def __init__(self, options: Options) -> None:
        self.options = options
        self.memory = Memory(options)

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
        """Solve the model that ``build`` makes, by the method in the options.

        Parameters
        ----------
        clock, soft_clock
            ``clock`` ends the work in any case, and ``soft_clock`` ends it sooner if there is an incumbent.
            Neither needs a deadline.
        problem
            The model as arrays, if the caller has them. The diagram then needs no Pyomo model.
        known
            The incumbent and bound from an earlier solve, as a warm start.
        effort
            The effort limit. The methods ``direct`` and ``paper`` ignore it.
        withhold
            Whether a plan may make a company earn less than it could on its open patches.
        """
        method = self.options.method
        soft_clock = soft_clock or clock
        known = known or SearchResult()
        if method in ("direct", "paper"):
            return self.single_mip(build, "direct" if method == "direct" else "paper", soft_clock, known)

        decomposed_model = None
        if problem is None:
            from caribou_game.solving.hooks import NeedsSites
            from caribou_game.solving.patterns.model_reading import read_pattern_problem

            try:
                decomposed_model = build("decomposed")
                problem = read_pattern_problem(decomposed_model)
            except NeedsSites:  # a hook uses harvest variables, which no master problem has
                if method != "auto" or not withhold:
                    raise
                return self.single_mip(build, "direct", soft_clock, known)

        return self.decompose(Job(build, problem, decomposed_model, clock, soft_clock, effort, withhold), known)

    def decompose(self, job: Job, known: SearchResult) -> SearchResult:
        """Improve on ``known`` by the method ``auto`` or ``decomposed``."""
        return _Cascade(self, job).run(known)

    def best_harvest(
        self, prescriptions: Prescriptions, protected: np.ndarray, clock: Clock, ceiling: float = math.inf
    ) -> HarvestSolution:
        """An FMU's best schedule once its pattern is fixed, among those that earn no more than ``ceiling``."""
        from caribou_game.solving.harvest.subproblem import QUICK
        from caribou_game.solving.patterns.solver import most_attempts

        subproblem = self.subproblem(prescriptions)
        gap = self.options.gap
        # The quick attempts are made even when time is up, because a pattern without a schedule is no answer.
        subproblem.harvest(protected, Clock(max(clock.left, 0.5), ignores_interrupts=True), gap / 8, QUICK, ceiling)

        is_exact = gap < EXACT and len(prescriptions) <= SMALL.prescriptions
        attempts = most_attempts(_greatest_effort(clock) if is_exact else USUAL)
        # The first MIP attempt often solves a tiny subproblem to optimality, so allowing a gap would save nothing.
        schedule_gap = 0.0 if len(prescriptions) <= TINY.prescriptions else gap / 4
        return subproblem.harvest(protected, clock, schedule_gap, attempts, ceiling)

    def with_options(self, options: Options) -> Self:
        """A portfolio that has other options, and shares this one's cuts, schedules and paths."""
        other = copy.copy(self)
        other.options = options
        return other

    def with_gap(self, gap: float) -> Self:
        """The same portfolio, aiming at another gap."""
        return self.with_options(self.options.replace(gap=gap))

    def posting_to(self, scoreboard: Scoreboard) -> Self:
        """The same portfolio, for the one solve that ``scoreboard`` follows."""
        other = copy.copy(self)
        other.scoreboard = scoreboard
        return other

    def without_limits(self) -> Portfolio:
        """A portfolio whose harvests keep only the timber rules. It shares all that this one keeps."""
        return self

    def subproblem(self, prescriptions: Prescriptions) -> HarvestSubproblem:
        """An FMU's harvest subproblem, with the Benders cuts and schedules found so far."""
        from caribou_game.solving.harvest.subproblem import HarvestSubproblem

        if prescriptions not in self.memory.subproblems:
            self.memory.subproblems[prescriptions] = HarvestSubproblem(prescriptions, self.memory.options)
        return self.memory.subproblems[prescriptions]

    def search(self, model: Model, clock: Clock, soft_clock: Clock, withhold: bool = True) -> Search:
        """The solver that uses a ``decomposed`` model as its MIP master problem."""
        from caribou_game.solving.patterns.search.loop import Search

        evaluator = self.evaluator(model, withhold)
        separations = self.memory.separations[_graph_key(evaluator.problem)]
        return Search(model, evaluator, self.options, clock, soft_clock, separations).posting_to(self.scoreboard)

    def evaluator(self, model: Model, withhold: bool) -> PatternEvaluator:
        """The evaluator of the patterns of a ``decomposed`` model."""
        from caribou_game.solving.patterns.evaluation import PatternEvaluator
        from caribou_game.solving.patterns.model_reading import ModelCheck, read_pattern_problem

        problem = read_pattern_problem(model)
        model_check = None if problem.complete else ModelCheck(model, problem, self.options)
        return PatternEvaluator(problem, self.subproblems_of(problem), withhold, model_check)

    def on_diagram(
        self, problem: PatternProblem, clock: Clock, soft_clock: Clock, withhold: bool = True
    ) -> DiagramSolver:
        """The solver that uses a decision diagram as its master problem. ``problem`` must suit a diagram."""
        from caribou_game.solving.patterns.diagram.solver import DiagramSolver
        from caribou_game.solving.patterns.evaluation import PatternEvaluator

        evaluator = PatternEvaluator(problem, self.subproblems_of(problem), withhold)
        paths = self.memory.paths[_graph_key(problem)]
        return DiagramSolver(evaluator, self.options, clock, soft_clock, paths).posting_to(self.scoreboard)

    def single_mip(
        self, build: Build, formulation: Formulation, clock: Clock, known: SearchResult, nodes: int | None = None
    ) -> SearchResult:
        """Improve on ``known`` by solving the whole model as one MIP.

        Without ``nodes`` or a deadline, the method ``auto`` sets a node limit, and the other methods run to the end.
        """
        from caribou_game.solving.patterns.single_mip import solve_single

        if clock.expired:
            return known
        model = build(formulation)
        if nodes is None and not clock.limited and self.options.method == "auto":
            nodes = max(NODES_TIMES_VARIABLES // model.nvariables(), NODES_AFTER_SEARCH)
        result = solve_single(model, self.options, clock, nodes, known.incumbent, self.scoreboard)
        return known.merge(dataclasses.replace(result, method=formulation))

    def subproblems_of(self, problem: PatternProblem) -> list[HarvestSubproblem]:
        """The subproblems of a problem's FMUs, or none if it has no harvest."""
        landscape = problem.landscape
        return [self.subproblem(prescriptions_of(landscape, fmu)) for fmu in landscape.fmus if problem.has_harvest]


class _Cascade:
    """One solve by the method ``auto`` or ``decomposed``. The latter skips the diagram and the single MIP."""

    def __init__(self, portfolio: Portfolio, job: Job) -> None:
        self.portfolio = portfolio
        self.options, self.scoreboard = portfolio.options, portfolio.scoreboard
        self.build, self.problem, decomposed_model, self.clock, soft_clock, effort, withhold = job
        self.has_own_arrays = decomposed_model is None
        self._unused_models = [] if decomposed_model is None else [decomposed_model]
        self.soft_clock = soft_clock
        self.withhold = withhold

        small = is_small(self.problem.landscape, self.problem.has_harvest)
        self.effort = self._effort_granted(effort, small)
        # A ban on withholding cannot be written in one MIP.
        self.uses_single_mip = self.options.method == "auto" and small and withhold and effort != FIRST_PLAN
        # Where the single MIP follows them, the decompositions leave it half of the time, and any exhaustive proof.
        self.benders_clock = soft_clock.share(0.5) if self.uses_single_mip else soft_clock
        self.benders_effort = USUAL if self.uses_single_mip and self.effort.is_exhaustive else self.effort
        #: Whether a stage has done all that the search could, so that the search is skipped.
        self.search_is_done = False
        self.has_searched = False
        #: Whether the search stops at its first plan, for the stages that start from one, before it goes on.
        self.searches_in_stages = not small and self.effort.rounds >= USUAL.rounds

    def run(self, result: SearchResult) -> SearchResult:
        """Run the stages until the gap is closed. Each starts from the result so far, or passes it on unchanged."""
        stages = (
            self._first_plan_before_a_large_diagram,
            self._benders_on_a_diagram,
            self._enumeration_if_withholding_is_banned,
            self._brief_single_mip_if_tiny,
            self._any_plan_of_a_range_in_parts,
            self._benders_by_whole_parts,
            self._first_plan_before_branching,
            self._benders_on_a_mip,
            self._single_mip_if_small,
        )
        for stage in stages:
            if result.is_proved(self.options.gap):
                break
            result = stage(result)
            self.scoreboard.post(result)
        return result

    def _first_plan_before_a_large_diagram(self, result: SearchResult) -> SearchResult:
        """The search's first plan and bound may close the gap, and save building a diagram for a single problem.

        A caller who supplies the arrays solves one company's problem for many protection targets. They all use the
        same diagram, so there it is always built.
        """
        if self.has_own_arrays or self._diagram_size is None or self._diagram_size <= LARGE_DIAGRAM:
            return result
        return self._search(result, FIRST_PLAN)

    def _benders_on_a_diagram(self, result: SearchResult) -> SearchResult:
        if self._diagram_size is None:
            return result
        solver = self.portfolio.on_diagram(self.problem, self.clock, self.benders_clock, self.withhold)
        result = solver.run(result, self.benders_effort)
        # If the master is solved, the gap that remains is in the subproblems, where another master cannot help.
        self.search_is_done = solver.master_is_solved
        return result

    def _enumeration_if_withholding_is_banned(self, result: SearchResult) -> SearchResult:
        if self.withhold or self.options.method != "auto" or self.search_is_done or self.effort.stops_at_first_plan:
            return result
        from caribou_game.solving.patterns.enumeration import Enumerator, can_enumerate

        if not can_enumerate(self.problem):
            return result
        evaluator = self.portfolio.evaluator(self.build("decomposed"), self.withhold)
        # The search may have to follow, so it is left half of the time.
        solver = Enumerator(evaluator, self.options, self.clock.share(0.5), self.soft_clock.share(0.5))
        result = solver.posting_to(self.scoreboard).run(result, self.effort)
        self.search_is_done = solver.master_is_solved
        return result

    def _brief_single_mip_if_tiny(self, result: SearchResult) -> SearchResult:
        if not (self.uses_single_mip and is_tiny(self.problem.landscape, self.problem.has_harvest)):
            return result
        return self.portfolio.single_mip(self.build, "direct", self.soft_clock.share(0.5), result, NODES_BEFORE_SEARCH)

    def _any_plan_of_a_range_in_parts(self, result: SearchResult) -> SearchResult:
        """The cases start from a plan. A bound on the whole problem would be slow to find, and of no use to them."""
        if result.incumbent is not None or not self._uses_whole_parts:
            return result
        ends_once_there_is_a_plan = self.benders_clock.within(0)
        search = self.portfolio.search(self._unused_model(), self.clock, ends_once_there_is_a_plan, self.withhold)
        return self._after_first_plan(search.run(result, FIRST_PLAN))

    def _benders_by_whole_parts(self, result: SearchResult) -> SearchResult:
        if result.incumbent is None or not self._uses_whole_parts:
            return result
        from caribou_game.solving.patterns.parts.case_search import CaseSearch

        subproblems = self.portfolio.subproblems_of(self.problem)
        by_cases = CaseSearch(
            self.problem, subproblems, self._unused_model, self._search, self.options.gap, self.scoreboard
        )
        result, self.search_is_done = by_cases.run(result, self.benders_clock, self.benders_effort)
        return result

    def _first_plan_before_branching(self, result: SearchResult) -> SearchResult:
        """Once it is improved FMU by FMU, the search's first plan often closes the gap without any slow MIP."""
        if self.has_searched or not self._uses_fmu_windows or (result.incumbent and self.benders_clock.expired):
            return result
        return self._after_first_plan(self._search(result, FIRST_PLAN))

    def _benders_on_a_mip(self, result: SearchResult) -> SearchResult:
        if self.search_is_done:
            return result
        if result.incumbent is not None and (self.benders_clock.expired or self.effort.stops_at_first_plan):
            return result
        return self._search(result, self.benders_effort)

    def _single_mip_if_small(self, result: SearchResult) -> SearchResult:
        if not self.uses_single_mip:
            return result
        nodes = None if self.effort.is_exhaustive else NODES_AFTER_SEARCH
        return self.portfolio.single_mip(self.build, "direct", self.soft_clock, result, nodes)

    def _search(
        self, known: SearchResult, effort: Effort, model: Model | None = None, clock: Clock | None = None
    ) -> SearchResult:
        """Run the search, and then improve its plans FMU by FMU. A case has a ``model`` and a ``clock`` of its own."""
        scoreboard = self.scoreboard if model is None else PlansOnly(self.scoreboard)
        model = self._unused_model() if model is None else model
        search = self.portfolio.search(model, clock or self.clock, clock or self.benders_clock, self.withhold)
        result = search.posting_to(scoreboard).run(known, effort)
        scoreboard.post(result)
        self.has_searched = True
        if result.incumbent is None or result.is_proved(self.options.gap) or not self._uses_fmu_windows:
            return result
        from caribou_game.solving.patterns.evaluation import PatternEvaluator
        from caribou_game.solving.patterns.fmu_windows import improve_by_fmu

        evaluator = PatternEvaluator(self.problem, search.subproblems, self.withhold)
        second_start = search.evaluator.most_promising
        return improve_by_fmu(result, second_start, evaluator, self.options, self.benders_clock, scoreboard)

    def _after_first_plan(self, first: SearchResult) -> SearchResult:
        """End the search if it found no first plan. That had the usual effort, so only more is worth another try."""
        self.search_is_done = first.incumbent is None and not self.effort.is_exhaustive
        return first

    def _unused_model(self) -> Model:
        """A ``decomposed`` model that no search has had. A search adds rows to its model, so each needs its own."""
        return self._unused_models.pop() if self._unused_models else self.build("decomposed")

    @property
    def _uses_fmu_windows(self) -> bool:
        if self.search_is_done or not self.searches_in_stages or len(self.problem.landscape.fmus) == 1:
            return False
        from caribou_game.solving.patterns.diagram.affine import can_express

        return can_express(self.problem)

    @property
    def _uses_whole_parts(self) -> bool:
        if self.search_is_done or not self.searches_in_stages:
            return False
        from caribou_game.solving.patterns.parts.case_search import has_separate_parts

        return has_separate_parts(self.problem.connectivity)

    def _effort_granted(self, asked: Effort, small: bool) -> Effort:
        """The effort asked for, raised for an exact solve of a small problem, and finite if there is no deadline."""
        is_exact = small and self.options.gap < EXACT and not asked.stops_at_first_plan
        if not (is_exact or asked.is_unlimited):
            return asked
        # If the user's solver options make the MIP solver's bounds invalid, no effort would close the gap.
        return _greatest_effort(self.clock) if self.options.proves else USUAL

    @functools.cached_property
    def _diagram_size(self) -> float | None:
        """The estimated nodes of the problem's first diagram, or None if no diagram is to be used."""
        if self.options.method != "auto":
            return None
        from caribou_game.solving.patterns.diagram.affine import can_express
        from caribou_game.solving.patterns.diagram.store import MAX_ESTIMATED_NODES, store_of

        if not can_express(self.problem):
            return None
        connectivity = self.problem.connectivity
        estimate = store_of(self.problem.landscape).estimate(connectivity, connectivity.unavoidable_pieces())
        return estimate if estimate <= MAX_ESTIMATED_NODES else None


def _greatest_effort(clock: Clock) -> Effort:
    """The most effort that is sure to end."""
    return UNLIMITED if clock.limited else EXHAUSTIVE


def _graph_key(problem: PatternProblem) -> object:
    return problem.patches, problem.connectivity.graph.edges.tobytes()
