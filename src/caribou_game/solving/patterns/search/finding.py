"""Find plans: mend the relaxation's solution, anneal it, price the result, and redraw windows of the best."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.solving.harvest.subproblem import QUICK, count_cuts
from caribou_game.solving.patterns.diagram.affine import affine_functions_of, can_express
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.patterns.search.annealing import Annealer
from caribou_game.solving.patterns.search.mending import Mender
from caribou_game.solving.patterns.search.windows import redraw
from caribou_game.solving.patterns.solver import PatternSolver

#: Sweeps over the patches in one annealing run. They grow as runs go by, up to four times as many.
SWEEPS, RUNS_TO_GROW = 1500, 8
#: The temperatures from which runs start in turn, and that of a run which only adjusts to a new revenue cut.
HEATS, MILD = (0.1, 0.3, 0.05, 0.6), 0.02
#: How far the relaxation's solution is blurred for the second start. The first is not, and later ones twice as far.
NOISE = 0.15
#: Annealed patterns that are tried for a plan, and the times that each may be priced and annealed again.
TRIED, REPRICED = 3, 6
#: Windows redrawn for each annealing run, once a first batch of runs has left the gap open.
WINDOWS_BY_RUN = 2


class Finder:
    """Gives plans to a solver. Nothing here is ever a bound."""

    def __init__(self, solver: PatternSolver) -> None:
        self.solver, self.problem, self.subproblems = solver, solver.problem, solver.subproblems
        self.rng = np.random.default_rng(solver.options.seed)
        self.mender, self.annealer = (
            Mender(solver.connectivity, self.rng),
            Annealer(self.problem, self.subproblems, self.rng),
        )
        #: Annealing counts on equal loss being met by earning less, until a pattern proves that wrong.
        self._trusts_withholding = solver.evaluator.withhold
        self._runs = 0

    def find(self, wish: np.ndarray, fewest: int, runs: int, noise: float = NOISE) -> None:
        """Look for plans near ``wish`` (from 0 to 1 by patch) and near the best, with ``fewest`` pieces if possible."""
        solver, again = self.solver, self._runs > 0
        count = runs * (2 if self.mender.islands else 1)
        starts = [self.mender.mend(wish, fewest, noise * min(k, 2)) for k in range(count)]
        promises = self._anneal_all(
            starts if solver.incumbent is None else [*starts, solver.incumbent.protected], fewest
        )
        for promise in promises[:TRIED] if self.problem.complete else promises:
            if self._realise(promise) or solver.clock.expired:
                break
        if again and solver.incumbent is not None and can_express(self.problem):
            self._redraw_windows(solver.incumbent, WINDOWS_BY_RUN * runs)

    def polish(self, start: Plan) -> Plan:
        """The best plan that annealing finds near ``start``."""
        self.solver.keep(start)
        for promise in self._anneal_all([start.protected] * 2, start.extra_pieces):
            if self._realise(promise):
                break
        return self.solver.incumbent or start

    def _anneal_all(self, starts: Sequence[np.ndarray], fewest: int) -> list[Plan]:
        """What each start anneals to, the best first. More pieces are allowed until some start gives a pattern."""
        solver, promises, allowed = self.solver, [], fewest
        most = self.problem.most_pieces if solver.incumbent is None else solver.incumbent.extra_pieces
        while True:
            for start in starts:
                if (promise := self._anneal(start, allowed, HEATS[self._runs % len(HEATS)])) is not None:
                    promises.append(promise)
                self._runs += 1
                if solver.clock.expired or (promises and solver.soft_clock.expired):
                    break
            if promises or allowed >= most or solver.clock.expired:
                return sorted(promises, key=lambda promise: (promise.extra_pieces, -promise.value))
            allowed = min(most, allowed + max(1, allowed - fewest))

    def _anneal(self, start: np.ndarray, allowed: int, heat: float) -> Plan | None:
        """A pattern with the goal that the cuts promise it."""
        sweeps = SWEEPS * (1 + min(self._runs // RUNS_TO_GROW, 3))
        withhold = self._trusts_withholding and self._runs % 3 != 1  # every third run does without, to be safe
        if (found := self.annealer.anneal(start, allowed, heat, sweeps, withhold)) is None:
            return None
        return Plan(found, self.solver.estimate(found, withhold), self.problem.connectivity.extra_pieces(found))

    def _realise(self, promise: Plan) -> bool:
        """Make a plan of an annealed pattern. False if it promised a better plan but gave none."""
        solver, realised = self.solver, False
        # The cuts overrate a pattern that they were not made for. Price it, and anneal again if they did.
        for _ in range(REPRICED):
            if not promise.beats(solver.incumbent):
                return True
            cuts = count_cuts(self.subproblems)
            plan = solver.consider(promise.protected, QUICK).incumbent
            realised = realised or plan is not None
            self._trusts_withholding &= plan is not None
            if (
                solver.clock.expired
                or not self.subproblems
                or (plan is not None and count_cuts(self.subproblems) == cuts)
            ):
                break
            following = self._anneal(promise.protected, promise.extra_pieces, MILD)
            if following is None or (following.protected == promise.protected).all():
                break
            promise = following
        return realised

    def _redraw_windows(self, best: Plan, count: int) -> None:
        """Take the best pattern within one window after another, which single flips would seldom reach."""
        solver, protected = self.solver, best.protected
        functions = affine_functions_of(
            self.problem, self.subproblems, np.array([max(subproblem.shortfall, 0) for subproblem in self.subproblems])
        )
        for _ in range(count):
            if not solver.clock.expired:
                protected = redraw(solver.connectivity, functions, protected, self.rng, solver.clock)
        if (protected != best.protected).any():
            solver.consider(protected, QUICK)
