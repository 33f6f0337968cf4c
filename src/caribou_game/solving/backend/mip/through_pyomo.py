"""Solve a scaled MIP with any solver other than HiGHS, by rebuilding it from its matrix as a Pyomo model.

The inputs are the matrix, always of a maximisation, and a ``Request`` with the limits on time, gap and nodes. The model
is *flat*: it has one vector of variables and one list of rows. A *modern* interface to a solver is one from
``pyomo.contrib.solver``, and a *legacy* interface is one from ``pyomo.environ.SolverFactory``.

Pyomo's interfaces differ in how they report the status and the bound. This module turns each report into a ``Reply``
whose bound is valid, and reports no bound where it cannot be sure.
"""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import math
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import Availability
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.expr import LinearExpression, MonomialTermExpression, replace_expressions
from pyomo.opt import SolutionStatus as LegacySolutionStatus
from pyomo.opt import UnknownSolver
from pyomo.repn import generate_standard_repn
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.mip.reader import MatrixReader
from caribou_game.solving.backend.mip.request import ABSOLUTE_GAP, Reply, Request, without_solution
from caribou_game.solving.backend.mip.scaling import SIZE, Scaled, power_of_two
from caribou_game.solving.backend.solvers import Interface

#: A solver that says "optimal" and gives no bound is taken to have stopped at this gap, the usual default.
USUAL_GAP = 1e-4
#: The longest time limit, in seconds, that every solver accepts.
_MAX_SECONDS = 1e6
#: The largest relative error of a bound that a solver has rounded for its log.
_LOG_ROUNDING = 1e-6
#: Pyomo captures the whole process's output while it solves, so solves in threads must take turns.
_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.ERROR):  # Pyomo logs to standard output
        yield


@contextlib.contextmanager
def _discarding_output() -> Iterator[None]:
    """Send what compiled code prints to the null device, and not to Pyomo's pipe.

    A thread empties that pipe, so a solver that blocks threads would wait for ever once its log had filled it. That
    takes about 4 kB on Windows, and 64 kB on Linux.
    """
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # it may be missing or closed
            stream.flush()
    before = tee.OVERRIDE_CAPTURE_OUTPUT
    tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.ENABLE_STREAM_CAPTURE
    try:
        with tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = before


def create(interface: Interface) -> Any:
    """The solver object, or None if it is not installed or fails to start."""
    with contextlib.suppress(Exception):
        return _start(interface)
    return None


def start_failure(interface: Interface) -> str | None:
    """The solver's own reason for failing to start, or None if it starts or is not installed."""
    try:
        _start(interface)
    except Exception as error:
        return " ".join(str(error).split()).rstrip(".") or type(error).__name__
    return None


def _start(interface: Interface) -> Any:
    """Return the solver object, or None if it is not installed. If it fails to start, raise its own error."""
    factory = SolverFactory if interface.modern else pyo.SolverFactory
    if interface.name not in factory:
        return None
    with _quietly(), warnings.catch_warnings(action="ignore"):  # Xpress warns of its free licence when it is looked for
        if interface.package:
            if importlib.util.find_spec(interface.package) is None:
                return None
            importlib.import_module(interface.package)  # Pyomo takes a package that fails to load for a missing one
        solver = factory(interface.name)
        if isinstance(solver, UnknownSolver):  # the factory has hidden an error of the solver's constructor
            solver = factory.get_class(interface.name)()
        availability = solver.available() if interface.modern else solver.available(exception_flag=False)
        if availability:
            return solver
        if not interface.modern or availability == Availability.NotFound:
            return None
        if hasattr(solver, "env"):
            solver.env()  # Gurobi says here what is wrong with its licence
        raise RuntimeError(f"Pyomo reports it as {availability}")


class ThroughPyomo:
    """Solves one model again and again, each time from the matrix that its ``reader`` last extracted from it."""

    def __init__(self, reader: MatrixReader, interface: Interface) -> None:
        self.reader = reader
        self.interface = interface
        # One object serves all solves, so that a licence is taken once. A legacy one would keep old options.
        self._modern_solver = create(interface) if interface.modern else None

    def solve(self, scaled: Scaled, request: Request) -> Reply:
        """Solve the reader's latest matrix."""
        model = self._flat_model(scaled)
        interface = self.interface
        if self.reader.left_out and interface.nonlinear:  # the model has nonlinear rows or special ordered sets
            interface = interface.nonlinear
        options = dict(interface.defaults) | dict(request.options)
        if interface.nodes and request.nodes:
            options = {interface.nodes: request.nodes} | options
        with _quietly(), _discarding_output() if interface.blocks_threads else contextlib.nullcontext():
            if request.clock.expired:
                return Reply()
            if interface.modern:
                return _solve_modern(self._modern_solver, model, scaled, request, options)
            return _solve_legacy(interface, model, scaled, request, options)

    def _flat_model(self, scaled: Scaled) -> Any:
        matrix = scaled.matrix
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(len(matrix.cost)))
        x = list(model.x.values())
        for variable, lower, upper, integer in zip(x, matrix.lower, matrix.upper, matrix.integer, strict=True):
            if integer:
                variable.domain = pyo.Binary if lower >= 0 and upper <= 1 else pyo.Integers
            variable.bounds = float(lower), float(upper)

        def total(values: np.ndarray, columns: np.ndarray) -> Any:
            terms = zip(values.tolist(), columns.tolist(), strict=True)
            return LinearExpression([MonomialTermExpression((value, x[column])) for value, column in terms])

        model.rows = pyo.ConstraintList()
        for start, end, lower, upper in zip(
            matrix.starts, matrix.starts[1:], matrix.row_lower.tolist(), matrix.row_upper.tolist(), strict=False
        ):
            if end > start and (lower > -math.inf or upper < math.inf):
                body = total(matrix.value[start:end], matrix.column[start:end])
                model.rows.add(body == lower if lower == upper else (lower, body, upper))
        self._add_nonlinear_rows_and_sets(model, scaled)
        # Some interfaces fail on a model with no row or no cost, and some leave a constant out of their bound.
        model.one = pyo.Var(bounds=(0, 1))
        model.rows.add(model.one == 1)
        in_objective = np.flatnonzero(matrix.cost)
        goal = total(matrix.cost[in_objective], in_objective) + matrix.offset * model.one
        model.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
        return model

    def _add_nonlinear_rows_and_sets(self, model: Any, scaled: Scaled) -> None:
        """The rows that are not linear, and the special ordered sets, on the scaled columns."""
        reader = self.reader
        x = model.x
        if reader.nonlinear:
            unscaled = {id(v): float(scaled.units[j]) * x[j] for j, v in enumerate(reader.variables)}
        for row in reader.nonlinear:
            body = replace_expressions(row.body, unscaled, remove_named_expressions=True)
            terms = generate_standard_repn(body)
            factor = 1.0
            if terms.is_quadratic():  # scale the row by its largest term
                sizes = [
                    abs(value) * math.prod(scaled.sizes[variable.index()] for variable in variables)
                    for value, variables in (
                        *zip(terms.linear_coefs, zip(terms.linear_vars), strict=True),
                        *zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True),
                    )
                ]
                factor = SIZE / float(power_of_two(max(sizes)))
            lower, upper = (None if limit is None else factor * limit for limit in (row.lb, row.ub))
            model.rows.add(factor * body == lower if row.equality else (lower, factor * body, upper))
        for k, ordered in enumerate(reader.ordered_sets):
            variables, weights = zip(*ordered.get_items(), strict=True)
            members = [x[j] for j in reader.columns(variables)], list(weights)
            model.add_component(f"set_{k}", pyo.SOSConstraint(rule=lambda _, m=members: m, sos=ordered.level))


def _solve_modern(solver: Any, model: Any, scaled: Scaled, request: Request, options: dict[str, Any]) -> Reply:
    gaps = {"rel_gap": request.gap, "abs_gap": ABSOLUTE_GAP} if "rel_gap" in solver.config else {}
    results = solver.solve(
        model,
        time_limit=min(max(request.clock.left, 0.01), _MAX_SECONDS),
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **gaps,
    )
    ending = results.termination_condition
    condition = TerminationCondition
    if ending == condition.interrupted and not Clock().interrupted:
        signal.raise_signal(signal.SIGINT)  # the solver took the Ctrl-C for itself
    if ending in (condition.provenInfeasible, condition.infeasibleOrUnbounded):
        return without_solution(ending != condition.provenInfeasible, scaled.bounded)
    if ending in (condition.error, condition.unbounded, condition.licensingProblems):
        raise RuntimeError(f"it ended with '{ending.name}'")
    bound = _bound_or_infinity(results.objective_bound)
    if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
        return Reply(bound=bound)
    results.solution_loader.load_vars()
    point, value = _solution(model, scaled)
    finished = ending == condition.convergenceCriteriaSatisfied
    if finished and bound == math.inf:
        bound = _bound_from_gap(value, request.gap if gaps else USUAL_GAP, scaled)
    return Reply(point, bound, finished)


def _solve_legacy(interface: Interface, model: Any, scaled: Scaled, request: Request, options: dict[str, Any]) -> Reply:
    condition = pyo.TerminationCondition
    clock = request.clock
    gap = USUAL_GAP
    keywords = {}
    if interface.gap:
        gap = float(options.setdefault(interface.gap, request.gap / (1 + request.gap)))
    if clock.limited:
        seconds = math.ceil(min(clock.left, _MAX_SECONDS))
        if interface.seconds:  # the user's options come last, as they may set the same limit under another spelling
            options = {interface.seconds: seconds} | options
        else:
            keywords["timelimit"] = seconds
    solver = create(interface)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    results = solver.solve(model, options=options, load_solutions=False, **keywords)
    ending = results.solver.termination_condition
    log = str(getattr(solver, "_log", ""))
    log_says_infeasible = ending == condition.other and ("HAS NO " in log and "FEASIBLE SOLUTION" in log)
    if ending in (condition.infeasible, condition.infeasibleOrUnbounded) or log_says_infeasible:
        # CBC also reports as infeasible a model whose presolve it had no time to finish.
        return Reply() if clock.expired else without_solution(ending == condition.infeasibleOrUnbounded, scaled.bounded)
    failed = ending in (condition.error, condition.solverFailure, condition.internalSolverError)
    if ending in (condition.unbounded, condition.licensingProblems, condition.invalidProblem) or (
        failed and not interface.calls_limit_error
    ):
        raise RuntimeError(f"it ended with '{ending}'")
    finished = ending in (condition.optimal, condition.globallyOptimal) or "MIP GAP TOLERANCE REACHED" in log
    reported = _bound_or_infinity(results.problem.upper_bound) if interface.bound_from == "results" else math.inf
    if len(results.solution) and ending != condition.intermediateNonInteger:
        results.solver.status = pyo.SolverStatus.ok
        results.solution(0).status = LegacySolutionStatus.feasible
        model.solutions.load_from(results)
    elif not finished:
        return Reply()
    point, value = _solution(model, scaled)
    if finished:
        credible = value - _LOG_ROUNDING * max(abs(value), 1) <= reported < math.inf
        return Reply(point, reported if credible else _bound_from_gap(value, gap, scaled), True)
    if interface.bound_in_log and (logged := re.findall(interface.bound_in_log, log)):
        reported = _bound_or_infinity(logged[-1]) * (1 + _LOG_ROUNDING)
    # After a time-out, some interfaces get the sign of a maximum's bound wrong, and some give the incumbent's value.
    unproved = not scaled.matrix.integer.any() or abs(reported) <= abs(value) * (1 + 2 * _LOG_ROUNDING)
    return Reply(point, math.inf if unproved else abs(reported))


def _bound_or_infinity(bound: Any) -> float:
    """A reported bound, or infinity for the many ways of reporting none."""
    try:
        return float(bound) if abs(float(bound)) < 1e19 else math.inf
    except (TypeError, ValueError):
        return math.inf


def _bound_from_gap(value: float, gap: float, scaled: Scaled) -> float:
    """The bound that follows from a relative gap, be it measured against the solution or the bound."""
    return value + abs(value) * gap / max(1 - gap, 1e-9) if scaled.matrix.integer.any() else value


def _solution(model: Any, scaled: Scaled) -> tuple[np.ndarray, float]:
    """The point in a flat model's variables, and its objective. Solvers leave out zeros and unused variables."""
    matrix = scaled.matrix
    values = np.array([variable.value for variable in model.x.values()], dtype=float)
    point = np.where(np.isnan(values), np.clip(0, matrix.lower, matrix.upper), values)
    return point, float(matrix.cost @ point + matrix.offset)
