"""The named outputs of an FMU's harvest, such as volume and revenue, as sums over the cuts that are made.

An output has one *total* for each period, or one for the whole horizon. Each total is its value with no harvest, plus
what the steps that the sites take add to it. So every solver can handle any output alike: it sees only a vector of
totals, and *entries* that say how much a step of each site adds to one of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions.site_rules import Steps, harvestable
from caribou_game.landscape.standing import Measure, uncut_ages

#: The place of the revenue among the totals. The volumes come first, in the order of the periods.
REVENUE = -1


class Output(NamedTuple):
    """One output. Sites are the FMU's harvestable ones."""

    name: str
    #: Its totals if nothing is cut.
    uncut: np.ndarray
    #: By entry, its step and its total. By entry and site, the amount added.
    step: np.ndarray
    total: np.ndarray
    amount: np.ndarray
    #: By site, the order of magnitude of what its cuts add to one total. It sets the solvers' scales.
    size: np.ndarray


class Outputs:
    """Several outputs as one vector of totals, with their entries sorted by step."""

    def __init__(self, outputs: Sequence[Output], steps: int) -> None:
        ends = np.cumsum([0, *(len(output.uncut) for output in outputs)]).tolist()
        #: By name, the place of an output's totals.
        self.place = {output.name: slice(*ends[k : k + 2]) for k, output in enumerate(outputs)}
        self.uncut = np.concatenate([output.uncut for output in outputs])
        step = np.concatenate([output.step for output in outputs])
        order = np.argsort(step, kind="stable")
        #: Step ``s`` has the entries from ``first[s]`` up to ``first[s + 1]``. The last of them is its revenue, which
        #: is NaN for a site that may not take the step.
        self.first = np.searchsorted(step[order], np.arange(steps + 1))
        self.total = np.concatenate([output.total + ends[k] for k, output in enumerate(outputs)])[order]
        self.amount = np.concatenate([output.amount for output in outputs])[order]
        #: By output and site, its ``size``; and by total, its output.
        self.size = np.array([output.size for output in outputs])
        self.output_of = np.repeat(np.arange(len(outputs)), np.diff(ends))

    def entries(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each entry of some steps: the place of its step among them, and its own number."""
        counts = np.diff(self.first)[steps]
        owner = np.repeat(np.arange(len(steps)), counts)
        return owner, np.arange(len(owner)) + (self.first[steps] - counts.cumsum() + counts)[owner]

    def step_values(self, prices: np.ndarray) -> np.ndarray:
        """By step and site, what the step is worth when each total has a price."""
        values = np.zeros((len(self.first) - 1, self.amount.shape[1]))
        for value, first, end in zip(values, self.first, self.first[1:], strict=False):
            for price, amount in zip(prices[self.total[first:end]], self.amount[first:end], strict=True):
                if price:
                    value += price * amount
        return values


def volume(unit: Landscape, steps: Steps) -> Output:
    """The m3 cut in each period."""
    periods = unit.settings.periods
    largest = np.where(np.isnan(steps.revenue), 0.0, steps.volume).max(axis=0, initial=0.0)
    every_step = np.arange(len(steps.period))
    return Output("volume", np.zeros(periods), every_step, steps.period, steps.volume, largest / periods)


def revenue(steps: Steps) -> Output:
    """The revenue over the horizon."""
    earned = np.nan_to_num(steps.revenue)
    size = (earned if (earned > 0).any() else -earned).max(axis=0, initial=0.0)
    return _over_the_horizon("revenue", 0.0, steps.revenue, size)


def spare_age(unit: Landscape, steps: Steps) -> Output:
    """The years by which the mean age of the harvestable forest at the end exceeds ``min_ending_age``."""
    settings = unit.settings
    age, area = (unit.sites[name].to_numpy(dtype=float)[harvestable(unit)] for name in ("age", "area_ha"))
    share, horizon = area / area.sum(), settings.periods * settings.period_years
    born = np.where(steps.before[:, None] < 0, -age, unit.years[steps.before, None])
    uncut = spare_age_by_site(unit).sum()
    return _over_the_horizon("spare_age", uncut, share * (born - unit.years[steps.period, None]), share * horizon)


def spare_age_by_site(unit: Landscape) -> np.ndarray:
    """What each site adds to :func:`spare_age` if it is not cut."""
    settings = unit.settings
    age, area = (unit.sites[name].to_numpy(dtype=float)[harvestable(unit)] for name in ("age", "area_ha"))
    return area / area.sum() * (settings.periods * settings.period_years - settings.min_ending_age + age)


def standing(name: str, unit: Landscape, steps: Steps, measure: Measure) -> Output:
    """What stands in each period after that period's cuts, on all the FMU's sites.

    From its period on, a step puts the regrowth in place of the stand that it cuts.
    """
    rows, years = harvestable(unit), unit.years
    uncut = measure(uncut_ages(unit), False)
    #: By the period of a site's last cut, or -1 for none, what it holds.
    held = {-1: uncut[rows]}
    for t in np.union1d(steps.period, steps.before[steps.before >= 0]).tolist():
        held[t] = measure(np.broadcast_to(years - years[t], uncut.shape), True)[rows]
    entries = []
    for step, (before, period) in enumerate(zip(steps.before.tolist(), steps.period.tolist(), strict=True)):
        change = (held[period] - held[before]).T * ~np.isnan(steps.revenue[step])
        entries += [(step, t, change[t]) for t in range(period, len(years)) if change[t].any()]
    step_of, total = (np.array([entry[k] for entry in entries], dtype=np.int64) for k in range(2))
    amount = np.array([entry[2] for entry in entries]).reshape(len(entries), len(rows))
    return Output(name, uncut.sum(axis=0), step_of, total, amount, np.abs(amount).max(axis=0, initial=0.0))


def _over_the_horizon(name: str, uncut: float, by_step: np.ndarray, size: np.ndarray) -> Output:
    every_step = np.arange(len(by_step))
    return Output(name, np.array([uncut]), every_step, np.zeros_like(every_step), by_step, size)
