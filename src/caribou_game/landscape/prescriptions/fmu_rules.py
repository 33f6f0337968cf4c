"""The rules on an FMU's whole harvest, as linear constraints. ``model.harvest.rules`` states the same in Pyomo.

The constraints apply to a vector of *totals*: the volume of each period, then the spare age, then the revenue. The
spare age is the number of years by which the mean ending age exceeds ``min_ending_age``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.settings import Settings

#: Where totals hold the volumes, the spare age and the revenue.
VOLUMES, AGE, REVENUE = slice(None, -2), -2, -1
#: A rule may be missed by this share of the peak volume, or by this many years: a tenth of what the verifier allows.
ROUNDING = 1e-7


class Flow(NamedTuple):
    """The rules on the volume of each period, in m3."""

    least: float
    most: float
    #: The least share of the peak; 0 where there is no even flow.
    floor: float
    #: Whether no period may yield less than the one before.
    rising: bool


class Rows(NamedTuple):
    """``weights @ totals + on_peak * peak >= limits``, for a peak that is no less than any period's volume."""

    weights: np.ndarray
    on_peak: np.ndarray
    limits: np.ndarray

    def hold(self, totals: np.ndarray) -> bool:
        """Whether ``totals`` meet every row."""
        peak = totals[VOLUMES].max()
        allowance = ROUNDING * np.abs(self.weights) @ np.append(np.full(len(totals) - 2, peak), (1.0, 0.0))
        return bool((self.weights @ totals + self.on_peak * peak >= self.limits - allowance).all())


def flow_rules(settings: Settings) -> Flow:
    """The rules on volume that an FMU's settings ask for."""
    return Flow(
        least=settings.min_supply * settings.period_years,
        most=math.inf if settings.allowable_cut is None else settings.allowable_cut * settings.period_years,
        floor=0.0 if settings.non_declining else 1 - settings.flow_tolerance,
        rising=settings.non_declining,
    )


def rule_rows(settings: Settings) -> Rows:
    """The rows of all the rules that an FMU's settings ask for."""
    weights, on_peak, limits = zip(*_rows(flow_rules(settings), settings.periods), strict=True)
    return Rows(np.array(weights), np.array(on_peak), np.array(limits))


def _rows(flow: Flow, periods: int) -> Iterator[tuple[np.ndarray, float, float]]:
    total = np.eye(periods + 2)
    yield total[AGE], 0.0, 0.0
    for t, volume in enumerate(total[VOLUMES]):
        if flow.floor:
            yield -volume, 1.0, 0.0
            yield volume, -flow.floor, 0.0
        if flow.rising and t:
            yield volume - total[t - 1], 0.0, 0.0
        if flow.least:
            yield volume, 0.0, flow.least
        if flow.most < math.inf:
            yield -volume, 0.0, -flow.most
