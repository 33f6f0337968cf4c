"""The options that say how to solve a problem, such as the gap, the time limit and the solver."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypedDict, TypeVar

from caribou_game.errors import Fault, InputError, suggestion
from caribou_game.files import StrPath
from caribou_game.landscape.settings import number_fault
from caribou_game.solving.backend.solvers import unsafe_options
from caribou_game.solving.backend.watcher import Watcher

METHODS = ("auto", "decomposed", "direct", "paper")
#: Takes a Pyomo model and adds rows to it.
Hook = Callable[[Any], object]
#: Takes a description of the step, and how many of how many parts are done.
Progress = Callable[[str, int, int], None]
Function = TypeVar("Function", bound=Callable[..., Any])


class SolveOptions(TypedDict, total=False):
    """The keywords that :func:`solve` and the other solving functions share. All are optional.

    They say how to solve a problem, whereas a landscape's :class:`Settings` say what the problem is.

    Attributes
    ----------
    gap : float, default 0.01
        The relative optimality gap at which to stop: (bound - objective) / abs(objective), from 0 to 1.
    time_limit : float, optional
        Seconds for the whole call, after which the best plan found is returned. Without a limit, the methods ``auto``
        and ``decomposed`` stop after a fixed amount of work.
    solver : str, default "highs"
        The MIP solver. :func:`installed_solvers` lists those that can be used.
    solver_options : dict, optional
        The solver's own options, by name. With one that is not known to be safe, the solver's bounds are not taken as
        proof.
    method : str, default "auto"
        ``decomposed`` solves for the protected patches and for the harvests separately. ``direct`` gives the solver one
        MIP, and ``paper`` gives it the paper's formulation. ``auto`` chooses the method.
    seed : int, default 0
        The seed of the random numbers in the search.
    jobs : int, optional
        The number of worker processes that solve the followers. By default there is one for each core.
    executor : concurrent.futures.Executor, optional
        Solves the followers in place of those processes, for instance on a cluster.
    cache : bool or path, default True
        Where solved followers are kept between calls: True for the user's cache folder, False for nowhere, or a folder.
    hook : callable, optional
        Called with the regulator's Pyomo model before it is solved, to add constraints. In problems 2, 4 and 6 that is
        the leader's model.
    follower_hook : callable, optional
        Called likewise with each company's model. Such followers are not cached.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with a description of the current step, and how many of its parts are
        done.
    started : float, optional
        The ``time.time()`` from which the time limit counts. By default it counts from the call.
    """

    gap: float
    time_limit: float | None
    solver: str
    solver_options: Mapping[str, Any]
    method: str
    seed: int
    jobs: int | None
    executor: Executor | None
    cache: bool | StrPath
    hook: Hook | None
    follower_hook: Hook | None
    progress: Progress | None
    started: float | None


def explains_options(function: Function) -> Function:
    """Copy the description of every option from ``SolveOptions`` into a docstring, so that ``help`` shows it."""
    if function.__doc__ and SolveOptions.__doc__:  # python -OO removes docstrings
        options = inspect.cleandoc(SolveOptions.__doc__).partition("Attributes\n----------\n")[2]
        section = f"Other Parameters\n----------------\n{options}\n\n"
        function.__doc__ = inspect.cleandoc(function.__doc__).replace("Returns\n---", f"{section}Returns\n---", 1)
    return function


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked values of :class:`SolveOptions`, which describes each one, with the defaults filled in."""

    gap: float = 0.01
    time_limit: float | None = None
    solver: str = "highs"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    method: str = "auto"
    seed: int = 0
    jobs: int | None = None
    executor: Executor | None = None
    cache: bool | StrPath = True
    hook: Hook | None = None
    follower_hook: Hook | None = None
    progress: Progress | None = None
    started: float | None = None

    def __post_init__(self) -> None:
        faults = [
            number_fault("options", "gap", self.gap, 0, 1),
            number_fault("options", "seed", self.seed, whole=True),
        ]
        if self.time_limit is not None:
            faults.append(number_fault("options", "time_limit", self.time_limit))
        if self.jobs is not None:
            faults.append(number_fault("options", "jobs", self.jobs, 1, whole=True))
        if self.method not in METHODS:
            faults.append(Fault("options", f"there is no method '{self.method}'", suggestion(self.method, METHODS)))
        if any(faults):
            raise InputError(fault for fault in faults if fault)

    @property
    def unsafe_options(self) -> list[str]:
        """The solver options that are not known to leave the solver's bounds true."""
        return unsafe_options(self.solver, self.solver_options)

    @property
    def proves(self) -> bool:
        """Whether the solver's bounds and its claims of infeasibility can be taken as proof."""
        return not self.unsafe_options

    @property
    def watcher(self) -> Watcher | None:
        """The ``progress`` function, if it follows the best plan too."""
        return self.progress if isinstance(self.progress, Watcher) else None

    def replace(self, **changes: Any) -> Options:
        """A copy with some options changed."""
        return dataclasses.replace(self, **changes)

    def tell(self, step: str, done: int = 0, total: int = 0) -> None:
        """Call the ``progress`` function, if there is one."""
        if self.progress is not None:
            self.progress(step, done, total)

    def record(self) -> dict[str, Any]:
        """The options that shape an answer, as plain values."""
        names = ("gap", "time_limit", "solver", "method", "seed")
        return {name: getattr(self, name) for name in names} | {"solver_options": dict(self.solver_options)}
