"""The constraints of the leader's multiple-choice knapsack, stated on its menu without a Pyomo model.

In problem 2 the levels are free, and in problem 4 they are equal. In problem 6 the losses are equal within a tolerance.

In go the problem, its target and the landscape's settings. Out come the band, the subsets of offers that may go
together, the linear side constraints, and a check of any pick against all the rules.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.range_rules import RangeRule, range_rules_of
from caribou_game.landscape.settings import FMU_SETTINGS, exact_level, number_fault
from caribou_game.results.grid import Response
from caribou_game.results.result import GAMES
from caribou_game.solving.leader.menu import TIE, Menu, Pick
from caribou_game.solving.patterns.plan import SearchResult

#: A loss tolerance that is suggested to the user is a whole multiple of 1 / STEPS, so that it can be typed.
STEPS = 10_000
#: The settings that label setting is known to obey, besides those of the rules in ``landscape/range_rules.py``. Any
#: other setting that is switched on may add a row to the model, so it sends the leader to the MIP.
SETTINGS_KNOWN_TO_LABELS = {
    # These shape the offers, or bind only other problems.
    *FMU_SETTINGS,
    *("fmu", "periods", "period_years", "levels", "refine", "quota", "revenue_slack", "cautious_leader"),
    *("revenue_weight", "no_withholding"),
    # These are expressed here, in the labels, or in ``choosing.py``.
    *("tolerance", "at_least", "loss_tolerance", "access_points", "protected_pieces", "road_access"),
    *("species", "boundary_cost", "habitat_slack", "fair_leader"),
    # These reach the leader as a lazy constraint or as a hook.
    *("min_undisturbed", "min_fmu_undisturbed", "keep_roads", "undisturbed_from", "recovery_years"),
}


class LazyConstraint(Protocol):
    """A constraint on the leader's MIP whose rows are added only once a solution has violated it."""

    def enforce(
        self, model: Any, responses: Sequence[Response], solve: Callable[[], SearchResult], any_plan: bool
    ) -> SearchResult:
        """Add rows to ``model`` and call ``solve`` again until the plan meets the constraint.

        ``responses`` are the model's offers. With ``any_plan``, the plan need not be the best. The model's variables
        are left at the plan that is returned.
        """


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
    return {fmu: exact_level(given[fmu]) for fmu in landscape.fmus if fmu in given}


@dataclass(frozen=True, eq=False)
class SideConstraint:
    """The row ``sum of slack over the offers taken - boundary_use * (length of the boundary) >= 0``.

    It is scaled to a size of about 1. Its constant is spread evenly over the FMUs, as each gives exactly one offer.
    """

    name: str
    slack: np.ndarray
    boundary_use: float = 0.0


@dataclass(frozen=True)
class Rules:
    """The rules of problem 2, 4 or 6 on a menu.

    ``target`` is the share of the range to protect. ``assign`` fixes the levels of some FMUs. ``hook_rows`` are the
    linear rows that the user's hook function adds to the model. Only the MIP can enforce a ``lazy_constraint``.
    """

    menu: Menu
    problem: int
    target: float
    loss_tolerance: float
    assign: Mapping[str, float]
    lazy_constraint: LazyConstraint | None = None
    hook_rows: Sequence[SideConstraint] = ()

    @cached_property
    def range_rules(self) -> list[RangeRule]:
        """The linear rules on the range that the settings switch on."""
        return range_rules_of(self.menu.landscape)

    @property
    def are_complete(self) -> bool:
        """Whether this class states every built-in rule of the leader's model. If not, only the MIP may be used."""
        settings = self.menu.landscape.settings
        known = SETTINGS_KNOWN_TO_LABELS.union(*(rule.lifted_by for rule in self.range_rules))
        others = [setting for setting in fields(settings) if setting.name not in known]
        others_are_off = all(getattr(settings, other.name) == other.default for other in others)
        return self.lazy_constraint is None and others_are_off

    @cached_property
    def side_constraints(self) -> list[SideConstraint]:
        """The linear rules on the range and the hook's rows, in terms of the offers."""
        return [*(_side_constraint(self.menu, rule) for rule in self.range_rules), *self.hook_rows]

    @property
    def allowed(self) -> np.ndarray:
        """By offer, whether it agrees with the levels that ``assign`` fixes."""
        return np.array([self.assign.get(r.fmu, r.level) == r.level for r in self.menu.responses], dtype=bool)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest protected share of the range, widened by a rounding tolerance."""
        low, high = self.menu.landscape.settings.band(self.target)
        return low - TIE, high + TIE

    def windows(self, allowed: np.ndarray) -> np.ndarray:
        """Split the ``allowed`` offers into overlapping sets, the windows, which are the rows of the result.

        A pick meets equal levels (problem 4) or equal loss (problem 6) if and only if all its offers lie in one window.
        Windows that cannot bring the protected share within :attr:`band` are left out.
        """
        menu = self.menu
        windows = allowed[None]
        if self.problem == 4:
            windows = allowed & (menu.level == np.unique(menu.level)[:, None])
        elif self.problem == 6 and len(losses := np.unique(menu.loss[allowed & menu.at_stake])):
            # A window runs from each loss to the highest that it tolerates. Of those with the same upper end, only
            # the widest is kept. FMUs with no revenue at stake are exempt, so their offers are in every window.
            highest = losses[np.searchsorted(losses, losses + 2 * self.loss_tolerance + TIE, side="right") - 1]
            highest, widest = np.unique(highest, return_index=True)
            in_window = (menu.loss >= losses[widest, None]) & (menu.loss <= highest[:, None])
            windows = allowed & (in_window | ~menu.at_stake)
        first_offers = [offers[0] for offers in menu.of_fmu]
        least_share = np.minimum.reduceat(np.where(windows, menu.share, np.inf), first_offers, axis=1).sum(axis=1)
        most_share = np.maximum.reduceat(np.where(windows, menu.share, -np.inf), first_offers, axis=1).sum(axis=1)
        return windows[(most_share >= self.band[0]) & (least_share <= self.band[1])]

    def broken(self, pick: Pick) -> dict[str, str]:
        """By name, the rules that a pick breaks, each with a clause that says how."""
        menu, landscape, protected = self.menu, self.menu.landscape, pick.protected
        settings = landscape.settings
        broken = {}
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
        for rule in self.range_rules:
            if breach := rule.breach(protected, landscape.boundary_length(protected), TIE):
                broken[rule.name] = breach
        if rows := [row.name for row in self.hook_rows if row.slack[pick.offers].sum() < 0]:
            broken["the hook"] = f"they do not meet {listing(rows)}"
        return broken


def _side_constraint(menu: Menu, rule: RangeRule) -> SideConstraint:
    largest_total = np.abs(rule.amounts).sum() + abs(rule.per_boundary) * menu.landscape.border.sum()
    scale = rule.sign / (abs(rule.limit) or largest_total or 1.0)
    constant = TIE - scale * rule.limit
    slack = scale * menu.total(rule.amounts) + constant / len(menu.of_fmu)
    return SideConstraint(rule.name, slack, boundary_use=-scale * rule.per_boundary)


def tolerance_steps(menu: Menu, pick: Pick) -> int:
    """The smallest loss tolerance that admits a pick, in whole steps."""
    return int(np.ceil(STEPS * (menu.spread(pick) - TIE) / 2))


def losses_in_words(menu: Menu, pick: Pick) -> str:
    """Each FMU's loss and level, from the largest loss down."""
    offers = sorted((k for k in pick.offers if menu.at_stake[k]), key=lambda k: -menu.loss[k])
    return ", ".join(f"{menu.loss[k]:.1%} for {menu.responses[k].fmu} (level {menu.level[k]:g})" for k in offers)
