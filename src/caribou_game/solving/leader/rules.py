"""The leader's rules, applied to its menu without a model: which offers may go together, and what a pick breaks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import number_fault
from caribou_game.results.grid import Response
from caribou_game.results.result import GAMES
from caribou_game.solving.leader.menu import TIE, Menu, Pick
from caribou_game.solving.patterns.plan import SearchResult

#: A rule whose rows are found as they are needed. It takes the leader's model, its responses and a function that
#: solves the model, adds rows and solves until the plan keeps the rule, and leaves the variables at that plan.
Screen = Callable[[Any, Sequence[Response], Callable[[], SearchResult]], SearchResult]
#: A loss tolerance that works is given in steps of one over this, which a user can type.
STEPS = 10_000


def check_assign(landscape: Landscape, problem: int, assign: Mapping[str, float] | None) -> dict[str, float]:
    """The levels to fix, by FMU in the landscape's order, or an ``InputError``."""
    if assign is None:
        return {}
    if not isinstance(assign, Mapping):
        raise InputError(Fault("assign", f"it is {assign!r}", "Give levels by FMU, such as {'west': 0.7}"))
    if assign and problem not in GAMES:
        remedy = f"Leave it out, or solve one of the problems {listing(GAMES)}"
        raise InputError(Fault("assign", f"problem {problem} has no levels to assign", remedy))
    given = {str(fmu): level for fmu, level in assign.items()}
    faults = [
        number_fault("assign", f"the level of {fmu}", level, 0, 1)
        if fmu in landscape.fmus
        else Fault("assign", f"there is no FMU '{fmu}'", suggestion(fmu, landscape.fmus))
        for fmu, level in given.items()
    ]
    if any(faults):
        raise InputError(fault for fault in faults if fault)
    return {fmu: round(float(given[fmu]), 9) for fmu in landscape.fmus if fmu in given}


@dataclass(frozen=True)
class Rules:
    """Problem 2, 4 or 6 on a menu. ``assign`` fixes the levels of some FMUs."""

    menu: Menu
    problem: int
    target: float
    loss_tolerance: float
    assign: Mapping[str, float]
    screen: Screen | None = None
    #: The hooks' rows, each with its name: amounts by offer that must add up to 0 or more.
    limits: Sequence[tuple[str, np.ndarray]] = ()

    @property
    def allowed(self) -> np.ndarray:
        """By offer, whether the assigned levels leave it open."""
        return np.array([self.assign.get(r.fmu, r.level) == r.level for r in self.menu.responses], dtype=bool)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest protected share of the range, with room for rounding."""
        low, high = self.menu.landscape.settings.band(self.target)
        return low - TIE, high + TIE

    def windows(self, allowed: np.ndarray) -> np.ndarray:
        """Sets of offers, one a row, such that a pick keeps equal loss or equal levels just when one set holds it.

        Sets that cannot meet the area rule are left out.
        """
        menu, windows = self.menu, allowed[None]
        if self.problem == 4:
            windows = allowed & (menu.level == np.unique(menu.level)[:, None])
        elif self.problem == 6 and len(lows := np.unique(menu.loss[allowed & menu.at_stake])):
            tops = lows[np.searchsorted(lows, lows + 2 * self.loss_tolerance + TIE, side="right") - 1]
            tops, widest = np.unique(tops, return_index=True)
            windows = allowed & (~menu.at_stake | ((menu.loss >= lows[widest, None]) & (menu.loss <= tops[:, None])))
        firsts = [offers[0] for offers in menu.of_fmu]
        least = np.minimum.reduceat(np.where(windows, menu.share, np.inf), firsts, axis=1).sum(axis=1)
        most = np.maximum.reduceat(np.where(windows, menu.share, -np.inf), firsts, axis=1).sum(axis=1)
        return windows[(most >= self.band[0]) & (least <= self.band[1])]

    def broken(self, pick: Pick) -> dict[str, str]:
        """By name, the rules that a pick breaks, each with a clause that says how."""
        menu, landscape, protected = self.menu, self.menu.landscape, pick.protected
        settings, broken = landscape.settings, {}
        if not self.band[0] <= (share := menu.share[pick.offers].sum()) <= self.band[1]:
            low, high = settings.band(self.target)
            broken["the area rule"] = f"they protect {share:.4f} of the range, outside {low:.4g} to {high:.4g}"
        if self.problem == 6 and menu.spread(pick) > 2 * self.loss_tolerance + TIE:
            broken["equal loss"] = (
                f"the losses are {losses_in_words(menu, pick)}, which needs a loss_tolerance of"
                f" {tolerance_steps(menu, pick) / STEPS:g}, not {self.loss_tolerance:g}"
            )
        if settings.road_access:
            entry = landscape.patches["road_entry"].to_numpy()
            if stranded := [piece for piece in landscape.graph.pieces(~protected) if not entry[piece].any()]:
                patches = landscape.patches["patch"].iloc[np.concatenate(stranded)]
                broken["road_access"] = f"no road enters the open land of {listing(patches)}"
        for name, rule in settings.species.items():
            amount, least = landscape.species_habitat(name)[protected].sum(), rule.get("minimum", 0.0)
            if least and amount < least * (1 - TIE):
                broken[f"the minimum for {name}"] = f"they protect {amount:.6g} of its habitat, less than {least:g}"
        longest = settings.max_boundary
        if longest is not None and (length := landscape.boundary_length(protected)) > longest * (1 + TIE):
            broken["max_boundary"] = f"the boundary is {length:.6g} long, more than {longest:g}"
        if rows := [name for name, spare in self.limits if spare[pick.offers].sum() < 0]:
            broken["the hook"] = f"they do not meet {listing(rows)}"
        return broken


def tolerance_steps(menu: Menu, pick: Pick) -> int:
    """The smallest loss tolerance that admits a pick, in whole steps."""
    return int(np.ceil(STEPS * (menu.spread(pick) - TIE) / 2))


def losses_in_words(menu: Menu, pick: Pick) -> str:
    """Each FMU's loss and level, from the largest loss down."""
    offers = sorted((k for k in pick.offers if menu.at_stake[k]), key=lambda k: -menu.loss[k])
    return ", ".join(f"{menu.loss[k]:.1%} for {menu.responses[k].fmu} (level {menu.level[k]:g})" for k in offers)
