"""What a map of the harvest shows in each period. The report and the figures both draw from this.

If the result has a raster of its cuts, that is laid over the protected and open patches. Otherwise the patches
themselves are coloured, from their disturbed shares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from caribou_game.results.condition.cut_map import CUT_NOW, DISTURBED_ANYWAY, DISTURBED_BY_PLAN, cell_classes
from caribou_game.results.result import Result
from caribou_game.views import palette
from caribou_game.views.map.layout import Layout
from caribou_game.views.sentences.condition import undisturbed
from caribou_game.views.sentences.roads import WITH_ROADS, other_column, ruled_column

CUT, BY_PLAN, ANYWAY = "#8c2d04", "#f0a04b", "#5a5f6e"
OPEN, PROTECTED = "#f6f1e1", "#7fc0a6"
#: By class of cell, its colour with an opacity. Protected land and the FMUs' borders show through the disturbance.
CELL_COLOURS = ("#00000000", f"{ANYWAY}73", f"{BY_PLAN}d9", f"{CUT}ff")
_CELL_LABELS = {
    CUT_NOW: "Cut in this period",
    DISTURBED_BY_PLAN: "Disturbed by planned cuts, out to 500 m",
    DISTURBED_ANYWAY: "Past cuts, fire or mapped disturbance",
}
_PATCH_COLOURS = (OPEN, PROTECTED, BY_PLAN, "#3d6b5e", CUT)
_PATCH_LABELS = (
    "Open to harvest",
    "Protected",
    "Open, half or more disturbed",
    "Protected, half or more disturbed",
    "Cuts add to its disturbed share",
)
#: How far the raster may reach beyond the patches, as a share of the map, before they are taken not to match.
_MOST_OVERHANG = 0.1
#: A patch's disturbed share must rise by more than its rounding.
_LEAST_RISE = 2e-4


@dataclass(frozen=True, eq=False)
class Raster:
    """The class of each cell by period, row and column, and the raster's corners on the layout."""

    classes: np.ndarray
    south_west: complex
    north_east: complex


@dataclass(frozen=True, eq=False)
class HarvestMap:
    """A plan period by period. Each list has an entry for each period."""

    #: Such as ``Years 10–20``.
    periods: list[str]
    #: The undisturbed shares in words, first the one that the rules hold to.
    shares: list[list[str]]
    shadings: list[palette.Shading]
    raster: Raster | None
    legend: list[tuple[str, str]]
    note: str


def harvest_map(result: Result, layout: Layout) -> HarvestMap | None:
    """The maps of a result on its ``layout``, or None if it was saved without its disturbance."""
    if result.condition is None or result.disturbance is None:
        return None
    years = result.condition["year"].to_numpy()
    periods = [f"Years {year:g}–{year + result.settings.period_years:g}" for year in years]
    shares = [_shares_in_words(result, row) for _, row in result.condition.iterrows()]
    if (raster := _raster(result, layout)) is None:
        shadings = _patch_shadings(result, result.disturbance)
        note = (
            "The map shows whole patches, as this result cannot place its sites on it. Cuts show only where they raise"
            " a patch's disturbed share above that of the period before, so the first period shows none."
        )
        return HarvestMap(periods, shares, shadings, None, palette.common_legend(shadings), note)
    land = palette.Shading(result.patches["protected"].to_numpy(dtype=int), _PATCH_COLOURS, _PATCH_LABELS)
    legend = [(CELL_COLOURS[kind], label) for kind, label in _CELL_LABELS.items() if (raster.classes == kind).any()]
    note = f"Disturbed land is drawn {WITH_ROADS[ruled_column(result)]}. Future fires have no place and are not drawn."
    return HarvestMap(periods, shares, [land] * len(years), raster, legend + land.legend, note)


def _shares_in_words(result: Result, row: pd.Series) -> list[str]:
    words = [f"{undisturbed(result, row['undisturbed'])} undisturbed {WITH_ROADS[ruled_column(result)]}"]
    if other := other_column(result):
        words.append(f"{undisturbed(result, row[other])} {WITH_ROADS[other]}")
    return words


def _raster(result: Result, layout: Layout) -> Raster | None:
    """The result's raster, unless it has none or the patches are drawn in other coordinates than the sites have."""
    if result.cut_map is None or layout.is_schematic:
        return None
    frame = result.cut_map.iloc[0]
    low = (complex(frame["west"], frame["south"]) - layout.origin) / layout.side
    high = low + frame["cell_m"] * complex(frame["columns"], frame["rows"]) / layout.side
    overhang = max(-low.real, -low.imag, (high - layout.corner).real, (high - layout.corner).imag)
    return Raster(cell_classes(result.cut_map), low, high) if overhang <= _MOST_OVERHANG else None


def _patch_shadings(result: Result, disturbance: pd.DataFrame) -> list[palette.Shading]:
    patches = result.patches
    human, fire = (
        disturbance.pivot(index="year", columns="patch", values=kind).reindex(columns=patches["patch"]).to_numpy()
        for kind in ("human", "fire")
    )
    classes = patches["protected"].to_numpy(dtype=int) + 2 * (human + fire >= 0.5)
    is_rising = np.diff(human, axis=0, prepend=human[:1]) > _LEAST_RISE
    classes[is_rising & (patches["volume"].to_numpy() > 0)] = len(_PATCH_COLOURS) - 1
    return [palette.Shading(row, _PATCH_COLOURS, _PATCH_LABELS) for row in classes]
