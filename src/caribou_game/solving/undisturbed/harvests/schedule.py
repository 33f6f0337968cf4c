"""A schedule in the making, with its totals and the land that it disturbs. It may still break any row.

Besides what the annealing needs, it has the steps that repair it: taking out cuts until the limits hold, holding an
FMU to a given harvest, and listing the cuts that fit in the land that is disturbed or still to spare.
"""

from __future__ import annotations

import numpy as np

from caribou_game.landscape.prescriptions import Choice, Prescriptions, parts_of
from caribou_game.landscape.prescriptions.fmu_rules import HarvestRule
from caribou_game.landscape.prescriptions.outputs import Output
from caribou_game.solving.undisturbed.harvests.cover import empty_cover, permit_while_room, set_cover
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme

#: A share of the range below this is what rounding leaves of no land at all.
NO_LAND = 1e-12
#: One step of :meth:`Schedule.shrink` takes out at most this share of the sites that count in a period.
LARGEST_STEP = 0.1


class Schedule:
    """The harvests of all the FMUs under one pattern. At first nothing is cut."""

    def __init__(self, programme: HarvestProgramme, protected: np.ndarray) -> None:
        self.programme, self.protected = programme, protected
        sites = programme.sites
        #: By site, its prescription. The entries of an FMU that is held mean nothing.
        self.followed = sites.start[:-1].copy()
        #: By FMU, the harvest to which it is held.
        self.held: dict[str, Choice] = {}
        #: By site, whether its prescription may change.
        self.is_movable = ~protected[sites.patch] & (np.diff(sites.start) > 1)
        self.totals = programme.uncut.copy()
        self.cover = empty_cover(programme)
        #: By member and period, the weight of its whole buffer.
        self._buffers = self.cover.alone.copy()
        #: By limit and period, the footprint to keep within. A caller may lower it.
        self.allowance = programme.allowance.copy()

    @property
    def choices(self) -> dict[str, Choice]:
        """By FMU, its harvest."""
        return self.programme.choices(self.followed) | self.held

    @property
    def excess(self) -> np.ndarray:
        """By limit and period, how far the footprint is over its allowance."""
        return self.totals[self.programme.footprint_totals] - self.allowance

    def adopt(self, followed: np.ndarray) -> None:
        """Give each movable site its prescription in ``followed``."""
        self.followed[self.is_movable] = followed[self.is_movable]
        self._recount()
        self._add_up()

    def hold(self, fmu: str, choice: Choice) -> None:
        """Fix an FMU's harvest. A site that it splits counts whole, whenever a part of it does."""
        programme = self.programme
        own = programme.sites_of[fmu]
        self.held[fmu] = choice
        self.is_movable[own] = False
        parts = parts_of(choice).followed
        counting = self.cover.counting.copy()
        counting[own] = 0
        counted = programme.counted[programme.sites.start[own.start] + parts]
        np.bitwise_or.at(counting[own], programme.prescriptions[fmu].site[parts], counted)
        set_cover(counting, self.cover, self.totals)
        self._add_up()

    def shrink(self) -> None:
        """Take out the cuts that disturb most for their worth, until the limits hold or only held cuts are left."""
        programme, cover = self.programme, self.cover
        while (excess := self.excess).max() > NO_LAND:
            limit, t = np.unravel_index(excess.argmax(), excess.shape)
            may_go = (cover.counting >> t & 1 > 0) & self.is_movable
            members = np.flatnonzero((cover.limit == limit) & may_go[cover.site])
            if not len(members):
                break
            freed = cover.alone[members, t].clip(min=0)
            order = np.argsort(-freed / programme.site_money[cover.site[members]], kind="stable")
            # Taking out a cut exposes its neighbours, so each step aims at only half of the excess.
            count = min(np.searchsorted(freed[order].cumsum(), excess[limit, t] / 2), LARGEST_STEP * len(members))
            for n in cover.site[members[order[: int(count) + 1]]]:
                self.followed[n] = self._richest_within(n, cover.counting[n] & ~(1 << t))
            self._recount()
        self._add_up()

    def allowed_cuts(self) -> np.ndarray:
        """By site and period, cuts that keep the limits even if all of them are made, given that the schedule does.

        They are its own cuts, those that add no land to these, and as many more as the spare land has room for.
        """
        programme, cover = self.programme, self.cover
        counts = cover.counting[:, None] >> np.arange(programme.periods) & 1 > 0
        scarcity = np.where(cover.is_limited, 1 / programme.footprint_size, 0.0)
        alone = np.zeros(counts.shape)
        np.add.at(alone, cover.site, scarcity[cover.limit] * cover.alone.clip(min=0))
        added = (alone * ~counts) @ programme.lasts.T
        site, period = np.nonzero((programme.largest_cuts > 0) & ~self.protected[programme.sites.patch, None])
        order = np.argsort(added[site, period] / programme.largest_cuts[site, period], kind="stable")
        permitted, room = cover.counting.copy(), (-self.excess).clip(min=0) + NO_LAND
        permit_while_room(site[order], programme.counted_after[period[order]], cover, room, permitted)
        return programme.counted_after & ~permitted[:, None] == 0

    def linearised(self, fmu: str, taken: float, is_cautious: bool) -> Prescriptions:
        """An FMU's prescriptions under linear estimates of the limits, which are exact at this schedule.

        It may use its own land, the spare land, and the share ``taken`` of what the others' movable sites disturb. Each
        site counts by what it covers alone. That understates a new cut beside one that is dropped, so if
        ``is_cautious`` a new cut counts by its whole buffer, and no harvest is understated.
        """
        programme, cover, sites = self.programme, self.cover, self.programme.sites
        own, d = programme.prescriptions[fmu], programme.landscape.fmus.index(fmu)
        periods = np.arange(programme.periods)
        first, end = (table[d, : len(own.steps.period), None] for table in (sites.counts_from, sites.counts_until))
        is_own = sites.fmu[cover.site] == d
        outputs, rules = [], []
        for k in np.unique(cover.limit[is_own]):
            limit, members = programme.footprint_limits[k], is_own & (cover.limit == k)
            counts = cover.counting[cover.site[members], None] >> periods & 1 > 0
            land = np.where(counts | ~np.bool_(is_cautious), cover.alone[members], self._buffers[members]).clip(min=0)
            room = (land * counts).sum(axis=0) - self.excess[k]
            if taken:
                staying = self.held | {fmu: self.choices[fmu]}
                room += taken * (self.totals[programme.footprint_totals[k]] - limit.footprint.added(staying))
            ruled = np.flatnonzero(cover.is_limited[k])
            step, t = np.nonzero((first <= periods) & (periods < end) & cover.is_limited[k])
            name = f"footprint {k}"
            outputs.append(Output(name, np.zeros(len(periods)), step, t, land.T[t], land[:, ruled].max(axis=1)))
            weights = -np.eye(len(periods))[ruled]
            rules.append(HarvestRule(name, name, ruled + 1, weights, -room[ruled].clip(min=0) - NO_LAND))
        return own.extended(outputs, rules)

    def _richest_within(self, site: int, periods: int) -> int:
        """The site's prescription that earns most, of those that count in no other periods than these."""
        sites = self.programme.sites
        own = np.arange(sites.start[site], sites.start[site + 1])
        own = own[self.programme.counted[own] & ~periods == 0]
        return int(own[self.programme.revenue[own].argmax()])

    def _recount(self) -> None:
        counting = np.where(self.is_movable, self.programme.counted[self.followed], self.cover.counting)
        set_cover(counting, self.cover, self.totals)

    def _add_up(self) -> None:
        programme = self.programme
        for totals, (fmu, choice) in zip(programme.fmu_totals, self.choices.items(), strict=True):
            own = programme.prescriptions[fmu].totals(choice)
            self.totals[totals[: len(own)]] = own
