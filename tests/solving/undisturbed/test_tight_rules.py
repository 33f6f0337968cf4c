"""Rules that leave little room still get good plans from the annealing, and a search that fails says so."""

import itertools

import numpy as np
import pytest
from footprint_enumeration import binding_case

import caribou_game as cg
from caribou_game.results.shortfall import search_shortfall
from caribou_game.solving.backend import sizes
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.undisturbed.harvests.annealing import Annealing
from caribou_game.solving.undisturbed.harvests.planner import HarvestPlanner
from caribou_game.solving.undisturbed.harvests.schedule import Schedule
from caribou_game.solving.undisturbed.reachability import limits_of
from caribou_game.views.sentences.verdict import verdict_of, verdict_of_several

slow = pytest.mark.slow
RULES = ["min_undisturbed", "min_fmu_undisturbed"]


def mid_size(seed=1, fire_rate=0.0, **settings):
    """A range of 1,000 sites, which is too large for any MIP to be tried."""
    landscape = cg.synthetic_landscape(
        40, 2, sites_per_patch=25, seed=seed, settings=cg.Settings(tolerance=0.03, **settings)
    )
    assert not sizes.has_small_harvest(landscape)
    return landscape.replace(sites=landscape.sites.assign(fire_rate=fire_rate))


def with_room(landscape, rule, room):
    """The landscape with a rule that is ``room`` below the lowest share with no harvest."""
    limits = limits_of(landscape.with_settings(**{rule: 0.01}))
    return landscape.with_settings(**{rule: min(limit.footprint.without_harvest.min() for limit in limits) - room})


def solved(landscape, problem=7, **options):
    return cg.solve(landscape, problem, 0.3, **{"jobs": 1, "cache": False} | options)


@slow
@pytest.mark.parametrize(
    ("rule", "seed", "settings"),
    [
        ("min_undisturbed", 1, {}),
        ("min_undisturbed", 2, {"keep_roads": True}),
        ("min_undisturbed", 3, {"fire_rate": 0.005, "non_declining": True}),
        ("min_undisturbed", 4, {"split_sites": True}),
        ("min_fmu_undisturbed", 5, {}),
        ("min_fmu_undisturbed", 6, {"fire_rate": 0.005, "keep_roads": True}),
    ],
    ids=str,
)
def test_a_stricter_rule_never_earns_clearly_more(rule, seed, settings):
    landscape = mid_size(seed, **settings)
    results = [solved(with_room(landscape, rule, room)) for room in (0.16, 0.08, 0.04, 0.02, 0)]
    for looser, stricter in itertools.combinations(results, 2):
        assert stricter.revenue <= 1.02 * looser.revenue
        assert stricter.revenue <= looser.bound
    assert all(result.method == "lagrangian" and result.revenue > 0 for result in results[:-1])
    if not landscape.settings.split_sites:  # whose bound is weak
        assert max(result.gap for result in results[:3]) <= 0.2


@slow
def test_on_tiny_ranges_the_annealing_is_on_average_within_two_percent_of_enumeration(monkeypatch):
    monkeypatch.setattr(sizes, "SMALL", sizes.Size(0, 0))
    short = []
    for seed, rules in zip(range(12), itertools.cycle([["range"], ["range", "company"], ["company"], ["west"]])):
        landscape, (_, optimum) = binding_case(seed, 7, rules, keep_roads=seed % 3 == 0)
        short.append(1 - cg.solve(landscape, 7, 0.25, jobs=1).objective / optimum)
    assert min(short) >= -1e-9 and np.mean(short) <= 0.02


@pytest.mark.parametrize("rule", RULES)
def test_a_schedule_that_ends_far_over_the_limit_is_repaired(rule, monkeypatch):
    landscape = with_room(mid_size(), rule, 0.05)
    planner = HarvestPlanner.for_revenue(landscape, limits_of(landscape), Options())
    nothing = np.zeros(40, dtype=bool)
    prices = planner.price(nothing, Clock())
    usual = planner.plan(nothing, prices, Clock())
    run = Annealing.run

    def run_with_too_much_room(self, *arguments):
        self.schedule.allowance *= 1.3
        run(self, *arguments)
        self.schedule.allowance /= 1.3
        self.best_visited = None
        assert self.schedule.held or self.schedule.excess.max() > 0

    monkeypatch.setattr(Annealing, "run", run_with_too_much_room)
    repaired = planner.plan(nothing, prices, Clock())
    assert planner.programme.allows(repaired.choices)
    assert repaired.value >= 0.9 * usual.value


@pytest.mark.parametrize("keep_roads", [False, True])
def test_all_the_allowed_cuts_together_keep_the_limits(keep_roads):
    landscape = with_room(mid_size(keep_roads=keep_roads, min_fmu_undisturbed=0.55), "min_undisturbed", 0.06)
    planner = HarvestPlanner.for_revenue(landscape, limits_of(landscape), Options())
    programme, rng = planner.programme, np.random.default_rng(0)
    schedule = Schedule(programme, np.zeros(40, dtype=bool))
    schedule.adopt(rng.integers(programme.sites.start[:-1], programme.sites.start[1:]))
    assert not all(limit.allows(schedule.choices) for limit in planner.limits)
    schedule.shrink()
    assert all(limit.allows(schedule.choices) for limit in planner.limits)

    counts = schedule.allowed_cuts() @ programme.lasts
    assert counts.sum() > sum(bin(periods).count("1") for periods in schedule.cover.counting) > 0
    footprint = planner.limits[0].footprint
    cut = np.zeros((len(landscape.sites), programme.periods))
    cut[footprint.sites] = counts
    assert planner.limits[0].fits(footprint.measure.added_by(cut))


def test_a_linear_estimate_is_exact_at_its_schedule_and_a_cautious_one_understates_no_other():
    landscape = with_room(mid_size(), "min_undisturbed", 0.1)
    planner = HarvestPlanner.for_revenue(landscape, limits_of(landscape), Options())
    programme, rng, (limit,), fmu = planner.programme, np.random.default_rng(1), planner.limits, landscape.fmus[0]

    def sparse_schedule():
        drawn = rng.integers(programme.sites.start[:-1], programme.sites.start[1:])
        return np.where(rng.random(len(drawn)) < 0.15, drawn, programme.sites.start[:-1])

    schedule = Schedule(programme, np.zeros(40, dtype=bool))
    schedule.adopt(sparse_schedule())
    estimate = schedule.linearised(fmu, taken=0, is_cautious=True)
    own_land = estimate.outputs.place["footprint 0"]
    room = -estimate.declared_rules[-1].limits
    for other in (schedule.choices[fmu], *(programme.choices(sparse_schedule())[fmu] for _ in range(5))):
        estimated_excess = estimate.totals(other)[own_land] - room
        true_excess = limit.excess(limit.footprint.added(schedule.choices | {fmu: other}))
        assert (estimated_excess >= true_excess - 1e-6).all()
    assert estimate.totals(schedule.choices[fmu])[own_land] - room == pytest.approx(schedule.excess[0], abs=1e-6)


@slow
@pytest.mark.parametrize("rule", RULES)
def test_a_supply_that_another_plan_proves_possible_is_met(rule):
    landscape = with_room(mid_size(), rule, 0.08)
    witness = solved(landscape)
    least = witness.periods.groupby("fmu")["volume"].min() / 10
    result = solved(landscape.with_settings(fmu={fmu: {"min_supply": 0.995 * each} for fmu, each in least.items()}))
    assert result.revenue >= 0.97 * witness.revenue


def test_a_supply_that_the_land_cannot_give_is_proved_infeasible():
    landscape = mid_size()
    free = solved(landscape).periods["volume"].min() / 10
    with pytest.raises(cg.Infeasible, match="Without min_undisturbed there is a plan"):
        solved(with_room(landscape, "min_undisturbed", 0.005).with_settings(min_supply=0.8 * free))


@pytest.fixture
def failing_search():
    """The planner finds only the harvest that cuts nothing."""

    def cut_nothing(self, protected, candidates, incumbent, clock, best_of=HarvestPlanner._best_of):
        uncut = {fmu: own.untouched for fmu, own in self.programme.prescriptions.items()}
        return best_of(self, protected, [uncut], None, clock)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(HarvestPlanner, "_best_of", cut_nothing)
        patch.setattr("caribou_game.solving.undisturbed.harvests.planner.SWEEPS", 5)
        patch.setattr("caribou_game.solving.undisturbed.harvests.planner.MOST_REPAIRS", 0)
        yield patch


@pytest.mark.parametrize(
    ("rule", "problem"),
    [
        ("min_undisturbed", 7),
        pytest.param("min_undisturbed", 5, marks=slow),
        pytest.param("min_fmu_undisturbed", 1, marks=slow),
        pytest.param("min_fmu_undisturbed", 4, marks=slow),
        pytest.param("min_fmu_undisturbed", 7, marks=slow),
    ],
)
def test_a_failed_search_is_the_first_thing_said_and_no_rule_is_blamed(rule, problem, failing_search, tmp_path):
    result = solved(with_room(mid_size(loss_tolerance=1), rule, 0.05), problem)
    assert result.revenue == 0
    result.save(tmp_path)
    assert verdict_of(cg.load_result(tmp_path)).headline.startswith("A better plan may exist")
    assert "better plans may exist" in verdict_of_several({problem: result}, "problem").headline.split(". ")[0]
    warnings = " ".join(result.warnings)
    assert "its harvest down" not in warnings and "a few percent" not in warnings
    assert "but one may exist" in warnings or problem == 5  # there one company's whole harvest would keep the rule
    assert "cost_of_a_point" not in result.condition_notes


def test_a_good_plan_says_nothing_of_the_kind():
    assert not search_shortfall(solved(with_room(mid_size(), "min_undisturbed", 0.15)))


def test_a_failed_response_is_neither_cached_nor_reused_from_a_grid(failing_search):
    landscape = with_room(mid_size(levels=[0.3]), "min_fmu_undisturbed", 0.05)
    failed = cg.solve_followers(landscape, jobs=1)
    assert [response.revenue for response in failed] == [0, 0]
    failing_search.undo()
    assert (cg.solve(landscape, 4, 0.3, grid=failed, jobs=1).fmus["revenue"] > 0).all()
