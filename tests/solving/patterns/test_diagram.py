"""The diagram against enumeration: its paths, its best paths, and the followers that it solves."""

import dataclasses
import itertools
import math

import networkx as nx
import numpy as np
import pytest
from enumeration import SHAPES, Enumeration, random_landscape

import caribou_game as cg
from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram import label_setting, store
from caribou_game.solving.patterns.diagram.affine import CONSTRAINT, AffineFunctions
from caribou_game.solving.patterns.diagram.best_paths import PathFinder
from caribou_game.solving.patterns.diagram.build import Knapsack, build_diagram
from caribou_game.solving.patterns.diagram.order import choose_order
from caribou_game.solving.patterns.search.windows import random_window, reoptimise_window

SIZE = 10
EVERY = np.array(list(itertools.product([False, True], repeat=SIZE)))


def random_connectivity(seed):
    """A grid with holes, gaps and crossing links, in one part or several, with locks and perhaps road access."""
    rng = np.random.default_rng(seed)
    cells = [divmod(int(cell), 4) for cell in rng.choice(12, SIZE, replace=False)]
    edges = [
        (a, b)
        for (a, p), (b, q) in itertools.combinations(enumerate(cells), 2)
        if rng.random() < {1: 0.9, 2: 0.25}.get(math.dist(p, q) ** 2 // 0.99, 0.02)
    ]
    fixed = rng.choice(3, SIZE, p=[0.7, 0.15, 0.15])
    entries = (fixed == 1) & (rng.random(SIZE) < 0.8) if seed % 3 == 0 else None
    free = (int(rng.integers(1, 3)), int(rng.integers(1, 3))) if seed % 4 == 0 else (1, 1)
    return ConnectivityConstraints(PatchGraph(SIZE, edges), fixed == 1, fixed == 2, free, entries)


def extra_by_networkx(connectivity):
    """By pattern, its extra pieces; infinite where it violates a fixed patch or road access."""
    graph = nx.empty_graph(SIZE)
    graph.add_edges_from(connectivity.graph.edges.tolist())
    extra = np.full(len(EVERY), math.inf)
    for k in np.flatnonzero(~np.where(EVERY, connectivity.must_open, connectivity.must_protect).any(axis=1)):
        sides = [list(nx.connected_components(graph.subgraph(np.flatnonzero(EVERY[k] == s)))) for s in (0, 1)]
        if connectivity.entries is None or all(connectivity.entries[list(piece)].any() for piece in sides[0]):
            extra[k] = sum(
                max(len(pieces) - free, 0) for pieces, free in zip(sides, connectivity.free_pieces, strict=True)
            )
    return extra


def diagram_of(connectivity, extra, knapsack=None):
    return build_diagram(connectivity, choose_order(connectivity.graph).patches, extra, 10**6, Clock(), knapsack)


@pytest.mark.parametrize("seed", range(40))
def test_the_paths_are_exactly_the_patterns(seed):
    connectivity = random_connectivity(seed)
    extra = extra_by_networkx(connectivity)
    assert connectivity.unavoidable_pieces() <= extra.min()
    sizes = np.random.default_rng(seed).random(SIZE)
    for most in range(4):
        assert (diagram_of(connectivity, most).contains(EVERY) == (extra <= most)).all()
        shuffled = build_diagram(connectivity, np.random.default_rng(most).permutation(SIZE), most, 10**6, Clock())
        assert (shuffled.contains(EVERY) == (extra <= most)).all()
        for order in (choose_order(connectivity.graph).patches, np.random.default_rng(most).permutation(SIZE)):
            assert (
                build_diagram(connectivity, order, most, 10**6, Clock(), prune_by_planarity=True).contains(EVERY)
                == (extra <= most)
            ).all()
        held = diagram_of(connectivity, most, Knapsack(sizes, (3.5, 2.5))).contains(EVERY)
        assert held[(extra <= most) & (~EVERY @ sizes <= 3.5) & (EVERY @ sizes <= 2.5)].all()
        assert not held[extra > most].any()


@pytest.mark.parametrize("seed", range(6))
def test_pruning_by_planarity_leaves_the_diagram_as_it_is(seed):
    land = cg.synthetic_landscape(90, 1, lakes=seed % 3, rough=seed > 2, seed=seed, sites_per_patch=1)
    must_protect, must_open = land.fixed(anchors=True)
    connectivity, order = (
        ConnectivityConstraints(land.graph, must_open, must_protect, (1, 1)),
        choose_order(land.graph).patches,
    )
    extra = connectivity.unavoidable_pieces() + seed % 2
    plain, pruned = (
        build_diagram(connectivity, order, extra, 10**7, Clock(), prune_by_planarity=flag) for flag in (False, True)
    )
    assert len(plain) and np.array_equal(plain.first, pruned.first)
    for weights in np.random.default_rng(seed).normal(size=(5, 90)):
        assert plain.completion_bounds([weights])[0, 0] == pruned.completion_bounds([weights])[0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_a_frontier_that_fills_every_slot_gives_exactly_the_connected_patterns(seed):
    rng = np.random.default_rng(seed)
    # Each of the first 16 patches waits for one of the last three.
    edges = [(j, 16 + j % 3) for j in range(16)] + [rng.choice(19, 2, replace=False) for _ in range(22)]
    graph, nothing = PatchGraph(19, edges), np.zeros(19, dtype=bool)
    entries = rng.random(19) < 0.4 if seed else None
    connectivity = ConnectivityConstraints(graph, nothing, nothing, (2, 1), entries)
    diagram = build_diagram(connectivity, np.arange(19), 1, 10**7, Clock())
    patterns = rng.random((2000, 19)) < 0.5
    expected = [connectivity.extra_pieces(each) <= 1 and not connectivity.stranded(each) for each in patterns]
    assert 100 < sum(expected) < 1900
    assert diagram.contains(patterns).tolist() == expected


def random_functions(rng, size):
    """Three cuts, a narrow band of area and one more rule. Gains take either sign, so either end may bind."""
    area, other, low = rng.dirichlet(np.ones(size)), rng.normal(size=size) / size, rng.uniform(0.1, 0.8)
    gain = rng.normal(rng.choice([-1, 0, 1]), 1, size)
    cuts = [(20 + rng.normal(), gain + rng.normal(size=size), 0, False) for _ in range(3)]
    rules = [
        (-low, area, CONSTRAINT, False),
        (low + 0.06, -area, CONSTRAINT, False),
        (0.05, other, CONSTRAINT, rng.random() < 0.5),
    ]
    return AffineFunctions.of(cuts + rules)


@pytest.mark.parametrize("seed", range(60))
def test_the_best_path_is_the_enumerated_one(seed):
    connectivity, functions = random_connectivity(seed % 20), random_functions(np.random.default_rng(seed), SIZE)
    diagram = diagram_of(connectivity, 2)
    values = functions.constant + EVERY[diagram.contains(EVERY)] @ functions.slope.T
    best = values[(values[:, 3:] >= 0).all(axis=1), :3].min(axis=1).max(initial=-math.inf)
    paths = PathFinder([diagram], [], 10_000).best(functions, -math.inf, 0.0, Clock())
    assert paths.bound == pytest.approx(best, abs=1e-8)
    assert functions.objectives(functions.values(paths.patterns[:1])).max(initial=-math.inf) == pytest.approx(best)


def test_a_narrow_beam_gives_a_true_bound_and_branching_closes_it(monkeypatch):
    monkeypatch.setattr(label_setting, "FIRST_BEAM", 1)
    monkeypatch.setattr(label_setting, "WIDEST_BEAM", 1)
    loose = 0
    for seed in range(40):
        diagram, functions = (
            diagram_of(random_connectivity(seed), 3),
            random_functions(np.random.default_rng(seed), SIZE),
        )
        best = functions.objectives(functions.values(EVERY[diagram.contains(EVERY)])).max(initial=-math.inf)
        bound = PathFinder([diagram], [], 1).best(functions, -math.inf, 0.0, Clock()).bound
        assert bound >= best - 1e-9
        loose += bound > best + 1e-6
        assert PathFinder([diagram], [], 10**6).best(functions, -math.inf, 0.0, Clock()).bound == pytest.approx(best)
    assert loose > 3


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rules", [{}, {"road_access": True}, {"quota": "habitat"}])
def test_followers_and_their_ties_match_enumeration(shape, rules):
    landscape = random_landscape(len(shape), shape, levels=[0.2, 0.4, 0.6, 0.8], **rules)
    # One FMU of eight patches with few sites, so that many patterns tie; and no coordinates.
    locks = np.random.default_rng(len(shape)).choice(["", "open", "protected"], 8, p=[0.8, 0.1, 0.1])
    tied = landscape.patches["road_entry"] | landscape.patches["anchor"]
    patches = landscape.patches.assign(fmu="all", lock=np.where(tied, "", locks))
    landscape = landscape.replace(patches=patches, sites=landscape.sites[:5])
    truth = Enumeration(landscape)
    for response in cg.solve_followers(landscape, gap=0).responses:
        known = truth.responses("all", response.level)
        assert response.status == ("optimal" if known else "infeasible")
        if known:
            assert (response.extra_pieces, set(response.protected)) == (known[0][0], known[0][2])
            assert response.revenue == pytest.approx(known[0][1])
            assert response.algorithm == "diagram"


@pytest.mark.parametrize("seed", range(1, 40, 2))
def test_the_disjunction_on_whole_parts_loses_no_pattern(seed):
    connectivity = random_connectivity(seed)
    apart = (
        connectivity.graph.edges[np.ptp((connectivity.graph.edges < 4) * 1, axis=1) == 0]
        if seed % 4 == 1
        else connectivity.graph.edges
    )
    connectivity = dataclasses.replace(connectivity, graph=PatchGraph(SIZE, apart))
    for extra in range(5):
        whole = diagram_of(connectivity, extra)
        shared = [each.contains(EVERY) for each in store._by_whole_parts(whole, connectivity, extra)]
        assert (np.any(shared, axis=0) == whole.contains(EVERY)).all()


def test_the_search_takes_over_past_the_size_limit_and_agrees(medium, monkeypatch):
    unit = medium.part("unit-1")
    by_diagram = cg.solve_followers(unit, jobs=1, cache=False)
    monkeypatch.setattr(store, "MOST_STATES", 20)
    by_search = cg.solve_followers(unit.with_settings(), jobs=1, cache=False)
    for first, second in zip(by_diagram, by_search, strict=True):
        assert (first.algorithm, second.algorithm) == ("diagram", "search")
        assert first.revenue <= second.bound and second.revenue <= first.bound
        assert first.status == second.status == "optimal"


def test_a_wide_graph_is_judged_too_large_without_building():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 25))
    assert choose_order(PatchGraph(625, list(grid.edges))).estimate == math.inf


def test_the_order_runs_along_a_shuffled_strip():
    strip = nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, 4))
    edges = np.random.default_rng(0).permutation(160)[np.array(strip.edges)]
    position = np.argsort(choose_order(PatchGraph(160, edges)).patches)[edges]
    assert (
        max(
            len(set(position.min(axis=1)[(position.min(axis=1) <= i) & (position.max(axis=1) > i)])) for i in range(160)
        )
        == 4
    )


def test_redrawn_windows_keep_the_rules_and_only_gain():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(14, 14))
    rng, corner = np.random.default_rng(0), np.arange(196) == 195
    connectivity = ConnectivityConstraints(
        PatchGraph(196, list(grid.edges)), corner, np.arange(196) == 0, (1, 1), corner
    )
    gain, protected = rng.random(196), np.arange(196) < 98
    functions = AffineFunctions.of([(0.0, gain, 0, False), (0.5, np.full(196, -1 / 196), CONSTRAINT, False)])
    values = [gain[protected].sum()]
    for _ in range(4):
        window = random_window(connectivity.graph, protected, rng)
        protected = reoptimise_window(connectivity, functions, protected, window, Clock())
        assert (connectivity.extra_pieces(protected), protected[0], protected[195]) == (0, True, False)
        assert protected.sum() <= 98
        values.append(gain[protected].sum())
    assert values == sorted(values) and values[-1] > 1.1 * values[0]


def test_equal_graphs_share_one_planar_embedding():
    square_with_diagonal = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
    embedding = PatchGraph(4, square_with_diagonal).planar_embedding
    assert sorted(map(sorted, embedding.faces)) == [[0, 1, 2], [0, 1, 2, 3], [0, 2, 3]]
    assert PatchGraph(4, square_with_diagonal).planar_embedding is embedding
    assert PatchGraph(5, list(itertools.combinations(range(5), 2))).planar_embedding is None
