"""What the leader asks of its menu: the best pick, the fairest good one, and all those worth discussing."""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.leader.labels import LabelSearch
from caribou_game.solving.leader.menu import TIE, Aim, Pick
from caribou_game.solving.leader.rules import STEPS, Rules, tolerance_steps
from caribou_game.solving.patterns.plan import SearchResult

if TYPE_CHECKING:
    from caribou_game.model.base import Formulation
    from caribou_game.solving.leader.mip import LeaderMip

#: A MIP for the best pick is solved exactly for this many FMUs, and beyond that to a tenth of the gap.
FEW_FMUS = 6


def pick_of(found: SearchResult) -> Pick:
    """The pick in what a leader has found."""
    assert isinstance(found.incumbent, Pick)
    return found.incumbent


class Leader:
    """The leader under one set of rules. It searches by labels where they can express the rules, or else by MIP."""

    def __init__(self, rules: Rules, options: Options) -> None:
        self.rules, self.menu, self.options = rules, rules.menu, options
        self._mips: dict[Formulation, LeaderMip] = {}
        limits = self.mip().hook_limits() if options.hook else []
        self.rules = dataclasses.replace(rules, limits=limits or ())
        self._labels = None if limits is None or rules.screen else LabelSearch(self.menu)

    def under(self, **changes: Any) -> Leader:
        """The same leader with some of its :class:`Rules` changed."""
        other = copy.copy(self)
        other.rules, other._mips = dataclasses.replace(self.rules, **changes), {}
        return other

    def mip(self, formulation: Formulation = "direct") -> LeaderMip:
        """The rules as a Pyomo model."""
        from caribou_game.solving.leader.mip import LeaderMip

        return self._mips.setdefault(formulation, LeaderMip(self.rules, self.options, formulation))

    def any(self, clock: Clock, pieces: float = math.inf) -> SearchResult:
        """Some pick that keeps the rules, with no more extra pieces than given."""
        return self._within(self.rules.allowed, "nothing", pieces, -math.inf, clock)

    def best(self, clock: Clock) -> SearchResult:
        """The pick with the fewest extra pieces, and then the highest goal."""
        method, allowed, found = self.options.method, self.rules.allowed, SearchResult()
        if self._labels is not None and method not in ("direct", "paper"):
            found = self._best_by_labels(self._labels, clock.share(0.6))
        if found.is_proved(0.0):
            return found
        exact = len(self.menu.of_fmu) <= FEW_FMUS or self.menu.landscape.settings.habitat_slack
        mip = self.mip("paper" if method == "paper" else "direct")
        return found.merge(mip.best(allowed, "goal", math.inf, clock, 0.0 if exact else self.options.gap / 10))

    def _best_by_labels(self, labels: LabelSearch, clock: Clock) -> SearchResult:
        rules, allowed = self.rules, self.rules.allowed
        top = labels.best(rules, allowed, "goal", math.inf, -math.inf, clock)
        if top.incumbent is None:
            return top
        pick, fewest, descending = pick_of(top), 0, clock.share(0.7)
        while pick.extra_pieces > fewest:
            fewer = labels.best(rules, allowed, "nothing", pick.extra_pieces - 1, -math.inf, descending)
            if fewer.incumbent is not None:
                pick = self.menu.pick(pick_of(fewer).offers)
            elif fewer.infeasible:
                fewest = pick.extra_pieces
            else:
                break
        if pick is top.incumbent:
            return SearchResult(pick, top.bound, fewest)
        better = labels.best(rules, allowed, "goal", pick.extra_pieces, pick.value, clock)
        return SearchResult(better.incumbent or pick, min(max(better.bound, pick.value), top.bound), fewest)

    def _within(self, allowed: np.ndarray, aim: Aim, pieces: float, floor: float, clock: Clock) -> SearchResult:
        """The best pick whose value is above ``floor``. Where there is none, the rules count as infeasible."""
        if not len(self.rules.windows(allowed)):
            return SearchResult(bound=-math.inf)
        found = (
            SearchResult()
            if self._labels is None
            else self._labels.best(self.rules, allowed, aim, pieces, floor, clock)
        )
        if _proved(found):
            return found
        found = found.merge(self.mip().best(allowed, aim, pieces, clock))
        if found.incumbent is None or found.incumbent.value > floor:
            return found
        return SearchResult(bound=found.bound if found.bound > floor else -math.inf)

    def fairest(self, pick: Pick, slack: float, clock: Clock) -> tuple[Pick, float]:
        """The smallest largest loss with as few pieces as ``pick`` and a goal within the share ``slack`` of its own.

        Returns the pick with the highest goal at that loss, and a loss that it is proved that none falls below.
        """
        menu, allowed = self.menu, self.rules.allowed
        given_up = slack * abs(pick.value) if slack < math.inf else slack
        floor = np.nextafter(pick.value - given_up - TIE * menu.landscape.worth.sum(), -math.inf)
        losses = np.unique(menu.loss[allowed])
        low, high = 0, int(np.searchsorted(losses, pick.largest_loss))
        tried = high - 1  # most often there is nothing fairer, which one search shows
        while low < high:
            found = self._within(allowed & (menu.loss <= losses[tried]), "goal", pick.extra_pieces, floor, clock)
            if found.incumbent is not None:
                pick = pick_of(found)
                high = int(np.searchsorted(losses, pick.largest_loss))
            elif found.infeasible:
                low = tried + 1
            else:
                break
            tried = (low + high) // 2
        return pick, float(losses[low])

    def choices(self, pieces: int, clock: Clock) -> tuple[list[Pick], bool]:
        """The picks that none beats on both habitat and largest loss, from most habitat down, and whether that is all.

        Each is the best of those that are fairer than the one before, so there is a search for each, and one more.
        """
        menu, allowed = self.menu, self.rules.allowed
        picks: list[Pick] = []
        while (
            _proved(found := self._within(allowed, "habitat", pieces, -math.inf, clock)) and found.incumbent is not None
        ):
            pick = pick_of(found)
            if picks and pick.value >= picks[-1].value * (1 - TIE):
                picks.pop()
            picks.append(pick)
            allowed = allowed & (menu.loss < pick.largest_loss - TIE)
        return picks, found.infeasible

    def most_equal(self, clock: Clock) -> tuple[Pick | None, bool]:
        """Problem 6's plan at the smallest loss tolerance that gives one, and whether that is proved the smallest."""
        if self.rules.problem != 6:
            return None, False
        pick, low, high = None, 0, STEPS + 1
        while low < high:
            tried = STEPS if pick is None else (low + high) // 2
            found = self.under(loss_tolerance=tried / STEPS).any(clock)
            if found.incumbent is not None:
                pick = pick_of(found)
                high = min(tolerance_steps(self.menu, pick), tried)
            elif found.infeasible:
                low = tried + 1
            else:
                break
        if pick is not None and (best := self.under(loss_tolerance=high / STEPS).best(clock)).incumbent is not None:
            pick = pick_of(best)
        return pick, low >= high


def _proved(found: SearchResult) -> bool:
    return found.infeasible if found.incumbent is None else found.bound <= found.incumbent.value
