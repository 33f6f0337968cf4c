"""Read the optional columns, such as ``origin``, whose names a user may have given to other data.

If a column's values fit the format's meaning, it is adopted. If a few do not, they are reported as faults. If it
plainly means something else, it is kept as the user's own column, with a warning.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, suggestion
from caribou_game.landscape.periods import LAST_PERIOD, parse_periods, parse_years
from caribou_game.landscape.schema import ORIGINS, UNKNOWN_ORIGINS
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.validation.cells import CheckedTable, cell_numbers, cell_texts

#: If this share of the filled cells resembles no valid value, the column means something else: typos are rarer.
FOREIGN_SHARE = 0.2
#: Positions in metres span about the root of the sites' area. Degrees and kilometres span under a thousandth of it.
LEAST_SPAN = 0.02
#: A site at x = y = 0 is taken to be misplaced if no other site lies within this many metres.
FAR_FROM_ZERO_M = 20_000
_MONTHS = "jan|f[eé][bv]|mar|a[pv]r|ma[iy]|jun|jui|jul|aug|ao[uû]|sep|oct|nov|d[eé]c"
_DATE = re.compile(rf"(?i)\d+[- ]({_MONTHS})\w*\.?([- ]\d+)?|({_MONTHS})\w*\.?[- ]\d+|\d+[-/.]\d+[-/.]\d+( [\d:]+)?")


@dataclass
class _Reading:
    """One or two columns read in the format's meaning."""

    values: dict[str, pd.Series]
    faults: list[Fault]
    #: Whether the values, taken alone, show that the column means something else.
    foreign: bool
    #: Whether the fault may lie in another column, so that this one is never refused.
    in_doubt: bool = False


def adopt_columns(
    patches: CheckedTable, sites: CheckedTable, yields: CheckedTable, settings: Settings, own: Mapping[str, bool]
) -> list[str]:
    """Give these columns their meaning where their values fit it, and return the names of those carried along.

    ``own`` says by name whether a column that does not fit is carried or refused. Else its values decide.
    """
    readers: list[tuple[CheckedTable, tuple[str, ...], Callable[..., _Reading]]] = [
        (patches, ("harvest_periods",), lambda cells: _periods(patches, cells, settings.periods)),
        (sites, ("origin",), lambda cells: _origins(sites, cells, own.get("origin", False))),
        (sites, ("no_cut_years",), lambda cells: _closed_years(sites, cells)),
        (sites, ("x", "y"), lambda x, y: _positions(sites, x, y)),
    ]
    if sites.has("curve", "area_ha") and yields.has("curve"):
        readers.append((sites, ("regen_curve",), lambda cells: _regrowth(sites, cells, yields)))
    carried: list[str] = []
    for table, names, read in readers:
        headers = {name: header for name in names if (header := table.header(name))}
        if not headers:
            continue
        if absent := [name for name in names if name not in headers]:
            problem = f"there is a column '{next(iter(headers))}' but none named '{absent[0]}'"
            reading = _Reading({}, [Fault(table.source, problem, "Add it")], foreign=True)
        else:
            reading = read(*(table.data[header] for header in headers.values()))
        if not reading.faults:
            for name, header in headers.items():  # a header is changed only once its meaning is known
                table.data[header] = reading.values[name]
                table.data = table.data.rename(columns={header: name})
        elif reading.in_doubt or own.get(next(iter(headers)), reading.foreign):
            carried += names
            first = reading.faults[0]
            label = " and ".join(f"'{header}'" for header in headers.values())
            problem = f"{first.problem}, so the values under {label} are carried along as your own and play no part"
            table.warnings.append(replace(first, problem=problem, remedy=f"To make them count: {first.remedy}"))
        else:
            first, *others = reading.faults
            remedy = f"{first.remedy}. If the column means something else, rename it"
            table.faults += [replace(first, remedy=remedy), *others]
    return carried


def _unlike(text: pd.Series, wrong: pd.Series, right: Collection[str]) -> pd.Series:
    """Mark the ``wrong`` cells that are not even a misspelling of one of the ``right`` words."""
    known = [word.lower() for word in right]
    words = text[wrong].unique()[:1000]  # comparing is slow, and no column has more distinct typos than this
    return wrong & ~text.isin([word for word in words if difflib.get_close_matches(word.lower(), known, 1, 0.75)])


def _mostly(unlike: pd.Series, filled: pd.Series, share: float) -> bool:
    """Whether at least ``share`` of the filled cells are marked. One cell among several always counts as a typo."""
    return bool(unlike.sum() >= max(share * filled.sum(), min(2, len(unlike))))


def _regrowth(sites: CheckedTable, cells: pd.Series, yields: CheckedTable) -> _Reading:
    curves = list(yields.data["curve"].unique())
    text = cell_texts(cells)
    text = text.where(text.isin(curves), cell_texts(cells, missing=True))
    filled = (text != "") & (sites.data["area_ha"] > 0)
    wrong = filled & ~text.isin(curves)
    faults = sites.describe(
        wrong,
        lambda at: f"regen_curve '{text[at]}' is unknown: it is not in {yields.source}",
        lambda at: suggestion(text[at], curves) + ", or add it there",
    )
    # This column changes the plan, so a single valid value is enough to treat the invalid ones as errors.
    foreign = bool(faults) and _mostly(_unlike(text, wrong, curves), filled, 1)
    return _Reading({"regen_curve": text.mask(text == "", sites.data["curve"])}, faults, foreign)


def _periods(patches: CheckedTable, cells: pd.Series, periods: int) -> _Reading:
    text = cell_texts(cells, missing=True).str.rstrip("; ")
    lists = {cell: parse_periods(cell) for cell in text.unique()}
    wrong = text.isin([cell for cell, listed in lists.items() if listed is None])
    dates = text.isin([cell for cell in lists if _DATE.fullmatch(cell)])
    faults = patches.describe(
        wrong,
        lambda at: f"harvest_periods is '{text[at]}', " + ("which is a date" if dates[at] else "not a list of periods"),
        lambda at: (
            "Excel turns 1-2 into a date, so type it with a semicolon at its end: 1-2;"
            if dates[at]
            else f"Give periods from 1 to {periods} such as 1-2;9-10, or none, or a blank for all"
        ),
    )
    late = text.isin([cell for cell, at in lists.items() if at and len(at) < LAST_PERIOD and max(at) > periods])
    if not faults:
        problem = f"harvest_periods goes beyond the plan's last period, {periods}, which is of no effect"
        patches.warn_of(late, problem, "Give periods, not years")
    attempts = dates | text.str.fullmatch(r"\D?\d{1,2}(\D{1,3}\d{0,2})*")
    return _Reading({"harvest_periods": text}, faults, _mostly(wrong & ~attempts, text != "", 1))


def _closed_years(sites: CheckedTable, cells: pd.Series) -> _Reading:
    text = cell_texts(cells, missing=True)
    wrong = text.isin([cell for cell in text.unique() if parse_years(cell) is None])
    remedy = "Give years of the plan such as 10..30 or 0..20;50.., or a blank"
    faults = sites.describe(wrong, lambda at: f"no_cut_years is '{text[at]}', not a span of years", remedy)
    foreign = not text.str.contains("..", regex=False).any()
    return _Reading({"no_cut_years": text}, faults, foreign, in_doubt=foreign)


def _origins(sites: CheckedTable, cells: pd.Series, is_own: bool) -> _Reading:
    given = cell_texts(cells, missing=True)
    text = given.str.lower()
    if not is_own:  # a column that was stored as the user's own stays so, or its stored results would not verify
        text = text.mask(text.isin(UNKNOWN_ORIGINS), "")
    wrong = ~text.isin(["", *ORIGINS])
    faults = sites.describe(wrong, lambda at: f"origin is '{given[at]}'", "Use cut, fire or a blank")
    foreign = bool(faults) and _mostly(_unlike(text, wrong, [*ORIGINS, "unknown"]), text != "", FOREIGN_SHARE)
    return _Reading({"origin": text}, faults, foreign)


def _positions(sites: CheckedTable, x: pd.Series, y: pd.Series) -> _Reading:
    (east, faults, foreign), (north, more, foreign_too) = _coordinates(sites, "x", x), _coordinates(sites, "y", y)
    reading = _Reading({"x": east, "y": north}, faults + more, foreign or foreign_too)
    if reading.faults:
        return reading
    known = east.notna()
    halves = known != north.notna()
    reading.faults = sites.describe(halves, lambda _: "only one of x and y is given", "Give both or neither")
    reading.foreign = _mostly(halves, known | halves, FOREIGN_SHARE)
    if not reading.faults and sites.has("patch", "area_ha") and sites.data["patch"][known].nunique() > 1:
        span = math.hypot(east.max() - east.min(), north.max() - north.min())
        hectares = sites.data["area_ha"][known].sum()
        if span < LEAST_SPAN * math.sqrt(hectares * 1e4):
            problem = f"x and y span only {span:.3g}, which as metres cannot hold {hectares:,.0f} ha of sites"
            reading.faults = [Fault(sites.source, problem, "Give metres in a projection such as UTM, and hectares")]
            reading.in_doubt = True
    if not reading.faults:
        _warn_of_zero_positions(sites, east, north)
    return reading


def _warn_of_zero_positions(sites: CheckedTable, east: pd.Series, north: pd.Series) -> None:
    """Warn of sites at x = y = 0, far from all the others. A spreadsheet or GIS writes that for a missing position."""
    at_zero = (east == 0) & (north == 0)
    if at_zero.any() and np.hypot(east, north)[~at_zero].min() > FAR_FROM_ZERO_M:
        problem = "x and y are both 0, far from every other site, which misplaces its disturbance"
        sites.warn_of(at_zero, problem, "Give its true position, or leave both blank")


def _coordinates(sites: CheckedTable, name: str, cells: pd.Series) -> tuple[pd.Series, list[Fault], bool]:
    values = cell_numbers(cells)
    if np.isfinite(values).all():
        return values, [], False
    text = cell_texts(cells, missing=True)
    wrong = ~np.isfinite(values) & (text != "")
    faults = sites.describe(wrong, lambda at: f"{name} is '{text[at]}', not a number", "Give metres, or a blank")
    return values, faults, _mostly(wrong, text != "", FOREIGN_SHARE)
