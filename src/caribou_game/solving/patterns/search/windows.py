"""Large-neighbourhood search: fix a pattern outside a window, and re-optimise it inside.

The inputs are a pattern, the connectivity constraints, and the affine functions of the Benders master problem. The
output is a pattern that is at least as good under those functions. The search is a heuristic, and gives no bound.

The *window* is a set of patches that is small enough for a decision diagram, even where the whole landscape is not.
There are three kinds:

* the patches on which the pattern differs from another, which gives the best *crossover* of the two;
* those on which it differs from the master LP's solution, as in relaxation induced neighbourhood search (RINS);
* random clusters.

The first two reach across the whole map but are thin. So their diagrams are small, and yet one move can cut a corridor
in one place and open another far away, which flips of single patches seldom do.

Windows of whole FMUs also make an infeasible pattern feasible, where a band on area is too narrow for single flips.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.affine import AffineFunctions
from caribou_game.solving.patterns.diagram.best_paths import PathFinder
from caribou_game.solving.patterns.diagram.build import build_diagram
from caribou_game.solving.patterns.diagram.order import choose_order
from caribou_game.solving.patterns.diagram.paths import Diagram
from caribou_game.solving.patterns.problem import FEASIBILITY_TOLERANCE

#: A random window has CLUSTERS clusters of about CLUSTER_PATCHES patches, so protection can move between places.
CLUSTERS, CLUSTER_PATCHES = 3, 30
#: Islands (components of the graph no larger than a cluster) are added to it, up to this many patches.
ISLAND_PATCHES = 60
#: Limits on the diagram and on the search for its best path, so that a move costs no more than an annealing run.
MAX_STATES, EFFORT = 300_000, 400
#: A diagram is begun if its estimated size is below this. The estimate is far too high, as it ignores fixed nodes.
MAX_ESTIMATE = 10 * MAX_STATES
#: A window that is too wide for a diagram is cut in two, at most this many times over.
MAX_HALVINGS = 3
#: A patch differs from a fractional solution if their values are further apart than this.
MIN_DIFFERENCE = 0.05
#: The most FMUs that are tried in turn as the window in which a violated constraint is met.
MOST_FMUS_TRIED = 4


def reoptimise_window(
    connectivity: ConnectivityConstraints,
    functions: AffineFunctions,
    protected: np.ndarray,
    window: np.ndarray,
    clock: Clock,
    halvings: int = MAX_HALVINGS,
) -> np.ndarray:
    """A better pattern that differs only within the mask ``window`` if one is found, or else ``protected``.

    The result has no more extra pieces. If the window is too wide for a diagram, its halves are re-optimised in turn.
    """
    if clock.expired or not window.any():
        return protected
    if (found := _best_in_window(connectivity, functions, protected, window, clock)) is not None:
        return found
    for half in _halves(connectivity.graph, window) if halvings else ():
        protected = reoptimise_window(connectivity, functions, protected, half, clock, halvings - 1)
    return protected


def restore_feasibility(
    connectivity: ConnectivityConstraints,
    functions: AffineFunctions,
    protected: np.ndarray,
    fmu: np.ndarray,
    clock: Clock,
) -> np.ndarray | None:
    """A pattern that meets all the constraints and has no more extra pieces, or None if none is found.

    The violated constraints are met one by one, the worst first, each on the diagram of an FMU that has a part in it.
    Those that are met already stay so. ``fmu`` gives each patch's FMU.
    """

    def slack_of(pattern: np.ndarray) -> np.ndarray:
        return np.where(functions.is_constraint, functions.values(pattern[None])[0] + FEASIBILITY_TOLERANCE, 0.0)

    while (slack := slack_of(protected)).min() < 0:
        worst = slack.argmin()
        enforced = slack >= 0
        enforced[worst] = True
        for d in np.unique(fmu[functions.slope[worst] != 0])[:MOST_FMUS_TRIED]:
            protected = reoptimise_window(connectivity, functions[enforced], protected, fmu == d, clock)
            if (slack_of(protected)[enforced] >= 0).all():
                break
        else:
            return None
    return protected


def window_of_differences(
    graph: PatchGraph, protected: np.ndarray, other: np.ndarray, widening: float, rng: np.random.Generator
) -> np.ndarray:
    """A mask of the patches on which a pattern differs from ``other``, which may be fractional.

    Each of their neighbours is added with the probability ``widening``.
    """
    differs = np.abs(protected.astype(float) - other) > MIN_DIFFERENCE
    return differs | ((graph.matrix @ differs > 0) & (rng.random(graph.size) < widening))


def random_window(graph: PatchGraph, protected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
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


def _halves(graph: PatchGraph, window: np.ndarray) -> list[np.ndarray]:
    """Cut a window across the length of the graph into two masks of about equal size."""
    # This ordering lists the patches breadth-first from a far end of each component.
    order = csgraph.reverse_cuthill_mckee(graph.matrix, symmetric_mode=True)
    in_order = order[window[order]]
    return [np.isin(np.arange(graph.size), half) for half in np.array_split(in_order, 2)]


def _best_in_window(
    connectivity: ConnectivityConstraints,
    functions: AffineFunctions,
    protected: np.ndarray,
    window: np.ndarray,
    clock: Clock,
) -> np.ndarray | None:
    """The best pattern found on the window's diagram, or None if that diagram would be too large."""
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
    if order.estimate <= MAX_ESTIMATE:
        diagram = build_diagram(contracted, order.patches, connectivity.extra_pieces(protected), MAX_STATES, clock)
    if diagram is None:
        return None

    # Look for a path that is strictly better than the current pattern.
    slopes = np.array([np.bincount(node, slope, graph.size) for slope in functions.slope])
    on_nodes = AffineFunctions(functions.constant, slopes, functions.group, functions.on_revenue)
    current = by_node(protected)
    cutoff = float(on_nodes.objectives(on_nodes.values(current[None]))[0]) + 1e-9 * on_nodes.span
    found = PathFinder([diagram], [current], EFFORT).best(on_nodes, cutoff, 1e-5, clock).patterns
    return found[0][node] if len(found) else protected
