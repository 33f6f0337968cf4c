"""Turn raw tables into typed ones, and list everything that is wrong with them."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, listing, suggestion
from caribou_game.landscape.habitat import default_habitat_ages
from caribou_game.landscape.schema import SPECIES_PREFIX, TABLES, species_columns
from caribou_game.landscape.settings import Settings
from caribou_game.tables.columns import FLAGS, Column
from caribou_game.tables.decoding import tidy
from caribou_game.tables.headers import proper_names, resembles

#: Rows with the same kind of fault that are reported one by one. The rest share a line.
MOST_ROWS = 20
#: How people and programs write "no number" where a blank has a meaning.
_BLANKS = ("", "-", "na", "n/a", "nan", "null", "none", "never", "jamais")


class _Table:
    """A table under check. Its index holds the row numbers that messages quote."""

    def __init__(self, name: str, raw: pd.DataFrame, faults: list[Fault]) -> None:
        self.source = str(raw.attrs.get("source", name))
        self.rows = raw.index
        self.data = raw.reset_index(drop=True)
        self.data.attrs = {}
        self.faults = faults
        self.headers = list(raw.columns)
        self._name_columns(TABLES[name])
        for column in TABLES[name]:
            self.read(column)

    def _name_columns(self, columns: tuple[Column, ...]) -> None:
        """Give each column its proper name. Refuse repeats, and slips that would leave a default in force."""
        self.data.columns = names = pd.Index(proper_names(tidy(map(str, self.data.columns)), columns))
        for name in names[names.duplicated()].unique():
            problem = f"more than one column is named '{name}'"
            self.faults.append(Fault(self.source, problem, "Remove or rename all but one"))
        self.data = self.data.loc[:, ~names.duplicated()].copy()
        known = [column.name for column in columns]
        others = [name for name in names if name not in known]
        for column in columns:
            if column.required or column.name in names:
                continue
            for name in others:
                species = column.name == "habitat" and name.lower().startswith(SPECIES_PREFIX)
                if resembles(name, column.name) and not species:
                    problem = f"the column '{name}' would be ignored, but looks like '{column.name}'"
                    remedy = f"Name it '{column.name}' if it holds {column.meaning}, or else something less alike"
                    self.faults.append(Fault(self.source, problem, remedy))

    def has(self, *names: str) -> bool:
        return all(name in self.data for name in names)

    def flag(self, wrong: pd.Series, problem: Callable[[int], str], remedy: str | Callable[[int], str]) -> None:
        """Record a fault for each row marked in ``wrong``."""
        found = np.flatnonzero(wrong.to_numpy(dtype=bool))
        for at in found[:MOST_ROWS]:
            fix = remedy if isinstance(remedy, str) else remedy(at)
            self.faults.append(Fault(self.source, problem(at), fix, self.rows[at]))
        if len(rest := found[MOST_ROWS:]):
            more = f"{len(rest)} more rows have this kind of fault (rows {listing(self.rows[rest])})"
            self.faults.append(Fault(self.source, more, "Correct them likewise"))

    def read(self, column: Column) -> None:
        name = column.name
        if name not in self.data:
            if column.required:
                problem = f"there is no column '{name}' among {listing(self.headers, 12)}"
                remedy = f"Add it or rename one of those, to hold {column.meaning}"
                self.faults.append(Fault(self.source, problem, remedy))
            elif column.like is not None and self.has(column.like):
                self.data[name] = self.data[column.like]
            elif column.default is not None:
                self.data[name] = bool(column.default) if column.kind == "flag" else column.default
            return
        raw = self.data[name]
        if column.kind == "number":
            self.data[name] = self._numbers(column, raw)
            return
        text = _text(raw)
        if column.kind == "flag":
            flags = text.str.lower().str.replace(r"(?<=\d)\.0*$", "", regex=True).map(FLAGS)
            self.flag(flags.isna(), lambda at: f"{name} is '{text[at]}'", "Use 1 or 0, or yes or no")
            self.data[name] = flags.eq(True)
            return
        if not column.blank:
            self.flag(text == "", lambda _: f"{name} is missing", f"Give {column.meaning}")
        if not "".join(text.tolist()).isprintable():
            self.flag(
                text.str.contains(r"[\x00-\x1f\x7f]"),
                lambda at: f"{name} is {text[at]!r}, with a line break or other control character",
                "Remove that character",
            )
        if column.like is not None and self.has(column.like):
            text = text.mask(text == "", self.data[column.like])
        self.data[name] = text

    def _numbers(self, column: Column, raw: pd.Series) -> pd.Series:
        name = column.name
        try:
            values = raw.astype(float)
        except (ValueError, TypeError):
            values = pd.Series([_number(cell) for cell in raw.tolist()], dtype=float)
        odd = values.isna() | (values.abs() == np.inf)
        if odd.any():
            text = _text(raw)
            if not column.blank:
                self.flag(text == "", lambda _: f"{name} is missing", f"Give {column.meaning}")
            self.flag(
                odd & ~text.str.lower().isin(_BLANKS if column.blank else [""]),
                lambda at: f"{name} is '{text[at]}', not a number",
                f"Give {column.meaning}, as a number alone",
            )
        values = values.mask(odd)
        self.flag(values < column.low, lambda at: f"{name} is negative ({values[at]:g})", "Give 0 or more")
        self.flag(
            values > column.high,
            lambda at: f"{name} is {values[at]:g}",
            "Give a share from 0 to 1, not a percentage",
        )
        return values

    def unique(self, *names: str) -> None:
        if not self.has(*names):
            return
        keys = self.data[list(names)]

        def problem(at: int) -> str:
            first = self.rows[int((keys == keys.iloc[at]).all(axis=1).argmax())]
            key = " at ".join(f"{name} '{keys[name][at]}'" for name in names)
            return f"{key} is a duplicate of row {first}"

        given = (keys.notna() & (keys != "")).all(axis=1)
        self.flag(keys.duplicated() & given, problem, "Remove one of the rows or change it")

    def spelt_alike(self, name: str, is_slip: Callable[[str, str], bool]) -> None:
        """Flag ids that differ from a commoner one only in case, width or a final point, if ``is_slip``."""
        ids = self.data[name]
        commonest: dict[str, str] = {}
        meant = {}
        for given in ids.value_counts(sort=False).sort_values(ascending=False, kind="stable").index:
            key = re.sub(r"\.0?$|\s", "", unicodedata.normalize("NFKC", given)).casefold()
            if commonest.setdefault(key, given) != given and is_slip(given, commonest[key]):
                meant[given] = commonest[key]
        self.flag(
            ids.isin(meant),
            lambda at: f"{name} '{ids[at]}' is almost the same as '{meant[ids[at]]}'",
            "Spell them alike if they are one, or else more differently",
        )

    def refers(self, name: str, other: _Table, key: str, where: pd.Series | bool = True) -> None:
        if not (self.has(name) and other.has(key)):
            return
        ids, known = self.data[name], other.data[key].unique()
        self.flag(
            ~ids.isin(known) & (ids != "") & where,
            lambda at: f"{name} '{ids[at]}' is unknown: it is not in {other.source}",
            lambda at: (
                suggestion(ids[at], known) + (", or add it there" if key != "cover" else ", or list it in habitat.csv")
            ),
        )


def _text(raw: pd.Series) -> pd.Series:
    cells = raw.tolist()
    if set(map(type, cells)) != {str}:
        cells = ["" if pd.isna(c) else f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells]
    return pd.Series(tidy(cells), dtype=str)


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (ValueError, TypeError):
        return np.nan


def check_tables(
    raw: Mapping[str, pd.DataFrame], settings: Settings | None = None, *, covers_known: bool = True
) -> tuple[dict[str, pd.DataFrame], list[Fault]]:
    """Typed copies of the tables given, with defaults filled in, and all their faults under ``settings``.

    ``covers_known`` is false when a habitat table exists but could not be read.
    """
    faults: list[Fault] = []
    tables = {name: _Table(name, table, faults) for name, table in raw.items()}
    absent = _Table("edges", pd.DataFrame(), [])
    patches, edges, sites, yields = (tables.get(n, absent) for n in ("patches", "edges", "sites", "yields"))
    habitat = tables.get("habitat") or _Table("habitat", default_habitat_ages(), faults)
    if "habitat" not in tables:
        habitat.source = "the built-in habitat table"

    if patches is not absent:
        _check_patches(patches)
        _check_names_in(settings or Settings(), patches)
    if patches.data.empty:
        patches = absent  # that fault is enough, without one for each row that names a patch
    edges.refers("patch_a", patches, "patch")
    edges.refers("patch_b", patches, "patch")
    if edges.has("patch_a", "patch_b"):
        a = edges.data["patch_a"]
        loops = (a == edges.data["patch_b"]) & (a != "")
        edges.flag(loops, lambda at: f"patch '{a[at]}' is joined to itself", "Remove the row")
    sites.unique("site")
    sites.refers("patch", patches, "patch")
    if covers_known and not patches.has("habitat"):
        sites.refers("cover", habitat, "cover")
    if sites.has("area_ha"):
        sites.refers("curve", yields, "curve", where=sites.data["area_ha"] > 0)
    yields.unique("curve", "age")
    if yields.has("curve", "age"):
        # Whole curves may be named Sb and SB. Points at ages that the other curve lacks have strayed from it.
        def ages(curve: str) -> set[float]:
            return set(yields.data["age"][yields.data["curve"] == curve])

        yields.spelt_alike("curve", lambda given, meant: ages(given).isdisjoint(ages(meant)))
    habitat.unique("cover")
    return {name: table.data for name, table in tables.items()}, faults


def _check_patches(patches: _Table) -> None:
    data = patches.data
    if data.empty:
        patches.faults.append(Fault(patches.source, "there are no patches", "Add a row for each patch"))
    patches.unique("patch")
    if patches.has("fmu"):
        patches.spelt_alike("fmu", lambda given, meant: True)
    for name in data.columns:
        if name.lower().startswith(SPECIES_PREFIX):
            with contextlib.suppress(ValueError, TypeError):  # it must be numbers only once a setting names it
                data[name] = data[name].astype(float)
    if patches.has("area_ha"):
        patches.flag(data["area_ha"] == 0, lambda _: "area_ha is 0", "Give its area, or remove the patch")
    if not patches.has("patch"):
        return
    lock = data["lock"] = data["lock"].astype(str).str.lower()
    patches.flag(
        ~lock.isin(["", "protected", "open"]),
        lambda at: f"lock is '{lock[at]}'",
        "Use protected, open or a blank",
    )
    conflicts = {
        "both a road entry and an anchor": data["road_entry"] & data["anchor"],
        "a road entry but locked as protected": data["road_entry"] & (lock == "protected"),
        "an anchor but locked as open": data["anchor"] & (lock == "open"),
    }
    for conflict, wrong in conflicts.items():
        patches.flag(
            wrong,
            lambda at, conflict=conflict: f"patch '{data['patch'][at]}' is {conflict}",  # type: ignore[misc]
            "Entries stay open and anchors are protected, so clear one of the two",
        )


def _check_names_in(settings: Settings, patches: _Table) -> None:
    fmus = list(patches.data["fmu"].unique()) if patches.has("fmu") else list(settings.fmu)
    for fmu in settings.fmu:
        if fmu not in fmus:
            problem = f"[fmu.{fmu}] names an unknown FMU"
            patches.faults.append(Fault("settings", problem, suggestion(fmu, fmus)))
    for column in species_columns(settings.species):
        patches.read(column)


def check_settings(patches: pd.DataFrame, settings: Settings) -> list[Fault]:
    """Faults of settings that refer to FMUs or species which the checked ``patches`` lack."""
    if not (settings.fmu or settings.species):
        return []
    table = _Table("patches", patches, [])
    _check_names_in(settings, table)
    return table.faults
