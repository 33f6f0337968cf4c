"""The ``decomposed`` method: plans from local search, bounds from the relaxation, until they meet."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from caribou_game.model.base import goal_range
from caribou_game.results.gap import is_within, without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.scheduling import QUICK, THOROUGH, Forest, count_cuts
from caribou_game.solving.patterns.plan import Found, Plan
from caribou_game.solving.patterns.search.appraisal import Evaluator, Verdict
from caribou_game.solving.patterns.search.local_search import LocalSearch
from caribou_game.solving.patterns.search.relaxation import Relaxation
from caribou_game.solving.patterns.search.rule_matrix import LinearRules

log = logging.getLogger(__name__)

#: Sweeps over the patches in one annealing run, and the temperatures from which runs start in turn.
SWEEPS = 1500
HEATS = (0.1, 0.3, 0.05, 0.6)
#: MIPs on this few patches are so quick that a search is allowed ten times as many.
FEW_PATCHES = 20
#: A search with limited rounds also ends after this many slow attempts at each FMU's schedules.
TOIL = 8


class Search:
    """One search of a ``decomposed`` model. ``forests`` is by FMU, or empty where the model has no harvest.

    ``clock`` ends the search for a first plan, and ``patience`` everything after that.
    """

    def __init__(
        self,
        model: Any,
        forests: Sequence[Forest],
        options: Options,
        clock: Clock,
        patience: Clock,
        withhold: bool = True,
    ) -> None:
        self.model, self.forests, self.options = model, forests, options
        self._clock, self._patience = clock, patience
        self.rules = LinearRules(model)
        #: Annealing counts on equal loss being met by earning less, until a pattern proves that wrong.
        self._trusts_withholding = withhold
        self.local = LocalSearch(self.rules, model.connectivity.access_points, forests, options.seed)
        self.evaluator = Evaluator(model, self.rules, forests, options, withhold)
        self.most = int(model.connectivity.extra_pieces.ub)
        self.fewest = self._unavoidable_pieces()
        self.best: Plan | None = None
        #: By a number of extra pieces, a bound on the plans with no more than that.
        self.bounds = {self.most: goal_range(model)[1]}
        #: By pattern excluded from the relaxation: the pattern, its extra pieces and a bound on its plans.
        self.excluded: dict[bytes, tuple[np.ndarray, int, float]] = {}
        self._efforts: dict[bytes, int] = {}
        self._runs = 0

    @property
    def clock(self) -> Clock:
        return self._clock if self.best is None else self._patience

    def found(self) -> Found:
        """What is known so far."""
        if self.best is None:
            return Found(bound=self._bound(self.most), fewest_pieces=self.fewest, method="decomposed")
        low, high = goal_range(self.model)
        bound = without_noise(self.best.value, self._bound(self.best.extra_pieces), high - low)
        return Found(self.best, bound, min(self.fewest, self.best.extra_pieces), "decomposed")

    def polish(self, start: Plan) -> Found:
        """Look for a better plan near ``start`` by local search alone."""
        self.best = start
        self._anneal([start.protected] * 2, start.extra_pieces)
        return self.found()

    def best_of(self, start: Plan, others: Iterable[Plan]) -> Plan:
        """The best of ``start`` and those plans of other problems that this one admits."""
        self.best = start
        for other in others:
            if (plan := self.evaluator.admit(other, self.clock)) is not None:
                self._keep(plan)
            if self.forests and (other.extra_pieces, -self.local.estimate(other.protected, True)) < (
                self.best.extra_pieces,
                -self.best.value,
            ):
                self._consider(other.protected, QUICK)
        return self.best

    def run(self, rounds: int | None, starts: Iterable[Plan] = ()) -> Found:
        """Search until the gap is closed, time is up, or ``rounds`` MIPs for each of the two aims are spent."""
        for plan in starts:
            self._keep(plan)
        if rounds is not None and self.rules.patches <= FEW_PATCHES:
            rounds *= 10
        self.relaxation = relaxation = Relaxation(self.model, self.rules, self.forests, self.options)
        for forest in self.forests:
            if not forest.pricer.cuts:
                forest.relax(np.zeros(forest.pricer.patches, dtype=bool))
        with relaxation.session.relaxed():
            while not self._tighten(tried := min(self.fewest, self.most), separate=False):
                if self._bound(tried) > -math.inf or not self._tighten(self.most, separate=False):
                    return self.found()
        self._improve(4)
        # First the fewest pieces, with a part of the time; then the goal.
        whole, self._patience = self._patience, self._patience.share(0.5)
        self._close(rounds, self._pieces_in_doubt)
        self._patience = whole
        self._close(rounds, self._goal_in_doubt)
        return self.found()

    def _pieces_in_doubt(self) -> int | None:
        """The extra pieces of the plans to look among next, if a plan or a proof of fewest pieces is lacking."""
        if self.best is None:
            return self.most if self.fewest <= self.most else None
        return self.best.extra_pieces - 1 if self.best.extra_pieces > self.fewest else None

    def _goal_in_doubt(self) -> int | None:
        """Likewise, if the gap is still open."""
        if self.best is None or is_within(self.best.value, self._bound(self.best.extra_pieces), self.options.gap):
            return None
        return self.best.extra_pieces

    def _close(self, rounds: int | None, doubt: Callable[[], int | None]) -> None:
        toil = self._toil()
        for step in itertools.count():
            spent = rounds is not None and (step > rounds or (step and self._toil() - toil > TOIL * len(self.forests)))
            if (pieces := doubt()) is None or self.clock.up or spent:
                return
            if step % 4 == 0:
                with self.relaxation.session.relaxed():
                    solved = self._tighten(pieces, separate=True)
                if solved and doubt() is not None:
                    self._improve(4 + min(step, 12))
                if step == 0 and doubt() == pieces and self.best is not None:
                    self._consider(self.best.protected, THOROUGH - 1)
                if doubt() != pieces:
                    continue
            if not self._branch(pieces, step) and not self._revisit(pieces, rounds):
                return

    def _toil(self) -> int:
        return sum(forest.toil for forest in self.forests)

    def _bound(self, pieces: int) -> float:
        rest = min(bound for most, bound in self.bounds.items() if most >= pieces)
        return max([rest] + [bound for _, extra, bound in self.excluded.values() if extra <= pieces])

    def _record(self, pieces: int, bound: float) -> None:
        self.bounds[pieces] = min(self.bounds.get(pieces, math.inf), bound)
        if self._bound(pieces) == -math.inf:
            self.fewest = max(self.fewest, pieces + 1)

    def _worthwhile(self, pieces: int) -> float:
        """The goal that a plan with ``pieces`` extra pieces must exceed to keep the gap open."""
        if self.best is None or pieces < self.best.extra_pieces:
            return -math.inf
        return self.best.value + (0.99 * self.options.gap + 1e-9) * abs(self.best.value)

    def _tighten(self, pieces: int, separate: bool) -> bool:
        """Add cuts to the LP for as long as they move its bound. False if it has no solution, or time is up."""
        history: list[float] = []
        for _ in range(60):
            outcome = self.relaxation.solve(self.clock, pieces)
            self._record(pieces, outcome.bound)
            log.debug("LP with %d extra pieces: %.6g", pieces, outcome.bound)
            if outcome.value is None:
                return False
            history.append(outcome.value)
            needed = self._worthwhile(pieces)
            if outcome.value <= needed:
                break
            if separate:
                scale = outcome.value - needed if needed > -math.inf else 1e-3 * abs(outcome.value)
                stalled = len(history) > 4 and history[-5] - outcome.value < 0.1 * scale
                if stalled or not (self.relaxation.separate(self.local) or self.relaxation.price()):
                    break
            elif not self.relaxation.price():
                break
        return True

    def _branch(self, pieces: int, step: int) -> bool:
        """Ask the MIP for a pattern that keeps the gap open, and learn from it. False if it has none left."""
        needed, relaxation = self._worthwhile(pieces), self.relaxation
        if self.bounds.get(pieces, math.inf) <= needed:
            return False
        gap = 0.5 * self.options.gap if needed > -math.inf else 0.2
        outcome = relaxation.solve(self.clock, pieces, needed, gap, nodes=200 * (1 + step) ** 2)
        self._record(pieces, max(outcome.bound, needed))
        log.debug("MIP with %d extra pieces above %.6g: %s", pieces, needed, outcome)
        if outcome.value is None:
            return True
        protected = relaxation.point > 0.5
        relaxation.point = protected.astype(float)
        separated = relaxation.separate(self.local)
        extra = self.local.extra_pieces(protected)
        if extra <= pieces and not self.local.stranded(protected):
            self._exclude(protected, extra, self._consider(protected, THOROUGH))
        elif not (relaxation.price() or separated):
            self._exclude(protected, extra, self._consider(protected, 1))
        if self._bound(pieces) > self._worthwhile(pieces):
            self._improve(2, noise=0.0)
        return True

    def _exclude(self, protected: np.ndarray, extra: int, verdict: Verdict) -> None:
        bound = min(verdict.bound, self._bound(min(extra, self.most)))
        self.excluded[protected.tobytes()] = (protected, extra, bound)
        self.relaxation.exclude(protected)
        for d, (forest, harvest) in enumerate(zip(self.forests, verdict.harvests, strict=False)):
            if harvest.bound < forest.pricer.bound(protected[self.local.fmu == d]) - 1e-6:
                self.relaxation.limit_revenue(d, protected, harvest.bound)

    def _revisit(self, pieces: int, rounds: int | None) -> bool:
        """Work harder on the excluded pattern with the highest bound. False if more work is not allowed."""
        key = max(
            (k for k, e in self.excluded.items() if e[1] <= pieces),
            key=lambda k: self.excluded[k][2],
            default=None,
        )
        if key is None:
            return False
        protected, extra, bound = self.excluded[key]
        effort = self._efforts[key] = self._efforts.get(key, THOROUGH) + 1
        if effort > THOROUGH + (8 if rounds is None else 0):
            return False
        self.excluded[key] = (protected, extra, min(bound, self._consider(protected, effort).bound))
        self._record(pieces, math.inf)
        return True

    def _improve(self, runs: int, noise: float = 0.15) -> None:
        """Mend the relaxation's latest solution in several ways, and anneal those and the best plan."""
        runs *= 2 if self.local.islands else 1
        starts = [self.local.mend(self.relaxation.point, self.fewest, noise * min(k, 2)) for k in range(runs)]
        if self.best is not None:
            starts.append(self.best.protected)
        self._anneal(starts, self.fewest)

    def _anneal(self, starts: Sequence[np.ndarray], allowed: int) -> None:
        results: list[tuple[tuple[int, float], np.ndarray]] = []
        most = self.most if self.best is None else self.best.extra_pieces
        while not results:
            for start in starts:
                if (result := self._anneal_once(start, allowed, HEATS[self._runs % len(HEATS)])) is not None:
                    results.append(result)
                self._runs += 1
                if self.clock.up or (results and self._patience.up):
                    break
            if allowed >= min(most, len(starts[0])) or self.clock.up:
                break
            allowed = min(most, allowed + max(1, allowed - self.fewest))
        results.sort(key=lambda result: result[0])
        for key, pattern in results[:3] if self.rules.complete else results:
            if self._realise(key, pattern) or self.clock.up:
                return

    def _realise(self, key: tuple[int, float], pattern: np.ndarray) -> bool:
        """Make a plan of an annealed pattern. False if it promised a better plan but gave none."""
        realised = False
        # The cuts overrate a pattern that they were not made for. Price it, and anneal again if they did.
        for _ in range(6):
            if self.best is not None and key >= (self.best.extra_pieces, -self.best.value):
                return True
            cuts = count_cuts(self.forests)
            plan = self._consider(pattern, QUICK).plan
            realised = realised or plan is not None
            self._trusts_withholding &= plan is not None
            if self.clock.up or not self.forests or (plan is not None and count_cuts(self.forests) == cuts):
                break
            if (result := self._anneal_once(pattern, key[0], 0.02)) is None or (result[1] == pattern).all():
                break
            key, pattern = result
        return realised

    def _anneal_once(self, start: np.ndarray, allowed: int, heat: float) -> tuple[tuple[int, float], np.ndarray] | None:
        sweeps = SWEEPS * (1 + min(self._runs // 8, 3))
        return self.local.anneal(start, allowed, heat, sweeps, self._trusts_withholding and self._runs % 3 != 1)

    def _consider(self, protected: np.ndarray, effort: int) -> Verdict:
        extra = self.local.extra_pieces(protected)
        if extra > self.most or self.local.stranded(protected):
            return Verdict()
        verdict = self.evaluator.evaluate(protected, extra, self.clock, effort)
        if verdict.plan is not None:
            self._keep(verdict.plan)
        return verdict

    def _keep(self, plan: Plan) -> None:
        if plan.beats(self.best):
            self.best = plan
            log.debug("plan with %d extra pieces: %.6g", plan.extra_pieces, plan.value)

    def _unavoidable_pieces(self) -> int:
        """Extra pieces that the map itself forces: patches tied to one side that the other side keeps apart."""
        graph, (must_open, must_protect) = self.local.graph, self.local.held
        protected = sum(must_protect[piece].any() for piece in graph.pieces(~must_open))
        opened = sum(must_open[piece].any() for piece in graph.pieces(~must_protect))
        untied = sum(not (must_open | must_protect)[piece].any() for piece in graph.pieces())
        free_open, free_protected = self.local.free_pieces.tolist()
        apart = max(protected - free_protected, 0) + max(opened - free_open, 0)
        return int(max(apart, protected + opened + untied - free_protected - free_open))
