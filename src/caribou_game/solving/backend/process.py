"""One worker process, which takes jobs from a shared queue and sends back each result as soon as it is ready.

A thread in the parent feeds the process through a pipe. The process takes no job until it has finished importing, and
it exits when the parent does. It is started by loky, which unlike ``multiprocessing`` needs no ``__main__`` guard in
the user's script and can pickle lambdas.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import multiprocessing
import os
import pickle
import queue
import shutil
import signal
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from caribou_game.solving.backend.clock import interrupt_clocks

#: Each process has one core, so the numerical libraries get one thread.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: The one message that is not a pickle. From the parent it means Ctrl-C, and from the worker "ready for a job".
_SIGNAL = b""


class WorkerLost(Exception):
    """The process ended while it had a job."""


@dataclass(frozen=True)
class Job:
    """A call of ``work(task)``.

    Each item that it yields is put on ``results`` as ``(position, item)``. ``DONE`` or an exception follows the last.
    """

    DONE: ClassVar[object] = object()

    work: Callable[[Any], Iterable[Any]]
    task: Any
    position: int
    results: queue.SimpleQueue[tuple[int, Any]]
    #: Jobs of one group are quicker in one process, as they share what it keeps. None is no group.
    group: str | None = None


class JobQueue:
    """Jobs in order, except that each consumer keeps to one group for as long as it can. A consumer is a thread.

    It takes the next job of its latest group, or else the first that is in no other consumer's group, or else the
    first.
    """

    def __init__(self) -> None:
        self._jobs: list[Job | None] = []
        self._latest_group: dict[int, str | None] = {}
        self._changed = threading.Condition()

    def put(self, job: Job | None) -> None:
        """Add a job. None tells the consumer that takes it to stop."""
        with self._changed:
            self._jobs.append(job)
            self._changed.notify()

    def get(self, wait: bool = True) -> Job | None:
        """Take a job. Without ``wait``, an empty queue gives None at once."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._jobs, None if wait else 0):
                return None
            own = self._latest_group.pop(threading.get_ident(), None)
            busy = {*self._latest_group.values()} - {None}
            groups = [None if job is None else job.group for job in self._jobs]
            best = min(range(len(groups)), key=lambda k: (own is None or groups[k] != own, groups[k] in busy))
            job = self._jobs.pop(best)
            self._latest_group[threading.get_ident()] = None if job is None else job.group
            return job


class WorkerProcess:
    """The parent's handle on a process that imports the module ``preload`` and then works on the queue ``jobs``."""

    def __init__(self, jobs: JobQueue, preload: str) -> None:
        from loky.backend import get_context

        self._jobs = jobs
        self._sending = threading.Lock()
        self._busy = False
        self._pipe, worker_end = multiprocessing.Pipe()
        self._process = get_context("loky").Process(
            target=_serve, args=(worker_end, preload), env=_ENVIRONMENT, daemon=True
        )
        with _interrupts_blocked():
            self._process.start()
        worker_end.close()
        threading.Thread(target=self._feed, daemon=True).start()

    def interrupt(self) -> None:
        """Pass on Ctrl-C, so that the running job returns its incumbent."""
        with contextlib.suppress(OSError):
            self._send(_SIGNAL)

    def end(self) -> None:
        """End the process, and any solver that it is running."""
        from loky.backend import utils

        # loky finds a process's children with psutil, or else with one of these programs.
        if self._busy and (utils.psutil or shutil.which("taskkill" if os.name == "nt" else "pgrep")):
            utils.kill_process_tree(self._process)
        else:
            self._process.terminate()
            self._process.join()
        self._jobs.put(None)

    def _send(self, message: bytes) -> None:
        with self._sending:
            self._pipe.send_bytes(message)

    def _feed(self) -> None:
        """Wait until the process is ready, then give it one job after another. A job of None ends the loop."""
        with self._pipe, contextlib.suppress(EOFError, OSError):
            self._pipe.recv_bytes()
            while job := self._jobs.get():
                self._busy = True
                ending = self._run_remotely(job)
                self._busy = False
                job.results.put((job.position, ending))
                if isinstance(ending, WorkerLost):
                    return

    def _run_remotely(self, job: Job) -> object:
        """Send a job to the process and queue its results. Return ``Job.DONE`` or the exception that stopped it."""
        from loky.backend.reduction import dumps

        try:
            self._send(dumps((job.work, job.task)))
            while (message := self._pipe.recv_bytes()) != _SIGNAL:
                job.results.put((job.position, pickle.loads(message)))
        except (EOFError, OSError):
            return WorkerLost()
        except Exception as error:  # such as a user's function that cannot be pickled
            return error
        return Job.DONE


@contextlib.contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Block Ctrl-C. Processes started in this context inherit the block, and the caller gets the signal later."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Any, preload: str) -> None:
    """The main loop of the worker process."""
    from loky.backend.reduction import dumps

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if "fork" in multiprocessing.get_all_start_methods():
        # Nothing is forked. But Pyomo makes a lock, which otherwise has a name and is reported as leaked at the end.
        multiprocessing.set_start_method("fork", force=True)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, jobs), daemon=True).start()
    gc.disable()  # importing makes many objects and no garbage
    importlib.import_module(preload)
    gc.freeze()
    gc.set_threshold(50_000)  # Pyomo makes many small objects
    gc.enable()
    with contextlib.suppress(OSError):  # the parent has gone
        while True:
            pipe.send_bytes(_SIGNAL)
            message = jobs.get()
            gc.collect()  # the last job's large arrays sit in reference cycles
            try:
                work, task = pickle.loads(message)
                for result in work(task):
                    pipe.send_bytes(dumps(result))
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                pipe.send_bytes(dumps(error))


def _listen(pipe: Any, jobs: queue.SimpleQueue[bytes]) -> None:
    """Receive the parent's messages in the worker. Exit when the pipe closes, as it does however the parent dies."""
    with contextlib.suppress(EOFError, OSError):
        while True:
            if (message := pipe.recv_bytes()) == _SIGNAL:
                interrupt_clocks()
            else:
                jobs.put(message)
    os._exit(1)
