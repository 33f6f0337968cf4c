"""Bound a resource-constrained longest path by Lagrangian relaxation, solving the dual by column generation.

The inputs are a decision diagram and the affine functions that make up the objective and the constraints. The outputs
are a multiplier for each function, and the upper bound that they prove.

The objective is a sum over *groups* of functions, of the minimum in each group. Typically a group holds the Benders
optimality cuts on one company's revenue. The functions that are constraints must not be negative.

Take any non-negative multipliers that add up to 1 within each group of the objective. The weighted sum of all the
functions is then at least the objective of every feasible pattern. It is affine, so its maximum over the diagram is a
plain longest path. A Dantzig-Wolfe master LP over the paths found so far gives the multipliers as its duals, and the
longest path under those multipliers is its next column.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import highspy
import numpy as np

from caribou_game.solving.patterns.diagram.affine import AffineFunctions
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE

#: The cost of the master's artificial variable, as a multiple of the objective's span (the most that it can differ
#: between patterns). That variable keeps the LP feasible, and its cost caps the multipliers of the constraints.
VIOLATION_PENALTY = 1e3
#: Column generation stops at this relative gap. The label-setting search that follows does not need optimal duals.
DUAL_TOLERANCE = 2e-4
MAX_COLUMNS = 80


@dataclass(frozen=True)
class LagrangianDual:
    """A multiplier for each affine function, the upper bound that they prove, and the paths generated as columns."""

    multipliers: np.ndarray
    bound: float
    paths: np.ndarray
    #: The master LP's solution: for each patch, the share of the convex combination of paths that protects it.
    fractional_pattern: np.ndarray


def lagrangian_function(functions: AffineFunctions, multipliers: np.ndarray) -> tuple[float, np.ndarray]:
    """The constant and the slopes of the weighted sum of the functions. Constraints are eased by their tolerance."""
    constant = float(multipliers @ (functions.constant + FEASIBILITY_TOLERANCE * functions.is_constraint))
    return constant, np.einsum("k,kj->j", multipliers, functions.slope)


def solve_lagrangian_dual(
    diagram: Diagram, functions: AffineFunctions, initial_paths: np.ndarray, cutoff: float
) -> LagrangianDual:
    """Find multipliers that give a low bound. The search stops early once the bound is no more than ``cutoff``."""
    master = _RestrictedMaster(functions)
    if len(initial_paths):
        master.add_columns(initial_paths)
        multipliers = master.solve()[1]
    else:
        # Start with all the weight on the newest function of each group of the objective.
        multipliers = np.zeros(len(functions.group))
        multipliers[[group[-1] for group in functions.groups]] = 1.0
    best_multipliers, best_bound = multipliers, math.inf
    paths = []
    for _ in range(MAX_COLUMNS):
        constant, slope = lagrangian_function(functions, multipliers)
        path = diagram.longest_path(slope)
        paths.append(path)
        bound = constant + float(slope[path].sum())
        if bound < best_bound:
            best_multipliers, best_bound = multipliers, bound
        if best_bound <= cutoff:
            break
        master.add_columns(path[None])
        value, multipliers = master.solve()
        if best_bound - value <= DUAL_TOLERANCE * abs(value) + 1e-9 * functions.span:
            break
    return LagrangianDual(best_multipliers, best_bound, np.array(paths), master.fractional_pattern())


class _RestrictedMaster:
    """The LP that finds the best convex combination of the paths added so far.

    It has a row for each function, and then the convexity row. Its columns are a free variable for the minimum of each
    group of the objective, one artificial variable that eases all constraints, and then the paths.
    """

    def __init__(self, functions: AffineFunctions) -> None:
        self.functions = functions
        count = len(functions.group)
        # The objective's functions are shifted by their group's least constant and scaled, to keep the numbers near 1.
        self.scale = np.where(functions.is_constraint, 1.0, functions.span or 1.0)
        self.origin = np.zeros(count)
        for group in functions.groups:
            self.origin[group] = functions.constant[group].min()
        lp = self.lp = highspy.Highs()
        lp.silent()
        lp.setOptionValue("presolve", "off")
        lp.setOptionValue("simplex_strategy", 4)  # primal simplex, as a new column leaves the basis feasible
        lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
        lower = np.r_[np.zeros(count), 1]
        upper = np.r_[np.full(count, math.inf), 1]
        no_entries = np.zeros(0, dtype=np.int32)
        lp.addRows(count + 1, lower, upper, 0, no_entries, no_entries, np.zeros(0))
        for group in functions.groups:
            lp.addCol(1.0, -math.inf, math.inf, len(group), group.astype(np.int32), np.full(len(group), -1.0))
        constraints = np.flatnonzero(functions.is_constraint).astype(np.int32)
        lp.addCol(-VIOLATION_PENALTY, 0.0, math.inf, len(constraints), constraints, np.ones(len(constraints)))
        self.rows = np.arange(count + 1, dtype=np.int32)
        self.paths: list[np.ndarray] = []

    def add_columns(self, paths: np.ndarray) -> None:
        self.paths += list(paths)
        for values in (self.functions.values(paths) - self.origin) / self.scale:
            self.lp.addCol(0.0, 0.0, math.inf, len(self.rows), self.rows, np.append(values, 1.0))

    def solve(self) -> tuple[float, np.ndarray]:
        """The LP's objective, and its duals as multipliers. They are repaired to be valid even if the LP failed."""
        self.lp.run()
        groups = self.functions.groups
        span = self.functions.span or 1.0
        duals = -np.array(self.lp.getSolution().row_dual[:-1])  # without the convexity row
        multipliers = np.nan_to_num(duals).clip(0) * span / self.scale
        for group in groups:
            total = multipliers[group].sum()
            multipliers[group] = multipliers[group] / total if total else 1 / len(group)
        return self.lp.getObjectiveValue() * span + sum(self.origin[group[0]] for group in groups), multipliers

    def fractional_pattern(self) -> np.ndarray:
        """The convex combination of paths in the last solution."""
        shares = self.lp.getSolution().col_value[len(self.functions.groups) + 1 :]
        weighted = (share * path for share, path in zip(shares, self.paths, strict=False) if share > 0)
        return sum(weighted, np.zeros(self.functions.slope.shape[1]))
