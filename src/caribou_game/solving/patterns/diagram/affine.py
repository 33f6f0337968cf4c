"""A problem as linear forms on the patches alone: each FMU's revenue is replaced by its cuts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caribou_game.solving.harvest.column_generation import BendersCut
from caribou_game.solving.harvest.subproblem import HarvestSubproblem
from caribou_game.solving.patterns.problem import ALLOWANCE, PatternProblem

#: The group of the forms that must not be negative.
RULE = -1


@dataclass(frozen=True)
class AffineFunctions:
    """Form ``k`` is ``constant[k] + slope[k] @ protected``.

    The goal is the sum, over the groups from 0, of each group's least form. Forms of the group :data:`RULE` must not
    fall below zero, and are scaled so that their terms' sizes add up to about 1.
    """

    constant: np.ndarray
    slope: np.ndarray
    group: np.ndarray
    #: By form, whether it is a rule that a revenue cut stands in.
    on_revenue: np.ndarray

    @classmethod
    def of(cls, functions: Sequence[tuple[float, np.ndarray, int, bool]]) -> AffineFunctions:
        """From the four fields of each form."""
        return cls(*(np.array(column) for column in zip(*functions, strict=True)))

    def __getitem__(self, chosen: np.ndarray) -> AffineFunctions:
        return AffineFunctions(self.constant[chosen], self.slope[chosen], self.group[chosen], self.on_revenue[chosen])

    @cached_property
    def is_rule(self) -> np.ndarray:
        """By form, whether it is a rule."""
        return self.group == RULE

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """By group of the goal, its forms."""
        return [np.flatnonzero(self.group == g) for g in range(self.group.max() + 1)]

    @cached_property
    def span(self) -> float:
        """The size of the goal's terms, added up."""
        return float(sum(np.abs(self.slope[functions]).sum(axis=1).max() for functions in self.groups))

    @cached_property
    def lowest(self) -> float:
        """A goal below that of every pattern."""
        least = self.constant + np.minimum(self.slope, 0).sum(axis=1)
        total = float(sum(least[functions].min() for functions in self.groups))
        return total - (0.01 * (self.span + abs(total)) or 1.0)

    def values(self, patterns: np.ndarray) -> np.ndarray:
        """By pattern and form, its value."""
        return self.constant + np.einsum("pj,kj->pk", patterns.astype(float), self.slope)

    def goals(self, values: np.ndarray) -> np.ndarray:
        """By row of ``values``, the goal, or -inf where a rule is broken."""
        goals = np.sum([values[:, functions].min(axis=1) for functions in self.groups], axis=0)
        return np.where((values[:, self.is_rule] >= -ALLOWANCE).all(axis=1), goals, -np.inf)


def can_express(problem: PatternProblem) -> bool:
    """Whether a problem is linear in the patches, but for revenues of which more is always better."""
    several = np.count_nonzero(problem.rows[:, problem.revenue], axis=1) > 1
    boundary = problem.goal[-1] or problem.rows[:, -1].any()
    return problem.complete and not (
        boundary or several.any() or problem.caps_revenue.any() or problem.goal[problem.revenue].min() < 0
    )


def affine_functions_of(
    problem: PatternProblem, subproblems: Sequence[HarvestSubproblem], margin: np.ndarray | None = None
) -> AffineFunctions:
    """The problem under the cuts known so far. Rules count each FMU's revenue as ``margin`` less than its cuts.

    Without ``forests``, the rules on revenue are left out.
    """
    size, functions = problem.patches, []

    def spread(d: int, cut: BendersCut) -> np.ndarray:
        slope = np.zeros(size)
        slope[problem.fmu == d] = cut.slope
        return slope

    constant, gain = problem.constant, problem.goal[:size]
    for group, d in enumerate(np.flatnonzero(problem.goal[problem.revenue]).tolist()):
        weight = problem.goal[size + d]
        functions += [
            (constant + weight * c.constant, gain + weight * spread(d, c), group, False)
            for c in subproblems[d].lp.optimality_cuts
        ]
        constant, gain = 0.0, np.zeros(size)
    if not functions:
        functions.append((constant, gain, 0, False))
    for row, limit in zip(problem.rows, problem.limits, strict=True):
        if not row[problem.revenue].any():
            functions.append((limit, -row[:size], RULE, False))
            continue
        d = int(row[problem.revenue].argmin())
        weight, less = -row[size + d], 0.0 if margin is None else margin[d]
        cuts = subproblems[d].lp.optimality_cuts if subproblems else []
        functions += [
            (limit + weight * (c.constant - less), weight * spread(d, c) - row[:size], RULE, True) for c in cuts
        ]
    # Where patches are of like size, whole ones cannot use up a limit on area. Bounds are far tighter for knowing it.
    functions += [(limit / size, -signs / size, RULE, False) for signs, limit in problem.counts]
    for d, subproblem in enumerate(subproblems):
        for cut in subproblem.lp.feasibility_cuts:
            scale = abs(cut.constant) + np.abs(cut.slope).sum()
            functions.append((cut.constant / scale, spread(d, cut) / scale, RULE, False))
    return AffineFunctions.of(functions)
