"""Walk labels through a diagram. They carry only the forms that bind; another joins when a path found breaks it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.diagram.affine import AffineFunctions
from caribou_game.solving.patterns.diagram.mixing import Mix, mixed
from caribou_game.solving.patterns.diagram.paths import Diagram, Walk
from caribou_game.solving.patterns.problem import ALLOWANCE

#: The labels kept in a layer at first. Where that leaves the bound open, the walk is repeated with more. Past the
#: widest, splitting the diagram does better.
FIRST_BEAM, WIDENING, WIDEST_BEAM = 48, 6, 288
#: A walk and its mix cost as much as this many more labels, and one more for so many nodes.
OVERHEAD, NODES_BY_LABEL = 100, 2000
#: A label far from the rules' limits is bounded better at other prices than the best: these multiples of them.
PRICE_FACTORS = (1.0, 0.5, 2.0)


@dataclass(frozen=True)
class Branch:
    """Some paths, the forms that judge them, and the mix that bounds them. Those below ``floor`` may be gone."""

    diagram: Diagram
    functions: AffineFunctions
    mix: Mix
    floor: float = -math.inf

    def above(self, floor: float) -> Branch:
        """Without the arcs that the mix shows to lie on no path above ``floor``."""
        if floor <= self.floor:
            return self
        constant, slope = mixed(self.functions, self.mix.weights)
        return Branch(self.diagram.above(slope, floor - constant), self.functions, self.mix, floor)


class Hunt:
    """The walks that answer one question.

    Paths no better than ``floor`` are of no interest. It rises with each path found, to ``closeness`` above that.
    """

    def __init__(self, floor: float, closeness: float, effort: int, clock: Clock) -> None:
        self.floor, self.closeness, self.effort, self.clock = floor, closeness, effort, clock
        #: Paths that keep the rules, each better than the one before.
        self.patterns: list[np.ndarray] = []

    @property
    def over(self) -> bool:
        """Whether the effort or the time is spent."""
        return self.effort <= 0 or self.clock.expired

    def walk(self, branch: Branch, widest: int = 0) -> float:
        """Look for better paths in a branch, and return a bound on those above the floor."""
        functions, bound, beam, carried = branch.functions, branch.mix.bound, FIRST_BEAM, branch.mix.weights > 0
        widest = max(widest, WIDEST_BEAM)
        carried[-1] |= functions.on_revenue[-1]
        while bound > self.floor:
            if self.floor > functions.lowest and not len((branch := branch.above(self.floor)).diagram):
                return -math.inf
            found, dropped = branch.diagram.walk(labels(branch, carried, self.floor), beam)
            self.effort -= beam + OVERHEAD + len(branch.diagram) // NODES_BY_LABEL
            values = functions.values(found)
            claimed, goals = functions[carried].goals(values[:, carried]), functions.goals(values)
            bound = min(bound, claimed.max(initial=dropped))
            if (top := goals.max(initial=-math.inf)) > self.floor:
                self.patterns.append(found[goals.argmax()])
                self.floor = top + self.closeness * abs(top) + 1e-12 * functions.span
            overrated = claimed.max(initial=-math.inf) > self.floor
            if overrated and (missing := _missing(functions, values[claimed.argmax()], carried)):
                carried[missing] = True
            elif beam < widest and not self.clock.expired:
                beam = min(beam * WIDENING, widest)
            else:
                break
        return bound


def labels(branch: Branch, carried: np.ndarray, floor: float) -> Walk:
    """Labels that carry some forms, bounded by several mixes of them."""
    diagram, functions, weights = branch.diagram, branch.functions, branch.mix.weights
    factors = PRICE_FACTORS if weights[functions.is_rule].any() else (1.0,)
    mixes = [np.where(functions.is_rule, factor * weights, weights) for factor in factors]
    for group in functions.groups:
        for form in group[carried[group]] if carried[group].sum() > 1 else ():
            mixes.append(weights.copy())
            mixes[-1][group] = group == form
    rules = np.flatnonzero(carried & functions.is_rule)
    sums = [mixed(functions, mix) for mix in mixes] + [(functions.constant[k], functions.slope[k]) for k in rules]
    ahead = np.array([diagram.ahead(slope) for _, slope in sums])
    floors = np.r_[np.full(len(mixes), floor), np.full(len(rules), -ALLOWANCE)]
    sums += [(functions.constant[k], functions.slope[k]) for k in np.flatnonzero(carried)]
    return Walk(np.array([c for c, _ in sums]), np.column_stack([s for _, s in sums]), ahead, floors, len(mixes))


def _missing(functions: AffineFunctions, values: np.ndarray, carried: np.ndarray) -> list[int]:
    """The forms not carried that a path with these values shows to bind."""
    lowest = [group[values[group].argmin()] for group in functions.groups]
    rules = np.flatnonzero(functions.is_rule & (values < -ALLOWANCE))
    return [form for form in (*lowest, *rules[np.argsort(values[rules])[:1]]) if not carried[form]]
