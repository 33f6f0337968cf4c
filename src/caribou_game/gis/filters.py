"""Check a ``where`` filter against its table, and say what it keeps, so that nothing drops out in silence."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Iterator, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from caribou_game.errors import counted, listing
from caribou_game.gis.codes import as_number, as_text, column_text, matches, range_ends, select
from caribou_game.gis.recipe.spec import Scalar, Where
from caribou_game.gis.summary import Log, Topic, size_of


def describe_filter(where: Where) -> str:
    """A filter in words, such as "KIND is WELL, MINE"."""
    return " and ".join(f"{name} is {listing(map(as_text, values), 4)}" for name, values in where.items())


def tally(shapes: gpd.GeoSeries, *, in_metres: bool = True) -> str:
    """How many shapes there are and, if their coordinates are metres, how large."""
    size = size_of(shapes.to_numpy()) if in_metres and len(shapes) else ""
    return counted(len(shapes), "shape") + (f" ({size})" if size else "")


def unmatched_values(table: pd.DataFrame, where: Where, source: str) -> Iterator[tuple[str, str]]:
    """Yield a problem and its remedy for each value in a filter that matches no row."""
    for name, patterns in where.items():
        codes = [code for code in column_text(table, [name], source).unique() if code]
        for pattern in filter(None, map(as_text, patterns)):
            if not any(matches(code, pattern) for code in codes):
                yield f"'{pattern}' in 'where' matches no value of {name}", _nearest(pattern, codes, patterns)


def check_filter(
    table: pd.DataFrame,
    where: Where,
    source: str,
    log: Log,
    topic: Topic | None,
    *,
    others: Sequence[Where] = (),
    drops_rows: bool = True,
) -> None:
    """Warn of values in a filter that match nothing, and of ranges that leave out their column's largest value.

    ``others`` are the filters that share the table with this one: what they take is not lost. Unless the filter
    ``drops_rows``, a later rule serves the rest, so only a range that ends exactly at the largest value is suspect.
    """
    doubts = list(unmatched_values(table, where, source))
    taken = np.zeros(len(table), dtype=bool)
    for other in others:
        taken |= select(table, other, source)
    for name, patterns in where.items():
        lost = ~taken & ~select(table, {name: patterns}, source)
        codes = column_text(table, [name], source)
        doubts += short_ranges(codes, name, patterns, lost, any_gap=drops_rows)
    for problem, remedy in doubts:
        log.doubt(f"{source}: {problem}", remedy, topic)


def _nearest(pattern: str, codes: list[str], listed: Sequence[Scalar]) -> str:
    """The remedy for a value that matches nothing: the nearest of the values that the filter leaves out."""
    left_out = {code.casefold(): code for code in codes if not any(matches(code, other) for other in listed)}
    if near := difflib.get_close_matches(pattern.casefold(), left_out, n=1):
        return f"Did you mean '{left_out[near[0]]}'? If so, correct it"
    return "Correct it or remove it" + (f"; the values left out are {listing(left_out.values())}" if left_out else "")


def short_ranges(
    codes: pd.Series, name: str, patterns: Iterable[Scalar], lost: np.ndarray, *, any_gap: bool = False
) -> Iterator[tuple[str, str]]:
    """Yield a problem and its remedy if the highest range ends at a column's largest value, and so leaves it out.

    With ``any_gap`` it may also end below that value. ``lost`` marks the rows that nothing else takes.
    """
    ends = {both[1]: text for text in map(as_text, patterns) if (both := range_ends(text))}
    if not ends:
        return
    values = codes.map({code: as_number(code) for code in codes.unique()}).to_numpy(dtype=float)
    end, top = max(ends), np.nanmax(values, initial=-math.inf)
    if (top == end or (any_gap and top > end)) and (lost & (values == top)).any():
        yield (
            f"the range '{ends[end]}' stops short of {as_text(end)}, and leaves out the largest value of {name}, "
            f"{as_text(top)}",
            f'To include it, write "{ends[end].partition("..")[0]}.."',
        )
