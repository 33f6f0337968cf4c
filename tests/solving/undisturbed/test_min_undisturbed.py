"""``min_undisturbed`` against enumeration of every pattern and every schedule."""

import dataclasses
import functools
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration, random_landscape, same
from small_range import small_range

import caribou_game as cg
from caribou_game.footprint.limits import footprint_of
from caribou_game.results.condition import assess
from caribou_game.solving.followers.gathering import Followers
from caribou_game.solving.undisturbed import limited_solve
from caribou_game.solving.undisturbed.indirect import patterns
from caribou_game.solving.undisturbed.indirect.levels import ResponseFootprints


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
        """For each pattern, the richest harvests that the problem allows and that keep the rule."""
        for pattern, plans in itertools.groupby(super().plans(problem, target, levels), key=lambda plan: plan[0]):
            earnings = [tuple(revenues) for _, revenues in plans]
            if problem == 7:
                earnings = itertools.product(*(self.revenues(fmu, pattern) for fmu in self.members))
            elif problem == 5:
                earnings = [r for r in earnings if np.ptp(self.losses(r)) <= 2 * self.settings.loss_tolerance]
            kept = (r for r in sorted(earnings, key=sum, reverse=True) if self.lowest(r) >= self.least)
            yield from ((pattern, revenues) for revenues in itertools.islice(kept, 1))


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


@pytest.mark.parametrize(
    ("problem", "seed", "buffered", "has_plan"),
    [
        (1, 1, True, True),
        (2, 1, True, True),
        (3, 2, True, True),
        (4, 0, True, False),
        (5, 1, True, True),
        (7, 1, True, True),
    ],
)
def test_the_rule_changes_the_answer_to_that_of_enumeration(problem, seed, buffered, has_plan):
    assert check(tiny_range(seed, buffered), problem, 0.5) == has_plan


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (6, {"loss_tolerance": 0.5}),
        (2, {"fair_leader": True, "tolerance": 0.2}),
        (5, {"no_withholding": True, "loss_tolerance": 0.5}),
        (7, {"recovery_years": 20, "undisturbed_from": 20, "discount_rate": 0.001}),
    ],
)
def test_the_rule_works_with_other_settings(problem, settings):
    assert check(tiny_range(1, True, **settings), problem, 0.5)


def test_the_companies_answer_as_before_and_every_choice_keeps_the_rule():
    ruled, oracle, free = binding(tiny_range(2, True), 2, 0.5)
    result = cg.solve(ruled, 2, 0.5, gap=0)
    assert result.menu.equals(free.menu)
    for levels in result.choices.filter(like="level_").to_numpy():
        chosen = cg.solve(ruled, 2, 0.5, gap=0, assign=dict(zip(ruled.fmus, levels, strict=True)))
        assert chosen.condition["undisturbed"].min() >= oracle.least
    with pytest.raises(cg.Infeasible, match="undisturbed"):
        cg.solve(ruled, 2, 0.5, gap=0, assign=dict(zip(ruled.fmus, free.fmus["level"], strict=True)))


@pytest.mark.parametrize(("problem", "seed"), [(1, 2), (2, 0)])
def test_a_target_that_cannot_keep_the_rule_is_raised_and_the_result_says_so(problem, seed):
    ruled, oracle, _ = binding(tiny_range(seed), problem, 0.5)
    result = cg.solve(ruled, problem, 0.5, gap=0)
    assert (result.status, result.options["asked_target"]) == ("feasible", 0.5)
    assert re.search("At the target 0.5 no (plan|choice).* raised to", " ".join(result.warnings))
    assert result.condition["undisturbed"].min() >= oracle.least
    assert same((result.extra_pieces, result.objective), oracle.solve(problem, result.target))


def test_a_rule_that_does_not_bind_changes_nothing():
    landscape = tiny_range(0)
    free, ruled = (cg.solve(landscape.with_settings(min_undisturbed=m), 7, 0.5, gap=0) for m in (None, 0.1))
    assert (ruled.status, ruled.objective, ruled.warnings) == ("optimal", free.objective, free.warnings)


def test_split_sites_are_cut_up_to_the_allowance():
    settings = {"periods": 2, "min_ending_age": 0, "flow_tolerance": 0, "split_sites": True, "tolerance": 0}
    result = cg.solve(small_range(settings | {"min_undisturbed": 0.8}), 7, 0.25, gap=0)
    # 80 of the 400 ha may be cut, for equal volumes at 150 and 160 m3/ha.
    volume = 80 / (1 / 150 + 1 / 160)
    assert result.revenue == pytest.approx(2 * 20 * volume - 80 * 500, rel=1e-4)
    assert result.condition["undisturbed"].min() >= 0.8 - 1e-9


def test_more_time_is_not_advised_where_split_sites_weaken_the_bound():
    land = tiny_range(0, buffered=True, split_sites=True)
    ruled, _, _ = binding(land, 7, 0.4)
    (warning,) = [warning for warning in cg.solve(ruled, 7, 0.4, gap=0).warnings if warning.startswith("The gap is")]
    assert "time limit" not in warning


def test_a_response_that_is_solved_again_is_measured_again_only_if_its_harvest_changed():
    land = small_range({"periods": 2, "min_ending_age": 0, "flow_tolerance": 1, "tolerance": 0, "levels": [0.5]})
    (response,) = cg.solve_followers(land)
    footprints, choice = ResponseFootprints(footprint_of(land)), (("west", 0.5),)
    footprints.include([response])
    first = footprints.added(choice)
    assert first.max() == pytest.approx(100 / 400)  # the two open sites
    footprints.include([dataclasses.replace(response, cuts=response.cuts.copy())])
    assert footprints.added(choice) is first
    footprints.include([dataclasses.replace(response, cuts=0 * response.cuts)])
    assert footprints.added(choice).max() == 0


@pytest.mark.parametrize("problem", [1, 7])
def test_a_restricted_plan_never_lends_its_value_as_a_bound(problem, monkeypatch):
    monkeypatch.setattr(patterns, "MOST_ROUNDS", 0)
    # Problem 7 is left with annealing alone: it has no MIP, and no prices to tighten its bound.
    monkeypatch.setattr(limited_solve, "has_small_harvest", lambda landscape: False)
    monkeypatch.setattr(limited_solve.LimitedSolve, "_priced_patterns", lambda *arguments: [])
    ruled, oracle, _ = binding(tiny_range(1, True), problem, 0.5)
    result = cg.solve(ruled, problem, 0.5, gap=0)
    assert result.status == "feasible" and result.condition["undisturbed"].min() >= oracle.least
    assert result.bound == pytest.approx(Enumeration(ruled).solve(problem, result.target)[1], rel=1e-5)


def test_a_frontier_keeps_the_rule_at_every_point():
    ruled, oracle, _ = binding(tiny_range(1, True), 7, 0.5)
    results = cg.frontier(ruled, 0.5, points=3).results
    assert len(results) >= 2
    assert all(r.target == 0.5 and r.condition["undisturbed"].min() >= oracle.least for r in results)


def test_a_share_beyond_reach_is_refused_at_once_with_what_is_possible(monkeypatch):
    monkeypatch.setattr(Followers, "grid", None)
    landscape = small_range({"min_undisturbed": 0.8}, sites={"age": [5, 25, 100, 100]})
    with pytest.raises(cg.Infeasible) as caught:
        cg.solve(landscape, 2, 0.5)
    for words in ("it is 75.0% in year 0", "80% is first possible from year 20", "kept is 100.0%, from year 40"):
        assert words in str(caught.value)
    with pytest.raises(cg.InputError, match="after the last period"):
        cg.solve(landscape.with_settings(undisturbed_from=2040), 2, 0.5)
