"""Optimise the leader's decision lexicographically: the best pick, the fairest good one, and the Pareto front.

In go the rules on a menu. Out come picks, with what is proved about them. A pick is fairer if its largest loss is less.

Each query is a series of multiple-choice knapsack problems. Label setting tries each first, and the MIP takes over
whenever the labels cannot express the rules or leave a gap. Every query ends when its :class:`Budget` of counted work
is spent.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.leader.budget import Budget
from caribou_game.solving.leader.labels.search import LabelSearch
from caribou_game.solving.leader.menu import TIE, Objective, Pick
from caribou_game.solving.leader.rules import STEPS, Rules, tolerance_steps
from caribou_game.solving.patterns.plan import SearchResult

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation
    from caribou_game.solving.leader.mip import LeaderMip

#: A MIP for the best pick is solved exactly for up to this many FMUs, and beyond that to a tenth of the gap.
FEW_FMUS = 6


def pick_of(found: SearchResult) -> Pick:
    """The incumbent of one of the leader's searches."""
    assert isinstance(found.incumbent, Pick)
    return found.incumbent


class Leader:
    """The leader under one set of rules."""

    def __init__(self, rules: Rules, options: Options) -> None:
        self.rules, self.menu, self.options = rules, rules.menu, options
        self._mips: dict[Formulation, LeaderMip] = {}
        #: None if there is a rule that only the MIP can express.
        self._labels: LabelSearch | None = None
        hook_rows = self.mip().hook_rows() if options.hook else []
        #: The built-in rows that the hook relaxes.
        self.relaxed_rows = self.mip().relaxed_rows if options.hook else ()
        if hook_rows is not None:
            self.rules = dataclasses.replace(rules, hook_rows=hook_rows)
            if rules.are_complete:
                self._labels = LabelSearch(self.menu)

    def under(self, **changes: Any) -> Leader:
        """The same leader with some fields of its :class:`Rules` changed."""
        other = copy.copy(self)
        other.rules = dataclasses.replace(self.rules, **changes)
        other._mips = {}
        if not other.rules.are_complete:
            other._labels = None
        return other

    def mip(self, formulation: Formulation = "direct") -> LeaderMip:
        """The rules as a Pyomo model."""
        from caribou_game.solving.leader.mip import LeaderMip

        return self._mips.setdefault(formulation, LeaderMip(self.rules, self.options, formulation))

    def any(self, clock: Clock, pieces: float = math.inf) -> SearchResult:
        """Some feasible pick with at most that many extra ``pieces``."""
        return self._solve(self.rules.allowed, "feasibility", Budget.for_advice(clock), most_pieces=pieces)

    def best(self, clock: Clock) -> SearchResult:
        """The lexicographic optimum: the fewest extra pieces first, and then the highest goal."""
        return self._best(Budget.for_plan(clock))

    def _best(self, budget: Budget) -> SearchResult:
        method = self.options.method
        found = SearchResult()
        if self._labels is not None and method not in ("direct", "paper"):
            found = self._best_by_labels(self._labels, budget.share(0.6))
        if found.is_proved(0.0):
            return found
        exact = len(self.menu.of_fmu) <= FEW_FMUS or self.menu.landscape.settings.habitat_slack
        gap = 0.0 if exact else self.options.gap / 10
        mip = self.mip("paper" if method == "paper" else "direct")
        return found.merge(mip.best(self.rules.allowed, "goal", math.inf, budget, gap))

    def _best_by_labels(self, labels: LabelSearch, budget: Budget) -> SearchResult:
        """Optimise with no limit on pieces. If there are extra ones, find the fewest, and optimise with that limit."""
        rules, allowed = self.rules, self.rules.allowed
        relaxed = labels.best(rules, allowed, "goal", most_pieces=math.inf, cutoff=-math.inf, budget=budget)
        if relaxed.incumbent is None:
            return relaxed
        pick = pick_of(relaxed)
        proved_fewest = 0
        pieces_budget = budget.share(0.7)
        while pick.extra_pieces > proved_fewest:
            most_pieces = pick.extra_pieces - 1
            fewer = labels.best(rules, allowed, "feasibility", most_pieces, cutoff=-math.inf, budget=pieces_budget)
            if fewer.incumbent is not None:
                pick = self.menu.pick(pick_of(fewer).offers)
            elif fewer.infeasible:
                proved_fewest = pick.extra_pieces
            else:
                break
        if pick is relaxed.incumbent:
            return SearchResult(pick, relaxed.bound, proved_fewest)
        better = labels.best(rules, allowed, "goal", pick.extra_pieces, cutoff=pick.value, budget=budget)
        bound = min(max(better.bound, pick.value), relaxed.bound)
        return SearchResult(better.incumbent or pick, bound, proved_fewest)

    def _solve(
        self,
        allowed: np.ndarray,
        objective: Objective,
        budget: Budget,
        most_pieces: float = math.inf,
        cutoff: float = -math.inf,
    ) -> SearchResult:
        """The best pick of ``allowed`` offers with a value above ``cutoff``. Having none counts as infeasible."""
        if not len(self.rules.windows(allowed)):
            return SearchResult(bound=-math.inf)
        found = SearchResult()
        if self._labels is not None:
            found = self._labels.best(self.rules, allowed, objective, most_pieces, cutoff, budget)
        if _is_solved(found):
            return found
        found = found.merge(self.mip().best(allowed, objective, most_pieces, budget))
        if found.incumbent is None or found.incumbent.value > cutoff:
            return found
        return SearchResult(bound=found.bound if found.bound > cutoff else -math.inf)

    def fairest(self, pick: Pick, slack: float, clock: Clock) -> tuple[Pick, float]:
        """Minimise the largest loss, giving up at most the share ``slack`` of the goal of ``pick``.

        No more extra pieces are allowed than ``pick`` has.
        The method is bisection on the offers' losses. Returns the pick with the highest goal at the smallest largest
        loss found, and a proved lower bound on that loss.
        """
        menu, allowed = self.menu, self.rules.allowed
        budget = Budget.for_plan(clock)
        given_up = slack * abs(pick.value) if slack < math.inf else slack
        cutoff = np.nextafter(pick.value - given_up - TIE * menu.landscape.worth.sum(), -math.inf)
        losses = np.unique(menu.loss[allowed])
        low, high = 0, int(np.searchsorted(losses, pick.largest_loss))
        trial = high - 1  # most often there is nothing fairer, which a single search then shows
        while low < high:
            found = self._solve(allowed & (menu.loss <= losses[trial]), "goal", budget, pick.extra_pieces, cutoff)
            if found.incumbent is not None:
                pick = pick_of(found)
                high = int(np.searchsorted(losses, pick.largest_loss))
            elif found.infeasible:
                low = trial + 1
            else:
                break
            trial = (low + high) // 2
        return pick, float(losses[low])

    def choices(self, pieces: int, clock: Clock) -> tuple[list[Pick], bool]:
        """The Pareto front of habitat and largest loss, from most habitat down, and whether it is complete.

        The method is the epsilon-constraint method: each pick has the most habitat among those that are fairer than
        the one before, and that have at most that many extra ``pieces``.
        """
        allowed = self.rules.allowed
        budget = Budget.for_advice(clock)
        picks: list[Pick] = []
        while True:
            found = self._solve(allowed, "habitat", budget, most_pieces=pieces)
            if found.incumbent is None or not _is_solved(found):
                return picks, found.infeasible
            pick = pick_of(found)
            if picks and pick.value >= picks[-1].value * (1 - TIE):
                picks.pop()  # the previous pick is dominated: the new one is fairer and has as much habitat
            picks.append(pick)
            allowed = allowed & (self.menu.loss < pick.largest_loss - TIE)

    def most_equal(self, clock: Clock) -> tuple[Pick | None, bool]:
        """Problem 6's plan at the smallest loss tolerance that gives one, and whether that is proved the smallest.

        Problem 6 requires the companies' losses to be equal within a tolerance. The method is bisection on it.
        """
        if self.rules.problem != 6:
            return None, False
        budget = Budget.for_advice(clock)
        pick = None
        low, high = 0, STEPS + 1
        while low < high:
            trial = STEPS if pick is None else (low + high) // 2
            found = self.under(loss_tolerance=trial / STEPS)._solve(self.rules.allowed, "feasibility", budget)
            if found.incumbent is not None:
                pick = pick_of(found)
                high = min(tolerance_steps(self.menu, pick), trial)
            elif found.infeasible:
                low = trial + 1
            else:
                break
        if pick is not None:
            best = self.under(loss_tolerance=high / STEPS)._best(budget)
            if best.incumbent is not None:
                pick = pick_of(best)
        return pick, low >= high

    def nearest_target(self, clock: Clock) -> tuple[float, Pick] | None:
        """The nearest target for the protected share, in whole per cent, with a feasible pick found, and that pick."""
        budget = Budget.for_advice(clock)
        targets = [percent / 100 for percent in range(1, 100)]
        for target in sorted(targets, key=lambda other: abs(other - self.rules.target)):
            found = self.under(target=target)._solve(self.rules.allowed, "feasibility", budget)
            if found.incumbent is not None:
                return target, pick_of(found)
            if not found.infeasible:  # the budget is spent, and a farther target might not be the nearest
                break
        return None


def _is_solved(found: SearchResult) -> bool:
    """Whether the incumbent is proved optimal, or it is proved that there is none."""
    return found.infeasible if found.incumbent is None else found.bound <= found.incumbent.value
