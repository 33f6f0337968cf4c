"""The library's entry points, and the state that several solves on one landscape share.

:func:`solve` takes a landscape, a problem's number and a target share to protect, and returns a verified plan. It hands
the Stackelberg games to :class:`Game`, and the other problems to :class:`Regulator`.
"""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Unpack

from caribou_game.errors import (
    CaribouError,
    Fault,
    Infeasible,
    InputError,
    Interrupted,
    OutOfTime,
    SolverError,
    VerificationError,
    listing,
    suggestion,
)
from caribou_game.footprint.limits import fmu_limits
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import check_size
from caribou_game.landscape.settings import Settings, check_share
from caribou_game.results.grid import FollowerGrid
from caribou_game.results.result import GAMES, Result
from caribou_game.solving.answer import Answer, MenuError, make_result
from caribou_game.solving.backend.clock import Clock, catching_interrupts
from caribou_game.solving.backend.compile_notice import announcing_compilation
from caribou_game.solving.backend.options import Hook, Options, SolveOptions, explains_options
from caribou_game.solving.backend.session import check_solver
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.game.induction import Game
from caribou_game.solving.leader.rules import check_assign
from caribou_game.solving.patterns.scoreboard import SILENT, Scoreboard, scoreboard_for
from caribou_game.solving.undisturbed.marginal_cost import add_cost_of_a_point
from caribou_game.solving.undisturbed.portfolio import LimitedPortfolio
from caribou_game.solving.undisturbed.reachability import check_reachable, limits_of
from caribou_game.solving.undisturbed.targets import solve_keeping_undisturbed

if TYPE_CHECKING:
    from caribou_game.solving.regulator import Regulator

PROBLEMS = (1, 2, 3, 4, 5, 6, 7)
#: The ways to end without a plan that do not stop a series of solves, and the status that each is reported as.
NO_PLAN: dict[type[CaribouError], str] = {Infeasible: "infeasible", OutOfTime: "unsolved", Interrupted: "interrupted"}
#: The settings that some problems have no use for, and the problems that use them.
_ONLY_FOR = {
    "no_withholding": (5,),
    "revenue_slack": GAMES,
    "cautious_leader": GAMES,
    "fair_leader": (2, 6),
    "habitat_slack": (2, 6),
    "refine": (2, 6),
    "quota": GAMES,
}


class Run:
    """The state that several solves on one landscape share.

    It holds the options and the time limit, and keeps the followers' responses, Benders cuts and harvest schedules that
    one solve finds for the next.
    """

    def __init__(self, landscape: Landscape, options: Options, clock: Clock, grid: FollowerGrid | None) -> None:
        self.clock = clock
        check_size(landscape)
        self.landscape, self.options = landscape, options
        self.portfolio = LimitedPortfolio(options)
        self.followers = Followers(landscape, self.portfolio, grid)
        #: The message of each failure that :meth:`study_result` has put off until the study ends.
        self.menu_failures: list[str] = []
        #: For this run and each one made by :meth:`on`: the hash of each FMU's data, the setting ``revenue_slack`` and
        #: the responses found so far.
        self._related = [(self.followers.fingerprints, landscape.settings.revenue_slack, self.followers.known)]

    def on(self, landscape: Landscape) -> Run:
        """Start a run on a changed landscape. It shares this run's clock and workers, and the responses still valid."""
        run = Run(landscape, self.options, self.clock, None)
        run.menu_failures = self.menu_failures
        run.followers.workers = self.followers.workers
        run.followers.stored = self.followers.stored  # so that nothing is solved without the grid's hook
        new_fingerprints, new_slack, new_responses = run._related[0]
        # A user's hook (a function that edits the model) may read any setting, so with one no response is reused.
        reusable = self._related if self.options.follower_hook is None else []
        for fingerprints, slack, known in reusable:
            for (kind, fmu, level), response in known.items():
                same_data = fingerprints[fmu] == new_fingerprints[fmu]
                # Only the responses with most or least habitat depend on the revenue slack.
                same_question = slack == new_slack or kind not in ("most", "least")
                if same_data and same_question and response.status != "unsolved":
                    new_responses[kind, fmu, level] = response
        self._related += run._related
        return run

    def regulator(self, problem: int | str, target: float, weight: float = 0.0, hook: Hook | None = None) -> Regulator:
        """Set up a problem in which the regulator picks the patches: 1, 3, 5, 7 or a point on the frontier."""
        from caribou_game.solving.regulator import Regulator

        unprotected = self.followers.unprotected(self.clock)
        portfolio = self.portfolio.for_problem(self.landscape, problem)
        return Regulator(self.landscape, problem, target, unprotected, portfolio, weight, hook)

    def solver(self, problem: int | str, target: float, weight: float = 0.0, **keywords: Any) -> Game | Regulator:
        """Any problem, ready to solve. ``keywords`` go to its :class:`Game` or :class:`Regulator`."""
        if problem in GAMES:
            return Game(self.followers, int(problem), target, **keywords)
        return self.regulator(problem, target, weight, **keywords)

    def answer(
        self,
        problem: int | str,
        target: float,
        clock: Clock,
        weight: float = 0.0,
        may_raise: bool = False,
        **keywords: Any,
    ) -> Answer:
        """Solve one of the seven problems, or find the point at ``weight`` on the habitat-revenue frontier.

        With ``may_raise``, a higher target is tried if ``target`` cannot meet the setting ``min_undisturbed``.
        """
        if problem not in GAMES:
            check_reachable(self.landscape, limits_of(self.landscape))  # before the harvests with nothing protected
            self.followers.unprotected(self.clock)
            name = f"the frontier for the weight {weight:g}" if problem == "frontier" else f"problem {problem}"
            self.options.tell(f"Solving {name} at {target:g}")
        make = functools.partial(self.solver, problem, weight=weight, **keywords)
        return solve_keeping_undisturbed(self.landscape, make, target, clock, may_raise=may_raise)

    def result(self, answer: Answer, weight: float | None = None, scoreboard: Scoreboard = SILENT) -> Result:
        """The verified result of an answer. ``weight`` is that of a point on the frontier."""
        landscape = self.landscape if weight is None else self.landscape.with_settings(revenue_weight=weight)
        unprotected = self.followers.unprotected(self.clock)
        self.options.tell("Verifying the plan")
        scoreboard.post(answer.found)
        result = make_result(landscape, answer, unprotected, self.options)
        add_cost_of_a_point(result, landscape, answer, self.options, self.clock, scoreboard)
        if self.clock.interrupted:
            result.warnings.append("The search was interrupted. This is the best plan found by then.")
        return result

    def study_result(self, answer: Answer, weight: float | None = None) -> Result:
        """As :meth:`result`, but if only the leader's menu fails verification, note that and return the plan.

        The study must end by passing ``menu_failures`` to :func:`raise_menu_failures`.
        """
        try:
            return self.result(answer, weight)
        except MenuError as error:
            self.menu_failures.append(str(error))
            return error.result


def raise_menu_failures(messages: Collection[str], study: object) -> None:
    """If any menu failed verification, raise an error whose ``result`` is the finished study with all its plans."""
    if messages:
        error = VerificationError("\n".join(dict.fromkeys(messages)))
        error.result = study
        raise error


@contextmanager
def started(landscape: Landscape, given: Mapping[str, Any]) -> Iterator[tuple[Options, Clock]]:
    """Check the options and start their clock. Within the context, Ctrl-C stops the search."""
    names = [field.name for field in dataclasses.fields(Options)]
    if faults := [Fault("options", f"there is no option '{n}'", suggestion(n, names)) for n in given if n not in names]:
        raise InputError(faults)
    with catching_interrupts(), announcing_compilation(given.get("progress")):
        options = Options(**given)
        clock = Clock(options.time_limit)
        clock.deadline -= time.time() - (options.started or time.time())
        if not isinstance(landscape, Landscape):
            raise InputError(Fault("landscape", "it is not a Landscape", "Read it with read_landscape first"))
        check_solver(options)
        try:
            yield options, clock
        except OutOfTime as error:
            if options.proves or clock.expired:
                raise
            raise SolverError(
                f"No plan was found. With the solver option {listing(options.unsafe_options)}, which is not known"
                " to be safe, that does not prove that there is none. Solve without it."
            ) from error


@contextmanager
def running(landscape: Landscape, options: Mapping[str, Any], grid: FollowerGrid | None = None) -> Iterator[Run]:
    """Check the options and start a run, whose workers end when it does."""
    with started(landscape, options) as (checked, clock):
        run = Run(landscape, checked, clock, grid)
        try:
            yield run
        finally:
            run.followers.workers.close()


def check_problem(problem: Any) -> int:
    """``problem`` as a number from 1 to 7, or an ``InputError``."""
    if problem not in PROBLEMS:
        raise InputError(Fault("problem", f"there is no problem {problem!r}", "Give a number from 1 to 7"))
    return int(problem)


def idle_settings(settings: Settings, problems: Collection[int | str], study: str = "") -> list[str]:
    """Warn of each setting that is changed but has no effect on ``problems``. ``study`` names them in the text."""
    only_for = _ONLY_FOR | ({"refine": GAMES} if settings.quota == "habitat" else {})
    warnings = [
        f"The setting {name} has no effect on {study or _named(problems)}, only on {_named(users)}."
        for name, users in only_for.items()
        if getattr(settings, name) != getattr(Settings, name) and not set(problems) & set(users)
    ]
    has_fmu_rule = settings.min_fmu_undisturbed or any(own.get("min_fmu_undisturbed") for own in settings.fmu.values())
    if settings.undisturbed_from and settings.min_undisturbed is None and not has_fmu_rule:
        warnings.append("The setting undisturbed_from has no effect without min_undisturbed or min_fmu_undisturbed.")
    if settings.fair_leader and settings.habitat_slack and {2, 6} & set(problems):
        warnings.append("With a habitat_slack, fair_leader adds nothing: the leader is as fair as that slack allows.")
    return warnings


def _named(problems: Collection[int | str]) -> str:
    return f"problem{'s' * (len(problems) > 1)} {listing(problems)}"


@explains_options
def solve(
    landscape: Landscape,
    problem: int,
    target: float,
    *,
    grid: FollowerGrid | None = None,
    assign: Mapping[str, float] | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Solve one of the seven problems, and return a verified plan.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    problem : int
        The problem, from 1 to 7. In problems 1, 3 and 5 the regulator picks the protected patches for habitat. In
        problems 2, 4 and 6, which are Stackelberg games, it assigns each company a level (a share to protect), and the
        companies pick the patches for revenue. Problems 3 and 4 ask for equal shares, and 5 and 6 for equal losses of
        revenue. Problem 7 picks the patches for the most total revenue.
    target : float
        The share of the range's area to protect, from 0 to 1. It is met to within the setting ``tolerance``.
    grid : FollowerGrid, optional
        Responses from an earlier :func:`solve_followers` on the same data. They are not solved again.
    assign : dict of str to float, optional
        In problems 2, 4 and 6, fixed levels for some or all forest management units (FMUs), such as ``{"west": 0.7}``.
    **options
        How to solve: the keywords of :class:`SolveOptions`.

    Returns
    -------
    Result
        The protected patches, the harvest schedule, and how close to optimal they are proved to be.

    Raises
    ------
    InputError
        If an argument or an option is not valid.
    SolverError
        If the solver is missing, refuses an option or fails.
    Infeasible
        If it is proved that no plan meets the rules.
    OutOfTime, Interrupted
        If the search reaches its limit, or Ctrl-C stops it, before any plan is found.
    VerificationError
        If the plan fails the independent verifier, which means a bug in this library.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> result = cg.solve(landscape, problem=1, target=0.5, cache=False)
    >>> result.status
    'optimal'
    >>> print(f"{result.protected_share:.0%} protected, in {len(result.protected)} patches")
    50% protected, in 6 patches
    """
    problem = check_problem(problem)
    target = check_share("target", target)
    with running(landscape, options, grid) as run:
        levels = check_assign(landscape, problem, assign)
        keywords: dict[str, Any] = {"assign": levels} if levels else {}
        answer = run.answer(problem, target, run.clock, may_raise=not levels, **keywords)
        result = run.result(answer, scoreboard=scoreboard_for(run.options, landscape, problem))
    result.warnings.extend(idle_settings(landscape.settings, [problem]))
    return result


@explains_options
def solve_followers(landscape: Landscape, **options: Unpack[SolveOptions]) -> FollowerGrid:
    """Solve each company's best response to each level in the landscape's settings.

    A level is a share that the company must protect. The company responds with the protected patches and the harvest
    that earn it most.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    **options
        How to solve: the keywords of :class:`SolveOptions`.

    Returns
    -------
    FollowerGrid
        The responses. Pass them as ``grid`` to solve problems 2, 4 and 6 at any target.

    Raises
    ------
    InputError
        If an argument or an option is not valid.
    SolverError
        If the solver is missing, refuses an option or fails.
    Infeasible
        If an FMU cannot keep its timber rules with nothing protected, or its ``min_fmu_undisturbed`` with no harvest.
    OutOfTime, Interrupted
        If the search reaches its limit, or Ctrl-C stops it, before any level is solved.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> landscape = landscape.with_settings(levels=[0.35, 0.5])
    >>> grid = cg.solve_followers(landscape, cache=False)
    >>> [(response.fmu, response.level) for response in grid]
    [('unit-1', 0.35), ('unit-1', 0.5), ('unit-2', 0.35), ('unit-2', 0.5)]
    >>> cg.solve(landscape, problem=2, target=0.5, grid=grid, cache=False).fmus["level"].tolist()
    [0.5, 0.5]
    """
    with running(landscape, options) as run:
        check_reachable(landscape, fmu_limits(landscape).values())  # min_undisturbed has no effect on a response
        grid = run.followers.grid(landscape.settings.levels, run.clock)
        if all(response.status == "unsolved" for response in grid.responses):
            raise run.clock.failure()
        return grid


@explains_options
def unprotected_revenue(landscape: Landscape, **options: Unpack[SolveOptions]) -> dict[str, float]:
    """Find each company's best revenue with nothing protected. Its loss is measured against this.

    The settings ``min_fmu_undisturbed`` and ``habitat_floor`` are left out here, so that a company's loss includes what
    those rules cost it. Age floors are timber rules, and are kept.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    **options
        How to solve: the keywords of :class:`SolveOptions`.

    Returns
    -------
    dict of str to float
        The revenue of each FMU over the whole horizon, in the input's currency units.

    Raises
    ------
    InputError
        If an argument or an option is not valid.
    SolverError
        If the solver is missing, refuses an option or fails.
    Infeasible
        If an FMU cannot meet its timber rules even with nothing protected.
    OutOfTime, Interrupted
        If the search reaches its limit, or Ctrl-C stops it, before every FMU has a harvest.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> revenue = cg.unprotected_revenue(landscape, cache=False)
    >>> list(revenue)
    ['unit-1', 'unit-2']
    """
    with running(landscape, options) as run:
        return {fmu: response.revenue for fmu, response in run.followers.unprotected(run.clock).items()}
