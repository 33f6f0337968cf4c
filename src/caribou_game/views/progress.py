"""The progress of a solving command: its clock, its step, and the best plan so far with its gap.

A thread keeps the clock running, which it can because HiGHS and the kernels release the global interpreter lock. The
line is redrawn with carriage returns alone, which every console of Windows understands. Rich's live display would
steer the console of standard output there, which is the wrong one as soon as the results are redirected.
"""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

from rich.cells import cell_len, set_cell_size

from caribou_game.solving.backend.compile_notice import NOTICE
from caribou_game.solving.backend.watcher import Best, Watcher
from caribou_game.views.wording import amount, counted, money, percent

#: The seconds between redrawings on a terminal, and the longest silence in a pipe or a file.
TICK, HEARTBEAT = 0.2, 5.0
#: The width of a terminal that does not state its own.
USUAL_WIDTH = 80
_FORMATS: dict[str, Callable[[float], str]] = {
    "revenue": money,
    "cost": money,
    "habitat": amount,
    "mean undisturbed": percent,
}


class ProgressLine(Watcher):
    """One line that is redrawn on a terminal, or a line for each step and heartbeat elsewhere.

    Its clock counts from the time ``started``. It shows no progress before :meth:`start` or after :meth:`stop`.
    """

    def __init__(self, stream: TextIO, started: float) -> None:
        self._stream, self._started = stream, started
        self._is_terminal = stream.isatty()
        self._step, self._done, self._total = "Loading", 0, 0
        self._stage = ""
        self._best: Best | None = None
        #: The columns that the line takes up on the terminal, and the time of the latest line elsewhere.
        self._columns, self._written = 0, time.monotonic()
        self._lock = threading.RLock()
        self._stopped = threading.Event()
        self._ticker = threading.Thread(target=self._tick, name="progress", daemon=True)

    def start(self) -> None:
        """Set the clock running."""
        self._ticker.start()

    def stop(self) -> None:
        """End the thread and clear the line. It is safe to call this again."""
        self._stopped.set()
        if self._ticker.is_alive():
            self._ticker.join()
        with self.cleared():
            pass

    def __call__(self, step: str, done: int, total: int) -> None:
        """Go on to a step. In a pipe or a file, each quarter of a counted step gets a line."""
        if step == NOTICE:  # nothing says when compiling ends, so it must not take the place of the step
            self.say(f"{self._clock()} {step}")
            return
        with self._lock:
            is_new = (step, _quarter(done, total)) != (self._step, _quarter(self._done, self._total))
            self._step, self._done, self._total, self._stage, self._best = step, done, total, "", None
            if is_new and not self._is_terminal:
                self._draw()

    def show_stage(self, stage: str) -> None:
        """Show the stage from the next tick on."""
        self._stage = stage

    def show_best(self, best: Best) -> None:
        """Show the plan from the next tick on."""
        self._best = best

    def say(self, message: str) -> None:
        """Write a line that stays."""
        with self.cleared():
            self._write(f"{message}\n")

    @contextlib.contextmanager
    def cleared(self) -> Iterator[None]:
        """In this context the line is off the terminal, so that something else can be printed."""
        with self._lock:
            if self._columns:
                self._overwrite("")
            yield

    def text(self, width: int = sys.maxsize) -> str:
        """The line in at most ``width`` columns. The stage gives way first, and then the end of the step."""
        clock, best = self._clock(), _in_words(self._best)
        count = f": {self._done} of {self._total}" if self._total else ""
        step = f"{self._step}, {self._stage}" if self._stage else self._step
        room = width - cell_len(f"{clock} {count}{best}")
        if cell_len(step) > room:
            step = self._step if cell_len(self._step) <= room else set_cell_size(self._step, max(room - 3, 0)) + "..."
        line = f"{clock} {step}{count}{best}"
        if cell_len(line) > width:  # a figure that was cut short would mislead
            line = set_cell_size(f"{clock} {self._step}", width).rstrip()
        return line

    def _clock(self) -> str:
        return f"[{time.time() - self._started:5.1f} s]"

    def _tick(self) -> None:
        while not self._stopped.wait(TICK):
            with self._lock:
                if self._is_terminal or time.monotonic() - self._written >= HEARTBEAT:
                    self._draw()

    def _draw(self) -> None:
        if not self._ticker.is_alive():
            return
        if self._is_terminal:
            self._overwrite(self.text(self._width()))
        else:
            self._write(f"{self.text()}\n")
            self._written = time.monotonic()

    def _overwrite(self, line: str) -> None:
        """Replace the line. The cursor returns to its start, so that the terminal's echo of Ctrl-C cannot wrap it."""
        covered, self._columns = min(self._columns, self._width()), cell_len(line)
        self._write(f"\r{line}{' ' * (covered - self._columns)}\r")

    def _width(self) -> int:
        """The columns that can be used. Writing in the last one would start a new line on Windows."""
        try:
            return (os.get_terminal_size(self._stream.fileno()).columns or USUAL_WIDTH) - 1
        except OSError:
            return USUAL_WIDTH - 1

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a reader that has gone is no reason to lose the plan
            self._stream.write(text)
            self._stream.flush()


@contextlib.contextmanager
def on_standard_error(started: float) -> Iterator[ProgressLine]:
    """A line on standard error, which is stopped when the context ends.

    It writes to a duplicate of the file descriptor, because Pyomo redirects the original while another solver runs.
    """
    stream = sys.stderr
    with contextlib.ExitStack() as stack:
        if stream is None or stream is sys.__stderr__:  # there is none under pythonw
            file, encoding = (os.devnull, "utf-8") if stream is None else (os.dup(stream.fileno()), stream.encoding)
            stream = open(file, "w", encoding=encoding, errors="replace")  # noqa: SIM115
            stack.callback(_close, stream)
        line = ProgressLine(stream, started)
        stack.callback(line.stop)
        yield line


def _close(stream: TextIO) -> None:
    with contextlib.suppress(OSError):  # it tries once more to write what a broken pipe refused
        stream.close()


def _quarter(done: int, total: int) -> int:
    return 4 * done // max(total, 1)


def _in_words(best: Best | None) -> str:
    if best is None:
        return ""
    pieces = f", {counted(best.extra_pieces, 'extra piece')}" if best.extra_pieces else ""
    gap = f", gap {percent(best.gap, 2)}" if math.isfinite(best.gap) else ""
    return f" | best: {best.quantity} {_FORMATS[best.quantity](best.value)}{pieces}{gap}"
