"""A problem as linear forms on the patches alone: each FMU's revenue is replaced by its cuts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caribou_game.solving.harvest.pricing import Cut
from caribou_game.solving.harvest.scheduling import Forest
from caribou_game.solving.patterns.rule_matrix import ALLOWANCE, RuleMatrix

#: The group of the forms that must not be negative.
RULE = -1


@dataclass(frozen=True)
class Forms:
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
    def of(cls, forms: Sequence[tuple[float, np.ndarray, int, bool]]) -> Forms:
        """From the four fields of each form."""
        return cls(*(np.array(column) for column in zip(*forms, strict=True)))

    def __getitem__(self, chosen: np.ndarray) -> Forms:
        return Forms(self.constant[chosen], self.slope[chosen], self.group[chosen], self.on_revenue[chosen])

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
        return float(sum(np.abs(self.slope[forms]).sum(axis=1).max() for forms in self.groups))

    @cached_property
    def lowest(self) -> float:
        """A goal below that of every pattern."""
        least = self.constant + np.minimum(self.slope, 0).sum(axis=1)
        total = float(sum(least[forms].min() for forms in self.groups))
        return total - (0.01 * (self.span + abs(total)) or 1.0)

    def values(self, patterns: np.ndarray) -> np.ndarray:
        """By pattern and form, its value."""
        return self.constant + np.einsum("pj,kj->pk", patterns.astype(float), self.slope)

    def goals(self, values: np.ndarray) -> np.ndarray:
        """By row of ``values``, the goal, or -inf where a rule is broken."""
        goals = np.sum([values[:, forms].min(axis=1) for forms in self.groups], axis=0)
        return np.where((values[:, self.is_rule] >= -ALLOWANCE).all(axis=1), goals, -np.inf)


def can_express(rules: RuleMatrix) -> bool:
    """Whether a problem is linear in the patches, but for revenues of which more is always better."""
    several = np.count_nonzero(rules.rows[:, rules.revenue], axis=1) > 1
    boundary = rules.goal[-1] or rules.rows[:, -1].any()
    return rules.complete and not (
        boundary or several.any() or rules.caps_revenue.any() or rules.goal[rules.revenue].min() < 0
    )


def forms_of(rules: RuleMatrix, forests: Sequence[Forest], margin: np.ndarray | None = None) -> Forms:
    """The problem under the cuts known so far. Rules count each FMU's revenue as ``margin`` less than its cuts.

    Without ``forests``, the rules on revenue are left out.
    """
    size, forms = rules.patches, []

    def spread(d: int, cut: Cut) -> np.ndarray:
        slope = np.zeros(size)
        slope[rules.fmu == d] = cut.slope
        return slope

    constant, gain = rules.constant, rules.goal[:size]
    for group, d in enumerate(np.flatnonzero(rules.goal[rules.revenue]).tolist()):
        weight = rules.goal[size + d]
        forms += [
            (constant + weight * c.constant, gain + weight * spread(d, c), group, False) for c in forests[d].pricer.cuts
        ]
        constant, gain = 0.0, np.zeros(size)
    if not forms:
        forms.append((constant, gain, 0, False))
    for row, limit in zip(rules.rows, rules.limits, strict=True):
        if not row[rules.revenue].any():
            forms.append((limit, -row[:size], RULE, False))
            continue
        d = int(row[rules.revenue].argmin())
        weight, less = -row[size + d], 0.0 if margin is None else margin[d]
        cuts = forests[d].pricer.cuts if forests else []
        forms += [(limit + weight * (c.constant - less), weight * spread(d, c) - row[:size], RULE, True) for c in cuts]
    # Where patches are of like size, whole ones cannot use up a limit on area. Bounds are far tighter for knowing it.
    forms += [(limit / size, -signs / size, RULE, False) for signs, limit in rules.counts]
    for d, forest in enumerate(forests):
        for cut in forest.pricer.supply_cuts:
            scale = abs(cut.constant) + np.abs(cut.slope).sum()
            forms.append((cut.constant / scale, spread(d, cut) / scale, RULE, False))
    return Forms.of(forms)
