"""The dominance test of label setting, for a knapsack whose weight has both a lower and an upper limit.

In go the labels of one stage, and out come the indices of those worth extending.

With a single limit, a label is dominated by one that is lighter and worth at least as much. With two limits it takes
two such labels, one lighter and one heavier, whose weights differ by no more than the limits do. Whatever completes the
dominated label within the limits then completes at least one of those two.
"""

from __future__ import annotations

import numpy as np


def undominated(
    states: list[np.ndarray], share: np.ndarray, value: np.ndarray, band: tuple[float, float]
) -> np.ndarray:
    """The indices of the labels to keep.

    ``share`` is each label's weight, and ``band`` holds the limits on the final weight. Only labels that agree in
    every array of ``states`` are compared.
    """
    # A group has the same state, and weights in the same interval of the band's width.
    group_keys = [np.floor(share / (band[1] - band[0])), *states]
    order = np.lexsort((-value, share, *group_keys))
    starts_group = np.logical_or.reduce([_differs_from_previous(key[order]) for key in group_keys])

    best_of_its_weight = starts_group | _differs_from_previous(share[order])
    order = order[best_of_its_weight]
    group = starts_group[best_of_its_weight].cumsum()

    # With this offset each group outranks those before it, so that one running maximum serves all the groups.
    rank = np.unique(value[order], return_inverse=True)[1]
    offset = group * len(rank)
    beats_all_lighter = _exceeds_all_before(rank + offset)
    beats_all_heavier = _exceeds_all_before((rank - offset)[::-1])[::-1]
    return order[beats_all_lighter | beats_all_heavier]


def _differs_from_previous(values: np.ndarray) -> np.ndarray:
    """Whether each value differs from the one before it. The first always does."""
    differs = np.ones(len(values), dtype=bool)
    differs[1:] = values[1:] != values[:-1]
    return differs


def _exceeds_all_before(scores: np.ndarray) -> np.ndarray:
    return _differs_from_previous(np.maximum.accumulate(scores))
