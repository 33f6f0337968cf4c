"""One pass of label setting, a forward dynamic programme, on the leader's multiple-choice knapsack.

In go the offers and the active constraints: the band, and any linear side constraints and limit on extra pieces. The
objective may include a cost on the boundary. Out come the best choice found and an upper bound on the choices that were
dropped.

A label is pruned when it can no longer meet a constraint, when its upper bound does not exceed the objective cutoff, or
when it is dominated. If more labels remain than the beam width, the least promising are dropped.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from caribou_game.solving.leader.budget import Budget
from caribou_game.solving.leader.labels.bounds import ComponentBound, LinearBound, lagrange_multipliers
from caribou_game.solving.leader.labels.components import FORBIDDEN
from caribou_game.solving.leader.labels.diagram import Automaton
from caribou_game.solving.leader.labels.dominance import undominated
from caribou_game.solving.leader.menu import TIE, Objective
from caribou_game.solving.leader.rules import Rules, SideConstraint

#: The transitions that the component counters may store, at some hundred bytes each, before a pass gives up.
MOST_TRANSITIONS = 1_000_000
#: Fewer labels than this are not tested for dominance, unless they overflow the beam.
WORTH_SORTING = 256


@dataclass
class _Labels:
    """The labels of one stage. Every array has a row for each label."""

    #: The offer taken at each stage so far.
    offers: np.ndarray
    share: np.ndarray
    value: np.ndarray
    #: For each side constraint, the sum of its terms so far. It must end at 0 or more.
    slack: np.ndarray
    #: For each component counter, its state, and the components that can grow no more.
    states: np.ndarray
    closed: np.ndarray
    #: No completion of the label is worth more than this.
    upper_bound: np.ndarray
    #: The components that are closed or sure to come. Labels with fewer are preferred where values do not decide.
    components: np.ndarray

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: np.ndarray) -> _Labels:
        return _Labels(**{name: column[rows] for name, column in vars(self).items()})


class Knapsack:
    """The knapsack over the offers that the mask ``window`` allows, with a stage for each FMU in ``order``.

    Besides the band of ``rules``, it knows only the given ``side_constraints`` and the connectivity of the sides that
    have one of the ``counters``. Those sides may have ``most_pieces`` extra pieces between them.
    """

    def __init__(
        self,
        rules: Rules,
        window: np.ndarray,
        order: Sequence[int],
        objective: Objective,
        most_pieces: float,
        counters: Sequence[Automaton],
        side_constraints: Sequence[SideConstraint],
    ) -> None:
        menu = self.menu = rules.menu
        self.band = rules.band
        self.most_pieces = min(most_pieces, FORBIDDEN / 2)
        self.counters = counters
        #: The label extensions that its passes have made.
        self.extensions = 0
        #: By stage, its offers.
        self.stages = [menu.of_fmu[fmu][window[menu.of_fmu[fmu]]] for fmu in order]
        self._drop_offers_with_too_many_pieces()

        # An offer's worth is its habitat plus the weighted habitat of other species.
        self.value = {"goal": menu.worth, "habitat": menu.habitat, "feasibility": 0 * menu.habitat}[objective]
        self.boundary_cost = menu.landscape.settings.boundary_cost if objective == "goal" else 0.0
        #: By side constraint and offer, the offer's term; and by side constraint, what a unit of boundary uses up.
        self.slack = np.reshape([row.slack for row in side_constraints], (len(side_constraints), len(window)))
        self.boundary_use = np.array([row.boundary_use for row in side_constraints])
        self.measures_boundary = bool(self.boundary_cost or self.boundary_use.any())
        #: By stage, the earlier stages with which it can share some boundary.
        self.neighbours: list[list[int]] = [[] for _ in self.stages]

        # The boundary depends on pairs of offers. The bounds charge each offer only the least that it can add.
        least_boundary = self._find_least_boundaries() if self.measures_boundary else np.zeros(len(window))
        best_value = self.value - self.boundary_cost * least_boundary
        best_slack = self.slack - np.outer(self.boundary_use, least_boundary)
        #: The scale against which differences in value are judged.
        self.objective_size = sum(np.abs(best_value[offers]).max() for offers in self.stages)
        #: By stage, the most slack and the fewest isolated components that it and the later stages can add. A component
        #: is isolated if it joins no other, whichever offers are taken.
        self.most_slack_from = _suffix_sums(best_slack[:, offers].max(axis=1) for offers in self.stages)
        self.fewest_isolated_from = _suffix_sums(
            [counter.isolated[offers].min() for counter in self.counters] for offers in self.stages
        )

        #: No choice is worth more than this. It stays -inf if even the linear relaxation is infeasible.
        self.upper_bound = -math.inf
        multipliers = lagrange_multipliers(self.stages, menu.share, best_value, self.band, best_slack)
        if multipliers is None:
            return
        self.multipliers = multipliers
        lagrangian_value = best_value + multipliers @ best_slack
        self.linear_bound = LinearBound(self.stages, menu.share, lagrangian_value, self.band)
        self.upper_bound = float(self.linear_bound.from_stage(0, np.zeros(1))[0])
        self.component_bounds = [
            ComponentBound(menu, counter, self.stages, lagrangian_value, self.band, self.most_pieces + counter.free)
            for counter in self.counters
        ]

    def _drop_offers_with_too_many_pieces(self) -> None:
        """Leave out the offers that exceed the limit whatever the others are, as they would only weaken the bounds."""
        fewest_isolated = [[counter.isolated[offers].min() for offers in self.stages] for counter in self.counters]
        for stage, offers in enumerate(self.stages):
            extra = np.zeros(len(offers))
            for counter, fewest in zip(self.counters, fewest_isolated, strict=True):
                elsewhere = counter.unavoidable + sum(fewest) - fewest[stage]
                extra += np.maximum(elsewhere + counter.isolated[offers] - counter.free, 0)
            self.stages[stage] = offers[extra <= max(self.most_pieces, extra.min())]  # no stage is left empty

    def _find_least_boundaries(self) -> np.ndarray:
        """By offer, the least boundary that it adds to the earlier stages. This also fills in ``neighbours``."""
        within, between = self.menu.boundaries
        least = within.copy()
        for stage, offers in enumerate(self.stages):
            for earlier, others in enumerate(self.stages[:stage]):
                if (lengths := between[np.ix_(others, offers)]).any():
                    self.neighbours[stage].append(earlier)
                    least[offers] += lengths.min(axis=0)
        return least

    def solve(self, width: int, cutoff: float, budget: Budget) -> tuple[np.ndarray | None, float]:
        """Make one pass that keeps at most ``width`` labels after each stage.

        Returns the offers of the best choice found above ``cutoff``, if any, and the highest upper bound of a label
        that was dropped because of the beam width or the budget. If that bound is -inf, the pass was exact.
        """
        if not (self.objective_size or self.boundary_cost):
            cutoff = max(cutoff, -TIE)  # every choice is worth 0, so a Lagrangian bound below 0 proves infeasibility
        labels = self._empty_label()
        bound_of_dropped = -math.inf
        for stage, offers in enumerate(self.stages):
            transitions = sum(len(counter.transitions) for counter in self.counters)
            if not budget.allows_labels or transitions > MOST_TRANSITIONS:
                return None, self.upper_bound
            budget.spend(extensions=len(labels) * len(offers))
            self.extensions += len(labels) * len(offers)
            labels = self._extend(labels, stage, cutoff)
            if self.counters:
                labels = self._count_components(labels, stage, cutoff)
            if not len(labels):
                return None, bound_of_dropped
            if stage < len(self.stages) - 1 and len(labels) > min(width, WORTH_SORTING):
                kept = undominated(self._dominance_states(labels, stage), labels.share, labels.value, self.band)
                if len(kept) > width:
                    kept = _most_promising_first(labels, kept, width)
                    bound_of_dropped = max(bound_of_dropped, labels.upper_bound[kept[width:]].max())
                labels = labels.take(kept[:width])
        best = np.lexsort((labels.components, -labels.value))[0]
        best_offers = labels.offers[best] if labels.value[best] > cutoff else None
        return best_offers, bound_of_dropped

    def _empty_label(self) -> _Labels:
        """The one label that has taken no offer yet."""
        return _Labels(
            offers=np.zeros((1, 0), dtype=np.int32),
            share=np.zeros(1),
            value=np.zeros(1),
            slack=np.zeros((1, len(self.slack))),
            states=np.zeros((1, len(self.counters)), dtype=np.int64),
            closed=np.zeros((1, len(self.counters)), dtype=np.int64),
            upper_bound=np.array([self.upper_bound]),
            components=np.zeros(1),
        )

    def _extend(self, labels: _Labels, stage: int, cutoff: float) -> _Labels:
        """Extend every label by every offer of ``stage``, and keep the extensions that may still beat ``cutoff``.

        The new labels still have their parents' components, which :meth:`_count_components` brings up to date.
        """
        # These arrays have a row for each extension.
        parent, column = np.nonzero(self._passes_quick_component_bounds(labels, stage, cutoff))
        offer = self.stages[stage][column]
        share = labels.share[parent] + self.menu.share[offer]
        value = labels.value[parent] + self.value[offer]
        slack = labels.slack[parent] + self.slack.T[offer]
        if self.measures_boundary:
            length = self._added_boundary(labels, stage)[parent, column]
            value -= self.boundary_cost * length
            slack -= length[:, None] * self.boundary_use

        upper_bound = value + slack @ self.multipliers + self.linear_bound.from_stage(stage + 1, share)
        can_meet_side_constraints = (slack + self.most_slack_from[stage + 1] >= 0).all(axis=1)
        survivors = np.flatnonzero((upper_bound > cutoff) & can_meet_side_constraints)

        parent = parent[survivors]
        return _Labels(
            offers=np.column_stack([labels.offers[parent], offer[survivors].astype(np.int32)]),
            share=share[survivors],
            value=value[survivors],
            slack=slack[survivors],
            states=labels.states[parent],
            closed=labels.closed[parent],
            upper_bound=upper_bound[survivors],
            components=labels.components[parent],
        )

    def _added_boundary(self, labels: _Labels, stage: int) -> np.ndarray:
        """By label and offer of ``stage``, the boundary inside the offer's FMU and against the label's offers."""
        offers = self.stages[stage]
        within, between = self.menu.boundaries
        against_earlier = np.zeros((len(labels), len(offers)))
        for earlier in self.neighbours[stage]:
            against_earlier += between[:, offers][labels.offers[:, earlier]]
        return within[offers] + against_earlier

    def _passes_quick_component_bounds(self, labels: _Labels, stage: int, cutoff: float) -> np.ndarray:
        """By label and offer of ``stage``, whether the cheap form of every component bound exceeds ``cutoff``.

        Most extensions fail here, which saves working out their components.
        """
        passes = np.ones((len(labels), len(self.stages[stage])), dtype=bool)
        for side, (counter, bound) in enumerate(zip(self.counters, self.component_bounds, strict=True)):
            if bound.available:
                committed = labels.closed[:, side] + self.fewest_isolated_from[stage, side]
                allowance = self.most_pieces + counter.free - committed
                still_needed = cutoff - labels.value - labels.slack @ self.multipliers
                attainable = bound.by_next_offer(stage, labels.share, labels.states[:, side], allowance)
                passes &= attainable > still_needed[:, None]
        return passes

    def _count_components(self, labels: _Labels, stage: int, cutoff: float) -> _Labels:
        """Add each label's newest offer to its components, and prune by the limit on pieces and by their bounds."""
        to_come = np.zeros_like(labels.states)
        for side, counter in enumerate(self.counters):
            states, newly_closed, to_come[:, side] = counter.advance(labels.states[:, side], labels.offers[:, stage])
            labels.states[:, side] = states
            labels.closed[:, side] += newly_closed
        labels.components = (labels.closed + to_come).sum(axis=1)

        # By label and side: the components that are closed or isolated, and a lower bound on the extra pieces.
        committed = labels.closed + self.fewest_isolated_from[stage + 1]
        extra = np.maximum(committed + to_come - [counter.free for counter in self.counters], 0)
        all_extra = extra.sum(axis=1)

        for side, (counter, bound) in enumerate(zip(self.counters, self.component_bounds, strict=True)):
            if bound.available:
                extra_on_other_side = all_extra - extra[:, side]
                allowance = self.most_pieces - extra_on_other_side + counter.free - committed[:, side]
                attainable = bound.from_stage(stage + 1, labels.share, labels.states[:, side], allowance)
                so_far = labels.value + labels.slack @ self.multipliers
                labels.upper_bound = np.minimum(labels.upper_bound, so_far + attainable)
        return labels.take((all_extra <= self.most_pieces) & (labels.upper_bound > cutoff))

    def _dominance_states(self, labels: _Labels, stage: int) -> list[np.ndarray]:
        """All that bears on a label's completions besides its share: components, slack, and offers on the frontier."""
        # The frontier is the stages so far that can share some boundary with a later one.
        frontier = {earlier for later in self.neighbours[stage + 1 :] for earlier in later if earlier <= stage}
        frontier_offers = [labels.offers[:, earlier] for earlier in frontier]
        return [*labels.states.T, *labels.closed.T, *labels.slack.T, *frontier_offers]


def _most_promising_first(labels: _Labels, rows: np.ndarray, width: int) -> np.ndarray:
    """Sort ``rows`` so that three quarters of the beam go to the highest bounds and the rest to the fewest pieces."""
    by_bound = rows[np.argsort(-labels.upper_bound[rows], kind="stable")]
    highest, rest = np.split(by_bound, [3 * width // 4])
    return np.r_[highest, rest[np.argsort(labels.components[rest], kind="stable")]]


def _suffix_sums(by_stage: Iterable[object]) -> np.ndarray:
    """For each stage, the sum of the rows from that stage on. A last row of zeros stands for the end."""
    rows = np.array(list(by_stage), dtype=float)
    return np.vstack([rows[::-1].cumsum(axis=0)[::-1], np.zeros(rows.shape[1])])
