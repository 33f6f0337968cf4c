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
from caribou_game.solving.undisturbed.harvests.pricing import NEGLIGIBLE, priced_value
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
    #: The value of each of one site's prescriptions, and what that site pays for counting before each period.
    value: Array
    cumulative: Array
    #: The totals that a move changes, and by how much.
    changed: Array
    change: Array


@compiled
def sweep(order: Array, temperature: Array, sites: Sites, cover: Cover, penalty: Penalty, state: State) -> None:
    """Give each of the sites in ``order`` one move. ``temperature`` is by site."""
    periods, value = len(sites.recovered), state.value
    for n in order:
        start, old = sites.start[n], state.followed[n]
        new = _draw(n, temperature[n], sites, cover, penalty, state)
        if new == old:
            continue

        own_changes = _list_harvest_changes(n, old, new, sites, state)
        changes = _list_footprint_changes(n, state.counted[new], own_changes, cover, state)
        gain = _shift_rows(changes, 1.0, penalty, state)
        loss = min(value[new - start] - value[old - start], 0.0) - gain
        if loss > 0 and uniform(state.random_state) > math.exp(-loss / temperature[n]):
            _shift_rows(changes, -1.0, penalty, state)
            continue

        for i in range(own_changes):
            state.totals[state.changed[i]] += state.change[i]
        move_cover(n, state.counted[new], cover, state.totals)
        state.followed[n] = new
        _reprice(sites.first_total[n], periods + 2, penalty)
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            _reprice(cover.first_total[member], periods, penalty)


@subroutine
def _draw(n: int, temperature: float, sites: Sites, cover: Cover, penalty: Penalty, state: State) -> int:
    """Draw a prescription for site ``n``, and leave the values of all its prescriptions in ``state.value``."""
    value, cumulative = state.value, state.cumulative
    start, count = sites.start[n], sites.start[n + 1] - sites.start[n]
    for t in range(len(sites.recovered)):
        cost = 0.0
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            cost -= penalty.price[cover.first_total[member] + t] * cover.alone[member, t]
        cumulative[t + 1] = cumulative[t] + cost

    best = 0.0
    for i in range(count):
        value[i] = priced_value(sites, start + i, penalty.price, sites.first_total[n], cumulative)
        best = max(best, value[i])
    # Weighted reservoir sampling: each prescription replaces the one drawn so far by its share of the weight so far.
    drawn, total_weight = state.followed[n], 0.0
    for i in range(count):
        regret = (best - value[i]) / temperature
        if regret < NEGLIGIBLE:
            weight = math.exp(-regret)
            total_weight += weight
            if uniform(state.random_state) * total_weight <= weight:
                drawn = start + i
    return drawn


@subroutine
def _list_harvest_changes(n: int, old: int, new: int, sites: Sites, state: State) -> int:
    """Write down how its FMU's totals change if site ``n`` takes prescription ``new``. Return the number of entries."""
    periods, first, changed, change = len(sites.recovered), sites.first_total[n], state.changed, state.change
    changed[0], change[0] = first + periods, sites.age[new] - sites.age[old]
    changed[1], change[1] = first + periods + 1, sites.revenue[new] - sites.revenue[old]
    count = 2
    for cut in range(sites.period.shape[1]):
        if sites.period[new, cut] >= 0:
            changed[count], change[count] = first + sites.period[new, cut], sites.volume[new, cut]
            count += 1
        if sites.period[old, cut] >= 0:
            changed[count], change[count] = first + sites.period[old, cut], -sites.volume[old, cut]
            count += 1
    return count


@subroutine
def _list_footprint_changes(n: int, counting: int, count: int, cover: Cover, state: State) -> int:
    """Add to ``count`` entries how the footprints change if site ``n`` counts in these periods. Return the total."""
    for t in range(len(cover.tally)):
        sign = (counting >> t & 1) - (cover.counting[n] >> t & 1)
        if sign:
            for member in range(cover.first_member[n], cover.first_member[n + 1]):
                state.changed[count], state.change[count] = cover.first_total[member] + t, sign * cover.alone[member, t]
                count += 1
    return count


@subroutine
def _shift_rows(changes: int, direction: float, penalty: Penalty, state: State) -> float:
    """Apply the listed changes, times ``direction``, to the slacks. Return the penalised objective's gain."""
    gain = 0.0
    for i in range(changes):
        total, amount = state.changed[i], direction * state.change[i]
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
