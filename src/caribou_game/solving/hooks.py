"""Run the user's hooks on a model, and obey or refuse each thing that they did.

A *hook* is a user's function that edits the Pyomo model before it is solved. It may narrow the problem: add rows,
special ordered sets and variables, and tighten rows, bounds and domains. Comparing the model with an earlier snapshot
finds these edits. Where possible they end up as plain rows outside the built-in blocks, where every method reads
them. A hook may not relax a constraint or change the objective, since the verifier and the result's figures would then
describe another problem.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import pyomo.core as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import identify_mutable_parameters

from caribou_game.errors import Fault, InputError, listing
from caribou_game.landscape.range_rules import range_rules_of
from caribou_game.model.base import NeedsSites as NeedsSites
from caribou_game.solving.backend.options import Hook
from caribou_game.solving.hooks_validity import (
    are_equal,
    constrained_by,
    is_implied,
    measures_in,
    measures_of,
    rewards_overstating,
    variables_of,
)

#: The built-in blocks of a model, which each solution method formulates in its own way.
OWN_PARTS = ("connectivity", "harvest", "boundary", "road_access", "footprint", "fmu_footprint")
#: The rules that every method reads from the model, so that a hook may relax them. It may relax a range rule too.
_MAY_BE_RELAXED = (
    *("area_rule", "fmu_area_rule", "habitat_quota"),
    *("even_flow_top", "even_flow_floor", "non_declining", "ending_age"),
)
#: The kinds of active component that reach a solver. Any other kind would be ignored.
_SOLVABLE = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
#: The variables whose bounds follow from the rows, so that widening them changes nothing.
_BOUNDED_BY_ROWS = ("revenue", "connectivity.extra_pieces", "boundary.length")
#: The variables of which that is true for the upper bound alone.
_CAPPED_BY_ROWS = ("connectivity.extra_protected", "connectivity.extra_open")
_ONLY_NARROW = "A hook may add rows, tighten bounds and fix variables; use the settings or the builders for the rest"


@dataclass(frozen=True)
class Effect:
    """What the hooks added to a model. An effect is falsy if they changed nothing."""

    #: A fingerprint of their rows and sets; empty if there are none.
    digest: str = ""
    #: Whether a row holds revenue or a harvest variable, and so can forbid the harvest that would earn most.
    binds_harvest: bool = False
    #: Whether the hooks use variables that the ``decomposed`` model lacks.
    needs_sites: bool = False
    #: The names of the built-in rows that they removed or rewrote, so that the model allows more than those did.
    relaxed_rows: tuple[str, ...] = ()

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
    restated = [*before.bounds_as_rows(), *_binary_sets_as_rows(model)]
    added = [row for row in _active_rows(model) if not before.holds(row)]
    misplaced = [row for row in added if _top_name(row) in OWN_PARTS and not _is_road_access(row)]
    for row in misplaced:
        row.deactivate()
    rows = [row for row in added if row.active]
    if restated or misplaced:
        if model.component("hook_rows") is None:
            model.hook_rows = pyo.ConstraintList()
        rows += [model.hook_rows.add(expression) for expression in (*restated, *(row.expr for row in misplaced))]
    for component in ComponentSet(row.parent_component() for row in misplaced):
        if component.parent_block() is model:  # the user's row merely has the name of a built-in block
            model.del_component(component)
    relaxed = before.relaxed_rows(rows)
    sets = ordered_sets(model)
    _check_variables(model, rows, sets, before)
    model.hook_effect = _effect(rows, sets, relaxed, effect_on(model))
    model._hook_constraints = [*hook_constraints(model), *rows, *sets]
    return model


def refuse_if_relaxed(relaxed_rows: Sequence[str], faults: Sequence[str]) -> None:
    """Put a plan's ``faults`` down to the hook if that relaxed some rows. No plan may break a built-in rule."""
    if faults and relaxed_rows:
        problem = f"it switches off, removes or rewrites {listing(relaxed_rows)}, and the best plan then breaks a rule"
        _refuse(f"{problem}: {faults[0].rstrip('.')}", "Change the target or the setting that the row comes from")


def hook_constraints(model: Any) -> list[Any]:
    """The rows and special ordered sets that :func:`apply_hooks` found on this model."""
    return getattr(model, "_hook_constraints", [])


def ordered_sets(model: Any) -> list[Any]:
    """The model's special ordered sets (SOS), which only a hook adds and only the MIP solver can keep."""
    return list(model.component_data_objects(pyo.SOSConstraint, active=True))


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


def _binary_sets_as_rows(model: Any) -> Iterator[Any]:
    """Switch off each SOS1 of binary variables, and yield the row that says the same.

    Every method reads a row quickly, and SCIP can fail on such a set if one of its members is fixed at 1.
    """
    for ordered in ordered_sets(model):
        members = variables_of(ordered)
        if ordered.level == 1 and members and all(member.is_binary() for member in members):
            ordered.deactivate()
            yield pyo.quicksum(members) <= 1


def _is_road_access(row: Any) -> bool:
    """Whether this is the row of the builder ``add_road_access``, which every method knows by its name."""
    model = row.model()
    return row is model.component("road_access") and row.ub == 0 and are_equal(row.body, model.connectivity.stranded)


class _Snapshot:
    """A model's variables, rows, expressions and objective before the hooks."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.variables = {id(v): (v, v.name, v.bounds, v.domain) for v in model.component_data_objects(pyo.Var)}
        self.rows = {id(row): (row, row.name, row.expr) for row in _active_rows(model)}
        self.expressions = [(e, e.name, e.expr) for e in model.component_data_objects(pyo.Expression)]
        self.objective = (model.objective.expr, model.objective.sense)

    def holds(self, row: Any) -> bool:
        """Whether the row was there before the hooks, just as it is now."""
        return id(row) in self.rows and self.rows[id(row)][2] is row.expr

    def refuse_changes(self) -> None:
        """Raise if the hooks changed the objective or a named expression, or added what no solver takes."""
        model = self.model
        expression, sense = self.objective
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        is_in_place = len(objectives) == 1 and objectives[0] is model.component("objective")
        if not (is_in_place and model.objective.sense == sense and are_equal(model.objective.expr, expression)):
            _refuse("it changes the objective", "Leave the objective alone, or solve a model made with the builders")
        for named, name, expression in self.expressions:
            now = named if named.model() is model else model.find_component(name)
            if now is None or now.ctype is not pyo.Expression or not are_equal(now.expr, expression):
                _refuse(f"it redefines {name}")
        for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
            if issubclass(kind, ActiveComponent) and kind not in _SOLVABLE:
                for other in model.component_data_objects(kind, active=True):
                    remedy = "Write it as ordinary rows, or apply one of Pyomo's transformations in the hook"
                    _refuse(f"{other.name} is a {kind.__name__}", remedy)

    def relaxed_rows(self, hook_rows: list[Any]) -> list[str]:
        """The rows that the hooks removed or rewrote, and do not imply. Raise for one that may not be relaxed."""
        active, relaxed = {id(row) for row in _active_rows(self.model)}, []
        relaxable = {*_MAY_BE_RELAXED, *(rule.component for rule in range_rules_of(self.model.landscape))}
        for row, name, relation in self.rows.values():
            if (id(row) not in active or row.expr is not relation) and not is_implied(relation, hook_rows):
                if re.sub(r"^harvest\[.*\]\.", "", name).split("[")[0] not in relaxable:
                    change = "switches off or removes" if row.expr is relation else "rewrites"
                    _refuse(f"it {change} the row {name}, and its own rows allow more than that one did")
                relaxed.append(name)
        return relaxed

    def bounds_as_rows(self) -> Iterator[Any]:
        """Restore the built-in variables' bounds and domains, and yield as rows those that the hooks gave them."""
        for variable, name, (low, high), domain in self.variables.values():
            if variable.model() is not self.model:
                _refuse(f"it removes the variable {name}")
            if not variable.fixed and variable.bounds == (low, high) and variable.domain is domain:
                continue
            new_low, new_high = variable.bounds
            value = variable.value if variable.fixed else None
            if variable.fixed and value is None:
                _refuse(f"it fixes {name} without a value", "Give one, as in fix(1)")
            family = variable.parent_component().name
            widened_below = low is not None and (new_low is None or new_low < low)
            widened_above = high is not None and (new_high is None or new_high > high)
            if family not in _BOUNDED_BY_ROWS and (widened_below or (widened_above and family not in _CAPPED_BY_ROWS)):
                _refuse(f"it widens the bounds of {name}")
            if variable.domain is not domain:
                yield from self._domain_as_rows(variable, domain)
            variable.unfix()
            variable.bounds = (low, high)
            if value is not None:
                yield variable <= value if value == low else variable == value
            if new_low != low and not widened_below:
                yield variable >= new_low
            if new_high != high and not widened_above:
                yield variable <= new_high

    def _domain_as_rows(self, variable: Any, domain: Any) -> Iterator[Any]:
        """Restore a variable's domain. If the hooks made it an integer, tie it to a new integer variable."""
        is_integer, is_continuous = variable.is_integer(), variable.is_continuous()
        variable.domain = domain
        if not is_integer and not (is_continuous and variable.is_continuous()):
            _refuse(f"it gives {variable.name} a domain that is wider, or that no solver takes")
        if is_integer and variable.is_continuous() and variable is not self.model.connectivity.extra_pieces:
            if self.model.component("hook_integers") is None:
                self.model.hook_integers = pyo.VarList(domain=pyo.Integers)
            yield variable == self.model.hook_integers.add()


def _check_variables(model: Any, rows: list[Any], sets: list[Any], before: _Snapshot) -> None:
    """Refuse a constraint on a formulation's auxiliary variables, or one that an overstated measure could meet."""
    constraints = [*rows, *sets]
    used = ComponentSet(variable for constraint in constraints for variable in variables_of(constraint))
    own = ComponentSet(variable for variable in used if id(variable) not in before.variables)
    auxiliary = ComponentSet(v for v in used - own if _top_name(v) in ("connectivity", "boundary"))
    if not auxiliary:
        return
    measures = [measure for measure in measures_of(model) if own.isdisjoint(measure.variables)]
    for constraint in constraints:
        measured = ComponentSet(v for measure in measures_in(constraint, measures) for v in measure.variables)
        for variable in constrained_by(constraint):
            if variable in auxiliary and variable not in measured:
                remedy = "Write it on protected, revenue, boundary.length or connectivity.extra_pieces"
                _refuse(f"{constraint.name} uses {variable.name}, which differs from method to method", remedy)
    for row in rows:
        if measure := rewards_overstating(row, measures, constraints, own):
            _refuse(f"{row.name} can be met by overstating {measure.name}", "Give it an upper limit only")


def _effect(rows: list[Any], sets: list[Any], relaxed: list[str], earlier: Effect) -> Effect:
    """The effect of these rows, special ordered sets and relaxed rows, together with that of hooks applied earlier."""
    if not (rows or sets or relaxed):
        return earlier
    variables = ComponentSet(variable for constraint in (*rows, *sets) for variable in variables_of(constraint))
    harvest = any(_top_name(variable) in ("revenue", "harvest") for variable in variables)
    harvest |= any(name.startswith("harvest[") for name in relaxed)
    lines = [*sorted(str(row.expr) for row in rows), *relaxed]
    lines += sorted(f"{v.name} {v.bounds} {v.domain} {v.value if v.fixed else ''}" for v in variables)
    lines += sorted(f"{p.name} {p.value}" for row in rows for p in identify_mutable_parameters(row.expr))
    lines += sorted(f"SOS{s.level} {[(v.name, weight) for v, weight in s.get_items()]}" for s in sets)
    digest = hashlib.sha256("\n".join([earlier.digest, *lines]).encode()).hexdigest()[:32]
    return Effect(digest, harvest or earlier.binds_harvest, relaxed_rows=(*earlier.relaxed_rows, *relaxed))
