"""Whole-site schedules: round the LP's solution, then anneal among the prescriptions that give up least.

The search maximises revenue less a square penalty on each rule's row, centred by the LP's price of that row (an
augmented Lagrangian). The penalty starts soft, so that large sites can still move, and stiffens as the search cools.
Each row is counted in units of a typical cut, and so is revenue.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions, Split
from caribou_game.landscape.prescriptions.fmu_rules import REVENUE, VOLUMES, Rows
from caribou_game.solving.harvest.annealing_kernel import Candidates, Cooling, cool
from caribou_game.solving.harvest.shortlist import shortlist, sort_out


class Attempt(NamedTuple):
    """The effort and the manner of one search."""

    #: How many prescriptions are offered besides each site's best, and the moves for a thousand or fewer.
    offers: int
    moves: int
    #: The first and the last temperature.
    heat: tuple[float, float]
    #: By how much a row may stray at a cost of about one temperature, at first and at last.
    play: tuple[float, float]
    #: A row that ends a stage broken has its aim moved inwards by so many times its play.
    push: float


#: Cool searches lose least where sites are many. Hot ones that push hard still meet the rules where they are few.
ATTEMPTS = (
    Attempt(400, 30_000, (0.004, 0.001), (0.3, 0.01), 1.0),
    Attempt(600, 150_000, (0.003, 0.0005), (0.3, 0.01), 1.0),
    Attempt(1000, 500_000, (0.008, 0.001), (0.3, 0.005), 1.0),
    Attempt(1500, 1_500_000, (0.004, 0.001), (0.3, 0.01), 3.0),
    Attempt(2000, 3_000_000, (0.02, 0.002), (0.2, 0.005), 2.0),
)
#: Moves in a stage, after which the temperature and the aims change.
STAGE = 500
#: Rows are aimed at from the inside, by this part of their play, but no more than this part of the even flow's band.
MARGIN, WIDEST_MARGIN = 0.5, 0.25
#: A search that has not met the rules goes on for so many stages, in which margin and temperature grow so many times.
RESCUE_STAGES, RESCUE_GROWTH = 40, 50
#: The peak follows the mean volume, and the search may shift it by one of so many amounts across that band.
PEAK_SHIFTS = 21
#: Sites are rounded at random, but never to a share as small as this, which may be mere rounding in a long sum.
LEAST_DRAW = 1e-3


class Aim(NamedTuple):
    """What a search starts from and strives for."""

    protected: np.ndarray
    #: The LP's solution, the prices of its rules, and those of its totals.
    spread: Split
    duals: np.ndarray
    prices: np.ndarray
    #: The revenue at which the search may stop, and that which it may not exceed.
    goal: float
    ceiling: float


def anneal(prescriptions: Prescriptions, aim: Aim, attempt: int, seed: int) -> np.ndarray:
    """The best choice of whole sites that an attempt finds. If it finds none, the choice breaks a rule."""
    rng, manner = np.random.default_rng([seed, attempt]), ATTEMPTS[attempt]
    sites = len(prescriptions.patch)
    draws = np.arange(sites) + rng.uniform(LEAST_DRAW, 1 - LEAST_DRAW, sites)
    choice = aim.spread.followed[np.searchsorted(np.cumsum(aim.spread.shares), draws)]
    if not attempt and len(aim.spread.followed) - sites >= manner.offers:  # the LP itself offers enough
        offered, held = sort_out(prescriptions, aim.spread.followed)
    else:
        offered, held = shortlist(prescriptions, aim.protected, aim.prices, manner.offers, aim.spread.followed)
    if not len(offered):
        return choice
    movable, site = np.unique(prescriptions.site[offered], return_inverse=True)
    sequence = np.unique(prescriptions.sequence[offered], return_inverse=True)[1]
    yields, settled = prescriptions.yields(offered), prescriptions.totals(held)
    cuts = np.abs(yields[prescriptions.sequence[offered] > 0])
    volume, money = cuts[:, VOLUMES].max(axis=1).mean() or 1.0, cuts[:, REVENUE].mean() or 1.0
    age = prescriptions.area_share[movable].mean() * prescriptions.unit.years.size * prescriptions.settings.period_years

    rules, duals = _with_ceiling(prescriptions.rules, aim)
    flow = prescriptions.totals(aim.spread)[VOLUMES]
    band = (1 - prescriptions.flow.floor) * flow.max()
    peak = np.append(np.full(len(flow), flow.max() / (flow.sum() or 1.0)), (0.0, 0.0))
    weights = rules.weights + np.outer(rules.on_peak, peak)
    scale = np.abs(rules.weights) @ np.append(np.full(len(flow), volume), (age, money))
    # The peak's shift is one more site, whose candidates have sequences of their own.
    shifts = np.linspace(-band / 2, band / 2, PEAK_SHIFTS)
    candidates = Candidates(
        np.append(site, np.full(PEAK_SHIFTS, len(movable))).astype(np.uint32),
        np.append(sequence, sequence.max() + 1 + np.arange(PEAK_SHIFTS)).astype(np.uint32),
        np.vstack([yields @ weights.T, np.outer(shifts, rules.on_peak)]) / scale,
        np.append(yields[:, REVENUE], np.zeros(PEAK_SHIFTS)) / money,
    )
    taken = np.append(np.searchsorted(offered, choice[movable]), len(offered) + PEAK_SHIFTS // 2).astype(np.uint32)
    slack = (weights @ settled - rules.limits) / scale + candidates.rows[taken].sum(axis=0)

    cooling = _cooling(
        manner, len(offered), band / volume, duals * scale / money, (aim.goal - settled[REVENUE]) / money
    )
    best = cool(candidates, cooling, taken, slack, rng.exponential(size=1024), np.uint64(rng.integers(1, 2**63)))
    choice[movable] = offered[best[:-1]]
    return choice


def _cooling(manner: Attempt, offers: int, band: float, duals: np.ndarray, goal: float) -> Cooling:
    """The stages of an attempt, and then those of its rescue, which ends at the first schedule."""
    stages = round(manner.moves / STAGE * max(offers / 1000, 1) ** 0.5)
    heat, play = (np.geomspace(*ends, stages) for ends in (manner.heat, manner.play))
    rising = np.geomspace(1, RESCUE_GROWTH, RESCUE_STAGES)
    margin = np.minimum(np.append(MARGIN * play, play[-1] * rising), WIDEST_MARGIN * band)
    goals = np.append(np.full(stages - 1, goal), np.full(RESCUE_STAGES + 1, -np.inf))
    heat, play = np.append(heat, heat[-1] * rising), np.append(play, np.full(RESCUE_STAGES, play[-1]))
    return Cooling(heat, play, margin, goals, duals, manner.push, STAGE)


def _with_ceiling(rules: Rows, aim: Aim) -> tuple[Rows, np.ndarray]:
    """The rules and their prices. A ceiling is one more rule, and while it binds it is the only one with a price."""
    if aim.ceiling == np.inf:
        return rules, aim.duals
    row = -np.eye(rules.weights.shape[1])[REVENUE]
    rules = Rows(np.vstack([rules.weights, row]), np.append(rules.on_peak, 0.0), np.append(rules.limits, -aim.ceiling))
    return rules, np.append(np.zeros_like(aim.duals), 1.0)
