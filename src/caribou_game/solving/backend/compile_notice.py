"""Tell the user, once, that a solve is waiting for numba to compile. This module does not load numba."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from caribou_game.solving.backend.options import Progress

NOTICE = "Compiling the inner loops for this and later runs (up to about 10 s)"
#: The progress function that has yet to be told.
_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def announcing_compilation(progress: Progress | None) -> Iterator[None]:
    """In this context, the first compilation in this thread is reported to ``progress`` as a step."""
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


def announce_compiling() -> None:
    """Report that compiling begins, unless that has been reported already."""
    if (progress := _listener.get()) is not None:
        _listener.set(None)
        progress(NOTICE, 0, 0)
