"""The compiled loop that anneals a schedule. It knows the rules only as rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.solving.backend.compiling import Array, compiled

#: Of every eight moves, in so many a second site takes over the cuts that the first gives up.
TRADES = 6
#: The share of a push that is left after a stage.
FADING = 0.9
#: A row may be missed by this much, as it may be met exactly.
ROUNDING = 1e-9
#: One random number of 64 bits makes a move: 24 bits draw each of its sites, and the highest 10 its luck.
BITS, MASK, LUCK = np.uint64(24), np.uint64(2**24 - 1), np.uint64(54)
LUCKS = 2**10


class Candidates(NamedTuple):
    """By prescription on offer: its site, its sequence of cuts, what it adds to each row's slack, and its revenue."""

    site: Array
    sequence: Array
    rows: Array
    revenue: Array


class Cooling(NamedTuple):
    """The course of a search."""

    #: By stage: the temperature, how far a row may stray, how far inside it to aim, and the revenue at which to stop.
    heat: Array
    play: Array
    margin: Array
    goal: Array
    #: By stage, how much further inside to aim at a row that is broken when it begins.
    push: Array
    #: By row, the LP's price.
    duals: Array
    moves: int


@compiled
def cool(candidates: Candidates, cooling: Cooling, taken: Array, slack: Array, luck: Array, state: np.uint64) -> Array:
    """Change the candidate ``taken`` by each site, and return the best that leave no row's ``slack`` negative.

    ``luck`` holds ``LUCKS`` exponential draws: by how many temperatures a move may lose and still be made.
    """
    site, sequence, rows, revenue = candidates
    sites, sequences, earned = len(taken), 0, 0.0
    for k in range(len(site)):
        sequences = max(sequences, sequence[k] + 1)
    # Each site's candidate for each sequence; the sites that follow each sequence, and each one's place among them.
    offer, followers = np.full((sites, sequences), -1, np.int32), np.empty((sequences, sites), np.uint32)
    count, place, best = np.zeros(sequences, np.uint32), np.empty(sites, np.uint32), np.empty(sites, np.uint32)
    for k in range(len(site)):
        offer[site[k], sequence[k]] = k
    for n in range(sites):
        own, best[n] = sequence[taken[n]], taken[n]
        place[n], followers[own, count[own]] = count[own], n
        count[own] += 1
        earned += revenue[taken[n]]

    most, short, pushed = -np.inf, np.empty(len(slack)), np.zeros(len(slack))
    for stage in range(len(cooling.heat)):
        heat, play, penalty = cooling.heat[stage], cooling.play[stage], 0.0
        stiffness = heat / (2 * play * play)
        for i in range(len(slack)):
            pushed[i] = FADING * pushed[i] + cooling.push[stage] * (slack[i] < -ROUNDING)
            short[i] = cooling.margin[stage] + pushed[i] + cooling.duals[i] / (2 * stiffness) - slack[i]
            penalty += max(short[i], 0.0) * short[i]
        for move in range(cooling.moves):
            state ^= state << np.uint64(13)
            state ^= state >> np.uint64(7)
            state ^= state << np.uint64(17)
            first = np.uint32((state & MASK) * np.uint64(len(site)) >> BITS)
            old, wanted = taken[site[first]], sequence[first]
            second = given_up = first
            if first == old:
                continue
            if move % 8 < TRADES and count[wanted]:
                partner = followers[wanted, (state >> BITS & MASK) * count[wanted] >> BITS]
                if offer[partner, sequence[old]] < 0:
                    continue
                second, given_up = np.uint32(offer[partner, sequence[old]]), taken[partner]
            gain, trial = revenue[first] - revenue[old] + revenue[second] - revenue[given_up], 0.0
            for i in range(len(slack)):
                left = short[i] - (rows[first, i] - rows[old, i] + rows[second, i] - rows[given_up, i])
                trial += max(left, 0.0) * left
            if stiffness * (trial - penalty) - gain > heat * luck[state >> LUCK]:
                continue

            penalty, earned, lowest = trial, earned + gain, 0.0
            for i in range(len(slack)):
                change = rows[first, i] - rows[old, i] + rows[second, i] - rows[given_up, i]
                short[i], slack[i] = short[i] - change, slack[i] + change
                lowest = min(lowest, slack[i])
            for made in (first, second):
                n, own, new = site[made], sequence[taken[site[made]]], sequence[made]
                count[own] -= 1
                last = followers[own, count[own]]
                followers[own, place[n]], place[last] = last, place[n]
                place[n], followers[new, count[new]], taken[n] = count[new], n, made
                count[new] += 1
            if lowest >= -ROUNDING and earned > most:
                most = earned
                for n in range(sites):
                    best[n] = taken[n]
        if most > cooling.goal[stage]:
            break
    return best
