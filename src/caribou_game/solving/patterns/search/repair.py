"""A repair heuristic: round a fractional solution at random, then restore its connectivity.

In goes a protection value from 0 to 1 for each patch, usually the master LP's solution. Out comes a pattern. Each piece
beyond the allowed number is *surplus*, and is either joined to another by a shortest path (a *corridor*) or flipped to
the other side. Under the rule of road access, every open piece must also hold a road entry.

The linear constraints are left to simulated annealing. But that cannot start a new piece, so an FMU that needs some
land of a side gets a *terminal*, as in a Steiner tree: a patch of that side that is always joined and never flipped.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.parts.needs import Region

#: The number of roundings to try, and how much the standard deviation of the noise grows with each.
ATTEMPTS = 8
NOISE_INCREMENT = 0.1
#: The first attempts join each piece whose corridor is short. Later ones join only pieces that hold a fixed patch.
JOINING_ATTEMPTS = 3
#: A corridor for one side can split the other, so the two sides are repaired in turn, this many times in all.
ALTERNATIONS = 6
#: A corridor pays this much for each patch. For one that it must flip, it also pays the distance from the patch's
#: fractional value to its new side, so that corridors follow those that the LP has half built.
SAME_SIDE_COST = 0.05
#: It pays this much more for flipping a patch of an earlier corridor.
CROSSING_PENALTY = 10.0


class ConnectivityRepair:
    """Rounds and repairs patterns under one set of connectivity constraints."""

    def __init__(self, connectivity: ConnectivityConstraints, rng: np.random.Generator) -> None:
        self.connectivity, self.graph, self.rng = connectivity, connectivity.graph, rng
        #: For each side, a mask of the patches that are fixed to it, or are its terminals in the current rounding.
        self.fixed = [connectivity.must_open, connectivity.must_protect]
        self.part_of = np.zeros(self.graph.size, dtype=np.int64)
        for number, (part, _, _) in enumerate(connectivity.fewest_by_part):
            self.part_of[part] = number
        #: The connected components of the whole graph, other than the largest.
        self.islands = self.graph.pieces()[1:]
        a, b = self.graph.edges.T.astype(np.int32)
        self.tails, self.heads = np.r_[a, b], np.r_[b, a]

    def repair(
        self, fractional: np.ndarray, target_pieces: int, noise: float, regions: Sequence[Region] = ()
    ) -> np.ndarray:
        """Round ``fractional`` after adding Gaussian ``noise``, and repair the result.

        Roundings are tried until one yields patterns that have road access and at most ``target_pieces`` extra pieces.
        Of those, the nearest to ``fractional`` is returned. If none does, the pattern with the fewest faults is.
        Each of the ``regions`` is given some land of its side.
        """
        # Terminals get in the way of the other side's corridors, so a region has one only once it is left without.
        with_terminal: list[Region] = []
        waiting = list(regions)
        while True:
            pattern = self._best_rounding(fractional, target_pieces, noise, with_terminal)
            is_met = [(pattern[patches] == side).any() for side, patches in waiting]
            if all(is_met):
                return pattern
            with_terminal += [region for region, met in zip(waiting, is_met, strict=True) if not met]
            waiting = [region for region, met in zip(waiting, is_met, strict=True) if met]

    def _best_rounding(
        self, fractional: np.ndarray, target_pieces: int, noise: float, with_terminal: Sequence[Region]
    ) -> np.ndarray:
        best, best_rank = fractional > 0.5, (np.inf, np.inf, np.inf)
        for attempt in range(ATTEMPTS):
            perturbed = fractional + (noise + NOISE_INCREMENT * attempt) * self.rng.normal(size=len(fractional))
            for island in self.islands if noise else ():  # annealing seldom flips a whole island, so do it here
                if self.rng.random() < min(0.5, 2 / len(self.islands)):
                    perturbed[island] = self.rng.integers(2)
            pattern = self._round(perturbed, with_terminal)
            crossing_cost = np.zeros(len(fractional))
            length_factor = 1.0 if attempt < JOINING_ATTEMPTS else 0.0
            side = int(self.rng.integers(2))
            for _ in range(ALTERNATIONS):
                self._join_surplus_pieces(pattern, side, np.abs(side - fractional), crossing_cost, length_factor)
                side = 1 - side
                trial = pattern.copy()
                self._flip_surplus_pieces(trial, side)
                self._flip_surplus_pieces(trial, 1 - side)
                extra_pieces = max(self.connectivity.extra_pieces(trial), target_pieces)
                rank = (self.connectivity.stranded(trial), extra_pieces, float(np.abs(trial - fractional).sum()))
                if rank < best_rank:
                    best, best_rank = trial, rank
                if (trial == pattern).all():  # no surplus piece is left to join
                    break
            if best_rank[:2] == (0, target_pieces):
                break
        return best

    def _round(self, values: np.ndarray, with_terminal: Sequence[Region]) -> np.ndarray:
        """Round ``values``, and fix a terminal in each region: the most decided patch of its largest piece there."""
        self.fixed = [self.connectivity.must_open.copy(), self.connectivity.must_protect.copy()]
        pattern = np.where(self.fixed[0] | self.fixed[1], self.fixed[1], values > 0.5)
        for side, patches in with_terminal:
            usable = patches & ~self.fixed[1 - side]
            if pieces := self.graph.pieces(usable & (pattern == side)) or self.graph.pieces(usable):
                terminal = pieces[0][(values if side else -values)[pieces[0]].argmax()]
                self.fixed[side][terminal], pattern[terminal] = True, side
        return pattern

    def _ranked_pieces(self, pattern: np.ndarray, side: int) -> tuple[list[np.ndarray], int]:
        """List the pieces of a side, and say how many at the head of the list may be kept. The rest are surplus.

        Pieces that hold a fixed patch come first, and the largest of those in each part is always kept. Under road
        access, the open pieces with a road entry lead.
        """
        pieces = self.graph.pieces(pattern == side)
        entries = self.connectivity.entries
        free = self.connectivity.free_pieces[side]
        if side == 0 and entries is not None:
            pieces.sort(key=lambda piece: not entries[piece].any())
            return pieces, min(free, sum(entries[piece].any() for piece in pieces))
        held = [piece for piece in pieces if self.fixed[side][piece].any()]
        leaders = set({self.part_of[piece[0]]: piece[0] for piece in reversed(held)}.values())
        pieces.sort(key=lambda piece: (piece[0] not in leaders, not self.fixed[side][piece].any()))
        return pieces, max(free, len(leaders))

    def _flip_surplus_pieces(self, pattern: np.ndarray, side: int) -> None:
        """Flip a side's surplus pieces in place, except those that hold a fixed patch or would stay a piece apart."""
        pieces, kept = self._ranked_pieces(pattern, side)
        for piece in pieces[kept:]:
            stranded = side == 0 and self.connectivity.entries is not None
            if not self.fixed[side][piece].any() and (stranded or not self._is_island(piece)):
                pattern[piece] = not side

    def _is_island(self, piece: np.ndarray) -> bool:
        """Return whether a piece is a whole island, which would still be a separate piece after flipping it."""
        return any(len(island) == len(piece) and island[0] == piece[0] for island in self.islands)

    def _join_surplus_pieces(
        self, pattern: np.ndarray, side: int, flip_cost: np.ndarray, crossing_cost: np.ndarray, length_factor: float
    ) -> None:
        """Join each surplus piece of a side to the kept pieces by a shortest path, or flip it if that is too long.

        ``flip_cost`` is what a corridor pays to flip each patch.
        ``pattern`` is changed in place. So is ``crossing_cost``, which rises along the new corridors so that the other
        side's corridors avoid them. ``length_factor`` scales the longest corridor that is built to save a piece.
        """
        pieces, kept = self._ranked_pieces(pattern, side)
        if len(pieces) <= kept or not kept:
            self._flip_surplus_pieces(pattern, side)
            return
        cost = SAME_SIDE_COST + np.where(pattern == side, 0, flip_cost + crossing_cost)
        cost *= self.rng.uniform(0.5, 1.5, len(pattern))
        usable = ~self.fixed[1 - side][self.heads]
        arcs = (self.tails[usable], self.heads[usable])
        network = sparse.csr_array((cost[self.heads][usable], arcs), shape=(len(pattern),) * 2)
        sources = np.concatenate(pieces[:kept])
        distance, previous, _ = csgraph.dijkstra(network, indices=sources, min_only=True, return_predecessors=True)
        corridors = []
        for piece in pieces[kept:]:
            node = piece[distance[piece].argmin()]
            if self._is_island(piece):
                continue
            # A corridor is worth building if it flips no more patches than the piece has, roughly.
            may_flip = not self.fixed[side][piece].any()
            if may_flip and distance[node] > length_factor * self.rng.uniform(0.3, 2) * len(piece):
                pattern[piece] = not side
                continue
            while node >= 0:
                corridors.append(node)
                node = previous[node]
        pattern[corridors] = side
        crossing_cost[corridors] += CROSSING_PENALTY
