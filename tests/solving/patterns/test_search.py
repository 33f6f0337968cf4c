"""The search's face rows, windows and treatment of withholding, against enumeration on small graphs."""

import itertools

import networkx as nx
import numpy as np
import pytest

import caribou_game as cg
from caribou_game.landscape.graph import PatchGraph
from caribou_game.model.faces import faces_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.affine import CONSTRAINT, AffineFunctions
from caribou_game.solving.patterns.portfolio import Portfolio
from caribou_game.solving.patterns.search import windows
from caribou_game.solving.patterns.search.withholding import functions_with_withholding


def triangulated_grid(rows, columns):
    """The edges and centres of a grid with one diagonal in each square."""
    number = np.arange(rows * columns).reshape(rows, columns)
    pairs = [(number[:, :-1], number[:, 1:]), (number[:-1], number[1:]), (number[:-1, :-1], number[1:, 1:])]
    edges = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    return edges, np.argwhere(number >= 0).astype(float)


def all_patterns(size):
    return np.array(list(itertools.product([False, True], repeat=size)))


@pytest.mark.parametrize("edges_cross", [False, True])
def test_the_outline_is_one_face_with_its_peninsulas(edges_cross):
    edges, centres = triangulated_grid(4, 4)
    edges = np.vstack([edges, [(1, 16), (7, 17), (13, 18), (14, 18), (4, 19), (19, 20)]])
    centres = np.vstack([centres, [(-1, 1), (1, 4), (4, 1.5), (1, -1), (1, -2)]])
    if edges_cross:
        centres[[5, 10]] = centres[[10, 5]]
    faces = faces_of(PatchGraph(21, edges), centres)
    assert len(faces) == 2 - 21 + len(edges)
    assert set(max(faces, key=len)) == set(range(21)) - {5, 6, 9, 10}


@pytest.mark.parametrize("seed", range(12))
def test_the_runs_round_the_faces_never_count_too_many_pieces(seed):
    rng = np.random.default_rng(seed)
    edges, centres = triangulated_grid(3, 3)
    tree = np.array(nx.bfs_tree(nx.Graph(edges.tolist()), seed % 9).edges)
    graph = PatchGraph(9, np.unique(np.sort(np.vstack([tree, edges[rng.random(len(edges)) < 0.6]])), axis=0))
    # The centres are true, a little wrong, nonsense or missing.
    faces = faces_of(graph, centres + [0, 0.6, 100, np.nan][seed % 4] * rng.normal(size=(9, 2)))
    assert len(faces) == 2 - 9 + len(graph.edges)
    for protected in all_patterns(9)[1:-1]:
        runs = [np.count_nonzero(protected[face] & ~np.roll(protected[face], 1)) for face in faces]
        pieces = len(graph.pieces(protected)) + len(graph.pieces(~protected))
        assert pieces >= 2 + sum(max(count - 1, 0) for count in runs)


def test_a_graph_that_is_not_planar_has_no_faces():
    centres = np.random.default_rng(0).random((5, 2))
    assert faces_of(PatchGraph(5, list(itertools.combinations(range(5), 2))), centres) == []


def half_of_a_grid(rows, columns, seed):
    """Connectivity constraints, random gains under a limit of half the patches, and a feasible pattern."""
    size = rows * columns
    nowhere = np.zeros(size, dtype=bool)
    graph = PatchGraph(size, triangulated_grid(rows, columns)[0])
    gain = np.random.default_rng(seed).normal(size=size)
    functions = AffineFunctions.of([(0.0, gain, 0, False), (0.5, np.full(size, -1 / size), CONSTRAINT, False)])
    return ConnectivityConstraints(graph, nowhere, nowhere, (1, 1)), functions, gain, np.arange(size) < size // 2


@pytest.mark.parametrize("seed", range(3))
def test_a_crossover_is_the_best_mixture_of_two_patterns(seed):
    connectivity, functions, gain, protected = half_of_a_grid(4, 4, seed)
    other = np.arange(16) % 4 >= 2
    window = windows.window_of_differences(connectivity.graph, protected, other, 0.0, np.random.default_rng(0))
    mixtures = np.tile(protected, (256, 1))
    mixtures[:, protected != other] = all_patterns(8)
    best = max(gain @ mixture for mixture in mixtures if mixture.sum() <= 8 and not connectivity.extra_pieces(mixture))
    found = windows.reoptimise_window(connectivity, functions, protected, window, Clock())
    assert gain @ found == pytest.approx(best)


def test_a_window_too_wide_for_a_diagram_is_searched_in_halves(monkeypatch):
    monkeypatch.setattr(windows, "MAX_STATES", 5000)
    connectivity, functions, gain, protected = half_of_a_grid(10, 10, 0)
    arguments = (connectivity, functions, protected, np.ones(100, dtype=bool), Clock())
    assert (windows.reoptimise_window(*arguments, halvings=0) == protected).all()
    found = windows.reoptimise_window(*arguments)
    assert gain @ found > gain @ protected and found.sum() <= 50 and not connectivity.extra_pieces(found)


def test_caps_in_the_objective_give_the_value_after_withholding():
    landscape = cg.synthetic_landscape(15, 3, sites_per_patch=20).with_settings(loss_tolerance=0.02, revenue_weight=1)
    model = cg.model.problem_5(landscape, 0.4, cg.unprotected_revenue(landscape, jobs=1, cache=False), "decomposed")
    search = Portfolio(Options()).search(model, Clock(), Clock())
    problem = search.problem
    patterns = np.random.default_rng(0).random((30, 15)) < 0.4
    for protected, (d, subproblem) in itertools.product(patterns[:3], enumerate(search.subproblems)):
        subproblem.relax(protected[problem.fmu == d])

    functions = functions_with_withholding(problem, search.subproblems, np.zeros(3))
    values = functions.values(patterns)
    objectives = sum(values[:, group].min(axis=1) for group in functions.groups)
    assert objectives == pytest.approx([search.estimate(protected) for protected in patterns])
    assert (objectives < [search.estimate(protected, withhold=False) - 1e-6 for protected in patterns]).any()
