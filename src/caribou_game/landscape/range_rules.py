"""The regulator's optional linear rules on the whole range, each declared once, as data that needs no Pyomo.

The Pyomo rows, the leader's label search, the explanation of infeasibility and the report's sliders are all made
from :func:`range_rules`. The verifier does not use it, so that it stays an independent check.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from caribou_game.landscape.schema import SPECIES_PREFIX

if TYPE_CHECKING:
    from caribou_game.landscape.landscape import Landscape
    from caribou_game.landscape.settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class RangeRule:
    """A limit on the total ``sum_j amounts[j] protected[j] + per_boundary * (length of the boundary)``."""

    #: What messages call the rule, as in "The assigned levels break max_boundary".
    name: str
    #: What the total measures, as in "Rule of habitat for moose".
    quantity: str
    #: By patch, what protecting it adds to the total.
    amounts: np.ndarray
    #: What a unit of the boundary between protected and open land adds to the total.
    per_boundary: float = 0.0
    sense: Literal[">=", "<="]
    limit: float
    #: The name of the rule's Pyomo constraint, and its index there if several rules share that name.
    component: str
    index: str | None = None
    #: The rule as a full sentence, for a list of the rules in force.
    sentence: str
    #: A clause that reports the total of some assigned levels, with ``{}`` in place of the number.
    total_in_words: str
    #: A clause that blames the rule when no plan can meet it.
    too_strict: str
    #: The changes of settings that remove this rule and no other.
    lifted_by: Mapping[str, Any]

    def __post_init__(self) -> None:
        # The models bound the boundary's length from below only, so they would overstate it to meet such a rule.
        if self.sign * self.per_boundary > 0:
            raise ValueError(f"A longer boundary must not help to meet a rule, but it helps to meet {self.name}.")

    @property
    def sign(self) -> int:
        """1 if a larger total helps to meet the rule, and -1 if a smaller one does."""
        return 1 if self.sense == ">=" else -1

    def breach(self, protected: np.ndarray, boundary_length: float, tolerance: float) -> str:
        """A clause on how a pattern breaks the rule by more than the share ``tolerance`` of its limit, or nothing."""
        total = self.amounts[protected].sum() + self.per_boundary * boundary_length
        if self.sign * (total - self.limit) >= -tolerance * abs(self.limit):
            return ""
        comparison = "less" if self.sense == ">=" else "more"
        return f"{self.total_in_words.format(f'{total:.6g}')}, {comparison} than {self.limit:g}"


def range_rules(settings: Settings, patches: pd.DataFrame) -> Iterator[RangeRule]:
    """The rules that ``settings`` switch on. ``patches`` has the column ``habitat``, as a result's table does."""
    for species, demands in settings.species.items():
        if minimum := demands.get("minimum"):
            yield RangeRule(
                name=f"the minimum for {species}",
                quantity=f"habitat for {species}",
                amounts=patches[SPECIES_PREFIX + species].to_numpy(dtype=float),
                sense=">=",
                limit=minimum,
                component="species_minimum",
                index=species,
                sentence=f"Protected habitat for {species} must reach {minimum:,.10g}.",
                total_in_words="they protect {} of its habitat",
                too_strict=f"The minimum of {minimum:g} for {species} is too high",
                lifted_by={"species": {**settings.species, species: {**demands, "minimum": 0}}},
            )
    if settings.max_boundary is not None:
        yield RangeRule(
            name="max_boundary",
            quantity="boundary",
            amounts=np.zeros(len(patches)),
            per_boundary=1.0,
            sense="<=",
            limit=settings.max_boundary,
            component="boundary_limit",
            sentence=f"The boundary between protected and open land is at most {settings.max_boundary:,.10g} long.",
            total_in_words="the boundary is {} long",
            too_strict=f"A max_boundary of {settings.max_boundary:g} is too short",
            lifted_by={"max_boundary": None},
        )


def range_rules_of(landscape: Landscape) -> list[RangeRule]:
    """The rules that a landscape's settings switch on."""
    return list(range_rules(landscape.settings, landscape.patches.assign(habitat=landscape.habitat)))
