"""The compiled inner loop of simulated annealing over harvest schedules. ``annealing`` prepares its input.

A *site* is an area that is harvested as one, and a *candidate* is one site with one sequence of harvests. The problem
is a multiple-choice knapsack: each site takes one candidate, to maximise revenue while no row (constraint) has negative
slack. The rows enter the objective as a quadratic penalty. A move either changes one site's candidate, or swaps the
harvest sequences of two sites, which disturbs each period's volume far less. Moves are accepted by the Metropolis rule.

The candidates, a cooling schedule and a starting solution go in. The best feasible solution visited comes out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled

#: This many of every eight moves try a swap.
SWAPS_IN_EIGHT = 6
#: The factor by which a row's accumulated tightening decays at each stage.
TIGHTENING_DECAY = 0.9
#: A slack counts as negative only below minus this, since a row may hold with equality.
FEASIBILITY_TOLERANCE = 1e-9
#: One 64-bit random number makes a move. Its lowest 24 bits draw the candidate, the next 24 the partner of a swap, and
#: the highest 10 an entry of the table of exponential draws.
INDEX_BITS, INDEX_MASK, DRAW_SHIFT = np.uint64(24), np.uint64(2**24 - 1), np.uint64(54)
EXPONENTIAL_DRAWS = 2**10


class Candidates(NamedTuple):
    """By candidate: its site, the number of its harvest sequence, what it adds to each row's slack, and its revenue."""

    site: Array
    sequence: Array
    rows: Array
    revenue: Array


class CoolingSchedule(NamedTuple):
    """The parameters of each stage of a run. Every array but ``duals`` has one entry per stage."""

    temperature: Array
    #: The constraint tolerance: a violation of this size costs half the temperature.
    tolerance: Array
    #: The slack below which a row is penalised, so that the search aims inside the feasible region.
    margin: Array
    #: The run ends after a stage if its best feasible revenue exceeds this.
    target_revenue: Array
    #: What is added to the margin of a row that is violated when the stage begins.
    tightening: Array
    #: By row, its dual in the LP relaxation.
    duals: Array
    moves_per_stage: int


class _Workspace(NamedTuple):
    """The arrays in which a run works."""

    #: By site and sequence, the candidate, or -1 if there is none.
    candidate_of: Array
    #: To draw the partner of a swap: for each sequence a list of the sites that follow it, the length of that list, and
    #: each site's position in its list.
    members: Array
    member_count: Array
    position: Array
    #: By row, how far its slack lies below the slack at which the penalty begins, and its accumulated tightening.
    deficit: Array
    tightened: Array


def run_annealing(
    candidates: Candidates, cooling: CoolingSchedule, chosen: Array, slack: Array, draws: Array, state: np.uint64
) -> Array:
    """Return each site's candidate in the best feasible solution visited, or in the start if none was feasible.

    ``chosen`` holds each site's candidate at the start, and ``slack`` each row's slack. Both are overwritten. ``draws``
    is a table of standard exponential draws, and ``state`` seeds a xorshift generator.
    """
    sites = len(chosen)
    sequences = int(candidates.sequence.max()) + 1
    workspace = _Workspace(
        candidate_of=np.full((sites, sequences), -1, np.int32),
        members=np.empty((sequences, sites), np.uint32),
        member_count=np.zeros(sequences, np.uint32),
        position=np.empty(sites, np.uint32),
        deficit=np.empty(len(slack)),
        tightened=np.zeros(len(slack)),
    )
    workspace.candidate_of[candidates.site, candidates.sequence] = np.arange(len(candidates.site))
    best = chosen.copy()
    _make_moves(candidates, cooling, chosen, slack, draws, state, workspace, best)
    return best


@compiled
def _make_moves(
    candidates: Candidates,
    cooling: CoolingSchedule,
    chosen: Array,
    slack: Array,
    draws: Array,
    state: np.uint64,
    workspace: _Workspace,
    best: Array,
) -> None:
    """The loop of :func:`run_annealing`, which copies each better feasible solution to ``best``."""
    site, sequence, rows, revenue = candidates
    candidate_of, members, member_count, position, deficit, tightened = workspace
    sites = len(chosen)
    current_revenue, best_revenue = 0.0, -np.inf
    for n in range(sites):
        first_sequence = sequence[chosen[n]]
        position[n] = member_count[first_sequence]
        members[first_sequence, member_count[first_sequence]] = n
        member_count[first_sequence] += 1
        current_revenue += revenue[chosen[n]]

    for stage in range(len(cooling.temperature)):
        temperature, tolerance = cooling.temperature[stage], cooling.tolerance[stage]
        penalty_weight = temperature / (2 * tolerance * tolerance)
        penalty = 0.0
        for i in range(len(slack)):
            violated = slack[i] < -FEASIBILITY_TOLERANCE
            tightened[i] = TIGHTENING_DECAY * tightened[i] + cooling.tightening[stage] * violated
            deficit[i] = cooling.margin[stage] + tightened[i] + cooling.duals[i] / (2 * penalty_weight) - slack[i]
            penalty += max(deficit[i], 0.0) * deficit[i]

        for move in range(cooling.moves_per_stage):
            # Propose that `new` replace `old`. In a swap, `partner_new` replaces `partner_old` too; otherwise those two
            # are equal and cancel.
            state ^= state << np.uint64(13)
            state ^= state >> np.uint64(7)
            state ^= state << np.uint64(17)
            new = np.uint32((state & INDEX_MASK) * np.uint64(len(site)) >> INDEX_BITS)
            old = chosen[site[new]]
            new_sequence = sequence[new]
            partner_new = partner_old = new
            if new == old:
                continue
            if move % 8 < SWAPS_IN_EIGHT and member_count[new_sequence]:
                partner_bits = state >> INDEX_BITS & INDEX_MASK
                partner = members[new_sequence, partner_bits * member_count[new_sequence] >> INDEX_BITS]
                if candidate_of[partner, sequence[old]] < 0:
                    continue
                partner_new, partner_old = np.uint32(candidate_of[partner, sequence[old]]), chosen[partner]

            # The Metropolis rule: reject a move that loses more than the temperature times an exponential draw.
            gain = revenue[new] - revenue[old] + revenue[partner_new] - revenue[partner_old]
            trial_penalty = 0.0
            for i in range(len(slack)):
                trial_deficit = deficit[i] - (rows[new, i] - rows[old, i] + rows[partner_new, i] - rows[partner_old, i])
                trial_penalty += max(trial_deficit, 0.0) * trial_deficit
            if penalty_weight * (trial_penalty - penalty) - gain > temperature * draws[state >> DRAW_SHIFT]:
                continue

            # Make the move.
            penalty = trial_penalty
            current_revenue += gain
            least_slack = 0.0
            for i in range(len(slack)):
                change = rows[new, i] - rows[old, i] + rows[partner_new, i] - rows[partner_old, i]
                deficit[i] -= change
                slack[i] += change
                least_slack = min(least_slack, slack[i])
            for entering in (new, partner_new):  # move each site to the list of its new sequence
                n = site[entering]
                before, after = sequence[chosen[n]], sequence[entering]
                member_count[before] -= 1
                last = members[before, member_count[before]]
                members[before, position[n]] = last
                position[last] = position[n]
                position[n] = member_count[after]
                members[after, member_count[after]] = n
                member_count[after] += 1
                chosen[n] = entering
            if least_slack >= -FEASIBILITY_TOLERANCE and current_revenue > best_revenue:
                best_revenue = current_revenue
                for n in range(sites):
                    best[n] = chosen[n]
        if best_revenue > cooling.target_revenue[stage]:
            break
