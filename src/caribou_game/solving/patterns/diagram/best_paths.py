"""Solve a resource-constrained longest path problem on decision diagrams by branch and bound.

The inputs are diagrams, and affine functions of the pattern. Some functions are constraints. The rest are in *groups*,
typically the Benders cuts of one company, and the objective is the sum of the groups' minima. The outputs are the best
feasible patterns found, and an upper bound on the objective that holds even if the effort runs out.

At each node of the tree, Lagrangian relaxation gives a bound, reduced-cost fixing removes arcs, and a label-setting
search looks for paths in what is left. If the bound stays above the cutoff, the node is branched on one patch. The node
with the highest bound is taken first.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.diagram.affine import CONSTRAINT, AffineFunctions
from caribou_game.solving.patterns.diagram.label_setting import Branch, LabelSettingSearch, label_resources
from caribou_game.solving.patterns.diagram.lagrangian import lagrangian_function, solve_lagrangian_dual
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE

#: So many recent paths are kept as initial columns for later Lagrangian duals.
COLUMN_POOL_SIZE = 40
#: When paths are enumerated, so many of each group's newest cuts are active, besides those with a positive multiplier.
ENUMERATION_CUTS = 8


@dataclass(frozen=True)
class Paths:
    """Patterns, one in each row, and an upper bound on the objective."""

    patterns: np.ndarray
    bound: float


class PathFinder:
    """Solves a sequence of Benders master problems over the paths of ``diagrams``.

    From one call to the next, functions may only be added and the objective cutoff ``floor`` may only rise, because
    pruned arcs stay pruned. ``memory`` is a pool of earlier paths, which is updated in place. ``effort`` limits
    each call, and is about the sum of the beam widths of its label-setting passes.
    """

    def __init__(self, diagrams: Sequence[Diagram], memory: list[np.ndarray], effort: int) -> None:
        self.diagrams = list(diagrams)
        self.memory = memory
        self.effort = effort
        #: The highest cutoff so far. No path that has been pruned from the diagrams has a higher objective.
        self.floor = -math.inf

    def best(self, functions: AffineFunctions, floor: float, gap: float, clock: Clock) -> Paths:
        """Feasible patterns whose objective exceeds ``floor``, the best first, and an upper bound on all patterns.

        Unless the effort or the time runs out, the first pattern is optimal to within the relative ``gap``.
        """
        # Later cuts may lower the objectives of the paths found here, so these raise the cutoff for this call only.
        labelling = LabelSettingSearch(max(self.floor, floor, functions.lowest), gap, self.effort, clock)
        leaves = [(labelling.search(branch), branch) for branch in self._root_branches(functions, floor)]
        while leaves and not labelling.must_stop:
            leaves.sort(key=lambda leaf: leaf[0])
            if leaves[-1][0] <= labelling.cutoff:
                break
            bound, branch = leaves.pop()
            children = _branch_on_patch(branch.pruned(labelling.cutoff))
            if children is None:
                # There is nothing to branch on, so let the beam grow as wide as the effort allows, or else give up.
                bound = min(bound, labelling.search(branch, labelling.effort_left))
                leaves.append((bound, branch))
                if bound > labelling.cutoff:
                    break
            else:
                for diagram in filter(len, children):
                    child = self._bounded_branch(diagram, branch.functions, labelling.cutoff)
                    leaves.append((min(bound, labelling.search(child)), child))
        patterns = np.array(labelling.incumbents[::-1], dtype=bool).reshape(-1, functions.slope.shape[1])
        self.memory += list(patterns[:1])
        tree_bound = max([labelling.cutoff, *(bound for bound, _ in leaves)])
        return Paths(patterns, self._global_bound(functions, tree_bound))

    def enumerate_paths(self, functions: AffineFunctions, floor: float, distinct: np.ndarray, beam: int) -> Paths:
        """Enumerate the patterns that may exceed ``floor``, and bound those that do not fit in the ``beam`` width.

        A pattern can dominate another only if they agree on the patches that are marked as ``distinct``.
        """
        # A random hash of these patches and its negative are both resources, so dominance needs equal hashes.
        hash_keys = np.random.default_rng(0).integers(1, 2**40, len(distinct)) * distinct
        patterns = [np.zeros((0, len(distinct)), dtype=bool)]
        bound = -math.inf
        for branch in self._root_branches(functions, floor):
            active = (branch.dual.multipliers > 0) | branch.functions.is_constraint
            newest_cuts = [k for group in branch.functions.groups for k in group[-ENUMERATION_CUTS:]]
            active[newest_cuts] = True
            resources = label_resources(branch, active, max(self.floor, functions.lowest))
            places = [len(resources.thresholds)] * 2  # ahead of the other resources for dominance
            resources = resources._replace(
                initial=np.insert(resources.initial, places, 0.0),
                increments=np.insert(resources.increments, places, np.column_stack([hash_keys, -hash_keys]), axis=1),
            )
            found, dropped_bound = branch.diagram.extend_labels(resources, beam)
            patterns.append(found)
            bound = max(bound, dropped_bound)
        return Paths(np.vstack(patterns), self._global_bound(functions, bound))

    def _root_branches(self, functions: AffineFunctions, floor: float) -> list[Branch]:
        """Raise the cutoff, bound each diagram, and permanently remove the arcs that cannot lead to a better path."""
        self.floor = max(self.floor, floor)
        branches = []
        for diagram in filter(len, self.diagrams):
            diagram, with_surrogate = self._presolve_revenue_constraints(diagram, functions)
            if not len(diagram):
                continue
            branch = self._bounded_branch(diagram, with_surrogate, self.floor)
            if branch.dual.bound > functions.lowest:
                branches.append(branch.pruned(self.floor))
        self.diagrams = [branch.diagram for branch in branches]
        return [branch for branch in branches if len(branch.diagram)]

    def _presolve_revenue_constraints(
        self, diagram: Diagram, functions: AffineFunctions
    ) -> tuple[Diagram, AffineFunctions]:
        """Remove the arcs on which the constraints on revenue cannot be met, and append a surrogate constraint.

        Both come from the Lagrangian dual of maximising the least slack of those constraints, subject to the others.
        The surrogate is the weighted sum of all constraints, and shows early that a label cannot become feasible.
        """
        if not functions.on_revenue.any():
            return diagram, functions
        group = np.where(functions.on_revenue, 0, CONSTRAINT)
        regrouped = AffineFunctions(functions.constant, functions.slope, group, functions.on_revenue)
        slack_problem = regrouped[functions.is_constraint]
        branch = self._bounded_branch(diagram, slack_problem, -2 * FEASIBILITY_TOLERANCE)
        constant, slope = lagrangian_function(slack_problem, branch.dual.multipliers)
        with_surrogate = AffineFunctions(
            np.r_[functions.constant, constant],
            np.vstack([functions.slope, slope]),
            np.r_[functions.group, CONSTRAINT],
            np.r_[functions.on_revenue, True],
        )
        return branch.pruned(-2 * FEASIBILITY_TOLERANCE).diagram, with_surrogate

    def _bounded_branch(self, diagram: Diagram, functions: AffineFunctions, cutoff: float) -> Branch:
        """Solve the Lagrangian dual on a diagram, starting from those paths of the pool that it contains."""
        del self.memory[:-COLUMN_POOL_SIZE]
        pool = np.array(self.memory, dtype=bool).reshape(-1, len(diagram.order))
        dual = solve_lagrangian_dual(diagram, functions, pool[diagram.contains(pool)], max(cutoff, functions.lowest))
        self.memory += list(dual.paths[-3:])
        return Branch(diagram, functions, dual)

    def _global_bound(self, functions: AffineFunctions, bound: float) -> float:
        """Extend a bound to cover the paths that were pruned earlier.

        No pattern's objective is as low as ``functions.lowest``, so such a bound proves that no feasible path is left.
        """
        return max(bound if bound > functions.lowest else -math.inf, self.floor)


def _branch_on_patch(branch: Branch) -> list[Diagram] | None:
    """The diagrams with one fractional patch fixed as open and as protected, or None if no patch is fractional.

    The patch is the weighted median of the fractional ones in the variable order. It tends to lie in the largest
    cluster of patches on which the paths of the master LP's solution differ.
    """
    diagram, functions, dual = branch.diagram, branch.functions, branch.dual
    influence = np.einsum("k,kj->j", dual.multipliers, np.abs(functions.slope)) + 1e-9 * functions.span + 1e-300
    fractionality = (np.minimum(dual.fractional_pattern, 1 - dual.fractional_pattern) - 1e-6).clip(0)
    cumulative = np.cumsum((influence * fractionality)[diagram.order])
    if not cumulative[-1]:
        return None
    patch = diagram.order[np.searchsorted(cumulative, cumulative[-1] / 2)]
    # With weight on this patch alone, a path's length says which side the patch is on.
    indicator = 1.0 * (np.arange(len(influence)) == patch)
    return [diagram.longer_than(-indicator, -0.5), diagram.longer_than(indicator, 0.5)]
