"""The effort that the methods for footprint limits make. It is counted, so that no result depends on a clock."""

from __future__ import annotations

from collections.abc import Iterable

from caribou_game.landscape.prescriptions import Prescriptions

#: Sweeps of annealing over the open sites.
SWEEPS = 350
#: Iterations of the Lagrangian method for a bound, and for adapting that to one pattern.
ITERATIONS, ITERATIONS_AT_A_PATTERN = 150, 25
#: With at most this many prescriptions, a MIP with a footprint block is worth solving.
SMALL = 2000
#: The node limit of the first such MIP for one FMU's harvest.
FIRST_NODES = 300


def is_small(prescriptions: Iterable[Prescriptions]) -> bool:
    """Whether the FMUs with these prescriptions are small enough for a MIP."""
    return sum(map(len, prescriptions)) <= SMALL
