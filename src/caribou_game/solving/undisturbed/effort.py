"""The effort that the methods for footprint limits make. It is counted, so that no result depends on a clock."""

from __future__ import annotations

from caribou_game.landscape.landscape import Landscape
from caribou_game.solving.backend.sizes import count_prescriptions

#: Sweeps of annealing over the open sites.
SWEEPS = 220
#: Iterations of the Lagrangian method for a bound, and for adapting that to one pattern.
ITERATIONS, ITERATIONS_AT_A_PATTERN = 150, 25
#: The node limits of a MIP with a footprint block: the first for one FMU's harvest, and that of a whole problem.
FIRST_NODES, MOST_NODES = 300, 2000
#: The most patterns that are planned in the ordinary course, and the limit on that number times the prescriptions.
MOST_ATTEMPTS, ATTEMPTS_TIMES_PRESCRIPTIONS = 6, 12_000


def attempts_for(landscape: Landscape) -> int:
    """How many patterns to plan. With few sites the prices judge a pattern badly, but planning one is quick."""
    return min(max(ATTEMPTS_TIMES_PRESCRIPTIONS // max(count_prescriptions(landscape), 1), 1), MOST_ATTEMPTS)
