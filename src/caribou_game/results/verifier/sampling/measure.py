"""Estimate the disturbed shares by Monte Carlo sampling, each with a margin that a sound figure stays within.

In go a landscape and a schedule. Points are drawn in the range, in the sites that may burn, and in the patches. A point
is disturbed in a period if it lies near enough to a cut or a mapped shape that counts then. The margins add the
sampling error to what the scan lines of the reported figure can miss.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.results.verifier.landscape_data import landscape_data, look_up
from caribou_game.results.verifier.sampling.ground import BUFFER, M2_PER_HA, Ground, draw, ground_of
from caribou_game.results.verifier.sampling.shapes import Geometries

#: Years for which burnt land counts as disturbed.
FIRE_YEARS = 40.0
#: The standard errors in a margin. Chance alone exceeds five less than once in a million estimates.
STANDARD_ERRORS = 5.0
#: The most and fewest points drawn in the range. Between the two, there are as many as give so many distances to find.
MOST_POINTS, FEWEST_POINTS, DISTANCES = 100_000, 2_000, 500_000
#: The rounding error of a year, and of a share.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimate:
    """By period, an estimated amount, and the margin by which a sound figure may differ from it."""

    value: np.ndarray
    margin: np.ndarray


class _Blocks:
    """Cuts as shapes. A *block* is a site at one of the sizes, relative to its stand, that its recent cuts take."""

    def __init__(self, ground: Ground, sizes: list[np.ndarray]) -> None:
        size = np.hstack(sizes) * ground.placed[:, None]
        site, column = np.nonzero(size)
        blocks = np.unique(site + 1j * size[site, column])  # as a complex number, a pair can be sorted quickly
        self.site, self.size = blocks.real.astype(int), blocks.imag
        self.shapes = ground.sites.scaled(self.site, self.size)

    def present(self, size: np.ndarray) -> np.ndarray:
        """By block and period, whether it is there when the sites are cut to ``size``, by site and period."""
        return size[self.site] == self.size[:, None]


class _Sample:
    """Points, with the blocks that would disturb each, and by period whether mapped shapes do."""

    def __init__(self, points: np.ndarray, blocks: _Blocks, mapped: pd.DataFrame | None, landscape: Landscape) -> None:
        self.count = len(points)
        self.point, self.block = blocks.shapes.near(points, BUFFER)
        years = landscape_data(landscape).years + _ROUNDING
        self.mapped_human = self.mapped_fire = np.zeros((self.count, len(years)), dtype=bool)
        if mapped is not None:
            dates = mapped.reindex(columns=["age", "from_year", "until_year"]).to_numpy(float, na_value=np.nan)
            age, first_year, end_year = dates.T[:, :, None]
            kind = mapped["kind"].to_numpy(object)[:, None]
            lifetime = np.where(kind == "fire", FIRE_YEARS, landscape.settings.recovery_years)
            # A missing date is NaN, with which both comparisons are false.
            counts = ((kind == "permanent") | (age + years < lifetime)) & ~(years < first_year) & ~(years >= end_year)
            point, shape = Geometries(mapped["shape"].to_numpy()).near(points, mapped["buffer_m"].to_numpy(float))
            self.mapped_human = self._any(point, shape, counts & (kind != "fire"))
            self.mapped_fire = self._any(point, shape, counts & (kind == "fire"))

    def human(self, present: np.ndarray) -> np.ndarray:
        """By point and period, whether people disturb it, given the blocks that are ``present``."""
        return self.mapped_human | self._any(self.point, self.block, present)

    def _any(self, point: np.ndarray, shape: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """By point and period, whether it is paired with a shape that ``counts`` marks by shape and period."""
        marked = np.zeros((counts.shape[1], self.count), dtype=bool)
        for row, shapes in zip(marked, np.ascontiguousarray(counts.T), strict=True):
            row[point[shapes[shape]]] = True
        return marked.T


class SampledMeasure:
    """Estimates the shares under one schedule. ``spacing`` is the metres between the reported figures' scan lines."""

    def __init__(self, landscape: Landscape, schedule: pd.DataFrame, basis: str, spacing: float) -> None:
        self.data = data = landscape_data(landscape)
        self.ground = ground = ground_of(landscape, basis)
        self.keeps_roads = data.settings.keep_roads
        age = data.age[:, None] + data.years + _ROUNDING
        was_cut = (landscape.origins == "cut")[:, None]
        #: By site and period, whether it is a past cut that still counts, and the chance that it is burnt.
        self.past_cut = was_cut & (age < data.settings.recovery_years)
        expected = 1 - (1 - data.fire_rate[:, None]) ** np.minimum(data.years, FIRE_YEARS)
        self.burnt = np.where(~was_cut & (age < FIRE_YEARS), 1.0, expected)
        #: By site, the share of its stand that a cut takes. A mapped shape counts whole, whatever that share is.
        self.harvestable = (data.site_area / np.where(ground.stand_ha > 0, ground.stand_ha, 1))[:, None]
        self.size_of_a_cut = 1.0 if basis == "shapes" else self.harvestable
        #: By whether roads are kept, the share of each site that lies in planned cuts which count in each period.
        self.cut = {kept: self._recently_cut(schedule, roads_kept=kept) for kept in (False, True)}
        self.no_cut = np.zeros(self.burnt.shape)
        self.blocks = _Blocks(ground, [self._size(cut) for cut in self.cut.values()])

        count = self._affordable_points()
        in_range = draw(ground.extent, count)
        self.in_range = _Sample(in_range.points, self.blocks, ground.mapped_disturbance, landscape)
        #: By point in the range, the hectares that it stands for.
        self.range_weight = _scaled_to(1 / in_range.overlaps, ground.extent_ha)[:, None]

        burnable = np.flatnonzero(self.burnt.any(axis=1) & ground.placed)
        in_burns = draw(ground.sites.scaled(burnable, np.ones(len(burnable))), count // 4)
        self.in_burns = _Sample(in_burns.points, self.blocks, ground.mapped_disturbance, landscape)
        self.burn_site = burnable[in_burns.shape]
        #: By patch and period, the burnt hectares of the sites that have shapes.
        self.burnt_ha = self._by_patch(self.burnt * (ground.stand_ha * ground.placed)[:, None])
        # The tables give a patch's burnt hectares, and the shapes say only where in the patch they lie.
        burnt_m2 = self._by_patch(self.burnt * ground.sites.area[:, None])
        density = self.burnt_ha / np.where(burnt_m2 > 0, burnt_m2, np.inf)
        self.burn_density = self.burnt[self.burn_site] * density[data.site_patch[self.burn_site]]

        in_patches = draw(ground.patches, count // 2, ground.patch)
        self.past_blocks = _Blocks(ground, [self._size(self.no_cut)])
        self.in_patches = _Sample(in_patches.points, self.past_blocks, ground.mapped_disturbance, landscape)
        self.point_patch = ground.patch[in_patches.shape]
        weight = 1 / in_patches.overlaps
        #: By point in a patch, the hectares that it stands for.
        self.patch_weight = (
            weight * data.area[self.point_patch] / np.bincount(self.point_patch, weight)[self.point_patch]
        )

        # Scan lines can misplace an edge by one spacing, and can miss land that is smaller than a spacing squared.
        self.spacing = spacing * ground.placed.any()
        shaped_m2 = self._by_patch((self.burnt > 0) * ground.sites.area[:, None])
        self.missable_burnt_ha = self.burnt_ha * (shaped_m2 <= self.spacing**2)

    def range_shares(self, *, roads_kept: bool) -> tuple[Estimate, Estimate]:
        """The share of the range that people disturb, and the share that is undisturbed."""
        return self._range_shares(self.cut[roads_kept])

    def without_harvest(self) -> Estimate:
        """The share of the range that is undisturbed with no planned cut."""
        return self._range_shares(self.no_cut)[1]

    def own_share(self, fmu: str) -> Estimate:
        """An FMU's own undisturbed share: 1 less what is disturbed in it anyway, and what its cuts add anywhere."""
        patches = self.data.patch_fmu == self.data.fmu_number[fmu]
        hectares = self.data.area[patches].sum()
        anyway = self._disturbed_anyway(patches)
        added = self._added(self.cut[self.keeps_roads] * patches[self.data.site_patch, None])
        return Estimate(1 - (anyway.value + added.value) / hectares, (anyway.margin + added.margin) / hectares)

    def _range_shares(self, cut: np.ndarray) -> tuple[Estimate, Estimate]:
        range_ha, present = self.ground.range_ha, self.blocks.present(self._size(cut))
        is_human = self.in_range.human(present)
        human = _total(self.range_weight, is_human)
        mapped = _total(self.range_weight, is_human | self.in_range.mapped_fire)
        burnt = self._burnt(~(self.in_burns.human(present) | self.in_burns.mapped_fire))
        unplaced_cut, unplaced_burnt = (part.sum(axis=0) for part in self._unplaced_hectares(cut))
        # At least the land that is cut is disturbed, even if its shape is too small or lies outside the range.
        human_ha = np.maximum(human.value + unplaced_cut, self.ground.stand_ha @ self._taken(cut))
        fire_ha = mapped.value - human.value + burnt.value + unplaced_burnt
        scanning = self._scanning_error(range_ha)
        margin = mapped.margin + burnt.margin + scanning
        return (
            Estimate(np.minimum(human_ha / range_ha, 1), (human.margin + scanning) / range_ha),
            Estimate(np.maximum(1 - (human_ha + fire_ha) / range_ha, 0), margin / range_ha),
        )

    def _added(self, cut: np.ndarray) -> Estimate:
        """The hectares that ``cut`` disturbs and that would else be undisturbed."""
        before, after = (self.blocks.present(self._size(each)) for each in (self.no_cut, cut))

        def is_added(sample: _Sample) -> np.ndarray:
            return sample.human(after) & ~(sample.human(before) | sample.mapped_fire)

        land, burnt = _total(self.range_weight, is_added(self.in_range)), self._burnt(is_added(self.in_burns))
        unplaced = (self._unplaced_hectares(cut) - self._unplaced_hectares(self.no_cut)).sum(axis=(0, 1))
        first, second = self.without_harvest(), self._range_shares(cut)[1]
        added = (first.value - second.value) * self.ground.range_ha
        # The same points serve before and after, so only those that change bring an error. That no longer holds where
        # a share is held at one of its limits.
        is_paired = np.isclose(added, land.value - burnt.value + unplaced, rtol=0, atol=1e-6 * self.ground.range_ha)
        paired = land.margin + burnt.margin + self._scanning_error(self.ground.range_ha)
        unpaired = (first.margin + second.margin) * self.ground.range_ha
        return Estimate(np.maximum(added, 0), np.where(is_paired, paired, unpaired))

    def _disturbed_anyway(self, patches: np.ndarray) -> Estimate:
        """The hectares of the marked ``patches`` that are disturbed with no planned cut."""
        area, size = self.data.area, self._size(self.no_cut)
        is_mapped = self.in_patches.human(self.past_blocks.present(size)) | self.in_patches.mapped_fire
        inside = patches[self.point_patch]
        mapped = _total(self.patch_weight[inside, None], is_mapped[inside])
        is_covered = self.in_burns.human(self.blocks.present(size)) | self.in_burns.mapped_fire
        burnt = self._burnt(~is_covered, patches)
        unplaced = self._unplaced_hectares(self.no_cut).sum(axis=0)
        stand_ha = self._by_patch(self.ground.stand_ha[:, None])[:, 0]
        unplaced_ha = self._by_patch((self.ground.stand_ha * ~self.ground.placed)[:, None])[:, 0]
        value = mapped.value + burnt.value + np.minimum(unplaced, area[:, None])[patches].sum(axis=0)

        # The reported share of each patch is held between the hectares cut in it and its whole area. Sampling cannot
        # follow that where the tables and the shapes disagree, nor in a patch that the points or the lines miss.
        has_shape = np.isin(np.arange(len(area)), self.ground.patch)
        is_missed = ~np.isin(np.arange(len(area)), self.point_patch) | (area * M2_PER_HA <= self.spacing**2)
        doubtful = np.where(has_shape & is_missed, area, np.maximum(stand_ha - area, 0) + unplaced_ha * has_shape)
        cut_ha = self._by_patch(self.past_cut * (self.ground.stand_ha * self.ground.placed)[:, None])
        mapped_ha = np.column_stack(
            [np.bincount(self.point_patch, self.patch_weight * m, len(area)) for m in is_mapped.T]
        )
        unknown = doubtful[:, None] + np.maximum(cut_ha - mapped_ha, 0)
        hectares = area[patches].sum()
        margin = mapped.margin + burnt.margin + self._scanning_error(hectares) + unknown[patches].sum(axis=0)
        return Estimate(np.minimum(value, hectares), margin)

    def _recently_cut(self, schedule: pd.DataFrame, *, roads_kept: bool) -> np.ndarray:
        years = self.data.years
        since = years - years[schedule["period"].to_numpy(int) - 1, None]
        counts = (since >= 0) & (roads_kept | (since + _ROUNDING < self.data.settings.recovery_years))
        parts = schedule.reindex(columns=["share", "part"], fill_value=1)
        site = look_up(self.data.site_number, schedule["site"].tolist())
        # A part of a site that is cut twice counts once, and the parts of a site add up.
        by_part = (
            pd.DataFrame(counts * parts[["share"]].to_numpy(float)).groupby([site, parts["part"].to_numpy()]).max()
        )
        by_site = by_part.groupby(level=0).sum().reindex(range(len(self.burnt)), fill_value=0.0)
        return np.minimum(by_site.to_numpy(float), 1)

    def _size(self, cut: np.ndarray) -> np.ndarray:
        """By site and period, the area of the shape that is buffered, relative to the site's whole shape."""
        return np.where(self.past_cut, 1.0, cut * self.size_of_a_cut)

    def _taken(self, cut: np.ndarray) -> np.ndarray:
        """By site and period, the share of its stand that lies in cuts, past or planned."""
        return np.where(self.past_cut, 1.0, cut * self.harvestable)

    def _unplaced_hectares(self, cut: np.ndarray) -> np.ndarray:
        """By patch and period, the cut and then the burnt hectares of the sites without shapes, and so buffers."""
        hectares, taken = (self.ground.stand_ha * ~self.ground.placed)[:, None], self._taken(cut)
        return np.array([self._by_patch(hectares * taken), self._by_patch(hectares * (1 - taken) * self.burnt)])

    def _burnt(self, marked: np.ndarray, patches: np.ndarray | None = None) -> Estimate:
        """The burnt hectares at the ``marked`` points of the burnable sites: in ``patches``, or in all."""
        patches = np.ones(len(self.data.area), dtype=bool) if patches is None else patches
        hectares = self.burnt_ha[patches].sum(axis=0)
        inside = patches[self.data.site_patch[self.burn_site]]
        weight = _scaled_to(self.burn_density[inside], hectares)
        sampled = _total(weight, marked[inside])
        unsampled = hectares * ~weight.any(axis=0)
        return Estimate(sampled.value, sampled.margin + unsampled + self.missable_burnt_ha[patches].sum(axis=0))

    def _scanning_error(self, hectares: float) -> float:
        """The hectares of a strip that is one spacing wide and crosses a square of this area, and rounding."""
        return float(self.spacing * np.sqrt(hectares / M2_PER_HA) + 100 * _ROUNDING * hectares)

    def _affordable_points(self) -> int:
        """The number of points to draw, which is smaller where many blocks reach each point."""
        boxes = self.blocks.shapes.boxes
        reach_ha = (boxes[:, 2:] - boxes[:, :2] + 2 * BUFFER).prod(axis=1) / M2_PER_HA
        blocks_at_a_point = np.minimum(reach_ha / self.ground.range_ha, 1).sum()
        return int(np.clip(DISTANCES / (1 + blocks_at_a_point), FEWEST_POINTS, MOST_POINTS))

    def _by_patch(self, amounts: np.ndarray) -> np.ndarray:
        """Amounts by site and period, added up by patch."""
        return np.column_stack([np.bincount(self.data.site_patch, column, len(self.data.area)) for column in amounts.T])


def _scaled_to(weight: np.ndarray, total: float | np.ndarray) -> np.ndarray:
    """Weights in the same proportions, with this total in each column."""
    present = weight.sum(axis=0)
    return weight * total / np.where(present > 0, present, 1)


def _total(weight: np.ndarray, marked: np.ndarray) -> Estimate:
    """By period, the total weight of the ``marked`` points.

    The margin is so many standard errors. Its second term, as in Wilson's interval, keeps it wide enough where few
    points or none are marked.
    """
    whole = weight.sum(axis=0)
    whole = np.where(whole > 0, whole, 1)
    value = (weight * marked).sum(axis=0)
    squares = weight**2
    variance = (squares * (marked - value / whole) ** 2).sum(axis=0)
    return Estimate(value, STANDARD_ERRORS * np.sqrt(variance) + STANDARD_ERRORS**2 * squares.sum(axis=0) / whole)
