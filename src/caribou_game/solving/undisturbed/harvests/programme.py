"""Harvest scheduling under footprint limits, written as the arrays that the bound and the annealing both read.

Each site follows one prescription, and each patch is open or protected. Everything else is linear in the *totals*:

    maximise    revenue + patch_gain @ protected
    subject to  on_totals @ totals + on_patches @ protected >= limits

For each FMU, the totals hold those of its outputs, and its peak volume. Then, for each footprint limit, they hold the
share of the range that the cuts disturb in each period. Only those last totals are not sums over the sites, because
buffers overlap.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from caribou_game.footprint.limits import FootprintLimit
from caribou_game.footprint.overlay import Overlay
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Choice, Prescriptions, prescriptions_of
from caribou_game.solving.backend.compiling import Array


class Sites(NamedTuple):
    """The harvestable sites of all the FMUs. Site ``n`` has the prescriptions from ``start[n]`` to ``start[n + 1]``.

    The first of them cuts nothing.
    """

    start: Array
    #: By site, its patch and its FMU.
    patch: Array
    fmu: Array
    #: By prescription, its steps and then -1.
    step: Array
    #: By FMU, the number of its steps and the position of its first total.
    steps: Array
    first_total: Array
    #: By FMU and step, the periods in which the cut counts as disturbed and the cut before it no longer does.
    counts_from: Array
    counts_until: Array
    #: The entries, as in ``Outputs``: ``first_entry`` is by FMU and step, ``total`` by FMU and entry, and ``amount`` by
    #: site and entry.
    first_entry: Array
    total: Array
    amount: Array


class Coverage(NamedTuple):
    """The overlays of all the limits as one. A *member* is a site under one of its limits, of which it may have two.

    Site ``n`` has the members from ``first_member[n]`` to ``first_member[n + 1]``.
    """

    first_member: np.ndarray
    #: By member, its site and its limit.
    site: np.ndarray
    limit: np.ndarray
    #: By member and fragment, 1 where the site's buffer covers the fragment.
    matrix: sparse.csr_array
    #: By fragment: its weight in each period, and its limit.
    weight: np.ndarray
    fragment_limit: np.ndarray


class SideRows(NamedTuple):
    """Further rows ``on_patches @ protected + on_revenue @ (revenue by FMU) >= limits``."""

    on_patches: np.ndarray
    on_revenue: np.ndarray
    limits: np.ndarray


class HarvestProgramme:
    """The programme of ``landscape``, which is a range or one FMU of it. Money is in millions."""

    def __init__(self, landscape: Landscape, limits: Sequence[FootprintLimit], side: SideRows | None = None) -> None:
        self.landscape, self.footprint_limits = landscape, limits
        self.prescriptions = {fmu: prescriptions_of(landscape, fmu) for fmu in landscape.fmus}
        self.periods = periods = landscape.settings.periods
        fmus = len(self.prescriptions)
        each = list(self.prescriptions.values())
        width = max(len(own.uncut) for own in each) + 1
        #: By FMU, the positions among the totals that its outputs have or leave empty; and those of its volumes, its
        #: revenue and its peak.
        self.fmu_totals = np.arange(fmus)[:, None] * width + np.arange(width - 1)
        self.volume_totals = self.fmu_totals[:, :periods]
        self.revenue_total = self.fmu_totals[:, 0] + [len(own.uncut) - 1 for own in each]
        self.peak_total = self.fmu_totals[:, -1] + 1
        #: By limit and period, the position among the totals of the share disturbed.
        self.footprint_totals = fmus * width + np.arange(len(limits) * periods).reshape(-1, periods)
        #: The totals when nothing is cut.
        self.uncut = np.zeros(fmus * width + len(limits) * periods)
        self.uncut[self.fmu_totals] = _stacked([own.uncut[None] for own in each])
        #: By patch, the position of its FMU.
        self.patch_fmu = np.argmax([landscape.in_fmu(fmu) for fmu in landscape.fmus], axis=0)

        #: By limit and period, the share of the range that the cuts may disturb. It is infinite where there is no rule.
        self.allowance = np.array([limit.allowance for limit in limits])
        #: By the period of a cut and by period, whether the cut counts as disturbed then.
        self.lasts = limits[0].footprint.measure.lasts

        self.sites = self._lay_out_sites()
        ends = np.cumsum([0, *(len(own.rows) for own in self.prescriptions.values())]).tolist()
        #: By FMU, its place among the sites.
        self.sites_of = {fmu: slice(*ends[d : d + 2]) for d, fmu in enumerate(self.prescriptions)}
        #: The periods in which a site counts as disturbed, as bits: by the period of one cut, and by prescription.
        self.counted_after = self.lasts @ (1 << np.arange(periods))
        by_step = _stacked([self.counted_after[own.steps.period][None] for own in each])
        fmu = np.repeat(self.sites.fmu, np.diff(self.sites.start))[:, None]
        self.counted = np.bitwise_or.reduce(np.pad(by_step, ((0, 0), (0, 1)))[fmu, self.sites.step], axis=1)
        #: By prescription, its revenue.
        self.revenue = np.concatenate([own.revenue for own in each])
        #: By site, the most volume that it can yield, and what that is worth at the average of the best revenues.
        volume = np.concatenate([own.worth(np.arange(len(own.uncut)) < periods) for own in each])
        self.site_volume = np.maximum.reduceat(volume, self.sites.start[:-1])
        best_revenue = np.maximum.reduceat(np.abs(self.revenue), self.sites.start[:-1]).sum() or 1.0
        size = self.site_volume + 1e-6 * (self.site_volume.mean() or 1.0)
        self.site_money = size * (best_revenue / size.sum())
        self._set_rows(side or SideRows(np.zeros((0, len(landscape.area))), np.zeros((0, fmus)), np.zeros(0)))

    def coverage(self, overlays: Sequence[Overlay]) -> Coverage:
        """The overlays, one for each limit, as one."""
        fmu_of_site = self.patch_fmu[self.sites.patch]
        by_limit = [
            np.flatnonzero(np.isin(self.landscape.fmus, limit.footprint.fmus)[fmu_of_site])
            for limit in self.footprint_limits
        ]
        site = np.concatenate(by_limit)
        order = np.argsort(site, kind="stable")
        numbers = np.arange(len(overlays))
        return Coverage(
            first_member=np.searchsorted(site[order], np.arange(len(fmu_of_site) + 1)),
            site=site[order],
            limit=np.repeat(numbers, [len(sites) for sites in by_limit])[order],
            matrix=sparse.csr_array(sparse.block_diag([overlay.matrix for overlay in overlays], format="csr"))[order],
            weight=np.vstack([overlay.weight for overlay in overlays]),
            fragment_limit=np.repeat(numbers, [len(overlay.weight) for overlay in overlays]),
        )

    @cached_property
    def largest_cuts(self) -> np.ndarray:
        """By site and period, the most volume that it can yield then."""
        return np.vstack([own.largest_cuts().T for own in self.prescriptions.values()])

    @cached_property
    def footprint_size(self) -> np.ndarray:
        """By limit and period, the order of size of the footprint: near the allowance, but at least a few buffers."""
        sizes = []
        for limit in self.footprint_limits:
            footprint = limit.footprint
            buffers = footprint.overlay.matrix @ footprint.overlay.weight.max(axis=1, initial=0.0)
            least = 2 * buffers.sum() / max(len(buffers), 1) + 1e-9
            sizes.append(np.minimum(np.maximum(2 * limit.allowance, least), 0.7 * footprint.territory))
        return np.array(sizes)

    def row_sensitivity(self, is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two scales by row, when the patches in ``is_open`` may be cut.

        The first is the order of size of the row's terms on the totals. The second is roughly how far those terms
        move when the row's price moves by one, which is their size squared over the money at stake. They make the
        methods independent of units, and of how tight a limit is.
        """
        opened, fmus = is_open[self.sites.patch], len(self.prescriptions)
        opened = opened + 1e-3  # an FMU with nothing open still needs a scale
        fmu_of_site = self.patch_fmu[self.sites.patch]
        money = np.bincount(fmu_of_site, opened * self.site_money, fmus) + 1e-9 * self.site_money.sum()
        volume = np.bincount(fmu_of_site, opened * self.site_volume, fmus) / self.periods + 1e-9

        size, at_stake = np.zeros(len(self.uncut)), np.ones(len(self.uncut))
        for d, (fmu, own) in enumerate(self.prescriptions.items()):
            totals, outputs = self.fmu_totals[d, : len(own.uncut)], own.outputs
            size[totals] = (outputs.size @ opened[self.sites_of[fmu]])[outputs.output_of]
            at_stake[totals] = money[d] / np.bincount(outputs.output_of)[outputs.output_of]
        size[self.volume_totals], size[self.revenue_total] = volume[:, None], money
        size[self.footprint_totals] = self.footprint_size
        for limit, totals in zip(self.footprint_limits, self.footprint_totals, strict=True):
            at_stake[totals] = money[np.isin(self.landscape.fmus, limit.footprint.fmus)].sum() / self.periods
        return abs(self.on_totals) @ size, self.on_totals**2 @ (size**2 / at_stake)

    def choices(self, followed: np.ndarray) -> dict[str, Choice]:
        """By FMU, its share of ``followed``, which has a prescription for each site."""
        return {fmu: followed[own] - self.sites.start[own.start] for fmu, own in self.sites_of.items()}

    def prices(self, multipliers: np.ndarray) -> np.ndarray:
        """By total, its price under these multipliers on the rows."""
        prices = self._on_rows @ multipliers
        prices[self.revenue_total] += 1
        return prices

    def land_prices(self, multipliers: np.ndarray) -> np.ndarray:
        """By limit and period, what it costs to disturb land under these multipliers."""
        return -self.prices(multipliers)[self.footprint_totals]

    def dearness(self, multipliers: np.ndarray, revenue: float) -> float:
        """What the land of the dearest period costs the cuts that use it, as a multiple of their revenue. At least 1.

        It is high where one tight period holds down the harvest of all the others, through the rule on flow.
        """
        rent = self.land_prices(multipliers) * self.footprint_size / 2
        revenue_of_its_cuts = max(revenue, 1e-300) * self.lasts.sum(axis=0) / self.periods
        return float(np.clip((rent.sum(axis=0) / revenue_of_its_cuts).max(), 1, self.periods))

    def allows(self, choices: Mapping[str, Choice]) -> bool:
        """Whether the choices keep the timber rules, and the footprint limits by the measure that results report."""
        keeps_timber_rules = all(own.allows(choices[fmu]) for fmu, own in self.prescriptions.items())
        return keeps_timber_rules and all(limit.allows(choices) for limit in self.footprint_limits)

    def revenues(self, choices: Mapping[str, Choice]) -> np.ndarray:
        """By FMU, what its choice earns."""
        return np.array([own.earns(choices[fmu]) for fmu, own in self.prescriptions.items()])

    def _lay_out_sites(self) -> Sites:
        each: list[Prescriptions] = list(self.prescriptions.values())
        patches = [np.flatnonzero(self.patch_fmu == d)[own.patch] for d, own in enumerate(each)]
        recovered = np.arange(self.periods) + self.lasts.sum(axis=1)
        counts_from = [np.maximum(own.steps.period, np.append(recovered, 0)[own.steps.before]) for own in each]
        return Sites(
            start=np.r_[0, np.concatenate([np.diff(own.start) for own in each]).cumsum()],
            patch=np.concatenate(patches),
            fmu=np.repeat(np.arange(len(each)), [len(own.rows) for own in each]),
            step=_stacked([own.steps_taken().astype(np.int16) for own in each], fill=-1),
            steps=np.array([len(own.steps.period) for own in each]),
            first_total=self.fmu_totals[:, 0].copy(),
            counts_from=_stacked([first[None] for first in counts_from]),
            counts_until=_stacked([recovered[own.steps.period][None] for own in each]),
            first_entry=_stacked([own.outputs.first[None] for own in each]).astype(np.uint32),
            total=_stacked([own.outputs.total[None] for own in each]).astype(np.uint32),
            amount=_stacked([own.outputs.amount.T for own in each]),
        )

    def _set_rows(self, side: SideRows) -> None:
        """The timber rules of each FMU, then the footprint limits in the periods that they cover, then the rest."""
        rules = [own.rules for own in self.prescriptions.values()]
        allowance = self.allowance.ravel()
        limited = np.flatnonzero(np.isfinite(allowance))
        unused = [np.zeros((len(rows.limits), self.fmu_totals.shape[1] - rows.weights.shape[1])) for rows in rules]
        blocks = [np.column_stack([rows.weights, gap, rows.on_peak]) for rows, gap in zip(rules, unused, strict=True)]
        on_revenue = np.zeros((len(side.limits), len(self.uncut)))
        on_revenue[:, self.revenue_total] = side.on_revenue
        blocks.append(-np.eye(len(allowance))[limited])
        own_rows = sparse.block_diag([sparse.coo_array(block) for block in blocks])

        self.on_totals = sparse.csr_array(sparse.vstack([own_rows, sparse.csr_array(on_revenue)]))
        self.on_totals.eliminate_zeros()
        self._on_rows = sparse.csr_array(self.on_totals.T)
        self.on_patches = np.vstack([np.zeros((own_rows.shape[0], len(self.patch_fmu))), side.on_patches])
        self.limits = np.concatenate([*(rows.limits for rows in rules), -allowance[limited], side.limits])
        #: The rows of the footprint limits, and for each its place in a flat table by limit and period.
        self.footprint_rows = sum(len(rows.limits) for rows in rules) + np.arange(len(limited))
        self.footprint_row_place = limited


def _stacked(tables: Sequence[np.ndarray], fill: int = 0) -> np.ndarray:
    """The rows of all the tables in one, with the shorter rows filled up."""
    width = max(1, *(table.shape[1] for table in tables))
    padded = [np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=fill) for table in tables]
    return np.ascontiguousarray(np.vstack(padded))
