"""Find a table's header row, and match its headers to the expected columns despite differences in spelling."""

from __future__ import annotations

import difflib
import functools
import re
import unicodedata
from collections.abc import Sequence

from caribou_game.tables.columns import Column
from caribou_game.tables.decoding import tidy

#: Words that add nothing to a column's name, as in ``is_anchor`` and ``curve_id``.
_FILLERS = re.compile(r"^(is|has|yield)|(id|name|code|flag|pct|percent|%|\?|ed|s)$")


@functools.lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Normalise a name for comparison, by ignoring case, spaces and punctuation between words."""
    return re.sub(r"[\s_.()\[\]#-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def find_header(rows: Sequence[Sequence[str]], columns: Sequence[Column]) -> tuple[int, int]:
    """The position of the header among ``rows``, and how many of ``columns`` it names.

    It is the row that names most of them. Among equals it is the first that is not a short title.
    """
    keys = {name_key(name) for column in columns for name in (column.name, *column.aliases)}
    filled = [[cell for cell in tidy(row) if cell] for row in rows] or [[]]
    named = [len(keys.intersection(map(name_key, row))) for row in filled]
    best = [at for at, count in enumerate(named) if count == max(named)]
    width = max(len(filled[at]) for at in best)
    return next(at for at in best if 2 * len(filled[at]) > width or not width), max(named)


def proper_names(headers: Sequence[str], columns: Sequence[Column]) -> list[str]:
    """Return ``headers``, replacing each one that matches one of ``columns`` by that column's standard name."""
    exact = {column.name for column in columns}
    names = {name_key(column.name): column.name for column in columns if not column.tentative}
    given = set(map(name_key, headers))
    absent = [column for column in columns if name_key(column.name) not in given]
    aliased = {alias: column for column in absent for alias in column.aliases if alias in given}
    if any(column.required for column in aliased.values()):
        names |= {alias: column.name for alias, column in aliased.items()}
    return [header if header in exact else names.get(name_key(header), header) for header in headers]


def resembles(header: str, name: str) -> bool:
    """Return whether ``header`` is probably meant as ``name``: misspelt, truncated, or with an affix such as "id"."""
    given, meant = name_key(header), name_key(name)
    if len(meant) < 4:
        return False
    if meant in (given, _FILLERS.sub("", given), re.sub("ies$", "y", given)) or (
        len(given) >= 6 and meant.startswith(given)
    ):
        return True
    close = sorted(given) == sorted(meant) or difflib.SequenceMatcher(None, given, meant).ratio() > 0.81
    return close and given[0] == meant[0]
