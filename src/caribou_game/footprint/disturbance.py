"""Measure the shares of the range and of each patch that people and fire disturb (Environment Canada 2011, 2012).

It takes a landscape and a harvest schedule, and returns the shares in each period. Recent cuts and mapped human
disturbance are buffered, and their union is measured on scan lines. Fire counts only outside that union.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caribou_game.footprint.layout import BUFFER, layout_of
from caribou_game.footprint.scanlines import Intervals
from caribou_game.landscape.landscape import Landscape

#: Years for which burnt land counts as disturbed.
FIRE_YEARS = 40.0
#: Years by which rounding may leave an age short of the one at which land has recovered.
_ROUNDING = 1e-9
#: The settings on which the measure depends.
MEASURED_BY = ("periods", "period_years", "recovery_years", "keep_roads")


@dataclass(frozen=True)
class Shares:
    """Disturbed shares by period: of the range, and in ``patch_human`` and ``patch_fire`` by patch and period."""

    human: np.ndarray
    fire: np.ndarray
    patch_human: np.ndarray
    patch_fire: np.ndarray

    @property
    def undisturbed(self) -> np.ndarray:
        """By period, the rest of the range."""
        return np.maximum(1 - self.human - self.fire, 0)


def disturbance_of(landscape: Landscape) -> Disturbance:
    """The landscape's :class:`Disturbance`, which is computed again only if a setting that affects it changes."""
    settings = landscape.settings
    measures = layout_of(landscape).measures
    key = (settings.periods, settings.period_years, settings.recovery_years)
    if key not in measures:
        measures.clear()  # a sweep over these settings must not keep them all
        measures[key] = Disturbance(landscape)
    return measures[key].with_roads(kept=settings.keep_roads)


class Disturbance:
    """Measures the disturbance under any harvest schedule. What no schedule can change is computed once.

    It holds no reference to the landscape's tables, so that its cache entry is freed with the landscape.
    """

    def __init__(self, landscape: Landscape) -> None:
        self.layout = layout = layout_of(landscape)
        sites, years = landscape.sites, landscape.years
        recovery = landscape.settings.recovery_years - _ROUNDING
        self.patch, self.patch_ha = landscape.site_patch, landscape.area
        self.site_ids = pd.Index(sites["site"])
        #: By site, the share of its stand that a cut takes.
        self.harvestable = _ratio(sites["area_ha"].to_numpy(), layout.stand_ha)
        #: By the period of a planned cut and by period, whether the cut counts then.
        self.lasts = self._lasts_if_closed = (years >= years[:, None]) & (years - years[:, None] < recovery)
        age = sites["age"].to_numpy()[:, None] + years
        was_cut = (landscape.origins == "cut")[:, None]
        #: By site and period: whether it is a past cut that still counts, and the chance that it is burnt.
        self.past_cut = was_cut & (age < recovery)
        expected = 1 - (1 - sites["fire_rate"].to_numpy()[:, None]) ** np.minimum(years, FIRE_YEARS)
        self.burnt = np.where(~was_cut & (age < FIRE_YEARS - _ROUNDING), 1.0, expected)

        past = np.flatnonzero(self.past_cut.any(axis=1) & layout.placed)
        self._past_blocks = self._blocks(past, self.past_cut[past].astype(float))
        counts = np.zeros((0, len(years)), dtype=bool)
        if (mapped := layout.mapped_disturbance) is not None:
            lifetime = np.where(mapped.fire, FIRE_YEARS - _ROUNDING, recovery)
            counts = np.column_stack(
                [(mapped.age + year < lifetime) & mapped.is_present(year + _ROUNDING) for year in years]
            )
        self._burnable = np.flatnonzero(self.burnt.any(axis=1) & layout.placed)
        self._burnable_intervals = self._site_intervals(self._burnable, np.ones(len(self._burnable)), 0.0)

        def hectares(sites: np.ndarray, share: np.ndarray) -> np.ndarray:
            return _sums(self.patch[sites], layout.stand_ha[sites, None] * share[sites], len(self.patch_ha))

        #: By patch and period, the hectares of past cuts, and of the cut and the burnt sites that have no position.
        self._past_cut_ha = hectares(self.past_cut.any(axis=1), self.past_cut)
        self._unplaced_cut_ha = hectares(~layout.placed, self.past_cut)
        self._unplaced_burnt_ha = hectares(~layout.placed, self.burnt * ~self.past_cut)
        burnable_patch = self.patch[self._burnable]
        self._burns = [
            _Burn(self._burnable_intervals, burnable_patch, chance, burnt_ha)
            for chance, burnt_ha in zip(
                self.burnt[self._burnable].T, hectares(self._burnable, self.burnt).T, strict=True
            )
        ]
        is_missed = np.any([(burn.hectares > 0) & (burn.metres == 0) for burn in self._burns], axis=0)
        #: The only patches that the shares of the range depend on: those with burnt sites that no scan line meets.
        self._patches_for_range = layout.patches.only(is_missed[layout.patches.owner])
        self._buffers = _BufferCache(len(sites))
        self._count_mapped(counts)

    def _count_mapped(self, counts: np.ndarray) -> None:
        """Add the mapped shapes that ``counts`` marks by shape and period, and measure the range with no harvest."""
        self.mapped_counts = counts
        #: By period, the unions of what people had disturbed before the plan, and of mapped fires.
        self.human_before_plan = list(self._past_blocks)
        self.mapped_fires = [Intervals.of()] * counts.shape[1]
        if (mapped := self.layout.mapped_disturbance) is not None:
            intervals = self.mapped_buffers(np.arange(len(counts)))
            for t, fresh in enumerate(counts.T):
                human = intervals.only((fresh & ~mapped.fire)[intervals.owner]).union()
                self.human_before_plan[t] = _joined(self._past_blocks[t], human)
                self.mapped_fires[t] = intervals.only((fresh & mapped.fire)[intervals.owner]).union()
        self.without_harvest = self._shares(np.zeros(self.burnt.shape), self.layout.patches)

    def mapped_buffers(self, shapes: np.ndarray) -> Intervals:
        """The land that each of these mapped ``shapes`` disturbs. An interval's owner is a position in ``shapes``."""
        mapped = self.layout.mapped_disturbance
        assert mapped is not None
        return mapped.shapes.intervals(self.layout.spacing, shapes, np.ones(len(shapes)), mapped.buffer[shapes])

    def without_mapped(self, shapes: np.ndarray) -> Disturbance:
        """The same measure as if the mapped shapes that ``shapes`` marks had never been there."""
        other = copy.copy(self)
        other._count_mapped(self.mapped_counts & ~shapes[:, None])
        return other

    def with_roads(self, *, kept: bool) -> Disturbance:
        """The same measure with the roads of planned cuts closed as the cuts recover, or ``kept`` for ever."""
        other = copy.copy(self)
        other.lasts = np.triu(np.ones_like(self.lasts)) if kept else self._lasts_if_closed
        return other

    def shares(self, schedule: pd.DataFrame) -> Shares:
        """What is disturbed in each period, after that period's cuts in ``schedule``."""
        return self.shares_with(self.recently_cut(schedule))

    def shares_with(self, cut: np.ndarray) -> Shares:
        """What is disturbed in each period when ``cut`` is as :meth:`recently_cut` gives it."""
        if not cut.any():
            return self.without_harvest
        shares = self._shares(cut, self.layout.patches)
        # Scan lines only approximate areas. Their error must not make a cut raise the undisturbed share.
        fire = np.maximum(shares.fire, 1 - self.without_harvest.undisturbed - shares.human)
        return Shares(shares.human, fire, shares.patch_human, shares.patch_fire)

    def undisturbed_with(self, cut: np.ndarray) -> np.ndarray:
        """The undisturbed share of :meth:`shares_with` alone, which is quicker to find."""
        if not cut.any():
            return self.without_harvest.undisturbed
        return np.minimum(self._shares(cut, self._patches_for_range).undisturbed, self.without_harvest.undisturbed)

    def recently_cut(self, schedule: pd.DataFrame) -> np.ndarray:
        """By site and period, the share of its harvestable area that lies in cuts which still count."""
        site = self.site_ids.get_indexer(schedule["site"])
        period = schedule["period"].to_numpy(int) - 1
        share, part = (
            schedule[name].to_numpy(float) if name in schedule else np.ones(len(site)) for name in ("share", "part")
        )
        _, first, which = np.unique(part * len(self.site_ids) + site, return_index=True, return_inverse=True)
        cuts = np.zeros((len(first), len(self.lasts)))
        cuts[which, period] = 1
        return np.minimum(_sums(site[first], (cuts @ self.lasts > 0) * share[first, None], len(self.site_ids)), 1)

    def added_by(self, cut: np.ndarray) -> np.ndarray:
        """By period, the share of the range that is undisturbed with no harvest, and that ``cut`` disturbs."""
        return self.without_harvest.undisturbed - self.undisturbed_with(cut)

    def territory(self, patches: np.ndarray) -> tuple[float, np.ndarray]:
        """The share of the range that the marked ``patches`` make up, and by period their own undisturbed share."""
        hectares, base = self.patch_ha[patches], self.without_harvest
        disturbed = hectares @ (base.patch_human + base.patch_fire)[patches] / hectares.sum()
        return float(hectares.sum() / self.layout.range_ha), 1 - disturbed

    def cut_buffers(self, sites: np.ndarray, as_point: np.ndarray | None = None) -> Intervals:
        """The land that a cut in each of ``sites`` disturbs. An interval's owner is a position in ``sites``.

        For a site marked in ``as_point``, it is only the land that a cut of any part of the site disturbs.
        """
        size = np.ones(len(sites)) if self.layout.basis == "shapes" else self.harvestable[sites]
        if as_point is None or self.layout.shapes is None:
            return self._site_intervals(sites, size, BUFFER)
        buffer = BUFFER - as_point * self.layout.shapes.centre_offsets()[sites]
        return self.layout.shapes.intervals(self.layout.spacing, sites, size * ~as_point, buffer.clip(min=0))

    def unbuffered_share(self, sites: np.ndarray) -> np.ndarray:
        """By site and period, the share of the range that its cut adds if it has no position."""
        hectares = (self.layout.stand_ha * self.harvestable)[sites, None]
        return hectares * ~self.past_cut[sites] * (1 - self.burnt[sites]) / self.layout.range_ha

    def added_by_covering(self, stretches: Intervals) -> Iterator[np.ndarray]:
        """For each period, the share of the range that covering each of ``stretches`` adds. They must not overlap.

        This is :meth:`_shares` as a density along the scan lines: that of the range, less that of the burnt land,
        and none on land that people or mapped fires have disturbed anyway.
        """
        layout, burnable = self.layout, self._burnable_intervals
        burnable_patch = self.patch[self._burnable[burnable.owner]]
        patch_metres = np.bincount(layout.patches.owner, layout.patches.length, len(self.patch_ha))
        land = Intervals(
            *(
                np.concatenate([getattr(part, name) for part in (layout.extent, burnable, layout.patches)])
                for name in ("start", "end", "owner")
            )
        )
        range_density = np.full(len(layout.extent.start), layout.scanned_ha / layout.extent.length.sum())
        earlier, added = None, np.zeros(0)
        for t, burn in enumerate(self._burns):
            disturbed = _joined(self.human_before_plan[t], self.mapped_fires[t])
            state = (disturbed.start.tobytes(), disturbed.end.tobytes(), burn.chance.tobytes())
            if state != earlier:  # once the past has recovered, the periods are often all alike
                on_sites = burn.chance[burnable.owner] * _ratio(burn.hectares, burn.metres)[burnable_patch]
                # Burnt land that no scan line meets is spread over its patch.
                on_patches = _ratio(burn.hectares * (burn.metres == 0), patch_metres)[layout.patches.owner]
                density = np.r_[range_density, -on_sites, -on_patches] / layout.range_ha
                earlier, added = state, stretches.integrals(land, density, outside=disturbed)
            yield added

    def _shares(self, cut: np.ndarray, patches: Intervals) -> Shares:
        """Add up the disturbed hectares in each period: first human disturbance, then the fire outside it.

        The shares by patch are right only for the patches whose intervals are in ``patches``.
        """
        layout, count = self.layout, len(self.patch_ha)
        sites = np.flatnonzero(cut.any(axis=1))
        cut = cut[sites] * ~self.past_cut[sites]
        harvestable_ha = (layout.stand_ha * self.harvestable)[sites, None]
        cut_ha = self._past_cut_ha + _sums(self.patch[sites], cut * harvestable_ha, count)
        # Sites without a position cannot be buffered, so they count with their own area.
        unplaced = ~layout.placed[sites]
        taken_ha, their_patch = cut[unplaced] * harvestable_ha[unplaced], self.patch[sites[unplaced]]
        human = self._unplaced_cut_ha + _sums(their_patch, taken_ha, count)
        fire = self._unplaced_burnt_ha - _sums(their_patch, taken_ha * self.burnt[sites[unplaced]], count)
        range_human, range_fire = human.sum(axis=0), fire.sum(axis=0)
        if layout.shapes is not None:
            for t, planned in enumerate(self._planned(sites[~unplaced], cut[~unplaced])):
                cover = _joined(self.human_before_plan[t], planned)
                in_range, in_patches = self._covered(cover, patches)
                range_human[t] += in_range
                human[:, t] += in_patches
                if len(self.mapped_fires[t].start):
                    cover = _joined(cover, self.mapped_fires[t])
                    range_with_fires, patches_with_fires = self._covered(cover, patches)
                    range_fire[t] += range_with_fires - in_range
                    fire[:, t] += patches_with_fires - in_patches
                outside = self._burns[t].hectares_outside(cover, in_patches / self.patch_ha)
                range_fire[t] += outside.sum()
                fire[:, t] += outside
        # Turn hectares into shares. Whatever the scan lines miss, at least the land that is cut is disturbed.
        range_human = np.minimum(np.maximum(range_human, cut_ha.sum(axis=0)) / layout.range_ha, 1)
        human = np.minimum(np.maximum(human, cut_ha) / self.patch_ha[:, None], 1)
        range_fire = np.clip(range_fire / layout.range_ha, 0, 1 - range_human)
        return Shares(range_human, range_fire, human, np.clip(fire / self.patch_ha[:, None], 0, 1 - human))

    def _site_intervals(self, sites: np.ndarray, size: np.ndarray, buffer: float) -> Intervals:
        if self.layout.shapes is None or not len(sites):
            return Intervals.of()
        return self.layout.shapes.intervals(self.layout.spacing, sites, size, np.full(len(sites), buffer))

    def _planned(self, sites: np.ndarray, cut: np.ndarray) -> Iterator[Intervals]:
        """For each period, the union of the buffered cuts. ``cut`` has a row for each of ``sites``."""
        is_whole = np.zeros(self.burnt.shape[::-1], dtype=bool)
        is_whole[:, sites] = (cut == 1).T
        buffers = self._buffers.of(np.logical_or.reduce(is_whole), self)
        # Which part of a mapped stand is harvestable is unknown, so all of it counts.
        size = cut if self.layout.basis == "shapes" else cut * self.harvestable[sites, None]
        is_split = (cut > 0) & (cut < 1)
        split = is_split.any(axis=1)
        for wholes, parts in zip(is_whole, self._blocks(sites[split], size[split] * is_split[split]), strict=True):
            yield _joined(buffers.only(np.flatnonzero(wholes[buffers.owner])).union(), parts)

    def _blocks(self, sites: np.ndarray, size: np.ndarray) -> list[Intervals]:
        """By period, the union of the buffered ``sites``, each at ``size`` (by site and period) times its area."""
        edges = np.diff(size, axis=1, prepend=0, append=0) != 0
        # A block is a site over a run of periods in which its size stays the same.
        row, first = np.nonzero(edges[:, :-1] & (size > 0))
        last = np.nonzero(edges[:, 1:] & (size > 0))[1]
        intervals = self._site_intervals(sites[row], size[row, first], BUFFER)
        return [intervals.only(((first <= t) & (t <= last))[intervals.owner]).union() for t in range(size.shape[1])]

    def _covered(self, cover: Intervals, patches: Intervals) -> tuple[float, np.ndarray]:
        """The hectares under ``cover``: of the range, and by patch."""
        extent = self.layout.extent
        count = len(self.patch_ha)
        under, length = (np.bincount(patches.owner, metres, count) for metres in (patches.under(cover), patches.length))
        share = extent.under(cover).sum() / extent.length.sum()
        return share * self.layout.scanned_ha, _ratio(under, length) * self.patch_ha


class _Burn:
    """The sites that have a position and may be burnt in one period, with their intervals and hectares."""

    def __init__(self, intervals: Intervals, patch: np.ndarray, chance: np.ndarray, hectares: np.ndarray) -> None:
        """``patch`` and ``chance`` are by the intervals' owner, and the burnt ``hectares`` are by patch."""
        can_burn = (chance > 0)[intervals.owner]
        self.intervals = intervals if can_burn.all() else intervals.only(can_burn)
        self.patch, self.chance, self.hectares = patch, chance, hectares
        self.metres = self._by_patch(self.intervals.length)

    def hectares_outside(self, cover: Intervals, patch_share: np.ndarray) -> np.ndarray:
        """By patch, the burnt hectares outside ``cover``.

        Where no scan line meets a patch's burnt sites, they count as covered like the patch: by ``patch_share``.
        """
        under = _ratio(self._by_patch(self.intervals.under(cover)), self.metres)
        return self.hectares * (1 - np.where(self.metres > 0, under, patch_share).clip(0, 1))

    def _by_patch(self, metres: np.ndarray) -> np.ndarray:
        site = self.intervals.owner
        return np.bincount(self.patch[site], self.chance[site] * metres, len(self.hectares))


class _BufferCache:
    """The intervals that a cut of each whole site disturbs. A site's are found when it is first cut, and kept."""

    def __init__(self, sites: int) -> None:
        # One attribute holds both, so that another thread never sees a site as known before its intervals are there.
        self._kept = (np.zeros(sites, dtype=bool), Intervals.of())

    def of(self, wanted: np.ndarray, measure: Disturbance) -> Intervals:
        """The intervals of the sites that ``wanted`` marks. An interval's owner is its site."""
        known, intervals = self._kept
        if len(missing := np.flatnonzero(wanted & ~known)):
            new = measure.cut_buffers(missing)
            if measure.layout.basis == "shapes":  # each edge has intervals of its own, which overlap
                new = new.union_by_owner()
            intervals = Intervals.of([intervals, Intervals(new.start, new.end, missing[new.owner])])
            self._kept = (known | wanted, intervals)
        return intervals.only(np.flatnonzero(wanted[intervals.owner]))


def _joined(one: Intervals, other: Intervals) -> Intervals:
    """The union of two unions."""
    if not (len(one.start) and len(other.start)):
        return one if len(one.start) else other
    return Intervals.of([one, other]).union()


def _sums(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The rows of ``values`` added up by ``group``."""
    return np.column_stack([np.bincount(group, column, count) for column in values.T]).astype(float)


def _ratio(part: np.ndarray, total: np.ndarray) -> np.ndarray:
    return np.divide(part, total, out=np.zeros(len(total)), where=total > 0)
