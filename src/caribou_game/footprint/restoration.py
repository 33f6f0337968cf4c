"""What restoring mapped disturbance gives back, and the two questions that can be asked about it.

The buffers of the restorable units divide the range into *fragments*: all the land that exactly the same units
disturb. A fragment comes back only when all those units have stopped counting. The overlay uses the scan lines on which
the condition is measured, so it gives the shares that a result on the restored landscape reports.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.footprint.disturbance import Disturbance, disturbance_of
from caribou_game.footprint.layout import layout_of
from caribou_game.footprint.limits import ROUNDING
from caribou_game.footprint.overlay import fragments_of
from caribou_game.footprint.scanlines import Intervals
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import number_fault
from caribou_game.landscape.standing import periods_from

if TYPE_CHECKING:
    from scipy import sparse

#: A weight smaller than this share of the range is what rounding leaves of land that is disturbed anyway.
_NO_WEIGHT = 1e-12
#: Rounding along the scan lines can make the overlay differ from the measure of the condition by up to this share.
OVERLAY_ERROR = 1e-7
#: The period of treatment of a unit that is left as it is.
NEVER = 10**6


@dataclass(frozen=True)
class Units:
    """The units that can be restored, and the land that they alone disturb."""

    names: list[str]
    cost: np.ndarray
    #: By fragment and unit, 1 where the unit's buffer covers the fragment.
    covers: sparse.csr_array
    #: By fragment and period, the share of the range that comes back with it. Burnt land is subtracted by its average
    #: density, so a weight can be slightly negative.
    weight: np.ndarray
    #: By period, the undisturbed share with no restoration and no harvest.
    untreated: np.ndarray
    measure: Disturbance

    def gained(self, is_restored: np.ndarray) -> np.ndarray:
        """By fragment, whether it comes back when the marked units have stopped counting."""
        return self.covers @ (~is_restored).astype(float) == 0

    def measured(self, is_restored: np.ndarray) -> np.ndarray:
        """By period, the share without the marked units, by the measure of the condition itself. It is slower."""
        mapped = self.measure.layout.mapped_disturbance
        assert mapped is not None
        is_gone = pd.Index(mapped.unit).isin(list(itertools.compress(self.names, is_restored)))
        return self.measure.without_mapped(is_gone).without_harvest.undisturbed


def units_of(landscape: Landscape) -> Units:
    """The landscape's restorable units. It is an ``InputError`` if there are none."""
    return landscape.remember("restorable units", lambda: _overlay(landscape))


def _overlay(landscape: Landscape) -> Units:
    from scipy import sparse

    _check_restorable(landscape)
    measure = disturbance_of(landscape)
    mapped = measure.layout.mapped_disturbance
    assert mapped is not None
    is_restorable = mapped.unit != ""
    shapes = np.flatnonzero(is_restorable)
    unit, names = pd.factorize(mapped.unit[shapes])
    rest, buffers = measure.without_mapped(is_restorable), measure.mapped_buffers(shapes)
    covers, weights = [], []
    # Some shapes may stop counting by themselves, so there is an overlay for each set that counts in some period.
    sets, set_of_period = np.unique(measure.mapped_counts[shapes], axis=1, return_inverse=True)
    for number, counts in enumerate(sets.T):
        present = buffers.only(counts[buffers.owner])
        owner, fragment, weight = fragments_of(
            rest, Intervals(present.start, present.end, unit[present.owner]), len(names)
        )
        weight = weight * (np.abs(weight) > _NO_WEIGHT) * (set_of_period.ravel() == number)
        matrix = sparse.csr_array((np.ones(len(owner)), (fragment, owner)), shape=(len(weight), len(names)))
        covers.append(matrix[np.flatnonzero(weight.any(axis=1))])
        weights.append(weight[weight.any(axis=1)])
    cost = np.bincount(unit, mapped.cost[shapes])
    stacked = sparse.csr_array(sparse.vstack(covers))
    return Units(list(names), cost, stacked, np.vstack(weights), measure.without_harvest.undisturbed, measure)


def _check_restorable(landscape: Landscape) -> None:
    source, layout = landscape.source or landscape.name, layout_of(landscape)
    how = "a recipe that gives restore_cost to a layer of disturbances or permanent_roads: see docs/restoration.md"
    if layout.basis != "shapes":
        if landscape.geometry is not None and landscape.geometry.geopackage is not None:
            raise InputError(Fault(source, "its shapes cannot be used", layout.notes[0].removesuffix(".")))
        raise InputError(
            Fault(source, "it has no shapes, so no lines to restore", f"Import it from GIS files with {how}")
        )
    mapped = layout.mapped_disturbance
    if mapped is None or mapped.fire.all():
        raise InputError(Fault(source, "it has no mapped roads or lines to restore", f"Import it again with {how}"))
    if not (mapped.unit != "").any():
        problem = "there is nothing to restore, as no untreated road or line has a cost"
        raise InputError(Fault(source, problem, f"Import it again with {how}"))
    from caribou_game.gis.restored import check_costs

    check_costs(mapped.unit, mapped.cost)


@dataclass(frozen=True)
class Question:
    """The most undisturbed land for a ``budget``, or the least cost of keeping a ``least`` share.

    An answer is an array ``treated``: by unit, the period of its treatment, counted from 0, or ``NEVER``.
    """

    units: Units
    years: np.ndarray
    delay: float
    budget: float | None
    over: float | None
    least: float | None
    first_year: float | None
    #: By period, whether the ``least`` share must hold in it.
    ruled: np.ndarray

    @property
    def available(self) -> np.ndarray:
        """For each period in which treating can be of use, the money that has come in by then.

        To treat later than the last instalment is never better, nor is waiting where there is no budget.
        """
        if self.budget is None or self.over is None:
            return np.array([np.inf])
        instalments = max(int((self.years < self.over - ROUNDING).sum()), 1)
        return (self.budget * (np.arange(1, instalments + 1) / instalments))[: self._last_in_effect.max() + 1]

    @property
    def _last_in_effect(self) -> np.ndarray:
        return np.searchsorted(self.years + self.delay, self.years + ROUNDING, side="right") - 1

    @property
    def in_effect(self) -> np.ndarray:
        """By period, the last period of treatment whose units have stopped counting by then, or -1."""
        return np.minimum(self._last_in_effect, len(self.available) - 1)

    def shares(self, treated: np.ndarray) -> np.ndarray:
        """By period, the undisturbed share with no harvest."""
        units = self.units
        gains = [units.weight[units.gained(treated <= k), t].sum() for t, k in enumerate(self.in_effect)]
        return units.untreated + gains

    def allows(self, treated: np.ndarray) -> bool:
        """Whether an answer stays within the budget in every period, or keeps the share."""
        if self.least is not None:
            shares = self.shares(treated)
            if abs(shares[self.ruled].min() - self.least) < OVERLAY_ERROR:
                shares = np.where(self.in_effect < 0, self.units.untreated, self.units.measured(treated == 0))
            return bool(shares[self.ruled].min() >= self.least - ROUNDING)
        spent = [self.units.cost[treated <= k].sum() for k in range(len(self.available))]
        return bool((spent <= self.available * (1 + ROUNDING / 2)).all())

    def value(self, treated: np.ndarray) -> float:
        """What is maximised: the mean share that is gained, or the negative of the cost."""
        if self.least is None:
            return float((self.shares(treated) - self.units.untreated).mean())
        return float(-self.units.cost[treated < NEVER].sum())


def question_of(landscape: Landscape, budget: Any, over: Any, least: Any, first_year: Any, delay: Any) -> Question:
    """Check the arguments of a restoration, and fill in their defaults from the landscape's settings."""
    settings, years = landscape.settings, landscape.years
    given = {"budget": budget, "over": over, "min_undisturbed": least, "undisturbed_from": first_year, "delay": delay}
    faults = [
        number_fault("restore", name, value, 0, 1 if name == "min_undisturbed" else np.inf)
        for name, value in given.items()
        if value is not None
    ]
    one_question = "Give a budget, with over if need be, or else min_undisturbed, with undisturbed_from"
    if budget is not None and (least is not None or first_year is not None):
        faults.append(Fault("restore", "a budget and a share to reach are two questions", one_question))
    elif budget is None and (over is not None or (least is None and settings.min_undisturbed is None)):
        problem = "there is no budget and no share to reach" if over is None else "over is given without a budget"
        faults.append(Fault("restore", problem, one_question))
    if over == 0:
        faults.append(
            Fault(
                "restore", "over is 0", f"Give the years over which the budget comes, such as {settings.period_years:g}"
            )
        )
    if any(faults):
        raise InputError(filter(None, faults))

    delay = float(settings.recovery_years if delay is None else delay)
    ruled = np.zeros(len(years), dtype=bool)
    if budget is None:
        least = float((settings.min_undisturbed or 0) if least is None else least)
        first_year = float(settings.undisturbed_from if first_year is None else first_year)
        if not (ruled := periods_from(landscape, first_year)).any():
            problem = f"undisturbed_from is {first_year:g}, which is after the last period"
            raise InputError(
                Fault("restore", problem, f"Count years from the start of the plan, from 0 to {years[-1]:g}")
            )
    else:
        budget, over = float(budget), float(settings.period_years if over is None else over)
    units = units_of(landscape)
    if delay > years[-1] + ROUNDING:
        problem = (
            f"with a delay of {delay:g} years, nothing comes back by year {years[-1]:g}, when the last period starts"
        )
        raise InputError(Fault("restore", problem, "Give a shorter delay, or add periods in settings.toml"))
    return Question(units, years, delay, budget, over, least, first_year, ruled)
