"""Solve one problem for many targets, prices or settings."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from caribou_game.errors import InputError
from caribou_game.files import StrPath, optional
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import check_share
from caribou_game.results.grid import FollowerGrid
from caribou_game.results.result import GAMES
from caribou_game.results.sweep import Scenario, Sweep, check_sweep_folder, finished_scenarios
from caribou_game.solving.answer import MenuError
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options, SolveOptions, explains_options
from caribou_game.solving.followers.cache import digest, fingerprint
from caribou_game.solving.followers.gathering import FEW_SITES
from caribou_game.solving.leader.rules import check_assign
from caribou_game.solving.run import NO_PLAN, Run, check_problem, idle_settings, raise_menu_failures, running
from caribou_game.solving.undisturbed.reachability import check_first_year
from caribou_game.studies.scenarios import check_vary, crossed, data_digest
from caribou_game.version import __version__

#: Under a time limit, a scenario that has to solve the followers gets this many times the time of one that need not.
FOLLOWERS_EFFORT = 20


@dataclass(frozen=True)
class _Job:
    """A scenario that is yet to be solved."""

    position: int
    values: dict[str, float]
    landscape: Landscape
    problem: int
    target: float
    assign: dict[str, float]
    key: str


@explains_options
def sweep(
    landscape: Landscape,
    problem: int,
    vary: Mapping[str, Iterable[float]],
    *,
    target: float = 0.65,
    folder: StrPath | None = None,
    grid: FollowerGrid | None = None,
    assign: Mapping[str, float] | None = None,
    **options: Unpack[SolveOptions],
) -> Sweep:
    """Solve one problem for every combination of some targets, prices or settings.

    Each combination is a scenario. One without a plan is recorded with its reason, and does not stop the others.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    problem : int
        The problem, from 1 to 7, as described in :func:`solve`.
    vary : dict of str to iterable of float
        The values to try, by name. A name is ``target``, ``price`` (a factor on every site's ``net_price``), a numeric
        setting, ``keep_roads`` (False or 0, True or 1), or a setting of one FMU or species, such as
        ``fmu.west.min_supply``. There may be at most 1,000 combinations.
    target : float, default 0.65
        The share of the range's area to protect, unless ``vary`` gives it.
    folder : path, optional
        Save each scenario here as soon as it is solved. Scenarios that an earlier sweep finished here on the same data
        are not solved again.
    grid : FollowerGrid, optional
        Responses from an earlier :func:`solve_followers` on the same data. They are not solved again.
    assign : dict of str to float, optional
        In problems 2, 4 and 6, fixed levels for some or all FMUs.
    **options
        How to solve: the keywords of :class:`SolveOptions`.

    Returns
    -------
    Sweep
        The scenarios, each with its plan or the reason why it has none.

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
    >>> outcome = cg.sweep(landscape, 1, {"target": [0.35, 0.5]}, cache=False)
    >>> outcome.table["status"].tolist()
    ['optimal', 'optimal']
    """
    problem = check_problem(problem)
    target = check_share("target", target)
    varied = check_vary(vary)
    with running(landscape, options, grid) as run:
        asked = {
            "problem": problem,
            "target": target,
            "vary": varied,
            "assign": check_assign(landscape, problem, assign),
        }
        jobs = _jobs(run, asked, resumable=folder is not None)
        finished = {}
        if folder is not None:
            check_sweep_folder(folder, len(jobs))
            finished = finished_scenarios(folder, {job.key for job in jobs})
        scenarios = [
            dataclasses.replace(finished[job.key], values=job.values)
            if job.key in finished
            else _not_reached(job, Clock())
            for job in jobs
        ]
        asked |= {"options": run.options.record(), "settings": landscape.settings.to_dict()}
        outcome = Sweep(scenarios=scenarios, asked=asked, landscape=landscape.name, synthetic=landscape.synthetic)
        waiting = {job.position: job for job in jobs if job.key not in finished}
        run.options.tell("Scenarios", len(jobs) - len(waiting), len(jobs))
        for position, scenario in _solve_all(run, list(waiting.values())):
            scenarios[position] = scenario
            del waiting[position]
            if folder is not None:
                with contextlib.suppress(InputError):  # sweep.csv may be open in Excel; a later save catches up
                    outcome.save(folder)
            run.options.tell("Scenarios", len(jobs) - len(waiting), len(jobs))
        for position, job in waiting.items():
            scenarios[position] = _not_reached(job, run.clock)
    if folder is not None:
        with optional(f"Warning: The sweep is not wholly saved in {folder}", logging.getLogger(__name__).warning):
            outcome.save(folder)
    raise_menu_failures([scenario.reason for scenario in scenarios if scenario.result and scenario.reason], outcome)
    return outcome


def _jobs(run: Run, asked: dict[str, Any], resumable: bool) -> list[_Job]:
    """Every scenario, checked before any is solved."""
    options = run.options
    problem = asked["problem"]
    assign = asked["assign"]
    # What a hook does cannot be told from outside, so a hooked scenario is never taken for an earlier one.
    data = data_digest(run.landscape) if resumable and not (options.hook or options.follower_hook) else ""
    recorded = {name: value for name, value in options.record().items() if name != "time_limit"}
    jobs = []
    for position, (values, landscape) in enumerate(crossed(run.landscape, asked["vary"])):
        check_first_year(landscape)
        target = values.get("target", asked["target"])
        inputs = (problem, target, values.get("price"), landscape.settings.to_dict(), assign, recorded)
        jobs.append(
            _Job(position, values, landscape, problem, target, assign, data and digest(__version__, data, inputs))
        )
    return jobs


def _solve_all(run: Run, jobs: list[_Job]) -> Iterator[tuple[int, Scenario]]:
    """Yield each scenario with its position as soon as it is solved.

    In problems 2, 4 and 6 the scenarios are solved in turn, and the worker processes solve their followers. In the
    other problems each worker solves whole scenarios.
    """
    options, workers = run.options, run.followers.workers
    alone = options.executor is None and (workers.jobs == 1 or len(run.landscape.sites) < FEW_SITES)
    if len(jobs) < 2 or jobs[0].problem in GAMES or alone:
        yield from _solve_in_turn(run, jobs)
        return
    seconds = run.clock.reserving(0.1).left / math.ceil(len(jobs) / workers.jobs)
    options = options.replace(jobs=1, executor=None, progress=None)
    tasks = [(job, options, run.clock, seconds) for job in jobs]
    for k, scenario in workers.run(tasks, run.clock, False, _solve_in_worker):
        yield jobs[k].position, scenario


def _solve_in_turn(run: Run, jobs: list[_Job]) -> Iterator[tuple[int, Scenario]]:
    """Solve the scenarios one after another. Those on the same landscape share a run, and so its responses."""
    first = {job.landscape: job.position for job in reversed(jobs)}
    jobs = sorted(jobs, key=lambda job: first[job.landscape])
    efforts = _efforts(jobs) if run.clock.limited else [1] * len(jobs)
    for landscape, alike in itertools.groupby(jobs, lambda job: job.landscape):
        if run.clock.expired:
            return
        # A copy, so that the prescriptions which a landscape remembers are freed with its run.
        own = run if landscape is run.landscape else run.on(copy.copy(landscape))
        for job in itertools.takewhile(lambda _: not run.clock.expired, alike):
            yield job.position, _solve(own, job, run.clock.share(efforts[0] / sum(efforts)))
            efforts.pop(0)


def _efforts(jobs: list[_Job]) -> list[int]:
    """Weigh each scenario's share of the time limit. The first to need a set of followers has to solve them."""
    seen, efforts = set(), []
    for job in jobs:
        followers = tuple(fingerprint(job.landscape.part(fmu)) for fmu in job.landscape.fmus)
        efforts.append(FOLLOWERS_EFFORT if job.problem in (2, 6) and followers not in seen else 1)
        seen.add(followers)
    return efforts


def _solve_in_worker(task: tuple[_Job, Options, Clock, float]) -> Iterator[Scenario]:
    """Solve one scenario in a worker process."""
    job, options, clock, seconds = task
    if not clock.expired:
        run = Run(copy.copy(job.landscape), options, clock.within(seconds), None)
        yield _solve(run, job, run.clock)


def _solve(run: Run, job: _Job, clock: Clock) -> Scenario:
    """Solve a scenario. One whose menu fails verification has both a plan and a reason, and is never resumed."""
    menu_failure = ""
    keywords: dict[str, Any] = {"assign": job.assign} if job.assign else {}
    try:
        result = run.result(run.answer(job.problem, job.target, clock, **keywords))
    except MenuError as error:
        result, menu_failure = error.result, str(error)
    except tuple(NO_PLAN) as error:
        status = NO_PLAN[type(error)]
        return Scenario(job.values, status, str(error), key=job.key if status == "infeasible" else "")
    result.warnings.extend(idle_settings(job.landscape.settings, [job.problem]))
    if "price" in job.values:
        result.options["price"] = job.values["price"]
    finished = not (clock.interrupted or menu_failure) and (result.status == "optimal" or not clock.limited)
    return Scenario(job.values, result.status, menu_failure, result=result, key=job.key if finished else "")


def _not_reached(job: _Job, clock: Clock) -> Scenario:
    status = "interrupted" if clock.interrupted else "unsolved"
    return Scenario(job.values, status, "The sweep stopped before this scenario. Run it again to go on.")
