"""The rules on an FMU's whole harvest, each declared once as linear rows on one of its named outputs.

The Pyomo rows, the pricing, both annealings, the Lagrangian bound, the cache key and the explanations of a small or
impossible harvest all follow from :func:`harvest_rules`. The verifier does not use it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from caribou_game.landscape.age_floors import floors_in, selected_forest
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions.outputs import Outputs
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.standing import Measure, old_forest, periods_from, standing_habitat, uncut_ages

#: A rule may be missed by this share of its scale: a tenth of what the verifier allows.
ROUNDING = 1e-7


class Flow(NamedTuple):
    """The rules on the volume of each period, in m3."""

    least: float
    most: float
    #: The least share of the peak; 0 where there is no even flow.
    floor: float
    #: Whether no period may yield less than the one before.
    rising: bool


class HarvestRule(NamedTuple):
    """``weights @ (the totals of output) + on_peak * peak >= limits``. The peak is at least every period's volume."""

    name: str
    output: str
    #: By row: its period, counted from 1, or 0 for the whole horizon; its weights; and its limit.
    periods: np.ndarray
    weights: np.ndarray
    limits: np.ndarray
    on_peak: float = 0.0
    #: The size of the output against which rounding is judged. For volume it is the peak instead.
    scale: float = 0.0
    #: For a floor on the standing forest, what its output measures, and what messages call the floor.
    measure: Measure | None = None
    words: str = ""
    #: The setting that it comes from, if it is the regulator's instrument. A company's loss then includes its cost.
    instrument: str | None = None


class Rows(NamedTuple):
    """The rows of all of an FMU's rules: ``weights @ totals + on_peak * peak >= limits``."""

    weights: np.ndarray
    on_peak: np.ndarray
    limits: np.ndarray
    #: By row, the ``scale`` of its rule.
    scale: np.ndarray
    #: The place of the volumes among the totals.
    volumes: slice

    def hold(self, totals: np.ndarray) -> bool:
        """Whether ``totals`` meet every row."""
        peak = totals[self.volumes].max()
        allowance = ROUNDING * (self.scale + peak * np.abs(self.weights[:, self.volumes]).sum(axis=1))
        return bool((self.weights @ totals + self.on_peak * peak >= self.limits - allowance).all())


def flow_rules(settings: Settings) -> Flow:
    """The rules on volume that an FMU's settings ask for."""
    return Flow(
        least=settings.min_supply * settings.period_years,
        most=math.inf if settings.allowable_cut is None else settings.allowable_cut * settings.period_years,
        floor=0.0 if settings.non_declining else 1 - settings.flow_tolerance,
        rising=settings.non_declining,
    )


def harvest_rules(unit: Landscape) -> Iterator[HarvestRule]:
    """The rules that bind the harvest of ``unit``, which is one FMU."""
    yield from _timber_rules(unit)
    yield from floors_of(unit)


def floors_of(unit: Landscape) -> Iterator[HarvestRule]:
    """The FMU's floors on its standing forest. A harvest of nothing keeps them all."""
    if share := unit.settings.habitat_floor:
        yield floor_on(unit, "habitat_floor", standing_habitat(unit), share)
    for floor in floors_in(unit.age_floors):
        if (forest := selected_forest(floor, unit.sites, unit.patches)).any():
            measure = old_forest(unit, floor.min_age, forest)
            asked = floor.min_share * forest.sum() * periods_from(unit, floor.from_year)
            least = np.minimum(asked, _uncut(unit, measure))
            yield _floor(unit, f"age_floor_{floor.number}", measure, least)._replace(words=str(floor))


def floor_on(unit: Landscape, setting: str, measure: Measure, share: float) -> HarvestRule:
    """The floor that a ``setting`` puts on a measure: in each period, a ``share`` of what no harvest would leave."""
    rule = _floor(unit, setting, measure, share * _uncut(unit, measure))
    return rule._replace(words=f"{setting} of {100 * share:g}%", instrument=setting)


def without_instruments(unit: Landscape) -> Landscape:
    """The FMU without the floors that the regulator sets. Losses are measured against its best harvest."""
    settings = [rule.instrument for rule in floors_of(unit) if rule.instrument]
    return unit.with_settings(**dict.fromkeys(settings)) if settings else unit


def _uncut(unit: Landscape, measure: Measure) -> np.ndarray:
    return measure(uncut_ages(unit), False).sum(axis=0)


def _floor(unit: Landscape, name: str, measure: Measure, least: np.ndarray) -> HarvestRule:
    ruled = np.flatnonzero(least > 0)
    scale = float(_uncut(unit, measure).max())
    return HarvestRule(name, name, ruled + 1, np.eye(len(least))[ruled], least[ruled], scale=scale, measure=measure)


def even_flow(periods: int, floor: float) -> Iterator[HarvestRule]:
    """The rules that keep each period's volume between the peak and the share ``floor`` of it [25, 36]."""
    numbers, each, zero = np.arange(1, periods + 1), np.eye(periods), np.zeros(periods)
    yield HarvestRule("even_flow_top", "volume", numbers, -each, zero, on_peak=1.0)
    yield HarvestRule("even_flow_floor", "volume", numbers, each, zero, on_peak=-floor)


def _timber_rules(unit: Landscape) -> Iterator[HarvestRule]:
    flow = flow_rules(unit.settings)
    periods = np.arange(1, unit.settings.periods + 1)
    each, zero = np.eye(len(periods)), np.zeros(len(periods))
    yield HarvestRule("ending_age", "spare_age", np.zeros(1, dtype=int), np.ones((1, 1)), np.zeros(1), scale=1.0)
    if flow.floor:
        yield from even_flow(len(periods), flow.floor)
    if flow.rising:
        yield HarvestRule("non_declining", "volume", periods[1:], np.diff(each, axis=0), zero[1:])
    if flow.least:
        yield HarvestRule("min_supply", "volume", periods, each, zero + flow.least)
    if flow.most < math.inf:
        yield HarvestRule("allowable_cut", "volume", periods, -each, zero - flow.most)


def rule_rows(rules: Sequence[HarvestRule], outputs: Outputs) -> Rows:
    """The rows of ``rules`` on the totals of ``outputs``, period by period."""
    counts = [len(rule.limits) for rule in rules]
    weights = np.zeros((sum(counts), len(outputs.uncut)))
    for rule, rows in zip(rules, np.split(weights, np.cumsum(counts)[:-1]), strict=True):
        rows[:, outputs.place[rule.output]] = rule.weights
    order = np.argsort(np.concatenate([rule.periods for rule in rules]), kind="stable")
    return Rows(
        weights[order],
        np.repeat([rule.on_peak for rule in rules], counts)[order],
        np.concatenate([rule.limits for rule in rules])[order],
        np.repeat([rule.scale for rule in rules], counts)[order],
        outputs.place["volume"],
    )
