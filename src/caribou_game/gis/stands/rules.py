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
    range_ends,
    select,
)
from caribou_game.gis.filters import check_filter, describe_filter, short_ranges, tally
from caribou_game.gis.reading.grids import NODATA_CODES
from caribou_game.gis.reading.lookups import read_lookup
from caribou_game.gis.recipe.spec import Rule
from caribou_game.gis.stands.dates import Date, likely_placeholders, read_dates
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.tables.numerals import unambiguous_number

#: Distinct wrong values that are reported one by one. More than this share a line.
MAX_VALUES_LISTED = 10
#: No stand is older. Larger numbers are years of origin, or codes for no data.
MAX_AGE = 1500
#: The codes that inventories use for "unknown" in a column of numbers.
_INVENTORY_NODATA_CODES = (*NODATA_CODES, -1, -9, 255, 888, 998, 999, 8888, 9998, 9999, 99999)
#: The keys of stands on which the undisturbed share rests.
_KEYS_OF_DISTURBANCE = ("age", "forest", "origin", "fire_rate")
_KEYS_OF_MONEY = ("price", "regen_cost", "restore_cost")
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
    unmapped = values.copy()
    shares = []
    _check_patterns(land, name, rules, log)
    for rule in rules:
        waiting = needed & (values == "")
        unassigned = waiting & select(land.table, rule.where, land.source)
        if rule.column:
            codes = column_text(land.table, rule.column, land.source)
            if detect_nodata and not rule.map and rule.lookup is None:
                codes = _blank_nodata(land, codes, rule, unassigned, log)
            elif any(".." in pattern for pattern in rule.map):
                _warn_of_mapped_nodata(land, codes, rule, unassigned, log)
            given = _mapped(codes, rule, name.startswith(_KEYS_OF_MONEY), log).to_numpy(dtype=object)
            unmapped = np.where(unassigned & (codes != "") & (given == ""), codes, unmapped)
        else:
            given = np.full(len(needed), as_text(rule.value), dtype=object)
        if rule.year is not None:
            given = _from_dates(land, name, given, unassigned, rule, plan_years, log)
        values = np.where(unassigned, given, values)
        share = f"{_describe(rule, plan_years)} on {_amount(land, unassigned & (given != ''))}"
        passed = waiting & ~unassigned
        shares.append(f"{share}, leaving out {_amount(land, passed)}" if passed.any() else share)
    remedy = "Add it to the mapping, or end with a rule that has only a value"
    if optional is not None:
        unmapped[optional] = ""
    refuse_values(land, (values == "") & (unmapped != ""), unmapped, f"{name} has no mapping for '{{}}'", remedy)
    log.assume(f"{name}: {'; '.join(shares)}.")
    return values


def as_amount(text: str, *, share: bool = False) -> float:
    """The number that ``text`` spells, also as a spreadsheet formats it, or NaN. A ``share`` may be a percentage."""
    return unambiguous_number(text, share=share) if math.isnan(number := as_number(text)) else number


def numbers(
    land: StandLayer, name: str, values: np.ndarray, remedy: str, high: float = math.inf, *, flags: bool = False
) -> np.ndarray:
    """Texts as numbers from 0 to ``high``, with NaN for blanks. With ``flags``, yes is 1 and no is 0."""
    words = _FLAGS if flags else {}
    read = {text: words.get(text.casefold(), as_amount(text, share=high == 1)) for text in set(values)}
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


def _mapped(codes: pd.Series, rule: Rule, amounts: bool, log: Log) -> pd.Series:
    """Translate codes through a rule's map and then its look-up table. An exact key has priority over a pattern."""
    if not rule.map and rule.lookup is None:
        return codes
    mapping = {code.strip(): as_text(value) for code, value in rule.map.items()}
    distinct = codes.unique()
    if rule.lookup is not None:
        listed = read_lookup(rule.lookup, distinct, log, amounts=amounts)
        mapping |= {code: value for code, value in listed.items() if code not in mapping}
    keys = match_spelling(distinct, mapping)
    for code in distinct:
        if code not in keys:
            keys[code] = next((pattern for pattern in mapping if matches(code, pattern)), "")
    return codes.map({code: mapping.get(key, "") if key or not code else "" for code, key in keys.items()})


def _from_dates(
    land: StandLayer, name: str, texts: np.ndarray, used: np.ndarray, rule: Rule, plan_years: bool, log: Log
) -> np.ndarray:
    """As text, the ages in the rule's ``year``, or with ``plan_years`` the years since then. A placeholder is blank.

    A blank cannot overstate the undisturbed share: with it a cut or fire is new, and a shape counts throughout.
    """
    start = rule.year
    assert start is not None
    dates = read_dates(dict.fromkeys(texts[used]))
    blank, doubtful = likely_placeholders(set(dates.values()), of_stands=land.noun == "stand")
    read = {text: date.year for text, date in dates.items() if text and date not in blank}
    years = np.array([read.get(text, np.nan) for text in texts], dtype=float)
    unreadable = [text for text, year in read.items() if not start - MAX_AGE <= year < 10_000]
    problem = f"{name} comes from '{{}}', which is not a year or a form of date that is read"
    remedy = "Write it as 2011, 2011-06-04 or 20110604. If the column holds ages or years of the plan, give no year"
    refuse_values(land, used & np.isin(texts, unreadable), texts, problem, remedy)
    if not plan_years:
        problem = f"{name} comes from '{{}}', which lies after the plan's first year, {start:g}"
        remedy = "Correct the date or the year, or leave those rows out with 'where' in a recipe"
        refuse_values(land, used & (years > start), texts, problem, remedy)

    if count := next((text for text in read if dates[text].from_milliseconds), None):
        log.assume(f"{name}: numbers are read as milliseconds since 1970, so {count} is in {read[count]:g}.")
    key = name.removesuffix(f" in {land.source}")
    for text, date in dates.items():
        if date in blank or (date in doubtful and rule.column):
            found = f"{land.source}: {key} comes from '{text}' on {land.describe(used & (texts == text))}"
            if date in blank:
                _report_placeholder(found, text, date, key, rule, log)
            else:
                problem = f"{found}, which is read as {date.year:g} but may be a placeholder"
                log.doubt(problem, "If it is one, make it a blank", Topic.DISTURBANCE)
    return np.array([as_text(span) for span in (years - start if plan_years else start - years)], dtype=object)


def _report_placeholder(found: str, text: str, date: Date, key: str, rule: Rule, log: Log) -> None:
    """Say that a date is read as a blank and, if it could be true, how to keep it."""
    meaning = "never" if date.is_never else "unknown"
    message = f'{found}. That is likely a placeholder for "{meaning}", and is read as a blank.'
    if key == "until_year" and (date.year == 0 or date.is_never and date.year > 2200):
        log.assume(message)  # these are the usual ways to write that there is no end
    elif 1000 < date.year < 2200 and len(rule.column) == 1 and not rule.map and rule.lookup is None:
        keep = f'{{ where = {{ "{rule.column[0]}" = "{text}" }}, value = {date.year:g}, year = {rule.year:g} }}'
        log.warn(f"{message} If it is true, start with the rule {keep}.")
    else:
        log.warn(message)


def _check_patterns(land: StandLayer, name: str, rules: Sequence[Rule], log: Log) -> None:
    """Warn of likely slips in the rules' filters and in the ranges that they map."""
    topic = Topic.DISTURBANCE if land.noun != "stand" or name in _KEYS_OF_DISTURBANCE else None
    filters = [rule.where for rule in rules if rule.where]
    for where in filters:
        check_filter(land.table, where, land.source, log, topic, others=filters, drops_rows=False)
    for rule in rules:
        if rule.column and any(map(range_ends, rule.map)):
            codes = column_text(land.table, rule.column, land.source)
            named = [key for other in rules if other.column == rule.column for key in other.map if key != "*"]
            lost = codes.isin([code for code in codes.unique() if not any(matches(code, key) for key in named)])
            for problem, remedy in short_ranges(codes, " + ".join(rule.column), rule.map, lost.to_numpy()):
                log.doubt(f"{land.source}: {problem}", remedy, topic)


def _describe(rule: Rule, plan_years: bool) -> str:
    words = f"column {' + '.join(rule.column)}" if rule.column else as_text(rule.value)
    if rule.map or rule.lookup is not None:
        words += " through its mapping"
    if rule.year is not None:
        words = f"{words} minus {rule.year:g}" if plan_years else f"{rule.year:g} minus {words}"
    return f"{words} where {describe_filter(rule.where)}" if rule.where else words


def _amount(land: StandLayer, marked: np.ndarray) -> str:
    """The hectares of some stands, or the number and size of some other shapes."""
    shapes = land.table.geometry[marked]
    return in_hectares(shapes.area.sum()) if land.noun == "stand" else tally(shapes)
