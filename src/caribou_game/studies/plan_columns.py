"""Read the columns of a plan drawn elsewhere, and judge which of them may say what is protected."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.landscape.validation.cells import cell_texts
from caribou_game.tables.columns import FLAGS
from caribou_game.tables.headers import name_key

#: A solver leaves a binary variable within 1e-6 of 0 or 1. The rest allows for the rounding of that number.
_INTEGRALITY = 1.0001e-6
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
#: Words that, anywhere in a value, suggest land that is meant for use.
_LAND_IN_USE = re.compile(
    r"\b(harvest|(clear ?)?cut(s|block|over|ting)?\b|logg(ed|ing)|timber|forestry|(general|multiple|integrated) use"
    r"|working (forest|land)|industr|development|production|open\b|(un|not |non ?)protected"
    r"|coupes?\b|r[eé]colte|exploitation)"
)
#: Columns that name or describe reserves. That their values differ does not suggest a choice.
_LABEL = re.compile(r".*(name|nom|iucn|uicn|comment|remark|descr|source|url).*|label|title|notes?|begin|end|timestamp")


def choice_columns(table: pd.DataFrame) -> list[str]:
    """The columns that seem to choose among the rows, by their names or by their values."""
    found = []
    for name in _attributes(table):
        words = set(_words(choice_cells(table, name)))
        if _DESCRIPTIVE.fullmatch(name_key(name)) or words <= _IN_FORCE:
            continue
        flags = {_YES_OR_NO.get(word) for word in words}
        named_as_choice = _CHOICE.fullmatch(name_key(name)) and (len(words) > 1 or _says_no(table, name))
        if named_as_choice or flags == {True, False} or any(_OPEN_LAND.fullmatch(name_key(word)) for word in words):
            found.append(name)
    return found


def columns_of_use(table: pd.DataFrame) -> list[str]:
    """The columns in which a value such as "Harvest block" suggests that a row is not protected."""
    return [name for name in column_names(table) if any(map(suggests_use, choice_cells(table, name).unique()))]


def suggests_use(value: str) -> bool:
    """Whether a value suggests land that is meant for use, and not for protection."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", value).lower()
    return bool(_LAND_IN_USE.search(spaced) or _OPEN_LAND.fullmatch(name_key(value)))


def classifying_columns(table: pd.DataFrame) -> list[str]:
    """The columns whose values differ, other than the names, dates and categories that any register of reserves has."""
    return [
        name
        for name in varying_columns(table)
        if not (_LABEL.fullmatch(name_key(name)) or _DESCRIPTIVE.fullmatch(name_key(name)))
        and not set(_words(choice_cells(table, name))) <= _IN_FORCE
    ]


def solution_columns(table: pd.DataFrame) -> list[str]:
    """The columns that hold a solution of Marxan or prioritizr."""
    return [name for name in column_names(table) if _SOLUTION.fullmatch(name_key(name))]


def varying_columns(table: pd.DataFrame) -> list[str]:
    """The columns whose values differ between rows, other than ids and measurements."""
    return [name for name in _attributes(table) if choice_cells(table, name).nunique() > 1]


def denying_columns(table: pd.DataFrame) -> list[str]:
    """The columns that say no in every row, as the choice of an empty plan does."""
    return [name for name in _attributes(table) if _says_no(table, name)]


def first_column(table: pd.DataFrame, names: Iterable[str]) -> str | None:
    """The first of ``names`` that the table has, as the table spells it."""
    own = column_names(table)
    for name in names:
        if alike := [each for each in own if name_key(each) == name_key(name)]:
            return name if name in alike else alike[0]
    return None


def column_cells(table: pd.DataFrame, name: str, missing: bool = False) -> pd.Series:
    """The cells of a column, as text. With ``missing``, words such as R's NA are blank."""
    column = table.iloc[:, [str(each) for each in table.columns].index(name)]
    if column.dtype == object:  # a cell of a GeoJSON file may hold a list
        column = column.map(lambda cell: str(cell) if isinstance(cell, list | np.ndarray) else cell)
    return cell_texts(column, missing)


def choice_cells(table: pd.DataFrame, name: str) -> pd.Series:
    """The cells of a column that may hold a choice. A solver's binary variables are written as 0 and 1."""
    cells = column_cells(table, name, missing=name_key(name) != "protected")
    rounded = _rounded(cells)
    # Small numbers with no 1 among them may be measurements.
    return rounded if {"1"} <= set(rounded) <= {"0", "1", ""} else cells


def as_binary(numbers: pd.Series) -> pd.Series:
    """The numbers, with those that are within a solver's tolerance of 0 or 1 made exactly that."""
    return numbers.mask(numbers.abs() <= _INTEGRALITY, 0.0).mask((numbers - 1).abs() <= _INTEGRALITY, 1.0)


def as_numbers(cells: pd.Series) -> pd.Series:
    """Each cell as a number, or NaN. A comma is a decimal mark."""
    return pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)


def as_flags(cells: pd.Series) -> pd.Series:
    """Each cell as True, False or, if it is neither yes nor no, NaN. ``protected`` and ``open`` serve as well."""
    return _words(cells).map(_YES_OR_NO)


def column_names(table: pd.DataFrame) -> list[str]:
    """The names of the columns, without those of shapes."""
    return [str(name) for name, kind in table.dtypes.items() if kind.name != "geometry"]


def distinct_values(cells: pd.Series) -> list[str]:
    """The values without blanks: numbers in rising order, and then words."""
    values = pd.Series([cell for cell in cells.unique() if cell], dtype=str)
    return list(values[as_numbers(values).sort_values(kind="stable").index])


def listed_values(cells: pd.Series) -> str:
    """The first few values, for a message."""
    return listing((value if len(value) <= 40 else f"{value[:37]}..." for value in distinct_values(cells)), 6)


def _rounded(cells: pd.Series) -> pd.Series:
    numbers = as_binary(as_numbers(cells)).mask(cells == "1,000")  # which may be a thousand
    return cells.mask(numbers == 0, "0").mask(numbers == 1, "1")


def _attributes(table: pd.DataFrame) -> list[str]:
    return [name for name in column_names(table) if not _BOOKKEEPING.fullmatch(name_key(name))]


def _words(cells: pd.Series) -> pd.Series:
    """Cells in lower case, with whole numbers written without decimals."""
    return _rounded(cells).str.lower().str.replace(r"(?<=\d)[.,]0*$", "", regex=True)


def _says_no(table: pd.DataFrame, name: str) -> bool:
    words = set(_words(choice_cells(table, name))) - {""}
    return {_YES_OR_NO.get(word) for word in words} == {False}
