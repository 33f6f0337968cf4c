"""Mix a problem's forms into one whose longest path bounds the goal.

Weights that add up to 1 on each group of the goal, and any prices on the rules, give a valid bound. A small LP over
the paths met so far picks them, and the longest path under them is its next column.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import highspy
import numpy as np

from caribou_game.solving.patterns.diagram.affine import AffineFunctions
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.problem import ALLOWANCE

#: The LP may break the rules at this cost, in spans of the goal. It caps their prices.
DEAREST = 1e3
#: The labels that follow are exact, so the mix need not be.
CLOSE_ENOUGH = 2e-4
MOST_COLUMNS = 80


@dataclass(frozen=True)
class Mix:
    """Weights by form, the bound that they prove, and the paths met on the way."""

    weights: np.ndarray
    bound: float
    paths: np.ndarray
    #: By patch, how much of it the LP's best blend of paths protects.
    blend: np.ndarray


def mixed(functions: AffineFunctions, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The constant and slopes of a weighted sum of forms, with the rules' allowance added."""
    return float(weights @ (functions.constant + ALLOWANCE * functions.is_rule)), np.einsum(
        "k,kj->j", weights, functions.slope
    )


def best_mix(diagram: Diagram, functions: AffineFunctions, starts: np.ndarray, enough: float) -> Mix:
    """The mix with the lowest bound, or the first whose bound is no more than ``enough``. ``starts`` are paths."""
    master = _Master(functions)
    weights = np.zeros(len(functions.group))
    weights[[group[-1] for group in functions.groups]] = 1.0
    if len(starts):
        master.add(starts)
        weights = master.solve()[1]
    best, bound, paths = weights, math.inf, []
    for _ in range(MOST_COLUMNS):
        constant, slope = mixed(functions, weights)
        paths.append(diagram.longest(slope))
        if (reach := constant + float(slope[paths[-1]].sum())) < bound:
            best, bound = weights, reach
        if bound <= enough:
            break
        master.add(paths[-1][None])
        value, weights = master.solve()
        if bound - value <= CLOSE_ENOUGH * abs(value) + 1e-9 * functions.span:
            break
    return Mix(best, bound, np.array(paths), master.blend())


class _Master:
    """The best blend of paths. Its rows are the forms, and then the blend's shares, which add up to 1."""

    def __init__(self, functions: AffineFunctions) -> None:
        self.functions, count = functions, len(functions.group)
        self.scale = np.where(functions.is_rule, 1.0, functions.span or 1.0)
        #: Each group's forms are measured from their least constant, which keeps the LP's numbers near 1.
        self.origin = np.zeros(count)
        for group in functions.groups:
            self.origin[group] = functions.constant[group].min()
        lp = self.lp = highspy.Highs()
        lp.silent()
        lp.setOptionValue("presolve", "off")
        lp.setOptionValue("simplex_strategy", 4)  # primal, as columns are added
        lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
        none = np.zeros(0, dtype=np.int32)
        lp.addRows(count + 1, np.r_[np.zeros(count), 1], np.r_[np.full(count, math.inf), 1], 0, none, none, np.zeros(0))
        for group in functions.groups:
            lp.addCol(1.0, -math.inf, math.inf, len(group), group.astype(np.int32), np.full(len(group), -1.0))
        rules = np.flatnonzero(functions.is_rule).astype(np.int32)
        lp.addCol(-DEAREST, 0.0, math.inf, len(rules), rules, np.ones(len(rules)))
        self.rows = np.arange(count + 1, dtype=np.int32)
        self.paths: list[np.ndarray] = []

    def blend(self) -> np.ndarray:
        shares = self.lp.getSolution().col_value[len(self.functions.groups) + 1 :]
        weighted = (share * path for share, path in zip(shares, self.paths, strict=False) if share > 0)
        return sum(weighted, np.zeros(self.functions.slope.shape[1]))

    def add(self, paths: np.ndarray) -> None:
        self.paths += list(paths)
        for values in (self.functions.values(paths) - self.origin) / self.scale:
            self.lp.addCol(0.0, 0.0, math.inf, len(self.rows), self.rows, np.append(values, 1.0))

    def solve(self) -> tuple[float, np.ndarray]:
        """The blend's goal, and weights that are valid whatever the LP did."""
        self.lp.run()
        functions, span = self.functions, self.functions.span or 1.0
        weights = np.nan_to_num(-np.array(self.lp.getSolution().row_dual[:-1])).clip(0) * span / self.scale
        for group in functions.groups:
            weights[group] = weights[group] / weights[group].sum() if weights[group].any() else 1 / len(group)
        return self.lp.getObjectiveValue() * span + sum(self.origin[group[0]] for group in functions.groups), weights
