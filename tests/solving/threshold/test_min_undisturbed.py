"""``min_undisturbed`` against enumeration of every pattern and every schedule."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration, random_landscape, same
from scipy.optimize import linprog
from small_range import small_range

import caribou_game as cg
from caribou_game.results.condition import assess


def tiny_range(seed, buffered=False, **settings):
    """Eight patches that are large enough for their sites. Buffered, neighbours' buffers overlap."""
    land = random_landscape(seed, **settings)
    sites = land.sites.assign(area_ha=land.sites["area_ha"] / 100, habitat_area_ha=land.sites["area_ha"] / 100)
    if buffered:
        row, column = np.divmod(land.site_patch, 4)
        sites = sites.assign(x=1500.0 * column, y=1500.0 * row + 700 * sites["patch"].duplicated())
    patches = land.patches.assign(area_ha=2 * land.patches["area_ha"])
    return land.replace(sites=sites, patches=patches, settings=land.settings.replace(revenue_weight=1))


class Ruled(Enumeration):
    """The enumeration, less the plans that fall below ``least``. A schedule is known by its revenue."""

    least = 0.0

    @functools.cached_property
    def cuts(self):
        found = {}
        for fmu, patches in self.members.items():
            sites = self.landscape.sites[self.landscape.sites["patch"].isin(patches)]["site"]
            for plan in itertools.product(*(own for _, own in self.choices(fmu))):
                cuts = [(site, t + 1) for site, p in zip(sites, plan, strict=True) for t in np.flatnonzero(p[1])]
                found[fmu, sum(p[2] for p in plan)] = cuts
        return found

    @functools.cache  # noqa: B019
    def lowest(self, revenues):
        cuts = [cut for key in zip(self.members, revenues, strict=True) for cut in self.cuts[key]]
        table = assess(self.landscape, pd.DataFrame(cuts, columns=["site", "period"])).table
        return table["undisturbed"][table["year"] >= self.settings.undisturbed_from].min()

    def plans(self, problem, target, levels=None):
        plans = super().plans(problem, target, levels)
        if problem == 7:
            patterns = [pattern for pattern, _ in plans]
            plans = [(p, r) for p in patterns for r in itertools.product(*(self.revenues(f, p) for f in self.members))]
        self.seen = list(plans)
        return [(pattern, r) for pattern, r in self.seen if not self.least or self.lowest(tuple(r)) >= self.least]


def binding(landscape, problem, target, **options):
    """The landscape with a least share that its best plan just misses, and the enumeration under that rule."""
    free = cg.solve(landscape, problem, target, gap=0, **options)
    ruled = free.condition[free.condition["year"] >= landscape.settings.undisturbed_from]
    oracle = Ruled(landscape)
    oracle.least = round(ruled["undisturbed"].min() + 0.01, 4)
    return landscape.with_settings(min_undisturbed=oracle.least), oracle, free


def check(landscape, problem, target, **options):
    """Compare with the enumeration. Returns whether the rule left a plan at this target."""
    ruled, oracle, free = binding(landscape, problem, target, **options)
    expected = oracle.solve(problem, target)
    comparison = cg.compare(ruled, target, problems=[problem], gap=0, **options)
    if expected is None:
        assert [failure.status for failure in comparison.failures] == ["infeasible"]
        return False
    (result,) = comparison.results
    assert same((result.extra_pieces, result.objective), expected)
    assert result.status == "optimal"
    assert (result.extra_pieces, result.objective) != (free.extra_pieces, free.objective)
    return True
