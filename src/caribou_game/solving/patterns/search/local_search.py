"""Good connected patterns, quickly: mend a rough pattern, then anneal it. Nothing here is ever a bound."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.harvest.scheduling import Forest
from caribou_game.solving.patterns.search.kernels import anneal_pattern
from caribou_game.solving.patterns.search.rule_matrix import LinearRules


class LocalSearch:
    """Searches the patterns of one model. ``forests`` is by FMU, or empty where the model has no harvest."""

    def __init__(self, rules: LinearRules, access_points: int, forests: Sequence[Forest], seed: int) -> None:
        self.rules, self.forests = rules, forests
        landscape = rules.landscape
        self.graph = graph = landscape.graph
        self.rng = np.random.default_rng(seed)
        #: By side, open then protected: the pieces that are free of charge, and the patches tied to it.
        self.free_pieces = np.array([access_points, landscape.settings.protected_pieces])
        self.held = (rules.must_open, rules.must_protect)
        self.entry = landscape.patches["road_entry"].to_numpy()
        self.fmu = landscape.patches["fmu"].factorize()[0].astype(np.int64)
        self.islands = graph.pieces()[1:]
        a, b = graph.edges.T
        self.tails, self.heads = np.r_[a, b], np.r_[b, a]
        self.arcs = _arcs(graph.size, self.tails, self.heads, np.r_[landscape.border, landscape.border])
        # For road access, one more node, always open, joins all the entries.
        hub = np.column_stack([np.flatnonzero(self.entry), np.full(self.entry.sum(), graph.size)])
        self.roads = PatchGraph(graph.size + 1, np.vstack([graph.edges, hub]))

    def extra_pieces(self, protected: np.ndarray) -> int:
        """P1 + P2 of a pattern."""
        return self.graph.extra_pieces(protected, *self.free_pieces.tolist())

    def stranded(self, protected: np.ndarray) -> int:
        """The number of open pieces that break the road-access rule."""
        return len(self.roads.pieces(np.r_[~protected, True])) - 1 if self.rules.road_access else 0

    def slopes(self, protected: np.ndarray) -> np.ndarray:
        """By row (the goal first) and patch, roughly what protecting it adds, revenue included."""
        rules = self.rules
        revenue = np.zeros(rules.patches)
        for d, forest in enumerate(self.forests):
            own = protected[self.fmu == d]
            if forest.pricer.cuts:
                revenue[self.fmu == d] = forest.pricer.cuts[np.argmin([c.at(own) for c in forest.pricer.cuts])].slope
        forms = np.vstack([rules.goal, rules.rows])
        return forms[:, : rules.patches] + forms[:, rules.revenue][:, self.fmu] * revenue

    def mend(self, wish: np.ndarray, fewest: int, noise: float) -> np.ndarray:
        """A pattern near ``wish`` (from 0 to 1 by patch) with as few extra pieces as a few tries give."""
        best, best_faults = wish > 0.5, (np.inf, np.inf)
        for attempt in range(8):
            blurred = wish + (noise + 0.1 * attempt) * self.rng.normal(size=len(wish))
            for island in self.islands if noise else ():  # single flips seldom turn a whole island over
                if self.rng.random() < min(0.5, 2 / len(self.islands)):
                    blurred[island] = self.rng.integers(2)
            pattern = np.where(self.held[0] | self.held[1], self.held[1], blurred > 0.5)
            worn = np.zeros(len(wish))
            side = int(self.rng.integers(2))
            for _ in range(6):
                self._join(pattern, side, worn, keep=1.0 if attempt < 3 else 0.0)
                side = 1 - side
                trial = pattern.copy()
                self._drop(trial, side)
                self._drop(trial, 1 - side)
                if (faults := (self.stranded(trial), self.extra_pieces(trial))) < best_faults:
                    best, best_faults = trial, faults
                if best_faults <= (0, fewest):
                    return best
        return best

    def _ranked(self, pattern: np.ndarray, side: int) -> tuple[list[np.ndarray], int]:
        """A side's pieces, those tied to it first, and how many of the first may stay as they are."""
        pieces = self.graph.pieces(pattern == side)
        if side == 0 and self.rules.road_access:
            pieces.sort(key=lambda piece: not self.entry[piece].any())
            return pieces, min(self.free_pieces[0], sum(self.entry[piece].any() for piece in pieces))
        pieces.sort(key=lambda piece: not self.held[side][piece].any())
        return pieces, self.free_pieces[side]

    def _drop(self, pattern: np.ndarray, side: int) -> None:
        """Hand a side's surplus pieces to the other side, where they can be."""
        pieces, staying = self._ranked(pattern, side)
        for piece in pieces[staying:]:
            if not self.held[side][piece].any():
                pattern[piece] = not side

    def _join(self, pattern: np.ndarray, side: int, worn: np.ndarray, keep: float) -> None:
        """Link a side's surplus pieces to the others by cheap corridors, or give them up.

        Corridors become ``worn``, so that the other side goes round them if it can.
        """
        pieces, staying = self._ranked(pattern, side)
        if len(pieces) <= staying or not staying:
            self._drop(pattern, side)
            return
        cost = np.where(pattern == side, 0.05, 1 + worn) * self.rng.uniform(0.5, 1.5, len(pattern))
        usable = ~self.held[1 - side][self.heads]
        ways = sparse.csr_array(
            (
                cost[self.heads][usable],
                (self.tails[usable].astype(np.int32), self.heads[usable].astype(np.int32)),
            ),
            shape=(len(pattern),) * 2,
        )
        sources = np.concatenate(pieces[:staying])
        distance, previous, _ = csgraph.dijkstra(ways, indices=sources, min_only=True, return_predecessors=True)
        corridors = []
        for piece in pieces[staying:]:
            node = piece[distance[piece].argmin()]
            if not self.held[side][piece].any() and distance[node] > keep * self.rng.uniform(0.3, 2) * len(piece):
                pattern[piece] = not side
                continue
            while node >= 0:
                corridors.append(node)
                node = previous[node]
        pattern[corridors] = side
        worn[corridors] += 10

    def anneal(
        self, start: np.ndarray, allowed: int, heat: float, sweeps: int, withhold: bool
    ) -> tuple[tuple[int, float], np.ndarray] | None:
        """The best pattern met that keeps the rules by the cuts' estimate, and a key by which less is better.

        With ``withhold``, rows that a company could meet by earning less are left out.
        """
        rules, size = self.rules, len(start)
        width = max([len(forest.pricer.cuts) for forest in self.forests] + [1])
        cut_slope, cut_value = np.zeros((size, width)), np.zeros((self.fmu.max() + 1, width))
        supply, supply_limits = [], []
        for d, forest in enumerate(self.forests):
            inside, cuts = self.fmu == d, forest.pricer.cuts
            for c in range(width if cuts else 0):
                cut = cuts[c % len(cuts)]
                cut_slope[inside, c], cut_value[d, c] = cut.slope, cut.at(start[inside]) - forest.shortfall
            for cut in forest.pricer.supply_cuts:
                supply.append(np.zeros(rules.size))
                supply[-1][:size][inside] = -cut.slope
                supply_limits.append(cut.constant - self.rng.uniform(0, 0.5) * np.abs(cut.slope).mean())
        revenue = cut_value.min(axis=1)

        used = ~(rules.caps_revenue & withhold)
        margin = 3e-4 * rules.caps_revenue * np.abs(rules.rows[:, rules.revenue] * revenue).sum(axis=1)
        forms = np.vstack([rules.goal, rules.rows[used], *supply])
        value = (forms * rules.features(start, revenue)).sum(axis=1)
        value -= np.r_[0, (rules.limits - margin)[used], supply_limits]
        # Each row is measured in typical flips, so that one temperature suits them all.
        effect = np.vstack([self.slopes(start)[np.r_[True, used]], *(row[:size] for row in supply)])
        unit = np.abs(effect).sum(axis=1) / np.maximum((effect != 0).sum(axis=1), 1)
        unit += np.abs(forms[:, -1]) * 2 * rules.landscape.border.sum() / max(len(rules.landscape.border), 1)
        unit[0] = max(unit[0], 0.2 * np.abs(cut_slope).mean() * np.abs(rules.goal[rules.revenue]).max())
        unit[unit == 0] = 1.0
        scaled = forms / unit[:, None]

        pattern, best = np.r_[start, False].astype(np.int8), start.astype(np.int8)
        pieces = [len(self.graph.pieces(~start)), len(self.graph.pieces(start)), self.stranded(start) + 1]
        roads = self.roads.matrix if rules.road_access else None
        if not anneal_pattern(
            pattern,
            best,
            self.rng.permutation(np.flatnonzero(~self.held[0] & ~self.held[1])),
            *self.arcs,
            np.array([] if roads is None else roads.indptr, dtype=np.int64),
            np.array([] if roads is None else roads.indices, dtype=np.int64),
            np.array(pieces),
            self.free_pieces,
            allowed,
            self.fmu,
            cut_slope,
            cut_value,
            revenue,
            scaled[:, :size].T.copy(),
            scaled[:, rules.revenue].T.copy(),
            scaled[:, -1].copy(),
            value / unit,
            np.geomspace(heat, 0.002, sweeps),
            np.zeros((6, size + 1), dtype=np.int64),
            np.zeros((2, len(value))),
            self.rng.integers(1, 2**63, 1, dtype=np.uint64),
        ):
            return None
        found = best.astype(bool)
        return (self.extra_pieces(found), -self.estimate(found, withhold)), found

    def estimate(self, protected: np.ndarray, withhold: bool) -> float:
        """The goal of a pattern if each FMU earns what its cuts allow."""
        revenue = np.zeros(self.fmu.max() + 1)
        for d, forest in enumerate(self.forests):
            revenue[d] = forest.pricer.bound(protected[self.fmu == d]) if forest.pricer.cuts else 0.0
        features = self.rules.features(protected, revenue)
        return self.rules.value(self.rules.capped(features) if withhold else features)


def _arcs(size: int, tails: np.ndarray, heads: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where each node's arcs start, their heads and their lengths."""
    order = np.argsort(tails, kind="stable")
    return np.searchsorted(tails[order], np.arange(size + 1)), heads[order], length[order].astype(float)
