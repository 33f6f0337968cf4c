"""Places for patches that have no coordinates, from their adjacency alone."""

from __future__ import annotations

import itertools

import numpy as np

from caribou_game.landscape.graph import PatchGraph

#: Distances are measured from this many patches, which keeps a large range quick.
_PIVOTS = 60
#: The distance, in steps between neighbours, that is left between the connected components of a range.
_COMPONENT_SPACING = 3.0


def schematic_centres(graph: PatchGraph) -> np.ndarray:
    """Points x + iy whose distances follow the number of steps between patches."""
    from scipy.sparse.csgraph import dijkstra  # slow to load, and most landscapes have coordinates

    if graph.size < 3:
        return np.arange(graph.size) * (1.0 if len(graph.edges) else _COMPONENT_SPACING) + 0j
    lengths = graph.matrix.tolil()
    for piece, following in itertools.pairwise(graph.pieces()):
        lengths[piece[-1], following[0]] = _COMPONENT_SPACING
    network = lengths.tocsr()
    pivots, rows = [0], [dijkstra(network, directed=False, indices=[0])[0]]
    while len(pivots) < min(_PIVOTS, graph.size):
        pivots.append(int(np.min(rows, axis=0).argmax()))
        rows.append(dijkstra(network, directed=False, indices=pivots[-1:])[0])
    steps = np.array(rows).T

    # Pivot multidimensional scaling gives the outline, and stress majorisation evens out the spacing.
    squares = steps**2 - (steps**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = (axes[:, :2] * np.sqrt(sizes[:2])) @ (1, 1j)
    points *= steps.sum() / np.abs(points[:, None] - points[pivots]).sum()
    points += np.random.default_rng(0).normal(0, 0.02, (graph.size, 2)) @ (1, 1j)
    patch, pivot = np.nonzero(steps)
    moved = np.r_[patch, graph.edges.ravel()]
    held = np.r_[np.array(pivots)[pivot], graph.edges[:, ::-1].ravel()]
    wanted = np.r_[steps[patch, pivot], np.ones(graph.edges.size)]
    weight = 1 / wanted
    for _ in range(30):
        apart = points[moved] - points[held]
        pull = weight * apart * (wanted / np.abs(apart).clip(1e-9) - 1)
        shift = np.bincount(moved, pull.real) + 1j * np.bincount(moved, pull.imag)
        points += 0.8 * shift / np.bincount(moved, weight)
    return points
