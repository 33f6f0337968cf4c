"""Warm up a worker process before its first task: importing this module loads the solving code and its kernels.

In the first solve after installing, the kernels have to be compiled. The calling process compiles each when it first
needs it, which begins with those of the harvest. So a worker begins at the other end, with the kernels of the decision
diagram. Each process then finds the other's kernels in the cache.
"""

import numpy as np

import caribou_game.solving.followers.task
import caribou_game.solving.patterns.diagram.solver  # noqa: F401
from caribou_game.landscape.graph import PatchGraph
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.patterns.connectivity import ConnectivityConstraints
from caribou_game.solving.patterns.diagram.build import build_diagram
from caribou_game.solving.patterns.diagram.paths import Resources, every_pattern


def _load_diagram_kernels() -> None:
    """Run the kernels on a graph of two patches, starting with those that a solve needs last."""
    graph = PatchGraph(2, np.array([[0, 1]]))
    none_fixed = np.zeros(graph.size, dtype=bool)
    connectivity = ConnectivityConstraints(graph, none_fixed, none_fixed, free_pieces=(1, 1))
    diagram = every_pattern(connectivity)
    weights = np.ones(graph.size)
    resources = Resources(
        initial=np.zeros(2),
        increments=np.column_stack([weights, weights]),
        completion_bounds=diagram.completion_bounds([weights]),
        thresholds=np.zeros(1),
        objective_bounds=1,
    )
    diagram.longer_than(weights, 0.0)
    diagram.extend_labels(resources, beam_width=2)
    diagram.contains(diagram.longest_path(weights)[None])
    build_diagram(connectivity, diagram.order, extra=0, max_states=100, clock=Clock())


_load_diagram_kernels()
