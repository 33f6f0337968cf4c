"""Run the user's hooks on a model, and obey or refuse each thing that they did.

A *hook* is a user's function that edits the Pyomo model before it is solved. It may narrow the problem: add rows and
variables, tighten bounds and fix variables. Comparing the model with an earlier snapshot finds these edits. They end up
as plain rows outside the built-in blocks, where every solution method reads them. A hook may not relax a constraint or
change the objective, since the verifier and the result's figures would then describe another problem.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import pyomo.core as pyo
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from caribou_game.errors import Fault, InputError
from caribou_game.model.linear import linear_part
from caribou_game.solving.backend.options import Hook

#: The built-in blocks of a model, which each solution method formulates in its own way.
OWN_PARTS = ("connectivity", "harvest", "boundary", "road_access")
_ONLY_NARROW = "A hook may add rows, tighten bounds and fix variables; use the settings or the builders for the rest"


class NeedsSites(InputError):
    """A hook used harvest variables of sites or volumes, which the ``decomposed`` (Benders master) model lacks."""


@dataclass(frozen=True)
class Effect:
    """What the hooks added to a model. An effect is falsy if they changed nothing."""

    #: A fingerprint of their rows; empty if there are none.
    digest: str = ""
    #: Whether a row holds revenue or a harvest variable, and so can forbid the harvest that would earn most.
    binds_harvest: bool = False
    #: Whether the hooks use variables that the ``decomposed`` model lacks.
    needs_sites: bool = False

    def __bool__(self) -> bool:
        return bool(self.digest)


def effect_on(model: Any) -> Effect:
    """What :func:`apply_hooks` found on this model."""
    return getattr(model, "hook_effect", Effect())


def effect_of(build: Callable[[Any], Any]) -> Effect:
    """What the hooks do to the smallest formulation that they can work on. ``build`` makes a hooked model."""
    try:
        return effect_on(build("decomposed"))
    except NeedsSites:
        return replace(effect_on(build("direct")), needs_sites=True)


def apply_hooks(model: Any, hooks: Iterable[Hook | None]) -> Any:
    """Call each hook on ``model``, and return the model. Raises ``InputError`` for what cannot be obeyed."""
    given = [hook for hook in hooks if hook is not None]
    if not given:
        return model
    before = _Snapshot(model)
    for hook in given:
        _call(hook, model)
    before.refuse_changes()
    bound_rows = list(before.bounds_as_rows())
    rows = [row for row in _active_rows(model) if id(row) not in before.rows]
    misplaced = [row for row in rows if _top_name(row) in OWN_PARTS]
    rows = [row for row in rows if _top_name(row) not in OWN_PARTS]
    for row in misplaced:
        row.deactivate()
    if bound_rows or misplaced:
        if model.component("hook_rows") is None:
            model.hook_rows = pyo.ConstraintList()
        rows += [model.hook_rows.add(expression) for expression in (*bound_rows, *(row.expr for row in misplaced))]
    for row in rows:
        _check_variables(model, row, before)
    model.hook_effect = _effect(rows, effect_on(model))
    return model


def hold_pattern(model: Any, protected: Iterable[bool]) -> None:
    """Fix which patches are protected, by setting the bounds of their variables."""
    for variable, value in zip(model.protected.values(), protected, strict=True):
        variable.bounds = (int(value), int(value))


def _call(hook: Hook, model: Any) -> None:
    try:
        hook(model)
    except AttributeError as error:
        blocks = (model.component("harvest") or {}).values()
        if any(block.component("follow") is None and error.obj is block for block in blocks):
            problem = f"it uses harvest[fmu].{error.name}, which the method 'decomposed' does not have"
            raise NeedsSites(Fault("hook", problem, "Use the method auto or direct")) from error
        raise


def _refuse(problem: str, remedy: str = _ONLY_NARROW) -> NoReturn:
    raise InputError(Fault("hook", problem, remedy))


def _active_rows(model: Any) -> Iterator[Any]:
    return model.component_data_objects(pyo.Constraint, active=True)


def _top_name(part: Any) -> str:
    """The name of the model's own component that holds ``part``."""
    while part.parent_block() is not part.model():
        part = part.parent_block()
    return part.parent_component().local_name


class _Snapshot:
    """A model's variables, rows, expressions and objective before the hooks."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.variables = {id(v): (v, v.name, v.bounds, v.domain) for v in model.component_data_objects(pyo.Var)}
        self.rows = {id(row): (row, row.name, row.expr) for row in _active_rows(model)}
        self.expressions = [(e, e.name, e.expr) for e in model.component_data_objects(pyo.Expression)]
        self.objectives = self._objectives()

    def _objectives(self) -> list[tuple[Any, Any, Any]]:
        return [(o, o.expr, o.sense) for o in self.model.component_data_objects(pyo.Objective, active=True)]

    def refuse_changes(self) -> None:
        """Raise if the hooks changed the objective, or removed or rewrote a row or an expression."""
        model = self.model
        ids_before = [[id(part) for part in objective] for objective in self.objectives]
        ids_now = [[id(part) for part in objective] for objective in self._objectives()]
        if ids_now != ids_before:
            _refuse("it changes the objective", "Leave the objective alone, or solve a model made with the builders")
        active = {id(row) for row in _active_rows(model)}
        for row, name, expression in self.rows.values():
            if id(row) not in active:
                _refuse(f"it switches off or removes the row {name}")
            if row.expr is not expression:
                _refuse(f"it rewrites the row {name}")
        for named, name, expression in self.expressions:
            if named.model() is not model or named.expr is not expression:
                _refuse(f"it redefines {name}")
        for kind in (pyo.SOSConstraint, pyo.LogicalConstraint):
            for other in model.component_objects(kind, active=True):
                _refuse(f"{other.name} is a {kind.__name__}", "Write it as ordinary rows")

    def bounds_as_rows(self) -> Iterator[Any]:
        """Restore the bounds of the built-in variables, and yield as rows the bounds that the hooks gave them."""
        for variable, name, (low, high), domain in self.variables.values():
            if variable.model() is not self.model or variable.domain is not domain:
                _refuse(f"it removes the variable {name} or changes its domain")
            if not variable.fixed and variable.bounds == (low, high):
                continue
            new_low, new_high = variable.bounds
            value = variable.value if variable.fixed else None
            if variable.fixed and value is None:
                _refuse(f"it fixes {name} without a value", "Give one, as in fix(1)")
            widened_below = low is not None and (new_low is None or new_low < low)
            widened_above = high is not None and (new_high is None or new_high > high)
            # Widening the bounds of revenue is harmless, as no harvest lies beyond them.
            if (widened_below or widened_above) and _top_name(variable) != "revenue":
                _refuse(f"it widens the bounds of {name}")
            variable.unfix()
            variable.bounds = (low, high)
            if value is not None:
                yield variable <= value if value == low else variable == value
            if new_low != low and not widened_below:
                yield variable >= new_low
            if new_high != high and not widened_above:
                yield variable <= new_high


def _check_variables(model: Any, row: Any, before: _Snapshot) -> None:
    """Refuse a row that uses a formulation's auxiliary variables, or that an overstated count or length could meet.

    The model bounds the counts of connected components (pieces) and the boundary's length only from below. A solver
    could overstate them, so only an upper limit on them has any force.
    """
    connectivity, boundary = model.component("connectivity"), model.component("boundary")
    counts = [connectivity.extra_pieces, connectivity.extra_protected, connectivity.extra_open] if connectivity else []
    bounded_from_below = {id(variable) for variable in (*counts, *([boundary.length] if boundary else []))}
    terms, _ = linear_part(row.body)
    slopes = dict(zip(map(id, terms.variables), terms.coefficients, strict=True))
    for variable in identify_variables(row.body):
        if id(variable) not in before.variables or _top_name(variable) not in ("connectivity", "boundary"):
            continue
        if id(variable) not in bounded_from_below:
            remedy = "Write it on protected, revenue, boundary.length or connectivity.extra_pieces"
            _refuse(f"{row.name} uses {variable.name}, which differs from method to method", remedy)
        slope = slopes.get(id(variable))
        if slope is None or (row.has_lb() if slope > 0 else row.has_ub()):
            _refuse(f"{row.name} can be met by overstating {variable.name}", "Give it an upper limit only")


def _effect(rows: list[Any], earlier: Effect) -> Effect:
    """The effect of these rows together with that of hooks applied earlier."""
    if not rows:
        return earlier
    variables = {id(v): v for row in rows for v in identify_variables(row.body)}.values()
    harvest = any(_top_name(variable) in ("revenue", "harvest") for variable in variables)
    lines = sorted(str(row.expr) for row in rows)
    lines += sorted(f"{v.name} {v.bounds} {v.domain} {v.value if v.fixed else ''}" for v in variables)
    lines += sorted(f"{p.name} {p.value}" for row in rows for p in identify_mutable_parameters(row.expr))
    digest = hashlib.sha256("\n".join([earlier.digest, *lines]).encode()).hexdigest()[:32]
    return Effect(digest, harvest or earlier.binds_harvest)
