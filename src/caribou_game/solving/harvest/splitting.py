"""Schedules with split sites: turn the LP's mix of plans, which splits many sites, into one that splits few."""

from __future__ import annotations

import numpy as np

from caribou_game.landscape.prescriptions import Choice, Prescriptions, Split
from caribou_game.solving.backend.compiling import Array, compiled

#: Shares and pivots below this are rounding.
DUST = 1e-12


def with_few_splits(prescriptions: Prescriptions, spread: Split) -> Choice:
    """A choice with the same totals as ``spread``, in which no more sites are split than there are totals."""
    followed, shares = spread.followed, spread.shares.copy()
    site = prescriptions.site[followed]
    parts = np.flatnonzero(np.bincount(site)[site] > 1)
    if len(parts):
        yields, own = prescriptions.yields(followed[parts]), shares[parts]
        size = np.abs(yields).max(axis=0)
        _merge_parts(yields / np.where(size > 0, size, 1.0), site[parts], own)
        shares[parts] = own
    kept = shares > DUST
    site, followed, shares = site[kept], followed[kept], shares[kept]
    return prescriptions.combine(followed, shares / np.bincount(site, shares)[site])


@compiled
def _merge_parts(yields: Array, site: Array, shares: Array) -> None:
    """Take in the parts one by one. Whenever shifts within sites can cancel out, shift until a part is empty."""
    totals = yields.shape[1]
    # Shift i moves area from part giver[i] to part taker[i] of one site. Each site has a single giver.
    giver, taker = np.empty(totals + 1, np.int64), np.empty(totals + 1, np.int64)
    matrix, amount, change = np.empty((totals + 1, totals)), np.empty(totals + 1), np.zeros(len(site))
    count, first = 0, 0
    for part in range(1, len(site)):
        if site[part] != site[first]:
            first = part
            continue
        giver[count], taker[count] = first, part
        count += 1
        if count <= totals:
            continue
        for i in range(count):
            for t in range(totals):
                matrix[i, t] = yields[taker[i], t] - yields[giver[i], t]
        _cancel(matrix, amount)
        for i in range(count):
            change[taker[i]] = amount[i]
            change[giver[i]] -= amount[i]
        step, emptied = np.inf, -1
        for i in range(count):
            for k in (giver[i], taker[i]):
                if change[k] < 0 and shares[k] < -step * change[k]:
                    step, emptied = -shares[k] / change[k], k
        gone = 0
        for i in range(count):
            for k in (giver[i], taker[i]):
                shares[k], change[k] = max(shares[k] + step * change[k], 0.0), 0.0
                gone = i if k == emptied else gone
        shares[emptied], heir = 0.0, taker[gone]
        for i in range(count):
            giver[i] = heir if giver[i] == emptied else giver[i]
        first = heir if first == emptied else first
        count -= 1
        giver[gone], taker[gone] = giver[count], taker[count]


@compiled
def _cancel(matrix: Array, amount: Array) -> None:
    """Find amounts of the rows of ``matrix``, which has more rows than columns, that add up to nothing."""
    rows, columns = matrix.shape
    for row in range(rows):
        pivot, largest = -1, DUST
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
