"""The paper's study: problems 1 to 7 on one landscape, sharing one follower grid."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import check_share, number_fault
from caribou_game.results.comparison import Comparison, Failure
from caribou_game.results.frontier import Frontier
from caribou_game.results.grid import FollowerGrid
from caribou_game.results.result import GAMES
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import SolveOptions, explains_options
from caribou_game.solving.run import NO_PLAN, PROBLEMS, Run, check_problem, idle_settings, raise_menu_failures, running
from caribou_game.solving.undisturbed.reachability import check_reachable, limits_of
from caribou_game.studies.frontier import spread
from caribou_game.studies.pool import Pool

#: The problems in the order solved, with their parts of a time limit. Problem 6 comes before 2, which can
#: then use the levels that 6 refined. Whichever of the two is first solves the followers.
_EFFORT = {1: 1.0, 7: 1.0, 3: 1.0, 5: 1.0, 6: 0.3, 2: 0.3, 4: 1.0}
#: The further parts for solving the followers, and for bounding their habitat under a revenue slack.
_FOLLOWERS_EFFORT = 7.0
_REVENUE_SLACK_EFFORT = 2.0


@explains_options
def compare(
    landscape: Landscape,
    targets: float | Iterable[float],
    *,
    problems: Iterable[int] = PROBLEMS,
    frontier_points: int = 0,
    alternatives: int | None = None,
    alternative_slack: float = 0.02,
    grid: FollowerGrid | None = None,
    **options: Unpack[SolveOptions],
) -> Comparison:
    """Solve several problems at one or more targets, to set their plans side by side.

    A problem without a plan is recorded with its reason, and does not stop the others. Under a habitat quota, a
    comparison that includes problems 1 and 2 also solves problem 2 under an area quota, to show how much habitat the
    habitat quota gains.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    targets : float or iterable of float
        The shares of the range's area to protect, each from 0 to 1.
    problems : iterable of int, optional
        The problems to solve, as described in :func:`solve`. By default, all seven.
    frontier_points : int, default 0
        Also trace the trade-off between habitat and revenue, with about this many plans for each target.
    alternatives : int, optional
        If given, count how often each patch is protected. The count covers the problems' own plans, and up to this many
        near-optimal plans for each of problems 1, 3, 5 and 7.
    alternative_slack : float, default 0.02
        The share of its problem's objective that a near-optimal plan may give up.
    grid : FollowerGrid, optional
        Responses from an earlier :func:`solve_followers` on the same data. They are not solved again.
    **options
        How to solve: the keywords of :class:`SolveOptions`.

    Returns
    -------
    Comparison
        The plans, and the reason for each problem that has none.

    Raises
    ------
    InputError
        If an argument or an option is not valid.
    SolverError
        If the solver is missing, refuses an option or fails.
    VerificationError
        If a plan or a leader's menu fails the verifier. If only a menu does, the error's ``result`` keeps the plans.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> comparison = cg.compare(landscape, 0.5, problems=[1, 7], cache=False)
    >>> comparison.table["problem"].tolist()
    [1, 7]
    >>> comparison.get(1).habitat >= comparison.get(7).habitat
    True
    """
    given: Any = [targets] if isinstance(targets, numbers.Real | str) else targets
    shares = sorted({check_share("target", target) for target in given})
    wanted = {check_problem(problem) for problem in problems}
    faults = [
        number_fault("compare", "frontier_points", frontier_points, whole=True),
        number_fault("compare", "alternatives", alternatives or 0, whole=True),
        number_fault("compare", "alternative_slack", alternative_slack, 0, 1),
        None if shares and wanted else Fault("compare", "there is nothing to solve", "Give a target and a problem"),
    ]
    if any(faults):
        raise InputError(fault for fault in faults if fault)

    with running(landscape, options, grid) as run:
        pools = {target: Pool(run, target) for target in shares}
        extras = bool(frontier_points or alternatives)
        with contextlib.suppress(*NO_PLAN):  # each problem will report it
            check_reachable(landscape, limits_of(landscape))
            run.followers.unprotected(run.clock)
        jobs = [(problem, target) for problem in _EFFORT if problem in wanted for target in shares]
        both_quotas = landscape.settings.quota == "habitat" and {1, 2} <= wanted
        solving = run.clock.share(0.7) if both_quotas else run.clock
        failures = _solve_all(pools, jobs, solving.reserving(0.25 if extras else 0.1))
        if run.clock.limited:  # a problem that got no plan in its part of the time has what is left
            late = [(f.problem, f.target) for f in failures if f.status == "unsolved"]
            failures = [f for f in failures if f.status != "unsolved"] + _solve_all(pools, late, solving.reserving(0.1))
        area_quota, notes = _by_area_quota(run, pools) if both_quotas else (None, {})
        results, frontiers, counts = [], [], []
        for done, pool in enumerate(pools.values()):
            clock = run.clock.reserving(0.5).share(1 / (len(pools) - done))
            if frontier_points:
                spread(run, pool, frontier_points, clock.share(0.5 if alternatives else 1))
            for problem in sorted(wanted - set(GAMES)) if alternatives else ():
                if (problem, None) in pool.answers:
                    pool.add_alternatives(problem, alternatives or 0, alternative_slack, clock)
            pool.exchange()
            results += [result for result in pool.results() if result.problem != "frontier"]
            if pool.answers:
                frontiers.append(Frontier.of(pool.results()).table)
                counts.append(_importance(pool))
        for result in results:
            result.warnings.extend(idle_settings(landscape.settings, sorted(wanted)))
            result.warnings.extend(notes.get(result.target, ()) if result.problem == 2 else ())
        comparison = Comparison(
            results=sorted(results, key=lambda result: (result.target, result.problem)),
            failures=sorted(failures, key=lambda failure: (failure.target, failure.problem)),
            asked={
                "frontier_points": frontier_points,
                "alternatives": alternatives,
                "alternative_slack": alternative_slack,
            },
            frontier=pd.concat(frontiers, ignore_index=True) if frontier_points and frontiers else None,
            importance=pd.concat(counts, ignore_index=True) if alternatives is not None and counts else None,
            area_quota=area_quota,
        )
    raise_menu_failures(run.menu_failures, comparison)
    return comparison


def _solve_all(pools: dict[float, Pool], jobs: list[tuple[int, float]], clock: Clock) -> list[Failure]:
    """Solve each pair of problem and target in turn, with its share of the time. Return those without a plan."""
    slack = any(pool.run.landscape.settings.revenue_slack is not None for pool in pools.values())
    effort = [_EFFORT[problem] + _REVENUE_SLACK_EFFORT * (slack and problem in GAMES) for problem, _ in jobs]
    if first_game := [k for k, (problem, _) in enumerate(jobs) if problem in (2, 6)][:1]:
        effort[first_game[0]] += _FOLLOWERS_EFFORT
    failures = []
    for k, (problem, target) in enumerate(jobs):
        try:
            pools[target].solve(problem, clock.share(effort[k] / sum(effort[k:])))
        except tuple(NO_PLAN) as error:
            failures.append(Failure(problem, target, NO_PLAN[type(error)], str(error)))
    return failures


def _by_area_quota(run: Run, pools: dict[float, Pool]) -> tuple[pd.DataFrame | None, dict[float, list[str]]]:
    """Solve problem 2 under an area quota at each target where problems 1 and 2 have plans.

    Return a table with a row for each target and FMU, and the warnings for each target.
    """
    by_area = run.on(run.landscape.with_settings(quota="area"))
    clock = run.clock.reserving(0.3)
    # An InputError says that the stored grid's hook is needed.
    without_plan: tuple[type[Exception], ...] = (InputError, *NO_PLAN)
    tables, notes = [], {}
    for target in (target for target, pool in pools.items() if {(1, None), (2, None)} <= pool.answers.keys()):
        try:
            result = by_area.study_result(by_area.answer(2, target, clock))
        except without_plan as error:
            notes[target] = [f"The two quotas cannot be compared, for lack of a plan under the area quota. {error}"]
            continue
        if result.status != "optimal":
            notes[target] = ["The plan under an area quota, to which this one is compared, is not proved the best."]
        table = result.fmus.assign(target=target)
        tables.append(table[["target", "fmu", "level", "protected_share", "habitat", "revenue", "loss"]])
    return pd.concat(tables, ignore_index=True) if tables else None, notes


def _importance(pool: Pool) -> pd.DataFrame:
    """Count how many of the problems' plans and their alternatives protect each patch."""
    plans = [pool.plan(key) for key in pool.answers if key[0] != "frontier"]
    for problem, others in pool.alternatives.items():
        own = pool.plan((problem, None)).protected
        plans += [plan for plan in others if (plan.protected != own).any()]
    times = np.sum([plan.protected for plan in plans], axis=0)
    columns = {
        "patch": pool.run.landscape.patch_ids,
        "plans": len(plans),
        "protected_in": times,
        "frequency": times / len(plans),
    }
    return pd.DataFrame({"target": pool.target, **columns})
