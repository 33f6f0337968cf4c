"""The face inequality: on a map, the protected and the open network cannot cross."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from caribou_game.landscape.graph import PatchGraph


def add_face_rows(block: Any, graph: PatchGraph, protected: Sequence[Any]) -> None:
    """Tie the number of pieces to the protected runs met on a walk round the outline and each lake.

    A connected planar graph that holds both kinds of patch has at least 2 + sum_f (runs_f - 1) pieces.

    ``run_ends``    end_ab >= p_a - p_b for each step a to b of a walk
    ``spare_runs``  spare_f >= sum of end_ab round face f, minus 1
    ``no_crossing`` parts + mixed parts + sum_f spare_f <= 1 + theta + P1 + P2

    A graph that is not planar gets the last row alone.
    """
    faces = long_faces(graph.size, graph.edges.tobytes())
    steps = [(a, b) for face in faces for a, b in zip(face, face[1:] + face[:1], strict=True)]
    block.run_end = pyo.Var(steps, bounds=(0, 1))
    block.run_ends = pyo.Constraint(
        steps, rule=lambda k, a, b: k.run_end[a, b] >= protected[a] - protected[b]
    )
    block.spare = pyo.Var(range(len(faces)), domain=pyo.NonNegativeReals)

    def spare_runs(block: Any, f: int) -> Any:
        face = faces[f]
        ends = pyo.quicksum(block.run_end[step] for step in zip(face, face[1:] + face[:1], strict=True))
        return block.spare[f] >= ends - 1

    block.spare_runs = pyo.Constraint(range(len(faces)), rule=spare_runs)
    parts = graph.pieces()
    mixed = sum(any(protected[j].lb == 1 for j in p) and any(protected[j].ub == 0 for j in p) for p in parts)
    # Any spare run makes its part mixed. That can be counted in advance when the pieces are free anyway.
    fewest = len(parts) + max(mixed, len(parts) <= block.access_points)
    allowed = 1 + block.access_points + block.extra_pieces
    block.no_crossing = pyo.Constraint(expr=fewest + pyo.quicksum(block.spare.values()) <= allowed)


@lru_cache(maxsize=32)
def long_faces(size: int, edges: bytes) -> list[list[int]]:
    """The walks round the faces longer than a triangle, or none if the graph is not planar."""
    import networkx as nx

    graph = nx.empty_graph(size)
    graph.add_edges_from(np.frombuffer(edges, dtype=np.int64).reshape(-1, 2).tolist())
    planar, embedding = nx.check_planarity(graph)
    if not planar:
        return []
    walked: set[tuple[int, int]] = set()
    faces = [embedding.traverse_face(a, b, walked) for a, b in embedding.edges if (a, b) not in walked]
    return [face for face in faces if len(face) > 3]
