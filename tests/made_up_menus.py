"""Made-up menus for the leader on a grid of square patches, and every choice from them by enumeration."""

import itertools
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

import caribou_game as cg
from caribou_game.solving.backend.options import Options
from caribou_game.solving.leader.choosing import Leader
from caribou_game.solving.leader.menu import Menu
from caribou_game.solving.leader.rules import Rules


def made_up_menu(seed, across=2, down=2, side=3, levels=4, scattered=0.2, units=1.0, **settings):
    """FMUs of ``side`` by ``side`` patches, with holes. A share ``scattered`` of the patterns is not connected."""
    rng = np.random.default_rng(seed)
    graph = nx.grid_2d_graph(across * side, down * side)
    graph.remove_nodes_from([node for node in list(graph) if rng.random() < 0.06])
    graph = nx.relabel_nodes(graph, {node: f"P{node[0]}-{node[1]}" for node in graph})
    names = list(graph)
    owner = {name: "F" + "-".join(str(int(at) // side) for at in name[1:].split("-")) for name in names}
    patches = pd.DataFrame({"patch": names, "fmu": owner.values()}).assign(
        area_ha=units * rng.integers(1, 4, len(names)) * 100.0,
        habitat=units * rng.integers(0, 6, len(names)) / 5,  # coarse, so that there are ties
        habitat_moose=units * rng.random(len(names)),
        road_entry=rng.random(len(names)) < 0.15,
    )
    edges = pd.DataFrame(graph.edges, columns=["patch_a", "patch_b"]).assign(border_km=rng.uniform(1, 2, graph.size()))
    sites = pd.DataFrame({"site": ["s"], "patch": names[0], "area_ha": units, "age": 100.0, "cover": "jack_pine"})
    yields = pd.DataFrame({"curve": "jack_pine", "age": [50, 150], "volume": [100, 200]})
    landscape = cg.Landscape(
        patches, edges, sites.assign(net_price=1.0, regen_cost=0.0), yields, settings=cg.Settings(**settings)
    )
    responses, baseline = [], {}
    for fmu, own in patches.groupby("fmu", sort=False):
        baseline[fmu] = 0.0 if rng.random() < 0.1 else units * rng.uniform(1e6, 9e6)
        free = own["patch"][~own["road_entry"]].tolist()
        start = free[rng.integers(len(free))]
        for level in np.arange(1, levels + 1) / (levels + 1):
            first = start if rng.random() > scattered else free[rng.integers(len(free))]
            grown = [first]
            while len(grown) < min(level * len(own), len(free)):
                near = [j for j in free if j not in grown and any(other in grown for other in graph[j])]
                near = near if near and rng.random() > scattered / 4 else [j for j in free if j not in grown]
                grown.append(near[rng.integers(len(near))])
            revenue = baseline[fmu] * (1 - round(level * rng.uniform(0.6, 1.1), 3))
            figures = {"revenue": revenue, "bound": revenue, "protected": tuple(grown)}
            responses.append(cg.Response(fmu=fmu, level=round(level, 9), status="optimal", **figures))
    return Menu(landscape, responses, baseline)


def leader_of(menu, problem, target, assign=None, **options):
    rules = Rules(menu, problem, target, menu.landscape.settings.loss_tolerance, assign or {})
    return Leader(rules, Options(gap=0, **options))


@dataclass
class Choice:
    levels: dict
    protected: set
    pieces: int
    goal: float
    habitat: float
    losses: list

    @property
    def largest_loss(self):
        return max(self.losses, default=0.0)


def admissible(landscape, responses, baseline, problem, target):
    """Every choice of one response for each FMU that keeps the leader's rules."""
    settings, patch = landscape.settings, landscape.patches.assign(habitat=landscape.habitat).set_index("patch")
    graph = nx.Graph()
    graph.add_nodes_from(patch.index)
    graph.add_weighted_edges_from(landscape.edges[["patch_a", "patch_b"]].assign(km=landscape.border).to_numpy())
    column = {name: values.to_dict() for name, values in patch.items()}
    for picked in itertools.product(*([r for r in responses if r.fmu == fmu] for fmu in landscape.fmus)):
        protected = {j for response in picked for j in response.protected}

        def total(name, patches=protected):
            return sum(column[name][j] for j in patches)

        losses = [1 - r.revenue / baseline[r.fmu] for r in picked if baseline[r.fmu] > 0]
        below = 0 if settings.at_least else settings.tolerance
        if not -below - 1e-10 <= total("area_ha") / total("area_ha", graph) - target <= settings.tolerance + 1e-10:
            continue
        if problem == 6 and losses and max(losses) - min(losses) > 2 * settings.loss_tolerance + 1e-10:
            continue
        if problem == 4 and len({response.level for response in picked}) > 1:
            continue
        opened = list(nx.connected_components(graph.subgraph(set(graph) - protected)))
        boundary = nx.cut_size(graph, protected, weight="weight")
        if settings.road_access and not all(total("road_entry", piece) for piece in opened):
            continue
        if settings.max_boundary is not None and boundary > settings.max_boundary:
            continue
        if any(total(f"habitat_{name}") < rule.get("minimum", 0) for name, rule in settings.species.items()):
            continue
        pieces = max(nx.number_connected_components(graph.subgraph(protected)) - settings.protected_pieces, 0)
        pieces += max(len(opened) - (settings.access_points or len(picked)), 0)
        others = sum(rule.get("weight", 0) * total(f"habitat_{name}") for name, rule in settings.species.items())
        goal = total("habitat") + others - settings.boundary_cost * boundary
        yield Choice({r.fmu: r.level for r in picked}, protected, pieces, goal, total("habitat"), losses)


def with_fewest_pieces(choices):
    choices = list(choices)
    fewest = min((choice.pieces for choice in choices), default=0)
    return [choice for choice in choices if choice.pieces == fewest]


def unbeaten(choices, units=1.0):
    """The pairs of habitat and largest loss that no choice beats, from most habitat down."""
    points = {(round(choice.habitat / units, 8), round(choice.largest_loss, 8)) for choice in choices}
    kept = [p for p in points if not any(q != p and q[0] >= p[0] and q[1] <= p[1] for q in points)]
    return sorted(kept, reverse=True)
