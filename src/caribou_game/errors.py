"""The library's exceptions, each with its command-line exit status, and helpers for wording errors and warnings."""

from __future__ import annotations

import contextlib
import difflib
import logging
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Fault:
    """One error in the input: where it is, what is wrong and how to correct it.

    ``str(fault)`` gives the message that the command line prints.

    Parameters
    ----------
    source : str
        The file, table, setting or argument that holds the error.
    problem : str
        What is wrong, without a final full stop.
    remedy : str
        What the user should do, without a final full stop.
    row : int or str, optional
        The row or line that holds the error, if there is one. Rows of a file count from 1.

    Examples
    --------
    >>> print(Fault("sites.csv", "age is negative", "Give an age in years", row=7))
    sites.csv, row 7: age is negative. Give an age in years.
    """

    source: str
    problem: str
    remedy: str
    row: int | str | None = None

    def __str__(self) -> str:
        place = self.source if self.row is None else f"{self.source}, row {self.row}"
        return f"{place}: {self.problem}. {self.remedy}."


class CaribouError(Exception):
    """The base class of every error that the library raises on purpose.

    Attributes
    ----------
    exit_status : int
        The status with which the command line exits on this error. It is 2 unless a subclass says otherwise.
    """

    exit_status = 2


class InputError(CaribouError, ValueError):
    """A file, table, setting or argument is invalid. This is also a ``ValueError``.

    Parameters
    ----------
    faults : Fault or iterable of Fault
        The errors that were found. The checks report as many as they can at once.

    Attributes
    ----------
    faults : list of Fault
        The same errors, always as a list.
    exit_status : int
        2 on the command line.
    """

    def __init__(self, faults: Fault | Iterable[Fault]) -> None:
        self.faults = [faults] if isinstance(faults, Fault) else list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return "\n".join([f"{len(self.faults)} faults in the input:", *(f"  {f}" for f in self.faults)])


class SolverError(CaribouError):
    """The MIP solver is not installed, rejected an option or failed while solving.

    Attributes
    ----------
    exit_status : int
        2 on the command line.
    """


class VerificationError(CaribouError):
    """A plan failed the independent verifier, so it was not returned.

    Attributes
    ----------
    result : Result, Comparison, Sweep, Frontier or None
        If only the leader's menu of responses failed, what the call would have returned. Its plans are verified, but
        one whose menu failed is not claimed to be the best. If a plan itself failed, this is None.
    exit_status : int
        1 on the command line.
    """

    exit_status = 1
    result: Any = None


class Infeasible(CaribouError):
    """It is proved that no plan satisfies the rules. The message says why, and what is attainable.

    Attributes
    ----------
    exit_status : int
        3 on the command line.
    """

    exit_status = 3


class OutOfTime(CaribouError):
    """The search stopped before it found any plan. Unlike `Infeasible`, this does not prove that there is none.

    Attributes
    ----------
    exit_status : int
        4 on the command line.
    """

    exit_status = 4


class Interrupted(CaribouError):
    """The user pressed Ctrl-C before any plan was found.

    Attributes
    ----------
    exit_status : int
        130 on the command line.
    """

    exit_status = 130


_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


def warn(*messages: Fault | str) -> None:
    """Warn the user, through the logger ``caribou_game``, of something that was skipped or guessed."""
    for message in messages:
        logging.getLogger(__package__).warning("Warning: %s", message)
        if (noted := _noted.get()) is not None:
            noted.append(str(message))


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that collects the text of every warning given inside the ``with`` block."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join the first ``most`` names with commas for a message, and say how many more there are."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 stand" or "1,200 stands"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Word the remedy for an unknown name: suggest the closest known name, or else list the valid ones."""
    choices = list(known)
    near = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean '{near[0]}'? If so, correct it" if near else f"Use one of: {listing(choices, 12)}"
