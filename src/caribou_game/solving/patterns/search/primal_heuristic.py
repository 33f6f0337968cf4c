"""The primal heuristic of the decomposed method, which turns solutions of the master problem into feasible plans.

The Benders master chooses a *pattern*, the set of protected patches. A *plan* is a pattern with its harvest schedules.
Plans are ranked first by fewest *extra pieces*, the connected components beyond those allowed, and then by objective.

The heuristic takes a fractional or integer solution of the master and passes the plans that it finds to the solver,
which keeps the best as its incumbent. It never yields a bound. There are four steps:

1. Round the solution and repair its connectivity, several times with different noise (``repair``).
2. Improve each pattern by simulated annealing, with revenue estimated from the Benders cuts (``annealing``).
3. Evaluate the best candidates in the harvest subproblems, which gives true revenues and new cuts.
4. From the second call on, improve the incumbent by large-neighbourhood search (``windows``).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.solving.harvest.subproblem import QUICK, count_cuts
from caribou_game.solving.patterns.diagram.affine import affine_functions_of, can_express
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.search.annealing import Annealer
from caribou_game.solving.patterns.search.repair import ConnectivityRepair
from caribou_game.solving.patterns.search.windows import reoptimise_window
from caribou_game.solving.patterns.solver import PatternSolver

#: The sweeps over all patches in one annealing run. As many again are added after every ``RUNS_PER_INCREASE`` runs,
#: up to four times the first number.
SWEEPS = 1500
RUNS_PER_INCREASE = 8
#: Successive annealing runs cycle through these starting temperatures.
START_TEMPERATURES = (0.1, 0.3, 0.05, 0.6)
#: The low starting temperature of a run that only adapts a candidate to new Benders cuts.
RESTART_TEMPERATURE = 0.02
#: The standard deviation of the rounding noise for the second start. The first has none, and later ones twice this.
NOISE = 0.15
#: The most candidates of one batch to evaluate, and the most times that each is evaluated and annealed again.
CANDIDATES_EVALUATED = 3
MAX_EVALUATIONS = 6
#: The number of large-neighbourhood moves for each annealing run.
WINDOWS_PER_RUN = 2


class PrimalHeuristic:
    """The primal heuristic of one solver. It updates ``solver.incumbent`` whenever it finds a better plan."""

    def __init__(self, solver: PatternSolver) -> None:
        self.solver, self.problem, self.subproblems = solver, solver.problem, solver.subproblems
        self.rng = np.random.default_rng(solver.options.seed)
        self.repairer = ConnectivityRepair(solver.connectivity, self.rng)
        self.annealer = Annealer(self.problem, self.subproblems, self.rng)
        #: Annealing assumes that a cap on revenue, such as the equal-loss rule, can be met by harvesting less.
        #: It stops assuming so once a candidate has yielded no plan.
        self._may_ignore_revenue_caps = solver.evaluator.withhold
        self._runs = 0

    def find(self, fractional: np.ndarray, target_pieces: int, runs: int, noise: float = NOISE) -> None:
        """Anneal from ``runs`` roundings of ``fractional``, and from the incumbent, and evaluate the best results.

        ``fractional`` is each patch's protection, from 0 to 1. The search aims at ``target_pieces`` extra pieces and
        allows more only if it finds nothing. A graph with islands gets twice as many runs.
        """
        solver = self.solver
        is_later_call = self._runs > 0
        count = runs * (2 if self.repairer.islands else 1)
        starts = [self.repairer.repair(fractional, target_pieces, noise * min(k, 2)) for k in range(count)]
        if solver.incumbent is not None:
            starts.append(solver.incumbent.protected)
        candidates = self._anneal_all(starts, target_pieces)
        # If the problem has constraints that annealing does not see, any candidate may turn out infeasible.
        if self.problem.complete:
            candidates = candidates[:CANDIDATES_EVALUATED]
        for candidate in candidates:
            if self._evaluate(candidate) or solver.clock.expired:
                break
        if is_later_call and solver.incumbent is not None and can_express(self.problem):
            self._search_windows(solver.incumbent, WINDOWS_PER_RUN * runs)

    def polish(self, start: Plan) -> Plan:
        """Return the best plan that annealing finds from ``start``, or ``start`` itself if there is none better."""
        self.solver.keep(start)
        for candidate in self._anneal_all([start.protected] * 2, start.extra_pieces):
            if self._evaluate(candidate):
                break
        return self.solver.incumbent or start

    def _anneal_all(self, starts: Sequence[np.ndarray], target_pieces: int) -> list[Plan]:
        """Anneal from each start and return the candidates, best first.

        If no run finds a feasible pattern, the limit on extra pieces is raised and all starts are tried again.
        """
        solver = self.solver
        candidates = []
        max_extra_pieces = target_pieces
        highest_limit = self.problem.most_pieces if solver.incumbent is None else solver.incumbent.extra_pieces
        while True:
            for start in starts:
                temperature = START_TEMPERATURES[self._runs % len(START_TEMPERATURES)]
                if (candidate := self._anneal(start, max_extra_pieces, temperature)) is not None:
                    candidates.append(candidate)
                self._runs += 1
                # The soft clock is an earlier deadline, which applies once there is something to return.
                if solver.clock.expired or (candidates and solver.soft_clock.expired):
                    break
            if candidates or max_extra_pieces >= highest_limit or solver.clock.expired:
                return sorted(candidates, key=lambda candidate: (candidate.extra_pieces, -candidate.value))
            max_extra_pieces = min(highest_limit, max_extra_pieces + max(1, max_extra_pieces - target_pieces))

    def _anneal(self, start: np.ndarray, max_extra_pieces: int, temperature: float) -> Plan | None:
        """Run annealing once. The candidate has no schedules, and its value is only the estimate from the cuts."""
        sweeps = SWEEPS * (1 + min(self._runs // RUNS_PER_INCREASE, 3))
        # Every third run enforces the caps on revenue anyway, in case harvesting less cannot meet them.
        withhold = self._may_ignore_revenue_caps and self._runs % 3 != 1
        if (found := self.annealer.anneal(start, max_extra_pieces, temperature, sweeps, withhold)) is None:
            return None
        return Plan(found, self.solver.estimate(found, withhold), self.problem.connectivity.extra_pieces(found))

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
                or (plan is not None and count_cuts(self.subproblems) == cuts)
            ):
                break
            reannealed = self._anneal(candidate.protected, candidate.extra_pieces, RESTART_TEMPERATURE)
            if reannealed is None or (reannealed.protected == candidate.protected).all():
                break
            candidate = reannealed
        return found_plan

    def _search_windows(self, best: Plan, count: int) -> None:
        """Make ``count`` large-neighbourhood moves from ``best``, and evaluate the resulting pattern.

        Each move re-optimises a random window of patches with the rest fixed, which single flips could seldom do.
        """
        solver, protected = self.solver, best.protected
        # By subproblem, how far the revenue of its latest schedule fell below its cuts.
        shortfalls = np.array([max(subproblem.shortfall, 0) for subproblem in self.subproblems])
        functions = affine_functions_of(self.problem, self.subproblems, shortfalls)
        for _ in range(count):
            if not solver.clock.expired:
                protected = reoptimise_window(solver.connectivity, functions, protected, self.rng, solver.clock)
        if (protected != best.protected).any():
            solver.consider(protected, QUICK)
