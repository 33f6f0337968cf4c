"""Run tasks here, in worker processes or on any executor, until they are done or time is up."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import gc
import importlib
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence

from caribou_game.errors import SolverError
from caribou_game.results.grid import Response
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.followers.task import Task, run_task

#: Seconds after the deadline in which running tasks may still hand in their plans.
GRACE = 0.7


def count_cores() -> int:
    """The cores that this process may use."""
    from loky import cpu_count

    return int(cpu_count())


class Workers:
    """A pool of ``jobs`` processes that starts when first needed, or the user's executor."""

    def __init__(self, jobs: int | None, executor: futures.Executor | None) -> None:
        self._jobs, self._given = jobs, executor
        self._own: futures.Executor | None = None

    @property
    def jobs(self) -> int:
        """How many tasks are expected to run at once."""
        return self._jobs or count_cores()

    def run(self, tasks: Sequence[Task], clock: Clock, here: bool) -> Iterator[tuple[int, Response]]:
        """Each task's position and response, as they finish. ``here`` prefers this process to a new pool."""
        if self._given is None and (here or len(tasks) < 2 or self.jobs == 1):
            yield from ((k, run_task(task)) for k, task in enumerate(tasks))
            return
        with _interrupts_held():
            executor = self._given or self._pool(len(tasks))
            waiting = {
                executor.submit(run_task if self._given else _run_and_tidy, task): k for k, task in enumerate(tasks)
            }
        try:
            while waiting:
                over = clock.interrupted or time.time() > clock.deadline + GRACE
                for future in futures.wait(waiting, 0 if over else 0.1, futures.FIRST_COMPLETED).done:
                    yield waiting.pop(future), _outcome(future)
                if over:
                    break
        finally:
            if waiting and self._own is not None:
                self.close()
            else:
                for future in waiting:
                    future.cancel()

    def _pool(self, tasks: int) -> futures.Executor:
        # Unlike the standard pool, loky's needs no main guard in the user's script and can send lambdas.
        from loky import ProcessPoolExecutor

        if self._own is None:
            env = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            env["LOKY_MAX_MEMORY_LEAK_SIZE"] = "4e9"  # or loky takes one large FMU for a leak
            self._own = ProcessPoolExecutor(
                min(self.jobs, tasks), initializer=_start_worker, initargs=(os.getpid(),), env=env
            )
        return self._own

    def close(self) -> None:
        """End the pool's processes, whatever they are doing."""
        if self._own is not None:
            self._own.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._own = None


def _run_and_tidy(task: Task) -> Response:
    gc.collect()  # the last task's large arrays sit in reference cycles
    return run_task(task)


def _outcome(future: futures.Future[Response]) -> Response:
    try:
        return future.result()
    except Exception as error:
        # Dask gives up with its own class of error on a task that has outlived several workers.
        if (
            not isinstance(error, futures.BrokenExecutor | futures.CancelledError)
            and type(error).__name__ != "KilledWorker"
        ):
            raise
        problem = "A worker process was lost, perhaps for lack of memory"
        raise SolverError(f"{problem}. Run again with fewer jobs; cached followers are not solved twice.") from error


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started within this never see Ctrl-C. This one sees it afterwards."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(50_000)  # Pyomo makes many small objects
    importlib.import_module("caribou_game.solving.patterns.search.loop")
    gc.freeze()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
