"""Read the coefficients of linear Pyomo expressions and rows. Every method that does without Pyomo starts here."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.repn import generate_standard_repn


class LinearTerms(NamedTuple):
    """The expression ``constant + sum(coefficient * variable)``."""

    variables: tuple[Any, ...]
    coefficients: tuple[Any, ...]
    constant: Any


def linear_part(expression: Any, *, evaluate: bool = True) -> tuple[LinearTerms, Any]:
    """The linear terms of an expression, and the rest of it, which is None if there is no more.

    Parameters and fixed variables count as numbers. Without ``evaluate``, they stay in the terms as expressions.
    """
    terms = generate_standard_repn(expression, compute_values=evaluate, quadratic=False)
    return LinearTerms(terms.linear_vars, terms.linear_coefs, terms.constant), terms.nonlinear_expr


def linear_terms(expression: Any, *, evaluate: bool = True) -> LinearTerms | None:
    """The terms of an expression as :func:`linear_part` gives them, or None if it is not linear."""
    terms, rest = linear_part(expression, evaluate=evaluate)
    return terms if rest is None else None


class Columns:
    """Reads expressions and rows as vectors with one entry for each of ``variables``. None leaves a column empty."""

    def __init__(self, variables: Iterable[Any]) -> None:
        listed = list(variables)
        self._count = len(listed)
        self._column = {id(variable): k for k, variable in enumerate(listed) if variable is not None}

    def vector(self, expression: Any) -> tuple[np.ndarray, float] | None:
        """The coefficients and the constant. None if the expression is not linear in these variables alone."""
        terms = linear_terms(expression)
        if terms is None or any(id(variable) not in self._column for variable in terms.variables):
            return None
        coefficients = np.zeros(self._count)
        coefficients[[self._column[id(variable)] for variable in terms.variables]] = terms.coefficients
        return coefficients, float(terms.constant)

    def inequalities(self, row: Any) -> list[tuple[np.ndarray, float]] | None:
        """A constraint as up to two of the form ``coefficients @ x <= limit``. None if it has no :meth:`vector`."""
        if (body := self.vector(row.body)) is None:
            return None
        coefficients, constant = body
        sides = [(sign, limit) for sign, limit in ((1, row.ub), (-1, row.lb)) if limit is not None]
        return [(sign * coefficients, sign * (limit - constant)) for sign, limit in sides if math.isfinite(limit)]
