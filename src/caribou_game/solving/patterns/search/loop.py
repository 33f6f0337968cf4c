"""The ``decomposed`` method: find a plan, price it, bound the rest, cut off what misled the bound, and repeat."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from caribou_game.results.gap import is_within, without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Outcome
from caribou_game.solving.harvest.subproblem import THOROUGH
from caribou_game.solving.patterns.evaluation import PatternEvaluator
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.patterns.search.finding import Finder
from caribou_game.solving.patterns.search.ledger import Excluded, Ledger
from caribou_game.solving.patterns.search.relaxation import Relaxation
from caribou_game.solving.patterns.search.separators import Separation
from caribou_game.solving.patterns.solver import FURTHER_ATTEMPTS, MOST_COSTLY_ATTEMPTS, PatternSolver

log = logging.getLogger(__name__)

#: MIPs on this few patches are so quick that a search is allowed ten times as many.
FEW_PATCHES = 20
#: Annealing runs: at first, at most in a later round, and after each MIP.
FIRST_RUNS, MOST_RUNS, RUNS_AFTER_A_MIP = 4, 16, 2
#: The LP gets a new batch of cuts once in this many rounds. The others only ask the MIP, whose patterns give better.
LP_EVERY = 4
#: The first MIP's nodes. They grow with the square of the round.
FIRST_NODES = 200
#: The MIP's own gap while any plan will do.
ANY_PLAN_GAP = 0.2
#: Cutting the LP ends after this many solves, or when the last few closed less than that share of what is left.
MOST_LP_SOLVES, STALL_SOLVES, STALL_SHARE = 60, 4, 0.1


class Search(PatternSolver):
    """One search of a ``decomposed`` model. ``separations`` are those of earlier searches on its graph, and grow."""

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
        self.model, self.separations = model, separations
        self.ledger = Ledger(
            self.connectivity.unavoidable_pieces(), self.problem.most_pieces, self.problem.goal_range[1]
        )
        self.finder = Finder(self)

    def run(self, known: SearchResult, rounds: int | None) -> SearchResult:
        """A round is one MIP. ``rounds`` of them may go to the fewest pieces, and as many to the goal."""
        self._resume(known)
        if self._first_bound():
            self.finder.find(self.relaxation.point, self.ledger.fewest, FIRST_RUNS)
            whole, self.soft_clock = self.soft_clock, self.soft_clock.share(0.5)
            self._repeat(rounds, self._pieces_in_doubt)
            self.soft_clock = whole
            self._repeat(rounds, self._goal_in_doubt)
        self.relaxation.hand_on()
        return self._found().merge(known)

    def polish(self, start: Plan) -> Plan:
        """By annealing alone."""
        return self.finder.polish(start)

    def _repeat(self, rounds: int | None, in_doubt: Callable[[], int | None]) -> None:
        """Work on the plans with as many pieces as ``in_doubt`` says, until it says None or the effort is spent."""
        costly_attempts, limit = (
            self.costly_attempts,
            math.inf if rounds is None else rounds * (10 if self.problem.patches <= FEW_PATCHES else 1),
        )
        for step in itertools.count():
            tired = (
                rounds is not None
                and step
                and self.costly_attempts - costly_attempts > MOST_COSTLY_ATTEMPTS * len(self.subproblems)
            )
            if (
                (pieces := in_doubt()) is None
                or self.clock.expired
                or (self.incumbent or rounds)
                and (step > limit or tired)
            ):
                return
            if step % LP_EVERY == 0:
                if self._bound_by_lp(pieces, separate=True) and in_doubt() is not None:
                    self.finder.find(self.relaxation.point, self.ledger.fewest, min(FIRST_RUNS + step, MOST_RUNS))
                if step == 0 and in_doubt() == pieces and self.incumbent is not None:
                    self.consider(self.incumbent.protected, THOROUGH - 1)
                if in_doubt() != pieces:
                    continue
            if rounds == 0 and self.incumbent is not None:
                return
            if self.ledger.bound_on_rest(pieces) <= self.cutoff(pieces):
                if not self._revisit(pieces, rounds):
                    return
            elif (outcome := self._bound_by_mip(pieces, step)).value is None:
                if outcome.finished and not self.options.proves:
                    return
            else:
                self._cut(self.relaxation.round(), pieces)
                if self.ledger.bound(pieces) > self.cutoff(pieces):
                    self.finder.find(self.relaxation.point, self.ledger.fewest, RUNS_AFTER_A_MIP, noise=0.0)

    def _pieces_in_doubt(self) -> int | None:
        """The extra pieces of the plans to look among next, if a plan or a proof of fewest pieces is lacking."""
        ledger = self.ledger
        if self.incumbent is None:
            return ledger.most if ledger.fewest <= ledger.most else None
        return self.incumbent.extra_pieces - 1 if self.incumbent.extra_pieces > ledger.fewest else None

    def _goal_in_doubt(self) -> int | None:
        """Likewise, if the gap is still open."""
        found = self._found()
        if found.incumbent is None or is_within(found.incumbent.value, found.bound, self.options.gap):
            return None
        return found.incumbent.extra_pieces

    def _resume(self, known: SearchResult) -> None:
        """Take up an earlier plan and its proofs, and set up the relaxation."""
        self.keep(known.incumbent)
        self.ledger.fewest = max(self.ledger.fewest, known.fewest_pieces)
        self.ledger.record(self.ledger.most if known.incumbent is None else known.incumbent.extra_pieces, known.bound)
        self.relaxation = Relaxation(self.model, self.problem, self.subproblems, self.options, self.separations)

    def _first_bound(self) -> bool:
        """Solve the LP for the fewest pieces that it allows. False if it has no solution, or time is up."""
        ledger = self.ledger
        for subproblem in self.subproblems:
            if not subproblem.lp.optimality_cuts:
                subproblem.relax(np.zeros(subproblem.lp.patches, dtype=bool))
        while not self._bound_by_lp(tried := min(ledger.fewest, ledger.most), separate=False):
            if not self._bound_by_lp(ledger.most, separate=False):
                return False
            if ledger.bound(tried) > -math.inf:  # the solver's word is no proof under its options
                break
        return True

    def _bound_by_lp(self, pieces: int, separate: bool) -> bool:
        """Add cuts to the LP for as long as they move its bound. False if it has no solution, or time is up."""
        relaxation, needed, history = self.relaxation, self.cutoff(pieces), []
        with relaxation.session.relaxed():
            for _ in range(MOST_LP_SOLVES):
                outcome = relaxation.solve(self.clock, pieces)
                self.ledger.record(pieces, outcome.bound)
                log.debug("LP with %d extra pieces: %.6g", pieces, outcome.bound)
                if outcome.value is None:
                    return False
                history.append(outcome.value)
                left = outcome.value - needed if needed > -math.inf else 1e-3 * abs(outcome.value)
                gained = history[-STALL_SOLVES - 1] - outcome.value if len(history) > STALL_SOLVES else math.inf
                if outcome.value <= needed or (separate and gained < STALL_SHARE * left):
                    break
                if not ((separate and relaxation.separate()) or relaxation.price()):
                    break
        return True

    def _bound_by_mip(self, pieces: int, step: int) -> Outcome:
        """Ask the MIP for a pattern that keeps the gap open. If it has none, that is the proof."""
        needed = self.cutoff(pieces)
        gap = 0.5 * self.options.gap if needed > -math.inf else ANY_PLAN_GAP
        outcome = self.relaxation.solve(self.clock, pieces, needed, gap, nodes=FIRST_NODES * (1 + step) ** 2)
        self.ledger.record(pieces, max(outcome.bound, needed))
        log.debug("MIP with %d extra pieces above %.6g: %s", pieces, needed, outcome)
        return outcome

    def _cut(self, protected: np.ndarray, pieces: int) -> None:
        """Rule out the MIP's pattern: by cuts on its islands and revenue, or else by appraising and excluding it."""
        separated, extra = self.relaxation.separate(), self.connectivity.extra_pieces(protected)
        sound = extra <= pieces and not self.connectivity.stranded(protected)
        if not sound and (self.relaxation.price() or separated):
            return
        evaluation = self.consider(protected, THOROUGH if sound else 1)
        self.ledger.excluded.append(
            Excluded(protected, extra, min(evaluation.bound, self.ledger.bound(extra)), THOROUGH)
        )
        self.relaxation.exclude(protected, evaluation.harvests)

    def _revisit(self, pieces: int, rounds: int | None) -> bool:
        """Work harder on the excluded pattern with the highest bound. False if more work is not allowed."""
        excluded = self.ledger.highest_excluded(pieces)
        if excluded is None or rounds is not None or excluded.effort >= THOROUGH + FURTHER_ATTEMPTS:
            return False
        excluded.effort += 1
        excluded.bound = min(excluded.bound, self.consider(excluded.protected, excluded.effort).bound)
        self.ledger.record(pieces)
        return True

    def _found(self) -> SearchResult:
        ledger, best = self.ledger, self.incumbent
        if best is None:
            return SearchResult(bound=ledger.bound(ledger.most), fewest_pieces=ledger.fewest, method="decomposed")
        low, high = self.problem.goal_range
        bound = without_noise(best.value, ledger.bound(best.extra_pieces), high - low)
        return SearchResult(best, bound, min(ledger.fewest, best.extra_pieces), "decomposed")
