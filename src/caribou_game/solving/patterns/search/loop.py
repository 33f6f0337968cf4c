"""Benders decomposition with a MIP as the master problem. This is the method ``decomposed``.

In go a ``decomposed`` Pyomo model and an effort limit. Out come the incumbent and a proved bound.

The master problem chooses the pattern. It is a relaxation, which gains three kinds of cut: connectivity cuts, Benders
cuts from the LPs of the harvest subproblems, and a no-good cut for each pattern that has been evaluated with integer
schedules. A pattern that is cut off in this last way keeps a bound of its own in the :class:`ProvedBounds`, so the
overall bound is the highest of those and the master's. Most incumbents come from the :class:`PrimalHeuristic`, which
anneals from the master's solution.

The loop runs once to minimise the extra pieces, and once more to maximise the goal with that many.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from caribou_game.results.gap import is_within, without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import USUAL, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome
from caribou_game.solving.backend.sizes import TINY
from caribou_game.solving.harvest.subproblem import THOROUGH
from caribou_game.solving.patterns.evaluation import PatternEvaluator
from caribou_game.solving.patterns.parts.needs import fewest_extra_pieces
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.search.bounds import ExcludedPattern, ProvedBounds
from caribou_game.solving.patterns.search.master import MasterProblem
from caribou_game.solving.patterns.search.primal_heuristic import PrimalHeuristic
from caribou_game.solving.patterns.search.separators import Separation
from caribou_game.solving.patterns.solver import PatternSolver, most_attempts

log = logging.getLogger(__name__)

#: The annealing runs after the first LP, at most after a later LP, and after each MIP.
FIRST_RUNS, MOST_RUNS, RUNS_AFTER_A_MIP = 4, 16, 2
#: Cuts are separated at the LP's solution once in this many rounds. Those at the MIP's solutions are stronger.
LP_EVERY = 4
#: The master's node limit in the first round. It grows with the square of the round.
FIRST_NODES = 200
#: Unless effort is unlimited, the loop ends when the master finds nothing within a node limit as high as this.
MOST_NODES = 100_000
#: The master's own gap while there is no objective cutoff, so that any pattern will do.
ANY_PLAN_GAP = 0.2
#: The cutting-plane loop ends after this many LPs, or when the last few closed less than this share of the gap left.
MOST_LP_SOLVES = 60
STALL_SOLVES, STALL_SHARE = 4, 0.1

#: Returns the most extra pieces among the plans to be searched next, or None when nothing is left to prove.
PiecesToSearch = Callable[[], int | None]


class Search(PatternSolver):
    """One solve of one model. ``separations`` are connectivity cuts from earlier solves, and are added to.

    ``clock`` limits the time until there is an incumbent, and ``soft_clock`` limits it from then on.
    """

    def __init__(
        self,
        model: Any,
        evaluator: PatternEvaluator,
        options: Options,
        clock: Clock,
        soft_clock: Clock,
        separations: list[Separation],
    ) -> None:
        super().__init__(evaluator, options, clock, soft_clock)
        self.model = model
        self.separations = separations
        _, highest_value = self.problem.goal_range
        self.bounds = ProvedBounds(fewest_extra_pieces(self.problem), self.problem.most_pieces, highest_value)
        self.heuristic = PrimalHeuristic(self, lambda: self._result().is_proved(options.gap))

    def run(self, known: SearchResult, effort: Effort) -> SearchResult:
        """Minimise the extra pieces, and then maximise the objective. Each gets the whole of ``effort``."""
        self.effort = effort
        self._warm_start(known)
        self.master = MasterProblem(self.model, self.problem, self.subproblems, self.options, self.separations)
        if self._solve_root_lp():
            # This LP has no connectivity cuts yet, so it is a poor guide, and one plan near it is enough.
            self.heuristic.find(self.master.point, self.bounds.fewest, FIRST_RUNS, any_plan=True)
            # Under a time limit, half of the time is kept for the objective.
            whole_time = self.soft_clock
            self.soft_clock = whole_time.share(0.5)
            self._benders_loop(self._pieces_while_fewer_may_do)
            self.soft_clock = whole_time
            self._benders_loop(self._pieces_while_gap_is_open)
        self.master.save_separators()
        return self._result().merge(known)

    def polish(self, start: Plan) -> Plan:
        """Improve a plan by simulated annealing alone."""
        return self.heuristic.polish(start)

    def _benders_loop(self, pieces_to_search: PiecesToSearch) -> None:
        """Run rounds until nothing is left to prove, or the effort or the time is spent."""
        costly_attempts_before = self.costly_attempts
        for round_number in itertools.count():
            pieces = pieces_to_search()
            if pieces is None or self.clock.expired or self._effort_is_spent(round_number, costly_attempts_before):
                return
            if round_number % LP_EVERY == 0:
                self._lp_round(pieces, round_number, pieces_to_search)
                if pieces_to_search() != pieces:
                    continue
            if self.effort.stops_at_first_plan and self.incumbent is not None:
                return
            if self.bounds.master_bound(pieces) > self.cutoff(pieces):
                can_go_on = self._mip_round(pieces, round_number)
            else:  # only patterns that no-good cuts have taken out of the master keep the gap open
                can_go_on = self._tighten_excluded_pattern(pieces)
            if not can_go_on:
                return

    def _pieces_while_fewer_may_do(self) -> int | None:
        """Search all plans while there is no incumbent, and then those with fewer extra pieces than it has."""
        bounds = self.bounds
        if self.incumbent is None:
            return bounds.most if bounds.fewest <= bounds.most else None
        return self.incumbent.extra_pieces - 1 if self.incumbent.extra_pieces > bounds.fewest else None

    def _pieces_while_gap_is_open(self) -> int | None:
        """Search the plans with no more extra pieces than the incumbent, until its gap is closed."""
        result = self._result()
        if result.incumbent is None or is_within(result.incumbent.value, result.bound, self.options.gap):
            return None
        return result.incumbent.extra_pieces

    def _effort_is_spent(self, round_number: int, costly_attempts_before: int) -> bool:
        rounds = self.effort.rounds
        if self.effort.stops_at_first_plan and self.incumbent is None:
            if self.clock.limited:  # a first plan may take all the time that there is
                return False
            rounds = USUAL.rounds
        if self.problem.patches <= TINY.patches:  # the master problem is very quick
            rounds *= 10
        return round_number > rounds or (round_number > 0 and self.subproblem_effort_is_spent(costly_attempts_before))

    def _lp_round(self, pieces: int, round_number: int, pieces_to_search: PiecesToSearch) -> None:
        """Tighten the master's LP relaxation with cuts, and look for an incumbent near its solution."""
        if self._cutting_plane_loop(pieces, connectivity_cuts=True):
            # Once nothing is left to prove, only the heuristic's quick large-neighbourhood search is made.
            runs = 0 if pieces_to_search() is None else min(FIRST_RUNS + round_number, MOST_RUNS)
            self.heuristic.find(self.master.point, self.bounds.fewest, runs)
        if round_number == 0 and pieces_to_search() == pieces and self.incumbent is not None:
            # Better schedules for the incumbent may close the gap before any MIP is solved.
            self.consider(self.incumbent.protected, THOROUGH - 1)

    def _mip_round(self, pieces: int, round_number: int) -> bool:
        """Solve the master as a MIP and cut off its solution. Return whether another round could help."""
        nodes = FIRST_NODES * (1 + round_number) ** 2
        outcome = self._solve_master(pieces, nodes)
        if outcome.value is not None:
            self._cut_off(self.master.round(), pieces)
            if self.bounds.bound(pieces) > self.cutoff(pieces):
                self.heuristic.find(self.master.point, self.bounds.fewest, RUNS_AFTER_A_MIP, noise=0.0)
            return True
        if outcome.finished:  # nothing lies above the cutoff, but some solver options make that no proof
            return self.options.proves
        return nodes < MOST_NODES or self.effort.is_unlimited

    def _solve_master(self, pieces: int, nodes: int) -> Outcome:
        """Look for a pattern above the objective cutoff. If there is none, the cutoff becomes the master's bound."""
        cutoff = self.cutoff(pieces)
        gap = 0.5 * self.options.gap if cutoff > -math.inf else ANY_PLAN_GAP
        outcome = self.master.solve(self.clock, pieces, cutoff, gap, nodes=nodes)
        self._record(pieces, max(outcome.bound, cutoff))
        log.debug("MIP with %d extra pieces above %.6g: %s", pieces, cutoff, outcome)
        return outcome

    def _cut_off(self, protected: np.ndarray, pieces: int) -> None:
        """Remove the master's solution from the master.

        A pattern that is not connected as required gets connectivity and Benders cuts. Any other, or one that those
        cuts miss, is evaluated and gets a no-good cut.
        """
        connectivity_cuts = self.master.separate()
        extra_pieces = self.connectivity.extra_pieces(protected)
        is_connected = extra_pieces <= pieces and not self.connectivity.stranded(protected)
        if not is_connected:
            benders_cuts = self.master.generate_benders_cuts()
            if benders_cuts or connectivity_cuts:
                return
        evaluation = self.consider(protected, THOROUGH if is_connected else 1)
        bound = min(evaluation.bound, self.bounds.bound(extra_pieces))
        self.bounds.excluded.append(ExcludedPattern(protected, extra_pieces, bound, THOROUGH))
        self.master.exclude(protected, evaluation.harvests)

    def _tighten_excluded_pattern(self, pieces: int) -> bool:
        """Make one more attempt at the schedules of the excluded pattern with the highest bound, if effort allows."""
        excluded = self.bounds.highest_excluded(pieces)
        if excluded is None or excluded.effort >= most_attempts(self.effort):
            return False
        excluded.effort += 1
        excluded.bound = min(excluded.bound, self.consider(excluded.protected, excluded.effort).bound)
        self._record(pieces)
        return True

    def _solve_root_lp(self) -> bool:
        """Solve the master's LP for the fewest pieces that it allows. Return False if none do, or time is up."""
        bounds = self.bounds
        for subproblem in self.subproblems:
            if not subproblem.lp.optimality_cuts:
                subproblem.relax(np.zeros(subproblem.lp.patches, dtype=bool))
        while True:
            pieces = min(bounds.fewest, bounds.most)  # an infeasible LP raises bounds.fewest
            if self._cutting_plane_loop(pieces, connectivity_cuts=False):
                return True
            if not self._cutting_plane_loop(bounds.most, connectivity_cuts=False):
                return False
            if bounds.bound(pieces) > -math.inf:  # under the user's solver options, infeasibility was not proved
                return True

    def _cutting_plane_loop(self, pieces: int, connectivity_cuts: bool) -> bool:
        """Add cuts to the master's LP while they move its bound. Return False if it is infeasible, or time is up."""
        cutoff = self.cutoff(pieces)
        values: list[float] = []
        with self.master.session.relaxed():
            for _ in range(MOST_LP_SOLVES):
                outcome = self.master.solve(self.clock, pieces)
                self._record(pieces, outcome.bound)
                log.debug("LP with %d extra pieces: %.6g", pieces, outcome.bound)
                if outcome.value is None:
                    return False
                values.append(outcome.value)
                if outcome.value <= cutoff or (connectivity_cuts and _has_stalled(values, cutoff)):
                    break
                # Benders cuts cost more, so they are sought only when no connectivity cut is violated.
                if not ((connectivity_cuts and self.master.separate()) or self.master.generate_benders_cuts()):
                    break
        return True

    def _warm_start(self, known: SearchResult) -> None:
        self.keep(known.incumbent)
        self.bounds.fewest = max(self.bounds.fewest, known.fewest_pieces)
        self.bounds.record(self.bounds.most if known.incumbent is None else known.incumbent.extra_pieces, known.bound)

    def _record(self, pieces: int, bound: float = math.inf) -> None:
        self.bounds.record(pieces, bound)
        self.scoreboard.post(self._result())

    def _result(self) -> SearchResult:
        bounds, incumbent = self.bounds, self.incumbent
        if incumbent is None:
            return SearchResult(bound=bounds.bound(bounds.most), fewest_pieces=bounds.fewest, method="decomposed")
        low, high = self.problem.goal_range
        bound = without_noise(incumbent.value, bounds.bound(incumbent.extra_pieces), high - low)
        return SearchResult(incumbent, bound, min(bounds.fewest, incumbent.extra_pieces), "decomposed")


def _has_stalled(values: list[float], cutoff: float) -> bool:
    """Whether the last few LP values came too little closer to the cutoff."""
    if len(values) <= STALL_SOLVES:
        return False
    gap_left = values[-1] - cutoff if cutoff > -math.inf else 1e-3 * abs(values[-1])
    return values[-STALL_SOLVES - 1] - values[-1] < STALL_SHARE * gap_left
