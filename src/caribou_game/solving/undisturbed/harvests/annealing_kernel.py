"""The compiled sweep of the annealing: each site in turn draws a new prescription, given what all the others do.

The sweep maximises an augmented Lagrangian, which is the revenue less a penalty on each of the programme's rows:

    pressure = max(multiplier - stiffness * slack, 0),        penalty = pressure ** 2 / (2 * stiffness)

A row's *slack* is how far it is from being broken. Its *pressure* is what one more unit of slack would save, and its
*stiffness* is how fast that rises as the slack falls. The *price* of a total, such as a period's volume or footprint,
is its own weight in the objective plus the pressure of the rows that it is in.

A move has two steps. First the site draws a prescription with a probability in proportion to
``exp(value / temperature)``, where the value is taken at the present prices (a Gibbs draw). But the move changes the
prices, so it gains less than those values say. It is therefore accepted only with the probability
``exp(-loss / temperature)`` (the Metropolis rule). The loss is the true fall in the objective, less any fall that the
draw has allowed for already. So a move that truly gains is always accepted.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from caribou_game.solving.backend.compiling import Array, compiled, subroutine, uniform
from caribou_game.solving.undisturbed.harvests.cover import Cover, move_cover
from caribou_game.solving.undisturbed.harvests.pricing import NEGLIGIBLE, Values, value_prescriptions
from caribou_game.solving.undisturbed.harvests.programme import Sites


class Penalty(NamedTuple):
    """The augmented Lagrangian. Total ``i`` is in the rows ``row[first[i]:first[i + 1]]``, with those coefficients."""

    first: Array
    row: Array
    coefficient: Array
    #: By row.
    slack: Array
    multiplier: Array
    stiffness: Array
    #: By total: its weight in the objective, and its price.
    objective: Array
    price: Array


class State(NamedTuple):
    """The present solution, and scratch space."""

    #: By site, its prescription. By prescription, the periods in which it counts, as bits.
    followed: Array
    counted: Array
    totals: Array
    random_state: Array
    values: Values
    #: By total, what the move under trial would add to it. Between moves it is zero.
    change: Array
    #: The number of totals that each FMU has, apart from its peak.
    width: int


@compiled
def sweep(order: Array, temperature: Array, sites: Sites, cover: Cover, penalty: Penalty, state: State) -> None:
    """Give each of the sites in ``order`` one move. ``temperature`` is by site."""
    periods, value = len(cover.tally), state.values.of_prescription
    for n in order:
        start, old = sites.start[n], state.followed[n]
        new = _draw(n, temperature[n], sites, cover, penalty, state)
        if new == old:
            continue

        first = sites.first_total[sites.fmu[n]]
        _note_changes(n, old, new, sites, cover, state)
        gain = _shift_rows(n, first, 1.0, cover, penalty, state)
        loss = min(value[new - start] - value[old - start], 0.0) - gain
        is_accepted = loss <= 0 or uniform(state.random_state) <= math.exp(-loss / temperature[n])
        if is_accepted:
            move_cover(n, state.counted[new], cover, state.totals)
            state.followed[n] = new
            _reprice(first, state.width, penalty)
        else:
            _shift_rows(n, first, -1.0, cover, penalty, state)

        for total in range(first, first + state.width):
            state.totals[total] += is_accepted * state.change[total]
            state.change[total] = 0.0
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            if is_accepted:
                _reprice(cover.first_total[member], periods, penalty)
            for t in range(periods):
                state.change[cover.first_total[member] + t] = 0.0


@subroutine
def _draw(n: int, temperature: float, sites: Sites, cover: Cover, penalty: Penalty, state: State) -> int:
    """Draw a prescription for site ``n``, and leave the values of all its prescriptions in ``state.values``."""
    cumulative, _, value = state.values
    for t in range(len(cover.tally)):
        cost = 0.0
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            cost -= penalty.price[cover.first_total[member] + t] * cover.alone[member, t]
        cumulative[t + 1] = cumulative[t] + cost

    best = value[value_prescriptions(n, sites, penalty.price, state.values)]
    # Weighted reservoir sampling: each prescription replaces the one drawn so far by its share of the weight so far.
    drawn, total_weight = state.followed[n], 0.0
    for i in range(sites.start[n + 1] - sites.start[n]):
        regret = (best - value[i]) / temperature
        if regret < NEGLIGIBLE:
            weight = math.exp(-regret)
            total_weight += weight
            if uniform(state.random_state) * total_weight <= weight:
                drawn = sites.start[n] + i
    return drawn


@subroutine
def _note_changes(n: int, old: int, new: int, sites: Sites, cover: Cover, state: State) -> None:
    """Write into ``state.change`` how the totals change if site ``n`` takes prescription ``new``."""
    d = sites.fmu[n]
    for prescription, sign in ((new, 1.0), (old, -1.0)):
        for step in sites.step[prescription]:
            if step < 0:
                break
            for entry in range(sites.first_entry[d, step], sites.first_entry[d, step + 1]):
                state.change[sites.first_total[d] + sites.total[d, entry]] += sign * sites.amount[n, entry]
    for t in range(len(cover.tally)):
        starts_counting = (state.counted[new] >> t & 1) - (cover.counting[n] >> t & 1)
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            state.change[cover.first_total[member] + t] = starts_counting * cover.alone[member, t]


@subroutine
def _shift_rows(n: int, first: int, direction: float, cover: Cover, penalty: Penalty, state: State) -> float:
    """Apply site ``n``'s changes, times ``direction``, to the slacks. Return the penalised objective's gain."""
    gain = _shift_rows_of(first, state.width, direction, penalty, state)
    for member in range(cover.first_member[n], cover.first_member[n + 1]):
        gain += _shift_rows_of(cover.first_total[member], len(cover.tally), direction, penalty, state)
    return gain


@subroutine
def _shift_rows_of(first_total: int, count: int, direction: float, penalty: Penalty, state: State) -> float:
    """The same for the changes of so many totals."""
    gain = 0.0
    for total in range(first_total, first_total + count):
        amount = direction * state.change[total]
        if amount == 0:
            continue
        gain += penalty.objective[total] * amount
        for entry in range(penalty.first[total], penalty.first[total + 1]):
            row = penalty.row[entry]
            before = max(penalty.multiplier[row] - penalty.stiffness[row] * penalty.slack[row], 0.0)
            penalty.slack[row] += penalty.coefficient[entry] * amount
            after = max(penalty.multiplier[row] - penalty.stiffness[row] * penalty.slack[row], 0.0)
            gain -= (after * after - before * before) / (2 * penalty.stiffness[row])
    return gain


@subroutine
def _reprice(first_total: int, count: int, penalty: Penalty) -> None:
    """Bring the prices of so many totals up to date. Those of other FMUs wait for their own next move."""
    for total in range(first_total, first_total + count):
        price = penalty.objective[total]
        for entry in range(penalty.first[total], penalty.first[total + 1]):
            row = penalty.row[entry]
            pressure = max(penalty.multiplier[row] - penalty.stiffness[row] * penalty.slack[row], 0.0)
            price += penalty.coefficient[entry] * pressure
        penalty.price[total] = price
