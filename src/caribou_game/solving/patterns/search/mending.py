"""Mend a rough pattern: join its stray pieces by corridors, or give them up."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from caribou_game.solving.patterns.connectivity import ConnectivityConstraints

#: Tries at mending, each blurred by this much more than the last. The first few keep every piece that is worth joining.
TRIES, MORE_NOISE, CAREFUL_TRIES = 8, 0.1, 3
#: Joining one side can split the other, so they take this many turns.
TURNS = 6
#: What a corridor pays for a patch that is on its side already, and for one in a corridor of the other side.
OWN_COST, WEAR = 0.05, 10.0


class Mender:
    """Mends patterns on one ground. Sides are numbered 0 for open and 1 for protected."""

    def __init__(self, connectivity: ConnectivityConstraints, rng: np.random.Generator) -> None:
        self.connectivity, self.graph, self.rng = connectivity, connectivity.graph, rng
        self.tied = (connectivity.must_open, connectivity.must_protect)
        self.islands = self.graph.pieces()[1:]
        a, b = self.graph.edges.T.astype(np.int32)
        self.tails, self.heads = np.r_[a, b], np.r_[b, a]

    def mend(self, wish: np.ndarray, fewest: int, noise: float) -> np.ndarray:
        """A pattern near ``wish`` (from 0 to 1 by patch) with as few extra pieces as a few tries give."""
        best, best_faults = wish > 0.5, (np.inf, np.inf)
        for attempt in range(TRIES):
            blurred = wish + (noise + MORE_NOISE * attempt) * self.rng.normal(size=len(wish))
            for island in self.islands if noise else ():  # single flips seldom turn a whole island over
                if self.rng.random() < min(0.5, 2 / len(self.islands)):
                    blurred[island] = self.rng.integers(2)
            pattern = np.where(self.tied[0] | self.tied[1], self.tied[1], blurred > 0.5)
            worn = np.zeros(len(wish))
            side = int(self.rng.integers(2))
            for _ in range(TURNS):
                self._join(pattern, side, worn, keep=1.0 if attempt < CAREFUL_TRIES else 0.0)
                side = 1 - side
                trial = pattern.copy()
                self._drop(trial, side)
                self._drop(trial, 1 - side)
                if (faults := (self.connectivity.stranded(trial), self.connectivity.extra_pieces(trial))) < best_faults:
                    best, best_faults = trial, faults
                if best_faults <= (0, fewest):
                    return best
        return best

    def _ranked(self, pattern: np.ndarray, side: int) -> tuple[list[np.ndarray], int]:
        """A side's pieces, those tied to it first, and how many of the first may stay as they are."""
        pieces, entries, free = (
            self.graph.pieces(pattern == side),
            self.connectivity.entries,
            self.connectivity.free_pieces[side],
        )
        if side == 0 and entries is not None:
            pieces.sort(key=lambda piece: not entries[piece].any())
            return pieces, min(free, sum(entries[piece].any() for piece in pieces))
        pieces.sort(key=lambda piece: not self.tied[side][piece].any())
        return pieces, free

    def _drop(self, pattern: np.ndarray, side: int) -> None:
        """Hand a side's surplus pieces to the other side, where they can be and that saves a piece."""
        pieces, staying = self._ranked(pattern, side)
        for piece in pieces[staying:]:
            stranded = side == 0 and self.connectivity.entries is not None
            if not self.tied[side][piece].any() and (stranded or not self._is_part(piece)):
                pattern[piece] = not side

    def _is_part(self, piece: np.ndarray) -> bool:
        """Whether a piece is a whole part of the graph, and so one piece on either side."""
        return any(len(island) == len(piece) and island[0] == piece[0] for island in self.islands)

    def _join(self, pattern: np.ndarray, side: int, worn: np.ndarray, keep: float) -> None:
        """Link a side's surplus pieces to the others by cheap corridors, or give them up.

        Corridors become ``worn``, so that the other side goes round them if it can.
        """
        pieces, staying = self._ranked(pattern, side)
        if len(pieces) <= staying or not staying:
            self._drop(pattern, side)
            return
        cost = np.where(pattern == side, OWN_COST, 1 + worn) * self.rng.uniform(0.5, 1.5, len(pattern))
        usable = ~self.tied[1 - side][self.heads]
        arcs = (self.tails[usable], self.heads[usable])
        ways = sparse.csr_array((cost[self.heads][usable], arcs), shape=(len(pattern),) * 2)
        sources = np.concatenate(pieces[:staying])
        distance, previous, _ = csgraph.dijkstra(ways, indices=sources, min_only=True, return_predecessors=True)
        corridors = []
        for piece in pieces[staying:]:
            node = piece[distance[piece].argmin()]
            if self._is_part(piece):
                continue
            # A piece is worth a corridor about as long as it is large.
            if not self.tied[side][piece].any() and distance[node] > keep * self.rng.uniform(0.3, 2) * len(piece):
                pattern[piece] = not side
                continue
            while node >= 0:
                corridors.append(node)
                node = previous[node]
        pattern[corridors] = side
        worn[corridors] += WEAR
