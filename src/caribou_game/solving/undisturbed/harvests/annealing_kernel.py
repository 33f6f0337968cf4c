"""The compiled sweep of the annealing: each site in turn draws a new prescription, given what all the others do."""

from __future__ import annotations

import math
from typing import NamedTuple

from caribou_game.solving.backend.compiling import Array, compiled, subroutine, uniform
from caribou_game.solving.undisturbed.harvests.pricing import NEGLIGIBLE, priced_value
from caribou_game.solving.undisturbed.harvests.programme import Sites

COUNT_BITS = 16
COUNT_MASK = (1 << COUNT_BITS) - 1


class Cover(NamedTuple):
    """Which land the present cuts disturb. Members and fragments are those of the programme's ``Coverage``."""

    first_member: Array
    #: By member: its limit, and the position of that limit's first total.
    limit: Array
    first_total: Array
    #: By limit and period, whether the limit holds. The cover is kept up to date only where it does.
    is_limited: Array
    #: The fragments of each member, and the members of each fragment, as compressed sparse rows.
    first_fragment: Array
    fragment: Array
    first_neighbour: Array
    neighbour: Array
    #: By period and fragment: its weight, and a tally of the members whose cuts cover it. The tally's lowest bits count
    #: them. The rest add up their numbers, which names the member if there is only one.
    weight: Array
    tally: Array
    #: By member and period, the weight of its fragments that no other site's cut covers.
    alone: Array


class Penalty(NamedTuple):
    """The augmented Lagrangian. Total ``i`` is in the rows ``row[first[i]:first[i + 1]]``, with those coefficients."""

    first: Array
    row: Array
    coefficient: Array
    #: By row.
    slack: Array
    multiplier: Array
    stiffness: Array
    #: By total: its coefficient in the objective, and its marginal value under the penalty.
    objective: Array
    price: Array


class Schedule(NamedTuple):
    """The present solution, and scratch space."""

    #: By site, its prescription. By prescription, a number whose bit t is set if its cuts count in period t.
    followed: Array
    counted: Array
    totals: Array
    random_state: Array
    value: Array
    cumulative: Array
    #: The totals that a move changes, and by how much.
    changed: Array
    change: Array


@compiled
def sweep(order: Array, temperature: Array, sites: Sites, cover: Cover, penalty: Penalty, schedule: Schedule) -> None:
    """Visit the sites in ``order``. ``temperature`` is by site.

    A prescription is proposed by a Gibbs draw at the present prices. It is accepted by the Metropolis rule on what
    it loses beyond that linear estimate, since a move changes the prices.
    """
    periods, value, cumulative = len(sites.recovered), schedule.value, schedule.cumulative
    for n in order:
        start, old = sites.start[n], schedule.followed[n]
        for t in range(periods):
            cost = 0.0
            for member in range(cover.first_member[n], cover.first_member[n + 1]):
                cost -= penalty.price[cover.first_total[member] + t] * cover.alone[member, t]
            cumulative[t + 1] = cumulative[t] + cost

        best = 0.0
        for i in range(sites.start[n + 1] - start):
            value[i] = priced_value(sites, start + i, penalty.price, sites.first_total[n], cumulative)
            best = max(best, value[i])
        new, total_weight = old, 0.0
        for i in range(sites.start[n + 1] - start):
            regret = (best - value[i]) / temperature[n]
            if regret < NEGLIGIBLE:
                weight = math.exp(-regret)
                total_weight += weight
                if uniform(schedule.random_state) * total_weight <= weight:
                    new = start + i
        if new == old:
            continue

        changes = _list_changes(n, old, new, sites, cover, schedule)
        gain = _shift_rows(changes, 1.0, penalty, schedule)
        loss = min(value[new - start] - value[old - start], 0.0) - gain
        if loss > 0 and uniform(schedule.random_state) > math.exp(-loss / temperature[n]):
            _shift_rows(changes, -1.0, penalty, schedule)
            continue
        for i in range(changes):
            schedule.totals[schedule.changed[i]] += schedule.change[i]
        _move_cover(n, old, new, cover, schedule)
        schedule.followed[n] = new
        _reprice(sites.first_total[n], periods + 2, penalty)
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            _reprice(cover.first_total[member], periods, penalty)


@subroutine
def _list_changes(n: int, old: int, new: int, sites: Sites, cover: Cover, schedule: Schedule) -> int:
    """Write down how the totals change if site ``n`` takes prescription ``new``. Return the number of entries."""
    periods, first, changed, change = len(sites.recovered), sites.first_total[n], schedule.changed, schedule.change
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
    for t in range(periods):
        sign = (schedule.counted[new] >> t & 1) - (schedule.counted[old] >> t & 1)
        if sign:
            for member in range(cover.first_member[n], cover.first_member[n + 1]):
                changed[count], change[count] = cover.first_total[member] + t, sign * cover.alone[member, t]
                count += 1
    return count


@subroutine
def _shift_rows(changes: int, direction: float, penalty: Penalty, schedule: Schedule) -> float:
    """Apply the listed changes, times ``direction``, to the slacks. Return the penalised objective's gain."""
    gain = 0.0
    for i in range(changes):
        total, amount = schedule.changed[i], direction * schedule.change[i]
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


@subroutine
def _move_cover(n: int, old: int, new: int, cover: Cover, schedule: Schedule) -> None:
    """Count site ``n``'s new cuts on its fragments in place of the old, and update what its neighbours cover alone."""
    for t in range(len(cover.tally)):
        sign = (schedule.counted[new] >> t & 1) - (schedule.counted[old] >> t & 1)
        if sign == 0:
            continue
        weight, tally = cover.weight[t], cover.tally[t]
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            if not cover.is_limited[cover.limit[member], t]:
                continue
            own_entry = (member << COUNT_BITS) + 1
            for entry in range(cover.first_fragment[member], cover.first_fragment[member + 1]):
                fragment = cover.fragment[entry]
                others = tally[fragment] - (own_entry if sign < 0 else 0)
                tally[fragment] += sign * own_entry
                change = sign * weight[fragment]
                if others & COUNT_MASK == 1:  # the one other cut now shares the fragment, or has it alone
                    cover.alone[others >> COUNT_BITS, t] -= change
                elif others == 0:  # the fragment is now free for all the other neighbours, or no longer
                    for place in range(cover.first_neighbour[fragment], cover.first_neighbour[fragment + 1]):
                        cover.alone[cover.neighbour[place], t] -= change
                    cover.alone[member, t] += change
