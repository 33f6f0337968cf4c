"""The Lagrangian relaxation of restoration, solved by minimum cuts (Picard 1976).

With money at a price instead of under a limit, choosing units is a maximum-weight closure problem. Its solutions are
nested as the price falls, and the two that lie either side of a limit give the LP's bound. On crossing lines that takes
a second, where the simplex method takes minutes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from caribou_game.footprint.restoration import Units

#: SciPy's maximum flow takes 32-bit integers. The weights are scaled to add up to this.
_TOTAL = 2**30
_MOST_CUTS = 40


@dataclass(frozen=True)
class Bracket:
    """Two closures, of which the ``small`` one stays within a limit and the ``large`` one passes it.

    No set of units gains more than ``surplus + price * its cost``.
    """

    small: np.ndarray
    large: np.ndarray
    price: float
    surplus: float


def bracket(units: Units, weight: np.ndarray, *, money: float = math.inf, gain: float = math.inf) -> Bracket:
    """By Newton's method, find the price at which the best closure costs this ``money`` or gives this ``gain``.

    ``weight`` is what each fragment is worth. Negative weights are taken as zero, which keeps the bound valid.
    """
    weight = weight.clip(min=0)

    def cost_and_gain(chosen: np.ndarray) -> tuple[float, float]:
        return float(units.cost[chosen].sum()), float(weight @ units.gained(chosen))

    def is_within(its_cost: float, its_gain: float) -> bool:
        return its_cost <= money and its_gain < gain

    small, large = units.cost == 0, np.ones(len(units.cost), dtype=bool)
    price, surplus = 0.0, float(weight.sum())
    if is_within(*cost_and_gain(large)):
        return Bracket(large, large, price, surplus)
    for _ in range(_MOST_CUTS):
        (low_cost, low_gain), (high_cost, high_gain) = cost_and_gain(small), cost_and_gain(large)
        if high_gain <= low_gain:
            break
        price = (high_gain - low_gain) / (high_cost - low_cost)
        chosen, surplus = _best_closure(units, weight, price)
        cost, gained = cost_and_gain(chosen)
        if not low_cost < cost < high_cost or gained - price * cost <= low_gain - price * low_cost:
            break
        small, large = (chosen, large) if is_within(cost, gained) else (small, chosen)
    return Bracket(small & large, large, price, surplus)


def _best_closure(units: Units, weight: np.ndarray, price: float) -> tuple[np.ndarray, float]:
    """The units with the most gain less ``price`` times their cost, and an upper bound on that difference.

    Arcs run from a source to the fragments, from these to their units, and from those to a sink.
    """
    scale = _TOTAL / math.fsum(weight)
    # Gains are rounded up and costs down, so that the bound holds for the true numbers.
    gains, costs = np.ceil(scale * weight), np.floor(scale * price * units.cost).clip(max=2 * _TOTAL - 1)
    fragments, count = units.covers.shape
    source, sink = fragments + count, fragments + count + 1
    fragment, unit = units.covers.nonzero()
    tails = np.r_[np.full(fragments, source), fragment, fragments + np.arange(count)].astype(np.int32)
    heads = np.r_[np.arange(fragments), fragments + unit, np.full(count, sink)].astype(np.int32)
    capacity = np.r_[gains, gains[fragment] + 1, costs].astype(np.int32)
    network = sparse.csr_array((capacity, (tails, heads)), shape=(sink + 1, sink + 1))
    flow = csgraph.maximum_flow(network, source, sink)
    reached = np.zeros(sink + 1, dtype=bool)
    reached[csgraph.breadth_first_order(network - flow.flow > 0, source, return_predecessors=False)] = True
    return reached[fragments:source], float((gains.sum() - flow.flow_value) / scale)
