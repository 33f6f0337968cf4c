"""The leader as a Pyomo model: for the methods that ask for one, for hooks, and where the labels grow too many."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property, partial

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION
from caribou_game.model import problems
from caribou_game.model.base import Formulation, Model, dot, maximise
from caribou_game.results.gap import is_within
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.hooks import apply_hooks
from caribou_game.solving.leader.menu import TIE, Aim, Menu
from caribou_game.solving.leader.rules import Rules
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.single_mip import solve_single, solve_unless_split


class LeaderMip:
    """One model of the leader's rules, built when first needed and solved as often as asked."""

    def __init__(self, rules: Rules, options: Options, formulation: Formulation) -> None:
        self.rules, self.options, self.formulation = rules, options, formulation

    def build(self, landscape: Landscape, formulation: Formulation) -> Model:
        """The model with the hooks' rows and with the levels assigned."""
        rules, menu = self.rules, self.rules.menu
        if rules.problem == 6:
            landscape = landscape.with_settings(loss_tolerance=rules.loss_tolerance)
            model = problems.problem_6(landscape, rules.target, menu.responses, menu.baseline, formulation)
        else:
            builder = problems.problem_4 if rules.problem == 4 else problems.problem_2
            model = builder(landscape, rules.target, menu.responses, formulation)
        built_in = set(map(id, model.component_data_objects(pyo.Constraint)))
        apply_hooks(model, [self.options.hook])
        rows = model.component_data_objects(pyo.Constraint, active=True)
        model._hook_rows = [row for row in rows if id(row) not in built_in]
        _rule_out(model, ~rules.allowed)
        return model

    @cached_property
    def _model(self) -> tuple[Model, object]:
        model = self.build(self.rules.menu.landscape, self.formulation)
        return model, model.goal.expr

    def best(self, allowed: np.ndarray, aim: Aim, pieces: float, clock: Clock, gap: float = 0.0) -> SearchResult:
        """The best pick among ``allowed`` with the fewest extra pieces, if those are no more than ``pieces``."""
        if clock.expired:
            return SearchResult()
        model, goal = self._model
        _rule_out(model, ~allowed)
        block = model.connectivity
        block.extra_pieces.setub(min(pieces, block.extra_protected.ub + block.extra_open.ub))
        maximise(model, goal if aim == "goal" else model.habitat)
        method = solve_single if self.formulation == "paper" else solve_unless_split
        solve = partial(method, model, self.options.replace(gap=1.0 if aim == "nothing" else gap), clock)
        found = solve() if self.rules.screen is None else self.rules.screen(model, self.rules.menu.responses, solve)
        if found.incumbent is None:
            return found
        pick = self.rules.menu.pick((k for k, chosen in enumerate(model.choose.values()) if chosen.value > 0.5), aim)
        proved = aim == "nothing" or is_within(pick.value, found.bound, 0.0)
        return dataclasses.replace(found, incumbent=pick, bound=pick.value if proved else found.bound)

    def hook_limits(self) -> list[tuple[str, np.ndarray]] | None:
        """The hooks' rows as :attr:`Rules.limits`. None if one has variables that are no sum over the offers."""
        return _as_limits(self._model[0], self.rules.menu)


def _rule_out(model: Model, offers: np.ndarray) -> None:
    model.del_component("levels_ruled_out")
    if offers.any():
        model.levels_ruled_out = pyo.Constraint(expr=dot(offers, model.choose.values()) <= 0)


def _as_limits(model: Model, menu: Menu) -> list[tuple[str, np.ndarray]] | None:
    by_offer = [
        *zip(model.choose.values(), np.eye(len(menu.owner)), strict=True),
        *zip(model.protected.values(), menu.patterns.T, strict=True),
        *((v, (menu.owner == k) * menu.revenue / MILLION) for k, v in enumerate(model.revenue.values())),
    ]
    columns = {id(variable): column for variable, column in by_offer}
    limits = []
    for row in model._hook_rows:
        terms = generate_standard_repn(row.body, quadratic=False)
        if terms.nonlinear_expr is not None or any(id(variable) not in columns for variable in terms.linear_vars):
            return None
        amounts = np.zeros(len(menu.owner))
        for weight, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True):
            amounts += weight * columns[id(variable)]
        for sign, limit in ((1, row.lb), (-1, row.ub)):
            if limit is not None and math.isfinite(limit):
                spare = sign * (amounts + (terms.constant - limit) / len(menu.of_fmu))
                limits.append((row.name, spare / (np.abs(spare).max() or 1.0) + TIE))
    return limits
