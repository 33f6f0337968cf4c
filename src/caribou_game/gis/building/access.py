"""Choose the road entries and anchors, from the recipe or else from the roads and FMU borders.

A road entry is a patch that must stay open, through which an FMU is reached. An anchor is a patch that must be
protected. Pairs of anchors link the protected habitat across FMU borders.
"""

from __future__ import annotations

from collections.abc import Sequence

import geopandas as gpd
import networkx as nx
import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial.distance import cdist

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.recipe.spec import Point
from caribou_game.gis.shapes.overlay import split
from caribou_game.gis.shapes.projection import Projection
from caribou_game.gis.summary import Log
from caribou_game.landscape.graph import PatchGraph


def chosen_patches(
    places: Sequence[str | Point], name: str, patches: gpd.GeoDataFrame, projection: Projection, log: Log
) -> np.ndarray:
    """Return a mask of the patches that the recipe's list ``name`` selects, by id or as the nearest to a point."""
    ids, marked, faults = patches["patch"].tolist(), np.zeros(len(patches), dtype=bool), []
    for place in places:
        if isinstance(place, Point):
            metres = patches.distance(projection.locate(place, name)).to_numpy()
            marked[metres.argmin()] = True
            if metres.min() > np.sqrt(patches.area.max()):
                problem = f"x = {place.x:.10g}, y = {place.y:.10g} is {metres.min() / 1000:,.0f} km from any patch"
                faults.append(Fault(name, problem, "Check the point and its crs"))
        elif place in ids:
            marked[ids.index(place)] = True
        else:
            faults.append(Fault(name, f"there is no patch '{place}'", suggestion(place, ids)))
    if faults:
        raise InputError(faults)
    log.assume(f"The {name} are as given: {listing(patches['patch'][marked], 20) or 'none'}.")
    return marked


def propose_entries(
    patches: gpd.GeoDataFrame,
    graph: PatchGraph,
    excluded: np.ndarray,
    roads: np.ndarray,
    mills: dict[str, np.ndarray],
    log: Log,
) -> np.ndarray:
    """Choose one road entry for each FMU, and return a mask of those patches.

    The candidates are narrowed by each of these preferences in turn, unless that would leave none: in the FMU's largest
    connected component; where a road crosses the range boundary; containing a road; on the range boundary; not an
    articulation point of the range or the FMU. Of those left, the nearest to a mill wins. Ties go to the patch with the
    most road, and then to the southernmost.
    """
    shapes, centres = patches.geometry.to_numpy(), patches[["x", "y"]].to_numpy()
    hulls = shapely.convex_hull(shapes)
    margin = np.sqrt(shapely.area(hulls).max()) / 20
    rings = shapely.get_exterior_ring(shapely.get_parts(shapely.union_all(shapely.buffer(hulls, margin))))
    boundary = shapely.multilinestrings(rings)
    shapely.prepare(boundary)
    on_boundary = shapely.dwithin(boundary, hulls, 2 * margin)
    crossings = shapely.get_coordinates(shapely.intersection(roads[shapely.intersects(boundary, roads)], boundary))
    has_crossing = np.isin(np.arange(len(patches)), shapely.STRtree(hulls).nearest(shapely.points(crossings)))
    road = _road_area(hulls, roads, margin)
    whole = nx.from_scipy_sparse_array(graph.matrix)
    entry, main = np.zeros(len(patches), dtype=bool), _in_largest_piece(patches, graph)
    for fmu, members in patches.groupby("fmu").indices.items():
        if not len(candidates := members[~excluded[members]]):
            log.warn(f"FMU {fmu} has no road entry, as all its patches must be protected.")
            continue
        articulation_points = [j for g in (whole, whole.subgraph(members)) for j in nx.articulation_points(g)]
        for preference in (
            main,
            has_crossing,
            road > 0,
            on_boundary,
            ~np.isin(np.arange(len(patches)), articulation_points),
        ):
            if preference[candidates].any():
                candidates = candidates[preference[candidates]]
        haul = cdist(centres[candidates], mills[fmu]).min(axis=1) if mills else np.zeros(len(candidates))
        best = candidates[np.lexsort((centres[candidates, 1], -road[candidates], haul))[0]]
        entry[best] = True
    names = [f"{patch} ({fmu})" for patch, fmu in patches.loc[entry, ["patch", "fmu"]].to_numpy()]
    roadless = list(patches["patch"][entry & (road == 0)])
    basis = "nearest the mill" if mills else "with most road" if road.any() else "farthest south"
    log.assume(
        f"Road entries are proposed on the rim of the range, {basis}: {listing(names, 20) or 'none'}."
        + (f" No known road reaches {listing(roadless)}." if roadless else "")
        + " Set entries in a recipe, or edit patches.csv."
    )
    return entry


def propose_anchors(patches: gpd.GeoDataFrame, graph: PatchGraph, entry: np.ndarray, log: Log) -> np.ndarray:
    """Choose anchors and return a mask of them.

    They are pairs of adjacent patches in different FMUs, as far as possible from the road entries. The pairs form a
    spanning tree over the FMUs, built by Kruskal's algorithm.
    """
    fmu, ids, centres = patches["fmu"].to_numpy(), patches["patch"].to_numpy(), patches[["x", "y"]].to_numpy()
    remoteness = cdist(centres, centres[entry]).min(axis=1) if entry.any() else centres[:, 1]
    edges = graph.edges[(_in_largest_piece(patches, graph) & ~entry)[graph.edges].all(axis=1)]
    anchor, linked_fmus, pairs = np.zeros(len(patches), dtype=bool), DisjointSet(fmu), []
    for a, b in edges[np.argsort(-remoteness[edges].min(axis=1), kind="stable")]:
        if linked_fmus.merge(fmu[a], fmu[b]):
            anchor[[a, b]] = True
            pairs.append(f"{ids[a]} with {ids[b]}")
    if pairs:
        log.assume(
            f"Anchors are proposed across FMU borders, far from the entries: {listing(pairs, 20)}. "
            "Set anchors in a recipe, or edit patches.csv."
        )
    if linked_fmus.n_subsets > 1:
        log.warn("Anchors cannot tie all the FMUs together, as some share no border away from the entries.")
    return anchor


def _in_largest_piece(patches: gpd.GeoDataFrame, graph: PatchGraph) -> np.ndarray:
    """Return a mask of the patches that lie in their FMU's largest connected component, by area."""
    main, area = np.zeros(len(patches), dtype=bool), patches.area.to_numpy()
    for fmu in patches["fmu"].unique():
        main[max(graph.pieces((patches["fmu"] == fmu).to_numpy()), key=lambda piece: area[piece].sum())] = True
    return main


def _road_area(hulls: np.ndarray, roads: np.ndarray, width: float) -> np.ndarray:
    """Return the area of road in each patch. Roads are buffered to ``width``, so that lines and polygons compare."""
    _, patch, pieces = split(shapely.buffer(roads, width / 2, quad_segs=1), hulls)
    return np.bincount(patch, shapely.area(pieces), len(hulls))
