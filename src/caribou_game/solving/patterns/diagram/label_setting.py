"""Label-setting search for a resource-constrained longest path in a decision diagram.

The input is a node of the branch-and-bound tree: a diagram, the affine functions of the objective and the constraints,
and Lagrangian multipliers for them. The outputs are improving feasible patterns, and an upper bound on the rest of the
node.

A label is a partial path with the values of some functions as its resources. It is discarded by dominance, or when a
Lagrangian completion bound shows that it cannot beat the cutoff. Fewer resources make dominance stronger, so the
functions are lazy: those with a positive multiplier are *active* from the start, and another is activated only when a
path that was found violates it. A beam width limits the labels in each layer, and the bound covers those it drops.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.diagram.affine import AffineFunctions
from caribou_game.solving.patterns.diagram.lagrangian import LagrangianDual, lagrangian_function
from caribou_game.solving.patterns.diagram.paths import Diagram, Resources
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE

#: The beam width of the first pass, and the factor by which it grows while the bound stays above the cutoff.
FIRST_BEAM, BEAM_GROWTH = 48, 6
#: Beyond this width, branching does better than a wider beam.
WIDEST_BEAM = 288
#: The effort of a pass is its beam width, plus this overhead, plus 1 for every so many nodes of the diagram.
EFFORT_PER_PASS, NODES_PER_EFFORT = 100, 2000
#: On a diagram of more nodes than this, the cutoffs that are tried first, as shares below the Lagrangian bound.
LARGE_DIAGRAM, TRIAL_CUTOFFS = 500_000, (0.001, 0.01)
#: The multipliers that are best at the root are not best for every label. So completion bounds are computed with the
#: constraints' multipliers scaled by each of these factors, and the least bound counts.
MULTIPLIER_FACTORS = (1.0, 0.5, 2.0)


@dataclass(frozen=True)
class Branch:
    """A node of the branch-and-bound tree: its paths, the functions to optimise over them, and its Lagrangian bound."""

    diagram: Diagram
    functions: AffineFunctions
    dual: LagrangianDual
    #: The diagram has been pruned for this cutoff, so paths whose objective is no higher may be missing.
    cutoff: float = -math.inf

    def pruned(self, cutoff: float) -> Branch:
        """Reduced-cost fixing: remove the arcs whose Lagrangian bound is no more than ``cutoff``."""
        if cutoff <= self.cutoff:
            return self
        constant, slope = lagrangian_function(self.functions, self.dual.multipliers)
        return Branch(self.diagram.longer_than(slope, cutoff - constant), self.functions, self.dual, cutoff)


class LabelSettingSearch:
    """Searches the branches of one branch-and-bound tree, which share the incumbents, the cutoff and the effort left.

    Only paths whose objective exceeds ``cutoff`` are sought. Each new incumbent raises the cutoff to its own objective
    plus the relative ``gap``.
    """

    def __init__(self, cutoff: float, gap: float, effort: int, clock: Clock) -> None:
        self.cutoff = cutoff
        self.gap = gap
        self.effort_left = effort
        self.clock = clock
        #: The feasible patterns found, each better than the one before.
        self.incumbents: list[np.ndarray] = []

    @property
    def must_stop(self) -> bool:
        """Whether the effort or the time has run out."""
        return self.effort_left <= 0 or self.clock.expired

    def search(self, branch: Branch, widest_beam: int = 0) -> float:
        """Look for new incumbents in a branch, and return an upper bound on its paths that exceed the cutoff.

        The beam may grow to ``widest_beam``, or to :data:`WIDEST_BEAM` if that is more.
        """
        # Labels need several passes over the whole diagram. So on a large one, the first incumbent is sought among
        # the arcs near the bound. That search is a restriction, whose own bound is of no use.
        for share in TRIAL_CUTOFFS if len(branch.diagram) > LARGE_DIAGRAM else ():
            trial = branch.dual.bound - share * abs(branch.dual.bound)
            if trial > self.cutoff and len((near := branch.pruned(trial)).diagram):
                self._extend_labels(near, FIRST_BEAM)
                if self.incumbents:
                    break
        return self._extend_labels(branch, max(widest_beam, WIDEST_BEAM))

    def _extend_labels(self, branch: Branch, widest_beam: int) -> float:
        """Make passes with more active functions or a wider beam, until the bound is down to the cutoff."""
        functions = branch.functions
        bound = branch.dual.bound
        beam_width = FIRST_BEAM
        active = branch.dual.multipliers > 0
        active[-1] |= functions.on_revenue[-1]  # the surrogate (weighted sum) of the revenue constraints, if any
        while bound > self.cutoff:
            if self.cutoff > functions.lowest:
                branch = branch.pruned(self.cutoff)
                if not len(branch.diagram):
                    return -math.inf
            resources = label_resources(branch, active, self.cutoff)
            patterns, dropped_bound = branch.diagram.extend_labels(resources, beam_width)
            self.effort_left -= beam_width + EFFORT_PER_PASS + len(branch.diagram) // NODES_PER_EFFORT

            # The active functions alone are a relaxation, which gives the bound. An incumbent must satisfy them all.
            values = functions.values(patterns)
            relaxed_objectives = functions[active].objectives(values[:, active])
            bound = min(bound, relaxed_objectives.max(initial=dropped_bound))
            objectives = functions.objectives(values)
            best = objectives.max(initial=-math.inf)
            if best > self.cutoff:
                self.incumbents.append(patterns[objectives.argmax()])
                self.cutoff = best + self.gap * abs(best) + 1e-12 * functions.span

            # If the relaxation overrates its best path, activate what that path violates. Otherwise widen the beam.
            overrated = relaxed_objectives.max(initial=-math.inf) > self.cutoff
            if overrated and (violated := _to_activate(functions, values[relaxed_objectives.argmax()], active)):
                active[violated] = True
            elif beam_width < widest_beam and not self.clock.expired:
                beam_width = min(beam_width * BEAM_GROWTH, widest_beam)
            else:
                break
        return bound


def label_resources(branch: Branch, active: np.ndarray, cutoff: float) -> Resources:
    """The resources of labels that track the functions marked as ``active`` and must beat ``cutoff``."""
    functions, multipliers = branch.functions, branch.dual.multipliers
    # The objective is a sum over groups of each group's least function, and any valid multipliers bound it. Besides the
    # scaled multipliers, take those that put a whole group's weight on one of its active functions.
    factors = MULTIPLIER_FACTORS if multipliers[functions.is_constraint].any() else (1.0,)
    variants = [np.where(functions.is_constraint, factor * multipliers, multipliers) for factor in factors]
    for group in functions.groups:
        if active[group].sum() > 1:
            for k in group[active[group]]:
                variants.append(multipliers.copy())
                variants[-1][group] = group == k

    # A label is pruned when it can no longer beat the cutoff under some variant, or satisfy some active constraint.
    constraints = np.flatnonzero(active & functions.is_constraint)
    for_pruning = [lagrangian_function(functions, variant) for variant in variants]
    for_pruning += [(functions.constant[k], functions.slope[k]) for k in constraints]
    for_dominance = [(functions.constant[k], functions.slope[k]) for k in np.flatnonzero(active)]
    constants, slopes = zip(*for_pruning, *for_dominance, strict=True)
    return Resources(
        initial=np.array(constants),
        increments=np.column_stack(slopes),
        completion_bounds=branch.diagram.completion_bounds([slope for _, slope in for_pruning]),
        thresholds=np.r_[np.full(len(variants), cutoff), np.full(len(constraints), -FEASIBILITY_TOLERANCE)],
        objective_bounds=len(variants),
    )


def _to_activate(functions: AffineFunctions, values: np.ndarray, active: np.ndarray) -> list[int]:
    """Given one path's ``values``: each group's least function and the most violated constraint, if not yet active."""
    least = [group[values[group].argmin()] for group in functions.groups]
    violated = np.flatnonzero(functions.is_constraint & (values < -FEASIBILITY_TOLERANCE))
    most_violated = violated[np.argsort(values[violated])[:1]]
    return [k for k in (*least, *most_violated) if not active[k]]
