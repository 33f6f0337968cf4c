"""Solve the leader's problem as a MIP, with a binary for each offer and network flows for connectivity.

In goes a menu with the leader's ``Rules``. Out come the best pick and an upper bound.

The model is the public one of ``model/problems.py``, so it holds every constraint. It serves the methods ``direct`` and
``paper``, and any problem that label setting cannot express or finish.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION
from caribou_game.model import problems
from caribou_game.model.base import Formulation, Model, dot, goal_range, maximise
from caribou_game.model.linear import Columns
from caribou_game.results.gap import is_within, without_noise
from caribou_game.solving.backend.options import Options
from caribou_game.solving.backend.session import Session
from caribou_game.solving.hooks import apply_hooks, effect_on, hook_constraints
from caribou_game.solving.hooks_validity import variables_of
from caribou_game.solving.leader.budget import Budget
from caribou_game.solving.leader.menu import TIE, Objective
from caribou_game.solving.leader.rules import Rules, SideConstraint
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.single_mip import read_plan, solve_single


class LeaderMip:
    """One model of the leader's rules, built when first needed and solved as often as asked."""

    def __init__(self, rules: Rules, options: Options, formulation: Formulation) -> None:
        self.rules, self.options, self.formulation = rules, options, formulation

    def build(self, landscape: Landscape, formulation: Formulation) -> Model:
        """The model with the rows that the user's hook (a function that edits it) adds, and assigned levels fixed."""
        rules, menu = self.rules, self.rules.menu
        if rules.problem == 6:
            landscape = landscape.with_settings(loss_tolerance=rules.loss_tolerance)
            model = problems.problem_6(landscape, rules.target, menu.responses, menu.baseline, formulation)
        else:
            builder = problems.problem_4 if rules.problem == 4 else problems.problem_2
            model = builder(landscape, rules.target, menu.responses, formulation)
        apply_hooks(model, [self.options.hook])
        _forbid(model, ~rules.allowed)
        return model

    @cached_property
    def _model_and_goal(self) -> tuple[Model, object]:
        """The model and its original objective, which is kept because ``best`` may set another."""
        model = self.build(self.rules.menu.landscape, self.formulation)
        return model, model.goal.expr

    def best(
        self, allowed: np.ndarray, objective: Objective, most_pieces: float, budget: Budget, gap: float = 0.0
    ) -> SearchResult:
        """The best pick of ``allowed`` offers with the fewest extra pieces, if those are at most ``most_pieces``.

        Extra pieces are the connected components of protected or open land beyond the number allowed.
        """
        if not budget.allows_mip:
            return SearchResult()
        menu = self.rules.menu
        model, goal = self._model_and_goal
        _forbid(model, ~allowed)
        block = model.connectivity
        block.extra_pieces.setub(min(most_pieces, block.extra_protected.ub + block.extra_open.ub))
        maximise(model, goal if objective == "goal" else model.habitat)
        options = self.options.replace(gap=1.0 if objective == "feasibility" else gap)

        def solve() -> SearchResult:
            return self._solve_once(model, options, budget)

        if (lazy_constraint := self.rules.lazy_constraint) is None:
            found = solve()
        else:
            found = lazy_constraint.enforce(model, menu.responses, solve, any_plan=objective == "feasibility")
        if found.incumbent is None:
            return found
        pick = menu.pick((k for k, chosen in enumerate(model.choose.values()) if chosen.value > 0.5), objective)
        proved = objective == "feasibility" or is_within(pick.value, found.bound, 0.0)
        return dataclasses.replace(found, incumbent=pick, bound=pick.value if proved else found.bound)

    def _solve_once(self, model: Model, options: Options, budget: Budget) -> SearchResult:
        if not budget.allows_mip:
            return SearchResult()
        budget.spend(solves=1)
        flows_are_lazy = self.formulation != "paper" and not _has_rule_on_pieces(model)
        if flows_are_lazy and (found := _solve_without_flows(model, options, budget)) is not None:
            return found
        return solve_single(model, options, budget.clock, budget.nodes)

    @property
    def relaxed_rows(self) -> tuple[str, ...]:
        """The built-in rows that the hook relaxes."""
        return effect_on(self._model_and_goal[0]).relaxed_rows

    def hook_rows(self) -> list[SideConstraint] | None:
        """The hook's rows as side constraints for label setting. None if one of them is not linear in the offers."""
        model, menu = self._model_and_goal[0], self.rules.menu
        if self.relaxed_rows:  # label setting would keep them
            return None
        columns = Columns([*model.choose.values(), *model.protected.values(), *model.revenue.values()])
        # Each of those variables is a sum over the offers taken. Here is what each offer adds to each.
        revenues = [(menu.owner == fmu) * menu.revenue / MILLION for fmu in range(len(menu.of_fmu))]
        by_offer = np.vstack([np.eye(len(menu.owner)), menu.patterns.T, revenues])
        constraints = []
        for row in hook_constraints(model):
            if row.ctype is pyo.SOSConstraint or (inequalities := columns.inequalities(row)) is None:
                return None
            for coefficients, limit in inequalities:
                slack = limit / len(menu.of_fmu) - coefficients @ by_offer
                constraints.append(SideConstraint(row.name, slack / (np.abs(slack).max() or 1.0) + TIE))
        return constraints


def _has_rule_on_pieces(model: Model) -> bool:
    """Whether a constraint needs each piece to have a root, which only the flows ensure."""
    in_hooks = (variable for constraint in hook_constraints(model) for variable in variables_of(constraint))
    return model.component("road_access") is not None or any(
        v.parent_component().local_name == "root" for v in in_hooks
    )


def _solve_without_flows(model: Model, options: Options, budget: Budget) -> SearchResult | None:
    """Solve the relaxation without flows, whose optimum is often connected. None if the flows are needed."""
    networks = (model.connectivity.protected, model.connectivity.open)
    flow_rows = [row for network in networks for row in network.component_objects(pyo.Constraint)]
    for row in flow_rows:
        row.deactivate()
    outcome = Session(model, options).solve(budget.clock, options.gap, nodes=budget.nodes)
    for row in flow_rows:
        row.activate()
    if outcome.infeasible:
        return SearchResult(bound=-math.inf)
    if outcome.value is None or (plan := read_plan(model)).extra_pieces:
        return None
    low, high = goal_range(model)
    return SearchResult(plan, without_noise(plan.value, min(outcome.bound, high), high - low))


def _forbid(model: Model, offers: np.ndarray) -> None:
    """Forbid these offers, in place of those forbidden before."""
    model.del_component("levels_ruled_out")
    if offers.any():
        model.levels_ruled_out = pyo.Constraint(expr=dot(offers, model.choose.values()) <= 0)
