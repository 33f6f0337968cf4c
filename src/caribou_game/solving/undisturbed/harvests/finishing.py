"""Finish an annealed schedule: fix the land that it disturbs, and solve the ordinary harvest problem inside that land.

Annealing treats the timber rules by penalties and cuts only whole sites. Once the disturbed land is fixed, the
footprint limits reduce to a list of the cuts that each site may make. The harvest subproblem then meets the timber
rules exactly, and splits sites where the settings allow. This is a restriction, so it gives plans and never a bound.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from caribou_game.landscape.prescriptions import Choice, Prescriptions
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import QUICK, HarvestSubproblem
from caribou_game.solving.undisturbed.effort import SWEEPS
from caribou_game.solving.undisturbed.harvests.annealing import anneal
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme


class FreeCuts:
    """The FMUs' harvest subproblems when only the cuts marked in ``allowed``, by site and period, may be made."""

    def __init__(self, programme: HarvestProgramme, allowed: np.ndarray, options: Options) -> None:
        self._unrestricted = programme.prescriptions
        ends = np.cumsum([len(own.rows) for own in self._unrestricted.values()])
        self.subproblems = {
            fmu: HarvestSubproblem(Prescriptions(own.unit, cuts), options)
            for (fmu, own), cuts in zip(self._unrestricted.items(), np.split(allowed, ends[:-1]), strict=True)
        }

    def unrestricted(self, choices: Mapping[str, Choice]) -> dict[str, Choice]:
        """The subproblems' choices, renumbered as prescriptions of the whole problem."""
        renumbered = {}
        for fmu, choice in choices.items():
            restricted = self.subproblems[fmu].prescriptions
            renumbered[fmu] = self._unrestricted[fmu].unpack(restricted.pack(choice), restricted.pack_splits(choice))
        return renumbered


def richest_harvests(
    programme: HarvestProgramme, protected: np.ndarray, options: Options, clock: Clock, ceiling: float = math.inf
) -> dict[str, Choice] | None:
    """The best choices found for a pattern by annealing and finishing, if any keep the rules.

    No FMU may earn more than ``ceiling``.
    """
    annealed = anneal(programme, protected, SWEEPS, options.seed, clock)
    free_cuts = FreeCuts(programme, annealed.free_cuts, options)
    finished = {}
    for d, (fmu, subproblem) in enumerate(free_cuts.subproblems.items()):
        harvest = subproblem.harvest(protected[programme.patch_fmu == d], clock, options.gap / 8, QUICK, ceiling)
        if harvest.choice is not None:
            finished[fmu] = harvest.choice
    candidates = [annealed.choices | free_cuts.unrestricted(finished)]
    if programme.revenues(annealed.choices).max() <= ceiling:
        candidates.append(annealed.choices)
    candidates.sort(key=lambda choices: -programme.revenues(choices).sum())
    return next(filter(programme.allows, candidates), None)
