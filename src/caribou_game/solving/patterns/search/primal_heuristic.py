"""The primal heuristic of the decomposed method, which turns solutions of the master problem into feasible plans.

The heuristic takes a fractional or integer solution of the master and passes the plans that it finds to the solver,
which keeps the best as its incumbent. It never yields a bound. There are four steps:

1. Round the solution and repair its connectivity, several times with different noise (``repair``).
2. Improve each pattern by simulated annealing, with revenue estimated from the Benders cuts (``annealing``). If no
   run meets the constraints, meet them on the FMUs' own decision diagrams (``windows``).
3. Combine the best pattern with the others and with the solution, by large-neighbourhood search (``windows``).
4. Evaluate the best candidates in the harvest subproblems, which gives true revenues and new cuts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from caribou_game.solving.harvest.subproblem import QUICK, count_cuts
from caribou_game.solving.patterns.diagram.affine import AffineFunctions, affine_functions_of, can_express
from caribou_game.solving.patterns.parts.needs import Region, fewest_extra_pieces, fmus_that_need_a_side
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.search.annealing import Annealer
from caribou_game.solving.patterns.search.repair import ConnectivityRepair
from caribou_game.solving.patterns.search.windows import (
    random_window,
    reoptimise_window,
    restore_feasibility,
    window_of_differences,
)
from caribou_game.solving.patterns.search.withholding import functions_with_withholding
from caribou_game.solving.patterns.solver import PatternSolver

#: The sweeps over all patches in one annealing run. As many again are added after every ``RUNS_PER_INCREASE`` runs,
#: up to four times the first number.
SWEEPS = 1500
RUNS_PER_INCREASE = 8
#: Successive annealing runs cycle through these starting temperatures.
START_TEMPERATURES = (0.1, 0.6, 0.3, 0.05)
#: Annealing runs are made in batches of this size, and the search may stop after each.
BATCH = 2
#: The low starting temperature, and the sweeps, of a run that only adapts a candidate to new Benders cuts.
RESTART_TEMPERATURE, RESTART_SWEEPS = 0.02, 750
#: The standard deviation of the rounding noise for the second start. The first has none, and later ones twice this.
NOISE = 0.15
#: The most candidates of one batch to evaluate, and the most times that each is evaluated and annealed again.
CANDIDATES_EVALUATED = 3
MAX_EVALUATIONS = 6
#: The windows round the differences from the master's solution are widened by these shares of their neighbours.
WIDENINGS = (0.0, 0.15, 0.3)
#: The number of random windows after each batch.
RANDOM_WINDOWS = 2


class PrimalHeuristic:
    """The primal heuristic of one solver. It updates ``solver.incumbent`` whenever it finds a better plan.

    ``is_proved`` says whether the incumbent is within the gap of the solver's bound, which ends the search.
    """

    def __init__(self, solver: PatternSolver, is_proved: Callable[[], bool]) -> None:
        self.is_proved = is_proved
        self.solver, self.problem, self.subproblems = solver, solver.problem, solver.subproblems
        self.rng = np.random.default_rng(solver.options.seed)
        self.repairer = ConnectivityRepair(solver.connectivity, self.rng)
        self.annealer = Annealer(self.problem, self.subproblems, self.rng)
        #: Annealing assumes that a cap on revenue, such as the equal-loss rule, can be met by harvesting less.
        #: It stops assuming so once a candidate has yielded no plan.
        self._may_ignore_revenue_caps = solver.evaluator.withhold
        self._runs = 0
        #: The FMUs that the repair must not leave without a side. Annealing can often grow a neighbour's piece into
        #: them, so there are none until a run has failed, unless some part of the graph needs a piece of its own.
        self._regions: list[Region] = []
        if fewest_extra_pieces(self.problem) > solver.connectivity.unavoidable_pieces():
            self._regions = fmus_that_need_a_side(self.problem)

    def find(
        self, fractional: np.ndarray, target_pieces: int, runs: int, noise: float = NOISE, any_plan: bool = False
    ) -> None:
        """Anneal from up to ``runs`` roundings of ``fractional``, and from the incumbent, and evaluate the best.

        ``fractional`` is each patch's protection, from 0 to 1. The search aims at ``target_pieces`` extra pieces and
        allows more only if it finds nothing. With ``any_plan``, it stops after the first batch that leaves an incumbent
        with so few. A graph with islands gets twice as many runs.
        """
        solver = self.solver
        self._improve(fractional, [])
        count = runs * (2 if self.repairer.islands else 1)
        starts: list[np.ndarray] = []
        found_candidate = False
        while len(starts) < count:
            if self.is_proved() or (starts and solver.clock.expired):
                return
            numbers = range(len(starts), min(len(starts) + BATCH, count))
            batch = [self.repairer.repair(fractional, target_pieces, noise * min(k, 2), self._regions) for k in numbers]
            if solver.incumbent is not None and numbers.stop == count:
                batch.append(solver.incumbent.protected)
            starts += batch
            candidates = self._anneal_all(batch, target_pieces)
            if len(candidates) < len(batch) and not self._regions:
                self._regions = fmus_that_need_a_side(self.problem)
            found_candidate = found_candidate or bool(candidates)
            self._improve(fractional, candidates)
            if any_plan and solver.incumbent is not None and solver.incumbent.extra_pieces <= target_pieces:
                return
        if starts and not found_candidate:
            self._improve(fractional, self._anneal_with_more_pieces(starts, target_pieces))

    def _improve(self, fractional: np.ndarray, candidates: list[Plan]) -> None:
        """Combine the candidates, which come best first, with the incumbent. Then evaluate the most promising."""
        if (combined := self._search_windows(fractional, candidates)) is not None:
            candidates = [combined, *candidates]
        # If the problem has constraints that annealing does not see, any candidate may turn out infeasible.
        if self.problem.complete:
            candidates = candidates[:CANDIDATES_EVALUATED]
        for candidate in candidates:
            if self._evaluate(candidate) or self.solver.clock.expired:
                break

    def polish(self, start: Plan) -> Plan:
        """Return the best plan that annealing finds from ``start``, or ``start`` itself if there is none better."""
        self.solver.keep(start)
        for candidate in self._anneal_all([start.protected] * 2, start.extra_pieces):
            if self._evaluate(candidate):
                break
        return self.solver.incumbent or start

    def _anneal_all(self, starts: Sequence[np.ndarray], max_extra_pieces: int) -> list[Plan]:
        """Anneal from each start and return the candidates, best first."""
        solver = self.solver
        candidates = []
        for start in starts:
            temperature = START_TEMPERATURES[self._runs % len(START_TEMPERATURES)]
            sweeps = SWEEPS * (1 + min(self._runs // RUNS_PER_INCREASE, 3))
            if (candidate := self._anneal(start, max_extra_pieces, temperature, sweeps)) is not None:
                candidates.append(candidate)
            self._runs += 1
            # The soft clock is an earlier deadline, which applies once there is something to return.
            if solver.clock.expired or (candidates and solver.soft_clock.expired):
                break
        return sorted(candidates, key=_rank) or self._restore_near_miss(max_extra_pieces)

    def _restore_near_miss(self, max_extra_pieces: int) -> list[Plan]:
        """Make the last pattern of a failed run feasible FMU by FMU, if there is no plan with so few pieces yet."""
        solver, start = self.solver, self.annealer.near_miss
        has_plan = solver.incumbent is not None and solver.incumbent.extra_pieces <= max_extra_pieces
        if start is None or has_plan or len(self.problem.landscape.fmus) == 1:
            return []
        if (functions := self._affine_functions()) is None:
            return []
        found = restore_feasibility(solver.connectivity, functions, start, self.problem.fmu, solver.clock)
        return [] if found is None or solver.connectivity.stranded(found) else [self._candidate(found)]

    def _anneal_with_more_pieces(self, starts: Sequence[np.ndarray], target_pieces: int) -> list[Plan]:
        """Raise the limit on extra pieces above ``target_pieces`` until annealing finds candidates, and return them."""
        solver = self.solver
        highest_limit = self.problem.most_pieces if solver.incumbent is None else solver.incumbent.extra_pieces
        limit = target_pieces
        while limit < highest_limit and not solver.clock.expired:
            limit = min(highest_limit, limit + max(1, limit - target_pieces))
            if candidates := self._anneal_all(starts, limit):
                return candidates
        return []

    def _anneal(self, start: np.ndarray, max_extra_pieces: int, temperature: float, sweeps: int) -> Plan | None:
        """Run annealing once. The candidate has no schedules, and its value is only the estimate from the cuts."""
        # Every third run enforces the caps on revenue anyway, in case harvesting less cannot meet them.
        withhold = self._may_ignore_revenue_caps and self._runs % 3 != 1
        if (found := self.annealer.anneal(start, max_extra_pieces, temperature, sweeps, withhold)) is None:
            return None
        return self._candidate(found, withhold)

    def _candidate(self, protected: np.ndarray, withhold: bool = True) -> Plan:
        extra_pieces = self.problem.connectivity.extra_pieces(protected)
        return Plan(protected, self.solver.estimate(protected, withhold), extra_pieces)

    def _evaluate(self, candidate: Plan) -> bool:
        """Solve the harvest subproblems for a candidate, and anneal it again for as long as that yields new cuts.

        Returns False if the candidate's estimate beat the incumbent but no feasible plan came of it, in which case the
        caller should try the next candidate.
        """
        solver = self.solver
        found_plan = False
        # The cuts overestimate revenue away from the patterns that generated them, so new cuts can move the optimum.
        for _ in range(MAX_EVALUATIONS):
            if not candidate.beats(solver.incumbent):
                return True
            cuts = count_cuts(self.subproblems)
            plan = solver.consider(candidate.protected, QUICK).incumbent
            found_plan = found_plan or plan is not None
            self._may_ignore_revenue_caps &= plan is not None
            if (
                solver.clock.expired
                or not self.subproblems
                or self.is_proved()
                or (plan is not None and count_cuts(self.subproblems) == cuts)
            ):
                break
            reannealed = self._anneal(candidate.protected, candidate.extra_pieces, RESTART_TEMPERATURE, RESTART_SWEEPS)
            if reannealed is None or (reannealed.protected == candidate.protected).all():
                break
            candidate = reannealed
        return found_plan

    def _search_windows(self, fractional: np.ndarray, candidates: Sequence[Plan]) -> Plan | None:
        """Improve the best of the candidates and the incumbent by large-neighbourhood search.

        Returns a new candidate, or None if no move succeeded or a decision diagram cannot express the problem.
        """
        solver, graph = self.solver, self.problem.connectivity.graph
        plans = sorted(filter(None, [solver.incumbent, *candidates]), key=_rank)
        if not plans or (functions := self._affine_functions()) is None:
            return None
        best = protected = plans[0].protected
        guides = [(plan.protected, 0.0) for plan in plans[1:]] + [(fractional, share) for share in WIDENINGS]
        for guide, widening in guides:
            window = window_of_differences(graph, protected, guide, widening, self.rng)
            protected = reoptimise_window(solver.connectivity, functions, protected, window, solver.clock)
        for _ in range(RANDOM_WINDOWS):
            window = random_window(graph, protected, self.rng)
            protected = reoptimise_window(solver.connectivity, functions, protected, window, solver.clock, halvings=0)
        return self._candidate(protected) if (protected != best).any() else None

    def _affine_functions(self) -> AffineFunctions | None:
        """The master problem as a decision diagram takes it, or None if it has no such form."""
        # By subproblem, how far the revenue of its latest schedule fell below its cuts.
        shortfalls = np.array([max(subproblem.shortfall, 0) for subproblem in self.subproblems])
        if can_express(self.problem):
            return affine_functions_of(self.problem, self.subproblems, shortfalls)
        if self._may_ignore_revenue_caps:
            return functions_with_withholding(self.problem, self.subproblems, shortfalls)
        return None


def _rank(plan: Plan) -> tuple[int, float]:
    """The key that sorts plans best first."""
    return plan.extra_pieces, -plan.value
