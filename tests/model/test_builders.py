"""The Pyomo builders, used as a modeller would: alone, extended, exported and solved without the library."""

import random

import highspy
import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from enumeration import Enumeration, answer, random_landscape, same

import caribou_game as cg
from caribou_game import model as m
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.model.base import piece_weight
from caribou_game.solving.harvest.column_generation import HarvestLp


def optimum(model):
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    return pyo.value(model.goal)


def graph_landscape(graph):
    patches = pd.DataFrame({"patch": list(graph), "fmu": "all", "area_ha": 1.0, "habitat": 1.0})
    sites = pd.DataFrame(columns=["site", "patch", "area_ha", "age", "cover", "net_price", "regen_cost"])
    edges = pd.DataFrame(list(graph.edges), columns=["patch_a", "patch_b"])
    return cg.Landscape(patches, edges, sites, pd.DataFrame(columns=["curve", "age", "volume"]), synthetic=True)


@pytest.mark.parametrize("formulation", ["paper", "direct"])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_connectivity_alone_counts_the_pieces_of_any_pattern(seed, formulation):
    """With lakes and islands, so that a wrong face inequality would overcount."""
    rng = random.Random(seed)
    graph = nx.convert_node_labels_to_integers(nx.triangular_lattice_graph(4, 8))
    graph.remove_nodes_from(rng.sample(list(graph), rng.randint(0, 7)))
    graph.remove_edges_from(rng.sample(list(graph.edges), rng.randint(0, 10)))
    landscape, free = graph_landscape(graph), rng.randint(1, 3)
    for share in (0.0, 0.3, 0.5, 0.8):
        pattern = {node for node in graph if rng.random() < share}
        model = m.protection_model(landscape)
        block = m.add_connectivity(model, formulation, access_points=free)
        for node in graph:
            model.protected[str(node)].fix(int(node in pattern))
        closed, opened = (nx.number_connected_components(graph.subgraph(s)) for s in (pattern, set(graph) - pattern))
        assert -optimum(m.maximise(model, -block.extra_pieces)) == pytest.approx(
            max(closed - 1, 0) + max(opened - free, 0)
        )


def test_harvest_alone_gives_the_unprotected_revenue():
    landscape = random_landscape(1)
    model = m.protection_model(landscape)
    m.add_harvest(model)
    truth = {fmu: max(Enumeration(landscape).revenues(fmu, set())) for fmu in landscape.fmus}
    assert 1e6 * optimum(m.maximise(model, model.total_revenue)) == pytest.approx(sum(truth.values()))
    assert cg.unprotected_revenue(landscape, gap=0) == pytest.approx(truth)


def test_finite_piece_weights_trade_pieces_for_habitat():
    landscape = graph_landscape(nx.path_graph(3))
    landscape = landscape.replace(patches=landscape.patches.assign(habitat=[5, 1, 4]))
    model = m.problem_1(landscape, 2 / 3)
    assert optimum(model) == pytest.approx(6)
    assert optimum(m.maximise(model, model.habitat, piece_weights=(2, 2))) == pytest.approx(9)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("problem", range(1, 8))
def test_exported_problems_have_the_enumerated_optimum(problem, suffix, tmp_path):
    landscape = random_landscape(2, "no anchors", loss_tolerance=0.3, tolerance=0.3)
    grid = cg.solve_followers(landscape, gap=0)
    more = {2: [grid], 4: [grid], 5: [grid.unprotected_revenue], 6: [grid, grid.unprotected_revenue]}
    model = getattr(m, f"problem_{problem}")(landscape, 0.5, *more.get(problem, []))
    model.write(str(tmp_path / f"model.{suffix}"))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    pieces, expected = Enumeration(landscape).solve(problem, 0.5)
    value = highs.getObjectiveValue() + pieces * piece_weight(model)
    assert value * (1e6 if problem == 7 else 1) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["decomposed", "direct"])
@pytest.mark.parametrize("problem", [1, 2, 7])
@pytest.mark.parametrize("style", ["row", "own variable", "fix"])
@pytest.mark.slow
def test_a_hook_reaches_every_method(style, problem, method):
    landscape = random_landscape(2)
    loose = set(landscape.patches.query("not anchor")["patch"])
    first = sorted(set(cg.solve(landscape, problem, 0.5, gap=0).protected) & loose)[0]

    def hook(model):
        if style == "fix":
            model.protected[first].fix(0)
        elif style == "row":
            model.mine = pyo.Constraint(expr=model.protected[first] <= 0)
        else:
            model.level = pyo.Var(bounds=(0, 0.5))
            model.mine = pyo.Constraint(expr=model.protected[first] <= model.level)

    expected = Enumeration(landscape, allowed=lambda pattern: first not in pattern).solve(problem, 0.5)
    assert same(answer(landscape, problem, 0.5, method=method, hook=hook), expected)


def test_hooks_bind_the_fast_path_and_worker_processes(medium):
    some = cg.solve(medium, 1, 0.5).protected[5:15]

    def at_most_three(model):
        if mine := [model.protected[j] for j in some if j in model.patches]:
            model.mine = pyo.Constraint(expr=sum(mine) <= 3)

    assert len(set(cg.solve(medium, 1, 0.5, hook=at_most_three).protected) & set(some)) <= 3
    for response in cg.solve_followers(medium.with_settings(levels=[0.6]), follower_hook=at_most_three, jobs=2):
        assert len(set(response.protected) & set(some)) <= 3


@pytest.mark.parametrize("seed", range(8))
def test_revenue_cuts_hold_for_every_pattern(seed):
    limits = [{}, {"allowable_cut": 30_000}, {"min_supply": 20_000}, {"flow_tolerance": 0.2}][seed % 4]
    landscape = random_landscape(seed, **limits)
    truth, lp = Enumeration(landscape), HarvestLp(prescriptions_of(landscape, "west"))
    for point in np.random.default_rng(seed).random((6, 4)):
        lp.relax(point**2, 1e-3)
    assert lp.optimality_cuts or lp.feasibility_cuts
    for bits in np.ndindex(2, 2, 2, 2):
        protected = np.array(bits, dtype=bool)
        if revenues := truth.revenues("west", set(np.array(truth.members["west"])[protected])):
            assert lp.bound(protected) >= max(revenues) / 1e6 - 1e-7
            assert all(cut.at(protected) >= -1e-7 for cut in lp.feasibility_cuts)
