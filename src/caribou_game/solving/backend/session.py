"""The interface through which Pyomo models are solved, whichever MIP solver the user has chosen.

A :class:`Session` reads a model into a matrix, scales it, calls the solver and checks the solution against the rows.
A model, a gap and limits on time and nodes go in. The incumbent's value and a valid upper bound come out, in the
model's own units, and the solution is loaded into the model's variables.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Callable, Iterator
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

#: A solver's point is rejected if it violates integrality by this much, or a row by this fraction of the row's size.
#: It is ten times the loosest tolerance of any solver.
_CHECK_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Outcome:
    """The result of a maximisation."""

    #: The incumbent's objective value, or None if no solution was found.
    value: float | None = None
    #: A proved upper bound. It is minus infinity if the model is infeasible.
    bound: float = math.inf
    #: Whether the solver said that it had met the gap, or that there is no solution, so that asking again is
    #: pointless. It is no proof: it is also set under solver options that make the solver's bounds unreliable.
    finished: bool = False

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that there is no solution."""
        return self.bound == -math.inf


#: Takes the value and the bound of a solve that is still running. With a value come those of the variables, by ``id``.
Watch = Callable[[Outcome, dict[int, float]], None]


def _through_pyomo() -> Any:
    """The module ``through_pyomo``. It loads every plugin of Pyomo, so only solvers other than HiGHS import it."""
    from caribou_game.solving.backend.mip import through_pyomo

    return through_pyomo


def _is_available(interface: Interface) -> bool:
    return interface is HIGHS or _through_pyomo().create(interface) is not None


def installed_solvers() -> list[str]:
    """The names of the solvers in ``SOLVERS`` that work on this machine.

    Returns
    -------
    list of str
        The solvers' names.
    """
    return [name for name, solver in SOLVERS.items() if any(map(_is_available, solver.interfaces))]


@functools.cache
def _interface(solver: str) -> Interface:
    """The most preferred interface to a solver that works on this machine."""
    for interface in filter(_is_available, describe(solver).interfaces):
        return interface
    installed = ", ".join(installed_solvers())
    for reason in filter(None, map(_through_pyomo().start_failure, describe(solver).interfaces)):
        raise SolverError(f"The solver '{solver}' failed to start: {reason}. Repair it, or use one of: {installed}.")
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
    """The version of a solver, or "unknown" if it does not report one."""
    if (interface := _interface(solver)) is HIGHS:
        return str(configured({}).version())
    with contextlib.suppress(Exception):  # an unlisted solver may have no such method
        return ".".join(map(str, _through_pyomo().create(interface).version()))
    return "unknown"


class Session:
    """Repeated solves of one model. Between them, rows, bounds, fixings, domains and the objective may change.

    ``proving`` says that a good incumbent is known, so that the solver should spend its time on the bound.
    An objective that is to be minimised is negated, and so are the value and the bound that are returned.
    """

    def __init__(self, model: Any, options: Options, *, proving: bool = False) -> None:
        from caribou_game.solving.backend.mip.reader import MatrixReader  # it loads Pyomo

        self.model, self.options = model, options
        self._reader = MatrixReader(model)
        self._relaxed = False
        interface = _interface(options.solver)
        self._solver: Highs | ThroughPyomo = (
            Highs(self._reader, proving)
            if interface is HIGHS
            else _through_pyomo().ThroughPyomo(self._reader, interface)
        )

    @contextlib.contextmanager
    def relaxed(self) -> Iterator[None]:
        """In this context, :meth:`solve` solves the LP relaxation."""
        before, self._relaxed = self._relaxed, True
        try:
            yield
        finally:
            self._relaxed = before

    def solve(
        self,
        clock: Clock,
        gap: float = 0.0,
        *,
        nodes: int | None = None,
        start: bool = False,
        watch: Watch | None = None,
    ) -> Outcome:
        """Maximise to the relative ``gap`` within a limit of ``nodes``, and load the solution if there is one.

        With ``start``, the variables' current values are given to the solver as a MIP start. Under HiGHS,
        ``watch`` is told of each incumbent and bound as it is found.
        """
        try:
            if clock.expired or (matrix := self._reader.read(clock)) is None:
                return Outcome()
        except (ValueError, ArithmeticError) as error:  # such as a parameter without a value
            raise SolverError(f"The model cannot be given to a solver: {error}") from error
        scaled = scale(matrix)
        variables = self._reader.variables
        if self._relaxed:
            continuous = dataclasses.replace(scaled.matrix, integer=np.zeros_like(matrix.integer))
            scaled = dataclasses.replace(scaled, matrix=continuous)
        mip_start = np.array([variable.value for variable in variables], dtype=float) / scaled.units if start else None
        request = Request(clock, gap, nodes, self.options.solver_options, mip_start)
        pass_on = None if watch is None else functools.partial(self._pass_on, watch, scaled)
        reply = self._call_solver(scaled, dataclasses.replace(request, watch=pass_on))
        # An optimum that is tiny in scaled units may be an artefact of the tolerances, so rescale and solve again.
        if reply.point is not None and (rescaled := scaled.rescaled_for(_objective(scaled, reply.point))):
            again = self._call_solver(rescaled, dataclasses.replace(request, start=reply.point))
            scaled = rescaled
            reply = Reply(reply.point) if again.point is None else again

        value, bound = None, reply.bound
        if reply.point is not None:
            value = _objective(scaled, reply.point)
            bound = value if bound < value + NEGLIGIBLE else bound
            for variable, unscaled in zip(variables, (reply.point * scaled.units).tolist(), strict=True):
                if not variable.fixed:
                    variable.set_value(unscaled, skip_validation=True)
        return Outcome(
            None if value is None else value * scaled.objective_unit,
            self._unscaled_bound(scaled, bound),
            reply.finished or reply.bound == -math.inf,
        )

    def _unscaled_bound(self, scaled: Scaled, bound: float) -> float:
        return (bound + scaled.bound_allowance) * scaled.objective_unit if self.options.proves else math.inf

    def _pass_on(self, watch: Watch, scaled: Scaled, reply: Reply) -> None:
        """Give ``watch`` a new bound or incumbent in the model's units, if it passes the checks of a final one."""
        if reply.point is None:
            if not scaled.rescaled_for(reply.bound):
                watch(Outcome(bound=self._unscaled_bound(scaled, reply.bound)), {})
        elif _is_feasible(scaled.matrix, reply.point):
            values = dict(zip(map(id, self._reader.variables), (reply.point * scaled.units).tolist(), strict=True))
            watch(Outcome(_objective(scaled, reply.point) * scaled.objective_unit), values)

    def _call_solver(self, scaled: Scaled, request: Request) -> Reply:
        """Call the solver, check its point against the rows, and set values that are only rounding error to zero."""
        matrix = scaled.matrix
        if _trivially_infeasible(matrix):
            return Reply(bound=-math.inf)
        if not len(matrix.cost):
            return Reply(np.zeros(0), matrix.offset, True)
        try:
            reply = self._solver.solve(scaled, request)
            if reply.point is None:
                return reply
            if _is_feasible(matrix, reply.point):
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


def _trivially_infeasible(matrix: Matrix) -> bool:
    """Whether a lower bound exceeds its upper bound, or an empty row is violated. Solvers treat these differently."""
    empty = np.diff(matrix.starts) == 0
    return bool(
        (matrix.lower > matrix.upper + NEGLIGIBLE).any()
        or (matrix.row_lower > np.where(empty, 0, matrix.row_upper) + NEGLIGIBLE).any()
        or (matrix.row_upper[empty] < -NEGLIGIBLE).any()
    )


def _is_feasible(matrix: Matrix, point: np.ndarray) -> bool:
    """Whether ``point`` satisfies integrality and the rows, within the tolerance."""
    terms = matrix.value * point[matrix.column]
    total = matrix.row_sums(terms)
    tolerance = _CHECK_TOLERANCE * (1 + matrix.row_sums(np.abs(terms) + np.abs(matrix.value)))
    whole = np.abs(point - point.round())[matrix.integer] <= _CHECK_TOLERANCE
    rows_hold = (total >= matrix.row_lower - tolerance) & (total <= matrix.row_upper + tolerance)
    return bool(whole.all() and rows_hold.all())
