"""A large move: hold a pattern outside a window of patches, and take the best path of the window's own diagram."""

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

#: A window is this many blobs of that many patches, so that land given up in one place can be taken in another.
BLOBS, BLOB_PATCHES = 3, 30
#: Parts of the graph no larger than a blob are in every window, up to this many of their patches.
ISLAND_PATCHES = 60
#: A move should cost about as much as an annealing run.
MOST_STATES, LABELS = 300_000, 400


def redraw(
    connectivity: ConnectivityConstraints,
    functions: AffineFunctions,
    protected: np.ndarray,
    rng: np.random.Generator,
    clock: Clock,
) -> np.ndarray:
    """A better pattern that differs only in a random window and has no more extra pieces, or else the same one."""
    window = _window(connectivity.graph, protected, rng)
    # Outside the window, each piece becomes one tied patch.
    held = [piece for side in (protected, ~protected) for piece in connectivity.graph.pieces(side & ~window)]
    node = np.cumsum(window) - 1
    for number, piece in enumerate(held, start=int(window.sum())):
        node[piece] = number
    ends = connectivity.graph.edges
    graph = PatchGraph(int(window.sum()) + len(held), node[ends[window[ends].any(axis=1)]])

    def gathered(marks: np.ndarray) -> np.ndarray:
        return np.bincount(node, marks, graph.size) > 0

    small = ConnectivityConstraints(
        graph,
        must_open=gathered(np.where(window, connectivity.must_open, ~protected)),
        must_protect=gathered(np.where(window, connectivity.must_protect, protected)),
        free_pieces=connectivity.free_pieces,
        entries=None if connectivity.entries is None else gathered(connectivity.entries),
    )
    order = choose_order(graph, quick=True)
    diagram: Diagram | None = None
    if order.estimate <= MOST_STATES:
        diagram = build_diagram(small, order.patches, connectivity.extra_pieces(protected), MOST_STATES, clock)
    if diagram is None:
        return protected
    slopes = np.array([np.bincount(node, slope, graph.size) for slope in functions.slope])
    own, present = (
        AffineFunctions(functions.constant, slopes, functions.group, functions.on_revenue),
        gathered(protected),
    )
    floor = float(own.goals(own.values(present[None]))[0]) + 1e-9 * own.span
    found = PathFinder([diagram], [present], LABELS).best(own, floor, 1e-5, clock).patterns
    return found[0][node] if len(found) else protected


def _window(graph: PatchGraph, protected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Blobs that grow from patches on the pattern's edge, and some of the graph's small parts."""
    window = np.zeros(graph.size, dtype=bool)
    islands = [part for part in graph.pieces()[1:] if len(part) <= BLOB_PATCHES]
    for k in rng.permutation(len(islands)):
        window[islands[k]] = window.sum() + len(islands[k]) <= ISLAND_PATCHES
    edge = graph.edges[protected[graph.edges[:, 0]] != protected[graph.edges[:, 1]]].ravel()
    for centre in rng.choice(edge if len(edge) else graph.size, BLOBS).tolist():
        blob = [centre]
        for patch in blob:
            if len(blob) < BLOB_PATCHES:
                blob += [other for other in graph.neighbours[patch] if other not in blob]
        window[blob] = True
    return window
