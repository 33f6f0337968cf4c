"""The connectivity constraints of a problem: the graph, the fixed patches, and the pieces that are allowed.

Given a pattern, they count its extra pieces and those that no road reaches. From the fixed patches alone, they give a
lower bound on the extra pieces of all patterns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caribou_game.landscape.graph import PatchGraph


@dataclass(frozen=True)
class ConnectivityConstraints:
    """All that decides how many extra pieces a pattern has, and whether roads reach them. Arrays are by patch."""

    graph: PatchGraph
    must_open: np.ndarray
    must_protect: np.ndarray
    #: How many open pieces, and how many protected ones, are allowed before any counts as extra.
    free_pieces: tuple[int, int]
    #: Under the road-access rule, the patches where a road enters. Every open piece must hold one.
    entries: np.ndarray | None = None

    @cached_property
    def fewest_by_part(self) -> list[tuple[np.ndarray, int, int]]:
        """Each part of the graph, with the fewest open and protected pieces that its fixed patches allow."""
        parts = self.graph.pieces()
        part_of = np.zeros(self.graph.size, dtype=np.int64)
        for number, part in enumerate(parts):
            part_of[part] = number
        forced = [
            np.bincount([part_of[p[0]] for p in self.graph.pieces(~barred) if fixed[p].any()], minlength=len(parts))
            for fixed, barred in ((self.must_open, self.must_protect), (self.must_protect, self.must_open))
        ]
        return list(zip(parts, *(counts.tolist() for counts in forced), strict=True))

    def unavoidable_pieces(self) -> int:
        """A lower bound on the extra pieces. Each part holds a piece, and so do fixed patches that cannot be joined."""
        return self.extra_pieces_at_least(np.array([counts for _, *counts in self.fewest_by_part]))

    def extra_pieces_at_least(self, fewest: np.ndarray) -> int:
        """The same bound, given a row for each part with its fewest open pieces and its fewest protected ones."""
        by_side = np.maximum(fewest.sum(axis=0) - self.free_pieces, 0).sum()
        by_part = np.maximum(fewest.sum(axis=1), 1).sum() - sum(self.free_pieces)
        return int(max(by_side, by_part))

    @property
    def fixed_count(self) -> int:
        """The number of patches that are fixed to a side."""
        return int((self.must_open | self.must_protect).sum())

    def extra_pieces(self, protected: np.ndarray) -> int:
        """The extra pieces of a pattern: the paper's P1 + P2."""
        return self.graph.extra_pieces(protected, *self.free_pieces)

    def stranded(self, protected: np.ndarray) -> int:
        """The number of open pieces that break the road-access rule."""
        if self.entries is None:
            return 0
        return sum(not self.entries[piece].any() for piece in self.graph.pieces(~protected))

    @property
    def key(self) -> tuple[object, ...]:
        """A dictionary key. Two sets of constraints on one graph that have the same key allow the same patterns."""
        entries = None if self.entries is None else self.entries.tobytes()
        return self.must_open.tobytes(), self.must_protect.tobytes(), self.free_pieces, entries
