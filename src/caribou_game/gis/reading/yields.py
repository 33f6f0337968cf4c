"""Yield curves from a long table, a wide table or a Woodstock file."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.codes import column_names, column_text, find_column, is_missing
from caribou_game.gis.recipe.spec import Yields
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.gis.woodstock.age_units import FEW_YEARS, OLDEST_CURVE, PERIOD_YEARS, mature_age
from caribou_game.gis.woodstock.named_curves import read_named_curves
from caribou_game.landscape.validation import check_tables
from caribou_game.tables.columns import Column
from caribou_game.tables.reading import read_table

_AGE_HEADER = re.compile(r"(\D*?)(\d+)(?:[.,]0+)?(\D*)")
_FORMS = (
    "Give the columns curve, age and volume; or a curve column and one for each age, such as X10, X20; "
    "or an age column and one for each curve. A recipe's [yields] can name the columns"
)


def read_yields(spec: Yields, stand_columns: Sequence[str], wanted: Mapping[str, float], log: Log) -> pd.DataFrame:
    """Read and check the yield curves, as a table of curve, age in years and volume in m3/ha.

    ``stand_columns`` names the stands' columns of curve ids, and ``wanted`` maps each id that the stands use to its
    area in square metres. Both help to identify the file's column of ids.
    """
    source, woodstock = spec.path.name, spec.path.suffix.lower() == ".yld"
    points = read_named_curves(spec, wanted, log) if woodstock else _read_table(spec, stand_columns, wanted, log)
    # Spreadsheets and pandas write the id 7 as 7.0, sometimes on only a few rows.
    points["curve"] = points["curve"].astype(str).str.replace(r"^(\d+)[.,]0$", r"\1", regex=True)
    points = points.drop_duplicates()
    points.attrs["source"] = source
    tables, faults = check_tables({"yields": points})
    if points.empty:
        faults.append(Fault(source, "it holds no volumes", "Add the curves"))
    if faults:
        raise InputError(dict.fromkeys(faults))
    yields, years = tables["yields"], spec.age_years or (PERIOD_YEARS if woodstock else 1.0)
    curves = [dict(zip(own["age"], own["volume"], strict=True)) for _, own in yields.groupby("curve") if woodstock]
    if spec.age_years is None and years * mature_age(curves) > OLDEST_CURVE:
        log.warn(
            f"{source}: in periods of {years:g} years, its curves would run to age {years * yields['age'].max():,g}, "
            "so its ages are taken to be years already. Confirm or change that with yields.age_years in a recipe.",
            Topic.TIMBER,
            "The yield curves' ages are assumed to be years, not periods.",
        )
        years = 1.0
    yields["age"] *= years
    log.assume(
        f"{source}: {counted(yields['curve'].nunique(), 'curve')} in m3/ha, up to age {yields['age'].max():g}"
        + (f"; its ages count periods of {years:g} years (yields.age_years)." if years != 1 else ".")
    )
    ids = yields["curve"].drop_duplicates()
    if len(alike := ids[ids.str.casefold().duplicated(keep=False)]):
        log.warn(f"{source}: ids that differ only in case are separate curves ({listing(alike)}).")
    if spec.age_years is None and yields["age"].max() <= FEW_YEARS:
        log.warn(
            f"{source}: no curve goes past age {yields['age'].max():g}. If its ages count periods, "
            "set yields.age_years in a recipe.",
            Topic.TIMBER,
            f"The yield curves end at age {yields['age'].max():g}, which is read as years but may count periods.",
        )
    if years > 1 and yields["age"].max() > OLDEST_CURVE:
        log.warn(
            f"{source}: in periods of {years:g} years, its curves run to age {yields['age'].max():,g}. If its ages are "
            f"years already, set yields.age_years = 1 in a recipe. This affects {in_hectares(sum(wanted.values()))}.",
            Topic.TIMBER,
            f"The yield curves' ages are read as periods of {years:g} years, but may be years already.",
        )
    return yields


def _read_table(spec: Yields, stand_columns: Sequence[str], wanted: Collection[str], log: Log) -> pd.DataFrame:
    """The points of a table in any of its three forms, as text. The index holds their rows."""
    source, age_name, volume_name = spec.path.name, spec.age or "age", spec.volume or "volume"
    choices: list[Sequence[str]] = [spec.curve] if spec.curve else [["curve"], stand_columns, ["curve_id"]]
    sought = {name.casefold(): Column(name, "text", "a curve's id", False) for ids in choices for name in ids}
    sought |= {name.casefold(): Column(name, "number", "a number", False) for name in (age_name, volume_name)}
    table = read_table(spec.path, list(sought.values()), numeric_rest=True, sheet=spec.sheet)

    present = [names for names in choices if names and all(find_column(table, name) for name in names)]
    ids = present[0] if present else spec.curve
    age = spec.age or find_column(table, "age") or _only_like(table, r"[aâ]ge[ _(]+[a-zé )]+|years?")
    volume = spec.volume or find_column(table, "volume") or _only_like(table, r".*(vol|m3|m³).*|yields?")
    by_age = {} if age else _age_columns(table, ids)
    rest = [name for name in column_names(table) if name not in (age, volume, *by_age)]
    if not ids and (by_age or (age and volume)):
        ids = _id_column(table, rest, wanted)

    if ids and age and volume:
        log.assume(f"{source} is a long table: curve in {' + '.join(ids)}, age in {age}, volume in {volume}.")
        named = {"curve": ids, "age": [age], "volume": [volume]}
        parts = [pd.DataFrame({name: column_text(table, columns, source) for name, columns in named.items()})]
    elif ids and by_age:
        log.assume(f"{source} is a wide table: curve in {' + '.join(ids)}, ages in {listing(by_age, 3)}.")
        curve = column_text(table, ids, source)
        parts = [pd.DataFrame({"curve": curve, "age": a, "volume": table[name]}) for name, a in by_age.items()]
    elif age and not ids and table[age].is_unique and len(table.columns) > 1:
        curves = [name for name in column_names(table) if name != find_column(table, age)]
        log.assume(f"{source} has ages in {age} and a column for each curve: {listing(curves, 3)}.")
        ages = column_text(table, [age], source)
        parts = [pd.DataFrame({"curve": name, "age": ages, "volume": table[name]}) for name in curves]
    else:
        raise InputError(Fault(source, f"no curves can be found in its columns {listing(table, 12)}", _FORMS))
    points = pd.concat(parts).sort_index(kind="stable")
    if (blank := np.array([not text or is_missing(text) for text in points["volume"]], dtype=bool)).any():
        log.assume(f"{source}: curves skip {counted(blank.sum(), 'cell')} left empty or NA, which are not zeros.")
    return points[~blank]


def _only_like(table: pd.DataFrame, pattern: str) -> str | None:
    names = [name for name in column_names(table) if re.fullmatch(pattern, name, re.IGNORECASE)]
    return names[0] if len(names) == 1 else None


def _age_columns(table: pd.DataFrame, ids: Sequence[str]) -> dict[str, str]:
    """Find the age columns of a wide table: the largest set of headers that differ only in a number, the age."""
    families: dict[tuple[str, str], dict[str, str]] = {}
    for name in column_names(table):
        if name not in ids and (found := _AGE_HEADER.fullmatch(name)):
            family = found[1].strip().casefold(), found[3].strip().casefold()
            families.setdefault(family, {})[name] = found[2]
    ranked = sorted(families.values(), key=len, reverse=True)
    if not ranked or len(ranked[0]) < 2 or (len(ranked) > 1 and len(ranked[1]) == len(ranked[0])):
        return {}
    return ranked[0]


def _id_column(table: pd.DataFrame, names: Sequence[str], wanted: Collection[str]) -> list[str]:
    """The only one of ``names``, or else the one that holds more of the stands' ids than any other."""
    held = np.array([len(set(table[name]) & set(wanted)) for name in names], dtype=int)
    best = np.flatnonzero(held == held.max(initial=0))
    return [names[best[0]]] if len(best) == 1 else []
