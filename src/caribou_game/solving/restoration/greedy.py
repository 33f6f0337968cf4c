"""Find a first answer to a question about restoration, by greedy heuristics that start from the Lagrangian closures.

Neighbouring units gain more together than apart, so adding the best unit at each step is short-sighted. *Peeling*
(Asahiro et al. 2000) starts from all the units instead, and drops the one that loses least for its cost.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from caribou_game.footprint.restoration import NEVER, OVERLAY_ERROR, Question, Units
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.restoration.closures import Bracket, bracket

#: The multiples of the budget to which an oscillation swings, and the most oscillations.
_SWINGS, _MOST_OSCILLATIONS = (0.8, 0.95, 1.03, 1.1, 1.25, 1.6), 10
#: The bisection on the budget ends when its ends differ by this fraction.
_CLOSE_ENOUGH = 1e-3


def peeled(units: Units, weight: np.ndarray, start: np.ndarray, kept: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """Yield the units that ``start`` marks, and what is left after each drop. The ``kept`` ones are never dropped.

    ``weight`` is what each fragment is worth.
    """
    chosen = start.copy()
    droppable = chosen & (units.cost > 0) & (True if kept is None else ~kept)
    by_unit, cost = units.covers.T.tocsr(), np.where(units.cost > 0, units.cost, 1)
    worth = weight * units.gained(chosen)
    yield chosen.copy()
    while droppable.any():
        unit = np.where(droppable, by_unit @ worth / cost, np.inf).argmin()
        chosen[unit] = droppable[unit] = False
        worth[by_unit.indices[by_unit.indptr[unit] : by_unit.indptr[unit + 1]]] = 0
        yield chosen.copy()


def _filled(units: Units, weight: np.ndarray, start: np.ndarray, allowed: np.ndarray, money: float) -> np.ndarray:
    """Add to ``start`` the ``allowed`` unit that gains most for its cost, for as long as the ``money`` lasts."""
    chosen = start | (allowed & (units.cost == 0))
    by_unit, cost = units.covers.T.tocsr(), np.where(units.cost > 0, units.cost, 1)
    while (affordable := allowed & ~chosen & (units.cost <= money - units.cost[chosen].sum())).any():
        lacks_one = units.covers @ (~chosen).astype(float) == 1
        chosen[np.where(affordable, by_unit @ (weight * lacks_one) / cost, -np.inf).argmax()] = True
    return chosen


def _best_within(
    units: Units, weight: np.ndarray, money: float, near: Bracket, kept: np.ndarray, allowed: np.ndarray, clock: Clock
) -> np.ndarray:
    """A good set for the ``money``, which holds the ``kept`` units and only ``allowed`` ones.

    It peels and fills between the closures that lie ``near`` it. Strategic oscillation then overspends or underspends
    by a little and returns to the budget, for as long as that gains.
    """

    def gain(chosen: np.ndarray) -> float:
        return float(weight @ units.gained(chosen))

    def spending(limit: float, start: np.ndarray, core: np.ndarray = kept) -> np.ndarray:
        for left in peeled(units, weight, start, core):
            if units.cost[left].sum() <= limit:
                break
        return _filled(units, weight, left, allowed, limit)

    small, large = (chosen & allowed | kept for chosen in (near.small, near.large))
    core = small if units.cost[small].sum() <= money else kept
    best = max([spending(money, large, core), spending(money, large), spending(money, core)], key=gain)
    for _ in range(_MOST_OSCILLATIONS):
        if clock.expired:
            break
        found = max((spending(money, spending(money * factor, best)) for factor in _SWINGS), key=gain)
        if gain(found) <= gain(best):
            break
        best = found
    return best


def first_answer(question: Question, clock: Clock) -> tuple[np.ndarray | None, float]:
    """An answer, and a bound: the most mean share that can be gained, or the negative of the least cost.

    The answer is None if even treating every unit misses the share.
    """
    least = question.least
    answers, bound = _for_a_budget(question, clock) if least is None else _for_a_share(question, least, clock)
    return max(filter(question.allows, answers), key=question.value, default=None), bound


def _for_a_budget(question: Question, clock: Clock) -> tuple[list[np.ndarray], float]:
    """Nested sets of units for the instalments: from the first one forwards, and from the last one backwards.

    The bound lets each instalment's set differ from the others.
    """
    units, available = question.units, question.available
    weights = [units.weight @ (question.in_effect == k) / len(question.years) for k in range(len(available))]
    brackets = [bracket(units, weight, money=money) for weight, money in zip(weights, available, strict=True)]
    everything = np.ones(len(units.names), dtype=bool)
    answers = [np.full(len(everything), NEVER)]
    for forwards in (True, False)[: len(available)]:
        treated, kept, allowed = np.full(len(everything), NEVER), ~everything, everything
        for k in range(len(available))[:: 1 if forwards else -1]:
            chosen = _best_within(units, np.sum(weights[k:], axis=0), available[k], brackets[k], kept, allowed, clock)
            treated[chosen] = np.minimum(treated[chosen], k)
            kept, allowed = (chosen, allowed) if forwards else (kept, chosen)
        answers.append(treated)
    return answers, sum(near.surplus + near.price * money for near, money in zip(brackets, available, strict=True))


def _for_a_share(question: Question, least: float, clock: Clock) -> tuple[list[np.ndarray], float]:
    """Bisect on the budget, for the period that is dearest to bring up to the share. That period gives the bound."""
    units = question.units
    everything = np.ones(len(units.names), dtype=bool)
    answers = [np.full(len(everything), period) for period in (NEVER, 0)]
    lacking = np.where(question.ruled, least - OVERLAY_ERROR - units.untreated, 0)
    periods = {(lacking[t], units.weight[:, t].tobytes()): t for t in np.flatnonzero(lacking > 0)}.values()
    brackets = {t: bracket(units, units.weight[:, t], gain=lacking[t]) for t in periods}
    costs = {t: max(lacking[t] - near.surplus, 0) / (near.price or np.inf) for t, near in brackets.items()}
    if not costs:
        return answers, 0.0
    dearest = max(costs, key=costs.__getitem__)
    near = brackets[dearest]
    answers.append(np.where(near.large, 0, NEVER))
    low, high = costs[dearest], units.cost[near.large if question.allows(answers[-1]) else everything].sum()
    while high - low > _CLOSE_ENOUGH * high and not clock.expired:
        money = (low + high) / 2
        chosen = _best_within(units, units.weight[:, dearest], money, near, ~everything, everything, clock)
        answers.append(np.where(chosen, 0, NEVER))
        low, high = (low, units.cost[chosen].sum()) if question.allows(answers[-1]) else (money, high)
    return answers, -costs[dearest]
