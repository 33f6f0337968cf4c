"""One way to call any Pyomo MIP solver, and to learn what it has really proved."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
import re
import signal
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.opt import SolutionStatus as LegacySolutionStatus

from caribou_game.errors import SolverError
from caribou_game.solving.backend.clock import Clock, Stopped
from caribou_game.solving.backend.options import Options


@dataclass(frozen=True)
class _Interface:
    """A Pyomo interface and its names for the gap, the time limit and the node limit."""

    name: str
    modern: bool = False
    gap: str | None = None
    seconds: str | None = None
    nodes: str | None = None


#: By solver, its interfaces in order of preference. Modern ones take gap and time limit by themselves.
_INTERFACES = {
    "highs": [_Interface("highs", True, nodes="mip_max_nodes")],
    "scip": [
        _Interface("scip_direct", True, nodes="limits/totalnodes"),
        _Interface("scip", False, "limits/gap", "limits/time", "limits/totalnodes"),
    ],
    "gurobi": [
        _Interface("gurobi_direct", True, nodes="NodeLimit"),
        _Interface("gurobi", False, "MIPGap", "TimeLimit", "NodeLimit"),
    ],
    "cplex": [
        _Interface("cplex_direct", False, "mip_tolerances_mipgap", "timelimit", "mip_limits_nodes"),
        _Interface("cplex", False, "mipgap", "timelimit", "mip_limits_nodes"),
    ],
    "cbc": [_Interface("cbc", False, "ratioGap", "sec", "maxNodes")],
    "glpk": [_Interface("glpk", False, "mipgap", "tmlim")],
}
_NO_LIMIT = 2**31 - 1
#: A solver whose options are not mapped is taken to stop at this gap at most, the usual default.
_USUAL_GAP = 1e-4
#: Unless silenced, HiGHS prints to standard output when rows are added between solves.
#: Its feasibility jump has a fixed cost that exceeds the whole solve of most of these models.
_HIGHS = {"output_flag": False, "mip_heuristic_run_feasibility_jump": False}
#: HiGHS's search for solutions costs more than it gives where local search has supplied one.
_PROVING = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True)
class Outcome:
    """The end of a maximisation. ``value`` is None without a solution; ``bound`` is -inf when there is none."""

    value: float | None = None
    bound: float = math.inf

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that there is no solution."""
        return self.bound == -math.inf


def _create(interface: _Interface) -> Any:
    """The solver object, or None if it is not installed."""
    with LoggingIntercept(module="pyomo", level=logging.ERROR), contextlib.suppress(Exception):
        solver = (SolverFactory if interface.modern else pyo.SolverFactory)(interface.name)
        if solver.available() if interface.modern else solver.available(exception_flag=False):
            return solver
    return None


def installed_solvers() -> list[str]:
    """The solvers with mapped options that work on this machine."""
    return [name for name, interfaces in _INTERFACES.items() if any(map(_create, interfaces))]


@functools.cache
def _interface(solver: str) -> _Interface:
    known = {interface.name: [interface] for each in _INTERFACES.values() for interface in each} | _INTERFACES
    for interface in known.get(solver.lower(), [_Interface(solver)] if solver in pyo.SolverFactory else []):
        if _create(interface):
            return interface
    installed = ", ".join(installed_solvers())
    raise SolverError(f"The solver '{solver}' is not installed. Use one of those that are: {installed}.")


def check_solver(options: Options) -> None:
    """Refuse a missing solver, options that HiGHS would ignore in silence, and those that would falsify a bound."""
    interface = _interface(options.solver)
    for name in () if interface.modern else options.solver_options:
        if name != interface.gap and re.search("gap|^ratio|^allow|cutoff", name, re.IGNORECASE):
            raise SolverError(
                f"With the option {name}, the bound of {options.solver} would be unknown. Set the gap instead."
            )
    if interface.name == "highs" and options.solver_options:
        import highspy

        highs = highspy.Highs()
        highs.silent()
        for name, value in options.solver_options.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise SolverError(f"HiGHS does not accept the option {name}={value}. Check its name and its value.")


def solver_version(solver: str) -> str:
    """The version of a solver, as far as it tells."""
    return ".".join(map(str, _create(_interface(solver)).version() or ("unknown",)))


class Session:
    """Repeated solves of one model, between which rows may be added and bounds and the objective changed."""

    def __init__(self, model: Any, options: Options, *, proving: bool = False) -> None:
        self.model = model
        self.interface = _interface(options.solver)
        self.solver = _create(self.interface)
        self.is_highs = self.interface.name == "highs"
        defaults = _HIGHS | (_PROVING if proving else {}) if self.is_highs else {}
        self.options = defaults | dict(options.solver_options)
        self.loaded = False

    @contextlib.contextmanager
    def relaxed(self) -> Iterator[None]:
        """Within this, the model's integer variables are continuous."""
        saved = [(v, v.domain, v.bounds) for v in self.model.component_data_objects(pyo.Var) if v.is_integer()]
        for variable, _, bounds in saved:
            variable.domain, variable.bounds = pyo.Reals, bounds
        try:
            yield
        finally:
            for variable, domain, _ in saved:
                variable.domain = domain

    def solve(self, clock: Clock, gap: float = 0.0, *, nodes: int | None = None, start: bool = False) -> Outcome:
        """Maximise, and load the solution if there is one. ``start`` offers the variables' values as a first."""
        if clock.up:
            return Outcome()
        options = dict(self.options)
        if self.interface.nodes and (nodes or self.is_highs):
            options.setdefault(self.interface.nodes, nodes or _NO_LIMIT)
        try:
            with LoggingIntercept(module="pyomo", level=logging.ERROR):  # Pyomo logs to standard output
                if self.interface.modern:
                    return self._solve_modern(clock, gap, options, start)
                return self._solve_legacy(clock, gap, options)
        except Stopped:
            self.solver, self.loaded = _create(self.interface), False
            return Outcome()
        except Exception as error:
            if clock.interrupted:
                return Outcome()
            raise SolverError(f"The solver {self.interface.name} failed: {error}") from error

    def _solve_modern(self, clock: Clock, gap: float, options: Mapping[str, Any], start: bool) -> Outcome:
        solver, config = self.solver, {}
        if self.is_highs:
            if not self.loaded:  # apart from the solve, so that the time that it takes counts
                with clock.stopping():
                    solver.set_instance(self.model)
                updates = solver.config.auto_updates
                updates.update_constraints = updates.update_named_expressions = updates.update_parameters = False
                self.loaded = True
            config["warmstart_discrete_vars"] = start
        # Pyomo offers no way to stop HiGHS and keep its best solution.
        with clock.stopping(solver._solver_model.cancelSolve if self.is_highs else lambda: None):
            results = solver.solve(
                self.model,
                rel_gap=gap,
                abs_gap=1e-9,
                time_limit=min(max(clock.left, 0.01), _NO_LIMIT),
                solver_options=options,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                **config,
            )
        ending = results.termination_condition
        if ending == TerminationCondition.interrupted and not Clock().interrupted:
            signal.raise_signal(signal.SIGINT)  # the solver took the Ctrl-C for itself
        if ending in (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded):
            return Outcome(bound=-math.inf)
        if ending in (TerminationCondition.error, TerminationCondition.unbounded):
            raise RuntimeError(f"it ended with '{ending.name}'")
        bound = results.objective_bound
        bound = bound if bound is not None and abs(bound) < 1e19 else math.inf
        if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
            return Outcome(bound=bound)
        results.solution_loader.load_vars()
        value = results.incumbent_objective
        if bound == math.inf and ending == TerminationCondition.convergenceCriteriaSatisfied:
            bound = value + gap * abs(value)
        return Outcome(value, max(bound, value))

    def _solve_legacy(self, clock: Clock, gap: float, options: dict[str, Any]) -> Outcome:
        # These interfaces report the solution itself as the bound once the gap is met, and some get its
        # sign wrong after a time-out. So the only bound taken from them is the gap that they were given.
        interface, condition = self.interface, pyo.TerminationCondition
        if interface.gap:
            options.setdefault(interface.gap, gap / (1 + gap))
            gap = float(options[interface.gap])
        else:
            gap = max(gap, _USUAL_GAP)
        keywords = {}
        if interface.seconds:
            options.setdefault(interface.seconds, math.ceil(min(clock.left, 1e6)))
        elif clock.limited:
            keywords["timelimit"] = math.ceil(clock.left)
        solver = _create(interface)
        results = solver.solve(self.model, options=options, load_solutions=False, **keywords)
        ending, log = results.solver.termination_condition, str(getattr(solver, "_log", ""))
        none_found = ending == condition.other and ("HAS NO " in log and "FEASIBLE SOLUTION" in log)
        if ending in (condition.infeasible, condition.infeasibleOrUnbounded) or none_found:
            return Outcome(bound=math.inf if clock.up else -math.inf)
        # This interface calls a node limit, or a time limit without a solution, an error.
        if ending == condition.unbounded or (ending == condition.error and interface.name != "cplex_direct"):
            raise RuntimeError(f"it ended with '{ending}'")
        if not len(results.solution) or ending == condition.intermediateNonInteger:
            return Outcome()
        results.solver.status = pyo.SolverStatus.ok
        results.solution(0).status = LegacySolutionStatus.feasible
        self.model.solutions.load_from(results)
        value = pyo.value(next(self.model.component_data_objects(pyo.Objective, active=True)), exception=False) or 0.0
        if ending == condition.optimal or "MIP GAP TOLERANCE REACHED" in log:
            return Outcome(value, value + abs(value) * gap / max(1 - gap, 1e-9))
        return Outcome(value)
