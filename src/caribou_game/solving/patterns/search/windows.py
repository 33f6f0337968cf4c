"""One move of a large-neighbourhood search: fix a pattern outside a random window, and re-optimise it inside.

The inputs are a pattern (which patches are protected), the connectivity constraints, and the affine functions of the
Benders master problem. The output is a pattern that is at least as good under those functions. The move is a
heuristic, and gives no bound.

The *window* is a set of patches. It is small enough for a decision diagram, a layered graph with a path for each
pattern that meets the connectivity constraints, even where the whole landscape is not.
"""

from __future__ import annotations

import numpy as np

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.affine import AffineFunctions
from caribou_game.solving.patterns.diagram.best_paths import PathFinder
from caribou_game.solving.patterns.diagram.build import build_diagram
from caribou_game.solving.patterns.diagram.order import choose_order
from caribou_game.solving.patterns.diagram.paths import Diagram

#: A window has CLUSTERS clusters of about CLUSTER_PATCHES patches. Several let protection move between distant places.
CLUSTERS, CLUSTER_PATCHES = 3, 30
#: Islands (components of the graph no larger than a cluster) are added to each window, up to this many patches.
ISLAND_PATCHES = 60
#: Limits on the diagram and on the search for its best path, so that a move costs about as much as an annealing run.
MAX_STATES, EFFORT = 300_000, 400


def reoptimise_window(
    connectivity: ConnectivityConstraints,
    functions: AffineFunctions,
    protected: np.ndarray,
    rng: np.random.Generator,
    clock: Clock,
) -> np.ndarray:
    """A better pattern that differs only within a random window if one is found, or else ``protected``.

    The result has no more extra pieces, which are the connected components beyond the number allowed.
    """
    window = _random_window(connectivity.graph, protected, rng)

    # Contract each protected or open component outside the window to one fixed node. ``node`` maps patches to nodes.
    fixed = [component for side in (protected, ~protected) for component in connectivity.graph.pieces(side & ~window)]
    node = np.cumsum(window) - 1
    for number, component in enumerate(fixed, start=int(window.sum())):
        node[component] = number
    ends = connectivity.graph.edges
    graph = PatchGraph(int(window.sum()) + len(fixed), node[ends[window[ends].any(axis=1)]])

    def by_node(marks: np.ndarray) -> np.ndarray:
        """For each node, whether any of its patches is marked."""
        return np.bincount(node, marks, graph.size) > 0

    contracted = ConnectivityConstraints(
        graph,
        must_open=by_node(np.where(window, connectivity.must_open, ~protected)),
        must_protect=by_node(np.where(window, connectivity.must_protect, protected)),
        free_pieces=connectivity.free_pieces,
        entries=None if connectivity.entries is None else by_node(connectivity.entries),
    )

    order = choose_order(graph, quick=True)
    diagram: Diagram | None = None
    if order.estimate <= MAX_STATES:
        diagram = build_diagram(contracted, order.patches, connectivity.extra_pieces(protected), MAX_STATES, clock)
    if diagram is None:
        return protected

    # Look for a path that is strictly better than the current pattern.
    slopes = np.array([np.bincount(node, slope, graph.size) for slope in functions.slope])
    on_nodes = AffineFunctions(functions.constant, slopes, functions.group, functions.on_revenue)
    current = by_node(protected)
    cutoff = float(on_nodes.objectives(on_nodes.values(current[None]))[0]) + 1e-9 * on_nodes.span
    found = PathFinder([diagram], [current], EFFORT).best(on_nodes, cutoff, 1e-5, clock).patterns
    return found[0][node] if len(found) else protected


def _random_window(graph: PatchGraph, protected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of some islands, and of clusters grown breadth-first from where protected and open patches meet."""
    window = np.zeros(graph.size, dtype=bool)
    islands = [part for part in graph.pieces()[1:] if len(part) <= CLUSTER_PATCHES]
    for k in rng.permutation(len(islands)):
        window[islands[k]] = window.sum() + len(islands[k]) <= ISLAND_PATCHES
    boundary = graph.edges[protected[graph.edges[:, 0]] != protected[graph.edges[:, 1]]].ravel()
    for centre in rng.choice(boundary if len(boundary) else graph.size, CLUSTERS).tolist():
        cluster = [centre]
        for patch in cluster:
            if len(cluster) < CLUSTER_PATCHES:
                cluster += [other for other in graph.neighbours[patch] if other not in cluster]
        window[cluster] = True
    return window
