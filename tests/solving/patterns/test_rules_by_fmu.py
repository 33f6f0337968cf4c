"""Problems in which every FMU has rows of its own, against enumeration and the exact diagram."""

import itertools

import networkx as nx
import numpy as np
import pytest
from enumeration import Enumeration, random_landscape

import caribou_game as cg
from caribou_game.model import problems
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.diagram.affine import affine_functions_of
from caribou_game.solving.patterns.model_reading import read_pattern_problem
from caribou_game.solving.patterns.parts.needs import fewest_extra_pieces, fmus_that_need_a_side
from caribou_game.solving.patterns.search import annealing
from caribou_game.solving.patterns.search.repair import ConnectivityRepair
from caribou_game.solving.patterns.search.windows import restore_feasibility


def arrays_of(landscape, target, problem=3):
    return read_pattern_problem(getattr(problems, f"problem_{problem}")(landscape, target, "decomposed"))


def in_parts(landscape, part):
    part = dict(zip(landscape.patch_ids, part, strict=True))
    edges = landscape.edges
    return landscape.replace(edges=edges[edges["patch_a"].map(part) == edges["patch_b"].map(part)])


def synthetic(patches, fmus, **settings):
    return cg.synthetic_landscape(patches, fmus, sites_per_patch=2, seed=1).with_settings(split_sites=True, **settings)


def in_groups_of_fmus(landscape, size):
    """The range cut into parts of ``size`` FMUs each, in the order in which they are listed."""
    return in_parts(landscape, landscape.patches["fmu"].map({f: d // size for d, f in enumerate(landscape.fmus)}))


def meets_area_rules(landscape, protected, target):
    fmus = map(landscape.in_fmu, landscape.fmus)
    shares = np.array([landscape.area[inside & protected].sum() / landscape.area[inside].sum() for inside in fmus])
    return (np.abs(shares - target) <= landscape.settings.tolerance + 1e-9).all()


@pytest.mark.parametrize("cut", ["00110011", "00010001", "00120012", "00010002", "00001111"])
@pytest.mark.parametrize("problem", [1, 3])
def test_the_pieces_that_parts_need_are_never_more_than_a_plan_has(cut, problem):
    for seed, target in itertools.product(range(2), (0.1, 0.5, 0.75)):
        shape = ("no entries", "plain")[seed]
        landscape = in_parts(random_landscape(seed, shape, tolerance=0.2, access_points=1), cut)
        if (best := Enumeration(landscape).solve(problem, target)) is not None:
            assert fewest_extra_pieces(arrays_of(landscape, target, problem)) <= best[0]


def test_a_part_needs_a_protected_piece_only_if_its_own_rule_asks_for_one():
    landscape = in_parts(random_landscape(0, tolerance=0.2), "00110011")
    assert fewest_extra_pieces(arrays_of(landscape, 0.5)) == Enumeration(landscape).solve(3, 0.5)[0] == 1
    assert fewest_extra_pieces(arrays_of(landscape, 0.1)) == 0
    assert fewest_extra_pieces(arrays_of(landscape, 0.4, problem=1)) == 0


@pytest.mark.parametrize("fmus_in_a_part", [6, 3])
def test_the_repair_leaves_no_fmu_without_the_protection_that_it_needs(fmus_in_a_part):
    landscape = in_groups_of_fmus(synthetic(180, 6), fmus_in_a_part)
    problem = arrays_of(landscape, 0.5)
    repairer = ConnectivityRepair(problem.connectivity, np.random.default_rng(0))
    only_the_first = 1.0 * (problem.fmu == 0)
    assert len(set(problem.fmu[repairer.repair(only_the_first, 0, 0.0)])) < 6
    fewest = fewest_extra_pieces(problem)
    pattern = repairer.repair(only_the_first, fewest, 0.0, fmus_that_need_a_side(problem))
    assert len(set(problem.fmu[pattern])) == 6 and not (pattern & problem.connectivity.must_open).any()
    graph = nx.Graph(landscape.graph.edges.tolist())
    assert nx.number_connected_components(graph.subgraph(np.flatnonzero(pattern))) == fewest + 1


def test_annealing_settles_within_the_area_rules_of_many_fmus(monkeypatch):
    landscape = synthetic(900, 30, tolerance=0.04)
    problem = arrays_of(landscape, 0.65)
    start = ~problem.connectivity.must_open

    def anneal():
        return annealing.Annealer(problem, [], np.random.default_rng(0)).anneal(start, 0, 0.1, 300, True)

    pattern = anneal()
    assert meets_area_rules(landscape, pattern, 0.65) and problem.connectivity.extra_pieces(pattern) == 0
    monkeypatch.setattr(annealing, "SETTLING_SWEEPS", 0)
    unsettled = anneal()
    assert unsettled is None or problem.goal[:900] @ unsettled < problem.goal[:900] @ pattern


@pytest.mark.parametrize("seed", range(4))
def test_windows_restore_feasibility_wherever_one_fmu_can(seed):
    landscape = random_landscape(seed, "no anchors", tolerance=0.1)
    problem = arrays_of(landscape, 0.5)
    connectivity, functions = problem.connectivity, affine_functions_of(problem, [])
    every = np.array(list(itertools.product([False, True], repeat=8)))
    every = every[~every[:, connectivity.must_open].any(axis=1)]
    pieces = np.array([connectivity.extra_pieces(pattern) for pattern in every])
    is_feasible = np.array([meets_area_rules(landscape, pattern, 0.5) for pattern in every])
    assert is_feasible.any()
    for start, most in zip(every[~is_feasible], pieces[~is_feasible], strict=True):
        found = restore_feasibility(connectivity, functions, start, problem.fmu, Clock())
        if found is None:
            in_one_fmu = np.array([len(set(problem.fmu[pattern != start])) == 1 for pattern in every])
            assert not (is_feasible & in_one_fmu & (pieces <= most)).any()
        else:
            assert meets_area_rules(landscape, found, 0.5) and connectivity.extra_pieces(found) <= most


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.4, 0.65])
def test_a_range_in_large_parts_agrees_with_the_exact_diagrams_of_its_parts(target):
    landscape = in_groups_of_fmus(synthetic(720, 12, tolerance=0.03), 1)
    result = cg.solve(landscape, 3, target)
    # Each part holds one protected piece and one open one, so the parts can be solved alone.
    alone = [cg.solve(landscape.part(fmu), 3, target, gap=0.001) for fmu in landscape.fmus]
    assert all(each.status == "optimal" and each.extra_pieces == 0 for each in alone)
    assert result.status == "optimal" and result.extra_pieces == 11
    assert result.objective <= sum(each.bound for each in alone) * (1 + 1e-9)
    assert sum(each.objective for each in alone) <= result.bound * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("fmus_in_a_part", [16, 4])
def test_problem_3_does_as_well_as_the_companies_at_equal_shares(fmus_in_a_part):
    landscape = in_groups_of_fmus(synthetic(1000, 16, tolerance=0.02), fmus_in_a_part)
    regulator, companies = (cg.solve(landscape, problem, 0.65, gap=0.02, jobs=1, cache=False) for problem in (3, 4))
    assert regulator.status == "optimal"
    assert (-regulator.extra_pieces, regulator.objective) >= (-companies.extra_pieces, companies.objective)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [1, 4])
def test_problem_3_is_proved_on_a_real_range_of_22_fmus(outside_data, parts):
    landscape = cg.read_landscape(outside_data / "quebec-22")
    if parts > 1:
        by_prefix = {"24": 0, "25": 0, "27": 0, "26": 1, "85": 2, "86": 2, "87": 2, "93": 3, "94": 3, "95": 3}
        landscape = in_parts(landscape, landscape.patches["fmu"].str[:2].map(by_prefix))
    result = cg.solve(landscape, 3, 0.65)
    assert result.status == "optimal" and result.extra_pieces == parts - 1


@pytest.mark.slow
def test_problem_3_is_proved_where_the_bands_are_narrower_than_a_patch(outside_data):
    landscape = cg.read_landscape(outside_data / "quebec-8").with_settings(tolerance=0.002)
    result = cg.solve(landscape, 3, 0.65)
    assert result.status == "optimal" and result.extra_pieces == 0
