"""The sizes and the gap at which the solvers change their method."""

from __future__ import annotations

from typing import NamedTuple

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import prescriptions_of


class Size(NamedTuple):
    """The most patches and prescriptions that a problem may have."""

    patches: int
    prescriptions: int


#: A tiny problem is quickest as a single MIP, and its patterns are few enough to exclude one by one.
TINY = Size(20, 300)
#: On a small problem, a single MIP can often close the gap that a decomposition leaves.
SMALL = Size(60, 2000)
#: A gap below this asks for an exact solution, so a small problem gets exhaustive effort.
EXACT = 1e-3
#: Up to so many prescriptions, the MIP of one FMU's harvest holds them all, so its bound is valid.
FULL_HARVEST_MIP = 1500
#: Up to so many, that MIP does better than annealing.
QUICK_HARVEST_MIP = 60


def count_prescriptions(landscape: Landscape) -> int:
    """The prescriptions of all the FMUs."""
    return sum(len(prescriptions_of(landscape, fmu)) for fmu in landscape.fmus)


def is_tiny(landscape: Landscape, has_harvest: bool = True) -> bool:
    """Whether a problem is within ``TINY``. Without a harvest, only its patches count."""
    return _fits(landscape, TINY, has_harvest)


def is_small(landscape: Landscape, has_harvest: bool = True) -> bool:
    """Whether a problem is within ``SMALL``. Without a harvest, only its patches count."""
    return _fits(landscape, SMALL, has_harvest)


def has_small_harvest(landscape: Landscape) -> bool:
    """Whether the prescriptions are within ``SMALL``, however many patches there are."""
    return count_prescriptions(landscape) <= SMALL.prescriptions


def _fits(landscape: Landscape, size: Size, has_harvest: bool) -> bool:
    has_few_patches = len(landscape.patches) <= size.patches
    return has_few_patches and (not has_harvest or count_prescriptions(landscape) <= size.prescriptions)
