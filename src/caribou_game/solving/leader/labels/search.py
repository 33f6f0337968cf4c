"""Solve the leader's problem, a multiple-choice knapsack over the companies' responses, by label setting.

The *menu* holds the knapsack's items, or *offers*. Each is a company's response to one protection level on its forest
management unit (FMU). A solution, or *pick*, takes one offer from every FMU. Its *extra pieces* are the connected
components of protected or open land beyond those allowed.

In go a menu, the leader's rules, an objective and a cutoff. Out come the best pick above the cutoff and an upper
bound. The bound equals the pick's value unless the widest beam overflowed, the budget ran out, or the labels could not
express a rule. Three things surround the dynamic programme itself, which is in ``knapsack``:

- The rules that all companies get equal levels, or lose equal shares of revenue, are disjunctions. Each alternative is
  a subset of the offers, called a *window*, which is solved on its own.
- Connectivity and the side constraints are lazy: each is activated only after a solution has violated it.
- A first, narrow pass is a beam search for an incumbent. Each later pass sets a trial cutoff just below the upper
  bound, which prunes most labels. It either finds the optimum above that cutoff, or lowers the bound to it.
"""

from __future__ import annotations

import math

import numpy as np

from caribou_game.solving.leader.budget import Budget
from caribou_game.solving.leader.labels.components import ComponentCounter
from caribou_game.solving.leader.labels.knapsack import Knapsack
from caribou_game.solving.leader.menu import TIE, Menu, Objective, Pick
from caribou_game.solving.leader.rules import Rules
from caribou_game.solving.patterns.plan import SearchResult

#: The beam widths to try in turn: how many labels a pass keeps after each FMU. Past the last, a MIP tends to win.
WIDTHS = (64, 4096, 65536)
#: How far below the upper bound the first trial cutoff lies, as a share of the objective's size.
FIRST_STEP = 3e-4
#: The factor by which that distance grows with each pass.
GROWTH = 1.5


class LabelSearch:
    """Label setting on one menu. Activated constraints and results are kept from one search to the next."""

    def __init__(self, menu: Menu) -> None:
        self.menu = menu
        self._order = _fmu_order(menu)
        #: The active connectivity constraints, by side: True for the protected land and False for the open land.
        self._counters: dict[bool, ComponentCounter] = {}
        self._side_constraints_active = False
        self._solved: dict[tuple[object, ...], SearchResult] = {}

    def best(
        self, rules: Rules, allowed: np.ndarray, objective: Objective, most_pieces: float, cutoff: float, budget: Budget
    ) -> SearchResult:
        """The best pick of ``allowed`` offers with at most ``most_pieces`` extra pieces and a value above ``cutoff``.

        If it is proved that there is none, the result counts as infeasible.
        """
        incumbent, bound = None, -math.inf
        for window in rules.windows(allowed):
            key = (window.tobytes(), rules.band, objective, most_pieces)
            found = self._solved.get(key, SearchResult())
            is_solved = found.incumbent is not None and found.bound <= found.incumbent.value
            if found.bound > cutoff and not is_solved:
                found = self._solved[key] = self._best_in_window(rules, window, objective, most_pieces, cutoff, budget)
            if found.bound > cutoff:
                bound = max(bound, found.bound)
            if found.incumbent is not None and found.incumbent.value > cutoff:
                incumbent = found.incumbent
                cutoff = incumbent.value
        return SearchResult(incumbent, bound)

    def _best_in_window(
        self, rules: Rules, window: np.ndarray, objective: Objective, most_pieces: float, cutoff: float, budget: Budget
    ) -> SearchResult:
        """As :meth:`best`, for one window. The bound holds for the picks below the cutoff too."""

        def relaxation() -> Knapsack:
            """The problem with only the constraints that are active by now."""
            counters = list(self._counters.values())
            side_constraints = rules.side_constraints if self._side_constraints_active else []
            return Knapsack(rules, window, self._order, objective, most_pieces, counters, side_constraints)

        knapsack = relaxation()
        incumbent, bound = None, knapsack.upper_bound
        widths = list(WIDTHS)
        step = 0.0  # how far the trial cutoff lies below the bound, or 0 in the first pass, which has none
        while widths and bound > cutoff and budget.allows_labels:
            trial_cutoff = max(cutoff, bound - step) if step and cutoff > -math.inf else cutoff
            offers, bound_of_dropped = knapsack.solve(widths[0], trial_cutoff, budget)
            if offers is not None:
                pick = self.menu.pick(offers, objective)
                if pick.extra_pieces > most_pieces or rules.broken(pick):
                    if not self._activate(rules, pick, most_pieces):
                        break  # the labels cannot rule this pick out, so the gap stays open for the MIP to close
                    knapsack = relaxation()
                    bound = min(bound, knapsack.upper_bound)
                    continue
                incumbent = pick
                cutoff = pick.value + TIE * knapsack.objective_size
            # Any better pick was either pruned by the trial cutoff or dropped from the beam.
            bound = min(bound, max(bound_of_dropped, trial_cutoff, cutoff))
            if bound_of_dropped > max(trial_cutoff, cutoff):
                widths.pop(0)
            step = step * GROWTH if step else FIRST_STEP * knapsack.objective_size
        if incumbent is not None and bound <= cutoff:
            bound = incumbent.value
        return SearchResult(incumbent, bound)

    def _activate(self, rules: Rules, pick: Pick, most_pieces: float) -> bool:
        """Activate the lazy constraints that a pick violates. Returns whether any of them was inactive."""
        landscape = self.menu.landscape
        broken = rules.broken(pick)
        # The sides whose connectivity is violated. Road access concerns the open land, whose side is False.
        sides = {False} if broken.pop("road_access", None) else set()
        if pick.extra_pieces > most_pieces:
            allowed_pieces = {True: landscape.settings.protected_pieces, False: landscape.access_points}
            for side, most in allowed_pieces.items():
                if len(landscape.graph.pieces(pick.protected == side)) > most:
                    sides.add(side)
        new_sides = sides - set(self._counters)
        for side in new_sides:
            self._counters[side] = ComponentCounter(self.menu, self._order, protected=side)
        if broken and not self._side_constraints_active:
            self._side_constraints_active = True
            return True
        return bool(new_sides)


def _fmu_order(menu: Menu) -> list[int]:
    """An order of the FMUs with a small frontier, that is, few borders between decided and undecided FMUs.

    The number of states can double with each such border. A greedy order is built from each FMU, and the best is kept.
    """
    count = len(menu.of_fmu)
    adjacent = np.zeros((count, count), dtype=bool)
    a, b = menu.patch_owner[menu.landscape.graph.edges].T
    adjacent[a, b] = adjacent[b, a] = True
    np.fill_diagonal(adjacent, False)

    def greedy(first: int) -> tuple[int, list[int]]:
        order = [first]
        frontier_sizes = [int(adjacent[first].sum())]
        growth = adjacent.sum(axis=1).astype(float)  # by FMU, what deciding it next would add to the frontier
        while len(order) < count:
            growth -= 2 * adjacent[order[-1]]
            growth[order[-1]] = np.inf
            order.append(int(growth.argmin()))
            frontier_sizes.append(frontier_sizes[-1] + int(growth.min()))
        return sum(2**size for size in frontier_sizes), order

    return min(map(greedy, range(count)))[1]
