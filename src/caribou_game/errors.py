"""The ways in which a run can end without a plan, each with its exit status."""

from __future__ import annotations

import contextlib
import difflib
import logging
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, what it is and what to do."""

    source: str
    problem: str
    remedy: str
    row: int | str | None = None

    def __str__(self) -> str:
        place = self.source if self.row is None else f"{self.source}, row {self.row}"
        return f"{place}: {self.problem}. {self.remedy}."


class CaribouError(Exception):
    """Base of every error that the library raises on purpose."""

    exit_status = 2


class InputError(CaribouError, ValueError):
    """Bad input. ``faults`` lists everything that was found wrong."""

    def __init__(self, faults: Fault | Iterable[Fault]) -> None:
        self.faults = [faults] if isinstance(faults, Fault) else list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return "\n".join([f"{len(self.faults)} faults in the input:", *(f"  {f}" for f in self.faults)])


class SolverError(CaribouError):
    """The solver is missing, refused an option or failed."""


class VerificationError(CaribouError):
    """A plan failed the independent verifier, so it was not returned."""

    exit_status = 1


class Infeasible(CaribouError):
    """It is proved that no plan meets the rules. The message says why, and what is attainable."""

    exit_status = 3


class OutOfTime(CaribouError):
    """No plan was found in the time allowed. One may exist."""

    exit_status = 4


class Interrupted(CaribouError):
    """Ctrl-C came before any plan was found."""

    exit_status = 130


_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


def warn(*doubts: Fault | str) -> None:
    """Tell the user of something that was skipped or guessed. It goes to the logger ``caribou_game``."""
    for doubt in doubts:
        logging.getLogger(__package__).warning("Warning: %s", doubt)
        if (noted := _noted.get()) is not None:
            noted.append(str(doubt))


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """A list that gains the text of each warning given meanwhile."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names for a message: the first few, then how many more there are."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 stand" or "1,200 stands"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    near = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean '{near[0]}'? If so, correct it" if near else f"Use one of: {listing(choices, 12)}"
