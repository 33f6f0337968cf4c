"""Time limits and Ctrl-C, by cooperative cancellation.

Neither raises an exception inside a search. Each search polls its :class:`Clock` and returns when that has expired, so
that its incumbent and its bound survive.
"""

from __future__ import annotations

import math
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from caribou_game.errors import CaribouError, Interrupted, OutOfTime

#: Some stages get only this share of a solve's time, so a solve that used more may have had one stopped by the clock.
HURRIED_SHARE = 0.25


class _InterruptState:
    """The state of the process's Ctrl-C handler."""

    installed = False
    pressed = False
    given_up = False

    @classmethod
    def handle(cls, *_: Any) -> None:
        if cls.pressed:
            cls.given_up = True
            raise KeyboardInterrupt
        cls.pressed = True


def interrupt_clocks() -> None:
    """Make this process's clocks expire, as a first Ctrl-C does."""
    _InterruptState.pressed = True


def raise_if_given_up() -> None:
    """Raise the ``KeyboardInterrupt`` of a second Ctrl-C again, after compiled code that may have swallowed it."""
    if _InterruptState.given_up:
        raise KeyboardInterrupt


@contextmanager
def catching_interrupts(acknowledge: Callable[[], None] | None = None) -> Iterator[None]:
    """In this context, a first Ctrl-C only makes the clocks expire. A second raises ``KeyboardInterrupt``.

    ``acknowledge`` is called at the first, from another thread, without waiting for compiled code to return.
    """
    if _InterruptState.installed or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, _InterruptState.handle)
    _InterruptState.installed = True
    try:
        with nullcontext() if acknowledge is None else _listening(acknowledge):
            yield
    finally:
        _InterruptState.installed = _InterruptState.pressed = _InterruptState.given_up = False
        signal.signal(signal.SIGINT, before or signal.default_int_handler)


@contextmanager
def _listening(acknowledge: Callable[[], None]) -> Iterator[None]:
    """Hear of Ctrl-C in a thread. Python runs a handler only between bytecodes, but writes to this socket at once."""
    receiver, sender = socket.socketpair()

    def listen() -> None:
        presses = 0
        while number := receiver.recv(1):
            if number[0] == signal.SIGINT:
                presses += 1
                if presses == 1:
                    acknowledge()
                else:  # presses during one compiled call run the handler only once, and it must then give up
                    interrupt_clocks()

    with receiver, sender:
        receiver.setblocking(True)
        sender.setblocking(False)
        listener = threading.Thread(target=listen, name="interrupts", daemon=True)
        listener.start()
        before = signal.set_wakeup_fd(sender.fileno())
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            sender.shutdown(socket.SHUT_WR)
            listener.join()


class Clock:
    """A deadline ``seconds`` from now, or none. It is wall-clock time, so that it means the same in a worker process.

    Ctrl-C makes a clock expire at once, unless it ``ignores_interrupts``. Ignoring it suits the short steps that turn
    work already done into an answer.
    """

    def __init__(self, seconds: float | None = None, *, ignores_interrupts: bool = False) -> None:
        self.ignores_interrupts = ignores_interrupts
        self.deadline = math.inf if seconds is None else time.time() + seconds
        self._from_limit = seconds is not None  # false if the clock was derived from one without a deadline

    @property
    def limited(self) -> bool:
        """Whether there is a deadline."""
        return self.deadline < math.inf

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return _InterruptState.pressed and not self.ignores_interrupts

    @property
    def left(self) -> float:
        """The seconds left, which are infinite without a deadline."""
        return 0.0 if self.interrupted else max(self.deadline - time.time(), 0.0)

    @property
    def expired(self) -> bool:
        """Whether the work should stop."""
        return self.left <= 0

    def within(self, seconds: float) -> Clock:
        """A clock that stops after ``seconds``, or when ``self`` does if that is sooner."""
        clock = Clock(seconds, ignores_interrupts=self.ignores_interrupts)
        clock.deadline = min(clock.deadline, self.deadline)
        clock._from_limit = self._from_limit
        return clock

    def share(self, fraction: float) -> Clock:
        """A clock with that fraction of the time left."""
        return self.within(fraction * self.left)

    def reserving(self, fraction: float) -> Clock:
        """A clock that expires earlier, to leave time for writing the answer.

        The reserve is ``fraction`` of the time left or 1.5 seconds, whichever is more, but never over 30% of the time
        left or 20 seconds.
        """
        if not self.limited:
            return self
        reserve = min(max(fraction * self.left, 1.5), 0.3 * self.left, 20)
        return self.within(self.left - reserve)

    def failure(self, what: str = "a plan") -> CaribouError:
        """The error to raise when a search on this clock stopped before it found ``what``."""
        if self.interrupted:
            return Interrupted(f"Interrupted before {what} was found.")
        if not self._from_limit:
            return OutOfTime(
                f"The search gave up before {what} was found; one may exist. Without a time limit it makes a fixed "
                "effort. Try another method or seed, lift any limit among the solver options, or set a time limit, "
                "all of which it will use."
            )
        return OutOfTime(f"Stopped before {what} was found; one may exist. Allow more time with a longer time limit.")
