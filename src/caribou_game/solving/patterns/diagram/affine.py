"""Write the Benders master problem as affine functions of the pattern.

The inputs are a ``PatternProblem`` and each FMU's harvest subproblem. The outputs are functions in which each FMU's
revenue is replaced by the minimum of its Benders optimality cuts, so that only the patches remain as variables. The
cuts overestimate revenue, so this is a relaxation. Connectivity is left to the decision diagram.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caribou_game.solving.harvest.column_generation import BendersCut
from caribou_game.solving.harvest.subproblem import HarvestSubproblem
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE, PatternProblem

#: The group of the functions that are constraints.
CONSTRAINT = -1


@dataclass(frozen=True)
class AffineFunctions:
    """A maximisation problem in which function ``k`` is ``constant[k] + slope[k] @ protected``.

    The objective is the sum, over the groups numbered from 0, of the minimum of each group's functions. Typically a
    group holds the optimality cuts of one FMU. Functions in the group :data:`CONSTRAINT` must not be negative, and are
    scaled so that the absolute values of their terms add up to about 1.
    """

    constant: np.ndarray
    slope: np.ndarray
    group: np.ndarray
    #: For each function, whether it is a constraint in which an optimality cut stands for an FMU's revenue.
    on_revenue: np.ndarray

    @classmethod
    def of(cls, functions: Sequence[tuple[float, np.ndarray, int, bool]]) -> AffineFunctions:
        """Collect functions that are each given as a tuple of the four fields."""
        return cls(*(np.array(column) for column in zip(*functions, strict=True)))

    def __getitem__(self, chosen: np.ndarray) -> AffineFunctions:
        return AffineFunctions(self.constant[chosen], self.slope[chosen], self.group[chosen], self.on_revenue[chosen])

    @cached_property
    def is_constraint(self) -> np.ndarray:
        """For each function, whether it is a constraint."""
        return self.group == CONSTRAINT

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """For each group of the objective, the indices of its functions."""
        return [np.flatnonzero(self.group == g) for g in range(self.group.max() + 1)]

    @cached_property
    def span(self) -> float:
        """An upper bound on how much the objective can differ between patterns, used to scale tolerances."""
        return float(sum(np.abs(self.slope[functions]).sum(axis=1).max() for functions in self.groups))

    @cached_property
    def lowest(self) -> float:
        """A finite value strictly below the objective of every pattern. A bound this low proves infeasibility."""
        least = self.constant + np.minimum(self.slope, 0).sum(axis=1)
        total = float(sum(least[functions].min() for functions in self.groups))
        return total - (0.01 * (self.span + abs(total)) or 1.0)

    def values(self, patterns: np.ndarray) -> np.ndarray:
        """The value of each function (columns) at each pattern (rows)."""
        return self.constant + np.einsum("pj,kj->pk", patterns.astype(float), self.slope)

    def objectives(self, values: np.ndarray) -> np.ndarray:
        """The objective for each row of ``values``, or minus infinity where a constraint is violated."""
        goals = np.sum([values[:, functions].min(axis=1) for functions in self.groups], axis=0)
        return np.where((values[:, self.is_constraint] >= -FEASIBILITY_TOLERANCE).all(axis=1), goals, -np.inf)


def can_express(problem: PatternProblem) -> bool:
    """Whether affine functions of the pattern can express the problem.

    Besides the pattern, its only variables must be the revenues, with at most one in each constraint. More revenue must
    never be worse, because the cuts bound it only from above.
    """
    several_revenues = np.count_nonzero(problem.rows[:, problem.revenue], axis=1) > 1
    uses_boundary = problem.goal[-1] or problem.rows[:, -1].any()  # the last column is the boundary's length
    return problem.complete and not (
        uses_boundary or several_revenues.any() or problem.caps_revenue.any() or problem.goal[problem.revenue].min() < 0
    )


def affine_functions_of(
    problem: PatternProblem, subproblems: Sequence[HarvestSubproblem], margin: np.ndarray | None = None
) -> AffineFunctions:
    """The master problem under the Benders cuts that the subproblems have generated so far.

    With a ``margin``, the constraints count each FMU's revenue as that much less than its cuts allow, and the result is
    no longer a relaxation. If ``subproblems`` is empty, the constraints on revenue are left out.
    """
    size = problem.patches
    functions = []

    def full_slope(d: int, cut: BendersCut) -> np.ndarray:
        """The slopes of a cut of FMU ``d``, with zeros for the patches of other FMUs."""
        slope = np.zeros(size)
        slope[problem.fmu == d] = cut.slope
        return slope

    # The objective has a group for each FMU whose revenue counts. Its other terms go into the first group.
    constant, gain = problem.constant, problem.goal[:size]
    for group, d in enumerate(np.flatnonzero(problem.goal[problem.revenue]).tolist()):
        weight = problem.goal[size + d]
        functions += [
            (constant + weight * cut.constant, gain + weight * full_slope(d, cut), group, False)
            for cut in subproblems[d].lp.optimality_cuts
        ]
        constant, gain = 0.0, np.zeros(size)
    if not functions:
        functions.append((constant, gain, 0, False))

    # A constraint on an FMU's revenue must hold under each of that FMU's optimality cuts.
    for row, limit in zip(problem.rows, problem.limits, strict=True):
        if not row[problem.revenue].any():
            functions.append((limit, -row[:size], CONSTRAINT, False))
            continue
        d = int(row[problem.revenue].argmin())
        weight = -row[size + d]
        deduction = 0.0 if margin is None else margin[d]
        cuts = subproblems[d].lp.optimality_cuts if subproblems else []
        functions += [
            (limit + weight * (cut.constant - deduction), weight * full_slope(d, cut) - row[:size], CONSTRAINT, True)
            for cut in cuts
        ]

    # Cardinality inequalities: only so many whole patches fit within a limit on area. Where patches are of similar
    # size, these make the Lagrangian bound far tighter.
    functions += [(limit / size, -signs / size, CONSTRAINT, False) for signs, limit in problem.counts]

    # The Benders feasibility cuts exclude patterns under which an FMU has no feasible harvest.
    for d, subproblem in enumerate(subproblems):
        for cut in subproblem.lp.feasibility_cuts:
            scale = abs(cut.constant) + np.abs(cut.slope).sum()
            functions.append((cut.constant / scale, full_slope(d, cut) / scale, CONSTRAINT, False))
    return AffineFunctions.of(functions)
