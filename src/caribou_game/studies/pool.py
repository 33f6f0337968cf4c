"""A solution pool: the plans found at one target, each offered as an incumbent to the other problems.

Problems are solved only to within a gap, so one problem's plan may be feasible in another and better than that one's
own. The exchange removes such contradictions from a comparison. The pool also finds near-optimal alternatives to a
plan, by modelling to generate alternatives: each must lie at some Hamming distance from all the earlier ones.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.errors import Infeasible, Interrupted, OutOfTime
from caribou_game.model.base import Model, protected_total
from caribou_game.results.result import GAMES, Result
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN
from caribou_game.solving.patterns.plan import Plan
from caribou_game.solving.run import Run
from caribou_game.solving.undisturbed.targets import keeps_range_limit

#: A problem, and its weight on revenue if it is a point of the frontier.
Key = tuple[int | str, float | None]
#: An alternative is first asked to differ from every earlier plan in this share of the patches.
#: The distance is halved whenever no good enough plan is found.
FIRST_DISTANCE = 0.1


class Pool:
    """Answers at one target. After :meth:`exchange`, none is beaten by another's plan that it could have had."""

    def __init__(self, run: Run, target: float) -> None:
        self.run = run
        self.target = target
        self.answers: dict[Key, Answer] = {}
        #: By problem, its near-optimal alternatives.
        self.alternatives: dict[int | str, list[Plan]] = {}
        self._results: dict[Key, Result] = {}

    def solve(self, problem: int | str, clock: Clock, weight: float | None = None) -> None:
        """Solve a problem and keep its answer."""
        # Problem 2 may use the levels that problem 6 refined, so that it never has less habitat.
        keywords: dict[str, Any] = {}
        if problem == 2 and (6, None) in self.answers and (menu := self.answers[6, None].menu) is not None:
            keywords["also"] = list(zip(menu["fmu"], menu["level"], strict=True))
        self.answers[problem, weight] = self.run.answer(problem, self.target, clock, weight or 0.0, **keywords)

    def plan(self, key: Key) -> Plan:
        """The plan of an answer."""
        plan = self.answers[key].found.incumbent
        assert plan is not None
        return plan

    def add_alternatives(self, problem: int, count: int, slack: float, clock: Clock) -> None:
        """Find up to ``count`` other patterns within ``slack`` of a problem's objective, as different as may be."""
        best = self.plan((problem, None))
        alternatives = self.alternatives[problem] = []
        distance = max(1, round(FIRST_DISTANCE * len(best.protected)))

        def require_distance(model: Model) -> None:
            model.differs = pyo.ConstraintList()
            for plan in (best, *alternatives):
                patches_changed = protected_total(model, np.where(plan.protected, -1, 1)) + plan.protected.sum()
                model.differs.add(patches_changed >= distance)

        while len(alternatives) < count and distance and not clock.expired:
            self.run.options.tell(
                f"Finding alternatives to problem {problem} at {self.target:g}", len(alternatives), count
            )
            try:
                answer = self.run.regulator(problem, self.target, hook=require_distance).solve(clock, FIRST_PLAN)
                plan = answer.found.incumbent if keeps_range_limit(self.run.landscape, answer) else None
                if plan is not None:
                    self.run.study_result(answer)  # an alternative passes the verifier like any plan
            except (Infeasible, OutOfTime, Interrupted):
                plan = None
            if plan and plan.extra_pieces <= best.extra_pieces and plan.value >= best.value - slack * abs(best.value):
                alternatives.append(plan)
            else:
                distance //= 2

    def exchange(self) -> None:
        """Offer every plan to each problem in which the regulator picks, until none changes."""
        receivers = [key for key in self.answers if key[0] not in GAMES]
        offered: dict[Key, list[Plan]] = {key: [] for key in receivers}
        self.run.options.tell(f"Comparing the plans at {self.target:g}")
        changed = True
        while changed:
            changed = False
            for key in receivers:
                plans = [*map(self.plan, self.answers), *itertools.chain(*self.alternatives.values())]
                seen = [self.plan(key), *offered[key]]
                new_plans = [plan for plan in plans if not any(plan is other for other in seen)]
                if new_plans:
                    offered[key] += new_plans
                    regulator = self.run.regulator(key[0], self.target, key[1] or 0.0)
                    answer = regulator.improve(self.answers[key], new_plans, self.run.clock)
                    if answer is not self.answers[key] and keeps_range_limit(self.run.landscape, answer):
                        self.answers[key] = answer
                        changed = True
                        self._results.pop(key, None)

    def results(self) -> list[Result]:
        """The verified result of every answer."""
        for key, answer in self.answers.items():
            if key not in self._results:
                self._results[key] = self.run.study_result(answer, key[1])
        return [self._results[key] for key in self.answers]
