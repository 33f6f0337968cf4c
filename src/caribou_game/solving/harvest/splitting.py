"""Purify a solution of the harvest LP, so that few sites are split among prescriptions (sequences of harvests).

Column generation returns a convex combination of whole schedules, which splits many sites. This is the construction in
the proof of Carathéodory's theorem: while there are more ways to shift area within sites than there are totals (each
period's volume, the ending age and the revenue), some combination of shifts changes no total. Following it until a
share reaches zero removes one split.

Each site's shares go in. Shares with the same totals come out, in which no more sites are split than there are totals.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Choice, Prescriptions, Split
from caribou_game.solving.backend.compiling import Array, compiled, subroutine

#: Shares and pivots below this count as zero.
ZERO_TOLERANCE = 1e-12


class _Shifts(NamedTuple):
    """Shift ``i`` moves area from part ``giver[i]`` to part ``taker[i]`` of one site. Each site has a single giver."""

    giver: Array
    taker: Array
    #: By shift and total, what a unit of the shift adds.
    matrix: Array
    #: A combination of the shifts that changes no total: the amount of each shift, and the change in each part's share.
    amount: Array
    change: Array


def with_few_splits(prescriptions: Prescriptions, lp_shares: Split) -> Choice:
    """A schedule with the same totals as ``lp_shares``, in which no more sites are split than there are totals."""
    followed, shares = lp_shares.followed, lp_shares.shares.copy()
    site = prescriptions.site[followed]
    parts = np.flatnonzero(np.bincount(site)[site] > 1)  # the entries of the sites that are split
    if len(parts):
        yields = prescriptions.yields(followed[parts])
        part_shares = shares[parts]
        size = np.abs(yields).max(axis=0)
        _purify(yields / np.where(size > 0, size, 1.0), site[parts], part_shares)
        shares[parts] = part_shares
    kept = shares > ZERO_TOLERANCE
    site, followed, shares = site[kept], followed[kept], shares[kept]
    return prescriptions.combine(followed, shares / np.bincount(site, shares)[site])


def _purify(yields: Array, site: Array, shares: Array) -> None:
    """Set as many ``shares`` to zero as possible, in place, without changing the totals or any site's sum of shares.

    A *part* is the share of one site that follows one prescription. The arguments are by part, sorted by site, and
    ``yields`` holds the totals of each part at a share of 1.
    """
    totals = yields.shape[1]
    shifts = _Shifts(
        giver=np.empty(totals + 1, np.int64),
        taker=np.empty(totals + 1, np.int64),
        matrix=np.empty((totals + 1, totals)),
        amount=np.empty(totals + 1),
        change=np.zeros(len(site)),
    )
    _shift_area(yields, site, shares, shifts)


@compiled
def _shift_area(yields: Array, site: Array, shares: Array, shifts: _Shifts) -> None:
    """The loop of :func:`_purify`."""
    totals = yields.shape[1]
    giver, taker, matrix, amount, change = shifts
    count = 0  # the number of shifts collected
    first = 0  # the giver of the current site
    for part in range(1, len(site)):
        if site[part] != site[first]:
            first = part
            continue
        giver[count], taker[count] = first, part
        count += 1
        if count <= totals:
            continue

        # There are more shifts than totals, so some combination of them changes no total.
        for i in range(count):
            for t in range(totals):
                matrix[i, t] = yields[taker[i], t] - yields[giver[i], t]
        _left_null_vector(matrix, amount)
        for i in range(count):
            change[taker[i]] = amount[i]
            change[giver[i]] -= amount[i]

        # A ratio test finds the part that this combination empties first.
        step, emptied = np.inf, -1
        for i in range(count):
            for k in (giver[i], taker[i]):
                if change[k] < 0 and shares[k] < -step * change[k]:
                    step, emptied = -shares[k] / change[k], k
        dropped = 0
        for i in range(count):
            for k in (giver[i], taker[i]):
                shares[k] = max(shares[k] + step * change[k], 0.0)
                change[k] = 0.0  # a giver may occur in several shifts, and must change only once
                dropped = i if k == emptied else dropped
        shares[emptied] = 0.0

        # Drop one shift of the emptied part. If that part was a giver, the shift's taker becomes the site's giver.
        new_giver = taker[dropped]
        for i in range(count):
            giver[i] = new_giver if giver[i] == emptied else giver[i]
        first = new_giver if first == emptied else first
        count -= 1
        giver[dropped], taker[dropped] = giver[count], taker[count]


@subroutine
def _left_null_vector(matrix: Array, amount: Array) -> None:
    """Set ``amount`` to a non-zero vector with ``amount @ matrix == 0``, by Gaussian elimination.

    ``matrix`` must have more rows than columns, and is overwritten.
    """
    rows, columns = matrix.shape
    for row in range(rows):
        pivot, largest = -1, ZERO_TOLERANCE
        for t in range(row, columns):
            if abs(matrix[row, t]) > largest:
                pivot, largest = t, abs(matrix[row, t])
        if pivot < 0:  # this row depends on those before it
            for i in range(rows - 1, -1, -1):
                amount[i] = 1.0 if i == row else 0.0
                for later in range(i + 1, row + 1):
                    amount[i] -= matrix[later, i] * amount[later] / matrix[i, i]
            return
        for i in range(row, rows):
            matrix[i, row], matrix[i, pivot] = matrix[i, pivot], matrix[i, row]
        for i in range(row + 1, rows):
            factor = matrix[i, row] / matrix[row, row]
            for t in range(row + 1, columns):
                matrix[i, t] -= factor * matrix[row, t]
