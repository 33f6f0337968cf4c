"""Give stands a value from a list of rules: columns, mappings and constants."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.gis.codes import as_number, as_text, cells, is_missing, likely_codes, matches, respell, select
from caribou_game.gis.reading.grids import USUAL_CODES
from caribou_game.gis.reading.lookups import read_lookup
from caribou_game.gis.recipe.spec import Rule
from caribou_game.gis.stands.land import Land
from caribou_game.gis.summary import Log, in_hectares

#: Distinct wrong values that are reported one by one. More than this share a line.
MOST_VALUES = 10
#: No stand is older. Larger numbers are years of origin, or codes for no data.
OLDEST = 1500
#: What inventories write for "unknown" in a column of numbers.
_USUAL_CODES = (*USUAL_CODES, -1, -9, 255, 888, 998, 999, 8888, 9998, 9999, 99999)
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "oui", "o", "vrai"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "non", "faux"), 0.0
)


def texts(
    land: Land, name: str, rules: Sequence[Rule], needed: np.ndarray, log: Log, *, coded: bool = False
) -> np.ndarray:
    """By stand, the text from the first rule that gives one. It is blank if none does, or none is needed.

    With ``coded``, a column that is read as it stands holds numbers, in which NA and codes for no data are blanks.
    """
    values = np.full(len(needed), "", dtype=object)
    unmapped, area = values.copy(), land.table.area.to_numpy()
    shares = []
    for rule in rules:
        open_ = needed & (values == "") & select(land.table, rule.where, land.source)
        if rule.column:
            codes = cells(land.table, rule.column, land.source)
            if coded and not rule.map and rule.lookup is None:
                codes = _without_codes(land, codes, rule, open_, log)
            elif any(".." in pattern for pattern in rule.map):
                _warn_of_codes(land, codes, rule, open_, log)
            given = _mapped(codes, rule, log).to_numpy(dtype=object)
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


def ages(land: Land, name: str, rules: Sequence[Rule], needed: np.ndarray, log: Log) -> np.ndarray:
    """By row, the age that the rules give, or NaN."""
    remedy = (
        "Give ages in years. For years of origin add --year with the plan's first year; "
        "a recipe can map age classes and skip no-data codes"
    )
    age = numbers(land, name, texts(land, name, rules, needed, log, coded=True), remedy, OLDEST)
    named = {as_number(code) for rule in rules for code in rule.map}
    if (top := np.nanmax(age, initial=0)) in set(_USUAL_CODES) - named and all(rule.year is None for rule in rules):
        log.warn(
            f"{land.source}: {name} ends at {top:g}, on {land.describe(age == top)}. "
            'It is read as an age. If it is a code for no data, map it to "".'
        )
    return age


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


def _codes_in(codes: pd.Series, rule: Rule, used: np.ndarray) -> dict[int, np.ndarray]:
    """By likely code for no data, the stands that hold it."""
    values = codes.map({code: as_number(code) for code in codes.unique()}).to_numpy(dtype=float)
    known = values[used & ~np.isnan(values)]
    found = likely_codes(known, _USUAL_CODES, rule.map)
    if rule.year is not None:  # no stand began in any of these years, whatever the others did
        found = [code for code in _USUAL_CODES if code > 0 and code in known]
    return {code: used & (values == code) for code in found}


def _without_codes(land: Land, codes: pd.Series, rule: Rule, used: np.ndarray, log: Log) -> pd.Series:
    codes = codes.mask(codes.isin([code for code in codes.unique() if is_missing(code)]), "")
    for code, marked in _codes_in(codes, rule, used).items():
        codes = codes.mask(marked, "")
        log.warn(
            f"{land.source}: {code} in {' + '.join(rule.column)} is likely a code for no data, and is read as a blank "
            f'on {land.describe(marked)}. If it is true, start with a rule that has map = {{ "{code}" = {code} }}.'
        )
    return codes


def _warn_of_codes(land: Land, codes: pd.Series, rule: Rule, used: np.ndarray, log: Log) -> None:
    for code, marked in _codes_in(codes, rule, used).items():
        if pattern := next((pattern for pattern in rule.map if ".." in pattern and matches(str(code), pattern)), None):
            log.warn(
                f"{land.source}: {code} in {' + '.join(rule.column)} is likely a code for no data, yet is mapped as "
                f"a number in the range {pattern} on {land.describe(marked)}. Give it an entry of its own in that map."
            )


def _mapped(codes: pd.Series, rule: Rule, log: Log) -> pd.Series:
    """Codes through a rule's map, then its look-up table. An exact key wins over a pattern."""
    if not rule.map and rule.lookup is None:
        return codes
    mapping = {code.strip(): as_text(value) for code, value in rule.map.items()}
    distinct = codes.unique()
    if rule.lookup is not None:
        listed = read_lookup(rule.lookup, distinct, log)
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
