"""The best paths of a diagram under a problem's forms, with a bound on all the others.

Mix the forms, drop the arcs that the mix rules out, then walk labels through what is left. Where that leaves the bound
open, split the diagram on one patch, and treat each half in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.diagram.affine import RULE, AffineFunctions
from caribou_game.solving.patterns.diagram.labels import Branch, Hunt, labels
from caribou_game.solving.patterns.diagram.mixing import best_mix, mixed
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.problem import ALLOWANCE

#: Paths remembered as first columns for later mixes.
REMEMBERED = 40
#: In a listing, labels carry this many of the latest cuts besides those that bind.
LISTED_CUTS = 8


@dataclass(frozen=True)
class Paths:
    """Some patterns, and a bound on a goal."""

    patterns: np.ndarray
    bound: float


class PathFinder:
    """Answers a series of questions, whose forms only grow and whose floor only rises, about the paths of ``diagrams``.

    ``memory`` holds paths met earlier, and is added to. ``effort`` limits each question, in labels kept in a layer.
    """

    def __init__(self, diagrams: Sequence[Diagram], memory: list[np.ndarray], effort: int) -> None:
        self.diagrams, self.memory, self.effort = list(diagrams), memory, effort
        #: No path that was dropped from the diagrams has a higher goal.
        self.floor = -math.inf

    def best(self, functions: AffineFunctions, floor: float, closeness: float, clock: Clock) -> Paths:
        """The best paths above ``floor``, the best first, and a bound on all that lies within ``closeness`` of it."""
        # Later cuts may lower the paths found here, so the floor that they set must not outlast this call.
        hunt = Hunt(max(self.floor, floor, functions.lowest), closeness, self.effort, clock)
        branches = [(hunt.walk(branch), branch) for branch in self._branches(functions, floor)]
        while branches and not hunt.over:
            branches.sort(key=lambda each: each[0])
            if branches[-1][0] <= hunt.floor:
                break
            bound, branch = branches.pop()
            if (halves := _halves(branch.above(hunt.floor))) is None:
                branches.append((min(bound, hunt.walk(branch, hunt.effort)), branch))
                hunt.effort *= branches[-1][0] <= hunt.floor
            for half in filter(len, halves or ()):
                own = self._mixed(half, branch.functions, hunt.floor)
                branches.append((min(bound, hunt.walk(own)), own))
        patterns = np.array(hunt.patterns[::-1], dtype=bool).reshape(-1, functions.slope.shape[1])
        self.memory += list(patterns[:1])
        return Paths(patterns, self._with_floor(functions, max([hunt.floor, *(bound for bound, _ in branches)])))

    def listing(self, functions: AffineFunctions, floor: float, distinct: np.ndarray, beam: int) -> Paths:
        """The paths above ``floor``, and a bound on those for which there was no room.

        Of the paths that agree on the patches marked ``distinct``, the best stand for all.
        """
        # Labels are compared on a random number for these patches, and on its negative: so they must agree on them.
        name = np.random.default_rng(0).integers(1, 2**40, len(distinct)) * distinct
        patterns, rest = [np.zeros((0, len(distinct)), dtype=bool)], -math.inf
        for branch in self._branches(functions, floor):
            carried = (branch.mix.weights > 0) | branch.functions.is_rule
            carried[[form for group in branch.functions.groups for form in group[-LISTED_CUTS:]]] = True
            walk = labels(branch, carried, max(self.floor, functions.lowest))
            start = np.insert(walk.start, [len(walk.floors)] * 2, 0.0)
            steps = np.insert(walk.steps, [len(walk.floors)] * 2, np.column_stack([name, -name]), axis=1)
            found, dropped = branch.diagram.walk(walk._replace(start=start, steps=steps), beam)
            patterns, rest = [*patterns, found], max(rest, dropped)
        return Paths(np.vstack(patterns), self._with_floor(functions, rest))

    def _branches(self, functions: AffineFunctions, floor: float) -> list[Branch]:
        """Raise the floor, and mix the forms on each diagram. The arcs that are of no interest go for good."""
        self.floor, branches = max(self.floor, floor), []
        for diagram in filter(len, self.diagrams):
            diagram, own = self._within_revenue_rules(diagram, functions)
            if len(diagram) and (branch := self._mixed(diagram, own, self.floor)).mix.bound > functions.lowest:
                branches.append(branch.above(self.floor) if self.floor > -math.inf else branch)
        self.diagrams = [branch.diagram for branch in branches]
        return [branch for branch in branches if len(branch.diagram)]

    def _within_revenue_rules(self, diagram: Diagram, functions: AffineFunctions) -> tuple[Diagram, AffineFunctions]:
        """Drop the arcs on which the rules on revenue cannot be met.

        The forms gain one more rule that sums those up. It tells early whether a label can still meet them.
        """
        if not functions.on_revenue.any():
            return diagram, functions
        rules = AffineFunctions(
            functions.constant, functions.slope, np.where(functions.on_revenue, 0, RULE), functions.on_revenue
        )[functions.is_rule]
        branch = self._mixed(diagram, rules, -2 * ALLOWANCE)
        constant, slope = mixed(rules, branch.mix.weights)
        added = np.r_[functions.constant, constant], np.vstack([functions.slope, slope]), np.r_[functions.group, RULE]
        return branch.above(-2 * ALLOWANCE).diagram, AffineFunctions(*added, np.r_[functions.on_revenue, True])

    def _mixed(self, diagram: Diagram, functions: AffineFunctions, floor: float) -> Branch:
        del self.memory[:-REMEMBERED]
        paths = np.array(self.memory, dtype=bool).reshape(-1, len(diagram.order))
        mix = best_mix(diagram, functions, paths[diagram.holds(paths)], max(floor, functions.lowest))
        self.memory += list(mix.paths[-3:])
        return Branch(diagram, functions, mix)

    def _with_floor(self, functions: AffineFunctions, bound: float) -> float:
        return max(bound if bound > functions.lowest else -math.inf, self.floor)


def _halves(branch: Branch) -> list[Diagram] | None:
    """The paths that leave open, and those that protect, a patch on which the mix's best paths differ.

    It is the middle one by size, which tends to lie in the largest lump that they differ on. None if they agree.
    """
    diagram, functions, mix = branch.diagram, branch.functions, branch.mix
    sizes = np.einsum("k,kj->j", mix.weights, np.abs(functions.slope)) + 1e-9 * functions.span + 1e-300
    doubt = np.cumsum((sizes * (np.minimum(mix.blend, 1 - mix.blend) - 1e-6).clip(0))[diagram.order])
    if not doubt[-1]:
        return None
    patch = np.arange(len(sizes)) == diagram.order[np.searchsorted(doubt, doubt[-1] / 2)]
    return [diagram.above(-1.0 * patch, -0.5), diagram.above(1.0 * patch, 0.5)]
