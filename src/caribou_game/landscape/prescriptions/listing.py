"""Enumerate the prescriptions of a Model I harvest schedule (Johnson and Scheurman 1977).

It takes one FMU, and returns every sequence of cuts that each of its sites allows, with the outputs that follow.
A *choice* gives each site one of its prescriptions, or shares of several.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions.fmu_rules import HarvestRule, flow_rules, harvest_rules, rule_rows
from caribou_game.landscape.prescriptions.outputs import Output, Outputs, revenue, spare_age, standing, volume
from caribou_game.landscape.prescriptions.sequences import check_size, list_sequences, periods_of, site_kinds
from caribou_game.landscape.prescriptions.site_rules import Windows, harvestable, list_steps

if TYPE_CHECKING:
    from scipy import sparse

#: Models count money in millions, as solvers' tolerances fail on coefficients near 1e8.
MILLION = 1e6


class Split(NamedTuple):
    """Prescriptions in rising order, and the share of its site that follows each. A site's shares add up to 1."""

    followed: np.ndarray
    shares: np.ndarray


#: What each site does: one prescription for each, or a :class:`Split`. Outside the harvest code it is handled only
#: through :class:`Prescriptions`.
Choice: TypeAlias = np.ndarray | Split


def parts_of(choice: Choice) -> Split:
    """Any choice in the form of a split one."""
    return choice if isinstance(choice, Split) else Split(choice, np.ones(len(choice)))


class Prescriptions:
    """The prescriptions of one FMU's harvestable sites, as flat arrays.

    ``unit`` is the FMU as a landscape (``Landscape.part``). Site ``n`` owns the prescriptions from
    ``start[n]`` up to ``start[n + 1]``, and the first of them leaves it alone.
    """

    def __init__(self, unit: Landscape, allowed: np.ndarray | None = None) -> None:
        """``allowed`` leaves out further cuts: it says by harvestable site and period whether one may be made."""
        check_size(unit)
        self.unit, self.settings = unit, unit.settings
        self.flow = flow_rules(unit.settings)
        #: Positions in ``unit.sites`` of the sites with harvestable area.
        self.rows = harvestable(unit)
        self.patch = unit.site_patch[self.rows].astype(np.int64)
        self.area = unit.sites["area_ha"].to_numpy(dtype=float)[self.rows]

        # Sites that may be cut at the same times are of one kind, and each kind's sequences are listed only once.
        windows, kind = site_kinds(unit, allowed)
        self.steps = list_steps(unit, Windows(*(flags[kind] for flags in windows)))
        self.steps.revenue[:] /= MILLION
        by_kind = [list_sequences(Windows(*flags)) for flags in zip(*windows, strict=True)]
        #: The periods, from 0, of each sequence of cuts that any site allows. Late first cuts come first.
        self.sequences = sorted(map(periods_of, {0}.union(*by_kind)), key=lambda s: (bool(s), s and -s[0], s))
        self._packed = np.array([sum(1 << period for period in s) for s in self.sequences], dtype=np.int64)
        self._by_packed = np.argsort(self._packed)
        own = [np.sort(self._numbers(np.array(packed, dtype=np.int64))) for packed in by_kind]
        kind_start = np.cumsum([0, *map(len, own)], dtype=np.int64)
        counts = np.diff(kind_start)[kind]
        self.start = np.append(0, np.cumsum(counts)).astype(np.int64)
        #: By prescription, its site and its place in ``sequences``.
        self.site = np.repeat(np.arange(len(kind), dtype=np.int64), counts)
        place = np.arange(len(self.site)) + np.repeat(kind_start[kind] - self.start[:-1], counts)
        self.sequence = np.concatenate([*own, np.zeros(0, dtype=np.int64)])[place]

        step = {pair: k for k, pair in enumerate(zip(self.steps.before, self.steps.period, strict=True))}
        #: By sequence, its steps, and then -1.
        self._sequence_steps = np.full((len(self.sequences), max(map(len, self.sequences))), -1, dtype=np.int64)
        for row, sequence in zip(self._sequence_steps, self.sequences, strict=True):
            row[: len(sequence)] = [step[pair] for pair in zip((-1, *sequence), sequence, strict=False)]
        rules = list(harvest_rules(unit))
        self._set_rules(rules, [standing(r.output, unit, self.steps, r.measure) for r in rules if r.measure])

    def _set_rules(self, rules: list[HarvestRule], further_outputs: list[Output]) -> None:
        unit, steps = self.unit, self.steps
        self.declared_rules, self._further_outputs = rules, further_outputs
        listed = [volume(unit, steps), spare_age(unit, steps), *further_outputs, revenue(steps)]
        self.outputs = Outputs(listed, len(steps.period))
        #: The totals if nothing is cut, the place of the volumes among them, and the rows that they must meet.
        self.uncut, self.volumes = self.outputs.uncut, self.outputs.place["volume"]
        self.rules = rule_rows(rules, self.outputs)

    def __len__(self) -> int:
        return len(self.site)

    def __deepcopy__(self, memo: object) -> Prescriptions:
        return self  # they are read-only, and a cloned Pyomo model should share them

    def extended(self, outputs: Sequence[Output], rules: Sequence[HarvestRule]) -> Prescriptions:
        """The same prescriptions, with further outputs and rules."""
        other = copy.copy(self)
        other._set_rules([*self.declared_rules, *rules], [*self._further_outputs, *outputs])
        return other

    def without(self, rules: Sequence[HarvestRule]) -> Prescriptions:
        """The same prescriptions, without some of the ``declared_rules``."""
        other, names = copy.copy(self), {rule.name for rule in rules}
        other._set_rules([rule for rule in self.declared_rules if rule.name not in names], self._further_outputs)
        return other

    @property
    def floors(self) -> list[HarvestRule]:
        """Those of the ``declared_rules`` that are floors on the standing forest."""
        return [rule for rule in self.declared_rules if rule.measure is not None]

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The harvestable sites' rows."""
        return self.unit.sites.iloc[self.rows]

    @property
    def untouched(self) -> np.ndarray:
        """The choice that cuts nothing."""
        return self.start[:-1].copy()

    @property
    def uncut_spare_age(self) -> float:
        """The years by which the mean ending age would exceed ``min_ending_age`` if nothing were cut."""
        return float(self.uncut[self.outputs.place["spare_age"]][0])

    @cached_property
    def revenue(self) -> np.ndarray:
        """By prescription, in millions."""
        return self._add_up(self.steps.revenue)

    @cached_property
    def volume(self) -> sparse.csr_array:
        """m3 by prescription and period."""
        from scipy import sparse

        owner, step, site = self._cuts(np.arange(len(self)))
        shape = (len(self), self.settings.periods)
        return sparse.csr_array((self.steps.volume[step, site], (owner, self.steps.period[step])), shape=shape)

    def steps_taken(self) -> np.ndarray:
        """By prescription, its steps in the order of time, and then -1."""
        return self._sequence_steps.take(self.sequence, axis=0)

    def largest_cuts(self) -> np.ndarray:
        """By period and site, the most m3 that any of its prescriptions cuts then."""
        owner, step, site = self._cuts(np.arange(len(self)))
        largest = np.zeros((self.settings.periods, len(self.rows)))
        np.maximum.at(largest, (self.steps.period[step], site), self.steps.volume[step, site])
        return largest

    def revenue_range(self) -> tuple[float, float]:
        """Limits on the revenue of any choice, in millions."""
        return self._revenue_range

    @cached_property
    def _revenue_range(self) -> tuple[float, float]:
        if not len(self):
            return 0.0, 0.0
        low, high = (f.reduceat(self.revenue, self.start[:-1]).sum() for f in (np.minimum, np.maximum))
        return float(low), float(high)

    def yields(self, followed: np.ndarray) -> np.ndarray:
        """A row for each of some prescriptions, with what its cuts add to each of the totals."""
        owner, total, amount = self._entries(followed)
        shape = (len(followed), len(self.uncut))
        return np.bincount(owner * shape[1] + total, amount, shape[0] * shape[1]).astype(float).reshape(shape)

    def worth(self, prices: np.ndarray) -> np.ndarray:
        """The value of each prescription when each of the totals has a price, such as a dual value."""
        return self._add_up(self.outputs.step_values(prices))

    def totals(self, choice: Choice) -> np.ndarray:
        """The totals of all the outputs under a choice. A site that the choice leaves out is not cut."""
        followed, shares = parts_of(choice)
        owner, total, amount = self._entries(followed)
        return self.uncut + np.bincount(total, shares[owner] * amount, len(self.uncut))

    def earns(self, choice: Choice) -> float:
        """The revenue of a choice, in millions."""
        followed, shares = parts_of(choice)
        owner, step, site = self._cuts(followed)
        return float((shares[owner] * self.steps.revenue[step, site]).sum())

    def allows(self, choice: Choice) -> bool:
        """Whether a choice meets the FMU's rules."""
        return self.rules.hold(self.totals(choice))

    def find(self, sites: np.ndarray, packed: np.ndarray) -> np.ndarray:
        """The prescription of each of ``sites`` that makes the cuts packed as in :meth:`pack`."""
        return np.searchsorted(self._keys, sites * len(self.sequences) + self._numbers(packed))

    def combine(self, followed: np.ndarray, shares: np.ndarray) -> Choice:
        """The choice in which prescriptions have these shares. What is left of each site stays uncut."""
        cutting = (self.sequence[followed] > 0) & (shares > 0)
        followed, place = np.unique(followed[cutting], return_inverse=True)
        shares = np.bincount(place, shares[cutting], len(followed))
        cut = np.bincount(self.site[followed], shares, len(self.rows))
        shares = shares / np.maximum(cut, 1.0)[self.site[followed]]
        uncut = np.flatnonzero(cut < 1)
        followed = np.append(followed, self.start[uncut])
        shares = np.append(shares, 1 - cut[uncut])
        order = np.argsort(followed)
        return followed[order] if len(followed) == len(self.rows) else Split(followed[order], shares[order])

    def pack(self, choice: Choice) -> np.ndarray:
        """A choice as one number for each of the FMU's sites, in which bit t marks a cut in period t + 1.

        A site that is split has 0, and its parts are in :meth:`pack_splits`.
        """
        followed, shares = parts_of(choice)
        cuts = np.zeros(len(self.unit.sites), dtype=np.int64)
        whole = followed[shares == 1]
        cuts[self.rows[self.site[whole]]] = self._packed[self.sequence[whole]]
        return cuts

    def pack_splits(self, choice: Choice) -> np.ndarray:
        """A row for each cut part of the sites that a choice splits: the site, its packed cuts and its share."""
        followed, shares = parts_of(choice)
        parts = np.column_stack([self.rows[self.site[followed]], self._packed[self.sequence[followed]], shares])
        return parts[(shares < 1) & (self.sequence[followed] > 0)]

    def unpack(self, cuts: np.ndarray, splits: np.ndarray | None = None) -> Choice:
        """Undo :meth:`pack` and :meth:`pack_splits`."""
        whole = self.find(np.arange(len(self.rows)), cuts[self.rows])
        if splits is None or not len(splits):
            return whole
        rows, packed, shares = np.asarray(splits).T
        sites = np.asarray(np.searchsorted(self.rows, rows))
        parts = self.find(sites, packed.astype(np.int64))
        return self.combine(np.append(whole, parts), np.append(np.ones(len(whole)), shares))

    def schedule(self, choice: Choice) -> pd.DataFrame:
        """A row for each cut of ``choice``: site, period (from 1), year, volume, revenue, share and part.

        A *part* of a site follows one sequence of cuts. ``share`` is its share of the site's area.
        """
        followed, shares = parts_of(choice)
        cutting = self.sequence[followed] > 0
        followed, shares = followed[cutting], shares[cutting]
        part = np.arange(len(followed)) - np.searchsorted(self.site[followed], self.site[followed]) + 1
        owner, step, site = self._cuts(followed)
        period = self.steps.period[step]
        return pd.DataFrame(
            {
                "site": self.unit.sites["site"].iloc[self.rows[site]].reset_index(drop=True),
                "period": period + 1,
                "year": self.unit.years[period],
                "volume": shares[owner] * self.steps.volume[step, site],
                "revenue": shares[owner] * self.steps.revenue[step, site] * MILLION,
                "share": shares[owner],
                "part": part[owner],
            }
        )

    @cached_property
    def _keys(self) -> np.ndarray:
        return self.site * len(self.sequences) + self.sequence

    @cached_property
    def _places(self) -> np.ndarray:
        """By cut and prescription, its place in a flat table by step and site, or -1 past its last cut."""
        steps = self._sequence_steps.T.take(self.sequence, axis=1)
        return np.where(steps < 0, -1, steps * len(self.rows) + self.site)

    def _add_up(self, by_step: np.ndarray) -> np.ndarray:
        """By prescription, the sum over its cuts of a table by step and site."""
        return np.append(by_step, 0.0).take(self._places).sum(axis=0)

    def _numbers(self, packed: np.ndarray) -> np.ndarray:
        """The places of packed sequences in ``sequences``."""
        return self._by_packed[np.searchsorted(self._packed, packed, sorter=self._by_packed)]

    def _cuts(self, followed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cut of some prescriptions: the place of its prescription among them, its step and its site."""
        steps = self._sequence_steps.take(self.sequence[followed], axis=0).ravel()
        cuts = np.flatnonzero(steps >= 0)
        owner = cuts // max(self._sequence_steps.shape[1], 1)
        return owner, steps[cuts], self.site[followed][owner]

    def _entries(self, followed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each entry of the cuts of some prescriptions: the place of its prescription, its total and its amount."""
        owner, step, site = self._cuts(followed)
        cut, entry = self.outputs.entries(step)
        return owner[cut], self.outputs.total[entry], self.outputs.amount[entry, site[cut]]


def prescriptions_of(landscape: Landscape, fmu: str) -> Prescriptions:
    """The prescriptions of one FMU, listed once."""
    unit = landscape.part(fmu)
    return unit.remember("prescriptions", lambda: Prescriptions(unit))
