"""The best paths of a diagram under a problem's forms, with a bound on all the others.

Mix the forms, drop the arcs that the mix rules out, then walk labels through what is left. Labels carry only the forms
that bind; another joins them when a path that they find breaks it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.diagram.forms import RULE, Forms
from caribou_game.solving.patterns.diagram.mixing import best_mix, mixed
from caribou_game.solving.patterns.diagram.paths import Diagram, Walk
from caribou_game.solving.patterns.rule_matrix import ALLOWANCE

#: The labels kept in a layer at first. Where that leaves the bound open, the walk is repeated with more.
FIRST_BEAM, WIDENING = 48, 6
#: A label far from the rules' limits is bounded better at other prices than the best: these multiples of them.
PRICE_FACTORS = (1.0, 0.5, 2.0)
#: Paths remembered as first columns for later mixes.
REMEMBERED = 40


@dataclass(frozen=True)
class Paths:
    """Patterns that keep the rules, the best first, and a bound on the goal of every path."""

    patterns: np.ndarray
    bound: float
    #: For a listing, a bound on the paths that no pattern in it stands for.
    rest: float = math.inf


class PathFinder:
    """Answers a series of questions about one diagram, whose forms only grow and whose floor only rises.

    ``memory`` holds paths met earlier. The finder adds to it.
    """

    def __init__(self, diagram: Diagram, memory: list[np.ndarray], widest: int) -> None:
        self.diagram, self.memory, self.widest = diagram, memory, widest
        #: No path that was dropped from the diagram has a higher goal.
        self.floor = -math.inf

    def _narrow(self, forms: Forms) -> Forms:
        """Drop the arcs on which the rules on revenue cannot be met.

        Returns the forms with one more rule that sums those up. It tells early whether a label can still meet them.
        """
        if not forms.on_revenue.any() or not len(self.diagram):
            return forms
        rules = Forms(forms.constant, forms.slope, np.where(forms.on_revenue, 0, RULE), forms.on_revenue)[forms.is_rule]
        mix = best_mix(self.diagram, rules, self._starts(), -ALLOWANCE)
        constant, slope = mixed(rules, mix.weights)
        self.memory += list(mix.paths[-3:])
        self.diagram = self.diagram.above(slope, -2 * ALLOWANCE - constant)
        slopes = np.vstack([forms.slope, slope])
        return Forms(np.r_[forms.constant, constant], slopes, np.r_[forms.group, RULE], np.r_[forms.on_revenue, True])

    def best(self, forms: Forms, floor: float, closeness: float, clock: Clock) -> Paths:
        """The best paths above ``floor``, proved to within the share ``closeness``."""
        forms = self._narrow(forms)
        weights, bound = self._mix(forms, floor)
        patterns, goals = np.zeros((0, forms.slope.shape[1]), dtype=bool), np.zeros(0)
        carried, beam = weights > 0, FIRST_BEAM
        carried[-1] |= forms.on_revenue[-1]
        # Later cuts may lower the paths found here, so the floor that they set must not outlast this call.
        diagram, floor = self.diagram, max(self.floor, forms.lowest)
        while bound > floor:
            found, dropped = diagram.walk(_labels(diagram, forms, weights, carried, floor), beam)
            values = forms.values(found)
            claimed, true = forms[carried].goals(values[:, carried]), forms.goals(values)
            bound = min(bound, max(dropped, floor, claimed.max(initial=floor)))
            patterns, goals = np.vstack([patterns, found[true > floor]]), np.r_[goals, true[true > floor]]
            if len(goals):
                floor = max(floor, goals.max() + closeness * abs(goals.max()) + 1e-12 * forms.span)
            if bound <= floor or (clock.up and len(goals)):
                break
            if claimed.max(initial=floor) > floor and (missing := _missing(forms, values[claimed.argmax()], carried)):
                carried[missing] = True
            elif beam < self.widest and not clock.up:
                beam = min(beam * WIDENING, self.widest)
            else:
                break
            constant, slope = mixed(forms, weights)
            if not len(diagram := diagram.above(slope, floor - constant)):
                bound = floor
        patterns = patterns[np.argsort(-goals, kind="stable")]
        self.memory += list(patterns[:1])
        return Paths(patterns, self._with_floor(forms, max(bound, goals.max(initial=-math.inf))))

    def listing(self, forms: Forms, floor: float, distinct: np.ndarray, beam: int) -> Paths:
        """The paths above ``floor``. Of those that agree on the patches marked ``distinct``, the best stand for all."""
        forms = self._narrow(forms)
        weights, bound = self._mix(forms, floor)
        if bound <= (floor := max(self.floor, forms.lowest)):
            return Paths(np.zeros((0, len(distinct)), dtype=bool), *[self._with_floor(forms, -math.inf)] * 2)
        carried = (weights > 0) | forms.is_rule
        carried[[form for group in forms.groups for form in group[-8:]]] = True
        walk = _labels(self.diagram, forms, weights, carried, floor)
        # Labels are compared on a random number for these patches, and on its negative: so they must agree on them.
        name = np.random.default_rng(0).integers(1, 2**40, len(distinct)) * distinct
        tested = len(walk.floors)
        start = np.insert(walk.start, [tested] * 2, 0.0)
        steps = np.insert(walk.steps, [tested] * 2, np.column_stack([name, -name]), axis=1)
        patterns, dropped = self.diagram.walk(walk._replace(start=start, steps=steps), beam)
        return Paths(patterns, self._with_floor(forms, bound), self._with_floor(forms, dropped))

    def _starts(self) -> np.ndarray:
        del self.memory[:-REMEMBERED]
        paths = np.array(self.memory, dtype=bool).reshape(-1, len(self.diagram.order))
        return paths[self.diagram.holds(paths)]

    def _mix(self, forms: Forms, floor: float) -> tuple[np.ndarray, float]:
        """Raise the floor, mix the forms, and drop the arcs that cannot beat it. Returns weights and bound."""
        self.floor = max(self.floor, floor)
        if not len(self.diagram):
            return np.zeros(len(forms.group)), -math.inf
        mix = best_mix(self.diagram, forms, self._starts(), max(self.floor, forms.lowest))
        self.memory += list(mix.paths[-3:])
        if self.floor > -math.inf:
            constant, slope = mixed(forms, mix.weights)
            self.diagram = self.diagram.above(slope, self.floor - constant)
        return mix.weights, mix.bound if len(self.diagram) else -math.inf

    def _with_floor(self, forms: Forms, bound: float) -> float:
        return max(bound if bound > forms.lowest else -math.inf, self.floor)


def _labels(diagram: Diagram, forms: Forms, weights: np.ndarray, carried: np.ndarray, floor: float) -> Walk:
    """Labels that carry some forms, bounded by several mixes of them."""
    factors = PRICE_FACTORS if weights[forms.is_rule].any() else (1.0,)
    mixes = [np.where(forms.is_rule, factor * weights, weights) for factor in factors]
    for group in forms.groups:
        for form in group[carried[group]] if carried[group].sum() > 1 else ():
            mixes.append(weights.copy())
            mixes[-1][group] = group == form
    rules = np.flatnonzero(carried & forms.is_rule)
    sums = [mixed(forms, mix) for mix in mixes] + [(forms.constant[k], forms.slope[k]) for k in rules]
    ahead = np.array([diagram.ahead(slope) for _, slope in sums])
    floors = np.r_[np.full(len(mixes), floor), np.full(len(rules), -ALLOWANCE)]
    sums += [(forms.constant[k], forms.slope[k]) for k in np.flatnonzero(carried)]
    return Walk(np.array([c for c, _ in sums]), np.column_stack([s for _, s in sums]), ahead, floors, len(mixes))


def _missing(forms: Forms, values: np.ndarray, carried: np.ndarray) -> list[int]:
    """The forms not carried that a path with these values shows to bind."""
    lowest = [group[values[group].argmin()] for group in forms.groups]
    rules = np.flatnonzero(forms.is_rule & (values < -ALLOWANCE))
    return [form for form in (*lowest, *rules[np.argsort(values[rules])[:1]]) if not carried[form]]
