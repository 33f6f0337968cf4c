"""Run independent tasks, such as the followers' problems, in this process, in worker processes or on an executor.

A list of tasks, a function and a clock go in. Each task's results come out as they are produced. Tasks in other
processes are abandoned shortly after the deadline or Ctrl-C.
"""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import math
import multiprocessing
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from caribou_game.errors import SolverError
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.process import Job, JobQueue, WorkerLost, WorkerProcess

#: Takes a task, and yields or returns its results. Both are pickled on their way to another process.
Work = Callable[[Any], Iterable[Any]]

#: What a worker process imports before it takes a task.
PRELOAD = "caribou_game.solving.followers.preload"
#: Seconds after the deadline, or after Ctrl-C, in which running tasks may still return their incumbents.
GRACE = 0.7
#: The seconds between checks of the clock while waiting.
_POLL = 0.1
#: Pyomo keeps global state while it builds and reads a model, so tasks in threads must take turns.
_ONE_AT_A_TIME = threading.RLock()
_WORKER_LOST = (
    "A worker process was lost, perhaps for lack of memory. "
    "Run again with fewer jobs; cached followers are not solved twice."
)


#: The most processes that :func:`head_start` starts.
MAX_PRESTARTED = 3
#: The pools that :func:`head_start` has started and that no solve has taken over yet.
_prestarted: list[Workers] = []


@contextlib.contextmanager
def head_start(jobs: int | None) -> Iterator[None]:
    """Start processes for the next :class:`Workers` that needs some, so that their imports overlap with our own."""
    workers = Workers(jobs, None)
    workers.start(MAX_PRESTARTED + 1)
    _prestarted.append(workers)
    try:
        yield
    finally:
        while _prestarted:
            _prestarted.pop().close()


def count_cores() -> int:
    """The cores that this process may use."""
    from loky import cpu_count

    return int(cpu_count())


class Workers:
    """A pool of this process and ``jobs - 1`` others, which start when first needed, or else the user's executor."""

    def __init__(self, jobs: int | None, executor: futures.Executor | None) -> None:
        self._jobs, self._executor = jobs, executor
        self._queue = JobQueue()
        self._processes: list[WorkerProcess] = []

    @property
    def jobs(self) -> int:
        """How many tasks are expected to run at once."""
        if self._executor is None and multiprocessing.current_process().daemon:
            return 1  # a daemonic process, such as a worker of the user's own pool, may not start others
        return self._jobs or count_cores()

    def start(self, tasks: int) -> None:
        """Start the processes that this number of ``tasks`` can keep busy, unless they run already. Do not wait."""
        if self._executor is None and not self._processes and _prestarted and min(self.jobs, tasks) > 1:
            prestarted = _prestarted.pop()
            self._queue, self._processes = prestarted._queue, prestarted._processes
        while self._executor is None and len(self._processes) < min(self.jobs, tasks) - 1:
            self._processes.append(WorkerProcess(self._queue, PRELOAD))

    def run(self, tasks: Sequence[Any], clock: Clock, here: bool, work: Work) -> Iterator[tuple[int, Any]]:
        """Yield ``(position, result)`` for each result of ``work(tasks[position])``. Tasks start in order,
        except that a process keeps to the tasks that have the same ``group`` as its latest.

        With ``here``, all tasks run in this process unless there is an executor. Tasks that run elsewhere are
        abandoned soon after ``clock`` expires.
        """
        if self._executor is not None:
            return _on_executor(self._executor, tasks, clock, work)
        if here or len(tasks) < 2 or self.jobs == 1:
            return ((k, result) for k, task in enumerate(tasks) for result in work(task))
        return self._in_parallel(tasks, clock, work)

    def _in_parallel(self, tasks: Sequence[Any], clock: Clock, work: Work) -> Iterator[tuple[int, Any]]:
        """This process and the workers take tasks from one queue, so no task waits for a process to start."""
        self.start(len(tasks))
        results: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        running = set(range(len(tasks)))

        def received(wait: float = 0.0) -> Iterator[tuple[int, Any]]:
            """Yield the results that workers have sent, waiting up to ``wait`` seconds for the first."""
            with contextlib.suppress(queue.Empty):
                while running:
                    k, result = results.get(timeout=wait)
                    wait = 0.0
                    if isinstance(result, WorkerLost):
                        raise SolverError(_WORKER_LOST)
                    if isinstance(result, BaseException):
                        raise result
                    if result is Job.DONE:
                        running.remove(k)
                    else:
                        yield k, result

        try:
            for k, task in enumerate(tasks):
                self._queue.put(Job(work, task, k, results, getattr(task, "group", None)))
            while job := self._queue.get(wait=False):
                for result in work(job.task):
                    yield job.position, result
                    yield from received()
                running.remove(job.position)

            # The queue is empty. Wait for the tasks that the workers are still running.
            interrupted_at = math.inf
            while running:
                if clock.interrupted and interrupted_at == math.inf:
                    interrupted_at = time.time()
                    for process in self._processes:
                        process.interrupt()
                time_is_up = time.time() > min(clock.deadline, interrupted_at) + GRACE
                yield from received(0.0 if time_is_up else _POLL)
                if time_is_up:
                    break
        finally:
            if running:
                self.close()

    def close(self) -> None:
        """End the processes, whatever they are doing. A later run starts others."""
        while self._queue.get(wait=False):
            pass
        for process in self._processes:
            process.end()
        self._queue, self._processes = JobQueue(), []


def _on_executor(
    executor: futures.Executor, tasks: Sequence[Any], clock: Clock, work: Work
) -> Iterator[tuple[int, Any]]:
    """Run the tasks on the user's executor. A task's results arrive together, when it ends."""
    waiting = {executor.submit(_all_results, work, task): k for k, task in enumerate(tasks)}
    try:
        while waiting:
            time_is_up = clock.interrupted or time.time() > clock.deadline + GRACE
            for future in futures.wait(waiting, 0 if time_is_up else _POLL, futures.FIRST_COMPLETED).done:
                k = waiting.pop(future)
                yield from ((k, result) for result in _outcome(future))
            if time_is_up:
                break
    finally:
        for future in waiting:
            future.cancel()


def _all_results(work: Work, task: Any) -> list[Any]:
    with _ONE_AT_A_TIME:
        return list(work(task))


def _outcome(future: futures.Future[list[Any]]) -> list[Any]:
    try:
        return future.result()
    except Exception as error:
        # Dask gives up with its own class of error on a task that has outlived several workers.
        if isinstance(error, futures.BrokenExecutor | futures.CancelledError) or type(error).__name__ == "KilledWorker":
            raise SolverError(_WORKER_LOST) from error
        raise
