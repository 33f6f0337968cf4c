"""Tiny synthetic ranges whose buffers overlap, and their optima under the rules on the undisturbed share.

Every set of cut sites is measured whole, as a result's harvest is. Nothing here uses the overlay or the limits.
"""

import functools
import itertools
import random

import numpy as np
from enumeration import Enumeration, random_landscape, subsets

from caribou_game.footprint.disturbance import disturbance_of


def buffered_range(seed, shape="plain", **settings):
    """Eight patches in two rows. The buffers of neighbours overlap, also across the border between the two FMUs.

    An even seed gives two periods and an odd one three. Either way a first cut recovers if its roads are closed.
    """
    horizon = {"periods": 3, "flow_tolerance": 1} if seed % 2 else {"recovery_years": 20, "flow_tolerance": 0.8}
    defaults = {"revenue_weight": 1, "min_ending_age": 25, "discount_rate": 0.01, "loss_tolerance": 0.2}
    landscape = random_landscape(seed, shape, **horizon | defaults | settings)
    rng = np.random.default_rng(seed)
    if landscape.settings.periods > 2:  # there would be too many schedules to try
        landscape = landscape.replace(sites=landscape.sites.sample(6, random_state=seed).sort_index(ignore_index=True))
    row, column = np.divmod(landscape.site_patch, 4)
    hectares = landscape.sites["area_ha"] / 100
    sites = landscape.sites.assign(
        area_ha=hectares,
        habitat_area_ha=hectares,
        age=landscape.sites["age"] + 5,
        x=1200.0 * column + rng.uniform(-200, 200, len(row)),
        y=1200.0 * row + rng.uniform(-200, 200, len(row)) + 500 * landscape.sites["patch"].duplicated(),
    )
    return landscape.replace(sites=sites, patches=landscape.patches.assign(area_ha=4 * landscape.patches["area_ha"]))


class FootprintEnumeration(Enumeration):
    """The enumeration under ``min_fmu_undisturbed``, and in problems 5, 7 and the frontier under ``min_undisturbed``.

    Sites are cut whole. A schedule is (patches cut, revenue, by period the rows of the sites whose cuts count).
    """

    def __init__(self, landscape, allowed=lambda pattern: True):
        super().__init__(landscape, allowed)
        self.measure = disturbance_of(landscape)
        self.undisturbed = functools.cache(self._undisturbed)
        self.timber_schedules = functools.cache(self._timber_schedules)
        self.lawful_schedules = functools.cache(self._lawful_schedules)
        years = self.settings.period_years
        self.ruled = [t for t in range(self.settings.periods) if (t + 1) * years > self.settings.undisturbed_from]

    def _undisturbed(self, rows):
        """By period, the range's share if cuts in the sites of these rows count."""
        cut = np.zeros((len(self.landscape.sites), self.settings.periods))
        cut[list(rows)] = 1
        return self.measure.shares_with(cut).undisturbed

    def range_share(self, schedules):
        """The range's lowest share in the ruled periods."""
        return min(self.undisturbed(frozenset().union(*(own[2][t] for own in schedules)))[t] for t in self.ruled)

    def own_share(self, fmu, schedule):
        """The FMU's lowest own share in the ruled periods."""
        area = np.array([patch["area_ha"] * (patch["fmu"] == fmu) for patch in self.patch.values()])
        base = self.measure.without_harvest
        anyway = area @ (base.patch_human + base.patch_fire)
        added = [(base.undisturbed - self.undisturbed(rows))[t] for t, rows in enumerate(schedule[2])]
        return min(1 - (anyway[t] + added[t] * self.measure.layout.range_ha) / area.sum() for t in self.ruled)

    def _counts(self, volume, period):
        lasts = np.inf if self.settings.keep_roads else self.settings.recovery_years
        return any(volume[t] and (period - t) * self.settings.period_years < lasts for t in range(period + 1))

    def _timber_schedules(self, fmu):
        """Every schedule that keeps the timber rules."""
        rows = np.flatnonzero(self.landscape.sites["patch"].isin(self.members[fmu])).tolist()
        periods = range(self.settings.periods)
        return [
            (
                patches,
                revenue,
                [frozenset(n for n, p in zip(rows, plan, strict=True) if self._counts(p[1], t)) for t in periods],
            )
            for patches, revenue, plan in self.harvests(fmu)
        ]

    def _lawful_schedules(self, fmu):
        least = self.setting(fmu, "min_fmu_undisturbed")
        return [own for own in self.timber_schedules(fmu) if not least or self.own_share(fmu, own) >= least]

    def _schedules(self, fmu):
        return [own[:2] for own in self.lawful_schedules(fmu)]

    @functools.cached_property
    def baselines(self):
        return [max(own[1] for own in self.timber_schedules(fmu)) for fmu in self.members]

    def losses(self, revenues):
        return [1 - revenue / top for revenue, top in zip(revenues, self.baselines, strict=True) if top > 0] or [0]

    def richest(self, pattern, equal_loss=False):
        """The schedules, one for each FMU, that earn most under a pattern and keep both rules. None if none do."""
        menus = [[own for own in self.lawful_schedules(fmu) if not own[0] & pattern] for fmu in self.members]
        for schedules in sorted(itertools.product(*menus), key=lambda each: -sum(own[1] for own in each)):
            losses = self.losses([own[1] for own in schedules])
            if equal_loss and max(losses) - min(losses) > 2 * self.settings.loss_tolerance + 1e-12:
                continue
            if not self.settings.min_undisturbed or self.range_share(schedules) >= self.settings.min_undisturbed:
                return schedules
        return None

    def plans(self, problem, target, levels=None):
        if problem not in (5, 7) or (problem == 5 and self.settings.no_withholding):
            yield from super().plans(problem, target, levels)
            return
        for pattern in subsets(list(self.patch)):
            if not self.meets(pattern, self.patch, target) or self.total(pattern, "road_entry"):
                continue
            if schedules := self.richest(pattern, problem == 5):
                yield pattern, [own[1] for own in schedules]


def with_binding_rules(landscape, target, rules, seed=0):
    """The landscape with each of ``rules`` at a share that the richest plan misses, and that no harvest at all keeps.

    A rule is ``range`` or ``company``, or the name of the one FMU that it binds.
    """
    free, rng = FootprintEnumeration(landscape.with_settings(boundary_cost=0)), random.Random(seed)
    best = free.solve(7, target)
    patterns = (pattern for pattern, revenues in free.plans(7, target) if sum(revenues) == best[1])
    richest = dict(zip(free.members, free.richest(next(patterns)), strict=True))
    uncut = (set(), 0.0, [frozenset()] * landscape.settings.periods)

    def between(low, high):
        return round(float(low + rng.uniform(0.15, 0.5) * (high - low)), 4)

    settings = {}
    for rule in rules:
        if rule == "range":
            settings["min_undisturbed"] = between(free.range_share(richest.values()), free.range_share([uncut]))
        elif rule == "company":
            low = min(free.own_share(fmu, own) for fmu, own in richest.items())
            settings["min_fmu_undisturbed"] = between(max(low, 0), min(free.own_share(fmu, uncut) for fmu in richest))
        else:
            least = between(max(free.own_share(rule, richest[rule]), 0), free.own_share(rule, uncut))
            settings["fmu"] = {rule: {"min_fmu_undisturbed": least}}
    return landscape.with_settings(**settings)


def binding_case(seed, problem, rules, change=lambda landscape: landscape, target=0.25, **settings):
    """The first range from ``seed`` on whose rules change the problem's answer, and that answer by enumeration.

    ``change`` alters the range before the rules are chosen. The answer in problems 1 to 4 and 6 is mostly habitat, so
    there it is enough that the rules change the most revenue.
    """
    telling = problem if problem in (5, 7) else 7
    for each in range(seed, seed + 4000, 100):
        landscape = change(buffered_range(each, **settings))
        free = FootprintEnumeration(landscape)
        if free.solve(7, target) is None:
            continue
        ruled = with_binding_rules(landscape, target, rules, each)
        truth = FootprintEnumeration(ruled)
        if (expected := truth.solve(problem, target)) is None or not truth.solve(7, target)[1] > 0:
            continue
        if truth.solve(telling, target) != free.solve(telling, target):
            return ruled, expected
    raise AssertionError("The rules bind on none of these ranges.")
