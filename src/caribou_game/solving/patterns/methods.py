"""Pick a method for a model, and fall back on another when its gap will not close."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.model.base import Formulation, Model
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.patterns.plan import Found, Plan
from caribou_game.solving.patterns.single_mip import solve_single

if TYPE_CHECKING:
    from caribou_game.solving.harvest.scheduling import Forest, Harvest

Build = Callable[[Formulation], Model]

#: Patches and prescriptions up to which ``auto`` starts with the direct model, and up to which it ends with it.
TINY = (20, 300)
SMALL = (60, 2000)
#: Below this gap a small model is searched to the end.
EXACT = 1e-3
#: Without a time limit, a search gives up after this many MIPs, and in any case after this many seconds.
ROUNDS = 12
PATIENCE = 300.0


class Methods:
    """Solves models with one set of options. It keeps each FMU's cuts and schedules from one model to the next."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self._forests: dict[Prescriptions, Forest] = {}

    def forest(self, prescriptions: Prescriptions) -> Forest:
        """The fast method's view of an FMU. It loads the compiled code, so it is made only when needed."""
        from caribou_game.solving.harvest.scheduling import Forest

        if prescriptions not in self._forests:
            self._forests[prescriptions] = Forest(prescriptions, self.options)
        return self._forests[prescriptions]

    def best_harvest(self, prescriptions: Prescriptions, protected: np.ndarray, clock: Clock) -> Harvest:
        """An FMU's best schedule once its pattern is fixed."""
        clock = clock if clock.limited else clock.within(PATIENCE)
        from caribou_game.solving.harvest.scheduling import QUICK, THOROUGH

        forest, gap = self.forest(prescriptions), self.options.gap
        forest.harvest(protected, Clock(max(clock.left, 0.5), stubborn=True), gap / 8, QUICK)
        exact = gap < EXACT and len(prescriptions) <= SMALL[1]
        return forest.harvest(protected, clock, gap / 4, THOROUGH + 6 * exact)

    def solve(
        self,
        build: Build,
        clock: Clock,
        patience: Clock | None = None,
        *,
        start: Plan | None = None,
        rounds: int | None = ROUNDS,
        withhold: bool = True,
    ) -> Found:
        """Solve the model that ``build`` makes. ``patience`` ends the search sooner if there is a plan by then.

        ``start`` is a known plan. With ``rounds`` None, the search goes on until its time is up.
        """
        method, patience = self.options.method, patience or clock
        if method in ("direct", "paper"):
            return self._single(build, "direct" if method == "direct" else "paper", patience, start=start)
        if not clock.limited:
            clock, patience = clock.within(PATIENCE), patience.within(PATIENCE)
        model = build("decomposed")
        gap, found = self.options.gap, Found()
        if gap < EXACT and fits(model, SMALL):
            rounds = None
        direct = method == "auto" and withhold and fits(model, SMALL)
        if direct and fits(model, TINY):
            found = self._single(build, "direct", patience.share(0.5), nodes=200)
        if found.settled(gap):
            return found
        from caribou_game.solving.patterns.search.loop import Search

        search = Search(
            model,
            self.forests(model),
            self.options,
            clock,
            patience.share(0.5) if direct else patience,
            withhold,
        )
        found = search.run(ROUNDS if direct and rounds is None else rounds, filter(None, [start, found.plan])).merge(
            found
        )
        if direct and not found.settled(gap):
            found = found.merge(self._single(build, "direct", patience, None if rounds is None else 300, found.plan))
        return found

    def forests(self, model: Model) -> list[Forest]:
        """By FMU, the forests of a model that has a harvest."""
        return [self.forest(block.prescriptions) for block in (model.component("harvest") or {}).values()]

    def _single(
        self,
        build: Build,
        formulation: Formulation,
        clock: Clock,
        nodes: int | None = None,
        start: Plan | None = None,
    ) -> Found:
        if clock.up:
            return Found(method=formulation)
        model = build(formulation)
        return dataclasses.replace(solve_single(model, self.options, clock, nodes, start), method=formulation)


def fits(model: Model, size: tuple[int, int]) -> bool:
    """Whether a model has no more patches and prescriptions than ``size``."""
    prescriptions = sum(len(block.prescriptions) for block in (model.component("harvest") or {}).values())
    return len(model.patches) <= size[0] and prescriptions <= size[1]
