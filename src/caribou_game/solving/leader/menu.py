"""The leader's menu: the data of its multiple-choice knapsack, as arrays.

In go the companies' responses. Out come each offer's area, habitat and revenue, and each pick's pattern and objective
value.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.results.grid import Response
from caribou_game.solving.patterns.plan import Plan

#: What is maximised: the leader's ``goal``, with its species weights and boundary cost; ``habitat`` alone; or
#: ``feasibility``, when any pick will do.
Objective = Literal["goal", "habitat", "feasibility"]
#: Sums that differ by less than this part of their size are equal. It is well above the rounding of a sum.
TIE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Pick(Plan):
    """A plan made of one offer from each FMU. ``offers`` are their places on the menu, in the FMUs' order."""

    offers: list[int]
    largest_loss: float


class Menu:
    """The offers, sorted by FMU and level. ``baseline`` is each FMU's best revenue with nothing protected."""

    def __init__(self, landscape: Landscape, responses: Iterable[Response], baseline: Mapping[str, float]) -> None:
        self.landscape, self.baseline = landscape, baseline
        place = {fmu: k for k, fmu in enumerate(landscape.fmus)}
        self.responses = sorted(responses, key=lambda r: (place[r.fmu], r.level))
        #: By offer, the place of its FMU among the landscape's.
        self.owner = np.array([place[r.fmu] for r in self.responses], dtype=int)
        self.level = np.array([r.level for r in self.responses])
        self.revenue = np.array([r.revenue for r in self.responses])
        #: By FMU, its offers.
        self.of_fmu = [np.flatnonzero(self.owner == k) for k in place.values()]
        #: By offer and patch of the whole landscape, whether the offer protects the patch.
        self.patterns = np.zeros((len(self.responses), len(landscape.patches)), dtype=bool)
        position = {patch: j for j, patch in enumerate(landscape.patch_ids)}
        for pattern, response in zip(self.patterns, self.responses, strict=True):
            pattern[[position[patch] for patch in response.protected]] = True
        #: The share of the landscape's area that an offer protects.
        self.share = self.total(landscape.area) / landscape.area.sum()
        self.habitat = self.total(landscape.habitat)
        #: Habitat plus the other species' habitat at their weights.
        self.worth = self.total(landscape.worth)
        # As in a result: the best revenue known with nothing protected is at least the offer's own.
        best_revenue = np.maximum([baseline[r.fmu] for r in self.responses], self.revenue)
        #: Whether the FMU has revenue to lose. If not, its loss is 0 and the rule of equal losses ignores it.
        self.at_stake = best_revenue > 0
        #: The share of its FMU's revenue that an offer gives up.
        self.loss = 1 - np.divide(self.revenue, best_revenue, out=np.ones(len(best_revenue)), where=self.at_stake)

    def total(self, amounts: np.ndarray) -> np.ndarray:
        """By offer, the sum of ``amounts`` over the patches that it protects."""
        return np.array([amounts[pattern].sum() for pattern in self.patterns], dtype=float)

    @cached_property
    def patch_owner(self) -> np.ndarray:
        """By patch, the place of its FMU."""
        return self.landscape.patches["fmu"].factorize()[0]

    @cached_property
    def boundaries(self) -> tuple[np.ndarray, np.ndarray]:
        """The length of boundary by offer, inside its FMU, and by pair of offers, along their FMUs' border."""
        ends, length = self.landscape.graph.edges, self.landscape.border
        crossing = self.patch_owner[ends[:, 0]] != self.patch_owner[ends[:, 1]]
        a, b = ends[~crossing].T
        within = (self.patterns[:, a] != self.patterns[:, b]) @ length[~crossing]
        # An edge across a border is boundary if one offer protects its end a, and the other leaves its end b open.
        a, b = np.r_[ends[crossing], ends[crossing, ::-1]].T
        left_open = (self.owner[:, None] == self.patch_owner[b]) & ~self.patterns[:, b]
        one_way = (self.patterns[:, a] * np.tile(length[crossing], 2)) @ left_open.T
        return within, one_way + one_way.T

    def pick(self, offers: Iterable[int], objective: Objective = "goal") -> Pick:
        """The plan that one offer from each FMU makes, valued by ``objective``."""
        landscape, settings = self.landscape, self.landscape.settings
        places = sorted(map(int, offers))
        protected = np.logical_or.reduce(self.patterns[places])
        value = 0.0
        if objective == "goal":
            value = landscape.worth[protected].sum() - settings.boundary_cost * landscape.boundary_length(protected)
        elif objective == "habitat":
            value = landscape.habitat[protected].sum()
        extra = landscape.graph.extra_pieces(protected, landscape.access_points, settings.protected_pieces)
        return Pick(protected, float(value), extra, offers=places, largest_loss=float(self.loss[places].max()))

    def spread(self, pick: Pick) -> float:
        """How far the largest loss lies above the smallest, among the FMUs with revenue to lose."""
        losses = self.loss[pick.offers][self.at_stake[pick.offers]]
        return float(np.ptp(losses)) if len(losses) else 0.0

    def table(self) -> pd.DataFrame:
        """A row for each offer, as in a result's ``menu``."""
        return pd.DataFrame(
            {
                "fmu": [r.fmu for r in self.responses],
                "level": self.level,
                "protected": [list(r.protected) for r in self.responses],
                "habitat": self.habitat,
                "revenue": self.revenue,
                "loss": self.loss,
                "protected_share": [r.protected_share for r in self.responses],
                "gap": [r.gap for r in self.responses],
            }
        )

    def choices_table(self, picks: Sequence[Pick]) -> pd.DataFrame:
        """A row for each pick, as in ``choices.csv``."""
        offers = np.array([pick.offers for pick in picks], dtype=int).reshape(-1, len(self.of_fmu))
        figures = {
            "habitat": self.habitat[offers].sum(axis=1),
            "revenue": self.revenue[offers].sum(axis=1),
            "largest_loss": self.loss[offers].max(axis=1),
            "protected_share": self.share[offers].sum(axis=1),
        }
        levels = {f"level_{fmu}": self.level[taken] for fmu, taken in zip(self.landscape.fmus, offers.T, strict=True)}
        return pd.DataFrame(figures | levels)
