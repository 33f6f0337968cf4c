"""What a solve tells the command line beyond its steps: the stage of a step, and the best plan so far.

A plain ``progress`` function hears only of the steps. One that is a :class:`Watcher` hears of the rest too.
"""

from __future__ import annotations

import abc
from typing import Literal, NamedTuple


class Best(NamedTuple):
    """A figure of the best plan so far, which keeps every rule of the problem that was asked."""

    quantity: Literal["revenue", "habitat", "cost", "mean undisturbed"]
    #: Money is in currency units, and the undisturbed land is a share of the range.
    value: float
    #: The gap of the objective, from a bound on the whole problem. It is infinite while there is no such bound.
    gap: float
    #: The plan's extra pieces, if a plan with fewer may exist. That plan would replace it even with a lower value.
    extra_pieces: int = 0


class Watcher(abc.ABC):
    """A ``progress`` function that also follows what happens within a step."""

    @abc.abstractmethod
    def __call__(self, step: str, done: int, total: int) -> None:
        """Take note of a step. The stage and the best plan of the step before no longer hold."""

    @abc.abstractmethod
    def show_stage(self, stage: str) -> None:
        """Take note of the part of the step that begins now."""

    @abc.abstractmethod
    def show_best(self, best: Best) -> None:
        """Take note of a better plan or bound. The call may come from the MIP solver's thread."""
