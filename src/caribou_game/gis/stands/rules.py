"""Give stands a value from a list of rules: columns, mappings and constants."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.gis.reading.codes import as_number, as_text, cells, matches, read_lookup, respell, select
from caribou_game.gis.recipe.spec import Rule
from caribou_game.gis.stands.land import Land
from caribou_game.gis.summary import Log, in_hectares

#: Distinct wrong values that are reported one by one. More than this share a line.
MOST_VALUES = 10
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "oui", "o", "vrai"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "non", "faux"), 0.0
)


def texts(land: Land, name: str, rules: Sequence[Rule], needed: np.ndarray, log: Log) -> np.ndarray:
    """By stand, the text from the first rule that gives one. It is blank if none does, or none is needed."""
    values = np.full(len(needed), "", dtype=object)
    unmapped, area = values.copy(), land.table.area.to_numpy()
    shares = []
    for rule in rules:
        open_ = needed & (values == "") & select(land.table, rule.where, land.source)
        if rule.column:
            codes = cells(land.table, rule.column, land.source)
            given = _mapped(codes, rule).to_numpy(dtype=object)
            unmapped = np.where(open_ & (codes != "") & (given == ""), codes, unmapped)
        else:
            given = np.full(len(needed), as_text(rule.value), dtype=object)
        if rule.year is not None:
            given = np.array([_age(origin, rule.year) for origin in given], dtype=object)
        values = np.where(open_, given, values)
        shares.append(f"{_describe(rule)} on {in_hectares(area[open_ & (given != '')].sum())}")
    remedy = "Add it to the mapping, or end with a rule that has only a value"
    refuse(land, (values == "") & (unmapped != ""), unmapped, f"{name} has no mapping for '{{}}'", remedy)
    log.assume(f"{name}: {'; '.join(shares)}.")
    return values


def numbers(
    land: Land, name: str, values: np.ndarray, remedy: str, high: float = math.inf, *, flags: bool = False
) -> np.ndarray:
    """Texts as numbers from 0 to ``high``, with NaN for blanks. With ``flags``, yes is 1 and no is 0."""
    words = _FLAGS if flags else {}
    read = {text: words.get(text.casefold(), as_number(text)) for text in set(values)}
    result = np.array([read[text] for text in values], dtype=float)
    valid = np.isfinite(result) & (result >= 0) & (result <= high)
    refuse(land, (values != "") & ~valid, values, f"{name} is '{{}}'", remedy)
    return result


def refuse(land: Land, wrong: np.ndarray, values: np.ndarray, problem: str, remedy: str) -> None:
    """Raise a fault for each distinct value of the stands marked ``wrong``. It fills {} in ``problem``."""
    distinct = list(dict.fromkeys(values[wrong]))
    if len(distinct) > MOST_VALUES:
        many = f"{problem.replace('{}', distinct[0])} (likewise {listing(distinct[1:], 40)})"
        raise InputError(land.fault(wrong, many, remedy))
    if distinct:
        raise InputError(
            land.fault(wrong & (values == value), problem.replace("{}", value), remedy) for value in distinct
        )


def _mapped(codes: pd.Series, rule: Rule) -> pd.Series:
    """Codes through a rule's map, then its look-up table. An exact key wins over a pattern."""
    if not rule.map and rule.lookup is None:
        return codes
    mapping = {code.strip(): as_text(value) for code, value in rule.map.items()}
    distinct = codes.unique()
    if rule.lookup is not None:
        listed = read_lookup(rule.lookup, distinct)
        mapping |= {code: value for code, value in listed.items() if code not in mapping}
    keys = respell(distinct, mapping)
    for code in distinct:
        if code not in keys:
            keys[code] = next((pattern for pattern in mapping if matches(code, pattern)), "")
    return codes.map({code: mapping.get(key, "") if key or not code else "" for code, key in keys.items()})


def _age(origin: str, year: float) -> str:
    """The age from a year or date of origin. Inventories write 0 or less where that is unknown."""
    number = as_number(origin[:4] if re.match(r"\d{4}[-/]\d\d[-/]\d\d", origin) else origin)
    if math.isnan(number):
        return origin
    return as_text(year - number) if number > 0 else ""


def _describe(rule: Rule) -> str:
    words = f"column {' + '.join(rule.column)}" if rule.column else as_text(rule.value)
    if rule.map or rule.lookup is not None:
        words += " through its mapping"
    if rule.year is not None:
        words = f"{rule.year:g} minus {words}"
    conditions = [f"{name} is {listing(map(as_text, values), 4)}" for name, values in rule.where.items()]
    return f"{words} where {' and '.join(conditions)}" if conditions else words
