"""Read the years of the plan between which the shapes of a layer count: its ``from_year`` and ``until_year``.

The plan starts in year 0. A shape counts in the periods that start in or after its ``from_year`` and before its
``until_year``. A year that is not given is NaN, and sets no limit.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.errors import counted
from caribou_game.gis.codes import as_number, as_text
from caribou_game.gis.recipe.spec import DatedLayer, Rule
from caribou_game.gis.shapes.buffers import FeatureLayer
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.stands.rules import apply_rules, refuse_values
from caribou_game.gis.summary import Log, Topic
from caribou_game.landscape.settings import Settings

#: No plan is this long. A larger number is a calendar year.
MAX_PLAN_YEAR = 1000


def read_plan_years(layer: DatedLayer, rows: StandLayer, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``from_year`` and ``until_year`` of each of the layer's ``rows``. A wrong one is an error."""
    from_year = _years(rows, "from_year", layer.from_year, log)
    until_year = _years(rows, "until_year", layer.until_year, log)
    if not any(rule.year for rule in layer.until_year):  # a calendar year may well lie before the plan
        refuse_values(
            rows,
            until_year <= 0,
            _as_texts(until_year),
            "until_year is {}, so the shape would never count",
            'Give a later year, or a blank for no end. A rule with where = { COLUMN = "1.." } reads 0 as a blank',
        )
    refuse_values(
        rows,
        until_year <= from_year,
        _as_texts(until_year) + " of the plan and from_year is year " + _as_texts(from_year),
        "until_year is year {}",
        "Make until_year later than from_year, or leave it blank for no end",
    )
    return from_year, until_year


def report_plan_years(feature: FeatureLayer, rows: StandLayer, settings: Settings, log: Log) -> None:
    """State a layer's years among the assumptions, and warn of shapes that count in no period."""
    if feature.from_year is None or feature.until_year is None:
        return
    starts = np.arange(settings.periods) * settings.period_years
    in_no_period = ~np.any([feature.is_present(year) for year in starts], axis=0)
    too_early = feature.until_year <= 0
    too_late = feature.from_year > starts[-1]
    for marked, reason, remedy in (
        (too_early, "until_year is not after the plan's first year", "Check the dates and the rule's year"),
        (too_late, f"from_year is after year {starts[-1]:g}, when the last period starts", "Check it, or add periods"),
        (
            ~too_early & ~too_late,
            f"from_year and until_year lie between two period starts, which are {settings.period_years:g} years apart",
            "Widen the years to include a period's start, or shorten period_years",
        ),
    ):
        if (never := in_no_period & marked).any():
            log.warn(f"{feature.source}: {reason}, so no period counts {rows.describe(never)}. {remedy}.")

    limits = [
        f"{words} {_span(years[~np.isnan(years)])}"
        for words, years in (("from", feature.from_year), ("until", feature.until_year))
        if not np.isnan(years).all()
    ]
    if not limits:
        log.warn(
            f"{feature.source}: no shape has a from_year or an until_year, so all count throughout. Check the rule."
        )
        return
    dated = ~np.isnan(feature.from_year) | ~np.isnan(feature.until_year)
    part = "" if dated.all() else f" ({dated.sum():,} of its {counted(len(dated), 'shape')})"
    sentence = (
        f"{feature.source}{part} counts as disturbance {' and '.join(limits)} of the plan. "
        "Habitat and hauling stay as they are today."
    )
    log.assume(sentence)
    log.disclose(Topic.DISTURBANCE, sentence)


def _years(rows: StandLayer, key: str, rules: Sequence[Rule], log: Log) -> np.ndarray:
    if not rules:
        return np.full(len(rows.table), np.nan)
    everywhere = np.ones(len(rows.table), dtype=bool)
    texts = apply_rules(rows, f"{key} in {rows.source}", rules, everywhere, log, detect_nodata=True, plan_years=True)
    years = np.array([as_number(text) for text in texts], dtype=float)
    refuse_values(
        rows,
        (texts != "") & ~(np.isfinite(years) & (years <= MAX_PLAN_YEAR)),
        texts,
        f"{key} is '{{}}', which is not a year of the plan",
        "Count years from 0, when the plan starts. For calendar years or dates, add the plan's first year, as in "
        f'{key} = {{ column = "YEAR", year = 2025 }} or {{ value = 2045, year = 2025 }}',
    )
    return years


def _as_texts(years: np.ndarray) -> np.ndarray:
    return np.array([as_text(year) for year in years], dtype=object)


def _span(years: np.ndarray) -> str:
    first, last = years.min(), years.max()
    return f"year {first:g}" if first == last else f"years {first:g} to {last:g}"
