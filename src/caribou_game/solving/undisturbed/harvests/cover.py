"""Track the land that a schedule disturbs, as sites change their cuts one at a time.

A site *counts* in a period if one of its cuts is then still disturbed. A set of periods is held as the bits of an
integer. A *member* is a site under one of its limits, and its buffer is made of the overlay's *fragments*.

For each member and period, the cover keeps the weight of its fragments that no other site covers. That is what the
site adds to the footprint by counting then, or frees by ceasing to.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from caribou_game.solving.backend.compiling import Array, compiled, subroutine
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme

#: The lowest bits of a fragment's tally, which count the members that cover it.
COUNT_BITS = 16
COUNT_MASK = (1 << COUNT_BITS) - 1


class Cover(NamedTuple):
    """Which land the present cuts disturb. Members and fragments are those of the programme's ``Coverage``."""

    first_member: Array
    #: By member: its site, its limit, and the position of that limit's first total.
    site: Array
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
    #: By site, the periods in which it counts.
    counting: Array
    #: By member and period, the weight of its fragments that no other site's cut covers.
    alone: Array


def empty_cover(programme: HarvestProgramme) -> Cover:
    """The cover when nothing is cut."""
    coverage = programme.coverage([limit.footprint.overlay for limit in programme.footprint_limits])
    by_member, by_fragment = coverage.matrix, sparse.csr_array(coverage.matrix.T)
    return Cover(
        coverage.first_member,
        coverage.site,
        coverage.limit,
        programme.footprint_totals[coverage.limit, 0],
        np.isfinite(programme.allowance),
        by_member.indptr.astype(np.uint32),
        by_member.indices.astype(np.uint32),
        by_fragment.indptr.astype(np.uint32),
        by_fragment.indices.astype(np.uint32),
        weight=np.ascontiguousarray(coverage.weight.T),
        tally=np.zeros(coverage.weight.T.shape, dtype=np.int64),
        counting=np.zeros(len(programme.sites.patch), dtype=np.int64),
        alone=np.ascontiguousarray(by_member @ coverage.weight),
    )


@compiled
def set_cover(counting: Array, cover: Cover, totals: Array) -> None:
    """Let each site count in the periods that ``counting`` gives it, and update the footprints among the totals."""
    for n in range(len(counting)):
        if counting[n] != cover.counting[n]:
            move_cover(n, counting[n], cover, totals)


@subroutine
def move_cover(n: int, counting: int, cover: Cover, totals: Array) -> None:
    """Let site ``n`` count in these periods. Update the footprints, and what its neighbours cover alone."""
    for t in range(len(cover.tally)):
        sign = (counting >> t & 1) - (cover.counting[n] >> t & 1)
        if sign == 0:
            continue
        weight, tally = cover.weight[t], cover.tally[t]
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            if not cover.is_limited[cover.limit[member], t]:
                continue
            totals[cover.first_total[member] + t] += sign * cover.alone[member, t]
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
    cover.counting[n] = counting


@compiled
def permit_while_room(site: Array, wanted: Array, cover: Cover, room: Array, permitted: Array) -> None:
    """Go through the requests, in which ``site[i]`` asks to count in the periods ``wanted[i]``, and grant all that fit.

    ``room`` is by limit and period, and ``permitted`` by site. Both are updated. Each site is charged all that it would
    cover alone, so the room suffices even if every one of them is cut.
    """
    for i in range(len(site)):
        n = site[i]
        new = wanted[i] & ~permitted[n]
        fits = True
        for member in range(cover.first_member[n], cover.first_member[n + 1]):
            for t in range(room.shape[1]):
                if new >> t & 1 and cover.alone[member, t] > room[cover.limit[member], t]:
                    fits = False
        if fits:
            permitted[n] |= new
            for member in range(cover.first_member[n], cover.first_member[n + 1]):
                for t in range(room.shape[1]):
                    room[cover.limit[member], t] -= (new >> t & 1) * max(cover.alone[member, t], 0.0)
