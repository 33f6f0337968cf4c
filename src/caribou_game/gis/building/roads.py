"""Travel time over a road network that may have gaps."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay, KDTree

#: Metres between the points at which a truck may join a road.
NODE_SPACING_M = 100.0
#: A dangling road end within this many metres of another road is linked to it.
MAX_UNDERSHOOT_M = 75.0


class RoadNetwork:
    """A routable network in which roads connect wherever they cross. Gaps are closed by straight off-road links."""

    def __init__(self, lines: np.ndarray, road_kmh: float, off_road_kmh: float) -> None:
        self.road_speed, self.off_road_speed = 1000 * road_kmh, 1000 * off_road_kmh
        stretches = shapely.segmentize(shapely.get_parts(shapely.union_all(lines, grid_size=0.01)), NODE_SPACING_M)
        points, stretch = shapely.get_coordinates(stretches, return_index=True)
        self.nodes, node = np.unique(points, axis=0, return_inverse=True)
        self.tree = KDTree(self.nodes)
        roads = np.unique(np.sort(np.c_[node[:-1], node[1:]][np.diff(stretch) == 0], axis=1), axis=0)
        self.hours = self._hours(roads, self.road_speed)
        #: How many separate networks the roads form.
        self.pieces, piece = csgraph.connected_components(self.hours, directed=False)
        if len(self.nodes) > 3:
            self.hours = self.hours + self._hours(self._links(roads, piece), self.off_road_speed)

    def _links(self, roads: np.ndarray, piece: np.ndarray) -> np.ndarray:
        """Links from dead ends to roads close by, and over the narrowest gap between adjacent networks."""
        pairs, code = self._neighbouring_nodes(), [len(self.nodes), 1]
        pairs = pairs[~np.isin(pairs @ code, roads @ code)]
        pairs = pairs[np.argsort(self._metres(pairs), kind="stable")]
        dead_end = np.bincount(roads.ravel(), minlength=len(self.nodes)) == 1
        wanted = dead_end[pairs].any(axis=1) & (self._metres(pairs) <= MAX_UNDERSHOOT_M)
        networks, narrowest = np.unique(np.sort(piece[pairs], axis=1), axis=0, return_index=True)
        wanted[narrowest[networks[:, 0] != networks[:, 1]]] = True
        return pairs[wanted]

    def _neighbouring_nodes(self) -> np.ndarray:
        # Joggling lets Qhull triangulate points that lie on one line.
        triangles = Delaunay(self.nodes - self.nodes.mean(axis=0), qhull_options="QJ").simplices
        return np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1), axis=0)

    def _metres(self, pairs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.nodes[pairs[:, 0]] - self.nodes[pairs[:, 1]], axis=1)

    def _hours(self, pairs: np.ndarray, speed: float) -> sparse.csr_array:
        return sparse.csr_array((self._metres(pairs) / speed, tuple(pairs.T)), shape=(len(self.nodes),) * 2)

    def gap(self, place: np.ndarray) -> float:
        """Metres from a place to the nearest road."""
        return float(self.tree.query(place)[0])

    def travel_hours(self, places: np.ndarray, mill: np.ndarray) -> np.ndarray:
        """Hours from each place to its nearest road, and from there by the quickest way to the mill.

        A mill off the network is reached from its nearest road in a straight line, at road speed.
        """
        last_leg, mill_node = self.tree.query(mill)
        off_road, start = self.tree.query(places)
        by_road = csgraph.dijkstra(self.hours, directed=False, indices=[int(mill_node)])[0]
        return np.asarray(off_road / self.off_road_speed + by_road[start] + last_leg / self.road_speed)
