"""The one door to the solvers: a model goes in, scaled, and what is really proved comes out, in its own units."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from caribou_game.errors import CaribouError, SolverError
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.mip.highs import Highs, configured
from caribou_game.solving.backend.mip.matrix import Matrix
from caribou_game.solving.backend.mip.request import Reply, Request
from caribou_game.solving.backend.mip.scaling import NEGLIGIBLE, NOISE, Scaled, scale
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.solvers import HIGHS, SOLVERS, Interface, describe

if TYPE_CHECKING:
    from caribou_game.solving.backend.mip.through_pyomo import ThroughPyomo

#: A point that misses a whole number, or a row's size, by this share is no solution: ten times the widest tolerance.
_ASTRAY = 1e-4


@dataclass(frozen=True)
class Outcome:
    """The end of a maximisation. ``value`` is None without a solution; ``bound`` is -inf when there is none."""

    value: float | None = None
    bound: float = math.inf
    #: Whether the solver said that it had met the gap, or that there is no solution, so that asking again is
    #: pointless. Unlike ``bound``, it is no proof, and is also given under options that are not safe.
    finished: bool = False

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that there is no solution."""
        return self.bound == -math.inf


def _through_pyomo() -> Any:
    """That module, loaded only for solvers other than HiGHS, since it loads every plugin of Pyomo."""
    from caribou_game.solving.backend.mip import through_pyomo

    return through_pyomo


def _works(interface: Interface) -> bool:
    return interface is HIGHS or _through_pyomo().create(interface) is not None


def installed_solvers() -> list[str]:
    """The solvers with mapped options that work on this machine."""
    return [name for name, solver in SOLVERS.items() if any(map(_works, solver.interfaces))]


@functools.cache
def _interface(solver: str) -> Interface:
    for interface in filter(_works, describe(solver).interfaces):
        return interface
    installed = ", ".join(installed_solvers())
    raise SolverError(f"The solver '{solver}' is not installed. Use one of those that are: {installed}.")


def check_solver(options: Options) -> None:
    """Refuse a missing solver, options that HiGHS would ignore in silence, and a second way to set the gap."""
    interface = _interface(options.solver)
    if interface is HIGHS:
        configured(options.solver_options)
    elif not interface.modern:
        for name in options.solver_options:
            if name != interface.gap and re.search("gap|^ratio|^allow|cutoff", name, re.IGNORECASE):
                raise SolverError(
                    f"With the option {name}, the bound of {options.solver} would be unknown. Set the gap instead."
                )


def solver_version(solver: str) -> str:
    """The version of a solver, as far as it tells."""
    if (interface := _interface(solver)) is HIGHS:
        return str(configured({}).version())
    with contextlib.suppress(Exception):  # a solver that we never met may have no such method
        return ".".join(map(str, _through_pyomo().create(interface).version()))
    return "unknown"


class Session:
    """Repeated solves of one model. Between them, rows, bounds, fixings, domains and the objective may change.

    ``proving`` says that a good solution is at hand, so that the solver should spend its time on the bound.
    An objective that is to be minimised counts as its negative.
    """

    def __init__(self, model: Any, options: Options, *, proving: bool = False) -> None:
        from caribou_game.solving.backend.mip.reader import MatrixReader  # it loads Pyomo

        self.model, self.options = model, options
        self._reader, self._relaxed = MatrixReader(model), False
        interface = _interface(options.solver)
        self._solver: Highs | ThroughPyomo = (
            Highs(self._reader, proving)
            if interface is HIGHS
            else _through_pyomo().ThroughPyomo(self._reader, interface)
        )

    @contextlib.contextmanager
    def relaxed(self) -> Iterator[None]:
        """Within this, solves take the model's integer variables as continuous."""
        before, self._relaxed = self._relaxed, True
        try:
            yield
        finally:
            self._relaxed = before

    def solve(self, clock: Clock, gap: float = 0.0, *, nodes: int | None = None, start: bool = False) -> Outcome:
        """Maximise, and load the solution if there is one. ``start`` offers the variables' values as a first."""
        try:
            if clock.expired or (matrix := self._reader.read(clock)) is None:
                return Outcome()
        except (ValueError, ArithmeticError) as error:  # such as a parameter without a value
            raise SolverError(f"The model cannot be given to a solver: {error}") from error
        scaled, variables = scale(matrix), self._reader.variables
        if self._relaxed:
            continuous = dataclasses.replace(scaled.matrix, integer=np.zeros_like(matrix.integer))
            scaled = dataclasses.replace(scaled, matrix=continuous)
        first = np.array([variable.value for variable in variables], dtype=float) / scaled.units if start else None
        request = Request(clock, gap, nodes, self.options.solver_options, first)
        reply = self._ask(scaled, request)
        if reply.point is not None and (sharper := scaled.sharper(_objective(scaled, reply.point))):
            again = self._ask(sharper, dataclasses.replace(request, start=reply.point))
            scaled, reply = sharper, Reply(reply.point) if again.point is None else again

        value, bound = None, reply.bound
        if reply.point is not None:
            value = _objective(scaled, reply.point)
            bound = value if bound < value + NEGLIGIBLE else bound
            for variable, own in zip(variables, (reply.point * scaled.units).tolist(), strict=True):
                if not variable.fixed:
                    variable.set_value(own, skip_validation=True)
        return Outcome(
            None if value is None else value * scaled.objective_unit,
            (bound + scaled.overlooked) * scaled.objective_unit if self.options.proves else math.inf,
            reply.finished or reply.bound == -math.inf,
        )

    def _ask(self, scaled: Scaled, request: Request) -> Reply:
        """The solver's reply, with its point checked and cleared of noise."""
        matrix = scaled.matrix
        if _plainly_infeasible(matrix):
            return Reply(bound=-math.inf)
        if not len(matrix.cost):
            return Reply(np.zeros(0), matrix.offset, True)
        try:
            reply = self._solver.solve(scaled, request)
            if reply.point is None:
                return reply
            if _is_solution(matrix, reply.point):
                point = np.where(np.abs(reply.point) < NOISE, 0.0, reply.point)
                return dataclasses.replace(reply, point=point.clip(matrix.lower, matrix.upper))
            if reply.finished:
                raise RuntimeError("its solution breaks the model's rows or is not whole. Check it and its options")
            return Reply()
        except CaribouError:
            raise
        except Exception as error:
            if request.clock.expired:  # Pyomo ends some solvers by force at the time limit, and Ctrl-C ends others
                return Reply()
            raise SolverError(f"The solver {self.options.solver} failed: {error}") from error


def _objective(scaled: Scaled, point: np.ndarray) -> float:
    return float(scaled.matrix.cost @ point + scaled.matrix.offset)


def _plainly_infeasible(matrix: Matrix) -> bool:
    """Whether limits cross, or a row without terms is broken. Solvers differ in what they make of these."""
    empty = np.diff(matrix.starts) == 0
    return bool(
        (matrix.lower > matrix.upper + NEGLIGIBLE).any()
        or (matrix.row_lower > np.where(empty, 0, matrix.row_upper) + NEGLIGIBLE).any()
        or (matrix.row_upper[empty] < -NEGLIGIBLE).any()
    )


def _is_solution(matrix: Matrix, point: np.ndarray) -> bool:
    terms = matrix.value * point[matrix.column]
    total, room = matrix.row_sums(terms), _ASTRAY * (1 + matrix.row_sums(np.abs(terms) + np.abs(matrix.value)))
    whole = np.abs(point - point.round())[matrix.integer] <= _ASTRAY
    return bool(whole.all() and (total >= matrix.row_lower - room).all() and (total <= matrix.row_upper + room).all())
