"""Derive a stand attribute from the recipe's list of rules, each of which reads a column or gives a constant."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from caribou_game.errors import InputError, listing
from caribou_game.gis.codes import (
    as_number,
    as_text,
    column_text,
    is_missing,
    likely_nodata_codes,
    match_spelling,
    matches,
    select,
)
from caribou_game.gis.reading.grids import NODATA_CODES
from caribou_game.gis.reading.lookups import read_lookup
from caribou_game.gis.recipe.spec import Rule
from caribou_game.gis.stands.dates import year_of
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.summary import Log, in_hectares

#: Distinct wrong values that are reported one by one. More than this share a line.
MAX_VALUES_LISTED = 10
#: No stand is older. Larger numbers are years of origin, or codes for no data.
MAX_AGE = 1500
#: The codes that inventories use for "unknown" in a column of numbers.
_INVENTORY_NODATA_CODES = (*NODATA_CODES, -1, -9, 255, 888, 998, 999, 8888, 9998, 9999, 99999)
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "oui", "o", "vrai"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "non", "faux"), 0.0
)


def apply_rules(
    land: StandLayer,
    name: str,
    rules: Sequence[Rule],
    needed: np.ndarray,
    log: Log,
    *,
    detect_nodata: bool = False,
    plan_years: bool = False,
    optional: np.ndarray | None = None,
) -> np.ndarray:
    """Return each stand's value as text, from the first rule that gives it one.

    The value is blank if no rule gives one or the stand is not in the mask ``needed``. With ``detect_nodata``, a column
    that is read without a mapping is taken to be numeric, and NA and likely NoData codes in it count as blank. A rule
    with a ``year`` turns dates into ages, or with ``plan_years`` into years since the plan's start. A code that no
    rule maps is an error, except in the stands of the mask ``optional``, which stay blank.
    """
    values = np.full(len(needed), "", dtype=object)
    unmapped, area = values.copy(), land.table.area.to_numpy()
    shares = []
    for rule in rules:
        unassigned = needed & (values == "") & select(land.table, rule.where, land.source)
        if rule.column:
            codes = column_text(land.table, rule.column, land.source)
            if detect_nodata and not rule.map and rule.lookup is None:
                codes = _blank_nodata(land, codes, rule, unassigned, log)
            elif any(".." in pattern for pattern in rule.map):
                _warn_of_mapped_nodata(land, codes, rule, unassigned, log)
            given = _mapped(codes, rule, log).to_numpy(dtype=object)
            unmapped = np.where(unassigned & (codes != "") & (given == ""), codes, unmapped)
        else:
            given = np.full(len(needed), as_text(rule.value), dtype=object)
        if rule.year is not None and plan_years:
            given = _plan_years_from_dates(land, name, given, unassigned, rule.year)
        elif rule.year is not None:
            given = _ages_from_dates(land, name, given, unassigned, rule.year)
        values = np.where(unassigned, given, values)
        shares.append(f"{_describe(rule, plan_years)} on {in_hectares(area[unassigned & (given != '')].sum())}")
    remedy = "Add it to the mapping, or end with a rule that has only a value"
    if optional is not None:
        unmapped[optional] = ""
    refuse_values(land, (values == "") & (unmapped != ""), unmapped, f"{name} has no mapping for '{{}}'", remedy)
    log.assume(f"{name}: {'; '.join(shares)}.")
    return values


def numbers(
    land: StandLayer, name: str, values: np.ndarray, remedy: str, high: float = math.inf, *, flags: bool = False
) -> np.ndarray:
    """Texts as numbers from 0 to ``high``, with NaN for blanks. With ``flags``, yes is 1 and no is 0."""
    words = _FLAGS if flags else {}
    read = {text: words.get(text.casefold(), as_number(text)) for text in set(values)}
    result = np.array([read[text] for text in values], dtype=float)
    valid = np.isfinite(result) & (result >= 0) & (result <= high)
    refuse_values(land, (values != "") & ~valid, values, f"{name} is '{{}}'", remedy)
    return result


def ages(land: StandLayer, name: str, rules: Sequence[Rule], needed: np.ndarray, log: Log) -> np.ndarray:
    """Return each row's age in years according to the rules, or NaN if they give none."""
    remedy = (
        "Give ages in years. For years of origin add --year with the plan's first year; "
        "a recipe can map age classes and skip no-data codes"
    )
    age = numbers(land, name, apply_rules(land, name, rules, needed, log, detect_nodata=True), remedy, MAX_AGE)
    named = {as_number(code) for rule in rules for code in rule.map}
    if (top := np.nanmax(age, initial=0)) in set(_INVENTORY_NODATA_CODES) - named and all(
        rule.year is None for rule in rules
    ):
        log.warn(
            f"{land.source}: {name} ends at {top:g}, on {land.describe(age == top)}. "
            'It is read as an age. If it is a code for no data, map it to "".'
        )
    return age


def refuse_values(land: StandLayer, wrong: np.ndarray, values: np.ndarray, problem: str, remedy: str) -> None:
    """Raise an ``InputError`` if any stand is marked ``wrong``, with a fault for each distinct value among them.

    The value replaces ``{}`` in ``problem``.
    """
    distinct = list(dict.fromkeys(values[wrong]))
    if len(distinct) > MAX_VALUES_LISTED:
        many = f"{problem.replace('{}', distinct[0])} (likewise {listing(distinct[1:], 40)})"
        raise InputError(land.fault(wrong, many, remedy))
    if distinct:
        raise InputError(
            land.fault(wrong & (values == value), problem.replace("{}", value), remedy) for value in distinct
        )


def _find_nodata(codes: pd.Series, rule: Rule, used: np.ndarray) -> dict[int, np.ndarray]:
    """Map each likely NoData code in a column to a mask of the stands that have it."""
    values = codes.map({code: as_number(code) for code in codes.unique()}).to_numpy(dtype=float)
    known = values[used & ~np.isnan(values)]
    found = likely_nodata_codes(known, _INVENTORY_NODATA_CODES, rule.map)
    if rule.year is not None:  # no stand began in any of these years, whatever the others did
        found = [code for code in _INVENTORY_NODATA_CODES if code > 0 and code in known]
    return {code: used & (values == code) for code in found}


def _blank_nodata(land: StandLayer, codes: pd.Series, rule: Rule, used: np.ndarray, log: Log) -> pd.Series:
    codes = codes.mask(codes.isin([code for code in codes.unique() if is_missing(code)]), "")
    for code, marked in _find_nodata(codes, rule, used).items():
        codes = codes.mask(marked, "")
        log.warn(
            f"{land.source}: {code} in {' + '.join(rule.column)} is likely a code for no data, and is read as a blank "
            f'on {land.describe(marked)}. If it is true, start with a rule that has map = {{ "{code}" = {code} }}.'
        )
    return codes


def _warn_of_mapped_nodata(land: StandLayer, codes: pd.Series, rule: Rule, used: np.ndarray, log: Log) -> None:
    for code, marked in _find_nodata(codes, rule, used).items():
        if pattern := next((pattern for pattern in rule.map if ".." in pattern and matches(str(code), pattern)), None):
            log.warn(
                f"{land.source}: {code} in {' + '.join(rule.column)} is likely a code for no data, yet is mapped as "
                f"a number in the range {pattern} on {land.describe(marked)}. Give it an entry of its own in that map."
            )


def _mapped(codes: pd.Series, rule: Rule, log: Log) -> pd.Series:
    """Translate codes through a rule's map and then its look-up table. An exact key has priority over a pattern."""
    if not rule.map and rule.lookup is None:
        return codes
    mapping = {code.strip(): as_text(value) for code, value in rule.map.items()}
    distinct = codes.unique()
    if rule.lookup is not None:
        listed = read_lookup(rule.lookup, distinct, log)
        mapping |= {code: value for code, value in listed.items() if code not in mapping}
    keys = match_spelling(distinct, mapping)
    for code in distinct:
        if code not in keys:
            keys[code] = next((pattern for pattern in mapping if matches(code, pattern)), "")
    return codes.map({code: mapping.get(key, "") if key or not code else "" for code, key in keys.items()})


def _calendar_years(land: StandLayer, name: str, dates: np.ndarray, used: np.ndarray, start: float) -> np.ndarray:
    """The years of ``dates``, or NaN. Inventories write 0 or less where a year is unknown."""
    read = {text: year_of(text) for text in set(dates)}
    years = np.array([read[text] for text in dates], dtype=float)
    unknown = (dates == "") | ((years <= 0) & (years >= min(NODATA_CODES)))
    readable = (years >= start - MAX_AGE) & (years < 10_000)
    problem = f"{name} comes from '{{}}', which is not a year or a form of date that is read"
    remedy = "Write it as 2011, 2011-06-04 or 20110604. If the column holds ages or years of the plan, give no year"
    refuse_values(land, used & ~unknown & ~readable, dates, problem, remedy)
    return np.where(unknown, np.nan, years)


def _plan_years_from_dates(
    land: StandLayer, name: str, dates: np.ndarray, used: np.ndarray, start: float
) -> np.ndarray:
    """The years, as text, since the year ``start``. Databases write a date in 9999 for "never", which is a blank."""
    years = _calendar_years(land, name, dates, used, start)
    return np.array([as_text(year) for year in np.where(years == 9999, np.nan, years - start)], dtype=object)


def _ages_from_dates(land: StandLayer, name: str, dates: np.ndarray, used: np.ndarray, start: float) -> np.ndarray:
    """The ages, as text, in the year ``start``."""
    years = _calendar_years(land, name, dates, used, start)
    problem = f"{name} comes from '{{}}', which lies after the plan's first year, {start:g}"
    remedy = "Correct the date or the year, or leave those rows out with 'where' in a recipe"
    refuse_values(land, used & (years > start), dates, problem, remedy)
    return np.array([as_text(age) for age in start - years], dtype=object)


def _describe(rule: Rule, plan_years: bool) -> str:
    words = f"column {' + '.join(rule.column)}" if rule.column else as_text(rule.value)
    if rule.map or rule.lookup is not None:
        words += " through its mapping"
    if rule.year is not None:
        words = f"{words} minus {rule.year:g}" if plan_years else f"{rule.year:g} minus {words}"
    conditions = [f"{name} is {listing(map(as_text, values), 4)}" for name, values in rule.where.items()]
    return f"{words} where {' and '.join(conditions)}" if conditions else words
