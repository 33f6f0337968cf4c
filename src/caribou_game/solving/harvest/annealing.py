"""Whole-site schedules: round the LP's solution, then anneal among the prescriptions that give up least.

The search maximises revenue less a square penalty on each rule's row, centred by the LP's price of that row (an
augmented Lagrangian). The penalty starts soft, so that large sites can still move, and stiffens as the search cools.
Each row is counted in units of a typical cut, and so is revenue.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions, Split
from caribou_game.landscape.prescriptions.fmu_rules import REVENUE, VOLUMES, Rows
from caribou_game.solving.harvest.annealing_kernel import LUCKS, Candidates, Cooling, cool
from caribou_game.solving.harvest.shortlist import Shortlist, shortlist, sort_out


class Attempt(NamedTuple):
    """The effort and the manner of one search."""

    #: How many prescriptions are offered besides each site's best, and the moves made if there are so many.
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
    Attempt(400, 20_000, (0.004, 0.001), (0.3, 0.008), 0.7),
    Attempt(600, 120_000, (0.003, 0.0005), (0.4, 0.006), 0.7),
    Attempt(1000, 600_000, (0.006, 0.001), (0.3, 0.005), 1.0),
    Attempt(1500, 1_500_000, (0.004, 0.001), (0.3, 0.01), 3.0),
    Attempt(2000, 3_000_000, (0.02, 0.002), (0.2, 0.005), 2.0),
)
#: Moves in a stage, after which the temperature and the aims change.
STAGE = 250
#: Rows are aimed at from the inside, by this part of their play, but no more than this part of the even flow's band.
MARGIN, WIDEST_MARGIN = 0.5, 0.25
#: What the rules' prices add up to under even flow with no discounting. Dearer rules get less play.
USUAL_PRICES = 2.0
#: A search that has not met the rules goes on for so many stages, in which margin and temperature grow so many times.
RESCUE_STAGES, RESCUE_GROWTH = 200, 50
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
    sites, (followed, shares) = len(prescriptions.patch), aim.spread
    draws = np.arange(sites) + rng.uniform(LEAST_DRAW, 1 - LEAST_DRAW, sites)
    choice = followed[np.searchsorted(np.cumsum(shares), draws)]
    if not attempt and len(followed) - sites >= manner.offers:  # the LP itself offers enough
        listed = sort_out(prescriptions, followed)
    else:
        listed = shortlist(prescriptions, aim.protected, aim.prices, manner.offers, followed)
    if len(listed.offered):
        movable = np.unique(prescriptions.site[listed.offered])
        task = _pose(prescriptions, aim, listed)
        taken = np.append(np.searchsorted(listed.offered, choice[movable]), len(listed.offered) + PEAK_SHIFTS // 2)
        slack = task.settled + task.candidates.rows[taken].sum(axis=0)
        luck, state = rng.exponential(size=LUCKS), np.uint64(rng.integers(1, 2**63))
        best = cool(task.candidates, _cooling(manner, task), taken.astype(np.uint32), slack, luck, state)
        choice[movable] = listed.offered[best[:-1]]
    return choice


class _Task(NamedTuple):
    """A search in units of a typical cut."""

    candidates: Candidates
    #: By row, the slack that the settled sites leave, and the LP's price.
    settled: np.ndarray
    duals: np.ndarray
    #: How far a period's volume may lie below the peak, and the revenue of the candidates at which to stop.
    band: float
    goal: float


def _pose(prescriptions: Prescriptions, aim: Aim, listed: Shortlist) -> _Task:
    """Write the rules' rows for the prescriptions on offer. The peak's shift is one more site, and comes last."""
    offered, settings = listed.offered, prescriptions.settings
    movable, site = np.unique(prescriptions.site[offered], return_inverse=True)
    sequence = np.unique(prescriptions.sequence[offered], return_inverse=True)[1]
    yields, settled = prescriptions.yields(offered), prescriptions.totals(listed.held)
    cuts = np.abs(yields[prescriptions.sequence[offered] > 0])
    volume, money = cuts[:, VOLUMES].max(axis=1).mean() or 1.0, cuts[:, REVENUE].mean() or 1.0
    age = prescriptions.area_share[movable].mean() * settings.periods * settings.period_years

    rules, duals = _with_ceiling(prescriptions.rules, aim)
    flow = prescriptions.totals(aim.spread)[VOLUMES]
    band = (1 - prescriptions.flow.floor) * flow.max()
    weights, shifts = rules.weights.copy(), np.linspace(-band / 2, band / 2, PEAK_SHIFTS)
    weights[:, VOLUMES] += rules.on_peak[:, None] * flow.max() / (flow.sum() or 1.0)
    scale = np.abs(rules.weights) @ np.append(np.full(settings.periods, volume), (age, money))
    candidates = Candidates(
        np.append(site, np.full(PEAK_SHIFTS, len(movable))).astype(np.uint32),
        np.append(sequence, sequence.max() + 1 + np.arange(PEAK_SHIFTS)).astype(np.uint32),
        np.vstack([yields @ weights.T, np.outer(shifts, rules.on_peak)]) / scale,
        np.append(yields[:, REVENUE], np.zeros(PEAK_SHIFTS)) / money,
    )
    goal = (aim.goal - settled[REVENUE]) / money
    return _Task(candidates, (weights @ settled - rules.limits) / scale, duals * scale / money, band / volume, goal)


def _cooling(manner: Attempt, task: _Task) -> Cooling:
    """The stages of an attempt, and then those of its rescue, which ends at the first schedule."""
    stages = math.ceil(manner.moves / STAGE * math.sqrt(len(task.candidates.site) / manner.offers))
    heat, play = (np.geomspace(*ends, stages) for ends in (manner.heat, manner.play))
    play /= max(task.duals.sum() / USUAL_PRICES, 1) ** 0.5
    rising = np.geomspace(1, RESCUE_GROWTH, RESCUE_STAGES)
    margin = np.minimum(np.append(MARGIN * play, manner.play[1] * rising), WIDEST_MARGIN * task.band)
    goals = np.append(np.full(stages - 1, task.goal), np.full(RESCUE_STAGES + 1, -np.inf))
    heat, play = np.append(heat, heat[-1] * rising), np.append(play, np.full(RESCUE_STAGES, play[-1]))
    return Cooling(heat, play, margin, goals, manner.push * np.maximum(play, margin), task.duals, STAGE)


def _with_ceiling(rules: Rows, aim: Aim) -> tuple[Rows, np.ndarray]:
    """The rules and their prices. A ceiling is one more rule, and while it binds it is the only one with a price."""
    if aim.ceiling == np.inf:
        return rules, aim.duals
    row = -np.eye(rules.weights.shape[1])[REVENUE]
    rules = Rows(np.vstack([rules.weights, row]), np.append(rules.on_peak, 0.0), np.append(rules.limits, -aim.ceiling))
    return rules, np.append(np.zeros_like(aim.duals), 1.0)
