"""Match the values that a condition of ``where`` lists, and write conditions that a message can suggest."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.studies.plan_columns import as_flags, as_numbers, distinct_values, suggests_use
from caribou_game.tables.headers import name_key

#: The quotation marks that SQL puts around a value, and that cmd.exe passes on.
QUOTES = "'\"‘’“”"
#: A comparison that conditions do not have: its column, its operator and its value.
COMPARISON = re.compile(r"(.+?)\s*(!=|<>|=!|>=|=>|<=|=<|=?>|=?<|~=|=~)\s*(.+)")
#: Words of SQL, which conditions do not have either.
SQL = re.compile(r"\s(AND|OR|NOT|IN|LIKE|IS|BETWEEN)[\s(]", re.IGNORECASE)
ONLY_EQUALS = "a condition has only = for a list of values and .. for a range"
#: Characters that some shell interprets even between double quotes. A suggestion has the wildcard ? in their place.
_UNSAFE = re.compile('["$`\\\\%!“”„\n]')


def matching(cells: pd.Series, values: Sequence[str], name: str, source: str) -> np.ndarray:
    """By cell, whether it matches one of ``values``, as in a recipe. A value that matches nothing is an error."""
    from caribou_game.gis.codes import matches

    present = cells.unique().tolist()
    # A name with a comma in it was split like a list.
    for joined in (",".join(values), _bare(",".join(values))):
        if whole := [cell for cell in present if name_key(cell) == name_key(joined) and "," in cell]:
            return cells.isin(whole).to_numpy()
    found = {
        value: [cell for cell in present if matches(cell, value)]
        or [cell for cell in present if cell and matches(cell, _bare(value))]
        for value in values
    }
    if unmatched := [value for value in values if not found[value]]:
        problem, remedy = f"{name} is never {listing(unmatched)}", suggestion(unmatched[0], filter(None, present))
        if compared := COMPARISON.fullmatch(f"{name}={','.join(values)}"):
            problem, remedy = f"{problem}, and {ONLY_EQUALS}", without_operator(name, compared[2], compared[3], cells)
        elif SQL.search(unmatched[0]):
            remedy = "List a column's values with commas, and repeat --where for each further column"
        elif unmatched[0].endswith("..."):
            remedy = "Write a range with two dots, and no full stop after it"
        raise InputError(Fault(source, problem, remedy))
    return cells.isin([cell for each in found.values() for cell in each]).to_numpy()


def without_operator(name: str, operator: str, given: str, cells: pd.Series) -> str:
    """Word the remedy for a comparison such as ``!=`` or ``>``, with a condition that keeps the rows that it would."""
    from caribou_game.gis.codes import matches

    values = pd.Series(distinct_values(cells), dtype=str)
    if operator in ("!=", "<>", "=!"):
        excluded = [_bare(given), *map(_bare, given.split(","))]
        kept = [value for value in values if not any(matches(value, word) for word in excluded)]
        if 0 < len(kept) < len(values):
            return f"Give {option(name, kept)} to keep the other values"
    elif "~" not in operator:
        numbers, limit = as_numbers(values), as_numbers(pd.Series([_bare(given)]))[0]
        # A range includes its start and not its end, so > and <= take the next value that the column holds.
        above = values[numbers >= limit if ("=" in operator) == (">" in operator) else numbers > limit]
        if ">" in operator and len(above):
            return f"Give {option(name, [_from(above.iloc[0])])} to keep those rows"
        if "<" in operator and len(below := values[numbers.notna()].drop(above.index)) and not np.isnan(limit):
            span = _from(below.iloc[0]) + (above.iloc[0].replace(",", ".") if len(above) else "")
            return f"Give {option(name, [span])} to keep those rows"
    return f"List the values that count, out of {listing(values, 12)}"


def range_ends(values: Sequence[str]) -> dict[str, float]:
    """The end of each range among ``values`` that has one."""
    ends = as_numbers(pd.Series([_bare(value).partition("..")[2] for value in values], dtype=str))
    return {_bare(value): end for value, end in zip(values, ends, strict=True) if not np.isnan(end)}


def example(name: str, cells: pd.Series) -> str:
    """An option that fits a column, and that leaves out any value that suggests land for use."""
    values = pd.Series(distinct_values(cells), dtype=str)
    if (flags := as_flags(values)).notna().all():
        # By itself, the name "all" would mean every row.
        return option(name, list(values[flags.astype(bool)]) if name == "all" else ())
    if len(values) > 3 and as_numbers(values).notna().all():
        return option(name, [_from(values.iloc[len(values) // 2])])
    others = [value for value in values if not suggests_use(value)]
    return option(name, others if 0 < len(others) < min(len(values), 7) else (others or list(values))[-1:])


def option(name: str, values: Sequence[str] = ()) -> str:
    """A condition as an option that can be pasted into bash, PowerShell or cmd.exe.

    A message must go on after it, since a full stop would be pasted with it.
    """
    # A comma is understood only in a single value that is spelt out, with text on both sides.
    if len(values) > 1 or any(_UNSAFE.search(value) or not all(map(str.strip, value.split(","))) for value in values):
        values = [value.replace(",", "?") for value in values]
    condition = _UNSAFE.sub("?", name.replace("=", "?") + (f"={','.join(values)}" if values else ""))
    return f"--where {condition}" if re.fullmatch(r"\w[\w=.-]*", condition) else f'--where "{condition}"'


def _from(number: str) -> str:
    return f"{number.replace(',', '.')}.."


def _bare(value: str) -> str:
    """A value without its quotation marks, or the second sign of ``==``."""
    return value.lstrip("= ").strip(QUOTES)
