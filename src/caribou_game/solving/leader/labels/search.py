"""Solve the leader's problem, a multiple-choice knapsack over the companies' responses, by label setting.

In go a menu, the leader's rules, an objective and a cutoff. Out come the best pick above the cutoff and an upper
bound. The bound equals the pick's value unless the widest beam overflowed, the budget ran out, or the labels could not
express a rule. Four things surround the dynamic programme itself, which is in ``knapsack``:

- The rules that all companies get equal levels, or lose equal shares of revenue, are disjunctions. Each alternative is
  a subset of the offers, called a *window*, which is solved on its own.
- Connectivity and the side constraints are lazy: each is activated only after a solution has violated it.
- The two sides' components are at first counted apart. Once that has cost enough work, a decision diagram of both sides
  (see ``diagram``) takes over. It is built once, and serves every later search with the same limit on pieces.
- A first, narrow pass is a beam search for an incumbent. Each later pass sets a trial cutoff just below the upper
  bound, which prunes most labels. It either finds the optimum above that cutoff, or lowers the bound to it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.leader.budget import Budget
from caribou_game.solving.leader.labels.bounds import MOST_CELLS
from caribou_game.solving.leader.labels.components import ComponentCounter
from caribou_game.solving.leader.labels.diagram import Automaton, choice_diagram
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
#: The label extensions after which a decision diagram is first tried, and the most effort for one attempt, in arcs.
DIAGRAM_AFTER, MOST_ARCS = 50_000, 3_000_000


class _Connectivity:
    """The automata that enforce one limit on extra pieces: the sides' counters at first, and later their diagram.

    An attempt to build the diagram may take about as long as the counters have taken so far. If it fails, the next
    waits until they have taken four times as long. So a diagram that is too large never costs much of the whole time.
    """

    def __init__(
        self, menu: Menu, order: Sequence[int], counters: Sequence[ComponentCounter], most_pieces: float
    ) -> None:
        self._menu, self._order, self._counters, self._most_pieces = menu, order, counters, most_pieces
        self.automata: Sequence[Automaton] = counters
        #: The label extensions that have been made under this limit.
        self.extensions = 0
        self._next_attempt = DIAGRAM_AFTER if counters else math.inf

    def try_diagram(self, clock: Clock) -> bool:
        """Build the diagram if an attempt is due. Returns whether it has just taken over."""
        if self.extensions < self._next_attempt:
            return False
        effort = min(self.extensions, MOST_ARCS)
        diagram = choice_diagram(self._menu, self._order, self._counters, self._most_pieces, effort, clock)
        self._next_attempt = 4 * effort if diagram is None and effort < MOST_ARCS else math.inf
        if diagram is None or diagram.size > MOST_CELLS:  # one of that size would give no bound
            return False
        self.automata = [diagram]
        return True


class LabelSearch:
    """Label setting on one menu. Activated constraints and results are kept from one search to the next."""

    def __init__(self, menu: Menu) -> None:
        self.menu = menu
        self._order = _fmu_order(menu)
        #: The active connectivity constraints, by side: True for the protected land and False for the open land.
        self._counters: dict[bool, ComponentCounter] = {}
        #: By limit on extra pieces, what enforces it with those constraints.
        self._connectivity: dict[float, _Connectivity] = {}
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
            automata = self._connectivity_for(most_pieces).automata
            side_constraints = rules.side_constraints if self._side_constraints_active else []
            return Knapsack(rules, window, self._order, objective, most_pieces, automata, side_constraints)

        knapsack = relaxation()
        incumbent, bound = None, knapsack.upper_bound
        widths = list(WIDTHS)
        step = 0.0  # how far the trial cutoff lies below the bound, or 0 in the first pass, which has none
        while widths and bound > cutoff and budget.allows_labels:
            if self._connectivity_for(most_pieces).try_diagram(budget.clock):
                knapsack = relaxation()
                bound = min(bound, knapsack.upper_bound)
                widths = list(WIDTHS)
                step = 0.0
                continue
            trial_cutoff = max(cutoff, bound - step) if step and cutoff > -math.inf else cutoff
            extensions_before = knapsack.extensions
            offers, bound_of_dropped = knapsack.solve(widths[0], trial_cutoff, budget)
            self._connectivity_for(most_pieces).extensions += knapsack.extensions - extensions_before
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

    def _connectivity_for(self, most_pieces: float) -> _Connectivity:
        """The active connectivity constraints that matter under a limit on extra pieces."""
        if most_pieces not in self._connectivity:
            counters = [each for each in self._counters.values() if each.needs_entries or most_pieces < math.inf]
            self._connectivity[most_pieces] = _Connectivity(self.menu, self._order, counters, most_pieces)
        return self._connectivity[most_pieces]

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
            self._connectivity.clear()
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
