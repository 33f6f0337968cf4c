"""Build the adjacency graph of the patches, and warn where it is disconnected."""

from __future__ import annotations

import bisect
import math

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from caribou_game.errors import counted, listing
from caribou_game.gis.reading.layers import label
from caribou_game.gis.recipe.spec import Spec
from caribou_game.gis.shapes.overlay import dissolve, hexagon_spacing
from caribou_game.gis.summary import Log, Topic, in_hectares
from caribou_game.landscape.graph import PatchGraph

#: Boundaries within this many metres of each other are treated as coincident.
SNAP_TOLERANCE_M = 0.25
#: Polygons that share fewer metres of border than this only touch at a corner, and are not adjacent.
SHORTEST_BORDER = 5.0
#: The most connected components that a warning describes individually.
MAX_PIECES_LISTED = 5
#: The parts of a user's patch may be this many metres apart without a warning, as across a road or river.
MAX_PART_GAP_M = 250.0


def borders(shapes: np.ndarray) -> pd.DataFrame:
    """The pairs ``a < b`` of polygons that share a border, with its length in ``metres``."""
    a, b = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=SNAP_TOLERANCE_M)
    a, b = a[a < b], b[a < b]
    buffered = shapely.buffer(shapes, SNAP_TOLERANCE_M, quad_segs=1)
    metres = shapely.length(shapely.intersection(shapely.boundary(shapes)[a], buffered[b]))
    pairs = pd.DataFrame({"a": a, "b": b, "metres": metres})
    return pairs[metres >= SHORTEST_BORDER].sort_values(["a", "b"], ignore_index=True)


def patch_edges(patches: gpd.GeoDataFrame, spec: Spec, log: Log) -> pd.DataFrame:
    """The pairs ``a``, ``b`` of neighbouring patches, by position, with their border in ``metres``."""
    shapes = patches.geometry.to_numpy()
    edges = borders(shapes).sort_values("metres", ascending=False, kind="stable")
    if spec.bridge_m > 0:
        bridges = _bridges(shapes, edges, spec.bridge_m)
        edges = pd.concat([edges, bridges], ignore_index=True)
        log.assume(f"Gaps of up to {spec.bridge_m:g} m are bridged, which adds {counted(len(bridges), 'link')}.")
    else:
        log.assume("Patches are neighbours where their stands share a border. No gaps are bridged (--bridge).")
    if spec.planar and (crossing := _non_planar_edges(edges)):
        ids = patches["patch"].to_numpy()
        names = [f"{ids[a]}-{ids[b]} ({metres:,.0f} m)" for a, b, metres in edges.iloc[crossing].itertuples(False)]
        log.assume(
            "The fast solver needs links that do not cross, so the shortest that would are left out: "
            f"{listing(names)}. planar = false keeps them."
        )
        edges = edges.drop(edges.index[crossing])
    return edges.sort_values(["a", "b"], ignore_index=True)


def _bridges(shapes: np.ndarray, edges: pd.DataFrame, max_distance: float) -> pd.DataFrame:
    """Find edges across gaps of up to ``max_distance`` metres with no third patch between, narrowest first."""
    tree, joined = shapely.STRtree(shapes), set(zip(edges["a"], edges["b"], strict=True))
    near = tree.query(shapes, predicate="dwithin", distance=max_distance).T
    a, b = np.array([(i, j) for i, j in near if i < j and (i, j) not in joined], dtype=int).reshape(-1, 2).T
    gaps = shapely.shortest_line(shapes[a], shapes[b])
    gap, other = tree.query(gaps, predicate="dwithin", distance=SNAP_TOLERANCE_M)
    clear = ~np.isin(np.arange(len(a)), gap[(other != a[gap]) & (other != b[gap])])
    order = np.argsort(shapely.length(gaps), kind="stable")
    return pd.DataFrame({"a": a, "b": b, "metres": 0.0}).iloc[order[clear[order]]]


def _non_planar_edges(edges: pd.DataFrame) -> list[int]:
    """Add the edges in order, and return the positions of those that must be skipped to keep the graph planar."""
    pairs = list(zip(edges["a"], edges["b"], strict=True))
    dropped: list[int] = []

    def crosses(count: int) -> bool:
        return not nx.is_planar(nx.Graph([pair for at, pair in enumerate(pairs[:count]) if at not in dropped]))

    while crosses(len(pairs)):
        start = dropped[-1] + 1 if dropped else 0
        dropped.append(bisect.bisect_left(range(len(pairs) + 1), True, lo=start, key=crosses) - 1)
    return dropped


def explain_pieces(patches: gpd.GeoDataFrame, graph: PatchGraph, log: Log) -> None:
    """Warn if the range or an FMU is disconnected, and say what bridging distance would connect it."""
    shapes, fmu = patches.geometry.to_numpy(), patches["fmu"].to_numpy()
    pieces = graph.pieces()
    parts = shapely.get_num_geometries(shapely.union_all(shapes))
    if parts > len(pieces):
        log.assume(
            f"The land lies in {parts:,} separate parts. Parts in one patch count as connected, "
            f"so the patches form {counted(len(pieces), 'piece')}."
        )
    if len(pieces) > 1:
        log.warn(f"The range is in {_describe_pieces(patches, pieces)}")
    for name in np.unique(fmu) if len(set(fmu)) > 1 else []:
        if len(own := graph.pieces(fmu == name)) > 1:
            log.warn(f"FMU {name} is in {_describe_pieces(patches, own)}")


def warn_of_scattered_patches(patches: gpd.GeoDataFrame, spec: Spec, log: Log) -> None:
    """Name the patches whose parts lie far apart, since the model takes each for one piece of land."""
    near = max(spec.bridge_m, MAX_PART_GAP_M if spec.patches else hexagon_spacing(spec.patch_ha) / 2)
    gaps = {}
    for at in np.flatnonzero(shapely.get_num_geometries(patches.geometry.to_numpy()) > 1):
        parts = shapely.get_parts(patches.geometry.iloc[at])
        close = shapely.STRtree(parts).query(parts, predicate="dwithin", distance=near)
        count, group = csgraph.connected_components(sparse.coo_array((np.ones(close.shape[1]), tuple(close))))
        if count > 1:
            gaps[at] = _widest_gap(dissolve(parts, group))
    if gaps:
        names = [f"{patches['patch'].iloc[at]} ({gaps[at]:,.0f} m)" for at in sorted(gaps, key=lambda at: -gaps[at])]
        log.warn(
            f"{label(spec.patches) + ': ' if spec.patches else ''}{counted(len(gaps), 'patch', 'patches')} "
            f"({in_hectares(patches.area.iloc[list(gaps)].sum())}) with parts far apart: {listing(names)}. "
            "A patch counts as one piece, so a plan may have more pieces on the ground than it reports. "
            + ("Give each part an id of its own." if spec.patches else "Use a smaller --patch-ha."),
            Topic.LAND,
            f"The landscape has {counted(len(gaps), 'patch', 'patches')} with parts far apart, "
            "so a plan may have more pieces on the ground than it reports.",
        )


def _widest_gap(outlines: np.ndarray) -> float:
    """The narrowest bridge that would join all the outlines: the widest gap in a minimum spanning tree."""
    gap, widest, left = shapely.distance(outlines, outlines[0]), 0.0, list(range(1, len(outlines)))
    while left:
        left.remove(nearest := min(left, key=gap.__getitem__))
        widest = max(widest, gap[nearest])
        gap[left] = np.minimum(gap[left], shapely.distance(outlines[left], outlines[nearest]))
    return widest


def _describe_pieces(patches: gpd.GeoDataFrame, pieces: list[np.ndarray]) -> str:
    shapes = patches.geometry.to_numpy()
    outlines = np.array([shapely.union_all(shapes[piece]) for piece in pieces])
    main, *apart = np.argsort(-shapely.area(outlines), kind="stable")
    gap = shapely.distance(outlines, outlines[main])
    lines = [
        f"{listing(patches['patch'].iloc[pieces[at]], 3)} ({in_hectares(outlines[at].area)}, {gap[at]:,.0f} m away)"
        for at in apart
    ]
    return (
        f"{len(pieces)} pieces. Apart from the largest lie {listing(lines, MAX_PIECES_LISTED)}. "
        "A plan may need extra pieces there. If the gaps hold no other patch and animals cross them, "
        f"give --bridge {math.floor(_widest_gap(outlines)) + 1}."
    )
