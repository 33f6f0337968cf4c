"""Decide which rows, polygons or cells of a plan drawn elsewhere are protected.

The user may say so with ``where``. Otherwise a column that other tools are known to write decides. A file that seems
to hold a choice in any other column is refused, since counting all of it would score a plan that nobody drew.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, counted, listing, suggestion
from caribou_game.landscape.validation.cells import cell_texts
from caribou_game.tables.columns import FLAGS
from caribou_game.tables.headers import name_key

#: The condition by which every row or polygon counts.
ALL = "all"
_YES_OR_NO = FLAGS | {"protected": True, "open": False, "unprotected": False}
# The patterns below are matched against names in lower case, without spaces or punctuation.
#: The solutions of Marxan and prioritizr, also as R shortens them for a Shapefile.
_SOLUTION = re.compile(r"solution|(solution|solutio|solutn|soltn|sltn)\d.*")
#: Columns whose names say that they choose among the rows.
_CHOICE = re.compile(
    r".*(zon(e|ing|age)|statu[st]|solut|soln|select|chosen|choice|choix|decision|scenario|locked|freq|priorit).*"
    r"|best.*|protect(ion)?|prot[eé]g[eé]e?|(is|in)(protected|reserve|plan)|reserved?|keep|included?"
)
#: Ordinary attributes of reserves that could be mistaken for a choice, such as STATUS_YR, ECOZONE and MARINE.
_DESCRIPTIVE = re.compile(r".*(yr|year|date)|(eco|bio|bec|bgc|utm|mtm|time|climate)zone.*|marine")
#: The statuses that registers of protected areas give to those that are in force.
_IN_FORCE = {"designated", "established", "inscribed", "adopted", "gazetted"}
#: Columns that number or measure the shapes, or that tell Google Earth how to draw them.
_BOOKKEEPING = re.compile(
    r"(f|o|g|u|pu|object|ogcf|origf|feature|poly|site|park|reserve|wdpa)?id\d*|index|patch|planningunit|geometry"
    r"|x|y|(shape|gis)?(area|leng|length|perimeter)(ha|km2|m2)?|ha|hectares"
    r"|tessellate|extrude|visibility|draworder|altitudemode|icon"
)
#: Values that say that a polygon is not protected.
_OPEN_LAND = re.compile(r"open|(un|not|non)(protected|selected|reserved?|prot[eé]g[eé]e?)|harvest(able)?|excluded")


@dataclass(frozen=True)
class Where:
    """The conditions that the user gave, all of which must hold.

    ``conditions`` maps a column to the values that count. A column of yes and no needs none.
    """

    conditions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Whether the user said that every row counts.
    everything: bool = False

    @classmethod
    def parse(cls, given: str | Sequence[str] | None) -> Where:
        """Read conditions such as ``solution_2``, ``zone=1,2`` and ``all``."""
        texts = [] if given is None else [given] if isinstance(given, str) else given
        remedy = f"Write COLUMN for a column of yes and no, COLUMN=VALUE,VALUE for any other, or {ALL}"
        if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
            raise InputError(Fault("where", f"it is {given!r}, not text or a list of texts", remedy))
        conditions: dict[str, tuple[str, ...]] = {}
        for text in texts:
            column, equals, listed = (part.strip() for part in text.partition("="))
            values = tuple(value.strip() for value in listed.split(",")) if equals else ()
            if not column or not all(values):
                raise InputError(Fault("where", f"'{text}' is not a condition", remedy))
            if column in conditions:
                raise InputError(Fault("where", f"it names {column} twice", "List its values once, with commas"))
            conditions[column] = values
        everything = conditions.get(ALL) == ()
        if everything:
            del conditions[ALL]
        return cls(conditions, everything)

    def texts(self) -> list[str]:
        """The conditions as :meth:`parse` reads them."""
        written = [f"{column}={','.join(values)}" if values else column for column, values in self.conditions.items()]
        return [*written, ALL] if self.everything else written

    def take(self, name: str) -> tuple[tuple[str, ...], Where]:
        """Split off the condition on a part of a file, such as its ``layer``. Return its values and the rest."""
        key = next((key for key, values in self.conditions.items() if key.lower() == name and values), "")
        rest = {column: values for column, values in self.conditions.items() if column != key}
        return self.conditions.get(key, ()), replace(self, conditions=rest)


@dataclass
class Remarks:
    """Notes on how a plan was read, and warnings that it may not be the plan that was meant."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def chosen_rows(table: pd.DataFrame, where: Where, source: str, remarks: Remarks) -> np.ndarray | None:
    """By row, whether it is protected. None if neither ``where`` nor a known column says so."""
    if where.conditions or where.everything:
        chosen = np.ones(len(table), dtype=bool)
        for name, values in where.conditions.items():
            column = _named_column(table, name, source)
            if values:
                chosen &= matching(_cells(table, column), values, column, source)
            else:
                chosen &= _flags(table, column, source, remarks)
        remarks.notes.append(f"What counts as protected in {source} was given as: {' and '.join(where.texts())}.")
        return chosen
    solutions = [name for name in _names(table) if _SOLUTION.fullmatch(name_key(name))]
    if (own := first_column(table, ["protected"])) is not None:
        if solutions:
            remarks.warnings.append(
                f"{source} is read by its column {own}, and not by {listing(solutions)}."
                f" To score that instead, give --where {_quoted(solutions[0])}."
            )
        return _flags(table, own, source, remarks)
    if len(solutions) > 1:
        problem = f"it holds several solutions ({listing(solutions)})"
        raise InputError(Fault(source, problem, f"Say which one to score, as in --where {_quoted(solutions[0])}"))
    if solutions:
        remarks.notes.append(f"The column {solutions[0]} of {source} says what is protected.")
        return _flags(table, solutions[0], source, remarks)
    return None


def chosen_cells(cells: pd.DataFrame, where: Where, source: str, remarks: Remarks) -> np.ndarray:
    """By region of a raster, whether its ``value`` is protected. Without ``where``, it must be a mask."""
    if (chosen := chosen_rows(cells, where, source, remarks)) is not None:
        return chosen
    chosen = (cells["value"] != 0).to_numpy()
    marks = cells["value"][chosen].unique()
    if len(marks) > 1 or (marks % 1).any() or (marks < 0).any() or (chosen.all() and marks[0] not in (1, 255)):
        problem = f"its cells hold {_values(cells, 'value')}, which are not just yes and no"
        raise InputError(Fault(source, problem, _remedy(cells, "value")))
    if len(marks) and marks[0] not in (1, 255):
        remarks.warnings.append(f"The cells of {marks[0]:g} in {source} are taken to be the protected ones.")
    return chosen


def matching(cells: pd.Series, values: Sequence[str], name: str, source: str) -> np.ndarray:
    """By cell, whether it matches one of ``values``, as in a recipe. A value that matches nothing is an error."""
    from caribou_game.gis.codes import matches

    present = cells.unique().tolist()
    # A name with a comma in it was split like a list.
    if whole := [cell for cell in present if name_key(cell) == name_key(",".join(values)) and "," in cell]:
        return cells.isin(whole).to_numpy()
    found = {value: [cell for cell in present if matches(cell, value)] for value in values}
    if unmatched := [value for value in values if not found[value]]:
        problem = f"{name} is never {listing(unmatched)}"
        raise InputError(Fault(source, problem, suggestion(unmatched[0], filter(None, present))))
    return cells.isin([cell for each in found.values() for cell in each]).to_numpy()


def choice_columns(table: pd.DataFrame) -> list[str]:
    """The columns that seem to choose among the rows, by their names or by their values."""
    found = []
    for name in _attributes(table):
        words = set(_words(_cells(table, name)))
        if _DESCRIPTIVE.fullmatch(name_key(name)) or words <= _IN_FORCE:
            continue
        flags = {_YES_OR_NO.get(word) for word in words}
        named_as_choice = _CHOICE.fullmatch(name_key(name)) and (len(words) > 1 or _says_no(table, name))
        if named_as_choice or flags == {True, False} or any(_OPEN_LAND.fullmatch(name_key(word)) for word in words):
            found.append(name)
    return found


def varying_columns(table: pd.DataFrame) -> list[str]:
    """The columns whose values differ between rows, other than ids and measurements."""
    return [name for name in _attributes(table) if _cells(table, name).nunique() > 1]


def denying_columns(table: pd.DataFrame) -> list[str]:
    """The columns that say no in every row, as the choice of an empty plan does."""
    return [name for name in _attributes(table) if _says_no(table, name)]


def unclear_choice(table: pd.DataFrame, columns: Sequence[str], source: str, finding: str) -> InputError:
    """The error for a file in which any of ``columns`` may say what is protected. ``finding`` opens its message."""
    if not columns:
        return InputError(Fault(source, finding, f"Add it, with 1 or 0, or give --where {ALL} if every row counts"))
    shown = listing((f"{name} ({_values(table, name)})" for name in columns), 6)
    remedy = f"{_remedy(table, columns[0])}, or give --where {ALL} if everything in it is protected"
    return InputError(Fault(source, f"{finding}, and the choice may be in {shown}", remedy))


def first_column(table: pd.DataFrame, names: Iterable[str]) -> str | None:
    """The first of ``names`` that the table has, as the table spells it."""
    own = _names(table)
    for name in names:
        if alike := [each for each in own if name_key(each) == name_key(name)]:
            return name if name in alike else alike[0]
    return None


def column_cells(table: pd.DataFrame, name: str, missing: bool = False) -> pd.Series:
    """The cells of a column, as text. With ``missing``, words such as R's NA are blank."""
    column = table.iloc[:, _names(table).index(name)]
    if column.dtype == object:  # a cell of a GeoJSON file may hold a list
        column = column.map(lambda cell: str(cell) if isinstance(cell, list | np.ndarray) else cell)
    return cell_texts(column, missing)


def _cells(table: pd.DataFrame, name: str) -> pd.Series:
    return column_cells(table, name, missing=name_key(name) != "protected")


def _names(table: pd.DataFrame) -> list[str]:
    return [str(name) for name in table.columns]


def _attributes(table: pd.DataFrame) -> list[str]:
    shapes = [str(name) for name, kind in table.dtypes.items() if kind.name == "geometry"]
    return [name for name in _names(table) if name not in shapes and not _BOOKKEEPING.fullmatch(name_key(name))]


def _named_column(table: pd.DataFrame, name: str, source: str) -> str:
    if (column := first_column(table, [name])) is None:
        known = [each for each in _names(table) if each != "geometry"]
        raise InputError(Fault(source, f"there is no column '{name}'", suggestion(name, known)))
    return column


def _words(cells: pd.Series) -> pd.Series:
    """Cells in lower case, with whole numbers written without decimals."""
    return cells.str.lower().str.replace(r"(?<=\d)[.,]0*$", "", regex=True).replace("-0", "0")


def _says_no(table: pd.DataFrame, name: str) -> bool:
    words = set(_words(_cells(table, name))) - {""}
    return {_YES_OR_NO.get(word) for word in words} == {False}


def _flags(table: pd.DataFrame, name: str, source: str, remarks: Remarks) -> np.ndarray:
    """By row, whether a column says yes. A lock's words, ``protected`` and ``open``, serve as well."""
    cells = _cells(table, name)
    flags = _words(cells).map(_YES_OR_NO)
    if len(wrong := np.flatnonzero(flags.isna())):
        problem = f"{name} is '{cells.iloc[wrong[0]]}'"
        if len(wrong) > 1:
            problem += f" (rows {listing(table.index[wrong[1:]])} are unclear too; it holds {_values(table, name)})"
        remedy = f"Use 1 or 0, or yes or no. {_remedy(table, name, 'Or say')}"
        raise InputError(Fault(source, problem, remedy, table.index[wrong[0]]))
    blank = cells == ""
    if len(cells) and blank.all():
        remarks.warnings.append(f"The column {name} of {source} is blank in every row, so nothing is protected.")
    elif blank.any():
        remarks.notes.append(f"{name} is blank in {counted(int(blank.sum()), 'row')} of {source}, taken as open.")
    return flags.to_numpy(dtype=bool)


def _distinct(table: pd.DataFrame, name: str) -> list[str]:
    """A column's values without blanks: numbers in rising order, and then words."""
    values = pd.Series([cell for cell in _cells(table, name).unique() if cell], dtype=str)
    return list(values[pd.to_numeric(values, errors="coerce").sort_values(kind="stable").index])


def _values(table: pd.DataFrame, name: str) -> str:
    values = _distinct(table, name)
    return listing((value if len(value) <= 40 else f"{value[:37]}..." for value in values), 6)


def _remedy(table: pd.DataFrame, name: str, opening: str = "Say") -> str:
    """Word the remedy, with an example of ``--where`` that fits the column."""
    values = _distinct(table, name)
    if _words(pd.Series(values, dtype=str)).isin(list(_YES_OR_NO)).all():
        example = name
    elif len(values) > 3 and pd.to_numeric(pd.Series(values), errors="coerce").notna().all():
        example = f"{name}={values[len(values) // 2]}.."
    else:
        example = f"{name}={values[-1] if len(values[-1]) <= 40 else 'VALUE'}"
    return f"{opening} which count, as in --where {_quoted(example)}"


def _quoted(condition: str) -> str:
    return condition if re.fullmatch(r"[\w=.-]+", condition) else f'"{condition}"'
