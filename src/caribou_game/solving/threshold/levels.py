"""The rule in problems 2, 4 and 6: the companies answer as ever, and the leader loses some choices of levels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.model.base import Model, dot, goal_range
from caribou_game.results.grid import Response
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.plan import Plan, SearchResult
from caribou_game.solving.threshold.rule import Rule, search

#: An FMU and a level.
Key = tuple[str, float]
#: Choices of levels that one solve of the leader may exclude, and the seconds for those of all solves.
ROUNDS, PATIENCE = 500, 35.0
#: A share of the range by which buffered disturbance may fail to add up, as it is measured on lines.
SAMPLING = 5e-4


class Screen:
    """Solves the leader's models under the rule. What it measures serves all of them.

    The FMUs' cuts disturb what each disturbs alone, less the overlap of their buffers along the borders. Rows
    that allow for the largest possible overlap hold for every choice that keeps the rule. Rows that allow for
    none are a restriction, whose choices all keep it. Choices in between are measured one by one.
    """

    def __init__(self, rule: Rule, clock: Clock) -> None:
        self.rule, self.clock = rule, clock.within(PATIENCE)
        self.responses: dict[Key, Response] = {}
        #: By choice that was measured, whether it keeps the rule.
        self.verdicts: dict[tuple[Key, ...], bool] = {}
        self._alone: dict[Key, np.ndarray] = {}
        self._overlap = np.zeros(len(rule.allowance))

    def __call__(self, model: Model, responses: Sequence[Response], solve: Callable[[], SearchResult]) -> SearchResult:
        """What ``solve`` finds among the choices that keep the rule. The model's variables are left at that plan."""
        self.responses |= {(response.fmu, response.level): response for response in responses}
        leader = _Leader(self, model, solve)
        found = search(leader, leader.relaxed(), 0.0, self.clock)
        leader.restore(found.incumbent)
        return found

    def admits(self, choice: tuple[Key, ...]) -> bool:
        """Whether a level for each FMU keeps the rule."""
        if choice not in self.verdicts:
            self.verdicts[choice] = self.rule.allows(self.rule.added(self._cut(choice)))
        return self.verdicts[choice]

    def effects(self, keys: Sequence[Key]) -> tuple[np.ndarray, np.ndarray]:
        """By period: what each response disturbs alone, and the most by which their sum overstates a choice."""
        if fresh := [key for key in keys if key not in self._alone]:
            self._alone |= {key: self.rule.added(self._cut([key])) for key in fresh}
            apart, together = np.zeros_like(self._overlap), np.zeros(self.rule.measure.burnt.shape)
            for fmu in self.rule.landscape.fmus:
                widest = np.zeros_like(together)
                for key in (key for key in self._alone if key[0] == fmu):
                    widest = np.maximum(widest, self._cut([key]))
                apart, together = apart + self.rule.added(widest), together + widest
            buffered = self.rule.measure.layout.shapes is not None
            self._overlap = (apart - self.rule.added(together)).clip(0) + SAMPLING * buffered
        return np.array([self._alone[key] for key in keys]).T, self._overlap

    def _cut(self, keys: Sequence[Key]) -> np.ndarray:
        landscape, chosen = self.rule.landscape, [self.responses[key] for key in keys]
        return self.rule.cut_by({r.fmu: prescriptions_of(landscape, r.fmu).unpack(r.cuts, r.splits) for r in chosen})


class _Leader:
    """One solve of one of the leader's models."""

    rounds = ROUNDS

    def __init__(self, screen: Screen, model: Any, solve: Callable[[], SearchResult]) -> None:
        self.screen, self.model, self.solve = screen, model, solve
        self._solutions: list[tuple[Plan, list[tuple[Any, Any]]]] = []

    def relaxed(self) -> SearchResult:
        return self._solve(overlapping=True)

    def exclude(self, plan: Plan) -> bool:
        return not self.screen.admits(self._choice())

    def restricted(self, broken: Plan) -> Plan | None:
        plan = self._solve(overlapping=False).incumbent
        return None if plan is None or self.exclude(plan) else plan

    def ceiling(self) -> float:
        return goal_range(self.model)[1]

    def restore(self, plan: Plan | None) -> None:
        """Put back the values that gave ``plan``."""
        for variable, value in next((values for known, values in self._solutions if known is plan), []):
            variable.set_value(value, skip_validation=True)

    def _choice(self) -> tuple[Key, ...]:
        return tuple(sorted(key for key, variable in self.model.choose.items() if variable.value > 0.5))

    def _solve(self, overlapping: bool) -> SearchResult:
        model, screen = self.model, self.screen
        rows = model.undisturbed = pyo.ConstraintList()
        if failed := [choice for choice, kept in screen.verdicts.items() if not kept]:
            alone, overlap = screen.effects(list(model.choose))
            for added, limit in zip(alone, screen.rule.allowance + overlap * overlapping, strict=True):
                rows.add(dot(100 * added, model.choose.values()) <= 100 * limit + 1e-6)
            for choice in failed:
                if all(key in model.choose for key in choice):
                    rows.add(sum(model.choose[key] for key in choice) <= len(choice) - 1)
        try:
            found = self.solve()
        finally:
            model.del_component(rows)
        if found.incumbent is not None:
            self._solutions.append((found.incumbent, [(v, v.value) for v in model.component_data_objects(pyo.Var)]))
        return found
