"""Presolve: find the regions that the linear rows force to hold some open or some protected land.

In goes a :class:`PatternProblem`. Out come the FMUs that need each side, which the repair heuristic must not leave
without it, and a lower bound on the extra pieces, since each part that needs a side holds a piece of it.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from caribou_game.solving.patterns.problem import PatternProblem


class Region(NamedTuple):
    """A mask of ``patches``, of which at least one must lie on ``side``."""

    side: int
    patches: np.ndarray


def fewest_extra_pieces(problem: PatternProblem) -> int:
    """A lower bound on the extra pieces of every plan, from the fixed patches and from the sides that parts need."""
    connectivity = problem.connectivity
    fewest = np.array([counts for _, *counts in connectivity.fewest_by_part])
    for counts, (part, _, _) in zip(fewest, connectivity.fewest_by_part, strict=True):
        for side in np.flatnonzero(counts == 0).tolist() if len(fewest) > 1 else ():
            counts[side] = _is_needed(problem, Region(side, np.isin(np.arange(problem.patches), part)))
    return connectivity.extra_pieces_at_least(fewest)


def fmus_that_need_a_side(problem: PatternProblem) -> list[Region]:
    """Each side that an FMU must hold and has no fixed patch of. A range of one FMU has none."""
    fixed = (problem.connectivity.must_open, problem.connectivity.must_protect)
    fmus = [problem.fmu == d for d in range(len(problem.landscape.fmus))]
    regions = [Region(side, patches) for side in (1, 0) for patches in fmus if len(fmus) > 1]
    return [each for each in regions if not fixed[each.side][each.patches].any() and _is_needed(problem, each)]


def _is_needed(problem: PatternProblem, region: Region) -> bool:
    """Whether some row cannot be met if a region, none of which is fixed to its side, lies wholly on the other."""
    connectivity = problem.connectivity
    fixed = [connectivity.must_open, connectivity.must_protect]
    fixed[1 - region.side] = fixed[1 - region.side] | region.patches
    return not problem.may_be_feasible(dataclasses.replace(connectivity, must_open=fixed[0], must_protect=fixed[1]))
