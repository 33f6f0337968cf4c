"""Pricing and annealing, forced on ranges that can be enumerated, and run on one of medium size."""

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import subsets
from footprint_enumeration import FootprintEnumeration, binding_case

import caribou_game as cg
from caribou_game.footprint.limits import fmu_limits, range_limit
from caribou_game.model.footprint import add_footprint_limit
from caribou_game.solving.backend import sizes
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.hooks import hold_pattern
from caribou_game.solving.undisturbed.harvests.annealing import Annealing
from caribou_game.solving.undisturbed.harvests.lagrangian import LagrangianDual
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme
from caribou_game.solving.undisturbed.harvests.schedule import Schedule

slow = pytest.mark.slow


def programme_of(landscape):
    limits = [*fmu_limits(landscape).values(), range_limit(landscape)]
    return HarvestProgramme(landscape, [limit for limit in limits if limit is not None])


@pytest.mark.parametrize(
    ("seed", "rules", "problem", "keep_roads"),
    [
        pytest.param(0, ["range"], 7, False, marks=slow),
        pytest.param(1, ["range", "company"], 5, True, marks=slow),
        pytest.param(3, ["company"], 7, False, marks=slow),
        pytest.param(4, ["range"], 5, False, marks=slow),
        pytest.param(5, ["range"], 7, True, marks=slow),
        pytest.param(6, ["west"], 7, True, marks=slow),
        pytest.param(7, ["company"], 5, False, marks=slow),
    ],
    ids=str,
)
def test_the_optimum_lies_between_the_plan_and_the_bound(seed, rules, problem, keep_roads, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL", sizes.Size(0, 0))
    landscape, (pieces, optimum) = binding_case(seed, problem, rules, keep_roads=keep_roads)
    result = cg.solve(landscape, problem, 0.25, jobs=1)
    assert (result.method, result.extra_pieces) == ("lagrangian", pieces)
    assert 0 < result.objective <= optimum * (1 + 1e-9) <= result.bound * (1 + 1e-6)
    assert not cg.verify(landscape, result)


@pytest.mark.parametrize(("seed", "rules"), [(0, ["range"]), (1, ["range", "company"]), (3, ["west"])], ids=str)
def test_the_priced_bound_holds_for_every_pattern_after_any_number_of_iterations(seed, rules):
    landscape, _ = binding_case(seed, 7, rules, keep_roads=seed == 3)
    truth = FootprintEnumeration(landscape)
    patterns = subsets(landscape.patch_ids)
    protected = np.array([np.isin(landscape.patch_ids, list(pattern)) for pattern in patterns])
    most = np.array([sum(own[1] for own in truth.richest(pattern)) / 1e6 for pattern in patterns])
    dual, bounds = LagrangianDual(programme_of(landscape), np.ones(8, dtype=bool)), []
    for iterations in (0, 1, 200):
        bounds.append(dual.improve(iterations, Clock(), np.zeros(8), np.ones(8), np.full(8, most[0] / 20)))
    bounds += [dual.at_pattern(protected[k], 50, Clock()) for k in (0, 20)]
    for bound in (prices.bound for prices in bounds):
        assert (bound.constant + protected @ bound.slope >= most - 1e-9).all()


@pytest.mark.parametrize(("seed", "rules"), [(0, ["range"]), (1, ["range", "company"])], ids=str)
def test_the_priced_bound_nears_the_lp_relaxation_of_the_block(seed, rules):
    landscape, _ = binding_case(seed, 7, rules)
    programme, protected = programme_of(landscape), np.zeros(8, dtype=bool)
    model = cg.model.protection_model(landscape)
    cg.model.add_harvest(model)
    hold_pattern(model, protected)
    for limit in programme.footprint_limits:
        add_footprint_limit(model, limit)
    cg.model.maximise(model, model.total_revenue)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    relaxation = pyo.value(model.total_revenue)

    dual = LagrangianDual(programme, ~protected)
    assert dual.at_pattern(protected, 0, Clock()).bound.at(protected) > 1.1 * relaxation
    bound = dual.at_pattern(protected, 600, Clock()).bound.at(protected)
    assert relaxation * (1 - 1e-6) <= bound <= 1.01 * relaxation


def test_what_each_site_covers_alone_equals_a_recount(medium):
    landscape = medium.with_settings(min_undisturbed=0.66, min_fmu_undisturbed=0.6, undisturbed_from=20)
    programme = programme_of(landscape)
    protected = np.arange(len(landscape.patches)) % 4 == 0
    schedule = Schedule(programme, protected)
    prices = LagrangianDual(programme, ~protected).at_pattern(protected, 5, Clock())
    Annealing(schedule, prices, seed=0).run(10, Clock())

    coverage = programme.coverage([limit.footprint.overlay for limit in programme.footprint_limits])
    counted = programme.counted[schedule.followed[coverage.site]]
    member, fragment = coverage.matrix.nonzero()
    for t in range(2, programme.periods):
        is_cut = counted >> t & 1
        other_cuts = (coverage.matrix.T @ is_cut)[fragment] - is_cut[member]
        recount = np.bincount(member, coverage.weight[fragment, t] * (other_cuts == 0), len(is_cut))
        assert is_cut.any()
        assert schedule.cover.alone[:, t] == pytest.approx(recount, abs=1e-12)
    choices = schedule.choices
    for limit, totals in zip(programme.footprint_limits, programme.footprint_totals, strict=True):
        assert schedule.totals[totals[2:]] == pytest.approx(limit.footprint.added(choices)[2:], abs=1e-6)


@slow
@pytest.mark.parametrize(
    ("problem", "settings", "fire_rate", "widest_gap"),
    [
        (7, {"split_sites": True}, 0, 0.2),
        (7, {"non_declining": True}, 0, 0.05),
        (7, {"discount_rate": 0.04}, 0, 0.08),
        (7, {"min_supply": 120_000}, 0, 0.08),
        (7, {"allowable_cut": 170_000}, 0, 0.08),
        (7, {"min_undisturbed": 0.6}, 0.003, 0.08),
        (5, {"loss_tolerance": 0.01}, 0, 0.03),
    ],
    ids=str,
)
def test_other_rules_leave_a_verified_plan_near_its_bound(medium, problem, settings, fire_rate, widest_gap):
    landscape = medium.replace(sites=medium.sites.assign(fire_rate=fire_rate))
    landscape = landscape.with_settings(**{"min_undisturbed": 0.65} | settings)
    result = cg.solve(landscape, problem, 0.3, jobs=1)
    assert result.method == "lagrangian"
    assert not cg.verify(landscape, result)
    assert result.gap <= widest_gap
