"""A primal heuristic for integer harvest schedules: randomised rounding of the harvest LP, then simulated annealing.

The inputs are a pattern and the LP's solution and duals for it. The output is a schedule. The caller must check the
schedule, since it may violate a row that links the sites, such as even flow.

Annealing moves among the prescriptions whose reduced costs are nearest to zero. It maximises an augmented Lagrangian:
revenue less a quadratic penalty on each linking row, shifted by the row's dual. The penalty starts weak, so that large
sites can still move, and grows as the temperature falls. Rows and revenue are scaled so that a typical harvest of one
site is 1. This module prepares a run, and ``annealing_kernel`` carries it out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions, Split
from caribou_game.landscape.prescriptions.fmu_rules import Rows
from caribou_game.landscape.prescriptions.outputs import REVENUE
from caribou_game.solving.harvest.annealing_kernel import EXPONENTIAL_DRAWS, Candidates, CoolingSchedule, run_annealing
from caribou_game.solving.harvest.shortlist import Shortlist, as_shortlist, shortlist


class RunParameters(NamedTuple):
    """The parameters of one run of annealing."""

    #: How many prescriptions are candidates, besides the best one of each site.
    candidates: int
    #: The number of moves for that many candidates. It is scaled by the square root of their actual number.
    moves: int
    #: The first and the last temperature.
    temperature: tuple[float, float]
    #: The first and the last constraint tolerance, which is the violation that costs half the temperature.
    tolerance: tuple[float, float]
    #: A row that is violated at the end of a stage is tightened by this multiple of the tolerance.
    tightening: float


#: The successive runs for one pattern. Low temperatures lose least revenue where sites are many. High ones with strong
#: tightening still find a feasible schedule where sites are few.
RUNS = (
    RunParameters(400, 20_000, (0.004, 0.001), (0.3, 0.008), 0.7),
    RunParameters(600, 120_000, (0.003, 0.0005), (0.4, 0.006), 0.7),
    RunParameters(1000, 600_000, (0.006, 0.001), (0.3, 0.005), 1.0),
    RunParameters(1500, 1_500_000, (0.004, 0.001), (0.3, 0.01), 3.0),
    RunParameters(2000, 3_000_000, (0.02, 0.002), (0.2, 0.005), 2.0),
)
#: Where a floor binds, it and the rule on flow hold only if every period yields less. So rows are tightened harder.
FLOOR_TIGHTENING = 4.0
#: The temperature and the penalties change after this many moves.
MOVES_PER_STAGE = 250
#: The search aims for a slack of this fraction of the tolerance in each row.
AIMED_SLACK = 0.5
#: That slack is at most this fraction of the range of volumes that even flow allows.
MAX_MARGIN = 0.25
#: The sum of the scaled duals under even flow with no discounting. A larger sum narrows the tolerance.
USUAL_DUAL_SUM = 2.0
#: A run without a feasible schedule reheats: over this many stages, its temperature and margin grow by this factor.
REHEAT_STAGES, REHEAT_FACTOR = 200, 50
#: Even flow keeps each period's volume in a range below a peak volume. Here the peak is a fixed multiple of the mean
#: volume plus an offset, and the search picks the offset from this many values across that range.
PEAK_OFFSETS = 21
#: The random draws of the rounding stay this far from 0 and 1, as a smaller share may be an error of the running sum.
DRAW_MARGIN = 1e-3


class AnnealingInput(NamedTuple):
    """The pattern, the LP solution that a run starts from, and the limits on its revenue."""

    #: By patch, whether it is protected.
    protected: np.ndarray
    #: The LP's solution, the duals of its linking rows, and the prices that they put on the totals.
    lp_shares: Split
    duals: np.ndarray
    prices: np.ndarray
    #: The revenue at which the run may stop, and the revenue that it must not exceed.
    target_revenue: float
    ceiling: float


def anneal(prescriptions: Prescriptions, inputs: AnnealingInput, run: int, seed: int) -> np.ndarray:
    """Each site's prescription in the best feasible schedule that ``RUNS[run]`` finds, or else in the rounded LP."""
    rng = np.random.default_rng([seed, run])
    parameters = RUNS[run]
    if any(inputs.prices[prescriptions.outputs.place[floor.output]].any() for floor in prescriptions.floors):
        parameters = parameters._replace(tightening=FLOOR_TIGHTENING * parameters.tightening)
    sites = len(prescriptions.patch)
    in_lp, shares = inputs.lp_shares

    # Round: each site draws a prescription with the probability of its share. The shares of a site add up to 1.
    draws = np.arange(sites) + rng.uniform(DRAW_MARGIN, 1 - DRAW_MARGIN, sites)
    choice = in_lp[np.searchsorted(np.cumsum(shares), draws)]

    if run == 0 and len(in_lp) - sites >= parameters.candidates:  # the LP's solution alone has enough candidates
        shortlisted = as_shortlist(prescriptions, in_lp)
    else:
        shortlisted = shortlist(prescriptions, inputs.protected, inputs.prices, parameters.candidates, in_lp)
    if len(shortlisted.free):
        movable = np.unique(prescriptions.site[shortlisted.free])
        problem = _scaled_problem(prescriptions, inputs, shortlisted)
        # The start lists a candidate for each movable site, and then the middle one of the peak's offsets, which is 0.
        no_offset = len(shortlisted.free) + PEAK_OFFSETS // 2
        start = np.append(np.searchsorted(shortlisted.free, choice[movable]), no_offset)
        slack = problem.fixed_slack + problem.candidates.rows[start].sum(axis=0)
        exponentials = rng.exponential(size=EXPONENTIAL_DRAWS)
        random_state = np.uint64(rng.integers(1, 2**63))
        cooling = _cooling_schedule(parameters, problem)
        best = run_annealing(problem.candidates, cooling, start.astype(np.uint32), slack, exponentials, random_state)
        choice[movable] = shortlisted.free[best[:-1]]
    return choice


class _ScaledProblem(NamedTuple):
    """The kernel's problem, in units of a typical harvest of one site."""

    candidates: Candidates
    #: By row, its slack with only the fixed sites counted, and its dual.
    fixed_slack: np.ndarray
    duals: np.ndarray
    #: How far even flow lets a period's volume lie below the peak.
    flow_range: float
    #: The revenue of the chosen candidates at which the run may stop.
    target_revenue: float


def _scaled_problem(prescriptions: Prescriptions, inputs: AnnealingInput, shortlisted: Shortlist) -> _ScaledProblem:
    """Write the linking rows over the candidates. The peak's offsets are the candidates of one extra, last site."""
    free = shortlisted.free
    outputs, volumes = prescriptions.outputs, prescriptions.volumes
    movable, site = np.unique(prescriptions.site[free], return_inverse=True)
    sequence = np.unique(prescriptions.sequence[free], return_inverse=True)[1]
    yields = prescriptions.yields(free)
    fixed_totals = prescriptions.totals(shortlisted.fixed)

    harvests = np.abs(yields[prescriptions.sequence[free] > 0])
    volume_unit = harvests[:, volumes].max(axis=1).mean() or 1.0
    revenue_unit = harvests[:, REVENUE].mean() or 1.0
    units = outputs.size[:, movable].mean(axis=1)[outputs.output_of]
    units[volumes], units[REVENUE] = volume_unit, revenue_unit
    rules, duals = _with_ceiling(prescriptions.rules, inputs)
    row_scale = np.abs(rules.weights) @ np.where(units > 0, units, 1.0)

    # Substitute for the peak: it is the total volume times the LP's ratio of peak to total, plus an offset.
    lp_volumes = prescriptions.totals(inputs.lp_shares)[volumes]
    flow_range = (1 - prescriptions.flow.floor) * lp_volumes.max()
    offsets = np.linspace(-flow_range / 2, flow_range / 2, PEAK_OFFSETS)
    weights = rules.weights.copy()
    weights[:, volumes] += rules.on_peak[:, None] * lp_volumes.max() / (lp_volumes.sum() or 1.0)

    return _ScaledProblem(
        Candidates(
            site=np.append(site, np.full(PEAK_OFFSETS, len(movable))).astype(np.uint32),
            sequence=np.append(sequence, sequence.max() + 1 + np.arange(PEAK_OFFSETS)).astype(np.uint32),
            rows=np.vstack([yields @ weights.T, np.outer(offsets, rules.on_peak)]) / row_scale,
            revenue=np.append(yields[:, REVENUE], np.zeros(PEAK_OFFSETS)) / revenue_unit,
        ),
        fixed_slack=(weights @ fixed_totals - rules.limits) / row_scale,
        duals=duals * row_scale / revenue_unit,
        flow_range=flow_range / volume_unit,
        target_revenue=(inputs.target_revenue - fixed_totals[REVENUE]) / revenue_unit,
    )


def _cooling_schedule(parameters: RunParameters, problem: _ScaledProblem) -> CoolingSchedule:
    """Geometric cooling, followed by the reheating stages, which end at the first feasible schedule."""
    length_factor = math.sqrt(len(problem.candidates.site) / parameters.candidates)
    stages = math.ceil(parameters.moves / MOVES_PER_STAGE * length_factor)
    temperature = np.geomspace(*parameters.temperature, stages)
    tolerance = np.geomspace(*parameters.tolerance, stages)
    tolerance /= max(problem.duals.sum() / USUAL_DUAL_SUM, 1) ** 0.5

    growth = np.geomspace(1, REHEAT_FACTOR, REHEAT_STAGES)
    margin = np.append(AIMED_SLACK * tolerance, parameters.tolerance[1] * growth)
    margin = np.minimum(margin, MAX_MARGIN * problem.flow_range)
    tolerance = np.append(tolerance, np.full(REHEAT_STAGES, tolerance[-1]))
    return CoolingSchedule(
        temperature=np.append(temperature, temperature[-1] * growth),
        tolerance=tolerance,
        margin=margin,
        target_revenue=np.append(np.full(stages - 1, problem.target_revenue), np.full(REHEAT_STAGES + 1, -np.inf)),
        tightening=parameters.tightening * np.maximum(tolerance, margin),
        duals=problem.duals,
        moves_per_stage=MOVES_PER_STAGE,
    )


def _with_ceiling(rules: Rows, inputs: AnnealingInput) -> tuple[Rows, np.ndarray]:
    """The linking rows and their duals. A binding ceiling on revenue is one more row, and the only one with a dual."""
    if inputs.ceiling == np.inf:
        return rules, inputs.duals
    row = -np.eye(rules.weights.shape[1])[REVENUE]
    extended = rules._replace(
        weights=np.vstack([rules.weights, row]),
        on_peak=np.append(rules.on_peak, 0.0),
        limits=np.append(rules.limits, -inputs.ceiling),
        scale=np.append(rules.scale, 0.0),
    )
    return extended, np.append(np.zeros_like(inputs.duals), 1.0)
