"""Valid inequalities from planarity, which tighten the LP relaxation of the connectivity constraints.

In a planar graph, a path of protected patches cannot cross a path of open ones. So if protected and open patches
alternate round a face (the outline of the range, or a lake), they must form several connected components.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.graph import PatchGraph
from caribou_game.landscape.landscape import Landscape


def add_face_rows(block: Any, landscape: Landscape, protected: Sequence[Any]) -> None:
    """Add to ``block`` the rows that bound the number of pieces from below by the protected runs round each face.

    ``block`` holds the connectivity constraints, and ``protected`` has the binary variable p of each patch. A *run* is
    a maximal sequence of protected patches on the walk round a face. A *piece* is a connected component of the
    protected or of the open patches, and has one root. A *part* is a connected component of the whole graph. It is
    *mixed* if it holds both a patch that is fixed as protected and one that is fixed as open.

    A connected planar graph that holds both kinds of patch has at least 2 + sum_f (runs_f - 1) pieces.

    ``run_ends``    end_ab >= p_a - p_b for each step a to b of a walk
    ``spare_runs``  spare_f >= sum of end_ab round face f, minus 1
    ``no_crossing`` parts + mixed parts + sum_f spare_f <= 1 + theta + P1 + P2
    ``part_pieces`` the same for the roots within each part, where the graph has several

    A graph that is not planar has no faces, and keeps only the count of parts.
    """
    graph = landscape.graph
    centres = landscape.patches.reindex(columns=["x", "y"]).to_numpy(float)
    # Triangles are left out, as they cannot have a second run.
    faces = [face for face in faces_of(graph, centres) if len(face) > 3]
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
        part_faces = [f for f, face in enumerate(faces) if face[0] in part]
        block.part_pieces.add(roots >= 1 + is_mixed + pyo.quicksum(block.spare[f] for f in part_faces))
        for f in () if is_mixed else part_faces:
            block.part_pieces.add(roots >= 1 + runs[f])

    free = block.free_protected + block.access_points
    # A part with a second run on some face holds both kinds of patch, and so one more piece. That piece can be
    # counted in advance when there are more free pieces than parts, as it then costs nothing.
    fewest = len(parts) + max(sum(mixed), len(parts) < free)
    block.no_crossing = pyo.Constraint(expr=fewest + pyo.quicksum(block.spare.values()) <= free + block.extra_pieces)


def faces_of(graph: PatchGraph, centres: np.ndarray) -> list[list[int]]:
    """The walks round the faces of a planar embedding, which follows the map if it can. Empty if there is none.

    ``centres`` has each patch's x and y, or NaN. Every embedding gives valid rows. But an arbitrary one may fold a
    peninsula into an inner face, and each face is allowed one run. The rows are far stronger with a whole outline.
    """
    if len(graph.edges) and np.isfinite(centres).all():
        faces = _walk_faces(_neighbours_by_bearing(graph, centres))
        if _obeys_eulers_formula(graph, faces):
            return faces
        # Some straight edges cross. A further node, joined to all of the outline, keeps at least that face whole.
        outline = max(faces, key=len)
        spokes = [(patch, graph.size) for patch in sorted(set(outline))]
        embedding = PatchGraph(graph.size + 1, np.vstack([graph.edges, spokes])).planar_embedding
        if embedding is not None:
            around = embedding.clockwise_neighbours[: graph.size]
            return _walk_faces([[other for other in others if other != graph.size] for others in around])
    return [] if graph.planar_embedding is None else graph.planar_embedding.faces


def _neighbours_by_bearing(graph: PatchGraph, centres: np.ndarray) -> list[list[int]]:
    """Each patch's neighbours, in the order in which they lie round it on the map."""
    around = []
    for patch, others in enumerate(graph.neighbours):
        east, north = (centres[others] - centres[patch]).T
        around.append([others[k] for k in np.argsort(np.arctan2(east, north), kind="stable")])
    return around


def _walk_faces(around: Sequence[Sequence[int]]) -> list[list[int]]:
    """Trace the faces, given the circular order of each node's neighbours. A walk leaves by the next edge round."""
    next_step = {
        (other, node): (node, others[(k + 1) % len(others)])
        for node, others in enumerate(around)
        for k, other in enumerate(others)
    }
    faces = []
    for step in list(next_step):
        face = []
        while step in next_step:
            face.append(step[0])
            step = next_step.pop(step)
        if face:
            faces.append(face)
    return faces


def _obeys_eulers_formula(graph: PatchGraph, faces: Sequence[Sequence[int]]) -> bool:
    """Whether nodes - edges + faces = 2 in each part that has an edge, which proves that the faces lie in a plane."""
    parts = [part for part in graph.pieces() if len(part) > 1]
    edges = sum(map(len, graph.neighbours)) // 2
    return sum(map(len, parts)) - edges + len(faces) == 2 * len(parts)
