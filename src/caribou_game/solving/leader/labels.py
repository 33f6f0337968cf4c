"""Find the leader's best pick by dynamic programming over the FMUs, with no solver.

A *label* is a choice for the first few FMUs. It is dropped when its ceiling cannot beat the best pick known, when
it is bound to break a rule, or when other labels do as well whatever follows. A narrow pass keeps only the most
promising labels and finds a pick; wider ones then look for a pick just below the bound, which lowers it, until
the two meet. The nearer to the bound they look, the fewer labels they need.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.leader.ceilings import Ceilings, StateCeilings, shadow_prices
from caribou_game.solving.leader.menu import TIE, Aim, Menu, Pick
from caribou_game.solving.leader.pieces import STRANDED, PieceCounter
from caribou_game.solving.leader.rules import Rules
from caribou_game.solving.patterns.plan import SearchResult

#: The labels that each pass may keep for an FMU. Past the last, a MIP solver tends to be quicker.
WIDTHS = (64, 4096, 65536)
#: How far below the bound the second pass looks, as a share of the value, and how much farther each later one.
FIRST_STEP, GROWTH = 3e-4, 1.5
#: The steps that the piece counters may remember, at some hundred bytes each.
MOST_STEPS = 1_000_000


class LabelSearch:
    """Searches of one menu. Rules that cost effort are heeded only once a pick has broken them."""

    def __init__(self, menu: Menu) -> None:
        self.menu, self.order = menu, _sweep_order(menu)
        self.worth = menu.total(menu.landscape.worth)
        #: By side (True is protected), the counters in use.
        self.counters: dict[bool, PieceCounter] = {}
        self.heeds_amounts = False
        self._known: dict[tuple[object, ...], SearchResult] = {}

    def best(
        self, rules: Rules, allowed: np.ndarray, aim: Aim, pieces: float, floor: float, clock: Clock
    ) -> SearchResult:
        """The best pick among ``allowed`` with at most that many extra ``pieces`` and a value above ``floor``."""
        best, bound = None, -math.inf
        for window in rules.windows(allowed):
            key = (window.tobytes(), rules.band, aim, pieces)
            found = self._known.get(key, SearchResult())
            if found.bound > floor and (found.incumbent is None or found.bound > found.incumbent.value):
                found = self._known[key] = self._search(rules, window, aim, pieces, floor, clock)
            if found.bound > floor:
                bound = max(bound, found.bound)
            if found.incumbent is not None and found.incumbent.value > floor:
                best, floor = found.incumbent, found.incumbent.value
        return SearchResult(best, bound)

    def _search(
        self, rules: Rules, window: np.ndarray, aim: Aim, pieces: float, floor: float, clock: Clock
    ) -> SearchResult:
        """The same within one window. The bound holds for picks below the floor too."""
        question = _Question(self, rules, window, aim, pieces)
        best, bound = None, question.ceiling
        widths, step = list(WIDTHS), 0.0
        while widths and bound > floor and not clock.expired:
            hoped = max(floor, bound - step) if step and floor > -math.inf else floor
            offers, left_out = question.run(widths[0], hoped, clock)
            if offers is not None:
                pick = self.menu.pick(offers, aim)
                if self._heed(rules, pick, pieces):
                    question = _Question(self, rules, window, aim, pieces)
                    bound = min(bound, question.ceiling)
                    continue
                best, floor = pick, pick.value + question.tie
            bound = min(bound, max(left_out, hoped, floor))
            if left_out > max(hoped, floor):
                widths.pop(0)
            step = step * GROWTH or FIRST_STEP * question.tie / TIE
        return SearchResult(best, best.value if best is not None and bound <= floor else bound)

    def _heed(self, rules: Rules, pick: Pick, pieces: float) -> bool:
        """Start to heed what the pick breaks. Returns whether there was any such thing."""
        landscape, broken = self.menu.landscape, rules.broken(pick)
        sides = {False} if broken.pop("road_access", None) else set()
        if pick.extra_pieces > pieces:
            free = {True: landscape.settings.protected_pieces, False: landscape.access_points}
            sides |= {side for side in free if len(landscape.graph.pieces(pick.protected == side)) > free[side]}
        sides -= set(self.counters)
        self.counters |= {side: PieceCounter(self.menu, self.order, side) for side in sides}
        news = bool(sides) or (bool(broken) and not self.heeds_amounts)
        self.heeds_amounts |= bool(broken)
        return news


@dataclass
class _Labels:
    """A row for each label."""

    offers: np.ndarray
    share: np.ndarray
    value: np.ndarray
    #: By rule on an amount, what is to spare so far.
    spare: np.ndarray
    #: By piece counter.
    states: np.ndarray
    finished: np.ndarray

    def take(self, rows: np.ndarray) -> _Labels:
        return _Labels(*(column[rows] for column in vars(self).values()))


class _Question:
    """One window and aim, under the rules heeded so far."""

    def __init__(self, search: LabelSearch, rules: Rules, window: np.ndarray, aim: Aim, pieces: float) -> None:
        menu, settings = search.menu, search.menu.landscape.settings
        self.menu, self.band, self.pieces = menu, rules.band, min(pieces, STRANDED / 2)
        self.counters = [counter for counter in search.counters.values() if counter.roads or pieces < math.inf]
        self.layers = [menu.of_fmu[fmu][window[menu.of_fmu[fmu]]] for fmu in search.order]
        self._drop_offers_with_too_many_pieces()
        self.value = {"goal": search.worth, "habitat": menu.habitat, "nothing": 0 * menu.habitat}[aim]
        self.cost = settings.boundary_cost if aim == "goal" else 0.0

        # Each rule on an amount is a row that must add up to 0 or more, in parts of its limit.
        least = {name: rule.get("minimum") for name, rule in settings.species.items() if search.heeds_amounts}
        each = (1 - TIE) / len(self.layers)
        rows = [menu.total(menu.landscape.species_habitat(name)) / need - each for name, need in least.items() if need]
        rows += [spare for _, spare in rules.limits if search.heeds_amounts]
        #: By rule, what a unit of boundary takes from it.
        taken = [0.0] * len(rows)
        if search.heeds_amounts and (longest := settings.max_boundary) is not None:
            taken.append(1 / (longest or menu.landscape.border.sum() or 1.0))
            rows.append(np.full(len(window), longest * taken[-1] * (1 + TIE) / len(self.layers)))
        self.spare, self.taken = np.reshape(rows, (len(rows), len(window))), np.array(taken)

        #: By layer, the earlier layers along whose border it can have boundary.
        self.neighbours: list[list[int]] = [[] for _ in self.layers]
        shortest = self._shortest_boundaries() if self.cost or self.taken.any() else np.zeros(len(window))
        value, spare = self.value - self.cost * shortest, self.spare - np.outer(self.taken, shortest)
        self.tie = TIE * sum(np.abs(value[offers]).max() for offers in self.layers)
        self.most_spare = _from_each_on(spare[:, offers].max(axis=1) for offers in self.layers)
        self.fewest_apart = _from_each_on([c.apart[offers].min() for c in self.counters] for offers in self.layers)

        self.ceiling = -math.inf
        if (prices := shadow_prices(self.layers, menu.share, value, self.band, spare)) is None:
            return
        self.prices, priced = prices, value + prices @ spare
        self.ceilings = Ceilings(self.layers, menu.share, priced, self.band)
        self.ceiling = float(self.ceilings.beyond(0, np.zeros(1))[0])
        self.by_state = [
            StateCeilings(menu, c, self.layers, priced, self.band, self.pieces + c.free) for c in self.counters
        ]

    def _drop_offers_with_too_many_pieces(self) -> None:
        """Leave out what exceeds the limit even beside the best of the other offers, or it would raise the ceilings."""
        fewest = [[c.apart[offers].min() for offers in self.layers] for c in self.counters]
        for k, offers in enumerate(self.layers):
            extra = np.zeros(len(offers))
            for c, own in zip(self.counters, fewest, strict=True):
                extra += np.maximum(c.certain + sum(own) - own[k] + c.apart[offers] - c.free, 0)
            self.layers[k] = offers[extra <= max(self.pieces, extra.min())]

    def _shortest_boundaries(self) -> np.ndarray:
        """By offer, the least boundary that it adds to those of the layers before it."""
        within, between = self.menu.boundaries
        shortest = within.copy()
        for k, offers in enumerate(self.layers):
            for earlier, others in enumerate(self.layers[:k]):
                if (lengths := between[np.ix_(others, offers)]).any():
                    self.neighbours[k].append(earlier)
                    shortest[offers] += lengths.min(axis=0)
        return shortest

    def run(self, width: int, floor: float, clock: Clock) -> tuple[np.ndarray | None, float]:
        """One pass: the best pick above ``floor`` that it finds, and the highest ceiling that it had to leave out."""
        counts = np.zeros((1, len(self.counters)), dtype=np.int64)
        labels = _Labels(np.zeros((1, 0), np.int32), np.zeros(1), np.zeros(1), self.spare.T[:1] * 0, counts, counts)
        left_out = -math.inf
        if not (self.tie or self.cost):  # every pick is worth 0, so a ceiling below 0 shows a rule to be broken
            floor = max(floor, -TIE)
        for k in range(len(self.layers)):
            if clock.expired or sum(len(counter.steps) for counter in self.counters) > MOST_STEPS:
                return None, self.ceiling
            labels, ceiling, count = self._extend(labels, k, floor)
            if not len(ceiling):
                return None, left_out
            if k < len(self.layers) - 1 and len(ceiling) > width / 2:  # fewer are not worth sorting
                kept = _undominated(self._futures(labels, k), labels.share, labels.value, self.band)
                if len(kept) > width:  # most places go to the highest ceilings, and the rest to the fewest pieces
                    highest, rest = np.split(kept[np.argsort(-ceiling[kept], kind="stable")], [3 * width // 4])
                    kept = np.r_[highest, rest[np.argsort(count[rest], kind="stable")]]
                    left_out = max(left_out, ceiling[kept[width:]].max())
                labels = labels.take(kept[:width])
        best = np.lexsort((count, -labels.value))[0]
        return labels.offers[best] if labels.value[best] > floor else None, left_out

    def _extend(self, labels: _Labels, k: int, floor: float) -> tuple[_Labels, np.ndarray, np.ndarray]:
        """Give each label each offer of layer ``k``. Returns the hopeful ones, their ceilings and fewest pieces."""
        offers = self.layers[k]
        share = labels.share[:, None] + self.menu.share[offers]
        value = labels.value[:, None] + self.value[offers]
        spare = labels.spare[:, None] + self.spare.T[offers]
        if self.cost or self.taken.any():
            within, between = self.menu.boundaries
            length = within[offers] + sum(between[:, offers][labels.offers[:, j]] for j in self.neighbours[k])
            value, spare = value - self.cost * length, spare - length[..., None] * self.taken
        ceiling = value + spare @ self.prices + self.ceilings.beyond(k + 1, share)
        hopeful = (ceiling > floor) & (spare + self.most_spare[k + 1] >= 0).all(axis=2)
        for c, by_state in enumerate(self.by_state):
            if by_state.usable:  # a quick look first, as most labels end here
                allowed = self.pieces + self.counters[c].free - labels.finished[:, c] - self.fewest_apart[k, c]
                rest = by_state.through(k, labels.share, labels.states[:, c], allowed)
                hopeful &= rest > (floor - labels.value - labels.spare @ self.prices)[:, None]
        parent, added = np.nonzero(hopeful)
        chosen = np.column_stack([labels.offers[parent], offers[added].astype(np.int32)])
        states, finished, ceiling = labels.states[parent], labels.finished[parent], ceiling[hopeful]
        labels = _Labels(chosen, share[hopeful], value[hopeful], spare[hopeful], states, finished)
        if not self.counters:
            return labels, ceiling, np.zeros(len(ceiling))

        to_come = np.zeros_like(states)
        for c, counter in enumerate(self.counters):
            states[:, c], ended, to_come[:, c] = counter.advance(states[:, c], offers[added])
            finished[:, c] += ended
        beyond_free = finished + self.fewest_apart[k + 1] - [counter.free for counter in self.counters]
        extra = np.maximum(beyond_free + to_come, 0)
        unspent = self.pieces - extra.sum(axis=1)
        for c, by_state in enumerate(self.by_state):
            if by_state.usable:
                rest = by_state.beyond(k + 1, labels.share, states[:, c], unspent + extra[:, c] - beyond_free[:, c])
                ceiling = np.minimum(ceiling, labels.value + labels.spare @ self.prices + rest)
        kept = (unspent >= 0) & (ceiling > floor)
        return labels.take(kept), ceiling[kept], (finished + to_come).sum(axis=1)[kept]

    def _futures(self, labels: _Labels, k: int) -> list[np.ndarray]:
        """The columns in which labels must agree to have the same future, apart from their share."""
        bordering = {j for later in self.neighbours[k + 1 :] for j in later if j <= k}
        return [*labels.states.T, *labels.finished.T, *labels.spare.T, *(labels.offers[:, j] for j in bordering)]


def _from_each_on(by_layer: Iterable[object]) -> np.ndarray:
    """For each layer, and for the end, the sum of the rows from there on."""
    rows = np.array(list(by_layer), dtype=float)
    return np.vstack([rows[::-1].cumsum(axis=0)[::-1], np.zeros(rows.shape[1])])


def _undominated(
    futures: list[np.ndarray], share: np.ndarray, value: np.ndarray, band: tuple[float, float]
) -> np.ndarray:
    """The rows that are not beaten both by one with less area and by one with more, all within the band's width.

    Whatever completes the beaten one within the band then completes one of those two.
    """
    keys = [np.floor(share / (band[1] - band[0])), *futures]
    order = np.lexsort((-value, share, *keys))
    starts = np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)]
    distinct = starts | np.r_[True, np.diff(share[order]) != 0]
    order, group = order[distinct], starts[distinct].cumsum()
    rank = np.unique(value[order], return_inverse=True)[1]
    rightward, leftward = rank + group * len(rank), (rank - group * len(rank))[::-1]
    return order[_records(rightward) | _records(leftward)[::-1]]


def _records(scores: np.ndarray) -> np.ndarray:
    """Whether each score is above all before it."""
    return np.r_[True, scores[1:] > np.maximum.accumulate(scores)[:-1]]


def _sweep_order(menu: Menu) -> list[int]:
    """An order of the FMUs in which few decided ones border on undecided ones."""
    count = len(menu.of_fmu)
    touch = np.zeros((count, count), dtype=bool)
    a, b = menu.patch_owner[menu.landscape.graph.edges].T
    touch[a, b] = touch[b, a] = True
    np.fill_diagonal(touch, False)

    def greedy(first: int) -> tuple[int, list[int]]:
        order, change, borders = [first], touch.sum(axis=1).astype(float), [int(touch[first].sum())]
        while len(order) < count:  # change: what deciding each FMU would add to the open borders
            change -= 2 * touch[order[-1]]
            change[order[-1]] = np.inf
            order.append(int(change.argmin()))
            borders.append(borders[-1] + int(change.min()))
        return sum(2**open_borders for open_borders in borders), order

    return min(map(greedy, range(count)))[1]
