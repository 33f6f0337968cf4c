"""Decide whether a constraint from a hook, a user's function that edits the model, means the same under every method.

Two questions are answered here. The first is whether a hook's own rows imply a built-in row that it has removed or
rewritten. The second concerns the model's *measures*: the counts of pieces, and the boundary's length. The model bounds
them only from below, so a hook's rows must still hold when each measure falls to its true value.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_variables

from caribou_game.errors import SolverError
from caribou_game.model.linear import linear_part, linear_terms
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session

#: Numbers that differ by less than this share of their size are taken as equal.
_ROUNDING = 1e-9


def variables_of(constraint: Any) -> list[Any]:
    """The variables of a row or of a special ordered set."""
    is_set = constraint.ctype is pyo.SOSConstraint
    return list(constraint.get_variables() if is_set else identify_variables(constraint.body))


def constrained_by(constraint: Any) -> list[Any]:
    """The variables of a constraint, less those whose coefficient is zero."""
    if constraint.ctype is pyo.SOSConstraint:
        return variables_of(constraint)
    terms, nonlinear = linear_part(constraint.body)
    return [*terms.variables, *(() if nonlinear is None else identify_variables(nonlinear))]


def are_equal(first: Any, second: Any) -> bool:
    """Whether two expressions are the same object, or the same linear function."""
    if first is second:
        return True
    difference = linear_terms(first - second)
    return difference is not None and not any((difference.constant, *difference.coefficients))


def is_implied(relation: Any, rows: Iterable[Any]) -> bool:
    """Whether the linear ones among ``rows``, with the variables' bounds, imply an equation or inequality.

    A linear program finds the greatest and the least value that they allow the body of ``relation``.
    """
    trial = pyo.ConcreteModel()
    trial.claim = claim = pyo.Constraint(expr=relation)
    claim.deactivate()
    trial.given = pyo.ConstraintList()
    for row in rows:
        if linear_terms(row.body) is not None:
            trial.given.add(row.expr)
    trial.objective = pyo.Objective(expr=0, sense=pyo.maximize)
    session = Session(trial, Options())
    for sign, limit in ((1, claim.ub), (-1, claim.lb)):
        if limit is None:
            continue
        trial.objective.expr = sign * claim.body
        try:
            with session.relaxed():
                outcome = session.solve(Clock(None, ignores_interrupts=True))
        except SolverError:  # the body is unbounded or not linear
            return False
        greatest = outcome.bound if outcome.value is None else outcome.value
        if _exceeds(greatest, sign * limit):
            return False
    return True


@dataclass(frozen=True)
class Measure:
    """A sum of variables that a solver may overstate. Where it does, the true value is at least ``least``."""

    name: str
    variables: ComponentSet
    least: float = 0.0


def measures_of(model: Any) -> list[Measure]:
    """The model's measures. Each piece has a *root*, so sums of roots count pieces too."""
    block = model.connectivity
    singles = [block.extra_pieces, block.extra_protected, block.extra_open]
    if isinstance(boundary := model.component("boundary"), pyo.Block) and boundary.component("length") is not None:
        singles.append(boundary.length)
    measures = [Measure(variable.name, ComponentSet([variable])) for variable in singles]
    for network in (block.protected, block.open):
        measures.append(Measure(f"the sum of {network.root.name}", ComponentSet(network.root.values()), least=1.0))
    measures.append(Measure(block.stranded.name, ComponentSet(linear_part(block.stranded)[0].variables)))
    return measures


def measures_in(constraint: Any, measures: Iterable[Measure]) -> Iterator[Measure]:
    """The measures that a constraint holds as a whole. No two of them share a variable."""
    left = ComponentSet(constrained_by(constraint))
    slopes = ComponentMap() if constraint.ctype is pyo.SOSConstraint else _slopes(constraint)
    for measure in measures:
        if not measure.variables or not measure.variables <= left:
            continue
        distinct = {slopes.get(variable) for variable in measure.variables}
        if len(measure.variables) == 1 or (len(distinct) == 1 and None not in distinct):
            left -= measure.variables
            yield measure


def rewards_overstating(row: Any, measures: list[Measure], constraints: list[Any], own: ComponentSet) -> Measure | None:
    """A measure whose overstating could meet ``row``, or None if there is none.

    ``constraints`` are all that the hooks added, and ``own`` are their variables. An equation may define one of those
    from a measure. That variable is then a measure itself in the other rows.
    """
    held = list(measures_in(row, measures))
    if not held:
        return None
    terms, nonlinear = linear_part(row.body)
    if nonlinear is not None:
        in_products = ComponentSet(identify_variables(nonlinear))
        if tangled := [measure for measure in held if not in_products.isdisjoint(measure.variables)]:
            return tangled[0]
    slopes = _slopes(row)
    for sign, limit in ((1, row.lb), (-1, row.ub)):
        # This side of the row is sign * body >= sign * limit, so it rewards the measures with a positive coefficient.
        signed = ComponentMap((variable, sign * slope) for variable, slope in slopes.items())
        rewarded = [measure for measure in held if signed.get(next(iter(measure.variables)), 0) > 0]
        if limit is None or not rewarded:
            continue
        if nonlinear is not None:
            return rewarded[0]
        needed = sign * (limit - terms.constant)
        if not _exceeds(needed, _least_sum(signed, rewarded)):
            continue  # the side always holds, like the lower side of extra_pieces == 0
        defined = _defined_variable(signed, needed, rewarded, own) if row.equality else None
        if defined is None:
            return rewarded[0]
        others = [other for other in constraints if other is not row]
        for other in others:
            if other.ctype is pyo.SOSConstraint:
                if not defined.variables.isdisjoint(variables_of(other)):
                    return rewarded[0]
            elif rewards_overstating(other, [defined], others, own - defined.variables):
                return rewarded[0]
    return None


def _defined_variable(slopes: ComponentMap, total: float, rewarded: list[Measure], own: ComponentSet) -> Measure | None:
    """The user's variable that ``sum(slope * variable) == total`` defines, if it can fall with the measures."""
    candidates = [variable for variable in slopes if variable in own]
    if len(candidates) != 1 or slopes[variable := candidates[0]] >= 0:
        return None
    scale = -slopes[variable]
    rest = ComponentMap((other, slope / scale) for other, slope in slopes.items() if other is not variable)
    least = _least_sum(rest, rewarded) - total / scale
    steps_are_whole = all(
        slope == round(slope) and (other.is_integer() or other.local_name == "extra_pieces")
        for other, slope in rest.items()
    )
    if (variable.lb is not None and _exceeds(variable.lb, least)) or (variable.is_integer() and not steps_are_whole):
        return None
    return Measure(variable.name, ComponentSet([variable]), least)


def _least_sum(slopes: ComponentMap, overstated: list[Measure]) -> float:
    """A lower bound on the true ``sum(slope * variable)``, where the measures ``overstated`` have positive slopes."""
    rest = ComponentMap(slopes.items())
    total = 0.0
    for measure in overstated:
        slope = [rest.pop(variable) for variable in measure.variables][0]
        # Among several measures, one that is not overstated may be zero.
        total += slope * (measure.least if len(overstated) == 1 else min(measure.least, 0.0))
    for variable, slope in rest.items():
        bound = variable.lb if slope > 0 else variable.ub
        total += -math.inf if bound is None else slope * bound
    return total


def _slopes(row: Any) -> ComponentMap:
    """By variable, its coefficient in the linear part of a row."""
    terms, _ = linear_part(row.body)
    return ComponentMap(zip(terms.variables, terms.coefficients, strict=True))


def _exceeds(value: float, limit: float) -> bool:
    return value > limit + _ROUNDING * max(abs(limit), 1.0) if math.isfinite(limit) else value > limit
