"""The face inequality: on a map, the protected and the open network cannot cross."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.graph import PatchGraph


def add_face_rows(block: Any, graph: PatchGraph, protected: Sequence[Any]) -> None:
    """Tie the number of pieces to the protected runs met on a walk round the outline and each lake.

    A connected planar graph that holds both kinds of patch has at least 2 + sum_f (runs_f - 1) pieces.

    ``run_ends``    end_ab >= p_a - p_b for each step a to b of a walk
    ``spare_runs``  spare_f >= sum of end_ab round face f, minus 1
    ``no_crossing`` parts + mixed parts + sum_f spare_f <= 1 + theta + P1 + P2
    ``part_pieces`` the same for the roots within each part, where the graph has several

    A graph that is not planar has no faces, and keeps only the count of parts.
    """
    faces = long_faces(graph.size, graph.edges.tobytes())
    walks = [list(zip(face, face[1:] + face[:1], strict=True)) for face in faces]
    steps = [step for walk in walks for step in walk]
    block.run_end = pyo.Var(steps, bounds=(0, 1))
    block.run_ends = pyo.Constraint(steps, rule=lambda k, a, b: k.run_end[a, b] >= protected[a] - protected[b])
    block.spare = pyo.Var(range(len(faces)), domain=pyo.NonNegativeReals)

    runs = [pyo.quicksum(block.run_end[step] for step in walk) for walk in walks]
    block.spare_runs = pyo.Constraint(range(len(faces)), rule=lambda k, f: k.spare[f] >= runs[f] - 1)
    parts = graph.pieces()
    mixed = [any(protected[j].lb == 1 for j in p) and any(protected[j].ub == 0 for j in p) for p in parts]
    block.part_pieces = pyo.ConstraintList()
    for part, is_mixed in zip(parts, mixed, strict=True) if len(parts) > 1 else ():
        roots = pyo.quicksum(block.protected.root[j] + block.open.root[j] for j in part)
        own = [f for f, face in enumerate(faces) if face[0] in part]
        block.part_pieces.add(roots >= 1 + is_mixed + pyo.quicksum(block.spare[f] for f in own))
        for f in () if is_mixed else own:
            block.part_pieces.add(roots >= 1 + runs[f])
    free = block.free_protected + block.access_points
    # Any spare run makes its part mixed. That can be counted in advance when the pieces are free anyway.
    fewest = len(parts) + max(sum(mixed), len(parts) < free)
    block.no_crossing = pyo.Constraint(expr=fewest + pyo.quicksum(block.spare.values()) <= free + block.extra_pieces)


@lru_cache(maxsize=32)
def long_faces(size: int, edges: bytes) -> list[list[int]]:
    """The walks round the faces longer than a triangle, or none if the graph is not planar."""
    import networkx as nx

    graph: Any = nx.empty_graph(size)
    graph.add_edges_from(np.frombuffer(edges, dtype=np.int64).reshape(-1, 2).tolist())
    embedding: Any = nx.check_planarity(graph)[1]
    if embedding is None:
        return []
    walked: set[tuple[int, int]] = set()
    faces = [embedding.traverse_face(a, b, walked) for a, b in embedding.edges if (a, b) not in walked]
    return [face for face in faces if len(face) > 3]
