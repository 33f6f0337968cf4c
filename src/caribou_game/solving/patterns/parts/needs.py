"""Presolve: find the regions that the linear rows force to hold some open or some protected land.

In goes a :class:`PatternProblem`. Out come the FMUs that need each side, which the repair heuristic must not leave
without it, and a lower bound on the extra pieces, since each part that needs a side holds a piece of it.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from caribou_game.solving.patterns.problem import PatternProblem


def fewest_extra_pieces(problem: PatternProblem) -> int:
    """A lower bound on the extra pieces of every plan, from the fixed patches and from the sides that parts need."""
    connectivity = problem.connectivity
    fewest = np.array([counts for _, *counts in connectivity.fewest_by_part])
    for counts, (part, _, _) in zip(fewest, connectivity.fewest_by_part, strict=True):
        for side in np.flatnonzero(counts == 0).tolist() if len(fewest) > 1 else ():
            counts[side] = _needs_side(problem, part, side)
    return connectivity.extra_pieces_at_least(fewest)


def fmus_that_need(problem: PatternProblem, side: int) -> list[np.ndarray]:
    """The patches of each FMU that has rows of its own, needs some land of ``side``, and has none that is fixed."""
    if len(problem.landscape.fmus) == 1:
        return []
    is_fixed = problem.connectivity.must_protect if side else problem.connectivity.must_open
    fmus = [np.flatnonzero(problem.fmu == d) for d in np.unique(fmu_of_rows(problem)) if d >= 0]
    return [patches for patches in fmus if not is_fixed[patches].any() and _needs_side(problem, patches, side)]


def fmu_of_rows(problem: PatternProblem) -> np.ndarray:
    """By row, the position of the one FMU on whose patches and revenue it depends, or -1 if there is no such FMU."""
    owner = np.r_[problem.fmu, np.arange(len(problem.landscape.fmus)), -1]
    owners = [np.unique(owner[row != 0]) for row in problem.rows]
    return np.array([each[0] if len(each) == 1 else -1 for each in owners], dtype=np.int64)


def _needs_side(problem: PatternProblem, patches: np.ndarray, side: int) -> bool:
    """Whether some row cannot be met if all of ``patches``, none of which is fixed to ``side``, take the other."""
    connectivity = problem.connectivity
    fixed = [connectivity.must_open.copy(), connectivity.must_protect.copy()]
    fixed[1 - side][patches] = True
    return not problem.may_be_feasible(dataclasses.replace(connectivity, must_open=fixed[0], must_protect=fixed[1]))
