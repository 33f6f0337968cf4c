"""A range in separate parts, and windows of whole FMUs, against enumeration and the exact diagram."""

import itertools

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import Enumeration, answer, random_landscape, same

import caribou_game as cg
from caribou_game.landscape.graph import PatchGraph
from caribou_game.model import problems
from caribou_game.solving.backend import sizes
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.patterns import portfolio
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.fmu_windows import improve_by_fmu
from caribou_game.solving.patterns.parts import disjunction
from caribou_game.solving.patterns.parts.case_search import CaseSearch
from caribou_game.solving.patterns.plan import SearchResult

SIZE = 9
EVERY = np.array(list(itertools.product([False, True], repeat=SIZE)))
#: Ways to cut the two rows of four patches into parts, as each patch's part.
CUTS = ("00110011", "00010001", "00120012", "00010002", "00001111")


def paths_of(*sizes, free=(1, 1), fixed=None):
    """Connectivity constraints on separate paths. ``fixed`` has 1 for an open patch and 2 for a protected one."""
    part = np.repeat(range(len(sizes)), sizes)
    fixed = np.zeros(len(part)) if fixed is None else fixed
    edges = [(j, j + 1) for j in range(len(part) - 1) if part[j] == part[j + 1]]
    return ConnectivityConstraints(PatchGraph(len(part), edges), fixed == 1, fixed == 2, free)


def allowed_by(connectivity):
    return ~np.where(EVERY, connectivity.must_open, connectivity.must_protect).any(axis=1)


def in_parts(landscape, part):
    part = dict(zip(landscape.patch_ids, part, strict=True))
    edges = landscape.edges
    return landscape.replace(edges=edges[edges["patch_a"].map(part) == edges["patch_b"].map(part)])


@pytest.fixture
def cases_searched(monkeypatch):
    """Treats every problem as large, leaves all proof to the cases, and lists those that get a search of their own."""
    first_plan = portfolio._Cascade._any_plan_of_a_range_in_parts

    def first_plan_without_its_bound(cascade, known):
        found = first_plan(cascade, known)
        return found if found.incumbent is None else SearchResult(found.incumbent, method=found.method)

    monkeypatch.setattr(portfolio._Cascade, "_any_plan_of_a_range_in_parts", first_plan_without_its_bound)
    monkeypatch.setattr(sizes, "SMALL", sizes.Size(0, 0))
    searched, model_of = [], CaseSearch._model_of
    monkeypatch.setattr(CaseSearch, "_model_of", lambda *given: searched.append(given[1]) or model_of(*given))
    return searched


@pytest.mark.parametrize("sizes", [(5, 4), (4, 3, 2), (6, 1, 1, 1), (3, 3, 1, 1, 1), (2, 2, 2, 2, 1)])
@pytest.mark.parametrize("large_share", [0.08, 0.3])
def test_the_cases_cover_every_pattern_within_the_limit_on_pieces(sizes, large_share, monkeypatch):
    monkeypatch.setattr(disjunction, "LARGE_PART_SHARE", large_share)
    rng = np.random.default_rng(sizes)
    graph = nx.empty_graph(SIZE)
    graph.add_edges_from(paths_of(*sizes).graph.edges.tolist())
    pieces = np.array(
        [[nx.number_connected_components(graph.subgraph(np.flatnonzero(p == s))) for s in (0, 1)] for p in EVERY]
    )
    for free, extra, share_fixed in itertools.product([(1, 1), (3, 1), (1, 3), (2, 2)], range(4), (0, 0.15)):
        fixed = rng.choice(3, SIZE, p=[1 - 2 * share_fixed, share_fixed, share_fixed])
        connectivity = paths_of(*sizes, free=free, fixed=fixed)
        wanted = allowed_by(connectivity) & ((pieces - free).clip(0).sum(axis=1) <= extra)
        covered = np.zeros(len(EVERY), dtype=bool)
        for case in disjunction.cases_by_whole_parts(connectivity, extra):
            covered |= allowed_by(case)
        assert covered[wanted].all() and allowed_by(connectivity)[covered].all()


def test_one_protected_piece_leaves_all_other_parts_and_islands_open():
    connectivity = paths_of(20, 10, 1, free=(8, 1))

    def protects_over_ten(case):
        return (~case.must_open).sum() > 10

    (case,) = disjunction.cases_by_whole_parts(connectivity, 0, protects_over_ten)
    assert case.must_open.tolist() == [False] * 20 + [True] * 11 and not case.must_protect.any()
    assert disjunction.cases_by_whole_parts(connectivity, 0, lambda case: (~case.must_open).sum() > 20) == []


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_the_search_by_cases_matches_enumeration(seed, cases_searched):
    rules = [{}, {"access_points": 1}, {"protected_pieces": 2, "access_points": 1}, {"access_points": 3}][seed % 4]
    landscape = in_parts(random_landscape(seed, ("no anchors", "no entries")[seed % 3 == 2], **rules), CUTS[seed % 5])
    truth, target = Enumeration(landscape), (0.35, 0.6)[seed % 2]
    for problem in (1, 3, 5, 7):
        assert same(answer(landscape, problem, target, method="decomposed"), truth.solve(problem, target)), problem
    assert cases_searched


def test_the_search_by_cases_obeys_a_hook(cases_searched):
    landscape = in_parts(random_landscape(1, "no anchors"), CUTS[0])

    def not_both(model):
        model.not_both = pyo.Constraint(expr=model.protected["p2"] + model.protected["p7"] <= 1)

    truth = Enumeration(landscape, lambda pattern: not {"p2", "p7"} <= pattern)
    for problem in (1, 5, 7):
        assert same(answer(landscape, problem, 0.35, method="decomposed", hook=not_both), truth.solve(problem, 0.35))
    assert cases_searched


@pytest.mark.parametrize("problem", [1, 7])
def test_the_search_by_cases_agrees_with_the_exact_diagram(problem, cases_searched):
    whole = cg.synthetic_landscape(70, 2, sites_per_patch=6, seed=3).with_settings(split_sites=True)
    landscape = in_parts(whole, whole.patches["fmu"])
    exact = cg.solve(landscape, problem, 0.4, gap=0.001)
    assert not cases_searched
    searched = cg.solve(landscape, problem, 0.4, method="decomposed", gap=0.001)
    assert cases_searched and searched.status == "optimal" and searched.extra_pieces == exact.extra_pieces
    assert searched.objective <= exact.bound * (1 + 1e-9) and exact.objective <= searched.bound * (1 + 1e-9)


@pytest.mark.parametrize("problem", [1, 3, 7])
def test_windows_over_both_fmus_lead_from_any_plan_to_the_enumerated_optimum(problem):
    landscape = random_landscape(2, "no anchors", split_sites=True, tolerance=0.25)
    pieces, best = Enumeration(landscape).solve(problem, 0.5)
    options = Options(gap=0)
    model = getattr(problems, f"problem_{problem}")(landscape, 0.5, "decomposed")
    evaluator = portfolio.Portfolio(options).evaluator(model, withhold=True)
    patterns = np.array(list(itertools.product([False, True], repeat=8)))
    plans = [
        evaluator.evaluate(p, Clock(), 0.0, 3).incumbent
        for p in patterns
        if not evaluator.problem.connectivity.extra_pieces(p) > pieces
    ]
    worst = min(filter(None, plans), key=lambda plan: plan.value)
    improved = improve_by_fmu(SearchResult(worst), None, evaluator, options, Clock())
    scale = 1e6 if problem == 7 else 1
    assert worst.value * scale < 0.99 * best
    assert improved.incumbent.value * scale == pytest.approx(best, rel=1e-5)
    assert improved.bound == np.inf  # a heuristic proves nothing
