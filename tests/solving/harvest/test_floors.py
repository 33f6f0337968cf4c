"""Under ``habitat_floor`` and age floors, optima equal those of enumeration and of an LP written by hand."""

import dataclasses
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Enumeration, answer, same
from floor_enumeration import FloorAndFootprintEnumeration, FloorEnumeration, mixed_range, with_age_floors
from footprint_enumeration import binding_case
from small_range import small_range

import caribou_game as cg
from caribou_game.solving.backend import sizes
from caribou_game.solving.followers.cache import fingerprint
from caribou_game.views.sentences.verdict import verdict_of

slow = pytest.mark.slow
METHODS = ("auto", "decomposed", "direct", "paper")
OLD_PINE = {"min_age": 70, "min_share": 0.5, "from_year": 20, "cover": "jack_pine"}
OLD_ZONE = {"min_age": 50, "min_share": 0.9, "from_year": 0, "zone": 1}
OTHER_RULES = [{}, {"flow_tolerance": 0.9}, {"non_declining": True}, {"min_ending_age": 40, "discount_rate": 0.02}]


def ruled(seed, floors, **settings):
    landscape = mixed_range(seed, loss_tolerance=0.15, revenue_weight=0.01, **settings)
    if "habitat" in floors:
        landscape = landscape.with_settings(
            habitat_floor=(0.3, 0.6, 0.8, 1.0)[seed % 4], fmu={"west": {"habitat_floor": 0.5}}
        )
    return with_age_floors(landscape, OLD_PINE, OLD_ZONE) if "age" in floors else landscape


def cases():
    for k, (floors, problem) in enumerate(itertools.product((["habitat"], ["age"], ["habitat", "age"]), range(1, 8))):
        yield pytest.param(k, floors, problem, METHODS[k % 4], marks=[slow] * (k % 3 > 0))


@pytest.mark.parametrize(("seed", "floors", "problem", "method"), list(cases()), ids=str)
def test_the_optimum_is_that_of_enumeration(seed, floors, problem, method):
    for each in range(seed, seed + 2000, 100):  # the first range on which the floors cost revenue
        landscape = ruled(each, floors, **OTHER_RULES[seed // 3 % 4])
        truth = FloorEnumeration(landscape)
        if (expected := truth.solve(problem, 0.4)) and not same(
            truth.solve(7, 0.4), Enumeration(landscape).solve(7, 0.4)
        ):
            break
    else:
        raise AssertionError("The floors bind on none of these ranges.")
    result = cg.solve(landscape, problem, 0.4, gap=0, method=method, jobs=1)
    assert result.status == "optimal" and same((result.extra_pieces, result.objective), expected)
    assert result.bound >= expected[1] * (1 - 1e-6)
    truth.losses([0, 0])
    assert result.fmus["unprotected_revenue"].tolist() == pytest.approx(truth.tops)
    if problem != 5:
        pattern = frozenset(result.protected)
        assert result.fmus["revenue"].tolist() == pytest.approx(
            [max(truth.revenues(f, pattern)) for f in truth.members]
        )


@slow
@pytest.mark.parametrize("annealed", [False, True])
@pytest.mark.parametrize(("seed", "rule"), [(1, "range"), (3, "company"), (5, "range")])
def test_floors_hold_together_with_the_rules_on_the_undisturbed_share(seed, rule, annealed, monkeypatch):
    landscape = mixed_range(seed, binding_case(seed, 7, [rule])[0]).with_settings(habitat_floor=0.6)
    landscape = with_age_floors(landscape, {"min_age": 50, "min_share": 0.5})
    pieces, optimum = FloorAndFootprintEnumeration(landscape).solve(7, 0.25)
    if not annealed:
        assert same(answer(landscape, 7, 0.25, jobs=1), (pieces, optimum))
        return
    monkeypatch.setattr(sizes, "SMALL", sizes.Size(0, 0))
    result = cg.solve(landscape, 7, 0.25, jobs=1)
    assert 0.8 * optimum <= result.objective <= optimum * (1 + 1e-9) <= result.bound * (1 + 1e-6)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("seed", range(4))
def test_with_split_sites_the_lp_equals_one_written_by_hand(seed, method):
    landscape = ruled(seed, ["habitat", "age"], split_sites=True, flow_tolerance=0.3, tolerance=0)
    truth, expected = FloorEnumeration(landscape), []
    for fmu in landscape.fmus:
        columns = [(n, own) for n, (_, choices) in enumerate(truth.choices(fmu)) for own in choices]
        sites, lp = truth.sites_of(fmu), pyo.ConcreteModel()
        lp.x, lp.rows = pyo.Var(range(len(columns)), bounds=(0, 1)), pyo.ConstraintList()
        for n in range(len(sites)):
            lp.rows.add(sum(lp.x[k] for k, (site, _) in enumerate(columns) if site == n) == 1)
        flow = [sum(own[1][t] / 1e3 * lp.x[k] for k, (_, own) in enumerate(columns)) + 0 * lp.x[0] for t in range(3)]
        for s, t in itertools.permutations(range(3), 2):
            lp.rows.add(flow[t] >= 0.7 * flow[s])
        for amounts, least in truth.floor_rows(fmu):
            for t in np.flatnonzero(least):
                lp.rows.add(
                    sum(amounts(sites[n], own[1])[t] * lp.x[k] for k, (n, own) in enumerate(columns)) >= least[t]
                )
        lp.revenue = pyo.Objective(
            expr=sum(own[2] / 1e6 * lp.x[k] for k, (_, own) in enumerate(columns)), sense=pyo.maximize
        )
        pyo.SolverFactory("highs").solve(lp)
        expected.append(1e6 * pyo.value(lp.revenue))
    result = cg.solve(landscape, 7, 0, gap=0, method=method)
    assert result.fmus["revenue"].tolist() == pytest.approx(expected, rel=1e-5, abs=1)


def four_stands(settings=None, **sites):
    """Four stands of 50 ha and 100 years in two periods. A cut takes all of a stand's habitat in both."""
    free = {"periods": 2, "flow_tolerance": 1, "min_ending_age": 0, "tolerance": 0}
    return small_range(free | (settings or {}), sites=sites)


@pytest.mark.parametrize(("floor", "cuts"), [(None, 4), (0, 4), (0.25, 3), (0.26, 2), (0.75, 1), (0.76, 0), (1, 0)])
def test_the_habitat_floor_binds_exactly_and_losses_include_its_cost(floor, cuts):
    result = cg.solve(four_stands({"habitat_floor": floor}), 7, 0, gap=0)
    assert len(result.schedule) == cuts
    assert result.fmus[["lowest_standing_habitat", "loss"]].iloc[0].tolist() == pytest.approx([1 - cuts / 4] * 2)


def test_expected_fire_counts_in_the_standing_habitat_and_an_earlier_result_without_it_still_verifies():
    landscape = four_stands({"periods": 7, "habitat_floor": 0.5}, fire_rate=0.01)
    result = cg.solve(landscape, 1, 0.5)
    years = np.arange(0, 70, 10)
    expected = (2 * 0.99 ** np.minimum(years, 41) + 0.99 ** np.minimum(years, 61)) / 3
    assert (result.periods["uncut_habitat"] / result.periods["uncut_habitat"][0]).tolist() == pytest.approx(expected)

    uncut = cg.solve(landscape.with_settings(habitat_floor=None), 1, 1)
    unburnt = dict.fromkeys(("habitat", "protected_habitat", "uncut_habitat"), uncut.periods["uncut_habitat"][0])
    without_fire = dataclasses.replace(uncut, periods=uncut.periods.assign(**unburnt))
    assert cg.verify(landscape, without_fire)
    earlier = dataclasses.replace(without_fire, fmus=uncut.fmus.drop(columns="lowest_standing_habitat"))
    assert cg.verify(landscape, earlier) == []


def test_the_verifier_catches_a_broken_floor_and_a_wrong_share():
    landscape = four_stands()
    result = cg.solve(landscape, 7, 0.25, gap=0)
    stricter = dataclasses.replace(result, settings=result.settings.replace(habitat_floor=0.3))
    assert any("west breaks its habitat_floor in year 10" in fault for fault in cg.verify(landscape, stricter))
    faults = cg.verify(with_age_floors(landscape, {"min_age": 80, "min_share": 0.3}), result)
    assert any("breaks age floor 1" in fault and "leaves 50 where 60" in fault for fault in faults)
    wrong = dataclasses.replace(result, fmus=result.fmus.assign(lowest_standing_habitat=0.3))
    assert any("lowest_standing_habitat" in fault for fault in cg.verify(landscape, wrong))


def test_a_range_that_starts_short_gets_a_plan_and_is_told_by_how_much_and_until_when():
    landscape = four_stands({"periods": 4}, age=[100, 60, 60, 100])
    result = cg.solve(with_age_floors(landscape, {"min_age": 80, "min_share": 0.75}), 7, 0, gap=0)
    assert result.schedule["year"].tolist() == [30]  # one stand is spare once the young ones are 80
    (warning,) = (text for text in result.warnings if "short" in text)
    assert "50.0% in year 0" in warning and "50 ha too little" in warning and "until year 20" in warning
    assert result.fmus["loss"].tolist() == [0]  # it is a timber rule


def test_the_floor_that_stops_a_harvest_is_the_one_named():
    rows = [{"min_age": 80, "min_share": 0.25}, {"min_age": 90, "min_share": 1}]
    result = cg.solve(with_age_floors(four_stands({"habitat_floor": 0.5}), *rows), 7, 0)
    (warning,) = (text for text in result.warnings if "cuts nothing" in text)
    assert "age floor 2" in warning and "age floor 1" not in warning and "habitat_floor" not in warning


@pytest.mark.parametrize("problem", [1, 2, 7])
def test_a_supply_that_the_floor_forbids_is_put_down_to_it(problem):
    landscape = four_stands({"habitat_floor": 0.9, "min_supply": 100, "levels": [0.25]})
    with pytest.raises(cg.Infeasible, match="habitat_floor"):
        cg.solve(landscape, problem, 0.25)


def test_a_drawn_plan_a_sweep_and_a_comparison_keep_and_state_the_floor():
    landscape = four_stands({"habitat_floor": 0.5, "levels": [0.25]})
    assert len(cg.evaluate(landscape, ["A"]).schedule) == 2
    sweep = cg.sweep(landscape, 2, {"habitat_floor": [0.25, 0.5, 0.75]}, target=0.25)
    assert sweep.table["lowest_standing_habitat"].tolist() == pytest.approx([0.25, 0.5, 0.75])
    comparison = cg.compare(landscape, 0.25, problems=[1, 4], frontier_points=0)
    assert comparison.table["lowest_standing_habitat"].tolist() == pytest.approx([0.5, 0.5])
    assert any("is 50.0% of what no harvest" in each for each in verdict_of(comparison.results[0]).sentences)


def test_all_that_a_floor_rests_on_is_in_the_cache_key():
    base = with_age_floors(mixed_range(0, habitat_floor=0.5), OLD_ZONE)
    changed = [
        base,
        base.with_settings(habitat_floor=0.5 + 1e-9),
        base.with_settings(habitat_floor=None),
        base.replace(sites=base.sites.assign(intactness=0.3)),
        base.replace(sites=base.sites.assign(cover="black_spruce")),
        base.replace(sites=base.sites.assign(zone=1)),
        with_age_floors(base, OLD_ZONE | {"min_age": 30}),
        with_age_floors(base, OLD_ZONE | {"from_year": 20}),
    ]
    keys = {tuple(fingerprint(each.part(fmu)) for fmu in each.fmus) for each in changed}
    assert len(keys) == len(changed)


def test_a_hook_on_the_blocks_expressions_equals_the_built_in_floors():
    landscape = mixed_range(2)

    def floors(model):
        model.floors = pyo.ConstraintList()
        for block in model.harvest.values():
            for t in block.volume:
                model.floors.add(block.standing_habitat[t] >= 0.6 * block.uncut_habitat[t])
                model.floors.add(block.area_at_least[30, t] >= 0.5 * pyo.value(forest[block.index()]))

    by_site = landscape.sites["patch"].map(landscape.patches.set_index("patch")["fmu"])
    forest = landscape.sites["habitat_area_ha"].groupby(by_site).sum()
    built_in = with_age_floors(landscape.with_settings(habitat_floor=0.6), {"min_age": 30, "min_share": 0.5})
    expected = FloorEnumeration(built_in).solve(7, 0.4)
    assert not same(expected, Enumeration(landscape).solve(7, 0.4))
    assert same(answer(landscape, 7, 0.4, hook=floors), expected)


def test_a_variable_names_its_site_and_cuts():
    model = cg.model.problem_7(four_stands(), 0.5)
    pyo.SolverFactory("highs").solve(model)
    block = model.clone().harvest["west"]
    followed = {block.site_of[k]: block.cuts_of[k] for k, share in block.follow.items() if share.value > 0.5}
    is_protected = [model.protected[patch].value > 0.5 for patch in "ABCD"]
    assert followed == {site: () if closed else (2,) for site, closed in zip("abcd", is_protected, strict=True)}
    assert pyo.value(block.area_at_least[100, 2]) == pytest.approx(100)


def test_a_floor_holds_where_no_stand_is_old_enough_for_an_early_cut():
    landscape = four_stands({"periods": 10, "habitat_floor": 0.5}, age=20)
    assert cg.solve(landscape, 7, 0, gap=0).fmus["lowest_standing_habitat"].tolist() == pytest.approx([0.5])
