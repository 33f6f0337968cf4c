"""Convert a Pyomo model to the sparse matrix form that a MIP solver takes.

In goes a model, and out comes a :class:`Matrix` of its linear rows, its bounds and its objective as a maximisation.
Rows are cached, so that reading the model again after a small change, such as a new cut, is quick.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import identify_variables

from caribou_game.errors import SolverError
from caribou_game.model.linear import linear_terms
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.mip.matrix import Matrix

#: The kinds of active Pyomo component that a model may hold. Any other kind is refused, lest it be ignored.
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
#: An integer variable's bound is rounded inwards, unless it is within this distance of a whole number.
_ROUNDING = 1e-9


class _Row(NamedTuple):
    columns: list[int]
    values: list[float]
    lower: float
    upper: float
    constant: float
    #: The expression that it was read from. None if it holds a parameter or a fixed variable, which may change.
    source: Any


class MatrixReader:
    """Reads one model again and again. A variable keeps its column, and an unchanged row is read only once.

    A change inside a named ``Expression`` is noticed in the objective, but not in a row that has been read.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        #: By column, its variable.
        self.variables: list[Any] = []
        #: Of the latest reading: the matrix's rows, the rows that are not linear, and the special ordered sets.
        self.rows: list[Any] = []
        self.nonlinear: list[Any] = []
        self.ordered_sets: list[Any] = []
        self._columns: dict[int, int] = {}
        self._cached_rows: dict[Any, _Row] = {}

    @property
    def left_out(self) -> list[Any]:
        """The constraints that the latest matrix could not hold."""
        return self.nonlinear + self.ordered_sets

    def read(self, clock: Clock) -> Matrix | None:
        """The matrix of the model in its present state, or None if time ran out."""
        self._check_components()
        self.rows, self.nonlinear = [], []
        rows = []
        for constraint in self.model.component_data_objects(pyo.Constraint, active=True):
            row = self._cached_rows.get(constraint)
            if row is None or row.source is not constraint.expr:
                if clock.expired:
                    return None
                if (row := self._read_row(constraint)) is None:
                    self.nonlinear.append(constraint)
                    self.columns(identify_variables(constraint.body))
                    continue
                self._cached_rows[constraint] = row
            self.rows.append(constraint)
            rows.append(row)
        self.ordered_sets = list(self.model.component_data_objects(pyo.SOSConstraint, active=True))
        for ordered in self.ordered_sets:
            self.columns(ordered.get_variables())
        cost, offset = self._read_objective()
        lower, upper, integer = np.array([_range(variable) for variable in self.variables]).reshape(-1, 3).T
        columns, values = [], []
        for row in rows:
            columns += row.columns
            values += row.values
        matrix = Matrix(
            cost=cost,
            offset=offset,
            lower=np.where(integer, np.ceil(lower - _ROUNDING), lower),  # GLPK refuses other bounds on an integer
            upper=np.where(integer, np.floor(upper + _ROUNDING), upper),
            integer=integer > 0,
            row=np.repeat(np.arange(len(rows)), [len(row.columns) for row in rows]),
            column=np.array(columns, dtype=np.intp),
            value=np.array(values, dtype=float),
            row_lower=np.array([row.lower for row in rows], dtype=float),
            row_upper=np.array([row.upper for row in rows], dtype=float),
            moved=np.array([row.constant for row in rows], dtype=float),
        )
        faulty = ~np.isfinite(matrix.row_sums(matrix.value) + matrix.moved)
        faulty |= np.isnan(matrix.row_lower) | np.isnan(matrix.row_upper)
        if faulty.any():
            raise SolverError(f"The row {self.rows[faulty.argmax()].name} holds a number that is missing or infinite.")
        return matrix

    def columns(self, variables: Any) -> list[int]:
        """The columns of ``variables``. A variable that has no column yet is given a new one."""
        found = []
        for variable in variables:
            column = self._columns.setdefault(id(variable), len(self.variables))
            if column == len(self.variables):
                self.variables.append(variable)
            found.append(column)
        return found

    def _check_components(self) -> None:
        for kind in self.model.collect_ctypes(active=True):
            if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
                name = next(self.model.component_objects(kind, active=True)).name
                raise SolverError(f"No solver takes the {kind.__name__} {name}. Write it as ordinary rows.")

    def _read_row(self, constraint: Any) -> _Row | None:
        lower, body, upper = constraint.to_bounded_expression()
        terms = linear_terms(body, evaluate=False)
        numbers = () if terms is None else (lower, upper, terms.constant, *terms.coefficients)
        is_constant = terms is not None and set(map(type, numbers)) - {type(None)} <= native_numeric_types
        if not is_constant:  # it holds a parameter or a fixed variable, so take their present values
            terms = linear_terms(body)
            lower, upper = constraint.lb, constraint.ub
        if terms is None:
            return None
        return _Row(
            self.columns(terms.variables),
            list(terms.coefficients),
            -math.inf if lower is None else lower - terms.constant,
            math.inf if upper is None else upper - terms.constant,
            terms.constant,
            constraint.expr if is_constant else None,
        )

    def _read_objective(self) -> tuple[np.ndarray, float]:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise SolverError(f"A model needs one active objective, and this one has {len(objectives)}.")
        objective = objectives[0]
        terms = linear_terms(objective.expr)
        if terms is None:
            raise SolverError(f"The objective {objective.name} is not linear. Tie a variable to it by a row.")
        columns = self.columns(terms.variables)
        sign = 1 if objective.sense == pyo.maximize else -1
        cost = np.zeros(len(self.variables))
        cost[columns] = terms.coefficients
        if not math.isfinite(cost.sum() + terms.constant):
            raise SolverError(f"The objective {objective.name} holds a number that is missing or infinite.")
        return sign * cost, sign * float(terms.constant)


def _range(variable: Any) -> tuple[float, float, bool]:
    """A variable's bounds, and whether it is an integer."""
    if variable.fixed:
        return pyo.value(variable), pyo.value(variable), False
    lower, upper = variable.bounds
    integer = variable.is_integer()
    if not (integer or variable.is_continuous()):
        raise SolverError(f"The variable {variable.name} is neither continuous nor an integer. Use binaries for it.")
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, integer
