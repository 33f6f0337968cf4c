"""Implicit enumeration of the patterns, against brute force that shares no code with it."""

from pathlib import Path

import pyomo.environ as pyo
import pytest
from enumeration import SHAPES, Enumeration, answer, random_landscape, same, subsets, with_timber_rules
from footprint_enumeration import FootprintEnumeration, buffered_range

import caribou_game as cg
from caribou_game.model import problems
from caribou_game.solving.patterns import enumeration
from caribou_game.solving.patterns.model_reading import read_pattern_problem
from caribou_game.solving.patterns.search.loop import Search
from caribou_game.solving.regulator import Regulator

CASE = Path(__file__).parents[2] / "data" / "cases" / "no-withholding"
RULES = {
    "plain": {},
    "narrow losses": {"loss_tolerance": 0.04, "tolerance": 0.25, "flow_tolerance": 1},
    "road access": {"road_access": True, "tolerance": 0.25},
    "supply": {"min_supply": 2000, "tolerance": 0.25},
    "boundary": {"boundary_cost": 0.05, "max_boundary": 12, "revenue_weight": 0.1},
    "split sites": {"split_sites": True, "loss_tolerance": 0.05},
}


@pytest.fixture
def without_search(monkeypatch):
    """Fail if a problem without withholding reaches the MIP master problem."""
    run = Search.run

    def run_only_with_withholding(search, *arguments):
        assert search.evaluator.withhold
        return run(search, *arguments)

    monkeypatch.setattr(Search, "run", run_only_with_withholding)


@pytest.mark.parametrize("gap", [0.01, 0])
def test_fourteen_patches_are_proved_without_the_search(without_search, gap):
    result = cg.solve(cg.read_landscape(CASE), 5, 0.3, gap=gap, jobs=1)
    assert (result.status, result.extra_pieces) == ("optimal", 2)
    assert result.objective == pytest.approx(1.377246, abs=1e-6)


@pytest.mark.parametrize("road_access", [False, True])
def test_the_listed_patterns_and_their_pieces_are_those_of_networkx(monkeypatch, road_access):
    monkeypatch.setattr(enumeration, "CHUNK", 100)
    landscape = cg.read_landscape(CASE).with_settings(road_access=road_access, max_boundary=9.005)
    brute_force, ids = Enumeration(landscape), list(landscape.patch_ids)
    expected = {}
    for pattern in subsets(landscape.patches["patch"][~landscape.patches["road_entry"]]):
        pieces = brute_force.pieces(pattern, ids, 3, road_access)
        boundary = sum(km for a, b, km in brute_force.graph.edges(data="km") if (a in pattern) != (b in pattern))
        if pieces is not None and boundary <= 9.005 and brute_force.meets(pattern, ids, 0.3):
            expected[sum(2 ** ids.index(patch) for patch in pattern)] = pieces
    problem = read_pattern_problem(problems.problem_7(landscape, 0.3, "decomposed"))
    masks, extra_pieces = enumeration.list_patterns(problem)
    assert len(set(expected.values())) > 1
    assert dict(zip(masks.tolist(), extra_pieces.tolist(), strict=True)) == expected


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rules", RULES)
@pytest.mark.slow
def test_the_best_plan_is_that_of_brute_force(monkeypatch, without_search, rules, shape):
    monkeypatch.setattr(enumeration, "BATCH", 3)
    monkeypatch.setattr(enumeration, "LOW_BITS", 4)
    seed = list(RULES).index(rules)
    settings = RULES[rules] | {"road_access": False} if shape == "no entries" else RULES[rules]
    landscape = random_landscape(seed, shape, no_withholding=True, **settings)
    landscape = with_timber_rules(landscape, seed) if shape == "lake" else landscape
    assert same(answer(landscape, 5, 0.4, jobs=1), Enumeration(landscape).solve(5, 0.4))


@pytest.mark.parametrize("seed", range(2))
def test_each_company_keeps_its_own_undisturbed_share(without_search, seed):
    landscape = buffered_range(seed, no_withholding=True, min_fmu_undisturbed=0.8)
    expected = FootprintEnumeration(landscape).solve(5, 0.4)
    assert not same(expected, FootprintEnumeration(landscape.with_settings(min_fmu_undisturbed=0)).solve(5, 0.4))
    assert same(answer(landscape, 5, 0.4, jobs=1), expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_hook_with_its_own_variable_caps_a_revenue(without_search, seed):
    landscape = random_landscape(seed, no_withholding=True, tolerance=0.25, loss_tolerance=0.3, flow_tolerance=1)
    brute_force = Enumeration(landscape)
    cap = 0.5 * max(brute_force.revenues("west", frozenset()))
    brute_force.allowed = lambda pattern: max(brute_force.revenues("west", pattern)) <= cap

    def hook(model):
        model.taxed = pyo.Var(bounds=(0, cap / 1e6))
        model.all_is_taxed = pyo.Constraint(expr=model.taxed >= model.revenue["west"])

    assert same(answer(landscape, 5, 0.3, hook=hook, jobs=1), brute_force.solve(5, 0.3))


@pytest.mark.parametrize("seed", range(2))
def test_the_search_takes_over_once_a_hook_has_refused_too_many_patterns(monkeypatch, seed):
    monkeypatch.setattr(enumeration, "MOST_REFUSALS", 1)
    landscape = random_landscape(seed, no_withholding=True, tolerance=0.25, loss_tolerance=0.3, flow_tolerance=1)
    brute_force, run, solved = Enumeration(landscape), enumeration.Enumerator.run, []
    refused = set(cg.solve(landscape, 5, 0.3, gap=0, jobs=1).protected)
    brute_force.allowed = lambda pattern: not refused <= set(pattern)

    def hook(model):
        model.kept = pyo.Var(bounds=(0, len(refused) - 1))
        model.not_all = pyo.Constraint(expr=model.kept >= sum(model.protected[patch] for patch in refused))

    def recording_run(enumerator, *arguments):
        result = run(enumerator, *arguments)
        solved.append(enumerator.master_is_solved)
        return result

    monkeypatch.setattr(enumeration.Enumerator, "run", recording_run)
    assert same(answer(landscape, 5, 0.3, hook=hook, jobs=1), brute_force.solve(5, 0.3))
    assert False in solved


@pytest.mark.parametrize("work", [0, 1, 10, 40])
@pytest.mark.parametrize("seed", range(3))
def test_an_enumeration_that_is_cut_short_proves_nothing_false(monkeypatch, seed, work):
    monkeypatch.setattr(enumeration, "WORK_PER_ROUND", work / enumeration.EXHAUSTIVE.rounds)
    landscape = random_landscape(seed, no_withholding=True, **RULES["narrow losses"])
    assert same(answer(landscape, 5, 0.4, jobs=1), Enumeration(landscape).solve(5, 0.4))


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_at_a_wide_gap_covers_the_best_plan(without_search, seed):
    landscape = random_landscape(seed, no_withholding=True, tolerance=0.25, flow_tolerance=1, revenue_weight=0.1)
    pieces, best = Enumeration(landscape).solve(5, 0.4)
    result = cg.solve(landscape, 5, 0.4, gap=0.3, jobs=1)
    assert result.extra_pieces == pieces
    assert result.objective - 1e-9 <= best <= result.bound + 1e-9


def test_a_plan_whose_harvest_proves_not_to_be_the_best_is_not_called_optimal(monkeypatch):
    landscape = cg.read_landscape(CASE)
    search = Regulator.search

    def search_that_stops_at_poor_harvests(regulator, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(regulator, "withhold", True)
            return search(regulator, *arguments)

    monkeypatch.setattr(Regulator, "search", search_that_stops_at_poor_harvests)
    result = cg.solve(landscape, 5, 0.3, jobs=1)
    assert result.extra_pieces < 2  # no plan without withholding has so few
    assert result.status == "feasible"
    assert any("may be able to earn" in warning for warning in result.warnings)
