"""What the leader's choices and the two kinds of quota mean for a negotiation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd

from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result

#: A choice is nearly equal to the plan if it gives up at most this share of its habitat,
NEARLY_EQUAL = 0.02
#: and much fairer if it takes at least this much off the largest loss.
MUCH_FAIRER = 0.05
#: A fairer choice still is preferred only if each 1% of habitat takes this many points off the largest loss.
LOSS_PER_HABITAT = MUCH_FAIRER / NEARLY_EQUAL


def fairer_choice(result: Result) -> pd.Series | None:
    """Find a row of ``result.choices`` with nearly the plan's habitat and a much smaller largest loss, if any.

    The row gains an entry ``habitat_slack``: a round value of that setting at which the leader would pick this choice.
    It is NaN if no value does, so that the levels must be assigned by hand.
    """
    if result.choices is None or not result.habitat > 0:
        return None
    choices = result.choices
    given_up = 1 - choices["habitat"] / result.habitat
    gained = result.fmus["loss"].max() - choices["largest_loss"]
    merit = (gained - LOSS_PER_HABITAT * given_up)[(given_up <= NEARLY_EQUAL) & (gained >= MUCH_FAIRER)]
    if merit.empty:
        return None
    row = choices.loc[merit.idxmax()].copy()
    row["habitat_slack"] = _slack_for(result, choices["habitat"], row["habitat"])
    return row


def _slack_for(result: Result, habitats: pd.Series, habitat: float) -> float:
    """The ``habitat_slack`` with the fewest digits that admits ``habitat`` but not the next lower choice."""
    settings = result.settings
    weighted = settings.boundary_cost or any(rule.get("weight") for rule in settings.species.values())
    if result.problem == 4 or weighted:
        return math.nan
    needed, following = (1 - amount / habitats.max() for amount in (habitat, habitats[habitats < habitat].max()))
    for digits in range(3, 8):
        slack = max(math.ceil(needed * 10**digits), 1) / 10**digits
        if not slack + 1e-8 >= following:  # also when none follows
            return slack
    return math.nan


@dataclass(frozen=True, eq=False)
class QuotaEffect:
    """Problem 2 under a habitat quota, set against problem 1 and against problem 2 under an area quota."""

    #: The habitat of problem 1 less that of problem 2 by area.
    lost: float
    #: The habitat of problem 2 by habitat less that by area.
    won: float
    #: The range's protected share in problem 1, by area and by habitat.
    shares: tuple[float, float, float]
    #: By FMU: its share, habitat and loss under each quota, and the revenue that it ``pays`` for the change.
    fmus: pd.DataFrame

    @property
    def won_share(self) -> float:
        """The share of the lost habitat that the habitat quota wins back; NaN if none was lost."""
        return self.won / self.lost if self.lost > 0 else math.nan


def quota_effect(comparison: Comparison, target: float) -> QuotaEffect | None:
    """What a habitat quota changes at ``target``, if the comparison holds the three plans that this takes."""
    first = comparison.get(1, target)
    second = comparison.get(2, target)
    table = comparison.area_quota
    if first is None or second is None or table is None:
        return None
    by_area = table[(table["target"] - target).abs() < 1e-9].set_index("fmu")
    if by_area.empty:
        return None
    by_habitat = second.fmus.set_index("fmu")
    fmus = pd.DataFrame(
        {
            f"{short}_{quota}": plan[name]
            for short, name in (("share", "protected_share"), ("habitat", "habitat"), ("loss", "loss"))
            for quota, plan in (("area", by_area), ("habitat", by_habitat))
        }
    ).assign(pays=by_area["revenue"] - by_habitat["revenue"])
    habitat = float(by_area["habitat"].sum())
    area = by_habitat["area_ha"]
    share = float((by_area["protected_share"] * area).sum() / area.sum())
    lost = 0.0 if math.isclose(first.habitat, habitat) else first.habitat - habitat
    shares = (first.protected_share, share, second.protected_share)
    return QuotaEffect(lost, second.habitat - habitat, shares, fmus.reset_index())
