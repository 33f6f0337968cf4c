"""How to solve, as opposed to what: gap, time, solver, method and seed."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from caribou_game.errors import Fault, InputError, suggestion
from caribou_game.files import StrPath
from caribou_game.landscape.settings import number_fault
from caribou_game.solving.backend.solvers import unsafe_options

METHODS = ("auto", "decomposed", "direct", "paper")
#: Takes a Pyomo model and adds rows to it.
Hook = Callable[[Any], object]
#: Takes a description of the step, and how many of how many parts are done.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments that ``solve``, ``solve_followers`` and the studies have in common."""

    #: Stop when (bound - objective) / |objective| is this small.
    gap: float = 0.01
    #: Seconds for the whole call. Without it, ``auto`` and ``decomposed`` give up after a fixed effort.
    time_limit: float | None = None
    solver: str = "highs"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    method: str = "auto"
    seed: int = 0
    #: Worker processes for the followers; by default one for each core.
    jobs: int | None = None
    #: Runs the followers in place of those processes.
    executor: Executor | None = None
    #: The followers' cache: True for the user's cache folder, False for none, or a folder.
    cache: bool | StrPath = True
    #: Adds rows to the regulator's model, which in problems 2, 4 and 6 is the leader's.
    hook: Hook | None = None
    #: Adds rows to each follower's model. Such followers are not cached.
    follower_hook: Hook | None = None
    progress: Progress | None = None
    #: The ``time.time()`` from which the time limit counts, if that is before the call.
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
        """Whether the solver's bounds, and its word that there is no solution, are taken as proved."""
        return not self.unsafe_options

    def replace(self, **changes: Any) -> Options:
        """A copy with some options changed."""
        return dataclasses.replace(self, **changes)

    def tell(self, step: str, done: int = 0, total: int = 0) -> None:
        """Report progress, if anyone listens."""
        if self.progress is not None:
            self.progress(step, done, total)

    def record(self) -> dict[str, Any]:
        """The options that shape an answer, as plain values."""
        names = ("gap", "time_limit", "solver", "method", "seed")
        return {name: getattr(self, name) for name in names} | {"solver_options": dict(self.solver_options)}
