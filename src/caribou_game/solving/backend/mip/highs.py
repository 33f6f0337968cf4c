"""Solve an LP or a MIP with HiGHS, called directly through highspy.

In go the model as a scaled sparse matrix, and a request with the gap, the limits and any warm start. Out come the best
solution, a bound, and whether the solve finished. Calling highspy starts sooner than Pyomo's interface does, and lets a
time limit or Ctrl-C stop the solver and keep its incumbent.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np

from caribou_game.errors import SolverError
from caribou_game.solving.backend.clock import raise_if_given_up
from caribou_game.solving.backend.mip.matrix import Matrix
from caribou_game.solving.backend.mip.request import ABSOLUTE_GAP, Reply, Request, without_solution
from caribou_game.solving.backend.mip.scaling import Scaled

if TYPE_CHECKING:
    from caribou_game.solving.backend.mip.reader import MatrixReader

Status = highspy.HighsModelStatus
#: The feasibility jump has a fixed cost that exceeds the whole solve of most of these models.
_DEFAULTS = {"mip_heuristic_run_feasibility_jump": False, "mip_abs_gap": ABSOLUTE_GAP}
#: These primal heuristics, and restarts, cost more than they give when a good incumbent is already known.
_PROVING = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
_STOPPED = (
    Status.kTimeLimit,
    Status.kIterationLimit,
    Status.kSolutionLimit,
    Status.kObjectiveBound,
    Status.kObjectiveTarget,
    Status.kInterrupt,
)
_NO_SOLUTION = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
_MOST_NODES = 2**31 - 1
#: With more entries than this, presolve or one LP can keep HiGHS from noticing Ctrl-C for seconds.
LARGE = 50_000
#: The seconds between checks for Ctrl-C, which is also how long HiGHS is given to stop after it.
_POLL = 0.2


def configured(options: Mapping[str, Any]) -> highspy.Highs:
    """A silent HiGHS with these options. An option that HiGHS would ignore raises ``SolverError``."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS does not accept the option {name}={value}. Check its name and its value.")
    return highs


class Highs:
    """Solves the successive matrices that ``reader`` makes of one Pyomo model. Each LP starts from the last basis.

    ``proving`` says that a good incumbent is known, so that the effort should go to the bound.
    """

    def __init__(self, reader: MatrixReader, proving: bool) -> None:
        self.reader = reader
        self.defaults = _DEFAULTS | (_PROVING if proving else {})
        self._basis: tuple[list[Any], dict[Any, Any]] | None = None

    def solve(self, scaled: Scaled, request: Request) -> Reply:
        """Solve the reader's latest matrix."""
        if nonlinear := self.reader.left_out:
            raise SolverError(
                f"HiGHS takes only linear rows, and {nonlinear[0].name} is not one. "
                "Write it with binaries, or use a solver that takes it, such as scip or gurobi."
            )
        # Numerical trouble nearly always comes from the last basis or from presolve, so try once without them.
        for changes in ({}, {"presolve": "off"}):
            highs = self._load(scaled.matrix, request, changes)
            if (interrupted := _run(highs, request)) is not None:
                return interrupted
            status = highs.getModelStatus()
            try:
                if status in _NO_SOLUTION:
                    return without_solution(status != Status.kInfeasible, scaled.bounded)
                if status == Status.kOptimal or status in _STOPPED:
                    return self._reply(highs, scaled.matrix, status == Status.kOptimal)
            finally:
                highs.clear()  # it sits in a reference cycle, and would keep its memory
            self._basis = None
        raise RuntimeError(f"it ended with '{highs.modelStatusToString(status)}'")

    def _load(self, matrix: Matrix, request: Request, changes: Mapping[str, Any]) -> highspy.Highs:
        # A fresh instance each time, as HiGHS counts an LP's time limit over all runs of the same instance.
        limits = {
            "mip_rel_gap": float(request.gap),
            "mip_max_nodes": min(request.nodes or _MOST_NODES, _MOST_NODES),
            "time_limit": request.clock.left,
        }
        highs = configured({**self.defaults, **limits, **request.options, **changes})
        highs.passModel(
            len(matrix.cost),
            len(matrix.row_lower),
            len(matrix.value),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize),
            matrix.offset,
            matrix.cost,
            matrix.lower,
            matrix.upper,
            matrix.row_lower,
            matrix.row_upper,
            matrix.starts.astype(np.int32),
            matrix.column.astype(np.int32),
            matrix.value,
            matrix.integer.astype(np.int32),
        )
        if not matrix.integer.any():
            self._warm_start(highs, len(matrix.cost))
        elif request.start is not None and (given := np.flatnonzero(matrix.integer & ~np.isnan(request.start))).size:
            highs.setSolution(len(given), given.astype(np.int32), request.start[given])
        return highs

    def _warm_start(self, highs: highspy.Highs, columns: int) -> None:
        if self._basis is None:
            return
        by_column, by_row = self._basis
        basis, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
        basis.col_status = by_column + [kinds.kNonbasic] * (columns - len(by_column))
        basis.row_status = [by_row.get(row, kinds.kBasic) for row in self.reader.rows]
        highs.setBasis(basis)  # HiGHS repairs a basis from which rows were removed

    def _reply(self, highs: highspy.Highs, matrix: Matrix, finished: bool) -> Reply:
        info = highs.getInfo()
        found = finished or info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        point = np.array(highs.getSolution().col_value) if found else None
        if matrix.integer.any():
            return Reply(point, info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else math.inf, finished)
        if (basis := highs.getBasis()).valid:
            self._basis = basis.col_status, dict(zip(self.reader.rows, basis.row_status, strict=True))
        return Reply(point, info.objective_function_value, True) if finished else Reply()


def _run(highs: highspy.Highs, request: Request) -> Reply | None:
    """Run HiGHS, and return None once it has stopped.

    A large model runs in a thread. If HiGHS does not stop promptly after Ctrl-C, the thread is abandoned and the
    incumbent is returned.
    """
    clock = request.clock
    best, bound = Reply(), math.inf
    abandoned = threading.Event()

    def poll(event: Any) -> None:
        if clock.expired or abandoned.is_set():
            event.interrupt()

    def keep_incumbent(event: Any) -> None:
        nonlocal best
        best = Reply(np.array(event.data_out.mip_solution))
        pass_on(best)

    def pass_on(reply: Reply) -> None:
        if request.watch is not None and not abandoned.is_set():
            request.watch(reply)

    def pass_on_bound(event: Any) -> None:
        nonlocal bound
        if -math.inf < event.data_out.mip_dual_bound < bound:
            bound = event.data_out.mip_dual_bound
            pass_on(Reply(bound=bound))

    is_large = highs.getNumNz() > LARGE
    if request.watch is not None:
        highs.cbMipInterrupt.subscribe(pass_on_bound)
    if is_large or request.watch is not None:
        highs.cbMipImprovingSolution.subscribe(keep_incumbent)
    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.subscribe(poll)
    if "threads" in request.options:  # otherwise the first solve of a process fixes the number of threads
        highspy.Highs.resetGlobalScheduler(True)
    if not is_large:
        highs.run()
        raise_if_given_up()  # HiGHS turns an exception in a callback into a status
        return None
    thread = threading.Thread(target=_run_in_thread, args=(highs,), daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not clock.interrupted:
            thread.join(_POLL)
        thread.join(_POLL)
        return best if thread.is_alive() else None
    finally:
        abandoned.set()  # the Ctrl-C may be cleared before HiGHS next polls the clock


def _run_in_thread(highs: highspy.Highs) -> None:
    highs.run()
    highspy.Highs.resetThreadScheduler(False)  # or the thread's end can hang on Windows
