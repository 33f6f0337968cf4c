"""Under both rules on the undisturbed share, the optima of tiny ranges equal those of enumeration."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import same
from footprint_enumeration import FootprintEnumeration, binding_case, buffered_range

import caribou_game as cg

METHODS = ("auto", "decomposed", "direct", "paper")
RULES = [(["range"], 5), (["range"], 7), (["range", "company"], 5), (["range", "company"], 7), (["west"], 2)]
RULES += [(["west"], 7), *((["company"], problem) for problem in range(1, 8))]


def check(landscape, problem, expected, **options):
    result = cg.solve(landscape, problem, 0.25, **{"gap": 0, "jobs": 1} | options)
    assert result.status == "optimal", result.warnings
    assert same((result.extra_pieces, result.objective), expected)
    assert result.bound >= expected[1] - 1e-6 * abs(expected[1])
    if problem in (1, 2, 3, 4, 6):  # each company earns the most that its own rule allows
        truth = FootprintEnumeration(landscape)
        pattern = frozenset(result.patches.query("protected")["patch"])
        assert result.fmus["revenue"].tolist() == pytest.approx(
            [max(truth.revenues(f, pattern)) for f in truth.members]
        )


def seeded_cases():
    """Every rule and problem, once with roads closed and once with them kept. The methods take turns."""
    for k, ((rules, problem), turn) in enumerate(itertools.product(RULES, range(2))):
        method, keep_roads = METHODS[(k // 2 + 2 * turn) % 4], bool((k // 4 + turn) % 2)
        marks = [pytest.mark.slow] if turn or method == "paper" else []
        yield pytest.param(k // 2 + 13 * turn, rules, problem, method, keep_roads, marks=marks)


@pytest.mark.parametrize(("seed", "rules", "problem", "method", "keep_roads"), list(seeded_cases()), ids=str)
def test_the_optimum_is_that_of_enumeration(seed, rules, problem, method, keep_roads):
    start = random.Random(seed).choice([0, 0, 20])
    landscape, expected = binding_case(seed, problem, rules, keep_roads=keep_roads, undisturbed_from=start)
    check(landscape, problem, expected, method=method)


def with_sites(**columns):
    return lambda landscape: landscape.replace(sites=landscape.sites.assign(**columns))


def in_the_west(sites):
    return sites["patch"].isin(["p0", "p1", "p4", "p5"])


def one_fmu(landscape):
    return landscape.replace(patches=landscape.patches.assign(fmu="west"), sites=landscape.sites[:6])


def coincident(landscape):
    """The last site is moved onto the first, and has its size."""
    sites = landscape.sites.copy()
    columns = ["x", "y", "area_ha", "habitat_area_ha"]
    sites.loc[sites.index[-1], columns] = sites.loc[0, columns]
    return landscape.replace(sites=sites)


AWKWARD = {
    "an FMU without sites": {"change": lambda land: land.replace(sites=land.sites[in_the_west(land.sites)])},
    "an FMU with nothing to cut": {"change": with_sites(area_ha=lambda sites: sites["area_ha"] * in_the_west(sites))},
    "coincident sites": {"change": coincident},
    "no positions": {"change": with_sites(x=np.nan, y=np.nan)},
    "some positions": {
        "change": with_sites(x=lambda s: s["x"].where(s.index % 3 > 0), y=lambda s: s["y"].where(s.index % 3 > 0))
    },
    "a past cut": {"change": with_sites(age=lambda s: s["age"].mask(s.index == 1, 5), origin="cut")},
    "one FMU": {"change": one_fmu},
    "min_supply": {"min_supply": 150},
    "non_declining": {"non_declining": True},
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["range", "company"])
@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_range_has_the_optimum_of_enumeration(case, rule):
    landscape, expected = binding_case(0, 7, [rule], **AWKWARD[case])
    check(landscape, 7, expected)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["range", "company"])
def test_each_point_of_the_frontier_is_the_best_at_its_weight(rule):
    landscape, _ = binding_case(1, 7, [rule])
    truth = FootprintEnumeration(landscape)
    plans = [
        (truth.pieces(pattern, truth.patch, 2, roads=False), truth.worth(pattern), sum(revenues) / 1e6)
        for pattern, revenues in truth.plans(7, 0.25)
    ]
    results = cg.frontier(landscape, 0.25, weights=[0.5, 20], gap=0).results
    for weight in (0.5, 20):
        expected = max(habitat + weight * revenue for pieces, habitat, revenue in plans if pieces == 0)
        assert max(r.habitat + weight * r.revenue / 1e6 for r in results) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["range", "company"])
@pytest.mark.parametrize("uses_sites", [False, True])
def test_a_hook_and_a_rule_both_hold(rule, uses_sites):
    landscape, unhooked = binding_case(0, 7, [rule])
    truth = FootprintEnumeration(landscape)
    best = next(pattern for pattern, revenues in truth.plans(7, 0.25) if sum(revenues) == unhooked[1])

    def hook(model):
        model.other_pattern = pyo.Constraint(expr=sum(model.protected[j] for j in best) <= len(best) - 1)
        if uses_sites:
            model.some_volume = pyo.Constraint(expr=model.harvest["west"].volume[1] <= 1e6)

    check(landscape, 7, FootprintEnumeration(landscape, lambda pattern: not best <= pattern).solve(7, 0.25), hook=hook)


@pytest.mark.parametrize("rules", [{}, {"min_undisturbed": 0.6}], ids=str)
@pytest.mark.parametrize("name", ["footprint", "fmu_footprint"])
def test_a_hook_may_give_a_row_the_name_of_a_footprint_block(name, rules):
    def hook(model):
        model.add_component(name, pyo.Constraint(expr=model.protected["p2"] == 1))

    landscape = buffered_range(1, **rules)
    expected = FootprintEnumeration(landscape, lambda pattern: "p2" in pattern).solve(7, 0.25)
    assert expected != FootprintEnumeration(landscape).solve(7, 0.25)
    check(landscape, 7, expected, hook=hook, method="direct")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_cautious_leader_expects_the_least_habitat_within_the_slack(method):
    landscape, expected = binding_case(1, 2, ["company"], revenue_slack=0.4, cautious_leader=True, tolerance=0.2)
    check(landscape, 2, expected, method=method)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"jobs": 2}, {"time_limit": 600}], ids=str)
def test_the_companies_keep_their_rule_in_other_processes_and_under_a_time_limit(options):
    landscape, expected = binding_case(1, 2, ["company"])
    check(landscape, 2, expected, **options)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["range", "company"])
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_split_sites_earn_no_less_than_whole_ones_and_that_is_not_taken_for_a_bound(rule, method):
    landscape, whole = binding_case(1, 7, [rule])
    result = cg.solve(landscape.with_settings(split_sites=True), 7, 0.25, gap=0, method=method)
    assert result.objective >= whole[1] * (1 - 1e-6)
    assert result.status == "feasible" and result.bound > 1.01 * result.objective


@pytest.mark.parametrize("margin", [-1e-10, 1e-8])
def test_a_plan_that_misses_the_share_by_less_than_the_solvers_tolerance_is_cut_off(margin):
    landscape = buffered_range(1)
    free = cg.solve(landscape, 7, 0.25, gap=0)
    ruled = landscape.with_settings(min_undisturbed=free.condition["undisturbed"].min() + margin)
    expected = FootprintEnumeration(ruled).solve(7, 0.25)
    assert same((free.extra_pieces, free.objective), expected) == (margin < 0)
    check(ruled, 7, expected, method="direct")


@pytest.mark.parametrize("other_rule", [None, 0.1])
def test_a_hook_may_add_the_footprint_block(other_rule):
    ruled, expected = binding_case(1, 7, ["range"])
    least = ruled.settings.min_undisturbed
    landscape = ruled.with_settings(min_undisturbed=other_rule)
    check(landscape, 7, expected, hook=lambda model: cg.model.add_footprint(model, least))


@pytest.mark.slow
def test_a_follower_hook_and_the_companys_rule_both_hold():
    landscape, expected = binding_case(1, 2, ["company"])

    def hook(model):
        model.never_binds = pyo.Constraint(expr=model.harvest[model.landscape.fmus[0]].volume[1] <= 1e6)

    check(landscape, 2, expected, follower_hook=hook)


@pytest.mark.slow
def test_timber_that_the_range_could_not_spare_is_not_put_down_to_equal_loss_alone():
    landscape, _ = binding_case(2, 5, ["range"], loss_tolerance=0.05)
    warnings = " ".join(cg.solve(landscape, 5, 0.25, gap=0).warnings)
    assert "To keep losses equal and to keep min_undisturbed" in warnings
