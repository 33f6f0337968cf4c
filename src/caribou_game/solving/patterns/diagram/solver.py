"""Solve a problem on its diagram: find the best path under the revenue cuts, price it, and repeat until they agree."""

from __future__ import annotations

import logging
import math

import numpy as np

from caribou_game.results.gap import without_noise
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.scheduling import QUICK, THOROUGH
from caribou_game.solving.patterns.appraisal import Appraiser, Verdict
from caribou_game.solving.patterns.diagram.best_paths import PathFinder
from caribou_game.solving.patterns.diagram.forms import Forms, forms_of
from caribou_game.solving.patterns.diagram.paths import Diagram, every_pattern
from caribou_game.solving.patterns.diagram.store import store_of
from caribou_game.solving.patterns.plan import Found, Plan
from caribou_game.solving.patterns.solver import FURTHER_ATTEMPTS, SAME, TOIL, PatternSolver

log = logging.getLogger(__name__)

#: The part of the gap within which the best path is sought: at first, and once that has taken some rounds.
CLOSENESS, LATER_CLOSENESS, EARLY_ROUNDS = 0.15, 0.5, 5
#: Patterns priced for each round of effort, and in any case.
PRICINGS_BY_ROUND, FEWEST_PRICINGS = 5, 8
#: The labels, as kept in one layer, that a best path may take. By rounds: a first plan needs fewer, and with no limit
#: there may be more.
USUAL_LABELS, LABELS = 20_000, {0: 1_500, None: 200_000}
#: Patterns in the first listing.
FIRST_LISTING = 200
#: Beyond the unavoidable, this many extra pieces are tried. Small graphs try any number.
MORE_PIECES, SMALL_GRAPH = 4, 24


class DiagramSolver(PatternSolver):
    """It gives up, with what it has proved, where a diagram is too large. ``memory`` holds paths met earlier."""

    def __init__(
        self, appraiser: Appraiser, options: Options, clock: Clock, patience: Clock, memory: list[np.ndarray]
    ) -> None:
        super().__init__(appraiser, options, clock, patience)
        self.memory = memory
        #: Whether all that is left open lies in whole-site schedules, which no other solver would close.
        self.exhausted = False
        self._priced: dict[bytes, np.ndarray] = {}
        self._verdicts: dict[bytes, tuple[np.ndarray, int, Verdict]] = {}
        self._rounds: int | None = None

    def run(self, known: Found, rounds: int | None) -> Found:
        """The fewest extra pieces that allow a plan, and then the best plan with that many."""
        rules, store, self._rounds = self.rules, store_of(self.rules.landscape), rounds
        self.keep(known.plan)
        for forest in self.forests:
            if not forest.pricer.cuts and forest.relax(np.zeros(forest.pricer.patches, dtype=bool)) is None:
                return Found(bound=-math.inf, method="diagram")
        fewest = max(known.fewest_pieces, self.ground.unavoidable_pieces())
        last = rules.most_pieces if rules.patches <= SMALL_GRAPH else min(fewest + MORE_PIECES, rules.most_pieces)
        for extra in range(fewest, last + 1):
            if (diagrams := store.diagrams(rules, extra, self.clock)) is None:
                break
            bound = self._solve(diagrams, extra)
            if self.best is not None and self.best.extra_pieces <= extra:
                low, high = rules.goal_range
                bound = without_noise(self.best.value, min(bound, high), high - low)
                return Found(self.best, bound, min(fewest, self.best.extra_pieces), "diagram").merge(known)
            self.exhausted = False
            if bound > -math.inf:
                break
            if self.best is None and self._impossible():
                return Found(bound=-math.inf, method="diagram")
            fewest = extra + 1
        none = self.best is None and fewest > rules.most_pieces
        return known.merge(Found(bound=-math.inf if none else math.inf, fewest_pieces=fewest, method="diagram"))

    def _impossible(self) -> bool:
        """Whether no pattern keeps the rules, however many pieces it has."""
        finder = PathFinder([every_pattern(self.ground)], [], LABELS[0])
        return finder.best(forms_of(self.rules, self.forests), -math.inf, 1.0, self.clock).bound == -math.inf

    def polish(self, start: Plan) -> Plan:
        """For a goal on the patches alone. No pattern that could keep the schedules of the plan returned is better.

        Patterns that need other schedules are tried if, with split sites, they earn as much as that of ``start``.
        """
        self.keep(start)
        self._rounds, rules = 0, self.rules
        if (diagrams := store_of(rules.landscape).diagrams(rules, start.extra_pieces, self.clock)) is not None:
            needed = rules.needed(rules.features(start.protected))
            self._try_with_margin(diagrams, start.extra_pieces, needed + SAME * np.abs(needed), LATER_CLOSENESS)
            self._try_same_schedules(diagrams, self.best or start)
        return self.best or start

    def _solve(self, diagrams: list[Diagram], extra: int) -> float:
        """Look for the best plan with so many extra pieces, and return a bound on all."""
        on_revenue = self.rules.has_revenue.any()
        if on_revenue and self.best is not None:
            self._try_with_margin(diagrams, extra)
        bound, lead = self._best_priced(diagrams, extra)
        if lead is not None and bound > self.worthwhile(extra):
            self._appraise(lead, QUICK)
            if on_revenue and self.best is None:
                self._try_with_margin(diagrams, extra)
        if self.exhausted and (self._rounds != 0 or self.best is None):
            bound = min(bound, self._examine(diagrams, extra, bound))
        return bound

    def _try_with_margin(
        self, diagrams: list[Diagram], extra: int, earned: np.ndarray | None = None, first: float = CLOSENESS
    ) -> None:
        """The best pattern only just earns enough with split sites. So look for one with room for whole sites.

        That room is what the best plan's cuts promise above what it has ``earned`` by FMU, by default its revenue.
        """
        margin, best = [max(forest.shortfall, 0.0) for forest in self.forests], self.best
        for d, (fmu, forest) in enumerate(zip(self.rules.landscape.fmus, self.forests, strict=True)):
            if best is not None and forest.relax(own := best.protected[self.rules.fmu == d]) is not None:
                revenue = forest.prescriptions.earns(best.choices[fmu]) if earned is None else earned[d]
                margin[d] = max(forest.pricer.bound(own) - revenue, 0.0)
        lead = self._best_priced(diagrams, extra, np.array(margin), first)[1]
        if lead is not None and Plan(lead, self.estimate(lead), extra).beats(best):
            self._appraise(lead, QUICK)

    def _try_same_schedules(self, diagrams: list[Diagram], plan: Plan) -> None:
        """Find the best pattern that leaves open all that a plan cuts."""
        cut, forms = self.patches_cut(plan), forms_of(self.rules, [])
        if (plan.protected | cut | self.ground.must_open).all() and (self.rules.goal >= 0).all():
            return
        finder = PathFinder([diagram.above(-1.0 * cut, -0.5) for diagram in diagrams], self.memory, USUAL_LABELS)
        for protected in finder.best(forms, plan.value + SAME * abs(plan.value), SAME, self.clock).patterns[:1]:
            self.consider(protected, QUICK)

    def _finder(self, diagrams: list[Diagram]) -> PathFinder:
        return PathFinder(diagrams, self.memory, LABELS.get(self._rounds, USUAL_LABELS))

    def _best_priced(
        self, diagrams: list[Diagram], extra: int, margin: np.ndarray | None = None, first: float = CLOSENESS
    ) -> tuple[float, np.ndarray | None]:
        """A bound on the goal, and the best pattern if sites could be split. With a ``margin`` it is no true bound.

        The first rounds seek the best path to within the share ``first`` of the gap.
        """
        finder, bound, gap = self._finder(diagrams), math.inf, self.options.gap
        pricings = math.inf if self._rounds is None else FEWEST_PRICINGS + PRICINGS_BY_ROUND * self._rounds
        done = 0
        while True:
            forms = forms_of(self.rules, self.forests, margin)
            lead, value = self._lead(forms)
            if self.best is not None and self.best.extra_pieces <= extra:
                value = max(value, self.best.value)
            closeness = gap * (first if done < EARLY_ROUNDS else LATER_CLOSENESS) + SAME
            floor, fresh = value + closeness * abs(value) if value > -math.inf else value, None
            if bound > floor:
                paths = finder.best(forms, floor, closeness / 2, self.clock)
                bound, fresh = min(bound, paths.bound), next(iter(paths.patterns), None)
                log.debug("%d nodes: priced %.6g, bound %.6g", sum(map(len, finder.diagrams)), value, bound)
            spent = value > -math.inf and (done >= pricings or self.patience.up)
            if fresh is None or fresh.tobytes() in self._priced or spent or self.clock.up:
                if margin is None:
                    self.exhausted = bound <= max(
                        floor, finder.floor, value + LATER_CLOSENESS * gap * abs(value) if value > -math.inf else value
                    )
                return bound, fresh if lead is None else lead
            self._price(fresh)
            done += 1

    def _lead(self, forms: Forms) -> tuple[np.ndarray | None, float]:
        """The best of the patterns that have been priced, and its goal."""
        patterns = np.array(list(self._priced.values()), dtype=bool).reshape(-1, self.rules.patches)
        goals = forms.goals(forms.values(patterns))
        return (patterns[goals.argmax()], goals.max()) if (goals > -math.inf).any() else (None, -math.inf)

    def _price(self, protected: np.ndarray) -> None:
        self._priced[protected.tobytes()] = protected
        for d, forest in enumerate(self.forests):
            forest.relax(protected[self.rules.fmu == d])

    def _appraise(self, protected: np.ndarray, effort: int) -> None:
        self._priced[protected.tobytes()] = protected
        self._verdicts[protected.tobytes()] = (protected, effort, self.consider(protected, effort))

    def _examine(self, diagrams: list[Diagram], extra: int, bound: float) -> float:
        """Whole sites leave the gap open. Go through the patterns that might close it, the most promising first."""
        finder, toil, rounds, beam = self._finder(diagrams), self.toil, self._rounds, FIRST_LISTING
        cuttable = np.zeros(self.rules.patches, dtype=bool)
        for d, forest in enumerate(self.forests):
            cuttable[np.flatnonzero(self.rules.fmu == d)[forest.prescriptions.patch]] = True
        most_effort, steps = THOROUGH + (FURTHER_ATTEMPTS if rounds is None else 0), 0
        while bound > self.worthwhile(extra) and not self.clock.up:
            listed = finder.listing(forms_of(self.rules, self.forests), self.worthwhile(extra), cuttable, beam)
            while True:
                limits = self._limits(listed.patterns)
                bound = min(bound, max(listed.bound, limits.max(initial=-math.inf)))
                spent = rounds is not None and (
                    steps > PRICINGS_BY_ROUND * max(rounds, 1) or self.toil - toil > TOIL * len(self.forests)
                )
                if bound <= self.worthwhile(extra) or spent or self.clock.up:
                    return bound
                promising = np.flatnonzero(limits > self.worthwhile(extra))
                ranked = listed.patterns[promising[np.argsort(-limits[promising], kind="stable")]]
                if not self._work_on(ranked, most_effort):
                    break
                steps += 1
            if listed.bound <= self.worthwhile(extra) or beam >= finder.effort:
                break
            beam = min(4 * beam, finder.effort)
        return bound

    def _limits(self, patterns: np.ndarray) -> np.ndarray:
        """By pattern, a bound on its plans: from the cuts, and from the harvests of patterns that protect less."""
        forms = forms_of(self.rules, self.forests)
        limits = forms.goals(forms.values(patterns))
        for protected, _, verdict in self._verdicts.values():
            more = np.flatnonzero(patterns[:, protected].all(axis=1))
            gained = (patterns[more] & ~protected) @ self.rules.goal[: self.rules.patches]
            if verdict.harvests and not self.rules.rows[self.rules.has_revenue, : self.rules.patches].any():
                limits[more] = np.minimum(limits[more], verdict.bound + gained)
            else:
                same = more[(patterns[more] == protected).all(axis=1)]
                limits[same] = np.minimum(limits[same], verdict.bound)
        return limits

    def _work_on(self, ranked: np.ndarray, most_effort: int) -> bool:
        """Take the next step on the first pattern that has one left: price it, appraise it, or try harder."""
        for protected in ranked:
            key = protected.tobytes()
            effort = self._verdicts[key][1] if key in self._verdicts else 0
            if key not in self._priced:
                self._price(protected)
            elif effort < most_effort:
                self._appraise(protected, QUICK if not effort else max(effort + 1, THOROUGH))
            else:
                continue
            return True
        return False
