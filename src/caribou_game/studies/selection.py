"""Decide which rows, polygons or cells of a plan drawn elsewhere are protected.

The user may say so with ``where``. Otherwise a column that other tools are known to write decides. A file that seems
to hold a choice in any other column is refused, since counting all of it would score a plan that nobody drew.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, counted, listing, suggestion
from caribou_game.studies.plan_columns import (
    as_binary,
    as_flags,
    as_numbers,
    choice_cells,
    classifying_columns,
    column_names,
    columns_of_use,
    first_column,
    listed_values,
    solution_columns,
    suggests_use,
)
from caribou_game.studies.where_values import (
    COMPARISON,
    ONLY_EQUALS,
    QUOTES,
    SQL,
    example,
    matching,
    option,
    range_ends,
    without_operator,
)

#: The condition by which every row or polygon counts.
ALL = "all"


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
        remarks.notes.append(f"What counts as protected in {source} was given as: {' and '.join(where.texts())}.")
        return _meeting(table, where, source, remarks)
    solutions = solution_columns(table)
    if (own := first_column(table, ["protected"])) is not None:
        if solutions:
            remarks.warnings.append(
                f"{source} is read by its column {own}, and not by {listing(solutions)}."
                f" Give {option(solutions[0])} to score that instead."
            )
        return _flags(table, own, source, remarks)
    if len(solutions) > 1:
        problem = f"it holds several solutions ({listing(solutions)})"
        raise InputError(Fault(source, problem, f"Say which one to score, with {option(solutions[0])} or the like"))
    if solutions:
        remarks.notes.append(f"The column {solutions[0]} of {source} says what is protected.")
        return _flags(table, solutions[0], source, remarks)
    return None


def chosen_cells(cells: pd.DataFrame, where: Where, source: str, remarks: Remarks) -> np.ndarray:
    """By region of a raster, whether its ``value`` is protected. Without ``where``, it must be a mask."""
    if (chosen := chosen_rows(cells, where, source, remarks)) is not None:
        return chosen
    values = as_binary(cells["value"].astype(float))
    chosen = (values != 0).to_numpy()
    marks = values[chosen].unique()
    if len(marks) > 1 or (marks % 1).any() or (marks < 0).any() or (chosen.all() and marks[0] not in (1, 255)):
        problem = f"its cells hold {listed_values(choice_cells(cells, 'value'))}, which are not just yes and no"
        raise InputError(Fault(source, problem, _remedy(cells, "value")))
    if len(marks) and marks[0] not in (1, 255):
        remarks.warnings.append(f"The cells of {marks[0]:g} in {source} are taken to be the protected ones.")
    return chosen


def unclear_choice(table: pd.DataFrame, columns: Sequence[str], source: str, finding: str) -> InputError:
    """The error for a file in which any of ``columns`` may say what is protected. ``finding`` opens its message."""
    if not columns:
        return InputError(Fault(source, finding, f"Add it, with 1 or 0, or give --where {ALL} if every row counts"))
    problem = f"{finding}, and the choice may be in {_with_values(table, columns)}"
    return InputError(Fault(source, problem, _remedy_or_all(table, columns[0])))


def warn_of_unused_choice(layer: pd.DataFrame, source: str, remarks: Remarks) -> None:
    """Warn if all the polygons of a layer count, though its columns suggest that some are not protected."""
    if columns := list(dict.fromkeys([*columns_of_use(layer), *classifying_columns(layer)])):
        remarks.warnings.append(
            f"All the polygons of {source} are scored as protected, but the choice may be in"
            f" {_with_values(layer, columns)}. {_remedy_or_all(layer, columns[0])}."
        )


def _meeting(table: pd.DataFrame, where: Where, source: str, remarks: Remarks) -> np.ndarray:
    """By row, whether it meets every condition. The remarks say what each keeps and leaves out."""
    chosen, named = np.ones(len(table), dtype=bool), []
    for (name, values), text in zip(where.conditions.items(), where.texts(), strict=False):
        named.append(column := _named_column(table, name, text, source))
        cells = choice_cells(table, column)
        if values:
            meets = matching(cells, values, column, source)
            _note_range_ends(cells, meets, values, column, source, remarks)
        else:
            meets = _flags(table, column, source, remarks)
        dropped, chosen = chosen & ~meets, chosen & meets
        left_out = "nothing"
        if dropped.any():
            held = [listed_values(cells[dropped]), "blank" * bool((cells[dropped] == "").any())]
            left_out = f"{_amount(table, dropped)}, where {column} is {' or '.join(filter(None, held))}"
        remarks.notes.append(f"The condition {text} keeps {_amount(table, chosen)}, and leaves out {left_out}.")
    if len(named) > 1 and not chosen.any():
        remarks.warnings.append(f"Nothing in {source} meets all the conditions at once, so nothing is protected.")
    if not where.everything and hasattr(table, "crs"):
        for name in (name for name in columns_of_use(table[chosen]) if name not in named):
            cells = choice_cells(table[chosen], name)
            remarks.warnings.append(
                f"Polygons of {source} whose {name} is {listed_values(cells[cells.map(suggests_use)])} are scored as"
                f" protected. Add a condition on {name} to leave them out, or add --where {ALL} if they are protected."
            )
    return chosen


def _note_range_ends(
    cells: pd.Series, meets: np.ndarray, values: Sequence[str], column: str, source: str, remarks: Remarks
) -> None:
    """Name the end of a range that leaves out the column's largest value. If it ends just there, that is a warning."""
    numbers = as_numbers(cells)
    if not (ends := range_ends(values)) or numbers.isna().all() or meets[(numbers == numbers.max()).to_numpy()].any():
        return
    last = max(ends, key=ends.__getitem__)
    start = last.partition("..")[0] or f"{numbers.min():.15g}"
    opened = [f"{start}.." if value.strip(QUOTES) == last else value for value in values]
    (remarks.warnings if ends[last] == numbers.max() else remarks.notes).append(
        f"The range {last} stops short of {ends[last]:.15g}, and so leaves out {numbers.max():.15g}, the largest value"
        f" of {column} in {source}. Give {option(column, opened)} to include it."
    )


def _amount(table: pd.DataFrame, rows: np.ndarray) -> str:
    """Some rows of a table, polygons of a layer or regions of a raster, counted or measured for a message."""
    if not hasattr(table, "crs"):
        return counted(int(rows.sum()), "row")
    from caribou_game.gis.plan_files import describe_shapes

    return describe_shapes(table, rows)


def _named_column(table: pd.DataFrame, name: str, condition: str, source: str) -> str:
    """The column that a condition names. Quotation marks around it are dropped, and ? stands for any character."""
    known = column_names(table)
    if (column := first_column(table, [name, name.strip(QUOTES)])) is not None:
        return column
    pattern = re.compile(".".join(map(re.escape, name.split("?"))), re.IGNORECASE | re.DOTALL)
    if len(alike := list(filter(pattern.fullmatch, known))) == 1:
        return alike[0]
    compared = COMPARISON.fullmatch(condition)
    if compared and (column := first_column(table, [compared[1].strip(QUOTES)])) is not None:
        remedy = without_operator(column, compared[2], compared[3], choice_cells(table, column))
    elif compared or SQL.search(name):
        remedy = f"Write COLUMN=VALUE,VALUE or COLUMN=LOW..HIGH with one of the columns {listing(known, 12)}"
    else:
        raise InputError(Fault(source, f"there is no column '{name}'", suggestion(name, known)))
    raise InputError(Fault(source, f"'{condition}' cannot be used, as {ONLY_EQUALS}", remedy))


def _flags(table: pd.DataFrame, name: str, source: str, remarks: Remarks) -> np.ndarray:
    """By row, whether a column says yes."""
    cells = choice_cells(table, name)
    flags = as_flags(cells)
    if len(wrong := np.flatnonzero(flags.isna())):
        problem = f"{name} is '{cells.iloc[wrong[0]]}'"
        if len(wrong) > 1:
            problem += f" (rows {listing(table.index[wrong[1:]])} are unclear too; it holds {listed_values(cells)})"
        remedy = f"Use 1 or 0, or yes or no. {_remedy(table, name, 'Or say')}"
        raise InputError(Fault(source, problem, remedy, table.index[wrong[0]]))
    blank = cells == ""
    if len(cells) and blank.all():
        remarks.warnings.append(f"The column {name} of {source} is blank in every row, so nothing is protected.")
    elif blank.any():
        remarks.notes.append(f"{name} is blank in {counted(int(blank.sum()), 'row')} of {source}, taken as open.")
    return flags.to_numpy(dtype=bool)


def _with_values(table: pd.DataFrame, columns: Sequence[str]) -> str:
    return listing((f"{name} ({listed_values(choice_cells(table, name))})" for name in columns), 6)


def _remedy(table: pd.DataFrame, name: str, opening: str = "Say") -> str:
    """Word the remedy, with an example of ``--where`` that fits the column."""
    return f"{opening} which count, with {example(name, choice_cells(table, name))} or the like"


def _remedy_or_all(table: pd.DataFrame, name: str) -> str:
    everything = f"--where {ALL} if everything in it is protected"
    if all(map(suggests_use, filter(None, choice_cells(table, name).unique()))):  # no value would make a good example
        return f"Add a column 'protected' with 1 or 0, or give {everything}"
    return f"{_remedy(table, name)}, or give {everything}"
