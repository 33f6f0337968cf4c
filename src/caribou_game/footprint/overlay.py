"""Overlay the buffers of the sites, to write the land that a harvest disturbs as a weighted coverage function.

The buffers divide the range into *fragments*: all the land that exactly the same sites could disturb. What a harvest
adds to the disturbed share in a period is then the weight of the fragments that its recent cuts cover. The overlay
uses the scan lines on which the condition is measured, so it gives the figure that a result reports.

In go a :class:`Disturbance` and some sites. Out comes an :class:`Overlay`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from caribou_game.footprint.disturbance import Disturbance
from caribou_game.footprint.scanlines import Intervals, runs

if TYPE_CHECKING:
    from scipy import sparse

#: A stretch of a scan line shorter than this, in metres, lies between two edges that coincide but for rounding.
SLIVER = 0.002


@dataclass(frozen=True)
class Overlay:
    """The buffer of site ``n`` covers the fragments ``fragment[first[n]:first[n + 1]]``."""

    first: np.ndarray
    fragment: np.ndarray
    #: By fragment and period, the share of the range that covering it adds to the disturbed land. Land that is
    #: disturbed anyway adds nothing. Burnt land is subtracted by its average density, so a weight can be negative.
    weight: np.ndarray

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """By site and fragment, 1 where the site's buffer covers the fragment."""
        from scipy import sparse

        shape = (len(self.first) - 1, len(self.weight))
        return sparse.csr_array((np.ones(len(self.fragment), np.float32), self.fragment, self.first), shape=shape)

    def added(self, is_cut: np.ndarray) -> np.ndarray:
        """By period, the share of the range that is added by the sites that ``is_cut`` marks by site and period."""
        covered = self.matrix.T @ is_cut.astype(np.float32) > 0
        return (self.weight * covered).sum(axis=0)


def overlay_of(measure: Disturbance, sites: np.ndarray, as_point: np.ndarray | None = None) -> Overlay:
    """The overlay of ``sites``, which are rows of the landscape's table.

    A site marked in ``as_point`` disturbs only the land that even its smallest part would. A site without a position
    has a fragment of its own.
    """
    placed = np.flatnonzero(measure.layout.placed[sites])
    unplaced = np.flatnonzero(~measure.layout.placed[sites])
    buffers = measure.cut_buffers(sites[placed], None if as_point is None else as_point[placed])
    site, fragment, weight = fragments_of(measure, buffers, len(placed))

    site = np.r_[placed[site], unplaced]
    fragment = np.r_[fragment, len(weight) + np.arange(len(unplaced))]
    weight = np.vstack([weight, measure.unbuffered_share(sites[unplaced])])
    by_site = np.argsort(site, kind="stable")
    first = np.searchsorted(site[by_site], np.arange(len(sites) + 1))
    return Overlay(first.astype(np.int32), fragment[by_site].astype(np.int32), weight)


def fragments_of(measure: Disturbance, buffers: Intervals, sites: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair of a site and a fragment that it covers, as two arrays, and the fragments' weights.

    The owners of ``buffers`` are numbered from 0 to ``sites``. They may be anything that has a buffer.
    """
    if not len(buffers.start):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros((0, len(measure.lasts)))
    # The ends of the buffers cut the scan lines into segments. Segment k runs from point k to point k + 1.
    points, position = np.unique(np.r_[buffers.start, buffers.end], return_inverse=True)
    begin, end = position.reshape(2, -1)
    site, begin, end = _merged_by_site(buffers.owner, begin, end, len(points))

    # A set of sites is named by the exclusive or of their random keys (Zobrist hashing).
    keys = np.random.default_rng(0).integers(1, 2**63, sites)[site]
    changes = np.zeros(len(points), dtype=np.int64)
    np.bitwise_xor.at(changes, np.r_[begin, end], np.r_[keys, keys])
    name = np.bitwise_xor.accumulate(changes)[:-1]
    segments = np.flatnonzero((name != 0) & (np.diff(points) > SLIVER))

    # Fragments are numbered in the order of their first segments, so a site's lie close together in memory.
    _, first_segment, fragment_of = np.unique(name[segments], return_index=True, return_inverse=True)
    fragment_of = np.argsort(np.argsort(first_segment))[fragment_of]
    first_segment = segments[np.sort(first_segment)]
    stretches = Intervals(points[segments], points[segments + 1], fragment_of)
    weight = np.column_stack(
        [np.bincount(fragment_of, share, len(first_segment)) for share in measure.added_by_covering(stretches)]
    )

    lowest, beyond = np.searchsorted(first_segment, begin), np.searchsorted(first_segment, end)
    interval, fragment = runs(lowest, beyond - lowest)
    return site[interval], fragment, weight


def _merged_by_site(
    site: np.ndarray, begin: np.ndarray, end: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intervals of each site, merged so that none overlap. Their ends are positions among so many ``points``."""
    order = np.lexsort((begin, site))
    # An offset for each site keeps the sites apart, so that one union serves them all.
    offset = site[order] * points
    merged = Intervals(begin[order] + offset, end[order] + offset, site[order]).union()
    return merged.owner, merged.start - merged.owner * points, merged.end - merged.owner * points
