"""Time limits and Ctrl-C. Both ask the work to stop at its next step, so that the best plan survives."""

from __future__ import annotations

import _thread
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from caribou_game.errors import CaribouError, Interrupted, OutOfTime


class Stopped(BaseException):
    """Raised into work that cannot look at the clock, such as Pyomo building a large model."""


class _Signals:
    """The state of the process's Ctrl-C handler."""

    installed = False
    pressed = False
    ringing = False
    on_stop: Callable[[], None] | None = None

    @classmethod
    def handle(cls, *_: Any) -> None:
        if cls.ringing:
            cls.ringing = False
        elif cls.pressed:
            raise KeyboardInterrupt
        else:
            cls.pressed = True
        if cls.on_stop is not None:
            cls.on_stop()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def catching_interrupts() -> Iterator[None]:
    """Within this, a first Ctrl-C only stops the clocks. A second raises ``KeyboardInterrupt`` as usual."""
    if _Signals.installed or not _in_main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, _Signals.handle)
    _Signals.installed = True
    try:
        yield
    finally:
        _Signals.installed = _Signals.pressed = _Signals.ringing = False
        signal.signal(signal.SIGINT, before or signal.default_int_handler)


class Clock:
    """A deadline. It is wall-clock time, so that it means the same in a worker process.

    A ``stubborn`` clock ignores Ctrl-C. It is for the short steps that turn work already done into an answer.
    """

    def __init__(self, seconds: float | None = None, *, stubborn: bool = False) -> None:
        self.stubborn = stubborn
        self.deadline = math.inf if seconds is None else time.time() + seconds

    @property
    def limited(self) -> bool:
        """Whether there is a deadline."""
        return self.deadline < math.inf

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return _Signals.pressed and not self.stubborn

    @property
    def left(self) -> float:
        """Seconds left."""
        return 0.0 if self.interrupted else max(self.deadline - time.time(), 0.0)

    @property
    def up(self) -> bool:
        """Whether the work should stop."""
        return self.left <= 0

    def within(self, seconds: float) -> Clock:
        """A clock that stops after ``seconds``, or when this one does."""
        clock = Clock(seconds, stubborn=self.stubborn)
        clock.deadline = min(clock.deadline, self.deadline)
        return clock

    def share(self, fraction: float) -> Clock:
        """A clock with that fraction of the time left."""
        return self.within(fraction * self.left)

    def reserving(self, fraction: float) -> Clock:
        """A clock that stops early by that fraction of the time left, to leave time for writing the answer."""
        return (
            self.within(self.left - min(max(fraction * self.left, 1.5), 0.3 * self.left, 20)) if self.limited else self
        )

    def failure(self, what: str = "a plan") -> CaribouError:
        """The error for having stopped empty-handed."""
        if self.interrupted:
            return Interrupted(f"Interrupted before {what} was found.")
        return OutOfTime(f"Stopped before {what} was found; one may exist. Allow more time with a longer time limit.")

    @contextmanager
    def stopping(self, stop: Callable[[], None] | None = None) -> Iterator[None]:
        """On Ctrl-C or at the deadline, call ``stop``, or without one raise :class:`Stopped` into the work."""

        def abandon() -> None:
            _Signals.on_stop = None
            raise Stopped

        def ring() -> None:
            _Signals.ringing = True
            _thread.interrupt_main()

        if stop is None and self.up:
            raise Stopped
        if self.stubborn or not (_Signals.installed and _in_main_thread()):
            yield
            return
        alarm = threading.Timer(min(self.left, threading.TIMEOUT_MAX), ring) if self.limited and not stop else None
        outer, _Signals.on_stop = _Signals.on_stop, stop or abandon
        try:
            if alarm:
                alarm.start()
            yield
        finally:
            _Signals.on_stop = outer
            if alarm:
                alarm.cancel()
                alarm.join()
